"""A forecast's ladder: the sensitive volume that remains as each part of the search is added."""

from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from pycbc.conversions import mchirp_from_mass1_mass2

from ...base.errors import InputError
from ...io.files import is_path
from ...io.results import read_results
from ...pipeline.events import LOSSES, STEPS
from ...population.estimates import Estimate, Volume, drawn_sum, ratio
from ..selection import succeeded
from .reasons import CHANCES

MEANINGS = {
    "distance": "perfect templates",
    "mismatch": "the bank's best template, alone",
    "neighbours": "with its neighbours",
    "chisq": "with χ²",
    "sg_chisq": "with sine-Gaussian χ²",
    "cuts": "with cuts",
}
#: What a signal can be lost to: a step of the ladder, or a time with too few live detectors.
CAUSES = *LOSSES, "downtime"
#: The table is split by chirp mass into at most this many groups, of at least this many rows.
_MOST_GROUPS, _FEWEST_ROWS = 4, 25


class Rung(NamedTuple):
    """One step of the ladder.

    `volume` is the sensitive volume, `share` is its ratio to that of the first step, and `found` is
    the expected number of signals found.
    """

    volume: Estimate
    share: Estimate
    found: float


def as_forecast(result: Any) -> Table:
    """Return a forecast's table, given the table or its file."""
    table = read_results(result) if is_path(result) else result
    if not isinstance(table, Table) or table.meta.get("kind") != "forecast":
        raise InputError("that is not a result of forecast; give one, as a table or an HDF5 file")
    if table.meta["needs_reduction"]:
        raise InputError("that shard has only part of its background; merge all the shards first")
    return table


def good_rows(table: Table) -> Table:
    """Return the rows without an error, with ``total_rows`` set to the number that they represent.

    A shard represents its whole run, but rows that were selected from a table represent only
    themselves.
    """
    good, (index, count) = table[succeeded(table).rows], table.meta["shard"]
    if len(table) != len(range(index, table.meta["total_rows"], count)):
        whole = {"stored_rows": table.meta["total_rows"], "is_part": True}
        good.meta = table.meta | whole | {"total_rows": len(table) * count}
    return good


def num_drawn(good: Table) -> float:
    """Return the number of signals drawn to give `good_rows`, including those never stored."""
    stored = good.meta.get("stored_rows", good.meta["total_rows"])
    return good.meta["settings"].get("total_generated", stored) * len(good) / stored


def ladder(good: Table) -> dict[str, Rung]:
    """Return the ladder of `good_rows`. A subset of the rows is treated as the whole population."""
    weights = np.array(good["volume_weight"]) * good.meta["total_rows"]
    # An earlier release's forecast has no step for the neighbours. Its mismatch includes them.
    columns = {
        step: name for step, name in zip(STEPS, CHANCES, strict=True) if name in good.colnames
    }
    chances = [np.array(good[name]) for name in columns.values()]
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            step: Rung(
                drawn_sum(weights * chance / len(good), num_drawn(good)),
                ratio(weights * chance, weights * chances[0]),
                float(chance.sum()),
            )
            for step, chance in zip(columns, chances, strict=True)
        }


def kept(good: Table) -> Volume:
    """Return the fraction of the volume kept, split into factors for mismatch and for the rest."""
    perfect, matched, found = (
        np.array(good["volume_weight"] * good[f"{step}_probability"])
        for step in (*STEPS[:2], "found")
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        return Volume(ratio(found, perfect), ratio(matched, perfect), ratio(found, matched))


def chirp_mass_groups(mchirp: np.ndarray) -> dict[str, np.ndarray]:
    """Split signals by chirp mass into groups of about equal size. Return masks by label.

    Signals of equal chirp mass stay together. Otherwise their order in the table would decide each
    group's volume.
    """
    count = np.clip(len(mchirp) // _FEWEST_ROWS, 1, _MOST_GROUPS)
    edges = np.sort(mchirp)[len(mchirp) * np.arange(1, count) // count]
    numbers = np.searchsorted(edges, mchirp, side="right")
    groups = {}
    for number in np.unique(numbers):
        own = numbers == number
        lowest, highest = f"{mchirp[own].min():.3g}", f"{mchirp[own].max():.3g}"
        label = f"{lowest} M☉" if lowest == highest else f"{lowest}–{highest} M☉"
        groups[label if label not in groups else f"{label} ({number + 1})"] = own
    return groups


def by_chirp_mass(good: Table) -> dict[str, Table]:
    """Return the rows of each of the `chirp_mass_groups`."""
    mchirp = mchirp_from_mass1_mass2(np.array(good["mass1"]), np.array(good["mass2"]))
    return {label: good[own] for label, own in chirp_mass_groups(mchirp).items()}


def loudest_lost(good: Table, count: int) -> Table:
    """Return the signals of highest optimal SNR that are more likely missed than found."""
    lost = good[good["lost_to"] != ""]
    return lost[np.argsort(-network_snr(lost), kind="stable")[:count]]


def network_snr(table: Table) -> np.ndarray:
    """Return each signal's optimal network SNR."""
    ifos = table.meta["settings"]["ifos"]
    return np.linalg.norm([table[f"{ifo}_optimal_snr"] for ifo in ifos], axis=0)
