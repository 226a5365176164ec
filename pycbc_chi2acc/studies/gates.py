"""`require`: the verdict as an assertion, for a test suite and for ``--require``."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy.table import Row, Table

from ..base.errors import InputError, finite, unknown
from ..core.accuracy import Accuracy
from ..flags.common import STANDARDS
from ..io.files import FilePath
from .baseline import as_table, regressions
from .catalogue import study_of
from .phrases import SHOWN, binary_of
from .selection import Selection, measure, succeeded
from .summary import kind_of
from .tallies import counted, errors_by_cause

_TITLES = {"chisq": "χ² standard", "detection": "detection standard"}


def require(
    result: Accuracy | Sequence[Accuracy] | Table | FilePath,
    standard: str | None = "both",
    *,
    baseline: Accuracy | Sequence[Accuracy] | Table | FilePath | None = None,
    margin: float = 0.05,
) -> None:
    """Raise AssertionError unless every row of a result was computed and meets the standard.

    Parameters
    ----------
    result : Accuracy, list of them, table or path
        A result of `compare`, `delta_chisq` or a study, or the file in which it was stored. For a
        calibration envelope, 95% of the draws must pass.
    standard : {"both", "chisq", "detection"} or None
        None checks no standard, so that a model that misses one can still be compared with a
        baseline.
    baseline : Accuracy, list of them, table or path, optional
        An earlier result for the same binaries and search. No row may be worse than it is in the
        baseline. The measure is δχ² for "chisq", the mismatch for "detection", and otherwise both.
        For a `worst_case`, only the worst rows are compared. To store an `Accuracy` as a file,
        write its `Accuracy.to_dict` as JSON.
    margin : float
        The fraction by which δχ² or the mismatch may exceed the baseline's. It is needed because a
        fit ends slightly differently on another machine.

    Raises
    ------
    AssertionError
        If the requirement is not met. It lists the worst rows.
    InputError
        If the result's study does not judge by the standards, or if the baseline has other binaries
        or settings.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, survey
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> binaries = {"mass1": [30, 70], "mass2": [30, 10], "inclination": 1}
    >>> require(survey("IMRPhenomXAS", "IMRPhenomD", binaries, search, snr=20))
    >>> require(survey("IMRPhenomXHM", "IMRPhenomD", binaries, search, snr=20), "chisq")
    ... # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: the χ² standard is not met by 1 of 2 rows
      row 1: critical SNR ...
    """
    __tracebackhide__ = True  # so that pytest shows the user's line, and not ours
    if standard not in (None, *STANDARDS):
        raise unknown("standard", standard, STANDARDS)
    if standard is None and baseline is None:
        raise InputError("nothing is required; give a standard, a baseline or both")
    if finite("margin", margin) < 0:
        raise InputError(f"margin is {margin}; give a share of 0 or more, such as 0.05")
    table = as_table(result)
    check_gate(kind_of(table), standard, has_baseline=baseline is not None)
    if not len(table):
        raise AssertionError("the result has no rows")

    good = succeeded(table)
    complaints = _failures(good)
    for name in STANDARDS[standard] if standard else ():
        complaints += _misses(good, name)
    if baseline is not None:
        complaints += regressions(good, as_table(baseline), STANDARDS[standard or "both"], margin)
    if complaints:
        raise AssertionError("\n".join(complaints))


def check_gate(kind: str, standard: str | None, has_baseline: bool) -> None:
    """Refuse a standard or a baseline if results of this `kind` are not judged by the standards."""
    if not standard and not has_baseline:
        return
    study = study_of(kind)
    if not set(STANDARDS[standard or "both"]) <= set(study.gates):
        asked = f"the requirement {standard!r}" if standard else "a baseline"
        raise InputError(
            f"{asked} cannot be checked: {study.name} does not judge its rows by the standards; "
            "leave it out"
        )


def _failures(good: Selection) -> list[str]:
    """Describe the rows that were not computed."""
    table = good.table
    if len(good) == len(table):
        return []
    return [
        f"there is no result for {len(table) - len(good):,} of {len(table):,} rows",
        *(f"  {cause}" for cause in counted(errors_by_cause(table), len(table))),
    ]


def _misses(good: Selection, standard: str) -> list[str]:
    """Describe the rows that miss one standard."""
    is_met = np.asarray(good[f"meets_{standard}_standard"]).astype(str) == "True"  # text, in CSV
    missing = Selection(good.table, good.rows[~is_met])
    if not len(missing):
        return []
    column, error = measure(missing, standard)
    if standard == "chisq" and "snr" in missing.colnames:  # a louder row misses it by more
        error = error * missing["snr"] ** 2
    return [
        f"the {_TITLES[standard]} is not met by {len(missing):,} of {len(good.table):,} rows",
        *(_described(row, standard, column) for row in missing.highest(error, SHOWN)),
    ]


def _described(row: Row, standard: str, column: str) -> str:
    if standard == "detection":
        text = f"mismatch {row[column]:.3g}"
    else:
        text = f"critical SNR {row[column]:.3g}"
        if "snr" in row.colnames:
            text += f", at SNR {row['snr']:.3g}"
    return f"  row {row['row']}: {text}, {binary_of(row)}".removesuffix(", ")
