"""The package's commands as jobs of a ``pycbc.workflow.Workflow``.

Each study that can be split into shards has an ``Executable`` class named after its command, such
as ``SurveyExecutable``.
"""

from typing import Any

from .executables import (
    BanksimExecutable,
    FaithsimExecutable,
    MergeExecutable,
    ReportExecutable,
    setup_sharded_study,
    study_executables,
)

_OF_STUDIES = study_executables()

__all__ = [
    "BanksimExecutable",
    "FaithsimExecutable",
    "MergeExecutable",
    "ReportExecutable",
    "setup_sharded_study",
]
__all__ += list(_OF_STUDIES)


def __getattr__(name: str) -> Any:
    if name not in _OF_STUDIES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _OF_STUDIES[name]


def __dir__() -> list[str]:
    return __all__
