"""The flags of ``bank``."""

import argparse
from typing import TYPE_CHECKING

from ...flags import common, inputs
from ...flags import search as search_flags
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_models(parser, signal="each row's approximant", template="the ini's, or the bank's")
    common.add_bank(parser)
    parser.group("bank").add_argument(
        "--budget",
        action="store_true",
        help="split each signal's χ² by cause: the model, the bank, the bins and the sampling",
    )
    common.add_points(parser)
    search_flags.add_search(parser)
    common.add_standards(parser)


def run(options: argparse.Namespace) -> "Table":
    """Return the result that the flags describe."""
    from .study import verify_bank

    return inputs.call(verify_bank, options, bank=options.bank_file, **inputs.population(options))
