"""What the drop-in commands share: PyCBC's option groups, and the two output files."""

import argparse
import logging
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, positive, writing
from ..batch import mpi
from ..flags import search as search_flags
from ..flags.shell import Arguments, Parser, execute

if TYPE_CHECKING:
    from ..dropins.on_search import OnSearch
    from ..dropins.studies import DropIn
    from ..search.search import Search

_CPU = re.compile(r"processing_scheme=(cpu|mkl|numpy)(:\w+)?")  # all give the same numbers
_EPILOG = """PyCBC's PSD options are taken too: --psd-model, --psd-file, --asd-file,
--psd-inverse-length, and --psd-estimation with the strain options. The stock
program's --help lists them all."""


def new_parser(prog: str, description: str | None, example: list[str]) -> Parser:
    """Return a parser with the flags of every drop-in.

    It allows abbreviated flags, since real ini files use them.
    """
    command = Parser(prog, description, _EPILOG, [prog, *example], allow_abbrev=True)
    add = command.group("files").add_argument
    add("--match-file", required=True, metavar="FILE", help="the stock program's output file")
    add = command.group("filtering").add_argument
    add(
        "--filter-low-frequency-cutoff",
        required=True,
        type=float,
        metavar="HZ",
        help="the frequency at which the overlaps start",
    )
    add(
        "--filter-sample-rate",
        required=True,
        type=float,
        metavar="HZ",
        help="the sample rate of the overlaps",
    )
    group = command.add_argument_group("beyond the stock program")
    group.add_argument(
        "--chisq-file",
        metavar="FILE",
        help="the file for the δχ² results (default: MATCH_FILE.chisq.hdf)",
    )
    group.add_argument(
        "--chisq-bins",
        metavar="P",
        help="the number of χ² bins, a preset or an expression (default: the search's, or O3)",
    )
    search_flags.add_production(group)
    group.add_argument(
        "--snr", type=float, help="the SNR at which to give δχ² (default: from the distance, or 20)"
    )
    group.add_argument(
        "--nprocesses", type=int, default=1, metavar="N", help="how many cores to use (default: 1)"
    )
    return command


def add_model(parser: Parser, prefix: str) -> None:
    """Add one model's flags."""
    add = parser.group(prefix).add_argument
    add(f"--{prefix}-approximant", required=True, metavar="NAME", help="the waveform model")
    add(
        f"--{prefix}-start-frequency",
        type=float,
        metavar="HZ",
        help="the frequency at which the waveform starts (default: the filter's cutoff)",
    )
    for order in "phase", "amplitude", "spin":
        add(
            f"--{prefix}-{order}-order",
            type=int,
            default=-1,
            metavar="N",
            help=f"twice the PN order of the {order} terms (default: -1, the highest)",
        )


def model(
    options: argparse.Namespace, prefix: str, approximant: str | None = None, **more: Any
) -> Any:
    """Return the model that the flags of `prefix` describe."""
    from ..dropins.models import ProgramModel

    own = {
        name.removeprefix(f"{prefix}_"): value
        for name, value in vars(options).items()
        if name.startswith(prefix)
    }
    orders = {name: value for name, value in own.items() if name.endswith("_order") and value != -1}
    start = own["start_frequency"] or options.filter_low_frequency_cutoff
    start = positive(f"--{prefix}-start-frequency", start)
    return ProgramModel.named(
        approximant or own["approximant"], start=start, options=orders, **more
    )


def main(
    parser: Parser,
    args: Arguments,
    study: Callable[[argparse.Namespace], "DropIn | OnSearch"],
    *,
    has_scheme: bool,
) -> int:
    """Run a drop-in. PyCBC's option groups are added late, so that ``--help`` is quick."""
    words = sys.argv[1:] if args is None else list(args)
    if {"-h", "--help", "--version"} & set(words):
        parser.parse_args(words)
    import pycbc.fft
    import pycbc.psd
    import pycbc.scheme
    import pycbc.strain

    from ..adapters.internals import actions_of

    def added(insert: Callable[[Parser], Any]) -> list[argparse.Action]:
        before = len(actions_of(parser))
        insert(parser)
        return actions_of(parser)[before:]

    psd = added(lambda p: pycbc.psd.insert_psd_option_group(p, output=not has_scheme))
    strain = added(pycbc.strain.insert_strain_option_group)
    refused = [action for action in psd if action.dest.startswith("psdvar")]
    if has_scheme:
        refused += added(pycbc.scheme.insert_processing_option_group)
        refused += added(pycbc.fft.insert_fft_option_group)
    else:
        refused += added(lambda p: p.add_argument("--cuda", action="store_true"))

    def run(options: argparse.Namespace) -> int:
        if mpi.is_worker():  # only rank 0 writes
            options.psd_output = None
        _refuse(options, refused, "the drop-in does its own transforms on the CPU, with one PSD")
        pycbc.psd.verify_psd_options(options, parser)
        if options.psd_estimation:
            pycbc.strain.verify_strain_options(options, parser)
        else:
            _refuse(options, strain, "strain is read only for --psd-estimation")
        if options.snr is not None:
            positive("--snr", options.snr)
        return _write(options, study(options))

    return execute(parser, words, run)


