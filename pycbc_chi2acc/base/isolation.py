"""Protection from C code that crashes, hangs, uses every core, or reports errors only on stderr."""

import ctypes
import gc
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import IO, Any, NoReturn

import lal
from threadpoolctl import ThreadpoolController

from .errors import InputError

DEFAULT_TIMEOUT = 600.0
# From Linux's <sys/prctl.h> and glibc's <malloc.h>.
_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_STDERR = threading.RLock()  # threads that redirect stderr at the same time could leave it closed


class Died(Exception):
    """A worker's process ended before it answered."""

    def __init__(self, code: int, timeout: float) -> None:
        self.timed_out = code == -signal.SIGALRM
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        hung = f"hung: it did not finish within the timeout of {timeout:g} s"
        super().__init__(hung if self.timed_out else f"crashed its process ({cause})")


class Worker:
    """A forked process that applies `function` to one task at a time, on one thread.

    Forking lets `function` hold objects that cannot be pickled, such as LAL's generators. The class
    calls ``os.fork`` directly, because ``multiprocessing`` does not let a process in a user's own
    pool have children.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._connection, theirs = Pipe()
        sys.stdout.flush()
        _thread_pools()  # finding them is slow, so do it once, before forking
        self._pid = os.fork()
        if self._pid == 0:
            self._connection.close()
            _serve(theirs, function)
        theirs.close()

    def fileno(self) -> int:
        """Return the descriptor that becomes readable when `result` is ready."""
        return self._connection.fileno()

    def submit(self, task: Any, timeout: float) -> None:
        """Start on `task`, and end the process if that takes over `timeout` seconds."""
        self._timeout = timeout
        with suppress(OSError):  # `result` reports the death
            self._connection.send((task, timeout))

    def result(self) -> Any:
        """Return the task's result, raise what it raised, or raise `Died`."""
        try:
            failed, value = self._connection.recv()
        except (EOFError, OSError):
            raise Died(self.close(), self._timeout) from None
        if failed:
            raise value
        return value

    def close(self) -> int:
        """End the process, and return its exit code."""
        if self._connection.closed:
            return 0
        self._connection.close()
        os.kill(self._pid, signal.SIGKILL)
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])


def _serve(connection: Connection, function: Callable[[Any], Any]) -> NoReturn:
    try:
        gc.freeze()  # otherwise garbage collection would copy all the parent's objects
        if sys.platform == "linux":
            libc = ctypes.CDLL(None)
            libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # so that it never outlives its parent
            # Every row frees and reallocates the same large arrays. Keeping that memory saves a
            # tenth of the time.
            libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
            libc.mallopt(_M_TRIM_THRESHOLD, 2**28)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)  # the default ends even a loop in C
        _thread_pools().limit(limits=1)
        lal.swig_redirect_standard_output_error(False)
        while True:
            task, timeout = connection.recv()
            signal.setitimer(signal.ITIMER_REAL, timeout)
            try:
                answer = False, function(task)
            except Exception as error:
                answer = True, error
            signal.setitimer(signal.ITIMER_REAL, 0)
            connection.send(answer)
    finally:
        os._exit(1)


def isolated(function: Callable[[], Any], name: str, timeout: float = DEFAULT_TIMEOUT) -> Any:
    """Return `function()`, computed in a child process so that a crash cannot end this one.

    A crash, or a run of over `timeout` seconds, raises an `InputError` that blames `name`.
    """
    worker = Worker(lambda _: function())
    try:
        worker.submit(None, timeout)
        return worker.result()
    except Died as death:
        raise InputError(f"{name} {death}; choose another model") from None
    finally:
        worker.close()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread; more are ten times slower for small products on a busy machine."""
    with _thread_pools().limit(limits=1):
        yield


_thread_pools = cache(ThreadpoolController)


@contextmanager
def captured_stderr() -> Iterator[IO[bytes]]:
    """Send what C code writes on stderr to the file yielded."""
    sys.stderr.flush()
    with _STDERR, tempfile.TemporaryFile(buffering=0) as log:
        saved = os.dup(2)
        os.dup2(log.fileno(), 2)
        # Under IPython, LAL redirects stderr around each of its calls, a hundred times more slowly.
        redirected = lal.swig_redirect_standard_output_error(False)
        try:
            yield log
        finally:
            lal.swig_redirect_standard_output_error(redirected)
            os.dup2(saved, 2)
            os.close(saved)
