"""Checks that the rows kept from an earlier run are still what the study computes.

An equal identity does not prove this: a user's function may read a variable, a file or code that
has changed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table

#: The tolerances are above the rounding differences between machines, and below that of a fit.
_RELATIVE, _ABSOLUTE = 1e-4, 1e-9


def change_in_row(row: int, old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Describe the first number in a row that has changed; empty if none has."""
    if new.get("error"):
        return f"row {row} had a result, and now fails: {new['error']}"
    for name, value in new.items():
        if name not in old or _is_unchanged(old[name], value):
            continue
        if np.ndim(value) or isinstance(value, Mapping):
            return f"the models have changed: row {row} has other {name} than it had"
        return f"the models have changed: row {row} had {name} {old[name]:g}, and now {value:g}"
    return ""


def change_in_table(old: Table, new: Table) -> str:
    """Name the first change to a row of `old` that had a result; empty if there is none."""
    if len(old) != len(new):
        return f"the models have changed: it had {len(old):,} rows, and now has {len(new):,}"
    for at in np.flatnonzero(old["error"] == ""):
        if change := change_in_row(old["row"][at], dict(old[at]), dict(new[at])):
            return change
    return ""


def _is_unchanged(old: Any, new: Any) -> bool:
    """Compare numbers, arrays of them or of records, and mappings of those. Text does not count."""
    if isinstance(new, Mapping):
        return old.keys() == new.keys() and all(_is_unchanged(old[n], new[n]) for n in new)
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape:
        return False
    if new.dtype.names:
        return all(_is_unchanged(old[name], new[name]) for name in new.dtype.names)
    if new.dtype.kind not in "biuf":
        return True
    return np.allclose(new, old, _RELATIVE, _ABSOLUTE, equal_nan=True)
