"""Minimising a costly, rugged function on the unit cube, in a few hundred evaluations.

A model's error is most often worst at an end of some of the ranges. It is also discontinuous,
wherever the best template jumps to another local minimum. So the optimizer uses no gradients. It
evaluates points of the cube, called places, in three stages:

1. The corners, and a Halton sample in which many points lie on the faces.
2. Steps from the best few separate points. Each is the most promising of many random ones, by a
   radial-basis interpolation of all the values so far (Regis & Shoemaker 2007, INFORMS Journal on
   Computing 19, 497).
3. SciPy's differential evolution (Storn & Price 1997), from the best points of all.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.optimize import differential_evolution
from scipy.spatial.distance import cdist
from scipy.stats import qmc

#: A function that takes places as rows, and returns their values, with NaN where one fails.
Objective = Callable[[np.ndarray], np.ndarray]

# These were chosen by trial, on other models and ranges than those of benchmarks/worst_case.py.
#: Fractions of the budget: the most for the corners, that for the Halton sample, and that for the
#: last stage.
_CORNER_SHARE, _SAMPLE_SHARE, _EVOLUTION_SHARE = 0.25, 0.3, 0.16
#: Places are drawn from a cube that is this much larger on each side. Those outside the unit cube
#: are moved onto its faces.
_MARGIN = 0.2
#: Places that agree to this many digits differ only by rounding, and count as one.
_DIGITS = 12
#: How many places are evaluated together, and so can share processes.
_BATCH = 8
#: Steps start from this many centres at first, and from fewer as the budget is used.
_MOST_CENTRES = 10
#: Any two centres differ by at least this along some axis.
_SEPARATION = 0.3
#: A step's length is log-uniform between two limits, which shrink from the first to the last pair.
_FIRST_LENGTHS, _LAST_LENGTHS = np.array([0.07, 0.46]), np.array([0.01, 0.06])
#: Each step is the best of this many proposals. A proposal moves along each axis with this
#: probability.
_CANDIDATES, _CHANCE_TO_MOVE = 200, 0.7
#: A step must end at least this fraction of its length away from every earlier place.
_NOVELTY = 0.3
#: This smoothing keeps the interpolation solvable when places nearly coincide.
_SMOOTHING = 1e-6
#: The population size of the differential evolution. SciPy needs at least five members.
_POPULATION, _LEAST_POPULATION = 8, 5


class _History:
    """The places that have been evaluated. None is evaluated twice, nor any beyond the budget."""

    def __init__(self, objective: Objective, dimensions: int, budget: int) -> None:
        self._objective = objective
        self._known: dict[tuple[float, ...], float] = {}
        self.dimensions = dimensions
        self.budget = budget

    def __len__(self) -> int:
        return len(self._known)

    def compute(self, places: np.ndarray) -> np.ndarray:
        """Return the values at the nearest places in the cube, or infinity where there is none."""
        keys = list(map(tuple, np.clip(places, 0, 1).round(_DIGITS).tolist()))
        new = [key for key in dict.fromkeys(keys) if key not in self._known]
        new = new[: self.budget - len(self)]
        if new:
            values = self._objective(np.array(new))
            self._known.update(zip(new, np.where(np.isnan(values), np.inf, values), strict=True))
        return np.array([self._known.get(key, np.inf) for key in keys])

    def best_first(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the places and their values, the lowest value first."""
        values = np.array(list(self._known.values()))
        order = np.argsort(values, kind="stable")
        return np.array(list(self._known))[order], values[order]


def seek_minimum(
    objective: Objective, dimensions: int, budget: int, random: np.random.Generator
) -> None:
    """Search for the minimum of `objective`, evaluating it at no more than `budget` places."""
    history = _History(objective, dimensions, budget)
    history.compute(_first_places(dimensions, budget, random))

    num_steps = round((1 - _EVOLUTION_SHARE) * budget) - len(history)
    for _ in range(num_steps // _BATCH):
        history.compute(_promising_steps(history, random))
    _evolve(history, random)


def _first_places(dimensions: int, budget: int, random: np.random.Generator) -> np.ndarray:
    """Return the corners, or as many of them as the budget allows, and a sample of the rest."""
    most_corners = int(_CORNER_SHARE * budget)
    if 2**dimensions <= most_corners:
        corners = np.array(list(itertools.product([0.0, 1.0], repeat=dimensions)))
    else:
        corners = random.integers(2, size=(most_corners // 2, dimensions)).astype(float)
    sample = qmc.Halton(dimensions, seed=random).random(round(_SAMPLE_SHARE * budget))
    return np.vstack([corners, (1 + 2 * _MARGIN) * sample - _MARGIN])


def _promising_steps(history: _History, random: np.random.Generator) -> np.ndarray:
    """Return a batch of new places near the best ones, where the interpolation is lowest."""
    places, values = history.best_first()
    # The worse half of the values is clipped, or its steep slopes would ripple through the
    # interpolation.
    flattened = np.minimum(values, np.median(values[np.isfinite(values)]))
    predicted = _interpolation(places, flattened)
    left = 1 - len(history) / history.budget
    centres = _separate(places, max(1, round(left * _MOST_CENTRES)))
    log_lengths = np.log(left * _FIRST_LENGTHS + (1 - left) * _LAST_LENGTHS)

    shape = _CANDIDATES, history.dimensions
    for centre in itertools.islice(itertools.cycle(centres), _BATCH):
        length = np.exp(random.uniform(*log_lengths))
        moves = length * random.normal(size=shape) * (random.random(shape) < _CHANCE_TO_MOVE)
        candidates = np.clip(centre + moves, 0, 1)
        candidates = candidates[cdist(candidates, places).min(axis=1) > _NOVELTY * length]
        if len(candidates):
            places = np.vstack([places, candidates[np.argmin(predicted(candidates))]])
    return places[len(history) :]


def _interpolation(places: np.ndarray, values: np.ndarray) -> Objective:
    try:
        return RBFInterpolator(places, values, kernel="cubic", smoothing=_SMOOTHING)
    except (ValueError, np.linalg.LinAlgError):  # too few places to fix its linear part
        return RBFInterpolator(places, values, kernel="linear", smoothing=_SMOOTHING)


def _separate(places: np.ndarray, count: int) -> list[np.ndarray]:
    """Return the first `count` places that are not close to an earlier one of them."""
    chosen: list[np.ndarray] = []
    for place in places:
        if len(chosen) < count and all(abs(place - other).max() > _SEPARATION for other in chosen):
            chosen.append(place)
    return chosen


def _evolve(history: _History, random: np.random.Generator) -> None:
    """Spend what is left of the budget on differential evolution."""
    places, _ = history.best_first()
    if len(places) < _LEAST_POPULATION:
        return
    with np.errstate(invalid="ignore"):  # its test of convergence meets the infinities
        differential_evolution(
            lambda columns: history.compute(columns.T),
            [(-_MARGIN, 1 + _MARGIN)] * history.dimensions,
            init=places[:_POPULATION],
            # Allow twice the iterations that the budget pays for, since a place that was already
            # evaluated costs nothing.
            maxiter=2 * (1 + (history.budget - len(history)) // _POPULATION),
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=random,
        )
