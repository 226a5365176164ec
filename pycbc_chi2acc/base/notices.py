"""What users are told beside the numbers: a `Note` on one result, a `Notice` on a run."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import Notice

#: The notices of each run that is under way, the outermost first.
_LOGS: ContextVar[tuple[list[str], ...]] = ContextVar("logs", default=())
#: Whether a notice is to be dropped.
_IS_MUTED: ContextVar[bool] = ContextVar("is_muted", default=False)
#: The packages whose frames lie between a notice and the user's call.
_NOT_THE_USERS = __name__.partition(".")[0], "contextlib", "dataclasses", "functools"
_SEPARATOR = " | "
_NUMBERS = re.compile(r"\bspin[12][xyz]=\S+ ?|(?<![A-Za-z])-?\d[\d.]*(e[-+]?\d+)?")


class Note(str):
    """A sentence for people, with a `code` by which the program tells its kind.

    Notes of one code may differ in their numbers. No code branches on the sentence.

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
    """Return a row's ``notes`` and their ``note_codes``, with each note once."""
    distinct = list(dict.fromkeys(notes))
    texts = (note.replace(_SEPARATOR, " / ") for note in distinct)
    return {"notes": _SEPARATOR.join(texts), "note_codes": " ".join(n.code for n in distinct)}


def notes_in(texts: str, codes: str) -> list[Note]:
    """Return the notes of `note_cells`. A cell that was cut short has lost its last ones."""
    return list(map(Note, codes.split(), texts.split(_SEPARATOR)))


def without_numbers(message: str) -> str:
    """Return what a message shares with the others of its kind, where it has no code."""
    return _NUMBERS.sub("", message)


def notify(text: str) -> None:
    """Raise a `Notice` at the user's own line, and keep it for the result of the run."""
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
    """Yield a list that gains each notice. It also serves as the decorator of a study."""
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
    """Drop the notices of work that is done again, and will then give them."""
    token = _IS_MUTED.set(True)
    try:
        yield
    finally:
        _IS_MUTED.reset(token)
