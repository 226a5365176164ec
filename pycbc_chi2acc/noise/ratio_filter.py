"""The ratio filter: a group's SNRs and χ²s from short cuts of the strain around a glitch.

A "cut" is a short, tapered piece of a time series. One long FFT removes the group's reference chirp
from the strain. The data that determine any template's SNR at some time then lie within
`MOST_DELAY` of that time. So a cut of a few seconds, multiplied by each template's ratio to the
reference, gives the SNR

    z(t) = Σ cut(f) ratio(f) exp(2πift)

from a short FFT. The same terms give the χ² bins. This is the de-chirping of
Nitz, Kacanja & Soni (2026), arXiv:2601.18835.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.signal import windows

from ..binning.summary_data import squared
from ..core.peak import unit_phasors
from ..pipeline.chisq import Bins
from .groups import MOST_DELAY, Representatives

#: In seconds, at each end of a cut: the taper, and the whole margin in which SNRs are not valid.
_TAPER = 0.1
MARGIN = MOST_DELAY + _TAPER
#: In seconds: the length of the cuts in which a whole group is filtered, and their spacing.
SHORT_CUT = 2
_HOP = SHORT_CUT - 2 * MARGIN
#: A template is filtered in each cut where its representative reaches this share of its own highest
#: SNR, or of the SNR threshold if that is higher. Chosen by trial (benchmarks/glitches.py).
_CLOSE_SHARE = 0.88
#: A short cut has few frequencies and samples, and may recover only this share of an SNR.
_COARSE_SHARE = 0.88
#: This many terms are processed at once, which keeps them in the processor's cache.
_TERMS_AT_ONCE = 2**16
#: A row of phasors is the outer product of two short ones, of which one has this length.
_PHASOR_BLOCK = 64
_NEIGHBOURS = np.arange(-1, 2)
_TINY = np.finfo(np.float32).tiny


class Cuts(NamedTuple):
    """The spectra of pieces of a series, each `seconds` long. `starts` count from the glitch."""

    #: A row for each start.
    spectra: np.ndarray
    starts: np.ndarray
    seconds: int


class Series(NamedTuple):
    """A complex time series that begins at `start` and has `rate` samples a second."""

    values: np.ndarray
    start: float
    rate: float

    @classmethod
    def of(cls, segment: Cuts, kernel: np.ndarray | None = None) -> "Series":
        """Return a segment's time series, filtered by `kernel` and limited to its frequencies."""
        [spectrum], [start] = segment.spectra, segment.starts
        terms = spectrum if kernel is None else spectrum[: len(kernel)] * kernel
        values = fft.ifft(terms, norm="forward")
        return cls(values, start, len(values) / segment.seconds)

    def cuts(self, starts: ArrayLike, seconds: int, taper: float = _TAPER) -> Cuts:
        """Return the tapered cuts that begin at the samples nearest to some `starts`."""
        length = round(seconds * self.rate)
        firsts = np.rint((np.atleast_1d(starts) - self.start) * self.rate).astype(int)
        samples = np.array([self._from(first, length) for first in firsts.tolist()])
        rising, falling = _ramps(round(taper * self.rate))
        samples[:, : len(rising)] *= rising
        samples[:, length - len(falling) :] *= falling
        spectra = fft.fft(samples, norm="forward", overwrite_x=True)
        return Cuts(spectra, self.start + firsts / self.rate, seconds)

    def _from(self, first: int, length: int) -> np.ndarray:
        if 0 <= first <= len(self.values) - length:
            return self.values[first : first + length]
        return self.values.take(np.arange(first, first + length), mode="wrap")


@cache
def _ramps(length: int) -> np.ndarray:
    return windows.hann(2 * length).astype(np.float32).reshape(2, -1)


