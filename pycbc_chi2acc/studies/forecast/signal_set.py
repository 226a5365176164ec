"""The signals of a forecast: where and when each is, and the volume that each stands for."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError, Notice
from ...batch.points import PointSet
from ...io.files import form_of
from ...io.table_files import split_choice
from ...io.tables import Columns
from ...parameters.binary import antenna
from ...pipeline.network import Network, injection_options_of
from ...pipeline.pipeline import Pipeline
from ...pipeline.uptime import covered
from ...waveforms.injection import Injections
from .weights import volume_weights

_OF_AN_INJECTION = {"approximant", "tc", "ra", "dec", "polarization", "distance", "f_lower"}
#: Drawn times are this far apart, so that the signals' triggers stay apart.
_FIRST_TIME, _SECONDS_APART = 1e9, 100.0


def is_injection_file(points: PointSet) -> bool:
    """Return whether the points are a file for ``pycbc_inspiral``."""
    is_file = points.path is not None and form_of(split_choice(points.path)[0]) in ("hdf", "xml")
    return is_file and points.columns.keys() >= _OF_AN_INJECTION


@dataclass(frozen=True, eq=False)
class SignalSet:
    """Binaries with their angles, their times and their ``volume_weight``."""

    columns: Columns
    #: What makes each signal as ``pycbc_inspiral`` does, if they are an injection file.
    injections: Injections | None
    #: What a result records of them.
    settings: dict[str, Any]


def signal_set(
    signal: Any,
    points: PointSet,
    pipeline: Pipeline,
    seed: int,
    law: str | None,
    injection_options: Mapping[str, Any] | None,
    network: Network,
) -> SignalSet:
    """Return the points as a forecast uses them. `law` is how their distances were drawn."""
    injections = None
    if signal is None and is_injection_file(points):
        injections = Injections(
            str(points.path), **injection_options_of(network) | dict(injection_options or {})
        )
    if injection_options and not injections:
        raise InputError("injection_options are for an injection file, with no signal model")

    scale = injections.options["injection_scale_factor"] if injections else 1.0
    weights, weighting = volume_weights(points.columns, points.facts, law, scale)
    columns = points.columns if injections else _placed(points.columns, pipeline, seed)
    _doubt_times(columns["tc"], pipeline)

    settings = {"weighting": weighting} | (injections.options if injections else {})
    for name in "total_generated", "analysis_time_s":
        if name in points.facts:
            settings[name] = points.facts[name]
    return SignalSet(columns | {"volume_weight": weights}, injections, settings)


def _placed(points: Columns, pipeline: Pipeline, seed: int) -> Columns:
    """Return the points with the angles and times that they lack, drawn from the seed and row."""
    count = len(points["mass1"])
    unit = np.random.default_rng([seed, 1]).random((count, 6)).T
    drawn = {
        "ra": 2 * np.pi * unit[0],
        "dec": np.arcsin(2 * unit[1] - 1),
        "polarization": np.pi * unit[2],
        "inclination": np.arccos(2 * unit[3] - 1),
        "coa_phase": 2 * np.pi * unit[4],
        "tc": _drawn_times(unit[5], pipeline),
    }
    placed = points | (drawn | points)
    if "tc" not in points:
        placed["tc"] = _from_arrivals(placed)
    return placed


def _drawn_times(fractions: np.ndarray, pipeline: Pipeline) -> np.ndarray:
    """Return times that are spread over the run, if the network has one."""
    count = len(fractions)
    spans = np.concatenate([np.zeros((0, 2)), *(each.spans for each in pipeline.drifts.values())])
    if pipeline.uptime.segments:  # a signal may well come while the detectors are off
        segments = np.concatenate(list(pipeline.uptime.segments.values()))
        spans = np.array([[segments.min(), segments.max()]])
    if not len(spans):
        return _FIRST_TIME + _SECONDS_APART * np.arange(count) + fractions

    edges = np.unique(spans)
    lengths = np.diff(edges) * covered(spans, edges[:-1])
    elapsed = np.append(0, np.cumsum(lengths))
    # The rows may be sorted by mass, which must not go with the time.
    order = np.random.default_rng(count).permutation(count)
    return np.interp((order + fractions) / count * elapsed[-1], elapsed, edges)


def _from_arrivals(placed: Columns) -> np.ndarray:
    """Return the time at the Earth's centre, where a column such as ``H1_time`` gives another."""
    times = placed["tc"]
    for name, arrivals in placed.items():
        ifo, _, rest = name.upper().partition("_")
        if rest not in ("TIME", "END_TIME") or len(ifo) != 2 or not ifo[1].isdigit():
            continue
        if arrivals.dtype.kind not in "fiu":
            raise InputError(f"the column {name} must hold GPS times; mend or remove it")
        is_known = np.isfinite(arrivals)
        arrivals = np.where(is_known, arrivals, times)
        delays = antenna(ifo).time_delay_from_earth_center(placed["ra"], placed["dec"], arrivals)
        times = np.where(is_known, arrivals - delays, times)
    return times


def _doubt_times(times: np.ndarray, pipeline: Pipeline) -> None:
    """Name the signals whose times have no PSD of their own, and refuse those of another run."""
    segments = pipeline.uptime.segments
    if len(segments) == len(pipeline.ifos) and not any(
        covered(spans, times).any() for spans in segments.values()
    ):
        raise InputError("no signal's time is within any detector's segments; give this run's own")
    for ifo, drift in pipeline.drifts.items():
        is_on = covered(segments[ifo], times) if ifo in segments else True
        outside = np.count_nonzero(is_on & ~covered(drift.spans, times))
        if len(drift.spans) and outside:
            note = f"{outside:,} signals are at times for which {ifo} has no PSD, and get its mean"
            warnings.warn(f"{note}; give its segments if it was off then", Notice, stacklevel=3)
