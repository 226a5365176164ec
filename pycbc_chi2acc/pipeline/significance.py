"""From a statistic to a false-alarm rate, and back.

As in ``pycbc_add_statmap``, an event's rate is the sum, over the combinations of detectors that
are on at its time, of each one's rate of noise events above its statistic.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ..base.errors import InputError, positive
from ..base.notices import Note, notify
from ..io.files import FilePath, is_path
from ..io.results import is_result, read_results
from .job import combination_name
from .network import Network, setup_of
from .statmap import SlideBackground, as_added, read_statmap

#: A statmap file, a combined one, a list with one for each combination, or a simulated background.
BackgroundLike: TypeAlias = FilePath | Sequence[FilePath] | Table

#: A rate that rests on fewer glitches than this has an error of over 30%.
FEW_GLITCHES = 10
#: A threshold is found on this many points, and then between two of them, this many times.
_GRID_POINTS, _REFINEMENTS = 1000, 4
#: The points from which a stored curve is thinned.
_STORED_POINTS = 100_000
#: A stored curve has a point for each 5% of the rate, and fewer below a rate that nobody quotes.
_LOG_STEP, _DEEP_LOG_STEP, _DEEP_RATE = 0.05, 0.5, 1e-6
#: So far beyond its loudest event, a fitted rate has fallen by e^100 or so.
_BEYOND_LOUDEST = 100.0


def thinned(rates: np.ndarray) -> np.ndarray:
    """Return the points of a falling curve between which its logarithm can be interpolated."""
    logs = np.log(rates)
    deep = np.minimum(logs - np.log(_DEEP_RATE), 0)
    levels = np.floor((logs - deep) / _LOG_STEP + deep / _DEEP_LOG_STEP)
    before_a_fall = np.flatnonzero(np.diff(levels))
    before_a_jump = before_a_fall[np.diff(levels)[before_a_fall] < -1]
    return np.unique([0, *before_a_jump, *(before_a_fall + 1), len(rates) - 1])


@dataclass(frozen=True, eq=False)
class RateCurve:
    """One combination's false-alarm rates a year, at rising statistics."""

    ifos: tuple[str, ...]
    stats: np.ndarray
    rates: np.ndarray
    #: The part of each rate that glitches cause, and the effective number of those glitches.
    glitch_rates: np.ndarray | None = None
    glitch_counts: np.ndarray | None = None

    def rate(self, stats: np.ndarray) -> np.ndarray:
        """Return the rate at each statistic. Beyond the last one, that is only an upper limit."""
        return np.exp(np.interp(stats, self.stats, np.log(self.rates)))


class FalseAlarms:
    """The background of each combination of detectors, by the combination's name."""

    def __init__(
        self, backgrounds: Mapping[str, SlideBackground | RateCurve], table: Table | None = None
    ) -> None:
        self.backgrounds = backgrounds
        #: The simulated background that they come from, if they do.
        self.table = table

    def identity(self) -> object:
        """Return the noise events, or the curves, from which its rates follow."""
        return self.backgrounds

    def live(self, ifos: Collection[str]) -> FalseAlarms:
        """Return those that count while only `ifos` are on."""
        kept = {
            name: each for name, each in self.backgrounds.items() if set(each.ifos) <= set(ifos)
        }
        return FalseAlarms(kept, self.table)

    def rate(self, stats: np.ndarray) -> np.ndarray:
        """Return the false-alarm rate a year at each statistic."""
        return np.sum([each.rate(stats) for each in self.backgrounds.values()], axis=0)

    @property
    def extent(self) -> tuple[float, float]:
        """The lowest statistic of a noise event, and one above which the rate falls no further."""
        stats = np.concatenate([each.stats for each in self.backgrounds.values()])
        stats = stats[np.isfinite(stats)]
        if not len(stats):
            raise InputError(f"the background of {', '.join(self.backgrounds)} has no events")
        return float(stats.min()), float(stats.max()) + _BEYOND_LOUDEST

    def reaches(self, ifar: float) -> bool:
        """Return whether any statistic has an inverse false-alarm rate of `ifar` years."""
        return bool(self.rate(np.array(self.extent))[1] <= 1 / ifar)

    def threshold(self, ifar: float) -> float:
        """Return the lowest statistic whose inverse false-alarm rate is `ifar` years or more."""
        allowed = 1 / positive("ifar_threshold", ifar)
        low, high = self.extent
        at_low, at_high = self.rate(np.array([low, high]))
        if not self.reaches(ifar):
            raise InputError(
                f"the background reaches {1 / at_high:.3g} years; give a lower ifar_threshold"
            )
        if at_low <= allowed:  # all its noise together is rarer, so any event counts
            return -np.inf
        for _ in range(_REFINEMENTS):
            grid = np.linspace(low, high, _GRID_POINTS)
            first = max(1, int(np.argmax(self.rate(grid) <= allowed)))
            low, high = grid[first - 1], grid[first]
        return float(high)

    def as_arrays(self) -> dict[str, np.ndarray]:
        """Return each combination's statistics and rates as two rows, for a result to keep."""
        grid = np.linspace(*self.extent, _STORED_POINTS)
        curves = {}
        for each in self.backgrounds.values():
            rates = np.maximum(each.rate(grid), np.finfo(float).tiny)
            kept = thinned(rates)
            curves[" ".join(each.ifos)] = np.array([grid[kept], rates[kept]])
        return curves

    @classmethod
    def of_arrays(cls, curves: Mapping[str, np.ndarray]) -> FalseAlarms:
        """Return the rates that `as_arrays` gave."""
        each = (RateCurve(tuple(ifos.split()), *curve) for ifos, curve in curves.items())
        return cls({combination_name(curve.ifos): curve for curve in each})

    def doubts(self, threshold: float) -> list[Note]:
        """Return the reasons why glitches leave the rate at `threshold` uncertain."""
        total, found = self.rate(np.array([threshold]))[0], []
        for name, each in self.backgrounds.items():
            if not isinstance(each, RateCurve) or each.glitch_rates is None:
                continue
            assert each.glitch_counts is not None
            of_glitches = np.interp(threshold, each.stats, each.glitch_rates)
            count = np.interp(threshold, each.stats, each.glitch_counts)
            if of_glitches > total / 2 and count < FEW_GLITCHES:
                found.append(
                    Note(
                        "few-glitches",
                        f"the loudest few glitches decide the rate of {name} at a statistic of "
                        f"{threshold:.4g}: it rests on about {max(count, 1):.0f}; give more of "
                        "them",
                    )
                )
            elif len(each.ifos) == 1 and each.glitch_rates.any() and of_glitches < total / 2:
                found.append(
                    Note(
                        "no-loud-glitch",
                        f"no glitch of {name} was as loud as a statistic of {threshold:.4g}, but "
                        "a longer run may have one that is: that rate of single triggers is a "
                        "lower limit",
                    )
                )
        return found


