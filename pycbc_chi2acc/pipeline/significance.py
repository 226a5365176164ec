"""From a statistic to a false-alarm rate, and back.

As in ``pycbc_add_statmap``, an event's false-alarm rate is a sum over the combinations of detectors
that are live at its time. Each adds its rate of noise events above the event's statistic.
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
#: The code of the note about such a rate.
FEW_GLITCHES_CODE = "few-glitches"
#: A glitch reaches a statistic only if more than this fraction of its coincidences with Gaussian
#: noise do so.
_RARE_NOISE = 0.01
#: Advice to use more strain quotes at most this factor, since no run is so much longer than
#: another.
_MOST_STRAIN = 1_000_000
_OF_GLITCHES = "one_glitch_rate", "two_glitches_rate", "effective_glitches"
#: A threshold is found on a grid of this many points, which is refined this many times.
_GRID_POINTS, _REFINEMENTS = 1000, 4
#: The number of points at which a curve is evaluated, before it is thinned for storage.
_STORED_POINTS = 100_000
#: A stored curve has a point for each change of 5% in the rate. Below a rate that nobody quotes, it
#: has fewer.
_LOG_STEP, _DEEP_LOG_STEP, _DEEP_RATE = 0.05, 0.5, 1e-6
#: At this far above the loudest event's statistic, a fitted rate has fallen by about e^100.
_BEYOND_LOUDEST = 100.0


def thinned(rates: np.ndarray) -> np.ndarray:
    """Return the indices that suffice to interpolate the logarithm of a falling rate curve."""
    logs = np.log(rates)
    deep = np.minimum(logs - np.log(_DEEP_RATE), 0)
    levels = np.floor((logs - deep) / _LOG_STEP + deep / _DEEP_LOG_STEP)
    before_a_fall = np.flatnonzero(np.diff(levels))
    before_a_jump = before_a_fall[np.diff(levels)[before_a_fall] < -1]
    return np.unique([0, *before_a_jump, *(before_a_fall + 1), len(rates) - 1])


class GlitchReach(NamedTuple):
    """The highest statistic that the glitches reach, and their rate per year at that statistic.

    Beyond it, rates are only lower bounds, since a longer run would have louder glitches.
    """

    stat: float
    rate: float
    #: The number of glitches in that loudest event: 1 or 2.
    num_glitches: int

    def more_strain(self, rate: float) -> float:
        """Return the factor in live time needed for `FEW_GLITCHES` events to give `rate`.

        With a live time T, one glitch stands for a rate that falls as 1/T, and a pair for 1/T².
        """
        return (FEW_GLITCHES * self.rate / rate) ** (1 / self.num_glitches)


@dataclass(frozen=True, eq=False)
class RateCurve:
    """The false-alarm rate per year of one combination of detectors, at increasing statistics."""

    ifos: tuple[str, ...]
    stats: np.ndarray
    rates: np.ndarray
    #: None without glitches. Otherwise three rows: the rate of events with one glitch, the rate of
    #: events with two, and the effective sample size of the glitches.
    of_glitches: np.ndarray | None = None

    def rate(self, stats: np.ndarray) -> np.ndarray:
        """Return the rate at each statistic. Beyond the last one, that is only an upper limit."""
        return np.exp(np.interp(stats, self.stats, np.log(self.rates)))

    @property
    def reach(self) -> GlitchReach | None:
        """The reach of the loudest pair of glitches, or of the loudest glitch in typical noise."""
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
        #: The simulated background from which the rates come, or None.
        self.table = table

    def identity(self) -> object:
        """Return the noise events or the curves from which the rates are computed."""
        return self.backgrounds

    def live(self, ifos: Collection[str]) -> FalseAlarms:
        """Return the backgrounds that apply while only the detectors `ifos` are live."""
        kept = {
            name: each for name, each in self.backgrounds.items() if set(each.ifos) <= set(ifos)
        }
        return FalseAlarms(kept, self.table)

    def rate(self, stats: np.ndarray) -> np.ndarray:
        """Return the false-alarm rate per year at each statistic."""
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
            if self._glitch_reaches:  # even the loudest glitch occurs more often than allowed
                loudest = max(each.stats[-1] for each in self.backgrounds.values())
                return float(np.nextafter(loudest, np.inf))
            raise InputError(
                f"the background reaches {1 / at_high:.3g} years; give a lower ifar_threshold"
            )
        if at_low <= allowed:  # the total rate of noise is low enough, so any event counts
            return -np.inf
        for _ in range(_REFINEMENTS):
            grid = np.linspace(low, high, _GRID_POINTS)
            first = max(1, int(np.argmax(self.rate(grid) <= allowed)))
            low, high = grid[first - 1], grid[first]
        return float(high)

    def as_arrays(self) -> dict[str, np.ndarray]:
        """Return each combination's `RateCurve` as one array, for a result to store."""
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
        """Rebuild the false-alarm rates from the output of `as_arrays`."""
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
        """Return which statistics exceed the loudest glitch of at least one combination."""
        return np.greater(stats, min((each.stat for each in self._glitch_reaches), default=np.inf))

    def doubts(self, threshold: float, ifar: float | None = None) -> list[Note]:
        """Return notes on why the sample of glitches leaves a `threshold` uncertain.

        `ifar` is the inverse false-alarm rate in years for which the threshold was set, if any.
        """
        total, found = self.rate(np.array([threshold]))[0], []
        if beyond := [each for each in self._glitch_reaches if threshold > each.stat]:
            needed = max(each.more_strain(1 / ifar if ifar else total) for each in beyond)
            highest_stat = min(each.stat for each in beyond)
            [lowest_rate] = self.rate(np.array([highest_stat]))
            rounded = float(f"{lowest_rate:.2g}")
            text = (
                f"a statistic of {threshold:.4g} is beyond the loudest glitch, so the threshold is "
                "a lower bound and its volume an upper limit; the glitches reach down to "
                f"{rounded:,g} false alarms a year, and you need {_roughly(needed)} "
                "times as much strain (for a table, a num_glitches that many times higher)"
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
    """Format a factor to one digit, and as at least 2, since less seldom adds a louder glitch."""
    if factor > _MOST_STRAIN:
        return f"over {_MOST_STRAIN:,}"
    return f"about {float(f'{max(factor, 2):.0e}'):,.0f}"


def read_background(background: BackgroundLike, network: Network | None = None) -> FalseAlarms:
    """Return the false-alarm rates of any kind of background.

    `network` gives the options that say whether a statmap's rates are counted or fitted.
    """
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
    """Return the false-alarm rate per year at each ranking statistic, with all detectors live.

    It is the sum of the rates of every combination of detectors in the background.

    Parameters
    ----------
    background : path, list of paths or Table
        A statmap file, the combined file of ``pycbc_add_statmap``, a list with a file for each
        combination of detectors, or a result of `background`.
    stat : float or array
        Values of the ranking statistic.
    network : Network, optional
        Its ``far_calculation_method`` and related options say which of a statmap's rates are
        fitted. By default the rates are computed as the file's own were.

    Returns
    -------
    numpy.ndarray
        The rates per year, in the shape of `stat`.

    Raises
    ------
    InputError
        If the file has no background, as is the case for an injection run.

    Warns
    -----
    Notice
        If a statistic is beyond the range of a simulated background, so that its rate is only a
        limit.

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
