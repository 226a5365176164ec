"""Whether a search finds a signal, and if not, why."""

from collections.abc import Callable

import numpy as np

from ...pipeline.events import STEPS, Events
from ...pipeline.triggers import reduced_chisq
from .criterion import share_found
from .injecting import Arrival

#: The columns that hold a signal's probability of being found after each of the `STEPS`.
CHANCES = (*(f"{step}_probability" for step in STEPS[:-1]), "found_probability")
#: A cut is named as the reason if it loses at least the first fraction of the draws, and at least
#: the second fraction of what the worst cut loses.
_LARGE_LOSS, _NEAR_THE_WORST = 0.2, 0.7


def unseen(arrival: Arrival, has_jobs: bool) -> tuple[str, str]:
    """Return the cause to which a signal with no triggers is lost, and the reason in words.

    `has_jobs` says whether the live detectors could make any event.
    """
    if not has_jobs:
        on = f"only {' and '.join(arrival.live)}" if arrival.live else "no detector"
        return "downtime", f"{on} is on at the signal's time"
    if not arrival.strains:
        return "distance", "it leaves no strain in the band"
    if blind := [ifo for ifo in arrival.live if ifo not in arrival.strains]:
        return "distance", f"it leaves no strain in {' or '.join(blind)}"
    return "distance", _too_faint(arrival)


def judged(
    ladder: np.ndarray, threshold: float, reason_of: Callable[[str], str]
) -> dict[str, float | str]:
    """Return a signal's probability of being found after each step, and why it is lost.

    `ladder` has the statistic by step and by draw. If the final probability is below 50%, the
    signal is lost to the step that lowers it most, and `reason_of` describes that step's effect.
    """
    chances = share_found(ladder, threshold)
    cells: dict[str, float | str] = dict(zip(CHANCES, chances, strict=True))
    if chances[-1] >= 0.5:
        return cells
    before = np.append(1, chances[:-1])
    at = int(np.argmax(before - chances))
    reason = reason_of(STEPS[at])
    if at > 0 and ladder.shape[1] > 1:
        reason += f", which lowers its chance from {before[at]:.0%} to {chances[at]:.0%}"
    return cells | {"lost_to": STEPS[at], "reason": reason}


def effect_of(step: str, arrival: Arrival, events: Events) -> str:
    """Say what one of the `LOSSES` does to a signal."""
    assert arrival.injection is not None
    candidates = arrival.injection.candidates
    if step == "distance":
        return _too_faint(arrival)
    if step == "mismatch":
        return f"the bank's best template has only {candidates.fitting_factor:.1%} of its SNR"
    if step == "cuts":
        return _failed_cut(events)

    # The search computes the χ² tests only for loud triggers, so their means over the draws would
    # mislead. The zero-noise value is quoted, plus the 1 that noise adds on average.
    name, value_of = "χ²_r", reduced_chisq
    if step == "sg_chisq":
        name, value_of = "sine-Gaussian χ²", lambda triggers: triggers["sg_chisq"]
    of_noise = 1 if events.loudest.size > 1 else 0
    values = {ifo: value_of(each)[0, 0] + of_noise for ifo, each in candidates.triggers[0].items()}
    said = (f"{value:.3g} in {ifo}" for ifo, value in values.items() if np.isfinite(value))
    return f"its loudest template has a {name} of {', '.join(said) or 'none'}"


def _too_faint(arrival: Arrival) -> str:
    snrs = [strain.optimal_snr for ifo, strain in arrival.strains.items() if ifo in arrival.live]
    return f"its optimal SNR is only {np.linalg.norm(snrs):.3g} in the network"


def _failed_cut(events: Events) -> str:
    """Name the cut that the best template's triggers fail."""
    typical = np.median(np.nan_to_num(events.uncut, neginf=-1e30), axis=2)
    number, best = np.unravel_index(typical.argmax(), typical.shape)
    job = events.jobs[number]
    losses = [
        (1 - passed[best].mean(), order, ifo, name)
        for ifo in job.ifos
        for order, (name, passed) in enumerate(
            events.ranking.cuts(job, ifo, events.triggers[ifo]).items()
        )
    ]
    least = max(_LARGE_LOSS, _NEAR_THE_WORST * max(losses)[0])
    large = [each for each in losses if each[0] >= least]
    if not large:
        return "its triggers are too far apart in time to be coincident, or just fail several cuts"
    # A trigger below the SNR threshold fails the later cuts too, so the first large loss is named.
    share, _, ifo, name = min(large, key=lambda each: (each[1], -each[0]))
    snr = events.triggers[ifo]["snr"][best].mean()
    return f"its trigger in {ifo}, of SNR {snr:.3g}, is lost to {name} in {share:.0%} of the draws"
