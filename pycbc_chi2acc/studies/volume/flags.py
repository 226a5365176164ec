"""The flags of ``volume``."""

import argparse
from typing import TYPE_CHECKING

from ...base.errors import InputError
from ...flags import common, inputs
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    add = parser.group("the forecast").add_argument
    add("forecast", nargs="?", metavar="FORECAST", help="the result file of a forecast")
    add("--forecast-file", metavar="FILE", help="the same file, given as a flag")
    add = parser.group("what counts as found (by default, as in the forecast)").add_argument
    add(
        "--stat-threshold",
        nargs="+",
        type=float,
        metavar="X",
        help="thresholds on the ranking statistic",
    )
    add(
        "--ifar-threshold",
        nargs="+",
        type=float,
        metavar="YEARS",
        help="thresholds on the inverse false-alarm rate, in years",
    )
    background = "statmap files or a result of background (default: the forecast's own)"
    add("--background-file", nargs="+", metavar="FILE", help=background)
    add = parser.group("population").add_argument
    add(
        "--population",
        metavar="NAME",
        help="GWTC-3, to reweight the signals to that population (default: as they were drawn)",
    )
    add(
        "--mass-bins",
        nargs="+",
        type=float,
        metavar="M",
        help="the edges of bins in the source mass of the heavier body",
    )
    common.add_output(parser.group("result"), required=False)


def run(options: argparse.Namespace) -> "Table":
    """Return the volumes that the flags ask for."""
    from .study import sensitive_volume

    if (options.forecast is None) == (options.forecast_file is None):
        raise InputError("give one result of forecast, as in: volume forecast.hdf")
    table = options.forecast or options.forecast_file
    return inputs.call(sensitive_volume, options, table=table, threshold=options.stat_threshold)
