"""How much waveform error adds to the Allen χ² that a PyCBC search measures.

The method is that of Lindblom & Cutler (2016), arXiv:1602.02828. Equation numbers throughout
the package are that paper's.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .base import __version__ as __version__

if TYPE_CHECKING:
    from .base.errors import InputError as InputError
    from .base.errors import Notice as Notice
    from .core.accuracy import Accuracy as Accuracy
    from .io.results import read_results as read_results
    from .io.tables import read_points as read_points
    from .pipeline.network import Network as Network
    from .pipeline.significance import false_alarm_rate as false_alarm_rate
    from .search.psd import load_psd as load_psd
    from .search.search import Search as Search
    from .search.series import delta_chisq as delta_chisq
    from .search.series import delta_chisq_from_errors as delta_chisq_from_errors
    from .studies.audit.study import audit as audit
    from .studies.background.study import background as background
    from .studies.bank.study import verify_bank as verify_bank
    from .studies.bias.study import bias as bias
    from .studies.diagnosis.result import Diagnosis as Diagnosis
    from .studies.diagnosis.study import diagnose as diagnose
    from .studies.event.study import measure_event as measure_event
    from .studies.faithfulness.study import faithfulness as faithfulness
    from .studies.forecast.study import forecast as forecast
    from .studies.gates import require as require
    from .studies.pair.study import compare as compare
    from .studies.summary import summarize as summarize
    from .studies.survey.study import survey as survey
    from .studies.tune.study import tune as tune
    from .studies.volume.study import sensitive_volume as sensitive_volume
    from .studies.worst.study import worst_case as worst_case
    from .waveforms.waveform import Waveform as Waveform

# Importing PyCBC takes seconds, so each name is imported when it is first used.
_HOMES = {
    "Accuracy": "core.accuracy",
    "Diagnosis": "studies.diagnosis.result",
    "InputError": "base.errors",
    "Network": "pipeline.network",
    "Notice": "base.errors",
    "Search": "search.search",
    "Waveform": "waveforms.waveform",
    "compare": "studies.pair.study",
    "delta_chisq": "search.series",
    "delta_chisq_from_errors": "search.series",
    "false_alarm_rate": "pipeline.significance",
    "diagnose": "studies.diagnosis.study",
    "load_psd": "search.psd",
    "read_points": "io.tables",
    "read_results": "io.results",
    "require": "studies.gates",
    "summarize": "studies.summary",
}


def _study_functions() -> dict[str, str]:
    """Return the module of each study's function. The plugin layer's names never need this."""
    from .studies.catalogue import studies

    return {study.function: f"{study.package}.study" for study in studies().values()}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name == "__all__":
        return sorted([*_HOMES, *_study_functions()])
    if name in _study_functions():
        return getattr(import_module(_study_functions()[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
