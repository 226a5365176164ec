"""Segments of GPS time, as PyCBC, gwpy, GWOSC and spreadsheets keep them."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from igwn_segments import segment, segmentlist

from ..base import limits
from ..base.cells import as_floats
from ..base.errors import InputError, listed
from . import hdf
from .files import FilePath, form_of, is_path, read_npy, read_text, reading
from .text import read_sheet

_START = re.compile(r"(gps|t|seg(ment)?)?[ _]?(start|begin)", re.I)
_END = re.compile(r"(gps|t|seg(ment)?)?[ _]?(end|stop)", re.I)
_DURATION = re.compile(r"dur|len", re.I)
_HEADER = re.compile(rf"^[^#\n]*{_START.pattern}\W+{_END.pattern}", re.I | re.M)
#: A flag's name begins with its detector, as in H1:DMT-ANALYSIS_READY or H1_DATA.
_OWNER = re.compile(r"(?:^|/)([A-Z]\d)(?![A-Za-z0-9])")
#: In seconds. A printed duration may differ by this much from its printed end minus start.
_ROUNDING = 0.02


def read_segments(source: Any, ifo: str) -> segmentlist:
    """Return a detector's segments, sorted and with overlapping ones merged."""
    with reading(source, f"the list of {ifo}'s segments"):
        if is_path(source):
            source = _READERS.get(form_of(source), _of_text)(source, ifo)
        if isinstance(source, Mapping):  # such as a DataQualityDict
            source = source[_own(list(source), ifo)]
        if hasattr(source, "active"):  # a DataQualityFlag
            _own([source.name or ""], ifo)
            source = source.active
        spans = np.array([[float(time) for time in pair] for pair in source] or np.zeros((0, 2)))
        if spans.shape[1:] != (2,) or not (spans[:, 0] <= spans[:, 1]).all():
            raise InputError("give each segment as its start and then its end, in GPS seconds")
        return segmentlist(map(segment, spans.tolist())).coalesce()


def _own(names: list[str], ifo: str) -> str:
    """Return the one name that belongs to the detector `ifo`, or else the one with no detector."""
    owners = {name: match[1] if (match := _OWNER.search(name)) else None for name in names}
    own = [name for name in names if owners[name] == ifo]
    own = own or [name for name in names if owners[name] is None]
    if not own:
        raise InputError(
            f"it has the segments of {listed(names) or 'no flag'}; give those of {ifo}"
        )
    if len(own) > 1:
        raise InputError(f"it has several lists of segments ({listed(own)}); give a file with one")
    return own[0]


def _of_hdf(path: FilePath, ifo: str) -> np.ndarray:
    """Read the analysed times of a merged trigger file, or gwpy's flag or list of segments."""
    with hdf.open_hdf(path) as file:
        ends = [hdf.member(file, f"{ifo}/search/{end}_time") for end in ("start", "end")]
        if None not in ends:
            return np.transpose([hdf.load(each, limits.ROWS) for each in ends])
        tables = {}
        for dataset in hdf.datasets(file):
            has_spans = {"start_time", "end_time"} <= set(dataset.dtype.names or ())
            if has_spans and not dataset.name.endswith("/known"):
                tables[dataset.name] = dataset
        if not tables:
            raise InputError(f"it has no segments of {ifo}; give a merged trigger file, or a flag")
        rows = hdf.load(tables[_own(list(tables), ifo)], limits.ROWS)

    def times(name: str) -> np.ndarray:
        has_nanoseconds = f"{name}_ns" in (rows.dtype.names or ())
        return rows[name] + (1e-9 * rows[f"{name}_ns"] if has_nanoseconds else 0)

    return np.transpose([times("start_time"), times("end_time")])


def _of_xml(path: FilePath, ifo: str) -> Any:
    from pycbc.workflow.core import SegFile

    lists = SegFile.from_segment_xml(str(path)).segment_dict
    # The workflow's file of analysed times also lists the data that were read for them.
    analysed = [name for name in lists if name.endswith(":TRIGGERS_GENERATED")]
    return lists[_own(analysed or list(lists), ifo)]


def _of_json(path: FilePath, ifo: str) -> Any:
    """Read gwpy's flag, a timeline of GWOSC's, or a plain list."""
    content = json.loads(read_text(path))
    if isinstance(content, Mapping):
        _own([content.get("ifo") or content.get("id") or ""], ifo)
        if content.get("next"):
            raise InputError("it is one page of a longer list; join the pages, and give them all")
        key = next((key for key in ("active", "segments", "results") if key in content), None)
        if key is None:
            raise InputError(f"it has {listed(content)}, and no 'active' or 'segments'")
        content = content[key]
    if content and isinstance(content[0], Mapping):
        return _of_named(
            {name: np.array([row[name] for row in content]) for name in content[0]}, ifo
        )
    return content


def _of_text(path: FilePath, ifo: str) -> Any:
    text = read_text(path)
    if re.match(r"\s*\[\s*[][]", text):
        return _of_json(path, ifo)
    names, columns, preamble = read_sheet(text, limits.ROWS)
    if not any(map(_START.match, names)) and not _HEADER.search(preamble):
        return _of_unnamed(list(map(_times, columns)))
    # Read the table again from its header, so that a row of non-numbers is not skipped.
    names, columns, _ = read_sheet(text, limits.ROWS, _is_name)
    return _of_named(dict(zip(names, columns, strict=True)), ifo)


def _is_name(word: str) -> bool:
    return any(pattern.match(word) for pattern in (_START, _END, _DURATION))


def _of_named(columns: Mapping[str, np.ndarray], ifo: str) -> np.ndarray:
    """Return the segments of a table whose header names a start, and an end or a duration."""

    def column(pattern: re.Pattern[str]) -> np.ndarray | None:
        matching = [name for name in columns if pattern.match(name)]
        if len(matching) > 1:
            matching = [name for name in matching if "gps" in name.lower()] or matching
        if len(matching) > 1:
            raise InputError(f"it has the columns {listed(matching)}; keep the one in GPS seconds")
        return _times(columns[matching[0]]) if matching else None

    starts, ends = column(_START), column(_END)
    durations = column(_DURATION) if ends is None else None
    if starts is None or (ends is None and durations is None):
        raise InputError(f"its columns are {listed(columns)}; name them start and end")
    spans = np.transpose([starts, ends if durations is None else starts + durations])
    for name in columns:
        if name.lower() in ("ifo", "detector"):
            owners = np.char.upper(np.char.strip(columns[name].astype(str)))
            spans = spans[owners == _own(np.unique(owners).tolist(), ifo)]
    return spans


def _of_unnamed(columns: list[np.ndarray]) -> np.ndarray:
    """Return the starts and ends of a table with no header, dropping any index or duration."""
    if len(columns) > 2 and np.allclose(columns[-1], columns[-2] - columns[-3], 0, _ROUNDING):
        columns = columns[:-1]
    is_index = columns[0][0] in (0, 1) and (np.diff(columns[0]) == 1).all()
    if len(columns) == 3 and is_index:
        columns = columns[1:]
    if len(columns) != 2:
        raise InputError(
            f"its {len(columns)} columns are not a start and an end; name those in a header, and "
            "write any decimals with a point"
        )
    return np.transpose(columns)


def _times(cells: np.ndarray) -> np.ndarray:
    values, texts = as_floats(cells)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        cell = texts.get(bad[0], str(cells[bad[0]]))
        raise InputError(f"row {bad[0] + 1} has {cell!r}; give GPS seconds")
    return values


_READERS = {"hdf": _of_hdf, "xml": _of_xml, "json": _of_json, "npy": lambda path, _: read_npy(path)}
