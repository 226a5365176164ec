"""How much waveform error adds to the χ² of a PyCBC search (Lindblom & Cutler 2016)."""

import argparse
import sys
from collections import defaultdict
from importlib import import_module

from ..flags.shell import Arguments, Parser
from ..studies.catalogue import studies
from ..studies.declaration import OF_A_MODEL
from . import pair, study

_AT_SCALE = "to run at scale, and share the result"
#: The commands that are not studies, each with its heading and its line in the help. Each is a
#: module of this package.
_TOOLS = {
    "pair": (OF_A_MODEL, "Is the model good enough for this one binary?"),
    "dag": (_AT_SCALE, "Write an HTCondor DAG of shards and their merge."),
    "merge": (_AT_SCALE, "Join the shards of a run, or convert a result to CSV."),
    "report": (_AT_SCALE, "Make an HTML page from result files."),
}
_MORE = """Each has its own --help. To add δχ² to a run of pycbc_faithsim, pycbc_banksim
or pycbc_banksim_skymax, give the same flags to pycbc_chi2acc_faithsim,
pycbc_chi2acc_banksim or pycbc_chi2acc_banksim_skymax."""


def _questions() -> dict[str, dict[str, str]]:
    """Return the question that each command answers, under its heading."""
    entries = [(name, *entry) for name, entry in _TOOLS.items()]
    entries += [(name, each.heading, each.question) for name, each in studies().items()]
    questions: dict[str, dict[str, str]] = defaultdict(dict)
    for name, heading, question in entries:
        questions[heading][name] = question
    questions[_AT_SCALE] = questions.pop(_AT_SCALE)  # which puts it last
    return questions


def commands() -> list[str]:
    """Return the name of every command, in the order of ``--help``."""
    return [name for group in _questions().values() for name in group]


def parser() -> Parser:
    """Return the parser that chooses a command."""
    lines = []
    for heading, group in _questions().items():
        lines += [f"{heading}:", *(f"  {name:<14}{job}" for name, job in group.items()), ""]
    chooser = Parser("pycbc_chi2acc", __doc__, "\n".join([*lines, _MORE]), pair.EXAMPLE)
    chooser.add_argument(
        "command", choices=commands(), metavar="COMMAND", help="one of the commands below"
    )
    chooser.add_argument("arguments", nargs=argparse.REMAINDER, help="the command's own arguments")
    return chooser


def parser_of(command: str) -> Parser:
    """Return the parser of one command."""
    if command in _TOOLS:
        return import_module(f".{command}", __package__).parser()
    return study.parser(studies()[command])


def main(args: Arguments = None) -> int:
    """Run a command, and return its exit status."""
    options = parser().parse_args(args)
    words = options.arguments + ["--verbose"] * options.verbose
    if options.command in _TOOLS:
        return import_module(f".{options.command}", __package__).main(words)
    return study.main(studies()[options.command], words)


if __name__ == "__main__":
    sys.exit(main())
