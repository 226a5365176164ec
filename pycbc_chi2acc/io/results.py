"""The versioned HDF5 file of a result, and its CSV. docs/results.md describes the format."""

from __future__ import annotations

import csv
import dataclasses
import filecmp
import json
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.table import Column, Table
from pycbc import DYN_RANGE_FAC
from pycbc.types import FrequencySeries

from ..base import limits
from ..base.cells import text_column
from ..base.errors import InputError, differences, writing
from ..base.isolation import isolated
from ..core.accuracy import PER_BIN
from . import hdf, version1
from .files import FilePath, reading
from .output import write_whole

FORMAT, FORMAT_VERSION = "pycbc_chi2acc", 2
PerBin = Iterator[Mapping[str, Any]]

#: The names that a result file uses itself, which a column of the input therefore cannot have.
RESERVED = "row", "error", "bins", "psd", "arrays"
_JSON_ATTRIBUTES = (
    *("settings", "versions", "shard", "total_rows", "identity", "words", "recipes"),
    *("needs_reduction", "notices"),
)
#: The flags that affect how a study is run but not its result, each with the number of words that
#: it takes up on the command line.
_RUNNING = dict.fromkeys(("--output-file", "--shard", "--nprocesses", "--trigger-dir"), 2)
_RUNNING["--overwrite"] = 1
_CHUNK_ROWS = 512


def plain(value: Any) -> Any:
    """Convert dataclasses, tuples and NumPy scalars to the types that a result file gives back.

    Arrays are left as they are, unless they are items of a list.
    """
    if dataclasses.is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item.tolist() if isinstance(item, np.ndarray) else item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def digest_key(name: str) -> str:
    """Return the key in a result's ``identity`` that has the digest of one input."""
    return f"the digest of {name}"


def command_line() -> str:
    """Return the running command, as results and figures record it."""
    line = shlex.join([os.path.basename(sys.argv[0]), *sys.argv[1:]])
    return line.encode(errors="replace").decode()


def study_words(command: Sequence[str]) -> list[str]:
    """Return a command's words, less those that would differ from one shard to another."""
    words, at = [os.path.basename(word) for word in command[:1]], 1
    while at < len(command):
        if command[at].partition("=")[0] not in _RUNNING:
            words.append(command[at].encode(errors="replace").decode())
        at += _RUNNING.get(command[at], 1)
    return words


def journal_path(path: Path) -> Path:
    """Return the path of the journal, which holds the finished rows until a run is complete."""
    return path.with_name(path.name + ".partial")


def is_csv(path: Path) -> bool:
    """Return whether `path` asks for CSV, which holds the columns alone."""
    return path.suffix.lower() == ".csv"


def holds(path: Path, identity: Mapping[str, Any], overwrite: bool) -> bool:
    """Return whether `path` already holds a result of this `identity`, which can be reused.

    If it holds anything else, raise an `InputError`, unless `overwrite` is set.
    """
    with writing(path, "choose another name"):
        if not path.exists():
            return False
        if not path.is_file():
            raise InputError(f"{path} is not a regular file; give the name of one")
        if overwrite or (is_csv(path) and journal_path(path).exists()):
            return False
    try:
        changed = differences(read_meta(path)["identity"], identity)
    except InputError:
        changed = "it could not be read as a result of this run"
    if changed:
        raise occupied(path, changed)
    return True


def occupied(path: Path, why: str) -> InputError:
    """Return the error for an output file that holds something else."""
    return InputError(f"{path} exists ({why}); choose another output file, or pass --overwrite")


def write(
    path: Path, table: Table, per_bin: PerBin | None, psd: FrequencySeries | None, overwrite: bool
) -> None:
    """Write a result atomically. `per_bin` yields each row's per-bin values, if there are any."""

    def write_apart(draft: Path) -> InputError | None:
        """Write the draft. An error in reading the source of `per_bin` is returned, not raised."""
        try:
            if is_csv(path):
                _write_csv(draft, table)
            else:
                _write_hdf(draft, table, per_bin or ({} for _ in table), psd)
        except InputError as error:
            return error
        return None

    def write_draft(draft: Path) -> None:
        fault = guarded_write(write_apart, draft)
        if fault:
            raise fault
        if path.exists() and not overwrite and not filecmp.cmp(path, draft, shallow=False):
            raise occupied(path, "it holds something else")

    write_whole(path, write_draft)


def guarded_write(write: Callable[[Path], Any], path: Path) -> Any:
    """Return `write(path)`, run in a process of its own, since HDF5 can crash on a full disk."""
    return _in_a_process(partial(write, path))


def _in_a_process(write: Callable[[], Any]) -> Any:
    def quietly() -> Any:
        # On a full disk, h5py prints a traceback for each object that it cannot close.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        return write()

    try:
        return isolated(quietly, "HDF5", timeout=0)
    except (RuntimeError, InputError):
        raise OSError("is the disk full?") from None


