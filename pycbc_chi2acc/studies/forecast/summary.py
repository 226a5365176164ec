"""What a forecast comes to, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from ..estimates import MPC3_PER_GPC3, Estimate
from ..phrases import (
    SHOWN,
    Line,
    expected_count,
    kind_of_volume,
    labelled,
    of_a_search,
    percent,
    tabulated,
    with_error,
)
from ..selection import succeeded
from ..summary import Summary, assembled
from ..view import LISTED_ROWS, Drawing, View
from . import ladder
from .weights import doubts_of_volume, reach_of


def _threshold_of(settings: Mapping[str, Any]) -> str:
    """Say what counts as found."""
    threshold, ifar = settings["threshold"], settings.get("ifar_threshold")
    if threshold is None:
        return "as any event"
    if not ifar:
        return f"at a statistic of {threshold:.4g}"
    said = f"at a statistic of {threshold:.4g}, an inverse false-alarm rate of {ifar:g} years"
    if "glitches" not in settings:
        return said
    return (
        f"{said} in simulated {'noise with glitches' if settings['glitches'] else 'Gaussian noise'}"
    )


def _noise_of(settings: Mapping[str, Any]) -> str:
    """Say what the noise is, and what it is not."""
    draws = settings["noise_draws"]
    noise = f"stationary and Gaussian, in {draws:,.0f} draws" if draws else "none"
    return f"{noise}; in a real search, a signal can also meet a glitch or a gate"


def _weighting_of(good: Table) -> str:
    """Say what the volumes are."""
    weighting = kind_of_volume(good.meta["settings"])
    if "is_part" in good.meta:
        return f"{weighting}; only the part that these rows hold"
    return weighting


def _volume(volume: Estimate, good: Table) -> str:
    if good.meta["settings"]["weighting"].startswith("shares"):
        return with_error(volume)
    return with_error(Estimate(*(np.array(volume) / MPC3_PER_GPC3)), "Gpc³")


def _doubts(good: Table) -> list[str]:
    reach = reach_of(good.columns, good.meta["settings"]["weighting"])
    return doubts_of_volume(
        np.array(reach), np.array(good["volume_weight"] * good["found_probability"])
    )


def _ladder_table(good: Table) -> list[list[str]]:
    rows = [["Step", "Found", "Volume left", "Volume", "Has"]]
    for step, rung in ladder.ladder(good).items():
        cells = f"{rung.found:,.1f}", percent(rung.share), _volume(rung.volume, good)
        rows.append([step, *cells, ladder.MEANINGS[step]])
    return rows


def _by_chirp_mass(good: Table) -> list[Line]:
    groups = ladder.by_chirp_mass(good)
    if len(groups) < 2:
        return []
    rows = [["By chirp mass", *list(ladder.MEANINGS)[1:], "volume"]]
    for label, group in groups.items():
        rungs = list(ladder.ladder(group).values())
        shares = [percent(rung.share) for rung in rungs[1:]]
        rows.append([label, *shares, _volume(rungs[-1].volume, good)])
    return tabulated(rows)


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    good = ladder.good_rows(table)
    if not len(good):
        return assembled(succeeded(table), [])
    settings = good.meta["settings"]
    found = expected_count(np.array(good["found_probability"]))
    counts = {step: np.count_nonzero(good["lost_to"] == step) for step in ladder.CAUSES}
    losses = ", ".join(f"{step} {count:,}" for step, count in counts.items() if count)
    verdict = [
        ("Search", of_a_search(settings)),
        ("Noise", _noise_of(settings)),
        ("Found", f"{found} of {len(good):,}, {_threshold_of(settings)}"),
        ("Lost to", losses or "nothing"),
        ("Sensitive volume", _weighting_of(good)),
        *tabulated(_ladder_table(good)),
        *_by_chirp_mass(good),
        *labelled("Doubts", _doubts(good)),
    ]
    if len(good) < len(table):
        verdict.append(("", "the volumes take the failed rows to be like the others"))

    lost = ladder.loudest_lost(good, SHOWN)
    texts = (
        f"row {row['row']}, of optimal SNR {snr:.3g}, to {row['lost_to']}: {row['reason']}"
        for row, snr in zip(lost, ladder.network_snr(lost), strict=True)
    )
    return assembled(succeeded(table), verdict, labelled("Loudest lost", texts), ladder.kept(good))


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    good, settings = ladder.good_rows(table), table.meta["settings"]
    last = ladder.ladder(good)["cuts"]
    sentence = f"The search is expected to find {last.found:,.0f} of {len(good):,} signals"
    if np.isfinite(last.share.value):
        sentence += (
            f", and to keep {last.share.value:.0%} of the volume that perfect templates would reach"
        )
    lost = ladder.loudest_lost(good, LISTED_ROWS)
    lost["optimal_snr"] = ladder.network_snr(lost)
    has_distances = "distance" in table.colnames and "snr" not in table.colnames
    return View(
        f"{sentence}.",
        None,
        _ladder_table(good),
        f"A signal is found {_threshold_of(settings)}. Noise: {_noise_of(settings)}. "
        f"Volumes: {_weighting_of(good)}.",
        "These are the loudest signals that are more likely missed than found.",
        lost,
        {name: name for name in ("row", "mass1", "mass2")}
        | {"optimal_snr": "optimal SNR", "found_probability": "P(found)"}
        | {"lost_to": "lost to", "reason": "why"},
        {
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
    )
