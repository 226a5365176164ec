"""The binaries of a study, read or drawn once, with what is known of how they were drawn."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..io.facts import file_facts
from ..io.files import is_path
from ..io.priors import draw_points
from ..io.tables import Columns, read_points
from ..parameters.binary import Binary
from ..waveforms.rules import ModelRule
from ..waveforms.simulation import Simulation

#: The distribution of distances that results from drawing each of these from a uniform range.
_LAWS_OF_RANGES = {"distance": "uniform", "chirp_distance": "chirp-uniform", "redshift": "redshift"}


@dataclass(frozen=True, eq=False)
class PointSet:
    """Binaries as columns, and what is known of the population that they were drawn from."""

    columns: Columns
    #: The file that holds exactly these rows, if there is one.
    path: str | None = None
    #: Any of ``total_generated``, ``analysis_time_s``, ``distance_distribution`` and a
    #: ``population``'s name.
    facts: Mapping[str, Any] = field(default_factory=dict)


def point_set(
    points: Any,
    num_points: int | None,
    seed: int,
    params: Mapping[str, Any] | None = None,
    *,
    signal: Any = None,
    template: Any = None,
) -> PointSet:
    """Return the points that are given or drawn, with `params` in every row.

    If the points give only a total mass, a `signal` or `template` that is a numerical simulation
    supplies the other parameters.
    """
    if isinstance(points, PointSet):
        return points
    params = dict(params or {})
    columns = _completed(points, num_points, seed, params, signal, template)
    if num_points is not None:
        ranges = points if isinstance(points, Mapping) else {}
        laws = [
            law for name, law in _LAWS_OF_RANGES.items() if np.shape(ranges.get(name, 0)) == (2,)
        ]
        return PointSet(columns, facts={"distance_distribution": laws[0]} if laws else {})
    if is_path(points) and not params:
        return PointSet(columns, os.fspath(points), file_facts(points))
    return PointSet(columns, facts={} if "distance" in params else file_facts(points))


def points_of(points: Any, num_points: int | None, seed: int, **waveforms: Any) -> Columns:
    """Return the columns of `point_set`."""
    return point_set(points, num_points, seed, **waveforms).columns


def _completed(
    points: Any, num_points: int | None, seed: int, params: Binary, signal: Any, template: Any
) -> Columns:
    signals = [] if signal is None else ModelRule(signal).models
    templates = [] if template is None else ModelRule(template).models
    own_names = {name for model in (*signals, *templates) for name in model.own_names}
    try:
        return _read_or_drawn(points, num_points, seed, params, own_names)
    except InputError:
        for model in (*signals[:1], *templates[:1]):
            if isinstance(model, Simulation):
                ratio = {"q": model.share / (1 - model.share)}
                columns = _read_or_drawn(points, num_points, seed, ratio | params, own_names)
                return columns if model in signals else read_points(model.as_binary(columns))
        raise


def _read_or_drawn(
    points: Any, num_points: int | None, seed: int, params: Binary, own_names: set[str]
) -> Columns:
    is_prior = is_path(points) and os.fspath(points).lower().endswith((".ini", ".cfg"))
    if num_points is None:
        if is_prior:
            raise InputError(f"{points} is a prior; say how many points to draw, with num_points")
        if isinstance(points, Mapping) and _are_ranges(list(points.values())):
            raise InputError(
                "the points look like (low, high) ranges; give num_points to draw from them, or "
                "lists for two binaries"
            )
        return read_points(points, params, own_names=own_names)

    if is_path(points) and not is_prior:
        raise InputError("num_points draws from ranges or a prior .ini; leave it out for a table")
    if isinstance(points, Mapping):
        return draw_points({**points, **params}, num_points, seed, own_names)
    drawn = draw_points(points, num_points, seed, own_names)
    return read_points(drawn, params, own_names=own_names)


def _are_ranges(values: list[Any]) -> bool:
    pairs = [value for value in values if isinstance(value, list | tuple)]
    return bool(pairs) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs)
