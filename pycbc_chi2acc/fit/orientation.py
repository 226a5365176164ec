"""The best orientation of one template, for as many signals as are brought to it."""

from functools import partial

import numpy as np

from ..binning.blocks import Blocks
from .coordinates import Coordinates
from .descent import Descent, Problem
from .harmonics import Harmonics
from .trials import Trials

#: A series that misses more of the power than this cannot show where the peaks are.
_MOST_ERROR = 1e-3
#: What the scan may be off by, in 1 − match².
_SCAN_ERROR = 2e-3


class Orientations:
    """The template of `trials` as a series in the angles of `space`, weighed as `signal` is."""

    def __init__(self, trials: Trials, space: Coordinates, signal: Blocks) -> None:
        self._trials, self.space, self._is_good = trials, space, False
        if not space.names:
            return
        m, waves = trials.template.model.traits.max_m, partial(trials.waves, space)
        both, wide = range(-m, m + 1), range(-2 * m, 2 * m + 1)
        if len(space.names) == 1:
            axes, attempts = np.eye(1), [[[both]], [[wide]]]
        else:
            # The second axis turns the orbit alone, which gives positive frequencies one sign of m.
            axes = np.array([[1, 0], [-1, 1]])
            attempts = [[[both, range(1, m + 1)], [both, range(-m, 0)]], [[wide, both]]]
        for choices in attempts:
            self._series = Harmonics.of(waves, axes, choices, signal.weights)
            self._is_good = self._series.error < _MOST_ERROR
            if self._is_good:
                break
        self._mixings = self._series.mixings(signal.weights)

    def peaks(self, signal: Blocks, count: int) -> np.ndarray:
        """Return the angles of the highest peaks of the match, roughly."""
        if not self.space.names:
            return np.zeros((1, 0))
        return self._series.peaks(signal, self._mixings)[0][:count]

    def best(self, signal: Blocks, effort: float) -> Descent:
        """Return the highest peak."""
        if not self.space.names:
            return self.near(signal, self.space.start)
        angles, costs = self._series.peaks(signal, self._mixings)
        may_win = costs <= 1.1 * abs(costs[0]) + effort * _SCAN_ERROR + 4 * self._series.error**0.5
        starts = angles[may_win][: max(1, round(4 * effort))]
        return min((self.near(signal, start) for start in starts), key=lambda end: end.cost)

    def waves(self, angles: np.ndarray) -> np.ndarray:
        """Return the polarizations: from the series, unless the model does not follow one."""
        return self._series.at(angles) if self._is_good else self._trials.waves(self.space, angles)

    def near(self, signal: Blocks, start: np.ndarray) -> Descent:
        """Return the peak near `start`."""
        if not self._is_good:
            return Descent(self._trials.problem(self.space, signal), start).run(20, 1e-3)
        problem = Problem(
            lambda angles, near: signal.project(self.waves(angles), near), np.full(len(start), 1e-6)
        )
        return Descent(problem, start).run(30, 1e-4)
