"""Find each signal's best template in a bank, with its mismatch and δχ²."""

import argparse

from ..flags import common as flags
from ..flags import inputs
from ..flags import search as search_flags
from ..flags.shell import Arguments, Parser, execute


def parser() -> Parser:
    """Return the command's parser."""
    command = Parser("pycbc_chi2acc bank", __doc__)
    flags.add_models(command, signal="each row's approximant", template="the ini's, or the bank's")
    group = flags.add_bank(command)
    group.add_argument("--budget", action="store_true", help="also split the χ² by cause")
    flags.add_points(command)
    search_flags.add_search(command)
    flags.add_standards(command)
    flags.add_running(command)
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    from ..studies.bank.study import verify_bank

    table = verify_bank(bank=options.bank_file, budget=options.budget, **inputs.population(options))
    return inputs.conclude(options, table)
