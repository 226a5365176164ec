"""Least squares within bounds, by the method of Levenberg (1944) and Marquardt (1963).

The cost is |r(x)|². With J the derivatives of the residual r, a step δ solves

    (JᵀJ + λ) δ = −Jᵀr.

The damping λ falls when the cost drops as the linear model r + Jδ predicts, and rises when it does
not. The minimum of a mismatch lies in a narrow, curved valley, so a step that gains less than
predicted is solved again with the residual that was found at its end. That is a second-order
correction, like the geodesic acceleration of Transtrum & Sethna (2012, arXiv:1201.5885). A bound
enters as a Lagrange multiplier.

A `Descent` goes one step at a time, so that a poor start can be abandoned.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..binning.blocks import Projection

#: A cost below this is rounding error.
PERFECT = 1e-13

# The constants below were chosen by trial (benchmarks/precessing_fit.py).
#: The gain ratio is a step's actual drop in cost over the predicted drop. Above these values, a
#: step counts as good or as fair.
_GOOD_RATIO, _FAIR_RATIO = 0.7, 0.3
#: What multiplies the damping after a good step, a poor one, and one that gained nothing.
_DAMPING_IF_GOOD, _DAMPING_IF_POOR, _DAMPING_IF_FAILED = 0.2, 2, 5
#: The least damping, as a share of the trace of JᵀJ, which keeps the system solvable.
_LEAST_DAMPING = 1e-15
#: The most damping values tried with one Jacobian, and the most second-order corrections for each.
_MOST_DAMPINGS, _MOST_CORRECTIONS = 8, 2
#: A predicted gain below this share of the cost is not worth a trial.
_NEGLIGIBLE_GAIN = 1e-7
#: A correction is repeated only if it made up this share of the shortfall.
_USEFUL_CORRECTION = 0.2
#: The damping is lowered again only if its last lowering brought this share of the step's gain.
_USEFUL_EXTENSION = 0.3
#: A finite difference that changes the residual by more than this has met a jump or a failure.
_JUMP = 0.1
#: A vector beyond this share of a ball's squared radius is on its surface.
_ON_SURFACE = 0.9
#: `Descent.slid` takes this many steps, with this many times the cost as their damping.
_SLIDE_STEPS, _SLIDE_DAMPING = 2, 3

#: "Noise" here is a model's numerical error, not detector noise. For a noisy model, a finite
#: difference aims to change the residual by this share, with a step no longer than the second
#: value.
_NOISY_CHANGE, _LONGEST_DIFFERENCE = 0.01, 3e-3
#: The change in the residual that `Problem.steps` is assumed to cause, until slopes are known.
_ASSUMED_CHANGE = 1e-5
#: Noise has stalled a descent when its damping exceeds this multiple of the cost and a step leaves
#: this share of the cost. After each stall, the finite-difference steps are multiplied by the next
#: of `_STRETCHES`.
_STALLED_DAMPING, _STALLED_COST = 10, 0.99
_STRETCHES = 1, 4, 0.1
#: A time-domain waveform jumps by about 1e-5 of its norm, which over a short step hides the slope
#: of a flat valley. So a central difference aims to change the residual by this much, with a step
#: no longer than the second value.
_CENTRAL_CHANGE, _LONGEST_CENTRAL = 0.01, 0.01


class Ball(NamedTuple):
    """A bound that keeps the coordinates `indices` within `radius` of `centre`.

    An interval is a ball in one dimension.
    """

    name: str
    indices: list[int]
    centre: np.ndarray
    radius: float

    def distance(self, vector: np.ndarray) -> float:
        """Return how far a vector is from the centre."""
        offset = vector[self.indices] - self.centre
        return (offset @ offset) ** 0.5


def clipped(vector: np.ndarray, balls: Sequence[Ball]) -> np.ndarray:
    """Return the nearest vector that is within every ball."""
    vector = vector.copy()
    for ball in balls:
        distance = ball.distance(vector)
        if distance > ball.radius:
            offset = vector[ball.indices] - ball.centre
            vector[ball.indices] = ball.centre + offset * (ball.radius / distance)
    return vector


@dataclass(frozen=True, eq=False)
class Problem:
    """A least-squares problem: a residual to minimise within the bounds `balls`."""

    #: Returns the residual at a vector. Its second argument is the best time delay at a nearby
    #: vector, or None.
    project: Callable[[np.ndarray, float | None], Projection]
    #: The step of the finite difference along each coordinate.
    steps: np.ndarray
    balls: Sequence[Ball] = ()
    #: Whether the residual has numerical ripples and small jumps, which require longer steps.
    is_noisy: bool = False
    #: Whether the derivatives need steps so long that central differences must cancel the
    #: curvature.
    needs_central_differences: bool = False

    def cost(self, vector: np.ndarray) -> float:
        """Return the cost at the nearest vector within bounds."""
        return self.project(clipped(vector, self.balls), None).cost

    def jacobian(self, vector: np.ndarray, here: Projection, steps: np.ndarray) -> np.ndarray:
        """Return the derivatives of the residual as rows, by steps that stay within bounds."""
        steps = steps.copy()
        for ball in self.balls:
            steps[ball.indices] *= np.where(vector[ball.indices] > ball.centre, -1, 1)
        changes = np.array([self._change(vector, here, step) for step in np.diag(steps)])
        changes[np.linalg.norm(changes, axis=1) > _JUMP] = 0
        return changes / steps[:, None]

    def _change(self, vector: np.ndarray, here: Projection, step: np.ndarray) -> np.ndarray:
        """Return what one step adds to the residual."""
        forward = self.project(vector + step, here.delay).residual - here.residual
        if not self.needs_central_differences:
            return forward
        if any(ball.distance(vector - step) > ball.radius for ball in self.balls):
            return forward
        backward = here.residual - self.project(vector - step, here.delay).residual
        return forward if np.linalg.norm(backward) > _JUMP else (forward + backward) / 2


class Descent:
    """A Levenberg–Marquardt minimisation from `start`. `vector` is the best point so far.

    >>> def bent(v, near):
    ...     return Projection(np.array([10 * (v[1] - v[0] ** 2), 1 - v[0]]), 0.0)
    >>> within = [Ball("x", [0], np.zeros(1), 0.5)]
    >>> Descent(Problem(bent, np.full(2, 1e-7), within), np.zeros(2)).run().vector.round(3)
    array([0.5 , 0.25])
    """

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self._problem = problem
        self.vector = clipped(start, problem.balls)
        self.projection = problem.project(self.vector, None)
        self.cost = self.projection.cost
        #: The drop in cost at each step.
        self.gains: list[float] = []
        #: JᵀJ where the last step began.
        self.curvature = np.zeros((len(start), len(start)))
        self._jacobian = np.zeros((len(start), len(self.projection.residual)))
        self._damping = max(self.cost, PERFECT)
        self._num_stalls = 0

    def has_settled(self, tolerance: float = 1e-5) -> bool:
        """Return whether the last steps lowered the cost by less than the fraction `tolerance`."""
        if len(self.vector) == 0 or self.cost < PERFECT:
            return True
        # The first central differences are short, since no slope is known yet to size them.
        first_trusted = 2 if self._problem.needs_central_differences else 1
        if len(self.gains) >= first_trusted and self.gains[-1] == 0 and not self._problem.is_noisy:
            return True
        # After a stall, try every length of finite difference before giving up.
        count = len(_STRETCHES) if self._num_stalls else 2
        return len(self.gains) >= count and max(self.gains[-count:]) < tolerance * self.cost

    def run(self, steps: int = 100, tolerance: float = 1e-5) -> "Descent":
        """Take up to `steps` steps, stopping once the descent has settled, and return self."""
        for _ in range(steps):
            if self.has_settled(tolerance):
                break
            self.step()
        return self

    def step(self) -> None:
        """Take one step. A Jacobian is expensive, so it is reused for several dampings."""
        start = self.vector
        start_cost = self.cost
        residual = self.projection.residual
        self._jacobian = self._problem.jacobian(start, self.projection, self._difference_steps())
        self.curvature = self._jacobian @ self._jacobian.T

        for _ in range(_MOST_DAMPINGS):
            move = self._damped_move(start, residual)
            predicted_gain = start_cost - self._predicted_cost(residual, move)
            # A move that was cut short at a bound can be predicted to lose.
            if abs(predicted_gain) < _NEGLIGIBLE_GAIN * start_cost:
                break
            best_before = self.cost  # self.cost falls whenever a trial is the best so far
            self._try_with_corrections(start, move, start_cost, predicted_gain)
            gain = start_cost - self.cost
            if self.cost < best_before:
                gain_ratio = gain / abs(predicted_gain)
                self._damping *= _damping_factor(gain_ratio)
                if gain_ratio < _GOOD_RATIO or best_before - self.cost < _USEFUL_EXTENSION * gain:
                    break
            else:
                self._damping *= _DAMPING_IF_FAILED
                if gain > 0:  # an earlier, shorter move stands
                    break

        self.gains.append(start_cost - self.cost)
        is_stalled = self._damping > _STALLED_DAMPING * start_cost
        if self._problem.is_noisy and is_stalled and self.cost > _STALLED_COST * start_cost:
            self._damping = self.cost
            self._num_stalls += 1

    def _try_with_corrections(
        self, start: np.ndarray, move: np.ndarray, start_cost: float, predicted_gain: float
    ) -> None:
        """Try a move, and correct it for the valley's curvature if it gains less than predicted."""
        trial = self._try(start + move)
        for _ in range(_MOST_CORRECTIONS):
            gain = start_cost - trial.cost
            if gain > _GOOD_RATIO * predicted_gain:
                return
            # The residual at the start, plus the nonlinear part that the trial revealed.
            move = self._damped_move(start, trial.residual - move @ self._jacobian)
            corrected = self._try(start + move)
            if trial.cost - corrected.cost < _USEFUL_CORRECTION * (predicted_gain - gain):
                return
            trial = corrected

    def _try(self, vector: np.ndarray) -> Projection:
        """Make one trial, and move there if it is the best so far."""
        vector = clipped(vector, self._problem.balls)
        trial = self._problem.project(vector, None)
        if trial.cost < self.cost:
            self.vector = vector
            self.projection = trial
            self.cost = trial.cost
        return trial

    def _predicted_cost(self, residual: np.ndarray, move: np.ndarray) -> float:
        return float(np.sum((residual + move @ self._jacobian) ** 2))

    def _difference_steps(self) -> np.ndarray:
        """Return the finite-difference steps. For a noisy model they adapt to the last slopes."""
        shortest = self._problem.steps
        slopes = np.maximum(np.linalg.norm(self._jacobian, axis=1), 1e-9)
        if self._problem.needs_central_differences and self.gains:
            return np.clip(_CENTRAL_CHANGE / slopes, shortest, _LONGEST_CENTRAL)
        if not self._problem.is_noisy:
            return shortest
        if not self.gains:
            slopes = _ASSUMED_CHANGE / shortest
        steps = np.clip(_NOISY_CHANGE * self.cost**0.5 / slopes, shortest, _LONGEST_DIFFERENCE)
        return steps * _STRETCHES[self._num_stalls % len(_STRETCHES)]

    def _damped_move(self, start: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return δ, confined to the tangent plane of each ball that it would leave."""
        size = len(start)
        damping = max(self._damping, _LEAST_DAMPING * np.trace(self.curvature))
        matrix = self.curvature + damping * np.eye(size)
        right_side = -(self._jacobian @ residual)
        inactive = list(self._problem.balls)
        while True:
            move = np.linalg.solve(matrix, right_side)[:size]
            end = start + move
            reaches = [ball.distance(end) / ball.radius for ball in inactive]
            if max(reaches, default=0) <= 1 + 1e-9:
                return move
            ball = inactive.pop(int(np.argmax(reaches)))
            normal, room = _tangent_plane(ball, start, end)
            # One more row and column, for the Lagrange multiplier of normal · δ = room.
            bordered = np.zeros((len(matrix) + 1, len(matrix) + 1))
            bordered[:-1, :-1] = matrix
            bordered[-1, ball.indices] = bordered[ball.indices, -1] = normal
            matrix = bordered
            right_side = np.append(right_side, room)

    def slid(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Move `vector` toward the floor of this valley; return its predicted cost and position.

        This reuses the last Jacobian, so it costs two trials, whereas a full step costs a dozen.
        """
        matrix = self.curvature + _SLIDE_DAMPING * self.cost * np.eye(len(vector))
        for _ in range(_SLIDE_STEPS):
            vector = clipped(vector, self._problem.balls)
            residual = self._problem.project(vector, None).residual
            move = -np.linalg.solve(matrix, self._jacobian @ residual)
            vector = vector + move
        return self._predicted_cost(residual, move), vector


def _damping_factor(gain_ratio: float) -> float:
    if gain_ratio > _GOOD_RATIO:
        return _DAMPING_IF_GOOD
    if gain_ratio > _FAIR_RATIO:
        return 1
    return _DAMPING_IF_POOR


def _tangent_plane(ball: Ball, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the normal where a move leaves a ball, and how far `start` is from that plane."""
    offset = start[ball.indices] - ball.centre
    starts_on_surface = offset @ offset > _ON_SURFACE * ball.radius**2
    outward = offset if starts_on_surface else end[ball.indices] - ball.centre
    normal = outward / np.linalg.norm(outward)
    return normal, ball.radius - normal @ offset
