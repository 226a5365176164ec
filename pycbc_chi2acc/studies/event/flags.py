"""The flags of ``event``."""

import argparse
from typing import TYPE_CHECKING, Any

from ...base.errors import InputError
from ...flags import common, inputs
from ...flags import search as search_flags
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table

    from ...pipeline.network import Network

_MODES = "parameters", "orientation", "time-phase"


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_models(parser, signal="", template=None)
    add = parser.group("models").add_argument
    add("--alternative-approximant", metavar="NAME", help="another model: would it have shown?")
    add("--alternative-options", nargs="+", default=[], metavar="NAME:VALUE", help="as dchi3:0.1")
    common.add_points(parser)

    add = parser.group("event").add_argument
    add("--time", type=float, required=True, metavar="GPS", help="of the merger")
    add("--window", type=float, default=0.1, metavar="S", help="on either side of it (0.1)")
    noises = search_flags.add_noises(parser)
    noises.title = (
        "strain (give --strain-file IFO:FILE; it has the PSD, unless a flag gives another)"
    )
    search_flags.add_settings(parser, has_ifo=False)

    add = parser.group("test").add_argument
    add(
        "--maximize",
        choices=_MODES,
        default=_MODES[0],
        help="for a posterior, time-phase (parameters)",
    )
    add("--fit", nargs="+", metavar="NAME", help="the parameters to fit (masses and spins)")
    add("--effort", type=float, default=1, metavar="X", help="scales how hard a fit tries (1)")
    add("--confidence", type=float, metavar="P", help="of a rejection, and of a limit (0.95)")
    add("--off-source-trials", type=int, metavar="N", help="the most injections; 0 for none (1000)")
    add("--plot-file", metavar="FILE", help="save the strain and the residuals, as .png or .pdf")


def run(options: argparse.Namespace) -> "Table":
    """Return the measurement that the flags describe."""
    from ...waveforms.waveform import Waveform
    from .data import stretch_at
    from .searches import default_settings
    from .study import measure_event

    _, template = inputs.models(options)
    alternative = None
    if options.alternative_approximant:
        own = inputs.pairs(options.alternative_options)
        alternative = Waveform(options.alternative_approximant, **own)
    elif options.alternative_options:
        raise InputError("--alternative-options needs a model, in --alternative-approximant")
    points = inputs.points(options, signal=alternative, template=template)
    paths = _strain_files(options)
    strain = {
        ifo: stretch_at(path, ifo, options.time, options.window) for ifo, path in paths.items()
    }
    defaults = default_settings(points.columns, strain, options.low_frequency_cutoff)
    return inputs.call(
        measure_event,
        options,
        template=template,
        points=points,
        strain=strain,
        network=_network(options, paths, defaults),
        alternative=alternative,
    )


def ifos_of(options: argparse.Namespace) -> list[str]:
    """Return the detectors that have strain."""
    return list(_strain_files(options))


def _strain_files(options: argparse.Namespace) -> dict[str, str]:
    named = [search_flags.by_detector(word) for word in options.strain_file]
    paths = dict(named)
    if not paths or "" in paths or len(paths) < len(named):
        raise InputError("give each detector's strain once, as --strain-file H1:H1.hdf5 L1:L1.hdf5")
    return paths


def _network(
    options: argparse.Namespace, paths: dict[str, str], defaults: dict[str, Any]
) -> "Network":
    """Return the searches of the flags, with the `defaults` where no preset or ini is named."""
    from ...pipeline.network import Network

    given = [*options.psd_model, *options.psd_file, *options.asd_file]
    with_psd = {ifo for ifo, _ in map(search_flags.by_detector, given)}
    estimated = [] if "" in with_psd else [ifo for ifo in paths if ifo not in with_psd]
    flags: dict[str, Any] = vars(options) | {
        "strain_file": [f"{ifo}:{paths[ifo]}" for ifo in estimated]
    }
    if not options.config_files and options.search_preset is None:
        for name, value in defaults.items():
            if flags[name] is None:
                flags[name] = value
    return Network(search_flags.searches(argparse.Namespace(**flags), list(paths)))
