"""What the batch runner needs of a study, and what the studies of two models share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache, partial
from typing import Any, ClassVar

from ..adapters.isolation import isolated
from ..adapters.models.model import Model
from ..adapters.models.sources import MissingData
from ..adapters.models.waveform import Waveform, as_model
from ..adapters.parameters import SPINS, Parameters, checked
from ..adapters.readers.tables import Columns
from ..adapters.search import Search, prepared
from ..adapters.signal import Signal, make_signal, signal_parameters
from ..core.accuracy import PER_BIN, SCALARS, Accuracy
from ..core.errors import InputError

Record = dict[str, Any]

TEMPLATE_PARAMETERS = (
    *("mass1", "mass2", *SPINS, "lambda1", "lambda2"),
    *("inclination", "coa_phase", "polarization", "f_ref", "f_lower", "f_final"),
)


class Study(ABC):
    """A computation with one row of results for each row of `points`."""

    kind: ClassVar[str]
    #: The columns of results, with their types.
    columns: dict[str, type] = SCALARS | {
        "volume_fraction": float,
        "sigma": float,
        "template_approximant": str,
        **{f"template_{name}": float for name in TEMPLATE_PARAMETERS},
        "on_bound": str,
        "notes": str,
    }

    def __init__(self, points: Columns, search: Search, **options: Any) -> None:
        self.points, self.search, self.options = points, search, options
        self.noise, self.rule = prepared(search)

    def __len__(self) -> int:
        return len(self.points["mass1"])

    def binary(self, row: int) -> Parameters:
        """Return one row of the points, checked."""
        return checked({name: values[row] for name, values in self.points.items()})

    @abstractmethod
    def evaluate(self, row: int) -> Record:
        """Return one row of results."""

    @abstractmethod
    def models(self, row: int) -> list[Model]:
        """Return the signal's model, and those that its template may have."""

    def check(self, row: int) -> None:
        """Refuse a row that is sure to fail, without running a model."""
        self.binary(row)
        self.models(row)

    def inputs(self) -> dict[str, str]:
        """Return what tells this study's models and files from others, beyond `options`."""
        return {}

    def preflight(self) -> None:
        """Refuse a mistake that would fail every row."""
        first_error = None
        for row in range(len(self)):
            try:
                self.check(row)
            except InputError as error:
                first_error = first_error or error
            else:
                return _require_data(self.models(row), self.binary(row), self)
        raise InputError(f"every row would fail; the first: {first_error}")


def _require_data(models: Iterable[Model], binary: Parameters, study: Study) -> None:
    masses = {name: binary[name] for name in ("mass1", "mass2")}
    for model in models:
        if model.traits.needs_data:
            try:
                isolated(partial(model.strain, masses, study.noise.grid), model.name)
            except MissingData:
                raise
            except InputError:  # which may be this binary's fault alone
                pass


class SignalStudy(Study):
    """A study whose signals come from one model, or from each row's ``approximant``."""

    def __init__(self, signal: Any, points: Columns, search: Search, **options: Any) -> None:
        if signal is None and "approximant" not in points:
            raise InputError(
                "the points name no approximant; give one as signal= or --signal-approximant"
            )
        self._model = None if signal is None else as_model(signal)
        super().__init__(points, search, signal=self._model and self._model.label, **options)

    def signal_model(self, row: int) -> Model:
        """Return the model of one row's signal."""
        if self._model:
            return self._model
        data = self.points["numrel_data"][row] if "numrel_data" in self.points else ""
        return _named_model(str(self.points["approximant"][row]), str(data))

    def signal(self, row: int) -> Signal:
        """Return one row's signal."""
        model = self.signal_model(row)
        return make_signal(model, model.completed(self.binary(row)), self.noise)

    def check(self, row: int) -> None:
        """Refuse a signal that is too long, or has physics that its model lacks."""
        model = self.signal_model(row)
        signal_parameters(model, model.completed(self.binary(row)), self.noise.grid, thorough=False)

    def inputs(self) -> dict[str, str]:
        """Return the signal's identity."""
        return {"signal": self._model.identity() if self._model else "each row's"}


@cache
def _named_model(name: str, numrel_data: str) -> Model:
    return as_model(Waveform(name, numrel_data=numrel_data) if name == "NR_hdf5" else name)


def record_of(result: Accuracy, signal: Signal, model: Model) -> Record:
    """Return a result as a row."""
    template = {name: float(result.template_params.get(name, 0)) for name in TEMPLATE_PARAMETERS}
    return {name: getattr(result, name) for name in (*SCALARS, *PER_BIN)} | {
        "volume_fraction": result.volume_fraction(),
        "sigma": signal.sigma,
        "template_approximant": model.name,
        **{f"template_{name}": value for name, value in template.items()},
        "on_bound": " ".join(result.on_bound),
        "notes": " | ".join(result.notes),
    }
