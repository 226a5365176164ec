"""What a fit varies, how hard it tries, and what it says of itself."""

import numpy as np
import pytest
from pycbc import conversions

from pycbc_chi2acc import InputError, Search, Waveform, compare, survey
from pycbc_chi2acc.fit.descent import Ball, clipped

SPINS = "spin1x spin1y spin1z spin2x spin2y spin2z".split()
ANGLES = "inclination", "coa_phase", "polarization"


def binary(*values):
    return dict(zip(["mass1", "mass2", *SPINS, *ANGLES], values, strict=True))


HARD = binary(105.041, 17.792, -0.016, 0.591, -0.138, -0.314, -0.787, 0.089, 1.606, 2.646, 1.432)
MILD = binary(81.959, 23.266, 0.088, -0.056, 0.165, 0.542, 0.294, -0.478, 1.934, 5.982, 0.194)
PLAIN = {"mass1": 40, "mass2": 20, "spin1z": 0.2, "spin2z": -0.1, "inclination": 0.8}


@pytest.fixture(scope="module")
def search():
    return Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)


@pytest.fixture(scope="module")
def models():
    try:
        return Waveform("IMRPhenomXPNR"), "IMRPhenomXPHM"
    except InputError:
        pytest.skip("this LALSuite has no IMRPhenomXPNR")


@pytest.mark.parametrize(("effort", "have_enough_agreed"), [(0.4, False), (1, True)])
def test_a_rough_landscape_gives_the_template_that_passes(
    models, search, effort, have_enough_agreed
):
    result = compare(*models, HARD, search, snr=20, effort=effort)
    assert result.mismatch < 0.0238
    assert (result.meets_chisq_standard, result.converged) == (True, have_enough_agreed)


def test_starts_that_agree_on_an_edge_on_template_prove_nothing(models, search):
    """Two starts soon reach a mismatch of 0.037. A longer search finds 0.030 and less."""
    spins = 0.67, -0.27, -0.04, 0.49, -0.3, 0.21
    result = compare(*models, binary(123, 24.45, *spins, 0.96, 0.02, 2.85), search, effort=0.2)
    assert result.mismatch < 0.03 or not result.converged


@pytest.mark.long
def test_more_effort_keeps_the_best_template(models, search):
    """Ten minima look better on the search's sparse nodes, and their δχ²_r would pass."""
    spins = 0.25723, -0.70221, -0.11395, -0.72281, 0.47978, 0.08703
    given = binary(87.1875, 12.8351, *spins, 1.53759, 4.24618, 1.49552)
    result = compare(*models, given, search, snr=20, effort=10)
    assert result.mismatch < 0.025
    assert not result.meets_chisq_standard


@pytest.mark.long
def test_a_search_that_runs_out_of_budget_has_not_converged(models, search):
    """A few of its starts agree on 0.0248, and effort=10 finds a narrow minimum of 0.0173."""
    spins = 0.15063, 0.21824, -0.5943, 0.5755, -0.67685, 0.13185
    given = binary(58.3648, 13.6078, *spins, 1.05361, 5.30019, 2.43429)
    result = compare(*models, given, search, snr=20)
    assert result.mismatch < 0.018 or not result.converged


def test_too_little_effort_is_owned_up_to(models, search):
    result = compare(*models, HARD, search, snr=15, effort=0.005)
    assert not result.converged
    assert any("a better template may exist; an effort of" in note for note in result.notes)
    at_limit = compare(*models, HARD, search, snr=result.critical_snr, effort=0.005)
    assert any("χ² verdict could change" in note for note in at_limit.notes)


def test_a_free_phase_is_kinder_than_a_binary(models, search):
    kind, physical = (
        compare(*models, MILD, search, maximize=m) for m in ("orientation", "physical")
    )
    assert kind.mismatch == pytest.approx(0.00073, rel=0.01)
    assert physical.mismatch == pytest.approx(0.00222, rel=0.01)
    assert physical.maximized == "physical"


