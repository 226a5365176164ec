"""How well a template's parameters can be measured: the inverse of its Fisher matrix."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..base.isolation import captured_stderr
from ..binning import blocks
from ..binning.sparse import abrupt_end
from ..parameters.binary import Binary
from ..search.template import Template
from .coordinates import Coordinates
from .descent import Problem
from .parameters import Fit
from .trials import Trials

#: The longest step of a derivative, and the most that it may change a waveform of unit norm.
_STEP, _CHANGE = 4e-3, 2e-3
#: A slope below this is rounding: the error would be 1e5 of a coordinate's units at SNR 100.
_LEAST_SLOPE = 1e-7


def fisher_errors(
    template: Template, fit: Fit, values: Callable[[Binary], np.ndarray]
) -> np.ndarray | None:
    """Return the errors of `values` at an SNR of 1; None if the matrix is singular or noisy.

    They are marginalised over time, amplitude, phase, orientation and the parameters of `fit`.
    """
    if end := abrupt_end(template.model, template.binary):  # which is no feature of a source
        template = replace(template, binary=template.binary | {"f_final": end})
    space, detector = Coordinates(template, fit), template.detector
    with captured_stderr():
        trials = Trials(template, density=4)
        own = np.zeros(detector.grid.size, complex)
        own[trials.nodes] = trials.strain(template.binary)
        weights = detector.weights * (np.arange(len(own)) >= template.band.start)
        signal = blocks.sampled(own, weights, trials.nodes, detector.grid.delta_f)
        problem = trials.problem(space, signal)
        # Along the matrix's own axes, a poorly measured combination is not lost in the others.
        first = problem.steps * (100 if problem.is_noisy else 1)
        slopes = problem.jacobian(space.start, problem.project(space.start, 0.0), first)
        axes = np.linalg.svd(slopes, full_matrices=False)[0].T
        steps = np.array([_step(problem, axis) for axis in axes])
        # What is only the error of the derivatives changes with their step.
        scales = (2, 4, 8, 16) if problem.is_noisy else (0.5, 1, 2, 4)
        for fine, coarse in pairwise(
            _errors(problem, space, axes, steps * s, values) for s in scales
        ):
            if np.allclose(coarse, fine, rtol=0.1, atol=1e-9):
                return fine
    return None


def _step(problem: Problem, axis: np.ndarray) -> float:
    step = _STEP
    for _ in range(8):
        change = max(np.linalg.norm(problem.project(s * axis, 0.0).residual) for s in (step, -step))
        if change < _CHANGE:
            break
        step *= max(0.5 * _CHANGE / float(change), 0.02)
    return step


def _errors(
    problem: Problem,
    space: Coordinates,
    axes: np.ndarray,
    steps: np.ndarray,
    values: Callable[[Binary], np.ndarray],
) -> np.ndarray:
    def slopes(of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        moves = zip(axes, steps, strict=True)
        return np.array([(of(step * axis) - of(-step * axis)) / (2 * step) for axis, step in moves])

    # An angle on which nothing depends must not make the matrix singular.
    angles = 100 * _LEAST_SLOPE * axes[:, len(space.intrinsic) :]
    jacobian = np.hstack([slopes(lambda vector: problem.project(vector, 0.0).residual), angles])
    gradients = slopes(lambda vector: values(space.binary(vector)))
    directions, sizes, _ = np.linalg.svd(jacobian, full_matrices=False)
    if sizes[-1] < _LEAST_SLOPE:
        return np.full(gradients.shape[1], np.nan)
    return np.linalg.norm(gradients.T @ directions / sizes, axis=1)
