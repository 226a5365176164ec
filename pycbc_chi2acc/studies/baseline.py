"""Comparing a result with an earlier baseline, to find the rows that have become worse."""

import json
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.table import Table

from ..base.errors import InputError, differences
from ..base.notices import notify
from ..core.variants import EnvelopeAccuracy
from ..io.files import is_path, read_text, reading
from ..io.results import is_csv, read_results
from ..parameters.binary import PHYSICAL, SKY
from .phrases import SHOWN, binary_of
from .selection import Selection, measure, succeeded
from .summary import kind_of

#: The members of an `Accuracy` that are read.
_MEMBERS = (
    *("snr", "mismatch", "delta_chisq_r", "critical_snr"),
    *("meets_chisq_standard", "meets_detection_standard"),
)
#: The settings that may differ from a baseline's: the models, and those that change neither the
#: critical SNR nor the mismatch.
_MAY_DIFFER = "signal", "template", "snr", "epsilon_max", "effort", "seed"
#: A change this small in a `measure` is within the error of interpolating a signal. The values are
#: a mismatch of 1e-6, and the corresponding critical SNR with 16 bins, about 2,000.
_NEGLIGIBLE = {"chisq": 2000.0**-2, "detection": 1e-6}
_LABELS = {"chisq": "critical SNR", "detection": "mismatch"}
#: The binaries of two runs may differ by this much, through the rounding of a conversion.
_ROUNDING = 1e-9
#: Two PSDs are the same if their profiles agree to this relative tolerance, which is far above
#: rounding error.
_SAME_NOISE = 1e-4
_OF_A_BINARY = (PHYSICAL | {*SKY}) - {"distance"}


def as_table(result: Any) -> Table:
    """Return a table, one or more results of `compare`, or the file of either, as a table."""
    if is_path(result):
        result = _stored(Path(result).expanduser())
    if isinstance(result, Table):
        return result
    rows, conditions = [], []
    for number, each in enumerate(result if isinstance(result, list | tuple) else [result]):
        if isinstance(each, EnvelopeAccuracy):  # its median would ignore the envelope's width
            each = each.near_worst_draw
        try:
            cells = {name: _member(each, name) for name in _MEMBERS}
        except (AttributeError, KeyError):
            raise InputError(
                f"a {type(each).__name__} is not a result; give an Accuracy, a study's table, or "
                "the file of either"
            ) from None
        rows.append({"row": number, "error": ""} | cells)
        own = each.get("conditions", {}) if isinstance(each, Mapping) else each.conditions
        conditions.append(own)
    table = Table(rows, names=("row", "error", *_MEMBERS), meta={"conditions": conditions})
    binaries = [each.get("binary", {}) for each in conditions]
    for name in _OF_A_BINARY.intersection(set().union(*binaries)):
        values = [binary.get(name, 0) for binary in binaries]
        table[name] = values if all(isinstance(v, Real) for v in values) else list(map(str, values))
    return table


def _member(result: Any, name: str) -> Any:
    value = result[name] if isinstance(result, Mapping) else getattr(result, name)
    return np.inf if value is None else value  # JSON stores infinity as null


def _stored(path: Path) -> Any:
    if not path.is_file() or h5py.is_hdf5(path):
        return read_results(path)
    with reading(path):
        text = read_text(path)
        if is_csv(path):
            return Table.read(text.splitlines(), format="ascii.csv", converters={"error": str})
        if not text.lstrip().startswith(("{", "[")):
            raise InputError("not a result; give a run's --output-file, or what pair --json prints")
        return json.loads(text)


def regressions(
    good: Selection, baseline: Table, standards: Sequence[str], margin: float
) -> list[str]:
    """Describe the rows that are worse than the baseline's, by the measure of each standard."""
    table = good.table
    _check_settings(table, baseline)
    is_search = table.meta.get("kind") == "worst"  # each such run tries different binaries
    pair = (good, succeeded(baseline)) if is_search else _paired(good, baseline)
    if not len(good):
        return []
    if not len(pair[1]):
        raise InputError("the baseline has no result for any of the rows; store a new one")

    lines = []
    for standard in standards:
        new, old = (_worst_row(rows, standard) if is_search else rows for rows in pair)
        column, now = measure(new, standard)
        _, before = measure(old, standard)
        allowed = (1 + margin) * before + _NEGLIGIBLE[standard]
        worse = np.flatnonzero(~(now <= allowed))
        if not len(worse):
            continue
        label = _LABELS[standard]
        lines.append(
            f"the {label} is worse than the baseline's in {len(worse):,} of {len(new):,} rows"
        )
        for at in worse[np.argsort(-(now / allowed)[worse])][:SHOWN]:
            row = table[new.rows[at]]
            change = f"{label} {row[column]:.3g}, and was {old[column][at]:.3g}"
            lines.append(f"  row {row['row']}: {change}, {binary_of(row)}".removesuffix(", "))
    return lines


