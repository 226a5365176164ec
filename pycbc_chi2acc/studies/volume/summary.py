"""Sensitive volumes, in words."""

import numpy as np
from astropy.table import Table

from ...population.estimates import Estimate
from ..phrases import of_a_search, tabulated, with_error
from ..verdict import Drawing, Verdict


def _volumes(table: Table) -> list[list[str]]:
    """Return the table as text, without the columns that are not known."""

    def with_errors(name: str, unit: str) -> list[str]:
        pairs = zip(table[name], table[f"{name}_error"], strict=True)
        return [with_error(Estimate(*pair), unit) for pair in pairs]

    columns = {
        "Threshold": [
            f"{each:.4g}" if np.isfinite(each) else "any event" for each in table["threshold"]
        ]
    }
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
    """Return the volumes, and what kind they are."""
    settings, volumes = table.meta["settings"], _volumes(table)
    drawings = {}
    if len(set(table["threshold"])) > 1:
        caption = "The errors are those of the sample of signals, and so are shared along a curve."
        drawings["volume"] = Drawing("Volume against the threshold", caption, "volume_curve")
    first = with_error(Estimate(table["volume"][0], table["volume_error"][0]), "Gpc³")
    return Verdict(
        f"The sensitive volume is {first}{' in the first row' if len(table) > 1 else ''}.",
        lines=[
            ("Search", of_a_search(settings)),
            ("Sensitive volume", settings["weighting"]),
            *tabulated(volumes),
        ],
        has_binaries=False,
        table=volumes,
        terms=f"Volumes: {settings['weighting']}.",
        drawings=drawings,
        title="The sensitive volume",
    )
