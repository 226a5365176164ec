"""Least squares within bounds, a step at a time, so that many starts can race."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..binning.blocks import Projection

#: A cost that is only rounding.
PERFECT = 1e-13
#: When noise stalls a descent, its derivatives take these multiples of their steps in turn.
_STRETCHES = 1, 4, 0.1


class Ball(NamedTuple):
    """Some coordinates, which stay within `radius` of `centre`. An interval is a ball of one."""

    name: str
    indices: list[int]
    centre: np.ndarray
    radius: float


def clipped(vector: np.ndarray, balls: Sequence[Ball]) -> np.ndarray:
    """Return the nearest vector that is within every ball."""
    vector = vector.copy()
    for _, indices, centre, radius in balls:
        offset = vector[indices] - centre
        if (size := (offset @ offset) ** 0.5) > radius:
            vector[indices] = centre + offset * (radius / size)
    return vector


@dataclass(frozen=True, eq=False)
class Problem:
    """A residual of a vector and, if known, of the delay at a vector close by."""

    project: Callable[[np.ndarray, float | None], Projection]
    #: Of the finite differences.
    steps: np.ndarray
    balls: Sequence[Ball] = ()
    #: Whether the residual has ripples and small jumps, which only a longer step sees past.
    is_noisy: bool = False

    def jacobian(self, vector: np.ndarray, here: Projection, steps: np.ndarray) -> np.ndarray:
        """Return the derivatives of the residual as rows, by steps that stay within bounds."""
        steps = steps.copy()
        for _, indices, centre, _ in self.balls:
            steps[indices] *= np.where(vector[indices] > centre, -1, 1)
        moved = [self.project(vector + step, here.delay).residual for step in np.diag(steps)]
        changes = np.array(moved) - here.residual
        changes[np.linalg.norm(changes, axis=1) > 0.1] = 0  # the model jumps here, or fails
        return changes / steps[:, None]


class Descent:
    """Levenberg and Marquardt's method, with a correction for the bend of a narrow valley.

    >>> def bent(v, near):
    ...     return Projection(np.array([10 * (v[1] - v[0] ** 2), 1 - v[0]]), 0.0)
    >>> within = [Ball("x", [0], np.zeros(1), 0.5)]
    >>> Descent(Problem(bent, np.full(2, 1e-7), within), np.zeros(2)).run().vector.round(3)
    array([0.5 , 0.25])
    """

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self._problem, self.vector = problem, clipped(start, problem.balls)
        self.found = problem.project(self.vector, None)
        #: The squared residual, and what each step took off it.
        self.cost = float(self.found.residual @ self.found.residual)
        self.gains: list[float] = []
        #: JᵀJ where the last step began.
        self.curvature = np.zeros((len(start), len(start)))
        self._jacobian = np.zeros((len(start), len(self.found.residual)))
        self._damping, self._stalls = max(self.cost, PERFECT), 0

    def has_settled(self, tolerance: float = 1e-5) -> bool:
        """Return whether the last steps gained less than that share of the cost."""
        is_noisy = self._problem.is_noisy
        if not len(self.vector) or self.cost < PERFECT or (self.gains[-1:] == [0] and not is_noisy):
            return True
        count = len(_STRETCHES) if is_noisy and self._stalls else 2
        return len(self.gains) >= count and max(self.gains[-count:]) < tolerance * self.cost

    def run(self, steps: int = 100, tolerance: float = 1e-5) -> "Descent":
        """Take steps until it has settled, and return it."""
        for _ in range(steps):
            if self.has_settled(tolerance):
                break
            self.step()
        return self

    def step(self) -> None:
        """Take one step. Derivatives are dear, so each set of them serves several trials."""
        start, here, before = self.vector, self.found, self.cost
        self._jacobian = jacobian = self._problem.jacobian(start, here, self._steps())
        self.curvature, residual = jacobian @ jacobian.T, here.residual
        for _ in range(8):
            move = self._move(start, jacobian @ residual)
            hoped = before - np.sum((residual + move @ jacobian) ** 2)
            if abs(hoped) < 1e-7 * before:
                break
            had, (cost, found) = self.cost, self._try(start + move)
            for _ in range(2):
                if before - cost > 0.7 * hoped:
                    break
                # What the straight step did not foresee is the valley's bend.
                move = self._move(start, jacobian @ (found.residual - move @ jacobian))
                last, (cost, found) = cost, self._try(start + move)
                if cost > last - 0.2 * (last - before + hoped):
                    break
            if self.cost < had:
                share = (before - self.cost) / abs(hoped)
                self._damping *= 0.2 if share > 0.7 else 1 if share > 0.3 else 2
                if share < 0.7 or had - self.cost < 0.3 * (before - self.cost):
                    break
            else:
                self._damping *= 5
                if self.cost < before:
                    break
        self.gains.append(before - self.cost)
        if self._problem.is_noisy and self._damping > 10 * before and self.cost > 0.99 * before:
            self._damping, self._stalls = self.cost, self._stalls + 1

    def _steps(self) -> np.ndarray:
        """Return the steps of the derivatives. In noise, each moves the residual by 1%."""
        least = self._problem.steps
        if not self._problem.is_noisy:
            return least
        slopes = np.linalg.norm(self._jacobian, axis=1) if self.gains else 1e-5 / least
        steps = np.clip(0.01 * self.cost**0.5 / np.maximum(slopes, 1e-9), least, 3e-3)
        return steps * _STRETCHES[self._stalls % len(_STRETCHES)]

    def slid(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Return a vector of this valley slid toward its floor, and the cost foreseen there.

        It borrows the last derivatives, and so costs two trials where a step costs a dozen.
        """
        matrix = self.curvature + 3 * self.cost * np.eye(len(vector))
        for _ in range(2):
            vector = clipped(vector, self._problem.balls)
            residual = self._problem.project(vector, None).residual
            move = -np.linalg.solve(matrix, self._jacobian @ residual)
            vector = vector + move
        return float(np.sum((residual + move @ self._jacobian) ** 2)), vector

    def _try(self, vector: np.ndarray) -> tuple[float, Projection]:
        vector = clipped(vector, self._problem.balls)
        found = self._problem.project(vector, None)
        if (cost := float(found.residual @ found.residual)) < self.cost:
            self.vector, self.found, self.cost = vector, found, cost
        return cost, found

    def _move(self, start: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return the damped step, held to the tangent plane of each ball that it would leave."""
        size, inside = len(start), list(self._problem.balls)
        damping = max(self._damping, 1e-15 * np.trace(self.curvature))
        matrix, wanted = self.curvature + damping * np.eye(size), -gradient
        while True:
            move = np.linalg.solve(matrix, wanted)[:size]
            end = start + move
            beyond = [np.linalg.norm(end[b.indices] - b.centre) / b.radius for b in inside]
            if max(beyond, default=0) <= 1 + 1e-9:
                return move
            _, indices, centre, radius = inside.pop(int(np.argmax(beyond)))
            offset = start[indices] - centre
            outward = offset if offset @ offset > 0.9 * radius**2 else end[indices] - centre
            outward = outward / np.linalg.norm(outward)
            grown = np.zeros((len(matrix) + 1,) * 2)
            grown[:-1, :-1], grown[-1, indices], grown[indices, -1] = matrix, outward, outward
            matrix, wanted = grown, np.append(wanted, radius - outward @ offset)
