"""A `Network` holds each job of the workflow that its ini files describe."""

import argparse
import runpy
import sysconfig
import warnings

import h5py
import numpy as np
import pipeline
import pytest
from pycbc import DYN_RANGE_FAC
from pycbc.noise import noise_from_psd
from pycbc.psd import calc_filt_psd_variation, find_trigger_value, from_string
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Network, Notice, Search, forecast
from pycbc_chi2acc.adapters.internals import actions_of, release
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.pipeline import job_options
from pycbc_chi2acc.pipeline.network import setup_of
from pycbc_chi2acc.pipeline.psd_variation import PsdVariation, Response
from pycbc_chi2acc.search.search import detector_of

PSD, D = "aLIGOZeroDetHighPower", "IMRPhenomD"
SEARCH = Search(PSD, segment_length=8, sample_rate=1024, chisq_bins=16, approximant=D)
BINARY = {"mass1": 30, "mass2": 25}
THREE = ["H1", "L1", "V1"]
INSPIRAL = f"""[inspiral]
segment-length = 8
sample-rate = 1024
low-frequency-cutoff = 20
approximant = {D}
psd-model = {PSD}
snr-threshold = 4
"""
COINC = "[coinc]\nranking-statistic = quadsum\nsngl-ranking = newsnr\ncoinc-threshold = 0.002\n"


@pytest.fixture
def network_of(tmp_path):
    def read(text, ifos=("H1", "L1"), **overrides):
        (tmp_path / "search.ini").write_text(text)
        return Network.from_ini(tmp_path / "search.ini", ifos=ifos, **overrides)

    return read


def quiet_stats(network, bank=BINARY, **points):
    return forecast(D, bank, BINARY | points, network, noise_draws=0)["stat"]


@pytest.mark.parametrize(
    "name",
    """coinc_findtrigs sngls_findtrigs coinc_statmap coinc_statmap_inj sngls_statmap
    sngls_statmap_inj add_statmap""".split(),
)
def test_every_option_of_the_ranking_jobs_has_one_fate(name, monkeypatch):
    def stop(parser):
        raise SystemExit(parser)

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", stop)
    with pytest.raises(SystemExit) as stopped:
        runpy.run_path(f"{sysconfig.get_path('scripts')}/pycbc_{name}")
    theirs = {action.option_strings[-1][2:] for action in actions_of(stopped.value.code)}
    assert len(set(job_options.OPTIONS)) == len(job_options.OPTIONS)
    assert theirs <= set(job_options.OPTIONS)


def test_an_ini_without_chisq_bins_has_no_chisq_and_says_what_it_assumes(network_of):
    bank = {"mass1": 36, "mass2": 25}
    with pytest.warns(Notice, match="ranking-statistic = quadsum"):
        plain = network_of(INSPIRAL)
    [by_snr] = quiet_stats(network_of(INSPIRAL + COINC, sngl_ranking="snr"), bank, snr=60)
    assert quiet_stats(plain, bank, snr=60) == pytest.approx([by_snr])
    with_chisq = network_of(INSPIRAL + "chisq-bins = 16\n" + COINC)
    assert quiet_stats(with_chisq, bank, snr=60) < 0.7 * by_snr


def test_what_is_left_out_or_never_read_is_named(network_of):
    with pytest.warns(Notice, match="left out: gating-veto-windows"):
        network_of(INSPIRAL + COINC + "gating-veto-windows = H1:-1,2 L1:-1,2\n")
    with pytest.warns(Notice, match="does not use statistic_corection:2"):
        network_of(INSPIRAL + COINC + "statistic-keywords = statistic_corection:2\n")
    with pytest.raises(InputError, match=r"histograms of H1 L1.*pycbc_dtphase"):
        network_of(INSPIRAL + COINC, ranking_statistic="phasetd")


def test_templates_outside_the_rejectors_window_give_no_trigger(network_of):
    """From 20 Hz, the chirp times are 1.11 s for the signal, and 1.00 s for the template."""
    bank, option = {"mass1": 34, "mass2": 25}, "injection-filter-rejector-chirp-time-window"
    narrow, wide = (
        quiet_stats(network_of(f"{INSPIRAL}{option} = {window}\n{COINC}"), bank, snr=20)
        for window in (0.05, 0.2)
    )
    assert narrow == 0
    assert wide > 12


def test_the_inis_scale_of_injections_is_used(network_of, tmp_path):
    signal = {name: [value] for name, value in (BINARY | {"distance": 300}).items()}
    path = tmp_path / "injections.hdf"
    pipeline.write_injections(path, signal, np.zeros(1), 0, approximant=D, f_lower=18)
    plain, scaled = (
        forecast(None, BINARY, path, network_of(INSPIRAL + COINC + more), noise_draws=0)
        for more in ("", "[inspiral-injections]\ninjection-scale-factor = 2\n")
    )
    assert scaled["H1_optimal_snr"][0] == pytest.approx(plain["H1_optimal_snr"][0] / 2)


