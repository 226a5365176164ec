"""Reading real triggers, from the files of ``pycbc_inspiral`` or ``pycbc_coinc_mergetrigs``."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import h5py
import numpy as np

from ..base import limits
from ..base.errors import InputError, unknown
from ..base.notices import notify
from ..io import hdf
from ..io.files import reading
from ..search.bank import template_hashes

_COLUMNS = ("end_time", "snr", "chisq", "chisq_dof", "sigmasq")
_SPANS = "search/start_time", "search/end_time"
_MOST_TRIGGERS = 20 * limits.ROWS
_REMEDY = "give the output of pycbc_inspiral or of pycbc_coinc_mergetrigs"

Part = dict[str, np.ndarray]


def file_of(what: str, path: Any) -> str:
    """Return the path of one of the search's own files, or refuse an argument that is no path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} is a {type(path).__name__}; give the path of the search's file")
    return os.path.expanduser(path)


class MeasuredTriggers:
    """One detector's triggers. ``chisq`` is unreduced, and ``chisq_dof`` holds p, not 2p − 2."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self._starts = self.columns.pop("search/start_time")
        self._ends = self.columns.pop("search/end_time")
        self._by_time = np.argsort(self.columns["end_time"], kind="stable")
        self._times = self.columns["end_time"][self._by_time]

    def identity(self) -> object:
        """Return the triggers, and the times that were analysed."""
        return self.columns, self._starts, self._ends

    def covers(self, time: float) -> bool:
        """Return whether the search analysed `time`."""
        return bool(np.any((self._starts <= time) & (time <= self._ends)))

    def loudest(self, time: float, window: float) -> dict[str, Any] | None:
        """Return the trigger of highest SNR within `window` seconds of `time`."""
        first, stop = np.searchsorted(self._times, [time - window, time + window])
        near = self._by_time[first:stop]
        if not len(near):
            return None
        index = near[np.argmax(self.columns["snr"][near])]
        return {name: values[index].item() for name, values in self.columns.items()}


def detectors_in(paths: Sequence[str], ifo: str | None = None) -> list[str]:
    """Return the detectors that trigger files hold, or `ifo` if that is one of them."""
    found = list(dict.fromkeys(name for name, _ in _groups(paths)))
    if ifo is not None and ifo.upper() not in found:
        raise unknown("ifo", ifo, found)
    return found if ifo is None else [ifo.upper()]


def read_triggers(
    paths: Sequence[str], ifos: Sequence[str], bank: str, columns: Part
) -> dict[str, MeasuredTriggers]:
    """Return each detector's triggers, with the ``template_id`` of each in the search's bank."""
    parts = defaultdict(list)
    for ifo, group in _groups(paths):
        if ifo in ifos:
            parts[ifo].append(_part(group))
    hashes = cache(partial(template_hashes, bank, columns))
    for ifo in ifos:
        for part in parts[ifo]:
            if "template_hash" in part:  # one job's file
                part["template_id"] = _rows_of_hashes(part.pop("template_hash"), hashes(), bank)
            else:
                _check_merged(part.pop("template_boundaries"), bank, columns)
                part["template_id"] = part["template_id"].astype(int)
    return {ifo: MeasuredTriggers(parts[ifo]) for ifo in ifos}


def _groups(paths: Sequence[str]) -> Iterator[tuple[str, h5py.Group]]:
    """Yield each detector of each file, with its group."""
    for path in paths:
        with reading(path), hdf.open_hdf(path) as file:
            if "simulated_by" in file.attrs:
                raise InputError(
                    f"these triggers were simulated by {hdf.decoded(file.attrs['simulated_by'])}, "
                    f"so an audit would only compare a prediction with itself; {_REMEDY}"
                )
            # This also refuses PyCBC Live's files, which have no analysed spans and a reduced χ².
            found = [name for name in file if hdf.member(file, f"{name}/{_SPANS[0]}") is not None]
            if not found:
                raise InputError(f"this is not a trigger file; {_REMEDY}")
            yield from ((name, file[name]) for name in found)


def _part(group: h5py.Group) -> Part:
    is_merged = hdf.member(group, "template_boundaries") is not None
    which = ("template_id", "template_boundaries") if is_merged else ("template_hash",)
    with reading(group.file.filename):
        datasets = {name: hdf.member(group, name) for name in (*_COLUMNS, *which, *_SPANS)}
        lacking = [name for name, dataset in datasets.items() if dataset is None]
        if lacking and "snr" not in lacking:  # a run without triggers writes no columns
            raise InputError(f"it has no {lacking[0]}; {_REMEDY}")
        part = {
            name: np.zeros(0, int) if dataset is None else hdf.load(dataset, _MOST_TRIGGERS)
            for name, dataset in datasets.items()
        }
        variation = hdf.member(group, "psd_var_val")
        unmeasured = np.full(len(part["snr"]), np.nan)
        part["psd_var_val"] = (
            unmeasured if variation is None else hdf.load(variation, _MOST_TRIGGERS)
        )
        return part


def _wrong_bank(bank: str, evidence: str) -> InputError:
    return InputError(f"{bank} is not the search's bank: {evidence}; give the search's --bank-file")


def _rows_of_hashes(used: np.ndarray, hashes: np.ndarray, bank: str) -> np.ndarray:
    """Return the row in the bank of each hash that is `used`."""
    if missing := len(np.setdiff1d(used, hashes)):
        raise _wrong_bank(bank, f"it lacks {missing} of the templates that made triggers")
    order = np.argsort(hashes, kind="stable")
    return order[np.searchsorted(hashes[order], used)]


def _check_merged(boundaries: np.ndarray, bank: str, columns: Part) -> None:
    """Check that the row numbers in a merged file are those of this bank.

    ``pycbc_coinc_mergetrigs`` drops the template hashes, but it stores the triggers in hash order.
    So the `boundaries`, where each template's triggers begin, must increase with the hashes.
    """
    if len(boundaries) != len(columns["mass1"]):
        raise _wrong_bank(bank, f"the triggers come from a bank of {len(boundaries):,} templates")
    with suppress(InputError):  # PyCBC cannot hash a bank that is, say, a CSV file
        in_hash_order = boundaries[np.lexsort([boundaries, template_hashes(bank, columns)])]
        if (in_hash_order[1:] >= in_hash_order[:-1]).all():
            return
    if "template_hash" in columns:
        raise _wrong_bank(bank, "it has other templates, or has them in another order")
    # Hashes that we compute depend on the columns' precision, and need not be the search's.
    notify(
        f"{bank} may not be the search's bank: it has no template_hash, and its rows could not be "
        "shown to be in the search's order. Give the search's own --bank-file"
    )
