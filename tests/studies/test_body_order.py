"""No result depends on which of the two bodies is named first."""

import numpy as np
import pytest

from pycbc_chi2acc import Search, bias, compare, faithfulness, survey, verify_bank

SEARCH = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
FITS = None, ["mchirp", "q", "chi_eff"], ["mchirp", "q"], ["mtotal", "eta", "spin1z"], ["mass1"]


def other(name):
    is_of_a_body = "mass" in name or "spin" in name
    return name.translate(str.maketrans("12", "21")) if is_of_a_body else name


def exchanged(binary):
    return {other(name): value for name, value in binary.items()}


def random_binary(seed, precessing=False):
    random = np.random.default_rng(seed)
    mass2 = random.uniform(20, 35)
    binary = {"mass1": mass2 * random.choice([1, 1.03, 1.5, 2.5]), "mass2": mass2}
    for name in "spin1z spin2z spin1x spin2y".split()[: 4 if precessing else 2]:
        binary[name] = random.uniform(-0.55, 0.55)
    return binary | {"inclination": random.uniform(0.3, 2.8), "coa_phase": random.uniform(0, 6)}


def assert_alike(table, mirrored, rel):
    assert not any(table["error"])
    for name in table.colnames:
        if table[name].dtype.kind == "f" and not name.endswith("_shift"):
            expected = pytest.approx(list(table[name]), rel=rel, abs=1e-7, nan_ok=True)
            assert list(mirrored[other(name)]) == expected, name


@pytest.mark.parametrize("seed", range(5))
def test_bias(seed):
    binary, fit = random_binary(seed), FITS[seed]
    models = "IMRPhenomXAS", "IMRPhenomD"
    table = bias(*models, binary, SEARCH, fit=fit, effort=0.1)
    fit = fit and [other(name) for name in fit]
    assert_alike(table, bias(*models, exchanged(binary), SEARCH, fit=fit, effort=0.1), 1e-3)


def test_chi_eff_keeps_the_difference_of_the_spins():
    binary = {"mass1": 50, "mass2": 20, "spin1z": 0.5, "spin2z": 0}
    points = [binary, exchanged(binary), binary | {"mass1": 20.5}]
    table = bias("IMRPhenomXAS", "IMRPhenomD", points, SEARCH, fit=FITS[1])
    assert list(table["critical_snr"][:2]) == pytest.approx([155.5, 155.5], rel=0.01)
    heavier = np.sign(table["template_mass1"] - table["template_mass2"] + 1e-9)
    difference = heavier * (table["template_spin1z"] - table["template_spin2z"])
    assert list(difference) == pytest.approx([0.5] * 3)


@pytest.mark.parametrize(
    ("template", "maximize"), [("IMRPhenomXAS", "parameters"), ("IMRPhenomXP", "orientation")]
)
def test_survey(template, maximize):
    points = [random_binary(seed, precessing=True) for seed in range(10, 12)]
    tables = (
        survey("IMRPhenomXPHM", template, rows, SEARCH, maximize=maximize, effort=0.3)
        for rows in (points, list(map(exchanged, points)))
    )
    assert_alike(*tables, 1e-3)


def test_compare_with_many_minima():
    binary = random_binary(21)
    first, second = (
        compare("IMRPhenomHM", "IMRPhenomXHM", each, SEARCH, effort=0.1)
        for each in (binary, exchanged(binary))
    )
    assert second.delta_chisq_r == pytest.approx(first.delta_chisq_r, rel=1e-3)


def test_faithfulness():
    binary = random_binary(30, precessing=True) | {"mass1": 60}
    models, grid = ("IMRPhenomXPHM", "IMRPhenomXP"), {"num_phases": 2, "num_polarizations": 2}
    tables = (faithfulness(*models, each, SEARCH, **grid) for each in (binary, exchanged(binary)))
    assert_alike(*tables, 1e-3)


def test_bank():
    bank = [random_binary(seed) for seed in range(40, 80)]
    points = [random_binary(seed, precessing=True) | {"mass1": 50} for seed in range(3)]
    table, mirrored = (
        verify_bank("IMRPhenomXPHM", rows, signals, SEARCH, template="IMRPhenomD")
        for rows, signals in ((bank, points), ([*map(exchanged, bank)], [*map(exchanged, points)]))
    )
    assert list(mirrored["template_id"]) == list(table["template_id"])
    assert_alike(table, mirrored, 1e-3)
