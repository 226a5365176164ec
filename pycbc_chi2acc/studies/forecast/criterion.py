"""When a signal counts as found: at a threshold on the statistic, or on the false-alarm rate."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...base.errors import InputError, finite, positive
from ...base.notices import notify
from ...pipeline.significance import FalseAlarms

#: A threshold from a background is rounded, so that the shards of a run agree on any machine.
_DECIMALS = 4


class Criterion:
    """The criterion for a signal to count as found.

    It is a `threshold` on the ranking statistic, or an inverse false-alarm rate `ifar` in years.
    With neither, any event counts. The statistic that an `ifar` needs depends on which detectors
    are live.
    """

    def __init__(
        self,
        threshold: float | None = None,
        ifar: float | None = None,
        alarms: FalseAlarms | None = None,
    ) -> None:
        self._threshold = None if threshold is None else finite("threshold", threshold)
        self.ifar = None if ifar is None else positive("ifar_threshold", ifar)
        self.alarms = alarms
        self._thresholds: dict[frozenset[str], float] = {}

    def identity(self) -> object:
        """Return the threshold, the IFAR and the false-alarm rates."""
        return self._threshold, self.ifar, self.alarms

    def threshold(self, live: Collection[str]) -> float:
        """Return the lowest statistic that counts as found, given the `live` detectors."""
        if self.ifar is None or self.alarms is None:
            return -np.inf if self._threshold is None else self._threshold
        key = frozenset(live)
        if key not in self._thresholds:
            alarms = self.alarms.live(key)
            exact = alarms.threshold(self.ifar) if alarms.backgrounds else np.inf
            self._thresholds[key] = float(np.ceil(exact * 10**_DECIMALS) / 10**_DECIMALS)
        return self._thresholds[key]

    def settings(self, ifos: Collection[str]) -> dict[str, Any]:
        """Return the criterion as a result records it, with all of `ifos` live.

        Give a `Notice` if the threshold rests on too few glitches.
        """
        threshold = self.threshold(ifos)
        if self.alarms is not None and self.ifar is not None:
            for doubt in self.alarms.doubts(threshold, self.ifar):
                notify(doubt)
        return {
            "threshold": threshold if np.isfinite(threshold) else None,
            "ifar_threshold": self.ifar,
            "is_bound": self.ifar is not None and self.is_bound(ifos),
        }

    def is_bound(self, ifos: Collection[str]) -> bool:
        """Return whether the threshold lies beyond the loudest glitch of its background."""
        return bool(self.alarms and self.alarms.is_bound(self.threshold(ifos)))

    def beyond_limit(self, limits: Mapping[str, float]) -> list[str]:
        """Return the combinations whose ``limit_ifar`` is too low for any event to be found."""
        return [name for name, most in limits.items() if self.ifar and 0 < most < self.ifar]


def ifar_limits(words: Sequence[str]) -> dict[str, float]:
    """Return each combination's highest IFAR in years, from words such as "H1:1000"."""
    limits = {}
    for word in words:
        name, colon, years = word.partition(":")
        if not colon:
            raise InputError(f"limit_ifar has {word!r}; give each combination's, as H1L1:1000")
        limits[name] = finite("limit_ifar", years)
    return limits


def share_found(stats: np.ndarray, threshold: np.ndarray | float) -> np.ndarray:
    """Return the fraction of the draws (the last axis) with an event at or above `threshold`."""
    return np.mean(np.isfinite(stats) & (stats >= threshold), axis=-1)
