"""The interface to a detector's glitches, and glitches simulated from a table of fits."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.types import TimeSeries
from scipy import fft

from ..base.errors import positive
from .conditioning import Conditioning, on_segment
from .events import SECONDS_A_YEAR, Part

SECONDS_AN_HOUR = 3600


class Glitches(ABC):
    """A sample of one detector's glitches, each with an equal share of the total glitch rate."""

    #: The GPS time of each, or its row in a table.
    labels: np.ndarray
    #: The rate per year that each glitch stands for.
    rate_each: float
    #: A description of the glitches' source, for summaries.
    description: str
    conditioning: Conditioning

    def __len__(self) -> int:
        return len(self.labels)

    @abstractmethod
    def strain_around(self, index: int, before: float, after: float) -> tuple[TimeSeries, float]:
        """Return the raw strain around a glitch, as far as it exists, and the glitch's time."""

    def most_snr(self, index: int) -> float:
        """Return the highest SNR of anything in the strain around a glitch, if that is known."""
        return np.inf

    def gain_at(self, index: int) -> float | None:
        """Return `NoiseLevel.gain` at the time of a glitch, if that has been measured."""
        return None

    @abstractmethod
    def identity(self) -> object:
        """Return every input on which these glitches depend."""


class FittedGlitches(Glitches):
    """Glitches of the form exp(i phase − gbw ln²(f/f0) / 2), each in new Gaussian noise.

    At most `most` rows of the table are used, drawn at random.
    """

    def __init__(
        self,
        table: Mapping[str, np.ndarray],
        hourly: float,
        conditioning: Conditioning,
        most: int,
        seed: int,
        num_chirps: int = 0,
    ) -> None:
        self._table = table
        self.conditioning = conditioning
        self._detector = conditioning.detector
        self._stream = [seed, Part.ONE_GLITCH, *str(conditioning.detector.name).encode()]
        rows = np.random.default_rng(self._stream).permutation(len(table["snr"]))
        self.labels = np.sort(rows[:most])
        hourly = positive("glitch_rate", hourly)
        self.rate_each = hourly * SECONDS_A_YEAR / SECONDS_AN_HOUR / len(self)
        self.description = f"{len(self):,} of a table's {len(rows):,} rows, at {hourly:.3g} an hour"
        if num_chirps:
            self.description += f"; {num_chirps:,} of the class Chirp are left out"
        self._on_segment = lru_cache(2)(lambda seconds: on_segment(self._detector, seconds))

    def strain_around(self, index: int, before: float, after: float) -> tuple[TimeSeries, float]:
        row = self.labels[index]
        random = np.random.default_rng([*self._stream, row])
        detector = self._on_segment(2 ** int(np.ceil(np.log2(before + after + 1))))
        grid, weights, band = detector.grid, detector.weights, detector.band
        frequencies = np.arange(grid.size) * grid.delta_f

        f0, gbw, snr, phase = (self._table[name][row] for name in ("f0", "gbw", "snr", "phase"))
        shape = np.zeros(grid.size)
        shape[band] = np.exp(-gbw / 2 * np.log(frequencies[band] / f0) ** 2)
        norm = np.sqrt(shape**2 @ weights)
        time = np.ceil(before) + random.random()
        glitch = (
            shape
            * (snr / norm if norm else 0)
            * np.exp(1j * phase - 2j * np.pi * frequencies * time)
        )

        # PyCBC's gating whitens all frequencies, so the noise goes on beyond the band.
        known = np.flatnonzero(weights)
        sigmas = np.interp(np.arange(grid.size), known, weights[known] ** -0.5)
        noise = sigmas * random.standard_normal(2 * grid.size).view(complex)
        values = fft.irfft(glitch + noise) * 2 * grid.nyquist / DYN_RANGE_FAC
        return TimeSeries(values, delta_t=0.5 / grid.nyquist, epoch=0), time

    def most_snr(self, index: int) -> float:
        return float(self._table["snr"][self.labels[index]])

    def identity(self) -> object:
        return self._table, self.labels, self.rate_each, self.conditioning
