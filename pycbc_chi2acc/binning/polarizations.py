"""The best combination of a template's h₊ and h×, in closed form.

A detector sees a real combination of h₊ and h×. Take two such combinations whose real overlap is
0 and whose norms are 1, and let z₁ and z₂ be their complex overlaps with a signal. The squared
match of the best combination is then

    (Re z₁)² + (Re z₂)²                      as the template stands (arXiv:1709.09181), and
    (|z₁|² + |z₂|² + |z₁² + z₂²|) / 2        with a free constant phase (arXiv:1603.02444).

These are the statistics of ``pycbc_banksim_skymax``, for polarizations that do not overlap.
"""

import numpy as np

#: A combination of h₊ and h× with less than this share of their power is only rounding error, as
#: for a binary seen edge-on.
LEAST_POWER = 1e-13


def orthonormalizer(gram: np.ndarray, least_power: float = LEAST_POWER) -> np.ndarray:
    """Return the real matrix whose rows combine h₊ and h× into orthonormal waveforms.

    `gram` holds their real inner products along its last two axes. A combination that has under
    `least_power` of the other's power gets a row of zeros.

    >>> gram = np.array([[4.0, 1.0], [1.0, 2.0]])
    >>> mixing = orthonormalizer(gram)
    >>> np.allclose(mixing @ gram @ mixing.T, np.eye(2))
    True
    """
    if gram.shape[-1] == 1:
        return np.where(gram > 0, gram, np.inf) ** -0.5
    powers, axes = np.linalg.eigh(gram)
    powers = np.where(powers > least_power * powers[..., -1:], powers, np.inf)
    return axes.swapaxes(-1, -2) * powers[..., None] ** -0.5


def squared_match(z: np.ndarray, free_phase: bool) -> np.ndarray:
    """Return the squared match of the best combination.

    Along its first axis, `z` holds z₁ and z₂, or the overlap with one template of unit norm.
    """
    if free_phase:
        total = (z.real**2 + z.imag**2).sum(axis=0)
        return total if len(z) == 1 else (total + abs(z[0] ** 2 + z[1] ** 2)) / 2
    if len(z) == 1:  # a single template cannot change its sign
        return np.maximum(z[0].real, 0) ** 2
    return z[0].real ** 2 + z[1].real ** 2


def squared_match_derivatives(derivatives: np.ndarray, free_phase: bool) -> np.ndarray:
    """Return `squared_match` and its first two derivatives in time.

    Each row of `derivatives` holds one z and its first two derivatives.
    """
    if not free_phase:  # the second formula then reduces to the first
        derivatives = derivatives.real

    def by_product_rule(products: np.ndarray) -> tuple[complex, complex, complex]:
        """Return ab and its derivatives, given each derivative of a times each of b."""
        (ab, a_db, a_ddb), (_, da_db, _), _ = products.tolist()
        return ab, 2 * a_db, 2 * (a_ddb + da_db)

    # The squared match is (Σ|z|² + |w|) / 2, with w = Σz².
    of_power = by_product_rule((derivatives.conj().T @ derivatives).real)
    w, dw, ddw = by_product_rule(derivatives.T @ derivatives)
    # Rotate the phase so that w is real. The real part of a change in w then affects |w| at first
    # order, and the imaginary part at second order.
    modulus = abs(w) or 1.0
    turned_dw = dw * w.conjugate() / modulus
    turned_ddw = ddw * w.conjugate() / modulus
    of_modulus = abs(w), turned_dw.real, turned_ddw.real + turned_dw.imag**2 / modulus
    return np.add(of_power, of_modulus) / 2


def best_combination(z: np.ndarray, free_phase: bool) -> tuple[complex, np.ndarray]:
    """Return the phase factor and the real amplitudes that give `squared_match` at one time."""
    phase = np.exp(0.5j * np.angle(z @ z)) if free_phase else 1.0
    amplitudes = (z / phase).real
    if len(z) == 1 and not free_phase:
        amplitudes = np.maximum(amplitudes, 0)
    return phase, amplitudes
