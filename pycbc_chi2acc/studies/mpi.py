"""Spreading rows over MPI ranks through ``pycbc.pool``, when launched under MPI."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pycbc.pool

from ..core.errors import InputError
from .crew import Crew

Keep = Callable[[bytes], None]

_ROWS_AT_ONCE = 2000  # the pool holds every result of a map in memory
_crews: list[Crew] = []  # MPI sends a function by its name, so `_compute` must find its crew


def is_launched() -> bool:
    """Return whether this process is one of several that an MPI launcher started."""
    return any(int(os.environ.get(name, 1)) > 1 for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE"))


@contextmanager
def distributed(crew: Crew) -> Iterator[Callable[[list[int], Keep], None]]:
    """Yield a function that computes rows, and passes each to a callback as it finishes.

    Under MPI only rank 0 enters. The others compute its rows, and then exit.
    """
    if not is_launched():
        yield crew.compute
        return
    _crews[:] = [crew]
    try:
        pool = pycbc.pool.choose_pool(1, mpi=True)
    except ValueError:
        raise InputError("MPI needs mpi4py and schwimmbad; install pycbc_chi2acc[mpi]") from None
    if not hasattr(pool, "workers"):
        raise InputError("mpi4py does not see the launcher's ranks; build it against the same MPI")

    def compute(rows: list[int], keep: Keep) -> None:
        failures: list[Exception] = []

        def received(answer: Any) -> None:
            # An exception here would leave the other ranks waiting to be heard, for ever.
            try:
                failures.append(answer) if isinstance(answer, Exception) else keep(answer)
            except InputError as error:
                failures.append(error)

        for first in range(0, len(rows), _ROWS_AT_ONCE):
            pool.map(_compute, rows[first : first + _ROWS_AT_ONCE], callback=received)
            if failures:
                raise failures[0]

    try:
        yield compute
    finally:
        pool.close()
        pool.workers.clear()  # or PyCBC and schwimmbad would each close it again, at exit


def _compute(row: int) -> bytes | Exception:
    lines: list[bytes] = []
    try:
        _crews[0].compute([row], lines.append)
    except Exception as error:  # raised here, it would end the whole run with status 0
        return InputError(f"an MPI worker failed ({type(error).__name__}: {error}); run again")
    return lines[0]
