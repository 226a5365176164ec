"""The summary of a background."""

from collections.abc import Iterator, Mapping

import numpy as np
from astropy.table import Table, vstack

from ...noise.rates import PARTS
from ...pipeline.noise_level import levels_in, of_middle_probe
from ...pipeline.significance import FalseAlarms, of_rates
from ...population.estimates import Estimate
from ..phrases import SHOWN, labelled, of_a_search, tabulated, with_error
from ..verdict import LISTED_ROWS, Drawing, Verdict

#: The false-alarm rates per year at which thresholds are given.
_RATES: tuple[float, ...] = 10_000, 100, 1, 0.01
PART_NAMES = dict(zip(PARTS.values(), ("Gaussian", "One glitch", "Two glitches"), strict=True))
#: A glitch's label above this value is a GPS time, and not the number of a row in a table.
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


def _thresholds(
    table: Table, alarms: FalseAlarms, thresholds: Mapping[float, float]
) -> list[list[str]]:
    """Return a table of each rate's threshold, its error, and its split by kind of noise."""
    parts = PART_NAMES if table["effective_glitches"].any() else {}
    rows = [["False alarms a year", "Threshold", "Error of the rate", *parts.values()]]
    for rate, threshold in thresholds.items():
        at = np.array([threshold])
        [total], [error] = summed(table, "rate", at), summed(table, "rate_error", at)
        shares = [f"{summed(table, name, at)[0] / total:.0%}" for name in parts]
        said = with_error(Estimate(threshold, 0)) if np.isfinite(threshold) else "any event"
        if alarms.is_bound(threshold):
            rows.append([f"{rate:,g}", f"≥ {said}", "a lower bound", *("" for _ in shares)])
        else:
            rows.append([f"{rate:,g}", said, f"{error / total:.0%}", *shares])
    return rows


def _sentence(alarms: FalseAlarms, thresholds: Mapping[float, float]) -> str:
    """Say what the threshold is at about one false alarm a year."""
    if not alarms.reaches(1 / max(_RATES)):
        loudest = max(each.stats[-1] for each in alarms.backgrounds.values())
        [rate] = alarms.rate(np.array([loudest]))
        return (
            f"Even the loudest noise, at a statistic of {loudest:.3g}, comes {rate:,.0f} times a "
            "year, so every threshold is only a lower bound."
        )
    rate = min(thresholds, key=lambda each: abs(np.log(each)))
    if not np.isfinite(thresholds[rate]):
        return f"All the noise events together come at a rate below {rate:,g} a year."
    threshold = with_error(Estimate(thresholds[rate], 0))
    if alarms.is_bound(thresholds[rate]):
        threshold = f"at least {threshold}"
    return f"Noise reaches a statistic of {threshold} at a rate of {rate:,g} a year."


def _glitch_name(label: float, delay: float) -> str:
    """Name a glitch by its row, or by its trigger's time."""
    if label < _EARLIEST_TIME:
        return f"row {label:.0f}"
    after = f", {delay:.1f} s after the glitch" if delay > 1 else ""
    return f"GPS {label + delay:.3f}{after}"


def glitches_of(table: Table) -> Table:
    """Return the glitches that a background lists, the highest ranked first."""
    listed = table.meta["recipes"].get("glitches", {})
    if not listed:
        return Table()
    rows = vstack([Table({"ifo": [ifo] * len(own["snr"]), **own}) for ifo, own in listed.items()])
    rows["glitch"] = [
        _glitch_name(label, delay)
        for label, delay in zip(rows["label"], rows["delay"], strict=True)
    ]
    return rows[np.argsort(-rows["ranking"], kind="stable")]


def noise_of(table: Table) -> list[str]:
    """Say which glitches a result's background has."""
    glitches = table.meta["settings"]["glitches"]
    said = [f"{ifo} has glitches: {text}" for ifo, text in glitches.items()]
    if said and (quiet := [ifo for ifo in table.meta["settings"]["ifos"] if ifo not in glitches]):
        said.append(f"the noise of {' and '.join(quiet)} is Gaussian")
    return said or ["Gaussian, with no glitches; those would raise every threshold"]


