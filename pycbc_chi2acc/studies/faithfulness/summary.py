"""The summary of a faithfulness study."""

import numpy as np
from astropy.table import Table

from ..phrases import (
    SHOWN,
    binary_of,
    labelled,
    percentiles,
    spread_headings,
    spreads,
    tabulated,
)
from ..selection import Selection, succeeded
from ..standards import STANDARDS, conditions_of, shares_met
from ..verdict import BINARY, LISTED_ROWS, Drawing, Verdict
from .study import UNFAITHFULNESS

_WEIGHTED = "unfaithfulness_snr_weighted"
_CRITICAL = {"critical_snr_min": "least critical SNR"}


def _spreads(good: Selection) -> list[list[str]]:
    return [
        spread_headings(good),
        *spreads(good, UNFAITHFULNESS, low_is_bad=False),
        *spreads(good, _CRITICAL, low_is_bad=True),
    ]


def verdict(table: Table) -> Verdict:
    """Return the spread of the unfaithfulness, and the standards at every orientation."""
    good = succeeded(table)
    met = []
    for (name, label), condition in zip(STANDARDS.items(), conditions_of(good), strict=True):
        count = f"{np.count_nonzero(good[name]):,} of {len(good):,}"
        met.append((label, f"met at every orientation by {count}, {condition}"))
    worst = good.highest(good[_WEIGHTED], LISTED_ROWS)
    examples = (
        f"row {row['row']}: unfaithfulness {row[_WEIGHTED]:.3g}, {binary_of(row)}"
        for row in worst[:SHOWN]
    )
    median, *_, most = percentiles(good[_WEIGHTED], low_is_bad=False)
    shares, spread = shares_met(good), _spreads(good)
    caption = "The range is that over the signal's orientations."
    return Verdict(
        f"The SNR-weighted unfaithfulness has a median of {median:.2g}, and is at most {most:.2g}. "
        f"{shares[0]:.0%} of the binaries meet the χ² standard at every orientation.",
        lines=met + tabulated(spread),
        examples=labelled("Worst rows", examples),
        shares=shares,
        table=spread,
        terms="The unfaithfulness is 1 − F, over a grid of the signal's phases and polarizations, "
        f"with the template fitted as by maximize={table.meta['settings']['maximize']!r}.",
        advice="The two models differ most for these binaries.",
        rows=worst,
        columns=BINARY | UNFAITHFULNESS | _CRITICAL,
        drawings={"unfaithfulness": Drawing("Unfaithfulness", caption, "unfaithfulness_vs_mass")},
    )