def _refuse(options: argparse.Namespace, actions: list[argparse.Action], why: str) -> None:
    for action in actions:
        value = getattr(options, action.dest, action.default)
        if (
            value != action.default
            and value not in ([], {})
            and not _CPU.fullmatch(f"{action.dest}={value}")
        ):
            raise InputError(f"{action.option_strings[0]} cannot be honoured: {why}; leave it out")


def search(options: argparse.Namespace, seconds: float, high: float | None = None) -> "Search":
    """Return the search, with the PSD that the stock program would make."""
    import pycbc.psd
    import pycbc.strain

    from ..adapters.curve import NoiseCurve
    from ..io.files import reading
    from ..search.psd import read_curve
    from ..search.search import Search, grid_of

    low, rate = options.filter_low_frequency_cutoff, options.filter_sample_rate
    grid, scale = grid_of(seconds, rate, low), pycbc.DYN_RANGE_FAC
    name = options.psd_model or options.psd_file or options.asd_file or "the estimated PSD"
    with reading(name):
        strain = pycbc.strain.from_cli(options, scale) if options.psd_estimation else None
        psd = pycbc.psd.from_cli(options, grid.size, grid.delta_f, low, strain, scale, "single")
    read_curve(psd, kind="psd")  # this refuses an ASD
    # The stock programs take a file's filler values as they stand.
    curve = NoiseCurve(psd.sample_frequencies.numpy(), psd.numpy().astype(float) / scale**2, name)
    band = {"low_frequency_cutoff": low, "high_frequency_cutoff": high}
    return Search(
        curve,
        segment_length=seconds,
        sample_rate=rate,
        chisq_bins=options.chisq_bins or "O3",
        **band,
    )


def production(options: argparse.Namespace, **overrides: Any) -> "Search | None":
    """Return the production search for δχ², with the stock program's PSD; None if none is named."""
    from ..search.psd import read_curve

    if not (options.search_preset or options.config_files):
        if options.tags or options.ifo:
            raise InputError("--tags and --ifo need --config-files; give that, or leave them out")
        return None
    if path := options.psd_file or options.asd_file:
        kind = "psd" if options.psd_file else "asd"
        psd: Any = read_curve(path, kind=kind, ifo=options.psd_file_xml_ifo_string)
    elif options.psd_estimation:  # estimate it again, without the program's truncation
        plain = vars(options) | {"psd_inverse_length": None, "psd_output": None}
        psd = search(argparse.Namespace(**plain), options.psd_segment_length).psd
    elif dict(options.psd_extra_args):
        raise InputError(
            "--psd-extra-args cannot be used with --search-preset or --config-files; give a "
            "--psd-file"
        )
    else:
        psd = options.psd_model
    overrides |= {"chisq_bins": options.chisq_bins} if options.chisq_bins else {}
    return search_flags.production(options, psd, **overrides)


def _is_match_file(path: Path) -> bool:
    """Return whether a file is plain text, as a match file is and a bank is not."""
    from ..io.files import form_of

    return form_of(path) == "text"


def _write(options: argparse.Namespace, study: "DropIn | OnSearch") -> int:
    from ..batch.runner import run
    from ..io.output import refuse_foreign, write_whole
    from ..io.results import is_result
    from ..studies.summary import summarize

    match_file = Path(options.match_file)
    chisq_file = Path(options.chisq_file or f"{match_file}.chisq.hdf")
    if chisq_file.resolve() == match_file.resolve():
        raise InputError(f"--chisq-file and --match-file are both {match_file}; give two names")
    if not mpi.is_worker():
        refuse_foreign(chisq_file, is_result, "choose another --chisq-file")
        refuse_foreign(match_file, _is_match_file, "choose another --match-file")
        with writing(match_file):  # fail at once, and not after hours of work
            match_file.touch()
    # The stock programs replace their output, and workflows count on that.
    progress = bool(options.verbose)
    table = run(
        study,
        output_file=chisq_file,
        overwrite=True,
        nprocesses=options.nprocesses,
        progress=progress,
    )
    write_whole(match_file, lambda draft: draft.write_text("".join(study.lines(table))))
    summary = summarize(table)
    logging.info("\n%s", summary)
    if summary.failed:
        first = next(error for error in table["error"] if error)
        logging.warning(
            "%d of %d rows have no δχ²; the first: %s", summary.failed, len(table), first
        )
    return 0
