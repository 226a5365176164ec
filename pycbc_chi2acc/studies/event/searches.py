"""The search by which each detector's strain is measured."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pycbc.types import TimeSeries

from ...adapters.curve import NoiseCurve
from ...base.errors import InputError, positive, unknown
from ...base.notices import Note, notify
from ...io.files import is_path
from ...io.psd import is_model, read_curve
from ...io.tables import Columns
from ...parameters.binary import duration
from ...pipeline.network import Network
from ...search.bins import RULES
from ...search.detector import Processing
from ...search.options import SearchOptions
from ...search.search import Search, detector_of
from .data import not_raw_error

#: The length of GWOSC's short files. No segment is made shorter, since its step moves the bins.
_SHORTEST_SEGMENT = 32
#: The seconds that a segment has beside its template, for the tapers and the whitening filter.
_SPARE_SECONDS = 8
_LONGEST_SEGMENT = 2048


def default_settings(
    points: Columns, stretches: Mapping[str, TimeSeries], low_frequency_cutoff: float | None
) -> dict[str, Any]:
    """Return the keywords of `Search` for an event that is given no search."""
    rates = (stretch.sample_rate for stretch in stretches.values())
    return {
        "segment_length": _segment_for(points, low_frequency_cutoff),
        "sample_rate": min(SearchOptions.sample_rate, max(rates)),
    }


def _segment_for(points: Columns, low_frequency_cutoff: float | None) -> int:
    """Return the shortest segment, in seconds, that holds the lightest of the points."""
    low = (
        SearchOptions.low_frequency_cutoff if low_frequency_cutoff is None else low_frequency_cutoff
    )
    longest = 0.0
    if points.keys() >= {"mass1", "mass2"}:
        mass1, mass2 = (np.asarray(points[name], float) for name in ("mass1", "mass2"))
        good = np.flatnonzero((mass1 > 0) & (mass2 > 0) & np.isfinite(mass1 + mass2))
        if len(good):
            chirp_masses = (mass1[good] * mass2[good]) ** 0.6 / (mass1[good] + mass2[good]) ** 0.2
            row = good[chirp_masses.argmin()]
            lightest = {"mass1": mass1[row], "mass2": mass2[row]}
            longest = duration(lightest, positive("low_frequency_cutoff", low))
    return min(_power_of_two(longest + _SPARE_SECONDS), _LONGEST_SEGMENT)


def _power_of_two(seconds: float) -> int:
    return max(_SHORTEST_SEGMENT, 2 ** math.ceil(math.log2(seconds)))


def searches_of(
    network: Any,
    sources: Mapping[str, Any],
    defaults: Mapping[str, Any],
    overrides: Mapping[str, Any],
) -> dict[str, Search]:
    """Return each detector's search. Unless `network` has PSDs, each comes from its strain."""
    if isinstance(network, Search):
        return _for_each(network, sources, overrides)
    if isinstance(network, Network):
        if lacking := sorted(sources.keys() - set(network.ifos)):
            raise InputError(f"the network has no {lacking[0]}; add it, or leave out its strain")
        if idle := [ifo for ifo in network.ifos if ifo not in sources]:
            note = f"the network's {' and '.join(idle)} is left out, since it has no strain"
            notify(note)
        return {ifo: _overridden(network.searches[ifo], overrides) for ifo in sources}

    def search_of(ifo: str) -> Search:
        psd = read_curve(sources[ifo], kind="strain", ifo=ifo)
        if network is None:
            return Search(psd, ifo=ifo, **defaults, **overrides)
        if isinstance(network, str) and network in RULES:
            return Search.preset(network, psd, ifo=ifo, **overrides)
        if isinstance(network, str) and network.replace("-", "").isalnum():
            raise unknown("search preset", network, RULES)
        if is_path(network) or isinstance(network, list | tuple):
            return Search.from_ini(network, psd, ifo=ifo, **overrides)
        raise InputError(
            f"network is {network!r}; give a Network, a preset's name or an ini's path, and for a "
            "number of bins give chisq_bins"
        )

    return {ifo: search_of(ifo) for ifo in sources}


def _for_each(
    search: Search, ifos: Iterable[str], overrides: Mapping[str, Any]
) -> dict[str, Search]:
    """Return one search in each detector, with that detector's PSD if its file has several."""
    searches = {ifo: replace(search, ifo=ifo, **overrides) for ifo in ifos}
    psds = {detector_of(each).description for each in searches.values()}
    if len(psds) < len(searches) and not is_model(search.psd):
        note = f"one PSD serves {' and '.join(searches)}; give a Network for each to have its own"
        notify(note)
    return searches


def _overridden(search: Search, overrides: Mapping[str, Any]) -> Search:
    return replace(search, **overrides) if overrides else search


def suited_to(
    searches: Mapping[str, Search], stretches: Mapping[str, TimeSeries]
) -> tuple[dict[str, Search], tuple[Note, ...]]:
    """Return searches that ask for no more than the strain has, and notes on what was changed."""
    if len({(each.segment_length, each.sample_rate) for each in searches.values()}) > 1:
        raise InputError("the searches differ in segment_length or sample_rate; give one")
    enough = _power_of_two(max(stretch.duration for stretch in stretches.values()))
    suited = {}
    notes = []
    for ifo, search in searches.items():
        detector = detector_of(search)
        changes: dict[str, Any] = {}
        if isinstance(detector.source, NoiseCurve) and detector.source.is_estimate:
            _refuse_filtered(ifo, detector.processing)
            changes["psd"] = _interpolated(detector.source, min(detector.grid.duration, enough))
        if detector.grid.duration > enough:
            changes["segment_length"] = enough
            if search.psd_inverse_length:
                changes["psd_inverse_length"] = min(search.psd_inverse_length, enough / 2)
            notes.append(
                Note(
                    "short-segment",
                    f"the segment is {enough} s, since the strain cannot fill the search's "
                    f"{detector.grid.duration:g} s",
                )
            )
        nyquist = stretches[ifo].sample_rate / 2
        if detector.f_upper > nyquist:
            changes["high_frequency_cutoff"] = nyquist
            notes.append(
                Note(
                    "strain-band",
                    f"the band of {ifo} ends at {nyquist:g} Hz, where its strain does",
                )
            )
        suited[ifo] = _overridden(search, changes)
    return suited, tuple(dict.fromkeys(notes))


def _refuse_filtered(ifo: str, processing: Processing | None) -> None:
    """Refuse strain whose own PSD shows that it was whitened, or filtered within the band."""
    if processing is Processing.WHITENED:
        raise not_raw_error(ifo, "has a flat spectrum, so it was whitened")
    if processing:
        raise not_raw_error(ifo, "has lost a part of the band, so it was filtered")


def _interpolated(estimate: NoiseCurve, seconds: float) -> NoiseCurve:
    """Return a Welch estimate on a segment's frequencies, linearly, as ``pycbc_inspiral`` has it.

    A `Search` would interpolate its logarithm, as for a file, which moves an SNR by 1%.
    """
    frequencies = np.arange(int(estimate.frequencies[-1] * seconds) + 1) / seconds
    values = np.interp(frequencies, estimate.frequencies, estimate.values)
    return replace(estimate, frequencies=frequencies, values=values)
