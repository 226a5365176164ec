"""The summary of an audit: how its triggers and its events compare with their predictions."""

from collections import Counter
from dataclasses import replace

import numpy as np
from astropy.table import Row, Table

from .. import standards
from ..phrases import Line, expected_count
from ..verdict import BINARY, LISTED_ROWS, Drawing, Verdict

#: The forecast counts as sure of a signal if it finds it in this fraction of the noise draws.
_SURE = 0.99
#: Below this SNR, the loudest trigger near an injection is often noise.
_CLEAR_SNR = 6
#: A trigger's χ² counts as too high if Gaussian noise exceeds it with less than this probability.
_UNLIKELY = 0.01
#: A trigger's sigmasq is within this share of its prediction, if the PSD and template are the same.
_SIGMASQ_TOLERANCE = 0.05
#: A PSD variation above this lowers a ranking by 5% or more. Noise alone scatters it by 0.03.
_RAISED_VARIATION = 1.1
_EACH = "Each trigger against its prediction."
_DRAWINGS = {
    "audit-chisq": Drawing(
        "Measured χ²",
        f"{_EACH} P is the chance of so high a χ² in Gaussian noise.",
        "measured_vs_predicted",
    ),
    "audit-snr": Drawing("Measured SNR", _EACH, "measured_vs_predicted", {"quantity": "snr"}),
}


def events_of(table: Table) -> Table:
    """Return one row of an audit for each injection that was both analysed and forecast."""
    _, rows = np.unique(table["injection"], return_index=True)
    events = table[rows]
    is_known = np.isin(events["event_status"], ["found", "missed"])
    return events[is_known & np.isfinite(events["found_probability"])]


def surprises(events: Table) -> Table:
    """Return the injections that were missed though the forecast was sure, loudest first."""
    missed = events[(events["event_status"] == "missed") & (events["found_probability"] >= _SURE)]
    return missed[np.argsort(-missed["stat_mean"], kind="stable")]


def _finite(values: np.ndarray) -> np.ndarray:
    return np.array(values)[np.isfinite(values)]


def _doubt_of_triggers(table: Table) -> str:
    """Return a warning if the files seem not to come from the same search, or else ""."""
    is_loud = np.array(table["optimal_snr"] > 2 * _CLEAR_SNR)
    is_faint = np.array(table["measured_snr"] < table["optimal_snr"] / 2)[is_loud]
    if len(is_faint) >= 3 and is_faint.mean() > 0.5:
        return (
            "most loud injections left no trigger of their own; do these files come from the "
            "same run?"
        )
    is_off = abs(_finite(table["sigmasq_ratio"]) - 1) > _SIGMASQ_TOLERANCE
    if len(is_off) and is_off.mean() > 0.5:
        return (
            "most triggers' sigmasq differs from the prediction; did the search have another "
            "PSD, or another bank or order of its rows?"
        )
    return ""


def _trigger_lines(table: Table) -> list[Line]:
    lines = []
    ifos = sorted(set(table["ifo"])) if "ifo" in table.colnames else []
    groups = {f"Injections in {ifo}": table[table["ifo"] == ifo] for ifo in ifos}
    for label, rows in groups.items() if len(groups) > 1 else [("Injections", table)]:
        statuses = sorted(Counter(rows["status"]).items())
        lines.append((label, ", ".join(f"{n:,} {status or 'failed'}" for status, n in statuses)))

    clear = table[table["predicted_snr"] > _CLEAR_SNR]
    ratios = _finite(clear["measured_snr"] / clear["predicted_snr"])
    if len(ratios):
        text = f"{np.median(ratios):.4f} times the prediction (median above SNR {_CLEAR_SNR})"
        lines.append(("Measured SNR", text))
    chances = _finite(table["chisq_probability"])
    if len(chances):
        low = f"{np.sum(chances < _UNLIKELY):,} of {len(chances):,} below {_UNLIKELY}"
        lines.append(("Measured χ²_r", f"mean probability {chances.mean():.2f}; {low}"))
    return lines


def _pulls(events: Table) -> np.ndarray:
    """Return (measured − forecast)/σ of the statistic, for injections that are sure to be found."""
    with np.errstate(all="ignore"):
        pulls = np.array((events["measured_stat"] - events["stat_mean"]) / events["stat_std"])
    return _finite(pulls[np.array(events["found_probability"] >= _SURE)])


