"""Compare two waveform models over many binaries."""

import argparse

from . import flags
from .shell import Arguments, Parser, execute


def parser() -> Parser:
    """Return the command's parser."""
    made = Parser("pycbc_chi2acc survey", __doc__)
    flags.add_models(made, signal="each row's approximant", template=None)
    flags.add_points(made)
    flags.add_search(made)
    flags.add_standards(made, maximize=True)
    flags.add_running(made)
    return made


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    from ..studies.survey import survey

    signal, template = flags.models(options)
    table = survey(
        signal,
        template,
        search=flags.search(options),
        snr=options.snr,
        maximize=options.maximize,
        **flags.points(options),
        **flags.running(options),
    )
    return flags.conclude(options, table)
