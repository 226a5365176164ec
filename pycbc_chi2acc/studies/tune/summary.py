"""The summary of a comparison of searches, with its recommendation."""

import numpy as np
from astropy.table import Row, Table

from ...population.estimates import Estimate
from ..background.summary import noise_of
from ..phrases import (
    Line,
    at_a_rate,
    bounded,
    labelled,
    of_a_search,
    percent,
    tabulated,
    with_error,
)
from ..tallies import Tally, counted
from ..verdict import Drawing, Verdict
from ..volume.summary import is_bound, threshold_of
from .candidates import described
from .choice import choice_of
from .comparison import FACTORS, candidates_in

_HEADINGS = dict(zip(FACTORS.values(), ("Match", "Neighbours", "χ²", "Cuts"), strict=True))


def names_of(table: Table) -> list[str]:
    """Return the name of the candidate of each row."""
    candidates = candidates_in(table.meta)
    return [described(candidates[row].labels) for row in table["row"]]


def _ratio(row: Row, name: str) -> str:
    value, error = row[name], row[f"{name}_error"]
    if not np.isfinite(value):
        return "none"
    decimals = 3 if value < 10 else 0
    return f"{value:.{decimals}f} ± {error:.{decimals}f}" if error else f"{value:.{decimals}f}"


def _sign_of_ratio(row: Row, baseline: Row) -> str:
    """Return "≤ " or "≥ " if one volume in a ratio is an upper limit, and "≈ " if both are."""
    if not row["row"]:
        return ""
    if is_bound(row):
        return "≈ " if is_bound(baseline) else "≤ "
    return "≥ " if is_bound(baseline) else ""


def _candidates(table: Table) -> list[list[str]]:
    factors = [name for name in _HEADINGS if name in table.colnames]
    rows = [["Candidate", "Threshold", "Volume", "Ratio", *(_HEADINGS[name] for name in factors)]]
    for name, row in zip(names_of(table), table, strict=True):
        volume = with_error(Estimate(row["volume"], row["volume_error"]), "Gpc³")
        cells = [name, threshold_of(row), bounded(volume, "≤", is_bound(row))]
        cells.append(_sign_of_ratio(row, table[0]) + _ratio(row, "volume_ratio"))
        rows.append(cells + [percent(Estimate(row[factor], 0)) for factor in factors])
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


def verdict(table: Table) -> Verdict:
    """Return each candidate's volume, and the recommendation."""
    settings, recipes = table.meta["settings"], table.meta["recipes"]
    lines = [candidates_in(table.meta)[row].ini_lines for row in table["row"]]
    choice, candidates = choice_of(table, names_of(table), lines), _candidates(table)
    advice, ini_lines = choice.advice, choice.ini_lines
    notes, failures = (
        counted([Tally(**each) for each in recipes[name]], recipes["num_signals"])
        for name in ("signal_notes", "failures")
    )
    return Verdict(
        f"{at_a_rate('Recommendation', settings)}: {'; '.join(advice)}.",
        lines=[
            ("Search", of_a_search(settings)),
            *labelled("Noise", noise_of(table)),
            ("Signals", f"{recipes['num_signals']:,}; {settings['weighting']}"),
            ("Found", f"at an inverse false-alarm rate of {settings['ifar_threshold']:g} years"),
            *tabulated(candidates),
            *_by_chirp_mass(table),
            *labelled("Better", choice.better),
            *labelled("Tied", choice.tied),
            *labelled("Excluded", choice.excluded),
            *labelled("Recommendation", advice),
            *labelled("For the ini", ini_lines),
        ],
        examples=labelled("Signals' notes", notes) + labelled("Failed signals", failures),
        has_binaries=False,
        row_names=dict(zip(table["row"].tolist(), names_of(table), strict=True)),
        table=candidates,
        terms="Each ratio is to the first candidate, at one false-alarm rate. The columns after "
        "it are the factors by which each step changes the volume of perfect templates: the best "
        "template's match, the gain from its neighbours in noise, the χ²s, and the cuts.",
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
        title=at_a_rate("Searches compared", settings),
    )
