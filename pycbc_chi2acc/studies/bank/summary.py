"""What signals against a bank come to: the two standards, and the budget of their χ²."""

from dataclasses import replace

import numpy as np
from astropy.table import Table

from .. import standards
from ..phrases import labelled
from ..selection import succeeded
from ..summary import Summary
from ..view import Drawing, View
from .study import BUDGET

#: What would lower each term of the budget.
_REMEDIES = (
    "a better waveform model",
    "a denser bank",
    "bins of equal power",
    "a higher sample rate",
)


def _mean_budget(table: Table) -> list[float]:
    """Return the mean of each term, or nothing if there is no budget."""
    good = succeeded(table)
    if not (table.meta["settings"].get("budget") and len(good)):
        return []
    return [float(np.mean(good[name])) for name in BUDGET]


def _advice(means: list[float]) -> str:
    return f"the most is gained from {_REMEDIES[np.argmax(means)]}"


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    means = _mean_budget(table)
    if not means:
        return standards.summary(table)
    causes = (name.removeprefix("chisq_") for name in BUDGET)
    terms = ", ".join(f"{cause} {mean:.3g}" for cause, mean in zip(causes, means, strict=True))
    texts = f"{sum(means):.3g} = {terms}", _advice(means)
    return standards.summary(table, after=labelled("Mean χ²_r budget", texts))


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    plain, means = standards.view(table, summary), _mean_budget(table)
    if not means:
        return plain
    caption = "What each cause adds to the search's noise-free reduced χ²."
    return replace(
        plain,
        advice=f"{plain.advice} For the search's χ², {_advice(means)}.",
        drawings=plain.drawings | {"budget": Drawing("The χ² budget", caption, "chisq_budget")},
    )
