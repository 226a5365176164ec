"""Join a run's shards, or a split bank's χ² files, into one table; or convert one to CSV."""

import argparse

from ..flags import common as flags
from ..flags.shell import Arguments, Parser, execute
from ..studies.catalogue import study_of
from .gate import Gate
from .study import conclude

_EXAMPLE = ["pycbc_chi2acc merge survey.hdf --output-file survey.csv"]


def parser() -> Parser:
    """Return the command's parser."""
    command = Parser("pycbc_chi2acc merge", __doc__, example=_EXAMPLE)
    command.add_argument(
        "shards", nargs="+", metavar="FILE", help="the result files to join or convert"
    )
    flags.add_output(command, required=True)
    flags.add_require(command)
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    from ..batch.merge import merge
    from ..batch.study import Study
    from ..dropins.combine import combine
    from ..io.results import read_meta

    meta = read_meta(options.shards[0])
    kind = meta["kind"]
    study = study_of(kind)
    gate = Gate(options, kind)
    # banksim has no shards: its bank is split instead.
    if kind == "banksim" and len(options.shards) > 1:
        table = combine(options.shards, options.output_file, options.overwrite)
    else:
        name = "reduce_tasks" if meta["needs_reduction"] else "compare_rows"
        reduce = getattr(study.module("study"), name, Study.reduce)
        table = merge(options.shards, options.output_file, options.overwrite, reduce)
    return conclude(study, gate, table)