def test_five_detectors_add_in_quadrature():
    network = Network(dict.fromkeys([*THREE, "K1", "I1"], SEARCH), sngl_ranking="snr")
    [row] = forecast(D, BINARY, BINARY | {"snr": 100}, network, noise_draws=0)
    assert row["ifos"] == "H1 L1 V1 K1 I1"
    assert row["stat"] == pytest.approx(100, rel=0.03)


def test_only_the_detectors_that_are_on_count():
    searches, start = dict.fromkeys(THREE, SEARCH), 1e9
    segments = {"H1": [(start, start + 200)], "L1": [(start, start + 100)]}
    points = BINARY | {"snr": 100, "tc": start + np.array([50, 150, 250])}
    table = forecast(D, BINARY, points, Network(searches, segments=segments), noise_draws=0)
    assert list(table["ifos"]) == ["H1 L1 V1", "H1 V1", ""]
    assert list(table["lost_to"]) == ["", "", "downtime"]

    network = Network({"H1": SEARCH, "L1": SEARCH}, duty_factor={"H1": 0.5, "L1": 0.8})
    table = forecast(D, BINARY, BINARY | {"snr": np.full(400, 0.1)}, network, noise_draws=0)
    assert np.mean(table["live_ifos"] == "H1 L1") == pytest.approx(0.4, abs=0.07)


def test_each_signal_gets_the_psd_of_its_time(tmp_path):
    """The noise has four times the power in the second half."""
    start, psd = 1_000_000_000, from_string(PSD, 4097, 1 / 8, 10) * DYN_RANGE_FAC**2
    with h5py.File(tmp_path / "part.hdf", "w") as file:
        file.attrs["low_frequency_cutoff"] = 20
        for number, factor in enumerate([1, 4]):
            file[f"H1/psds/{number}"] = np.float32(factor * psd)
            file[f"H1/psds/{number}"].attrs.update(delta_f=1 / 8, epoch=start + 100 * number)
        file["H1/start_time"], file["H1/end_time"] = start + np.array([[0, 100], [100, 200]])
    files = {"psd-files": tmp_path / "part.hdf", "output-file": tmp_path / "psds.hdf"}
    pipeline.run("pycbc_merge_psds", files)
    drifting = Search(tmp_path / "psds.hdf", segment_length=8, sample_rate=1024, approximant=D)
    points = {"distance": 300, "tc": start + np.array([50, 150])}
    steady = quiet_stats(Network({"H1": SEARCH}, sngl_ranking="snr"), **points)
    ratios = quiet_stats(Network({"H1": drifting}, sngl_ranking="snr"), **points) / steady
    np.testing.assert_allclose(ratios, [1, 0.5], rtol=2e-3)


@pytest.mark.skipif(release() < (2, 8), reason="its filter needs strain at 2048 Hz")
@pytest.mark.parametrize(("masses", "snr"), [((30, 25), 30), ((9, 2), 40)])
def test_a_signal_raises_the_psd_variation_as_in_pycbcs_filter(masses, snr):
    model, rate, seconds = pipeline.PSDS["H1"], 1024, 1024
    strain = noise_from_psd(seconds * rate, 1 / rate, from_string(model, 8193, 1 / 16, 15), seed=1)
    wave, _ = get_fd_waveform(
        approximant=D, mass1=masses[0], mass2=masses[1], delta_f=1 / 64, f_lower=20
    )
    wave.resize(32 * rate + 1)
    detector = detector_of(Search(model, segment_length=64, sample_rate=rate))
    wave *= snr / np.sqrt(detector.weights @ abs(DYN_RANGE_FAC * wave.numpy()) ** 2)
    wave = wave.cyclic_time_shift(50.3)
    starts = np.arange(0, seconds - 64, 128)
    for start in starts:
        strain.data[start * rate : (start + 64) * rate] += wave.to_timeseries().numpy()
    measured = calc_filt_psd_variation(
        strain * DYN_RANGE_FAC, 8, 0.25, 512, 8, 4, "median", 20, 480
    )
    real = find_trigger_value(measured, (starts + 50.3) * rate, 0, rate)

    variation = PsdVariation(detector, setup_of(Network({"H1": SEARCH})).inspiral_options["H1"])
    weighted = DYN_RANGE_FAC * wave.numpy() * detector.weights
    means = variation.short_means(weighted, 1 / 64, 0, 50.3)
    ours = variation.in_noise(means, 50.3, np.ones(1000), Response(), np.random.default_rng(0))
    assert ours.mean() > 1.1
    assert real.mean() == pytest.approx(ours.mean(), rel=0.05)


