"""A template's peak in each detector, and the χ² test made from those peaks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import listed
from ...base.notices import Note
from ...batch.study import Output
from ...core import goodness
from ...core.accuracy import Accuracy
from ...core.chisq import reweighted_snr
from ...core.overlap import Overlap
from ...fit.absorption import Absorption, Filters
from ...fit.network import Recording
from ...search.template import Template
from ...strain.welch import efficiency
from .data import DetectorData
from .off_source import rank

#: The columns that `chisq_test` and `with_other_bins` give.
OF_A_TEST = (
    *("snr", "newsnr", "chisq_r", "dof"),
    *("p_value", "off_source_p_value", "excluded_delta_chisq_r"),
)
OF_OTHER_BINS = {
    **dict.fromkeys(("fewest_bins", "most_bins"), int),
    **dict.fromkeys(("lowest_p_value", "median_p_value", "highest_p_value"), float),
}

#: The other numbers of bins differ from the search's by up to this fraction, in this many steps on
#: each side.
_BINS_REACH, _BINS_STEPS = 1 / 3, 5
#: With fewer bins, a fit would leave nothing to test.
_FEWEST_BINS = 4
#: Fitted to noise alone, a template reaches a network SNR of about 6.
_NOISE_SNR = 7.0
#: A note is given if the noise level differs from an estimated PSD's by more than this factor.
_USUAL_LEVEL_FACTOR = 1.3


@dataclass(frozen=True, eq=False)
class Trigger:
    """A template at its peak in one detector's strain."""

    recording: Recording
    template: Template
    overlap: Overlap
    result: Accuracy
    #: The noise variance, relative to what the PSD predicts.
    level: float
    #: The share of the template's power that lies outside the gates.
    ungated: float

    @property
    def variance(self) -> float:
        """The noise variance in the χ² bins, relative to what the PSD predicts."""
        return self.level * self.ungated

    @property
    def chisq(self) -> float:
        """Allen's χ², in units of the `variance`."""
        chisq, _ = goodness.chisq_and_dof(self.result)
        return chisq / self.variance

    @property
    def dof(self) -> int:
        """The degrees of freedom of χ², before any are lost to a fit."""
        _, dof = goodness.chisq_and_dof(self.result)
        return dof


def chisq_test(
    triggers: Sequence[Trigger], absorbed: float, injected: np.ndarray, confidence: float
) -> Output:
    """Return the test of one detector's χ², or of the sum of several.

    `absorbed` is the number of degrees of freedom lost to the fit, and `injected` holds the
    off-source values of χ².
    """
    results = [each.result for each in triggers]
    chisq = sum(each.chisq for each in triggers)
    dof = sum(each.dof for each in triggers) - absorbed
    nominal = sum(each.dof for each in results)
    excluded = goodness.excluded_noncentrality(chisq, dof, confidence) / efficiency_of(triggers)
    return {
        "snr": math.hypot(*(each.snr for each in results)),
        "newsnr": math.hypot(*(reweighted_snr(each.snr, each.search_chisq_r) for each in results)),
        "chisq_r": sum(each.dof * each.search_chisq_r for each in results) / nominal,
        "dof": dof,
        "p_value": goodness.p_value(chisq, dof),
        "off_source_p_value": rank(chisq, injected),
        "excluded_delta_chisq_r": excluded / nominal,
    }


def efficiency_of(triggers: Sequence[Trigger]) -> float:
    """Return the share of an error's δχ² that the test sees, given gates and estimated PSDs."""
    shares = [efficiency(each.recording.detector.psd_averages) * each.ungated for each in triggers]
    return float(np.average(shares, weights=[each.result.snr**2 for each in triggers]))


def with_other_bins(triggers: Sequence[Trigger], filters: Sequence[Filters]) -> Output:
    """Return how the joint p-value varies with the number of bins, around the search's own."""
    own = max(each.result.num_bins for each in triggers)
    steps = np.linspace(-1, 1, 2 * _BINS_STEPS + 1)
    counts = np.unique(np.rint(own * (1 + _BINS_REACH * steps)).astype(int))
    counts = counts[counts >= min(_FEWEST_BINS, own)]
    by_detector = [each.template.edges_for_each(counts.tolist()) for each in triggers]
    p_values = []
    for edges in zip(*by_detector, strict=True):
        binned = [
            replace(trigger, result=trigger.overlap.accuracy(own))
            for trigger, own in zip(triggers, edges, strict=True)
        ]
        dof = sum(each.dof for each in binned) - sum(Absorption(filters, edges).degrees_of_freedom)
        p_values.append(goodness.p_value(sum(each.chisq for each in binned), dof))
    values = counts[0], counts[-1], *np.quantile(p_values, [0, 0.5, 1])
    return dict(zip(OF_OTHER_BINS, values, strict=True))


def peak_notes(
    ifo: str, trigger: Trigger, data: DetectorData, time: float, window: float
) -> list[Note]:
    """Return notes on a detector's gates, its noise level, and any louder peak nearby."""
    notes = []
    if data.gates:
        times = listed(f"{time + gate.time:.2f}" for gate in data.gates)
        notes.append(Note("gated", f"{ifo} is gated at {times} s"))
    if data.has_excess:
        text = (
            f"the template leaves a loud excess in {ifo} within the window, where nothing is "
            "gated; if that is a glitch, give the event's exact time and a narrower window"
        )
        notes.append(Note("glitch-in-window", text))
    usual = _USUAL_LEVEL_FACTOR if data.detector.psd_averages else 1
    if not 1 / usual <= trigger.level <= usual:
        text = (
            f"the noise of {ifo} is {trigger.level:.2g} times what its PSD predicts, which the "
            "p-values allow for"
        )
        notes.append(Note("noise-level", text))
    if (delay := data.louder_peak(trigger.overlap)) is not None:
        text = f"{ifo} has a higher SNR at {time + delay:.3f} s"
        if abs(delay) < window:
            text += ", but that and the loudest detector's peak are too far apart for one signal"
            notes.append(Note("peaks-apart", text))
        else:
            text += ", outside the window; if that is the event, give its time"
            notes.append(Note("louder-outside", text))
    return notes


def faintness_notes(triggers: Sequence[Trigger]) -> list[Note]:
    """Return a note if the event is so faint that it may be only noise."""
    if math.hypot(*(each.result.snr for each in triggers)) >= _NOISE_SNR:
        return []
    text = (
        f"noise alone can give an SNR below {_NOISE_SNR:g}, so this may be no event; check the "
        "time and the masses"
    )
    return [Note("faint-peak", text)]
