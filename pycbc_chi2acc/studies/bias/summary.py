"""The summary of a bias study: the SNRs above which a model's error has each effect."""

from dataclasses import replace

import numpy as np
from astropy.table import Table

from .. import standards
from ..phrases import percentiles, spread_headings, spreads, tabulated
from ..selection import Selection, succeeded
from ..verdict import BINARY, LISTED_ROWS, Drawing, Verdict
from .study import limits_of


def _biases(good: Selection) -> list[list[str]]:
    """Return each parameter's bias beside its statistical error: the median, and the largest."""
    names = [name.removeprefix("sigma_") for name in good.colnames if name.startswith("sigma_")]
    is_alone = len(good) == 1
    rows = [["Bias of", "value", "σ"] if is_alone else ["Bias of", "median", "largest", "median σ"]]
    for name in names:
        biases = np.array(good[f"bias_{name}"])
        biases = biases[~np.isnan(biases)]
        if not len(biases):
            continue
        values = [np.median(biases)] if is_alone else [np.median(biases), max(biases, key=abs)]
        sigma = percentiles(good[f"sigma_{name}"], low_is_bad=False)[0]
        rows.append([name, *(f"{value:+.3g}" for value in values), f"{sigma:.3g}"])
    return rows


def verdict(table: Table) -> Verdict:
    """Return the verdict of the two standards, led by the three limits on the SNR."""
    good, plain = succeeded(table), standards.verdict(table)
    limits = [
        spread_headings(good, "SNR at which"),
        *spreads(good, limits_of(table), low_is_bad=True),
    ]
    told, biased, noticed = (
        percentiles(good[name], low_is_bad=True)[0]
        for name in ("faithful_snr", "bias_snr", "critical_snr")
    )
    confidence = "Confidence", f"{table.meta['settings']['confidence']:g}"
    caption = "Above each SNR, the model's error has that effect."
    return replace(
        plain,
        sentence="For the median binary, the model can be told from the signal above an SNR of "
        f"{told:.3g}, gives biased parameters above {biased:.3g}, and fails the χ² standard above "
        f"{noticed:.3g}.",
        is_good=None,
        lines=[*plain.lines, *tabulated(_biases(good)), *tabulated(limits), confidence],
        table=limits,
        terms=f"SNRs, at a confidence of {table.meta['settings']['confidence']:g}. A fit absorbs "
        "the error along the model's own parameters, as a bias; χ² sees the rest.",
        advice="These binaries are biased at the lowest SNR.",
        rows=good.highest(-good["bias_snr"], LISTED_ROWS),
        columns=BINARY | {"mismatch": "mismatch"} | limits_of(table),
        drawings={"limits": Drawing("Three limits", caption, "snr_limits")} | plain.drawings,
    )
