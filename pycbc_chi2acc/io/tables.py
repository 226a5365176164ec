"""Tables of binaries and template banks, as equal-length columns under PyCBC's names."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table
from lalsimulation import GetOrderFromString
from numpy.typing import ArrayLike

from ..base import limits
from ..base.cells import as_floats, text_column
from ..base.errors import InputError, Objections, listed, unknown
from ..base.options import Setting
from ..parameters.bystanders import unrecognized, warn_of_unused
from ..parameters.conversions import CONVERTED, SOURCE_FRAME, Columns
from ..parameters.layouts import XML_COLUMNS
from ..parameters.names import (
    INTEGERS,
    MAY_BE_BLANK,
    TAPERS,
    TEXT,
    as_text,
    is_numeric,
    meaning,
    meanings,
    scale_of,
    split_unit,
    standard_columns,
)
from .files import FilePath, is_path, reading
from .hdf import decoded
from .table_files import constant, read_file

#: A file's path, a table, columns or ranges by name, or rows.
Points: TypeAlias = (
    FilePath | Table | np.ndarray | Mapping[str, ArrayLike] | Sequence[Mapping[str, Setting]]
)
Faults = dict[int, str]  # The first error in each bad row.


def read_points(
    source: Points,
    params: Mapping[str, Setting] | None = None,
    *,
    prefer: str = "sim_inspiral",
    own_names: Collection[str] = (),
) -> Columns:
    """Read a table of binaries as a study would, converting it to PyCBC's names and units.

    Parameters
    ----------
    source : path, table, mapping of columns or list of mappings
        ``"PATH:TABLE"`` chooses one of a file's several tables.
    params : mapping, optional
        Values for every row, which complete the table or replace its columns.
    prefer : {"sim_inspiral", "sngl_inspiral"}
        The table to read from an XML file that has both.
    own_names : collection of str
        Columns that a model of your own takes. They are never refused as misspellings.

    Returns
    -------
    dict of numpy.ndarray
        The columns, by name. A cell that cannot be used is NaN, and its row's ``input_error`` says
        why. A table with a redshift or with source-frame masses also gives ``redshift``,
        ``mass1_source`` and ``mass2_source``.

    Raises
    ------
    InputError
        If the columns do not determine a binary, or contradict each other.

    Examples
    --------
    >>> read_points({"mtotal": [40, 60]}, {"q": 3})["mass1"].tolist()
    [30.0, 45.0]
    """
    if prefer not in XML_COLUMNS:
        raise unknown("table", prefer, XML_COLUMNS)
    with reading(source, "the points"):
        columns, faults = _read(source, params or {}, prefer, own_names, bank=False)
        if faults:
            errors = columns.get("input_error", np.full(len(columns["mass1"]), "")).astype(object)
            errors[list(faults)] = [errors[row] or fault for row, fault in faults.items()]
            columns["input_error"] = text_column(errors)
        return columns


def read_bank(source: Any) -> Columns:
    """Return a bank's templates, in the order and the precision in which PyCBC holds them."""
    with reading(source, "the bank"):
        columns, faults = _read(source, {}, "sngl_inspiral", (), bank=True)
        if faults:
            raise InputError(faults[min(faults)])
    warn_of_unused(unrecognized(columns), "the bank")
    return columns


def _read(
    source: Any, params: Mapping[str, Any], prefer: str, own_names: Collection[str], *, bank: bool
) -> tuple[Columns, Faults]:
    table = read_file(source, prefer, bank=bank) if is_path(source) else source
    faults: Faults = {}
    columns = _typed(_as_mapping(table), faults, bank, replaced=set(map(meaning, params)))
    if params:
        rows = len(next(iter(columns.values())))
        constants = {title: np.repeat(constant(value), rows) for title, value in params.items()}
        columns = _amended(columns, _typed(constants, faults, bank), own_names)
    else:
        columns = standard_columns(columns, own_names)
    if missing := [name for name in ("mass1", "mass2") if name not in columns]:
        raise InputError(f"there is no {' or '.join(missing)} in the columns ({listed(columns)})")
    for name in ("mass1", "mass2", "spin1x", "spin1z", "spin2x", "spin2z", "inclination"):
        for row in np.flatnonzero(~np.isfinite(columns.get(name, 0.0))):
            faults.setdefault(int(row), f"row {row} gives no {name}: a value is out of range")
    for row in np.flatnonzero(~np.isin(columns.get("taper", ""), TAPERS)):
        _fault(faults, row, "taper", str(columns["taper"][row]), "start, end, startend or empty")
    return columns, faults


