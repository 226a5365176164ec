"""Read tables of glitches, which give either each glitch's fitted shape or its time."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..base import limits
from ..base.cells import as_floats, number
from ..base.errors import InputError, listed
from ..io import hdf, ligolw
from ..io.files import FilePath, form_of, is_path, read_npy, read_text, reading
from ..io.table_files import read_file
from .strain_glitches import GlitchList

_OF_A_FIT = "f0", "gbw", "snr", "phase"
#: The names of the time column in Gravity Spy, Omicron and PyCBC tables, in order of preference.
_TIMES = "event_time", "gpstime", "time", "peak_time", "peak", "end_time", "gps", "gps_time"
#: The names of the column that holds Gravity Spy's class.
_CLASSES = "ml_label", "label"
_NAMES = frozenset([*_OF_A_FIT, *_TIMES, *(f"{name}_ns" for name in _TIMES), *_CLASSES, "ifo"])
#: A table's header is sought in this many characters at its start.
_HEAD_LETTERS = 4000


def is_table(source: Any) -> bool:
    """Return whether a source is a table of fitted glitches, and not strain."""
    if not is_path(source):
        return isinstance(source, Mapping) or hasattr(source, "columns")
    with reading(source):
        form = form_of(source)
        if form == "hdf":
            return "f0" in _columns_in_hdf(source, "", ["f0"])
        if form == "npy":
            return "f0" in (read_npy(source).dtype.names or ())
        return form in ("text", "json") and "f0" in read_text(source)[:_HEAD_LETTERS].lower()


def read_fits(source: Any, ifo: str) -> tuple[dict[str, np.ndarray], int]:
    """Return a detector's fitted glitches, and the number of rows left out as class Chirp."""
    with reading(source, "the table of glitches"):
        columns = _columns(source, ifo)
        if missing := [name for name in _OF_A_FIT if name not in columns]:
            raise InputError(
                f"there is no {' or '.join(missing)} in the columns ({listed(columns)})"
            )
        is_chirp = _is_chirp(columns)
        fits = {name: numbers(f"the column {name}", columns[name][~is_chirp]) for name in _OF_A_FIT}
        if not len(fits["snr"]):
            raise InputError("the table has no rows")
        for name in "f0", "gbw", "snr":
            if fits[name].min() <= 0:
                raise InputError(
                    f"the column {name} has {fits[name].min():g}; give numbers above 0"
                )
    return fits, int(is_chirp.sum())


def read_times(source: Any, ifo: str) -> GlitchList:
    """Return a detector's glitches, from a table with a column of times or from a bare list."""
    with reading(source, "the glitch times"):
        if is_path(source) and form_of(source) == "text":
            source = _bare_list(source) or source
        elif is_path(source) and form_of(source) == "npy":
            source = read_npy(source)
        if not is_path(source) and not _names_of(source):
            if sum(size > 1 for size in np.shape(source)) > 1:
                raise InputError("it has several columns without names; give the times alone")
            return GlitchList(
                numbers("the list", np.array(source, object).ravel()), None, np.zeros(0)
            )

        columns = _columns(source, ifo)
        name = next((name for name in _TIMES if name in columns), None)
        if name is None:
            raise InputError(f"none of the columns ({listed(columns)}) is a time; name one 'time'")
        nanoseconds = numbers("the nanoseconds", columns.get(f"{name}_ns", np.zeros(1)))
        times = numbers(f"the column {name}", columns[name]) + 1e-9 * nanoseconds
        is_chirp = _is_chirp(columns)
        snrs = numbers("the column snr", columns["snr"][~is_chirp]) if "snr" in columns else None
        return GlitchList(times[~is_chirp], snrs, times[is_chirp])


def numbers(name: str, cells: np.ndarray) -> np.ndarray:
    """Return cells as floats. Raise InputError unless all are finite numbers."""
    values, texts = as_floats(cells)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(
            f"{name} has {texts.get(bad[0], float(values[bad[0]]))!r}; give finite numbers"
        )
    return values


def _is_chirp(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return which rows Gravity Spy has classed as a signal."""
    is_chirp = np.zeros(len(next(iter(columns.values()))), bool)
    for name in columns.keys() & _CLASSES:
        is_chirp |= np.char.lower(np.char.strip(columns[name].astype(str))) == "chirp"
    return is_chirp


def _plain(name: object) -> str:
    return str(name).strip().lower().replace(" ", "_")


def _names_of(table: Any) -> list[Any]:
    """Return the columns of a mapping, a table or a structured array; none for anything else."""
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        return list(getattr(table, "columns", table))
    return list(getattr(getattr(table, "dtype", None), "names", None) or ())


def _columns(source: Any, ifo: str) -> dict[str, np.ndarray]:
    """Return a table's columns by their names in lower case, and only the rows of `ifo`."""
    table = _table_in(source, ifo) if is_path(source) else source
    columns = {_plain(name): np.atleast_1d(table[name]) for name in _names_of(table)}
    columns = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    if "ifo" not in columns:
        return columns
    owners = np.char.upper(np.char.strip(columns["ifo"].astype(str)))
    if ifo not in owners:
        raise InputError(f"it has glitches of {listed(sorted(set(owners)))}, and none of {ifo}")
    return {name: values[owners == ifo] for name, values in columns.items()}


def _table_in(path: FilePath, ifo: str) -> Any:
    form = form_of(path)
    if form == "hdf":
        return _columns_in_hdf(path, ifo, _NAMES)
    if form == "xml":
        wanted = dict.fromkeys(["sngl_burst", "sngl_inspiral"], _NAMES)
        _, columns = ligolw.read_table(path, wanted, single=False)
        return columns
    return read_file(path, "sngl_inspiral", bank=False, is_name=lambda word: _plain(word) in _NAMES)


def _columns_in_hdf(path: FilePath, ifo: str, names: Collection[str]) -> dict[str, np.ndarray]:
    """Return the columns `names` of the detector's group (PyCBC's layout), or of a sole table."""
    tables: dict[str, dict[str, np.ndarray]] = {}
    with hdf.open_hdf(path) as file:
        for dataset in hdf.datasets(file):
            group, _, name = dataset.name.rpartition("/")
            fields = [field for field in dataset.dtype.names or () if _plain(field) in names]
            if fields:
                rows = hdf.load(dataset, limits.ROWS)
                tables[dataset.name] = {_plain(field): rows[field] for field in fields}
            elif _plain(name) in names and dataset.ndim == 1:
                tables.setdefault(group, {})[_plain(name)] = hdf.load(dataset, limits.ROWS)
    for place in f"/{ifo}", "/triggers":
        if place in tables:
            return tables[place]
    if ifo and (len(tables) > 1 or any(re.fullmatch(r"/[A-Z]\d", place) for place in tables)):
        raise InputError(f"it has the tables {listed(tables)}; give a file with that of {ifo}")
    return next(iter(tables.values()), {})


def _bare_list(path: FilePath) -> list[str]:
    """Return the lines of a file that starts with a lone time, and none if it has a header."""
    lines = [line.partition("#")[0].strip() for line in read_text(path).splitlines()]
    lines = list(filter(None, lines))
    return lines if lines and number(lines[0]) is not None else []
