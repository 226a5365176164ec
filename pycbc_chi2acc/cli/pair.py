"""Say how much a model's error adds to a search's χ² for one binary, and if that is too much."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from ..flags import common, inputs
from ..flags import search as search_flags
from ..flags.examples import MODELS, NOISE
from ..flags.shell import Arguments, Parser, execute
from .gate import Gate

if TYPE_CHECKING:
    from ..core.accuracy import Accuracy


EXAMPLE = ["pycbc_chi2acc pair", MODELS, "--params mass1:30 mass2:8 inclination:1 --snr 30", NOISE]


def parser() -> Parser:
    """Return the command's parser."""
    command = Parser("pycbc_chi2acc pair", __doc__, example=EXAMPLE)
    common.add_models(command, signal=None, template="the ini's")
    command.add_argument_group("binary").add_argument(
        "--params",
        required=True,
        nargs="+",
        action="extend",
        metavar="NAME:VALUE",
        help="the binary, by PyCBC's names, such as mass1:30 mass2:8",
    )
    search_flags.add_search(command, many_bins=True)
    common.add_standards(command, maximize=common.MODES)
    group = command.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print every value as JSON")
    group.add_argument(
        "--diagnose",
        action="store_true",
        help="say which part of the model causes the error; the figure then shows the error "
        "against frequency",
    )
    group.add_argument("--plot-file", metavar="FILE", help="save a figure, as .png or .pdf")
    group.add_argument(
        "--overwrite",
        action="store_true",
        help="replace the figure's file even if another program wrote it",
    )
    common.add_require(command.group("verdict"))
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    params = inputs.pairs(options.params)
    from ..search.search import detector_of
    from ..studies.diagnosis.study import diagnose
    from ..studies.pair.study import compare

    gate = Gate(options, "survey")  # a survey judges a binary as this command does
    search = search_flags.search(options)
    if options.template_approximant is None and search.approximant is None:
        raise InputError("give --template-approximant, or an ini that has an approximant")
    signal, template = inputs.models(options, default_template=search.approximant)
    given = {"signal": signal, "template": template, "params": params, "search": search}
    bins = options.chisq_bins or [search.chisq_bins]
    diagnosis = None
    results: Any
    if not options.diagnose:
        results = inputs.call(compare, options, **given, chisq_bins=bins)
    elif len(bins) == 1:
        diagnosis = inputs.call(diagnose, options, **given)
        results = [diagnosis.accuracy]
    else:
        raise InputError("--diagnose is for one set of bins; give --chisq-bins one value")
    template_words = options.template_approximant or [str(search.approximant)]
    title = " ".join([*template_words, "as a template for", options.signal_approximant])
    if options.json:
        found = [result.to_dict() for result in results]
        if diagnosis:
            found[0]["diagnosis"] = diagnosis.to_dict()
        print(json.dumps(found if len(found) > 1 else found[0], indent=1))
    else:
        detector = detector_of(search)
        print(f"{title}, {' '.join(options.params)}")
        band = f"{detector.grid.f_lower:g}–{detector.f_upper:g} Hz"
        print(f"{detector.description}; {band}; {detector.grid.duration:g} s segments\n")
        print(results[0], *_by_bins(results), sep="\n")
        if diagnosis:
            print(f"\n{diagnosis}")
    if options.plot_file and diagnosis:
        from ..plot.diagnosis import save_diagnosis

        save_diagnosis(diagnosis, options.plot_file, title, options.overwrite)
    elif options.plot_file:
        from ..plot.saving import save_pair

        save_pair(results[0], options.plot_file, title, options.overwrite)
    return gate.exit_status(results)


def _by_bins(results: list["Accuracy"]) -> list[str]:
    if len(results) < 2:
        return []
    return [
        "\n bins      δχ²_r      limit  critical SNR  re-weighted SNR  χ² standard",
        *(
            f"{r.num_bins:5} {r.delta_chisq_r:10.3g} {r.tolerance:10.3g} {r.critical_snr:13.4g} "
            f"{r.expected_newsnr:16.4g}  {'met' if r.meets_chisq_standard else 'NOT MET'}"
            for r in results
        ),
    ]
