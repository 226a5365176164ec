"""Spreading a study's tasks over MPI ranks, through ``mpi4py.futures``.

Every rank builds the study for itself, and then all ranks exchange one message to say whether they
succeeded. Rank 0 goes on to store the outputs and to report. The other ranks, the workers, compute
tasks and then exit. The commands import this module before they parse their arguments, so it
imports the libraries late.
"""

import os
import signal
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from ..base.errors import InputError, differences
from ..base.notices import notify

#: A function that takes a list of tasks, and yields each with its output as it finishes.
Compute = Callable[[list[int]], Iterator[tuple[int, dict[str, Any]]]]
#: This rank's own `Compute`. It is global because MPI sends a rank only the name of a function.
_compute_here: Compute


def is_launched() -> bool:
    """Return whether this is one of several processes started by Open MPI or an MPICH variant."""
    return any(int(os.environ.get(f"{name}_SIZE", 1)) > 1 for name in ("PMI", "OMPI_COMM_WORLD"))


def _world() -> Any:
    """Return the ranks' communicator, or None if MPI is not in use or has been finalised."""
    if not is_launched():
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError("MPI needs mpi4py and an MPI library; install the extra [mpi]") from None
    if MPI.Is_finalized():
        return None
    if MPI.COMM_WORLD.size == 1:
        raise InputError("mpi4py does not see the launcher's ranks; build it against the same MPI")
    return MPI.COMM_WORLD


def is_worker() -> bool:
    """Return whether this process really runs under MPI, as a rank other than 0."""
    with suppress(InputError):
        return bool((world := _world()) and world.rank)
    return False


def withdraw(reason: str) -> None:
    """Tell the other ranks that this one has failed, so that none waits for it.

    Only rank 0 returns, so that it can report the error.
    """
    with suppress(InputError):
        if world := _world():
            _meet(world, reason)


@contextmanager
def distributed(compute: Compute, identity: Mapping[str, Any]) -> Iterator[Compute]:
    """Yield a `compute` that spreads tasks over the MPI ranks, or `compute` itself without MPI.

    Every rank must have a study of the same `identity`.
    """
    if not (world := _world()):
        if is_launched():
            notify(
                "only the first study of an MPI launch is distributed; rank 0 runs this one alone"
            )
        yield compute
        return
    from mpi4py import MPI, run
    from mpi4py.futures import MPICommExecutor

    _meet(world, identity)
    global _compute_here
    _compute_here = compute
    if world.rank:
        # An orderly exit would leave rank 0 waiting for ever.
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, signal.SIG_DFL)
        with MPICommExecutor(world):  # entering it serves rank 0 until that is done
            pass
        MPI.Finalize()
        raise SystemExit(0)
    with ExitStack() as stack:
        stack.callback(MPI.Finalize)  # also after an error, which then waits for no rank
        executor = stack.enter_context(MPICommExecutor(world))
        try:
            yield partial(_on_workers, executor, world.size - 1)
        except KeyboardInterrupt as stop:  # exit without waiting for the running tasks
            run.set_abort_status(128 + (*stop.args, signal.SIGINT)[0])
            stack.pop_all()
            raise


def _meet(world: Any, own: Mapping[str, Any] | str) -> None:
    """Exchange each rank's identity, or its error. Unless all agree, the workers exit."""
    from mpi4py import MPI

    said, is_first = world.allgather(own), world.rank == 0
    for rank, theirs in enumerate(said):
        if isinstance(theirs, str):
            trouble = f"on MPI rank {rank}: {theirs}"
        elif changed := differences(said[0], theirs):
            trouble = (
                f"MPI rank {rank} has another study than rank 0 ({changed}); give all ranks the "
                "same inputs"
            )
        else:
            continue
        MPI.Finalize()
        # If a worker exited with status 2, the launcher could kill rank 0 before it reports the
        # error.
        raise InputError(trouble) if is_first else SystemExit(0)


def _on_workers(executor: Any, size: int, tasks: list[int]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Keep each of `size` workers at one task, so that a failure leaves few to wait for."""
    waiting = iter(tasks)
    running = {executor.submit(_on_this_rank, task) for task in islice(waiting, size)}
    while running:
        done, running = wait(running, return_when=FIRST_COMPLETED)
        for future in done:
            if error := future.exception():
                raise InputError(
                    f"an MPI worker failed ({type(error).__name__}: {error}); run again"
                )
            running |= {executor.submit(_on_this_rank, task) for task in islice(waiting, 1)}
            yield future.result()


def _on_this_rank(task: int) -> tuple[int, dict[str, Any]]:
    [finished] = _compute_here([task])
    return finished
