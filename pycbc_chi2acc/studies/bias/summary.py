"""What a study of bias comes to: the SNRs above which a model's error has each effect."""

from astropy.table import Table

from .. import standards
from ..phrases import SPREAD_HEADINGS, percentiles, spreads, tabulated
from ..selection import succeeded
from ..summary import Summary
from ..view import BINARY, LISTED_ROWS, Drawing, View
from .study import limits_of


def _limits(table: Table) -> list[list[str]]:
    rows = spreads(succeeded(table), limits_of(table), low_is_bad=True)
    return [["SNR at which", *SPREAD_HEADINGS], *rows]


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    return standards.summary(table, after=tabulated(_limits(table)))


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    good = succeeded(table)
    told, biased, noticed = (
        percentiles(good[name], low_is_bad=True)[0]
        for name in ("faithful_snr", "bias_snr", "critical_snr")
    )
    caption = "Above each SNR, the model's error has that effect."
    return View(
        f"At the median, the model's error can be told apart from an SNR of {told:.3g}, biases "
        f"the parameters from {biased:.3g}, and fails the χ² standard from {noticed:.3g}.",
        None,
        _limits(table),
        f"SNRs, at a confidence of {table.meta['settings']['confidence']:g}. A fit absorbs the "
        "error along the model's own parameters, as a bias; χ² sees the rest.",
        "These binaries are biased at the lowest SNR.",
        good.highest(-good["bias_snr"], LISTED_ROWS),
        BINARY | {"mismatch": "mismatch"} | limits_of(table),
        {"limits": Drawing("Three limits", caption, "snr_limits")} | standards.drawings(good),
    )
