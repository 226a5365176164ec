"""The flags of ``background``."""

import argparse
from typing import TYPE_CHECKING

from ...flags import common, inputs
from ...flags import network as network_flags
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_models(parser, signal="", template="the ini's, or the bank's")
    common.add_bank(parser)
    network_flags.add_network(parser)
    network_flags.add_glitches(parser)
    add = parser.group("simulated background (by default, of Gaussian noise)").add_argument
    add("--seed", type=int, default=0, help="the random seed of the noise (default: 0)")
    network_flags.add_statistic_dir(parser)


def run(options: argparse.Namespace) -> "Table":
    """Return the background that the flags describe."""
    from .study import background

    _, template = inputs.models(options)
    given = network_flags.glitches(options, network_flags.ifos_of(options))
    given |= {"bank": options.bank_file, "template": template}
    return inputs.call(background, options, **given, network=network_flags.network(options))
