"""The rows of a result that succeeded, and the worst of them."""

import numpy as np
from astropy.table import Column, Table


class Selection:
    """Some rows of a table. Columns are copied only on demand, to save memory."""

    def __init__(self, table: Table, rows: np.ndarray) -> None:
        self.table, self.rows, self.colnames = table, rows, table.colnames

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Column:
        return self.table[name][self.rows]

    def highest(self, values: np.ndarray, count: int) -> Table:
        """Return the `count` rows whose `values` are highest, in that order."""
        return self.table[self.rows[np.argsort(-values, kind="stable")[:count]]]


def succeeded(table: Table) -> Selection:
    """Return the rows without an error."""
    return Selection(table, np.flatnonzero(np.ma.filled(table["error"], "") == ""))


def measure(rows: Selection, standard: str) -> tuple[str, np.ndarray]:
    """Return the name of a standard's SNR-independent column, and the size of each row's error.

    For "chisq", the size is δχ²_r over its tolerance at an SNR of 1. For "detection", it is the
    mismatch. A row with many orientations is judged by its worst one.
    """
    has_orientations = rows.table.meta.get("kind") == "faithfulness"
    if standard == "chisq":
        column = "critical_snr_min" if has_orientations else "critical_snr"
        return column, np.asarray(rows[column], float) ** -2
    column = "unfaithfulness_max" if has_orientations else "mismatch"
    return column, np.asarray(rows[column], float)


def worst(good: Selection, count: int) -> Table:
    """Return the rows whose δχ²_r is the largest share of its tolerance."""
    return good.highest(good["delta_chisq_r"] / good["tolerance"], count)