def _typed(
    table: Mapping[Any, Any], faults: Faults, bank: bool, replaced: Collection[Any] = ()
) -> Columns:
    """Return columns of equal length in PyCBC's units.

    Bad cells are recorded in `faults`, except in the columns that will be `replaced`.
    """
    arrays = _broadcast({title: _as_array(title, table[title]) for title in table})
    columns: Columns = {}
    objections = Objections()
    for title, values in arrays.items():
        name, unit = split_unit(str(title))
        with objections:
            if name in columns:
                raise InputError(f"two columns are named {name}; remove one")
            if is_numeric(meaning(name)):
                scale = scale_of(name, unit or getattr(table[title], "unit", None))
                noted = {} if meaning(name) in replaced else faults
                values = _numbers(name, values, noted, bank)
                columns[name] = values if scale == 1 else values * scale
            else:
                columns[name] = _labels(name, values)
    objections.refuse()
    return _with_approximants(columns)


def _amended(columns: Columns, constants: Columns, own_names: Collection[str]) -> Columns:
    """Convert a table to PyCBC's parameters, and apply the user's `constants` to every row.

    Constants that the conversion needs are applied before it. The others replace columns after it,
    so that a new distance does not change the masses, nor a new inclination the spins.
    """
    names = meanings(columns)

    def converted(needed: set[str | None]) -> Columns:
        """Apply the constants that are `needed` before the conversion, and the rest after it."""
        before = {title: columns[title] for title, name in names.items() if name not in needed}
        after = {}
        for title, values in constants.items():
            if meaning(title) in needed:
                before[title] = values
            else:
                after[meaning(title) or title] = values
        table = standard_columns(before, own_names)
        # The table's redshift does not apply to new masses or a new distance.
        if after.keys() & {"mass1", "mass2", "distance"}:
            table = {name: values for name, values in table.items() if name not in SOURCE_FRAME}
        return standard_columns(table | after, own_names)

    parameters = {meaning(title) for title in constants} - {None}
    try:
        return converted(parameters & {*CONVERTED, "f_ref"})
    except InputError:  # the table is incomplete without the other constants
        return converted(parameters)


def _as_mapping(table: Any) -> Mapping[Any, Any]:
    if isinstance(table, Mapping):
        return table
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        limits.check("the number of cells", len(table) * len(names), limits.CELLS, "split it")
        return {n: np.fromiter((row.get(n) for row in table), object, len(table)) for n in names}
    if hasattr(table, "columns"):  # astropy and pandas
        return {name: table[name] for name in table.columns}
    if fields := getattr(getattr(table, "dtype", None), "names", None):
        # A FieldArray would evaluate its fields' names as expressions.
        plain = table if np.ma.isMaskedArray(table) else np.asarray(table)
        return {name: plain[name] for name in fields}
    raise InputError("give a file, a table with named columns, or a mapping of names to columns")


def _as_array(title: Any, column: Any) -> np.ndarray:
    """Return a column or a constant as a plain array, with None in its masked cells."""
    parameter = meaning(str(title))
    if parameter == "mode_array" and isinstance(column, list | tuple):
        is_list_of_modes = all(np.shape(mode) == (2,) and np.isreal(mode[0]) for mode in column)
        if is_list_of_modes:  # and so holds for every row
            return constant(list(column))
        return np.fromiter(column, object, len(column))
    values = np.asarray(column)
    if values.ndim > 1:
        if parameter not in (None, "mode_array"):
            raise InputError(f"{title} has the shape {values.shape}; give one value a row")
        return np.fromiter(values.tolist(), object, len(values))
    mask = getattr(column, "mask", None)
    if isinstance(mask, np.ndarray) and mask.any():
        return np.where(mask, np.array(None), values)
    return values


