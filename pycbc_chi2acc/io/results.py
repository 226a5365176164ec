"""The versioned HDF5 file of a result, and its CSV. docs/results.md describes the format."""

from __future__ import annotations

import csv
import filecmp
import json
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.table import Table
from pycbc import DYN_RANGE_FAC
from pycbc.types import FrequencySeries

from ..base import limits
from ..base.cells import text_column
from ..base.errors import InputError, differences, writing
from ..base.isolation import isolated
from ..core.accuracy import PER_BIN
from . import hdf
from .files import FilePath, reading
from .output import write_whole

FORMAT, FORMAT_VERSION = "pycbc_chi2acc", 1
PerBin = Iterator[Mapping[str, Any]]

_JSON_ATTRIBUTES = ("settings", "versions", "shard", "total_rows", "identity", "words", "recipes")
#: The flags that say how a study is run and not what it is, and how many words each takes up.
_RUNNING = dict.fromkeys(("--output-file", "--shard", "--nprocesses", "--trigger-dir"), 2)
_RUNNING["--overwrite"] = 1
_CHUNK_ROWS = 512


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
    """Return where the finished rows of a result are kept until it is whole."""
    return path.with_name(path.name + ".partial")


def is_csv(path: Path) -> bool:
    """Return whether `path` asks for CSV, which holds the columns alone."""
    return path.suffix.lower() == ".csv"


def holds(path: Path, identity: Mapping[str, Any], overwrite: bool) -> bool:
    """Return whether `path` holds a result of this `identity` to keep. Refuse to lose another."""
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
        changed = "it is not known to be this result"
    if changed:
        raise occupied(path, changed)
    return True


def occupied(path: Path, why: str) -> InputError:
    """Return the error for an output file that holds something else."""
    return InputError(f"{path} exists ({why}); choose another output file, or pass --overwrite")


def write(
    path: Path, table: Table, per_bin: PerBin, psd: FrequencySeries | None, overwrite: bool
) -> None:
    """Write a result whole, or not at all."""

    def write_apart(draft: Path) -> InputError | None:
        """Return, and do not raise, the fault of a file from which `per_bin` is being read."""
        try:
            if is_csv(path):
                _write_csv(draft, table)
            else:
                _write_hdf(draft, table, per_bin, psd)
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

    def quietly() -> Any:
        # h5py then prints a traceback for each object that it cannot close.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        return write(path)

    try:
        return isolated(quietly, "HDF5", timeout=0)
    except (RuntimeError, InputError):
        raise OSError("is the disk full?") from None


def _write_csv(path: Path, table: Table) -> None:
    def inert(cell: Any) -> Any:
        """Keep a spreadsheet from running text as a formula."""
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(inert, table.colnames))
        for first in range(0, len(table), _CHUNK_ROWS):
            chunk = (column[first : first + _CHUNK_ROWS].tolist() for column in table.itercols())
            writer.writerows(map(inert, cells) for cells in zip(*chunk, strict=True))


def _write_hdf(path: Path, table: Table, per_bin: PerBin, psd: FrequencySeries | None) -> None:
    with h5py.File(path, "w") as file:
        file.attrs.update(
            format=FORMAT, format_version=FORMAT_VERSION, columns=json.dumps(table.colnames)
        )
        file.attrs.update({name: table.meta[name] for name in ("kind", "command")})
        file.attrs.update({name: json.dumps(table.meta[name]) for name in _JSON_ATTRIBUTES})
        for column in table.itercols():
            if column.dtype.kind not in "OU":
                file[column.name] = column.data
                continue
            dataset = file.create_dataset(column.name, column.shape, h5py.string_dtype())
            for first in range(0, len(column), hdf.BLOCK):
                texts = column.data[first : first + hdf.BLOCK].tolist()
                dataset[first : first + hdf.BLOCK] = [t.encode(errors="replace") for t in texts]
        if psd is not None:
            file["psd/data"] = psd.numpy().astype(float) / DYN_RANGE_FAC**2
            file["psd/data"].attrs["delta_f"] = psd.delta_f
        _write_per_bin(file.create_group("bins"), per_bin)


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
    """Return what a result file records of its run."""
    with reading(path), _opened(path) as file:
        found = dict(file.attrs)
        # The first release stored neither words nor recipes.
        meta = {"words": study_words(shlex.split(found["command"])), "recipes": {}}
        meta |= {name: json.loads(found[name]) for name in _JSON_ATTRIBUTES if name in found}
        plain = {name: found[name] for name in ("kind", "command")}
        return meta | plain | {"format_version": int(found["format_version"])}


def is_result(path: Path) -> bool:
    """Return whether `path` is a result file, or a CSV file that may be one."""
    try:
        return is_csv(path) or bool(read_meta(path))
    except InputError:
        return False


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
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
    """Return the table in a result file. Its ``meta`` holds the settings, versions and command.

    With `bins`, the table also has each row's ``bin_edges``, ``bin_weights``,
    ``amplitude_error`` and ``phase_error``.

    Returns
    -------
    astropy.table.Table

    Raises
    ------
    InputError
        If the file is not a result, or is of a later format.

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
    columns = {n: text_column(v) if v.dtype == object else v for n, v in read_columns(path)}
    table = Table(columns, meta=meta, copy=False)
    if bins:
        rows = list(read_per_bin(path))
        for name in PER_BIN:
            table[name] = np.fromiter((row[name] for row in rows), object, len(rows))
    return table


def read_columns(path: FilePath) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and the values of each column in turn, with text as Python's strings."""
    with reading(path), _opened(path) as file:
        for name in json.loads(file.attrs["columns"]):
            yield name, hdf.load(_dataset(file, name), limits.ROWS)


def read_per_bin(path: FilePath, chunk: int = _CHUNK_ROWS) -> Iterator[dict[str, np.ndarray]]:
    """Yield each row's per-bin values, holding only `chunk` rows, and no open file, at a time."""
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


def read_psd(path: FilePath) -> FrequencySeries:
    """Return a result's PSD as `write` takes it."""
    with reading(path), _opened(path) as file:
        dataset = _dataset(file, "psd/data")
        values = hdf.load(dataset, limits.SAMPLES) * DYN_RANGE_FAC**2
        return FrequencySeries(values, delta_f=dataset.attrs["delta_f"])
