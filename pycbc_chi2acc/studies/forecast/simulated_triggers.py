"""A forecast's triggers, in the layout of ``pycbc_coinc_mergetrigs``."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from astropy.table import Table

from ...base.errors import writing
from ...batch.runner import RunOptions, compute_apart
from ...io import hdf
from ...io.files import FilePath
from ...io.output import MARK, refuse_foreign, write_whole
from ...io.results import guarded_write
from ...pipeline.triggers import Triggers
from .signals import Forecast

_TYPES = dict.fromkeys(("snr", "chisq", "sg_chisq", "coa_phase", "sigmasq", "psd_var_val"), "f4")
_TYPES |= {"chisq_dof": "f8", "end_time": "f8"}
_PAD_SECONDS = 16


class TriggerFiles:
    """A trigger file for each detector. A real search's is replaced only with `overwrite`."""

    def __init__(self, folder: FilePath, ifos: Sequence[str], overwrite: bool) -> None:
        self._folder = Path(folder).expanduser()
        self._paths = {ifo: self._folder / f"{ifo}-merged.hdf" for ifo in ifos}
        self._overwrite = overwrite
        self._refuse_foreign()

    def _refuse_foreign(self) -> None:
        for path in () if self._overwrite else self._paths.values():
            refuse_foreign(path, _is_simulated, "choose another trigger_dir, or pass --overwrite")

    def write(
        self,
        study: Forecast,
        table: Table,
        running: RunOptions,
    ) -> None:
        """Write the triggers of the rows of `table`, which are computed again for one draw."""
        rows = table["row"][table["error"] == ""].tolist()
        outputs = compute_apart(study, study.first_triggers, rows, running, "the triggers")
        times = study.points["tc"]
        whole = np.round([[np.nanmin(times) - _PAD_SECONDS, np.nanmax(times) + _PAD_SECONDS]])
        segments = study.rankings[0].uptime.segments
        self._refuse_foreign()
        with writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        for ifo, path in self._paths.items():
            columns = {
                name: np.concatenate([[], *(each[ifo][name] for each in outputs if ifo in each)])
                for name in (*_TYPES, "template_id")
            }
            write = partial(
                _write, ifo, columns, segments.get(ifo, whole), len(study.filtering.bank)
            )
            write_whole(path, partial(guarded_write, write))


def _is_simulated(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with hdf.open_hdf(path) as file:
        return "simulated_by" in file.attrs


def _write(ifo: str, columns: Triggers, spans: np.ndarray, templates: int, path: Path) -> None:
    with h5py.File(path, "w") as file:
        file.attrs["simulated_by"] = MARK
        group = file.create_group(ifo)
        group["search/start_time"], group["search/end_time"] = spans.T
        for kind in "auto", "file":  # which pycbc_coinc_findtrigs reads for its gating vetoes
            for name in "time", "width", "pad":
                group[f"gating/{kind}/{name}"] = np.zeros(0)
        _fill(group, columns, templates)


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
