"""The flags of ``survey``."""

import argparse
from typing import TYPE_CHECKING

from ...base.errors import InputError
from ...flags import common, inputs
from ...flags.search import search
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table

    from ...pipeline.network import Network


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_two_models(parser, common.MODES)
    add_ifos(parser)


def add_ifos(parser: Parser) -> None:
    """Add the flag that asks for one template in several detectors."""
    parser.group("network").add_argument(
        "--ifos",
        nargs="+",
        metavar="IFO",
        help="fit one template to all these detectors; each takes its own PSD from the ini or "
        "from a file that holds several",
    )


def network_of(options: argparse.Namespace) -> "Network":
    """Return the detectors of ``--ifos``."""
    from ...pipeline.network import Network

    if options.ifo:
        raise InputError("--ifo names one detector, and --ifos a network; give one of them")
    each = {
        ifo.upper(): argparse.Namespace(**vars(options) | {"ifo": ifo.upper()})
        for ifo in options.ifos
    }
    return Network({ifo: search(flags) for ifo, flags in each.items()})


def run(options: argparse.Namespace) -> "Table":
    """Return the survey that the flags describe."""
    from .study import survey

    if not options.ifos:
        return inputs.call(survey, options, **inputs.population(options))
    network = network_of(options)
    signal, template = inputs.models(options)
    points = inputs.points(options, signal=signal, template=template)
    return inputs.call(
        survey, options, signal=signal, template=template, points=points, search=network
    )
