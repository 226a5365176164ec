"""The global search of a fit: many local descents, of which the poor ones are abandoned early.

A single chirp has few minima, so it descends from the best few points of a scan. A template with
precession or higher modes has many. For that, fresh random starts take turns with basin hopping
(Wales & Doye 1997, arXiv:cond-mat/9803344), which perturbs a good minimum and descends again.
"""

import math
from collections.abc import Sequence
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from ..binning.blocks import Blocks
from .coordinates import Coordinates
from .descent import Descent, Problem
from .trials import Trials
from .valley import along_valley

# The constants here were chosen by trial (benchmarks/precessing_fit.py).
#: Minima whose mismatches are within this ratio count as one.
_ALIKE = 1.03
#: Below this cost, no further start is tried.
_NEARLY_PERFECT = 1e-7

# One descent.
#: The minimum and maximum number of steps.
_LEAST_STEPS, _MOST_STEPS = 2, 60
_TOLERANCE = 1e-3
#: A descent's pace is its mean gain over this many recent steps.
_PACE_STEPS = 3
#: A descent is heading for a known minimum if it is within this distance, and this factor in cost.
_SAME_BASIN_DISTANCE, _SAME_BASIN_COST = 0.4, 3

# The search for one chirp.
#: The number of points scanned and the number that start a descent, for fast and for slow models.
_FAST_SCAN, _SLOW_SCAN = (256, 4), (32, 1)
#: The number of draws from which the scan is chosen, and the most that effort multiplies it by.
_DRAWS, _MOST_DRAWS_FACTOR = 4096, 16
_LEAST_SEPARATION = 0.6
#: A descent continues if this many more steps at its pace would reach the best cost.
_CHIRP_PATIENCE = 100

# Basin hopping.
#: A descent continues if this many more steps at its pace would come within this ratio of the best
#: cost.
_PATIENCE, _CONTENDING = 15, 1.1
#: A minimum is established once this many independent starts have reached it.
_ESTABLISHED = 4
#: With precession, a wide minimum above this cost can hide a narrow one that is far lower. This
#: many starts must then agree before the search ends.
_DECEPTIVE_COST, _ESTABLISHED_IF_DECEPTIVE = 2e-4, 12
#: A cost below this share of the record is a new record.
_RECORD = 0.99
#: With an established minimum, the search ends once this share of the budget brings no record.
_FRUITLESS_SHARE = 0.5
#: Without an established minimum, the search for a fast model runs for this many budgets.
_MOST_BUDGETS = 6
#: Every second attempt is a fresh start until this share of the budget is used, and then every
#: fourth. The pattern repeats in each budget, so that a higher effort only extends the same search.
_EXPLORATION_SHARE = 0.4
_EARLY_PERIOD, _PERIOD = 2, 4
#: A fresh start is the best of this many draws, from this many points of the valley: the masses and
#: spins that leave the chirp's phase nearly unchanged.
_FRESH_DRAWS, _VALLEY_POINTS = 16, 512
#: For an edge-on binary with little precession, h× nearly vanishes (the "null"), and what remains
#: of it changes shape quickly with every parameter. The minima there are too narrow to find by
#: chance. So one fresh start in `_NULL_PERIOD` is placed within about `_NULL_TILT` radians of
#: edge-on, with its in-plane spins scaled by `_NULL_SPIN_SHARE`.
_NULL_PERIOD, _NULL_TILT, _NULL_SPIN_SHARE = 2, 0.08, 0.1
#: A template is at the null if |cos ι| and |cos 2ψ| are both below this. If the best cost there is
#: within this ratio of the overall best, a still narrower minimum may well be lower.
_NULL_COSINE, _NULL_RIVAL = 0.25, 1.2
#: A hop starts from one of this many best minima.
_PARENTS = 4
#: A uniform draw picks the hop. Below the first of these it turns the orbit by any angle, below the
#: second it turns the orbit by π, and below the third it turns the spins.
_CHANCE_ANY_ORBIT, _CHANCE_ORBIT, _CHANCE_TURN = 0.09, 0.15, 0.3
#: A hop that turns the spins tries this many reference phases.
_HOP_PHASES = 6
#: Any other hop is the best of this many random moves.
_HOP_DRAWS = 10
#: The range of a move's length.
_HOP_LENGTHS = 0.3, 1.6
#: A move of unit length raises the cost by about this many times itself.
_HOP_RISE = 3
#: The number of templates that a slow model may make in a fit of nine coordinates.
_SLOW_BUDGET = 600
#: A fast model may be evaluated at this many frequencies in total...
_FAST_BUDGET = 1.4e6
#: ...but may always make this many templates.
_LEAST_FAST_BUDGET = 1000
#: The budget scales as (number of coordinates / 9)², where the ratio is at least this share.
_BUDGET_COORDINATES, _LEAST_COORDINATES_SHARE = 9, 0.4


