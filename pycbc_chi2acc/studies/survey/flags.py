"""The flags of ``survey``."""

import argparse
from typing import TYPE_CHECKING

from ...base.errors import InputError
from ...flags import common, inputs
from ...flags.search import search
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_two_models(parser, common.MODES)
    parser.group("network").add_argument(
        "--ifos",
        nargs="+",
        metavar="IFO",
        help="fit one template to these detectors, each with the noise that --ifo would give it",
    )


def run(options: argparse.Namespace) -> "Table":
    """Return the survey that the flags describe."""
    from ...pipeline.network import Network
    from .study import survey

    if not options.ifos:
        return inputs.call(survey, options, **inputs.population(options))
    if options.ifo:
        raise InputError("--ifo names one detector, and --ifos a network; give one of them")
    each = {
        ifo.upper(): argparse.Namespace(**vars(options) | {"ifo": ifo.upper()})
        for ifo in options.ifos
    }
    network = Network({ifo: search(flags) for ifo, flags in each.items()})
    signal, template = inputs.models(options)
    points = inputs.points(options, signal=signal, template=template)
    return inputs.call(
        survey, options, signal=signal, template=template, points=points, search=network
    )
