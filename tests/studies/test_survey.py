import csv
import os
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from pycbc.types import load_frequencyseries
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Search, Waveform, compare, read_results, summarize, survey
from pycbc_chi2acc.batch.merge import merge
from pycbc_chi2acc.batch.study import Study
from pycbc_chi2acc.core.accuracy import PER_BIN, SCALARS

POINTS = {
    "mass1": [30.0, 25.0, 40.0, 12.0],
    "mass2": [20.0, 10.0, 35.0, 9.0],
    "spin1z": [0.1, 0.5, -0.3, 0.0],
    "inclination": [0.0, 1.0, 2.0, 0.5],
}
MODELS = "IMRPhenomXHM", "IMRPhenomD"


@pytest.fixture
def quick(short):
    def run(points=POINTS, models=MODELS, **more):
        return survey(*models, points, short, maximize="time-phase", **more)

    return run


def assert_equal(first, second):
    assert first.colnames == second.colnames
    for name in first.colnames:
        np.testing.assert_array_equal(first[name], second[name], name)


@pytest.mark.parametrize("maximize", ["time-phase", "parameters"])
def test_rows_equal_compare(short, tmp_path, maximize):
    survey(*MODELS, POINTS, short, maximize=maximize, output_file=tmp_path / "r.hdf")
    for row in read_results(tmp_path / "r.hdf", bins=True):
        single = compare(*MODELS, {name: row[name] for name in POINTS}, short, maximize=maximize)
        assert row["maximized"] == maximize
        for name in {*SCALARS, *PER_BIN} - {"maximized"}:
            assert row[name] == pytest.approx(getattr(single, name), rel=1e-6, abs=1e-12), name
        assert row["template_mass1"] == pytest.approx(single.template_params["mass1"])
        assert row["volume_fraction"] == pytest.approx(single.volume_fraction())


@pytest.mark.hdf5_may_crash
def test_processes_and_shards_change_nothing(quick, tmp_path):
    whole = quick(output_file=tmp_path / "whole.hdf")
    assert_equal(quick(nprocesses=2), whole)
    paths = [str(tmp_path / f"{i}.hdf") for i in range(5)]  # the last has no row
    for index, path in enumerate(paths):
        quick(shard=(index, 5), output_file=path)
    merge(paths[::-1], str(tmp_path / "merged.hdf"), False, Study.reduce)
    merged, single = (
        read_results(tmp_path / name, bins=True) for name in ("merged.hdf", "whole.hdf")
    )
    assert_equal(merged[whole.colnames], whole)
    np.testing.assert_array_equal(np.stack(merged["phase_error"]), np.stack(single["phase_error"]))

    quick(shard="0/5", snr=9, output_file=tmp_path / "other.hdf")
    for given, message in [
        (paths[1:], "missing shards: 0/5"),
        (paths + paths[:1], "repeated shards: 0/5"),
        ([*paths[1:], str(tmp_path / "other.hdf")], "snr was None"),
    ]:
        with pytest.raises(InputError, match=message):
            merge(given, str(tmp_path / "no.hdf"), False, Study.reduce)


def test_a_row_may_have_its_own_snr_or_distance(quick):
    table = quick(POINTS | {"snr": [9, np.nan, np.nan, 11], "distance": [1, 400, np.nan, np.nan]})
    assert table["snr"][[0, 2, 3]].tolist() == [9, 20, 11]
    assert table["optimal_snr"][1] == pytest.approx(table["sigma"][1] / 400)


def test_a_legacy_name_gives_the_signal_its_order(quick):
    table = quick({"mass1": 9, "mass2": 8, "approximant": ["TaylorF2twoPN"]}, (None, "TaylorF2"))
    explicit = quick({"mass1": 9, "mass2": 8}, (Waveform("TaylorF2", phase_order=4), "TaylorF2"))
    assert table["mismatch"][0] == explicit["mismatch"][0] > 0.01