class Minimum(NamedTuple):
    """Where a descent ended."""

    descent: Descent
    #: The index of the independent start from which this minimum descends, through any hops.
    ancestor: int

    @property
    def cost(self) -> float:
        """The squared residual there."""
        return self.descent.cost


def search_one_chirp(trials: Trials, space: Coordinates, signal: Blocks, effort: float) -> Descent:
    """Return the best descent: from the given template, or from the best few points of a scan."""
    problem = trials.problem(space, signal)
    num_scanned, num_followed = _FAST_SCAN if trials.is_fast else _SLOW_SCAN
    draws = round(_DRAWS * np.clip(effort, 1, _MOST_DRAWS_FACTOR))
    scan = along_valley(space, signal, math.ceil(num_scanned * effort), draws)

    starts = [space.start]
    for vector in sorted(scan, key=problem.cost):
        if len(starts) > num_followed * effort:
            break
        if all(np.linalg.norm(vector - other) > _LEAST_SEPARATION for other in starts):
            starts.append(vector)

    descents: list[Descent] = []
    for start in starts:
        best_cost = min((descent.cost for descent in descents), default=math.inf)
        descents.append(_descend_while_promising(problem, start, best_cost, _CHIRP_PATIENCE))
    return min(descents, key=attrgetter("cost"))