def write_fits(folder, ifo, count, **columns):
    columns = {"fit_coeff": 5.0, "count_above_thresh": 20.0, "median_sigma": 5e3} | columns
    with h5py.File(path := folder / f"{ifo}-fits.hdf", "w") as file:
        file.attrs.update(stat=f"{ifo}-fit_coeffs", stat_threshold=6, analysis_time=1e4)
        columns = {name: np.broadcast_to(values, count) for name, values in columns.items()}
        columns["count_in_template"] = np.full(count, 100)
        file.update(columns, template_id=np.arange(count))
        file.create_group("fit_by_template").update(columns)
    return path


@pytest.mark.skipif(release() < (2, 8), reason="exp_fit has features since PyCBC 2.8")
def test_one_templates_or_one_detectors_fits_change_no_other(tmp_path):
    bank = {"mass1": [30, 31], "mass2": [25, 25]}
    features = {"ranking_statistic": "exp_fit", "statistic_features": ["sensitive_volume"]}

    def event(ifos, cuts=(), **of_v1):
        files = [write_fits(tmp_path, ifo, 2, **of_v1 if ifo == "V1" else {}) for ifo in THREE]
        network = Network(
            dict.fromkeys(ifos, SEARCH), statistic_files=files, template_cuts=cuts, **features
        )
        [row] = forecast(D, bank, BINARY | {"distance": 600}, network, noise_draws=0)
        return row["stat"], row["ifos"]

    assert event(THREE, median_sigma=[5e3, np.nan]) == event(THREE)
    stat, ifos = event(THREE, ["fit_by_fit_coeff:2.5:lower"], fit_coeff=2.0)
    assert ifos == "H1 L1"
    assert stat == pytest.approx(event(["H1", "L1"])[0])


@pytest.mark.skipif(release() < (2, 8), reason="exp_fit has features since PyCBC 2.8")
def test_the_o4_inis_run_as_they_stand(data, tmp_path):
    files = [write_fits(tmp_path, ifo, 1) for ifo in THREE]
    files.append(data / "configs/H1L1-PTA_HISTOGRAM.hdf")
    for kind in "signal", "template":
        with h5py.File(tmp_path / f"{kind}.hdf", "w") as file:
            file.attrs["stat"], file["data_kde"] = f"{kind}-kde_file", [1.0]
        files.append(tmp_path / f"{kind}.hdf")
    inis = sorted((data / "configs/o4").glob("*.ini"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        network = Network.from_ini(
            inis, dict.fromkeys(["H1", "L1"], PSD), statistic_files=files, segment_length=32
        )
        bank = BINARY | {"f_lower": 20.0, "template_duration": 1.0}
        sky = {"ra": 1, "dec": 0.3, "tc": 1e9, "inclination": 0, "polarization": 0}
        [row] = forecast(D, bank, BINARY | sky | {"snr": 20}, network, template=D, noise_draws=0)
    said = " ".join(str(each.message) for each in caught)
    assert "V1 is left out" in said
    assert "quiet state" in said
    assert "keep-loudest-interval" in said
    assert "does not use" not in said
    assert row["ifos"] == "H1 L1"
    jobs = row.meta["settings"]["jobs"]
    assert "statistic_correction:-4.9" in jobs["L1"]["statistic_keywords"]
    assert jobs["H1"]["minimum_stat"] == -12


@pytest.mark.skipif(release() < (2, 8), reason="exp_fit has features since PyCBC 2.8")
def test_a_dag_sends_the_inis_statistic_files_and_the_candidates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = " ".join(write_fits(tmp_path, ifo, 1).name for ifo in ("H1", "L1"))
    coinc = COINC.replace("quadsum", "exp_fit") + f"statistic-files = {files}\n"
    coinc += "statistic-features = normalize_fit_rate\n"
    (tmp_path / "search.ini").write_text(INSPIRAL + coinc)
    for name in "bank", "other":
        np.savetxt(f"{name}.txt", [[30, 25]], header="mass1 mass2")
    np.savetxt("blips.txt", [[80, 2, 20, 0]], header="f0 gbw snr phase")
    np.savetxt("h.txt", [[10, 1e-22], [100, 4e-24], [2000, 2e-23]])
    words = f"""dag --num-shards 2 --transfer-files tune --config-files search.ini --ifos H1 L1
    --bank-file bank.txt --vary bank bank.txt other.txt --vary chisq-bins 4 8 --glitch-rate 4
    --glitches H1:blips.txt --signal-approximant {D} --params mass1:30 mass2:25 distance:100:900
    --num-points 4 --asd-file H1:h.txt --output-file tune.hdf""".split()
    assert main(words) == 0  # which rehearses a job where only the files that are sent exist
    sent = {path.name for path in (tmp_path / "tune.hdf.dag/inputs").glob("*/*")}
    assert sent == {"search.ini", "bank.txt", "other.txt", "blips.txt", "h.txt", *files.split()}
    assert "--asd-file=H1:inputs/" in (tmp_path / "tune.hdf.dag/shard.sub").read_text()
    assert "tune.hdf.dag/inputs" in (tmp_path / "tune.hdf.dag/merge.sub").read_text()
