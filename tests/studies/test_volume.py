"""Sensitive volumes against sums by hand and closed forms."""

import h5py
import numpy as np
import pytest
from astropy.cosmology import Planck15
from pycbc.sensitivity import volume_montecarlo
from released import stored_result
from scipy import stats
from scipy.integrate import quad

from pycbc_chi2acc import (
    InputError,
    Network,
    Notice,
    Search,
    background,
    forecast,
    read_results,
    sensitive_volume,
    summarize,
)

pytestmark = pytest.mark.filterwarnings("ignore:(few signals|signals are still found)")

PSD, D = "aLIGOZeroDetHighPower", "IMRPhenomD"
SEARCH = Search(PSD, segment_length=4, sample_rate=1024, chisq_bins=8, approximant=D)
NETWORK = Network({"H1": SEARCH, "L1": SEARCH})
BANK = {"mass1": [35, 45, 60], "mass2": [25, 30, 40]}
COUNT, GENERATED, FARTHEST, SECONDS = 60, 80, 0.5, 1e7


def element(redshifts):
    """Return dV_c/dz / (1 + z), in Gpc³."""
    per_steradian = Planck15.differential_comoving_volume(redshifts).to_value("Gpc3/sr")
    return 4 * np.pi * per_steradian / (1 + redshifts)


def lvk_set(path, generated, farthest):
    """The redshifts have a density in proportion to z, and the heavier mass is from 30 to 40."""
    levels = (np.arange(COUNT) + 0.5) / COUNT
    redshifts, heavier = farthest * np.sqrt(levels), 30 + 10 * (levels * 37 % 1)
    of_redshift = 2 * redshifts / farthest**2
    with h5py.File(path, "w") as file:
        file.attrs.update(total_generated=generated, analysis_time_s=SECONDS)
        file.create_group("injections").update(
            mass1_source=heavier,
            mass2_source=np.full(COUNT, 25.0),
            redshift=redshifts,
            distance=Planck15.luminosity_distance(redshifts).value,
            redshift_sampling_pdf=of_redshift,
            mass1_source_mass2_source_sampling_pdf=np.full(COUNT, 0.1),
            sampling_pdf=0.1 * of_redshift,
        )
    return path


def rising(columns):
    """A population whose density grows from 0 at 30 M☉ to its end at 40."""
    masses = columns["mass1_source"]
    return np.where((masses > 30) & (masses < 40), (masses - 30) / 50, 0)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    points = lvk_set(tmp_path_factory.mktemp("lvk") / "set.hdf", GENERATED, FARTHEST)
    return forecast(D, BANK, points, NETWORK, threshold=9, noise_draws=10)


def test_an_lvk_set_has_the_sum_written_out_by_hand(table):
    found = table["found_probability"] * element(table["redshift"]) / table["redshift_sampling_pdf"]
    [row] = sensitive_volume(table)
    assert 0.2 < table["found_probability"].mean() < 0.9
    assert row["volume"] == pytest.approx(found.sum() / GENERATED, rel=1e-3)
    assert row["vt"] == pytest.approx(row["volume"] * SECONDS / 31557600, rel=1e-3)
    assert f"{row['volume']:.2f} ± " in str(summarize(table))

    # The signals that were never stored count as missed.
    error = stats.sem(np.append(found, np.zeros(GENERATED - COUNT)))
    assert row["volume_error"] == pytest.approx(error, rel=1e-3)
    assert row["vt_error"] == pytest.approx(error * SECONDS / 31557600, rel=1e-3)
    assert row["effective_samples"] == pytest.approx(found.sum() ** 2 / (found @ found), rel=1e-3)

    [other] = sensitive_volume(table, population=rising)
    assert other["volume"] == pytest.approx(found @ rising(table) / 0.1 / GENERATED, rel=1e-3)


def test_without_the_faint_signals_each_range_of_chirp_mass_has_its_part(table):
    lines = [line.split() for line in str(summarize(table)).splitlines() if " M☉ " in line]
    parts = [float(words[-4]) for words in lines]
    assert len(parts) == 2
    assert sum(parts) == pytest.approx(sensitive_volume(table)["volume"][0], rel=0.01)


