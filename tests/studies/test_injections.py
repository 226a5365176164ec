"""Injections as ``pycbc_inspiral`` makes them, with the options that one ini gives both."""

import h5py
import numpy as np
import pytest

from pycbc_chi2acc import InputError, Search, audit, read_results, verify_bank
from pycbc_chi2acc.adapters.internals import release, tapered
from pycbc_chi2acc.cli.main import main

START = 1_000_000_000
OPTIONS = {
    "low-frequency-cutoff": 20,
    "segment-length": 64,
    "sample-rate": 2048,
    "psd-model": "aLIGOZeroDetHighPower",
    "psd-inverse-length": 4,
    "approximant": "IMRPhenomD",
    "chisq-bins": 16,
    "injection-sample-rate": 16384,
    "snr-threshold": 12,
    "cluster-window": 1,
    "cluster-function": "symmetric",
}
RUN = f"""--fake-strain zeroNoise --fake-strain-seed 0 --fake-strain-sample-rate 2048
--channel-name H1:FAKE --gps-start-time {START} --gps-end-time {START + 128} --pad-data 8
--strain-high-pass 10 --segment-start-pad 24 --segment-end-pad 8"""
INJECTIONS = {
    "waveform": ["SEOBNRv4_opt", "SEOBNRv4_opt", "IMRPhenomXPHM", "IMRPhenomTPHM"],
    "mass1": [6, 40, 30, 30],
    "mass2": [4, 30, 10, 10],
    "spin1x": [0, 0, 0.6, 0.6],
    "f_lower": [40, 25, 12, 12],
    "taper": ["TAPER_NONE", "TAPER_START", "TAPER_NONE", "TAPER_NONE"],
    "distance": [50, 200, 70, 70],
    "geocent_end_time": [START + 40, START + 60, START + 80, START + 100],
} | {
    name: [value] * 4
    for name, value in {"inclination": 1, "longitude": 1, "latitude": 0.5, "amp_order": -1}.items()
}
BANK = {"mass1": [6.01, 40, 30.5], "mass2": [4, 31, 10], "spin1z": [0.0] * 3, "spin2z": [0.0] * 3}
VERSION = "{}.{}".format(*release())


@pytest.fixture(scope="module")
def run(program, write_xml, reference):
    names = "triggers.hdf", "injections.xml", "bank.hdf", "search.ini"

    def make():
        triggers, injections, bank, ini = names
        write_xml(injections, "sim_inspiral", INJECTIONS)
        with h5py.File(bank, "w") as file:
            file.update(BANK)
        flags = [f"--{name}={value}" for name, value in OPTIONS.items()]
        files = "--output", triggers, "--injection-file", injections, "--bank-file", bank
        program("pycbc_inspiral", *files, *flags, *RUN.split())
        lines = "".join(f"{name} = {value}\n" for name, value in OPTIONS.items())
        with open(ini, "w") as file:
            file.write(f"[inspiral]\n{lines}[inspiral-other_inj]\ninjection-scale-factor = 2\n")

    folder = reference("injections", make)
    return [str(folder / name) for name in names]


def audited(run, folder, *more):
    names = "--trigger-file", "--injection-file", "--bank-file", "--config-files"
    files = [word for pair in zip(names, run, strict=True) for word in pair]
    assert main(["audit", *files, "--output-file", f"{folder}/a.hdf", "--overwrite", *more]) == 0
    return read_results(folder / "a.hdf")


@pytest.mark.parametrize("shard", ["0/4", "1/4"])
def test_the_sample_rate_and_the_taper_are_the_searchs(run, tmp_path, capsys, shard):
    table = audited(run, tmp_path, "--shard", shard)
    assert set(table["status"]) == {"found"}
    np.testing.assert_allclose(table["predicted_snr"], table["measured_snr"], rtol=1e-3)
    np.testing.assert_allclose(table["predicted_chisq_r"], table["measured_chisq_r"], rtol=0.02)
    said = capsys.readouterr().err
    assert "[inspiral-other_inj] applies only to jobs with its tag" in said
    assert "--pycbc-version" in said


