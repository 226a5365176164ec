"""How much waveform error adds to the χ² of a PyCBC search (Lindblom & Cutler 2016)."""

import argparse
import sys
from importlib import import_module

from ..flags.shell import Arguments, Parser

#: The question that each command answers, under its heading.
_GROUPS = {
    "to judge a waveform model": {
        "pair": "Is it good enough for this one binary?",
        "survey": "Where in a population does it fail?",
        "faithfulness": "What is its unfaithfulness, as model papers quote it?",
        "bias": "At which SNR does its error bias the parameters?",
    },
    "to judge a search": {
        "bank": "What do signals lose to this bank, in SNR and in χ²?",
        "forecast": "Which signals will it find, and what loses the others?",
        "audit": "Are the triggers of its injections what they should be?",
    },
    "to run at scale, and share the result": {
        "dag": "Write an HTCondor DAG of shards and their merge.",
        "merge": "Join the shards of a run, or convert a result to CSV.",
        "report": "Make an HTML page from result files.",
    },
}
COMMANDS = {name: job for group in _GROUPS.values() for name, job in group.items()}
_MORE = """Each has its own --help. To add δχ² to a run of pycbc_faithsim, pycbc_banksim
or pycbc_banksim_skymax, give the same flags to pycbc_chi2acc_faithsim,
pycbc_chi2acc_banksim or pycbc_chi2acc_banksim_skymax."""


def parser() -> Parser:
    """Return the parser that chooses a command."""
    listed = "".join(
        f"{heading}:\n" + "".join(f"  {name:<14}{job}\n" for name, job in group.items()) + "\n"
        for heading, group in _GROUPS.items()
    )
    chooser = Parser("pycbc_chi2acc", __doc__, epilog=listed + _MORE)
    chooser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="one of those below")
    chooser.add_argument("arguments", nargs=argparse.REMAINDER, help="the command's own")
    return chooser


def main(args: Arguments = None) -> int:
    """Run a command, and return its exit status."""
    options = parser().parse_args(args)
    command = import_module(f".{options.command}", __package__)
    return command.main(options.arguments + ["--verbose"] * options.verbose)


if __name__ == "__main__":
    sys.exit(main())
