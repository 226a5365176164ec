"""The summary of a forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from ...pipeline.noise_level import levels_in
from ...population.estimates import MPC3_PER_GPC3, Estimate
from ...population.weights import Weighting, doubts_of_volume
from ..phrases import (
    SHOWN,
    Line,
    at_a_rate,
    bounded,
    expected_count,
    labelled,
    of_a_search,
    percent,
    tabulated,
    with_error,
)
from ..verdict import LISTED_ROWS, Drawing, Verdict
from . import ladder


def _threshold_of(settings: Mapping[str, Any]) -> str:
    """Say what counts as found."""
    threshold, ifar = settings["threshold"], settings.get("ifar_threshold")
    if threshold is None:
        return "as any event"
    if not ifar:
        return f"at a statistic of {threshold:.4g}"
    statistic = bounded(f"{threshold:.4g}", "at least", settings.get("is_bound"))
    said = f"at a statistic of {statistic}, an inverse false-alarm rate of {ifar:g} years"
    if "glitches" not in settings:
        return said
    return (
        f"{said} in simulated {'noise with glitches' if settings['glitches'] else 'Gaussian noise'}"
    )


def _noise_of(table: Table) -> str:
    """Describe the simulated noise, and what it leaves out."""
    draws = table.meta["settings"]["noise_draws"]
    measured = " and ".join(levels_in(table))
    kind = (
        f"Gaussian, at the levels of the strain of {measured}"
        if measured
        else "stationary and Gaussian"
    )
    noise = f"{kind}, in {draws:,} draws" if draws else "none"
    return f"{noise}; in a real search, a signal can also meet a glitch or a gate"


def _weighting_of(good: Table) -> str:
    """Describe the population and the weighting that the volumes refer to."""
    weighting = Weighting.of(good.meta).description
    if "is_part" in good.meta:
        return f"{weighting}; only the part from the selected rows"
    return weighting


def _volume(volume: Estimate, good: Table) -> str:
    text = with_error(volume)
    if Weighting.of(good.meta).is_volume:
        text = with_error(Estimate(*(np.array(volume) / MPC3_PER_GPC3)), "Gpc³")
    return bounded(text, "≤", good.meta["settings"].get("is_bound"))


def _ladder_table(good: Table) -> list[list[str]]:
    rows = [["Step", "Found", "Volume left", "Volume", "Includes"]]
    for step, rung in ladder.ladder(good).items():
        cells = f"{rung.found:,.1f}", percent(rung.share), _volume(rung.volume, good)
        rows.append([step, *cells, ladder.MEANINGS[step]])
    return rows


def _by_chirp_mass(good: Table) -> list[Line]:
    groups = ladder.by_chirp_mass(good)
    if len(groups) < 2:
        return []
    # Where faint signals were left out, the rows do not show a group's share of the population.
    is_thinned = ladder.num_drawn(good) > len(good)
    rows = [
        ["By chirp mass", *list(ladder.ladder(good))[1:], "its part" if is_thinned else "volume"]
    ]
    for label, group in groups.items():
        rungs = list(ladder.ladder(group).values())
        shares = [percent(rung.share) for rung in rungs[1:]]
        scale = len(group) / len(good) if is_thinned else 1
        volume = Estimate(*(scale * np.array(rungs[-1].volume)))
        rows.append([label, *shares, _volume(volume, good)])
    return tabulated(rows)


def _sentence(good: Table) -> str:
    last = ladder.ladder(good)["cuts"]
    settings = good.meta["settings"]
    count = bounded(f"{last.found:,.0f}", "at most", settings.get("is_bound"))
    found = at_a_rate(f"The search is expected to find {count} of {len(good):,} signals", settings)
    if not np.isfinite(last.share.value):
        return f"{found}."
    kept = f"{last.share.value:.0%} of the volume that perfect templates would reach"
    return f"{found}, and to keep {kept}."


def verdict(table: Table) -> Verdict:
    """Return how many signals are found, the ladder of volumes, and the loudest that are lost."""
    good, settings = ladder.good_rows(table), table.meta["settings"]
    chances, steps = np.array(good["found_probability"]), _ladder_table(good)
    counts = {step: np.count_nonzero(good["lost_to"] == step) for step in ladder.CAUSES}
    losses = ", ".join(f"{step} {count:,}" for step, count in counts.items() if count)
    count = bounded(expected_count(chances), "at most", settings.get("is_bound"))
    lines = [
        ("Search", of_a_search(settings)),
        ("Noise", _noise_of(table)),
        ("Found", f"{count} of {len(good):,}, {_threshold_of(settings)}"),
        ("Lost to", losses or "nothing"),
        ("Sensitive volume", _weighting_of(good)),
        *tabulated(steps),
        *_by_chirp_mass(good),
    ]
    reach = Weighting.of(good.meta).reach(good.columns)
    doubts: list[str] = [*doubts_of_volume(reach, np.array(good["volume_weight"]) * chances)]
    if len(good) < len(table):
        doubts.append("the volumes assume that the failed rows are like the others")

    lost = ladder.loudest_lost(good, LISTED_ROWS)
    lost["optimal_snr"] = ladder.network_snr(lost)
    examples = (
        (
            f"row {row['row']} (optimal SNR {row['optimal_snr']:.3g}), lost to {row['lost_to']}: "
            f"{row['reason']}"
        )
        for row in lost[:SHOWN]
    )
    has_distances = "distance" in table.colnames and "snr" not in table.colnames
    return Verdict(
        _sentence(good),
        lines=lines,
        examples=labelled("Loudest lost", examples),
        doubts=doubts,
        volume=ladder.kept(good),
        table=steps,
        terms=f"A signal is found {_threshold_of(settings)}. Noise: {_noise_of(table)}. "
        f"Volumes: {_weighting_of(good)}.",
        advice="These are the loudest signals that are more likely missed than found.",
        rows=lost,
        columns={name: name for name in ("row", "mass1", "mass2")}
        | {"optimal_snr": "optimal SNR", "found_probability": "P(found)"}
        | {"lost_to": "lost to", "reason": "why"},
        drawings={
            "found": Drawing(
                "Found and missed",
                "A signal with less than an even chance is marked by the step that costs it most.",
                "found_and_missed",
                {"y": "distance" if has_distances else "optimal_snr"},
            ),
            "ladder": Drawing(
                "The ladder",
                "Each step adds one of the search's losses, for all signals and by chirp mass.",
                "volume_ladder",
            ),
        },
        title=at_a_rate("The forecast", settings),
    )