def _write_csv(path: Path, table: Table) -> None:
    def as_cell(value: Any) -> Any:
        if isinstance(value, list):  # a row of a two-dimensional column
            value = " ".join(map(str, value))
        is_formula = isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@")
        return f"'{value}" if is_formula else value  # so that no spreadsheet runs it

    columns = [column for column in table.itercols() if not _holds_arrays(column)]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(as_cell(column.name) for column in columns)
        for first in range(0, len(table), _CHUNK_ROWS):
            chunk = (column[first : first + _CHUNK_ROWS].tolist() for column in columns)
            writer.writerows(map(as_cell, cells) for cells in zip(*chunk, strict=True))


def _holds_arrays(column: np.ndarray) -> bool:
    """Return whether each cell is a task's arrays by name, as in a shard's ``data``."""
    return column.dtype == object and len(column) > 0 and isinstance(column[0], Mapping)


def compacted(column: np.ndarray) -> np.ndarray:
    """Return a column of Python strings as a `text_column`, and any other column unchanged."""
    return text_column(column) if column.dtype == object and not _holds_arrays(column) else column


def _write_hdf(path: Path, table: Table, per_bin: PerBin, psd: FrequencySeries | None) -> None:
    with h5py.File(path, "w") as file:
        meta = table.meta | {"recipes": _write_arrays(file, "arrays", table.meta["recipes"])}
        file.attrs.update(
            format=FORMAT, format_version=FORMAT_VERSION, columns=json.dumps(table.colnames)
        )
        file.attrs.update({name: meta[name] for name in ("kind", "command")})
        file.attrs.update({name: json.dumps(meta[name]) for name in _JSON_ATTRIBUTES})
        for column in table.itercols():
            if _holds_arrays(column):
                _write_data(file.create_group(column.name), column)
            elif column.dtype.kind in "OU":
                _write_text(file, column)
            else:
                file[column.name] = column.data
        if psd is not None:
            file["psd/data"] = psd.numpy().astype(float) / DYN_RANGE_FAC**2
            file["psd/data"].attrs["delta_f"] = psd.delta_f
        _write_per_bin(file.create_group("bins"), per_bin)


def _write_text(file: h5py.File, column: Column) -> None:
    dataset = file.create_dataset(column.name, column.shape, h5py.string_dtype())
    for first in range(0, len(column), hdf.BLOCK):
        texts = column.data[first : first + hdf.BLOCK].tolist()
        dataset[first : first + hdf.BLOCK] = [text.encode(errors="replace") for text in texts]


def _write_arrays(file: h5py.File, path: str, value: Any) -> Any:
    """Write each array in nested mappings to the path of its keys.

    Return the mappings with None in place of each array.
    """
    if isinstance(value, Mapping):
        return {name: _write_arrays(file, f"{path}/{name}", item) for name, item in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    file[path] = value
    return None


def _read_arrays(file: h5py.File, recipes: dict[str, Any]) -> None:
    """Put the arrays of `_write_arrays` back in their places."""
    group = hdf.member(file, "arrays")
    for dataset in hdf.datasets(group) if isinstance(group, h5py.Group) else ():
        *keys, name = dataset.name.removeprefix("/arrays/").split("/")
        holder = recipes
        for key in keys:
            holder = holder[key]
        holder[name] = hdf.load(dataset, limits.SAMPLES)


def _write_data(group: h5py.Group, tasks: Sequence[Mapping[str, np.ndarray]]) -> None:
    """Write the tasks' arrays, concatenated by name, with the row and the shape of each."""
    for name in dict.fromkeys(name for arrays in tasks for name in arrays):
        rows = [row for row, arrays in enumerate(tasks) if name in arrays]
        parts = [tasks[row][name] for row in rows]
        group[f"{name}/rows"] = rows
        group[f"{name}/shapes"] = [part.shape for part in parts]
        group[f"{name}/values"] = np.concatenate([part.ravel() for part in parts])


def _read_data(group: h5py.Group, count: int) -> np.ndarray:
    """Return the column that `_write_data` wrote."""
    tasks = np.fromiter(({} for _ in range(count)), object, count)
    for name in group:
        rows, shapes, values = (
            hdf.load(_dataset(group, f"{name}/{part}"), limits.FILE_BYTES)
            for part in ("rows", "shapes", "values")
        )
        parts = np.split(values, np.cumsum(shapes.prod(axis=1))[:-1])
        for row, shape, part in zip(rows, shapes, parts, strict=True):
            tasks[row][name] = part.reshape(shape)
    return tasks


def _write_per_bin(group: h5py.Group, rows: PerBin) -> None:
    def extend(name: str, values: np.ndarray) -> None:
        dataset = group[name]
        dataset.resize((len(dataset) + len(values),))
        dataset[len(dataset) - len(values) :] = values

    growing = {"maxshape": (None,), "chunks": (4096,)}
    for name in PER_BIN:
        kind = int if name == "bin_edges" else float
        group.create_dataset(f"{name}/values", (0,), kind, **growing)
        group.create_dataset(f"{name}/offsets", data=[0], **growing)
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        for name in PER_BIN:
            parts = [row.get(name, ()) for row in chunk]
            start = len(group[f"{name}/values"])
            extend(f"{name}/offsets", start + np.cumsum(list(map(len, parts))))
            extend(f"{name}/values", np.concatenate(parts))


def read_meta(path: FilePath) -> dict[str, Any]:
    """Return a result file's metadata: the settings, versions and command of its run."""
    with reading(path), _opened(path) as file:
        return _meta_of(file)


def _meta_of(file: h5py.File) -> dict[str, Any]:
    found = dict(file.attrs)
    meta = {name: json.loads(found[name]) for name in _JSON_ATTRIBUTES if name in found}
    meta |= {name: found[name] for name in ("kind", "command")}
    meta["format_version"] = int(found["format_version"])
    if meta["format_version"] == 1:
        meta.setdefault("words", study_words(shlex.split(meta["command"])))
        return version1.migrated_meta(meta)
    _read_arrays(file, meta["recipes"])
    return meta


def is_result(path: Path) -> bool:
    """Return whether `path` is a result file, or a CSV file that may be one."""
    try:
        return is_csv(path) or bool(read_meta(path))
    except InputError:
        return False


def _dataset(file: h5py.Group, name: str) -> Any:
    dataset = hdf.member(file, name)
    if dataset is None:
        raise InputError(f"it lacks the dataset {name}; run its command again with --overwrite")
    return dataset


def _opened(path: FilePath) -> h5py.File:
    path = Path(path).expanduser()
    if not path.exists() and journal_path(path).exists():
        raise InputError("the run has not finished; run its command again")
    if path.is_file() and not h5py.is_hdf5(path):
        raise InputError("not an HDF5 result file; for CSV, use astropy's Table.read")
    file = hdf.open_hdf(path)
    if hdf.decoded(file.attrs.get("format")) != FORMAT:
        raise InputError("not a result of pycbc_chi2acc; give the --output-file of a run")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"its format version is {file.attrs['format_version']}; upgrade pycbc_chi2acc"
        )
    return file


