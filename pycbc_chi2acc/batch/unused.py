"""The columns of a study's points that might be physical parameters, but affect no waveform."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ..adapters.series import Grid
from ..base.errors import InputError
from ..base.isolation import isolated
from ..io.tables import Columns
from ..parameters.binary import Binary, without
from ..parameters.bystanders import unrecognized
from ..waveforms.model import Model

_TRIAL_SECONDS = 60


def unused_columns(
    points: Columns,
    models_of: Callable[[int], list[Model]],
    binary_of: Callable[[int], Binary],
    grid: Grid,
) -> list[str]:
    """Return the unknown numeric columns, less those on which a user's own model depends.

    Such a model is given every column, so only a trial of one row tells which it reads.
    """
    names = unrecognized(points)
    if not names:
        return []
    # A 0 hides a column's effect, and that of any other which it multiplies.
    numeric = (values for values in points.values() if values.dtype.kind in "fiu")
    row = int(np.argmax(sum(abs(values) > 0 for values in numeric)))
    try:
        models, binary = models_of(row), binary_of(row)
    except InputError:
        return names
    return ignored_by(models, binary, names, grid)


def ignored_by(models: Iterable[Model], binary: Binary, names: list[str], grid: Grid) -> list[str]:
    """Return those of a binary's parameters `names` that none of the `models` depends on."""
    for model in models:
        if model.takes_any_name:
            tried = [name for name in names if binary.get(name)]
            try:
                trial = partial(_ignored, model, binary, tried, grid)
                names = isolated(trial, model.name, timeout=_TRIAL_SECONDS) if tried else []
            except InputError:  # its rows will say what is wrong
                return []
    return names


def _ignored(model: Model, binary: Binary, names: list[str], grid: Grid) -> list[str]:
    told, _ = model.as_template(binary, grid)
    whole = model.strain(told, grid)

    def among(some: list[str]) -> list[str]:
        """Find the ignored names by bisection, since a model reads few of a posterior's columns."""
        try:
            if np.array_equal(model.strain(without(told, *some), grid), whole):
                return some
        except Exception:  # a user's code, which cannot do without one of them
            pass
        half = len(some) // 2
        return among(some[:half]) + among(some[half:]) if half else []

    return among(names)
