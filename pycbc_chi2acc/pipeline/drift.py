"""A detector whose noise drifts: the PSDs of a file from ``pycbc_merge_psds``, each at its time."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base import limits
from ..io import hdf
from ..io.files import is_path, reading
from ..io.psd import read_curve
from ..search.detector import Detector
from ..search.search import Search, detector_of, identity_of


class Drift:
    """One detector's search. If its PSD is the mean of a merged file, each part has its time."""

    def __init__(self, search: Search, ifo: str) -> None:
        self._search, self._ifo, self._spans = search, ifo, np.zeros((2, 0))
        curve = search.psd
        if is_path(curve):
            curve = read_curve(curve, ifo_if_several=search.ifo or ifo)
        if path := getattr(curve, "mean_of", None):
            with reading(path), hdf.open_hdf(path) as file:
                spans = [hdf.member(file, f"{ifo}/{end}_time") for end in ("start", "end")]
                if None not in spans:
                    self._spans = np.array([hdf.load(each, limits.ROWS) for each in spans], float)
        self._path, self.detector = path, lru_cache(8)(self._detector)

    def identity(self) -> str:
        """Return what tells this noise and search from others."""
        return identity_of(self._search, self._spans)

    def segments(self, time: float) -> list[int]:
        """Return the PSDs that were estimated around `time`, or −1 for the search's one PSD."""
        starts, ends = self._spans
        return np.flatnonzero((starts <= time) & (time <= ends)).tolist() or [-1]

    def _detector(self, segment: int) -> Detector:
        search = self._search
        if segment >= 0:
            curve = read_curve(self._path, column=f"{self._ifo}/psds/{segment}")
            search = replace(search, psd=curve)
        return detector_of(search).named(self._ifo)
