"""A rough distance between binaries, from the post-Newtonian phase: it orders candidates."""

import numpy as np

_SOLAR_MASS_SECONDS = 4.925491e-6
_POWERS = np.array([-5, -3, -2, -1]) / 3


def phase_coefficients(
    mass1: np.ndarray, mass2: np.ndarray, spin1z: np.ndarray, spin2z: np.ndarray
) -> np.ndarray:
    """Return the coefficients of f^(-5/3), f^-1, f^(-2/3) and f^(-1/3) in the phase, last axis."""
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


def terms(frequencies: np.ndarray) -> np.ndarray:
    """Return the powers of f that those coefficients multiply, a row each."""
    return frequencies ** _POWERS[:, None]


def arrival_times(coefficients: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the seconds after merger, so negative, at which chirps pass `frequencies`."""
    return (coefficients * _POWERS) @ (terms(frequencies) / (2 * np.pi * frequencies))


def _middle(frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return frequencies that share the middle 80% of `power`: a match can do without the tails."""
    return np.interp(np.linspace(0.1, 0.9, 24), np.cumsum(power) / power.sum(), frequencies)


def delay_gradient(frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return what turns a template's coefficients, less a signal's, into their peak's delay."""
    middle = _middle(frequencies, power)
    return -np.linalg.lstsq(np.vander(middle, 2), terms(middle).T, rcond=None)[0][0] / (2 * np.pi)


def phase_metric(frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the matrix that turns a difference of coefficients into a vector in radians.

    Its length is the rms phase difference at the best time and phase, where the `power` lies.
    """
    middle = _middle(frequencies, power)
    phases = terms(middle).T / np.sqrt(len(middle))
    free, _ = np.linalg.qr(np.vander(middle, 2))
    return np.linalg.qr(phases - free @ (free.T @ phases))[1].T
