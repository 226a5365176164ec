"""What a search's options add to a template's own parameters."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from pycbc.waveform import get_waveform_filter_length_in_time
from pycbc.waveform.bank import find_variable_start_frequency

from ..adapters.series import Grid
from ..base.errors import InputError, finite, positive, unknown
from ..base.isolation import captured_stderr, isolated
from ..parameters.binary import Binary
from ..waveforms.model import Model

_TAPERS = ("start", "end", "startend")
_TRIAL = {"mass1": 10.0, "mass2": 10.0, "f_lower": 20.0}


@dataclass(frozen=True)
class Templating:
    """The options of ``pycbc_inspiral`` that affect its templates, as in `Search`."""

    approximant: str | Sequence[str] | None = None
    order: int = -1
    taper_template: str | None = None
    enable_bank_start_frequency: bool = True
    max_template_length: float | None = None
    use_compressed_waveforms: bool = False
    waveform_decompression_method: str | None = None

    def __post_init__(self) -> None:
        if finite("order", self.order) not in range(-1, 9):
            raise InputError(f"order is {self.order}; give twice a PN order, up to 8, or -1")
        if self.taper_template not in (None, *_TAPERS):
            raise unknown("taper_template", self.taper_template, _TAPERS)
        if self.max_template_length is not None:
            positive("max_template_length", self.max_template_length)

    def applied(self, model: Model, binary: Binary, grid: Grid) -> Binary:
        """Return `binary` with the search's PN order, start and end, where it has none."""
        added: Binary = {}
        if self.order != -1 and "phase_order" not in model.traits.lacks:
            added["phase_order"] = int(self.order)
        if self.max_template_length and not binary.get("f_lower"):
            added["f_lower"] = self._start(model, binary, grid)
        if model.overruns:
            added["f_final"] = grid.nyquist
        return binary | {name: value for name, value in added.items() if name not in binary}

    def _start(self, model: Model, binary: Binary, grid: Grid) -> float:
        if not _has_length(model.name):
            raise InputError(
                f"PyCBC cannot estimate the length of {model.name} here; leave out "
                "max_template_length, or choose another model"
            )
        longest = self.max_template_length
        return find_variable_start_frequency(model.name, binary, grid.f_lower, longest)


@cache
def _has_length(approximant: str) -> bool:
    """Return whether PyCBC can estimate an approximant's duration.

    The test runs in a child process, since some estimates crash without their ROM data.
    """

    def trial() -> bool:
        with captured_stderr(), suppress(RuntimeError, KeyError):
            return bool(get_waveform_filter_length_in_time(approximant, **_TRIAL))
        return False

    try:
        return isolated(trial, approximant)
    except InputError:
        return False
