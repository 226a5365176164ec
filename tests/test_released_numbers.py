"""Every study still gives the numbers that it gave when it was first released.

``stored/numbers.json.gz`` holds them. To store a case that is new, or whose old result was wrong,
run this file with ``PYCBC_CHI2ACC_STORE_NUMBERS=1`` and ``-k`` the case.
"""

import gzip
import json
import os
import shutil
from importlib.metadata import version
from pathlib import Path

import h5py
import numpy as np
import pytest
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from pycbc.waveform import get_td_waveform

from pycbc_chi2acc import read_results
from pycbc_chi2acc.cli import banksim, banksim_skymax, faithsim
from pycbc_chi2acc.cli.main import main

pytestmark = pytest.mark.skipif(
    (version("pycbc"), version("lalsuite")) != ("2.11.0", "8.0.2"),
    reason="the numbers are those of PyCBC 2.11.0 with LALSuite 8.0.2",
)
STORE = Path(__file__).parent / "stored/numbers.json.gz"
PSD = "--psd-model aLIGOZeroDetHighPower"
ALIGNED = "mass1:30 mass2:8 spin1z:0.4 inclination:1"
PRECESSING = ALIGNED + " spin1x:0.6 spin2y:0.2 polarization:0.3 coa_phase:1"
RULE = "SPAtmplt:mtotal<12 IMRPhenomD:else"
FILTER = f"--filter-low-frequency-cutoff 20 --filter-sample-rate 2048 {PSD} --match-file match.dat"


def models(command, signal, template, more, fit="time-phase"):
    maximize = f"--maximize {fit}" * (command != "bank")
    return (
        f"{command} --signal-approximant {signal} --template-approximant {template} {PSD} "
        f"--segment-length 32 --psd-inverse-length 4 {maximize} {more}"
    )


def pair(signal, template, params, fit="time-phase"):
    return models("pair", signal, template, f"--params {params}", fit)


def drop_in(name, **approximants):
    files = {
        "faithsim": "--param-file points.csv --filter-waveform-length 32",
        "banksim": "--signal-file points.csv --template-file bank.hdf --filter-signal-length 32",
    }
    named = " ".join(f"--{role}-approximant {model}" for role, model in approximants.items())
    return f"{name} {files[name]} {FILTER} {named} --chisq-file out.hdf"


