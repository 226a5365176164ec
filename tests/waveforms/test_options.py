"""LAL's flags and the options of plugins: used, refused or named."""

import pickle
import subprocess
import sys

import lal
import lalsimulation
import numpy as np
import pytest
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform
from pycbc.waveform import waveform as registry

from pycbc_chi2acc import InputError, Notice, Search, Waveform, compare, read_points, verify_bank
from pycbc_chi2acc.cli.main import main

ALIGNED = {"mass1": 50, "mass2": 15, "spin1z": 0.3, "inclination": 1}
BINARY = ALIGNED | {"spin1x": 0.7, "spin2y": 0.4}


@pytest.fixture(scope="module")
def same():
    search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)

    def run(signal, template, binary=BINARY, maximize="time-phase"):
        return compare(signal, template, binary, search, maximize=maximize, snr=20)

    run.search = search
    return run


@pytest.fixture(scope="module")
def lals_own():
    flags = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertPhenomXPrecVersion(flags, 102)
    bodies = 50 * lal.MSUN_SI, 15 * lal.MSUN_SI, 0.7, 0, 0.3, 0, 0.4, 0
    rest = 1e6 * lal.PC_SI, 1, 0, 0, 0, 0, 0.25, 20, 1024, 20, flags, lalsimulation.IMRPhenomXPHM
    return FrequencySeries(
        lalsimulation.SimInspiralChooseFDWaveform(*bodies, *rest)[0].data.data, 0.25
    )


def test_a_flag_gives_lals_own_waveform(same, lals_own):
    flagged = pickle.loads(pickle.dumps(Waveform("IMRPhenomXPHM", PhenomXPrecVersion=102.0)))
    assert same(lals_own, flagged).mismatch < 1e-12
    assert same(flagged, lals_own).mismatch < 1e-12
    assert same(lals_own, "IMRPhenomXPHM").mismatch > 1e-3


def test_a_flag_reaches_the_fit_and_a_bank(same, lals_own):
    flagged = Waveform("IMRPhenomXPHM", PhenomXPrecVersion=102)
    assert same(lals_own, flagged, BINARY | {"coa_phase": 2}, "physical").mismatch < 1e-8
    bank = {name: [value] for name, value in BINARY.items()}
    table = verify_bank(lals_own, bank, BINARY, same.search, template=flagged, snr=20)
    assert table["mismatch"][0] < 1e-6


def test_a_flag_of_a_time_domain_model(same):
    flagged = Waveform("IMRPhenomTP", PhenomXPrecVersion=102)
    assert same(flagged, "IMRPhenomTP").mismatch > 1e-4


def test_a_flag_on_the_command_line(same, capsys):
    words = """pair --signal-approximant IMRPhenomXPHM --template-approximant IMRPhenomXPHM
    --template-options PhenomXPrecVersion:102 --maximize time-phase --psd-model
    aLIGOZeroDetHighPower --segment-length 4 --chisq-bins 8 --params""".split()
    assert main(words + [f"{name}:{value}" for name, value in BINARY.items()]) == 0
    expected = same("IMRPhenomXPHM", Waveform("IMRPhenomXPHM", PhenomXPrecVersion=102))
    assert f"mismatch = {expected.mismatch:.3g}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("IMRPhenomXPHM", {"PhenomXPrecVerison": 102}, "did you mean PhenomXPrecVersion"),
        ("IMRPhenomXPHM", {"PhenomXPrecVersion": 1.5}, "does not take 1.5"),
        ("IMRPhenomXPHM", {"PhenomXPrecVersion": 7}, "failed"),
        ("IMRPhenomD", {"PhenomXPrecVersion": 102}, "does not read"),
        ("IMRPhenomD", {"TidalLambda1": 100}, "does not model lambda1"),
        ("IMRPhenomD", {"Mass1": 10}, "did you mean mass1"),
    ],
)
def test_a_flag_that_cannot_act_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        Waveform(model, **options)


def test_a_flag_without_effect_is_named_unless_it_is_the_default():
    with pytest.warns(Notice, match="PhenomXPrecVersion does not change IMRPhenomXAS"):
        Waveform("IMRPhenomXAS", PhenomXPrecVersion=102)
    Waveform("IMRPhenomXPHM", PhenomXPrecVersion=223)  # a Notice would be an error


def test_a_plugin_has_no_silent_options_and_loses_spins_that_it_refuses(same, monkeypatch):
    def plugin(**params):
        if params["spin1x"] or params["spin2y"]:
            raise ValueError("aligned spins only")
        twin = "IMRPhenomD" if params.get("is_old") else "IMRPhenomXAS"
        return get_fd_waveform(**params | {"approximant": twin})

    monkeypatch.setitem(registry.cpu_fd, "Plugin", plugin)
    with pytest.warns(Notice, match="is_odl does not change Plugin"):
        Waveform("Plugin", is_odl=True)
    assert same(Waveform("Plugin", is_old="False"), "IMRPhenomXAS", ALIGNED).mismatch < 1e-10
    assert "spin1x, spin2y: dropped" in str(same("IMRPhenomXPHM", "Plugin"))


