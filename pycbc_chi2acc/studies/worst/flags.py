"""The flags of ``worst``."""

import argparse
from typing import TYPE_CHECKING

from ...flags import common, inputs, search
from ...flags.shell import Parser
from ..survey.flags import add_ifos, network_of

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_models(parser, signal=None, template=None)
    add = parser.group("binaries").add_argument
    ranges = (
        "the ranges to search, such as mtotal:40:150 q:1:8, and fixed values, such as inclination:1"
    )
    add("--params", required=True, nargs="+", metavar="NAME:LOW:HIGH", help=ranges)
    add(
        "--effort",
        type=float,
        metavar="X",
        help="a factor on the 300 binaries that are tried (default: 1)",
    )
    add("--seed", type=int, help="the random seed (default: 0)")
    search.add_search(parser)
    add_ifos(parser)
    common.add_standards(parser, maximize=common.MODES, effort_flag="--fit-effort")
    running = parser.group("running")
    common.add_output(running, required=False)
    running.add_argument(
        "--nprocesses", type=int, metavar="N", help="how many cores to use (default: 1)"
    )
    running.add_argument(
        "--timeout",
        type=float,
        metavar="S",
        help="the time limit in seconds for one binary (default: 600)",
    )


def run(options: argparse.Namespace) -> "Table":
    """Return the result of the worst-case search that the flags describe."""
    from .study import worst_case

    ranges = inputs.pairs(options.params)
    signal, template = inputs.models(options)
    return inputs.call(
        worst_case,
        options,
        signal=signal,
        template=template,
        ranges=ranges,
        search=network_of(options) if options.ifos else search.search(options),
    )
