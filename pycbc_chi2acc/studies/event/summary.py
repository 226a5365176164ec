"""What an event's measurement comes to: whether the model fits, and what could have shown."""

import numpy as np
from astropy.table import Table

from ...core.verdict import listed
from ...parameters.binary import IN_PLANE
from ..phrases import Line, tabulated
from ..selection import Selection, succeeded
from ..summary import Summary, assembled
from ..view import LISTED_ROWS, Drawing, View

#: The columns of the small table, each with its heading and its format.
_SHOWN = {
    "snr": ("SNR", ".1f"),
    "chisq_r": ("χ²_r", ".2f"),
    "newsnr": ("re-weighted", ".1f"),
    "p_value": ("p-value", ".2g"),
    "off_source_p_value": ("off source", ".2g"),
    "num_bins": ("bins", ".0f"),
    "end_time": ("arrival", ".4f"),
}
_TEMPLATE = "mass1", "mass2", "spin1z", "spin2z", *IN_PLANE, "lambda1", "lambda2", "inclination"
#: A difference that needs a higher SNR than this to show is only rounding.
_HIGHEST_SNR = 1e5


def _median(good: Selection, name: str) -> float:
    """Return the median of the rows that have a value, or NaN if none has."""
    values = np.array(good[name], float) if name in good.colnames else np.zeros(0)
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def _small_table(good: Selection) -> list[list[str]]:
    def cells(prefix: str) -> list[str]:
        values = {name: _median(good, prefix + name) for name in _SHOWN}
        return ["" if np.isnan(values[n]) else format(values[n], f) for n, (_, f) in _SHOWN.items()]

    ifos = good.table.meta["settings"]["ifos"]
    corner = "Detector" if len(good) == 1 else "Medians"
    rows = [[corner, *(heading for heading, _ in _SHOWN.values())]]
    rows += [[ifo, *cells(f"{ifo}_")] for ifo in ifos]
    if len(ifos) > 1:
        rows.append(["Together", *cells("")])
    return rows


def _verdict(good: Selection) -> tuple[bool, str]:
    """Return whether the model fits, and why. Where there are several rows, the median decides."""
    confidence = good.table.meta["settings"]["confidence"]
    gaussian = _median(good, "p_value")
    real = _median(good, "off_source_p_value")
    text = f"{'p' if len(good) == 1 else 'median p'} = {gaussian:.2g} in Gaussian noise"
    if not np.isnan(real):
        trials = _median(good, "off_source_trials")
        text += f", and {real:.2g} among {trials:,.0f} off-source injections"
    if gaussian >= 1 - confidence:
        return True, text
    if real >= 1 - confidence:
        return False, f"{text}, so the real noise may be to blame"
    return False, text


def _reach(good: Selection) -> list[Line]:
    """Say what the event can test."""
    settings = good.table.meta["settings"]
    excluded = _median(good, "excluded_delta_chisq_r")
    lines = [
        (
            "Excludes",
            f"a δχ²_r above {excluded:.2g}, at {100 * settings['confidence']:g}% confidence",
        )
    ]
    if settings["alternative"]:
        text = (
            f"{settings['alternative']} would add δχ²_r = "
            f"{_median(good, 'alternative_delta_chisq_r'):.2g}, and be told apart "
            f"{_median(good, 'alternative_power'):.0%} of the time"
        )
        snr = _median(good, "alternative_snr")
        if snr < _HIGHEST_SNR:
            text += f"; half the time at a network SNR of {snr:.0f}"
        lines.append(("Alternative", text))
    return lines


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    good = succeeded(table)
    if not len(good):
        return assembled(good, [])
    fits, evidence = _verdict(good)
    lines = [("χ² test", f"{'PASSED' if fits else 'REJECTED'}  {evidence}")]
    if len(good) > 1:
        low, high = np.percentile(good["p_value"], [5, 95])
        lines.append(("", f"90% of the rows have a p-value from {low:.2g} to {high:.2g}"))
    lines += tabulated(_small_table(good))

    [best] = good.highest(good["snr"], 1)
    binary = listed({name: float(best[f"template_{name}"]) for name in _TEMPLATE})
    template = f"{best['template_approximant']} {binary}"
    if len(good) == 1:
        lines.append((f"Template ({best['maximized']})", template))
    else:
        measured = f"SNR {best['snr']:.1f}, χ²_r {best['chisq_r']:.2f}"
        lines.append(("Loudest template", f"row {best['row']}: {template}; {measured}"))
    return assembled(good, lines + _reach(good))


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    good = succeeded(table)
    settings = table.meta["settings"]
    fits, evidence = _verdict(good)
    sentence = f"The χ² test {'passes' if fits else 'rejects'} the model: {evidence}."
    reach = dict(_reach(good))
    sentence += f" The event excludes {reach['Excludes']}."
    if "Alternative" in reach:
        sentence += f" {reach['Alternative']}."
    columns = {"row": "row"} | {f"template_{name}": name for name in _TEMPLATE[:4]}
    columns |= {name: _SHOWN[name][0] for name in ("snr", "chisq_r", "p_value")}
    return View(
        sentence,
        fits,
        _small_table(good),
        "A p-value is the chance that noise alone gives a higher χ², allowing for what the fit "
        "absorbs. Off source, it is the event's rank among injections of its template into the "
        "real noise nearby. Arrivals are GPS times.",
        "These templates have the highest SNR.",
        good.highest(good["snr"], LISTED_ROWS),
        columns,
        _drawings(table),
        f"{settings['template']} against the strain at GPS {settings['time']:.2f}",
    )


def _drawings(table: Table) -> dict[str, Drawing]:
    figures = table.meta["recipes"].get("figures")
    if not figures:
        return {}
    template = f"the template of row {figures['row']:.0f}"
    drawings = {}
    for ifo in figures["detectors"]:
        drawings[f"{ifo}-strain"] = Drawing(
            f"Strain in {ifo}",
            f"The strain and {template}, whitened and low-passed alike.",
            "event_strain",
            {"ifo": ifo},
        )
        drawings[f"{ifo}-residuals"] = Drawing(
            f"Residuals in {ifo}",
            f"What {template} leaves in each bin. Noise alone keeps 95% within the outer band.",
            "event_residuals",
            {"ifo": ifo},
        )
    return drawings
