"""Running a study from its tasks to its result file, so that a killed run can resume."""

import logging
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from astropy.table import Table
from tqdm import tqdm

from ..adapters.internals import library_versions
from ..base import __version__
from ..base.errors import InputError
from ..base.identity import Identity, identify
from ..base.isolation import DEFAULT_TIMEOUT
from ..base.notices import notices_so_far
from ..io import results
from ..search.search import settings_of
from . import mpi
from .changes import change_in_row, change_in_table
from .journal import Journal
from .pool import Pool
from .study import Output, Study
from .table import assemble

logger = logging.getLogger(__name__)

#: The identity of a run that needs none. Hashing the inputs takes time, and is needed only to
#: compare them with those of a file or of another MPI rank.
UNIDENTIFIED = Identity({}, has_code=False)


class RunOptions(TypedDict, total=False):
    """How a study is run. None of these changes a row's values."""

    #: An HDF5 or ``.csv`` file. With it, the same call resumes a run that was stopped.
    output_file: str | os.PathLike[str] | None
    #: Whether to replace a finished result, or a partial one that is not of this study.
    overwrite: bool
    nprocesses: int
    #: (i, n) or "i/n": run only tasks i, i + n, i + 2n, …
    shard: tuple[int, int] | str
    #: The seconds after which a task counts as hung.
    timeout: float
    #: Whether to show a progress bar; by default, only on a terminal.
    progress: bool | None


def run(
    study: Study,
    *,
    output_file: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    nprocesses: int = 1,
    shard: tuple[int, int] | str = (0, 1),
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool | None = None,
) -> Table:
    """Return the result of `study`, computing whatever `output_file` does not hold yet."""
    pool = Pool(study, nprocesses, timeout)
    index, count = shard_of(shard)
    path = None if output_file is None else Path(output_file).expanduser()
    study.preflight()
    inputs = inputs_of(study) if path or mpi.is_launched() else UNIDENTIFIED
    meta = meta_of(study, inputs, (index, count))
    tasks = np.arange(index, len(study), count)

    with pool, mpi.distributed(pool.compute, meta["identity"]) as compute:
        earlier = None
        if path and results.holds(path, meta["identity"], overwrite):
            earlier = results.read_results(path)
            # A user's function has no content to hash, so rows that used one are not reused.
            if not inputs.has_code:
                _check_finished(earlier, path, study, compute)
                if (earlier["error"] == "").all():
                    logger.warning("reused all %d rows of %s", len(earlier), path)
                    return earlier

        with closing(Journal(path, meta["identity"], tasks, overwrite)) as journal:
            _check_journal(journal, study, compute, inputs.has_code, overwrite)
            is_retry = earlier is not None and not inputs.has_code and not study.needs_reduction
            if path and is_retry:
                _carry_over(earlier, path, study, journal)
            _complete(journal, len(tasks), compute, progress, is_retry)

            # The bins' values are far larger than the table, and go straight to the file.
            outputs = (journal.output(task, _has_arrays_in_table(study)) for task in tasks)
            table = assemble(study, tasks, outputs, meta)
            if count == 1:
                table = study.reduce(table)
            if path and earlier is not None and (change := change_in_table(earlier, table)):
                journal.remove()
                raise results.occupied(path, change)
            # The earlier result holds nothing that this one lacks, and so may be replaced.
            save(
                study,
                table,
                map(journal.output, tasks.tolist()),
                path,
                overwrite or earlier is not None,
            )
            journal.remove()
    return table


def _has_arrays_in_table(study: Study) -> bool:
    return study.needs_reduction or any(np.dtype(kind).shape for kind in study.columns.values())


def save(
    study: Study, table: Table, outputs: Iterable[Output], path: Path | None, overwrite: bool
) -> None:
    """Add the run's notices to its result, and write that to any `path`."""
    table.meta["notices"] = notices_so_far()
    if path:
        per_bin = None if study.needs_reduction else iter(outputs)
        results.write(path, table, per_bin, study.detector.psd, overwrite)


def compute_apart(
    study: Study,
    function: Callable[[int], Output],
    tasks: Sequence[int],
    running: RunOptions,
    purpose: str,
    size_of: Callable[[int], int] | None = None,
) -> list[Output]:
    """Return `function` of each task, using as many processes as the study itself does.

    If any task fails, raise an `InputError` that says that `purpose` are not written.
    """
    size, timeout = running.get("nprocesses", 1), running.get("timeout", DEFAULT_TIMEOUT)
    with Pool(study, size, timeout, function, size_of) as pool:
        outputs = pool.in_order(tasks)
    if failures := [output["error"] for output in outputs if "error" in output]:
        raise InputError(f"{purpose} are not written, since {failures[0]}; run it again")
    return outputs


