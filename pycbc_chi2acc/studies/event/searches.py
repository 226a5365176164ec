"""The search settings and the gating with which each detector's strain is analysed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...adapters.curve import NoiseCurve
from ...adapters.series import is_series
from ...base.errors import InputError, positive
from ...base.notices import notify
from ...io.files import is_path
from ...io.ini import Paths, Tags, local_path
from ...io.tables import Columns
from ...parameters.binary import duration
from ...pipeline.network import Network, setup_of
from ...pipeline.options import GATING, InspiralOptions, network_options
from ...search.bins import RULES
from ...search.ini import read_inspiral_options, read_keywords
from ...search.options import USUAL_CUTOFF, SearchOptions
from ...search.psd import is_model
from ...search.search import Search, detector_of
from ...strain.gating import Gate, read_gates
from ...strain.recorded import RecordedStrain

#: The placeholder for a PSD that is still to be estimated from the event's own strain.
OWN_STRAIN = NoiseCurve(np.array([1e-6, 1e6]), np.full(2, 1e-46), "estimated from the strain")
#: The length of GWOSC's short files, in seconds. No segment is made shorter, since a coarser
#: frequency step moves the χ² bins.
_SHORTEST_SEGMENT = 32
#: The seconds that a segment needs besides its template, for the tapers and the whitening filter.
_SPARE_SECONDS = 8
_LONGEST_SEGMENT = 2048
#: The amplitude of whitened strain above which it is gated. O4's search uses 50, but a PSD
#: estimated from a few seconds gives a filter that spreads fainter glitches too.
GATING_THRESHOLD = 15.0


@dataclass(frozen=True)
class Gating:
    """The gates from a search's gating file, and its autogating options. Times are in seconds."""

    gates: Sequence[Gate]
    #: The amplitude of whitened strain above which it is gated; 0 for no autogating.
    threshold: float
    width: float
    taper: float
    #: PyCBC's ``gating-method``.
    method: str


def gating_of(network: Any, ifo: str, threshold: float | None) -> Gating:
    """Return a detector's gating, as `network` has it but with the autogating `threshold`.

    By default the threshold is the lower of the network's and `GATING_THRESHOLD`.
    """
    options: InspiralOptions[Any] = InspiralOptions()
    if isinstance(network, Network):
        options = setup_of(network).inspiral_options[ifo]
    elif _is_ini(network):
        options = InspiralOptions(**gating_in_ini(network, ifo))
    if threshold is None:
        threshold = min(options.autogating_threshold or math.inf, GATING_THRESHOLD)
    gates = read_gates(options.gating_file)
    shape = options.autogating_width, options.autogating_taper
    return Gating(gates, threshold, *shape, str(options.gating_method))


def gating_in_ini(paths: Paths, ifo: str, tags: Tags = ()) -> dict[str, Any]:
    """Return the gating keywords of `Network` that ini files give one detector."""
    kinds = {each.key: each.kind for each in network_options(GATING)}
    found = read_keywords(paths, ifo, tags, kinds)
    if "gating_file" in found:
        found["gating_file"] = local_path(found["gating_file"])
    return found


def search_in_ini(
    paths: Paths, psd: Any, ifo: str, overrides: Mapping[str, Any], tags: Tags = ()
) -> Search:
    """Return one detector's search, with no notice of the gating, which this study applies."""
    applied = dict.fromkeys(["gating-file", "autogating-threshold"], "")
    return Search(psd, ifo=ifo, **read_inspiral_options(paths, ifo, tags, overrides, applied))


