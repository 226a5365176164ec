"""Runs that are stopped, in every way, and started again."""

import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time

import numpy as np
import pytest

from pycbc_chi2acc import read_results
from pycbc_chi2acc.cli.main import main

pytestmark = pytest.mark.hdf5_may_crash

SURVEY = """survey --signal-approximant IMRPhenomXHM --template-approximant IMRPhenomD
--params mass1:20:40 mass2:10:20 inclination:0:3 --num-points 200 --maximize time-phase
--psd-model aLIGOZeroDetHighPower --segment-length 8 --sample-rate 1024 --output-file""".split()
#: About what one row takes up in the journal.
ROW_BYTES = 2500


def start(path, prepare):
    """Start the command in a process group of its own. Return it, and where its messages go."""
    log = tempfile.TemporaryFile("w+")  # noqa: SIM115

    def command():
        os.setsid()
        prepare()
        sys.stderr = log
        status = main([*SURVEY, str(path)])
        log.flush()
        sys.exit(status)

    process = multiprocessing.get_context("fork").Process(target=command)
    process.start()
    return process, log


def ending(process, log):
    """Return the exit status of a command, and what it said."""
    process.join()
    with log:
        log.seek(0)
        return process.exitcode, log.read()


def size(path):
    return path.stat().st_size if path.exists() else 0


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "r.hdf"
    assert main([*SURVEY, str(path)]) == 0
    return read_results(path, bins=True)


def assert_finishes_as(unbroken, path):
    assert main([*SURVEY, str(path), "--nprocesses", "2"]) == 0
    assert [file.name for file in path.parent.iterdir()] == [path.name]
    resumed = read_results(path, bins=True)
    for name in unbroken.colnames:
        np.testing.assert_array_equal(np.hstack(resumed[name]), np.hstack(unbroken[name]), name)


def test_kills_at_random_moments_lose_nothing(unbroken, tmp_path, capsys):
    path, journal = tmp_path / "r.hdf", tmp_path / "r.hdf.partial"
    rng = np.random.default_rng(0)
    for number in signal.SIGKILL, signal.SIGTERM, signal.SIGINT:
        kept = journal.read_bytes()[: -2 * ROW_BYTES] if journal.exists() else b""
        process, log = start(path, lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
        wanted = size(journal) + ROW_BYTES * rng.integers(5, 30)
        while size(journal) < wanted and process.is_alive():
            time.sleep(0.003)
        if number == signal.SIGTERM:
            os.kill(process.pid, signal.SIGSTOP)
            assert main([*SURVEY, str(path)]) == 2
            assert "another run" in capsys.readouterr().err
        os.killpg(process.pid, number)
        os.kill(process.pid, signal.SIGCONT)
        status, said = ending(process, log)
        assert status == (-number if number == signal.SIGKILL else 128 + number)
        assert "Traceback" not in said
        assert journal.read_bytes().startswith(kept)  # finished rows are not done again
        os.truncate(journal, journal.stat().st_size - 7)  # as if in the middle of a write

    assert main([*SURVEY, str(path), "--snr", "9"]) == 2
    assert "snr was None" in capsys.readouterr().err
    assert_finishes_as(unbroken, path)


def test_a_full_disk_is_one_message_and_loses_nothing(unbroken, tmp_path):
    path = tmp_path / "r.hdf"
    full = start(path, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5,) * 2))
    status, said = ending(*full)
    assert (status, said.count("\n")) == (2, 1)
    assert "same command" in said
    assert size(tmp_path / "r.hdf.partial") > 10 * ROW_BYTES
    assert_finishes_as(unbroken, path)
