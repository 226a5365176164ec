"""The simulated background, against real time slides and the real search's triggers."""

from pathlib import Path

import h5py
import numpy as np
import pipeline
import pytest
from pycbc.events import ranking
from pycbc.frame import write_frame
from pycbc.noise import noise_from_psd
from pycbc.psd import from_string
from pycbc.types import TimeSeries

from pycbc_chi2acc import (
    InputError,
    Network,
    Notice,
    Search,
    background,
    false_alarm_rate,
    forecast,
)
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.pipeline.significance import read_background

PSD, D, TWO = "aLIGOZeroDetHighPower", "IMRPhenomD", ["H1", "L1"]
SEARCH = Search(PSD, segment_length=8, sample_rate=1024, chisq_bins=8, approximant=D)
NETWORK = Network(dict.fromkeys(TWO, SEARCH))
BINARY = {"mass1": 30, "mass2": 25}
BLIPS = {"f0": [60, 80, 100], "gbw": [2, 3, 4], "snr": [15, 20, 12], "phase": [0, 1, 2]}
INSPIRAL = pipeline.INSPIRAL | {"segment-start-pad": 12, "segment-end-pad": 4, "chisq-bins": 8}
BANK = {
    "mass1": [25, 35, 50, 70, 90],
    "mass2": [20, 25, 30, 30, 20],
    "spin1z": [0, 0, 0, -0.4, -0.8],
}
BANK["spin2z"] = [0] * 5


def write_inputs(inspiral):
    pipeline.write_bank(Path("bank.hdf"), BANK)
    pipeline.write_ini(Path("search.ini"), TWO, inspiral, pipeline.COINC)


def time_slides(inspiral, seconds, coinc=pipeline.COINC, quiet=5):
    """Search the working folder's data, and return the slides' statistics and their rates."""
    for ifo in TWO:
        pipeline.filter_data(Path(), Path(), ifo, inspiral, seconds, 1, injected=False)
    return pipeline.slide_rates(pipeline.slides(Path(), Path(), TWO, coinc, quiet))


def save_alone(name, values):
    """Save an array in place of all that the working folder holds."""
    for path in Path().iterdir():
        path.unlink()
    np.save(name, values)


def test_gaussian_noise_has_the_rate_of_real_time_slides(reference, tmp_path, monkeypatch):
    """The run is so long that the slides' rates rest on thousands of triggers."""
    inspiral, levels = INSPIRAL | {"sample-rate": 1024}, [6.0, 6.25, 6.5]

    def make():
        write_inputs(inspiral)
        stats, rates = time_slides(inspiral, 20_000, pipeline.COINC | {"timeslide-interval": 100})
        save_alone("rates.npy", np.interp(levels, stats[::-1], rates[::-1]))

    real = np.load(reference("gaussian-slides", make) / "rates.npy")
    monkeypatch.chdir(tmp_path)
    write_inputs(inspiral)
    ours = false_alarm_rate(
        background("bank.hdf", Network.from_ini("search.ini"), effort=2), levels
    )
    np.testing.assert_allclose(ours, real, rtol=0.1)


def write_glitchy_strain():
    random, count = np.random.default_rng(0), 30
    for seed, ifo in enumerate(TWO):
        ranges = {"f0": (40, 150), "gbw": (1, 8), "snr": (8, 25), "phase": (0, 6), "time": (0, 4)}
        glitches = {name: random.uniform(*span, count) for name, span in ranges.items()}
        glitches["time"] += 24 + 15 * np.arange(count)
        pipeline.write_frames(Path(), ifo, 496, glitches, seed)
    write_inputs(INSPIRAL)


def test_glitchy_strain_has_the_thresholds_of_real_time_slides(
    reference, tmp_path, capsys, monkeypatch
):
    def make():
        write_glitchy_strain()
        save_alone("slides.npy", np.transpose(time_slides(INSPIRAL, 496))[[100, 300, 1000]])

    slides = np.load(reference("glitchy-slides", make) / "slides.npy")
    monkeypatch.chdir(tmp_path)
    write_glitchy_strain()
    words = """background --config-files search.ini --bank-file bank.hdf --effort 0.1
    --glitches H1:H1.gwf L1:L1.gwf --output-file""".split()
    for shard in 0, 1:
        assert main([*words, f"{shard}.hdf", "--shard", f"{shard}/2"]) == 0
    assert main("merge 0.hdf 1.hdf --output-file merged.hdf".split()) == 0
    assert "H1 has glitches: 30 in" in (said := capsys.readouterr().out)
    assert "the loudest few glitches decide" in said
    alarms = read_background("merged.hdf")
    for stat, rate in slides:
        assert alarms.threshold(1 / rate) == pytest.approx(stat, rel=0.03)
    assert main("report merged.hdf --output-file page.html".split()) == 0
    assert "These glitches rank highest" in (tmp_path / "page.html").read_text()


