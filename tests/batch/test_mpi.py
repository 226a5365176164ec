"""Studies under a real ``mpirun``."""

import importlib.util
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from pycbc_chi2acc import read_results
from pycbc_chi2acc.cli import faithsim
from pycbc_chi2acc.cli.main import main

SCRIPTS = sysconfig.get_path("scripts")
MPIRUN = shutil.which("mpirun", path=SCRIPTS) or shutil.which("mpirun")
pytestmark = pytest.mark.skipif(
    not (MPIRUN and importlib.util.find_spec("mpi4py")),
    reason="needs mpirun and mpi4py",
)

SURVEY = shlex.split("""
    survey --signal-approximant IMRPhenomXAS --template-approximant IMRPhenomD --snr 200
    --param-file points.csv --maximize time-phase --chisq-bins 8
    --psd-model aLIGOZeroDetHighPower --segment-length 8 --sample-rate 1024
""")
COMMAND = [f"{SCRIPTS}/pycbc_chi2acc", *SURVEY, "--output-file", "mpi.hdf"]
MASSES = 30, 31, 32, 33, 34

# The command, with a signal model that misbehaves at 32 as FAULT says.
DRIVER = """
import os, signal, sys
from pycbc.waveform import waveform
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.batch.pool import Pool

model, compute, rank = waveform.cpu_fd["IMRPhenomXAS"], Pool.compute, os.getpid()

def faulty_model(**params):
    if params["mass1"] == 32:
        if os.environ["FAULT"] == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        elif os.environ["FAULT"] == "stop":
            os.kill(rank, signal.SIGTERM)
    return model(**params)

def faulty_compute(pool, rows):
    if rows == [2] and os.environ["FAULT"] == "fail":
        raise OSError("no more processes")
    return compute(pool, rows)

waveform.cpu_fd["IMRPhenomXAS"], Pool.compute = faulty_model, faulty_compute
sys.exit(main())
"""
FAULTY = [sys.executable, "driver.py", *COMMAND[1:]]


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("points.csv").write_text("mass1,mass2\n" + "".join(f"{mass},20\n" for mass in MASSES))
    Path("driver.py").write_text(DRIVER)


def launch(ranks, *command, fault=""):
    with subprocess.Popen(
        [MPIRUN, "-n", str(ranks), *command],
        env=os.environ | {"FAULT": fault},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=180)  # only a hang takes so long
        finally:
            process.send_signal(signal.SIGTERM)
    return process.returncode, out, err


def serial():
    assert main([*SURVEY, "--output-file", "serial.hdf"]) == 0
    return read_results("serial.hdf")


def test_a_crash_fails_its_row_alone_and_rank_0_reports_and_gates():
    status, out, err = launch(3, *FAULTY, "--require", "chisq", fault="crash")
    assert status == 1
    assert "Traceback" not in err  # which would give the same status
    assert out.count("Rows ") == 1
    table, others = read_results("mpi.hdf"), [0, 1, 3, 4]
    assert "crashed" in table["error"][2]
    np.testing.assert_equal(dict(table[others]), dict(serial()[others]))


@pytest.mark.long
def test_a_failed_or_killed_worker_fails_the_run_which_then_resumes():
    status, _, err = launch(2, *FAULTY, fault="fail")
    assert status == 2
    assert "an MPI worker failed (OSError: no more processes)" in err
    assert launch(2, *FAULTY, fault="stop")[0] != 0
    assert not Path("mpi.hdf").exists()

    status, _, err = launch(2, *FAULTY)
    assert status == 0
    assert "reused 2 of 5 rows" in err
    np.testing.assert_equal(dict(read_results("mpi.hdf")), dict(serial()))


@pytest.mark.parametrize(
    ("of_rank_0", "of_rank_1", "message"),
    [
        ("--snr=loud", "--snr=loud", "invalid float"),
        pytest.param("--snr=-1", "--snr=-1", "error: snr is -1", marks=pytest.mark.long),
        pytest.param(
            "--snr=8",
            "--param-file=absent.csv",
            "on MPI rank 1: absent.csv",
            marks=pytest.mark.long,
        ),
        ("--snr=8", "--snr=9", "rank 1 has another study"),
    ],
)
def test_bad_input_on_any_rank_gives_one_message(of_rank_0, of_rank_1, message):
    status, out, err = launch(1, *COMMAND, of_rank_0, ":", "-n", "1", *COMMAND, of_rank_1)
    assert (status, out, err.count("error:")) == (2, "", 1)
    assert message in err
    assert not list(Path().glob("mpi.hdf*"))


@pytest.mark.long
def test_a_drop_in_writes_the_files_of_a_serial_run():
    flags = shlex.split("""
        --param-file points.csv --psd-model aLIGOZeroDetHighPower
        --waveform1-approximant IMRPhenomXAS --waveform2-approximant IMRPhenomD
        --filter-low-frequency-cutoff 20 --filter-sample-rate 1024 --filter-waveform-length 8
    """)
    assert launch(2, f"{SCRIPTS}/pycbc_chi2acc_faithsim", *flags, "--match-file=mpi")[0] == 0
    assert faithsim.main([*flags, "--match-file=serial"]) == 0
    assert Path("mpi").read_text() == Path("serial").read_text()
    ours, theirs = (read_results(f"{name}.chisq.hdf") for name in ("mpi", "serial"))
    assert list(ours["error"]) == [""] * len(MASSES)
    np.testing.assert_equal(dict(ours), dict(theirs))


@pytest.mark.parametrize("launcher", [{"PMI_RANK": "1"}, {"PMI_RANK": "1", "PMI_SIZE": "4"}])
def test_a_command_that_is_no_study_speaks_on_any_rank(launcher, monkeypatch, capsys):
    for name, value in launcher.items():
        monkeypatch.setenv(name, value)
    pair = [word.replace("points.csv", "mass1:30") for word in SURVEY[1:]]
    pair[pair.index("--param-file")] = "--params"
    assert main(["pair", *pair, "--params", "mass2:20", "--require", "both"]) == 1
    assert "NOT MET" in capsys.readouterr().out.upper()


def test_a_study_with_a_rank_but_no_launcher_runs_alone(monkeypatch, capsys):
    monkeypatch.setenv("PMI_RANK", "1")
    assert len(serial()) == len(MASSES)
    assert "Rows " in capsys.readouterr().out
