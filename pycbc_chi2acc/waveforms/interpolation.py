"""A waveform on a long segment: made at a coarse step, and interpolated in frequency.

Divided by a chirp of its own masses and spins, even a long waveform varies slowly.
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

_POINTS = np.arange(-3, 5)
#: Lagrange's polynomial through eight points is off by at most this times their eighth difference.
_REMAINDER = 1.07e-3
#: The relative error allowed. IMRPhenomXPHM itself changes by more with its step.
_TOLERANCE = 4e-4
#: Below this many frequencies, or with a smaller gain, the model is quick enough itself.
_LEAST_SIZE, _LEAST_STRIDE = 2**17, 4


def interpolated(model: Model, binary: Binary, grid: Grid) -> Polarizations | None:
    """Return the polarizations, or None where this would gain little or be less than accurate."""
    is_smooth = model.domain == "frequency" and model.traits.has_merger
    if not is_smooth or grid.size < _LEAST_SIZE or binary.keys() & {"f_lower", "f_final"}:
        return None
    # The m = 4 mode comes 2^(8/3) − 1 durations before the chirp, and wants three points a turn.
    lead = 16 * duration(binary, grid.f_lower) * (model.traits.max_m > 2)
    spare = grid.duration / max(lead, 150 / grid.f_lower)
    stride = math.gcd(grid.size - 1, 2 ** max(0, int(math.log2(spare))))
    own = chirp.phase_coefficients(*(np.array(binary.get(name, 0.0)) for name in ALIGNED))
    first = int(grid.f_lower / grid.delta_f)
    for _ in range(3):
        if stride < _LEAST_STRIDE:
            break
        step, lowest = stride * grid.delta_f, first // stride + _POINTS[0]
        short = Grid(step, (grid.size - 1) // stride + _POINTS[-1] + 1, (lowest - 1) * step)
        try:
            waves = model.polarizations(binary, short)
        except InputError:
            break
        unwinding = np.exp(1j * (own @ chirp.terms(np.arange(lowest, short.size) * step)))
        known = np.array([waves.plus, waves.cross])[:, lowest:] * unwinding
        if _REMAINDER * np.linalg.norm(np.diff(known, 8)) < _TOLERANCE * np.linalg.norm(known):
            carrier = unit_phasors(
                (own / (-2 * np.pi)) @ grid_terms(grid.delta_f, first, grid.size)
            )
            plus, cross = (_between(values, stride, first, carrier) for values in known)
            return waves._replace(plus=plus, cross=cross)
        stride //= 2
    return None


@lru_cache(maxsize=2)
def grid_terms(delta_f: float, start: int, stop: int) -> np.ndarray:
    """Return the terms of a chirp's phase at every sample from `start` up to `stop`."""
    return chirp.terms(np.arange(start, stop) * delta_f)


def _between(known: np.ndarray, stride: int, first: int, carrier: np.ndarray) -> np.ndarray:
    along, size = np.arange(stride) / stride, first + len(carrier)
    basis = np.linalg.solve(np.vander(_POINTS).T, np.vander(along, len(_POINTS)).T)
    values, windows = np.empty(size - 1 + stride, complex), sliding_window_view(known, len(_POINTS))
    np.matmul(windows.copy(), basis, out=values[first // stride * stride :].reshape(-1, stride))
    values[:first] = 0
    values[first:size] *= carrier
    return values[:size]
