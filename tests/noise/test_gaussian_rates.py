"""The rates of Gaussian noise against closed forms."""

from itertools import combinations

import numpy as np
import pytest
from closed_forms import (
    BANDWIDTH,
    RATE,
    TEMPLATE,
    YEAR,
    by_snr,
    peaks,
    rice,
    sampled_span,
    template_and_psd,
    together,
    triggers,
)
from pycbc.events import ThresholdCluster, cluster_over_time, cluster_reduce, threshold_only
from pycbc.events.coinc_rate import multiifo_noise_coincident_area
from pycbc.types import TimeSeries
from scipy import stats

from pycbc_chi2acc import background, false_alarm_rate
from pycbc_chi2acc.noise.events import Part, after_clustering, noise_events
from pycbc_chi2acc.noise.importance import Amplitudes
from pycbc_chi2acc.noise.rates import rate_columns
from pycbc_chi2acc.pipeline.triggers import peak_rate

#: The accuracy that the manual gives for a Gaussian rate at the default effort.
CLAIMED = 0.1
#: The closed forms take peaks to be independent, which holds this well at the threshold.
CLOSED_FORM = 0.03


def assert_rates(table, ifos, stats, expected):
    """Hold a combination's events a second: each to its own error, their mean to the claim."""
    own = table[table["ifos"] == ifos]
    ratios = false_alarm_rate(own, stats) / YEAR / expected
    errors = np.interp(stats, own["stat"], own["rate_error"] / own["rate"])
    assert (abs(ratios - 1) < 3 * errors + CLOSED_FORM).all(), (ratios, errors)
    assert np.average(ratios, weights=errors**-2) == pytest.approx(1, abs=CLAIMED)
    return errors


def test_rices_rate_is_that_of_filtered_noise():
    """It counts the times that the SNR rises through 3, in 2,048 s."""
    template, psd = template_and_psd(64)
    power = abs(template.numpy()) ** 2 / psd.numpy()
    noise = np.random.default_rng(0).normal(size=(32, len(power), 2)).view(complex)[..., 0]
    snrs = abs(np.fft.ifft(noise * np.sqrt(power / power.sum()), 64 * RATE, norm="forward"))
    count = np.count_nonzero((snrs[:, :-1] < 3) & (snrs[:, 1:] >= 3))
    assert count / 2048 == pytest.approx(peaks(3), rel=0.03)
    assert peak_rate(3, BANDWIDTH) == pytest.approx(rice(3))


def test_one_detector_has_rices_rate():
    snrs = np.array([5, 5.5, 6, 7, 8])
    assert_rates(background(TEMPLATE, by_snr("H1")), "H1", snrs, peaks(snrs))


def test_a_louder_peak_within_the_cluster_window_takes_a_triggers_place():
    """At so low a threshold, most peaks are lost."""
    table = background(TEMPLATE, by_snr("H1", snr_threshold=3.5, cluster_window=2))
    snrs = np.array([3.6, 3.8, 4])
    assert_rates(table, "H1", snrs, triggers(snrs, 2))


@pytest.mark.parametrize("function", ["findchirp", "symmetric"])
def test_each_cluster_function_keeps_the_triggers_of_pycbcs(function):
    """In 1,024 s of one template's SNR, with a threshold at which most peaks are lost."""
    seconds, window, threshold, count = 256, RATE, 3.5, 0
    template, psd = template_and_psd(seconds)
    power = abs(template.numpy()) ** 2 / psd.numpy()
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(size=(len(power), 2)).view(complex)[:, 0]
        values = np.fft.ifft(noise * np.sqrt(power / power.sum()), seconds * RATE, norm="forward")
        snr = TimeSeries(values.astype(np.complex64), 1 / RATE)
        if function == "symmetric":
            count += len(ThresholdCluster(snr).threshold_and_cluster(threshold, window)[0])
        else:
            count += len(cluster_reduce(*threshold_only(snr, threshold), window)[0])
    network = by_snr("H1", snr_threshold=threshold, cluster_function=function)
    rate = false_alarm_rate(background(TEMPLATE, network), threshold + 0.001) / YEAR
    assert rate == pytest.approx(count / 1024, rel=0.12)


