"""The flags of ``event``."""

import argparse
from typing import TYPE_CHECKING, Any

from ...base.errors import InputError, finite, unknown
from ...flags import common, inputs
from ...flags import search as search_flags
from ...flags.python_models import imported_if_python
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table

    from ...pipeline.network import Network

_MODES = "parameters", "orientation", "time-phase"


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_models(parser, signal="", template=None, takes_several=True)
    add = parser.group("models").add_argument
    add(
        "--alternative-approximant",
        metavar="NAME",
        help="another model or module:function; the result says whether the test would have "
        "noticed it",
    )
    add(
        "--alternative-options",
        nargs="+",
        default=[],
        metavar="NAME:VALUE",
        help="options of the alternative model, such as dchi3:0.1",
    )
    common.add_points(parser)

    add = parser.group("event").add_argument
    add("--time", type=float, required=True, metavar="GPS", help="the GPS time of the merger")
    add(
        "--window",
        type=float,
        metavar="S",
        help="the seconds on either side of that time in which the peak is sought (default: 0.2)",
    )
    add(
        "--autogating-threshold",
        type=float,
        metavar="X",
        help="the amplitude of whitened strain above which it is gated; 0 for no gates (default: "
        "15)",
    )
    noises = search_flags.add_noises(parser)
    noises.title = (
        "strain (--strain-file IFO:FILE; the PSD is estimated from it, unless a flag gives one)"
    )
    search_flags.add_settings(parser, has_ifo=False)

    add = parser.group("test").add_argument
    add(
        "--maximize",
        choices=_MODES,
        default=_MODES[0],
        help="what to fit the template over; time-phase tests a posterior's samples as they are "
        "(default: parameters)",
    )
    add(
        "--fit",
        nargs="+",
        metavar="NAME",
        help="the parameters to fit (default: all that the model has)",
    )
    add(
        "--effort",
        type=float,
        default=1,
        metavar="X",
        help="a factor on the work of each fit (default: 1)",
    )
    add(
        "--confidence",
        type=float,
        metavar="P",
        help="the confidence level of a rejection and of the upper limit (default: 0.95)",
    )
    add(
        "--off-source-trials",
        type=int,
        metavar="N",
        help="the most off-source injections; 0 for none (default: 1000)",
    )
    add("--plot-file", metavar="FILE", help="save the strain and the residuals, as .png or .pdf")


def run(options: argparse.Namespace) -> "Table":
    """Return the measurement that the flags describe."""
    from ...waveforms.waveform import Waveform
    from .searches import default_settings
    from .study import measure_event
    from .surroundings import recorded_strains

    templates = _templates(options)
    alternative = None
    if options.alternative_approximant:
        own = inputs.pairs(options.alternative_options)
        alternative = Waveform(imported_if_python(options.alternative_approximant), **own)
    elif options.alternative_options:
        raise InputError("--alternative-options needs a model, in --alternative-approximant")
    points = inputs.points(options, signal=alternative, template=templates[0])
    strains = recorded_strains(_strain_files(options))
    time = finite("time", options.time)
    defaults = default_settings(points.columns, strains, time, options.low_frequency_cutoff)
    return inputs.call(
        measure_event,
        options,
        template=templates if len(templates) > 1 else templates[0],
        points=points,
        strain=strains,
        network=_network(options, list(strains), defaults),
        alternative=alternative,
    )


def _templates(options: argparse.Namespace) -> list[Any]:
    """Return each model that is named, or the one rule."""
    from ...waveforms.rules import several_rules

    named = several_rules([imported_if_python(word) for word in options.template_approximant])
    if len(named) == 1:
        return [inputs.models(options)[1]]
    if options.template_options:
        raise InputError("--template-options needs one model, in --template-approximant")
    return named


def ifos_of(options: argparse.Namespace) -> list[str]:
    """Return the detectors that have strain."""
    return list(_strain_files(options))


def _strain_files(options: argparse.Namespace) -> dict[str, list[str]]:
    paths: dict[str, list[str]] = {}
    for ifo, path in map(search_flags.by_detector, options.strain_file):
        paths.setdefault(ifo, []).append(path)
    if not paths or "" in paths:
        raise InputError("give each file its detector, as --strain-file H1:H1.hdf5 L1:L1.hdf5")
    return paths


def _network(options: argparse.Namespace, ifos: list[str], defaults: dict[str, Any]) -> "Network":
    """Return the searches of the flags, with the `defaults` where no preset or ini is named."""
    from ...pipeline.network import Network
    from ...pipeline.options import GATING, network_options
    from .searches import OWN_STRAIN, gating_in_ini, search_in_ini

    of_psds = argparse.Namespace(**vars(options) | {"strain_file": []})
    sources = search_flags.noise_sources(of_psds)
    with_psd = [ifo for ifo in ifos if ifo in sources or "" in sources]
    if strangers := sources.keys() - {"", *ifos}:
        raise unknown("ifo of a PSD", min(strangers), ifos)
    psds = dict.fromkeys(ifos, OWN_STRAIN) | search_flags.psds(of_psds, with_psd)

    settings = search_flags.overrides(options)
    if not options.config_files:
        if options.search_preset is None:
            settings = defaults | settings
        return Network(
            {ifo: search_flags.production(options, psds[ifo], **settings, ifo=ifo) for ifo in ifos}
        )
    searches = {
        ifo: search_in_ini(options.config_files, psds[ifo], ifo, settings, options.tags)
        for ifo in ifos
    }
    in_ini = {ifo: gating_in_ini(options.config_files, ifo, options.tags) for ifo in ifos}
    gating: dict[str, Any] = {}
    for each in network_options(GATING):
        gating[each.name] = {ifo: in_ini[ifo].get(each.name, each.default) for ifo in ifos}
    return Network(searches, **gating)
