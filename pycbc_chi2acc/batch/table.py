"""Assembly of the outputs of a study's tasks into one table."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from astropy.table import Table

from ..base.cells import text_column
from ..core.accuracy import PER_BIN
from ..io.results import RESERVED, plain
from ..parameters.names import as_text
from .study import NOTE_COLUMNS, Output, Study

#: What stands in a cell that was not computed, by NumPy's letter for its type.
BLANKS = {"f": np.nan, "i": -1, "u": 0, "b": False, "U": "", "O": ""}
#: The longest message that a cell holds.
_MOST_CHARACTERS = 1000


def assemble(
    study: Study, tasks: np.ndarray, outputs: Iterable[Output], meta: dict[str, Any]
) -> Table:
    """Return a table with a row for each of `tasks`, holding its inputs and its output."""
    found = {}
    for name, kind in (study.columns | {"error": str}).items():
        dtype = np.dtype(object if kind is str else kind)
        found[name] = np.full((len(tasks), *dtype.shape), BLANKS[dtype.base.kind], dtype.base)

    printable = cache(_printable)  # most rows have the same notes, and so share one copy
    data = np.empty(len(tasks), object)
    for at, output in enumerate(outputs):
        for name in output.keys() & found.keys():
            value = output[name]
            found[name][at] = printable(value) if isinstance(value, str) else value
        if study.needs_reduction:
            data[at] = {n: value for n, value in output.items() if n not in (*found, *PER_BIN)}

    columns = {"row": tasks}
    taken = {*found, *RESERVED, *PER_BIN, "", "."} | ({"data"} if study.needs_reduction else set())
    for name, cells in study.inputs_of(tasks).items():
        if name == "input_error":
            continue
        name = _printable(name).replace("/", "_")
        while name in taken or name in columns:
            name = f"input_{name}"
        columns[name] = text_column(list(map(as_text, cells))) if name == "mode_array" else cells

    table = Table({n: _as_column(v) for n, v in (columns | found).items()}, meta=meta, copy=False)
    if study.needs_reduction:
        table["data"] = data
    return table


def as_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Return rows that all have the same cells, as columns."""
    return {name: [row[name] for row in rows] for name in rows[0]}


def reduced(columns: Mapping[str, Any], tasks: Table, **recipes: Any) -> Table:
    """Return the result that `Study.reduce` has made of `tasks`, with any further `recipes`."""
    count = len(next(iter(columns.values())))
    table = Table({"row": np.arange(count), **columns}, meta=dict(tasks.meta))
    for name in *NOTE_COLUMNS, "error":
        if name not in columns:
            table[name] = np.full(count, "")
    table.meta["total_rows"] = count
    table.meta["needs_reduction"] = False
    table.meta["recipes"] = tasks.meta["recipes"] | plain(recipes)
    return table


def _printable(text: str) -> str:
    """Return text that HDF5 can hold, on one line."""
    clean = text.replace("\0", "").encode(errors="replace").decode()
    return " ".join(clean.split())[:_MOST_CHARACTERS]


def _as_column(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "biufcU":
        return values
    return text_column(list(map(str, values)))
