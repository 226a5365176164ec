"""Text formatting for verdicts, which the terminal and the report share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Row

from ..population.estimates import Estimate
from .selection import Selection

#: One line of a verdict: a label, and its text.
Line = tuple[str, str]
#: How many rows, notes or causes of failure a summary shows.
SHOWN = 5
_SPREAD_HEADINGS = "median", "90%", "99%", "worst"

_PERCENTILES = 50, 90, 99, 100


def labelled(label: str, texts: Iterable[str]) -> list[Line]:
    """Return lines of which only the first has the label."""
    return [("" if number else label, text) for number, text in enumerate(texts)]


def tabulated(rows: Sequence[Sequence[str]]) -> list[Line]:
    """Return a small table as lines. It has headings in its first row and first column."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)][1:]
    lines = []
    for number, (label, *cells) in enumerate(rows):
        text = "".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True))
        lines.append((f"  {label}" if number else label, text.rstrip()))
    return lines


def percentiles(values: np.ndarray, low_is_bad: bool) -> list[float]:
    """Return the median, the values that 90% and 99% of rows beat, and the worst. Skip NaNs."""
    known = np.array(values)[~np.isnan(values)]
    if not len(known):
        return [np.nan] * len(_PERCENTILES)
    wanted = [100 - p if low_is_bad else p for p in _PERCENTILES]
    return list(np.percentile(known, wanted, method="nearest"))


def spread_headings(good: Selection, corner: str | None = None) -> list[str]:
    """Return the headings of a table of `spreads`."""
    if len(good) > 1:
        return [corner or "Percentiles", *_SPREAD_HEADINGS]
    return [corner or "Measure", "value"]


def spreads(good: Selection, labels: Mapping[str, str], low_is_bad: bool) -> list[list[str]]:
    """Return a row for each column that `labels` names: its `percentiles`, or its one value."""
    rows = []
    for name, label in labels.items():
        values = percentiles(good[name], low_is_bad) if len(good) > 1 else good[name]
        rows.append([label, *(f"{value:.3g}" for value in values)])
    return rows


def percent(share: Estimate) -> str:
    """Return a share as text, with its error if it has one."""
    if not np.isfinite(share.value):
        return "none"
    if share.error > 1e-9:
        return f"{share.value:.1%} ± {share.error:.1%}"
    return f"{share.value:.1%}"


def with_error(estimate: Estimate, unit: str = "") -> str:
    """Return a value to three digits, and its error to as many decimals, as "37.9 ± 4.4 Gpc³"."""
    value, error = estimate
    if not np.isfinite(value) or value == 0:
        return f"{value:g} {unit}".strip()
    if 1e-4 <= abs(value) < 1e6:
        form = f",.{max(0, 2 - int(np.floor(np.log10(abs(value)))))}f"
    else:
        form = ".3g"
    text = f"{value:{form}} ± {error:{form}}" if error > 1e-9 * abs(value) else f"{value:{form}}"
    return f"{text} {unit}".strip()


def bounded(text: str, sign: str, is_bound: object) -> str:
    """Return a value after "≥" or "≤", if it is only a bound."""
    return f"{sign} {text}" if is_bound else text


def at_a_rate(title: str, settings: Mapping[str, Any]) -> str:
    """Return a report's title, with the false-alarm rate of its result if that has one."""
    ifar = settings.get("ifar_threshold")
    return f"{title} at a false-alarm rate of {1 / ifar:,g} a year" if ifar else title


def of_a_search(settings: Mapping[str, Any]) -> str:
    """Name a result's detectors and its ranking."""
    statistic = f"{settings['ranking_statistic']} of {settings['sngl_ranking']}"
    return f"{' '.join(settings['ifos'])}; {statistic}"


def expected_count(chances: np.ndarray) -> str:
    """Return the expected number found and its standard deviation, given each probability."""
    return f"{chances.sum():,.1f} ± {np.sqrt(chances @ (1 - chances)):.1f}"


def binary_of(row: Row) -> str:
    """Return a row's masses and aligned spins, as ``--params`` takes them."""
    names = [name for name in ("mass1", "mass2", "spin1z", "spin2z") if name in row.colnames]
    return " ".join(f"{name}:{row[name]:.4g}" for name in names)
