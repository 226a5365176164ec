"""The χ² of an event's own template, injected into the real noise at other times.

Filtering is linear, so nothing has to be added to the strain. An exact template leaves only noise
in its χ² bins, and `fit.absorption` gives the part of that noise which the fit removes. The times
are evenly spaced, so one short FFT for each bin gives them all.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ...fit.absorption import Absorption, Filters
from .data import CLEARANCE, TAPER, DetectorData

#: The time between injections, in seconds. The noise in a bin 4 Hz wide decorrelates in this time.
_SPACING = 0.25
#: The least time between a gate and an injection's merger, in seconds. A closer merger would meet
#: too little noise.
_GATE_MARGIN = 0.5
#: With fewer injections, no p-value could be below 0.05.
FEWEST = 20


def off_source_chisqs(
    data: Sequence[DetectorData], absorption: Absorption, seconds: float, window: float, most: int
) -> np.ndarray:
    """Return the χ²s of up to `most` injections that last `seconds`, a row for each detector.

    The times nearest to the event are used. There are none if fewer than `FEWEST` would fit.
    """
    length = data[0].detector.grid.duration
    per_segment = round(length / _SPACING)
    spacing = length / per_segment
    lead = seconds + CLEARANCE + TAPER
    trail = CLEARANCE + TAPER

    first = int(np.ceil((max(each.start for each in data) + lead) / spacing))
    last = int(np.floor((min(each.end for each in data) - trail) / spacing))
    steps = np.arange(first, last + 1)
    steps = steps[abs(steps) * spacing > seconds + window + CLEARANCE]
    for each in data:
        steps = steps[each.is_clear_of_gates(steps * spacing, _GATE_MARGIN)]
    steps = steps[np.argsort(abs(steps), kind="stable")[:most]]
    room = length - lead - trail
    if len(steps) < FEWEST or room < 1:
        return np.zeros((len(data), 0))

    # A power of two lets the rows of a posterior share their segments.
    stride = 2 ** np.floor(np.log2(room))
    starts = (steps * spacing - lead) // stride * stride
    bin_snrs, slopes = [], []
    for each, filters, binned in zip(data, absorption.filters, absorption.binned, strict=True):
        own_starts = each.nearest_start(starts)
        snrs = np.empty((len(binned.weights), len(steps)), complex)
        slope = np.empty((len(filters.tangents), len(steps)))
        for start in np.unique(own_starts).tolist():
            chosen = own_starts == start
            at = steps[chosen] % per_segment
            noise = each.noise_segment(start)
            of_bins, of_tangents = _filtered(noise, filters, binned.edges, per_segment)
            snrs[:, chosen] = of_bins[:, at]
            slope[:, chosen] = of_tangents[:, at].real
        bin_snrs.append(snrs)
        slopes.append(slope)
    return absorption.chisqs(bin_snrs, slopes)


def _filtered(
    strain: np.ndarray, filters: Filters, edges: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a segment's overlaps with each bin and each tangent, at `count` times across it."""
    whitened = strain[filters.span] * filters.whitener
    first = filters.span.start
    of_bins = _at_times(whitened * filters.template.conj(), first, edges, count)
    whole = np.array([0, len(whitened)])
    of_tangents = [
        _at_times(whitened * row.conj(), first, whole, count) for row in filters.tangents
    ]
    return of_bins, np.concatenate(of_tangents)


def _at_times(terms: np.ndarray, first: int, edges: np.ndarray, count: int) -> np.ndarray:
    """Return Σ terms × exp(2πift) between each two `edges`, at `count` times across the segment.

    The terms start at the frequency of index `first`. At those times, frequencies that are `count`
    steps apart have the same phase factor. So they are put in one column of a table, and are summed
    before the FFT.
    """
    offset = first % count
    table = np.zeros((2 + (offset + len(terms)) // count, count), complex)
    table[1:].reshape(-1)[offset : offset + len(terms)] = terms
    running = table.cumsum(axis=0)
    columns = np.arange(count)
    rows_below_edges = (offset + edges[:, None] - columns + count - 1) // count
    return fft.ifft(np.diff(running[rows_below_edges, columns], axis=0), norm="forward")


def rank(chisq: float, injected: np.ndarray) -> float:
    """Return the off-source p-value: the fraction of trials with χ² at least the event's.

    The event itself counts as one of the trials.
    """
    if not len(injected):
        return np.nan
    return float((1 + np.count_nonzero(injected >= chisq)) / (1 + len(injected)))
