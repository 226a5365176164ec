"""What a background comes to, in words."""

import numpy as np
from astropy.table import Table, vstack

from ...base.errors import InputError
from ...batch.table import is_derived
from ...noise.rates import PARTS
from ...pipeline.significance import read_background
from ..estimates import Estimate
from ..phrases import SHOWN, labelled, of_a_search, of_a_shard, tabulated, with_error
from ..selection import succeeded
from ..summary import Summary, assembled
from ..view import LISTED_ROWS, Drawing, View

#: The false-alarm rates a year at which thresholds are given.
_RATES = 10_000, 100, 1, 0.01
PART_NAMES = dict(zip(PARTS.values(), ("Gaussian", "One glitch", "Two glitches"), strict=True))
#: A label of a glitch above this is a GPS time, and not a row of a table.
_EARLIEST_TIME = 1e8


def summed(table: Table, name: str, stats: np.ndarray) -> np.ndarray:
    """Return a column of rates at `stats`, summed over the combinations of detectors."""
    total = np.zeros(len(stats))
    for ifos in dict.fromkeys(table["ifos"]):
        own = table[table["ifos"] == ifos]
        with np.errstate(divide="ignore"):
            logs = np.maximum(np.log(own[name]), np.log(np.finfo(float).tiny))
        total += np.exp(np.interp(stats, own["stat"], logs))
    return total


def _thresholds(table: Table) -> tuple[list[list[str]], list[str]]:
    """Return a row for each of the rates that the background reaches, and the doubts of them."""
    alarms, doubts = read_background(table), list[str]()
    has_glitches = bool(table["effective_glitches"].any())
    parts = PART_NAMES if has_glitches else {}
    rows = [["False alarms a year", "Threshold", "Error of the rate", *parts.values()]]
    for rate in _RATES:
        try:
            threshold = alarms.threshold(1 / rate)
        except InputError:
            continue
        at = np.array([threshold])
        [total], [error] = summed(table, "rate", at), summed(table, "rate_error", at)
        shares = [f"{summed(table, name, at)[0] / total:.0%}" for name in parts]
        said = with_error(Estimate(threshold, 0)) if np.isfinite(threshold) else "any event"
        rows.append([f"{rate:,g}", said, f"{error / total:.0%}", *shares])
        doubts = doubts or alarms.doubts(threshold)
    return rows, doubts


def glitches_of(table: Table) -> Table:
    """Return the glitches that a background lists, the highest ranked first."""
    listed = table.meta["recipes"].get("glitches", {})
    if not listed:
        return Table()
    rows = vstack([Table({"ifo": [ifo] * len(own["snr"]), **own}) for ifo, own in listed.items()])
    rows["template_id"] = rows["template_id"].astype(int)
    rows["glitch"] = [
        f"GPS {label + delay:.3f}" if label > _EARLIEST_TIME else f"row {label:.0f}"
        for label, delay in zip(rows["label"], rows["delay"], strict=True)
    ]
    return rows[np.argsort(-rows["ranking"], kind="stable")]


def noise_of(table: Table) -> list[str]:
    """Say which glitches a result's background has."""
    glitches = table.meta["settings"]["glitches"]
    said = [f"{ifo} has glitches: {text}" for ifo, text in glitches.items()]
    return said or ["Gaussian, with no glitches; those would raise every threshold"]


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    if not is_derived(table.meta):
        return assembled(succeeded(table), of_a_shard(table))
    thresholds, doubts = _thresholds(table)
    settings = table.meta["settings"]
    verdict = [
        ("Search", f"{of_a_search(settings)}; {settings['num_templates']:,.0f} templates"),
        *labelled("Noise", noise_of(table)),
        *tabulated(thresholds),
        *labelled("Doubts", doubts),
    ]
    texts = (
        f"{row['ifo']}, {row['glitch']}: ranking {row['ranking']:.3g}, SNR {row['snr']:.3g}, "
        f"χ²_r {row['chisq_r']:.3g}, template {row['template_id']}"
        for row in glitches_of(table)[:SHOWN]
    )
    return assembled(succeeded(table), verdict, labelled("Highest glitches", texts))


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    title = "The background"
    if not is_derived(table.meta):
        return View(f"This is {of_a_shard(table)[0][1]}.", None, title=title)
    (thresholds, doubts), glitches = _thresholds(table), glitches_of(table)
    rate, threshold, *_ = thresholds[min(3, len(thresholds) - 1)]
    drawings = {
        "rate": Drawing(
            "The false-alarm rate",
            "The rate of noise events above each statistic, in all and by what they are made of.",
            "false_alarm_curve",
        )
    }
    if len(glitches):
        drawings["glitches"] = Drawing(
            "Glitches and signals",
            "Each glitch's highest-ranked trigger. The curves join equal re-weighted SNRs.",
            "glitch_chisq",
        )
    return View(
        f"Noise reaches a statistic of {threshold} at a rate of {rate} a year.",
        None,
        thresholds,
        " ".join(f"{text[0].upper()}{text[1:]}." for text in (*noise_of(table), *doubts)),
        "These glitches rank highest." if len(glitches) else "",
        glitches[:LISTED_ROWS],
        {"ifo": "detector", "glitch": "glitch", "template_id": "template", "ranking": "ranking"}
        | {"snr": "SNR", "chisq_r": "χ²_r", "sg_chisq": "sine-Gaussian χ²"},
        drawings,
        title,
    )
