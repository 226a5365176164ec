"""``--require`` and ``--baseline-file``: `require` as an exit status."""

import argparse
import os
import sys
from typing import Any

from ..base.errors import InputError


class Gate:
    """What a command's flags require of its result. Bad flags are refused before any work."""

    def __init__(self, options: argparse.Namespace, kind: str) -> None:
        from ..studies.baseline import as_table
        from ..studies.gates import check_gate

        self._standard = getattr(options, "require", None)
        self._baseline = None
        path = getattr(options, "baseline_file", None)
        check_gate(kind, self._standard, has_baseline=path is not None)
        if path is None:
            return
        self._baseline = as_table(path)
        output = getattr(options, "output_file", None)
        if output and _resolved(output) == _resolved(path):
            raise InputError(f"{path} is both the baseline and the output; choose another output")

    @property
    def is_set(self) -> bool:
        """Whether anything is required."""
        return self._standard is not None or self._baseline is not None

    def exit_status(self, result: Any) -> int:
        """Return 0 if the result passes. Otherwise say why not, and return 1."""
        from ..studies.gates import require

        if not self.is_set:
            return 0
        try:
            require(result, self._standard, baseline=self._baseline)
        except AssertionError as failure:
            sys.stdout.flush()
            print(f"FAILED: {failure}", file=sys.stderr)
            return 1
        return 0


def _resolved(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))
