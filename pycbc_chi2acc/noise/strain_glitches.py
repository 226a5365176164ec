"""The glitches in a detector's real strain, and the live time in which they occur."""

from typing import NamedTuple

import numpy as np
from igwn_segments import segment, segmentlist
from pycbc.types import TimeSeries
from scipy import stats

from ..base.errors import InputError, listed
from ..base.notices import notify
from ..pipeline.filtering import Filtering
from ..pipeline.ranking import Rankings
from ..strain.recorded import RecordedStrain, span_of
from .conditioning import PAD_SECONDS, Conditioning, on_segment, weighted_spectrum
from .events import SECONDS_A_YEAR
from .finder import GLITCH_SECONDS, GLITCH_SNR, Found, GlitchFinder, clustered
from .glitches import SECONDS_AN_HOUR, Glitches
from .probes import TriggerCounts
from .survey import LevelSurvey

#: Strain is searched for glitches in segments of this many seconds.
_SEARCHED_SECONDS = 128
#: With fewer seconds of strain than this, once its ends are dropped, no rate can be measured.
_LEAST_SECONDS = 16
#: If the strain's power differs from the PSD by more than the first factor, a notice is given.
#: Beyond the second, the strain is refused.
_DOUBTED_LEVEL, _REFUSED_LEVEL = 1.3, 10
#: A peak this many seconds before a known signal, or after it, belongs to that signal.
_SIGNAL_SECONDS = 8, GLITCH_SECONDS
#: This many of the listed glitches are checked against the strain, to within this many seconds.
_TIMES_CHECKED, _TIME_TOLERANCE = 6, 0.5
#: If glitches are listed, the noise level is measured in at most this many chunks: about 9 hours.
_CHUNKS_WITH_A_LIST = 64
#: A notice is given if the count of triggers exceeds this multiple of the model's, and its Poisson
#: probability is below the second value.
_DOUBTED_COUNT, _UNLIKELY_COUNT = 1.5, 1e-4


class GlitchList(NamedTuple):
    """The glitches that a table lists, in GPS seconds."""

    times: np.ndarray
    #: The glitches' SNRs, or None if the table has none.
    snrs: np.ndarray | None
    #: The times of the rows that are classed as Chirp, and so are signals rather than glitches.
    chirps: np.ndarray


