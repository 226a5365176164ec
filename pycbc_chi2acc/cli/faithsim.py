"""pycbc_faithsim, with δχ² in a second file. Waveform 1 is the signal, and 2 the template."""

import argparse
from typing import TYPE_CHECKING

from ..flags.examples import FILTER, MATCH
from ..flags.shell import Arguments, Parser
from . import dropins

if TYPE_CHECKING:
    from ..dropins.on_search import FaithsimOnSearch
    from ..dropins.studies import Faithsim

_EXAMPLE = [
    "--param-file bank.hdf",
    "--waveform1-approximant IMRPhenomXAS --waveform2-approximant IMRPhenomD",
    FILTER,
    "--filter-waveform-length 8",
    MATCH,
]
_MODELS = "waveform1", "waveform2"


def parser() -> Parser:
    """Return the command's parser, without PyCBC's option groups."""
    command = dropins.new_parser("pycbc_chi2acc_faithsim", __doc__, _EXAMPLE)
    add = command.group("files").add_argument
    add(
        "--param-file",
        required=True,
        metavar="FILE",
        help="the binaries, as XML or any other table",
    )
    add = command.group("filtering").add_argument
    add(
        "--filter-high-frequency-cutoff",
        type=float,
        metavar="HZ",
        help="the frequency at which the overlaps end (default: Nyquist)",
    )
    add(
        "--filter-waveform-length",
        required=True,
        type=int,
        metavar="S",
        help="the length of the segment in seconds",
    )
    for prefix in _MODELS:
        dropins.add_model(command, prefix)
        add = command.group(prefix).add_argument
        add(
            f"--{prefix}-taper-template",
            choices=["start", "end", "startend"],
            help="where to taper the waveform (default: nowhere)",
        )
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return dropins.main(parser(), args, _study, has_scheme=False)


def _study(options: argparse.Namespace) -> "Faithsim | FaithsimOnSearch":
    from ..dropins.on_search import FaithsimOnSearch
    from ..dropins.studies import Faithsim
    from ..io.tables import read_points
    from ..waveforms.rules import ModelRule

    signal, template = (
        dropins.model(
            options, prefix, taper=getattr(options, f"{prefix}_taper_template"), is_cut=True
        )
        for prefix in _MODELS
    )
    points = read_points(options.param_file, prefer="sngl_inspiral")
    search = dropins.search(
        options, options.filter_waveform_length, options.filter_high_frequency_cutoff
    )
    program = Faithsim(signal, ModelRule(template), points, search, snr=options.snr)
    if production := dropins.production(options, approximant=None):
        return FaithsimOnSearch(program, signal, ModelRule(template.conditioned()), production)
    return program
