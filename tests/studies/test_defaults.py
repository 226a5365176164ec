"""A pair of models gets the right verdict with no options."""

import json
import sys
from pathlib import Path

import lal
import lalsimulation
import numpy as np
import precessing_fit
import pytest
from pycbc.filter import sigmasq
from pycbc.noise import noise_from_psd
from pycbc.psd import aLIGOZeroDetHighPower, from_string
from pycbc.strain.recalibrate import read_calibration_envelop_file
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform, get_td_waveform

import pycbc_chi2acc as chi2acc
from pycbc_chi2acc import InputError, Search, Waveform, compare, delta_chisq, require, summarize
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.io.envelope import read_envelope

HEAVY = {"mass1": 40.0, "mass2": 25.0, "spin1z": 0.3}
STARS = {"mass1": 1.5, "mass2": 1.3, "lambda1": 400, "lambda2": 800}
FIXED = {"maximize": "time-phase"}
QUICK = Search("O5", segment_length=4, chisq_bins=8)


def model_of(approximant, size=8193, **changes):
    plus, _ = get_fd_waveform(approximant=approximant, **HEAVY | changes, delta_f=1 / 8, f_lower=20)
    plus.resize(size)
    return plus


def test_tides_are_fitted_and_a_neutron_star_does_not_break_up():
    given = "IMRPhenomXAS_NRTidalv3", "IMRPhenomD_NRTidal", STARS, Search("O5", segment_length=256)
    result = compare(*given, snr=20)
    held = compare(*given, snr=20, fit=["mchirp", "q", "spin1z", "spin2z"])
    assert result.critical_snr > 2 * held.critical_snr
    assert not any("holds" in note for note in result.notes)
    for each in result, held:
        assert max(abs(each.template_params[f"spin{body}z"]) for body in "12") <= 0.7 + 1e-9


def test_the_inclination_is_fitted():
    signal = Waveform("IMRPhenomXHM", inclination=1.2)
    result = compare(signal, "IMRPhenomXHM", HEAVY | {"inclination": 0.6}, QUICK)
    assert result.mismatch < 1e-5
    assert np.sin(result.template_params["inclination"]) == pytest.approx(np.sin(1.2), abs=0.01)


def test_a_planned_detectors_curve_sets_its_band(data):
    binary, search = {"mass1": 200, "mass2": 120, "inclination": 1}, Search("ET", segment_length=32)
    assert search.low_frequency_cutoff == 5
    assert compare("IMRPhenomXHM", "IMRPhenomXAS", binary, search, snr=25).meets_chisq_standard
    for psd in "CE", "CosmicExplorerWidebandP1600143", data / "psd/cosmic_explorer.txt":
        assert Search(psd, segment_length=8).low_frequency_cutoff == 5
    for psd in "O4", "O5", "AdvVirgo", data / "psd/aligo_O4high.txt", data / "psd/kagra_10Mpc.txt":
        assert Search(psd, segment_length=8).low_frequency_cutoff == 20
    assert Search.preset("O3", "ET", segment_length=32).low_frequency_cutoff == 20


def test_a_binary_that_is_too_long_is_compared_from_where_it_fits():
    given = "IMRPhenomXAS", "IMRPhenomD", {"mass1": 6, "mass2": 4, "spin1z": 0.3}
    result = compare(*given, Search("ET", segment_length=32), snr=20, **FIXED)
    later = Search("ET", segment_length=32, low_frequency_cutoff=17)
    assert result.mismatch == pytest.approx(compare(*given, later, **FIXED).mismatch, rel=1e-3)
    assert any("starts at 17 Hz" in note for note in result.notes)


def in_time(**keywords):
    plus, cross = get_td_waveform(approximant="IMRPhenomT", **HEAVY, delta_t=1 / 2048, f_lower=15)
    return plus.numpy() - 1j * cross.numpy()


def tapered_in_time(**keywords):
    values = in_time()
    return values * np.minimum(np.arange(len(values)) / 500, 1)


def from_the_cutoff(delta_f, f_lower, **keywords):
    plus, _ = get_fd_waveform(approximant="IMRPhenomD", **HEAVY, delta_f=delta_f, f_lower=f_lower)
    return plus.numpy()[int(f_lower / delta_f) :]


def series_from_the_cutoff(**keywords):
    return FrequencySeries(from_the_cutoff(**keywords), keywords["delta_f"])


@pytest.mark.parametrize(
    "model", [in_time, tapered_in_time, from_the_cutoff, series_from_the_cutoff]
)
def test_values_that_are_no_spectrum_from_0_hz_are_refused(model):
    with pytest.raises(InputError, match="return h₊ and h× as"):
        compare(model, "IMRPhenomD", HEAVY, QUICK, **FIXED)