def _levels_of(table: Table) -> Iterator[str]:
    """Describe each detector's noise level, for the probe template of median chirp mass."""
    settings = table.meta["settings"]
    for ifo, levels in levels_in(table).items():
        level = of_middle_probe(levels)
        if not level.seconds:
            yield f"{ifo}: not measured"
            continue
        is_estimated = (
            "psd_estimation" in settings and settings["psd_estimation"][settings["ifos"].index(ifo)]
        )
        said = f"{ifo}: {level.mean:.3f} times the power of "
        said += "the search's estimate" if is_estimated else "the PSD"
        said += f", with a standard deviation of {level.spread:.3f}"
        if level.variation.mean_below_band:
            said += f"; the PSD variation is {level.mean * level.variation.mean:.2f}"
        yield said


def _singles_of(table: Table) -> Iterator[str]:
    """Compare the number of triggers counted in each detector's strain with the noise model's."""
    for ifo, counts in table.meta["recipes"].get("singles", {}).items():
        if counts["stationary"][0]:
            yield (
                f"{ifo}: {counts['num_templates']} templates give {counts['counted'][0]:,} "
                f"triggers above SNR {counts['snrs'][0]:g}; the model expects "
                f"{counts['modelled'][0]:,.0f}, and stationary noise would give "
                f"{counts['stationary'][0]:,.0f}"
            )


def verdict(table: Table) -> Verdict:
    """Return the thresholds at some rates, and the glitches that rank highest."""
    settings, alarms, glitches = table.meta["settings"], of_rates(table), glitches_of(table)
    thresholds = {rate: alarms.threshold(1 / rate) for rate in _RATES}
    sentence, rows = _sentence(alarms, thresholds), _thresholds(table, alarms, thresholds)
    has_rates = alarms.reaches(1 / max(_RATES))
    doubts = [
        f"at {rate:,g} a year, {doubt}"
        for rate, threshold in thresholds.items()
        for doubt in alarms.doubts(threshold, 1 / rate)
    ]
    highest = (
        f"{row['ifo']}, {row['glitch']}: ranking {row['ranking']:.3g}, SNR {row['snr']:.3g}, "
        f"χ²_r {row['chisq_r']:.3g}, template {row['template_id']}"
        for row in glitches[:SHOWN]
    )
    drawings = {
        "rate": Drawing(
            "The false-alarm rate",
            "The rate of noise events above each statistic, in total and for each kind of noise.",
            "false_alarm_curve",
        )
    }
    if len(glitches):
        drawings["glitches"] = Drawing(
            "Glitches and signals",
            "Each glitch's highest-ranked trigger. The curves join equal re-weighted SNRs.",
            "glitch_chisq",
        )
    if singles := list(_singles_of(table)):
        drawings["singles"] = Drawing(
            "Real triggers against the model",
            "The triggers of a few templates in the strain, away from its glitches.",
            "single_triggers",
        )
    return Verdict(
        sentence,
        lines=[
            ("Search", f"{of_a_search(settings)}; {settings['num_templates']:,} templates"),
            *labelled("Noise", noise_of(table)),
            *labelled("Noise level", _levels_of(table)),
            *labelled("Single triggers", singles),
            *(tabulated(rows) if has_rates else [("Thresholds", sentence)]),
        ],
        examples=labelled("Highest glitches", highest),
        doubts=doubts,
        has_binaries=False,
        table=rows if has_rates else (),
        terms=f"Noise: {'; '.join([*noise_of(table), *singles])}.",
        advice="These glitches rank highest.",
        rows=glitches[:LISTED_ROWS],
        columns={"ifo": "detector", "glitch": "glitch", "template_id": "template"}
        | {"ranking": "ranking", "snr": "SNR", "chisq_r": "χ²_r", "sg_chisq": "sine-Gaussian χ²"},
        drawings=drawings,
        title="The background",
    )
