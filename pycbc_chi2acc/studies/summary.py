"""What a table of results comes to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from astropy.table import Table

from ..base.errors import InputError
from ..batch.table import is_derived
from ..core.verdict import as_html, as_text
from .catalogue import study_of
from .estimates import Volume
from .phrases import Line, by_cause, counted, labelled
from .selection import Selection


class Share(float):
    """A share of the rows. It is true only if that is all of them, so ``assert`` is safe."""

    def __bool__(self) -> bool:
        return self == 1


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `summarize` returns. It prints as text, and shows in a notebook as a table.

    Attributes
    ----------
    rows, failed : int
        How many rows there are, and how many have an ``error``.
    meets_chisq_standard, meets_detection_standard : float
        The share of all the rows that meets each standard; a row with an error meets neither.
        As a condition, it is true only if it is 1. `require` also says which rows fail.
    volume : Volume or None
        The share of the sensitive volume kept: its ``total``, and the factors that ``mismatch``
        and ``chisq`` cost. Each has a ``value`` and a standard ``error``. For a forecast,
        ``chisq`` holds both χ²s and the cuts.
    verdict, examples : list of (str, str)
        What it prints, as labels and texts: on the whole table, and on its worst and failed rows.
    notes : list of str
        The commonest notes, each after the number of rows that have it.
    """

    rows: int
    failed: int
    meets_chisq_standard: float
    meets_detection_standard: float
    volume: Volume | None
    verdict: list[tuple[str, str]]
    examples: list[tuple[str, str]]
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return as_text(self.verdict + self.examples)

    def _repr_html_(self) -> str:
        return as_html(self.verdict + self.examples)


def summarize(table: Table) -> Summary:
    """Return the verdict on a table from any study, or from `read_results`.

    Returns
    -------
    Summary
        It prints as the commands do, and holds the counts, the shares and the volume.

    Raises
    ------
    InputError
        If the table is not one of results.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, survey
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> table = survey("IMRPhenomXAS", "IMRPhenomD", {"mass1": [40, 60], "mass2": 20}, search)
    >>> summary = summarize(table)
    >>> summary.rows, summary.failed, summary.meets_chisq_standard
    (2, 0, 1.0)
    """
    return study_of(kind_of(table)).module("summary").summary(table)


def kind_of(table: Table) -> str:
    """Return the kind of result that a table's ``meta`` says it is."""
    columns = set(getattr(table, "colnames", ()))
    if "error" in columns and "kind" in table.meta:
        return table.meta["kind"]
    if columns >= {"error", "row", "delta_chisq_r"}:  # a CSV file has no meta
        return "survey"
    raise InputError("that is not a table of results; read_results opens a result file")


def assembled(
    good: Selection,
    verdict: Sequence[Line],
    examples: Sequence[Line] = (),
    volume: Volume | None = None,
    shares: tuple[float, float] = (np.nan, np.nan),
) -> Summary:
    """Return a study's lines with what is said of every table: its rows, notes and failures."""
    count = len(good.table)
    failed = count - len(good)
    notes = counted(by_cause(_texts(good["notes"]), " | ", mark_varied=True))
    causes = counted(by_cause(_texts(good.table["error"])))
    rows = (
        [] if is_derived(good.table.meta) else [("Rows", f"{count:,}, of which {failed:,} failed")]
    )
    return Summary(
        count,
        failed,
        Share(shares[0]),
        Share(shares[1]),
        volume,
        [*rows, *verdict, *labelled("Notes", notes)],
        [*examples, *labelled("Failed rows", causes)],
        notes,
    )


def _texts(column: np.ndarray) -> np.ndarray:
    """Return a column of text, whose empty cells a reader of CSV will have masked."""
    return np.asarray(np.ma.filled(column, ""))
