"""What a forecast says of faint, unseen and lost signals, and what it does to files."""

import io
import resource
import warnings
from contextlib import redirect_stderr

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pycbc.detector import Detector
from scipy import optimize, stats

from pycbc_chi2acc import (
    Network,
    Search,
    forecast,
    sensitive_volume,
    summarize,
    verify_bank,
)
from pycbc_chi2acc.base.isolation import isolated
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.studies.forecast import ladder

PSD, D = "aLIGOZeroDetHighPower", "IMRPhenomD"
SEARCH = Search(PSD, segment_length=8, sample_rate=1024, chisq_bins=16, approximant=D)
TWO = Network({"H1": SEARCH, "L1": SEARCH})
BINARY = {"mass1": 30, "mass2": 25}
WORDS = f"""forecast --signal-approximant {D} --template-approximant {D} --psd-model {PSD}
    --segment-length 8 --sample-rate 1024 --bank-file bank.txt --noise-draws 2 --ifos H1 L1
    --params mass1:30 mass2:25 distance:500""".split()


@pytest.fixture
def with_a_bank(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("bank.txt", [[30, 25]], header="mass1 mass2")


def test_a_real_searchs_triggers_are_replaced_only_with_overwrite(with_a_bank, tmp_path, capsys):
    with h5py.File("H1-merged.hdf", "w") as file:
        file["H1/snr"] = [7.0]
    real = (tmp_path / "H1-merged.hdf").read_bytes()
    assert main([*WORDS, "--trigger-dir", "."]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "H1-merged.hdf").read_bytes() == real
    assert not (tmp_path / "L1-merged.hdf").exists()

    assert main([*WORDS, "--trigger-dir", ".", "--overwrite"]) == 0
    assert main([*WORDS, "--trigger-dir", "."]) == 0  # ours may be written again
    with h5py.File("H1-merged.hdf") as file:
        assert "simulated_by" in file.attrs
        assert "gating/auto/time" in file["H1"]


@pytest.mark.hdf5_may_crash
def test_a_write_that_fails_leaves_no_broken_file(with_a_bank, tmp_path):
    def with_a_full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))
        with redirect_stderr(io.StringIO()) as said:
            return main([*WORDS, "--trigger-dir", "ours"]), said.getvalue()

    status, said = isolated(with_a_full_disk, "the command")
    [line] = said.splitlines()
    assert status == 2
    assert "H1-merged.hdf" in line
    assert not list((tmp_path / "ours").iterdir())


@settings(max_examples=4)
@given(st.floats(12, 45), st.floats(8, 30), st.floats(6, 10))
def test_the_ladders_first_step_does_not_depend_on_the_bank(mass1, mass2, snr):
    chances = [
        forecast(D, bank, BINARY | {"snr": snr}, TWO, threshold=8)["distance_probability"][0]
        for bank in (BINARY, {"mass1": mass1, "mass2": mass2})
    ]
    assert chances[0] == pytest.approx(chances[1], abs=0.011)


def test_a_perfect_template_has_its_chance_whatever_the_bank():
    """Time, phase and amplitude in two detectors are six degrees of freedom."""
    [row] = forecast(
        D, {"mass1": 12, "mass2": 10}, BINARY | {"snr": 7}, TWO, threshold=8, noise_draws=2000
    )
    assert row["distance_probability"] == pytest.approx(stats.ncx2.sf(64, 6, 49), abs=0.03)


def test_signals_that_are_too_faint_change_no_share():
    points = BINARY | {"snr": [30, 20, 0.01, 0.01, 1]}
    table = forecast(D, {"mass1": 31, "mass2": 25}, points, TWO)
    assert list(table["lost_to"]) == ["", "", "distance", "distance", "distance"]
    assert summarize(table).volume.total.value == summarize(table[:2]).volume.total.value


