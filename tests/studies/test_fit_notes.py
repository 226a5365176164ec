"""What a result says when its fit or its band could mislead."""

import numpy as np
import pytest
from pycbc.filter import sigma
from pycbc.psd import from_string
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Search, Waveform, bias, compare, survey, verify_bank

LIGO, TELESCOPE = "aLIGOZeroDetHighPower", "EinsteinTelescopeP1600143"
SEARCH = Search(LIGO, segment_length=4, chisq_bins=16)
SPINNING = {"mass1": 75, "mass2": 11, "spin1z": 0.87, "spin2z": 0.4}


def failing_above(error):
    """Return IMRPhenomD, which raises `error` or gives NaN where spin2z is above 0.45."""

    def model(mass1, mass2, spin1z, spin2z, delta_f, f_lower, f_final):
        binary = {"mass1": mass1, "mass2": mass2, "spin1z": spin1z, "spin2z": spin2z}
        grid = {"delta_f": delta_f, "f_lower": f_lower, "f_final": f_final}
        plus, _ = get_fd_waveform(approximant="IMRPhenomD", **binary, **grid)
        if spin2z <= 0.45:
            return plus
        if error is None:
            return plus * np.nan
        raise error("beyond 0.45")

    return model


@pytest.mark.parametrize("error", [NameError, TypeError])
def test_a_bug_in_a_template_is_reported(error):
    model, said = failing_above(error), f"{error.__name__}: beyond 0.45"
    with pytest.raises(InputError, match=said):
        compare("IMRPhenomXAS", model, SPINNING, SEARCH, snr=27)
    assert said in survey("IMRPhenomXAS", model, SPINNING, SEARCH)["error"][0]
    bank = SPINNING | {"spin2z": [0.4, 0.5]}
    assert said in verify_bank("IMRPhenomXAS", bank, SPINNING, SEARCH, template=model)["error"][0]


@pytest.mark.parametrize(("error", "reason"), [(ValueError, "beyond 0.45"), (None, "NaN")])
def test_a_refused_region_gives_a_note(error, reason):
    result = compare("IMRPhenomXAS", failing_above(error), SPINNING, SEARCH, snr=27)
    assert any("refused" in note and reason in note for note in result.notes)
    assert result.template_params["spin2z"] <= 0.45


def test_held_tides_give_a_note_unless_they_are_fitted_or_chosen():
    search = Search(LIGO, segment_length=16, low_frequency_cutoff=60)
    stars = {"mass1": 1.5, "mass2": 1.3, "lambda1": 300, "lambda2": 600}
    signal, template = "IMRPhenomD_NRTidalv2", "IMRPhenomD_NRTidal"

    def notes(template, **options):
        return bias(signal, template, stars, search, effort=0.2, **options)["notes"][0]

    assert "holds lambda1, lambda2 fixed" in notes(template, fit="mchirp q spin1z spin2z")
    assert "holds" not in notes(template)
    assert "holds" not in notes(template, fit="mchirp q spin1z spin2z lambda_tilde")
    assert "holds" not in notes(Waveform(template, lambda1=300, lambda2=600))


def test_a_held_inclination_gives_a_note():
    binary = {"mass1": 50, "mass2": 20, "spin1x": 0.6, "inclination": 0.7}
    given = "IMRPhenomXPHM", "IMRPhenomXP", binary, SEARCH
    spins = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]
    held = compare(*given, effort=0.1, fit=["mchirp", "q", *spins])
    free = compare(*given, effort=0.1)
    assert free.mismatch < 0.97 * held.mismatch
    assert any("holds inclination fixed" in note for note in held.notes)
    assert not any("holds" in note for note in free.notes)


def test_an_ordinary_fit_has_no_note():
    binary = {"mass1": 36, "mass2": 29, "spin1z": 0.3, "inclination": 1}
    assert compare("IMRPhenomXAS", "IMRPhenomD", binary, SEARCH, snr=20).notes == ()


@pytest.mark.parametrize(
    ("psd", "masses", "low", "high", "end"),
    [
        (TELESCOPE, (36, 12), 20, 1024, "below 20 Hz"),
        (TELESCOPE, (100, 80), 5, 1024, None),
        (LIGO, (36, 12), 20, 1024, None),
        (LIGO, (60, 50), 20, 1024, None),
        (LIGO, (400, 400), 20, 1024, "below 20 Hz"),
        (LIGO, (15, 12), 20, 100, "above 100 Hz"),
    ],
)
def test_a_band_that_leaves_out_much_snr_gives_a_note(psd, masses, low, high, end):
    binary = dict(zip(("mass1", "mass2"), masses, strict=True))
    band = {"low_frequency_cutoff": low, "high_frequency_cutoff": high}
    search = Search(psd, segment_length=16, chisq_bins=4, **band)
    result = compare("IMRPhenomXHM", "IMRPhenomXAS", binary, search, maximize="time-phase")
    notes = [note for note in result.notes if "the band leaves out" in note]
    assert [end in note for note in notes] == ([True] if end else [])

    grid = {"delta_f": 1 / 16, "f_lower": 5, "f_final": 2048}
    plus, _ = get_fd_waveform(approximant="IMRPhenomXHM", **binary, **grid)
    noise = from_string(psd, len(plus), 1 / 16, 5)
    assert (sigma(plus, noise, low, high) < 0.9 * sigma(plus, noise, 5, 2000)) == bool(end)


def test_a_high_passed_psd_gives_no_note_on_the_band():
    psd = from_string(LIGO, 4097, 0.25, 1)
    frequencies = psd.sample_frequencies.numpy()
    psd.data *= np.minimum(frequencies / 15, 1) ** 24
    search = Search(psd, segment_length=4, chisq_bins=4)
    result = compare("IMRPhenomXAS", "IMRPhenomD", SPINNING, search, snr=9, maximize="time-phase")
    assert result.notes == ()