def test_drawn_points_follow_the_seed(quick):
    ranges = {"mass1": (20, 40), "mass2": 15}
    first, again, other = (quick(ranges, num_points=3, seed=seed) for seed in (1, 1, 2))
    assert_equal(first, again)
    assert set(first["mass1"]).isdisjoint(other["mass1"])
    with pytest.raises(InputError, match="num_points"):
        quick(ranges)


def unreliable(**params):
    """IMRPhenomXAS, which fails in its own way for each of a few masses."""
    if params["mass1"] == 31:
        os.kill(os.getpid(), signal.SIGSEGV)
    if params["mass1"] == 32:
        time.sleep(100)
    if params["mass1"] == 33:
        raise OverflowError("too much")
    plus, cross = get_fd_waveform(approximant="IMRPhenomXAS", **params)
    return plus * (np.nan if params["mass1"] == 34 else 1), cross


def test_every_kind_of_failure_fails_only_its_row(quick):
    masses = [30, 31, 32, 33, 34, -1, "heavy", 1, 35]
    points = {"mass1": masses, "mass2": [20] * 7 + [1, 20]}
    table = quick(points, (unreliable, "IMRPhenomD"), timeout=3, nprocesses=2)
    words = ["", "crashed", "timeout", "too much", "NaN", "mass1", "'heavy'", "segment", ""]
    for row, word in zip(table, words, strict=True):
        assert word in row["error"]
        assert np.isnan(row["mismatch"]) == bool(word) == bool(row["error"])
    assert all("unreliable" in error for error in table["error"][1:5])
    assert summarize(table).failed == 7


def test_the_models_that_crash_or_hang_are_named(quick):
    names = ["SpinTaylorT4Fourier", "SpinTaylorT5Fourier", "PhenSpinTaylor", "TEOBResum_ROM"]
    names += ["EccentricTD", "SpinTaylorF2", "TaylorF2NLTides", "IMRPhenomXAS"]
    table = quick({"mass1": 12, "mass2": 9, "approximant": names}, (None, "IMRPhenomD"))
    assert [name in error for name, error in table.iterrows("approximant", "error")] == [
        True
    ] * 7 + [False]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": ("IMRPhenomXHM", "Nope")}, "Nope"),
        ({"models": ("IMRPhenomXHM", "SEOBNRv4_ROM")}, "LAL_DATA_PATH"),
        ({"models": (None, "IMRPhenomD")}, "no approximant"),
        ({"points": POINTS | {"spin1x": 0.2}}, "every row.*spin1x"),
        ({"points": {"mass1": [1.4, 1.5], "mass2": 1.4}}, "every row.*segment"),
        ({"shard": "3/3"}, "3/3"),
        ({"nprocesses": 0}, "nprocesses"),
        ({"snr": -1}, "snr"),
    ],
)
def test_a_mistake_in_every_row_is_refused_first(quick, tmp_path, monkeypatch, changes, message):
    monkeypatch.delenv("LAL_DATA_PATH", raising=False)
    with pytest.raises(InputError, match=message):
        quick(**changes, output_file=tmp_path / "r.hdf")
    assert not list(tmp_path.iterdir())


def test_plain_h5py_reads_the_file(quick, tmp_path):
    labels = ["a", "é<b>", "", "c"]
    table = quick(POINTS | {"label": labels, "mismatch": 0.5}, output_file=tmp_path / "r.hdf")
    assert_equal(read_results(tmp_path / "r.hdf"), table)
    assert read_results(tmp_path / "r.hdf").meta == table.meta
    with h5py.File(tmp_path / "r.hdf") as file:
        assert file.attrs["format_version"] == 2
        assert "lalsuite" in file.attrs["versions"]
        assert list(file["label"].asstr()) == labels
        assert list(file["input_mismatch"]) == [0.5] * 4
        assert list(file["bins/bin_edges/offsets"]) == [0, 17, 34, 51, 68]
    assert (
        1e-47 < load_frequencyseries(str(tmp_path / "r.hdf"), "psd/data").at_frequency(100) < 2e-47
    )


