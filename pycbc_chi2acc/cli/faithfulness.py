"""Give the unfaithfulness of two models over each binary's orientations, as model papers do."""

import argparse

from ..flags import inputs
from ..flags.shell import Arguments, Parser, execute
from .survey import of_two_models


def parser() -> Parser:
    """Return the command's parser."""
    command = of_two_models("faithfulness", __doc__, ["physical", "orientation"])
    group = command.add_argument_group("the signal's orientations")
    group.add_argument(
        "--num-phases", type=int, default=8, metavar="N", help="reference phases (8)"
    )
    group.add_argument(
        "--num-polarizations", type=int, default=8, metavar="N", help="polarizations (8)"
    )
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    from ..studies.faithfulness.study import faithfulness

    own = {
        n: getattr(options, n) for n in ("num_phases", "num_polarizations", "maximize", "effort")
    }
    return inputs.conclude(options, faithfulness(**own, **inputs.population(options)))
