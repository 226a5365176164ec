"""Say at which SNR a model's error can be told apart, biases each parameter, and shows in χ²."""

import argparse

from ..flags import inputs
from ..flags.shell import Arguments, Parser, execute
from .survey import of_two_models


def parser() -> Parser:
    """Return the command's parser."""
    command = of_two_models("bias", __doc__, ["parameters"])
    command.add_argument_group("bias").add_argument(
        "--confidence", type=float, default=0.9, metavar="P", help="at which a bias counts (0.9)"
    )
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def _run(options: argparse.Namespace) -> int:
    from ..studies.bias.study import bias

    own = {name: getattr(options, name) for name in ("fit", "confidence", "effort")}
    return inputs.conclude(options, bias(**own, **inputs.population(options)))
