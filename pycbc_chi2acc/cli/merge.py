"""Join a run's shards, or a split bank's χ² files, into one table; or convert one to CSV."""

import argparse

from ..flags import common as flags
from ..flags import inputs
from ..flags.shell import Arguments, Parser, execute


def parser() -> Parser:
    """Return the command's parser."""
    command = Parser("pycbc_chi2acc merge", __doc__)
    command.add_argument("shards", nargs="+", metavar="FILE", help="each shard or part")
    flags.add_output(command, required=True)
    flags.add_require(command)
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    from ..batch.merge import merge
    from ..dropins.combine import combine
    from ..io.results import read_meta

    # banksim has no shards: its bank is split instead.
    is_split = len(options.shards) > 1 and read_meta(options.shards[0])["kind"] == "banksim"
    join = combine if is_split else merge
    return inputs.conclude(options, join(options.shards, options.output_file, options.overwrite))
