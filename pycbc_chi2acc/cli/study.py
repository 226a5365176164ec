"""The command-line program of any study, built from the study's declaration."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..flags import common
from ..flags.shell import Arguments, Parser, execute
from ..studies.declaration import Declaration
from .gate import Gate

if TYPE_CHECKING:
    from astropy.table import Table


def parser(study: Declaration) -> Parser:
    """Return the command's parser."""
    prog = f"pycbc_chi2acc {study.name}"
    command = Parser(prog, study.description, example=[prog, *study.example])
    study.module("flags").add_flags(command)
    if study.gates:
        common.add_require(command.group("verdict"))
    if study.is_batch:
        common.add_running(command)
    return command


def main(study: Declaration, args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(study), args, partial(_run, study))


def _run(study: Declaration, options: argparse.Namespace) -> int:
    gate = Gate(options, study.name)
    table = study.module("flags").run(options)
    # Only an event's result holds curves to draw.
    if getattr(options, "plot_file", None) and table.meta["recipes"].get("figures"):
        from ..plot.saving import save_event

        save_event(table, options.plot_file, options.overwrite)
    return conclude(study, gate, table)


def conclude(study: Declaration, gate: Gate, table: "Table") -> int:
    """Print a table's summary, and return the exit status. A failed row meets no standard."""
    from ..studies.summary import summarize

    summary = summarize(table)
    print(summary)
    # Every row of a shard may fail. That is not an error, since the run must still be merged.
    is_whole = table.meta["shard"][1] == 1
    has_failed = is_whole and summary.failed == summary.rows and not study.errors_are_findings
    if has_failed and not gate.is_set:
        raise InputError(f"every row failed; the first: {table['error'][0]}")
    return gate.exit_status(table)
