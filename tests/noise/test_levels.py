"""Noise that is not at its PSD's level: in real strain, and by the search's own estimates."""

from dataclasses import replace

import h5py
import numpy as np
import pycbc.psd
import pytest
from closed_forms import PSD, RATE, SEARCH, TEMPLATE, YEAR, by_snr, peaks, rice, template_and_psd
from pycbc import DYN_RANGE_FAC
from pycbc.filter import highpass, matched_filter, sigma
from pycbc.noise import frequency_noise_from_psd
from pycbc.noise.reproduceable import colored_noise
from pycbc.types import TimeSeries, load_timeseries
from scipy import stats

from pycbc_chi2acc import (
    InputError,
    Network,
    Notice,
    Search,
    background,
    false_alarm_rate,
    forecast,
    read_results,
    summarize,
)
from pycbc_chi2acc.pipeline.noise_level import levels_in
from pycbc_chi2acc.strain.level import without_sampling_noise

pytestmark = pytest.mark.filterwarnings("ignore:.*no glitch above SNR")

D, SECONDS = "IMRPhenomD", 512
QUICK = {"effort": 0.04}


def noise(seconds=SECONDS, seed=0):
    psd = pycbc.psd.from_string(PSD, seconds * RATE // 2 + 1, 1 / seconds, 10)
    return frequency_noise_from_psd(psd, seed).to_timeseries()


def one_signal(network, snr=30, **options):
    [row] = forecast(D, TEMPLATE, TEMPLATE | {"snr": snr}, network, noise_draws=2000, **options)
    return row


@pytest.mark.parametrize("true", [[1.0], [0.9, 0.9, 1.0, 1.25]], ids=["stationary", "drifting"])
def test_the_scatter_of_a_measured_level_does_not_raise_the_rate(true):
    """Left in, it would raise the rate at an SNR of 6 by a half."""
    random, shape = np.random.default_rng(0), 400
    measured = np.tile(true, 4000 // len(true)) * random.gamma(shape, 1 / shape, 4000)
    values, shares = without_sampling_noise(measured, shape)
    expected = np.mean(np.exp(-18 / np.array(true)))
    assert shares @ np.exp(-18 / values) == pytest.approx(expected, rel=0.08)


def test_strain_whose_level_steps_has_the_rate_of_its_loud_half(tmp_path):
    strain, levels = noise(), np.array([0.85, 1.2])
    strain.numpy()[:] *= np.repeat(np.sqrt(levels), len(strain) // 2)
    path = tmp_path / "background.hdf"
    background(TEMPLATE, by_snr("H1"), glitches={"H1": strain}, output_file=path)
    table, snrs = read_results(path), np.array([5, 6, 7])
    expected = peaks(snrs[:, None] / np.sqrt(levels)).mean(axis=1)
    # The level of 256 s is known to 1%, which is 20% in these rates. They are 4 to 30 times
    # those of stationary noise.
    np.testing.assert_allclose(false_alarm_rate(table, snrs) / YEAR, expected, rtol=0.35)

    template, psd = template_and_psd(SECONDS)
    series = abs(matched_filter(template, strain, psd, 20).numpy()[12 * RATE : -8 * RATE])
    real = np.count_nonzero((series[:-1] <= 4.5) & (series[1:] > 4.5))
    counts = table.meta["recipes"]["singles"]["H1"]
    assert counts["counted"][0] == pytest.approx(real, abs=3)
    assert stats.poisson.cdf(real, counts["modelled"][0]) == pytest.approx(0.5, abs=0.49)
    assert f"give {counts['counted'][0]} triggers above SNR 4.5" in str(summarize(table))


@pytest.fixture(scope="module")
def loud():
    return {"H1": noise(256) * 1.25**0.5}


def test_a_forecast_draws_its_noise_and_its_chisq_at_the_strains_level(loud):
    network = by_snr("H1", compute_chisq=True, chisq_threshold=1.25 * stats.chi2.median(14) / 14)
    table = background(TEMPLATE, network, glitches=loud, **QUICK)
    stationary = one_signal(replace(network, chisq_threshold=network.chisq_threshold / 1.25), 12)
    for options in {"background_file": table}, {"glitches": loud, **QUICK}:
        row = one_signal(network, 12 * 1.25**0.5, ifar_threshold=1, **options)
        assert row["coinc_probability"] == pytest.approx(stationary["coinc_probability"], abs=0.03)
        assert row["stat_std"] == pytest.approx(1.25**0.5, rel=0.06)


def test_the_fits_of_the_noise_have_its_level(loud, tmp_path):
    table = background(TEMPLATE, by_snr("H1"), glitches=loud, statistic_dir=tmp_path, **QUICK)
    [level] = levels_in(table)["H1"]
    with h5py.File(tmp_path / "H1-FIT_COEFFS.hdf") as file:
        rate = file["count_above_thresh"][0] / file.attrs["analysis_time"]
    assert level.mean == pytest.approx(1.25, rel=0.02)
    assert rate == pytest.approx(level.shares @ rice(6 / np.sqrt(level.values)), rel=0.1)


def test_the_psd_variation_divides_the_level_out(loud):
    search = replace(SEARCH, sgchisq_snr_threshold=6, sgchisq_locations="mtotal>30:20-30")
    # Real strain is loud below the band. Without that, PyCBC's variation would be about 3.
    rumble = 1e-20 * np.sin(2 * np.pi * 17.3 * loud["H1"].sample_times.numpy())
    loud, rates = {"H1": loud["H1"] + rumble}, {}
    for name in "newsnr_sgveto", "newsnr_sgveto_psdvar":
        network = Network({"H1": search}, sngl_ranking=name)
        tables = (background(TEMPLATE, network, glitches=each, effort=0.3) for each in (loud, None))
        rates[name] = np.divide(*(false_alarm_rate(table, 6) for table in tables))
    assert rates["newsnr_sgveto"] > 10
    assert rates["newsnr_sgveto_psdvar"] == pytest.approx(1, abs=0.3)


def test_short_strain_has_its_variation_measured_or_says_that_it_has_not():
    network = by_snr("H1", trigger_cuts=["psd_var_val:9:upper"])
    table = background(TEMPLATE, network, glitches={"H1": noise(128)}, **QUICK)
    assert levels_in(table)["H1"][0].variation.mean > 1.5  # as in any noise of this design curve
    with pytest.warns(Notice, match="to measure the level of its noise or its PSD variation"):
        table = background(
            TEMPLATE, network, glitches={"H1": noise(32)}, signal_times=[17], **QUICK
        )
    assert "H1: not measured" in str(summarize(table))


@pytest.mark.parametrize("estimation", [None, "median"])
def test_an_unlisted_glitch_is_named(estimation):
    strain = noise(128)
    for second in 30, 50, 70, 90:
        strain[second * RATE] += 1e-20
    with pytest.warns(Notice, match="has 3 triggers above SNR 7, where the model"):
        background(
            TEMPLATE,
            by_snr("H1", psd_estimation=estimation),
            glitches={"H1": strain},
            glitch_times={"H1": [30]},
            **QUICK,
        )


def test_an_estimated_psd_changes_signals_and_noise_as_in_pycbcs_filter():
    """With few segments the effect is large. The signal is within the estimate, as in a search."""
    seconds, options = 128, {"psd_estimation": "mean", "psd_num_segments": 15}
    template, true = template_and_psd(seconds)
    signal = template.cyclic_time_shift(62) / sigma(template, true, 20)

    def snrs(strain):
        psd = pycbc.psd.welch(strain, 16 * RATE, 8 * RATE, avg_method="mean")
        psd = pycbc.psd.interpolate(psd, 1 / seconds)
        psd = pycbc.psd.inverse_spectrum_truncation(psd, 4 * RATE, low_frequency_cutoff=20)
        return matched_filter(template, strain, psd, 20).numpy()

    gains, levels = [], []
    for seed in range(6):
        alone = snrs(noise(seconds, seed))
        added = snrs(noise(seconds, seed) + TimeSeries(signal.to_timeseries(), epoch=0)) - alone
        gains.append(abs(added).max())
        levels.append(np.mean(abs(alone) ** 2) / 2)

    search = replace(SEARCH, psd_inverse_length=4)
    plain = {"sngl_ranking": "snr", "compute_chisq": False}
    given, estimated = (one_signal(Network({"H1": search}, **plain, **o)) for o in ({}, options))
    assert estimated["stat_mean"] / given["stat_mean"] == pytest.approx(np.mean(gains), rel=0.005)
    assert (estimated["stat_std"] / given["stat_std"]) ** 2 == pytest.approx(
        np.mean(levels), rel=0.01
    )


@pytest.mark.filterwarnings("ignore:.*follow the search's own estimate")
@pytest.mark.parametrize("seconds", [64, 160], ids=["too short for an estimate", "long enough"])
def test_a_search_that_estimates_its_psd_does_not_depend_on_the_given_one(seconds):
    network = by_snr("H1", psd_estimation="median", psd_num_segments=15)
    found = []
    for factor in 1, 2:
        table = background(TEMPLATE, network, glitches={"H1": noise(seconds) * factor}, **QUICK)
        [level] = levels_in(table)["H1"]
        found.append((level.mean, level.gain * factor))
    assert found[0] == pytest.approx(found[1], rel=1e-3)
    assert 1.05 < found[0][0] < 1.25


def test_simulated_noise_has_the_psd_variation_of_pycbcs_function(tmp_path):
    """Its filter finds next to no noise near 0 Hz, and the variation is then about 4."""
    psd = pycbc.psd.from_string(PSD, 64 * RATE + 1, 1 / 128, 15)
    strain = colored_noise(psd, 0, 1040, seed=5, sample_rate=RATE, low_frequency_cutoff=15)
    strain = highpass((highpass(strain, 15) * DYN_RANGE_FAC).astype(np.float32), 15).crop(8, 8)
    real = pycbc.psd.calc_filt_psd_variation(strain, 8, 0.25, 512, 8, 4, "median", 20, 480).numpy()

    (path := tmp_path / "search.ini").write_text(
        f"[inspiral]\nfake-strain = {PSD}\nfake-strain-flow = 15\nstrain-high-pass = 15\n"
        "psd-estimation = median\npsd-num-segments = 63\nsnr-threshold = 4\nchisq-bins = 8\n"
        f"segment-length = 16\nsample-rate = {RATE}\napproximant = {D}\nlow-frequency-cutoff = 20\n"
        "[coinc]\nranking-statistic = quadsum\nsngl-ranking = snr\n"
        f"trigger-cuts = psd_var_val:{np.quantile(real, 0.8)}:upper\n"
    )
    assert real.mean() > 3
    row = one_signal(Network.from_ini(path, ifos=["H1"]), snr=9)
    assert row["found_probability"] == pytest.approx(0.8, abs=0.12)


def test_bad_options_of_the_noise_are_refused():
    with pytest.raises(InputError, match=r"psd_estimation 'medain'.*median"):
        by_snr("H1", psd_estimation="medain")
    with pytest.raises(InputError, match="psd_segment_stride is 20"):
        one_signal(by_snr("H1", psd_estimation="mean", psd_segment_stride=20))
    with pytest.raises(InputError, match="fake_strain 'aLIGO'"):
        one_signal(by_snr("H1", fake_strain="aLIGO", trigger_cuts=["psd_var_val:9:upper"]))


def test_real_strain_has_the_triggers_of_its_model(data):
    path = data / "strain/o3a_500s.hdf"
    search = Search(load_timeseries(str(path)), segment_length=8, approximant=D)
    bank = {"mass1": [12, 30, 60], "mass2": [8, 25, 40]}
    table = background(bank, Network({"H1": search}), glitches={"H1": path}, **QUICK)
    counts = table.meta["recipes"]["singles"]["H1"]
    assert counts["counted"][0] > 20
    assert counts["counted"][0] == pytest.approx(counts["modelled"][0], rel=0.35)
