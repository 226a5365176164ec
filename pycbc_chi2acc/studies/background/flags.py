"""The flags of ``background``."""

import argparse
from typing import TYPE_CHECKING, Any

from ...base.notices import muted
from ...flags import common, inputs
from ...flags import network as network_flags
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table

#: What a network is ranked by while the files of its own statistic are still to be made.
_WITHOUT_FILES: dict[str, Any] = {"ranking_statistic": "quadsum"} | dict.fromkeys(
    ("statistic_files", "statistic_features", "trigger_cuts", "template_cuts"), ()
)


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_models(parser, signal="", template="the ini's, or the bank's")
    common.add_bank(parser)
    network_flags.add_network(parser)
    network_flags.add_glitches(parser)
    add = parser.group("simulated background (by default, of Gaussian noise)").add_argument
    add("--seed", type=int, default=0, help="of the noise (0)")
    made = "make the fits and histograms of exp_fit and phasetd here, and use them for the ini's"
    parser.group("further results").add_argument("--statistic-dir", metavar="DIR", help=made)


def run(options: argparse.Namespace) -> "Table":
    """Return the background that the flags describe."""
    from .study import background

    _, template = inputs.models(options)
    given = network_flags.glitches(options, network_flags.ifos_of(options))
    given |= {"bank": options.bank_file, "template": template}
    files = {} if options.statistic_dir is None else _made_files(options, given)
    network = network_flags.network(options, **files)
    return inputs.call(background, options, **given, network=network, statistic_dir=None)


@muted()  # the run itself gives the same notices
def _made_files(options: argparse.Namespace, given: dict[str, Any]) -> dict[str, Any]:
    """Make the statistic's files, and return them as a keyword if the ranking uses any.

    A network that needs the files cannot be made without them, so a plainer one makes them.
    """
    from ...pipeline.network import setup_of
    from ...pipeline.statistic import uses_files
    from .study import make_statistic_files

    plain = network_flags.network(options, **_WITHOUT_FILES)
    inputs.call(make_statistic_files, options, **given, network=plain)
    paths = [*(options.statistic_files or ()), options.statistic_dir]
    network = network_flags.network(options, statistic_files=paths)
    are_used = any(uses_files(job.options) for job in setup_of(network).jobs)
    return {"statistic_files": network.statistic_files} if are_used else {}
