"""From what users give for each detector's glitches to `Glitches`."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ..base import limits
from ..base.cells import as_floats
from ..base.errors import InputError, by_detector, listed
from ..io import hdf
from ..io.files import FilePath, form_of, is_path, read_text, reading
from ..io.table_files import read_file
from ..pipeline.filtering import Filtering
from ..search.psd import PsdLike
from ..strain.recorded import is_several
from .conditioning import Conditioning
from .glitches import FittedGlitches, Glitches, StrainGlitches

#: Strain, a list of its files, or a table of fitted glitches.
GlitchSource: TypeAlias = PsdLike | Sequence[FilePath] | Table | Mapping[str, ArrayLike]
#: GPS times, or a table with a column of them.
Times: TypeAlias = FilePath | Table | ArrayLike

_OF_A_FIT = "f0", "gbw", "snr", "phase"
#: The names of the time in the tables of Gravity Spy, Omicron and PyCBC, the likeliest first.
_TIMES = "event_time", "gpstime", "time", "peak_time", "peak", "end_time", "gps", "gps_time"
#: At an effort of 1, so many rows of a table are used.
_FITTED_GLITCHES = 256
#: A table's header is within so many letters of its start.
_HEAD_LETTERS = 4000


@dataclass(frozen=True)
class GlitchInputs:
    """The arguments of `background` that say which glitches there are."""

    glitches: Mapping[str, GlitchSource] | None = None
    glitch_rate: float | Mapping[str, float] | None = None
    glitch_times: Mapping[str, Times] | None = None
    signal_times: ArrayLike = ()

    @property
    def is_given(self) -> bool:
        """Whether there is anything but Gaussian noise."""
        given = self.glitches, self.glitch_rate, self.glitch_times
        return any(each is not None for each in given) or bool(np.size(self.signal_times))

    def opened(self, filtering: Filtering, effort: float, seed: int) -> dict[str, Glitches]:
        """Return the glitches of each detector that has any source of them."""
        sources = by_detector("glitches", self.glitches, filtering.ifos)
        times = _of_glitches("glitch_times", self.glitch_times, sources)
        rates = self.glitch_rate
        if rates is not None and not isinstance(rates, Mapping):
            if not sources:
                raise InputError("glitch_rate is the rate of a table's glitches; give glitches too")
            rates = dict.fromkeys(sources, rates)
        rates = _of_glitches("glitch_rate", rates, sources)
        signals = _numbers("signal_times", np.ravel(self.signal_times))

        found: dict[str, Glitches] = {}
        for ifo in (ifo for ifo in filtering.ifos if ifo in sources):
            source = sources[ifo]
            conditioning = Conditioning(filtering.filters(ifo).detector, filtering.options[ifo])
            if is_several(source) and any(map(_is_table, source)):
                raise InputError(f"{ifo} has several tables of glitches; join them, and give one")
            if _is_table(source):
                if ifo not in rates or ifo in times:
                    raise InputError(
                        f"the glitches of {ifo} are a table of fits; give their glitch_rate an "
                        "hour, and no glitch_times"
                    )
                most = max(1, round(_FITTED_GLITCHES * effort))
                found[ifo] = FittedGlitches(
                    _fits(source, ifo), rates[ifo], conditioning, most, seed
                )
            elif ifo in rates:
                raise InputError(f"the strain of {ifo} has its own rate; leave out its glitch_rate")
            else:
                own_times = _times(times[ifo], ifo) if ifo in times else None
                files = list(source) if is_several(source) else [source]
                found[ifo] = StrainGlitches(files, conditioning, own_times, signals)
        return found


def _of_glitches(name: str, values: Any, sources: Mapping[str, Any]) -> dict[str, Any]:
    """Return what is given, by detector, beside the `sources` of the glitches."""
    if isinstance(values, Mapping) and values and not sources:
        raise InputError(f"{name} is given without glitches; give those too")
    return by_detector(name, values, list(sources))


def _is_table(source: Any) -> bool:
    """Return whether a source is a table of fitted glitches, and not strain."""
    if not is_path(source):
        return isinstance(source, Mapping) or hasattr(source, "columns")
    with reading(source):
        is_text = form_of(source) == "text"
        return is_text and "f0" in read_text(source)[:_HEAD_LETTERS].lower()


def _plain(name: object) -> str:
    return str(name).strip().lower().replace(" ", "_")


def _is_name(word: str) -> bool:
    return _plain(word) in (*_OF_A_FIT, *_TIMES, "ifo")


def _columns(source: Any, ifo: str) -> dict[str, np.ndarray]:
    """Return a table's columns by their names in lower case, and only the rows of `ifo`."""
    table = source
    if is_path(source):
        table = read_file(source, "sngl_inspiral", bank=False, is_name=_is_name)
    names = table.columns if hasattr(table, "columns") else table
    columns = {_plain(name): np.atleast_1d(table[name]) for name in names}
    columns = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    if "ifo" not in columns:
        return columns
    owners = np.char.upper(np.char.strip(columns["ifo"].astype(str)))
    if ifo not in owners:
        raise InputError(f"it has glitches of {listed(sorted(set(owners)))}, and none of {ifo}")
    return {name: values[owners == ifo] for name, values in columns.items()}


