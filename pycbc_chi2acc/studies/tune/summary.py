"""What a comparison of searches comes to, and what it recommends."""

import json

import numpy as np
from astropy.table import Row, Table

from ...batch.table import is_derived
from ..background.summary import noise_of
from ..estimates import Estimate
from ..phrases import (
    Line,
    counted,
    kind_of_volume,
    labelled,
    of_a_search,
    of_a_shard,
    tabulated,
    with_error,
)
from ..selection import succeeded
from ..summary import Summary, assembled
from ..view import Drawing, View
from .candidates import described

#: A gain is recommended only if it is this many times its error.
_SIGNIFICANT = 2


def names_of(table: Table) -> list[str]:
    """Return the name of the candidate of each row."""
    labels = json.loads(table.meta["recipes"]["labels"])
    return [described(labels[row]) for row in table["row"]]


def _ratio(row: Row, name: str) -> str:
    value, error = row[name], row[f"{name}_error"]
    if not np.isfinite(value):
        return "none"
    return f"{value:.3f} ± {error:.3f}" if error else f"{value:.3f}"


def _candidates(table: Table) -> list[list[str]]:
    rows = [["Candidate", "Threshold", "Volume", "Ratio", "Match keeps", "χ² keeps"]]
    for name, row in zip(names_of(table), table, strict=True):
        volume = with_error(Estimate(row["volume"], row["volume_error"]), "Gpc³")
        kept = (f"{row[name]:.1%}" for name in ("kept_by_match", "kept_by_chisq"))
        rows.append([name, f"{row['threshold']:.4g}", volume, _ratio(row, "volume_ratio"), *kept])
    return rows if np.isfinite(table["volume"]).any() else [[*row[:2], *row[3:]] for row in rows]


def _by_chirp_mass(table: Table) -> list[Line]:
    groups = table.meta["recipes"]["chirp_masses"]
    rows = [["By chirp mass", *groups]]
    for name, row in zip(names_of(table), table, strict=True):
        if row["row"]:
            rows.append(
                [name, *(_ratio(row, f"volume_ratio_{n}") for n in range(1, len(groups) + 1))]
            )
    return tabulated(rows) if groups and len(rows) > 1 else []


def _recommendation(table: Table) -> tuple[list[str], list[str]]:
    """Return what to do, and the lines to put in the ini files."""
    recipes, lines = table.meta["recipes"], list[str]()
    if "signal" in table.colnames:
        return ["none, since a search cannot choose its signals"], lines
    chosen = table[table["is_chosen"]]
    if not len(chosen) or chosen["row"][0] == 0:
        said = "keep the baseline: no candidate is better"
    else:
        [name], [row] = names_of(chosen), chosen
        gain, error = row["held_out_ratio"] - 1, row["held_out_ratio_error"]
        measured = f"{gain:+.1%} ± {error:.1%} in volume on the half that was not used to choose it"
        if gain > _SIGNIFICANT * error:
            said, lines = f"{name}: {measured}", recipes["ini_lines"][row["row"]]
        else:
            said = (
                f"keep the baseline: no candidate is better beyond doubt. {name} gives {measured}"
            )
    if recipes["has_glitches"]:
        return [said], lines
    return [
        said,
        "there were no glitches, which χ² exists to reject; give some before acting on this",
    ], lines


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    if not is_derived(table.meta):
        return assembled(succeeded(table), of_a_shard(table))
    settings, recipes = table.meta["settings"], table.meta["recipes"]
    advice, lines = _recommendation(table)
    verdict = [
        ("Search", of_a_search(settings)),
        *labelled("Noise", noise_of(table)),
        ("Signals", f"{recipes['num_signals']:,.0f}; {kind_of_volume(settings)}"),
        ("Found", f"at an inverse false-alarm rate of {settings['ifar_threshold']:g} years"),
        *tabulated(_candidates(table)),
        *_by_chirp_mass(table),
        *labelled("Recommendation", advice),
        *labelled("For the ini", lines),
    ]
    examples = labelled("Signals' notes", counted(recipes["signal_notes"]))
    examples += labelled("Failed signals", counted(recipes["failures"]))
    return assembled(succeeded(table), verdict, examples)


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    title = "Searches compared"
    if not is_derived(table.meta):
        return View(f"This is {of_a_shard(table)[0][1]}.", None, title=title)
    advice, lines = _recommendation(table)
    return View(
        f"Recommendation: {'; '.join(advice)}.",
        None,
        _candidates(table),
        "Each ratio is to the first candidate, at one false-alarm rate. The last two columns are "
        "the shares of the volume that the bank's match keeps, and then χ² and the cuts.",
        f"In the ini files: {'  '.join(lines)}" if lines else "",
        drawings={
            "ratios": Drawing(
                "Volume by candidate",
                "The errors are paired: all candidates saw the same signals, noise and glitches.",
                "volume_ratios",
            ),
            "volume": Drawing(
                "Volume against the false-alarm rate", "Each candidate has a curve.", "volume_curve"
            ),
        },
        title=title,
    )
