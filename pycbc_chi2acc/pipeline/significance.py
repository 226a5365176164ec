"""From a statistic to a false-alarm rate, and back.

As in ``pycbc_add_statmap``, an event's rate is the sum, over the combinations of detectors that
are on at its time, of each one's rate of noise events above its statistic.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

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
#: The code of the note that says so.
FEW_GLITCHES_CODE = "few-glitches"
#: Gaussian noise is rare if it is that of under this share of a glitch's coincidences.
_RARE_NOISE = 0.01
#: No run has so many times the strain of another.
_MOST_STRAIN = 1_000_000
_OF_GLITCHES = "one_glitch_rate", "two_glitches_rate", "effective_glitches"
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


class GlitchReach(NamedTuple):
    """The highest statistic that some glitches reach, and their rate a year there.

    Beyond it, rates are only lower bounds, since a longer run would have louder glitches.
    """

    stat: float
    rate: float
    #: How many glitches make that event.
    num_glitches: int

    def more_strain(self, rate: float) -> float:
        """Return how many times as much strain would give a `rate` from `FEW_GLITCHES` events.

        The rate of one glitch falls as 1/T with the strain's live time T, and a pair's as 1/T².
        """
        return (FEW_GLITCHES * self.rate / rate) ** (1 / self.num_glitches)


@dataclass(frozen=True, eq=False)
class RateCurve:
    """One combination's false-alarm rates a year, at rising statistics."""

    ifos: tuple[str, ...]
    stats: np.ndarray
    rates: np.ndarray
    #: If it has glitches, three rows: the part of each rate that one glitch causes, the part that
    #: two do, and the effective number of those glitches.
    of_glitches: np.ndarray | None = None

    def rate(self, stats: np.ndarray) -> np.ndarray:
        """Return the rate at each statistic. Beyond the last one, that is only an upper limit."""
        return np.exp(np.interp(stats, self.stats, np.log(self.rates)))

    @property
    def reach(self) -> GlitchReach | None:
        """That of its loudest pair of glitches, or of its loudest glitch in usual noise."""
        if self.of_glitches is None:
            return None
        of_one, of_two, counts = self.of_glitches
        alone = int(np.sum(of_one > _RARE_NOISE * of_one[0] / counts[0]))
        paired = int(np.sum(of_two > 0))
        last = max(alone, paired, 1) - 1
        return GlitchReach(self.stats[last], of_one[last] + of_two[last], 2 if paired else 1)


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
        """Return the lowest statistic whose inverse false-alarm rate is `ifar` years or more.

        With glitches, it may be only a lower bound: see `is_bound`.
        """
        allowed = 1 / positive("ifar_threshold", ifar)
        low, high = self.extent
        at_low, at_high = self.rate(np.array([low, high]))
        if not self.reaches(ifar):
            if self._glitch_reaches:  # the loudest glitch is commoner than that
                loudest = max(each.stats[-1] for each in self.backgrounds.values())
                return float(np.nextafter(loudest, np.inf))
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
        """Return the arrays of each combination's `RateCurve` as rows, for a result to keep."""
        grid = np.linspace(*self.extent, _STORED_POINTS)
        curves = {}
        for each in self.backgrounds.values():
            if isinstance(each, RateCurve) and each.of_glitches is not None:
                rows = [each.stats, each.rates, *each.of_glitches]
            else:
                rates = np.maximum(each.rate(grid), np.finfo(float).tiny)
                kept = thinned(rates)
                rows = [grid[kept], rates[kept]]
            curves[" ".join(each.ifos)] = np.array(rows)
        return curves

    @classmethod
    def of_arrays(cls, curves: Mapping[str, np.ndarray]) -> FalseAlarms:
        """Return the rates that `as_arrays` gave."""
        found = {}
        for label, (stats, rates, *others) in curves.items():
            ifos, of_glitches = tuple(label.split()), np.array(others) if others else None
            found[combination_name(ifos)] = RateCurve(ifos, stats, rates, of_glitches)
        return cls(found)

    @property
    def _glitch_reaches(self) -> list[GlitchReach]:
        curves = (each for each in self.backgrounds.values() if isinstance(each, RateCurve))
        return [each.reach for each in curves if each.reach]

    def is_bound(self, stats: ArrayLike) -> np.ndarray:
        """Return which statistics lie beyond the loudest glitch of any combination."""
        return np.greater(stats, min((each.stat for each in self._glitch_reaches), default=np.inf))

    def doubts(self, threshold: float, ifar: float | None = None) -> list[Note]:
        """Return the reasons why glitches leave a `threshold` uncertain, as that of an `ifar`."""
        total, found = self.rate(np.array([threshold]))[0], []
        if beyond := [each for each in self._glitch_reaches if threshold > each.stat]:
            needed = max(each.more_strain(1 / ifar if ifar else total) for each in beyond)
            text = (
                f"a statistic of {threshold:.4g} is beyond the loudest glitch, so the threshold is "
                f"a lower bound and its volume an upper limit; {_roughly(needed)} times as much "
                "strain, or as many glitches, would settle it"
            )
            return [Note("beyond-glitches", text)]
        for name, each in self.backgrounds.items():
            if not isinstance(each, RateCurve) or each.of_glitches is None:
                continue
            of_one, of_two, count = (np.interp(threshold, each.stats, x) for x in each.of_glitches)
            if of_one + of_two > total / 2 and count < FEW_GLITCHES:
                text = (
                    f"the loudest few glitches decide the rate of {name} at a statistic of "
                    f"{threshold:.4g}: their effective sample size is only {max(count, 1):.0f}; "
                    "give more glitches"
                )
                found.append(Note(FEW_GLITCHES_CODE, text))
        return found


def _roughly(factor: float) -> str:
    """Return a factor to one digit. Less than twice as much strain seldom has a louder glitch."""
    if factor > _MOST_STRAIN:
        return f"over {_MOST_STRAIN:,}"
    return f"about {float(f'{max(factor, 2):.0e}'):,.0f}"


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
        raise InputError(
            "that result is not a background; give a result of background, or a statmap file"
        )
    if table.meta["needs_reduction"]:
        raise InputError("that is only a shard of a background; merge all its shards first")
    return of_rates(table)


def of_rates(table: Table) -> FalseAlarms:
    """Return the false-alarm rates in the columns of a simulated background."""
    curves = {}
    for label in dict.fromkeys(table["ifos"]):
        own, ifos = table[table["ifos"] == label], tuple(label.split())
        parts = np.array([own[name] for name in _OF_GLITCHES])
        curves[combination_name(ifos)] = RateCurve(
            ifos, np.array(own["stat"]), np.array(own["rate"]), parts if parts.any() else None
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
        elif alarms.is_bound(stats).any():
            notify(
                "the rates beyond the loudest glitch are lower bounds: a longer run has louder ones"
            )
    return alarms.rate(stats.ravel()).reshape(stats.shape)
