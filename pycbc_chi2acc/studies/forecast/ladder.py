"""What a forecast comes to: the sensitive volume that each step of the search leaves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from pycbc.conversions import mchirp_from_mass1_mass2

from ...pipeline.events import STEPS
from ..estimates import Estimate, Volume, ratio
from ..selection import succeeded

MEANINGS = {
    "distance": "perfect templates",
    "mismatch": "the real bank",
    "chisq": "with χ²",
    "sg_chisq": "with sine-Gaussian χ²",
    "cuts": "with cuts",
}
_PART = "; only the part that these rows hold"
#: The table is split by chirp mass into at most this many groups, of at least this many rows.
_MOST_GROUPS, _FEWEST_ROWS = 4, 25


class Rung(NamedTuple):
    """One step of the ladder: its `volume`, that as a `share` of the first, and the `found`."""

    volume: Estimate
    share: Estimate
    found: float


def good_rows(table: Table) -> Table:
    """Return the rows without an error. Their ``total_rows`` are those that they stand for.

    A shard stands for its whole run, but rows that were picked from a table only for themselves.
    """
    good, (index, count) = table[succeeded(table).rows], table.meta["shard"]
    if len(table) != len(range(index, table.meta["total_rows"], count)):
        good.meta = table.meta | {"total_rows": len(table) * count, "is_part": True}
    return good


def ladder(good: Table) -> dict[str, Rung]:
    """Return each step for `good_rows`, or for a group of them as if all were like it."""
    weights = np.array(good["volume_weight"]) * good.meta["total_rows"]
    chances = [np.array(good[f"{step}_probability"]) for step in (*STEPS[:-1], "found")]
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            step: Rung(
                ratio(weights * chance, np.ones(len(good))),
                ratio(weights * chance, weights * chances[0]),
                float(chance.sum()),
            )
            for step, chance in zip(STEPS, chances, strict=True)
        }


def kept(good: Table) -> Volume:
    """Return the share of the volume that is kept, and the factors of mismatch and of the rest."""
    perfect, matched, found = (
        np.array(good["volume_weight"] * good[f"{step}_probability"])
        for step in (*STEPS[:2], "found")
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        return Volume(ratio(found, perfect), ratio(matched, perfect), ratio(found, matched))


def by_chirp_mass(good: Table) -> dict[tuple[float, float], Table]:
    """Return groups of equally many rows, by their range of chirp mass."""
    mchirp = mchirp_from_mass1_mass2(np.array(good["mass1"]), np.array(good["mass2"]))
    count = np.clip(len(good) // _FEWEST_ROWS, 1, _MOST_GROUPS) if np.ptp(mchirp) else 1
    groups = np.array_split(np.argsort(mchirp, kind="stable"), count)
    return {(mchirp[rows[0]], mchirp[rows[-1]]): good[rows] for rows in groups}


def lines(good: Table) -> list[tuple[str, str]]:
    """Return the verdict on a forecast's rows without an error, as labels and texts."""
    settings, chances = good.meta["settings"], np.array(good["found_probability"])
    lost = ((np.count_nonzero(good["lost_to"] == step), step) for step in STEPS)
    statistic = f"{settings['ranking_statistic']} of {settings['sngl_ranking']}"
    found = [
        ("Search", f"{' '.join(settings['ifos'])}; {statistic}"),
        ("Noise", noise_of(settings)),
        ("Found", f"{expected(chances)} of {len(good):,}, {threshold_of(settings)}"),
        ("Lost to", ", ".join(f"{step} {count:,}" for count, step in lost if count) or "nothing"),
        ("Sensitive volume", f"in {settings['weighting']}" + _PART * ("is_part" in good.meta)),
    ]
    for step, rung in ladder(good).items():
        found.append(
            (f"  {step}", f"{size(rung.volume):<21}{percent(rung.share):<16}{MEANINGS[step]}")
        )
    if len(groups := by_chirp_mass(good)) > 1:
        found.append(("By chirp mass", "".join(f"{name:<16}" for name in STEPS[1:]) + "volume"))
        for (low, high), rows in groups.items():
            rungs = list(ladder(rows).values())
            shares = "".join(f"{percent(rung.share):<16}" for rung in rungs[1:])
            found.append((f"  {low:.3g}–{high:.3g} M☉", shares + size(rungs[-1].volume)))
    return found


def expected(chances: np.ndarray) -> str:
    """Say how many signals with these `chances` are found, and how that scatters between runs."""
    return f"{chances.sum():,.1f} ± {np.sqrt(chances @ (1 - chances)):.1f}"


def threshold_of(settings: Mapping[str, Any]) -> str:
    """Say what counts as found."""
    threshold, ifar = settings["threshold"], settings.get("ifar_threshold")
    at = "as any event" if threshold is None else f"at a statistic of {threshold:.4g}"
    return at + (f", an inverse false-alarm rate of {ifar:g} years" if ifar else "")


def noise_of(settings: Mapping[str, Any]) -> str:
    """Say what the noise is, and what it is not."""
    draws = settings["noise_draws"]
    noise = f"stationary and Gaussian, in {draws:,.0f} draws" if draws else "none"
    return f"{noise}; a real search also meets glitches, gates and drifting noise"


def loudest_lost(good: Table, count: int) -> Table:
    """Return the signals of highest optimal SNR that are more likely missed than found."""
    lost = good[good["lost_to"] != ""]
    return lost[np.argsort(-network_snr(lost), kind="stable")[:count]]


def network_snr(table: Table) -> np.ndarray:
    """Return the optimal SNR of all detectors together."""
    ifos = table.meta["settings"]["ifos"]
    return np.linalg.norm([table[f"{ifo}_optimal_snr"] for ifo in ifos], axis=0)


def size(volume: Estimate) -> str:
    """Return a volume as text."""
    power = 3 * int(np.log10(volume.value) // 3) if volume.value >= 1e3 else 0
    value, error = (each / 10**power for each in volume)
    text = f"{value:.3g}" + f" ± {float(f'{error:.2g}'):g}" * bool(error > 0)
    return f"({text})e{power}" if power else text


def percent(share: Estimate) -> str:
    """Return a share as text."""
    if not np.isfinite(share.value):
        return "none"
    return f"{share.value:.1%}" + f" ± {share.error:.1%}" * bool(share.error > 1e-9)
