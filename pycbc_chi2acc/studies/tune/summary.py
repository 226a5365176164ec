"""What a comparison of searches comes to, and what it recommends."""

import numpy as np
from astropy.table import Row, Table

from ...population.estimates import Estimate
from ..background.summary import noise_of
from ..phrases import (
    Line,
    labelled,
    of_a_search,
    tabulated,
    with_error,
)
from ..tallies import Tally, counted
from ..verdict import Drawing, Verdict
from .candidates import described
from .comparison import candidates_in

#: A gain is recommended only if it is this many times its error.
_SIGNIFICANT = 2


def names_of(table: Table) -> list[str]:
    """Return the name of the candidate of each row."""
    candidates = candidates_in(table.meta)
    return [described(candidates[row].labels) for row in table["row"]]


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
            said, lines = (
                f"{name}: {measured}",
                list(candidates_in(table.meta)[row["row"]].ini_lines),
            )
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


def verdict(table: Table) -> Verdict:
    """Return each candidate's volume, and what to do."""
    settings, recipes = table.meta["settings"], table.meta["recipes"]
    (advice, ini_lines), candidates = _recommendation(table), _candidates(table)
    notes, failures = (
        counted([Tally(**each) for each in recipes[name]], recipes["num_signals"])
        for name in ("signal_notes", "failures")
    )
    return Verdict(
        f"Recommendation: {'; '.join(advice)}.",
        lines=[
            ("Search", of_a_search(settings)),
            *labelled("Noise", noise_of(table)),
            ("Signals", f"{recipes['num_signals']:,}; {settings['weighting']}"),
            ("Found", f"at an inverse false-alarm rate of {settings['ifar_threshold']:g} years"),
            *tabulated(candidates),
            *_by_chirp_mass(table),
            *labelled("Recommendation", advice),
            *labelled("For the ini", ini_lines),
        ],
        examples=labelled("Signals' notes", notes) + labelled("Failed signals", failures),
        has_binaries=False,
        row_names=dict(zip(table["row"].tolist(), names_of(table), strict=True)),
        table=candidates,
        terms="Each ratio is to the first candidate, at one false-alarm rate. The last two columns "
        "are the shares of the volume that the bank's match keeps, and then χ² and the cuts.",
        advice=f"In the ini files: {'  '.join(ini_lines)}" if ini_lines else "",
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
        title="Searches compared",
    )
