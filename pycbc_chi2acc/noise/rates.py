"""Turn a job's noise events into its false-alarm rate against the statistic, with errors."""

import numpy as np

from ..pipeline.significance import thinned
from .batches import NoisePlan
from .events import Part, after_clustering, noise_events

#: The name of the column that holds each part's rate.
PARTS = {
    Part.GAUSSIAN: "gaussian_rate",
    Part.ONE_GLITCH: "one_glitch_rate",
    Part.TWO_GLITCHES: "two_glitches_rate",
}
#: A curve of rates ends where fewer than this many trials remain above it.
_FEWEST_EVENTS = 10
_NO_RATE = 1e-100


def rate_table(events: np.ndarray, plan: NoisePlan, ranking_index: int) -> dict[str, np.ndarray]:
    """Return the `rate_columns` of each of one ranking's jobs in turn."""
    events, parts = events[events["ranking_index"] == ranking_index], []
    for number, job in enumerate(plan.jobs[ranking_index]):
        own = events[events["job"] == number]
        if not len(own):  # its cuts leave no noise at all
            own = noise_events(np.zeros(1), _NO_RATE)
        columns = rate_columns(own, plan.num_gaussian_batches, plan.cluster_windows[ranking_index])
        parts.append({"ifos": np.full(len(columns["stat"]), " ".join(job.ifos)), **columns})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def rate_columns(events: np.ndarray, num_batches: int, window: float) -> dict[str, np.ndarray]:
    """Return each ``stat`` and the ``rate`` at or above it, in total and by part, with errors.

    Rates are per year. The error of the Gaussian part is the scatter between batches. The error of
    the glitches' parts comes from their finite number: each glitch's contribution to the rate
    counts as a Poisson draw.
    """
    events = events[np.argsort(events["stat"], kind="stable")]
    grid = _grid(events)
    # An event counts at every point of the grid up to its own statistic.
    last_point = np.searchsorted(grid, events["stat"].astype(float), side="right") - 1

    def by_source(own: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Return each batch's or glitch's contribution to the rate at each point of the grid."""
        names, rows = np.unique(sources, return_inverse=True)
        cells = np.bincount(
            rows * len(grid) + last_point[own], events["rate"][own], len(names) * len(grid)
        )
        return np.cumsum(cells.reshape(-1, len(grid))[:, ::-1], axis=1)[:, ::-1]

    def glitch_variance(own: np.ndarray) -> np.ndarray:
        paired = own[events["partner"][own] >= 0]
        sources = np.append(events["source"][own], events["partner"][paired])
        return np.sum(by_source(np.append(own, paired), sources) ** 2, axis=0)

    rates: dict[Part, np.ndarray] = {}
    variances: dict[Part, np.ndarray] = {}
    for part in Part:
        own = np.flatnonzero(events["part"] == part)
        each = by_source(own, events["source"][own])
        rates[part] = each.sum(axis=0)
        if part == Part.GAUSSIAN:
            scatter = np.sum(each**2, axis=0) - rates[part] ** 2 / num_batches
            variances[part] = np.maximum(scatter, 0) * num_batches / (num_batches - 1)
        else:
            variances[part] = glitch_variance(own)
    from_glitches = glitch_variance(np.flatnonzero(events["part"] != Part.GAUSSIAN))

    total = np.sum(list(rates.values()), axis=0)
    kept = after_clustering(total, window) / total
    columns = {"stat": grid, "rate": kept * total}
    columns["rate_error"] = kept * np.sqrt(variances[Part.GAUSSIAN] + from_glitches)
    for part, name in PARTS.items():
        columns |= {name: kept * rates[part], f"{name}_error": kept * np.sqrt(variances[part])}
    glitch_rate = rates[Part.ONE_GLITCH] + rates[Part.TWO_GLITCHES]
    columns["effective_glitches"] = glitch_rate**2 / np.where(
        from_glitches > 0, from_glitches, np.inf
    )
    return columns


def _grid(events: np.ndarray) -> np.ndarray:
    """Return the statistics at which to tabulate the rate of the sorted `events`."""
    stats = events["stat"].astype(float)
    is_exact = events["part"][-1] != Part.GAUSSIAN  # a glitch's event is real, not a random trial
    highest = stats[-1 if is_exact else -min(_FEWEST_EVENTS, len(stats))]
    # The rate falls just above each event.
    points = np.unique([stats, np.nextafter(stats, np.inf)])
    points = points[points <= highest]
    louder = np.cumsum(events["rate"][::-1])[::-1]
    return points[thinned(louder[np.searchsorted(stats, points)])]
