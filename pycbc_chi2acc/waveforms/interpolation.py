"""A waveform on a long segment: made at a coarse step, and interpolated in frequency.

Divided by a post-Newtonian chirp of its own masses and spins, even a long waveform varies slowly.
That quotient is interpolated by Lagrange's polynomial through eight points, and then multiplied
by the chirp again. It is the heterodyning of relative binning, on an even grid.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..adapters.series import Grid
from ..base.errors import InputError
from ..core.peak import unit_phasors
from ..parameters.binary import ALIGNED, Binary, duration
from . import chirp
from .conditioning import Polarizations
from .model import Model

#: The coarse samples that are used between samples 0 and 1.
_POINTS = np.arange(-3, 5)
#: Lagrange's polynomial through eight points is off by at most this times their eighth difference.
_REMAINDER = 1.07e-3
#: A step is accepted if that estimate of the error, relative to the waveform, is below this.
_ESTIMATED_ERROR = 4e-4
#: The difference from the model's own waveform, in the noise-weighted norm, is below this: a
#: mismatch of 5e-5. IMRPhenomXPHM sets it, because its own multibanding changes with the step.
#: Of 60 random binaries, its worst was 4.6e-3. Other models stay within the estimate.
ACCURACY = 1e-2
#: Below this many frequencies, or with a smaller gain, the model is quick enough itself.
_LEAST_SIZE, _LEAST_STRIDE = 2**17, 4
#: How many steps are tried, each half of the last.
_ATTEMPTS = 3
#: The coarse segment holds at least this many cycles at the cutoff; chosen by trial.
_LEAST_CYCLES = 150
#: The m = 4 mode comes 2^(8/3) − 1 durations before the chirp, and wants three points a turn.
_HIGHER_MODE_DURATIONS = 16


def interpolated(model: Model, binary: Binary, grid: Grid) -> Polarizations | None:
    """Return the polarizations, or None where this would gain little or be less than accurate."""
    is_smooth = model.domain == "frequency" and model.traits.has_merger
    has_own_band = "f_lower" in binary or "f_final" in binary
    if not is_smooth or has_own_band or grid.size < _LEAST_SIZE:
        return None
    coefficients = chirp.phase_coefficients(*(np.array(binary.get(name, 0.0)) for name in ALIGNED))
    first = int(grid.f_lower / grid.delta_f)
    for stride in _strides(model, binary, grid):
        step = stride * grid.delta_f
        # The coarse grid reaches beyond both ends of the band, for the polynomial's outer points.
        lowest = first // stride + _POINTS[0]
        coarse = Grid(step, (grid.size - 1) // stride + _POINTS[-1] + 1, (lowest - 1) * step)
        try:
            waves = model.polarizations(binary, coarse)
        except InputError:
            return None
        phase = coefficients @ chirp.terms(np.arange(lowest, coarse.size) * step)
        quotients = np.array([waves.plus, waves.cross])[:, lowest:] * np.exp(1j * phase)
        error = _REMAINDER * np.linalg.norm(np.diff(quotients, len(_POINTS)))
        if error < _ESTIMATED_ERROR * np.linalg.norm(quotients):
            cycles = (coefficients / (-2 * np.pi)) @ grid_terms(grid.delta_f, first, grid.size)
            carrier = unit_phasors(cycles)
            plus, cross = (_on_fine_grid(each, stride, first, carrier) for each in quotients)
            return waves._replace(plus=plus, cross=cross)
    return None


def _strides(model: Model, binary: Binary, grid: Grid) -> list[int]:
    """Return the ratios of coarse to fine step that are worth trying, the largest first."""
    seconds_needed = _LEAST_CYCLES / grid.f_lower
    if model.traits.max_m > 2:
        seconds_needed = max(
            seconds_needed, _HIGHER_MODE_DURATIONS * duration(binary, grid.f_lower)
        )
    power_of_two = 2 ** max(0, int(math.log2(grid.duration / seconds_needed)))
    largest = math.gcd(grid.size - 1, power_of_two)
    strides = [largest // 2**halvings for halvings in range(_ATTEMPTS)]
    return [stride for stride in strides if stride >= _LEAST_STRIDE]


@lru_cache(maxsize=2)
def grid_terms(delta_f: float, start: int, stop: int) -> np.ndarray:
    """Return the terms of a chirp's phase at every sample from `start` up to `stop`."""
    return chirp.terms(np.arange(start, stop) * delta_f)


def _on_fine_grid(quotient: np.ndarray, stride: int, first: int, carrier: np.ndarray) -> np.ndarray:
    """Return the interpolated `quotient` times the `carrier`, which starts at the index `first`."""
    # Lagrange's weight of each of the points, at each fine sample between two coarse ones.
    fractions = np.arange(stride) / stride
    weights = np.linalg.solve(np.vander(_POINTS).T, np.vander(fractions, len(_POINTS)).T)
    neighbours = sliding_window_view(quotient, len(_POINTS)).copy()
    size = first + len(carrier)
    values = np.empty(size - 1 + stride, complex)
    intervals = values[first // stride * stride :].reshape(-1, stride)  # a view, a row for each
    np.matmul(neighbours, weights, out=intervals)
    values[:first] = 0
    values[first:size] *= carrier
    return values[:size]
