"""``--require``: the exit status of a verdict."""

from collections.abc import Mapping

from ..base.errors import InputError
from ..flags.common import STANDARDS
from .declaration import Declaration


def check_gate(study: Declaration, required: str | None) -> None:
    """Refuse a standard by which `study` does not judge its rows."""
    if required and not set(STANDARDS[required]) <= set(study.gates):
        raise InputError(
            f"--require {required} cannot be checked: a {study.name} does not judge its rows by "
            "that standard; leave it out"
        )


def exit_status(required: str | None, met: Mapping[str, bool]) -> int:
    """Return 1 if a required standard is not `met`, and otherwise 0."""
    return 0 if all(met[name] for name in STANDARDS.get(required or "", ())) else 1
