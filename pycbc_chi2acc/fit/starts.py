"""Where a fit of masses and spins starts, and which starts are worth following."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from ..binning.blocks import Blocks
from ..core.overlap import power
from ..waveforms.chirp import phase_coefficients, phase_metric
from .coordinates import MOST_MASS_RATIO, Coordinates
from .descent import Descent, Problem
from .trials import Trials

#: Ends whose mismatches are within this ratio count as one.
_ALIKE = 1.03
#: An end is well known once so many independent starts have reached it.
_KNOWN = 4
#: A cost that no other start is worth trying to beat.
_NEARLY_PERFECT = 1e-7
#: A fresh start is the best of so many draws, and a hop of so many.
_SCREENED = 16
_SLID = 10
#: See `_raced`.
_PATIENCE = 15


class End(NamedTuple):
    """Where a start led, and the number of the independent start from which it stems."""

    descent: Descent
    line: int


def along_valley(space: Coordinates, signal: Blocks, count: int, draws: int = 2048) -> np.ndarray:
    """Return vectors spread over the masses and spins whose phase is near the start's.

    Those lie along a thin valley, so each draw's chirp mass is moved onto it, and then a few
    radians aside.
    """
    unit = qmc.Sobol(len(space.names) + 1, scramble=False).random_base2(int(math.log2(draws)))
    vectors = np.zeros((len(unit), len(space.names)))
    mass1, mass2, *_ = space.aligned(space.start[None])
    for name, indices, centre, radius in space.balls:
        if name == "q":
            own = math.log(mass1[0] / mass2[0])
            width = min(abs(own) + 1.2, math.log(MOST_MASS_RATIO))
            vectors[:, indices] = width * (unit[:, indices] - (own < 0)) - own
        elif name.startswith(("spin", "chi")):
            vectors[:, indices] = (
                centre + radius * (2 * unit[:, indices] - 1) / len(indices) ** 0.25
            )
        elif name in ("eccentricity", "inclination"):  # on which nothing depends at first, at 0
            vectors[:, indices] = 0.4 * (unit[:, indices] - 0.5)
    steep = [i for i, name in enumerate(space.names) if name in ("mchirp", "mass1", "mass2")]
    if not steep:
        return vectors[:count]
    metric = phase_metric(signal.frequencies, power(signal.values, signal.weights))

    def phase(at: np.ndarray) -> np.ndarray:
        return phase_coefficients(*space.aligned(at)) @ metric

    target, along = phase(space.start[None]), np.eye(len(space.names))[steep[0]]
    for _ in range(4):
        here = phase(vectors)
        slope = (phase(vectors + 1e-6 * along) - here) / 1e-6
        steepness = np.linalg.norm(slope, axis=1)
        step = np.sum(slope * (target - here), axis=1) / steepness**2
        vectors[:, steep[0]] = np.clip(vectors[:, steep[0]] + step, -0.3, 0.3)
    distance = np.maximum(np.linalg.norm(phase(vectors) - target, axis=1), 0.7)
    vectors[:, steep[0]] += (2 * unit[:, -1] - 1) ** 3 * np.minimum(2 / steepness, 0.25)
    return vectors[np.argsort(distance, kind="stable")[:count]]


def smooth_search(trials: Trials, space: Coordinates, signal: Blocks, effort: float) -> list[End]:
    """Fit one chirp: from the given template, and from the best few of a scan that lie apart."""
    problem = trials.problem(space, signal)
    scanned, followed = (256, 4) if trials.is_fast else (32, 1)
    scan = along_valley(
        space, signal, math.ceil(scanned * effort), round(4096 * np.clip(effort, 1, 16))
    )
    starts = [space.start]
    for vector in sorted(scan, key=lambda vector: Descent(problem, vector).cost):
        if len(starts) <= followed * effort and all(
            np.linalg.norm(vector - other) > 0.6 for other in starts
        ):
            starts.append(vector)
    ends: list[End] = []
    for line, start in enumerate(starts):
        best = min((end.descent.cost for end in ends), default=math.inf)
        ends.append(End(_raced(problem, start, best, 100), line))
    return sorted(ends, key=_cost)


def _raced(
    problem: Problem,
    start: np.ndarray,
    target: float,
    patience: float,
    is_old: Callable[[Descent], bool] = lambda descent: False,
) -> Descent:
    """Descend for as long as `patience` more steps like the last few would reach `target`."""
    descent = Descent(problem, start).run(2)
    while not descent.has_settled(1e-3) and len(descent.gains) < 60:
        if descent.cost - patience * np.mean(descent.gains[-3:]) > target or is_old(descent):
            break
        descent.step()
    return descent


def rough_search(
    trials: Trials, space: Coordinates, signal: Blocks, firsts: list[np.ndarray], effort: float
) -> list[End]:
    """Fit a template with precession or higher modes, whose mismatch has many minima.

    After `firsts`, fresh starts take turns with hops from the best ends so far. The budget counts
    templates and not seconds, so that a result does not depend on the machine's speed.
    """
    problem, random = trials.problem(space, signal), np.random.default_rng(0)
    valley = along_valley(space, signal, 512)
    begun, record, gained_at = trials.count, math.inf, 0.0
    ends: list[End] = []
    budget = effort * _budget(trials) * max(len(space.names) / 9, 0.4) ** 2
    for line in itertools.count():
        ends.sort(key=_cost)
        best, spent = _cost(ends[0]) if ends else math.inf, (trials.count - begun) / budget
        if best < 0.99 * record:
            record, gained_at = best, spent
        # Once the best end is well known, only another basin can beat it.
        is_known = len(_agreeing(ends)) >= _KNOWN
        is_sure = is_known and spent - gained_at > max(0.5, 1 / effort)
        is_spent = spent >= 1 and (line > _KNOWN * min(effort, 1) or is_confirmed(ends))
        if ends and (is_spent or is_sure or best < _NEARLY_PERFECT):
            break
        if line < len(firsts):
            choices = [firsts[line]]
        elif line % 4 if is_known else line % (2 if spent < 0.4 else 4) == 1:
            count = _SCREENED // 2 if is_known else _SCREENED
            draws = valley[random.integers(len(valley), size=count)]
            phases = random.uniform(0, 2 * np.pi, count)
            choices = [
                space.turned(v, {"coa_phase": a}) for v, a in zip(draws, phases, strict=True)
            ]
        else:
            leaders = distinct(ends, 4)
            parent, line = leaders[int(len(leaders) * random.random() ** 2)]
            choices = _hops(space, parent, random)
        start = min(choices, key=lambda vector: Descent(problem, vector).cost)
        avoided = [end.descent for end in ends if is_known and _cost(end) < _ALIKE * best]
        is_old = partial(_is_bound_for, avoided, len(space.intrinsic))
        ends.append(End(_raced(problem, start, 1.1 * best, _PATIENCE, is_old), line))
    return ends


def _is_bound_for(ends: list[Descent], count: int, descent: Descent) -> bool:
    """Return whether a descent is about to reach one of `ends`, by `count` coordinates."""
    return any(
        end.cost < descent.cost < 3 * end.cost
        and np.linalg.norm((descent.vector - end.vector)[:count]) < 0.4
        for end in ends
    )


def _budget(trials: Trials) -> float:
    """Return how many templates a fit of two precessing spins may try."""
    if not trials.is_fast:
        return 600
    return max(1000, 1.4e6 / (len(trials.nodes) + trials.template.model.traits.setup_cost))


def _hops(space: Coordinates, parent: Descent, random: np.random.Generator) -> list[np.ndarray]:
    """Return starts that keep most of what `parent` fits, and change what it hardly shows."""
    kind, angles = random.random(), random.uniform(0, 2 * np.pi) + np.arange(6) * np.pi / 3
    if kind < 0.15:  # the orbit's phase alone, which only the higher modes show
        turn = angles[0] if kind < 0.09 else np.pi
        return [space.turned(parent.vector, {"coa_phase": -turn, "spin_angle": turn})]
    if kind < 0.3:
        turn = random.uniform(0, 2 * np.pi)
        return [space.turned(parent.vector, {"coa_phase": a, "spin_angle": turn}) for a in angles]
    # Far along the directions that the match hardly feels, such as the lighter body's spin.
    steepness, axes = np.linalg.eigh(parent.curvature)
    widths = (abs(steepness) / (3 * parent.cost) + 1) ** -0.5
    moves = (widths * random.normal(size=(_SLID, len(axes)))) @ axes.T
    moves *= random.uniform(0.3, 1.6) / np.linalg.norm(moves, axis=1, keepdims=True)
    return [min((parent.slid(parent.vector + move) for move in moves), key=itemgetter(0))[1]]


def _cost(end: End) -> float:
    return end.descent.cost


def distinct(ends: list[End], count: int) -> list[End]:
    """Return the best of the sorted `ends` that differ in mismatch."""
    chosen: list[End] = []
    for end in ends:
        if len(chosen) < count and all(_cost(end) > _ALIKE * _cost(other) for other in chosen):
            chosen.append(end)
    return chosen


def _agreeing(ends: list[End]) -> set[int]:
    """Return the independent starts that came as low as the first of the sorted `ends`."""
    return {end.line for end in ends if _cost(end) <= _ALIKE * _cost(ends[0]) + _NEARLY_PERFECT}


def is_confirmed(ends: list[End]) -> bool:
    """Return whether a second independent start reached the best end, or none could be better."""
    return len(_agreeing(ends)) > 1 or _cost(ends[0]) < _NEARLY_PERFECT
