"""A bank's templates in order of their distance from a signal, without making any of them.

The distance is the rms difference of the post-Newtonian phases (`waveforms.chirp`). Sorting a whole
bank would take longer than the search itself, so it is sorted one shell at a time.
"""

from collections.abc import Iterator

import numpy as np

from ..waveforms import chirp
from .binned_signal import BinnedSignal

#: The first shell has all templates within this many radians, and at least this many. The
#: squared radius and the count then grow by these factors. All were chosen by trial.
_FIRST_RADIUS = 1.5
_FIRST_COUNT = 48
_SQUARED_RADIUS_GROWTH = 3
_COUNT_GROWTH = 2


def shells(
    coefficients: np.ndarray, signal: BinnedSignal, allowed: np.ndarray | None
) -> Iterator[np.ndarray]:
    """Yield the rows `allowed` in ever larger shells around `signal`, each sorted by distance.

    `coefficients` has a column for each template of the bank.
    """
    summary = signal.on(0)
    metric = chirp.phase_metric(summary.frequencies, summary.power).T.astype(np.float32)
    separations = metric @ (coefficients if allowed is None else coefficients[:, allowed])
    separations -= (metric @ signal.coefficients).astype(np.float32)[:, None]
    squares = np.einsum("ij,ij->j", separations, separations)

    inner, outer = -1.0, _FIRST_RADIUS**2  # squared radii
    least_count = _FIRST_COUNT
    num_yielded = 0
    while num_yielded < len(squares):
        wanted = min(num_yielded + least_count, len(squares))
        if np.count_nonzero(squares <= outer) < wanted:
            outer = np.partition(squares, wanted - 1)[wanted - 1]
        shell = np.flatnonzero((squares > inner) & (squares <= outer))
        shell = shell[np.argsort(squares[shell], kind="stable")]
        yield shell if allowed is None else allowed[shell]
        num_yielded += len(shell)
        inner, outer = outer, _SQUARED_RADIUS_GROWTH * outer
        least_count *= _COUNT_GROWTH