POINTS, BANK = "--param-file points.csv", "--param-file points.csv --bank-file bank.hdf"
ORIENTED = f"--params {ALIGNED} --num-phases 2 --num-polarizations 2"
WORKFLOW = "--config-files search.ini --bank-file bank.hdf --injection-file injections.hdf"
CASES = {
    "pair-aligned": pair("IMRPhenomXAS", "IMRPhenomD", ALIGNED),
    "pair-precessing": pair("IMRPhenomXPHM", "IMRPhenomPv2", PRECESSING),
    "pair-time-domain": pair("IMRPhenomTHM", "IMRPhenomT", ALIGNED),
    "pair-spa": pair("TaylorF2", "SPAtmplt", "mass1:6 mass2:4 distance:200"),
    "pair-options": pair("IMRPhenomD", "TaylorF2", f"{ALIGNED} --signal-options dchi3:0.1"),
    "pair-detector": pair(
        "IMRPhenomXPHM", "IMRPhenomXHM", f"{PRECESSING} detector:L1 ra:1 dec:0.3 tc:1e9"
    ),
    "pair-file": pair("strain.txt", "IMRPhenomD", "mass1:20 mass2:15"),
    "pair-file-template": pair("IMRPhenomD", "strain.txt", "mass1:20 mass2:15"),
    "pair-simulation": pair("{nr}", "IMRPhenomXHM", "mtotal:70 inclination:0.7"),
    "pair-aligned-fit": pair("IMRPhenomXHM", "IMRPhenomD", ALIGNED, "parameters"),
    "pair-precessing-fit": pair("IMRPhenomXPHM", "IMRPhenomPv2", PRECESSING, "orientation"),
    "pair-file-fit": pair("strain.txt", "IMRPhenomD", "mass1:20 mass2:15", "parameters"),
    "survey-precessing": models("survey", "IMRPhenomXPHM", RULE, POINTS),
    "survey-time-domain": models("survey", "IMRPhenomTPHM", "IMRPhenomXPHM", POINTS),
    "survey-fit": models("survey", "IMRPhenomXPHM", "IMRPhenomXAS", POINTS, "parameters"),
    "bank-precessing": models("bank", "IMRPhenomXPHM", RULE, BANK),
    "bank-time-domain": models("bank", "IMRPhenomTPHM", "IMRPhenomT", BANK),
    "bank-file": models("bank", "strain.txt", "IMRPhenomD", BANK),
    "bank-budget": models("bank", "IMRPhenomXPHM", RULE, f"{BANK} --budget"),
    "audit": "audit --trigger-file triggers.hdf --injection-file injections.hdf --bank-file "
    f"bank.hdf --template-approximant {RULE} {PSD} --segment-length 64 --psd-inverse-length 4",
    "faithsim": drop_in("faithsim", waveform1="IMRPhenomXPHM", waveform2="IMRPhenomPv2"),
    "faithsim-time-domain": drop_in("faithsim", waveform1="IMRPhenomTPHM", waveform2="IMRPhenomXP"),
    "banksim": drop_in("banksim", signal="IMRPhenomXPHM", template="IMRPhenomD"),
    "skymax": drop_in("banksim", signal="IMRPhenomXPHM", template="IMRPhenomXHM").replace(
        "banksim", "skymax --sky-maximization-method hom --mchirp-window 0.1"
    ),
    "faithfulness": models("faithfulness", "IMRPhenomXHM", "IMRPhenomHM", ORIENTED, "physical"),
    "bias": models("bias", "IMRPhenomXAS", "IMRPhenomD", f"--params {ALIGNED}", "parameters"),
    "forecast": f"forecast {BANK} --signal-approximant IMRPhenomXPHM --template-approximant "
    f"IMRPhenomD {PSD} --ifos H1 L1 --segment-length 32 --stat-threshold 20",
    "workflow-forecast": f"forecast {WORKFLOW} --stat-threshold 9",
    "workflow-audit": f"audit {WORKFLOW} --trigger-file H1-merged.hdf L1-merged.hdf "
    "--found-file found.hdf --forecast-file forecast.hdf",
}
#: Columns whose released values were wrong: the first step of the ladder depended on the bank.
CORRECTED = {"distance_probability", "lost_to", "reason"}
#: What a fit reproduces, to 2%. Its parameters lie in a flat valley.
OF_A_FIT = "mismatch", "delta_chisq_r", "optimal_snr", "maximized", "error"
#: What rests on a fit, or on the single-precision transforms of the search.
LOOSE = dict.fromkeys(["chisq_waveform", "chisq_bank"], 2e-2) | dict.fromkeys(
    ["measured_snr", "measured_chisq_r", "chisq_probability", "sigmasq_ratio"], 1e-3
)
#: The noise in an SNR series is now summed to 3e-4 of its amplitude.
LOOSE["stat_std"] = 1e-3


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    points = {
        "mass1": [36.0, 20.0, 6.0],
        "mass2": [29.0, 9.0, 5.0],
        "spin1x": [0.0, 0.5, 0.1],
        "spin1z": [0.1, 0.25, 0.0],
        "inclination": [0.8, 0.6, 0.3],
        "polarization": [0.0, 0.4, 1.0],
        "distance": [600.0, 300.0, 200.0],
    }
    rows = np.transpose(list(points.values()))
    np.savetxt(folder / "points.csv", rows, delimiter=",", header=",".join(points), comments="")
    InjectionSet.write(
        str(folder / "injections.hdf"),
        FieldArray.from_kwargs(**points, tc=1e9 + np.array([50.12, 70.56, 100.31])),
        static_args={"approximant": "IMRPhenomXPHM", "f_lower": 17.0, "f_ref": 20.0}
        | {"ra": 1.0, "dec": 0.5, "coa_phase": 0.4},
    )
    random = np.random.default_rng(0)
    with h5py.File(folder / "bank.hdf", "w") as file:
        for name in "mass1", "mass2":
            file[name] = np.float32(np.repeat(points[name], 6) * random.uniform(0.98, 1.02, 18))
        file["spin1z"], file["spin2z"] = np.float32(random.uniform(-0.1, 0.3, (2, 18)))
        file["f_lower"] = np.float32(random.uniform(20, 24, 18))
    plus, cross = get_td_waveform(
        approximant="IMRPhenomT", mass1=20.2, mass2=15, distance=500, delta_t=1 / 2048, f_lower=16
    )
    np.savetxt(folder / "strain.txt", np.transpose([plus.sample_times, plus, cross]))
    return folder


