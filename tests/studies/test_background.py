"""The simulated background, against real time slides and the real search's triggers."""

import h5py
import numpy as np
import pipeline
import pytest
from pycbc.conversions import sec_to_year
from pycbc.events import ranking
from pycbc.frame import write_frame
from pycbc.noise import noise_from_psd
from pycbc.psd import from_string
from pycbc.types import TimeSeries
from pycbc.waveform import get_fd_waveform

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
from pycbc_chi2acc.noise import sources
from pycbc_chi2acc.pipeline.significance import read_background
from pycbc_chi2acc.search.search import detector_of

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


def test_one_templates_triggers_come_at_rices_rate():
    network = Network({"H1": SEARCH}, sngl_ranking="snr")
    table = background(BINARY, network)
    wave, _ = get_fd_waveform(approximant=D, **BINARY, delta_f=1 / 8, f_lower=20)
    wave.resize(4097)
    power, f = abs(wave.numpy()) ** 2 * detector_of(SEARCH).weights, wave.sample_frequencies.numpy()
    bandwidth, snrs = np.sqrt(np.cov(f, aweights=power, ddof=0)), np.array([5, 6, 7, 8])
    rice = np.sqrt(2 * np.pi) * bandwidth * snrs * np.exp(-(snrs**2) / 2) / sec_to_year(1)
    # A peak falls anywhere between two samples, and is that much lower at the nearer one.
    offsets = np.linspace(-0.5, 0.5, 100)[:, None] / 1024
    rice *= np.exp(-((2 * np.pi * bandwidth * offsets * snrs) ** 2) / 2).mean(axis=0)
    errors = np.interp(snrs, table["stat"], table["rate_error"] / table["rate"])
    assert (errors < 0.25).all()
    assert (abs(np.log(false_alarm_rate(table, snrs) / rice)) < 3 * errors + 0.05).all()


def real_run(folder, seconds):
    pipeline.write_bank(folder / "bank.hdf", BANK)
    pipeline.write_ini(folder / "search.ini", TWO, INSPIRAL, pipeline.COINC)
    for ifo in TWO:
        pipeline.filter_data(folder, folder, ifo, INSPIRAL, seconds, 1, injected=False)
    slides = pipeline.slide_rates(pipeline.slides(folder, folder, TWO, pipeline.COINC, 5))
    return Network.from_ini(folder / "search.ini"), *slides


@pytest.mark.long
def test_gaussian_noise_has_the_rate_of_real_time_slides(tmp_path):
    """So short a run has a few hundred triggers, so the slides' own rate is uncertain by 15%."""
    network, stats, rates = real_run(tmp_path, 1400)
    ours = false_alarm_rate(background(tmp_path / "bank.hdf", network, effort=0.5), stats)
    np.testing.assert_allclose(ours[[500, 1000]], rates[[500, 1000]], rtol=0.35)


def test_glitchy_strain_has_the_thresholds_of_real_time_slides(tmp_path, capsys, monkeypatch):
    random, count = np.random.default_rng(0), 30
    for seed, ifo in enumerate(TWO):
        ranges = {"f0": (40, 150), "gbw": (1, 8), "snr": (8, 25), "phase": (0, 6), "time": (0, 4)}
        glitches = {name: random.uniform(*span, count) for name, span in ranges.items()}
        glitches["time"] += 24 + 15 * np.arange(count)
        pipeline.write_frames(tmp_path, ifo, 496, glitches, seed)
    _, stats, rates = real_run(tmp_path, 496)

    monkeypatch.chdir(tmp_path)
    words = """background --config-files search.ini --bank-file bank.hdf --effort 0.1
    --glitches H1:H1.gwf L1:L1.gwf --output-file""".split()
    for shard in 0, 1:
        assert main([*words, f"{shard}.hdf", "--shard", f"{shard}/2"]) == 0
    assert main("merge 0.hdf 1.hdf --output-file merged.hdf".split()) == 0
    assert "H1 has glitches: 30 in" in (said := capsys.readouterr().out)
    assert "the loudest few glitches decide" in said
    alarms = read_background("merged.hdf")
    for count in 100, 1000:
        assert alarms.threshold(1 / rates[count]) == pytest.approx(stats[count], rel=0.04)
    assert main("report merged.hdf --output-file page.html".split()) == 0
    assert "These glitches rank highest" in (tmp_path / "page.html").read_text()


def test_the_loudest_triggers_of_real_strain_are_those_of_pycbc_inspiral(data, tmp_path):
    with h5py.File(data / "strain/o3a_500s.hdf") as file:
        strain = TimeSeries(file["data"][:].astype(float), 1 / 2048, epoch=pipeline.START - 8)
    write_frame(str(tmp_path / "H1.gwf"), "H1:FAKE", strain)
    psd = strain.highpass_fir(12, 512).psd(4)
    np.savetxt(tmp_path / "psd.txt", np.transpose([psd.sample_frequencies, psd])[1:])
    pipeline.write_bank(tmp_path / "bank.hdf", BANK)
    inspiral = INSPIRAL | {"psd-model": None, "psd-file": tmp_path / "psd.txt"}
    pipeline.filter_data(tmp_path, tmp_path, "H1", inspiral, 484, 1, injected=False)
    with h5py.File(tmp_path / "H1-merged.hdf") as file:
        real = {name: file["H1"][name][:] for name in ("snr", "end_time", "template_id")}
        real["ranking"] = ranking.get_sngls_ranking_from_trigs(file["H1"], "newsnr_sgveto")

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


def test_the_parts_grow_with_the_rate_of_a_tables_glitches():
    glitches = dict.fromkeys(TWO, BLIPS)
    rare, common = (
        background(BANK, NETWORK, glitches=glitches, glitch_rate=rate, effort=0.04)
        for rate in (1, 3)
    )
    for name, factor in {"gaussian_rate": 1, "one_glitch_rate": 3, "two_glitches_rate": 9}.items():
        at_7 = [np.interp(7, table["stat"], table[name]) for table in (rare, common)]
        assert at_7[1] / at_7[0] == pytest.approx(factor, rel=0.1)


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


@pytest.mark.parametrize(
    "text",
    [
        "time\n100.25\n200.5\n",
        "# GPS\n100.25\n\n# a loud one\n200.5\n",
        "Event time;ifo;label\n100,25;H1;Blip\n150,0;L1;Blip\n200,5;H1;Tomte\n",
        "peak_time,peak_time_ns,snr\n100,250000000,8\n200,500000000,9\n",
    ],
)
def test_glitch_times_are_read_as_people_list_them(text, tmp_path):
    (tmp_path / "times.csv").write_text(text)
    assert list(sources._times(tmp_path / "times.csv", "H1")) == [100.25, 200.5]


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
    with pytest.raises(InputError, match="times the power of the search's PSD"):
        of_h1(noise * 10)
    noise.data[45 * 1024 : 50 * 1024] = np.nan
    with pytest.warns(Notice) as caught:
        table = of_h1(noise)
    assert "no data from 45.000 to 50.000 s" in " ".join(str(each.message) for each in caught)
    assert "in 63 s of strain" in table.meta["settings"]["glitches"]["H1"]