def test_a_population_that_is_found_whole_has_the_closed_form(tmp_path):
    points = lvk_set(tmp_path / "set.hdf", COUNT, 0.02)
    network = Network({"H1": SEARCH}, sngl_ranking="snr")
    table = forecast(D, BANK, points, network, noise_draws=0)
    with pytest.warns(Notice, match="still found at the edge"):
        [row] = sensitive_volume(table)
    assert row["volume"] == pytest.approx(quad(element, 0, 0.02)[0], rel=0.02)
    bins = sensitive_volume(table, mass_bins=[30, 33, 40])
    np.testing.assert_allclose(bins["population_share"], [0.3, 0.7], atol=0.02)
    assert bins["population_share"] @ bins["volume"] == pytest.approx(row["volume"])
    bins = sensitive_volume(table, mass_bins=[30, 35, 40], population=rising)
    np.testing.assert_allclose(bins["population_share"], [0.25, 0.75], atol=0.02)

    # A mixture's weights come before any other column of weights, in the volume and in the shares.
    table["mixture_weight"], table["weights"] = 1.0, table["mass1_source"] ** 4
    bins = sensitive_volume(table, mass_bins=[30, 33, 40])
    np.testing.assert_allclose(bins["population_share"], [0.3, 0.7], atol=0.02)


def test_the_threshold_can_be_moved_afterwards(table, tmp_path):
    points = lvk_set(tmp_path / "set.hdf", GENERATED, FARTHEST)
    noise = background(BANK, NETWORK, effort=0.1)
    options = {"ifar_threshold": 100, "background_file": noise}
    anew = forecast(D, BANK, points, NETWORK, noise_draws=10, **options)
    [moved], [made] = sensitive_volume(table, **options), sensitive_volume(anew)
    assert moved["threshold"] == made["threshold"] != 9
    assert moved["volume"] == pytest.approx(made["volume"], rel=2e-3)


def test_a_population_beyond_the_drawn_signals_is_refused(table):
    def wide(columns):
        return np.where(abs(columns["mass1_source"] - 40) < 20, 1 / 40, 0)

    with pytest.raises(InputError, match="support at mass1_source"):
        sensitive_volume(table, population=wide)


def test_distances_that_are_not_the_redshifts_are_refused():
    points = {"mass1": 45, "mass2": 30, "redshift": [0.1, 0.2], "distance": [0.475, 1.01]}
    with pytest.raises(InputError, match=r"0\.00\d+ times those of the redshifts"):
        forecast(D, BANK, points, NETWORK)


def test_any_event_counts_if_all_noise_is_rarer_than_the_rate_asked_for():
    network = Network(NETWORK.searches, trigger_cuts=["snr:7:lower"])
    points = {"mass1": 30, "mass2": 20, "snr": 30}
    [row] = forecast(D, BANK, points, network, ifar_threshold=1, effort=0.04, noise_draws=5)
    assert row.meta["settings"]["threshold"] is None
    assert row["found_probability"] == row["coinc_probability"] > 0


def test_a_euclidean_volume_is_pycbcs():
    points = {"mass1": 45, "mass2": 30, "distance": np.linspace(50, 9000, 200)}
    table = forecast(D, BANK, points, NETWORK, threshold=9, noise_draws=0)
    found, distances = table["found_probability"] == 1, np.array(table["distance"])
    ones = np.ones(len(table))
    theirs, _ = volume_montecarlo(
        distances[found],
        distances[~found],
        ones[found],
        ones[~found],
        "distance",
        "uniform",
        "distance",
    )
    assert sensitive_volume(table)["volume"][0] == pytest.approx(theirs / 1e9, rel=0.02)
    assert "Euclidean" in str(summarize(table))


def test_a_forecast_of_an_earlier_release_has_its_own_threshold_alone(tmp_path):
    stored = read_results(stored_result("second-release/forecast", tmp_path))
    stored.meta["recipes"]["weighting"]["measure"] = "euclidean"  # it has too few to show that
    [row] = sensitive_volume(stored)
    by_hand = stored["volume_weight"] @ stored["found_probability"]
    assert row["volume"] == pytest.approx(by_hand / 1e9, rel=1e-6, abs=0)
    with pytest.raises(InputError, match="earlier release"):
        sensitive_volume(stored, threshold=row["threshold"] + 1)