def _doubt_of_events(events: Table) -> str:
    """Return a warning if the statistics are further from their forecast than chance allows."""
    pulls = _pulls(events)
    # The median of |pull| is 0.67, and scatters by 0.8/√n.
    if len(pulls) > 1 and np.median(abs(pulls)) > 1 + 2 / np.sqrt(len(pulls)):
        return "the forecast does not describe this run; check its ranking, its PSDs and its noise"
    return ""


def _event_lines(events: Table) -> list[Line]:
    found = np.count_nonzero(events["event_status"] == "found")
    forecast = expected_count(np.array(events["found_probability"]))
    lines = [("Events", f"{found:,} of {len(events):,} found, for a forecast of {forecast}")]
    pulls = _pulls(events)
    if len(pulls) > 1:
        text = f"{pulls.mean():+.2f}σ from the forecast on average, scattered by {pulls.std():.2f}σ"
        lines.append(("Measured statistic", text))
    return lines


def _described(event: Row, table: Table) -> str:
    """Describe one injection's event, and its trigger in each detector."""
    statistic = event["measured_stat"]
    got = "no event" if np.isnan(statistic) else f"statistic {statistic:.3g}"
    parts = [f"{got}, forecast {event['stat_mean']:.3g} ± {event['stat_std']:.2g}"]
    for row in table[table["injection"] == event["injection"]]:
        if row["status"] != "found":
            parts.append(f"{row['ifo']} {row['status']}")
            continue
        seen = (
            f"{row['ifo']} SNR {row['measured_snr']:.3g}, predicted {row['predicted_snr']:.3g}, "
            f"and χ²_r {row['measured_chisq_r']:.3g}, predicted {row['predicted_chisq_r'] + 1:.3g}"
        )
        variation = row["measured_psd_var"] if "measured_psd_var" in row.colnames else np.nan
        if variation > _RAISED_VARIATION:
            seen += f", with a PSD variation of {variation:.3g}, which lowers a psdvar ranking"
        parts.append(seen)
    return "; ".join(parts)


def verdict(table: Table) -> Verdict:
    """Return the verdict on how the triggers, and any events, compare with their predictions."""
    plain, doubt = standards.verdict(table), _doubt_of_triggers(table)
    found = replace(
        plain, lines=[*_trigger_lines(table), *plain.lines], doubts=[doubt] if doubt else []
    )
    if plain.drawings:  # there are drawings if any row has a result
        found = replace(found, drawings=plain.drawings | _DRAWINGS)
    if "event_status" in table.colnames:
        return _with_events(table, found)
    if doubt:
        return replace(
            found, sentence="These files may not come from the same search.", is_good=False
        )
    chances = _finite(table["chisq_probability"])
    sentence = (
        f"{plain.sentence} Of the triggers, {sum(chances < _UNLIKELY) or 'none'} had a χ² far "
        f"above the prediction; the number expected from noise is {_UNLIKELY * len(chances):.2g}."
    )
    return replace(found, sentence=sentence)


def _with_events(table: Table, of_triggers: Verdict) -> Verdict:
    events = events_of(table)
    missed, doubt, checks = surprises(events), _doubt_of_events(events), _event_lines(events)
    rows = missed[:LISTED_ROWS]
    rows["seen"] = [_described(row, table) for row in rows]
    each = [(f"  injection {row['injection']}", str(row["seen"])) for row in rows]
    caption = "Each injection's ranking statistic, in the search and in the forecast."
    drawing = Drawing("Forecast and measured", caption, "forecast_vs_measured")
    return replace(
        of_triggers,
        sentence=f"The search found {sum(events['event_status'] == 'found'):,} of {len(events):,} "
        f"injections, and missed {len(missed) or 'none'} that the forecast was sure it would find.",
        is_good=not (len(missed) or doubt or of_triggers.doubts),
        lines=[*of_triggers.lines, *checks, ("Unexpectedly missed", f"{len(missed):,}"), *each],
        doubts=[*of_triggers.doubts, *filter(None, [doubt])],
        table=[["Check", "Result"], *checks],
        terms=f"The forecast is sure of a signal that it finds in {_SURE:.0%} of the noise draws.",
        advice="Look at the data around these times for a glitch or a gate, and otherwise for a "
        "bug.",
        rows=rows,
        columns=BINARY | {"tc": "GPS time", "seen": "what the search saw"},
        drawings={"events": drawing} | of_triggers.drawings if of_triggers.drawings else {},
    )
