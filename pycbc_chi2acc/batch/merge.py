"""Joining the shards of a run."""

import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
from astropy.table import Table

from ..base.errors import InputError, differences, listed
from ..base.notices import notices_so_far
from ..io import results

_WHOLE = {"shard": [0, 1]}


def merge(
    paths: Sequence[str], output_file: str, overwrite: bool, reduce: Callable[[Table], Table]
) -> Table:
    """Write the table that one run would have made, from all of its shards.

    `reduce` is the study's `Study.reduce`.
    """
    metas = [results.read_meta(path) for path in paths]
    identity, count = metas[0]["identity"] | _WHOLE, metas[0]["shard"][1]
    for path, meta in zip(paths, metas, strict=True):
        changed = differences(identity, meta["identity"] | _WHOLE)
        if changed or meta["shard"][1] != count:
            why = changed or f"there were {count} shards, and are now {meta['shard'][1]}"
            raise InputError(f"{path} was made with other settings than {paths[0]}: {why}")
    seen = Counter(meta["shard"][0] for meta in metas)
    if repeated := [f"{index}/{count}" for index in seen if seen[index] > 1]:
        raise InputError(f"repeated shards: {listed(repeated)}; give each once")
    if missing := [f"{index}/{count}" for index in range(count) if index not in seen]:
        raise InputError(f"missing shards: {listed(missing)}; run them, and give them too")

    ordered = [
        path for _, path in sorted(zip((meta["shard"] for meta in metas), paths, strict=True))
    ]
    meta = metas[paths.index(ordered[0])] | _WHOLE | {"identity": identity}
    table = Table(_interleaved(ordered, meta["total_rows"]), meta=meta, copy=False)
    table.meta["command"] = shlex.join([*table.meta["words"], "--output-file", output_file])
    notices = (notice for each in metas for notice in each["notices"])
    table.meta["notices"] = list(dict.fromkeys(notices))
    output = Path(output_file).expanduser()
    results.holds(output, identity, overwrite)  # called early, to refuse a different result

    per_bin = None
    if count > 1 or meta["needs_reduction"]:
        table = reduce(table)
    if meta["needs_reduction"]:
        table.meta["notices"] = list(dict.fromkeys(table.meta["notices"] + notices_so_far()))
    else:
        readers = [results.read_per_bin(path, chunk=max(16, 2048 // count)) for path in ordered]
        per_bin = (row for turn in zip_longest(*readers) for row in turn if row)
    results.write(output, table, per_bin, results.read_psd(ordered[0]), overwrite)
    return table


def _interleaved(paths: Sequence[str], total: int) -> dict[str, np.ndarray]:
    """Return the whole run's columns, reading one column of one shard at a time."""
    columns: dict[str, np.ndarray] = {}
    for index, path in enumerate(paths):
        for name, values in results.read_columns(path):
            if len(values) != len(range(index, total, len(paths))):
                raise InputError(f"{path} does not have its shard's rows; run that shard again")
            if name not in columns:
                dtype = object if values.dtype.kind in "OU" else values.dtype
                columns[name] = np.empty((total, *values.shape[1:]), dtype)
            columns[name][index :: len(paths)] = values
    return {name: results.compacted(values) for name, values in columns.items()}
