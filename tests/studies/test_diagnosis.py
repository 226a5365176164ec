"""An error that is planted in one part of a model is found there, with its own size."""

import io
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from pycbc.pnutils import get_freq
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Search, Waveform, compare, diagnose, plot
from pycbc_chi2acc.cli.main import main

SEARCH = Search("O5", segment_length=4, sample_rate=1024, chisq_bins=16)
BINARY = {"mass1": 36, "mass2": 29, "spin1z": 0.3}
UNEQUAL = {"mass1": 60, "mass2": 20, "spin1z": 0.2, "inclination": 1}
PLANTED = {
    "ringdown": lambda f: np.exp(1j * (np.maximum(f - 250, 0) / 60) ** 2),
    "merger": lambda f: 1 + 0.2 * np.exp(-(((f - 150) / 25) ** 2)),
    "inspiral": lambda f: np.exp(0.6j * (np.maximum(50 - f, 0) / 20) ** 2),
}


def with_error(error):
    def model(**keywords):
        plus, cross = get_fd_waveform(**keywords | {"approximant": "IMRPhenomXAS"})
        factor = error(plus.sample_frequencies.numpy())
        return plus * factor, cross * factor

    return model


def with_wrong_mode(wrong, factor):
    def model(mode_array=None, **keywords):
        keywords |= {"approximant": "IMRPhenomXHM"}
        plus, cross = get_fd_waveform(**keywords, mode_array=mode_array)
        modes = [mode for mode in (wrong, (wrong[0], -wrong[1])) if mode in (mode_array or [mode])]
        if not modes:
            return plus, cross
        more_plus, more_cross = get_fd_waveform(**keywords, mode_array=modes)
        return plus + more_plus * (factor - 1), cross + more_cross * (factor - 1)

    return model


@pytest.mark.parametrize("part", PLANTED)
def test_an_error_in_one_band_is_named_and_drawn_at_its_size(part):
    found = diagnose(with_error(PLANTED[part]), "IMRPhenomXAS", BINARY, SEARCH, effort=0.05)
    assert found.to_mend == part
    first, second = list(found.shares.values())[:2]
    assert first > 0.99
    assert second < 0.05
    # The error is the template's, so the signal's counts with the opposite sign.
    planted = PLANTED[part](found.frequencies)
    shown = found.frequencies < 330
    assert found.amplitude_error[shown] == pytest.approx(-np.log(abs(planted))[shown], abs=0.01)
    assert found.phase_error[shown] == pytest.approx(-np.angle(planted)[shown], abs=0.03)
    assert len(found.frequencies) > 5 * found.accuracy.num_bins


def test_the_model_to_mend_may_be_the_template():
    model = with_error(PLANTED["ringdown"])
    fitting = {"fit": ["mchirp"], "effort": 0.02}
    found = diagnose("IMRPhenomXAS", model, BINARY, SEARCH, **fitting)
    assert (found.to_mend, found.notes) == ("ringdown", ())
    assert (
        found.accuracy.to_dict()
        == compare("IMRPhenomXAS", model, BINARY, SEARCH, **fitting).to_dict()
    )
    assert found.ringdown_frequency == get_freq("fSEOBNRv4RD", 36, 29, 0.3, 0)
    axes = plot.errors_vs_frequency(found, ax=Figure().subplots(2))
    assert axes[0].lines[1].get_ydata().tolist() == found.phase_error.tolist()
    assert axes[1].lines[2].get_ydata().tolist() == found.fitted_amplitude_error.tolist()
    axes[0].figure.savefig(io.BytesIO(), dpi=20)
    with pytest.raises(InputError, match="two axes"):
        plot.errors_vs_frequency(found, ax=axes[0])


@pytest.mark.parametrize(("mode", "factor"), [((3, 3), np.exp(0.5j)), ((4, 4), 1.5)])
def test_an_error_in_one_mode_is_named(mode, factor):
    given = with_wrong_mode(mode, factor), "IMRPhenomXHM", UNEQUAL, SEARCH
    found = diagnose(*given, maximize="orientation")
    assert found.to_mend == f"({mode[0]},{mode[1]}) mode"
    assert found.shares[found.to_mend] > 0.99
    assert abs(found.shares["(2,1) mode"]) < 0.01


def test_a_share_is_what_a_model_without_that_error_gains():
    rest = Waveform("IMRPhenomXHM", mode_array="22 2-2 21 2-1 32 3-2 44 4-4")
    before, after = (
        compare(each, "IMRPhenomXAS", UNEQUAL, SEARCH, effort=0.2)
        for each in ("IMRPhenomXHM", rest)
    )
    found = diagnose("IMRPhenomXHM", "IMRPhenomXAS", UNEQUAL, SEARCH, effort=0.2)
    gain = 1 - after.delta_chisq_r / before.delta_chisq_r
    assert found.shares["(3,3) mode"] == pytest.approx(gain, abs=0.01)


def test_a_model_that_ignores_mode_array_gets_a_note_and_a_perfect_one_no_advice():
    def model(**keywords):
        return get_fd_waveform(**keywords | {"approximant": "IMRPhenomXHM", "mode_array": None})

    found = diagnose(model, "IMRPhenomXAS", UNEQUAL, SEARCH, maximize="time-phase")
    assert found.shares.keys() == found.bands.keys()
    assert "mode_array" in found.notes[0]
    perfect = diagnose("IMRPhenomD", "IMRPhenomD", BINARY, SEARCH)
    assert (perfect.to_mend, perfect.shares) == (None, {})


def test_the_command(tmp_path, capsys):
    words = """pair --signal-approximant IMRPhenomXHM --template-approximant IMRPhenomXAS --diagnose
    --params mass1:60 mass2:15 inclination:1 --psd-model O5 --segment-length 4 --chisq-bins 8
    --maximize time-phase""".split()
    assert main([*words, "--plot-file", str(tmp_path / "a.png")]) == 0
    assert "the higher modes" in capsys.readouterr().out
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["diagnosis"]["to_mend"] == "higher modes"
