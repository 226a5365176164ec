"""What all commands share: the parser, the error handling, the logging and the exit status."""

import argparse
import io
import logging
import os
import signal
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from typing import Any, NoReturn

from ..base import __version__
from ..base.errors import InputError, Notice
from ..base.notices import logging_notices
from ..batch import mpi

Arguments = Sequence[str] | None


class _Help(argparse.RawDescriptionHelpFormatter):
    """Formats the help: it keeps an example's lines, and the usage lists only required flags."""

    def add_usage(
        self, usage: str | None, actions: Iterable[Any], groups: Any, prefix: str | None = None
    ) -> None:
        required = [action for action in actions if action.required]
        super().add_usage(usage, [argparse.Action(["options"], "", 0), *required], [], prefix)


class _Store(argparse.Action):
    """Stores a flag's value. If a flag that takes a list is repeated, its values accumulate."""

    def __call__(self, parser: Any, options: argparse.Namespace, values: Any, *_: Any) -> None:
        earlier = getattr(options, self.dest, self.default)
        if self.nargs == "+" and earlier is not self.default:
            values = [*earlier, *values]
        setattr(options, self.dest, values)


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line.

    Abbreviated flags are refused by default, since adding a flag could break them.
    """

    def __init__(
        self,
        prog: str,
        description: str | None,
        epilog: str = "",
        example: Sequence[str] = (),
        **more: Any,
    ) -> None:
        more.setdefault("allow_abbrev", False)
        if example:
            epilog += "\n\nexample:\n  " + " \\\n    ".join(example)
        super().__init__(
            prog,
            description=textwrap.fill(description or "", 79),
            epilog=epilog.strip(),
            formatter_class=_Help,
            **more,
        )
        self.register("action", None, _Store)
        self._titled: dict[str, argparse._ArgumentGroup] = {}
        self._usual_flags: Sequence[str] = ()
        self.add_argument("--version", action="version", version=f"pycbc_chi2acc {__version__}")
        self.add_argument("-v", "--verbose", action="count", default=0, help="log more detail")

    def group(self, title: str) -> argparse._ArgumentGroup:
        """Return the group of flags with this title, which several functions may fill."""
        if title not in self._titled:
            self._titled[title] = self.add_argument_group(title)
        return self._titled[title]

    def lead_with(self, flags: Sequence[str]) -> None:
        """Make the help list these flags first, in a group of their own."""
        self._usual_flags = flags

    def format_help(self) -> str:
        """Return the help, with the usual flags before all others."""
        if self._usual_flags:
            usual = self.add_argument_group("what most runs need")
            for flag in self._usual_flags:
                action = self._option_string_actions[flag]
                for group in self._action_groups:
                    if action in group._group_actions:
                        group._group_actions.remove(action)
                usual._group_actions.append(action)
            self._action_groups.insert(0, self._action_groups.pop())
            self._usual_flags = ()
        return super().format_help()

    def is_study(self) -> bool:
        """Return whether the command computes rows, which MPI ranks would share."""
        return self.get_default("nprocesses") is not None

    def error(self, message: str) -> NoReturn:
        """Print the message, and exit with status 2."""
        if self.is_study():
            mpi.withdraw(message)
        self.exit(2, f"{self.prog}: error: {message}\n")


@contextmanager
def _as_one_rank() -> Iterator[None]:
    """Silence every MPI rank but rank 0, and tell the other ranks of any error."""
    try:
        if mpi.is_worker():
            logging.disable()
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                yield
        else:
            yield
    except Exception as error:
        mpi.withdraw(str(error) or type(error).__name__)
        raise


def _what_was_kept(parser: Parser, options: argparse.Namespace) -> str:
    if not parser.is_study():
        return ""
    if getattr(options, "output_file", True):  # a drop-in always has one
        return "; run the same command to resume"
    return "; nothing was kept, since there is no --output-file"


def execute(parser: Parser, args: Arguments, run: Callable[[argparse.Namespace], int]) -> int:
    """Parse `args` and return the status of `run`: 2 for bad input, 128 + n for signal n."""
    options = parser.parse_args(args)
    level = max(logging.DEBUG, logging.WARNING - 10 * options.verbose)
    logging.basicConfig(level=level, format=f"{parser.prog}: %(message)s")
    for stream in sys.stdout, sys.stderr:  # a terminal without Greek must not lose the verdict
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def stop(number: int, frame: object) -> NoReturn:
        raise KeyboardInterrupt(number)

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, Notice) or options.verbose:
            print(f"{parser.prog}: warning: {message}", file=sys.stderr)

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        with warnings.catch_warnings(), _as_one_rank() if parser.is_study() else nullcontext():
            warnings.simplefilter("default", Notice)
            warnings.showwarning = show  # type: ignore[assignment]
            with logging_notices():
                status = run(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as under `| head`; Python would complain again when it flushes
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (InputError, OSError) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print(f"{parser.prog}: stopped{_what_was_kept(parser, options)}", file=sys.stderr)
        return 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    finally:
        signal.signal(signal.SIGTERM, previous)
