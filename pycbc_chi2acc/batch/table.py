"""A study's points and finished rows, as one table."""

import base64
import io
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from astropy.table import Table

from ..base.cells import text_column
from ..core.accuracy import PER_BIN
from ..parameters.names import as_text
from .study import Study

_BLANKS = {float: np.nan, int: -1, bool: False, str: ""}
_RESERVED = ("row", "error", "bins", "psd", *PER_BIN)


def assemble(
    study: Study, rows: np.ndarray, records: Iterable[Mapping[str, Any]], meta: dict[str, Any]
) -> Table:
    """Return the table of the points at `rows`, and their results."""
    types = study.columns | {"error": str}
    found: dict[str, np.ndarray] = {
        name: np.full(len(rows), _BLANKS[kind], object if kind is str else kind)
        for name, kind in types.items()
    }
    printable = cache(_printable)  # most rows have the same notes, and so share one copy
    for position, record in enumerate(records):
        for name, value in record.items():
            is_message = isinstance(value, str) and name not in study.data_columns
            found[name][position] = printable(value) if is_message else value
    columns = {"row": rows}
    for name, values in study.points.items():
        if name != "input_error":
            name = _printable(name).replace("/", "_")
            while name in (*types, *_RESERVED, *columns, "", "."):
                name = f"input_{name}"
            cells = values[rows]
            columns[name] = (
                text_column(list(map(as_text, cells))) if name == "mode_array" else cells
            )
    plain = {name: _as_column(values) for name, values in (columns | found).items()}
    return Table(plain, meta=meta, copy=False)


def as_result(columns: Mapping[str, Any], rows: Table, **recipes: Any) -> Table:
    """Return a table that is derived from all the `rows` of a run, with that run's ``meta``."""
    count = len(next(iter(columns.values())))
    blank = np.full(count, "")
    table = Table({"row": np.arange(count), **columns}, meta=dict(rows.meta))
    for name in "notes", "error":
        if name not in columns:
            table[name] = blank
    table.meta["total_rows"] = count
    table.meta["recipes"] = rows.meta["recipes"] | recipes | {"is_derived": True}
    return table


def is_derived(meta: Mapping[str, Any]) -> bool:
    """Return whether a result was made by `as_result`."""
    return bool(meta.get("recipes", {}).get("is_derived"))


def packed(arrays: Mapping[str, np.ndarray]) -> str:
    """Return arrays as the text of one cell: NumPy's ``.npz``, in base 64."""
    np.savez(buffer := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    return base64.b64encode(buffer.getvalue()).decode()


def unpacked(cell: str) -> dict[str, np.ndarray]:
    """Return the arrays that were `packed`."""
    return dict(np.load(io.BytesIO(base64.b64decode(cell)), allow_pickle=False))


def _printable(text: str) -> str:
    """Return text that HDF5 can hold, on one line."""
    return " ".join(text.replace("\0", "").encode(errors="replace").decode().split())[:1000]


def _as_column(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "biufcU":
        return values
    return text_column(list(map(str, values)))
