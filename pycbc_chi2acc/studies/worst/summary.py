"""What a search for the worst case comes to. Its rows are no sample, and so it gives no shares."""

from dataclasses import replace

import numpy as np
from astropy.table import Table

from ...parameters.derived import DERIVED, derived
from ...parameters.names import meaning
from .. import standards
from ..phrases import Line, labelled
from ..selection import Selection, succeeded
from ..summary import Summary, assembled
from ..view import LISTED_ROWS, Drawing, View

#: The most maps in the report, each of two ranges.
_MOST_MAPS = 3
#: A value this near to an end of its range, as a share of that range, is on it.
_ON_EDGE = 1e-6


def _coordinates(table: Table) -> dict[str, tuple[float, float]]:
    """Return the ranges that were searched, as far as the table's columns can show them."""
    ranges = {
        meaning(name) or name: ends for name, ends in table.meta["settings"]["ranges"].items()
    }
    return {name: ends for name, ends in ranges.items() if name in (*table.colnames, *DERIVED)}


def _place(table: Table, row: int) -> tuple[str, list[str]]:
    """Return where a row lies, as ``--params`` takes it, and the ranges at whose end it is."""

    def column(name: str) -> np.ndarray:
        return np.array([table[name][row] if name in table.colnames else 0.0])

    words, on_edge = [], []
    for name, (low, high) in _coordinates(table).items():
        values = column(name) if name in table.colnames else derived(name, column)
        value = float(np.ravel(values)[0])
        words.append(f"{name}:{value:.5g}")
        if min(abs(value - low), abs(value - high)) < _ON_EDGE * (high - low):
            on_edge.append(name)
    return " ".join(words), on_edge


def _prefix(table: Table) -> str:
    """Return how the columns of the SNRs that were sought begin."""
    return "network_" if "network_critical_snr" in table.colnames else ""


def _worst_row(good: Selection) -> int:
    return good.rows[np.argmin(good[f"{_prefix(good.table)}critical_snr"])]


def _verdict(good: Selection) -> list[Line]:
    table = good.table
    prefix = _prefix(table)
    of_what = " in the network" if prefix else ""
    at = _worst_row(good)
    row = table[at]
    place, on_edge = _place(table, at)
    texts = [
        f"critical SNR {row[f'{prefix}critical_snr']:.3g}{of_what}, mismatch {row['mismatch']:.3g}",
        place,
    ]
    if on_edge:
        texts.append(f"at an end of the range of {', '.join(on_edge)}")
    if len(good) < len(table):
        texts.append("a binary that failed may be worse")

    def outcome(column: str) -> str:
        missing = len(good) - np.count_nonzero(good[column])
        return (
            f"NOT MET by {missing:,} binaries" if missing else "met by every binary with a result"
        )

    lowest, highest = (f"{end(good[f'{prefix}snr']):.3g}" for end in (np.min, np.max))
    snrs = lowest if lowest == highest else f"{lowest} to {highest}"
    return [
        *labelled("Worst found", texts),
        ("χ² standard", f"{outcome('meets_chisq_standard')}, at SNR {snrs}{of_what}"),
        (
            "Detection standard",
            f"{outcome('meets_detection_standard')}; the largest mismatch, which was not sought, "
            f"is {good['mismatch'].max():.3g}",
        ),
    ]


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    good = succeeded(table)
    return assembled(good, _verdict(good) if len(good) else [], shares=standards.shares_met(good))


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    good = succeeded(table)
    at = _worst_row(good)
    place, _ = _place(table, at)
    plain = standards.view(table, summary)
    return replace(
        plain,
        sentence=f"The worst binary that was found fails the χ² standard above an SNR of "
        f"{table['critical_snr'][at]:.3g}. It has {place}.",
        is_good=bool(summary.meets_chisq_standard),
        table=(),
        advice="The search crowds its binaries where the template is worst, so they are no sample.",
        rows=good.highest(-good["critical_snr"], LISTED_ROWS),
        drawings=_maps(list(_coordinates(table))),
    )


def _maps(names: list[str]) -> dict[str, Drawing]:
    """Return a map for each two of the ranges."""
    if len(names) % 2:
        names.append(names[0] if len(names) > 1 else "critical_snr")
    caption = "Each binary that was tried. It passes up to its critical SNR."
    pairs = list(zip(names[::2], names[1::2], strict=True))[:_MOST_MAPS]
    return {
        f"map-{number}": Drawing(f"By {x} and {y}", caption, "parameter_map", {"x": x, "y": y})
        for number, (x, y) in enumerate(pairs, 1)
    }
