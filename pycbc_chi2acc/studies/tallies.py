"""The notes and the errors of a table's rows, counted by their kind."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.table import Table

from ..base.errors import listed
from ..base.notices import notes_in, without_numbers
from .phrases import SHOWN

#: The most rows that a tally names.
_ROWS_NAMED = 4


@dataclass
class Tally:
    """The rows that have one kind of message."""

    count: int
    #: The first row's message, and whether any other row's message differs from it.
    example: str
    varies: bool = False
    #: The numbers of the first few rows.
    rows: list[int] = field(default_factory=list)


def notes_by_code(table: Table) -> list[Tally]:
    """Return a tally of each code among the notes, the commonest first."""

    def by_kind(cells: tuple[str, str]) -> dict[Hashable, str]:
        # A row may have one code twice, as for two detectors. Each then has its own tally.
        found: dict[Hashable, str] = {}
        seen: Counter[str] = Counter()
        for note in notes_in(*cells):
            seen[note.code] += 1
            found[note.code, seen[note.code]] = str(note)
        return found

    cells = zip(_texts(table["notes"]), _texts(table["note_codes"]), strict=True)
    return _tallied(table, cells, by_kind)


def errors_by_cause(table: Table) -> list[Tally]:
    """Return a tally of each kind of error, the commonest first.

    Errors from libraries have no code, so messages that differ only in their numbers count as one
    kind.
    """
    return _tallied(table, _texts(table["error"]), lambda e: {without_numbers(e): e} if e else {})


def _texts(column: np.ndarray) -> Iterable[str]:
    """Return a column as strings, with "" for the empty cells that a CSV reader masks."""
    return map(str, np.asarray(np.ma.filled(column, "")))


def _tallied(
    table: Table, cells: Iterable[Any], by_kind: Callable[[Any], Mapping[Hashable, str]]
) -> list[Tally]:
    """Count the messages that `by_kind` finds in each row's cell. Few cells are distinct."""
    counts: Counter[Any] = Counter()
    first_rows = defaultdict(list)
    for row, cell in zip(np.asarray(table["row"]), cells, strict=True):
        counts[cell] += 1
        if counts[cell] <= _ROWS_NAMED:
            first_rows[cell].append(int(row))

    tallies: dict[Hashable, Tally] = {}
    for cell, count in counts.items():
        for kind, message in by_kind(cell).items():
            tally = tallies.setdefault(kind, Tally(0, message))
            tally.count += count
            tally.varies |= message != tally.example
            tally.rows = sorted(tally.rows + first_rows[cell])[:_ROWS_NAMED]
    return sorted(tallies.values(), key=lambda tally: -tally.count)


def counted(tallies: Sequence[Tally], total: int, names: Mapping[int, str] = {}) -> list[str]:
    """Return the commonest messages, each with its count and its first rows.

    The rows are not listed if all `total` of them have the message. `names`, if given, replace the
    row numbers.
    """
    texts = []
    for tally in tallies[:SHOWN]:
        text = f"[{tally.count:,}] {'for example, ' if tally.varies else ''}{tally.example}"
        more = ["…"] if tally.count > len(tally.rows) else []
        if tally.count < total and names:
            text += f" ({'; '.join([names[row] for row in tally.rows] + more)})"
        elif tally.count < total and tally.rows:
            text += f" ({'row' if tally.count == 1 else 'rows'} {listed(tally.rows + more)})"
        texts.append(text)
    if others := sum(tally.count for tally in tallies[SHOWN:]):
        texts.append(f"[{others:,}] others")
    return texts
