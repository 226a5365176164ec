"""What ``pycbc_inspiral`` found: its jobs' files, or those of ``pycbc_coinc_mergetrigs``."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import h5py
import numpy as np

from ..base import limits
from ..base.errors import InputError, unknown
from ..io import hdf
from ..io.files import reading
from ..search.bank import template_hashes

_COLUMNS = ("end_time", "snr", "chisq", "chisq_dof", "sigmasq")
_SPANS = "search/start_time", "search/end_time"
_MOST_TRIGGERS = 20 * limits.ROWS
_REMEDY = "give the output of pycbc_inspiral or of pycbc_coinc_mergetrigs"

Part = dict[str, np.ndarray]


def file_of(what: str, path: Any) -> str:
    """Return the path of one of the search's own files."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} is a {type(path).__name__}; give the path of the search's file")
    return os.path.expanduser(path)


class MeasuredTriggers:
    """One detector's triggers. ``chisq`` is unreduced, and ``chisq_dof`` holds p, not 2p − 2."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self._starts, self._ends = map(self.columns.pop, _SPANS)
        self._by_time = np.argsort(self.columns["end_time"], kind="stable")
        self._times = self.columns["end_time"][self._by_time]

    def covers(self, time: float) -> bool:
        """Return whether the search analysed `time`."""
        return bool(np.any((self._starts <= time) & (time <= self._ends)))

    def loudest(self, time: float, window: float) -> dict[str, Any] | None:
        """Return the trigger of highest SNR within `window` seconds of `time`."""
        near = self._by_time[slice(*np.searchsorted(self._times, [time - window, time + window]))]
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
    hashes = cache(partial(template_hashes, bank, columns))  # which merged files do not need
    for part in (part for each in parts.values() for part in each):
        part["template_id"] = _rows(part, bank, len(columns["mass1"]), hashes)
    return {ifo: MeasuredTriggers(parts[ifo]) for ifo in ifos}


def _groups(paths: Sequence[str]) -> Iterator[tuple[str, h5py.Group]]:
    for path in paths:
        with reading(path), hdf.open_hdf(path) as file:
            # PyCBC Live's files, whose χ² is already reduced, have no spans.
            found = [name for name in file if hdf.member(file, f"{name}/{_SPANS[0]}") is not None]
            if not found:
                raise InputError(f"not a trigger file; {_REMEDY}")
            yield from ((name, file[name]) for name in found)


def _part(group: h5py.Group) -> Part:
    is_merged = hdf.member(group, "template_boundaries") is not None
    which = ("template_id", "template_boundaries") if is_merged else ("template_hash",)
    with reading(group.file.filename):
        datasets = {name: hdf.member(group, name) for name in (*_COLUMNS, *which, *_SPANS)}
        lacking = [name for name, dataset in datasets.items() if dataset is None]
        if lacking and "snr" not in lacking:  # a run without triggers writes no columns
            raise InputError(f"it has no {lacking[0]}; {_REMEDY}")
        return {
            name: np.zeros(0, int) if dataset is None else hdf.load(dataset, _MOST_TRIGGERS)
            for name, dataset in datasets.items()
        }


def _rows(part: Part, bank: str, size: int, hashes_of_bank: Callable[[], np.ndarray]) -> np.ndarray:
    """Take out of `part` what names its templates, and return their rows in the bank."""
    if "template_hash" in part:
        hashes, used = hashes_of_bank(), part.pop("template_hash")
        foreign = len(np.setdiff1d(used, hashes))
        fault = f"it lacks {foreign} of the templates that made triggers" * bool(foreign)
        order = np.argsort(hashes, kind="stable")
        rows = order[np.searchsorted(hashes[order], used).clip(max=len(order) - 1)]
    else:
        count, rows = len(part.pop("template_boundaries")), part.pop("template_id")
        fault = f"the triggers are of {count:,} templates" * (count != size)
    if fault:
        raise InputError(f"{bank} is not the search's bank: {fault}; give the search's --bank-file")
    return rows.astype(int)
