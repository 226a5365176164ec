"""When each detector is live: from a workflow's segments, or at random with a duty factor."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError, by_detector, finite
from ..io.files import FilePath
from ..io.segments import read_segments

#: Pairs of GPS times, gwpy's ``DataQualityFlag``, or the path of a file of either.
SegmentsLike: TypeAlias = FilePath | ArrayLike


class Uptime:
    """When each detector is live: in its `segments` if it has any, or else by its duty factor."""

    def __init__(
        self,
        ifos: Sequence[str],
        segments: Mapping[str, SegmentsLike] | None,
        duty_factors: Mapping[str, float | None],
    ) -> None:
        self._ifos = ifos
        sources = by_detector("segments", segments, ifos)
        #: By detector, the start and end GPS time of each segment, one row each.
        self.segments = {
            ifo: np.reshape(read_segments(source, ifo), (-1, 2)) for ifo, source in sources.items()
        }
        self.duty_factors = {}
        for ifo, factor in duty_factors.items():
            if factor is None:
                continue
            if not 0 < finite("duty_factor", factor) <= 1:
                raise InputError(f"duty_factor is {factor}; give a share above 0, and at most 1")
            if ifo in self.segments:
                raise InputError(f"{ifo} has both segments and a duty_factor; give one of them")
            self.duty_factors[ifo] = float(factor)

    def identity(self) -> object:
        """Return the segments and the duty factors."""
        return self.segments, self.duty_factors

    def live(self, times: np.ndarray, seed: int) -> list[str]:
        """Return the live detectors at each GPS time, as in "H1 L1"."""
        is_on = {ifo: np.ones(len(times), bool) for ifo in self._ifos}
        for ifo, spans in self.segments.items():
            is_on[ifo] = covered(spans, times)
        for ifo, factor in self.duty_factors.items():
            is_on[ifo] = np.random.default_rng([seed, *ifo.encode()]).random(len(times)) < factor
        return [" ".join(ifo for ifo in is_on if is_on[ifo][row]) for row in range(len(times))]


def covered(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return which times lie within any of the spans, which may overlap."""
    started = np.searchsorted(np.sort(spans[:, 0]), times, side="right")
    ended = np.searchsorted(np.sort(spans[:, 1]), times, side="right")
    return started > ended
