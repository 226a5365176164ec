"""The DAG's files, read by HTCondor's own parsers, and its jobs run as they say."""

import os
import shlex
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from pycbc.waveform import waveform as registry

from pycbc_chi2acc import read_results
from pycbc_chi2acc.cli import merge
from pycbc_chi2acc.cli.main import main, parser_of
from pycbc_chi2acc.workflow import dag

htcondor = pytest.importorskip("htcondor2", reason="needs HTCondor's bindings")
classad = pytest.importorskip("classad2", reason="needs HTCondor's bindings")

SURVEY = shlex.split("""
    survey --signal-approximant IMRPhenomXAS
    --template-approximant 'TaylorF2:mtotal < 4' IMRPhenomD:else
    --params mass1:20:40 mass2:10:20 --num-points 5 --maximize time-phase --snr 200
    --psd-model aLIGOZeroDetHighPower --segment-length 8 --sample-rate 1024
    --chisq-bins "0.4*get_freq('fSEOBNRv2Peak', params.mass1, params.mass2, 0, 0)**(2./3.)"
""")
TWO_TABLES = '{"mine": {"mass1": [30, 40], "mass2": [20, 10]}, "other": {"mass1": [9]}}'
OUTPUT = ["--output-file", "all.hdf"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """A working folder whose name needs quoting."""
    folder = tmp_path / 'it\'s a "run", #1'
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def unrehearsed(monkeypatch):
    """Save the seconds of the trial job, where only the files matter."""
    monkeypatch.setattr(dag, "_rehearse", lambda *args: None)


def nodes(path):
    """Return each node's submit description, with its variables, in the DAG's order."""
    found = {}
    for kind, name, *rest in (shlex.split(line) for line in Path(path).read_text().splitlines()):
        if kind == "JOB":
            found[name] = htcondor.Submit(Path(path).with_name(rest[0]).read_text())
        elif kind == "VARS":
            found[name].update(pair.split("=") for pair in rest)
    return found


def words(node, command="arguments"):
    inner = node.expand(command)[1:-1].replace('""', '"')
    return list(classad.ExprTree("argsToList(text)").eval(classad.ClassAd({"text": inner})))


def environment(node):
    return dict(word.split("=", 1) for word in words(node, "environment"))


def status(*args):
    try:
        return main(["dag", *args])
    except SystemExit as stop:
        return stop.code


@pytest.mark.usefixtures("unrehearsed")
def test_the_jobs_give_the_table_of_one_run_and_only_the_merge_gates(capsys):
    assert status("--num-shards", "2", *SURVEY, *OUTPUT, "--require", "chisq") == 0
    *submit, path = shlex.split(capsys.readouterr().out)
    assert submit == ["condor_submit_dag", "-usedagdir"]
    statuses = []
    for node in nodes(path).values():  # the next test starts the jobs' own processes
        with chdir(node.expand("initialdir")):
            statuses.append(main(words(node)))
    assert statuses == [0, 0, 1]

    assert main([*SURVEY, "--output-file", "one.hdf"]) == 0
    merged, single = read_results("all.hdf"), read_results("one.hdf")
    assert list(single["error"]) == [""] * 5
    assert merged.meta["identity"] == single.meta["identity"]
    np.testing.assert_equal(dict(merged), dict(single))


@pytest.mark.usefixtures("unrehearsed")
def test_jobs_need_only_the_files_that_are_sent(tmp_path):
    for folder, text in ("a", TWO_TABLES), ("b", "10 1e-46\n600 1e-46\n"):
        Path(folder).mkdir()
        Path(folder, "same, name.txt").write_text(text)
    study = shlex.split("""survey --signal-approximant IMRPhenomXAS --maximize time-phase
        --template-approximant IMRPhenomD --segment-length 8 --sample-rate 1024
        --param-file 'a/same, name.txt:mine' --psd-file 'b/same, name.txt'""")
    own = "--num-shards", "1", "--transfer-files", "--dag-dir", str(tmp_path / "run")
    assert status(*own, *study, *OUTPUT) == 0
    for name, node in nodes(tmp_path / "run/survey.dag").items():
        assert node["should_transfer_files"] == "YES"
        assert str(tmp_path) not in node.expand("arguments")
        home, scratch = Path(node.expand("initialdir")), tmp_path / name
        sent = home / node.expand("transfer_input_files")
        shutil.copytree(sent, scratch / sent.name)
        command = [node.expand("executable"), *words(node)]
        subprocess.run(command, cwd=scratch, env=environment(node), check=True)
        for file in filter(Path.is_file, scratch.iterdir()):
            shutil.copy(file, home)
    assert main([*study, "--output-file", "one.hdf"]) == 0
    merged, single = (read_results(name)["delta_chisq_r"] for name in ("all.hdf", "one.hdf"))
    np.testing.assert_allclose(merged, single, equal_nan=False)


@pytest.mark.usefixtures("unrehearsed")
def test_an_image_brings_its_own_command_and_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = "docker://example.org/chi2acc:1"
    assert status("--num-shards", "1", "--container-image", image, *SURVEY, *OUTPUT) == 0
    for job in nodes("all.hdf.dag/survey.dag").values():
        assert (job["universe"], job["container_image"]) == ("container", image)
        assert (job["executable"], words(job)[0]) == ("/usr/bin/env", "pycbc_chi2acc")
        assert (job["should_transfer_files"], environment(job)) == ("YES", {})


@pytest.mark.usefixtures("unrehearsed")
def test_order_retries_and_requests():
    own = "--num-shards 2 --retries 5 --accounting-group ligo.dev.cbc --accounting-group-user a.b"
    assert status(*own.split(), "--dag-dir", "run", *SURVEY, *OUTPUT, "--nprocesses", "4") == 0
    assert {
        "PARENT shard:0 shard:1 CHILD merge:0",
        "RETRY shard:0 5",
        "RETRY shard:1 5",
        "RETRY merge:0 5 UNLESS-EXIT 1",
    } <= set(Path("run/survey.dag").read_text().splitlines())
    jobs = list(nodes("run/survey.dag").values())
    assert [job["request_cpus"] for job in jobs] == ["4", "4", "1"]
    logs = {Path(job.expand(stream)) for job in jobs for stream in ("output", "error")}
    assert len(logs) == 6
    assert all(log.parent.is_dir() for log in logs)
    for job in jobs:
        assert (job["request_memory"], job["request_disk"]) == ("8GB", "1GB")
        assert (job["accounting_group"], job["accounting_group_user"]) == ("ligo.dev.cbc", "a.b")
        assert job["should_transfer_files"] == "NO"
        assert "getenv" not in job


@pytest.mark.usefixtures("unrehearsed")
@pytest.mark.parametrize("text", ["a b", "it's", '"a" ""', "a<b,c;d#e", "a\\'b\\", "-1", "χ²", ""])
def test_arguments_and_variables_arrive_as_typed(text, monkeypatch):
    for name in "LAL_DATA_PATH", "ASKED", "PRIVATE":
        monkeypatch.setenv(name, text)
    assert status("--num-shards", "1", "--env", "ASKED", *SURVEY, *OUTPUT, f"--column={text}") == 0
    job = nodes("all.hdf.dag/survey.dag")["shard:0"]
    got = vars(parser_of("survey").parse_args(words(job)[1:]))
    typed = vars(parser_of("survey").parse_args(SURVEY[1:]))
    assert got == typed | {"column": text, "output_file": got["output_file"]}
    assert environment(job)["LAL_DATA_PATH"] == environment(job)["ASKED"] == text
    assert "PRIVATE" not in environment(job)


@pytest.mark.usefixtures("unrehearsed")
def test_a_job_requests_the_disk_for_the_strain_that_it_is_sent(tmp_path, capsys):
    for name, megabytes in {"bank.hdf": 1, "H1.gwf": 900, "L1.gwf": 700}.items():
        with open(name, "wb") as file:
            file.truncate(megabytes * 2**20)
    sending = ["--num-shards", "2", "--transfer-files", "--dag-dir", str(tmp_path / "dag")]
    flags = "tune --vary chisq-bins 4 8 --bank-file bank.hdf --glitches H1:H1.gwf L1:L1.gwf".split()
    assert status(*sending, "--request-disk", "1GB", *flags, *OUTPUT) == 2
    assert "each job is sent 1601MB" in capsys.readouterr().err
    assert status(*sending, *flags, *OUTPUT) == 0
    requests = {job["request_disk"] for job in nodes(tmp_path / "dag/tune.dag").values()}
    assert requests == {f"{1024 + 1601}MB"}


@pytest.mark.usefixtures("unrehearsed")
def test_a_varied_file_of_simulated_noise_becomes_absolute():
    Path("asd.txt").touch()
    flags = "tune --bank-file bank.hdf --vary fake-strain-from-file none asd.txt".split()
    assert status("--num-shards", "1", *flags, *OUTPUT) == 0
    assert str(Path("asd.txt").absolute()) in words(nodes("all.hdf.dag/tune.dag")["shard:0"])


@pytest.mark.usefixtures("unrehearsed")
def test_a_switch_that_turns_something_off_reaches_the_jobs():
    flags = "background --bank-file bank.hdf --no-screening --disable-compute-chisq".split()
    assert status("--num-shards", "1", *flags, *OUTPUT) == 0
    job = nodes("all.hdf.dag/background.dag")["shard:0"]
    assert set(flags[-2:]) <= set(words(job))


@pytest.mark.usefixtures("unrehearsed")
@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("bank", ["bank_file", "param_file", "psd_file", "signal_approximant"]),
        ("audit", ["bank_file", "trigger_file", "injection_file", "asd_file"]),
    ],
)
def test_inputs_become_absolute(command, files, here):
    flags = [f"--{name.replace('_', '-')}={name}.h5" for name in files]
    for name in "signal_approximant.h5", "IMRPhenomD":
        Path(name).touch()
    more = shlex.split("--config-files a.ini ~/b.ini --template-approximant IMRPhenomD -vv")
    assert status("--num-shards", "1", command, *flags, *more, *OUTPUT) == 0
    job = nodes(f"all.hdf.dag/{command}.dag")["shard:0"]
    got = parser_of(command).parse_args(words(job)[1:])
    for name in files:
        assert getattr(got, name) in (f"{here}/{name}.h5", [f"{here}/{name}.h5"])
    assert got.config_files == [f"{here}/a.ini", f"{Path.home()}/b.ini"]
    assert (got.template_approximant, got.verbose) == (["IMRPhenomD"], 2)


