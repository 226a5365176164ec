"""PyCBC's PSD variation statistic (Mozzon et al. 2020), and how a signal or a glitch raises it.

The search filters the strain with f^(-7/6) / S(f), which is a chirp's amplitude without its phase,
and takes the mean square of the result over the last 8 s. It first cuts those 8 s into short
segments, and replaces the outliers among them. The mean square is 1 in noise, and a long signal
adds to it.

The normalisation fails for strain that has almost no noise below the band, as simulated strain may.
The filter's 1/S then outweighs its band-pass at the lowest frequencies, and the mean square is
several times higher.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pycbc.types import FrequencySeries
from scipy import fft, signal

from ..search.detector import Detector
from .options import InspiralOptions

#: The mean PSD variation in stationary noise, measured with ``pycbc_inspiral`` and O3's options. It
#: is above 1 because the filter's own PSD is an estimate.
MEAN_IN_NOISE = 1.014
#: The length of the band-pass filter in ``pycbc.psd.calc_filt_psd_variation``.
_BAND_PASS_SECONDS = 4
#: A short segment is an outlier above this multiple of the mean of its two neighbours.
_OUTLIER = 2.0


@dataclass(frozen=True)
class Response:
    """The in-band and below-band parts of some strain's PSD variation, at a noise level of 1."""

    #: The factor on the in-band part, to which signals add.
    in_band: float = 1.0
    #: The part from below the band, as quantiles at the midpoints of equal fractions of the time.
    #: Its distribution is skewed, and noise events occur at its lowest values.
    below_band: Sequence[float] = (0.0,)

    @property
    def mean_below_band(self) -> float:
        """The mean of the part from below the band."""
        return float(np.mean(self.below_band))

    @property
    def mean(self) -> float:
        """The mean of the variation in noise."""
        return self.in_band * MEAN_IN_NOISE + self.mean_below_band

    def at_level(self, level: float) -> "Response":
        """Return the response that gives the same variation in noise of another level."""
        return Response(self.in_band / level, np.divide(self.below_band, level).tolist())


class SharedNoise(NamedTuple):
    """The noise that raises both a signal's SNR and the PSD variation at its time."""

    #: The noise that each draw adds to the SNR, in standard deviations.
    noise: np.ndarray | float
    #: The `PsdVariation.correlation` of the signal.
    correlation: float


_INDEPENDENT = SharedNoise(0.0, 0.0)