def _numbers(name: str, cells: np.ndarray) -> np.ndarray:
    values, texts = as_floats(cells)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(
            f"{name} has {texts.get(bad[0], float(values[bad[0]]))!r}; give finite numbers"
        )
    return values


def _fits(source: Any, ifo: str) -> dict[str, np.ndarray]:
    with reading(source, "the table of glitches"):
        columns = _columns(source, ifo)
        if missing := [name for name in _OF_A_FIT if name not in columns]:
            raise InputError(
                f"there is no {' or '.join(missing)} in the columns ({listed(columns)})"
            )
        fits = {name: _numbers(f"the column {name}", columns[name]) for name in _OF_A_FIT}
        if not len(fits["snr"]):
            raise InputError("the table has no rows")
        for name in "f0", "gbw", "snr":
            if fits[name].min() <= 0:
                raise InputError(
                    f"the column {name} has {fits[name].min():g}; give numbers above 0"
                )
    return fits


def _times(source: Any, ifo: str) -> np.ndarray:
    with reading(source, "the glitch times"):
        if is_path(source) and form_of(os.path.expanduser(source)) == "hdf":
            return _times_in_hdf(source, ifo)
        if is_path(source) and form_of(source) == "text":
            source = _bare_list(source) or source
        if not (is_path(source) or isinstance(source, Mapping) or hasattr(source, "columns")):
            return _numbers("the list", np.array(source, object).ravel())
        columns = _columns(source, ifo)
        name = next((name for name in _TIMES if name in columns), None)
        if name is None:
            raise InputError(f"none of the columns ({listed(columns)}) is a time; name one 'time'")
        nanoseconds = _numbers("the nanoseconds", columns.get(f"{name}_ns", np.zeros(1)))
        return _numbers(f"the column {name}", columns[name]) + 1e-9 * nanoseconds


def _bare_list(path: FilePath) -> list[str]:
    """Return the lines of a file that starts with a lone time, and none if it has a header."""
    lines = [line.partition("#")[0].strip() for line in read_text(path).splitlines()]
    lines = list(filter(None, lines))
    return lines if lines and re.fullmatch(r"\d+[.,]?\d*", lines[0]) else []


def _times_in_hdf(path: FilePath, ifo: str) -> np.ndarray:
    """Return the times of PyCBC's or Omicron's triggers."""
    with hdf.open_hdf(path) as file:
        for name in f"{ifo}/end_time", "triggers", "time":
            dataset = hdf.member(file, name)
            if dataset is not None:
                values = hdf.load(dataset, limits.ROWS)
                return _numbers("the times", values["time"] if values.dtype.names else values)
    raise InputError(f"it has no {ifo}/end_time, triggers or time; give a table of times as text")
