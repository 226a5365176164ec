"""`summarize`: the summary of any study's table of results."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from astropy.table import Table

from ..base.errors import InputError
from ..batch.study import NOTE_COLUMNS
from ..core.verdict import as_html, as_text
from ..population.estimates import Volume
from .catalogue import study_of
from .phrases import labelled
from .selection import succeeded
from .tallies import counted, errors_by_cause, notes_by_code
from .verdict import NO_RESULT, Verdict


class Share(float):
    """A fraction of the rows. It is true only if it equals 1, so that ``assert`` is safe."""

    def __bool__(self) -> bool:
        return self == 1


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The summary of a table of results, as `summarize` returns it.

    It prints as text, and shows in a notebook as a table.

    Attributes
    ----------
    rows, failed : int
        How many rows there are, and how many have an ``error``.
    meets_chisq_standard, meets_detection_standard : float
        The fraction of all the rows that meets each standard. A row with an error meets neither. In
        an ``if`` or an ``assert``, it is true only if it is 1. `require` also says which rows fail.
    volume : Volume or None
        The fraction of the sensitive volume that is kept: the ``total``, and its factors due to
        ``mismatch`` and to ``chisq``. Each has a ``value`` and a standard ``error``. For a
        forecast, ``chisq`` includes both χ² tests and the cuts.
    verdict, examples : list of (str, str)
        The printed lines, as labels and texts. `verdict` describes the whole table, and `examples`
        its worst and its failed rows.
    notes : list of str
        The commonest notes, each with the number of rows that have it, and the first few such rows.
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
        It prints the same text as the commands do. Its attributes hold the row counts, the
        fractions that meet the standards, and the volume kept.

    Raises
    ------
    InputError
        If the table is not a table of results.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, survey
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> table = survey("IMRPhenomXAS", "IMRPhenomD", {"mass1": [40, 60], "mass2": 20}, search)
    >>> summary = summarize(table)
    >>> summary.rows, summary.failed, summary.meets_chisq_standard
    (2, 0, 1.0)
    """
    return summary_of(table, verdict_of(table))


def verdict_of(table: Table) -> Verdict:
    """Return the verdict on a table, from the study that made it."""
    study = study_of(kind_of(table))
    if "settings" not in table.meta:
        raise InputError("that table lacks its settings, as a CSV file does; give the HDF5 result")
    if table.meta["needs_reduction"]:
        index, count = table.meta["shard"]
        part = f"part {index}/{count} of the work; merge all the parts for the result"
        title = f"A shard of {study.name}"
        return Verdict(f"This is {part}.", lines=[("Shard", part)], title=title)
    if not len(table) or not (len(succeeded(table)) or study.errors_are_findings):
        none_met = 0.0 if study.gates and len(table) else np.nan
        return replace(NO_RESULT, shares=(none_met, none_met))
    return study.module("summary").verdict(table)


def kind_of(table: Table) -> str:
    """Return the kind of result that a table's ``meta`` says it is."""
    columns = set(getattr(table, "colnames", ()))
    if "error" in columns and "kind" in table.meta:
        return table.meta["kind"]
    if columns >= {"error", "row", "delta_chisq_r"}:  # a CSV file has no meta
        return "survey"
    raise InputError("that is not a table of results; read_results opens a result file")


def summary_of(table: Table, verdict: Verdict) -> Summary:
    """Return a study's verdict, plus the row counts, notes and failures that every table has."""
    count, good = len(table), succeeded(table)
    failed = count - len(good)
    with_results = Table({name: good[name] for name in ("row", *NOTE_COLUMNS)}, copy=False)
    notes = counted(notes_by_code(with_results), len(good), verdict.row_names)
    causes = counted(errors_by_cause(table), count)
    rows = [("Rows", f"{count:,}, of which {failed:,} failed")] if verdict.has_binaries else []
    return Summary(
        count,
        failed,
        Share(verdict.shares[0]),
        Share(verdict.shares[1]),
        verdict.volume,
        [*rows, *verdict.lines, *labelled("Doubts", verdict.doubts), *labelled("Notes", notes)],
        [*verdict.examples, *labelled("Failed rows", causes)],
        notes,
    )
