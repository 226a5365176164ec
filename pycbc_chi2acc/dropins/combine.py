"""Combine the χ² files of a split bank, as ``pycbc_banksim_combine_banks`` does match files."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ..base.cells import text_column
from ..base.errors import InputError, differences
from ..base.notices import Note, note_cells, notes_in
from ..io import results
from ..parameters.binary import without

#: The key in a result's identity by which the parts differ.
_BANK = results.digest_key("templates")
_PART_FAILED = Note("part-failed", "a part of the bank failed, and may hold a better template")


def combine(paths: Sequence[str], output_file: str, overwrite: bool) -> Table:
    """Write, for each signal, the row from the part of the bank that matches it best.

    The column ``bank_file`` names that part, and ``template_id`` is an index within it.
    """
    metas = [results.read_meta(path) for path in paths]
    banks = _banks_of(paths, metas)

    # Choose as from the match files, which hold five decimals. In a tie, the first part wins.
    matches = np.array([dict(results.read_columns(path))["match"] for path in paths]).round(5)
    winners = np.nan_to_num(matches, nan=-1).argmax(axis=0)
    columns: dict[str, np.ndarray] = {}
    per_bin: list[Any] = [None] * len(winners)
    for index, (path, meta) in enumerate(zip(paths, metas, strict=True)):
        won = winners == index
        own = dict(results.read_columns(path))
        bank_file = meta["recipes"].get("bank_file", path)
        own.setdefault("bank_file", np.full(len(won), bank_file, object))
        for name, values in own.items():
            columns.setdefault(name, values)[won] = values[won]
        for row, bins in enumerate(results.read_per_bin(path)):
            if won[row]:
                per_bin[row] = {name: array.copy() for name, array in bins.items()}
    has_failed = np.isnan(matches)
    for row in np.flatnonzero(has_failed.any(axis=0) & ~has_failed.all(axis=0)):
        notes = notes_in(columns["notes"][row], columns["note_codes"][row])
        for name, cell in note_cells([*notes, _PART_FAILED]).items():
            columns[name][row] = cell

    identity = metas[0]["identity"] | {_BANK: " and ".join(banks)}
    meta = metas[0] | {"identity": identity, "recipes": {}}
    meta["command"] = shlex.join(["pycbc_chi2acc", "merge", *paths, "--output-file", output_file])
    texts = {name: text_column(v) for name, v in columns.items() if v.dtype == object}
    table = Table(columns | texts, meta=meta, copy=False)
    output = Path(output_file).expanduser()
    results.holds(output, identity, overwrite)  # raises if the file holds a different result
    results.write(output, table, iter(per_bin), results.read_psd(paths[0]), overwrite)
    return table


def _banks_of(paths: Sequence[str], metas: list[dict[str, Any]]) -> list[str]:
    """Return the identity of each file's bank. Raise InputError unless all are of one run."""
    banks: list[str] = []
    for path, meta in zip(paths, metas, strict=True):
        changed = differences(_shared(metas[0]), _shared(meta))
        if changed:
            raise InputError(
                f"{path} differs from {paths[0]} in more than its bank: {changed}; give the files "
                "of one set of signals and settings"
            )
        bank = meta["identity"][_BANK]
        if bank in banks:
            raise InputError(f"{path} has the same bank as an earlier file; give each part once")
        banks.append(bank)
    return banks


def _shared(meta: dict[str, Any]) -> dict[str, Any]:
    """Return what every part must have in common: all but its templates."""
    identity = meta["identity"]
    program = without(identity.get("match_file", {}), "template")
    return without(identity, "template", _BANK) | {"match_file": program}
