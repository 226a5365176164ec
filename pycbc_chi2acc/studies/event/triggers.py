"""A template's peak in each detector, and what their χ²s say as a test."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from ...base.notices import Note
from ...batch.study import Output
from ...core import goodness
from ...core.accuracy import Accuracy
from ...core.chisq import reweighted_snr
from ...fit.network import Recording
from ...parameters.binary import antenna
from ...search.template import Template
from .off_source import rank

#: The columns that `tested` and `told_apart` give.
OF_A_TEST = (
    *("snr", "newsnr", "chisq_r", "dof"),
    *("p_value", "off_source_p_value", "excluded_delta_chisq_r"),
)
OF_THE_ALTERNATIVE = "alternative_delta_chisq_r", "alternative_power", "alternative_snr"

#: Noise alone reaches this SNR in a window of 0.2 s about once in a hundred times.
_NOISE_SNR = 4.0
#: The seconds by which noise may move two arrivals apart: the default ``coinc_threshold``.
_TIMING_ERROR = 0.005
#: The factor by which the off-source χ² may differ from the PSD's without a note. Chosen by trial.
_NOISE_LEVEL_FACTOR = 1.3
#: A p-value within this factor of the limit is marginal. With a PSD from 32 s that hold the event,
#: an exact template is rejected about twice as often as it should be (benchmarks/event.py).
_MARGINAL_FACTOR = 5


@dataclass(frozen=True, eq=False)
class Trigger:
    """A template at its peak in one detector's strain."""

    recording: Recording
    template: Template
    result: Accuracy
    #: The variance of the noise, over what the PSD predicts.
    level: float

    @property
    def chisq(self) -> float:
        """Allen's χ², in units of that variance."""
        chisq, _ = goodness.chisq_and_dof(self.result)
        return chisq / self.level

    @property
    def dof(self) -> int:
        """Its degrees of freedom, before any are lost to a fit."""
        _, dof = goodness.chisq_and_dof(self.result)
        return dof


def chisq_test(
    triggers: Sequence[Trigger], absorbed: float, injected: np.ndarray, confidence: float
) -> Output:
    """Return the test of one detector's χ², or of the sum of several.

    The fit has `absorbed` so many degrees of freedom, and `injected` holds the χ²s off source.
    """
    results = [each.result for each in triggers]
    chisq = sum(each.chisq for each in triggers)
    dof = sum(each.dof for each in triggers) - absorbed
    nominal = sum(each.dof for each in results)
    return {
        "snr": math.hypot(*(each.snr for each in results)),
        "newsnr": math.hypot(*(reweighted_snr(each.snr, each.search_chisq_r) for each in results)),
        "chisq_r": sum(each.dof * each.search_chisq_r for each in results) / nominal,
        "dof": dof,
        "p_value": goodness.p_value(chisq, dof),
        "off_source_p_value": rank(chisq, injected),
        "excluded_delta_chisq_r": goodness.excluded_noncentrality(chisq, dof, confidence) / nominal,
    }


def told_apart(
    noncentrality: float, triggers: Sequence[Trigger], dof: float, confidence: float
) -> Output:
    """Return what the test would make of a model that adds `noncentrality` to the sum of χ²."""
    visible = goodness.visible_noncentrality(dof, confidence)
    louder = math.sqrt(visible / noncentrality) if noncentrality else math.inf
    return {
        "alternative_delta_chisq_r": noncentrality / sum(each.result.dof for each in triggers),
        "alternative_power": goodness.power(noncentrality, dof, confidence),
        "alternative_snr": louder * math.hypot(*(each.result.snr for each in triggers)),
    }


def arrival_notes(triggers: Mapping[str, Trigger], window: float) -> list[Note]:
    """Tell of a peak that may not be the event's."""
    notes = []
    times = {}
    for ifo, trigger in triggers.items():
        if math.isclose(abs(trigger.result.time_shift), window, rel_tol=1e-4):
            notes.append(
                Note(
                    "peak-at-an-end",
                    f"the peak in {ifo} is at an end of the window; check time and window",
                )
            )
        if trigger.result.snr < _NOISE_SNR:
            notes.append(
                Note(
                    "faint-peak",
                    f"the SNR in {ifo} is below {_NOISE_SNR:g}, so its peak may be noise",
                )
            )
        else:
            times[ifo] = trigger.result.time_shift
    for first, second in combinations(times, 2):
        travel = antenna(first).light_travel_time_to_detector(antenna(second))
        if abs(times[first] - times[second]) > travel + _TIMING_ERROR:
            notes.append(
                Note(
                    "peaks-apart",
                    f"the peaks in {first} and {second} are too far apart for one signal",
                )
            )
    return notes


def marginal_notes(p_value: float, confidence: float, is_psd_estimated: bool) -> list[Note]:
    """Tell of a rejection that the event's own part in its PSD could have caused."""
    limit = 1 - confidence
    if not is_psd_estimated or not limit / _MARGINAL_FACTOR < p_value < limit:
        return []
    return [
        Note(
            "marginal",
            "the rejection is marginal, and a PSD from short strain that holds the event makes "
            "p-values too low; give a Network whose PSDs come from strain without it",
        )
    ]


def noise_notes(ifo: str, injected: np.ndarray, dof: float) -> list[Note]:
    """Tell of noise that is not at the level of its PSD, judging by the off-source χ²s."""
    if not len(injected):
        return []
    level = np.median(injected) / special.chdtri(dof, 0.5)
    if 1 / _NOISE_LEVEL_FACTOR < level < _NOISE_LEVEL_FACTOR:
        return []
    return [
        Note(
            "noise-level",
            f"off source, the χ² in {ifo} is {level:.2g} times what its PSD predicts, so only the "
            "off-source p-value holds",
        )
    ]
