"""A waveform on a long segment: made at a coarse step, and interpolated in frequency.

Divided by a post-Newtonian chirp of its own masses and spins, even a long waveform varies slowly.
That quotient is interpolated by Lagrange's polynomial through eight points, and then multiplied
by the chirp again. It is the heterodyning of relative binning, on an even grid.

Higher modes and precession make the quotient vary quickly at low frequencies, where the binary
evolves slowly. That part of the band is generated again at a finer step, as in multibanding
(Vinciguerra, Veitch & Mandel 2017, arXiv:1703.02062).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..adapters.series import Grid
from ..base.errors import InputError
from ..core.peak import unit_phasors
from ..parameters.binary import ALIGNED, Binary
from . import chirp
from .conditioning import Polarizations
from .model import Model

#: The indices of the coarse samples that are used to interpolate between samples 0 and 1.
_POINTS = np.arange(-3, 5)
#: Lagrange's polynomial through eight points is off by at most this times their eighth difference.
_REMAINDER = 1.07e-3
#: A step is fine enough where that estimate of the error, relative to the waveform, is below this.
#: A mode that the step aliases can be off by three times as much.
_ESTIMATED_ERROR = 1e-4
#: The bound on the relative difference from the model's own waveform, in the noise-weighted norm.
#: It equals a mismatch of 5e-5. IMRPhenomXPHM sets this bound, because its own multibanding changes
#: with the step: its worst difference in 50 random binaries was 5.3e-3.
ACCURACY = 1e-2
#: With fewer frequencies or a smaller stride than these, calling the model directly is quick
#: enough.
_LEAST_SIZE, _LEAST_STRIDE = 2**17, 4
#: Each refinement makes the frequency step this many times finer.
_REFINEMENT = 4
#: The coarse segment holds at least this many cycles at the cutoff; chosen by trial.
_LEAST_CYCLES = 150


def interpolated(model: Model, binary: Binary, grid: Grid) -> Polarizations | None:
    """Return the polarizations, or None if interpolation would be inaccurate or save little."""
    is_smooth = model.domain == "frequency" and model.traits.has_merger
    has_own_band = "f_lower" in binary or "f_final" in binary
    if not is_smooth or has_own_band or grid.size < _LEAST_SIZE:
        return None
    most_stride = max(1, grid.duration * grid.f_lower / _LEAST_CYCLES)
    stride = math.gcd(grid.size - 1, 2 ** int(math.log2(most_stride)))
    if stride < _LEAST_STRIDE:
        return None
    coefficients = chirp.phase_coefficients(*(np.array(binary.get(name, 0.0)) for name in ALIGNED))
    terms = grid_terms(grid.delta_f, int(grid.f_lower / grid.delta_f), grid.size)
    carrier = unit_phasors((coefficients / (-2 * np.pi)) @ terms)
    try:
        return _Bands(model, binary, coefficients, carrier).made(grid, stride)
    except InputError:
        return None


class _Bands(NamedTuple):
    """One binary to interpolate, with its chirp's `coefficients` and that chirp's phase factor.

    The phase factor, `carrier`, runs from the low-frequency cutoff upward.
    """

    model: Model
    binary: Binary
    coefficients: np.ndarray
    carrier: np.ndarray

    def made(self, grid: Grid, stride: int) -> Polarizations | None:
        """Interpolate from every `stride`-th frequency, refining where that is too coarse.

        Return None for a model whose values depend on where its band ends.
        """
        if stride < _LEAST_STRIDE:
            return self.model.polarizations(self.binary, grid)
        first, step = int(grid.f_lower / grid.delta_f), stride * grid.delta_f
        # The coarse grid reaches beyond both ends of the band, for the polynomial's outer points.
        lowest = first // stride + _POINTS[0]
        coarse = Grid(step, (grid.size - 1) // stride + _POINTS[-1] + 1, (lowest - 1) * step)
        waves = self.model.polarizations(self.binary, coarse)
        phase = self.coefficients @ chirp.terms(np.arange(lowest, coarse.size) * step)
        quotients = np.array([waves.plus, waves.cross])[:, lowest:] * np.exp(1j * phase)
        carrier = self.carrier[: grid.size - first]
        plus, cross = (_on_fine_grid(each, stride, first, carrier) for each in quotients)

        if num_rough := _num_rough(quotients):
            stop = min((lowest + num_rough) * stride, grid.size - 1)
            # A model may leave out its last frequency, so this band has one more step.
            low_band = Grid(grid.delta_f, stop + stride + 1, grid.f_lower)
            finer = self.made(low_band, stride // _REFINEMENT)
            shared = slice(first // stride * stride + stride, stop, stride)
            if finer is None or not _agree(finer.plus[shared], plus[shared]):
                return None
            plus[: stop + 1], cross[: stop + 1] = finer.plus[: stop + 1], finer.cross[: stop + 1]
        return waves._replace(plus=plus, cross=cross)


def _num_rough(quotients: np.ndarray) -> int:
    """Return how many of the lowest samples are too far apart for the polynomial."""
    errors = _REMAINDER * np.diff(quotients, len(_POINTS))
    error_above, norm_above = (
        np.sqrt(np.cumsum(np.sum(abs(each[:, ::-1]) ** 2, axis=0)))[::-1]
        for each in (errors, quotients[:, : errors.shape[1]])
    )
    is_smooth = np.append(error_above <= _ESTIMATED_ERROR * norm_above, True)
    return 0 if is_smooth[0] else int(is_smooth.argmax()) + len(_POINTS)


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.linalg.norm(one - other) < ACCURACY / 2 * np.linalg.norm(other))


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
