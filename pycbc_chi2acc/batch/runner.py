"""Running a study from its points to its result file, with nothing lost to a kill."""

import copy
import json
import logging
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from numbers import Integral
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from astropy.table import Table
from tqdm import tqdm

from ..adapters.internals import library_versions
from ..adapters.series import digest
from ..base import __version__
from ..base.errors import InputError, positive
from ..base.isolation import DEFAULT_TIMEOUT
from ..io import results
from ..parameters.bystanders import warn_of_unused
from ..search.search import settings_of
from . import mpi
from .journal import Journal, decoded, encoded
from .kept import change_in
from .pool import Pool
from .study import Record, Study
from .table import assemble, is_derived
from .unused import unused_columns

logger = logging.getLogger(__name__)


class RunOptions(TypedDict, total=False):
    """How a study is run. None of these changes a row's values."""

    #: An HDF5 or ``.csv`` file. With it, the same call resumes a run that was stopped.
    output_file: str | os.PathLike[str] | None
    #: Whether to replace a finished result, or a partial one that is not of this study.
    overwrite: bool
    nprocesses: int
    #: (i, n) or "i/n": run only rows i, i + n, i + 2n, …
    shard: tuple[int, int] | str
    #: The seconds after which a row counts as hung.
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
    """Return the table of `study`, computing whatever rows `output_file` does not hold yet."""
    if not isinstance(nprocesses, Integral) or nprocesses < 1:
        raise InputError(f"nprocesses is {nprocesses!r}; give a whole number, 1 or more")
    index, count = shard_of(shard)
    path = None if output_file is None else Path(output_file).expanduser()
    pool = Pool(study, int(nprocesses), positive("timeout", timeout))
    study.preflight()
    warn_of_unused(unused_columns(study), "the points")
    meta = _meta(study, index, count, with_inputs=path is not None or mpi.is_launched())
    with closing(pool), mpi.distributed(pool.compute, meta["identity"]) as compute:
        rows = np.arange(index, len(study), count)
        finished = None
        if path and results.holds(path, meta["identity"], overwrite):
            finished = _still_true(path, study, compute)
            if (finished["error"] == "").all():
                logger.warning("reused all %d rows of %s", len(finished), path)
                return finished
        with closing(Journal(path, meta["identity"], rows, overwrite)) as journal:
            if change := change_in(study, compute, journal.succeeded(), journal.record):
                if not overwrite:
                    raise journal.refusal(change)
                journal.clear()
            is_retry = finished is not None
            if path and finished is not None:
                _carry_over(finished, path, study, journal)
                finished, overwrite = None, True  # the file holds nothing that would be lost
            _complete(journal, len(rows), compute, progress, is_retry)
            table = assemble(study, rows, map(journal.record, rows), meta)
            per_bin = (journal.record(row, per_bin=True) for row in rows)
            if count == 1:
                table = study.finished(table)
            if path:
                if is_derived(table.meta):
                    per_bin = ({} for _ in table)
                results.write(path, table, per_bin, study.detector.psd, overwrite)
            journal.remove()
    return table


def spreading(running: RunOptions) -> RunOptions:
    """Return the options that also suit work which a study needs whole, and does not store."""
    names = "nprocesses", "timeout", "progress"
    kept: Any = {name: value for name, value in running.items() if name in names}
    return kept


def computed_apart(
    study: Study,
    evaluate: Callable[[int], Record],
    rows: Sequence[int],
    running: RunOptions,
    purpose: str,
) -> list[Record]:
    """Return `evaluate` of some rows, on as many processes as the study's own. None may fail."""
    other, lines = copy.copy(study), list[bytes]()
    other.evaluate = evaluate  # type: ignore[method-assign,assignment]
    size, timeout = running.get("nprocesses", 1), running.get("timeout", DEFAULT_TIMEOUT)
    with closing(Pool(other, size, timeout)) as pool:
        pool.compute(rows, lines.append)
    records = [record for _, record in sorted(map(decoded, lines), key=lambda line: line[0])]
    if failures := [record["error"] for record in records if "error" in record]:
        raise InputError(f"{purpose} are not written, since {failures[0]}; run it again")
    return records


def _still_true(path: Path, study: Study, compute: mpi.Compute) -> Table:
    """Return the finished result at `path`, unless the study no longer gives its rows."""
    table = results.read_results(path)
    if is_derived(table.meta):  # whose rows are not the study's own
        return table
    rows = np.asarray(table["row"])
    good = rows[table["error"] == ""]
    if change := change_in(study, compute, good, lambda row: dict(table[rows.searchsorted(row)])):
        raise results.occupied(path, change)
    return table


def _carry_over(finished: Table, path: Path, study: Study, journal: Journal) -> None:
    """Put a finished result's good rows back in the journal."""
    wanted = np.isin(finished["row"], journal.to_do()) & (finished["error"] == "")
    for at, per_bin in enumerate(results.read_per_bin(path)):
        if wanted[at]:
            record = {name: finished[name][at] for name in study.columns}
            journal.add(encoded(finished["row"][at], record | per_bin))


def _complete(
    journal: Journal, total: int, compute: mpi.Compute, progress: bool | None, is_retry: bool
) -> None:
    rows = journal.to_do()
    if (reused := total - len(rows)) or is_retry:
        logger.warning("reused %d of %d rows; the others failed or were not done", reused, total)
    hidden = None if progress is None else not progress
    with tqdm(total=total, initial=reused, disable=hidden, unit="row") as bar:

        def keep(line: bytes) -> None:
            journal.add(line)
            bar.update()

        compute(rows, keep)


def shard_of(shard: Any) -> tuple[int, int]:
    """Return i and n of a shard."""
    try:
        index, count = map(int, shard.split("/") if isinstance(shard, str) else shard)
    except (TypeError, ValueError):
        index = count = 0
    if not 0 <= index < count:
        raise InputError(f"shard is {shard!r}; give i/n, with i from 0 to n − 1")
    return index, count


def _meta(study: Study, index: int, count: int, with_inputs: bool) -> dict[str, Any]:
    """Return what a result records. Rows may be mixed only where ``identity`` is equal."""
    versions = {"pycbc_chi2acc": __version__} | library_versions()
    settings = _as_json(study.options | settings_of(study.search))
    identity = settings | versions | {"kind": study.kind, "shard": [index, count]}
    if with_inputs:
        names = sorted(study.points)
        points = digest(np.array(names), *(study.points[name] for name in names))
        identity |= study.inputs() | {"points": points, "psd": digest(study.detector.psd.numpy())}
    return {
        "format_version": results.FORMAT_VERSION,
        "kind": study.kind,
        "settings": settings,
        "versions": versions,
        "command": results.command_line(),
        "words": results.study_words(sys.argv),
        "recipes": _as_json(study.recipes()),
        "shard": [index, count],
        "total_rows": len(study),
        "identity": identity,
    }


def _as_json(value: Any) -> Any:
    """Return `value` as it comes back from a file, with every number a float."""
    return json.loads(json.dumps(value, default=lambda item: item.tolist()), parse_int=float)
