"""pycbc_banksim_skymax, with δχ² for each signal's best template in a second file."""

import argparse
from typing import TYPE_CHECKING

from ..base.notices import notify
from ..flags.examples import FILTER, MATCH
from ..flags.shell import Arguments, Parser
from . import banksim, dropins

if TYPE_CHECKING:
    from ..dropins.on_search import OnSearch
    from ..dropins.studies import DropIn


_EXAMPLE = [
    "--sky-maximization-method hom --signal-file injections.hdf --template-file bank.hdf",
    "--signal-approximant IMRPhenomXPHM --template-approximant IMRPhenomXHM",
    FILTER,
    "--filter-signal-length 8 --mchirp-window 0.05",
    MATCH,
]


def parser() -> Parser:
    """Return the command's parser, without PyCBC's option groups."""
    command = banksim.parser("pycbc_chi2acc_banksim_skymax", __doc__, _EXAMPLE)
    command.group("filtering").add_argument(
        "--sky-maximization-method",
        required=True,
        choices=["precessing", "hom"],
        help="precessing maximises over a constant phase, and hom does not",
    )
    command.group("filtering").add_argument(
        "--filter-low-freq-cutoff-column", metavar="NAME", help="not used, as in the stock program"
    )
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return dropins.main(parser(), args, _study, has_scheme=True)


def _study(options: argparse.Namespace) -> "DropIn | OnSearch":
    from ..dropins.skymax import Skymax, SkymaxOnSearch

    if options.filter_low_freq_cutoff_column:
        note = "--filter-low-freq-cutoff-column is not used: the stock program takes f_lower"
        notify(note)
    program, signal, bank, _ = banksim.program_of(
        options, Skymax, sky_maximization_method=options.sky_maximization_method
    )
    if (production := dropins.production(options)) is None:
        return program
    if production.approximant:
        note = "the search's approximant is not used: its templates would have one polarization"
        notify(note)
    return SkymaxOnSearch(program, signal, bank, production)
