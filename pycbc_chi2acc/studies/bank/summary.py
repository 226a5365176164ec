"""The summary of a bank study: the two standards, and the χ² budget."""

from dataclasses import replace

import numpy as np
from astropy.table import Table

from .. import standards
from ..phrases import labelled
from ..selection import succeeded
from ..verdict import Drawing, Verdict
from .study import BUDGET

#: What would lower each term of the budget.
_REMEDIES = (
    "a better waveform model",
    "a denser bank",
    "bins of equal power",
    "a higher sample rate",
)


def verdict(table: Table) -> Verdict:
    """Return the verdict of the two standards, with the mean of any budget."""
    plain = standards.verdict(table)
    if not table.meta["settings"].get("budget"):
        return plain
    good = succeeded(table)
    means = {name.removeprefix("chisq_"): float(np.mean(good[name])) for name in BUDGET}
    terms = ", ".join(f"{cause} {mean:.3g}" for cause, mean in means.items())
    advice = f"the most is gained from {_REMEDIES[np.argmax(list(means.values()))]}"
    budget = labelled("Mean χ²_r budget", [f"{sum(means.values()):.3g} = {terms}", advice])
    caption = "What each cause adds to the search's noise-free reduced χ²."
    return replace(
        plain,
        lines=[*plain.lines, *budget],
        advice=f"{plain.advice} For the search's χ², {advice}.",
        drawings=plain.drawings | {"budget": Drawing("The χ² budget", caption, "chisq_budget")},
    )
