"""The flags of ``survey``."""

import argparse
from typing import TYPE_CHECKING

from ...flags import common, inputs
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_two_models(parser, common.MODES)


def run(options: argparse.Namespace) -> "Table":
    """Return the survey that the flags describe."""
    from .study import survey

    return inputs.call(survey, options, **inputs.population(options))
