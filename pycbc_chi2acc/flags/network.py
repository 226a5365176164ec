"""The flags that describe a search in several detectors, and the `Network` that they make."""

import argparse
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, Objections
from ..base.notices import muted
from ..base.options import options_of
from ..pipeline.options import FITTING, NetworkOptions
from . import search as search_flags
from .shell import Parser

if TYPE_CHECKING:
    from ..pipeline.network import Network

_OPTIONS = [each for each in options_of(NetworkOptions) if each.has_flag]
#: The flags whose words are each a detector's file, as in H1:file.
FILES_BY_DETECTOR = "segments", "glitches", "glitch_times"
_ANY_BINARY = {"mass1": 30.0, "mass2": 25.0}


def add_network(parser: Parser) -> None:
    """Add the detectors, their noise, and every option of their searches and of the ranking."""
    add = search_flags.add_noises(parser).add_argument
    add("--ifos", nargs="+", metavar="IFO", help="the detectors (default: those of the ini files)")
    segments = (
        "when each detector is on, as a list of segments or a merged trigger file (default: always)"
    )
    add("--segments", nargs="+", default=[], metavar="IFO:FILE", help=segments)
    search_flags.add_settings(parser, has_ifo=False)
    for each in _OPTIONS:
        search_flags.add_option(parser, each)


def add_glitches(parser: Parser) -> None:
    """Add the flags of a simulated background's noise and glitches."""
    add = parser.group("simulated background (by default, of Gaussian noise)").add_argument
    many: dict[str, Any] = {"nargs": "+", "default": []}
    strain = "strain with glitches, in one or more files, or a table of fitted glitches"
    add("--glitches", **many, metavar="[IFO:]FILE", help=strain)
    add(
        "--glitch-rate",
        **many,
        metavar="[IFO:]N",
        help="the number of glitches an hour, for a table of fitted glitches",
    )
    add(
        "--glitch-times",
        **many,
        metavar="[IFO:]FILE",
        help="a list of the glitches' times, in place of searching the strain for them",
    )
    signals = "the times of known signals in the strain, which must not count as glitches"
    add("--signal-times", **many, type=float, metavar="GPS", help=signals)
    every = (
        "filter every glitch with the whole bank; by default, large runs filter only a sample of "
        "the low-ranked glitches"
    )
    add("--no-screening", action="store_true", help=every)
    rows = (
        "the most glitches to draw from a table, for each detector (default: 256 times the effort)"
    )
    add("--num-glitches", type=int, metavar="N", help=rows)
    add(
        "--effort",
        type=float,
        metavar="X",
        help="a factor on the number of noise draws; 4 halves the error (default: 1)",
    )


def add_statistic_dir(parser: Parser) -> None:
    """Add the folder in which a statistic's files are simulated."""
    made = (
        "simulate the files of exp_fit and phasetd in this folder, and use them in place of the "
        "ini's"
    )
    parser.group(FITTING).add_argument("--statistic-dir", metavar="DIR", help=made)


def _by_detector(words: list[str], ifos: list[str]) -> dict[str, list[str]]:
    """Return each detector's values. A value without a detector's name applies to all `ifos`."""
    found: dict[str, list[str]] = {}
    for ifo, value in map(search_flags.by_detector, words):
        for each in [ifo] if ifo else ifos:
            found.setdefault(each, []).append(value)
    return found


def _one_each(flag: str, words: list[str], ifos: list[str]) -> dict[str, str]:
    found = _by_detector(words, ifos)
    if repeated := [ifo for ifo, values in found.items() if len(values) > 1]:
        raise InputError(f"{flag} gives {repeated[0]} two values; give each detector one, as H1:…")
    return {ifo: value for ifo, [value] in found.items()}


def glitches(options: argparse.Namespace, ifos: list[str]) -> dict[str, Any]:
    """Return the keywords of `background` that `add_glitches` gives."""
    files = _by_detector(options.glitches, ifos)
    return {
        "glitches": {ifo: each if len(each) > 1 else each[0] for ifo, each in files.items()}
        or None,
        "glitch_rate": _one_each("--glitch-rate", options.glitch_rate, list(files) or ifos) or None,
        "glitch_times": _one_each("--glitch-times", options.glitch_times, list(files) or ifos)
        or None,
        "screening": not options.no_screening,
    }


def ifos_of(options: argparse.Namespace) -> list[str]:
    """Return the detectors that the flags name, or else those that the ini files name."""
    from ..pipeline.ini import detectors_of
    from ..pipeline.network import distinct_detectors

    if options.ifos:
        return distinct_detectors(options.ifos)
    sources = search_flags.noise_sources(options)
    given = sorted(filter(None, sources))
    if options.config_files and "" in sources:  # a PSD without a detector serves them all
        return list(dict.fromkeys(detectors_of(options.config_files) + given))
    if options.config_files:
        return detectors_of(options.config_files, given, options.tags)
    if not given:
        raise InputError("name the detectors, as with --ifos H1 L1")
    return given


def given(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `Network` that flags set."""
    return search_flags.given(options, _OPTIONS)


def network(options: argparse.Namespace, **overrides: Any) -> "Network":
    """Return the network that the flags describe, with `overrides` applied."""
    from ..pipeline.needed_files import FITS, HISTOGRAMS
    from ..pipeline.network import Network

    ifos = ifos_of(options)
    own = given(options) | overrides
    if options.segments:
        own["segments"] = _one_each("--segments", options.segments, ifos)
    if getattr(options, "statistic_dir", None) is not None:
        own["to_be_made"] = FITS, HISTOGRAMS
    if not options.config_files:
        return Network(search_flags.searches(options, ifos), **own)

    psds, shared = search_flags.psds(options, ifos), search_flags.overrides(options)
    objections = Objections(on_own_lines=True)
    with objections:
        found = Network.from_ini(
            options.config_files, psds, ifos=ifos, tags=options.tags, **own | shared
        )
    if objections and not options.template_approximant:  # report missing model data here too
        for message in _missing_template_data(options, ifos[0]):
            objections.add(f"{message}, or choose another model with --template-approximant")
    objections.refuse()
    return found


@muted()
def _missing_template_data(options: argparse.Namespace, ifo: str) -> list[str]:
    """Say which data files the model of the ini's templates lacks."""
    from ..batch.study import require_data
    from ..pipeline.network import STAND_IN_PSD
    from ..search.search import detector_of
    from ..waveforms.calling import MissingData
    from ..waveforms.rules import ModelRule

    try:
        overrides = search_flags.overrides(options)
        search = search_flags.production(options, STAND_IN_PSD, **overrides, ifo=ifo)
        if search.approximant:
            require_data(
                ModelRule(search.approximant).models, _ANY_BINARY, detector_of(search).grid
            )
    except MissingData as error:
        return [str(error)]
    except InputError:  # the network's own error already reports this
        pass
    return []