def test_a_file_of_format_version_1_opens_whole():
    table = read_results(Path(__file__).parents[1] / "stored/version-1.hdf", bins=True)
    assert (len(set(table.colnames) - {"note_codes"}), table.meta["format_version"]) == (51, 1)
    assert table.meta["settings"]["chisq_bins"] == "4"
    assert list(table["label"]) == ["é", "bad", ""]
    assert table["delta_chisq_r"][2] == 0.003170624167864976
    assert [list(edges) for edges in table["bin_edges"][1:]] == [[], [40, 77, 111, 177, 512]]
    assert "mass2" in table["error"][1]


def test_a_newer_or_foreign_file_is_refused(quick, tmp_path, write_hdf):
    quick(output_file=tmp_path / "r.hdf")
    with h5py.File(tmp_path / "r.hdf", "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="upgrade"):
        read_results(tmp_path / "r.hdf")
    with pytest.raises(InputError, match="not a result"):
        read_results(write_hdf(mass1=[1.0]))


def test_csv_keeps_text_as_text_and_reads_back_as_points(quick, tmp_path):
    labels = ["=1+1", "@x", "-2+3", 'a,"b"']
    table = quick(POINTS | {"label": labels}, output_file=tmp_path / "r.csv")
    with (tmp_path / "r.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["label"] for row in rows] == ["'=1+1", "'@x", "'-2+3", 'a,"b"']
    assert [float(row["spin1z"]) for row in rows] == POINTS["spin1z"]
    again = quick(tmp_path / "r.csv")
    assert (list(again["label"]), list(again["mismatch"])) == (labels, list(table["mismatch"]))


@pytest.mark.parametrize("name", ["r.hdf", "r.csv"])
def test_another_result_is_never_overwritten_silently(quick, tmp_path, name):
    quick(output_file=tmp_path / name)
    before = (tmp_path / name).read_bytes()
    for changes in {"snr": 9}, {"points": POINTS | {"spin1z": 0.0}}, {"models": MODELS[::-1]}:
        with pytest.raises(InputError, match="--overwrite"):
            quick(**changes, output_file=tmp_path / name)
    assert (tmp_path / name).read_bytes() == before
    assert set(quick(snr=9, overwrite=True, output_file=tmp_path / name)["snr"]) == {9}


def test_psds_and_callables_are_told_apart_by_their_values(tmp_path):
    def scaled(factor):
        return lambda **params: get_fd_waveform(approximant="IMRPhenomD", **params)[0] * factor

    def run(model, psd="aLIGOZeroDetHighPower"):
        search = Search(psd, segment_length=8)
        return survey(
            model, "IMRPhenomD", {"mass1": 30, "mass2": 20}, search, output_file=tmp_path / "r.hdf"
        )

    assert_equal(run(scaled(1)), run(scaled(1)))
    for given in (
        (scaled(2),),
        (scaled(1), "aLIGOZeroDetLowPower"),
        (Waveform("IMRPhenomD", dchi3=1),),
    ):
        with pytest.raises(InputError, match="exists"):
            run(*given)


def test_the_summary_counts_and_weights(quick):
    table = quick({name: [*values, np.nan] for name, values in POINTS.items()})
    good, summary = table[:4], summarize(table)
    assert (summary.rows, summary.failed) == (5, 1)
    assert summary.meets_detection_standard == np.sum(good["meets_detection_standard"]) / 5 == 0.4
    expected = np.average(good["volume_fraction"], weights=good["sigma"] ** 3)
    assert summary.volume.total.value == pytest.approx(expected)
    assert f"Worst rows          row {np.argmax(good['delta_chisq_r'])}:" in str(summary)
    assert "[1] row 4, column mass1" in str(summary)
    assert "the 1 that failed may be lost" in str(summary)
    assert summarize(table[4:]).volume is None
