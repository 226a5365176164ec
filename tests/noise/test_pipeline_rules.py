"""The search's cuts, live time and PSD variation, against their definitions and PyCBC's code."""

import numpy as np
import pytest
from closed_forms import RATE, SEARCH, TEMPLATE, YEAR, by_snr, sampled_span, together
from pycbc.pnutils import mass1_mass2_to_tau0_tau3
from pycbc.psd.variation import mean_square
from scipy import optimize, stats

from pycbc_chi2acc import Network, forecast
from pycbc_chi2acc.noise.levels import response_of
from pycbc_chi2acc.pipeline.network import setup_of
from pycbc_chi2acc.pipeline.psd_variation import MEAN_IN_NOISE, PsdVariation, Response
from pycbc_chi2acc.pipeline.statmap import SlideBackground
from pycbc_chi2acc.search.search import detector_of

D = "IMRPhenomD"
START = 1_000_000_000


def in_silence(network, bank=TEMPLATE, **binary):
    [row] = forecast(D, bank, TEMPLATE | binary, network, noise_draws=0)
    return row


def test_the_cut_on_chisq_allows_for_the_snr():
    """pycbc_inspiral cuts on χ² / (2p − 2 + δ ρ²)."""
    signal, delta = {"mass1": 33, "snr": 40}, 0.03
    row = in_silence(Network({"H1": SEARCH}), **signal)
    value = 14 * row["H1_chisq_r"] / (14 + delta * row["H1_snr"] ** 2)
    for factor, is_kept in (1.02, True), (0.98, False):
        network = Network({"H1": SEARCH}, chisq_threshold=factor * value, chisq_delta=delta)
        assert in_silence(network, **signal)["found_probability"] == is_kept


@pytest.mark.parametrize("mass1", [27, 34], ids=["longer", "shorter"])
def test_the_rejector_spares_templates_beyond_its_window_on_either_side(mass1):
    own, other = (mass1_mass2_to_tau0_tau3(mass, 25, 20)[0] for mass in (30, mass1))
    for factor, is_found in (1.02, True), (0.98, False):
        window = factor * abs(other - own)
        network = by_snr("H1", injection_filter_rejector_chirp_time_window=window)
        row = in_silence(network, TEMPLATE | {"mass1": mass1}, snr=20)
        assert row["found_probability"] == is_found


def test_detectors_are_on_independently_for_their_duty_factors():
    network = by_snr("H1", "L1", duty_factor={"H1": 0.5, "L1": 0.7})
    table = forecast(D, TEMPLATE, TEMPLATE | {"snr": np.full(200, 0.1)}, network, noise_draws=0)
    for live, share in {"H1 L1": 0.35, "H1": 0.15, "L1": 0.35, "": 0.15}.items():
        count = int(np.sum(table["live_ifos"] == live))
        assert stats.binomtest(count, len(table), share).pvalue > 0.005


def test_only_the_combinations_that_are_on_add_to_a_signals_false_alarm_rate():
    """With V1 off, the threshold is that of H1 and L1 alone, which is 0.2 lower."""
    network = by_snr("H1", "L1", "V1", segments={"V1": [(START, START + 100)]})

    def log_rate(stat):
        return np.log(together(stat, 2) * sampled_span("H1", "L1") * YEAR)

    threshold = optimize.brentq(log_rate, 6, 9)
    # Both LIGO detectors see this direction well.
    binary = {"tc": START + 150, "ra": 4.2, "dec": 0.7, "polarization": 0, "inclination": 0}
    binary["coa_phase"] = 0
    loud = in_silence(network, **binary, snr=30)
    points = TEMPLATE | binary | {"snr": 30 * (threshold + np.array([-0.06, 0.06])) / loud["stat"]}
    table = forecast(D, TEMPLATE, points, network, ifar_threshold=1, effort=0.3, noise_draws=0)
    assert list(table["ifos"]) == ["H1 L1"] * 2
    assert list(table["found_probability"]) == [0, 1]


@pytest.fixture(scope="module")
def variation():
    return PsdVariation(detector_of(SEARCH), setup_of(by_snr("H1")).inspiral_options["H1"])


def test_the_psd_variation_drops_outliers_and_averages_as_pycbc_does(variation):
    """Of 11 s, the trigger is in the tenth."""
    powers = np.random.default_rng(0).uniform(0.8, 1.2, 44)
    powers[[10, 20, 30]] = 1.5, 3, 10
    theirs = mean_square(np.repeat(np.sqrt(powers), RATE // 4), 11, RATE, 0.25, 8)
    for time in 0, 0.3:
        expected = np.interp(time, [0, 1], theirs[1:3])
        assert variation.of(powers[3:41], time) == pytest.approx(expected)


def test_the_variation_from_below_the_band_keeps_its_own_lowest_values(variation):
    """Noise makes its events when the variation is low, so no fitted law may reach below those."""
    random = np.random.default_rng(0)
    measured = 2.5 + random.exponential(0.6, 4000)
    response = response_of(measured, share=0.3, level=1)
    drawn = variation.in_noise(np.zeros(38), 0.5, np.ones(4000), response, random)
    shares = [0.01, 0.1, 0.5, 0.9]
    np.testing.assert_allclose(np.quantile(drawn, shares), np.quantile(measured, shares), rtol=0.03)


def test_a_steady_signal_adds_its_power_to_that_of_the_noise(variation):
    steady = np.full(38, 0.3)
    assert variation.measured(1 + steady, 0.5, Response()) == pytest.approx(1.3)
    draws = variation.in_noise(steady, 0.5, np.ones(2000), Response(), np.random.default_rng(0))
    assert draws.mean() == pytest.approx(1.3 * MEAN_IN_NOISE, rel=0.005)


def test_a_perfect_templates_chisq_in_noise_is_allens():
    """With 8 bins, χ² has 14 degrees of freedom, and so this cut keeps half of the draws."""
    network = Network({"H1": SEARCH}, chisq_threshold=stats.chi2.median(14) / 14)
    [row] = forecast(D, TEMPLATE, TEMPLATE | {"snr": 20}, network, noise_draws=2000)
    assert row["found_probability"] == pytest.approx(0.5, abs=0.035)


@pytest.mark.parametrize(("years", "chance"), [(9, 0), (11, 1)])
def test_no_event_is_found_beyond_its_limit_ifar(years, chance):
    network = by_snr("H1", limit_ifar=[f"H1:{years}"])
    options = {"ifar_threshold": 10, "effort": 0.04, "noise_draws": 0}
    [row] = forecast(D, TEMPLATE, TEMPLATE | {"snr": 30}, network, **options)
    assert row["found_probability"] == chance


@pytest.mark.parametrize("limit", [1e-9, 0.005])
def test_counted_rates_that_limit_ifar_has_capped_are_still_counted(limit):
    values = np.linspace(9, 5, 400) ** 2
    ifars = np.minimum(1 / np.arange(2, 402), limit)
    ones = np.ones(len(values))
    background = SlideBackground(("H1",), values, ones, ones, YEAR, YEAR, ifars)
    np.testing.assert_allclose(background.rate(np.array([100, values[9] - 0.01])), [1, 11])