def test_two_detectors_have_the_product_of_their_rates_and_the_window():
    table, stats = background(TEMPLATE, by_snr("H1", "L1")), np.array([6.5, 7, 8, 9])
    errors = assert_rates(table, "H1 L1", stats, together(stats, 2) * sampled_span("H1", "L1"))
    assert (errors < CLAIMED).all()


def test_three_detectors_have_pycbcs_area_of_coincidence():
    ifos, slack = ["H1", "L1", "V1"], 0.015
    table = background(TEMPLATE, by_snr(*ifos, coinc_threshold=slack))
    stats = np.array([8, 9, 10])
    area = multiifo_noise_coincident_area(ifos, slack)
    assert_rates(table, "H1 L1 V1", stats, together(stats, 3) * area)
    for pair in combinations(ifos, 2):
        assert_rates(table, " ".join(pair), stats, together(stats, 2) * sampled_span(*pair, slack))
    each = [false_alarm_rate(own, stats) for own in table.group_by("ifos").groups]
    np.testing.assert_allclose(false_alarm_rate(table, stats), np.sum(each, axis=0))


def test_a_single_detectors_events_below_the_minimum_statistic_are_dropped():
    table = background(TEMPLATE, by_snr("H1", minimum_stat=5), effort=0.5)
    assert_rates(table, "H1", [4.2, 5], peaks(5))


def test_events_within_the_statmaps_window_are_clustered_as_pycbc_does():
    random, seconds, count = np.random.default_rng(0), 1e5, 20_000
    times, stats = random.uniform(0, seconds, count), random.random(count)
    kept = stats[cluster_over_time(stats, times, 10)]
    levels = np.array([0, 0.6, 0.9])
    expected = [np.sum(kept > level) / seconds * YEAR for level in levels]
    before = (1 - levels) * count / seconds * YEAR
    np.testing.assert_allclose(after_clustering(before, 10), expected, rtol=0.04)


def test_the_background_is_clustered_over_the_networks_window():
    networks = (by_snr("H1", event_cluster_window=seconds) for seconds in (0, 10))
    plain, clustered = (
        false_alarm_rate(background(TEMPLATE, each, effort=0.1), 4.2) / YEAR for each in networks
    )
    assert clustered == pytest.approx(-np.expm1(-20 * plain) / 20, rel=0.03)


def test_weighted_draws_of_one_sample_have_rayleighs_law():
    random, amplitudes = np.random.default_rng(0), Amplitudes(4)
    snrs = amplitudes.draw(random, 100_000) + random.normal(size=(100_000, 2)) @ [1, 1j]

    class Series:
        power = abs(snrs[None, None]) ** 2

    [ratios] = amplitudes.summed_ratios(Series)
    for level in 4, 6, 9:
        chance = np.mean((abs(snrs) > level) / ratios)
        assert chance == pytest.approx(np.exp(-(level**2) / 2), rel=0.06, abs=0)


def test_the_error_of_a_rate_is_the_standard_error_of_its_batches():
    batches = np.random.default_rng(0).uniform(1, 2, 30)
    events = noise_events(np.full(30, 7.0), batches / 30, part=Part.GAUSSIAN, source=np.arange(30))
    columns = rate_columns(events, 30, window=0)
    assert columns["rate"] == pytest.approx([batches.mean()])
    assert columns["rate_error"] == pytest.approx([stats.sem(batches)])


def test_a_template_that_is_cut_adds_nothing():
    bank = {name: [mass, 2 * mass] for name, mass in TEMPLATE.items()}
    table = background(bank, by_snr("H1", template_cuts=["mass1:40:upper"]))
    snrs = np.array([5, 6, 7])
    assert_rates(table, "H1", snrs, peaks(snrs))
