"""The base class of the studies that have a signal in each row."""

import os
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.identity import Code, file_digest
from ..base.notices import note_cells
from ..batch.study import TEMPLATE_PARAMETERS, BinaryStudy, Output
from ..core.accuracy import PER_BIN, SCALARS, Accuracy, check_amplitude
from ..io.tables import Columns
from ..search.bank import Bank
from ..search.detector import Strain
from ..search.match import Match
from ..search.search import Search, profiles_of
from ..waveforms.model import Model
from ..waveforms.rules import ModelRule
from ..waveforms.signal import Signal
from ..waveforms.traits import SIMULATION
from ..waveforms.waveform import Waveform, as_model


class SignalStudy(BinaryStudy):
    """A study whose signals come from one model, or from each row's ``approximant``."""

    def __init__(
        self,
        signal: Any,
        templates: ModelRule | Bank,
        points: Columns,
        search: Search,
        **options: Any,
    ) -> None:
        if signal is None and "approximant" not in points:
            raise InputError(
                "the points name no approximant; give one as signal= or --signal-approximant"
            )
        self._model = None if signal is None else as_model(signal)
        self.templates = templates
        labels = {"signal": self._model and self._model.label, "template": templates.label}
        super().__init__(points, search, **labels, **options)
        if self.detector.sine_gaussians:
            self.columns = self.columns | {"sg_chisq": float}

    def signal_model(self, row: int) -> Model:
        """Return the model of one row's signal."""
        if self._model:
            return self._model
        data = self.points["numrel_data"][row] if "numrel_data" in self.points else ""
        return _named_model(str(self.points["approximant"][row]), str(data))

    def strain(self, row: int, quickly: bool = False) -> Strain:
        """Return one row's signal, as the detector sees it."""
        signal = Signal.make(self.signal_model(row), self.binary(row), self.detector.grid, quickly)
        return signal.seen_by(self.detector)

    def check(self, row: int) -> None:
        """Refuse a signal that is too long, or has physics that its model lacks."""
        model, grid = self.signal_model(row), self.detector.grid
        model.as_signal(model.completed(self.binary(row), grid), grid, thorough=False)

    def preflight(self) -> None:
        """Also refuse a fixed series whose amplitude would fail every row."""
        super().preflight()
        has_snr = self.options.get("snr") or "snr" in self.points
        if self._model and self._model.is_fixed and not has_snr:
            signal = Signal.make(self._model, {}, self.detector.grid)
            check_amplitude(self.detector.record(signal, signal.waves.plus).optimal_snr)

    def models(self, row: int) -> list[Model]:
        """Return the signal's model, and those that its template may have."""
        return [self.signal_model(row), *self.templates.models]

    def identity(self) -> dict[str, Any]:
        """Return the inputs, including any code and files that the rows themselves name."""
        if self._model:
            return super().identity()
        paths = np.unique(self.points.get("numrel_data", [])).tolist()
        named: list[object] = [file_digest(path) for path in paths if os.path.isfile(path)]
        for name in np.unique(self.points["approximant"]).tolist():
            with suppress(InputError):  # its rows will say what is wrong
                if _named_model(str(name), "").traits.is_external:
                    named.append(Code(name))
        return super().identity() | {"model": named}

    def recipes(self) -> dict[str, Any]:
        """Return the models and the PSD's profile, as plain values."""
        templates = [model.recipe for model in self.templates.models]
        return {
            "signal": self._model and self._model.recipe,
            "templates": templates,
            "psd_profiles": profiles_of([self.search]),
        }


@cache
def _named_model(name: str, numrel_data: str) -> Model:
    return as_model(Waveform(name, numrel_data=numrel_data) if name == SIMULATION else name)


def output_of(match: Match, result: Accuracy) -> Output:
    """Return a result as a row."""
    signal = match.strain.signal
    template = {name: float(result.template_params.get(name, 0)) for name in TEMPLATE_PARAMETERS}
    return {name: getattr(result, name) for name in (*SCALARS, *PER_BIN)} | {
        **({"sg_chisq": result.sg_chisq} if result.sine_gaussian else {}),
        "volume_fraction": result.volume_fraction(),
        "sigma": match.strain.optimal_snr * (signal.model.distance(signal.binary) or 1),
        "compared_f_lower": match.strain.detector.grid.f_lower,
        "compared_f_upper": match.strain.detector.f_upper,
        "template_approximant": match.template.model.name,
        **{f"template_{name}": value for name, value in template.items()},
        "on_bound": " ".join(result.on_bound),
        **note_cells(result.notes),
    }