def as_in_bilby(
    frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl,
    theta_jn, phase, **kwargs,
):  # fmt: skip
    reference = kwargs["reference_frequency"]
    angles = theta_jn, phi_jl, tilt_1, tilt_2, phi_12, a_1, a_2
    masses = mass_1 * lal.MSUN_SI, mass_2 * lal.MSUN_SI
    inclination, *spins = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
        *angles, *masses, reference, phase
    )
    waves = get_fd_waveform(
        approximant=kwargs.get("waveform_approximant", "IMRPhenomPv2"),
        mass1=mass_1,
        mass2=mass_2,
        **{f"spin{n // 3 + 1}{'xyz'[n % 3]}": spin for n, spin in enumerate(spins)},
        distance=luminosity_distance,
        inclination=inclination,
        coa_phase=phase,
        f_ref=reference,
        f_lower=kwargs["minimum_frequency"],
        f_final=frequency_array[-1],
        delta_f=frequency_array[1],
    )
    return {name: each.numpy() for name, each in zip(("plus", "cross"), waves, strict=True)}


@pytest.mark.parametrize("spins", [{"spin1x": 0.5, "spin2y": -0.3}, {"spin2z": -0.4}])
def test_a_model_with_bilbys_signature_is_the_approximant_that_it_calls(spins):
    binary = HEAVY | spins | {"inclination": 1, "coa_phase": 0.4, "polarization": 0.3}
    model = Waveform(as_in_bilby, waveform_approximant="IMRPhenomXPHM")
    ours, theirs = (
        compare(signal, "IMRPhenomXPHM", binary | {"distance": 900}, QUICK, **FIXED)
        for signal in (model, "IMRPhenomXPHM")
    )
    assert ours.mismatch < 1e-6
    assert ours.snr == pytest.approx(theirs.snr, rel=1e-6)
    with pytest.raises(InputError, match="does not model lambda1"):
        compare(model, "IMRPhenomD", binary | {"lambda1": 100}, QUICK)


