"""The times that GWOSC's own files flag: data that fail CAT1, and hardware injections."""

from typing import Any, NamedTuple

import numpy as np
from igwn_segments import segment, segmentlist

from ..adapters.series import Samples
from ..base import limits
from ..io import hdf
from ..io.files import form_of, is_path, reading
from ..io.series_files import channels_of

#: The bits of GWOSC's masks, which are set for good data. The data-quality bits are DATA and
#: CBC_CAT1. The injection bits are NO_CBC_HW_INJ, NO_BURST_HW_INJ and NO_DETCHAR_HW_INJ. The next
#: two injection bits are for continuous signals, which trigger no template.
_ANALYSED_BITS, _NO_TRANSIENT_BITS = 0b11, 0b111
_DATASETS = {"DQMASK": "quality/simple/DQmask", "INJMASK": "quality/injections/Injmask"}


class Masks(NamedTuple):
    """The times that a file flags: those that fail CAT1, and those with hardware injections."""

    #: The times that a search does not analyse.
    failing: segmentlist
    injected: segmentlist


def masks_of(source: Any) -> Masks:
    """Return the flags of one of GWOSC's HDF5 or frame files. Any other source has none."""
    masks: dict[str, Samples] = {}
    if is_path(source):
        with reading(source):
            masks = _read(source)
    return Masks(
        _lacking(masks.get("DQMASK"), _ANALYSED_BITS),
        _lacking(masks.get("INJMASK"), _NO_TRANSIENT_BITS),
    )


def _read(path: Any) -> dict[str, Samples]:
    form = form_of(path)
    masks: dict[str, Samples] = {}
    if form == "gwf":
        for channel in channels_of(path):
            masks |= {name: channel.load() for name in _DATASETS if channel.name.endswith(name)}
    elif form == "hdf":
        with hdf.open_hdf(path) as file:
            strain = hdf.member(file, "strain/Strain")
            for name, place in _DATASETS.items():
                if strain is not None and (mask := hdf.member(file, place)) is not None:
                    start = float(mask.attrs.get("Xstart", strain.attrs["Xstart"]))
                    step = float(mask.attrs.get("Xspacing", 1))
                    masks[name] = Samples(hdf.load(mask, limits.ROWS), None, start, step)
    return masks


def _lacking(mask: Samples | None, bits: int) -> segmentlist:
    """Return the times at which any of `bits` is not set in a mask."""
    if mask is None:
        return segmentlist()
    is_lacking = np.nan_to_num(mask.values).astype(int) & bits != bits
    times = mask.start + mask.step * np.flatnonzero(is_lacking)
    return segmentlist(segment(time, time + mask.step) for time in times.tolist()).coalesce()
