"""GWTC-3 by name, and the densities of O4's injections, against sums that are written out here."""

import numpy as np
import pytest
from astropy.cosmology import Planck15
from pycbc.detector import Detector
from scipy import stats

from pycbc_chi2acc import InputError, Network, Search, forecast, sensitive_volume
from pycbc_chi2acc.pipeline.filtering import Filtering, bank_of
from pycbc_chi2acc.population import gwtc3
from pycbc_chi2acc.population.findable import signals_for

pytestmark = pytest.mark.filterwarnings("ignore:(few signals|signals are still found)")

D, PRECESSING = "IMRPhenomD", "IMRPhenomPv2"
SEARCH = Search("O4", segment_length=16, sample_rate=1024, approximant=D)
NETWORK = Network({"H1": SEARCH}, sngl_ranking="snr")
BANK = {"mass1": [7, 30, 120], "mass2": [6, 25, 90]}


def power_law_and_peak(masses):
    """Eqs. B4 to B6 of arXiv:2111.03634, for the heavier mass."""
    above = np.clip(masses - 5.08, 0.01, 4.82)
    smoothing = 1 / (np.exp(4.83 / above + 4.83 / (above - 4.83)) + 1)
    power_law = stats.truncpareto.pdf(masses, 2.4, 86.85 / 5.08, scale=5.08)
    return (0.961 * power_law + 0.039 * stats.norm.pdf(masses, 33.73, 3.56)) * smoothing


def test_the_masses_are_drawn_as_published():
    drawn = gwtc3.draw_masses_and_redshifts(np.random.default_rng(0), 20_000)
    masses = np.linspace(5.08, 86.85, 5000)
    cumulative = np.cumsum(power_law_and_peak(masses))
    test = stats.kstest(
        drawn["mass1_source"], lambda m: np.interp(m, masses, cumulative / cumulative[-1])
    )
    assert test.pvalue > 0.01
    heavy = drawn["mass1_source"] > 30  # for which the ratio is nearly a power law of index β
    ratios = (drawn["mass2_source"] / drawn["mass1_source"])[heavy]
    assert np.mean(ratios > 0.75) / np.mean(ratios > 0.5) == pytest.approx(0.59, abs=0.04)


@pytest.mark.parametrize("axes", ["xyz", "z"])
def test_the_density_is_that_of_the_draws(axes):
    """The mean of another normalised density over this one is then 1."""
    random, count = np.random.default_rng(1), 100_000
    drawn = gwtc3.draw_masses_and_redshifts(random, count)
    spins = {
        name: each for name, each in gwtc3.draw_spins(random, count).items() if name[-1] in axes
    }
    other = np.prod([stats.norm.pdf(each, 0.03, 0.13) for each in spins.values()], axis=0)
    other *= stats.uniform.pdf(drawn["mass1_source"], 9, 3) * stats.uniform.pdf(
        drawn["mass2_source"], 7, 2
    )
    assert np.mean(other / gwtc3.density(drawn | spins)) == pytest.approx(1, abs=0.04)


def kept_signals(count):
    filtering = Filtering(NETWORK, bank_of(NETWORK, BANK, None))
    return signals_for("GWTC-3", count, 0, PRECESSING, NETWORK, filtering)


@pytest.fixture(scope="module")
def many():
    return kept_signals(20_000)


def test_the_signals_that_are_kept_stand_for_all_that_could_be_found(many):
    """All the mergers within a redshift of 0.1 are loud enough to be kept at some chance."""
    few = kept_signals(10)
    np.testing.assert_array_equal(many.columns["spin2x"][:10], few.columns["spin2x"])
    np.testing.assert_array_equal(many.columns["mass1"][:10], few.columns["mass1"])

    columns = many.columns
    per_redshift = 4 * np.pi * Planck15.differential_comoving_volume(columns["redshift"]).value
    volumes = per_redshift / columns["redshift_sampling_pdf"] / many.facts["total_generated"]
    near = Planck15.comoving_volume(0.1).value
    assert volumes[columns["redshift"] < 0.1].sum() == pytest.approx(near, rel=0.1)


def test_the_signals_that_are_kept_lie_where_the_detector_is_sensitive(many):
    """Their weights undo that choice, which gives back the isotropic mean of F₊² + F×², 2/5."""
    columns = many.columns
    place = (columns[name] for name in ("ra", "dec", "polarization", "tc"))
    responses = np.hypot(*Detector("H1").antenna_pattern(*place)) ** 2
    assert np.mean(responses) > 0.6
    near = columns["redshift"] < 0.1
    weights = gwtc3.redshift_density(columns["redshift"]) / columns["redshift_sampling_pdf"]
    assert np.average(responses[near], weights=weights[near]) == pytest.approx(0.4, abs=0.03)