def _spot_check(
    study: Study,
    compute: mpi.Compute,
    tasks: np.ndarray,
    kept: Callable[[int], Output],
    with_arrays: bool = False,
) -> str:
    """Recompute a few finished tasks, and describe the first value that differs from `kept`.

    Simulated noise may give one event more or fewer on another processor, so arrays are compared
    only if `with_arrays` is set.
    """
    outputs = dict(compute(study.spot_checks(tasks))) if len(tasks) else {}
    for task in sorted(outputs):
        new = {n: value for n, value in outputs[task].items() if with_arrays or not np.ndim(value)}
        if change := change_in_row(task, kept(task), new):
            return change
    return ""


def _check_finished(table: Table, path: Path, study: Study, compute: mpi.Compute) -> None:
    """Refuse a finished result whose rows have changed, as they do with a model's data files."""
    if study.needs_reduction:
        return
    tasks = np.asarray(table["row"])

    def kept(task: int) -> Output:
        return dict(table[tasks.searchsorted(task)])

    if change := _spot_check(study, compute, tasks[table["error"] == ""], kept):
        raise results.occupied(path, change)


def _check_journal(
    journal: Journal, study: Study, compute: mpi.Compute, has_code: bool, overwrite: bool
) -> None:
    """Refuse a stopped run whose finished tasks have changed; with `overwrite`, discard them."""
    if change := _spot_check(study, compute, journal.succeeded(), journal.output, has_code):
        if not overwrite:
            raise journal.refusal(change)
        journal.clear()


def _carry_over(finished: Table, path: Path, study: Study, journal: Journal) -> None:
    """Put a finished result's good rows back in the journal."""
    wanted = np.isin(finished["row"], journal.to_do()) & (finished["error"] == "")
    for at, per_bin in enumerate(results.read_per_bin(path)):
        if wanted[at]:
            cells = {name: finished[name][at] for name in study.columns}
            journal.add(int(finished["row"][at]), cells | per_bin)


def _complete(
    journal: Journal, total: int, compute: mpi.Compute, progress: bool | None, is_retry: bool
) -> None:
    tasks = journal.to_do()
    if (reused := total - len(tasks)) or is_retry:
        logger.warning("reused %d of %d rows; the others failed or were not done", reused, total)
    hidden = None if progress is None else not progress
    with tqdm(total=total, initial=reused, disable=hidden, unit="task") as bar:
        for task, output in compute(tasks):
            journal.add(task, output)
            bar.update()


def shard_of(shard: Any) -> tuple[int, int]:
    """Return the index i and the count n of a shard given as "i/n" or (i, n)."""
    try:
        index, count = map(int, shard.split("/") if isinstance(shard, str) else shard)
    except (TypeError, ValueError):
        index = count = 0
    if not 0 <= index < count:
        raise InputError(f"shard is {shard!r}; give i/n, with i from 0 to n − 1")
    return index, count


def inputs_of(study: Study) -> Identity:
    """Return the identity of a study's inputs, except its options, which are recorded in full."""
    inputs = study.identity()
    return identify({name: inputs[name] for name in inputs if name not in ("options", "columns")})


def meta_of(study: Study, inputs: Identity, shard: tuple[int, int] = (0, 1)) -> dict[str, Any]:
    """Return a result's metadata. Rows may be combined only if their ``identity`` is equal."""
    versions = {"pycbc_chi2acc": __version__} | library_versions()
    settings = results.plain(study.options | settings_of(study.search))
    digests = {results.digest_key(name): digest for name, digest in inputs.digests.items()}
    return {
        "format_version": results.FORMAT_VERSION,
        "kind": study.kind,
        "settings": settings,
        "versions": versions,
        "command": results.command_line(),
        "words": results.study_words(sys.argv),
        "recipes": results.plain(study.recipes()),
        "shard": list(shard),
        "total_rows": len(study),
        "needs_reduction": study.needs_reduction,
        "notices": [],
        "identity": settings | versions | {"kind": study.kind, "shard": list(shard)} | digests,
    }