@pytest.mark.parametrize(
    ("own", "theirs", "message"),
    [
        ([], [*OUTPUT, "--column", "$(Cluster)"], "cannot go in a submit file"),
        ([], [*OUTPUT, "--column", "$$(Name)"], "cannot go in a submit file"),
        ([], [*OUTPUT, "--column", "a\nqueue 9"], "cannot go in a submit file"),
        (["--dag-dir", "$ENV(HOME)"], OUTPUT, "cannot go in a submit file"),
        (["--accounting-group", "a\nqueue"], OUTPUT, "is not a name"),
        (["--request-memory", "4"], OUTPUT, "is not a size"),
        (["--num-shards", "0"], OUTPUT, "is not a whole number from 1"),
        (["--retries", "-1"], OUTPUT, "is not a whole number"),
        (["--env", "A=b"], OUTPUT, "A=b is not set"),
        (["--container-image", "absent.sif"], OUTPUT, "there is no image"),
        (["--transfer-files"], OUTPUT, "without a comma"),
        ([], [], "give survey an --output-file"),
        ([], ["--output-file", "absent/all.hdf"], "cannot write"),
        ([], [*OUTPUT, "--shard", "1/2"], "gives each job its --shard"),
        ([], [*OUTPUT, "--snr", "loud"], "invalid float"),
    ],
)
def test_bad_input_is_refused_with_nothing_written(own, theirs, message, capsys):
    assert status("--num-shards", "2", *own, *SURVEY, *theirs) == 2
    assert message in capsys.readouterr().err
    assert not os.listdir()


