"""The files that a ranking statistic reads: what each holds, and which are missing."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..base.errors import InputError, Objections, listed
from ..io import hdf
from ..io.files import FilePath, reading
from ..io.results import is_result
from .options import RankingOptions
from .statistic import uses, uses_files

#: The files that `background` and `tune` can simulate.
FITS, HISTOGRAMS = "fits", "histograms"
#: The prefix of the files in which `tune` stores its candidates' fits. No job reads those files.
CANDIDATE_FITS = "CANDIDATE_FITS"
_KDES = {"signal-kde_file", "template-kde_file"}
_SIMULATE = "or simulate them"
_HOW_TO_SIMULATE = (
    "to simulate files, give --statistic-dir DIR to background or tune. For any other command, "
    "run background with it first, and then give --statistic-files DIR. In Python, give the "
    "Network to_be_made=['fits', 'histograms'], and give the study a statistic_dir"
)

#: The options of each combination of detectors.
JobOptions = Mapping[tuple[str, ...], RankingOptions]


def files_in(paths: Sequence[FilePath]) -> tuple[str, ...]:
    """Return the statistic files in `paths`, with each folder replaced by its HDF5 files.

    Any result file of this package in such a folder is skipped.
    """
    files: list[str] = []
    for path in map(os.path.expanduser, paths):
        if os.path.isdir(path):
            files += sorted(str(each) for each in Path(path).glob("*.hdf") if not is_result(each))
        else:
            files.append(path)
    return tuple(dict.fromkeys(files))


def holds_candidate_fits(path: FilePath) -> bool:
    """Return whether a file is one in which `tune` keeps its candidates' fits."""
    return Path(path).name.startswith(CANDIDATE_FITS)


class StatisticFile(NamedTuple):
    """A statistic file's path, and what its attributes say that it was made for."""

    path: str
    #: The `Bank.parameters_digest` of the bank. Only fits that this package simulated record it.
    bank: str | None
    #: The single-detector ranking and the rule for the χ² bins of the triggers that were fitted.
    #: PyCBC's smoothed fits record neither.
    sngl_ranking: str | None
    chisq_bins: str | None


def kinds_of(paths: Sequence[FilePath]) -> dict[str, StatisticFile]:
    """Return each statistic file by what it holds, such as "H1-fit_coeffs"."""
    _refuse_absent(paths)
    kinds: dict[str, StatisticFile] = {}
    for path in map(str, paths):
        with reading(path), hdf.open_hdf(path) as file:
            if "stat" not in file.attrs:
                raise InputError("it is not a statistic file, since it has no attribute 'stat'")
            names = "stat", "bank_digest", "sngl_stat", "chisq_bins"
            kind, *provenance = (hdf.decoded(file.attrs.get(name)) for name in names)
        if kind in kinds:
            raise InputError(f"{kinds[kind].path} and {path} both hold {kind}; give one of them")
        kinds[kind] = StatisticFile(path, *provenance)
    return kinds


def _refuse_absent(paths: Sequence[FilePath]) -> None:
    if absent := [path for path in paths if not os.path.exists(path)]:
        others = f", and neither are {len(absent) - 1} others" if len(absent) > 1 else ""
        raise InputError(
            f"the statistic file {absent[0]} is not here{others}; give local copies as "
            "--statistic-files, or simulate fits and histograms in their place with "
            "--statistic-dir DIR"
        )


def kinds_at_hand(options: RankingOptions) -> dict[str, StatisticFile]:
    """Return `kinds_of` the statistic files that a job reads, leaving out any that do not exist."""
    paths = options.statistic_files if uses_files(options) else ()
    return kinds_of([path for path in paths if os.path.exists(path)])


def fits_kind(ifo: str) -> str:
    """Return the kind of the file with a detector's fits."""
    return f"{ifo}-fit_coeffs"


def holds_fits(kind: str) -> bool:
    """Return whether `kind` is that of a file of noise fits, for any detector."""
    return kind == fits_kind(kind[:2])


def unfitted(ifos: Sequence[str], options: RankingOptions) -> list[str]:
    """Return the detectors whose noise fits a job needs but lacks."""
    kinds = kinds_at_hand(options)
    return [ifo for ifo in ifos if uses(options, "exp_fit") and fits_kind(ifo) not in kinds]


def lacks_histogram(ifos: Sequence[str], options: RankingOptions) -> bool:
    """Return whether a job needs a ``phasetd`` histogram for exactly `ifos`, and has none."""
    if not uses(options, "phasetd") or len(ifos) == 1:
        return False
    kinds = (kind for kind in kinds_at_hand(options) if kind.startswith("phasetd_newsnr_"))
    names = (kind.split("_")[2] for kind in kinds)
    return not any(len(name) == 2 * len(ifos) and all(i in name for i in ifos) for name in names)


def refuse_missing_files(jobs: JobOptions, to_be_made: Collection[str]) -> None:
    """Raise one error that lists every file that the jobs lack, except those `to_be_made`."""
    paths: list[FilePath] = []
    without_fits, without_histogram, lacks_kdes = [], [], False
    for ifos, options in jobs.items():
        paths += options.statistic_files if uses_files(options) else ()
        without_fits += unfitted(ifos, options)
        if lacks_histogram(ifos, options):
            without_histogram.append(" ".join(ifos))
        if uses(options, "kde") and not kinds_at_hand(options).keys() >= _KDES:
            lacks_kdes = True

    objections = Objections(on_own_lines=True)
    with objections:
        _refuse_absent(list(dict.fromkeys(paths)))
    if without_fits and FITS not in to_be_made:
        objections.add(
            f"exp_fit lacks the fits of the noise triggers of {listed(sorted(set(without_fits)))}; "
            f"give those of pycbc_fit_sngls_over_multiparam as --statistic-files, {_SIMULATE}"
        )
    if without_histogram and HISTOGRAMS not in to_be_made:
        objections.add(
            f"phasetd lacks the histograms of {listed(without_histogram)}; give those of "
            f"pycbc_dtphase as --statistic-files, {_SIMULATE}"
        )
    can_be_simulated = bool(objections)
    if lacks_kdes:
        objections.add(
            "the KDE term lacks the densities of signals and templates; give those of "
            "pycbc_template_kde_calc as --statistic-files, or leave the term out with "
            "--without-features kde"
        )
    if can_be_simulated:
        objections.add(_HOW_TO_SIMULATE)
    objections.refuse()