def _worst_row(good: Selection, standard: str) -> Selection:
    _, errors = measure(good, standard)
    return Selection(good.table, good.rows[[np.argmax(errors)]])


def _conditions_of(table: Table) -> list[Mapping[str, Any]]:
    """Return the settings and the PSDs of each row, or one entry for all the rows of a study."""
    if "settings" not in table.meta:
        return table.meta.get("conditions", [])  # a CSV file has none, and is trusted
    settings = {"the study": table.meta["kind"], "fit": None} | table.meta["settings"]
    return [{"settings": settings, "psd_profiles": table.meta["recipes"].get("psd_profiles")}]


def _check_settings(table: Table, baseline: Table) -> None:
    """Refuse a baseline whose numbers are not comparable."""
    kind_of(baseline)
    earlier, later = _conditions_of(baseline), _conditions_of(table)
    if not all(earlier):
        notify("the baseline does not record its search, so that is not checked; store a new one")
    pairs = (
        zip(earlier, later, strict=True) if len(earlier) == len(later) else product(earlier, later)
    )
    are_both_studies = "settings" in table.meta and "settings" in baseline.meta
    for old, new in pairs:
        if not old or not new:
            continue
        names = old["settings"].keys() & new["settings"].keys()
        if are_both_studies:
            names = old["settings"].keys() | new["settings"].keys()
        if old["psd_profiles"] and new["psd_profiles"]:  # then a PSD's name does not matter
            names -= {"psd", "psds"}
        compared = sorted(names - {*_MAY_DIFFER})
        before, now = (
            {name: each["settings"].get(name) for name in compared} for each in (old, new)
        )
        if changed := differences(before, now):
            raise InputError(f"the baseline has other settings: {changed}; store a new one")
        if not _is_same_noise(old["psd_profiles"], new["psd_profiles"]):
            raise InputError("the baseline has another PSD or band; store a new one")


def _is_same_noise(old: Any, new: Any) -> bool:
    """Return whether two results have the same PSDs, as far as they record them."""
    if not old or not new:
        return True
    old, new = np.concatenate(old), np.concatenate(new)
    return old.shape == new.shape and np.allclose(old, new, rtol=_SAME_NOISE, atol=0)


def _paired(good: Selection, baseline: Table) -> tuple[Selection, Selection]:
    """Return the rows that succeeded in both results. Refuse results of different binaries."""
    table = good.table
    index, count = table.meta.get("shard", (0, 1))
    expected = [row for row in baseline["row"].tolist() if row % count == index]
    if sorted(expected) != sorted(table["row"].tolist()):
        raise InputError(
            f"the result's {len(table):,} rows are not the baseline's {len(expected):,}; give the "
            "same binaries, or store a new baseline"
        )
    earlier = succeeded(baseline)
    _, now, before = np.intersect1d(good["row"], earlier["row"], return_indices=True)
    new, old = Selection(table, good.rows[now]), Selection(baseline, earlier.rows[before])
    if not ("mass1" in table.colnames and "mass1" in baseline.colnames):  # as for fixed series
        return new, old
    for name in sorted(_OF_A_BINARY.intersection([*table.colnames, *baseline.colnames])):
        if not _are_equal(_column(new, name), _column(old, name)):
            raise InputError(
                f"the baseline has other binaries: their {name} differs; give the same ones, or "
                "store a new baseline"
            )
    return new, old


def _column(rows: Selection, name: str) -> np.ndarray:
    return np.asarray(rows[name]) if name in rows.colnames else np.zeros(len(rows))


def _are_equal(new: np.ndarray, old: np.ndarray) -> bool:
    if new.dtype.kind in "fiu" and old.dtype.kind in "fiu":
        return np.allclose(new, old, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)
    return np.array_equal(new.astype(str), old.astype(str))
