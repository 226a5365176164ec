"""Smooth the noise fits over a bank, as ``pycbc_fit_sngls_over_multiparam`` does.

Each template gets the mean over the templates within a unit distance of it. The coordinates are
template parameters, each divided by its smoothing width. That is the program's method
``smooth_tophat``.
"""

from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pycbc.events import triggers
from scipy.spatial import KDTree

from ..base.errors import InputError
from ..parameters.binary import ALIGNED
from ..pipeline.options import SmoothingAxis
from ..search.bank import Bank

#: The coordinates over which O4's search smooths its fits.
_USUAL_AXES = (
    SmoothingAxis("template_duration", is_log=True, width=0.3),
    SmoothingAxis("chi_eff", is_log=False, width=0.2),
    SmoothingAxis("eta", is_log=False, width=0.08),
)
#: A bank of `_LARGE_BANK` templates or more is fitted at no more than `_MOST_FITTED` of them, one
#: from each cell of a grid.
_LARGE_BANK, _MOST_FITTED = 8000, 1024
#: The cells start at this share of the usual widths, and grow by this factor until few enough.
_SMALLEST_CELL, _CELL_GROWTH = 0.25, 1.1


class SparseBank(NamedTuple):
    """The bank rows that are fitted, and for every template the index of the nearest of them."""

    rows: np.ndarray
    nearest: np.ndarray


def coordinates(bank: Bank, axes: Sequence[SmoothingAxis], f_lower: float) -> np.ndarray:
    """Return each template's coordinates. Durations are IMRPhenomD's, which need no data files."""
    options = Namespace(f_lower=f_lower, approximant="IMRPhenomD", min_duration=0)
    columns = []
    for axis in axes:
        try:
            values = triggers.get_param(axis.name, options, *map(bank.column, ALIGNED))
        except (AttributeError, RuntimeError, ValueError):
            raise InputError(
                f"fit_param has {axis.name!r}, which PyCBC cannot compute; give a parameter such "
                "as mchirp, mtotal, eta, chi_eff or template_duration"
            ) from None
        values = np.atleast_1d(values)
        if axis.is_log and not np.all(values > 0):
            raise InputError(
                f"{axis.name} is not positive in every template; give False as its log_param"
            )
        columns.append((np.log(values) if axis.is_log else values) / axis.width)
    return np.transpose(columns)


def sparse_bank(bank: Bank, f_lower: float) -> SparseBank:
    """Return a subset of templates that represents a bank. A small bank is kept whole.

    The subset is spread evenly in the usual smoothing coordinates. So it includes nearly all of the
    few short templates, which glitches trigger most often.
    """
    if len(bank) < _LARGE_BANK:
        return SparseBank(np.arange(len(bank)), np.arange(len(bank)))
    points, size = coordinates(bank, _USUAL_AXES, f_lower), _SMALLEST_CELL
    while len(cells := np.unique(points // size, axis=0)) > _MOST_FITTED:
        size *= _CELL_GROWTH
    _, central = KDTree(points).query((cells + 0.5) * size)
    rows = np.unique(central)
    _, nearest = KDTree(points[rows]).query(points)
    return SparseBank(rows, nearest)


def smoothed(values: np.ndarray, points: np.ndarray, sparse: SparseBank) -> np.ndarray:
    """Return the mean of `values` around each template, given their `coordinates`.

    The last axis runs over templates. Means are computed only around the sparse bank's templates.
    """
    means = np.zeros((*values.shape[:-1], len(sparse.rows)))
    for place, row in enumerate(sparse.rows):
        is_near = np.sum((points - points[row]) ** 2, axis=1) < 1
        means[..., place] = values[..., is_near].mean(axis=-1)
    return means[..., sparse.nearest]