class PsdVariation:
    """One detector's PSD variation filter, as its ``psdvar`` options define it."""

    def __init__(self, detector: Detector, options: InspiralOptions[float]) -> None:
        self._delta_f = detector.grid.delta_f
        self._short = options.psdvar_short_segment
        self._per_second = round(1 / self._short)
        self._per_segment = round(options.psdvar_segment) * self._per_second

        rate = round(2 * detector.grid.nyquist)
        band = options.psdvar_low_freq, min(options.psdvar_high_freq, 0.49 * rate)
        taps = signal.firwin(
            _BAND_PASS_SECONDS * rate, band, pass_zero=False, window="hann", fs=rate
        )
        length = round(options.psdvar_psd_duration * rate)
        self._frequencies = fft.rfftfreq(length, 1 / rate)[1:]
        self._shape = abs(fft.rfft(taps, length))[1:] * self._frequencies ** (-7 / 6)
        self._f_lower, self.f_upper = band

        own = self._at(np.arange(detector.grid.size) * self._delta_f)
        power = own**2 * detector.weights
        self._sigma = np.sqrt(power.sum())
        #: The degrees of freedom of the noise in one short segment: twice its bandwidth × time.
        self._dof = 2 * self._short * self._delta_f * power.sum() ** 2 / np.sum(power**2)
        self._filter = own / self._sigma

    def _at(self, frequencies: np.ndarray) -> np.ndarray:
        return np.interp(frequencies, self._frequencies, self._shape)

    def share_in_band(self, psd: FrequencySeries) -> float:
        """Return the fraction of the filter's weight within its band, for a full-band PSD."""
        frequencies = psd.sample_frequencies.numpy()[1:]
        weights = self._at(frequencies) ** 2 / psd.numpy()[1:]
        return float(weights[frequencies > self._f_lower / 2].sum() / weights.sum())

    def correlation(self, power: np.ndarray, weights: np.ndarray) -> float:
        """Return the correlation between a signal's SNR and the PSD variation at its time.

        `power` is the signal's power spectrum. Compared with the SNR, the variation weights each
        frequency by a further factor, the power of its own filter.
        """
        extra = self._filter**2 * weights
        return float(power @ extra / np.sqrt(power.sum() * (power @ extra**2)))

    def short_means(
        self, weighted: np.ndarray, delta_f: float, start: float, time: float
    ) -> np.ndarray:
        """Return the data's mean square in each short segment, as `means_of` gives it."""
        return self.means_of(self.running_energy(weighted, delta_f), start, time)

    def running_energy(self, weighted: np.ndarray, delta_f: float) -> tuple[np.ndarray, np.ndarray]:
        """Return times across a segment, and the integral of the squared filtered data up to each.

        `weighted` is the data's spectrum times the weights of the inner product, with a frequency
        step of `delta_f`.
        """
        stop = min(len(weighted), int(self.f_upper / delta_f) + 2)
        if delta_f == self._delta_f:
            own = self._filter[:stop]
        else:
            own = self._at(np.arange(stop) * delta_f) / self._sigma
        count = fft.next_fast_len(stop)
        filtered = fft.ifft((weighted[:stop] * own).astype(np.complex64), count, norm="forward")
        # The real part of this complex SNR is what PyCBC squares. It holds half of the power.
        step = 1 / (count * delta_f)
        energy = step * np.append(0, np.cumsum(abs(filtered) ** 2 / 2, dtype=float))
        return step * np.arange(count + 1), energy

    def means_of(
        self, running: tuple[np.ndarray, np.ndarray], start: float, time: float
    ) -> np.ndarray:
        """Return the mean square of each short segment on which a trigger at `time` depends.

        `running` is the result of `running_energy`, and starts at the GPS time `start`.
        """
        times, energy = running
        # The segments that end within the trigger's second, and one more at either end.
        numbers = np.arange(-self._per_segment - 1, self._per_second + 2)
        edges = np.floor(time) - start + numbers * self._short
        # The segment is cyclic, but holds the signal only once.
        edges = np.maximum(edges, edges[-1] - times[-1])
        turns, within = np.divmod(edges, times[-1])
        return np.diff(turns * energy[-1] + np.interp(within, times, energy)) / self._short

    def of(self, short_means: np.ndarray, time: float) -> np.ndarray:
        """Return the variation at `time`, for each row of `short_means`, as PyCBC averages them."""
        neighbours = (short_means[..., 2:] + short_means[..., :-2]) / 2
        inner = short_means[..., 1:-1]
        cleaned = np.where(inner > _OUTLIER * neighbours, neighbours, inner)
        before = cleaned[..., : self._per_segment].mean(axis=-1)
        after = cleaned[..., self._per_second :].mean(axis=-1)
        return before + (time % 1) * (after - before)

    def in_noise(
        self,
        of_signal: np.ndarray,
        time: float,
        levels: np.ndarray,
        response: Response,
        random: np.random.Generator,
        shared: SharedNoise = _INDEPENDENT,
    ) -> np.ndarray:
        """Draw the PSD variation in noise at each of `levels`, given a signal's short means.

        Each short segment's sum of squares has a noncentral χ² distribution. One degree of freedom
        lies along the signal, and is correlated with the noise in the signal's SNR, which `shared`
        gives.
        """
        amplitudes = np.sqrt(self._dof * of_signal / levels[:, None])
        sizes = np.linalg.norm(amplitudes, axis=1, keepdims=True)
        along = amplitudes / np.where(sizes > 0, sizes, 1)
        normals = random.standard_normal(amplitudes.shape)
        own = np.sum(along * normals, axis=1)
        wanted = shared.correlation * shared.noise + np.sqrt(1 - shared.correlation**2) * own
        normals += along * (wanted - own)[:, None]
        means = (amplitudes + normals) ** 2 + random.chisquare(self._dof - 1, amplitudes.shape)
        variation = response.in_band * MEAN_IN_NOISE * self.of(means / self._dof, time)
        if response.mean_below_band:
            variation += random.choice(response.below_band, len(levels))
        return levels * variation

    def measured(self, short_means: np.ndarray, time: float, response: Response) -> float:
        """Return the variation at `time`, given short means that already include the noise."""
        return response.in_band * float(self.of(short_means, time)) + response.mean_below_band
