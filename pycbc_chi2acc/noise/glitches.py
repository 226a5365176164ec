"""A detector's glitches: those in its real strain, or those of a table, put in Gaussian noise."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.types import TimeSeries
from scipy import fft

from ..base.errors import InputError, positive
from ..base.identity import digest, file_digest
from ..base.notices import notify
from ..io.files import is_path, reading
from ..strain.recorded import span_in_name, span_of
from ..strain.stretches import read_stretches
from .conditioning import PAD_SECONDS, Conditioning, on_segment, weighted_spectrum
from .events import SECONDS_A_YEAR, Part
from .finder import GLITCH_SECONDS, GLITCH_SNR, GlitchFinder, clustered

_SECONDS_AN_HOUR = 3600
#: Strain is searched for glitches in segments of this many seconds.
_SEARCHED_SECONDS = 128
#: Less strain than this, once its ends are dropped, says nothing of a rate.
_LEAST_SECONDS = 16
#: Strain whose power is further than these factors from the PSD's is doubted, and is refused.
_DOUBTED_LEVEL, _REFUSED_LEVEL = 1.3, 10
#: A peak this many seconds before a known signal, or after it, belongs to that signal.
_SIGNAL_SECONDS = 8, GLITCH_SECONDS


class Glitches(ABC):
    """Some glitches of one detector, each of which stands for an equal share of their rate."""

    #: The GPS time of each, or its row in a table.
    labels: np.ndarray
    #: How often a year each one's like occurs.
    rate_each: float
    #: Where they come from, for people.
    description: str
    conditioning: Conditioning

    def __len__(self) -> int:
        return len(self.labels)

    @abstractmethod
    def strain_around(self, index: int, before: float, after: float) -> tuple[TimeSeries, float]:
        """Return as much raw strain around a glitch as is asked for and exists, and its time."""

    @abstractmethod
    def identity(self) -> object:
        """Return all on which these glitches depend."""


class StrainGlitches(Glitches):
    """The glitches in real strain: all that can be found in it, or those at the `times` given."""

    def __init__(
        self,
        sources: Sequence[Any],
        conditioning: Conditioning,
        times: np.ndarray | None,
        signals: np.ndarray,
    ) -> None:
        self._sources = sources
        self._ifo = str(conditioning.detector.name)
        self.conditioning = conditioning
        self._given_times = times
        self._signal_times = signals
        self._finder = GlitchFinder(on_segment(conditioning.detector, _SEARCHED_SECONDS))
        self._stretches = lru_cache(2)(self._read)
        self._levels: list[float] = []

        # A row with the source, the start and the end of each stretch that can be used.
        spans, found = [], [np.zeros(0)]
        for number in range(len(sources)):
            own = self._usable_spans(number, may_skip_reading=times is not None)
            spans += [(number, *span) for span in own]
            if times is None:
                found += [self._search(number, *span) for span in own]
        self._spans = np.reshape(spans, (-1, 3))
        seconds = self._total_seconds()

        times = np.concatenate(found) if times is None else self._within_strain(times)
        after = times[:, None] - signals
        is_signal = ((after > -_SIGNAL_SECONDS[0]) & (after < _SIGNAL_SECONDS[1])).any(axis=1)
        self.labels = np.sort(times[~is_signal])
        self._check_level()
        self.rate_each = SECONDS_A_YEAR / seconds
        hourly = len(self) * _SECONDS_AN_HOUR / seconds
        self.description = f"{len(self):,} in {seconds:,.0f} s of strain, or {hourly:.3g} an hour"
        if not len(self):
            note = f"{seconds:,.0f} s of {self._ifo} have no glitch above SNR {GLITCH_SNR:g}"
            notify(f"{note}, so its noise is taken to be Gaussian")

    def _read(self, number: int) -> list[TimeSeries]:
        return read_stretches(self._sources[number], self._ifo, "the background")

    def _usable_spans(self, number: int, may_skip_reading: bool) -> list[tuple[float, float]]:
        named = span_in_name(self._sources[number]) if may_skip_reading else None
        spans = [named] if named else map(span_of, self._stretches(number))
        padded = [(start + PAD_SECONDS, end - PAD_SECONDS) for start, end in spans]
        return [(start, end) for start, end in padded if start < end]

    def _total_seconds(self) -> float:
        starts, ends = self._spans[np.argsort(self._spans[:, 1]), 1:].T
        if (starts[1:] < ends[:-1]).any():
            raise InputError(f"the strain of {self._ifo} has some times twice; give each once")
        seconds = float(np.sum(ends - starts))
        if seconds < _LEAST_SECONDS:
            raise InputError(
                f"the strain of {self._ifo} is too short: {seconds:.3g} s are left once "
                f"{PAD_SECONDS} s are dropped at each end; give at least "
                f"{_LEAST_SECONDS + 2 * PAD_SECONDS} s without a gap, and better hours"
            )
        return seconds

    def _raw(self, number: int, time: float, start: float, end: float) -> TimeSeries:
        """Return the strain between two times, as far as the stretch that holds `time` goes."""
        for stretch in self._stretches(number):
            if stretch.start_time <= time <= stretch.end_time:
                first, stop = (
                    np.array([start, end]) - float(stretch.start_time)
                ) * stretch.sample_rate
                return stretch[max(0, round(first)) : min(len(stretch), round(stop))]
        raise InputError(f"the strain of {self._ifo} has a gap at {time:.2f}; leave out that time")

    def _search(self, number: int, start: float, end: float) -> np.ndarray:
        """Return the times of the glitches in one stretch."""
        times, snrs = [], []
        step = _SEARCHED_SECONDS - 2 * PAD_SECONDS
        for first in np.arange(start, end, step).tolist():
            origin = first - PAD_SECONDS
            strain = self._raw(number, first, origin, origin + _SEARCHED_SECONDS)
            weighted = weighted_spectrum(
                self.conditioning.apply(strain), origin, self._finder.detector
            )
            # A last sliver would be too short to measure the level of its noise.
            last = max(min(end, first + step) - origin, PAD_SECONDS + 1)
            found = self._finder.peaks(weighted, PAD_SECONDS, last)
            times.append(origin + found.times)
            snrs.append(found.snrs)
            self._levels.append(found.level)
        found_times, _ = clustered(np.concatenate(times), np.concatenate(snrs))
        return found_times[found_times < end]

    def _span_of(self, time: float) -> np.ndarray | None:
        holding = self._spans[(self._spans[:, 1] <= time) & (time <= self._spans[:, 2])]
        return holding[0] if len(holding) else None

    def _within_strain(self, times: np.ndarray) -> np.ndarray:
        """Return one time for each glitch of a list that the strain holds."""
        is_inside = np.array([self._span_of(time) is not None for time in times], bool)
        if not is_inside.any():
            raise InputError(
                f"none of the {len(times):,} glitch times of {self._ifo} is within its strain; "
                "give GPS times of that strain"
            )
        if not is_inside.all():
            note = f"{np.sum(~is_inside):,} glitch times of {self._ifo} are outside its strain"
            notify(f"{note}, and are left out")
        inside = np.sort(times[is_inside])
        return clustered(inside, -np.arange(len(inside)))[0]

    def _check_level(self) -> None:
        """Doubt or refuse strain whose noise is not that of the search's PSD."""
        if not self._levels and len(self):
            number, start, end = self._span_of(self.labels[0])  # type: ignore[misc]
            self._search(int(number), start, min(end, start + _LEAST_SECONDS))
        level = float(np.median(self._levels or 1))
        factor = max(level, 1 / level) if level else np.inf
        said = f"the strain of {self._ifo} has {level:.3g} times the power of the search's PSD"
        remedy = "give that detector's own raw strain, and a PSD that is made from it"
        if factor > _REFUSED_LEVEL:
            raise InputError(f"{said}; {remedy}")
        if factor > _DOUBTED_LEVEL:
            notify(f"{said}, which moves its SNRs and χ²; {remedy}")

    def strain_around(self, index: int, before: float, after: float) -> tuple[TimeSeries, float]:
        time = float(self.labels[index])
        number, *_ = self._span_of(time)  # type: ignore[misc]
        return self._raw(int(number), time, np.floor(time - before), np.ceil(time + after)), time

    def identity(self) -> object:
        contents = []
        for number, source in enumerate(self._sources):
            if is_path(source):
                with reading(source):
                    contents.append(file_digest(source))
            else:
                contents.append(digest(*(each.numpy() for each in self._stretches(number))))
        # The times that were found follow from the rest, but for another processor's rounding.
        given = self._given_times, self._signal_times
        return contents, self._spans, given, self.conditioning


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
    ) -> None:
        self._table = table
        self.conditioning = conditioning
        self._detector = conditioning.detector
        self._stream = [seed, Part.ONE_GLITCH, *str(conditioning.detector.name).encode()]
        rows = np.random.default_rng(self._stream).permutation(len(table["snr"]))
        self.labels = np.sort(rows[:most])
        hourly = positive("glitch_rate", hourly)
        self.rate_each = hourly * SECONDS_A_YEAR / _SECONDS_AN_HOUR / len(self)
        self.description = f"{len(self):,} of a table's {len(rows):,}, at {hourly:.3g} an hour"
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

    def identity(self) -> object:
        return self._table, self.labels, self.rate_each, self.conditioning