def durations_of(points: Columns, f_lower: float) -> tuple[float, float]:
    """Return the durations in seconds of the points of median and of lowest chirp mass.

    Both are 0 if no point has masses.
    """
    if not points.keys() >= {"mass1", "mass2"}:
        return 0.0, 0.0
    mass1, mass2 = (np.asarray(points[name], float) for name in ("mass1", "mass2"))
    is_good = (mass1 > 0) & (mass2 > 0) & np.isfinite(mass1 + mass2)
    if not is_good.any():
        return 0.0, 0.0
    mass1, mass2 = mass1[is_good], mass2[is_good]
    order = np.argsort((mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2)
    median, lightest = (
        {"mass1": mass1[at], "mass2": mass2[at]} for at in order[[len(order) // 2, 0]]
    )
    return duration(median, f_lower), duration(lightest, f_lower)


def default_settings(
    points: Columns,
    strains: Mapping[str, RecordedStrain],
    time: float,
    low_frequency_cutoff: float | None,
) -> dict[str, Any]:
    """Return the keywords of `Search` for an event that is given no search."""
    if low_frequency_cutoff is None:
        low_frequency_cutoff = USUAL_CUTOFF
    _, longest = durations_of(points, positive("low_frequency_cutoff", low_frequency_cutoff))
    rates = []
    for strain in strains.values():
        rates += [stretch.sample_rate for stretch in strain.between(time - 1, time + 1)]
    return {
        "segment_length": min(segment_holding(longest + _SPARE_SECONDS), _LONGEST_SEGMENT),
        "sample_rate": min(SearchOptions.sample_rate, max(rates, default=math.inf)),
    }


def segment_holding(seconds: float) -> int:
    """Return the length of the shortest segment that holds `seconds`."""
    return max(_SHORTEST_SEGMENT, 2 ** math.ceil(math.log2(seconds)))


def _is_ini(network: Any) -> bool:
    if isinstance(network, str) and (network in RULES or network.replace("-", "").isalnum()):
        return False
    return is_path(network) or isinstance(network, list | tuple)


def searches_of(
    network: Any, ifos: Sequence[str], defaults: Mapping[str, Any], overrides: Mapping[str, Any]
) -> dict[str, Search]:
    """Return each detector's search. Unless `network` has PSDs, each is `OWN_STRAIN`."""
    if is_series(network) or (is_model(network) and network not in RULES):
        network = Search(network, **defaults)
    if isinstance(network, Search):
        return _for_each(network, ifos, overrides)
    if isinstance(network, Network):
        return _of_network(network, ifos, overrides)

    def search_of(ifo: str) -> Search:
        if network is None:
            return Search(OWN_STRAIN, ifo=ifo, **defaults, **overrides)
        if _is_ini(network):
            return search_in_ini(network, OWN_STRAIN, ifo, overrides)
        if isinstance(network, str):
            return Search.preset(network, OWN_STRAIN, ifo=ifo, **overrides)
        raise InputError(
            f"network is {network!r}; give a Network, a preset's name or an ini's path, and for a "
            "number of bins give chisq_bins"
        )

    searches = {ifo: search_of(ifo) for ifo in ifos}
    if len({(each.segment_length, each.sample_rate) for each in searches.values()}) > 1:
        raise InputError(
            "the searches differ in segment_length or sample_rate; give all the same values"
        )
    return searches


def _of_network(
    network: Network, ifos: Sequence[str], overrides: Mapping[str, Any]
) -> dict[str, Search]:
    if lacking := sorted(set(ifos) - set(network.ifos)):
        raise InputError(f"the network has no {lacking[0]}; add it, or leave out its strain")
    if idle := [ifo for ifo in network.ifos if ifo not in ifos]:
        notify(f"the network's {' and '.join(idle)} is left out, since it has no strain")
    searches = {ifo: network.searches[ifo] for ifo in ifos}
    if not overrides:
        return searches
    return {ifo: replace(search, **overrides) for ifo, search in searches.items()}


def _for_each(
    search: Search, ifos: Iterable[str], overrides: Mapping[str, Any]
) -> dict[str, Search]:
    """Return `search` for each detector, with that detector's PSD if its file has several."""
    searches = {ifo: replace(search, ifo=ifo, **overrides) for ifo in ifos}
    psds = {detector_of(each).description for each in searches.values()}
    if len(psds) < len(searches) and not is_model(search.psd):
        note = (
            f"one PSD serves {' and '.join(searches)}; give a Network if each should have its own"
        )
        notify(note)
    return searches


def interpolated(estimate: Any, seconds: float) -> NoiseCurve:
    """Interpolate a Welch estimate linearly to a segment's frequencies, as PyCBC's search does.

    A `Search` would interpolate its logarithm, as for a file, which moves an SNR by 1%.
    """
    frequencies = np.arange(int(estimate.frequencies[-1] * seconds) + 1) / seconds
    values = np.interp(frequencies, estimate.frequencies, estimate.values)
    return replace(estimate, frequencies=frequencies, values=values)
