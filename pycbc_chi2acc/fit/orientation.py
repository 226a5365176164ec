"""The best orientation of one template, for any number of signals.

The template's Fourier series in its angles (`harmonics`) is scanned, and a descent then climbs each
peak that could be the highest.
"""

from functools import partial

import numpy as np

from ..binning.blocks import Blocks
from .coordinates import Coordinates
from .descent import Descent, Problem
from .harmonics import Harmonics
from .trials import Trials

# These were chosen by trial.
#: A series that misses more of the power than this cannot stand in for the model.
_MOST_SERIES_ERROR = 1e-3
#: The error allowed for in the scan's 1 − match²: a factor, and an additive margin.
_SCAN_FACTOR, _SCAN_ERROR = 1.1, 2e-3
#: The most peaks that are climbed.
_MOST_PEAKS = 4
#: The most steps and the tolerance of a descent on the series, and on the model itself.
_SERIES_DESCENT, _MODEL_DESCENT = (30, 1e-4), (20, 1e-3)
#: The step of a finite difference on the series, in radians.
_STEP = 1e-6


class Orientations:
    """The template of `trials` as a Fourier series in the angles of `space`.

    Inner products use the weights of `signal`.
    """

    def __init__(self, trials: Trials, space: Coordinates, signal: Blocks) -> None:
        self._trials = trials
        self.space = space
        self._series_is_accurate = False
        if space.names:
            self._series = self._shortest_series(signal)
            self._series_is_accurate = self._series.error < _MOST_SERIES_ERROR
            self._mixings = self._series.mixings(signal.weights)

    def _shortest_series(self, signal: Blocks) -> Harmonics:
        """Return a series of the model's own orders, or of twice as many if those fall short."""
        m = self._trials.template.model.traits.max_m
        own = range(-m, m + 1)
        doubled = range(-2 * m, 2 * m + 1)
        if len(self.space.names) == 1:
            axes = np.eye(1)
            short, long = [[own]], [[doubled]]
        else:
            # The second axis turns the orbit alone, which gives positive frequencies one sign of m.
            axes = np.array([[1, 0], [-1, 1]])
            short = [[own, range(1, m + 1)], [own, range(-m, 0)]]
            long = [[doubled, own]]
        waves = partial(self._trials.waves, self.space)
        series = Harmonics.of(waves, axes, short, signal.weights)
        if series.error < _MOST_SERIES_ERROR:
            return series
        return Harmonics.of(waves, axes, long, signal.weights)

    def peaks(self, signal: Blocks, count: int) -> np.ndarray:
        """Return the angles of the highest peaks of the match, roughly."""
        if not self.space.names:
            return np.zeros((1, 0))
        angles, _ = self._series.peaks(signal, self._mixings)
        return angles[:count]

    def best(self, signal: Blocks, effort: float) -> Descent:
        """Return the descent that ends at the highest peak of the match."""
        if not self.space.names:
            return self.near(signal, self.space.start)
        angles, costs = self._series.peaks(signal, self._mixings)
        # The series can move each of two costs by twice its own error in amplitude.
        margin = effort * _SCAN_ERROR + 4 * self._series.error**0.5
        may_win = costs <= _SCAN_FACTOR * abs(costs[0]) + margin
        starts = angles[may_win][: max(1, round(_MOST_PEAKS * effort))]
        return min((self.near(signal, start) for start in starts), key=lambda end: end.cost)

    def waves(self, angles: np.ndarray) -> np.ndarray:
        """Return the polarizations: from the series, unless the model does not follow one."""
        if self._series_is_accurate:
            return self._series.at(angles)
        return self._trials.waves(self.space, angles)

    def near(self, signal: Blocks, start: np.ndarray) -> Descent:
        """Return the descent from `start` to the nearby peak of the match."""
        if not self._series_is_accurate:
            return Descent(self._trials.problem(self.space, signal), start).run(*_MODEL_DESCENT)
        problem = Problem(
            lambda angles, near: signal.project(self.waves(angles), near),
            np.full(len(start), _STEP),
        )
        return Descent(problem, start).run(*_SERIES_DESCENT)