def test_the_loudest_triggers_of_real_strain_are_those_of_pycbc_inspiral(data, reference, tmp_path):
    with h5py.File(data / "strain/o3a_500s.hdf") as file:
        strain = TimeSeries(file["data"][:].astype(float), 1 / 2048, epoch=pipeline.START - 8)
    psd = strain.highpass_fir(12, 512).psd(4)
    np.savetxt(tmp_path / "psd.txt", np.transpose([psd.sample_frequencies, psd])[1:])
    pipeline.write_bank(tmp_path / "bank.hdf", BANK)

    def make():
        write_frame(str(tmp_path / "H1.gwf"), "H1:FAKE", strain)
        inspiral = INSPIRAL | {"psd-model": None, "psd-file": tmp_path / "psd.txt"}
        pipeline.filter_data(tmp_path, tmp_path, "H1", inspiral, 484, 1, injected=False)
        with h5py.File(tmp_path / "H1-merged.hdf") as file:
            found = {name: file["H1"][name][:] for name in ("snr", "end_time", "template_id")}
            found["ranking"] = ranking.get_sngls_ranking_from_trigs(file["H1"], "newsnr_sgveto")
        np.savez("triggers.npz", **found)

    real = np.load(reference("real-strain", make) / "triggers.npz")
    pipeline.write_ini(tmp_path / "search.ini", ["H1"], INSPIRAL, pipeline.COINC)
    network = Network.from_ini(tmp_path / "search.ini", {"H1": tmp_path / "psd.txt"})
    table = background(tmp_path / "bank.hdf", network, glitches={"H1": strain}, effort=0.04)
    listed = table.meta["recipes"]["glitches"]["H1"]
    ours = {name: values[np.argmax(listed["snr"])] for name, values in listed.items()}
    near = np.flatnonzero(abs(real["end_time"] - ours["label"]) < 1)
    best = near[real["ranking"][near].argmax()]
    assert real["snr"].argmax() in near
    assert ours["template_id"] == real["template_id"][best]
    assert ours["label"] + ours["delay"] == pytest.approx(real["end_time"][best], abs=1e-3)
    assert ours["snr"] == pytest.approx(real["snr"][best], rel=0.01)
    assert ours["ranking"] == pytest.approx(real["ranking"][best], rel=0.02)


def test_a_forecast_makes_its_own_background_and_refuses_anothers(tmp_path):
    table = background(BINARY, NETWORK, effort=0.1, output_file=tmp_path / "b.hdf")
    points, options = BINARY | {"snr": 9}, {"ifar_threshold": 10, "noise_draws": 5}
    own = forecast(D, BINARY, points, NETWORK, effort=0.1, **options)
    given = forecast(D, BINARY, points, NETWORK, background_file=tmp_path / "b.hdf", **options)
    threshold = own.meta["settings"]["threshold"]
    assert threshold == given.meta["settings"]["threshold"]
    assert false_alarm_rate(table, threshold) == pytest.approx(0.1, rel=0.01)

    by_snr = Network(NETWORK.searches, sngl_ranking="snr")
    for bank, network, what in (BINARY, by_snr, "sngl_ranking"), (BANK, NETWORK, "bank"):
        with pytest.raises(InputError, match=f"of another search: .*{what}"):
            forecast(D, bank, points, network, background_file=table, **options)
    with pytest.warns(Notice, match="upper limits"):
        false_alarm_rate(table, 100)


def test_bad_glitches_are_refused_or_named(data):
    def of_h1(source, **options):
        return background(BINARY, NETWORK, glitches={"H1": source}, effort=0.04, **options)

    for rate in 0, -1, np.nan:
        with pytest.raises(InputError, match="glitch_rate"):
            of_h1(BLIPS, glitch_rate=rate)
    with pytest.raises(InputError, match="L1"):
        of_h1(data / "strain/L-L1_LOSC_4_V2-1126259446-32.hdf5")
    noise = noise_from_psd(100 * 1024, 1 / 1024, from_string(PSD, 4097, 1 / 8, 10), seed=0)
    with pytest.raises(InputError, match="too short"):
        of_h1(noise[: 20 * 1024])
    with pytest.raises(InputError, match="times the power of the PSD given"):
        of_h1(noise * 10)
    noise.data[45 * 1024 : 50 * 1024] = np.nan
    with pytest.warns(Notice) as caught:
        table = of_h1(noise)
    assert "no data from 45.000 to 50.000 s" in " ".join(str(each.message) for each in caught)
    assert "in 63 s of strain" in table.meta["settings"]["glitches"]["H1"]
