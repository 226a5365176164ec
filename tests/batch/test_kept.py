"""Rows that an earlier run kept are used again only while they are true."""

import logging
import signal
import time

import numpy as np
import pytest
from astropy.table import Table
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Search, Waveform, read_results, summarize, survey
from pycbc_chi2acc.batch.journal import Journal
from pycbc_chi2acc.batch.runner import run
from pycbc_chi2acc.batch.study import BinaryStudy
from pycbc_chi2acc.cli.main import main

SEARCH = Search("aLIGOZeroDetHighPower", segment_length=8, sample_rate=1024, chisq_bins=8)
SURVEY = """survey --signal-approximant IMRPhenomXAS --template-approximant IMRPhenomD
--params mass1:20:40 mass2:10:20 --num-points 4 --maximize time-phase --sample-rate 1024
--psd-model aLIGOZeroDetHighPower --segment-length 8""".split()
# One row alone has spin, and it is at no extreme of the masses.
POINTS = {"mass1": np.linspace(20, 40, 9), "mass2": 15, "spin1z": 0.6 * (np.arange(9) == 2)}


def deviating(eps):
    def model(**params):
        params["dchi3"] = eps * params["spin1z"]
        return get_fd_waveform(approximant="IMRPhenomD", **params)

    return model


def quick(signal, points=POINTS, **more):
    return survey(signal, "IMRPhenomD", points, SEARCH, maximize="time-phase", **more)


@pytest.fixture
def stop_after(monkeypatch):
    """Have the next run end, as on SIGTERM, once it has kept some rows."""

    def arm(count):
        add, tasks = Journal.add, []

        def interrupted(journal, task, output):
            add(journal, task, output)
            tasks.append(task)
            if len(tasks) == count:
                raise KeyboardInterrupt(signal.SIGTERM)

        monkeypatch.setattr(Journal, "add", interrupted)

    return arm


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_model_that_has_changed_does_not_get_the_old_rows(tmp_path, stop_after, is_finished):
    path = tmp_path / "r.hdf"
    if is_finished:
        quick(deviating(0.01), output_file=path)
    else:
        stop_after(6)
        with pytest.raises(KeyboardInterrupt):
            quick(deviating(0.01), output_file=path)
    with pytest.raises(InputError, match=r"row 2 had .*--overwrite"):
        quick(deviating(0.3), output_file=path)
    found = quick(deviating(0.3), output_file=path, overwrite=True)
    expected = quick(Waveform("IMRPhenomD", dchi3=0.3 * 0.6))["delta_chisq_r"][2]
    for table in found, read_results(path):
        assert table["delta_chisq_r"][2] == pytest.approx(expected)
        assert not table["meets_chisq_standard"][2]


def test_a_restarted_job_resumes_with_overwrite(tmp_path, stop_after, caplog):
    stop_after(6)
    with pytest.raises(KeyboardInterrupt):
        quick(deviating(0.3), output_file=tmp_path / "r.hdf", overwrite=True)
    quick(deviating(0.3), output_file=tmp_path / "r.hdf", overwrite=True)
    assert "reused 6 of 9 rows" in caplog.text


class Squares(BinaryStudy):
    """A study with no χ² and no bins, which is slow for one mass, and notes each row."""

    kind = "squares"
    columns = {"square": float}  # noqa: RUF012

    def __init__(self, log, delay=0.0, power=2):
        super().__init__({"mass1": np.arange(1.0, 21), "mass2": np.ones(20)}, SEARCH)
        self.log, self.delay, self.power = log, delay, power

    def identity(self):
        """Its power stands for what no identity holds, such as a model's data files."""
        return {"points": self.points}

    def models(self, row):
        return [Waveform("IMRPhenomD")._model]

    def compute(self, row):
        with self.log.open("a") as file:
            print(row, file=file)
        time.sleep(self.delay * (row == 5))
        return {"square": self.points["mass1"][row] ** self.power}


def test_any_study_keeps_its_good_rows_and_tries_the_failed_again(tmp_path, caplog):
    log, path = tmp_path / "log", tmp_path / "r.hdf"
    first = run(Squares(log, delay=60), output_file=path, timeout=0.5)
    assert [row for row, error in first.iterrows("row", "error") if "timeout" in error] == [5]
    log.unlink()
    with caplog.at_level(logging.WARNING):
        run(Squares(log), output_file=path)
    assert "reused 19 of 20 rows" in caplog.text
    assert set(log.read_text().split()) == {"0", "5", "10", "19"}
    assert read_results(path, bins=True)["square"].tolist() == [n**2 for n in range(1, 21)]
    with pytest.raises(InputError, match="had square"):
        run(Squares(log, power=3), output_file=path)


def test_a_retry_says_so_where_no_row_could_be_kept(tmp_path, caplog):
    only = {"output_file": tmp_path / "r.hdf", "shard": "5/20"}
    run(Squares(tmp_path / "log", delay=60), timeout=0.1, **only)
    assert run(Squares(tmp_path / "log"), **only)["square"] == [36]
    assert "reused 0 of 1 rows" in caplog.text


def test_a_merge_writes_what_it_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*SURVEY, "--shard", "0/2", "--output-file", "0.hdf"]) == 0
    second = [*SURVEY, "--shard", "1/2", "--output-file", "1.hdf"]
    merging = ["merge", "0.hdf", "1.hdf", "--output-file", "all.hdf"]
    assert main([*second, "--timeout", "0.0001"]) == main(merging) == main(merging) == 0
    assert summarize(read_results("all.hdf")).failed == 2
    assert main(second) == 0
    assert main(merging) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*merging, "--overwrite"]) == 0
    assert "4, of which 0 failed" in capsys.readouterr().out
    assert summarize(read_results("all.hdf")).failed == 0


def test_a_stop_without_a_file_says_that_nothing_was_kept(stop_after, capsys):
    stop_after(1)
    assert main(SURVEY) == 128 + signal.SIGTERM
    assert "nothing was kept" in capsys.readouterr().err


@pytest.mark.parametrize("length", [247, 300])
def test_too_long_a_name_is_one_message(tmp_path, capsys, length):
    assert main([*SURVEY, "--output-file", str(tmp_path / ("r" * length + ".hdf"))]) == 2
    assert "name too long" in capsys.readouterr().err


def test_one_long_message_does_not_widen_every_row(tmp_path, monkeypatch):
    monkeypatch.setattr("pycbc_chi2acc.base.cells._PADDED_CHARACTERS", 100)
    points = {"mass1": [30, -1, 31], "mass2": 20, "approximant": ["IMRPhenomXAS"] * 3}
    table = quick(None, points, output_file=tmp_path / "r.hdf")
    again = read_results(tmp_path / "r.hdf")
    assert table["error"].dtype == again["error"].dtype == object
    assert str(summarize(again)) == str(summarize(Table(table, copy=True)))
    assert summarize(again).failed == 1
    assert main(["report", str(tmp_path / "r.hdf"), "--output-file", str(tmp_path / "r.html")]) == 0
