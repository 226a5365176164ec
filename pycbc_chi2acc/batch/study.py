"""What the batch runner needs of a study."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar

from astropy.table import Table

from ..base.errors import InputError
from ..base.isolation import isolated
from ..core.accuracy import SCALARS
from ..io.tables import Columns
from ..parameters.binary import SPINS, Binary, checked
from ..search.search import Search, detector_of
from ..waveforms.calling import MissingData
from ..waveforms.model import Model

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
        "compared_f_lower": float,
        "compared_f_upper": float,
        "template_approximant": str,
        **{f"template_{name}": float for name in TEMPLATE_PARAMETERS},
        "on_bound": str,
        "notes": str,
    }
    #: A row fails if it has one of these columns, and that is not a finite number.
    vital: ClassVar[tuple[str, ...]] = ("search_chisq_r",)

    #: The columns of text that hold data, and so are never shortened as a message would be.
    data_columns: ClassVar[tuple[str, ...]] = ()

    def __init__(self, points: Columns, search: Search, **options: Any) -> None:
        self.points, self.search, self.options = points, search, options
        self.detector = detector_of(search)

    def __len__(self) -> int:
        return len(next(iter(self.points.values())))

    def binary(self, row: int) -> Binary:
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

    def recipes(self) -> dict[str, Any]:
        """Return the `Model.recipe` of the ``signal`` and of each of the ``templates``."""
        return {}

    @staticmethod
    def finished(table: Table) -> Table:
        """Return the result, given the rows of a whole run. For most studies it is those rows."""
        return table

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


def _require_data(models: Iterable[Model], binary: Binary, study: Study) -> None:
    masses = {name: binary[name] for name in ("mass1", "mass2")}
    for model in models:
        if model.traits.needs_data:
            try:
                isolated(partial(model.strain, masses, study.detector.grid), model.name)
            except MissingData:
                raise
            except InputError:  # which may be this binary's fault alone
                pass