class Trials(NamedTuple):
    """Pairs of a template and a cut, as row indices into the ratios and into the cuts."""

    members: np.ndarray
    cuts: np.ndarray

    def only(self, chosen: np.ndarray | slice) -> "Trials":
        """Return the `chosen` trials."""
        return Trials(self.members[chosen], self.cuts[chosen])

    def terms(self, cuts: Cuts, ratios: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield slices of the trials, with the product of each trial's ratio and its cut."""
        for block in blocks(len(self.members), ratios.shape[1]):
            terms = ratios.take(self.members[block], axis=0)
            terms *= cuts.spectra.take(self.cuts[block], axis=0)
            yield block, terms


class Peaks(NamedTuple):
    """Each trial's highest SNR, and the time of that peak in seconds after the glitch."""

    trials: Trials
    snrs: np.ndarray
    times: np.ndarray

    def above(self, snr: float) -> "Peaks":
        """Return the peaks that are higher than `snr`."""
        is_higher = self.snrs > snr
        return Peaks(self.trials.only(is_higher), self.snrs[is_higher], self.times[is_higher])


def blocks(count: int, num_terms: int, at_once: int = _TERMS_AT_ONCE) -> Iterator[slice]:
    """Yield slices of `count` templates, each slice holding about `at_once` terms."""
    size = max(1, at_once // num_terms)
    return (slice(first, first + size) for first in range(0, count, size))


def peaks(
    cuts: Cuts,
    ratios: np.ndarray,
    trials: Trials,
    window: tuple[float, np.ndarray | float],
    rate: float,
) -> Peaks:
    """Return each trial's highest SNR in a `window`, given in seconds from the start of its cut.

    The SNR is sampled at `rate`, which is at least the cuts' highest frequency. A Gaussian through
    the three highest samples finds the peak between them.
    """
    first, last = window
    length = round(rate * cuts.seconds)
    ends = np.rint(np.atleast_1d(last) * rate).astype(int) + 1
    low, high = round(first * rate), ends.max()
    highest = np.zeros(len(trials.members), int)
    around = np.zeros((len(trials.members), 3), np.complex64)
    for block, terms in trials.terms(cuts, ratios):
        series = fft.ifft(terms, length, norm="forward", overwrite_x=True)
        heights = abs(series[:, low:high])
        if len(ends) > 1:
            heights *= np.arange(low, high) < ends[block, None]
        highest[block] = low + heights.argmax(axis=1)
        places = highest[block] + np.arange(0, series.size, length)
        around[block] = series.take(places[:, None] + _NEIGHBOURS)

    left, middle, right = np.log(np.maximum(abs(around), _TINY)).T
    is_peak = middle >= np.maximum(left, right)  # false only at the window's ends
    offsets = is_peak * (right - left) / np.maximum(2 * abs(2 * middle - left - right), _TINY)
    snrs = np.exp(middle + offsets * (right - left) / 4)
    return Peaks(trials, snrs, cuts.starts[trials.cuts] + (highest + offsets) / rate)


def loudest_peaks(
    series: Series,
    ratios: np.ndarray,
    representatives: Representatives,
    window: tuple[float, float],
    least_snr: float,
) -> tuple[Cuts, Peaks]:
    """Return short cuts that cover a `window` of time, and each template's highest peak in them.

    The representatives are filtered in every cut. Any other template is filtered only in the cuts
    where its representative comes close to its highest SNR. Templates that cannot reach `least_snr`
    are left out.
    """
    first, last = window
    count = int(np.ceil((last - first) / _HOP))
    cuts = series.cuts(np.linspace(first, last - _HOP, count) - MARGIN, SHORT_CUT)

    def peaks_of(trials: Trials, reach: float = 0) -> Peaks:
        return peaks(cuts, ratios, trials, (MARGIN - reach, MARGIN + _HOP + reach), series.rate)

    # A template's peak may lie a little to either side of its representative's.
    everywhere = Trials(
        representatives.members.repeat(count), np.tile(range(count), len(representatives.members))
    )
    heights = peaks_of(everywhere, MOST_DELAY / 2).snrs.reshape(-1, count)
    is_close = heights > _CLOSE_SHARE * np.maximum(heights.max(axis=1, keepdims=True), least_snr)
    found = peaks_of(Trials(*np.nonzero(is_close[representatives.nearest])))

    snrs, times = np.zeros((2, len(ratios), count))
    snrs[found.trials], times[found.trials] = found.snrs, found.times
    loudest = Trials(np.arange(len(ratios)), snrs.argmax(axis=1))
    return cuts, Peaks(loudest, snrs[loudest], times[loudest]).above(_COARSE_SHARE * least_snr)


def running_sums(
    cuts: Cuts, ratios: np.ndarray, trials: Trials, times: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield slices of `trials`, with each trial's SNR at its time as a sum over frequency.

    The sums are cumulative, and each starts with a 0.
    """
    length = ratios.shape[1]
    turns = (times - cuts.starts[trials.cuts])[:, None] / cuts.seconds
    step = np.gcd(length, _PHASOR_BLOCK)
    fine = unit_phasors(turns * np.arange(step))[:, None, :]
    coarse = unit_phasors(turns * np.arange(0, length, step))[:, :, None]
    for block, terms in trials.terms(cuts, ratios):
        in_steps = terms.reshape(len(terms), -1, step)
        in_steps *= fine[block]
        in_steps *= coarse[block]
        sums = np.empty((len(terms), length + 1), np.complex64)
        sums[:, 0] = 0
        np.cumsum(terms, axis=1, out=sums[:, 1:])
        yield block, sums


class CoarseBins:
    """Some templates' χ² `bins`, mapped onto a cut of `seconds` that has `length` frequencies.

    The search's own frequencies are `delta_f` apart.
    """

    def __init__(self, bins: Bins, delta_f: float, seconds: int, length: int) -> None:
        #: The same bins on the search's own grid.
        self.fine = bins
        # An edge lies midway between two of the search's frequencies, and each of the cut's
        # frequencies lies at the centre of its own step.
        places = (bins.edges - 0.5) * delta_f * seconds + 0.5
        # An edge splits its step's term between two bins, which smooths their noise. Averaged over
        # where the edges fall, a bin that is w steps wide loses 1/(3w) of its variance.
        widths = np.diff(places, axis=0)
        wide = 1 / (3 * np.maximum(widths, 1))
        lost = np.where(widths < 1, (1 - widths + widths**2 / 3) * (widths > 0), wide)
        lost[(places[:-1] >= length) & (widths > 0)] = 1
        #: The mean χ² of the noise that these frequencies do not resolve, or that lies above them.
        self._unresolved = 2 * bins.summed(lost)

        places = places.clip(0, length)
        places[bins.quantiles == 0] = 0
        places[bins.quantiles == 1] = length
        #: By template and edge: the frequency step that contains the edge, and its position there.
        self._cells = np.minimum(places.T, length - 1).astype(np.int32, order="C")
        self._fractions = (places.T - self._cells).astype(np.float32, order="C")
        self._quantiles = bins.quantiles.T.astype(np.float32, order="C")

    def chisqs(self, sums: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return p Σ|z_k − z/p|² for each χ² test, from the `running_sums` of some templates."""
        at = self._cells[members] + sums.shape[1] * np.arange(len(sums))[:, None]
        below = sums.take(at)
        excess = below + self._fractions[members] * (sums.take(at + 1) - below)
        excess -= self._quantiles[members] * sums[:, -1:]
        squares = self.fine.summed(squared(np.diff(excess)).T)
        return self.fine.counts[:, members] * squares + self._unresolved[:, members]
