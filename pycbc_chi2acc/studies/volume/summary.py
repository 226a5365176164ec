"""The summary of a table of sensitive volumes."""

import numpy as np
from astropy.table import Row, Table

from ...population.estimates import Estimate
from ..phrases import at_a_rate, bounded, of_a_search, tabulated, with_error
from ..verdict import Drawing, Verdict


def is_bound(row: Row) -> bool:
    """Return whether a row's threshold is only a lower bound. Older results lack the column."""
    return "is_bound" in row.colnames and bool(row["is_bound"])


def threshold_of(row: Row) -> str:
    """Return a row's threshold as text."""
    if not np.isfinite(row["threshold"]):
        return "any event"
    return bounded(f"{row['threshold']:.4g}", "≥", is_bound(row))


def _volumes(table: Table) -> list[list[str]]:
    """Return the table as text, without the columns that are not known."""

    rows = [(row, is_bound(row)) for row in table]

    def with_errors(name: str, unit: str) -> list[str]:
        return [
            bounded(with_error(Estimate(row[name], row[f"{name}_error"]), unit), "≤", bound)
            for row, bound in rows
        ]

    columns = {"Threshold": [threshold_of(row) for row in table]}
    if np.isfinite(table["ifar"]).any():
        columns["IFAR"] = [f"{years:.3g} yr" for years in table["ifar"]]
    if "mass_low" in table.colnames:
        columns["Heavier mass"] = [f"{row['mass_low']:g}–{row['mass_high']:g} M☉" for row in table]
    columns["Volume"] = with_errors("volume", "Gpc³")
    if np.isfinite(table["vt"]).any():
        columns["VT"] = with_errors("vt", "Gpc³ yr")
    columns["Effective samples"] = [f"{count:,.0f}" for count in table["effective_samples"]]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def verdict(table: Table) -> Verdict:
    """Return the verdict: the volumes, and how the signals were weighted."""
    settings, volumes = table.meta["settings"], _volumes(table)
    drawings = {}
    if len(set(table["threshold"])) > 1:
        caption = "The errors are those of the sample of signals, and so are shared along a curve."
        drawings["volume"] = Drawing("Volume against the threshold", caption, "volume_curve")
    first = with_error(Estimate(table["volume"][0], table["volume_error"][0]), "Gpc³")
    sentence = f"The sensitive volume is {bounded(first, 'at most', is_bound(table[0]))}"
    rate = {"ifar_threshold": float(f"{np.nan_to_num(table['ifar'][0]):.3g}")}
    return Verdict(
        f"{at_a_rate(sentence, rate)}{' (the first row below)' if len(table) > 1 else ''}.",
        lines=[
            ("Search", of_a_search(settings)),
            ("Sensitive volume", settings["weighting"]),
            *tabulated(volumes),
        ],
        has_binaries=False,
        table=volumes,
        terms=f"Volumes: {settings['weighting']}.",
        drawings=drawings,
        title=at_a_rate("The sensitive volume", rate if len(set(table["ifar"])) == 1 else {}),
    )