def _broadcast(arrays: Columns) -> Columns:
    lengths = {len(values): name for name, values in arrays.items() if values.ndim}
    if len(lengths) > 1:
        found = ", ".join(f"{name} has {length}" for length, name in lengths.items())
        raise InputError(f"the columns differ in length: {found}")
    rows = max(lengths, default=1)
    if not rows or not arrays:
        raise InputError("the table has no rows")
    limits.check("the number of rows", rows, limits.ROWS, "split the table")
    cells = rows * sum(max(values.itemsize / 8, 1) for values in arrays.values() if not values.ndim)
    limits.check("the number of constant cells", cells, limits.CELLS, "split the table")
    return {name: v if v.ndim else np.repeat(v, rows) for name, v in arrays.items()}


def _fault(faults: Faults, row: int, name: str, text: str, wanted: str) -> None:
    shown = repr(text[:60]) if text else "empty"
    faults.setdefault(int(row), f"row {row}, column {name} is {shown}; give {wanted}")


def _numbers(name: str, cells: np.ndarray, faults: Faults, bank: bool) -> np.ndarray:
    """Return a parameter's column as numbers, and note its bad cells."""
    texts: dict[int, str] = {}
    if bank and cells.dtype.kind == "f":
        values = cells  # single precision moves the bins' edges, and so is kept
    else:
        values, texts = as_floats(cells)
    is_integer = meaning(name) in INTEGERS
    bad = ~np.isfinite(values)
    if is_integer:
        bad |= values != np.round(values)
    may_be_blank = meaning(name) in MAY_BE_BLANK and not bank
    for row in np.flatnonzero(bad):
        text = texts.get(int(row), str(values[row]))
        if not (may_be_blank and text in ("", "nan", "<NA>")):
            _fault(faults, row, name, text, "a whole number" if is_integer else "a finite number")
    if bad.any():
        return np.where(bad, np.nan, values)
    if not is_integer:
        return values
    return cells if cells.dtype.kind in "iu" else values.astype(int)


def _labels(name: str, values: np.ndarray) -> np.ndarray:
    """Return a column that is not a numeric parameter, with its text as NumPy strings."""
    if meaning(name) == "mode_array":
        if values.dtype == object:
            return values
        return text_column([as_text(decoded(cell)) for cell in values.tolist()])
    is_text = meaning(name) in TEXT
    if values.dtype.kind not in "OSUT" and not is_text:
        return values
    cells = values.tolist()
    kinds = set(map(type, cells))
    if kinds & {float, int} and not is_text:
        has_words = any(isinstance(cell, str) and cell for cell in cells)
        if not has_words:  # they are numbers, some of them missing
            with suppress(TypeError, ValueError):
                return np.array([cell if _text(cell) else np.nan for cell in cells])
    # A large bank has few distinct texts, so each is decoded and held only once.
    text = cache(_text) if kinds <= {str, bytes} else _text
    if is_text:
        return text_column([text(cell).strip() for cell in cells])
    return text_column([text(cell) for cell in cells])


def _text(cell: Any) -> str:
    """Return a cell as text, which is empty for each library's mark of a missing value."""
    cell = decoded(cell)
    is_missing = not isinstance(cell, str) and str(cell) in ("None", "nan", "<NA>")
    return "" if is_missing else str(cell)


def _with_approximants(columns: Columns) -> Columns:
    """Split names such as TaylorT4threePointFivePN into an approximant and a phase order."""
    titles = [name for name in columns if meaning(name) == "approximant"]
    titles += [name for name in columns if name.strip().lower() == "waveform"]
    if not titles:
        return columns
    title = titles[0]
    split = list(map(cache(split_approximant), columns.pop(title).tolist()))
    orders = np.array([order for _, order in split])
    columns["approximant"] = text_column([name for name, _ in split])
    is_from_xml = meaning(title) is None  # whose waveform column always sets the order
    if is_from_xml or orders.max() > -1:
        columns.setdefault("phase_order", orders)
    return columns


def split_approximant(waveform: Any) -> tuple[str, int]:
    """Split a name into its approximant and any PN order appended to it, or else −1.

    PyCBC's ``legacy_approximant_name`` does the same, but it prints, and fails for plugins.
    """
    name = str(waveform).strip()
    found = re.fullmatch(
        r"(\w+?)((?:one|two|three|pseudoFour)(?:PointFive)?PN|oneHalfPN|newtonian)", name
    )
    if found is None:
        return name, -1
    return found[1], GetOrderFromString(found[2])