def test_each_chirp_mass_has_its_own_share():
    snrs, masses = np.tile(np.linspace(30, 1, 50), 2), np.repeat([15, 40], 50)
    bank, points = {"mass1": [15, 40], "mass2": [15, 40]}, {"mass1": masses, "mass2": masses}
    table = forecast(D, bank, points | {"snr": snrs}, TWO, threshold=16, noise_draws=0)
    groups = ladder.by_chirp_mass(ladder.good_rows(table))
    volumes = [ladder.ladder(group)["distance"].volume.value for group in groups.values()]
    np.testing.assert_allclose(volumes, [0.48, 0.48], atol=1e-9)


def test_signals_that_leave_no_strain_are_missed_and_fail_no_row():
    masses = np.repeat([30, 1500], 4)
    points = {"mass1": masses, "mass2": masses, "distance": 300}
    table = forecast(D, {"mass1": 30, "mass2": 30}, points, TWO, threshold=8, noise_draws=0)
    assert set(table["error"]) == {""}
    assert table["found_probability"].mean() == 0.5

    def response(angles):
        return Detector("L1").antenna_pattern(*angles, 0, 1e9)

    ra, dec = optimize.root(response, [1, 0.3], tol=1e-14).x
    at_a_null = BINARY | {"ra": ra, "dec": dec, "tc": 1e9, "distance": 20}
    network = Network(TWO.searches, min_detectors=1)
    [row] = forecast(D, BINARY, at_a_null, network, noise_draws=0)
    assert (row["error"], row["ifos"]) == ("", "H1")


def test_the_reason_names_the_largest_loss():
    network = Network(TWO.searches, chisq_snr_threshold=5.25)
    points = BINARY | {"snr": np.linspace(8.4, 9.4, 6)}
    table = forecast(D, {"mass1": 35, "mass2": 26}, points, network, threshold=8, noise_draws=400)
    lost = table[table["lost_to"] == "mismatch"]
    assert len(lost)
    assert "chisq" not in table["lost_to"]
    for row in lost:
        before, after = row["distance_probability"], row["mismatch_probability"]
        assert f"{row['fitting_factor']:.1%}" in row["reason"]
        assert f"from {before:.0%} to {after:.0%}" in row["reason"]


def test_a_signal_that_outlasts_the_segment_is_refused():
    search = Search(PSD, segment_length=64, approximant="TaylorF2")
    stars = {"mass1": 1.4, "mass2": 1.4}
    [row] = forecast(D, stars, stars | {"snr": 20}, Network({"H1": search, "L1": search}))
    [of_bank] = verify_bank(D, stars, stars | {"snr": 20}, search)
    assert "64 s" in row["error"]
    assert row["error"] == of_bank["error"]


def test_a_time_of_arrival_is_used():
    points = BINARY | {"ra": 1, "dec": 0.3, "H1_time": 1234567890.25, "snr": 30}
    with warnings.catch_warnings(action="error"):
        [row] = forecast(D, BINARY, points, TWO, noise_draws=0)
    assert row["H1_end_time"] == pytest.approx(1234567890.25, abs=1e-3)


@pytest.mark.filterwarnings("ignore::pycbc_chi2acc.Notice")
def test_a_range_may_be_a_list():
    tables = [
        forecast(D, BINARY, BINARY | {"distance": span}, TWO, num_points=8, noise_draws=0)
        for span in ([200, 4000], (200, 4000))
    ]
    first, second = (sensitive_volume(table)["volume"][0] for table in tables)
    assert first == second > 0


def test_a_repeated_detector_is_refused_and_a_run_of_failures_fails(with_a_bank, capsys):
    assert main([*WORDS, "--ifos", "H1", "H1"]) == 2
    assert "H1 is given twice" in capsys.readouterr().err
    np.savetxt("points.txt", [[30, 25, 1.5, 500]] * 2, header="mass1 mass2 spin1z distance")
    assert main([*WORDS[:-4], "--param-file", "points.txt"]) == 2