@pytest.mark.parametrize("model", ["IMRPhenomXPHM", "IMRPhenomPv2", "IMRPhenomTP", "IMRPhenomXHM"])
def test_any_orientation_of_the_same_model_is_found(model, search):
    random, own = np.random.default_rng(len(model)), dict(MILD)
    turned = {"coa_phase": random.uniform(0, 6), "polarization": random.uniform(0, 3)}
    for body in "12":
        spin = complex(own[f"spin{body}x"], own[f"spin{body}y"]) * np.exp(2j)
        if "P" in model.removeprefix("IMRPhenom"):
            turned |= {f"spin{body}x": spin.real, f"spin{body}y": spin.imag}
        else:
            own |= {f"spin{body}x": 0, f"spin{body}y": 0}
    given = Waveform(model, **turned), model, own, search
    assert compare(*given, maximize="physical").mismatch < 1e-6


def test_a_time_domain_template_is_as_good_as_its_own_neighbours(search):
    given = "IMRPhenomXPHM", "IMRPhenomTPHM", MILD | {"mass1": 120, "mass2": 40}, search
    best = compare(*given, maximize="orientation")
    for name in "coa_phase", "polarization":
        for step in -0.03, 0.03:
            moved = {**best.template_params, name: best.template_params[name] + step}
            template = Waveform(given[1], **moved)
            other = compare(given[0], template, *given[2:], maximize="time-phase")
            assert other.mismatch > 0.998 * best.mismatch


@pytest.mark.parametrize(
    ("fit", "same"),
    [
        (["mchirp"], lambda p: p["mass1"] / p["mass2"]),
        (["q"], lambda p: conversions.mchirp_from_mass1_mass2(p["mass1"], p["mass2"])),
        (["mass1"], lambda p: p["mass2"]),
        (["chirp_mass", "eta", "chi_eff"], lambda p: p["spin1z"] - p["spin2z"]),
        (["mtotal", "spin2z"], lambda p: p["spin1z"]),
    ],
)
def test_what_is_not_named_stays(fit, same, search):
    given = Waveform("IMRPhenomXAS", mass1=41), "IMRPhenomD", PLAIN, search
    result = compare(*given, fit=fit)
    assert same(result.template_params) == pytest.approx(same(PLAIN), rel=1e-12)
    assert result.mismatch < 0.99 * compare(*given, maximize="orientation").mismatch


def test_inclination_is_recovered(search):
    given = Waveform("IMRPhenomXHM", inclination=1.2), "IMRPhenomXHM", PLAIN, search
    found = compare(*given, fit=["inclination"]).template_params
    assert np.sin(found["inclination"]) == pytest.approx(np.sin(1.2), abs=1e-3)


def test_tides_are_recovered():
    search = Search("aLIGOZeroDetHighPower", segment_length=16, low_frequency_cutoff=60)
    model, stars = "IMRPhenomD_NRTidalv2", {"mass1": 1.5, "mass2": 1.3}
    given = Waveform(model, lambda1=500, lambda2=500), model, stars, search
    result = compare(*given, fit=["mchirp", "lambda_tilde", "inclination"])
    assert result.template_params["lambda1"] == pytest.approx(500, rel=1e-2)
    assert any("inclination is not fitted" in note for note in result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": ["mchrip"]}, "did you mean mchirp"),
        ({"fit": []}, "empty"),
        ({"fit": ["q", "eta"]}, "not independent"),
        ({"fit": ["chi_eff", "spin1z", "spin2z"]}, "not independent"),
        ({"fit": ["lambda_tilde"]}, "does not model"),
        ({"fit": ["q"], "maximize": "physical"}, "needs maximize"),
        ({"effort": 0}, "effort"),
    ],
)
@pytest.mark.parametrize("study", [compare, survey])
def test_a_fit_that_cannot_be_made_is_refused(study, options, message, search):
    with pytest.raises(InputError, match=message):
        study("IMRPhenomXAS", "IMRPhenomD", PLAIN, search, **options)


def test_the_match_that_pycbc_publishes():
    """PyCBC's documentation gives 0.953 for its example, whose waveforms have no taper."""
    search = Search(
        "aLIGOZeroDetHighPower", segment_length=8, low_frequency_cutoff=30, sample_rate=4096
    )
    result = compare("EOBNRv2", "TaylorT4", {"mass1": 10, "mass2": 10}, search, maximize="physical")
    assert 1 - result.mismatch == pytest.approx(0.953, abs=1e-3)


def test_a_vector_is_clipped_onto_the_surface_of_its_ball():
    ball = Ball("spin", [0, 2], np.array([1.0, 0.0]), 2.5)
    assert clipped(np.array([4.0, 7, 4]), [ball]) == pytest.approx([2.5, 7, 2])