PAIR = """pair --signal-approximant IMRPhenomXAS --template-approximant IMRPhenomD
--psd-file psd.txt --maximize time-phase --segment-length 4 --params mass1:40 mass2:25"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    np.savetxt("psd.txt", [[10, 1e-44], [100, 1e-47], [2000, 1e-46]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("spin1z:0.1", "their spin1z differs"),
        ("--chisq-bins 4", "chisq_bins was"),
        ("--low-frequency-cutoff 30", "low_frequency_cutoff was"),
        ("", "another PSD"),
    ],
)
def test_a_pairs_baseline_must_be_of_the_same_problem(here, capsys, change, message):
    assert main(f"{PAIR} --json".split()) == 0
    Path("baseline.json").write_text(capsys.readouterr().out)
    Path("renamed.txt").write_text(Path("psd.txt").read_text())
    assert main(f"{PAIR} --psd-file renamed.txt --snr 9 --baseline-file baseline.json".split()) == 0
    if not change:
        np.savetxt("psd.txt", [[10, 1e-44], [100, 1.1e-47], [2000, 1e-46]])
    assert main(f"{PAIR} {change} --baseline-file baseline.json".split()) == 2
    assert message in capsys.readouterr().err


def test_a_surveys_baseline_must_have_the_same_psd(here):
    def surveyed():
        search = Search("psd.txt", segment_length=4)
        return chi2acc.survey("IMRPhenomXAS", "IMRPhenomD", HEAVY, search, **FIXED)

    baseline = surveyed()
    search = Search("psd.txt", segment_length=4)
    require(compare("IMRPhenomXAS", "IMRPhenomD", HEAVY, search, **FIXED), None, baseline=baseline)
    np.savetxt("psd.txt", [[10, 1e-44], [100, 1e-47], [2000, 2e-46]])
    with pytest.raises(InputError, match="another PSD"):
        require(surveyed(), None, baseline=baseline)


def test_an_earlier_releases_baseline_still_serves():
    result = compare("IMRPhenomXAS", "IMRPhenomD", HEAVY, QUICK, **FIXED)
    stored = json.loads(json.dumps(result.to_dict()))
    del stored["conditions"]
    with pytest.warns(chi2acc.Notice, match="does not record its search"):
        require(result, None, baseline=stored)


@pytest.mark.parametrize("source", ["def model(**keywords): exit(0)", "exit(0)"])
def test_a_model_that_exits_fails_the_gate(here, capsys, source, monkeypatch):
    Path("exiting.py").write_text(f"from sys import exit\n{source}")
    monkeypatch.delitem(sys.modules, "exiting", raising=False)
    assert main(f"{PAIR} --signal-approximant exiting:model --require both".split()) == 2
    assert "SystemExit" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "kind"), [("H1_envelope.txt", "data"), ("V_O3a.txt", "template")])
def test_an_envelope_acts_as_in_pycbc(here, name, kind):
    frequencies = np.geomspace(10, 5000, 50)
    factor, phase = 1 + 0.01 * np.log(frequencies), 0.005 * np.log(frequencies)
    edges = factor - 0.03, phase - 0.02, factor + 0.03, phase + 0.02
    table = np.transpose([frequencies, factor, phase, *edges])
    np.savetxt(name, table)
    nodes, gain, _, turn, _ = read_calibration_envelop_file(name, kind, 20, 1000, 5)
    for band, expected in zip(read_envelope(name), (np.log1p(gain), turn), strict=True):
        found = np.interp(nodes, np.log(band.frequencies), band.median)
        np.testing.assert_allclose(-found, expected, atol=1e-5)
    assert read_envelope(table, kind)[1].median[0] == read_envelope(name)[1].median[0]
    table[:, 2::2] *= 180 / np.pi
    with pytest.raises(InputError, match="in degrees"):
        read_envelope(table)


def test_untapered_strain_in_frequency_is_data(data):
    from gwpy.timeseries import TimeSeries

    path = data / "strain/H-H1_LOSC_4_V2-1126259446-32.hdf5"
    strain = TimeSeries.read(path, format="hdf5.gwosc").to_pycbc()
    template, _ = get_fd_waveform(
        approximant="IMRPhenomD", mass1=39, mass2=32, delta_f=1 / 32, f_lower=20
    )
    rest = 16, chi2acc.load_psd(path), 20, 1024
    with pytest.raises(InputError, match="raw data"):
        delta_chisq(template, strain.to_frequencyseries(), *rest)
    window = {"time_window": (1126259462.3, 1126259462.5)}
    in_frequency = delta_chisq(template, strain.to_frequencyseries(), *rest, **window)
    assert in_frequency.snr == pytest.approx(delta_chisq(template, strain, *rest, **window).snr)
    assert "Measured SNR" in str(in_frequency)


def test_simulated_noise_is_data_and_a_transformed_waveform_is_not():
    psd = aLIGOZeroDetHighPower(8193, 1 / 8, 10)
    noise = noise_from_psd(16384, 1 / 2048, psd, seed=0).to_frequencyseries()
    plus, _ = get_td_waveform(approximant="IMRPhenomT", **HEAVY, delta_t=1 / 2048, f_lower=15)
    for signal, is_data in (noise, True), (plus.to_frequencyseries(1 / 8), False):
        result = delta_chisq(model_of("IMRPhenomD"), signal, 8, psd, 20, snr=20)
        assert ("Measured SNR" in str(result)) == is_data


def test_a_curves_name_stands_for_a_search_and_for_a_psd():
    given = "IMRPhenomXAS", "IMRPhenomD", HEAVY
    expected = compare(*given, Search("O5"), **FIXED).delta_chisq_r
    assert compare(*given, "O5", **FIXED).delta_chisq_r == expected
    assert chi2acc.survey(*given, "O5", **FIXED)["delta_chisq_r"][0] == pytest.approx(expected)
    pair = model_of("IMRPhenomD"), model_of("IMRPhenomXAS"), 8
    psd = from_string("aLIGOAPlusDesignSensitivityT1800042", 8193, 1 / 8, 20)
    by_name = delta_chisq(*pair, "O5", 20, snr=20)
    assert by_name.delta_chisq_r == pytest.approx(
        delta_chisq(*pair, psd, 20, snr=20).delta_chisq_r, rel=1e-4
    )


def test_without_an_snr_the_critical_snr_leads_and_pycbcs_curve_is_no_cause_for_a_notice():
    psd = aLIGOZeroDetHighPower(8193, 1 / 8, 20)
    result = delta_chisq(
        model_of("IMRPhenomD", 16385), model_of("IMRPhenomXAS", 16385), 8, psd, 20, 1024.2
    )
    assert str(result).startswith("Critical SNR")
    assert "χ² standard  " not in str(result)
    assert result.notes == ()
    assert str(result.at_snr(20)).startswith("χ² standard")


def test_a_summary_of_one_row_shows_that_row_and_its_biases():
    signal = Waveform("IMRPhenomD", spin1z=0.5)
    text = str(
        summarize(chi2acc.bias(signal, "IMRPhenomD", HEAVY, QUICK, fit=["mchirp", "spin1z"]))
    )
    assert "median" not in text
    assert ["spin1z", "+0.2"] in [line.split()[:2] for line in text.splitlines()]


def test_an_inspiral_passes_against_itself_unless_a_search_runs_it_on():
    given = "TaylorF2Ecc", "TaylorF2Ecc", {"mass1": 12, "mass2": 10, "eccentricity": 0.05}
    assert compare(*given, Search("O4", segment_length=16), **FIXED).mismatch < 1e-9
    real = Search("O4", segment_length=16, approximant="TaylorF2Ecc")
    assert compare(*given, real, **FIXED).mismatch > 0.05


def test_a_missing_inclination_is_named_or_searched():
    given = "IMRPhenomXHM", "IMRPhenomXAS"
    assert any("seen face-on" in note for note in compare(*given, HEAVY, QUICK, **FIXED).notes)
    table = chi2acc.worst_case(*given, {"mtotal": 60, "q": (1, 5)}, QUICK, effort=0.05, **FIXED)
    assert np.sin(table["inclination"][0]) > 0.7


def test_series_that_start_apart_are_named():
    early, late = model_of("IMRPhenomD"), model_of("IMRPhenomD")
    late[: 30 * 8] = 0
    [note] = delta_chisq(early, late, 8, "O5", 20, snr=20).notes
    assert note.startswith("the signal starts at 30 Hz")
    assert delta_chisq(early, late, 8, "O5", 30, snr=20).notes == ()


@pytest.mark.long
def test_a_hard_fit_goes_on_until_its_starts_agree_or_says_that_they_do_not():
    """The benchmark's seventh binary, whose best minimum takes longer than one budget to find."""
    random = np.random.default_rng(1)
    binary = [precessing_fit.hard_binary(random) for _ in range(7)][-1]
    search = Search("aLIGOZeroDetHighPower", segment_length=8, chisq_bins=8)
    given = "IMRPhenomXPNR", "IMRPhenomXPHM", binary, search
    result, longer = compare(*given), compare(*given, effort=10)
    assert result.mismatch < 1.02 * longer.mismatch or not result.converged


