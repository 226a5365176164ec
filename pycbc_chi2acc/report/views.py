"""What the report says of each kind of result. A new kind of study adds a function to `VIEWS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from ..plot.forecast import forecast_vs_measured, found_and_missed, volume_ladder
from ..plot.modelling import snr_limits, unfaithfulness_vs_mass
from ..plot.population import mismatch_vs_chisq, parameter_map, passing_vs_snr
from ..plot.search import chisq_budget, measured_vs_predicted
from ..studies.audit import found
from ..studies.bias.study import limits_of
from ..studies.faithfulness.study import UNFAITHFULNESS
from ..studies.forecast import ladder
from ..studies.selection import succeeded, worst
from ..studies.summary import (
    ANOTHER_RUN,
    Summary,
    advice_of_budget,
    is_of_another_run,
    percentiles,
)

ROWS = 25
#: The columns that say which binary a row is, with their headings.
BINARY = {n: n for n in ("row", "mass1", "mass2", "spin1x", "spin1z", "spin2z", "inclination")}


class Drawing(NamedTuple):
    """A figure: `draw` takes the table and ``ax``."""

    title: str
    caption: str
    draw: Callable[..., Any]


@dataclass(frozen=True)
class View:
    """A result as a reviewer reads it: a sentence, a small table, and what to look at next."""

    sentence: str
    #: Whether the sentence is good news; None if it is no verdict.
    is_good: bool | None
    #: The small table, whose first row holds its headings, and what its terms mean.
    table: Sequence[Sequence[str]] = ()
    terms: str = ""
    #: What to do, the rows to do it with, and the heading of each column to show of them.
    advice: str = ""
    rows: Table = field(default_factory=Table)
    columns: dict[str, str] = field(default_factory=dict)
    #: By the names of their files.
    drawings: dict[str, Drawing] = field(default_factory=dict)


def view_of(table: Table, summary: Summary) -> View:
    """Return the view that suits a table."""
    if summary.failed == summary.rows:
        return View("No row has a result.", False)
    return VIEWS.get(table.meta["kind"], _standards)(table, summary)


def _standards(table: Table, summary: Summary) -> View:
    good = succeeded(table)
    count, ratios = len(good), np.array(good["delta_chisq_r"] / good["tolerance"])
    chisq, detection = (
        sum(~good[f"meets_{name}_standard"].data) for name in ("chisq", "detection")
    )
    whole = f"{count:,} signal{'s' * (count > 1)}" + " with a result" * bool(summary.failed)
    sentence = f"The templates meet both standards for all {whole}."
    advice = "Nothing fails. These rows come closest to failing the χ² standard."
    if chisq or detection:
        sentence = (
            f"Of {whole}, {_fail(chisq)} the χ² standard, and {_fail(detection)} the detection "
            "standard."
        )
        advice = "Look first at these rows, whose δχ²ᵣ is largest beside its tolerance."
    if "chisq_total" in table.colnames:
        advice += f" For the search's χ², {advice_of_budget(good)}."
    if summary.volume:
        sentence += f" A search keeps {summary.volume.total.value:.0%} of its sensitive volume."

    def line(name: str, failing: int, measure: str, values: Any, limit: str) -> list[str]:
        middle, most = np.median(np.array(values)), np.max(values)
        return [name, f"{failing:,} of {count:,}", measure, f"{middle:.3g}", f"{most:.3g}", limit]

    return View(
        sentence,
        not (chisq or detection),
        [
            ["Standard", "Failing", "Judged by", "Median", "Worst", "Limit"],
            line("χ²", chisq, "δχ²ᵣ / tolerance", ratios, "1"),
            line(
                "Detection",
                detection,
                "mismatch",
                good["mismatch"],
                f"≈ {good['epsilon_max'][0]:g}",
            ),
        ],
        "A template meets the χ² standard if its error adds less to a search's reduced χ² than "
        "noise does: δχ²ᵣ is below the tolerance 1/√(p − 1), for p bins.",
        advice,
        worst(good, ROWS),
        BINARY | _MEASURES,
        _population(table),
    )


_MEASURES = {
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


def _fail(count: int) -> str:
    return {0: "none fails", 1: "1 fails"}.get(count, f"{count:,} fail")


def _population(table: Table) -> dict[str, Drawing]:
    drawings = {
        "standards": Drawing(
            "The two standards",
            "Binaries to the right of the upright line fail the detection standard, and those "
            "above the level line fail the χ² standard.",
            mismatch_vs_chisq,
        ),
        "passing": Drawing(
            "Louder signals",
            "The share of the binaries that would pass, were all of them at one SNR.",
            passing_vs_snr,
        ),
        "masses": Drawing(
            "By mass",
            "A binary fails the χ² standard when louder than its critical SNR.",
            parameter_map,
        ),
    }
    good, others = succeeded(table), ("spin1z", "spin1x", "inclination", "spin2z")
    if varied := [name for name in others if name in good.colnames and np.ptp(good[name]) > 0]:
        x, y = [*varied, "mass1"][:2]
        caption = "The critical SNR over other parameters that vary."
        drawings["spins"] = Drawing(
            "By spin and orientation", caption, partial(parameter_map, x=x, y=y)
        )
    if "chisq_total" in table.colnames:
        caption = "What each cause adds to the search's noise-free reduced χ²."
        drawings["budget"] = Drawing("The χ² budget", caption, chisq_budget)
    return drawings


def _audit(table: Table, summary: Summary) -> View:
    view, each = _standards(table, summary), "Each trigger against its prediction."
    chance = "P is the chance of so high a χ² in Gaussian noise."
    drawings = view.drawings | {
        "audit-chisq": Drawing("Measured χ²", f"{each} {chance}", measured_vs_predicted),
        "audit-snr": Drawing("Measured SNR", each, partial(measured_vs_predicted, quantity="snr")),
    }
    if "event_status" not in table.colnames:
        chances = np.array(succeeded(table)["chisq_probability"])
        sentence = (
            f"{view.sentence} Of the triggers, {sum(chances < 0.01) or 'none'} had a χ² too high "
            f"for its prediction, where noise would give {0.01 * len(chances):.2g}."
        )
        if is_of_another_run(table):
            return replace(view, sentence=f"Doubt: {ANOTHER_RUN}", is_good=False, drawings=drawings)
        return replace(view, sentence=sentence, drawings=drawings)
    missed = found.surprises(events := found.events_of(table))
    rows = missed[:ROWS]
    rows["seen"] = [found.described(row, table) for row in rows]
    caption = "Each injection's ranking statistic, in the search and in the forecast."
    return View(
        f"The search found {sum(events['event_status'] == 'found'):,} of {len(events):,} "
        f"injections, and missed {len(missed) or 'none'} of which the forecast was sure."
        + f" But {found.UNLIKE}."
        * found.is_unlike(events),
        not (len(missed) or found.is_unlike(events)),
        [["Check", "Result"], *found.lines(table)],
        f"The forecast is sure of a signal that it finds in {found.SURE:.0%} of the noise draws.",
        "Look at the data around these times for a glitch or a gate, and else for a bug.",
        rows,
        BINARY | {"tc": "GPS time", "seen": "what the search saw"},
        {"events": Drawing("Forecast and measured", caption, forecast_vs_measured)} | drawings,
    )


def _forecast(table: Table, summary: Summary) -> View:
    good = ladder.good_rows(table)
    rungs, lost = ladder.ladder(good), ladder.loudest_lost(good, ROWS)
    lost["optimal_snr"], settings = ladder.network_snr(lost), table.meta["settings"]
    sentence = f"The search is expected to find {rungs['cuts'].found:,.0f} of {len(good):,} signals"
    if np.isfinite(kept := rungs["cuts"].share.value):
        sentence += f", and to keep {kept:.0%} of the volume that perfect templates would reach"
    steps = [
        [
            ladder.MEANINGS[step],
            f"{rung.found:,.1f}",
            ladder.percent(rung.share),
            ladder.size(rung.volume),
        ]
        for step, rung in rungs.items()
    ]
    place = (
        "distance"
        if "distance" in table.colnames and "snr" not in table.colnames
        else "optimal_snr"
    )
    return View(
        f"{sentence}.",
        None,
        [["Step", "Found", "Volume left", "Volume"], *steps],
        f"A signal is found {ladder.threshold_of(settings)}. Noise: {ladder.noise_of(settings)}. "
        f"Volumes are in {settings['weighting']}.",
        "These are the loudest signals that are more likely missed than found.",
        lost,
        {name: name for name in ("row", "mass1", "mass2")}
        | {"optimal_snr": "optimal SNR", "found_probability": "P(found)"}
        | {"lost_to": "lost to", "reason": "why"},
        {
            "found": Drawing(
                "Found and missed",
                "A signal is lost at the first step that leaves it less than an even chance.",
                partial(found_and_missed, y=place),
            ),
            "ladder": Drawing(
                "The ladder",
                "Each step adds one of the search's losses, for all signals and by chirp mass.",
                volume_ladder,
            ),
        },
    )


def _spread_table(table: Table, labels: dict[str, str], low_is_bad: bool) -> list[list[str]]:
    good = succeeded(table)
    return [["", "Median", "90%", "99%", "Worst"]] + [
        [label, *(f"{value:.3g}" for value in percentiles(good[name], low_is_bad))]
        for name, label in labels.items()
    ]


def _faithfulness(table: Table, summary: Summary) -> View:
    good, name = succeeded(table), "unfaithfulness_snr_weighted"
    median, *_, most = percentiles(good[name], low_is_bad=False)
    caption = "The range is that over the signal's orientations."
    return View(
        f"The SNR-weighted unfaithfulness has a median of {median:.2g}, and is at most {most:.2g}. "
        f"{summary.meets_chisq_standard:.0%} of the binaries meet the χ² standard at every "
        "orientation.",
        None,
        _spread_table(table, UNFAITHFULNESS, low_is_bad=False),
        "The unfaithfulness is 1 − F, over a grid of the signal's phases and polarizations, with "
        f"the template fitted as by maximize={table.meta['settings']['maximize']!r}.",
        "The two models differ most for these binaries.",
        good.highest(good[name], ROWS),
        BINARY | UNFAITHFULNESS | {"critical_snr_min": "least critical SNR"},
        {"unfaithfulness": Drawing("Unfaithfulness", caption, unfaithfulness_vs_mass)},
    )


def _bias(table: Table, summary: Summary) -> View:
    good, limits = succeeded(table), limits_of(table)
    told, biased, noticed = (
        percentiles(good[name], low_is_bad=True)[0]
        for name in ("faithful_snr", "bias_snr", "critical_snr")
    )
    caption = "Above each SNR, the model's error has that effect."
    return View(
        f"At the median, the model's error can be told apart from an SNR of {told:.3g}, biases "
        f"the parameters from {biased:.3g}, and fails the χ² standard from {noticed:.3g}.",
        None,
        _spread_table(table, limits, low_is_bad=True),
        f"SNRs, at a confidence of {table.meta['settings']['confidence']:g}. A fit absorbs the "
        "error along the model's own parameters, as a bias; χ² sees the rest.",
        "These binaries are biased at the lowest SNR.",
        good.highest(-good["bias_snr"], ROWS),
        BINARY | {"mismatch": "mismatch"} | limits,
        {"limits": Drawing("Three limits", caption, snr_limits)} | _population(table),
    )


VIEWS: dict[str, Callable[[Table, Summary], View]] = {"audit": _audit, "forecast": _forecast}
VIEWS |= {"faithfulness": _faithfulness, "bias": _bias}
