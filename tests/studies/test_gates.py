"""`require` and ``--require`` pass only what was computed, meets the standard and is no worse."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import (
    InputError,
    Notice,
    Search,
    Waveform,
    compare,
    delta_chisq_from_errors,
    faithfulness,
    require,
    summarize,
    survey,
)
from pycbc_chi2acc.cli.main import main

SEARCH = Search("O4", segment_length=4, sample_rate=1024, chisq_bins=8)
POINTS = {"mass1": [30, 35, 40, 70], "mass2": [30, 35, 39, 10], "inclination": [0, 0, 0, 1.2]}
QUICK = {"maximize": "time-phase", "snr": 20}
FLAGS = "--psd-model O4 --segment-length 4 --sample-rate 1024 --chisq-bins 8 --maximize time-phase"
MODULE = """
from pycbc.waveform import get_fd_waveform
def model(dchi3=0.0, **keywords):
    return get_fd_waveform(**keywords, dchi3=dchi3, approximant="IMRPhenomD")
"""


def shifted(dchi3, points=POINTS, search=SEARCH, **more):
    return survey(Waveform("IMRPhenomD", dchi3=dchi3), "IMRPhenomD", points, search, **QUICK | more)


def test_one_row_that_misses_the_standard_fails():
    table = survey("IMRPhenomXHM", "IMRPhenomXAS", POINTS, SEARCH, **QUICK)
    assert table["meets_chisq_standard"].tolist() == [True, True, True, False]
    require(table[:3])
    for standard in "both", "chisq", "detection":
        with pytest.raises(AssertionError, match=r"1 of 4 rows\n  row 3: .*mass1:70"):
            require(table, standard)
    share = summarize(table).meets_chisq_standard
    assert share == pickle.loads(pickle.dumps(share)) == json.loads(json.dumps(share)) == 0.75
    assert not share
    assert summarize(table[:3]).meets_chisq_standard
    with pytest.raises(AssertionError, match="no rows"):
        require(table[:0])
    with pytest.raises(InputError, match="unknown standard"):
        require(table, "chi2")


def test_one_row_in_which_the_model_raises_fails(tmp_path):
    def model(**keywords):
        if keywords["mass1"] == 35:
            raise ValueError("not here")
        return get_fd_waveform(**keywords, approximant="IMRPhenomD")

    table = survey(model, "IMRPhenomD", POINTS, SEARCH, **QUICK, output_file=tmp_path / "a.csv")
    for result in table, tmp_path / "a.csv":
        with pytest.raises(AssertionError, match=r"(?s)1 of 4 rows.*not here \(row 1\)"):
            require(result, "chisq")
    assert summarize(table).meets_chisq_standard == 0.75
    assert summarize(table[1:2]).meets_chisq_standard == 0


@pytest.mark.parametrize("name", ["old.hdf", "old.csv"])
def test_a_row_that_is_worse_than_the_baseline_fails_though_it_meets_the_standard(name, tmp_path):
    old = shifted(0.002, output_file=tmp_path / name)
    for better in old, shifted(0.001), shifted(0.00203), shifted(0.002, snr=21, shard="1/2"):
        require(better, baseline=tmp_path / name)
    worse = shifted(0.0021)  # so that δχ² and the mismatch rise by 10%
    require(worse)
    require(worse, baseline=tmp_path / name, margin=0.11)
    for standard, word in ("chisq", "critical SNR"), ("detection", "mismatch"):
        with pytest.raises(AssertionError, match=f"{word} is worse"):
            require(worse, standard, baseline=tmp_path / name)


def test_a_baseline_excuses_no_row_unless_no_standard_is_asked_for():
    poor = shifted(0.5)
    require(poor, None, baseline=poor)
    with pytest.raises(AssertionError, match="not met"):
        require(poor, baseline=poor)


def test_a_baseline_that_is_not_comparable_is_refused():
    old = shifted(0.002)
    other_search = Search("O5", segment_length=4, sample_rate=1024, chisq_bins=8)
    for new, word in (
        (old[:3], "rows"),
        (shifted(0.002, POINTS | {"spin1z": 0.1}), "spin1z"),
        (shifted(0.002, search=other_search), "PSD"),
    ):
        with pytest.raises(InputError, match=word):
            require(new, baseline=old)
    for wrong in 1.0, summarize(old), "missing.hdf":
        with pytest.raises(InputError):
            require(old, baseline=wrong)


def test_an_accuracy_and_a_faithfulness():
    binary = {"mass1": 70, "mass2": 10, "inclination": 1.2}
    poor = compare("IMRPhenomXHM", "IMRPhenomXAS", binary, SEARCH, **QUICK)
    require(poor.at_snr(0.99 * poor.critical_snr), "chisq", baseline=poor)
    with pytest.raises(AssertionError, match="χ² standard"):
        require(poor.at_snr(1.01 * poor.critical_snr), "chisq")
    grid = {"num_phases": 2, "num_polarizations": 1}
    table = faithfulness("IMRPhenomXHM", "IMRPhenomXAS", binary, SEARCH, **grid)
    with pytest.raises(AssertionError, match=f"critical SNR {table['critical_snr_min'][0]:.3g}"):
        require(table, baseline=table)


@pytest.fixture
def beside_a_module(tmp_path, monkeypatch):
    (tmp_path / "my_own_model.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    sys.modules.pop("my_own_model", None)


@pytest.mark.usefixtures("beside_a_module")
def test_the_commands_gate_a_python_model_on_a_baseline(capsys):
    models = "--signal-approximant IMRPhenomD --template-approximant my_own_model:model"

    def run(command, dchi3, more):
        return main(f"{command} {models} --template-options dchi3:{dchi3} {FLAGS} {more}".split())

    many = "survey --params mass1:30:40 mass2:20 --num-points 2"
    assert run(many, 0.002, "--output-file old.hdf --require both") == 0
    assert run(many, 0.001, "--baseline-file old.hdf") == 0
    assert run(many, 0.004, "--baseline-file old.hdf --output-file new.hdf") == 1
    assert "worse than the baseline's in 2 of 2" in capsys.readouterr().err
    assert main("merge new.hdf --output-file copy.hdf --baseline-file old.hdf".split()) == 1
    assert run(many, 0.004, "--baseline-file old.hdf --output-file old.hdf --overwrite") == 2

    one = "pair --params mass1:30 mass2:20"
    capsys.readouterr()
    assert run(one, 0.002, "--json") == 0
    Path("old.json").write_text(capsys.readouterr().out)
    assert [run(one, dchi3, "--baseline-file old.json") for dchi3 in (0.002, 0.004)] == [0, 1]


@pytest.mark.usefixtures("beside_a_module")
def test_a_name_from_a_file_is_never_imported(capsys):
    Path("search.ini").write_text("[inspiral]\napproximant = my_own_model:model\nchisq-bins = 8\n")
    Path("points.csv").write_text("mass1,mass2,approximant\n30,20,my_own_model:model\n")
    for words in (
        "pair --signal-approximant IMRPhenomD --params mass1:30 mass2:20 --config-files search.ini",
        "survey --template-approximant IMRPhenomD --param-file points.csv",
    ):
        assert main(f"{words} {FLAGS}".split()) == 2
        assert "my_own_model" in capsys.readouterr().err
        assert "my_own_model" not in sys.modules


@pytest.mark.usefixtures("beside_a_module")
@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("my_own_model:modle", "modle"),
        ("my_own_model.py:model", "my_own_model:model"),
        ("no_such_module:model", "PYTHONPATH"),
        ("IMRPhenomDD:else", "did you mean IMRPhenomD"),
    ],
)
def test_a_mistaken_python_model_is_explained(name, word, capsys):
    words = f"pair --signal-approximant IMRPhenomD --template-approximant {name} {FLAGS}"
    assert main([*words.split(), "--params", "mass1:30", "mass2:20"]) == 2
    assert word in capsys.readouterr().err


def test_an_envelope_is_judged_by_its_draws_and_nothing_is_no_requirement(tmp_path):
    np.savetxt(
        path := tmp_path / "wide.txt", [[f, 1, 0, 0.7, -0.3, 1.3, 0.3] for f in (5, 99, 5e3)]
    )
    wave, _ = get_fd_waveform(approximant="IMRPhenomD", mass1=39, mass2=32, delta_f=1, f_lower=20)
    psd = aLIGOZeroDetHighPower(len(wave), 1, 20)
    result = delta_chisq_from_errors(wave, path, None, 8, psd, 20, snr=30, num_draws=20)
    assert result.meets_chisq_standard  # as its median does
    with pytest.raises(AssertionError, match="χ² standard is not met"):
        require(result, "chisq")
    with pytest.raises(InputError, match="nothing is required"):
        require(result, None)


def test_a_misspelt_coefficient_of_ones_own_model_is_named():
    def model(slope=0.0, **keywords):
        return get_fd_waveform(**keywords | {"approximant": "IMRPhenomD", "dchi3": slope})

    with pytest.warns(Notice, match="slop"):
        compare(model, "IMRPhenomD", {"mass1": 40, "mass2": 20, "slop": 0.3}, SEARCH, **QUICK)


def test_the_row_that_misses_by_most_is_named_first():
    """δχ² grows as the square of the SNR, which here outweighs the other row's larger error."""
    points = {"mass1": [70, 60], "mass2": 10, "inclination": [1.2, 0.7], "snr": [40, 85]}
    table = survey("IMRPhenomXHM", "IMRPhenomXAS", points, SEARCH, maximize="time-phase")
    per_snr = table["delta_chisq_r"] / table["snr"]
    assert (table["delta_chisq_r"].argmax(), per_snr.argmax()) == (1, 0)
    with pytest.raises(AssertionError, match=r"(?s)row 1.*row 0"):
        require(table, "chisq")
