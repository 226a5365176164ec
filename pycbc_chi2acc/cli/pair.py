"""Say how much a model's error adds to a search's χ² for one binary, and if that is too much."""

import argparse
import json
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..flags import common as flags
from ..flags import inputs
from ..flags import search as search_flags
from ..flags.shell import Arguments, Parser, execute

if TYPE_CHECKING:
    from ..core.accuracy import Accuracy


def parser() -> Parser:
    """Return the command's parser."""
    command = Parser("pycbc_chi2acc pair", __doc__)
    flags.add_models(command, signal=None, template="the ini's")
    command.add_argument_group("binary").add_argument(
        "--params",
        required=True,
        nargs="+",
        action="extend",
        metavar="NAME:VALUE",
        help="the binary, by PyCBC's names, as mass1:30 mass2:8",
    )
    search_flags.add_search(command, many_bins=True)
    flags.add_standards(command, maximize=flags.MODES)
    group = command.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print every value, as JSON")
    group.add_argument("--plot-file", metavar="FILE", help="save a figure, as .png or .pdf")
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    params = inputs.pairs(options.params)
    from ..search.search import detector_of
    from ..studies.pair.study import compare

    search = search_flags.search(options)
    if options.template_approximant is None:
        if search.approximant is None:
            raise InputError("give --template-approximant, or an ini that has an approximant")
        options.template_approximant = [search.approximant]
    signal, template = inputs.models(options)
    results = compare(
        signal,
        template,
        params,
        search,
        snr=options.snr,
        maximize=options.maximize,
        fit=options.fit,
        effort=options.effort,
        epsilon_max=options.epsilon_max,
        chisq_bins=options.chisq_bins or [search.chisq_bins],
    )
    title = " ".join(
        [*options.template_approximant, "as a template for", options.signal_approximant]
    )
    if options.json:
        found = [result.to_dict() for result in results]
        print(json.dumps(found if len(found) > 1 else found[0], indent=1))
    else:
        detector = detector_of(search)
        print(f"{title}, {' '.join(options.params)}")
        band = f"{detector.grid.f_lower:g}–{detector.f_upper:g} Hz"
        print(f"{detector.description}; {band}; {detector.grid.duration:g} s segments\n")
        print(results[0], *_by_bins(results), sep="\n")
    if options.plot_file:
        from ..plot.saving import save_pair

        save_pair(results[0], options.plot_file, title)
    met = {
        "chisq": all(result.meets_chisq_standard for result in results),
        "detection": results[0].meets_detection_standard,
    }
    return inputs.gate(options, met)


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