def read_background(background: BackgroundLike, network: Network | None = None) -> FalseAlarms:
    """Return the false-alarm rates of any kind of background. A `network` says how to fit them."""
    is_list = isinstance(background, list | tuple)
    sources: Any = list(background) if isinstance(background, list | tuple) else [background]
    if len(sources) == 1 and is_path(sources[0]) and _is_simulated(sources[0]):
        sources = [read_results(sources[0])]
    if len(sources) == 1 and isinstance(sources[0], Table):
        return _of_table(sources[0])
    if not sources or not all(map(is_path, sources)):
        what = "list" if is_list else type(background).__name__
        raise InputError(
            f"the background is a {what} of another kind; give a statmap file, a list of them, "
            "or one result of background"
        )

    found: dict[str, SlideBackground] = {}
    for path in sources:
        own = read_statmap(path)
        if repeated := own.keys() & found.keys():
            raise InputError(f"{path} has the background of {min(repeated)} again; give each once")
        found |= own
    options = {} if network is None else asdict(setup_of(network).significance)
    return FalseAlarms(as_added(found, options))


def _is_simulated(path: FilePath) -> bool:
    return is_result(Path(path).expanduser())


def _of_table(table: Table) -> FalseAlarms:
    if table.meta.get("kind") != "background":
        raise InputError("that result is no background; give one of background, or a statmap")
    if table.meta["needs_reduction"]:
        raise InputError("that is only a shard of a background; merge all its shards first")
    return of_rates(table)


def of_rates(table: Table) -> FalseAlarms:
    """Return the false-alarm rates in the columns of a simulated background."""
    curves = {}
    for label in dict.fromkeys(table["ifos"]):
        own, ifos = table[table["ifos"] == label], tuple(label.split())
        curves[combination_name(ifos)] = RateCurve(
            ifos,
            np.array(own["stat"]),
            np.array(own["rate"]),
            np.array(own["one_glitch_rate"] + own["two_glitches_rate"]),
            np.array(own["effective_glitches"]),
        )
    return FalseAlarms(curves, table)


def false_alarm_rate(
    background: BackgroundLike, stat: ArrayLike, *, network: Network | None = None
) -> np.ndarray:
    """Return the false-alarm rate a year at each statistic, while all detectors are on.

    It is the sum of the rates of every combination of detectors in the background.

    Parameters
    ----------
    background : path, list of paths or Table
        A statmap file, the combined one of ``pycbc_add_statmap``, a list with one for each
        combination, or a result of `background`.
    stat : float or array
        Values of the ranking statistic.
    network : Network, optional
        Its ``far_calculation_method`` and kin say which rates of a statmap are fitted. By default
        they are found as the file's own were.

    Returns
    -------
    numpy.ndarray
        In the shape of `stat`.

    Raises
    ------
    InputError
        If the file has no background, as that of an injection run has not.

    Warns
    -----
    Notice
        Where a simulated background does not reach a statistic, so that its rate is a limit.

    Examples
    --------
    >>> rates = false_alarm_rate("statmap.hdf", [6, 7])  # of the search in "search.ini"
    >>> bool(rates[0] > 10 * rates[1])
    True
    """
    try:
        stats = np.asarray(stat, float)
    except (TypeError, ValueError):
        stats = np.array(np.nan)
    if np.isnan(stats).any():
        raise InputError(f"stat is {stat!r}; give numbers")
    alarms = read_background(background, network)
    if alarms.table is not None and stats.size:
        reached = max(each.stats[-1] for each in alarms.backgrounds.values())
        if stats.max() > reached:
            note = f"the background was drawn up to a statistic of {reached:.4g}; the rates above "
            notify(f"{note}that are upper limits")
    return alarms.rate(stats.ravel()).reshape(stats.shape)
