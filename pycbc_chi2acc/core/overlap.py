"""The matched filter of a template against a signal, from two arrays and a PSD to an `Accuracy`."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import InputError
from . import chisq
from .accuracy import Accuracy
from .peak import Correlation

#: The most terms that an overlap caches at its peak. A fit holds several overlaps, and longer
#: caches would not fit in 4 GB.
_MOST_KEPT = 2**23
#: A match below this is only rounding error.
_LEAST_MATCH = 1e-12
#: The profile of a PSD covers this many octaves below its last frequency.
_OCTAVES = 12


def noise_weights(psd: np.ndarray, band: slice, delta_f: float) -> np.ndarray:
    """Return 4 Δf / S(f) in `band` and 0 outside it: the measure of Eq. 2."""
    weights = np.zeros(len(psd))
    weights[band] = 4 * delta_f / psd[band].astype(float)
    return weights


def noise_profile(weights: np.ndarray, delta_f: float) -> list[float]:
    """Return the sums of `noise_weights` over quarter octaves, which tell one PSD from another."""
    top = len(weights) * delta_f
    edges = 2.0 ** (np.arange(4 * np.log2(top) - 4 * _OCTAVES, 4 * np.log2(top)) / 4)
    return np.add.reduceat(weights, np.unique((edges / delta_f).astype(int))).tolist()


def power(waveform: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the terms of <h|h> (Eq. 2), in double precision."""
    terms = np.square(waveform.real, dtype=float)
    terms += np.square(waveform.imag, dtype=float)
    terms *= weights
    return terms


def sigma(waveform: np.ndarray, weights: np.ndarray) -> float:
    """Return √<h|h>: the optimal SNR of a signal."""
    return float(np.sqrt(power(waveform, weights).sum()))


class Overlap:
    """The overlap of a template with a signal, on a common frequency grid that starts at 0 Hz.

    The template is filtered within `band`. `optimal_snr` is that of the signal over all of
    `weights`; pass it to avoid computing it again. The SNR peak is sought within `window`, a range
    of delays in seconds. If there is a peak next to the delay `guess`, that peak is used instead.

    >>> f = np.arange(1, 4098) / 4
    >>> h, weights = f ** (-7 / 6) * np.exp(1e3j * f ** (-5 / 3)), 1.0 * (f > 20)
    >>> overlap = Overlap(h, 3j * h, weights, slice(80, 4096), 0.25)
    >>> result = overlap.accuracy(np.array([80, 120, 200, 4096]), snr=20)
    >>> result.delta_chisq_r < 1e-20, round(result.phase_shift, 4)
    (True, 1.5708)
    """

    def __init__(
        self,
        template: np.ndarray,
        signal: np.ndarray,
        weights: np.ndarray,
        band: slice,
        delta_f: float,
        *,
        optimal_snr: float | None = None,
        window: tuple[float, float] | None = None,
        guess: float | None = None,
    ) -> None:
        self.optimal_snr = sigma(signal, weights) if optimal_snr is None else optimal_snr
        # Heavy templates end early, and the shorter band makes every later step cheaper.
        trailing_zeros = int(np.argmax(template[band][::-1] != 0))
        band = slice(band.start, band.stop - trailing_zeros)
        self._power = power(template[band], weights[band])
        self.template_sigma = float(np.sqrt(self._power.sum()))
        for name, norm in ("template", self.template_sigma), ("signal", self.optimal_snr):
            if not 0 < norm < np.inf:
                raise InputError(
                    f"the {name} is {'zero' if norm == 0 else 'not finite'} between "
                    f"{band.start * delta_f:g} and {band.stop * delta_f:g} Hz; "
                    "check its parameters and the cutoffs"
                )
        terms = signal[band] * (weights[band] / self.template_sigma)
        terms *= template[band].conj()
        self.correlation = Correlation(terms, band.start, delta_f)
        self._window = window
        self._guess = guess
        self._kept: np.ndarray | None = None

    @cached_property
    def time(self) -> float:
        """The delay of the global peak, in seconds."""
        near = None if self._guess is None else self.correlation.peak_near(self._guess)
        return self.correlation.peak(self._window) if near is None else near

    def within(self, window: tuple[float, float]) -> "Overlap":
        """Return the same overlap, with its peak sought in another range of delays."""
        other = copy(self)
        other.__dict__.pop("time", None)
        other._window, other._guess, other._kept = window, None, None
        return other

    @property
    def _at_peak(self) -> np.ndarray:
        terms = self.correlation.at(self.time) if self._kept is None else self._kept
        if len(terms) <= _MOST_KEPT:
            self._kept = terms
        return terms

    def match(self, time: float | None = None) -> float:
        """Return ρ_m/ρ_o (Eq. 3) at the peak, or at a given delay."""
        terms = self._at_peak if time is None else self.correlation.at(time)
        return float(abs(terms.sum()) / self.optimal_snr)

    @property
    def snr(self) -> float:
        """ρ_m at the peak."""
        return float(abs(self._at_peak.sum()))

    def loudest_sample(self, rate: float) -> float:
        """Return the delay in seconds of the loudest sample, for a search sampled at `rate` Hz."""
        # This need not be the sample nearest to the peak: the peak is skewed, and other peaks may
        # be nearly as high.
        count = round(rate / self.correlation.delta_f)
        index = int(np.argmax(self.correlation.magnitude_series(count)))
        return self.correlation.wrapped(index / rate)

    def accuracy(
        self, edges: np.ndarray, *, snr: float | None = None, time: float | None = None, **more: Any
    ) -> Accuracy:
        """Return the result on the bins `edges`, at the peak or at a given delay.

        `snr` rescales the signal to that ρ_m, and `more` are further fields of `Accuracy`.
        """
        terms = self._at_peak if time is None else self.correlation.at(time)
        z = terms.sum()
        if abs(z) < _LEAST_MATCH * self.optimal_snr:
            raise InputError("the template and the signal share no frequency; check the cutoffs")
        local = np.clip(edges - self.correlation.kmin, 0, len(terms))
        weights = chisq.shares(self._power, local)
        error = weights - chisq.shares(terms, local)  # Eq. 29
        return Accuracy(
            snr=abs(z) if snr is None else snr,
            mismatch=max(0.0, float(1 - abs(z) / self.optimal_snr)),
            bin_edges=edges,
            delta_f=self.correlation.delta_f,
            bin_weights=weights,
            amplitude_error=error.real,
            phase_error=error.imag,
            time_shift=self.time if time is None else self.correlation.wrapped(time),
            phase_shift=float(np.angle(z)),
            **more,
        )
