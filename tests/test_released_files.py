"""What a release stored opens whole, and its shards still merge."""

import json
import re

import h5py
import numpy as np
import pytest
from released import NAMES, stored_result

from pycbc_chi2acc import read_results
from pycbc_chi2acc.cli.main import main

WHOLE = [name for name in NAMES if not name.endswith(("-0", "-1"))]
SHARDED = [name.removesuffix("-0") for name in NAMES if name.endswith("-0")]


def assert_same(new, old, rtol=0):
    assert new.colnames == old.colnames
    for name in set(old.colnames) - {"note_codes"}:  # the old notes had none
        for cells in zip(new[name], old[name], strict=True):
            if np.array(cells[1]).dtype.kind == "f":
                np.testing.assert_allclose(*cells, rtol=rtol, atol=rtol * 1e-6, err_msg=name)
            else:
                np.testing.assert_array_equal(*cells, name)


@pytest.mark.parametrize("name", WHOLE)
def test_a_result_opens_whole_and_is_copied_and_reported(name, tmp_path):
    path, copy = stored_result(name, tmp_path), str(tmp_path / "copy.hdf")
    table = read_results(path, bins=True)
    assert name.endswith(table.meta["kind"])
    with h5py.File(path) as file:
        for column in json.loads(file.attrs["columns"]):
            dataset = file[column]
            held = dataset.asstr()[:] if dataset.dtype == object else dataset[:]
            if column == "stat_draws":  # which was text
                for draws, text in zip(table[column], held, strict=True):
                    assert draws[draws > -np.inf].tolist() == list(map(float, text.split()))
            else:
                np.testing.assert_array_equal(table[column], held, column)
        np.testing.assert_array_equal(
            np.hstack(table["phase_error"]), file["bins/phase_error/values"]
        )

    assert main(["merge", path, "--output-file", copy]) == 0
    assert_same(read_results(copy, bins=True), table)
    assert main(["report", copy, "--output-file", str(tmp_path / "page.html")]) == 0


def reworded(notes):
    """Return the third release's notes in today's words."""
    for old, new in {
        r"(\d+) in effect; draw more": r"the effective sample size is only \1; draw more signals",
        "which is thus too low; draw them": "so the true volume is larger; draw signals",
        "it rests on about": "their effective sample size is only",
        "give more of them": "give more glitches",
    }.items():
        notes = re.sub(old, new, notes)
    return notes


@pytest.mark.parametrize("name", SHARDED)
def test_shards_merge(name, tmp_path):
    shards = [stored_result(f"{name}-{index}", tmp_path) for index in (0, 1)]
    assert main(["merge", *shards, "--output-file", str(tmp_path / "merged.hdf")]) == 0
    merged = read_results(tmp_path / "merged.hdf", bins=True)
    if name.startswith("third"):  # which also stored one run of the whole
        added_since = {"is_bound", "significance", "standing", "signal_error"}
        merged.remove_columns(added_since & {*merged.colnames})
        whole = read_results(stored_result(name, tmp_path), bins=True)
        for new, old in zip(merged, whole, strict=True):
            assert new["notes"].endswith(reworded(old["notes"]))  # after any on such a bound
        whole["notes"] = merged["notes"]
        assert_same(merged, whole, rtol=1e-6)
    else:
        for index, shard in enumerate(shards):
            assert_same(merged[index::2], read_results(shard, bins=True))


@pytest.mark.parametrize("kind", ["background", "tune"])
def test_a_shards_data_open_as_arrays(kind, tmp_path):
    batches = read_results(stored_result(f"third-release/{kind}-0", tmp_path))["data"]
    assert batches[0]["events"]["rate"].min() > 0


def test_an_events_curves_open_as_arrays(tmp_path):
    path = stored_result("third-release/event", tmp_path)
    with h5py.File(path) as file:
        text = json.loads(file.attrs["recipes"])["figures"]["detectors"]["H1"]["strain"]
    curves = read_results(path).meta["recipes"]["figures"]["detectors"]["H1"]
    assert curves["strain"].tolist() == list(map(float, text.split()))