class StrainGlitches(Glitches):
    """The glitches in real strain: all that can be found in it, or those that are `given`."""

    def __init__(
        self,
        filtering: Filtering,
        rankings: Rankings,
        strain: RecordedStrain,
        conditioning: Conditioning,
        given: GlitchList | None,
        signals: np.ndarray,
    ) -> None:
        self._strain = strain
        self._ifo = str(strain.ifo)
        self.conditioning = conditioning
        self._given = given
        self._signal_times = signals
        self._finder = GlitchFinder(on_segment(conditioning.detector, _SEARCHED_SECONDS))
        self._levels: list[float] = []

        recorded, masks = strain.spans(is_exact=True), strain.masks()
        #: The stretches that a search would analyse, and the times in them that give triggers.
        self._stretches = recorded - masks.failing
        self._searched = segmentlist(
            each.contract(PAD_SECONDS) for each in self._stretches if abs(each) > 2 * PAD_SECONDS
        )
        injected = segmentlist(each.protract(GLITCH_SECONDS) for each in masks.injected).coalesce()
        seconds = self._checked_seconds(self._searched - injected)

        times = self._found_times() if given is None else self._given_times(given)
        chirps = np.zeros(0) if given is None else given.chirps
        is_signal = _is_near(times, signals)
        is_injected = np.array([time in injected for time in times.tolist()], bool)
        self.labels = np.sort(times[~(is_signal | is_injected | _is_near(times, chirps))])
        self._check_level()
        self.rate_each = SECONDS_A_YEAR / seconds

        before, after = _SIGNAL_SECONDS
        excluded = [segment(time - GLITCH_SECONDS, time + GLITCH_SECONDS) for time in times]
        excluded += [segment(time - before, time + after) for time in [*signals, *chirps]]
        #: The level of the noise between the glitches.
        self.survey = LevelSurvey(
            filtering,
            rankings,
            self._ifo,
            self._conditioned,
            self._searched,
            segmentlist([*excluded, *injected]).coalesce(),
            None if given is None else _CHUNKS_WITH_A_LIST,
        )
        self._check_counts(self.survey.counts)

        hourly = len(self) * SECONDS_AN_HOUR / seconds
        gaps = len(recorded) - 1
        amount = f"{seconds:,.0f} s of strain"
        if gaps:
            amount += f" with {gaps:,} gap{'s' if gaps > 1 else ''}"
        self.description = f"{len(self):,} in {amount}, or {hourly:.3g} an hour"
        left_out = {
            "s that fail CAT1": round(abs(recorded & masks.failing)),
            "of hardware injections": len(injected & self._searched),
            "of the class Chirp": sum(time in self._searched for time in chirps.tolist()),
            "near known signals": int(is_signal.sum()),
        }
        if counts := [f"{count:,} {what}" for what, count in left_out.items() if count]:
            self.description += f"; left out: {', '.join(counts)}"
        if not len(self):
            note = f"{seconds:,.0f} s of {self._ifo} have no glitch above SNR {GLITCH_SNR:g}"
            notify(f"{note}, so its noise is taken to be Gaussian")

    def holds(self, time: float) -> bool:
        """Return whether a GPS time is within the strain."""
        return time in self._stretches

    def _checked_seconds(self, live: segmentlist) -> float:
        seconds = float(abs(live))
        if seconds < _LEAST_SECONDS:
            raise InputError(
                f"the strain of {self._ifo} is too short: {seconds:.3g} s are left once "
                f"{PAD_SECONDS} s are dropped at each end; give at least "
                f"{_LEAST_SECONDS + 2 * PAD_SECONDS} s without a gap, and preferably several hours"
            )
        return seconds

    def _raw(self, time: float, start: float, end: float) -> TimeSeries:
        """Return the strain between two times, as far as the stretch that holds `time` goes."""
        wanted = self._stretches[self._stretches.find(time)] & segment(start, end)
        return next(each for each in self._strain.between(*wanted) if time in span_of(each))

    def _conditioned(self, time: float, start: float, end: float) -> TimeSeries:
        return self.conditioning.apply(self._raw(time, start, end))

    def _peaks(self, start: float, end: float) -> Found:
        """Return the peaks between two times of one stretch, which one segment must hold."""
        origin = start - PAD_SECONDS
        strain = self._conditioned(start, origin, origin + _SEARCHED_SECONDS)
        weighted = weighted_spectrum(strain, origin, self._finder.detector)
        # A short last piece is extended, so that its noise level can be measured.
        found = self._finder.peaks(weighted, PAD_SECONDS, max(end - origin, PAD_SECONDS + 1))
        self._levels.append(found.level)
        return found._replace(times=origin + found.times)

    def _found_times(self) -> np.ndarray:
        """Return the times of all the glitches that can be found."""
        step = _SEARCHED_SECONDS - 2 * PAD_SECONDS
        times = []
        for start, end in self._searched:
            firsts = np.arange(start, end, step).tolist()
            found = [self._peaks(first, min(end, first + step)) for first in firsts]
            peak_times = np.concatenate([each.times for each in found])
            own, _ = clustered(peak_times, np.concatenate([each.snrs for each in found]))
            times.append(own[own < end])
        return np.concatenate(times)

    def _peaks_around(self, time: float) -> Found:
        """Return the peaks within a few seconds of a time."""
        span = self._searched[self._searched.find(time)]
        return self._peaks(*span & segment(np.floor(time - PAD_SECONDS), time + PAD_SECONDS))

    def _snr_at(self, time: float) -> float:
        found = self._peaks_around(time)
        return float(found.snrs[abs(found.times - time) < _TIME_TOLERANCE].max(initial=0))

    def _given_times(self, given: GlitchList) -> np.ndarray:
        """Return the listed times within the strain, keeping only the loudest of each cluster."""
        is_inside = np.array([time in self._searched for time in given.times.tolist()], bool)
        if not is_inside.any():
            raise InputError(
                f"none of the {len(given.times):,} glitch times of {self._ifo} is within its "
                "strain; give GPS times of that strain"
            )
        if not is_inside.all():
            note = f"{np.sum(~is_inside):,} glitch times of {self._ifo} are outside its strain"
            notify(f"{note}, and are left out")
        times = given.times[is_inside]
        if given.snrs is not None:
            times, snrs = clustered(times, given.snrs[is_inside])
            self._check_times(times[np.argsort(-snrs)[:_TIMES_CHECKED]])
            return times

        # Without listed SNRs, measure in the strain which of several close times is the loudest.
        times = np.unique(times)
        is_close = np.diff(times, prepend=-np.inf, append=np.inf) < GLITCH_SECONDS
        snrs = -1e-9 * np.arange(len(times))  # which breaks ties
        for index in np.flatnonzero(is_close[1:] | is_close[:-1]):
            snrs[index] += self._snr_at(times[index])
        times, _ = clustered(times, snrs)
        self._check_times(times[:: -(-len(times) // _TIMES_CHECKED)])
        return times

    def _check_times(self, times: np.ndarray) -> None:
        """Give a notice if the strain has no glitch at most of the listed `times`."""
        missing = [time for time in times.tolist() if not self._snr_at(time)]
        if len(missing) > len(times) / 2:
            notify(
                f"the strain of {self._ifo} has no glitch above SNR {GLITCH_SNR:g} at "
                f"{len(missing)} of the {len(times)} listed times that were checked "
                f"({listed(f'{time:.2f}' for time in missing)}), so its rates may be far too low; "
                "give the GPS times of the glitches' peaks"
            )

    def _check_level(self) -> None:
        """Give a notice, or raise InputError, if the strain's noise does not match the PSD."""
        level = float(np.median(self._levels or 1))
        factor = max(level, 1 / level) if level else np.inf
        said = f"the strain of {self._ifo} has {level:.3g} times the power of the PSD given"
        remedy = "give that detector's own raw strain, and a PSD that is made from it"
        if factor > _REFUSED_LEVEL:
            raise InputError(f"{said}; {remedy}")
        if factor > _DOUBTED_LEVEL and self.conditioning.options.psd_estimation:
            notify(f"{said}; SNRs follow the search's own estimate, but optimal SNRs do not")
        elif factor > _DOUBTED_LEVEL:
            notify(
                f"{said}; the search is simulated with that difference, so check that the real "
                "search uses this PSD"
            )

    def _check_counts(self, counts: TriggerCounts) -> None:
        """Give a notice if there are more triggers than the noise level and glitches explain."""
        is_more = counts.counted > _DOUBTED_COUNT * counts.modelled
        is_more &= stats.poisson.sf(counts.counted - 1, counts.modelled) < _UNLIKELY_COUNT
        if is_more.any():
            at = np.flatnonzero(is_more)[-1]
            notify(
                f"away from its glitches, the strain of {self._ifo} has {counts.counted[at]:,} "
                f"triggers above SNR {counts.snrs[at]:g}, where the model of its noise has "
                f"{counts.modelled[at]:.2g}, so the rates may be too low; it has glitches "
                "that were not found or not listed"
            )

    def gain_at(self, index: int) -> float:
        return self.survey.gain_at(float(self.labels[index]))

    def strain_around(self, index: int, before: float, after: float) -> tuple[TimeSeries, float]:
        time = float(self.labels[index])
        return self._raw(time, np.floor(time - before), np.ceil(time + after)), time

    def identity(self) -> object:
        # The times found are left out: they follow from these, and may vary with rounding.
        return self._strain, self._given, self._signal_times, self.conditioning


def _is_near(times: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Return whether each time is close enough to a known signal to belong to it."""
    before, after = _SIGNAL_SECONDS
    delays = times[:, None] - signals
    return ((delays > -before) & (delays < after)).any(axis=1)
