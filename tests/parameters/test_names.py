import lalsimulation
import numpy as np
import pytest
from astropy.cosmology import Planck15
from pycbc.waveform.waveform import default_args

from pycbc_chi2acc.base.errors import InputError
from pycbc_chi2acc.parameters.names import KNOWN, standard_columns

MASSES = {"mass1": 30, "mass2": 10}
MCHIRP = 300**0.6 / 40**0.2
DISTANCE = Planck15.luminosity_distance(0.25).value
TILTED = {
    "a_1": 0.7,
    "a_2": 0.3,
    "tilt_1": 1,
    "tilt_2": 2,
    "phi_12": 0.5,
    "phi_jl": 4,
    "theta_jn": 0.8,
}


def standard(**binary):
    columns = standard_columns({name: np.array([value]) for name, value in binary.items()})
    return {name: column[0] for name, column in columns.items()}


def test_every_waveform_parameter_is_known():
    assert set(default_args) - KNOWN == {"delta_f", "delta_t"}


@pytest.mark.parametrize(
    "given",
    [
        {" Mass1 ": 30, "MASS2": 10},
        {"mass_1": 30, "mass_2": 10, "chirp_mass": 14.65, "mass_ratio": 0.333, "total_mass": 40},
        {"mchirp": MCHIRP, "q": 3},
        {"mchirp": MCHIRP, "eta": 3 / 16},
        {"mchirp": MCHIRP, "mtotal": 40},
        {"mchirp": MCHIRP, "mass1": 30},
        {"mchirp": MCHIRP, "mass2": 10},
        {"chirp_mass": MCHIRP, "mass_ratio": 1 / 3},
        {"mtotal": 40, "q": 3},
        {"mtotal": 40, "mass2": 10},
        {"mass1": "30", "q": "3"},
    ],
)
def test_masses(given):
    assert standard(**given) == pytest.approx(MASSES)


@pytest.mark.parametrize(
    "given",
    [
        {"srcmass1": 24, "srcmass2": 8, "redshift": 0.25},
        {"mass_1_source": 24, "mass_2_source": 8, "luminosity_distance": DISTANCE},
        {
            "srcmchirp": MCHIRP / 1.25,
            "q": 3,
            "comoving_volume": Planck15.comoving_volume(0.25).value,
        },
        {**MASSES, "chirp_distance": DISTANCE * (1.4 * 2**-0.2 / MCHIRP) ** (5 / 6)},
    ],
)
def test_source_frame_and_distance(given):
    expected = MASSES | {"distance": DISTANCE}
    if "chirp_distance" not in given:
        expected |= {"redshift": 0.25, "mass1_source": 24, "mass2_source": 8}
    assert standard(**given) == pytest.approx(expected, rel=1e-6)


def test_spherical_spins():
    found = standard(spin1_a=0.8, spin1_polar=np.pi / 3, spin1_azimuthal=np.pi / 2)
    assert found == pytest.approx({"spin1x": 0, "spin1y": 0.4 * 3**0.5, "spin1z": 0.4})


def test_bilby_spins_return_through_lals_inverse():
    found = standard(**MASSES, **TILTED, reference_frequency=50, phase=1.1)
    spins = [found[f"spin{body}{axis}"] for body in "12" for axis in "xyz"]
    inverse = lalsimulation.SimInspiralTransformPrecessingWvf2PE
    angles = inverse(found["inclination"], *spins, 30, 10, 50, 1.1)
    names = ["theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2"]
    assert angles == pytest.approx([TILTED[name] for name in names])
    assert found.keys() <= KNOWN
    assert standard(**found, **TILTED) == pytest.approx(found)


@pytest.mark.parametrize(
    "spin", [{"chi_1": -0.5}, {"a_1": 0.5, "cos_tilt_1": -1, "chi_eff": -0.375}]
)
def test_aligned_bilby_spins(spin):
    found = standard(**MASSES, **spin, theta_jn=1, chi_p=0)
    assert found == pytest.approx({**MASSES, "spin1z": -0.5, "inclination": 1})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"spin1_z": 0.9}, "did you mean spin1z"),
        ({"inclinaton": 1}, "did you mean inclination"),
        ({"inclination_deg": 60}, "did you mean inclination"),
        ({"mass_one": 1}, "did you mean mass1"),
        ({"ditsance": 1}, "did you mean distance"),
        ({"chi_eff": 0.3}, "give spin1z, spin2z"),
        ({"chi_eff": 0.3, "spin1z": 0.9}, "only one form"),
        ({"chi_p": 0.3, "spin1z": 0.1}, "spin1x"),
        ({"lambda_tilde": 300}, "lambda1"),
        ({"spin2_a": 0.3, "spin2_polar": 1}, "needs spin2_azimuthal"),
        ({"a_1": 0.3}, "needs tilt_1"),
        (TILTED, "needs f_ref"),
        ({"spin1x": 0.5, "theta_jn": 1}, "give inclination"),
        ({"mchirp": 20}, "mchirp is 20.0, but 14.6"),
        ({"m1": 31}, "mass1 is 30, but 31"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        standard(**MASSES, **given)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"srcmass1": 3, "srcmass2": 2}, "redshift"), ({"mchirp": 3}, "cannot fix both masses")],
)
def test_masses_that_are_not_fixed(given, message):
    with pytest.raises(InputError, match=message):
        standard(**given)


def test_other_columns_are_untouched():
    others = ["log_likelihood", "Label", "alpha1", "phi_1", "paper", "amplitude_error", "mass3"]
    columns = {name: np.array([1.0]) for name in [*others, "mass1", "mass2", "q"]}
    columns["mode_array"] = np.fromiter([[(2, 2)]], object)
    found = standard_columns(columns)
    assert all(found[name] is columns[name] for name in [*others, "mode_array"])
    assert "q" in columns
