"""An ``Executable`` for each command. Options come from the ini's sections, as PyCBC's do."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

from igwn_segments import segment
from pycbc.workflow.core import Executable, File, Node, Workflow

from ..adapters.internals import file_ifos
from ..base.errors import InputError
from ..studies.catalogue import studies
from ..studies.declaration import Declaration

Tags = Sequence[str]


class _Job(Executable):
    current_retention_level = Executable.FINAL_RESULT
    file_input_options: ClassVar[list[str]] = [
        *Executable.file_input_options,
        *(f"--{name}-file" for name in ("param", "signal", "strain", "template", "trigger")),
        *(f"--{name}-file" for name in ("background", "found", "forecast")),
        "--glitches",
        "--glitch-times",
        "--segments",
    ]
    #: The subcommand of ``pycbc_chi2acc``; None for a program of its own.
    _command: ClassVar[str | None] = None
    #: The options that name its outputs, with their extensions.
    _outputs: ClassVar[dict[str, str]] = {"--output-file": ".hdf"}

    def _node(self, valid_seg: segment, tags: Tags, store: bool | None, **inputs: File) -> Node:
        self.ifo_list: list[str] | None = file_ifos(self.ifo_list)
        node = Node(self, valid_seg)
        if self._command:
            node.add_arg(self._command)  # PyCBC puts arguments before every option
        for name, file in inputs.items():
            node.add_input_opt("--" + name.replace("_", "-"), file)
        for option, extension in self._outputs.items():
            node.new_output_file_opt(valid_seg, extension, option, tags=tags, store_file=store)
        processes = dict(pairwise(self.common_options)).get("--nprocesses")
        if processes and ("condor", "request_cpus") not in self.profiles:
            node.add_profile("condor", "request_cpus", processes)
        return node


class _Study(_Job):
    def create_node(self, valid_seg: segment, tags: Tags = (), **inputs: File) -> Node:
        """Return a job that runs this command.

        `inputs` are input files that the ini does not name. Each keyword becomes an option:
        ``bank_file=bank`` gives ``--bank-file``.

        Returns
        -------
        pycbc.workflow.Node
        """
        return self._node(valid_seg, tags, None, **inputs)


class _DropIn(_Study):
    _outputs: ClassVar[dict[str, str]] = {"--match-file": ".dat", "--chisq-file": ".hdf"}


class _Collector(_Job):
    def create_node(self, valid_seg: segment, results: Sequence[File], tags: Tags = ()) -> Node:
        """Return a job that reads the result files of other jobs.

        Returns
        -------
        pycbc.workflow.Node

        Raises
        ------
        InputError
            If `results` is empty.
        """
        if not results:
            raise InputError(f"{self.name} has no result files to read; give one or more")
        node = self._node(valid_seg, tags, None)
        for file in results:
            node.add_input_arg(file)
        return node


def _executable_of(study: Declaration) -> type[_Study]:
    """Return the class of a study's jobs, such as ``SurveyExecutable``."""
    members = {
        "_command": study.name,
        "__doc__": f"``pycbc_chi2acc {study.name}``. {study.description}",
        "__module__": __package__,
    }
    return type(f"{study.name.title()}Executable", (_Study,), members)


def study_executables() -> dict[str, type[_Study]]:
    """Return a class for each study that has shards, by the name of that class."""
    classes = (_executable_of(study) for study in studies().values() if study.is_batch)
    return {each.__name__: each for each in classes}


class FaithsimExecutable(_DropIn):
    """Jobs of ``pycbc_chi2acc_faithsim``. A node outputs the match file, and then the χ² file."""


class BanksimExecutable(_DropIn):
    """Jobs of ``pycbc_chi2acc_banksim`` or ``pycbc_chi2acc_banksim_skymax``.

    A node outputs the match file, and then the χ² file.
    """


class MergeExecutable(_Collector):
    """Jobs of ``pycbc_chi2acc merge``, which joins the shards of a run into one table."""

    _command = "merge"


class ReportExecutable(_Collector):
    """Jobs of ``pycbc_chi2acc report``, which makes an HTML page from result files."""

    _command = "report"
    _outputs: ClassVar[dict[str, str]] = {"--output-file": ".html"}


def setup_sharded_study(
    workflow: Workflow,
    study: _Study,
    merge: MergeExecutable,
    num_shards: int,
    **inputs: File,
) -> File:
    """Add `num_shards` jobs of `study`, and their merge, to `workflow`; return the merged file.

    `inputs` are as in ``study.create_node``. The shards are kept only as intermediate products.

    Returns
    -------
    pycbc.workflow.File

    Raises
    ------
    InputError
        For a drop-in, which has no shards, for `num_shards` below 1, or for a study whose ini
        section has ``require``.

    Examples
    --------
    Every ``Executable`` of this module is constructed like the two in this example.

    >>> import argparse, pathlib
    >>> from pycbc import workflow as wf
    >>> from pycbc_chi2acc.workflow import SurveyExecutable
    >>> _ = pathlib.Path("run.ini").write_text('''[workflow]
    ... file-retention-level = results
    ... [executables]
    ... survey = ${which:pycbc_chi2acc}
    ... merge = ${which:pycbc_chi2acc}
    ... [survey]
    ... [merge]''')
    >>> wf.add_workflow_command_line_group(parser := argparse.ArgumentParser())
    >>> wf.add_workflow_settings_cli(parser)
    >>> flags = "--workflow-name run --output-dir . --config-files run.ini".split()
    >>> run = wf.Workflow(parser.parse_args(flags))
    >>> study, merge = SurveyExecutable(run.cp, "survey"), MergeExecutable(run.cp, "merge")
    >>> setup_sharded_study(run, study, merge, num_shards=4).name.endswith(".hdf")
    True
    """
    if not isinstance(study, _Study) or isinstance(study, _DropIn):
        raise InputError(
            f"{study.name} has no --shard; split its input, and make one node for each part"
        )
    if num_shards < 1:
        raise InputError(f"num_shards is {num_shards}; give 1 or more")
    if "--require" in study.common_options:
        raise InputError(
            f"require in [{study.name}] would stop the merge; move it to the merge's section"
        )
    store = study.global_retention_threshold <= Executable.INTERMEDIATE_PRODUCT
    shards = []
    for index in range(num_shards):
        node = study._node(workflow.analysis_time, [f"SHARD{index}"], store, **inputs)
        node.add_opt("--shard", f"{index}/{num_shards}")
        workflow.add_node(node)
        shards.append(node.output_file)
    node = merge.create_node(workflow.analysis_time, shards, [study.name, *study.tags])
    workflow.add_node(node)
    return node.output_file
