"""Calibration envelopes, as the LVK publishes them."""

import os
import re
from typing import Any, NamedTuple

import numpy as np

from ..base import limits
from ..base.errors import InputError, unknown
from .files import is_path, read_text, reading
from .text import read_sheet

_LAYOUT = "frequency, then magnitude and phase for the median, the lower edge and the upper edge"
#: No detector's calibration is off by a factor of 2 throughout.
_PLAUSIBLE_MAGNITUDES = 0.5, 2
#: Nor is its phase off by this many radians. The envelopes of O1 to O4 are a few hundredths of a
#: radian wide.
_LARGEST_PHASE = 0.3
#: The signal in the data is the template times exp(−δψ − iδφ). A factor that corrects the data is
#: the inverse of that.
_SIGNS = {"data": 1, "template": -1}
_OF_VIRGO = re.compile(r"^V[_-]|(?<![A-Za-z])V1(?!\d)|[Vv]irgo")


class Band(NamedTuple):
    """An error's median and standard deviation at each frequency."""

    frequencies: np.ndarray
    median: np.ndarray
    sigma: np.ndarray


def is_envelope(source: Any) -> bool:
    """Return whether `source` is a file's path, or the seven columns of one."""
    return is_path(source) or (isinstance(source, np.ndarray) and source.shape[1:] == (7,))


def read_envelope(source: Any, correction_type: str | None = None) -> tuple[Band, Band]:
    """Return the errors δψ and δφ of Eq. 17, from an envelope of magnitude × exp(i phase).

    `correction_type` says whether that factor multiplies the "data" or the "template", as in
    ``pycbc.strain.recalibrate``. The default is the data, as for LIGO, unless the file's name shows
    that it is Virgo's. The envelope's edges are one standard deviation from the median.
    """
    if correction_type is None:
        is_virgos = is_path(source) and _OF_VIRGO.search(os.path.basename(source))
        correction_type = "template" if is_virgos else "data"
    if correction_type not in _SIGNS:
        raise unknown("correction_type", correction_type, _SIGNS)
    with reading(source, "the envelope"):
        columns = (
            read_sheet(read_text(source), limits.SAMPLES).columns if is_path(source) else source.T
        )
        if len(columns) != 7:
            raise InputError(f"it has {len(columns)} columns, and an envelope has 7: {_LAYOUT}")
        if any(column.dtype.kind not in "fiu" for column in columns):
            raise InputError("some of its cells are not numbers; correct them")
        table = np.array(columns, float)
        if not np.isfinite(table).all():
            row = np.isfinite(table).all(axis=0).argmin() + 1
            raise InputError(f"its row {row} is not all finite numbers; correct or delete that row")
        frequencies = table[0]
        if frequencies[0] < 0 or (np.diff(frequencies) <= 0).any():
            raise InputError("its frequencies do not rise; sort the rows, and delete repeated ones")
        magnitudes = table[1::2]
        lowest, highest = _PLAUSIBLE_MAGNITUDES
        is_factor = all(lowest < typical < highest for typical in np.median(magnitudes, axis=1))
        if not is_factor:
            raise InputError(f"its magnitudes are not factors near 1; the columns are {_LAYOUT}")
        phases = abs(table[2::2]).max(axis=0)
        if np.quantile(phases, 0.25) > _LARGEST_PHASE:
            raise InputError(
                f"its phases reach about {np.median(phases):.2g}, so they are in degrees; "
                "convert them to radians"
            )
    # Far outside the band, a published lower edge can pass through zero.
    logarithms = np.log(np.where(magnitudes > 0, magnitudes, np.nan))

    def band(median: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Band:
        return Band(frequencies, _SIGNS[correction_type] * median, abs(upper - lower) / 2)

    return band(*logarithms), band(*table[2::2])
