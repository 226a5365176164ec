"""An HTCondor DAG of a study's shards and their merge. Its files are plain text."""

import os
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..base.errors import InputError, writing
from ..base.notices import notify

_NO_ROWS = f"--shard={2**62}/{2**62 + 1}"
_GATE_FAILED = 1


@dataclass(frozen=True)
class Dag:
    """A study's jobs, and how they reach their files."""

    folder: Path
    output: Path
    #: The study's command with its flags, and the merge's flags apart from its file names.
    study: Sequence[str]
    merging: Sequence[str]
    num_shards: int
    retries: int
    #: The only environment variables that a job sees, since many pools forbid ``getenv``.
    environment: Mapping[str, str]
    #: Submit commands, such as ``request_memory``.
    requests: Mapping[str, str]
    #: The file to send for each path in `study`, under ``inputs/``; None on a shared file system.
    inputs: Mapping[str, str] | None
    merge_needs_inputs: bool = False

    def write(self) -> Path:
        """Write the DAG, and return its file. Nothing is written if the jobs would fail."""
        name = f"{self.study[0]}.dag"
        texts = {name: self._graph(), "shard.sub": self._shard(), "merge.sub": self._merge()}
        with writing(self.folder):
            if self.folder.exists() and any(self.folder.iterdir()):
                raise InputError(
                    f"{self.folder} is not empty; remove it, or choose another --dag-dir"
                )
        with tempfile.TemporaryDirectory() as scratch:
            self._link_inputs(Path(scratch))
            where = None if self.inputs is None else scratch
            # The check does not run a container image. It uses this installation instead.
            seen = os.environ if "container_image" in self.requests else self.environment
            _rehearse([_program(), *self.study], seen, where)
        with writing(self.folder):
            for part in "shards", "logs":
                (self.folder / part).mkdir(parents=True)
            self._link_inputs(self.folder)
            for file, lines in texts.items():
                (self.folder / file).write_text("\n".join(lines) + "\n")
        return self.folder / name

    def _graph(self) -> list[str]:
        lines, shards = [], [f"shard:{index}" for index in range(self.num_shards)]
        for index, node in enumerate(shards):
            lines += [
                f"JOB {node} shard.sub",
                f'VARS {node} index="{index}" label="shard-{index}"',
                f"RETRY {node} {self.retries}",
            ]
        # Bad input is refused beforehand, so a job that fails, even with status 2, has met a
        # transient fault such as a full disk. Only a failed --require is not retried.
        return [
            *lines,
            "JOB merge:0 merge.sub",
            'VARS merge:0 label="merge"',
            f"RETRY merge:0 {self.retries} UNLESS-EXIT {_GATE_FAILED}",
            f"PARENT {' '.join(shards)} CHILD merge:0",
        ]

    def _shard(self) -> list[str]:
        words = [*map(_literal, self.study), f"--shard=$(index)/{self.num_shards}"]
        shards = self.folder / "shards"
        if self.inputs is None:
            return self._submit([*words, f"--output-file={_literal(shards)}/$(index).hdf"])
        files = _transfer(shards, ["../inputs"] if self.inputs else [], "ON_EXIT_OR_EVICT")
        return self._submit([*words, "--output-file=$(index).hdf"], **files)

    def _merge(self) -> list[str]:
        shards, output, files = self.folder / "shards", self.output, {}
        if self.inputs is not None:
            sent = [shards, self.folder / "inputs"] if self.merge_needs_inputs else [shards]
            files = _transfer(output.parent, list(map(str, sent)), "ON_EXIT")
            shards, output = Path(shards.name), Path(output.name)
        parts = (f"{shards}/{index}.hdf" for index in range(self.num_shards))
        words = "merge", *parts, f"--output-file={output}", *self.merging
        return self._submit(list(map(_literal, words)), **files, request_cpus="1")

    def _submit(self, arguments: list[str], **own: str) -> list[str]:
        if "container_image" in self.requests:  # the container's own PATH has the command
            program, arguments = "/usr/bin/env", ["pycbc_chi2acc", *arguments]
            own["universe"] = "container"
        else:
            program = _program()
        commands = {name: _literal(value) for name, value in self.requests.items()} | {
            "executable": _literal(program),
            "arguments": _listed(arguments),
            # Relative paths in tables then resolve as they do here. The final slash protects the
            # path's last character from HTCondor's handling of line ends.
            "initialdir": _literal(os.path.join(Path.cwd(), "")),
            "environment": _listed(_literal(f"{k}={v}") for k, v in self.environment.items()),
            # Jobs write in place, so the rows that an evicted one had finished are kept.
            "should_transfer_files": "NO",
            "transfer_executable": "False",
            "output": f"{_literal(self.folder)}/logs/$(label).out",
            "error": f"{_literal(self.folder)}/logs/$(label).err",
            "notification": "never",
        }
        return [*(f"{name} = {value}" for name, value in (commands | own).items()), "queue"]

    def _link_inputs(self, folder: Path) -> None:
        """Gather the inputs in one folder. HTCondor sends the files that links point to."""
        for name, source in (self.inputs or {}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).symlink_to(source)


def _transfer(home: Path, sent: Sequence[str], when: str) -> dict[str, str]:
    """Return the commands that send folders with a job, and bring the files it makes `home`."""
    if "," in "".join(sent):
        raise InputError(f"HTCondor cannot transfer {sent[0]}; choose a --dag-dir without a comma")
    return {
        "initialdir": _literal(os.path.join(home, "")),
        "should_transfer_files": "YES",
        "transfer_input_files": _literal(",".join(sent)),
        "when_to_transfer_output": when,
    }


def _program() -> str:
    """Return the command that was installed with this Python, or else the one on the path."""
    name = "pycbc_chi2acc"
    found = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    if found is None:
        raise InputError(f"the jobs need the command {name}; put its folder on PATH")
    return os.path.abspath(found)


def _rehearse(command: list[str], environment: Mapping[str, str], folder: str | None) -> None:
    """Run a job with no rows, which makes all the input checks.

    The job runs in its own process, with the jobs' environment. That catches a model or a data file
    that only the current process can find.
    """
    done = subprocess.run(
        [*command, _NO_ROWS],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
    )
    said = done.stderr.strip().splitlines()
    if done.returncode:
        last = said[-1] if said else f"status {done.returncode}"
        raise InputError(f"every job would fail: {last.split(': error: ', 1)[-1]}")
    for line in said:
        if notice := line.partition(": warning: ")[2]:  # nobody would read it in the jobs' logs
            notify(notice)


def _literal(value: str | Path) -> str:
    """Return text for a submit file. `$` is refused, since no quoting stops all macros."""
    text = str(value)
    if "$" in text or not text.isprintable():
        raise InputError(
            f"{text!r} cannot go in a submit file; write it on one line, without $ or tabs"
        )
    return text


def _listed(words: Iterable[str]) -> str:
    """Return words in the quoted syntax of ``arguments`` and ``environment``."""
    quoted = " ".join("'" + word.replace("'", "''") + "'" for word in words)
    return '"' + quoted.replace('"', '""') + '"'
