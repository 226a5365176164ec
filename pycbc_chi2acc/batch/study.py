"""The base classes of studies: independent tasks, and a reduction of their outputs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from astropy.table import Table

from ..adapters.series import Grid
from ..base.errors import InputError
from ..base.identity import members_of
from ..base.isolation import isolated
from ..core.accuracy import SCALARS
from ..io.tables import Columns
from ..parameters.binary import SPINS, Binary, checked
from ..parameters.bystanders import warn_of_unused
from ..search.detector import Detector
from ..search.search import Search, detector_of
from ..waveforms.calling import MissingData
from ..waveforms.model import Model
from .unused import unused_columns

#: One task's output, by name: the cells of its row, its values for each bin, and other arrays.
Output = dict[str, Any]

#: The columns that `note_cells` fills.
NOTE_COLUMNS = {"notes": str, "note_codes": str}
TEMPLATE_PARAMETERS = (
    *("mass1", "mass2", *SPINS, "lambda1", "lambda2"),
    *("inclination", "coa_phase", "polarization", "f_ref", "f_lower", "f_final"),
)
#: The most finished tasks that are computed again before a run resumes.
_MOST_SPOT_CHECKS = 16


class Study(ABC):
    """A set of tasks that can be computed in any order, and on any machine.

    The runner collects their outputs in a table, with a row for each task. That table is the
    result, unless the study `needs_reduction`. A study's attributes are its inputs, and make up the
    identity of its run.
    """

    kind: ClassVar[str]
    #: The type of each cell that a task gives.
    columns: dict[str, Any]
    #: Whether the result is `reduce` of the tasks' table, whose column ``data`` has their arrays.
    needs_reduction: ClassVar[bool] = False

    def __init__(self, search: Search, **options: Any) -> None:
        self.search = search
        #: What the result records as its settings, beside those of the search.
        self.options = options

    def identity(self) -> dict[str, Any]:
        """Return its inputs by name."""
        return members_of(self)

    @cached_property
    def detector(self) -> Detector:
        """The detector whose PSD the result keeps."""
        return detector_of(self.search)

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of tasks."""

    @abstractmethod
    def compute(self, task: int) -> Output:
        """Return one task's output."""

    @staticmethod
    def reduce(tasks: Table) -> Table:
        """Return the result, given the table of all tasks.

        Even a study that needs no reduction may use this to fill in a column that compares the
        rows. ``merge`` also calls it, without a study object, so anything else that it needs must
        be in `recipes`.
        """
        return tasks

    @abstractmethod
    def models(self, task: int) -> list[Model]:
        """Return the models that a task may run."""

    @abstractmethod
    def preflight(self) -> None:
        """Refuse a mistake that would fail every task."""

    def recipes(self) -> dict[str, Any]:
        """Return what the result keeps beside its table: records, arrays and plain values."""
        return {}

    def inputs_of(self, tasks: np.ndarray) -> Columns:
        """Return the input columns for `tasks`, which the result has beside their outputs."""
        return {}

    def size_of(self, task: int) -> int:
        """Return how many items a task works on. Its timeout is multiplied by this number."""
        return 1

    def is_sound(self, output: Output) -> bool:
        """Return whether the output of a task that raised no error is valid."""
        return True

    def spot_checks(self, tasks: np.ndarray) -> list[int]:
        """Choose a few of the finished `tasks` to recompute, to detect a changed model."""
        return np.unique(tasks[[0, -1]]).tolist()


class BinaryStudy(Study):
    """A study with a task, and a row of results, for each binary of `points`."""

    columns: dict[str, Any] = SCALARS | {
        "volume_fraction": float,
        "sigma": float,
        "compared_f_lower": float,
        "compared_f_upper": float,
        "template_approximant": str,
        **{f"template_{name}": float for name in TEMPLATE_PARAMETERS},
        "on_bound": str,
        **NOTE_COLUMNS,
    }
    #: A row fails if it has one of these columns, and that is not a finite number.
    vital: ClassVar[tuple[str, ...]] = ("search_chisq_r",)

    def __init__(self, points: Columns, search: Search, **options: Any) -> None:
        super().__init__(search, **options)
        self.points = points

    def __len__(self) -> int:
        return len(next(iter(self.points.values())))

    def binary(self, row: int) -> Binary:
        """Return one row of the points, checked."""
        return checked({name: values[row] for name, values in self.points.items()})

    def check(self, row: int) -> None:
        """Refuse a row that is sure to fail, without running a model."""
        self.binary(row)
        self.models(row)

    def preflight(self) -> None:
        """Refuse a mistake that would fail every row, and name the columns that are not used."""
        row = self._first_good_row()
        require_data(self.models(row), self.binary(row), self.detector.grid)
        self.name_unused_columns()

    def _first_good_row(self) -> int:
        first_error = None
        for row in range(len(self)):
            try:
                self.check(row)
            except InputError as error:
                first_error = first_error or error
            else:
                return row
        raise InputError(f"every row would fail; the first: {first_error}")

    def unused_columns(self) -> list[str]:
        """Return the numeric columns of the points that reach no waveform."""
        return unused_columns(self.points, self.models, self.binary, self.detector.grid)

    def name_unused_columns(self) -> None:
        """Raise a `Notice` for the `unused_columns`."""
        warn_of_unused(self.unused_columns(), "the points")

    def inputs_of(self, tasks: np.ndarray) -> Columns:
        """Return the binaries of some rows."""
        return {name: values[tasks] for name, values in self.points.items()}

    def is_sound(self, output: Output) -> bool:
        """Return whether the `vital` columns are finite."""
        return bool(np.isfinite([output[name] for name in self.vital if name in output]).all())

    def spot_checks(self, tasks: np.ndarray) -> list[int]:
        """Return the rows at each parameter's extremes, where a change is most likely to show."""
        largest, smallest = [], []
        for cells in self.inputs_of(tasks).values():
            if cells.dtype.kind in "fiu":
                numbers = np.nan_to_num(cells)
                ends = [int(numbers.argmin()), int(numbers.argmax())]
                ends.sort(key=lambda at: abs(numbers[at]))
            else:  # such as each row's approximant
                ends = [0, int((cells != cells[:1]).argmax())]
            smallest.append(ends[0])
            largest.append(ends[1])
        chosen = dict.fromkeys([len(tasks) - 1, *largest, *smallest, len(tasks) // 2])
        return tasks[list(chosen)[:_MOST_SPOT_CHECKS]].tolist()


def locate(task: int, parts: Sequence[Study]) -> tuple[Study, int]:
    """Return the part that has a task, and the task's index in it; parts follow in order."""
    for part in parts:
        if task < len(part):
            return part, task
        task -= len(part)
    raise IndexError(task)


def require_data(models: Iterable[Model], binary: Binary, grid: Grid) -> None:
    """Refuse a model whose data files are missing."""
    masses = {name: binary[name] for name in ("mass1", "mass2")}
    for model in models:
        if model.traits.needs_data:
            try:
                isolated(partial(model.strain, masses, grid), model.name)
            except MissingData:
                raise
            except InputError:  # which may be this binary's fault alone
                pass
