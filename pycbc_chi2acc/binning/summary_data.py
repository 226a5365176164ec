"""Relative binning for a bank: a template's match in microseconds, with a bound on its error.

The reference is a chirp e^(iφ₀) near the signal, called the carrier. A nearby template's ratio
r = h e^(−iφ₀) is smooth, so it is interpolated between the nodes f_n. Then

    <s|h>(t) = Σ_f w s h* e^(2πift) ≈ Σ_n A_n h*(f_n) e^(2πi f_n t),

where the summary data A_n depend on the signal alone (Zackay, Dai & Venumadhav 2018,
arXiv:1806.08792).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core.peak import slope_and_curvature, step_to_top, unit_phasors
from .delays import SCANNED_SHARE, STEPS_PER_WIDTH, around_zero, bandwidth
from .nodes import BinnedNoise

#: The delays of a scan on uneven nodes, which reach ±8/σ_f.
_NUM_DELAYS = 128
#: A second peak is refined too if it reaches this share of the first, since the scan's coarse steps
#: could hide that it is the higher one.
_RIVAL_SHARE = SCANNED_SHARE - 0.02
#: From within half a step of a peak, this many of Newton's steps reach single precision.
_NEWTON_STEPS = 3
#: Cells in which a template's phase turns too fast add random errors to its match. This factor
#: makes the bound 3.5σ of their sum.
_RANDOM_ERROR = 1.2
#: Keeps a divisor above zero, and is within the range of single precision.
_TINY = 1e-30

# The constants of `SummaryData.distant_ceilings`.
#: A template is summed in full up to this many cycles from node to node, which is just short of
#: the half cycle at which it aliases. It is faded out from there to twice as many.
_RESOLVED_CYCLES = 0.4
#: Where the fading factor is below this, the stationary-phase estimate takes over. Chosen by trial.
_FADED = 0.9
#: What the fading may cost a match. Chosen by trial.
_FADING_ERROR = 0.003
#: Stationary phase misses the Fresnel ripple at a band's edge, which adds up to 17%, and the
#: largest value on the nodes may be 8% low.
_FRESNEL_MARGIN = 1.25
#: If less than this share of the signal's power is at frequencies that the nodes cannot resolve,
#: the ordinary ceiling is used. Chosen by trial.
_LEAST_DISTANT_POWER = 0.1


def squared(values: np.ndarray) -> np.ndarray:
    """Return |values|²."""
    return values.real**2 + values.imag**2


class Peaks(NamedTuple):
    """The highest peak in time of each template's match."""

    matches: np.ndarray
    delays: np.ndarray
    #: An upper bound on the height of any other peak.
    runners_up: np.ndarray


