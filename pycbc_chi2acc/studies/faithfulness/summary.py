"""What a study of faithfulness comes to."""

import numpy as np
from astropy.table import Table

from ..phrases import (
    SHOWN,
    SPREAD_HEADINGS,
    binary_of,
    labelled,
    percentiles,
    spreads,
    tabulated,
)
from ..selection import Selection, succeeded
from ..standards import STANDARDS, shares_met
from ..summary import Summary, assembled
from ..view import BINARY, LISTED_ROWS, Drawing, View
from .study import UNFAITHFULNESS

_WEIGHTED = "unfaithfulness_snr_weighted"
_CRITICAL = {"critical_snr_min": "least critical SNR"}


def _spreads(good: Selection) -> list[list[str]]:
    return [
        ["Percentiles", *SPREAD_HEADINGS],
        *spreads(good, UNFAITHFULNESS, low_is_bad=False),
        *spreads(good, _CRITICAL, low_is_bad=True),
    ]


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    good = succeeded(table)
    if not len(good):
        return assembled(good, [], shares=shares_met(good))
    verdict = [
        (label, f"met at every orientation by {np.count_nonzero(good[name]):,} of {len(good):,}")
        for name, label in STANDARDS.items()
    ]
    texts = (
        f"row {row['row']}: unfaithfulness {row[_WEIGHTED]:.3g}, {binary_of(row)}"
        for row in good.highest(good[_WEIGHTED], SHOWN)
    )
    verdict += tabulated(_spreads(good))
    return assembled(good, verdict, labelled("Worst rows", texts), shares=shares_met(good))


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    good = succeeded(table)
    median, *_, most = percentiles(good[_WEIGHTED], low_is_bad=False)
    caption = "The range is that over the signal's orientations."
    return View(
        f"The SNR-weighted unfaithfulness has a median of {median:.2g}, and is at most {most:.2g}. "
        f"{summary.meets_chisq_standard:.0%} of the binaries meet the χ² standard at every "
        "orientation.",
        None,
        _spreads(good),
        "The unfaithfulness is 1 − F, over a grid of the signal's phases and polarizations, with "
        f"the template fitted as by maximize={table.meta['settings']['maximize']!r}.",
        "The two models differ most for these binaries.",
        good.highest(good[_WEIGHTED], LISTED_ROWS),
        BINARY | UNFAITHFULNESS | _CRITICAL,
        {"unfaithfulness": Drawing("Unfaithfulness", caption, "unfaithfulness_vs_mass")},
    )