def read_results(path: FilePath, *, bins: bool = False) -> Table:
    """Read a result file, such as a study's ``output_file``, as a table.

    The table's ``meta`` holds the settings, versions and command of the run. With `bins`, the table
    also has each row's ``bin_edges``, ``bin_weights``, ``amplitude_error`` and ``phase_error``.

    Returns
    -------
    astropy.table.Table

    Raises
    ------
    InputError
        If the file is not a result, or was written in a later version of the format.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, survey
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> binary = {"mass1": 40, "mass2": 20}
    >>> _ = survey("IMRPhenomXAS", "IMRPhenomD", binary, search, output_file="one.hdf")
    >>> table = read_results("one.hdf", bins=True)
    >>> table.meta["kind"], len(table["bin_edges"][0])
    ('survey', 9)
    """
    meta = read_meta(path)
    columns = {name: compacted(values) for name, values in read_columns(path)}
    table = Table(columns, meta=meta, copy=False)
    if bins:
        rows = list(read_per_bin(path))
        for name in PER_BIN:
            table[name] = np.fromiter((row[name] for row in rows), object, len(rows))
    return table


def read_columns(path: FilePath) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and the values of each column in turn, with text as Python's strings."""
    with reading(path), _opened(path) as file:
        old_meta = _meta_of(file) if file.attrs["format_version"] == 1 else None
        for name in json.loads(file.attrs["columns"]):
            member = _dataset(file, name)
            if isinstance(member, h5py.Group):
                yield name, _read_data(member, len(_dataset(file, "row")))
                continue
            values = hdf.load(member, limits.ROWS)
            yield from (
                version1.migrated_columns(name, values, old_meta) if old_meta else [(name, values)]
            )


def read_per_bin(path: FilePath, chunk: int = _CHUNK_ROWS) -> Iterator[dict[str, np.ndarray]]:
    """Yield each row's per-bin values. The file is opened anew for each `chunk` of rows."""
    for first in range(0, limits.ROWS, chunk):
        parts = {}
        with reading(path), _opened(path) as file:
            for name in PER_BIN:
                ends = _dataset(file, f"bins/{name}/offsets")[first : first + chunk + 1]
                if len(ends) < 2:
                    return
                values = _dataset(file, f"bins/{name}/values")[ends[0] : ends[-1]]
                parts[name] = [values[a:b] for a, b in pairwise((ends - ends[0]).tolist())]
        yield from (dict(zip(parts, row, strict=True)) for row in zip(*parts.values(), strict=True))


def read_psd(path: FilePath) -> FrequencySeries | None:
    """Return a result's PSD as `write` takes it. A volume that was made from a table has none."""
    with reading(path), _opened(path) as file:
        if file.attrs["kind"] == "volume" and hdf.member(file, "psd") is None:
            return None
        dataset = _dataset(file, "psd/data")
        values = hdf.load(dataset, limits.SAMPLES) * DYN_RANGE_FAC**2
        return FrequencySeries(values, delta_f=dataset.attrs["delta_f"])
