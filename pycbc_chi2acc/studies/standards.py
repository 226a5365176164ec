"""The verdict of the paper's two standards on a table, which several studies build on."""

from dataclasses import replace

import numpy as np
from astropy.table import Row, Table

from ..core import chisq
from ..population.estimates import Volume, volume_kept
from .phrases import (
    SHOWN,
    Line,
    binary_of,
    labelled,
    percent,
    spread_headings,
    spreads,
    tabulated,
)
from .selection import Selection, succeeded, worst
from .verdict import BINARY, LISTED_ROWS, NO_RESULT, Drawing, Verdict

#: Each standard's column, with its name.
STANDARDS = {
    "meets_chisq_standard": "χ² standard",
    "meets_detection_standard": "Detection standard",
}
#: The columns that the report lists beside each binary, with their headings.
MEASURES = {
    "ifo": "detector",
    "template_id": "template",
    "snr": "SNR",
    "num_bins": "bins",
    "mismatch": "mismatch",
    "delta_chisq_r": "δχ²ᵣ",
    "tolerance": "tolerance",
    "critical_snr": "critical SNR",
    "meets_chisq_standard": "χ² standard",
}


def shares_met(good: Selection) -> tuple[float, float]:
    """Return the fraction of all rows that meets each standard. A failed row meets neither."""
    total = len(good.table) or np.nan
    of_chisq, of_detection = (np.count_nonzero(good[name]) / total for name in STANDARDS)
    return of_chisq, of_detection


def conditions_of(good: Selection) -> tuple[str, str]:
    """Say at which SNRs the χ² standard was judged, and for which ε_max the detection standard."""
    lowest, highest = f"{good['snr'].min():.3g}", f"{good['snr'].max():.3g}"
    snrs = lowest if lowest == highest else f"{lowest} to {highest}"
    return f"at SNR {snrs}", f"for ε_max = {good['epsilon_max'][0]:g}"


def _standards_lines(good: Selection) -> list[Line]:
    lines = []
    for (name, label), condition in zip(STANDARDS.items(), conditions_of(good), strict=True):
        count = np.count_nonzero(good[name])
        share = f"{count:,} of {len(good):,} ({count / len(good):.1%})"
        lines.append((label, f"met by {share}, {condition}"))
    rows = spreads(good, {"mismatch": "mismatch", "delta_chisq_r": "δχ²_r"}, low_is_bad=False)
    rows += spreads(good, {"critical_snr": "critical SNR"}, low_is_bad=True)
    return lines + tabulated([spread_headings(good), *rows])


def _volume_lines(good: Selection, volume: Volume) -> list[Line]:
    texts = [
        f"{percent(volume.total)} at re-weighted SNR {chisq.DEFAULT_THRESHOLD:g}",
        f"= {percent(volume.mismatch)} left by mismatch × {percent(volume.chisq)} left by χ²",
    ]
    if rough := np.count_nonzero(good["noise_is_approximate"]):
        texts.append(f"approximate for {rough:,} rows, whose bins are far from equal power")
    if failed := len(good.table) - len(good):
        texts.append(
            f"for the rows without an error; the {failed:,} that failed may be lost entirely"
        )
    return labelled("Volume kept", texts)


def _described(row: Row) -> str:
    return (
        f"row {row['row']}: δχ²_r {row['delta_chisq_r']:.3g} (limit {row['tolerance']:.3g}), "
        f"mismatch {row['mismatch']:.3g}, {binary_of(row)}"
    )


def verdict(table: Table) -> Verdict:
    """Return the verdict of the two standards."""
    good = succeeded(table)
    if not len(good):
        return replace(NO_RESULT, shares=shares_met(good))
    sigma = np.array(good["sigma"]) if np.isfinite(good["sigma"]).all() else np.ones(len(good))
    volume = volume_kept(np.array(good["volume_fraction"]), np.array(good["mismatch"]), sigma)
    count = len(good)
    fail_chisq, fail_detection = (count - int(np.count_nonzero(good[name])) for name in STANDARDS)
    whole = "1 signal" if count == 1 else f"{count:,} signals"
    if count < len(table):
        whole += " with a result"

    all_pass = not (fail_chisq or fail_detection)
    if all_pass:
        sentence = f"The templates meet both standards for all {whole}."
        advice = "Nothing fails. These rows come closest to failing the χ² standard."
    else:
        sentence = (
            f"Of {whole}, {_fail(fail_chisq)} the χ² standard, and {_fail(fail_detection)} the "
            "detection standard."
        )
        advice = "Look first at these rows, whose δχ²ᵣ is largest compared with its tolerance."
    sentence += f" A search keeps {volume.total.value:.0%} of its sensitive volume."

    def line(name: str, failing: int, measure: str, values: np.ndarray, limit: str) -> list[str]:
        middle, most = np.median(np.array(values)), np.max(values)
        return [name, f"{failing:,} of {count:,}", measure, f"{middle:.3g}", f"{most:.3g}", limit]

    ratios = good["delta_chisq_r"] / good["tolerance"]
    allowed = f"≈ {good['epsilon_max'][0]:g}"
    rows = worst(good, LISTED_ROWS)
    return Verdict(
        sentence,
        is_good=all_pass,
        lines=[*_standards_lines(good), *_volume_lines(good, volume)],
        examples=labelled("Worst rows", map(_described, rows[:SHOWN])),
        shares=shares_met(good),
        volume=volume,
        table=[
            ["Standard", "Failing", "Judged by", "Median", "Worst", "Limit"],
            line("χ²", fail_chisq, "δχ²ᵣ / tolerance", ratios, "1"),
            line("Detection", fail_detection, "mismatch", good["mismatch"], allowed),
        ],
        terms="A template meets the χ² standard if its error adds less to a search's reduced χ² "
        "than noise does: δχ²ᵣ is below the tolerance 1/√(p − 1), for p bins.",
        advice=advice,
        rows=rows,
        columns=BINARY | MEASURES,
        drawings=drawings(good),
    )


def _fail(count: int) -> str:
    return {0: "none fails", 1: "1 fails"}.get(count, f"{count:,} fail")


def drawings(good: Selection) -> dict[str, Drawing]:
    """Return the figures of a population."""
    found = {
        "standards": Drawing(
            "The two standards",
            "Binaries to the right of the vertical line fail the detection standard, and those "
            "above the horizontal line fail the χ² standard.",
            "mismatch_vs_chisq",
        ),
        "passing": Drawing(
            "Louder signals",
            "The share of the binaries that would pass if all of them had the same SNR.",
            "passing_vs_snr",
        ),
        "masses": Drawing(
            "By mass",
            "A binary fails the χ² standard when louder than its critical SNR.",
            "parameter_map",
        ),
    }
    if np.ptp(good["mass1"]) > 0 and np.ptp(good["mass2"]) > 0:
        caption = "The same binaries, in the coordinates of model papers."
        axes = {"x": "mtotal", "y": "q"}
        found["ratios"] = Drawing("By total mass and mass ratio", caption, "parameter_map", axes)
    others = "spin1z", "spin1x", "inclination", "spin2z"
    varied = [name for name in others if name in good.colnames and np.ptp(good[name]) > 0]
    if varied:
        x, y = [*varied, "mass1"][:2]
        caption = "The critical SNR over other parameters that vary."
        axes = {"x": x, "y": y}
        found["spins"] = Drawing("By spin and orientation", caption, "parameter_map", axes)
    return found
