"""Write the files of a production statistic, in PyCBC's layouts, for a bank that was never run.

``exp_fit`` needs each template's fit of its noise triggers, and ``phasetd`` the histograms of the
phases, times and amplitudes of signals.
"""

import logging
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..base.errors import InputError, writing
from ..base.identity import Identity, identify
from ..io import hdf
from ..io.files import FilePath, reading
from ..io.output import MARK, write_whole
from ..io.results import guarded_write
from ..pipeline.fits import Fits, write_fits
from ..pipeline.job import combination_name
from ..pipeline.needed_files import CANDIDATE_FITS
from .fitting import BatchMap, NoiseFitter

logger = logging.getLogger(__name__)

#: The options of ``pycbc_dtphase``. For three detectors it fills six dimensions in plain Python,
#: and so gets bins three times as wide in time, and twice in phase and amplitude.
_HISTOGRAM = {
    2: {"sample-size": 400_000, "timing-uncertainty": 0.001},
    3: {
        "sample-size": 200_000,
        "timing-uncertainty": 0.003,
        "snr-uncertainty": 2,
        "smoothing-sigma": 1,
    },
}
_OF_EVERY_HISTOGRAM = {"batch-size": 200_000, "snr-ratio": 4, "seed": 0}


class StatisticFolder:
    """A folder of simulated statistic files. A file made from the same inputs is reused."""

    def __init__(self, folder: FilePath, overwrite: bool) -> None:
        self.path = Path(folder).expanduser()
        self._overwrite = overwrite
        if self.path.is_file():
            raise InputError(f"the statistic_dir {folder} is a file; give a folder")

    def _is_needed(self, path: Path, inputs: Identity) -> bool:
        """Return whether a file must be made. Another search's file needs `overwrite`."""
        if self._overwrite or not path.exists():
            return True
        if h5py.is_hdf5(path):
            with hdf.open_hdf(path) as file:
                if hdf.decoded(file.attrs.get("made_for")) == inputs.digest:
                    return inputs.has_code  # a user's own code may have changed undetected
        raise InputError(
            f"{path} exists, and was not made for this search; choose another statistic_dir, or "
            "pass --overwrite"
        )

    def _write(self, path: Path, inputs: Identity, write: Callable[[Path], object]) -> None:
        def write_and_mark(draft: Path) -> None:
            write(draft)
            with h5py.File(draft, "a") as file:
                file.attrs.update(simulated_by=MARK, made_for=inputs.digest)

        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        write_whole(path, partial(guarded_write, write_and_mark), is_shared=True)

    def make_fits(self, fitter: NoiseFitter, over_batches: BatchMap) -> None:
        """Write each detector's fits for the one ranking of `fitter`."""
        [ranking], bank = fitter.rankings, fitter.filtering.bank
        paths = {ifo: self.path / f"{ifo}-FIT_COEFFS.hdf" for ifo in ranking.ifos}
        for ifo in [ifo for ifo in paths if self._is_needed(paths[ifo], fitter.inputs)]:
            [fits] = fitter.fits(ifo, over_batches)
            made_with: dict[str, Any] = {
                "bank_digest": bank.parameters_digest(),
                "sngl_stat": ranking.single_options(ifo)[0],
                "chisq_bins": ranking.inspirals[ifo].detector.rule.expression,
            }
            write = partial(write_fits, ifo=ifo, fits=fits, **made_with)
            self._write(paths[ifo], fitter.inputs, write)

    def make_histograms(self, fitter: NoiseFitter) -> None:
        """Write the ``phasetd`` histogram of every pair and every triple of detectors."""
        for size in _HISTOGRAM:
            for ifos in combinations(fitter.filtering.ifos, size):
                path = self.path / f"{combination_name(ifos)}-PHASE_TIME_AMP.hdf"
                flags = _dtphase_flags(ifos, fitter)
                inputs = identify({"flags": flags})
                if self._is_needed(path, inputs):
                    logger.info("making the histogram of %s", " ".join(ifos))
                    self._write(path, inputs, partial(_run_dtphase, flags))

    def keep_candidate_fits(self, fitter: NoiseFitter, fits: Sequence[Fits]) -> None:
        """Write the fits of all the rankings of `fitter` as one file, for later runs of `tune`."""
        path = self.path / name_of_candidate_fits(fitter)

        def write(draft: Path) -> None:
            with h5py.File(draft, "w") as file:
                file.attrs["stat"] = path.stem
                for ifo in fitter.filtering.ifos:
                    file[ifo] = np.array([each.by_detector[ifo] for each in fits])

        if self._is_needed(path, fitter.inputs):
            self._write(path, fitter.inputs, write)


def name_of_candidate_fits(fitter: NoiseFitter) -> str:
    """Return the name of the file that keeps the fits of all the rankings of `fitter`."""
    return f"{CANDIDATE_FITS}-{fitter.inputs.digest}.hdf"


def candidate_fits(fitter: NoiseFitter, over_batches: BatchMap, kept: Iterable[str]) -> list[Fits]:
    """Return each ranking's fits, reading them from one of the files `kept` if possible."""
    ifos = fitter.filtering.ifos
    earlier = [path for path in kept if Path(path).name == name_of_candidate_fits(fitter)]
    if earlier and not fitter.inputs.has_code:
        with reading(earlier[0]), hdf.open_hdf(earlier[0]) as file:
            arrays = {ifo: file[ifo][:] for ifo in ifos}
    else:
        arrays = {ifo: fitter.fits(ifo, over_batches) for ifo in ifos}
    return [
        Fits({ifo: arrays[ifo][index] for ifo in ifos}, f"{fitter.inputs.digest}-{index}")
        for index in range(len(fitter.rankings))
    ]


def _dtphase_flags(ifos: Sequence[str], fitter: NoiseFitter) -> list[str]:
    """Return the flags of ``pycbc_dtphase``, with the detectors in the workflow's order."""
    ifos = sorted(ifos, reverse=True)
    ratios = (np.median(fitter.sigmas(ifo) / fitter.sigmas(ifos[0])) for ifo in ifos)
    flags = ["--ifos", *ifos, "--relative-sensitivities", *(f"{ratio:.4f}" for ratio in ratios)]
    for option, value in (_OF_EVERY_HISTOGRAM | _HISTOGRAM[len(ifos)]).items():
        flags += [f"--{option}", str(value)]
    return flags


def _run_dtphase(flags: Sequence[str], path: Path) -> None:
    name = "pycbc_dtphase"
    program = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    if program is None:
        raise InputError(f"the histograms need PyCBC's {name}; put its folder on PATH")
    words = [sys.executable, program, *flags, "--output-file", str(path)]
    done = subprocess.run(words, capture_output=True, errors="replace")
    if done.returncode:
        raise OSError(f"{name} failed: {done.stderr.strip().splitlines()[-1:]}")
