"""Processes that compute tasks, where a failure of any kind fails only its own task."""

from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import wait
from typing import Any, Self

from ..base.errors import InputError, positive, whole_number
from ..base.isolation import Died, Worker
from .study import Output, Study


class Pool:
    """Up to `size` worker processes that apply `function` to the tasks of `study`.

    The default `function` is the study's own ``compute``. The workers live until the pool's
    ``with`` block ends, and so keep their caches. A task may take `timeout` seconds times its
    `size_of`.
    """

    def __init__(
        self,
        study: Study,
        size: int,
        timeout: float,
        function: Callable[[int], Output] | None = None,
        size_of: Callable[[int], int] | None = None,
    ) -> None:
        self._study = study
        self._function = function or study.compute
        self._size_of = size_of or study.size_of
        self._size = whole_number("nprocesses", size, 1)
        self._timeout = positive("timeout", timeout)
        self._idle: list[Worker] = []
        self._busy: dict[Any, int] = {}
        self._retried: set[int] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for worker in (*self._idle, *self._busy):
            worker.close()

    def compute(self, tasks: Iterable[int]) -> Iterator[tuple[int, Output]]:
        """Yield each task with its output as it finishes. A failure gives an ``error`` entry."""
        waiting = iter(tasks)
        for _, task in zip(range(self._size), waiting, strict=False):
            self._assign(task)
        while self._busy:
            for worker in wait(self._busy):
                task = self._busy[worker]
                output = self._collect(worker)
                if output is None:
                    continue
                if (following := next(waiting, None)) is not None:
                    self._assign(following)
                yield task, output

    def in_order(self, tasks: Iterable[int]) -> list[Output]:
        """Return the outputs of `tasks`, in the same order."""
        tasks = list(tasks)
        outputs = dict(self.compute(tasks))
        return [outputs[task] for task in tasks]

    def _assign(self, task: int) -> None:
        worker = self._idle.pop() if self._idle else Worker(self._guarded)
        self._busy[worker] = task
        worker.submit(task, self._timeout * self._size_of(task))

    def _collect(self, worker: Any) -> Output | None:
        """Return a worker's output, or None if its task is being tried again."""
        task = self._busy[worker]
        try:
            output = worker.result()
        except Died as death:
            del self._busy[worker]
            if task in self._retried or death.timed_out:
                return {"error": f"{self._culprits(task)} {death}"}
            self._retried.add(task)  # one crash may be the machine's fault, not the task's
            self._assign(task)
            return None
        self._idle.append(worker)
        del self._busy[worker]
        return output

    def _guarded(self, task: int) -> Output:
        try:
            output = self._function(task)
        except InputError as error:
            return {"error": str(error)}
        except Exception as error:
            return {"error": f"{self._culprits(task)} raised {type(error).__name__}: {error}"}
        if output.get("error") or self._study.is_sound(output):
            return output
        return {"error": f"{self._culprits(task)} gave NaN"}

    def _culprits(self, task: int) -> str:
        return " or ".join(dict.fromkeys(model.name for model in self._study.models(task)))