def test_a_model_that_only_this_process_knows_is_refused(monkeypatch, capsys):
    monkeypatch.setitem(registry.cpu_fd, "Mine", registry.cpu_fd["IMRPhenomD"])
    command = [*SURVEY, "--signal-approximant", "Mine"]
    assert main([*command, "--shard", "5/6"]) == 0
    assert status("--num-shards", "2", *command, *OUTPUT) == 2
    assert "every job would fail: unknown approximant 'Mine'" in capsys.readouterr().err
    assert not os.listdir()


@pytest.mark.usefixtures("unrehearsed")
def test_neither_a_dag_nor_a_result_is_replaced_unasked(capsys):
    Path("all.hdf").write_text("a result")
    assert status("--num-shards", "2", *SURVEY, *OUTPUT) == 2
    assert "all.hdf exists" in capsys.readouterr().err
    assert status("--num-shards", "2", *SURVEY, *OUTPUT, "--overwrite") == 0
    assert status("--num-shards", "3", *SURVEY, *OUTPUT, "--overwrite") == 2
    assert "is not empty" in capsys.readouterr().err
    *shards, last = nodes("all.hdf.dag/survey.dag").values()
    assert len(shards) == 2
    assert merge.parser().parse_args(words(last)[1:]).overwrite


@pytest.mark.usefixtures("unrehearsed")
@pytest.mark.parametrize("sending", [[], ["--transfer-files"]], ids=["shared", "sent"])
def test_only_the_merge_is_held_to_a_baseline(sending, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*SURVEY, "--output-file", "old.hdf"]) == 0
    own = ["--num-shards", "1", *sending]
    assert status(*own, *SURVEY, *OUTPUT, "--baseline-file", "lost.hdf") == 2
    assert status(*own, *SURVEY, *OUTPUT, "--baseline-file", "old.hdf") == 0
    shard, merging = nodes("all.hdf.dag/survey.dag").values()
    assert "baseline" not in shard.expand("arguments")
    assert ("inputs" in merging.get("transfer_input_files", "")) == bool(sending)
    monkeypatch.chdir("all.hdf.dag")
    assert main([*SURVEY, "--output-file", "shards/0.hdf"]) == main(words(merging)) == 0
