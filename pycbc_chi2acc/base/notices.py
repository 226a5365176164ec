"""Messages that accompany the numbers: a `Note` on one result, or a `Notice` on a whole run."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import Notice

#: The list of notices of each run in progress, the outermost run first.
_LOGS: ContextVar[tuple[list[str], ...]] = ContextVar("logs", default=())
#: Whether notices are being suppressed.
_IS_MUTED: ContextVar[bool] = ContextVar("is_muted", default=False)
#: The packages whose frames lie between a notice and the user's call.
_NOT_THE_USERS = __name__.partition(".")[0], "contextlib", "dataclasses", "functools"
_SEPARATOR = " | "
_NUMBERS = re.compile(r"\bspin[12][xyz]=\S+ ?|(?<![A-Za-z])-?\d[\d.]*(e[-+]?\d+)?")


class Note(str):
    """A remark on a result, with a `code` that identifies its kind.

    Notes with the same code may quote different numbers. The program tests only the code, and never
    the text.

    >>> note = Note("few-signals", "only 9 signals carry the volume")
    >>> note.code, note.startswith("only")
    ('few-signals', True)
    """

    code: str

    def __new__(cls, code: str, text: str) -> "Note":
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def note_cells(notes: Iterable[Note]) -> dict[str, str]:
    """Return the ``notes`` and ``note_codes`` cells of a row, without duplicate notes."""
    distinct = list(dict.fromkeys(notes))
    texts = (note.replace(_SEPARATOR, " / ") for note in distinct)
    return {"notes": _SEPARATOR.join(texts), "note_codes": " ".join(n.code for n in distinct)}


def notes_in(texts: str, codes: str) -> list[Note]:
    """Return the notes in the cells of `note_cells`. A truncated cell has lost its last notes."""
    return list(map(Note, codes.split(), texts.split(_SEPARATOR)))


def without_numbers(message: str) -> str:
    """Return a message without its numbers, so that messages with no code can be grouped."""
    return _NUMBERS.sub("", message)


def notify(text: str) -> None:
    """Issue a `Notice` that points at the user's calling line, and record it for the result."""
    if _IS_MUTED.get():
        return
    for log in _LOGS.get():
        if text not in log:
            log.append(str(text))
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        level, frame = level + 1, frame.f_back
    warnings.warn(str(text), Notice, stacklevel=level)


@contextmanager
def logging_notices() -> Iterator[list[str]]:
    """Yield a list that collects the notices issued in the block. Studies use it as a decorator."""
    log: list[str] = []
    token = _LOGS.set((*_LOGS.get(), log))
    try:
        yield log
    finally:
        _LOGS.reset(token)


def notices_so_far() -> list[str]:
    """Return the notices of the outermost run: a command, or else a study's function."""
    logs = _LOGS.get()
    return list(logs[0]) if logs else []


@contextmanager
def muted() -> Iterator[None]:
    """Suppress notices, for work that will be repeated later and will issue them then."""
    token = _IS_MUTED.set(True)
    try:
        yield
    finally:
        _IS_MUTED.reset(token)
