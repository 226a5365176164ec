"""The signals of a forecast: their sky positions, their times, and their volume weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from igwn_segments import segment, segmentlist

from ..base.errors import InputError
from ..base.notices import notify
from ..io.files import form_of
from ..io.table_files import split_choice
from ..io.tables import Columns
from ..parameters.binary import antenna
from ..pipeline.filtering import Filtering
from ..pipeline.network import Network, setup_of
from ..pipeline.uptime import Uptime, covered
from ..waveforms.injection import Injections
from .points import PointSet
from .weights import Weighting, volume_weights

_OF_AN_INJECTION = {"approximant", "tc", "ra", "dec", "polarization", "distance", "f_lower"}
#: Drawn times are this far apart, so that the signals' triggers stay apart.
_FIRST_TIME, _SECONDS_APART = 1e9, 100.0
#: The multiples of the golden ratio, modulo 1, are evenly spread however many of them are taken.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def is_injection_file(points: PointSet) -> bool:
    """Return whether the points are a file for ``pycbc_inspiral``."""
    is_file = points.path is not None and form_of(split_choice(points.path)[0]) in ("hdf", "xml")
    return is_file and points.columns.keys() >= _OF_AN_INJECTION


@dataclass(frozen=True, eq=False)
class SignalSet:
    """Binaries with their angles, their times and their ``volume_weight``."""

    columns: Columns
    #: For an injection file, the object that makes each signal as ``pycbc_inspiral`` does.
    injections: Injections | None
    weighting: Weighting
    #: Any of ``total_generated`` and ``analysis_time_s``, as their source gives them.
    facts: Mapping[str, float]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that a result records about these signals."""
        injecting = self.injections.options if self.injections else {}
        return {"weighting": self.weighting.description, **injecting, **self.facts}


def signal_set(
    signal: Any,
    points: PointSet,
    network: Network,
    filtering: Filtering,
    seed: int,
    law: str | None,
    injection_options: Mapping[str, Any] | None,
) -> SignalSet:
    """Return the signals of a forecast. `law` names the distribution of their distances."""
    injections = None
    if signal is None and is_injection_file(points):
        options = {**network.ini.injection_options, **(injection_options or {})}
        injections = Injections(str(points.path), **options)
    if injection_options and not injections:
        raise InputError("injection_options are for an injection file, with no signal model")

    scale = injections.options["injection_scale_factor"] if injections else 1.0
    weights, weighting = volume_weights(points.columns, points.facts, law, scale)
    columns = points.columns if injections else _placed(points.columns, network, filtering, seed)
    _doubt_times(columns["tc"], setup_of(network).uptime, filtering)

    facts = {
        n: points.facts[n] for n in ("total_generated", "analysis_time_s") if n in points.facts
    }
    return SignalSet(columns | {"volume_weight": weights}, injections, weighting, facts)


def _run_of(uptime: Uptime, filtering: Filtering) -> segmentlist:
    """Return the GPS times at which signals may arrive. Empty if the network has no dates."""
    if uptime.segments:  # a signal may well come while the detectors are off
        ends = np.concatenate(list(uptime.segments.values()))
        return segmentlist([segment(ends.min(), ends.max())])
    with_psds = (segment(*span) for drift in filtering.drifts.values() for span in drift.spans)
    return segmentlist(with_psds).coalesce()


def isotropic_angles(uniforms: np.ndarray) -> Columns:
    """Return sky positions and orientations, given four rows of numbers between 0 and 1."""
    return {
        "ra": 2 * np.pi * uniforms[0],
        "dec": np.arcsin(2 * uniforms[1] - 1),
        "polarization": np.pi * uniforms[2],
        "inclination": np.arccos(2 * uniforms[3] - 1),
    }


def drawn_times(count: int, network: Network, filtering: Filtering, seed: int) -> np.ndarray:
    """Return GPS times for signals, which are spread over the network's run if it has dates."""
    rows, offsets = np.arange(count), _uniforms(count, seed)[5]
    if run := _run_of(setup_of(network).uptime, filtering):
        return _times_within(run, (offsets[0] + _GOLDEN_RATIO * rows) % 1)
    return _FIRST_TIME + _SECONDS_APART * rows + offsets


def _uniforms(count: int, seed: int) -> np.ndarray:
    """Return six numbers for each signal, which depend only on the seed and its row."""
    return np.random.default_rng([seed, 1]).random((count, 6)).T


def _placed(points: Columns, network: Network, filtering: Filtering, seed: int) -> Columns:
    """Return the points with random values for any angles and times that they lack."""
    count = len(points["mass1"])
    uniforms = _uniforms(count, seed)
    drawn = isotropic_angles(uniforms[:4])
    drawn["coa_phase"] = 2 * np.pi * uniforms[4]
    drawn["tc"] = drawn_times(count, network, filtering, seed)
    missing = {name: values for name, values in drawn.items() if name not in points}
    placed = points | missing
    if "tc" not in points:
        placed["tc"] = _from_arrivals(placed)
    return placed


def _times_within(run: segmentlist, shares: np.ndarray) -> np.ndarray:
    """Return the GPS times at which the fractions `shares` of a run have elapsed."""
    starts, ends = np.array(run, float).T
    elapsed_at_ends = np.cumsum(ends - starts)
    elapsed = shares * elapsed_at_ends[-1]
    within = np.searchsorted(elapsed_at_ends, elapsed)
    return ends[within] - (elapsed_at_ends[within] - elapsed)


def _from_arrivals(placed: Columns) -> np.ndarray:
    """Return geocentric times, taken from arrival times such as ``H1_time`` where given."""
    times = placed["tc"]
    for name, arrivals in placed.items():
        ifo, _, rest = name.upper().partition("_")
        if rest not in ("TIME", "END_TIME") or len(ifo) != 2 or not ifo[1].isdigit():
            continue
        if arrivals.dtype.kind not in "fiu":
            raise InputError(f"the column {name} must hold GPS times; correct or remove it")
        is_known = np.isfinite(arrivals)
        arrivals = np.where(is_known, arrivals, times)
        delays = antenna(ifo).time_delay_from_earth_center(placed["ra"], placed["dec"], arrivals)
        times = np.where(is_known, arrivals - delays, times)
    return times


def _doubt_times(times: np.ndarray, uptime: Uptime, filtering: Filtering) -> None:
    """Give a notice of signals at times with no PSD. Raise InputError if none is in live time."""
    segments = uptime.segments
    if len(segments) == len(filtering.ifos) and not any(
        covered(spans, times).any() for spans in segments.values()
    ):
        raise InputError("no signal's time is within any detector's segments; give this run's own")
    for ifo, drift in filtering.drifts.items():
        is_on = covered(segments[ifo], times) if ifo in segments else True
        outside = np.count_nonzero(is_on & ~covered(drift.spans, times))
        if len(drift.spans) and outside:
            note = f"{outside:,} signals are at times for which {ifo} has no PSD, and get its mean"
            notify(f"{note}; give its segments if it was off then")
