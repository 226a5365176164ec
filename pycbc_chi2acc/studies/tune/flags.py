"""The flags of ``tune``."""

import argparse
from typing import TYPE_CHECKING

from ...base.errors import InputError
from ...flags import inputs
from ...flags.network import add_statistic_dir
from ...flags.shell import Parser
from ..forecast.flags import add_injection_run, injection_run

if TYPE_CHECKING:
    from astropy.table import Table

_USUAL_FLAGS = (
    *("--vary", "--config-files", "--psd-file", "--bank-file", "--population", "--num-points"),
    *("--injection-file", "--glitches", "--glitch-rate", "--ifar-threshold", "--output-file"),
    "--nprocesses",
)


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    add = parser.group("the comparison").add_argument
    varied = "what to vary (an option's name, bank, template or signal), followed by its candidates"
    add(
        "--vary",
        nargs="+",
        action="append",
        required=True,
        metavar="X",
        help=f"{varied}; the first candidate is the baseline, and ini stands for the ini's own "
        "value; may be repeated",
    )
    add(
        "--ifar-threshold",
        type=float,
        metavar="YEARS",
        help="the inverse false-alarm rate at which the candidates are compared, in years "
        "(default: 1)",
    )
    add_injection_run(parser)
    add_statistic_dir(parser)
    parser.lead_with(_USUAL_FLAGS)


def run(options: argparse.Namespace) -> "Table":
    """Return the comparison that the flags describe."""
    from ...pipeline.needed_files import FITS
    from .candidates import from_words, keyword_of
    from .study import tune

    vary = {}
    for name, *words in options.vary:
        if keyword_of(name) in vary:
            raise InputError(f"--vary has {name} twice; give all its candidates together")
        vary[keyword_of(name)] = from_words(name, words)
    given = injection_run(options, to_be_made=(FITS,))
    return inputs.call(tune, options, **given, vary=vary, population=None)
