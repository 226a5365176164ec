"""The flags of ``faithfulness``."""

import argparse
from typing import TYPE_CHECKING

from ...flags import common, inputs
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_two_models(parser, ["physical", "orientation"])
    add = parser.group("the signal's orientations").add_argument
    add(
        "--num-phases",
        type=int,
        default=8,
        metavar="N",
        help="the number of reference phases (default: 8)",
    )
    add(
        "--num-polarizations",
        type=int,
        default=8,
        metavar="N",
        help="the number of polarization angles (default: 8)",
    )


def run(options: argparse.Namespace) -> "Table":
    """Return the result that the flags describe."""
    from .study import faithfulness

    return inputs.call(faithfulness, options, **inputs.population(options))