def test_a_tag_brings_its_section(run, tmp_path):
    [row] = audited(run, tmp_path, "--tags", "OTHER_INJ", "--shard", "1/4")
    assert row["predicted_snr"] == pytest.approx(row["measured_snr"] / 2, rel=1e-3)


def test_the_taper_follows_the_version_of_the_search(run):
    """Either version's strain is PyCBC's own, which the oldest stack holds against its search."""
    from pycbc.inject import InjectionSet
    from pycbc.waveform import get_td_waveform

    from pycbc_chi2acc.waveforms.injection import Injections
    from pycbc_chi2acc.waveforms.waveform import as_model

    row = InjectionSet(run[1]).table[1]
    bare = get_td_waveform(row, approximant="SEOBNRv4_opt", delta_t=1 / 2048)[0]
    for version, expected in ("2.8.3", tapered(bare, "start")), ("2.10", bare):
        model = Injections(run[1], pycbc_version=version).model(1, as_model("SEOBNRv4_opt"))
        np.testing.assert_array_equal(model.call(delta_t=1 / 2048)[0], expected)
    with pytest.raises(InputError, match=r"text such as '2\.8'"):
        Injections(run[1], pycbc_version=2.10)


def test_a_ringdown_above_nyquist_is_named(run):
    search = Search.from_ini(run[3])
    [row] = audit(*run[:3], search, pycbc_version=VERSION, shard="0/4")
    assert "nyquist" in row["error"].lower()


@pytest.mark.parametrize("row", [2, 3])
def test_a_bank_study_sees_a_precessing_injection_as_the_search_does(run, tmp_path, row):
    """Its spins apply where PyCBC starts it, and `ifo` gives it the detector's response."""
    [found] = audited(run, tmp_path, "--shard", f"{row}/4")
    assert found["predicted_snr"] == pytest.approx(found["measured_snr"], rel=1e-3)
    assert found["predicted_chisq_r"] == pytest.approx(found["measured_chisq_r"], rel=0.02)
    search = Search.from_ini(run[3], ifo="H1")
    [ours] = verify_bank(None, run[2], run[1], search, shard=f"{row}/4")
    assert ours["snr"] == pytest.approx(found["measured_snr"], rel=0.01)
    assert ours["delta_chisq_r"] == pytest.approx(found["delta_chisq_r"], rel=0.01)


def test_the_time_domain_form_follows_the_version_of_the_search(run):
    """PyCBC 2.3 injects LAL's own series, and later releases their conversion."""
    import lal
    import lalsimulation
    from pycbc.waveform import get_td_waveform_from_fd
    from pycbc.waveform.waveform import props

    from pycbc_chi2acc.waveforms.injection import Injections
    from pycbc_chi2acc.waveforms.waveform import as_model

    name = "IMRPhenomXPHM"
    row = {key: INJECTIONS[key][2] for key in ("mass1", "mass2", "spin1x", "distance", "f_lower")}
    converted = get_td_waveform_from_fd(
        **props(None, **row, approximant=name, inclination=1, delta_t=1 / 2048)
    )[0].numpy()
    binary = 30 * lal.MSUN_SI, 10 * lal.MSUN_SI, 0.6, *[0] * 5, 70e6 * lal.PC_SI, 1, *[0] * 4
    own = lalsimulation.SimInspiralChooseTDWaveform(
        *binary, 1 / 2048, 12, 0, None, lalsimulation.IMRPhenomXPHM
    )[0].data.data
    for version, expected in ("2.3.18", own), ("2.8", converted):
        model = Injections(run[1], pycbc_version=version).model(2, as_model(name))
        found = model.call(delta_t=1 / 2048)[0].numpy()
        np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())
