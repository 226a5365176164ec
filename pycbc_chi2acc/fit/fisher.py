"""How well a template's parameters can be measured: the inverse of its Fisher matrix.

For a template of unit norm the matrix is Γ = JᵀJ, where J holds the template's derivatives with
time, amplitude, phase and polarization projected out. A quantity with gradient g then has the error
√(gᵀ Γ⁻¹ g) / ρ (Cutler & Flanagan 1994, arXiv:gr-qc/9402014). Γ is badly conditioned, so J is
computed along the principal axes of Γ, with two step sizes whose results must agree.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..base.isolation import captured_stderr
from ..binning import blocks
from ..binning.sparse import abrupt_end, is_cut_off, last_sample
from ..parameters.binary import Binary
from ..search.template import Template
from .coordinates import Coordinates
from .descent import Problem
from .parameters import Fit
from .trials import Trials

#: The longest step of a derivative, and the most that it may change a waveform of unit norm.
_STEP, _CHANGE = 4e-3, 2e-3
#: A slope below this is rounding error: it would give an error of 1e5 coordinate units at SNR 100.
_LEAST_SLOPE = 1e-7
#: The minimum slope given to each angle, so that an angle with no effect on the waveform cannot
#: make the matrix singular.
_ANGLE_SLOPE = 100 * _LEAST_SLOPE
#: A waveform with a cutoff of its own is truncated at this fraction of that frequency, which is
#: below where any step can move the cutoff.
_BELOW_THE_END = 0.98

# These were chosen by trial (benchmarks/modelling.py).
#: The density of the nodes, relative to that of a fit.
_DENSITY = 4
#: The multiples of the steps that are tried in turn, until two give errors that agree this well.
_SCALES, _NOISY_SCALES = (0.5, 1, 2, 4), (2, 4, 8, 16)
_AGREEMENT = 0.1
#: How much longer the first, rough steps are for a noisy model.
_NOISY_STRETCH = 100
#: The most times that a step is shortened, and the smallest factor by which it is multiplied.
_MOST_SHORTENINGS, _LEAST_SHORTENING = 8, 0.02


def fisher_errors(
    template: Template, fit: Fit, values: Callable[[Binary], np.ndarray]
) -> np.ndarray | None:
    """Return the errors of `values` at an SNR of 1; None if the matrix is singular or noisy.

    They are marginalised over time, amplitude, phase, orientation and the parameters of `fit`.
    """
    end = abrupt_end(template.model, template.binary)
    if not end and is_cut_off(template):
        end = _BELOW_THE_END * last_sample(template.values) * template.detector.grid.delta_f
    if end:  # the cutoff is not physical, so it must not move with the masses
        template = replace(template, binary=template.binary | {"f_final": end})
    space = Coordinates(template, fit)
    with captured_stderr():
        problem = _against_itself(template, space)
        axes = _principal_axes(problem, space)
        steps = np.array([_step(problem, axis) for axis in axes])
        scales = _NOISY_SCALES if problem.is_noisy else _SCALES
        estimates = (_errors(problem, space, axes, steps * scale, values) for scale in scales)
        for fine, coarse in pairwise(estimates):
            if np.allclose(coarse, fine, rtol=_AGREEMENT, atol=1e-9):
                return fine
    return None


def _against_itself(template: Template, space: Coordinates) -> Problem:
    """Return the fit of a template to itself, whose residual is zero at the start."""
    detector = template.detector
    trials = Trials(template, density=_DENSITY)
    own = np.zeros(detector.grid.size, complex)
    own[trials.nodes] = trials.strain(template.binary)
    weights = detector.weights.copy()
    weights[: template.band.start] = 0
    return trials.problem(space, blocks.at_nodes(own, weights, trials.nodes, detector.grid.delta_f))


def _principal_axes(problem: Problem, space: Coordinates) -> np.ndarray:
    """Return the Fisher matrix's principal axes as rows, so that weak directions are resolved."""
    steps = problem.steps * _NOISY_STRETCH if problem.is_noisy else problem.steps
    slopes = problem.jacobian(space.start, problem.project(space.start, 0.0), steps)
    axes, _, _ = np.linalg.svd(slopes, full_matrices=False)
    return axes.T


def _step(problem: Problem, axis: np.ndarray) -> float:
    """Return a step along `axis` that is short enough for the waveform to change linearly."""
    step = _STEP
    for _ in range(_MOST_SHORTENINGS):
        change = max(np.linalg.norm(problem.project(s * axis, 0.0).residual) for s in (step, -step))
        if change < _CHANGE:
            break
        step *= max(0.5 * _CHANGE / float(change), _LEAST_SHORTENING)
    return step


def _errors(
    problem: Problem,
    space: Coordinates,
    axes: np.ndarray,
    steps: np.ndarray,
    values: Callable[[Binary], np.ndarray],
) -> np.ndarray:
    """Return the errors by central differences; NaN if the matrix is singular."""

    def slopes(of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        moves = zip(axes, steps, strict=True)
        return np.array([(of(step * axis) - of(-step * axis)) / (2 * step) for axis, step in moves])

    angles = _ANGLE_SLOPE * axes[:, len(space.intrinsic) :]
    jacobian = np.hstack([slopes(lambda vector: problem.project(vector, 0.0).residual), angles])
    gradients = slopes(lambda vector: values(space.binary(vector)))
    directions, sizes, _ = np.linalg.svd(jacobian, full_matrices=False)
    if sizes[-1] < _LEAST_SLOPE:
        return np.full(gradients.shape[1], np.nan)
    return np.linalg.norm(gradients.T @ directions / sizes, axis=1)
