"""`RecordedStrain`: one detector's data, which may be spread over many files."""

import math
import os
import re
from functools import lru_cache
from typing import Any

import numpy as np
from igwn_segments import segment, segmentlist
from pycbc.types import TimeSeries

from ..adapters.series import is_series
from ..base import limits
from ..base.errors import InputError
from ..base.identity import file_digest
from ..io.files import is_path, reading
from .masks import Masks, masks_of
from .stretches import read_stretches

#: The start and the duration in a file's name, by the convention of LIGO-T010150.
_SPAN_IN_NAME = re.compile(r"-(\d{9,10})-(\d+)\.[^-]+$")
#: The number of files that stay in memory after they have been read.
_FILES_KEPT = 2
#: Two times belong to the same sample if they differ by less than this share of a step.
_SAME_SAMPLE = 0.1


def is_several(source: Any) -> bool:
    """Return whether a source is a list of files or of series, and not (times, values)."""
    is_list = isinstance(source, list | tuple) and len(source) > 0
    return is_list and all(is_path(each) or is_series(each) for each in source)


def _span_in_name(source: Any) -> segment | None:
    """Return the GPS times that a file's name says it holds."""
    is_a_file = is_path(source) and os.path.exists(source)
    named = _SPAN_IN_NAME.search(os.fspath(source)) if is_a_file else None
    return segment(int(named[1]), int(named[1]) + int(named[2])) if named else None


def span_of(stretch: TimeSeries) -> segment:
    """Return the GPS times that a stretch covers."""
    return segment(float(stretch.start_time), float(stretch.end_time))


class RecordedStrain:
    """A detector's strain, from a file or a series or from a list of them.

    A file is read only when its times are needed, so the list can cover months of data. `user`,
    such as "the background", names the analysis in the `Notice` about gaps in the data.
    """

    def __init__(self, source: Any, ifo: str | None, user: str) -> None:
        self.ifo = ifo
        self._sources = list(source) if is_several(source) else [source]
        self._user = user
        self._stretches = lru_cache(_FILES_KEPT)(self._read)
        #: The GPS spans of each source. They come from a file's name until the file is read.
        self._spans: dict[int, segmentlist] = {}
        if len(self._sources) > 1:  # a lone file is read, whatever it is called
            named = dict(enumerate(map(_span_in_name, self._sources)))
            self._spans = {number: segmentlist([span]) for number, span in named.items() if span}

    def _read(self, number: int) -> list[TimeSeries]:
        stretches = read_stretches(self._sources[number], self.ifo, self._user)
        self._spans[number] = segmentlist(map(span_of, stretches))
        return stretches

    def _spans_of(self, number: int) -> segmentlist:
        if number not in self._spans:
            self._stretches(number)
        return self._spans[number]

    def spans(self, is_exact: bool = False) -> segmentlist:
        """Return the GPS spans that may have data. If `is_exact`, read every file to be sure."""
        spans = segmentlist()
        for number in range(len(self._sources)):
            if is_exact:
                self._stretches(number)
            spans += self._spans_of(number)
        return spans.coalesce()

    def masks(self) -> Masks:
        """Return the times that its files flag."""
        failing, injected = segmentlist(), segmentlist()
        for masks in map(masks_of, self._sources):
            failing += masks.failing
            injected += masks.injected
        return Masks(failing.coalesce(), injected.coalesce())

    def identity(self) -> object:
        """Return the content of each source."""
        contents: list[object] = []
        for number, source in enumerate(self._sources):
            if is_path(source):
                with reading(source):
                    contents.append(file_digest(source))
            else:
                contents += [
                    (tuple(span_of(each)), each.numpy()) for each in self._stretches(number)
                ]
        return contents

    def between(self, start: float = -math.inf, end: float = math.inf) -> list[TimeSeries]:
        """Return the stretches without a gap between two GPS times, in order."""
        wanted = segment(start, end)
        pieces = []
        for number in range(len(self._sources)):
            if not self._spans_of(number).intersects_segment(wanted):
                continue
            for stretch in self._stretches(number):
                if span_of(stretch).intersects(wanted):
                    pieces.append(_cropped(stretch, wanted))
            total = sum(map(len, pieces))
            limits.check("the strain's length", total, limits.STRAIN_SAMPLES, "give fewer files")
        return self._joined(sorted(pieces, key=span_of))

    def _joined(self, pieces: list[TimeSeries]) -> list[TimeSeries]:
        """Merge time-ordered pieces of strain wherever they touch or overlap."""
        name = f"the strain of {self.ifo}" if self.ifo else "the strain"
        if len(rates := sorted({each.sample_rate for each in pieces})) > 1:
            raise InputError(
                f"{name} has sample rates of {rates[0]:g} and {rates[-1]:g} Hz; resample it to "
                "one rate"
            )
        joined = pieces[:1]
        for piece in pieces[1:]:
            last = joined[-1]
            overlap = float(last.end_time - piece.start_time) * piece.sample_rate
            if overlap < -_SAME_SAMPLE:
                joined.append(piece)
                continue
            shared = round(overlap)
            twice = last.numpy()[len(last) - shared :][: len(piece)]
            if not np.array_equal(twice, piece.numpy()[:shared]):
                raise InputError(
                    f"{name} has two different values at {float(piece.start_time):.3f} s; give "
                    "each time once"
                )
            values = np.concatenate([last.numpy(), piece.numpy()[shared:]])
            joined[-1] = TimeSeries(values, last.delta_t, last.start_time, copy=False)
        return joined


def _cropped(stretch: TimeSeries, wanted: segment) -> TimeSeries:
    """Return the samples of a stretch that cover `wanted`."""
    span = span_of(stretch)
    first, stop = (np.array(span & wanted) - span[0]) * stretch.sample_rate
    return stretch[math.floor(first) : min(math.ceil(stop), len(stretch))]