class SummaryData:
    """A signal of unit norm on nodes. Its `values` are the A_n.

    `terms` are w s e^(−iφ₀) at every sample of the nodes' band, and `carrier` is e^(iφ₀) at the
    nodes. Each method takes templates as rows of their values at the nodes.
    """

    def __init__(self, noise: BinnedNoise, terms: np.ndarray, carrier: np.ndarray) -> None:
        self.noise = noise
        self.frequencies = noise.nodes.frequencies
        self._carrier = carrier
        linear, curved = noise.nodes.weights_of(terms)
        self.values = (curved * carrier).astype(np.complex64)
        #: The share of the signal's power that each node holds.
        self.power = squared(linear) / np.where(noise.cells > 0, noise.cells, np.inf)
        #: The share that averages away, because it does not follow the carrier.
        self.lost_power = max(0.0, 1 - self.power.sum())

    @cached_property
    def bandwidth(self) -> float:
        """σ_f, in Hz."""
        return max(bandwidth(self.frequencies, self.power + _TINY), self.noise.nodes.delta_f)

    def normalised(self, templates: np.ndarray, inside: np.ndarray | float) -> np.ndarray:
        """Return templates at unit norm, weighting each cell by its share `inside` the band."""
        norm = (squared(templates) * inside) @ self.noise.weights
        return templates * (inside / np.sqrt(np.maximum(norm, _TINY))[:, None])

    def shifts(self, delays: np.ndarray) -> np.ndarray:
        """Return exp(2πift), with a row for each delay."""
        return unit_phasors(np.outer(delays, self.frequencies))

    def matches_at(self, templates: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Return each template's match at its own delay."""
        return abs((templates.conj() * self.shifts(delays)) @ self.values)

    @cached_property
    def _small_delays(self) -> np.ndarray:
        return around_zero(_NUM_DELAYS, self.bandwidth)

    @cached_property
    def _delayed_signals(self) -> np.ndarray:
        """The conjugate of the signal, with a column for each of the small delays."""
        shifts = unit_phasors(np.outer(self.frequencies, self._small_delays))
        return (self.values[:, None] * shifts).conj()

    def scan(self, templates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return delays, and |z| at each for every template.

        On even nodes z repeats in time, so one FFT covers every delay. Other nodes cover only
        small ones.
        """
        if not self.noise.nodes.is_even:
            return self._small_delays, abs(templates @ self._delayed_signals)
        spacing = self.frequencies[1] - self.frequencies[0]
        needed = int(STEPS_PER_WIDTH * self.bandwidth / spacing)
        count = fft.next_fast_len(max(len(self.values), needed))
        heights = abs(fft.ifft(templates.conj() * self.values, count, norm="forward"))
        return np.arange(count) / (count * spacing), heights

    def peaks(self, templates: np.ndarray, delays: np.ndarray, heights: np.ndarray) -> Peaks:
        """Return each template's highest peak, given the `delays` and `heights` of a `scan`."""
        terms = templates.conj() * self.values
        step = delays[1] - delays[0]
        highest = heights.argmax(axis=1)
        matches, best_delays = self._climb(terms, delays[highest], step)

        just_before = highest + np.floor((best_delays - delays[highest]) / step).astype(int)
        other_maxima, shoulders = _rival_heights(heights, highest, just_before)
        runners_up = other_maxima.max(axis=1) / SCANNED_SHARE
        for others in other_maxima, shoulders:
            rivals = np.flatnonzero(others.max(axis=1) > _RIVAL_SHARE * matches)
            if len(rivals) == 0:
                continue
            found, at = self._climb(terms[rivals], delays[others[rivals].argmax(axis=1)], step)
            is_another_peak = abs(at - best_delays[rivals]) > step / 2
            lower = np.where(is_another_peak, np.minimum(found, matches[rivals]), 0)
            runners_up[rivals] = np.maximum(runners_up[rivals], lower)
            wins = is_another_peak & (found > matches[rivals])
            matches[rivals[wins]] = found[wins]
            best_delays[rivals[wins]] = at[wins]
        return Peaks(matches, best_delays, np.minimum(runners_up, matches))

    def _climb(
        self, terms: np.ndarray, delays: np.ndarray, step: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the heights and delays of the peaks near `delays`, for all rows at once."""
        # Time is in units of `step`. Taking off the mean frequency leaves |z| as it is, and keeps
        # the derivatives small enough for single precision.
        i_omega = 2j * np.pi * step * (self.frequencies - self.frequencies @ self.power)
        derivative_factors = np.array([i_omega**0, i_omega, i_omega**2], np.complex64).T
        for _ in range(_NEWTON_STEPS):
            z, dz, ddz = ((terms * self.shifts(delays)) @ derivative_factors).T
            move = step_to_top(*slope_and_curvature(z, dz, ddz), longest=0.5)
            delays = delays + step * move
        return abs(z + move * (dz + move * ddz / 2)).astype(float), delays

    def error_bounds(self, templates: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Return how far each match may be from that on the full grid."""
        ratio = templates.conj() * self._carrier * self.shifts(delays)
        sizes = squared(ratio)
        # 1 − cos θ, for a ratio that turns by θ from node to node.
        turning = squared(np.diff(ratio)) / np.maximum(sizes[:, 1:] + sizes[:, :-1], _TINY)
        # The template's power in each cell that the interpolation misses.
        missed = np.minimum(sizes[:, 1:], sizes[:, :-1]) * self.noise.cells[1:] * turning**2
        # That part can match only what the nodes lose of the signal (Cauchy–Schwarz).
        coherent = np.sqrt(self.lost_power * np.minimum(missed.sum(axis=1), 1))
        return coherent + _RANDOM_ERROR * np.linalg.norm(missed, axis=1)

    def distant_ceilings(self, templates: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Return upper bounds on the matches of chirps that lag the carrier by `lags` seconds.

        `lags` has a value for each template and each of the evenly spaced nodes. Lags that are too
        long for the nodes to resolve alias into noise, which can drown a poor match. So those
        frequencies are left out of the sum, and their contribution is estimated by stationary
        phase. The bound is infinite if they hold too little of the signal's power to matter.
        """
        cycles_per_node = lags * (self.frequencies[1] - self.frequencies[0])
        fade = np.clip(2 - abs(cycles_per_node) / _RESOLVED_CYCLES, 0, 1).astype(np.float32)
        _, heights = self.scan(templates * np.sin(np.pi / 2 * fade) ** 2)
        within_reach = heights.max(axis=1) / SCANNED_SHARE + _FADING_ERROR

        # Around a stationary point, 1/√sweep nodes add in phase.
        sweep = np.maximum(abs(np.gradient(cycles_per_node, axis=1)), 1e-12)
        stationary = abs(templates * self.values) / np.sqrt(sweep)
        is_distant = fade < _FADED
        beyond_reach = _FRESNEL_MARGIN * np.max(stationary, axis=1, where=is_distant, initial=0)

        # The power that the nodes lost is in higher modes. These reach each frequency earlier, and
        # so can match longer templates.
        is_longer = lags[:, 0] < 0
        from_higher_modes = np.where(is_longer, np.sqrt(self.lost_power), 0)
        ceilings = np.maximum(within_reach, beyond_reach) + from_higher_modes
        return np.where(is_distant @ self.power > _LEAST_DISTANT_POWER, ceilings, np.inf)


def _rival_heights(
    heights: np.ndarray, highest: np.ndarray, just_before: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a scan's `heights` where a second peak could be, and 0 elsewhere.

    A second peak may show as another local maximum, or only as a shoulder of the highest, so there
    is an array for each case. In each row the highest sample is at the index `highest`, and the
    true peak lies between the index `just_before` and the next.
    """
    rows, num_delays = np.arange(len(heights)), heights.shape[1]
    is_maximum = (heights >= np.roll(heights, 1, 1)) & (heights >= np.roll(heights, -1, 1))
    other_maxima = np.where(is_maximum, heights, 0)
    other_maxima[rows, highest] = 0
    shoulders = np.where(is_maximum, 0, heights)
    for beside_peak in just_before, just_before + 1:
        shoulders[rows, beside_peak % num_delays] = 0
    return other_maxima, shoulders
