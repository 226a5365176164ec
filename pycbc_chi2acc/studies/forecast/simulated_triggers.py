"""A forecast's triggers, in the layout of ``pycbc_coinc_mergetrigs``."""

import copy
import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.table import Table

from ...base.errors import InputError, writing
from ...batch.journal import decoded
from ...batch.pool import Pool
from ...pipeline.ranking import Triggers

_TYPES = dict.fromkeys(("snr", "chisq", "sg_chisq", "coa_phase", "sigmasq", "psd_var_val"), "f4")
_TYPES |= {"chisq_dof": "f8", "end_time": "f8"}
_PAD_SECONDS = 16


def write_triggers(
    folder: str | os.PathLike[str],
    study: Any,
    triggers_of: Callable[[int], dict[str, Triggers]],
    table: Table,
    nprocesses: int,
    timeout: float,
) -> None:
    """Write a file for each detector. The rows of `table` are computed again, for one draw."""
    again, lines = copy.copy(study), list[bytes]()
    again.evaluate = triggers_of
    with closing(Pool(again, nprocesses, timeout)) as pool:
        pool.compute(table["row"][table["error"] == ""].tolist(), lines.append)
    records = [record for _, record in sorted(map(decoded, lines), key=lambda line: line[0])]
    if failures := [record["error"] for record in records if "error" in record]:
        raise InputError(f"the triggers are not written, since {failures[0]}; run it again")
    span = (
        np.nanmin(study.points["tc"]) - _PAD_SECONDS,
        np.nanmax(study.points["tc"]) + _PAD_SECONDS,
    )
    with writing(folder := Path(folder).expanduser()):
        folder.mkdir(parents=True, exist_ok=True)
        for ifo in study.options["ifos"]:
            columns = {
                name: np.concatenate([[], *(record[ifo][name] for record in records)])
                for name in (*_TYPES, "template_id")
            }
            with h5py.File(folder / f"{ifo}-merged.hdf", "w") as file:
                group = file.create_group(ifo)
                group["search/start_time"], group["search/end_time"] = np.round(span)[:, None]
                _fill(group, columns, len(study.templates))


def _fill(group: h5py.Group, columns: Triggers, templates: int) -> None:
    order = np.lexsort([columns["end_time"], columns["template_id"]])
    group["template_id"] = rows = columns["template_id"][order].astype(int)
    bounds = np.searchsorted(rows, np.arange(templates + 1))
    group["template_boundaries"] = bounds[:-1]
    for name, kind in _TYPES.items():
        dataset = group.create_dataset(name, data=columns[name][order].astype(kind))
        regions = np.full(templates, dataset.regionref[0:0], h5py.regionref_dtype)
        for row in np.unique(rows):
            regions[row] = dataset.regionref[bounds[row] : bounds[row + 1]]
        group.create_dataset(f"{name}_template", data=regions, dtype=h5py.regionref_dtype)
