"""PyCBC's named noise curves, and the frequencies over which each is really defined."""

import math
import re
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..base.errors import InputError
from .curve import NoiseCurve
from .series import Grid

#: The noise curve that stands for each generation of detectors. All are projections, not
#: measurements.
GENERATIONS = {
    "O4": "aLIGO175MpcT1800545",
    "O5": "aLIGOAPlusDesignSensitivityT1800042",
    "ET": "EinsteinTelescopeP1600143",
    "CE": "CosmicExplorerP1600143",
}
# The frequency range in Hz of each of LAL's tables, beyond which LAL silently extrapolates. The
# first pattern that matches a model's name applies.
_TABLES = {
    "GWINC": (9.0, 8192.0),
    "AdV.*P1200087": (10.0, 10000.0),
    "P1200087": (9.0, 8000.0),
    "P1600143|T180004[24]|AdVO4IntermediateT1800545": (5.0, 5000.0),
    "T1600593": (1.00231, 10000.0),
    "AdV.*T1800545": (10.0, 10000.0),
    "KAGRA.*T1800545": (1.0, 10000.0),
    "140MpcT1800545": (10.25, 5000.0),
    "T1800545": (9.0, 4995.378),
}


def model_names() -> list[str]:
    """Return the names of PyCBC's PSD models, and of the `GENERATIONS`."""
    from pycbc.psd import get_psd_model_list

    return [*GENERATIONS, *get_psd_model_list()]


def is_model(source: Any) -> bool:
    """Tell whether `source` is one of the `model_names`."""
    return isinstance(source, str) and source.isidentifier() and source in model_names()


def model_extent(name: str) -> tuple[float, float]:
    """Return the frequencies, in Hz, between which a model is not an extrapolation."""
    name = GENERATIONS.get(name, name)
    return next((ends for key, ends in _TABLES.items() if re.search(key, name)), (0.0, math.inf))


@lru_cache(maxsize=4)
def model_on(name: str, grid: Grid) -> NoiseCurve:
    """Return a model on `grid`, with 0 beyond its extent."""
    from pycbc.psd import from_string

    name = GENERATIONS.get(name, name)  # so that a result records the curve itself
    frequencies = np.arange(grid.size) * grid.delta_f
    low, high = model_extent(name)
    try:
        values = from_string(name, grid.size, grid.delta_f, grid.f_lower).numpy()
    except (TypeError, ValueError, ArithmeticError):  # as the models of space detectors raise
        raise InputError(
            f"the PSD model {name} needs arguments of its own; call PyCBC's function, and give "
            "its series, or a file of it, as the PSD"
        ) from None
    values[(frequencies < low - grid.delta_f) | (frequencies > high)] = 0
    return NoiseCurve(frequencies, values, name)


@cache
def model_curve(name: str, delta_f: float = 1 / 16) -> NoiseCurve:
    """Tabulate a model over its extent, within 1 to 8192 Hz."""
    low, high = np.clip(model_extent(name), 1, 8192)
    curve = model_on(name, Grid(delta_f, int(high / delta_f) + 2, low))  # LAL leaves the last 0
    known = np.where(curve.frequencies >= low, curve.values, 0.0)
    return NoiseCurve(curve.frequencies[:-1], known[:-1], f"the model {curve.description}")
