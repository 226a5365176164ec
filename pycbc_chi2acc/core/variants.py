"""Subclasses of `Accuracy`: for a network, for a calibration envelope, and for real data."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.errors import positive
from ..base.options import Json
from . import chisq, goodness, verdict
from .accuracy import Accuracy, Params, as_plain, verdict_lines


def _fields_of(result: Accuracy) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in dataclasses.fields(Accuracy)}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkAccuracy(Accuracy):
    """One template in several detectors. A standard is met only if every detector meets it.

    The attributes of `Accuracy` describe the detector `ifo`, in which δχ²_r is largest relative to
    its tolerance. The exception is `mismatch`, which is the highest in any detector.

    Attributes
    ----------
    detectors : Mapping of str to Accuracy
        Each detector's own result.
    """

    detectors: Mapping[str, Accuracy]
    ifo: str

    @classmethod
    def of(cls, detectors: Mapping[str, Accuracy]) -> "NetworkAccuracy":
        """Return the network's result, given the result in each detector."""
        ifo = max(detectors, key=lambda name: detectors[name].snr / detectors[name].critical_snr)
        notes = (note for each in detectors.values() for note in each.notes)
        joint: dict[str, Any] = {
            "mismatch": max(each.mismatch for each in detectors.values()),
            "notes": tuple(dict.fromkeys(notes)),
        }
        return cls(**_fields_of(detectors[ifo]) | joint, detectors=Params(detectors), ifo=ifo)

    @property
    def optimal_snr(self) -> float:
        """ρ_o in the detector `ifo`."""
        return self.detectors[self.ifo].optimal_snr

    @property
    def network_snr(self) -> float:
        """The detectors' matched-filter SNRs, summed in quadrature."""
        return math.hypot(*(each.snr for each in self.detectors.values()))

    @property
    def network_mismatch(self) -> float:
        """The share of the network's optimal SNR that is lost, which a fit minimises."""
        optimal = math.hypot(*(each.optimal_snr for each in self.detectors.values()))
        return max(0.0, 1 - self.network_snr / optimal)

    @property
    def network_critical_snr(self) -> float:
        """The network's SNR at which the first detector fails the χ² standard."""
        return self.critical_snr * self.network_snr / self.snr

    def at_snr(self, snr: float) -> "NetworkAccuracy":
        """Return the result for the same signal, scaled to the `network_snr` `snr`."""
        factor = positive("snr", snr) / self.network_snr
        return self.of(
            {ifo: each.at_snr(factor * each.snr) for ifo, each in self.detectors.items()}
        )

    def to_dict(self) -> dict[str, Json]:
        """Return every member as plain Python values, with each detector's."""
        names = "ifo", "network_snr", "network_mismatch", "network_critical_snr"
        joint = {name: getattr(self, name) for name in names}
        joint["detectors"] = {ifo: each.to_dict() for ifo, each in self.detectors.items()}
        return super().to_dict() | as_plain(joint)

    def _lines(self) -> list[tuple[str, str]]:
        of_chisq, of_detection, *others = verdict_lines(self)
        detectors = [
            (
                ifo,
                f"{verdict.outcome(each.meets_chisq_standard)}  δχ²_r = {each.delta_chisq_r:.3g} "
                f"at SNR {each.snr:.3g}; mismatch {each.mismatch:.3g}",
            )
            for ifo, each in self.detectors.items()
        ]
        network = (
            f"SNR {self.network_snr:.3g}, and critical SNR {self.network_critical_snr:.4g}; "
            f"{self.ifo} fails first, and the lines below are for it"
        )
        return [of_chisq, of_detection, *detectors, ("Network", network), *others]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EnvelopeAccuracy(Accuracy):
    """The result for the median of a calibration envelope, with that for each of its `draws`."""

    draws: tuple[Accuracy, ...]

    @classmethod
    def of(cls, median: Accuracy, draws: Sequence[Accuracy]) -> "EnvelopeAccuracy":
        """Return the result for the median, with the draws beside it."""
        return cls(**_fields_of(median), draws=tuple(draws))

    @property
    def delta_chisq_r_draws(self) -> np.ndarray:
        """The δχ²_r of each draw."""
        return np.array([each.delta_chisq_r for each in self.draws])

    @property
    def near_worst_draw(self) -> Accuracy:
        """The draw at the 95th percentile of δχ²_r."""
        rising = np.argsort(self.delta_chisq_r_draws)
        return self.draws[rising[math.ceil(0.95 * len(rising)) - 1]]

    def at_snr(self, snr: float) -> "EnvelopeAccuracy":
        """Return the result for the same signal, with the median's SNR scaled to `snr`."""
        median = super().at_snr(snr)
        factor = median.snr / self.snr
        return self.of(median, [each.at_snr(factor * each.snr) for each in self.draws])

    def to_dict(self) -> dict[str, Json]:
        """Return every member as plain Python values, with the δχ²_r of each draw."""
        return super().to_dict() | as_plain({"delta_chisq_r_draws": self.delta_chisq_r_draws})

    def _lines(self) -> list[tuple[str, str]]:
        low, middle, high = np.percentile(self.delta_chisq_r_draws, [5, 50, 95])
        passing = sum(each.meets_chisq_standard for each in self.draws)
        lines = [("Envelope", "the verdict is for the draw at the 95th percentile")]
        if not self.snr_is_arbitrary:
            spread = (
                f"δχ²_r = {middle:.3g}, and {low:.3g} to {high:.3g} for 90% of "
                f"{len(self.draws):,} draws"
            )
            lines += [("", spread), ("", f"{passing:,} of the draws meet the χ² standard")]
        return lines + verdict_lines(self.near_worst_draw)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measurement(Accuracy):
    """The result of filtering a detector's data with a template.

    The two standards would mistake the noise for model error. So although this has all the
    attributes of `Accuracy`, it prints only those that are meaningful in noise.
    """

    #: The SNR measured in the data. It equals `snr` unless the result was rescaled.
    measured_snr: float

    @classmethod
    def of(cls, result: Accuracy, measured_snr: float) -> "Measurement":
        """Return `result`, marked as a measurement on a detector's data."""
        return cls(**_fields_of(result), measured_snr=measured_snr)

    @property
    def as_measured(self) -> Accuracy:
        """The result at the data's own amplitude."""
        return self.at_snr(self.measured_snr)

    def __repr__(self) -> str:
        found = self.as_measured
        return (
            f"Measurement(snr={found.snr:.4g}, num_bins={found.num_bins}, "
            f"search_chisq_r={found.search_chisq_r:.4g})"
        )

    def _lines(self) -> list[tuple[str, str]]:
        found = self.as_measured
        reweighted = chisq.reweighted_snr(found.snr, found.search_chisq_r)
        chance = goodness.p_value(*goodness.chisq_and_dof(found))
        return [
            ("Measured SNR", f"{found.snr:.3g}, and {reweighted:.3g} re-weighted"),
            (
                "Measured χ²_r",
                f"{found.search_chisq_r:.3g} on {found.num_bins} bins; noise alone gives "
                f"1 ± {found.tolerance:.2g}",
            ),
            ("p-value", f"{chance:.2g} in Gaussian noise, with no allowance for a fit"),
            *(("Note", note) for note in self.notes),
            ("Note", "the signal holds noise; to fit a template to it, use measure_event"),
        ]