def test_a_forecast_of_gwtc3_finds_many_and_has_its_rate_of_mergers():
    table = forecast(PRECESSING, BANK, "gwtc3", NETWORK, num_points=30, noise_draws=0, threshold=8)
    assert np.mean(table["distance_probability"]) > 0.25
    [own], [named] = sensitive_volume(table), sensitive_volume(table, population="GWTC-3")
    assert named["volume"] == pytest.approx(own["volume"])
    assert "edge" not in own["notes"] + named["notes"]
    [steady] = sensitive_volume(table, population=gwtc3.density)
    found = table["volume_weight"] * table["found_probability"]
    assert steady["volume"] * 1e9 == pytest.approx(np.sum(found / (1 + table["redshift"]) ** 2.9))


def in_o4s_columns(form):
    """Return signals with isotropic spins, whose density is in one of O4's forms."""
    random, count = np.random.default_rng(2), 24
    columns = {
        "mass1_source": np.linspace(25.1, 34.9, count),
        "mass2_source": random.permutation(np.linspace(15.1, 24.9, count)),
    }
    columns["z"] = random.uniform(0.01, 0.3, count)
    factors = {"mass1_source": 0.1, "mass2_source_GIVEN_mass1_source": 0.1, "z": 1 / 0.29}
    cartesian = 0.01 / 0.29
    for spin in "spin1", "spin2":
        size, tilt = random.uniform(0, 0.9, count), np.arccos(random.uniform(-1, 1, count))
        columns |= {f"{spin}_magnitude": size, f"{spin}_polar_angle": tilt}
        columns[f"{spin}_azimuthal_angle"] = random.uniform(0, 2 * np.pi, count)
        factors |= {f"{spin}_magnitude": 1 / 0.9, f"{spin}_polar_angle": np.sin(tilt) / 2}
        factors[f"{spin}_azimuthal_angle"] = 1 / (2 * np.pi)
        cartesian = cartesian / (4 * np.pi * size**2 * 0.9)
    logs = {name: np.log(value) + np.zeros(count) for name, value in factors.items()}
    joint = "mass1_source_mass2_source_redshift"
    densities = {
        "cartesian": {f"{joint}_spin1x_spin1y_spin1z_spin2x_spin2y_spin2z": np.log(cartesian)},
        "polar": {"_".join([joint, *list(factors)[3:]]): sum(logs.values())},
        "factors": logs | {"inclination": np.zeros(count)},
        "no azimuths": {name: each for name, each in logs.items() if "azimuthal" not in name},
        "no tilts": {name: each for name, each in logs.items() if "polar" not in name},
    }
    densities["all"] = densities["factors"] | densities["polar"] | densities["cartesian"]
    return columns | {f"lnpdraw_{name}": each for name, each in densities[form].items()}


def as_drawn(columns):
    sizes = [np.linalg.norm([columns[f"spin{n}{axis}"] for axis in "xyz"], axis=0) for n in "12"]
    inside = (abs(columns["mass1_source"] - 30) < 5) & (abs(columns["mass2_source"] - 20) < 5)
    return inside * 0.01 * np.prod([(a < 0.9) / (4 * np.pi * a**2 * 0.9) for a in sizes], axis=0)


@pytest.mark.parametrize("form", ["cartesian", "polar", "factors", "no azimuths", "all"])
def test_every_form_of_o4s_densities_gives_one_volume(form):
    table = forecast(PRECESSING, BANK, in_o4s_columns(form), NETWORK, noise_draws=0, threshold=8)
    redshifts = table["redshift"]
    element = 4 * np.pi * Planck15.differential_comoving_volume(redshifts).to_value("Gpc3/sr")
    expected = np.mean(table["found_probability"] * element / (1 + redshifts) * 0.29)
    assert expected > 0
    assert sensitive_volume(table, population=as_drawn)["volume"][0] == pytest.approx(
        expected, 1e-3
    )


def test_half_of_a_spins_density_is_refused():
    table = forecast(PRECESSING, BANK, in_o4s_columns("no tilts"), NETWORK, noise_draws=0)
    with pytest.raises(InputError, match="lnpdraw_spin1_polar_angle"):
        sensitive_volume(table, population=as_drawn)
