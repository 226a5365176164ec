"""Compare two waveform models over many binaries."""

import argparse
from collections.abc import Sequence

from ..flags import common as flags
from ..flags import inputs
from ..flags import search as search_flags
from ..flags.shell import Arguments, Parser, execute


def parser() -> Parser:
    """Return the command's parser."""
    return of_two_models("survey", __doc__, flags.MODES)


def of_two_models(name: str, description: str | None, modes: Sequence[str]) -> Parser:
    """Return a parser with the flags of ``survey``."""
    command = Parser(f"pycbc_chi2acc {name}", description)
    flags.add_models(command, signal="each row's approximant", template=None)
    flags.add_points(command)
    search_flags.add_search(command)
    flags.add_standards(command, maximize=modes)
    flags.add_running(command)
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    from ..studies.survey.study import survey

    fitting = {"maximize": options.maximize, "fit": options.fit, "effort": options.effort}
    table = survey(**fitting, **inputs.population(options))
    return inputs.conclude(options, table)