def test_a_callable_is_given_no_option_that_it_cannot_take():
    with pytest.raises(InputError, match="strenght"):
        Waveform(lambda mass1, mass2, strength=0: None, strenght=1)


@pytest.mark.filterwarnings("ignore:This code is currently UNREVIEWED")
def test_modes_reach_a_gwsignal_generator(same):
    from lalsimulation.gwsignal.core.waveform import LALCompactBinaryCoalescenceGenerator

    class Outside(LALCompactBinaryCoalescenceGenerator):
        """A generator that is not known by name."""

    modes = [(2, 2), (2, -2), (3, 3), (3, -3)]
    signal = Waveform(Outside("IMRPhenomXHM"), mode_array=modes)
    assert same(signal, Waveform("IMRPhenomXHM", mode_array=modes), ALIGNED).mismatch < 1e-7
    assert same(signal, "IMRPhenomXHM", ALIGNED).mismatch > 1e-3


@pytest.mark.filterwarnings("ignore:.*UNREVIEWED")
def test_pyseobnr(same):
    pytest.importorskip("pyseobnr", reason="needs pyseobnr, which takes minutes to build")
    from lalsimulation.gwsignal.models import gwsignal_get_waveform_generator

    assert same("SEOBNRv5EHM", "SEOBNRv5HM", ALIGNED, "physical").mismatch < 1e-4
    eccentric = ALIGNED | {"eccentricity": 0.1}
    assert same(Waveform("SEOBNRv5EHM", f_lower=6), "SEOBNRv5EHM", eccentric).mismatch < 1e-4
    assert "spin1x, spin2y: dropped" in str(same("SEOBNRv5PHM", "SEOBNRv5HM"))
    sources = gwsignal_get_waveform_generator("SEOBNRv5PHM"), "SEOBNRv5PHM"
    chosen = [Waveform(source, mode_array=[(2, 2), (2, -2), (3, 3)]) for source in sources]
    assert same(*chosen).mismatch < 1e-10
    assert same(chosen[0], "SEOBNRv5PHM").mismatch > 1e-3
    with pytest.warns(Notice, match="postadiabtic"):
        Waveform("SEOBNRv5HM", postadiabtic=False)


def test_a_model_that_must_start_by_its_reference_frequency(same):
    if "IMRPhenomXO4a" not in registry.cpu_fd:
        pytest.skip("this LALSuite has no IMRPhenomXO4a")
    binary = BINARY | {"f_ref": 12}
    low = get_fd_waveform(approximant="IMRPhenomXO4a", **binary, f_lower=12, delta_f=0.25)
    assert same(low, "IMRPhenomXO4a", binary).mismatch < 1e-7
    assert same(low, "IMRPhenomXO4a", binary | {"coa_phase": 1}, "physical").mismatch < 1e-6


def test_a_waveform_does_not_depend_on_what_the_process_has_made():
    script = """
from pycbc_chi2acc import Search, compare
search = Search("aLIGOZeroDetHighPower", segment_length=2, sample_rate=512, chisq_bins=4)
binary = {"mass1": 110, "mass2": 18, "spin1x": 0.3, "spin1z": -0.7, "inclination": 1.8}
for _ in range(2):
    print(compare("IMRPhenomTPHM", "IMRPhenomXPHM", binary, search, maximize="time-phase").mismatch)
"""
    first, second = subprocess.check_output([sys.executable, "-c", script]).split()
    assert first == second


def massive_graviton(lambda_g=np.inf, lambda0=0.0, **keywords):
    plus, cross = get_fd_waveform(approximant="IMRPhenomD", **keywords)
    frequencies = np.maximum(plus.sample_frequencies.numpy(), 1)
    dispersion = np.exp(-1j * (1 / lambda_g**2 + lambda0) * 1e4 / frequencies**2)
    return plus * dispersion, cross * dispersion


def test_a_callables_own_parameter_is_no_misspelling(short):
    def wrapped(**keywords):
        return massive_graviton(**keywords)

    def mismatch(signal, **own):
        binary = {"mass1": 30, "mass2": 20, **own}
        return compare(signal, "IMRPhenomD", binary, short, maximize="time-phase").mismatch

    expected = mismatch(Waveform(massive_graviton, lambda_g=2))
    assert expected > 1e-3
    assert mismatch(Waveform(wrapped, lambda_g=2)) == expected
    assert mismatch(Waveform(massive_graviton, lambda0=0.25)) == expected
    assert mismatch(massive_graviton, lambda_g=2) == expected
    with pytest.raises(InputError, match="lambda_g"):
        mismatch("IMRPhenomD", lambda_g=2)
    with pytest.raises(InputError, match="did you mean inclination"):
        Waveform(wrapped, inclinaton=1)
    points = {"mass1": [30], "mass2": [20], "lambda0": [0.25]}
    assert read_points(points, own_names=["lambda0"])["lambda0"] == [0.25]