class BasinHopping:
    """The global search for a template with precession or higher modes.

    The search is seeded, and its budget counts templates rather than seconds, so that its result
    does not depend on the machine's speed.
    """

    def __init__(
        self,
        trials: Trials,
        space: Coordinates,
        signal: Blocks,
        effort: float,
        seed: int = 0,
        any_inclination: bool = False,
    ) -> None:
        self._trials = trials
        self._space = space
        self._effort = effort
        self._problem = trials.problem(space, signal)
        self._valley = along_valley(space, signal, _VALLEY_POINTS, any_inclination=any_inclination)
        self._random = np.random.default_rng(seed)
        self._budget = min(effort, 1) * _budget(trials, space)
        self._first_trial = trials.count
        #: Sorted by cost, lowest first.
        self._minima: list[Minimum] = []
        self._record = math.inf
        self._used_at_record = 0.0
        self._num_fresh = 0
        # In a real event, the sky sets the polarization.
        self._has_null = (
            {"inclination", "spin1x"} <= set(space.names)
            and space.has_free_polarization
            and not any_inclination
        )
        self._best_at_null = math.inf

    def run(self, first_starts: Sequence[np.ndarray]) -> list[Minimum]:
        """Return the minima, best first. The search tries `first_starts` before random starts."""
        attempt = 0
        while not self._is_finished(attempt):
            ancestor = attempt
            if attempt < len(first_starts):
                starts = [first_starts[attempt]]
            elif self._should_start_afresh(attempt):
                starts = self._fresh_starts()
            else:
                parent = self._choose_parent()
                starts = self._hops(parent.descent)
                ancestor = parent.ancestor
            descent = self._descend(min(starts, key=self._problem.cost))
            self._add(Minimum(descent, ancestor))
            attempt += 1
        return self._minima

    @property
    def most_budgets(self) -> float:
        """The number of budgets spent if the starts disagree. Only a larger effort adds more."""
        if self._effort < 1:
            return self._effort
        return max(self._effort, _MOST_BUDGETS if self._trials.is_fast else 1)

    @property
    def _budget_used(self) -> float:
        return (self._trials.count - self._first_trial) / self._budget

    @property
    def _best_cost(self) -> float:
        return self._minima[0].cost if self._minima else math.inf

    @property
    def _best_is_established(self) -> bool:
        return self.num_agreeing >= _ESTABLISHED

    @property
    def null_may_win(self) -> bool:
        """Whether the narrow minima of edge-on templates are among the best."""
        return _NEARLY_PERFECT < self._best_at_null < _NULL_RIVAL * self._best_cost

    @property
    def num_agreeing(self) -> int:
        """How many independent starts have reached the best minimum."""
        return len(_ancestors_of_best(self._minima))

    @property
    def may_be_deceived(self) -> bool:
        """Whether too few starts agree to rule out a narrow minimum of a precessing template."""
        may_deceive = "spin1x" in self._space.names and self._best_cost > _DECEPTIVE_COST
        return may_deceive and self.num_agreeing < _ESTABLISHED_IF_DECEPTIVE

    @property
    def _best_is_certain(self) -> bool:
        return self._best_is_established and not (self.null_may_win or self.may_be_deceived)

    def _is_finished(self, num_attempts: int) -> bool:
        if not self._minima:
            return False
        if self._best_cost < _NEARLY_PERFECT:
            return True
        used = self._budget_used
        if self._effort < 1:
            has_had_a_chance = num_attempts > _ESTABLISHED * self._effort
            return used >= 1 and (has_had_a_chance or is_confirmed(self._minima))
        fruitless = used - self._used_at_record
        if self._best_is_certain and fruitless > _FRUITLESS_SHARE * self._effort:
            return True
        return used >= self.most_budgets and num_attempts > _ESTABLISHED

    def _should_start_afresh(self, attempt: int) -> bool:
        """Return whether the next attempt should be a fresh start rather than a hop."""
        if self._best_is_established:  # only another basin can still win
            is_a_hops_turn = attempt % _PERIOD == 0
            return not is_a_hops_turn
        period = _EARLY_PERIOD if self._budget_used % 1 < _EXPLORATION_SHARE else _PERIOD
        return attempt % period == 1

    def _fresh_starts(self) -> list[np.ndarray]:
        """Return random points of the valley, at random reference phases."""
        count = _FRESH_DRAWS // 2 if self._best_is_established else _FRESH_DRAWS
        vectors = self._valley[self._random.integers(len(self._valley), size=count)]
        phases = self._random.uniform(0, 2 * np.pi, count)
        starts = [
            self._space.turned(vector, coa_phase=phase)
            for vector, phase in zip(vectors, phases, strict=True)
        ]
        self._num_fresh += 1
        if self._has_null and self._num_fresh % _NULL_PERIOD == 0:
            tilts = self._random.normal(0, _NULL_TILT, count)
            return [
                self._space.edge_on(start, tilt, _NULL_SPIN_SHARE)
                for start, tilt in zip(starts, tilts, strict=True)
            ]
        return starts

    def _choose_parent(self) -> Minimum:
        """Return one of the best minima, and most often the very best."""
        leaders = distinct(self._minima, _PARENTS)
        return leaders[int(len(leaders) * self._random.random() ** 2)]

    def _hops(self, parent: Descent) -> list[np.ndarray]:
        """Return starts that differ from `parent` mainly in weakly constrained parameters."""
        chance = self._random.random()
        angle = self._random.uniform(0, 2 * np.pi)
        if chance < _CHANCE_ORBIT:  # the orbital phase alone, to which only higher modes respond
            turn = angle if chance < _CHANCE_ANY_ORBIT else np.pi
            return [self._space.turned(parent.vector, coa_phase=-turn, spin_angle=turn)]
        if chance < _CHANCE_TURN:
            turn = self._random.uniform(0, 2 * np.pi)
            phases = angle + np.arange(_HOP_PHASES) * np.pi / (_HOP_PHASES / 2)
            return [self._space.turned(parent.vector, phase, spin_angle=turn) for phase in phases]
        return [self._hop_along_flat_directions(parent)]

    def _hop_along_flat_directions(self, parent: Descent) -> np.ndarray:
        """Return a start far along a weakly constrained direction, such as the secondary spin."""
        curvatures, axes = np.linalg.eigh(parent.curvature)
        widths = (abs(curvatures) / (_HOP_RISE * parent.cost) + 1) ** -0.5
        moves = (widths * self._random.normal(size=(_HOP_DRAWS, len(axes)))) @ axes.T
        moves *= self._random.uniform(*_HOP_LENGTHS) / np.linalg.norm(moves, axis=1, keepdims=True)
        _, best = min((parent.slid(parent.vector + move) for move in moves), key=itemgetter(0))
        return best

    def _descend(self, start: np.ndarray) -> Descent:
        known = []
        if self._best_is_established:  # finding it again would add nothing
            known = [each.descent for each in self._minima if each.cost < _ALIKE * self._best_cost]
        target = _CONTENDING * self._best_cost
        num_intrinsic = len(self._space.intrinsic)
        return _descend_while_promising(
            self._problem, start, target, _PATIENCE, known, num_intrinsic
        )

    def _is_at_null(self, descent: Descent) -> bool:
        inclination = self._space.binary(descent.vector)["inclination"]
        return max(abs(np.cos([inclination, descent.projection.angle]))) < _NULL_COSINE

    def _add(self, minimum: Minimum) -> None:
        self._minima.append(minimum)
        self._minima.sort(key=attrgetter("cost"))
        if self._has_null and self._is_at_null(minimum.descent):
            self._best_at_null = min(self._best_at_null, minimum.cost)
        if self._best_cost < _RECORD * self._record:
            self._record = self._best_cost
            self._used_at_record = self._budget_used


