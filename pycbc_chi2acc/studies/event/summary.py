"""The summary of an event study: whether the model fits, and which errors would have shown."""

from collections.abc import Mapping

import numpy as np
from astropy.table import Row, Table

from ...core.verdict import listed
from ...parameters.binary import IN_PLANE
from ..phrases import Line, tabulated
from ..selection import Selection, succeeded
from ..verdict import LISTED_ROWS, Drawing, Verdict
from .triggers import OF_OTHER_BINS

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
#: A difference between models that needs a higher SNR than this is only rounding error.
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


def _fits(good: Selection) -> tuple[bool, str]:
    """Return whether the model fits, and why. Where there are several rows, the median decides."""
    confidence = good.table.meta["settings"]["confidence"]
    gaussian = _median(good, "p_value")
    real = _median(good, "off_source_p_value")
    value = f"= {gaussian:.2g}" if gaussian else "< 1e-300"
    text = f"{'p' if len(good) == 1 else 'median p'} {value} in Gaussian noise"
    if not np.isnan(real):
        trials = _median(good, "off_source_trials")
        bound = "at most " if real * (trials + 1) < 1.5 else ""  # no injection's χ² is as high
        text += f", and {bound}{real:.2g} among {trials:,.0f} off-source injections"
    if gaussian >= 1 - confidence:
        return True, text
    if real >= 1 - confidence:
        return False, f"{text}, so the real noise may be to blame"
    return False, text


def _alternative(good: Selection) -> str:
    """Say whether the event could tell the alternative model apart, and how widely that varies."""

    def figure(name: str, form: str) -> str:
        column = f"alternative_{name}"
        text = format(min(_median(good, column), _HIGHEST_SNR), form)
        if f"{column}_low" not in good.colnames:
            return text
        low = np.nanquantile(good[f"{column}_low"], 0.05, method="nearest")
        high = np.nanquantile(good[f"{column}_high"], 0.95, method="nearest")
        ends = format(min(low, _HIGHEST_SNR), form), format(min(high, _HIGHEST_SNR), form)
        return text if ends[0] == ends[1] else f"{text} ({ends[0]} to {ends[1]})"

    name = good.table.meta["settings"]["alternative"]
    snr = _median(good, "alternative_snr")
    if np.isnan(snr):
        return f"{name} could not be tried"
    if snr >= _HIGHEST_SNR:
        return f"{name} could not be told apart at any SNR"
    text = (
        f"{name} would add δχ²_r = "
        f"{figure('delta_chisq_r', '.2g')}, and be rejected with a probability of "
        f"{figure('power', '.0%')}"
    )
    return f"{text}; that probability is 50% at a network SNR of {figure('snr', '.0f')}"


def _other_bins(good: Selection) -> list[Line]:
    """Say how the p-value varies with the number of bins."""
    if "fewest_bins" not in good.colnames:
        return []
    fewest, most, lowest, median, highest = (_median(good, name) for name in OF_OTHER_BINS)
    text = (
        f"with {fewest:.0f} to {most:.0f} bins, p is from {lowest:.2g} to {highest:.2g}, and "
        f"its median is {median:.2g}"
    )
    return [("Other bins", text)]


def _by_model(table: Table) -> dict[str, Selection]:
    """Return the good rows of each model that has any, the loudest model first."""
    settings = table.meta["settings"]
    labels = settings.get("templates", [settings["template"]])
    models = {}
    for number, label in enumerate(labels):
        rows = succeeded(table[np.asarray(table["row"]) % len(labels) == number])
        if len(rows):
            models[label if label not in models else f"{label} ({number + 1})"] = rows
    return dict(sorted(models.items(), key=lambda item: -_median(item[1], "snr")))


def _ranking(models: Mapping[str, Selection]) -> list[list[str]]:
    """Return a table of the models, with the difference of each one's SNR² from the best."""
    best = max(_median(rows, "snr") for rows in models.values())
    ranking = [["Model", "SNR", "Δ SNR²", "χ²_r", "p-value", "with other bins", "χ² test"]]
    for label, rows in models.items():
        snr = _median(rows, "snr")
        ranking.append(
            [
                label,
                f"{snr:.2f}",
                f"{snr**2 - best**2:.1f}",
                f"{_median(rows, 'chisq_r'):.2f}",
                f"{_median(rows, 'p_value'):.2g}",
                f"{_median(rows, 'lowest_p_value'):.2g} to {_median(rows, 'highest_p_value'):.2g}",
                "PASSED" if _fits(rows)[0] else "REJECTED",
            ]
        )
    return ranking


def _template_line(best: Row, is_alone: bool) -> Line:
    binary = listed({name: float(best[f"template_{name}"]) for name in _TEMPLATE})
    template = f"{best['template_approximant']} {binary}"
    if is_alone:
        return f"Template ({best['maximized']})", template
    measured = f"SNR {best['snr']:.1f}, χ²_r {best['chisq_r']:.2f}"
    return "Loudest template", f"row {best['row']}: {template}; {measured}"


def verdict(table: Table) -> Verdict:
    """Return whether the model fits, and which errors it excludes.

    If there are several models, the verdict is on the one with the highest SNR.
    """
    settings = table.meta["settings"]
    models = _by_model(table)
    label, good = next(iter(models.items()))
    is_comparison = "templates" in settings
    (fits, evidence), measures = _fits(good), _small_table(good)
    every = succeeded(table)
    loudest = every.highest(every["snr"], LISTED_ROWS)
    subject = f"{label}, the model of the highest SNR" if is_comparison else "the model"
    excluded = (
        f"a δχ²_r above {_median(good, 'excluded_delta_chisq_r'):.2g}, "
        f"at {100 * settings['confidence']:g}% confidence"
    )
    sentence = (
        f"The χ² test {'passes' if fits else 'rejects'} {subject}: {evidence}. "
        f"The event excludes {excluded}."
    )
    lines = [*tabulated(_ranking(models)), ("Loudest model", label)] if is_comparison else []
    lines += [("χ² test", f"{'PASSED' if fits else 'REJECTED'}  {evidence}")]
    if len(good) > 1:
        low, high = np.percentile(good["p_value"], [5, 95])
        lines.append(("", f"90% of the rows have a p-value from {low:.2g} to {high:.2g}"))
    lines += [
        *_other_bins(good),
        *tabulated(measures),
        _template_line(good.highest(good["snr"], 1)[0], len(good) == 1),
        ("Excludes", excluded),
    ]
    if settings["alternative"]:
        alternative = _alternative(good)
        sentence += f" {alternative}."
        lines.append(("Alternative", alternative))

    columns = {"row": "row", "template_approximant": "model"}
    columns |= {f"template_{name}": name for name in _TEMPLATE[:4]}
    return Verdict(
        sentence,
        is_good=fits,
        lines=lines,
        table=_ranking(models) if is_comparison else measures,
        terms="A p-value is the chance that noise alone gives a higher χ², allowing for what the "
        "fit absorbs. Off source, it is the event's rank among injections of its template into the "
        "real noise nearby. Arrivals are GPS times.",
        advice="These templates have the highest SNR.",
        rows=loudest,
        columns=columns | {name: _SHOWN[name][0] for name in ("snr", "chisq_r", "p_value")},
        drawings=_drawings(table),
        title=f"{settings['template']} against the strain at GPS {settings['time']:.2f}",
    )


def _drawings(table: Table) -> dict[str, Drawing]:
    figures = table.meta["recipes"].get("figures")
    if not figures:
        return {}
    template = f"the {figures.get('model', 'fitted')} template of row {figures['row']}"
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
