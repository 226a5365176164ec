"""The flags of ``bias``."""

import argparse
from typing import TYPE_CHECKING

from ...flags import common, inputs
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_two_models(parser, ["parameters"])
    parser.group("bias").add_argument(
        "--confidence",
        type=float,
        default=0.9,
        metavar="P",
        help="the confidence level at which a bias counts (default: 0.9)",
    )


def run(options: argparse.Namespace) -> "Table":
    """Return the result that the flags describe."""
    from .study import bias

    return inputs.call(bias, options, **inputs.population(options))