def run_search(program):
    flags = f"""--output triggers.hdf --bank-file bank.hdf --injection-file injections.hdf {PSD}
    --fake-strain zeroNoise --fake-strain-seed 0 --fake-strain-sample-rate 2048 --pad-data 8
    --channel-name H1:FAKE --gps-start-time 1000000000 --gps-end-time 1000000128 --order -1
    --sample-rate 2048 --strain-high-pass 15 --low-frequency-cutoff 20 --psd-inverse-length 4
    --enable-bank-start-frequency --segment-length 64 --segment-start-pad 32 --segment-end-pad 8
    --approximant {RULE} --injection-filter-rejector-chirp-time-window 50 --snr-threshold 6
    --cluster-window 1 --cluster-function symmetric --chisq-bins 16"""
    program("pycbc_inspiral", *flags.split())


def outputs(command, capsys):
    """Run a command, and return all that it gives, with a list of values for each name."""
    name, *words = command.split()
    Path("out.hdf").unlink(missing_ok=True)
    if name == "pair":
        assert main([name, *words, "--json"]) == 0
        return {key: [value] for key, value in json.loads(capsys.readouterr().out).items()}
    found = {}
    if program := {"faithsim": faithsim, "banksim": banksim, "skymax": banksim_skymax}.get(name):
        assert program.main(words) == 0
        found["match_file"] = Path("match.dat").read_text().splitlines()
    else:
        assert main([name, *words, "--output-file", "out.hdf"]) == 0
    table = read_results("out.hdf", bins=True)
    return found | {key: [np.array(v).tolist() for v in table[key]] for key in table.colnames}


LONG = "survey-time-domain", "bank-time-domain"


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.long] if case in LONG else []) for case in CASES]
)
def test_numbers_are_unchanged(case, folder, program, request, capsys, monkeypatch, tmp_path):
    if case.startswith("workflow"):
        folder = shutil.copytree(request.getfixturevalue("small_search"), tmp_path / "search")
    monkeypatch.chdir(folder)
    if case == "workflow-audit":
        assert main([*CASES["workflow-forecast"].split(), "--output-file", "forecast.hdf"]) == 0
    command = CASES[case]
    if "{nr}" in command:
        simulation = request.getfixturevalue("data") / "nr/q1.2_base_96_format2_DERIVED.h5"
        command = command.format(nr=simulation)
    if case == "audit":
        run_search(program)
    found, stored = outputs(command, capsys), json.loads(gzip.decompress(STORE.read_bytes()))
    if os.environ.get("PYCBC_CHI2ACC_STORE_NUMBERS"):
        STORE.write_bytes(gzip.compress(json.dumps(stored | {case: found}).encode(), mtime=0))
        pytest.skip("stored, not checked")
    is_fit = case.endswith("-fit")
    has_fit = is_fit or case == "bias"
    # PyCBC makes these templates in single precision, whose rounding differs between processors.
    is_single = "SPAtmplt" in command or case == "bank-time-domain"
    is_single |= "forecast" in command  # whose noise is drawn in single precision
    assert stored[case].keys() <= found.keys()
    # A signal that is too faint to give a trigger used to be credited with events of noise alone.
    is_faint = np.isnan(found.get("fitting_factor" if "forecast" in case else "stat_mean", []))
    too_faint = set(np.flatnonzero(is_faint))
    assert len(too_faint) <= len(is_faint) / 4
    differing = []
    for name in stored[case].keys() & OF_A_FIT if is_fit else stored[case].keys() - CORRECTED:
        tolerance = {"rel": 2e-2 if has_fit else LOOSE.get(name, 1e-9), "abs": 1e-9}
        if is_single:
            tolerance = {"rel": max(tolerance["rel"], 1e-4), "abs": 1e-5}
        for row, (new, old) in enumerate(zip(found[name], stored[case][name], strict=True)):
            is_text = np.array(old).dtype.kind == "U"
            expected = old if is_text else pytest.approx(old, nan_ok=True, **tolerance)
            if row not in too_faint and new != expected:
                differing.append((name, row, new, old))
    assert not differing, differing
