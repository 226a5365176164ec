"""The summary of a worst-case search. Its rows are no fair sample, so it quotes no percentages."""

import numpy as np
from astropy.table import Table

from ...parameters.derived import DERIVED, derived
from ...parameters.names import meaning
from .. import standards
from ..phrases import labelled
from ..selection import Selection, succeeded
from ..verdict import BINARY, LISTED_ROWS, Drawing, Verdict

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
    """Return a row's parameters as ``--params`` takes them, and those at an end of their range."""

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


def verdict(table: Table) -> Verdict:
    """Return the worst binary that was found, and whether all that were tried met the standards."""
    good = succeeded(table)
    # For a network, the optimizer minimised the critical network SNR.
    prefix, of_what = (
        ("network_", " in the network") if "network_snr" in table.colnames else ("", "")
    )
    critical = f"{prefix}critical_snr"
    worst = good.highest(-good[critical], LISTED_ROWS)
    snr = f"{worst[critical][0]:.3g}{of_what}"
    place, on_edge = _place(worst, 0)
    found = [f"critical SNR {snr}, mismatch {worst['mismatch'][0]:.3g}", place]
    if on_edge:
        found.append(f"at an end of the range of {', '.join(on_edge)}")
    if len(good) < len(table):
        found.append("a binary that failed may be worse")

    lowest, highest = (f"{end(good[f'{prefix}snr']):.3g}" for end in (np.min, np.max))
    snrs = lowest if lowest == highest else f"{lowest} to {highest}"
    largest = f"the largest mismatch seen is {good['mismatch'].max():.3g}, but it was not maximised"
    shares = standards.shares_met(good)
    columns = BINARY | standards.MEASURES
    if prefix:
        columns |= {"critical_snr": "its own critical SNR", critical: "network's critical SNR"}
    return Verdict(
        f"The worst binary that was found fails the χ² standard above an SNR of {snr}. "
        f"It has {place}.",
        is_good=shares[0] == 1,
        lines=[
            *labelled("Worst found", found),
            ("χ² standard", f"{_outcome(good, 'meets_chisq_standard')}, at SNR {snrs}{of_what}"),
            ("Detection standard", f"{_outcome(good, 'meets_detection_standard')}; {largest}"),
        ],
        shares=shares,
        advice="The search crowds its binaries where the template is worst, so they are not a "
        "fair sample.",
        rows=worst,
        columns=columns,
        drawings=_maps(list(_coordinates(table))),
    )


def _outcome(good: Selection, column: str) -> str:
    missing = len(good) - np.count_nonzero(good[column])
    return f"NOT MET by {missing:,} binaries" if missing else "met by every binary with a result"


def _maps(names: list[str]) -> dict[str, Drawing]:
    """Return a parameter map for each pair of ranges."""
    if len(names) % 2:
        names.append(names[0] if len(names) > 1 else "critical_snr")
    caption = "Each binary that was tried. It passes up to its critical SNR."
    pairs = list(zip(names[::2], names[1::2], strict=True))[:_MOST_MAPS]
    return {
        f"map-{number}": Drawing(f"By {x} and {y}", caption, "parameter_map", {"x": x, "y": y})
        for number, (x, y) in enumerate(pairs, 1)
    }