LIGHT = {"mass1": 12, "mass2": 9}
SIXTEEN = Search("O4", segment_length=16)


def wrapped(approximant, **fixed):
    return lambda **keywords: get_fd_waveform(**keywords | {"approximant": approximant, **fixed})


@pytest.mark.parametrize("signal", ["TaylorF2", wrapped("TaylorF2")], ids=["name", "function"])
def test_a_signal_that_ends_in_the_band_is_named_with_the_power_beyond(signal):
    whole, _ = get_fd_waveform(approximant="IMRPhenomD", **LIGHT, delta_f=1 / 16, f_lower=20)
    psd = from_string("aLIGO175MpcT1800545", len(whole), 1 / 16, 20)
    beyond = sigmasq(whole, psd, 209.4, 1024) / sigmasq(whole, psd, 20, 1024)
    [note] = compare(signal, "IMRPhenomD", LIGHT, SIXTEEN, snr=20, **FIXED).notes
    assert note.startswith(f"the signal ends at 209.4 Hz; {beyond:.1%} of the")


def test_a_template_that_has_almost_no_band_is_named():
    heavy = {"mass1": 90, "mass2": 80}
    [note] = compare("IMRPhenomD", "TaylorF2", heavy, SIXTEEN, snr=20, **FIXED).notes
    assert note.startswith("the template ends at 25.")


@pytest.mark.parametrize("signal", [wrapped("TaylorF2"), "series"], ids=["function", "series"])
def test_a_users_own_inspiral_passes_against_the_same_model(signal):
    if signal == "series":
        signal, _ = get_fd_waveform(approximant="TaylorF2", **LIGHT, delta_f=1 / 16, f_lower=20)
    assert compare(signal, "TaylorF2Ecc", LIGHT, SIXTEEN, snr=20, **FIXED).mismatch < 1e-3


def test_a_function_that_starts_late_is_compared_from_its_start():
    result = compare(wrapped("IMRPhenomD", f_lower=35), "IMRPhenomD", HEAVY, QUICK, snr=20, **FIXED)
    assert result.mismatch < 1e-6
    assert any("compared over 35–" in note for note in result.notes)


@pytest.mark.parametrize(
    ("signal", "mass", "said"),
    [("TaylorT4", 150, "inspiral ends at 14.7 Hz"), ("IMRPhenomXAS", 3000, "rings down at")],
)
def test_a_binary_below_the_band_is_told_so(signal, mass, said):
    with pytest.raises(InputError, match=f"{said}.*lower the low_frequency_cutoff"):
        compare(signal, "IMRPhenomD", {"mass1": mass, "mass2": mass}, QUICK, snr=20)