def _descend_while_promising(
    problem: Problem,
    start: np.ndarray,
    target: float,
    patience: float,
    known: Sequence[Descent] = (),
    num_intrinsic: int = 0,
) -> Descent:
    """Descend for as long as `patience` more steps like the last few would reach `target`.

    The descent also stops if it is heading for a `known` minimum, as judged by its first
    `num_intrinsic` coordinates.
    """
    descent = Descent(problem, start).run(_LEAST_STEPS)
    while not descent.has_settled(_TOLERANCE) and len(descent.gains) < _MOST_STEPS:
        pace = np.mean(descent.gains[-_PACE_STEPS:])
        if descent.cost - patience * pace > target:
            break
        if any(_is_bound_for(descent, minimum, num_intrinsic) for minimum in known):
            break
        descent.step()
    return descent


def _is_bound_for(descent: Descent, minimum: Descent, num_intrinsic: int) -> bool:
    distance = np.linalg.norm((descent.vector - minimum.vector)[:num_intrinsic])
    is_just_above = minimum.cost < descent.cost < _SAME_BASIN_COST * minimum.cost
    return is_just_above and bool(distance < _SAME_BASIN_DISTANCE)


def _budget(trials: Trials, space: Coordinates) -> float:
    """Return how many templates a fit of the default effort may try."""
    budget: float = _SLOW_BUDGET
    if trials.is_fast:
        per_template = len(trials.nodes) + trials.template.model.traits.setup_cost
        budget = max(_LEAST_FAST_BUDGET, _FAST_BUDGET / per_template)
    return budget * max(len(space.names) / _BUDGET_COORDINATES, _LEAST_COORDINATES_SHARE) ** 2


def distinct(minima: list[Minimum], count: int) -> list[Minimum]:
    """Return the best `count` of the sorted `minima` that differ in mismatch."""
    chosen = minima[:1]
    for minimum in minima[1:]:
        if len(chosen) < count and minimum.cost > _ALIKE * chosen[-1].cost:
            chosen.append(minimum)
    return chosen


def finalists(minima: list[Minimum], count: int, num_intrinsic: int) -> list[Minimum]:
    """Return the best `count` of the sorted `minima` that differ in their intrinsic coordinates."""
    chosen: list[Minimum] = []
    for minimum in minima:
        offsets = [(minimum.descent.vector - each.descent.vector) for each in chosen]
        distances = [np.linalg.norm(offset[:num_intrinsic]) for offset in offsets]
        if len(chosen) < count and min(distances, default=math.inf) > _SAME_BASIN_DISTANCE:
            chosen.append(minimum)
    return chosen


def _ancestors_of_best(minima: list[Minimum]) -> set[int]:
    """Return the independent starts that reached the lowest cost of the sorted `minima`."""
    return {
        minimum.ancestor
        for minimum in minima
        if minimum.cost <= _ALIKE * minima[0].cost + _NEARLY_PERFECT
    }


def is_confirmed(minima: list[Minimum]) -> bool:
    """Return whether two independent starts reached the best minimum, or it is nearly perfect."""
    return len(_ancestors_of_best(minima)) > 1 or minima[0].cost < _NEARLY_PERFECT
