"""Make one self-contained HTML page from result files, with their verdicts and figures."""

import argparse

from ..flags.shell import Arguments, Parser, execute

_EXAMPLE = ["pycbc_chi2acc report survey.hdf --output-file survey.html"]


def parser() -> Parser:
    """Return the command's parser."""
    command = Parser("pycbc_chi2acc report", __doc__, example=_EXAMPLE)
    command.add_argument(
        "results", nargs="+", metavar="FILE", help="HDF5 result files, of any study"
    )
    command.add_argument(
        "--output-file", required=True, metavar="FILE", help="the HTML page to write"
    )
    command.add_argument("--title", help="the page's heading (default: the name of the study)")
    command.add_argument(
        "--figure-dir",
        metavar="DIR",
        help="also save the figures in this folder, with PyCBC's metadata",
    )
    command.add_argument(
        "--overwrite",
        action="store_true",
        help="replace pages and figures even if another program wrote them",
    )
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    from ..report.page import write_report

    write_report(
        options.results, options.output_file, options.title, options.figure_dir, options.overwrite
    )
    return 0
