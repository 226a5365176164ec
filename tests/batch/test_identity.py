"""A result is reused, and shards are joined, only while the content of every input is the same."""

import dataclasses
from pathlib import Path

import h5py
import numpy as np
import pytest
from closed_forms import PSD, RATE, SEARCH, TEMPLATE, by_snr
from pycbc.filter import sigma
from pycbc.noise import frequency_noise_from_psd
from pycbc.psd import from_string
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Network, background, forecast, require, survey, tune
from pycbc_chi2acc.base.identity import identify
from pycbc_chi2acc.cli.main import main

D, START = "IMRPhenomD", 1_000_000_000
QUICK = {"effort": 0.04}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model_with(state):
    """Return a model that `state` can break for a narrow range of mass ratios."""

    def model(**params):
        is_broken = state["is_broken"] and 2.8 < params["mass1"] / params["mass2"] < 3.4
        plus, cross = get_fd_waveform(
            **params | {"approximant": D, "dchi3": state["dchi3"] * is_broken}
        )
        return (plus / 2, cross / 2) if is_broken else (plus, cross)

    return model


def test_a_python_model_that_breaks_for_a_few_rows_never_gets_the_old_ones():
    state = {"is_broken": False, "dchi3": 2.0}
    points = {"mass1": 20 * np.linspace(1, 7, 13), "mass2": 20}

    def run(**more):
        options = {"maximize": "time-phase", "snr": 100, "output_file": "r.hdf"}
        return survey(model_with(state), D, points, SEARCH, **options, **more)

    require(run())
    require(run())
    state["is_broken"] = True
    with pytest.raises(InputError, match=r"row 4 had .*--overwrite"):
        run()
    assert np.flatnonzero(~run(overwrite=True)["meets_chisq_standard"]).tolist() == [4]


def test_a_comparison_with_a_python_model_is_computed_again():
    state, binary = {"is_broken": False, "dchi3": 0.0}, {"mass1": 60, "mass2": 20}
    points = binary | {"distance": np.linspace(100, 5000, 12)}

    def run(**more):
        given = model_with(state), binary, points, Network({"H1": SEARCH}), {"chisq_bins": [8, 4]}
        options = {"distance_distribution": "uniform", "noise_draws": 0, "output_file": "r.hdf"}
        return tune(*given, **options, **QUICK, **more)["volume"][0]

    whole = run()
    state["is_broken"] = True
    with pytest.raises(InputError, match="models have changed"):
        run()
    assert run(overwrite=True) < whole / 2


def write_strain(snr):
    """Write 64 s of noise with one glitch, 30 s in."""
    psd = from_string(PSD, 64 * RATE // 2 + 1, 1 / 64, 10)
    frequencies = np.fmax(psd.sample_frequencies.numpy(), 1)
    shape = np.exp(-4 * np.log(frequencies / 70) ** 2 - 2j * np.pi * frequencies * 30)
    glitch = FrequencySeries(shape, psd.delta_f)
    spectrum = frequency_noise_from_psd(psd, seed=0) + glitch * (snr / sigma(glitch, psd, 20, 1000))
    with h5py.File("strain.hdf", "w") as file:
        file["data"] = spectrum.to_timeseries().numpy()
        file["data"].attrs.update(delta_t=1 / RATE, start_time=START)


def write_gate(time):
    Path("gates.txt").write_text(f"{START + time} 0.5 0.25\n")


@pytest.mark.filterwarnings("ignore::pycbc_chi2acc.Notice")
@pytest.mark.parametrize(
    "change", [lambda: write_gate(30), lambda: write_strain(12)], ids=["gates", "strain"]
)
def test_a_background_follows_the_content_of_its_files(change, capsys):
    def run(**more):
        network = by_snr("H1", gating_file="gates.txt")
        return background(TEMPLATE, network, glitches={"H1": "strain.hdf"}, **QUICK, **more)

    def glitches_in_fits():
        with h5py.File("fits/H1-FIT_COEFFS.hdf") as file:
            return file["count_above_thresh"][0] / file["fit_coeff"][0]

    write_strain(80)
    write_gate(50)
    assert run(output_file="r.hdf", statistic_dir="fits")["stat"][-1] > 20
    run(output_file="0.hdf", shard="0/2")
    before = glitches_in_fits()

    change()
    for stale in {"output_file": "r.hdf"}, {"statistic_dir": "fits"}:
        with pytest.raises(InputError, match="--overwrite"):
            run(**stale)
    run(output_file="1.hdf", shard="1/2")
    assert main("merge 0.hdf 1.hdf --output-file all.hdf".split()) == 2
    assert "other settings" in capsys.readouterr().err
    assert run(output_file="r.hdf", statistic_dir="fits", overwrite=True)["stat"][-1] < 14
    assert glitches_in_fits() < before / 2


def test_our_fits_for_another_bank_of_equal_size_are_refused():
    background(TEMPLATE, Network({"H1": SEARCH}), statistic_dir="fits", **QUICK)
    network = Network({"H1": SEARCH}, ranking_statistic="exp_fit", statistic_files="fits")
    signal = TEMPLATE | {"snr": 20}
    assert forecast(D, TEMPLATE, signal, network, noise_draws=0)["found_probability"] == [1]
    with pytest.raises(InputError, match="another bank"):
        forecast(D, TEMPLATE | {"mass1": 31}, signal, network, noise_draws=0)


def test_a_result_may_lie_among_the_statistic_files(write_hdf):
    bank = write_hdf(mass1=[30.0], mass2=[25.0])
    words = f"""background --bank-file {bank} --template-approximant {D} --ifos H1 --effort 0.04
    --psd-model {PSD} --segment-length 4 --ranking-statistic exp_fit --statistic-dir fits
    --output-file fits/background.hdf"""
    assert main(words.split()) == main(words.split()) == 0


def test_an_input_of_a_new_kind_cannot_be_forgotten():
    @dataclasses.dataclass
    class Gates:
        times: np.ndarray

    first, second = (identify({"gates": [Gates(np.array([time]))]}) for time in (1.0, 2.0))
    assert first.digest != second.digest
    with pytest.raises(TypeError, match="does not say"):
        identify({"gates": Gates(Path("gates.txt"))})
