"""A PyCBC workflow with every kind of node, saved and read back. It is never planned."""

import argparse
import os
import shlex
import subprocess
import sysconfig
from importlib import import_module
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
import yaml
from pycbc import workflow as wf

from pycbc_chi2acc import InputError, __version__
from pycbc_chi2acc import workflow as ours
from pycbc_chi2acc.cli import dropins
from pycbc_chi2acc.cli.main import parser_of

SCRIPTS = Path(sysconfig.get_path("scripts"))
DROP_INS = "faithsim", "banksim"
INI = """
[workflow]
file-retention-level = results
[survey]
template-approximant = 'SPAtmplt:mtotal<4' IMRPhenomD:else
param-file = points.xml
strain-file = strain.hdf
nprocesses = 4
[survey-loud]
snr = 50
[gated]
require = chisq
[merge]
[merge-survey]
require = chisq
[bank]
param-file = points.xml
psd-model = aLIGOZeroDetHighPower
nprocesses = 4
[pegasus_profile-bank]
condor|request_cpus = 5
[audit]
trigger-file = triggers.hdf
injection-file = points.xml
bank-file = bank.hdf
psd-model = aLIGOZeroDetHighPower
[faithsim]
param-file = points.xml
waveform1-approximant = IMRPhenomXAS
waveform2-approximant = IMRPhenomD
filter-waveform-length = 8
[banksim]
signal-file = points.xml
template-file = bank.hdf
signal-approximant = IMRPhenomXAS
template-approximant = IMRPhenomD
filter-signal-length = 8
[sharedoptions]
filter = faithsim,banksim
[sharedoptions-filter]
filter-low-frequency = 20
filter-sample-rate = 1024
psd-file = psd.txt
[executables]
"""


def new_workflow():
    for name in "points.xml", "strain.hdf", "triggers.hdf", "bank.hdf", "psd.txt":
        Path(name).touch()
    commands = "survey", "gated", "bank", "audit", "merge", "report"
    lines = [f"{name} = {SCRIPTS}/pycbc_chi2acc" for name in commands]
    lines += [f"{name} = {SCRIPTS}/pycbc_chi2acc_{name}" for name in DROP_INS]
    Path("given.ini").write_text(INI + "\n".join(lines))
    parser = argparse.ArgumentParser()
    wf.add_workflow_command_line_group(parser)
    wf.add_workflow_settings_cli(parser)
    flags = "--workflow-name run --output-dir . --config-files given.ini"
    return wf.Workflow(parser.parse_args(flags.split()))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workflow")
    planner = folder / "bin/pegasus-plan"  # saving looks for it, and does not run it
    planner.parent.mkdir()
    planner.write_text("#!/bin/sh\nexit 1\n")
    planner.chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("PATH", str(planner.parent), prepend=os.pathsep)
        patch.setattr(wf.core, "file_input_from_config_dict", {})
        flow = new_workflow()
        cp, time = flow.cp, flow.analysis_time
        study = ours.SurveyExecutable(cp, "survey", tags=["loud"])
        merge = ours.MergeExecutable(cp, "merge", tags=["survey"])
        merged = ours.setup_sharded_study(flow, study, merge, 2)
        bank = wf.resolve_url_to_file((folder / "bank.hdf").as_uri())
        nodes = [
            ours.BankExecutable(cp, "bank").create_node(time, bank_file=bank),
            ours.AuditExecutable(cp, "audit", ifos="H1").create_node(time),
            ours.FaithsimExecutable(cp, "faithsim").create_node(time),
            ours.BanksimExecutable(cp, "banksim").create_node(time),
        ]
        results = [merged, *(node.output_files[-1] for node in nodes)]
        for node in *nodes, ours.ReportExecutable(cp, "report").create_node(time, results):
            flow.add_node(node)
        flow.save()
        dax = yaml.safe_load(Path("run.dax").read_text())
        names = "shard0", "shard1", "merge", "bank", "audit", *DROP_INS, "report"
        yield SimpleNamespace(flow=flow, dax=dax, jobs=dict(zip(names, dax["jobs"], strict=True)))


def files(job, kind):
    return {use["lfn"] for use in job["uses"] if use["type"] == kind}


def options(job):
    words = shlex.split(" ".join(job["arguments"]))
    command = job["name"].partition("_")[0]
    if command in DROP_INS:  # whose parser is whole only inside `main`
        with mock.patch.object(dropins, "execute", lambda parser, args, _: parser.parse_args(args)):
            return import_module(f"pycbc_chi2acc.cli.{command}").main(words)
    assert words[0] == command
    return parser_of(command).parse_args(words[1:])


def test_each_command_accepts_its_line_and_every_file_on_it_is_declared(saved):
    for job in saved.jobs.values():
        given = {name: value for name, value in vars(options(job)).items() if value}
        named = {name: value for name, value in given.items() if name.endswith("_file")}
        outputs = {named.pop(f"{name}_file", None) for name in ("output", "match", "chisq")}
        paths = (value if isinstance(value, list) else [value] for value in named.values())
        inputs = {*chain(*paths), *given.get("shards", ()), *given.get("results", ())}
        assert (files(job, "input"), files(job, "output")) == (inputs, outputs - {None})


def test_the_merge_follows_the_shards_and_the_report_follows_all(saved):
    ids = {job["id"]: name for name, job in saved.jobs.items()}
    edges = {
        (ids[parent["id"]], ids[child])
        for parent in saved.dax["jobDependencies"]
        for child in parent["children"]
    }
    reported = "merge", "bank", "audit", *DROP_INS
    assert edges == {("shard0", "merge"), ("shard1", "merge")} | {(n, "report") for n in reported}


def test_options_come_from_the_tagged_sections(saved):
    first, second = (options(saved.jobs[f"shard{index}"]) for index in range(2))
    assert (first.shard, second.shard, first.snr) == ("0/2", "1/2", 50)
    assert first.template_approximant == ["SPAtmplt:mtotal<4", "IMRPhenomD:else"]
    assert options(saved.jobs["merge"]).require == "chisq"


def test_results_are_kept_and_shards_are_not(saved):
    kept = {line.split()[0] for line in Path("output.map").read_text().splitlines()}
    results = (job for name, job in saved.jobs.items() if not name.startswith("shard"))
    assert kept == set().union(*(files(job, "output") for job in results))
    assert options(saved.jobs["report"]).output_file.endswith(".html")


def test_cpus_follow_nprocesses_unless_the_ini_asks_for_them(saved):
    assert saved.jobs["shard0"]["profiles"]["condor"] == {"request_cpus": "4"}
    assert "condor" not in saved.jobs["bank"]["profiles"]


def test_every_executable_gives_its_version(saved):
    for program in {path for _, path in saved.flow.cp.items("executables")}:
        assert __version__ in subprocess.check_output([program, "--version"], text=True)


@pytest.mark.parametrize(
    ("kind", "name", "count", "message"),
    [
        (ours.SurveyExecutable, "gated", 2, "would stop the merge"),
        (ours.SurveyExecutable, "survey", 0, "give 1 or more"),
        (ours.FaithsimExecutable, "faithsim", 2, "has no --shard"),
    ],
)
def test_a_sharding_that_cannot_work_is_refused(saved, kind, name, count, message):
    cp = saved.flow.cp
    with pytest.raises(InputError, match=message):
        ours.setup_sharded_study(
            saved.flow, kind(cp, name), ours.MergeExecutable(cp, "merge"), count
        )
