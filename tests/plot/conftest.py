import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray

import pycbc_chi2acc as chi2acc
from pycbc_chi2acc.cli.main import main

PSD = "aLIGOZeroDetHighPower"


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("results")


@pytest.fixture(scope="session")
def search():
    return chi2acc.Search(PSD, segment_length=8, sample_rate=1024)


@pytest.fixture(scope="session")
def surveyed(folder, search):
    """Rows of differing p in each of the four quadrants, and two that fail for one cause."""
    points = {
        "mass1": [30, 30, 50, 55, 40, 41],
        "mass2": [30, 29, 10, 9, 40, 41],
        "spin1z": [0, 0.01, 0.5, 0.6, 1.5, 1.7],
        "inclination": [0, 0.1, 1.2, 1.3, 0, 0],
        "snr": [10, 900, 3, 60, 10, 10],
    }
    options = {"maximize": "time-phase", "output_file": folder / "survey.hdf"}
    return chi2acc.survey("IMRPhenomXHM", "IMRPhenomD", points, search, **options)


@pytest.fixture(scope="session")
def budgeted(folder, search):
    bank = {"mass1": [30.5, 41], "mass2": [25, 29], "spin1z": [0.1, 0], "f_lower": [23.3, 20]}
    points = {"mass1": [30, 40], "mass2": [25, 30], "spin2z": [0.1, -0.1]}
    options = {"template": "IMRPhenomD", "budget": True, "output_file": folder / "bank.hdf"}
    return chi2acc.verify_bank("IMRPhenomXAS", bank, points, search, **options)


@pytest.fixture(scope="session")
def command(folder):
    """Run a line of shell in the folder of results, and return what it prints."""

    def run(line):
        script = f'PATH="{Path(sys.executable).parent}:$PATH"; {line}'
        done = subprocess.run(script, shell=True, cwd=folder, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def audited(folder, program, reference):
    """The audit of a real search without noise, which finds two of three injections."""
    shared = (
        "--bank-file templates.hdf --injection-file injections.hdf --sample-rate 1024 "
        f"--low-frequency-cutoff 20 --segment-length 64 --psd-model {PSD} --chisq-bins 8"
    )

    def make():
        masses = {"mass1": np.array([30.0, 40, 50]), "mass2": np.array([25.0, 30, 40])}
        with h5py.File("templates.hdf", "w") as bank:
            columns = masses | {"spin1z": np.full(3, 0.1), "spin2z": np.zeros(3)}
            bank.update(columns)
            bank.attrs["parameters"] = list(columns)
        injections = FieldArray.from_kwargs(
            **masses, tc=1e9 + np.array([20.0, 30, 40]), distance=np.array([500.0, 300, 1e5])
        )
        fixed = {"approximant": "IMRPhenomD", "f_lower": 15, "f_ref": 20, "taper": "start"}
        fixed |= dict.fromkeys(["ra", "dec", "polarization", "inclination", "coa_phase"], 0.3)
        InjectionSet.write("injections.hdf", injections, static_args=fixed)
        inspiral = (
            f"pycbc_inspiral {shared} --output triggers.hdf --approximant IMRPhenomD --order -1 "
            "--fake-strain zeroNoise --fake-strain-seed 0 --fake-strain-sample-rate 1024 "
            "--channel-name H1:FAKE --gps-start-time 1000000000 --gps-end-time 1000000064 "
            "--pad-data 8 --strain-high-pass 15 --segment-start-pad 8 --segment-end-pad 8 "
            "--injection-filter-rejector-chirp-time-window 5 --snr-threshold 8 "
            "--cluster-window 1 --cluster-function symmetric"
        )
        program(*inspiral.split())

    shutil.copytree(reference("three-injections", make), folder, dirs_exist_ok=True)
    words = (
        f"pycbc_chi2acc audit {shared} --trigger-file triggers.hdf "
        "--template-approximant IMRPhenomD --output-file=audit.hdf --overwrite --nprocesses 1"
    ).split()
    with chdir(folder), mock.patch.object(sys, "argv", words):
        assert main(words[1:]) == 0
    return chi2acc.read_results(folder / "audit.hdf")
