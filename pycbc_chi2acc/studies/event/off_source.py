"""The χ² of an event's own template, injected into the real noise at other times.

Filtering is linear, so nothing need be added to the strain. An exact template leaves only the noise
in its bins, and its fit takes out what `fit.absorption` says. The times are evenly spaced, so one
short FFT for each bin gives them all.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ...fit.absorption import Absorption, Filters
from .data import CLEARANCE, TAPER, DetectorData

#: The seconds between injections. A bin that is 4 Hz wide forgets its noise in this time.
_SPACING = 0.25
#: With fewer injections, no p-value could be below 0.05.
FEWEST = 20


def off_source_chisqs(
    data: Sequence[DetectorData], absorption: Absorption, seconds: float, window: float, most: int
) -> np.ndarray:
    """Return the χ²s of up to `most` injections that last `seconds`, a row for each detector.

    Those nearest to the event are taken. There are none if there is no room for `FEWEST`.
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
    steps = steps[np.argsort(abs(steps), kind="stable")[:most]]
    room = length - lead - trail
    if len(steps) < FEWEST or room < 1:
        return np.zeros((len(data), 0))

    # A power of two lets the rows of a posterior share their segments.
    stride = 2 ** np.floor(np.log2(room))
    starts = (steps * spacing - lead) // stride * stride
    bin_snrs, slopes = [], []
    for each, filters in zip(data, absorption.filters, strict=True):
        own_starts = each.nearest_start(starts)
        snrs = np.empty((len(filters.edges) - 1, len(steps)), complex)
        slope = np.empty((len(filters.tangents), len(steps)))
        for start in np.unique(own_starts).tolist():
            chosen = own_starts == start
            at = steps[chosen] % per_segment
            of_bins, of_tangents = _filtered(each.segment(start), filters, per_segment)
            snrs[:, chosen] = of_bins[:, at]
            slope[:, chosen] = of_tangents[:, at].real
        bin_snrs.append(snrs)
        slopes.append(slope)
    return absorption.chisqs(bin_snrs, slopes)


def _filtered(strain: np.ndarray, filters: Filters, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a segment's overlaps with each bin and each tangent, at `count` times across it."""
    whitened = strain[filters.span] * filters.whitener
    # At those times, frequencies that are `count` steps apart turn alike, and are summed first.
    folded = np.arange(filters.span.start, filters.span.stop) % count

    def overlaps(terms: np.ndarray, cells: np.ndarray, num_rows: int) -> np.ndarray:
        size = num_rows * count
        sums = np.bincount(cells, terms.real, size) + 1j * np.bincount(cells, terms.imag, size)
        return fft.ifft(sums.reshape(num_rows, count), norm="forward")

    widths = np.diff(filters.edges)
    binned = slice(filters.edges[0], filters.edges[-1])
    cells = count * np.repeat(np.arange(len(widths)), widths) + folded[binned]
    of_bins = overlaps((whitened * filters.template.conj())[binned], cells, len(widths))
    of_tangents = [overlaps(whitened * row.conj(), folded, 1)[0] for row in filters.tangents]
    return of_bins, np.array(of_tangents)


def rank(chisq: float, injected: np.ndarray) -> float:
    """Return the share of the trials, the event among them, whose χ² is at least the event's."""
    if not len(injected):
        return np.nan
    return float((1 + np.count_nonzero(injected >= chisq)) / (1 + len(injected)))
