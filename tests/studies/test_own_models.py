"""Fits of a modeller's own function: its coefficients, its abrupt end and its conventions."""

import numpy as np
import pytest
from pycbc.psd import from_string
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Search, Waveform, bias, compare, load_psd
from pycbc_chi2acc.search.search import detector_of, settings_of

SEARCH = Search("O5", segment_length=4, sample_rate=1024, chisq_bins=8)
BINARY = {"mass1": 25, "mass2": 45}


def cubic(slope=0.0, lambda_g=0.0, label="", **keywords):
    """IMRPhenomD with two coefficients, whose natural sizes are 1e-7 and 1e5."""
    plus, cross = get_fd_waveform(**keywords, approximant="IMRPhenomD")
    f = np.maximum(plus.sample_frequencies.numpy(), 1)
    factor = np.exp(1j * (slope * f**3 + 1e-4 * lambda_g / f))
    return plus * factor, cross * factor


@pytest.mark.parametrize(("name", "value"), [("slope", 1e-7), ("lambda_g", -2e5)])
def test_a_coefficient_of_any_size_is_recovered(name, value):
    signal = Waveform(cubic, **{name: value})
    result = compare(signal, cubic, BINARY, SEARCH, fit=[name], effort=0.3)
    assert result.template_params[name] == pytest.approx(value, rel=0.01)
    assert result.mismatch < 1e-6


def test_a_coefficient_has_a_bias_and_an_error():
    table = bias(
        Waveform(cubic, slope=1e-7), cubic, BINARY, SEARCH, fit="slope", effort=0.3, snr=20
    )
    assert table["bias_slope"][0] == pytest.approx(1e-7, rel=0.01)
    # For one parameter, an offset of σ gives a mismatch of 1 / (2 ρ²).
    one_sigma = Waveform(cubic, slope=table["sigma_slope"][0])
    mismatch = compare(one_sigma, cubic, BINARY, SEARCH, maximize="time-phase").mismatch
    assert mismatch == pytest.approx(1 / 800, rel=0.1)


@pytest.mark.parametrize(
    ("template", "fit", "word"),
    [
        (cubic, "slop", "did you mean slope"),
        (cubic, "label", "needs a number"),
        (Waveform(cubic, slope=1e-8), "slope", "holds slope"),
        ("IMRPhenomD", "slope", "unknown parameter"),
        ("IMRPhenomD", "+chi_eff", "without +"),
    ],
)
def test_what_cannot_be_fitted_is_refused(template, fit, word):
    with pytest.raises(InputError, match=word):
        compare("IMRPhenomXAS", template, BINARY, SEARCH, fit=fit)


def test_a_plus_adds_to_the_default():
    given = Waveform("IMRPhenomD", dchi3=0.2), "IMRPhenomD", BINARY, SEARCH
    added = compare(*given, fit=["+dchi3"], effort=0.1)
    named = compare(*given, fit=["mchirp", "q", "spin1z", "spin2z", "dchi3"], effort=0.1)
    assert added.template_params == named.template_params
    assert added.template_params["dchi3"] != 0


def test_a_callable_that_ends_at_the_innermost_orbit_fits_as_well_as_the_approximant():
    def inspiral(mass1, mass2, spin1z, spin2z, delta_f, f_lower):
        return get_fd_waveform(approximant="TaylorF2", **locals())[0]

    search = Search("aLIGOZeroDetHighPower", segment_length=8, sample_rate=1024, chisq_bins=8)
    binary = {"mass1": 20, "mass2": 10}
    named, own = (compare("IMRPhenomD", each, binary, search) for each in ("TaylorF2", inspiral))
    assert own.mismatch == pytest.approx(named.mismatch, rel=0.005)
    assert "q" not in own.on_bound


@pytest.mark.parametrize("binary", [BINARY, {"mass1": 120, "mass2": 100}])
def test_the_opposite_fourier_sign_is_hinted_at(binary):
    def backward(**keywords):
        return tuple(each.conj() for each in cubic(**keywords))

    def hints(*models):
        notes = compare(*models, binary, SEARCH, maximize="time-phase").notes
        return [note for note in notes if "Fourier sign" in note]

    assert hints(backward, "IMRPhenomXAS")[0].startswith("backward may")
    assert hints("IMRPhenomXAS", backward)
    assert not hints(Waveform(cubic, slope=1e-5), "IMRPhenomXAS")


@pytest.mark.parametrize(
    ("name", "curve"),
    [
        ("O4", "aLIGO175MpcT1800545"),
        ("O5", "aLIGOAPlusDesignSensitivityT1800042"),
        ("ET", "EinsteinTelescopeP1600143"),
        ("CE", "CosmicExplorerP1600143"),
    ],
)
def test_a_generation_is_one_of_pycbcs_curves(name, curve):
    psd = load_psd(name)
    assert psd.at_frequency(100) == pytest.approx(
        from_string(curve, 201, 1, 20)[100], rel=1e-6, abs=0
    )
    ours, theirs = (Search(each, segment_length=4) for each in (name, curve))
    assert settings_of(ours) == settings_of(theirs)
    assert np.array_equal(detector_of(ours).psd, detector_of(theirs).psd)
