import numpy as np
import pytest
from pycbc.filter import optimized_match
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Search, Waveform, compare, survey

PRECESSING = {"mass1": 30, "mass2": 10, "spin1x": 0.7, "inclination": 1}


def test_the_best_fit_changes_the_verdict(long):
    given = "IMRPhenomXAS", "IMRPhenomD", {"mass1": 10, "mass2": 1.4, "spin1z": 0.7}, long
    assert not compare(*given, maximize="time-phase").meets_chisq_standard
    best = compare(*given)
    assert best.meets_chisq_standard
    assert (best.maximized, best.converged, best.on_bound) == ("parameters", True, ("spin2z",))
    assert any("bound" in note for note in best.notes)


def test_the_fit_is_reported_on_the_full_grid(short):
    binary = {"mass1": 30, "mass2": 8, "spin1z": 0.4, "inclination": 1}
    result = compare("IMRPhenomXHM", "IMRPhenomD", binary, short)
    grid = {"delta_f": 1 / 16, "f_lower": 20, "f_final": 1024}
    signal, _ = get_fd_waveform(approximant="IMRPhenomXHM", **binary, **grid)
    template, _ = get_fd_waveform(approximant="IMRPhenomD", **result.template_params, **grid)
    match, _ = optimized_match(signal, template, aLIGOZeroDetHighPower(len(signal), 1 / 16, 20), 20)
    assert result.mismatch == pytest.approx(1 - match, rel=1e-4)


@pytest.mark.parametrize("template", ["IMRPhenomD", "IMRPhenomT", "SPAtmplt", "IMRPhenomXHM"])
def test_a_displaced_signal_is_recovered_by_every_route(short, template):
    scale = 2 if template == "IMRPhenomT" else 1  # whose time follows the waveform's length
    hidden = Waveform(template, mass1=17.0 * scale, mass2=8.2 * scale, spin1z=0.25)
    given = hidden, template, {"mass1": 15 * scale, "mass2": 9 * scale, "inclination": 0.5}, short
    assert compare(*given, maximize="time-phase").mismatch > 0.05
    assert compare(*given).mismatch < (2e-3 if template == "SPAtmplt" else 1e-4)


def test_orientation_undoes_a_turned_polarization(short):
    given = Waveform("IMRPhenomXPHM", polarization=np.pi / 8), "IMRPhenomXPHM", PRECESSING, short
    assert compare(*given, maximize="time-phase").mismatch > 1e-3
    result = compare(*given, maximize="orientation")
    assert result.mismatch < 1e-6
    assert result.template_params["mass1"] == 30


def test_orientation_undoes_a_phase_convention(short):
    given = "IMRPhenomTHM", "IMRPhenomXHM", {"mass1": 40, "mass2": 10, "inclination": 1}, short
    assert compare(*given, maximize="time-phase").mismatch == pytest.approx(0.071, abs=2e-3)
    assert compare(*given, maximize="orientation").mismatch < 0.0012


def test_each_mode_is_at_least_as_good_and_stays_physical(short):
    results = [
        compare("IMRPhenomXPHM", "IMRPhenomPv2", PRECESSING, short, maximize=mode, effort=0.1)
        for mode in ("time-phase", "orientation", "parameters")
    ]
    assert results[0].mismatch > results[1].mismatch > results[2].mismatch
    fit = results[2].template_params
    for body in "12":
        assert np.linalg.norm([fit[f"spin{body}{axis}"] for axis in "xyz"]) <= 0.99 + 1e-12


def test_an_option_of_the_template_is_not_fitted(short):
    template = Waveform("IMRPhenomD", spin1z=0, spin2z=0)
    fit = compare(
        "IMRPhenomD", template, {"mass1": 20, "mass2": 10, "spin1z": 0.2}, short
    ).template_params
    assert fit["spin1z"] == fit["spin2z"] == 0
    assert fit["mass1"] != 20


def test_the_snr_comes_from_snr_or_distance_or_is_twenty(short):
    def run(snr=None, **more):
        return compare(
            "IMRPhenomXAS",
            "IMRPhenomD",
            {"mass1": 30, "mass2": 20} | more,
            short,
            snr=snr,
            maximize="time-phase",
        )

    assert run().snr == 20
    assert "SNR is 20" in str(run())
    assert run(distance=100).snr == pytest.approx(2 * run(distance=200).snr)
    assert (run(12, distance=100).snr, run(12).notes) == (12, ())
    with pytest.raises(InputError, match="maximize"):
        compare("IMRPhenomD", "IMRPhenomD", {"mass1": 3, "mass2": 2}, short, maximize="all")


@pytest.mark.parametrize(
    "options",
    [
        {"spin1x": 0.2, "spin1y": 0, "spin2x": 0, "spin2y": 0},
        {"spin1x": 0.2, "spin2y": 0.1},
        {"spin1x": 0.2, "spin1y": 0.3, "coa_phase": 1, "polarization": 0, "mass2": 25},
    ],
)
def test_an_option_is_not_fitted_in_any_coordinates(options):
    search = Search("aLIGOZeroDetHighPower", segment_length=2, sample_rate=512, chisq_bins=4)
    binary = PRECESSING | {"mass1": 70, "mass2": 25}
    result = compare("IMRPhenomXP", Waveform("IMRPhenomXP", **options), binary, search, effort=0.1)
    assert {name: result.template_params[name] for name in options} == options
    assert result.template_params["mass1"] != 70 or "mass2" in options
    assert np.linalg.norm([result.template_params[f"spin1{axis}"] for axis in "xyz"]) < 0.9901


@pytest.mark.parametrize("spins", [[0, 0.4], [0.4, 0]])
def test_a_row_does_not_depend_on_those_before_it(short, spins):
    signal, masses = Waveform("TaylorF2", dquad_mon1=5), {"mass1": 8, "mass2": 6}
    table = survey(signal, "TaylorF2", masses | {"spin1z": spins}, short, maximize="time-phase")
    assert list(table["error"]) == ["", ""]
    for row in table:
        again = compare(
            signal, "TaylorF2", masses | {"spin1z": row["spin1z"]}, short, maximize="time-phase"
        )
        assert row["mismatch"] == pytest.approx(again.mismatch, abs=1e-12)
        assert (row["mismatch"] > 1e-3) == (row["spin1z"] > 0)


@pytest.mark.parametrize("template", ["SPAtmplt:mtotal<4 IMRPhenomD:else", "IMRPhenomD"])
@pytest.mark.parametrize("binary", [{}, {"mass1": 30}])
def test_a_fixed_signal_needs_masses_for_its_template(short, template, binary):
    fixed, _ = get_fd_waveform(
        approximant="IMRPhenomD", mass1=30, mass2=20, delta_f=1 / 16, f_lower=20
    )
    with pytest.raises(InputError, match=r"needs .*mass2"):
        compare(fixed, template, binary, short)
