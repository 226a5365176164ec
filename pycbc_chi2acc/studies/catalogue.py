"""The list of studies. To add a study, write its package and list it here."""

from importlib import import_module

from ..base.errors import InputError
from .declaration import Declaration

#: In the order of ``--help``.
PACKAGES = [
    ".survey",
    ".worst",
    ".faithfulness",
    ".bias",
    ".bank",
    ".forecast",
    ".background",
    ".volume",
    ".tune",
    ".audit",
    ".event",
]


def studies() -> dict[str, Declaration]:
    """Return every study, by the name of its command."""
    declared = (import_module(package, __package__).STUDY for package in PACKAGES)
    return {study.name: study for study in declared}


def study_of(kind: str) -> Declaration:
    """Return the study whose results are of `kind`."""
    for study in studies().values():
        if kind in (study.name, *study.other_kinds):
            return study
    raise InputError(f"the result is of an unknown kind, {kind!r}; upgrade pycbc_chi2acc")
