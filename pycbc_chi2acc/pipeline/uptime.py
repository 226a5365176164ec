"""When each detector is on: from a workflow's segments, or by chance from a duty factor."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..base import limits
from ..base.errors import InputError, by_detector, finite
from ..io import hdf
from ..io.files import FilePath, form_of, is_path, read_text, reading

#: Pairs of GPS times, or the path of a file of them.
SegmentsLike: TypeAlias = FilePath | ArrayLike


class Uptime:
    """Each detector's `segments`, if it has any, and otherwise its duty factor."""

    def __init__(
        self,
        ifos: Sequence[str],
        segments: Mapping[str, SegmentsLike] | None,
        duty_factors: Mapping[str, float | None],
    ) -> None:
        self._ifos = ifos
        sources = by_detector("segments", segments, ifos)
        #: A row with the start and the end of each of a detector's segments.
        self.segments = {ifo: _read(source, ifo) for ifo, source in sources.items()}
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
        """Return, for each time, the detectors that are on, as in "H1 L1"."""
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


def _read(source: Any, ifo: str) -> np.ndarray:
    """Return a row with the start and the end of each segment."""
    with reading(source, f"the list of {ifo}'s segments"):
        if is_path(source):
            reader = {"hdf": _of_triggers, "xml": _of_xml}.get(form_of(source), _of_text)
            source = reader(source, ifo)
        spans = np.array(source, float)
        if spans.ndim != 2 or spans.shape[1] != 2 or not (spans[:, 0] <= spans[:, 1]).all():
            raise InputError("give each segment as its start and then its end, in GPS seconds")
        return spans


def _of_triggers(path: FilePath, ifo: str) -> np.ndarray:
    with hdf.open_hdf(path) as file:
        ends = [hdf.member(file, f"{ifo}/search/{end}_time") for end in ("start", "end")]
        if None in ends:
            raise InputError(f"it has no analysed times of {ifo}; give a merged trigger file")
        return np.transpose([hdf.load(each, limits.ROWS) for each in ends])


def _of_xml(path: FilePath, ifo: str) -> list[tuple[float, float]]:
    from pycbc.workflow.core import SegFile

    lists = SegFile.from_segment_xml(str(path)).segment_dict
    own = [name for name in lists if name.startswith(f"{ifo}:")]
    # The workflow's file of analysed times also lists the data that were read for them.
    preferred = [name for name in own if name.endswith(":TRIGGERS_GENERATED")] or own
    if len(preferred) != 1:
        raise InputError(f"it has {len(own)} lists of {ifo}'s segments; give a file with one")
    return [(float(start), float(end)) for start, end in lists[preferred[0]]]


def _of_text(path: FilePath, ifo: str) -> np.ndarray:
    """Read starts and ends, or the four columns of segwizard: number, start, end and length."""
    rows = np.loadtxt((line.replace(",", " ") for line in read_text(path).splitlines()), ndmin=2)
    return rows[:, 1:3] if rows.shape[1] == 4 else rows[:, :2]
