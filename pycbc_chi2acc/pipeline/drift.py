"""A detector whose PSD varies with time, as recorded in a file from ``pycbc_merge_psds``."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base import limits
from ..base.identity import file_digest
from ..io import hdf
from ..io.files import is_path, reading
from ..search.detector import Detector
from ..search.psd import is_model, read_curve
from ..search.search import Search, detector_of

#: The segment number that stands for the search's single PSD. For a merged file, that is the mean.
MEAN_PSD = -1
#: The size of the cache of PSDs. Signals come in time order, so few PSDs are needed at once.
_DETECTORS_KEPT = 8


class Drift:
    """One detector's search, with the PSD that applies at each time.

    The PSD varies only if the search's PSD is the mean of a merged file.
    """

    def __init__(self, search: Search, ifo: str) -> None:
        self._search = search
        self._ifo = ifo
        curve = search.psd
        if is_path(curve) and not is_model(curve):
            curve = read_curve(curve, ifo_if_several=search.ifo or ifo)
        self._path = getattr(curve, "mean_of", None)
        #: The start and end GPS time of each PSD's segment, one row each. Empty if there is one
        #: PSD.
        self.spans = _spans_in(self._path, ifo) if self._path else np.zeros((0, 2))
        self._digest = file_digest(self._path) if self._path else None
        self.detector = lru_cache(_DETECTORS_KEPT)(self._detector)

    def identity(self) -> object:
        """Return the search, and a digest of the file of PSDs."""
        return self._search, self._digest

    def segments(self, time: float) -> list[int]:
        """Return the indices of the PSDs whose segments contain `time`, most central first."""
        starts, ends = self.spans.T
        around = np.flatnonzero((starts <= time) & (time <= ends))
        off_centre = abs((starts + ends)[around] / 2 - time)
        return around[np.argsort(off_centre, kind="stable")].tolist() or [MEAN_PSD]

    def _detector(self, segment: int) -> Detector:
        search = self._search
        if segment != MEAN_PSD:
            curve = read_curve(self._path, column=f"{self._ifo}/psds/{segment}")
            search = replace(search, psd=curve)
        return detector_of(search).named(self._ifo)


def _spans_in(path: str, ifo: str) -> np.ndarray:
    with reading(path), hdf.open_hdf(path) as file:
        ends = [hdf.member(file, f"{ifo}/{end}_time") for end in ("start", "end")]
        if None in ends:
            return np.zeros((0, 2))
        return np.transpose([hdf.load(each, limits.ROWS) for each in ends]).astype(float)
