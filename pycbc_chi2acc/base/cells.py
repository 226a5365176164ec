"""Parsing of the numbers in a table's cells, as people and spreadsheets write them."""

import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

#: Replaces typeset minus signs and points with ASCII ones, and each typeset thousands separator
#: with an apostrophe.
_TYPOGRAPHY = str.maketrans("−–－．\u00a0\u202f\u2009’", "---.''''")
#: 1,500 and 1.500 are each 1500 in one country and 1.5 in another.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: A number with its thousands marked, such as 1,234.5 or 1.234.567.
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<mark>[.,'])\d{3}(?:(?P=mark)\d{3})*)"
    r"(?:(?!(?P=mark))[.,](?P<fraction>\d+))?"
)
#: The D of Fortran's 2.5D-01.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]\d+$)")
_LEADING_ZERO = re.compile(r"\n0\d")
_PADDED_CHARACTERS = 2**24


def number(cell: str) -> float | None:
    """Return the number in a cell, or None. A lone point or comma is the decimal mark."""
    if "_" in cell:  # Python would take this for a thousands separator
        return None
    with suppress(ValueError):
        return float(cell)
    cell = cell.strip().translate(_TYPOGRAPHY)
    grouped = _GROUPED.fullmatch(cell)
    if grouped and not _AMBIGUOUS.fullmatch(cell):
        whole = grouped["whole"].replace(grouped["mark"], "")
        cell = f"{whole}.{grouped['fraction'] or 0}"
    if cell.endswith(","):  # that comma is a separator
        return None
    try:
        return float(_FORTRAN_EXPONENT.sub("e", cell.replace(",", ".")))
    except ValueError:
        return None


def decimal_mark(cells: Iterable[str], default: str = ".") -> str:
    """Return the decimal mark that most of the unambiguous cells use, or else `default`."""
    plain = [cell for cell in cells if number(cell) is not None and not _AMBIGUOUS.fullmatch(cell)]
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in plain)
    points = sum(cell.rfind(".") > cell.rfind(",") for cell in plain)
    if commas == points:
        return default
    return "," if commas > points else "."


def typed(cells: Sequence[str], mark: str = ".") -> np.ndarray:
    """Return a column as integers or floats if every cell is a number, or else as objects."""
    joined = "\n" + "\n".join(cells)
    other_mark = "," if mark == "." else "."
    may_have_labels = "_" in joined or _LEADING_ZERO.search(joined)  # such as 150914_095045 or 007
    if other_mark not in joined and not may_have_labels:  # the usual case, and a quick one
        plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
        for kind in (int, float):
            with suppress(ValueError, OverflowError):
                return np.fromiter(map(kind, plain), kind, len(cells))
    values = {cell: _value(cell.strip(), other_mark) for cell in set(cells)}
    is_numeric = all(isinstance(value, float) for value in values.values())
    return np.array([values[cell] for cell in cells], float if is_numeric else object)


def _value(cell: str, other_mark: str) -> float | str:
    """Return a cell's number or its text. Plain digits stay text, since they may be a label."""
    if other_mark in cell and _AMBIGUOUS.fullmatch(cell):
        return f"{cell} (is {other_mark} a decimal or a thousands mark?)"
    value = None if cell.isdigit() else number(cell)
    if value is not None:
        return value
    # The apostrophe is what keeps a spreadsheet from running the text as a formula.
    return sys.intern(cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell)


def as_floats(column: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """Return a column as floats, and by row the text of each non-numeric cell, which is NaN."""
    if column.dtype.kind in "fiu":
        return column.astype(float, copy=False), {}
    values = np.full(len(column), np.nan)
    texts = {}
    for row, cell in enumerate(column):
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        value = number(text)
        is_ambiguous = "," in text and _AMBIGUOUS.fullmatch(text)
        if value is None or is_ambiguous:
            texts[row] = "" if cell is None else text.strip()
        else:
            values[row] = value
    return values, texts


def text_column(texts: Sequence[str] | np.ndarray) -> np.ndarray:
    """Return texts as a NumPy string array, or as objects if padding would use too much memory."""
    is_small = len(texts) * max(map(len, texts), default=0) <= _PADDED_CHARACTERS
    return np.asarray(texts, str if is_small else object)
