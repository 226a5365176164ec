"""The post-Newtonian phase of an inspiral, as a rough distance between binaries.

By stationary phase, the dominant mode is A(f) exp(−iΨ) with Ψ = Σ c_k f^(p_k). The coefficients
here are TaylorF2's to 2PN order (Poisson & Will 1995, arXiv:gr-qc/9502040), with an approximate
spin–spin term. Ψ is linear in them, so the mismatch of two chirps is a Euclidean distance between
their coefficients (Brown et al. 2012, arXiv:1207.6406). That orders a bank's templates and a fit's
starts, and unwinds a waveform's phase. No result depends on its accuracy.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..parameters.binary import ALIGNED

#: G M☉ / c³.
_SOLAR_MASS_SECONDS = 4.925491e-6
#: The p_k: the Newtonian, 1PN, 1.5PN and 2PN terms.
_POWERS = np.array([-5, -3, -2, -1]) / 3
#: Phases are compared at these quantiles of the signal's power. The tails matter little to a match.
_QUANTILES = np.linspace(0.1, 0.9, 24)


def phase_coefficients(
    mass1: np.ndarray, mass2: np.ndarray, spin1z: np.ndarray, spin2z: np.ndarray
) -> np.ndarray:
    """Return the c_k of binaries, along a new last axis."""
    total = mass1 + mass2
    eta = mass1 * mass2 / total**2
    spin_orbit = (
        113 * (mass1**2 * spin1z + mass2**2 * spin2z) / total**2 + 75 * eta * (spin1z + spin2z)
    ) / 3
    spin_spin = 50 * ((mass1 * spin1z + mass2 * spin2z) / total) ** 2
    series = [
        np.ones_like(eta),
        3715 / 756 + 55 / 9 * eta,
        spin_orbit - 16 * np.pi,
        15293365 / 508032 + 27145 / 504 * eta + 3085 / 72 * eta**2 - spin_spin,
    ]
    scale = (np.pi * _SOLAR_MASS_SECONDS * total)[..., None] ** _POWERS
    return (3 / (128 * eta))[..., None] * np.stack(series, axis=-1) * scale


def coefficients_of(binary: Mapping[str, Any]) -> np.ndarray:
    """Return the c_k of one binary."""
    return phase_coefficients(*(np.array(binary.get(name, 0.0)) for name in ALIGNED))


def terms(frequencies: np.ndarray) -> np.ndarray:
    """Return the powers f^(p_k), with a row for each k."""
    return frequencies ** _POWERS[:, None]


def arrival_times(coefficients: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return Ψ′/2π: the time in seconds at which each chirp passes each of `frequencies`.

    Time counts from the merger, and so is negative.
    """
    return (coefficients * _POWERS) @ (terms(frequencies) / (2 * np.pi * frequencies))


def delay_gradient(frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the gradient of the SNR peak's delay, in seconds, with respect to the c_k.

    It multiplies a template's coefficients minus the signal's. A delay is a phase that is linear in
    f, so the gradient comes from the slope of a line fitted to each term.
    """
    where = _quantile_frequencies(frequencies, power)
    slopes, _ = np.linalg.lstsq(np.vander(where, 2), terms(where).T, rcond=None)[0]
    return -slopes / (2 * np.pi)


def phase_metric(frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the matrix that turns a difference of coefficients into a vector in radians.

    The vector's length is the rms phase difference, minimised over time and phase, at the
    frequencies where the signal has its `power`.
    """
    where = _quantile_frequencies(frequencies, power)
    phases = terms(where).T / np.sqrt(len(where))
    time_and_phase, _ = np.linalg.qr(np.vander(where, 2))
    unabsorbed = phases - time_and_phase @ (time_and_phase.T @ phases)
    _, triangle = np.linalg.qr(unabsorbed)
    return triangle.T


def _quantile_frequencies(frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    return np.interp(_QUANTILES, np.cumsum(power) / power.sum(), frequencies)
