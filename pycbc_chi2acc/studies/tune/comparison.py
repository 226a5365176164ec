"""Reducing the simulated noise and signals of several searches to their volumes, and to a choice.

The errors come from a bootstrap. Each trial resamples the signals, the batches of Gaussian noise
and the glitches, in the same way for all candidates, and recomputes every threshold and volume. The
best candidate is chosen on the even-numbered signals, batches and glitches, and its gain is
measured on the odd-numbered ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from astropy.table import Table

from ...base.errors import InputError
from ...base.notices import Note, note_cells
from ...batch.table import as_columns, reduced
from ...noise.batches import NoisePlan, all_events
from ...noise.events import Part
from ...noise.rates import rate_table
from ...pipeline.significance import of_rates
from ...population.estimates import MPC3_PER_GPC3, drawn_sum, ratio
from ...population.weights import Weighting, doubts_of_volume
from ..background.study import batches_in
from ..forecast.criterion import Criterion, share_found
from ..forecast.ladder import chirp_mass_groups
from ..tallies import errors_by_cause, notes_by_code
from .candidates import described
from .choice import standings

#: The steps of the ladder that are kept. The last is the whole search.
COMPARED_STEPS = "distance", "mismatch", "neighbours", "sg_chisq", "cuts"
#: For each step, the column that holds the ratio of its volume to that of the step before.
FACTORS = {
    "mismatch": "kept_by_match",
    "neighbours": "gained_by_neighbours",
    "sg_chisq": "kept_by_chisq",
    "cuts": "kept_by_cuts",
}
#: The number of bootstrap trials. An error estimated from this many is itself accurate to 5%.
_TRIALS = 200
#: Multiples of the target false-alarm rate. Few bootstrap trials need noise events beyond the
#: first, and none needs events beyond the second.
_LIKELY_RATE, _KEPT_RATE = 5, 1000
#: The inverse false-alarm rates of each candidate's curve, in years.
_IFARS = np.geomspace(1e-4, 1e3, 15)


_AS_THE_BASELINE = Note(
    "as-the-baseline",
    "it gives just what the baseline does: its value is the same, or this search does not use it",
)


@dataclass(frozen=True)
class CandidateRecord:
    """What a result keeps of one candidate."""

    #: Its value of each varied keyword, and the ini lines that set those values in a workflow.
    labels: Mapping[str, Any]
    ini_lines: Sequence[str]
    #: The indices of its background and of its injection run, and of its ranking within both.
    background: int
    run: int
    ranking_index: int


def candidates_in(meta: Mapping[str, Any]) -> list[CandidateRecord]:
    """Return the candidates that a result or a shard records."""
    return [CandidateRecord(**each) for each in meta["recipes"]["candidates"]]


@dataclass(frozen=True)
class Sample:
    """A resampling: how many times each signal, batch of Gaussian noise and glitch is counted."""

    signals: np.ndarray
    batches: np.ndarray
    glitches: np.ndarray

    def resampled(self, random: np.random.Generator, fixed: tuple[str, ...] = ()) -> "Sample":
        """Return one bootstrap trial. The members named in `fixed` are not resampled."""
        drawn = {}
        for name, counts in vars(self).items():
            used = np.flatnonzero(counts)
            times = np.bincount(random.choice(used, len(used)), minlength=len(counts))
            if name == "glitches":  # the number of glitches is itself Poisson distributed
                times = random.poisson(1, len(counts))
            drawn[name] = counts if name in fixed else counts * times
        return Sample(**drawn)

    def half(self, parity: int) -> "Sample":
        """Return the even or the odd items of each member, each counted twice."""
        halves = {
            name: 2 * (np.arange(len(each)) % 2 == parity) for name, each in vars(self).items()
        }
        return Sample(**halves)


class _LoudestNoise:
    """The loudest noise events: enough to find any trial's threshold at a false-alarm `rate`."""

    def __init__(self, events: np.ndarray, rate: float) -> None:
        events = events[np.argsort(-events["stat"], kind="stable")]
        events = events[: np.searchsorted(np.cumsum(events["rate"]), _KEPT_RATE * rate) + 1]
        self._rate = rate
        self._stats = np.append(events["stat"], -np.inf)
        self._events = events
        #: Most trials find their threshold within this many of the loudest events.
        self._likely = np.searchsorted(np.cumsum(events["rate"]), _LIKELY_RATE * rate) + 1

    def threshold(self, sample: Sample) -> float:
        """Return the statistic at which the events of a `sample` reach the rate."""
        for events in self._events[: self._likely], self._events:
            is_gaussian = events["part"] == Part.GAUSSIAN
            counts = np.empty(len(events))
            counts[is_gaussian] = sample.batches[events["source"][is_gaussian]]
            counts[~is_gaussian] = sample.glitches[events["source"][~is_gaussian]]
            counts *= np.where(events["partner"] >= 0, sample.glitches[events["partner"]], 1)
            allowed = np.searchsorted(np.cumsum(counts * events["rate"]), self._rate)
            if allowed < len(events):
                break
        return self._stats[allowed]


class Outcome:
    """One candidate's noise events, and the statistics of its signals."""

    def __init__(
        self,
        events: np.ndarray,
        plan: NoisePlan,
        ranking_index: int,
        stats: list[np.ndarray],
        is_live: np.ndarray,
        ifar: float,
    ) -> None:
        self.ifos = plan.ifos
        self.alarms = of_rates(Table(rate_table(events, plan, ranking_index)))
        #: The signals that gave triggers, and their statistics by signal, step and draw.
        self._seen = np.flatnonzero([each.shape[-1] for each in stats])
        self._stats = np.array([stats[row][ranking_index] for row in self._seen])
        self._count = len(stats)
        #: Each set of live detectors that occurs, and the index of the set for each of those
        #: signals.
        patterns, network_of = np.unique(is_live[self._seen], axis=0, return_inverse=True)
        self._networks = [list(compress(plan.ifos, pattern)) for pattern in patterns]
        self._network_of = network_of.ravel()

        events = events[events["ranking_index"] == ranking_index]
        #: The loudest noise events of each of those sets.
        self._noise = []
        for ifos in self._networks:
            is_on = np.array([set(job.ifos) <= set(ifos) for job in plan.jobs[ranking_index]])
            self._noise.append(_LoudestNoise(events[is_on[events["job"]]], 1 / ifar))

    def threshold(self, ifar: float, ifos: Sequence[str]) -> float:
        """Return the threshold while the detectors `ifos` are live."""
        return Criterion(ifar=ifar, alarms=self.alarms).threshold(ifos)

    def is_bound(self, ifar: float) -> bool:
        """Return whether the threshold with all detectors live is beyond the loudest glitch."""
        return bool(self.alarms.is_bound(self.threshold(ifar, self.ifos)))

    def thresholds(self, ifar: float) -> np.ndarray:
        """Return the threshold for each set of live detectors."""
        return np.array([self.threshold(ifar, ifos) for ifos in self._networks])

    def thresholds_in(self, sample: Sample) -> np.ndarray:
        """Return the thresholds that a resampling of the noise gives."""
        return np.array([each.threshold(sample) for each in self._noise])

    def chances(self, thresholds: np.ndarray, step: int = -1) -> np.ndarray:
        """Return each signal's probability of being found, at one of the compared steps."""
        chances = np.zeros(self._count)
        if len(self._seen):
            stats = self._stats[:, step]
            chances[self._seen] = share_found(stats, thresholds[self._network_of, None])
        return chances


class Comparison:
    """All the candidates' outcomes, given the tasks of a whole run."""

    def __init__(self, tasks: Table) -> None:
        self.settings = tasks.meta["settings"]
        self.weighting = Weighting.of(tasks.meta)
        self.steps = tasks.meta["recipes"]["steps"]
        plans = list(map(NoisePlan.restored, tasks.meta["recipes"]["backgrounds"]))
        events, done = [], 0
        for plan in plans:
            events.append(all_events(batches_in(tasks[done : done + plan.num_batches]), plan))
            done += plan.num_batches
        self.rows = Table(tasks[done:], copy=True)
        self.rows["row"] -= done
        signals = list(self.rows["data"][self.rows["error"] == ""])
        if not signals:
            raise InputError(f"every signal failed; the first: {self.rows['error'][0]}")
        weights, self.mchirp, self.reach = (
            np.concatenate([each[name] for each in signals])
            for name in ("weight", "mchirp", "reach")
        )
        # The signals that failed are taken to be like the others.
        self.weights = weights * len(self.rows) / len(signals)

        self.ifar, self.outcomes = self.settings["ifar_threshold"], []
        for candidate in candidates_in(tasks.meta):
            stats = [each[f"stats_{candidate.run}"] for each in signals]
            is_live = np.array([each["live"][candidate.run] for each in signals])
            own, plan = events[candidate.background], plans[candidate.background]
            if not np.any(own["ranking_index"] == candidate.ranking_index):
                raise InputError(
                    f"no noise event passes the cuts of {described(candidate.labels)}, so it has "
                    "no threshold; loosen its cuts, or leave it out"
                )
            self.outcomes.append(
                Outcome(own, plan, candidate.ranking_index, stats, is_live, self.ifar)
            )

        sizes = len(signals), plans[0].num_gaussian_batches
        num_glitches = 1 + max(max(each["source"].max(), each["partner"].max()) for each in events)
        self.whole = Sample(*map(np.ones, (*sizes, num_glitches)))
        self.has_glitches = any((each["part"] != Part.GAUSSIAN).any() for each in events)

    def found(self, ifar: float, step: int = -1) -> np.ndarray:
        """Return the volume that each signal adds, by candidate."""
        return self.weights * [each.chances(each.thresholds(ifar), step) for each in self.outcomes]

    def found_in(self, sample: Sample) -> np.ndarray:
        """Return the volume that each signal adds, by candidate, in a resampling."""
        chances = [each.chances(each.thresholds_in(sample)) for each in self.outcomes]
        return self.weights * sample.signals * chances

    def trials(self, sample: Sample, groups: np.ndarray, fixed: tuple[str, ...] = ()) -> np.ndarray:
        """Return the volumes in a bootstrap of `sample`, by trial, candidate and group."""
        random = np.random.default_rng(self.settings["seed"])
        samples = (sample.resampled(random, fixed) for _ in range(_TRIALS))
        return np.array([_by_group(self.found_in(each), groups) for each in samples])


def _by_group(found: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return each candidate's volume, with a column for each group of signals.

    A matrix product could round equal rows differently, and so give them a ratio other than 1.
    """
    return np.transpose([found[:, is_member].sum(axis=1) for is_member in groups])


def _ratios(volumes: np.ndarray) -> np.ndarray:
    """Divide volumes by the baseline's. The last two axes are candidate and group."""
    return volumes / volumes[..., :1, :]


def _contrasts(volumes: np.ndarray) -> np.ndarray:
    """Return (V − V₀)/(V + V₀), which only changes sign if the two searches are swapped."""
    return (volumes - volumes[..., :1, :]) / (volumes + volumes[..., :1, :])


def _scatter(trials: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(trials).std(axis=0, ddof=1).filled(np.nan)


def reduce_tasks(tasks: Table) -> Table:
    """Return a row for each candidate, given all the tasks of a run."""
    comparison = Comparison(tasks)
    groups = chirp_mass_groups(comparison.mchirp)
    columns: dict[str, Any] = as_columns([each.labels for each in candidates_in(tasks.meta)])
    with np.errstate(invalid="ignore", divide="ignore"):
        columns |= _volumes(comparison, groups) | _losses(comparison) | _choice(comparison)
    columns["standing"] = standings(Table(columns))
    return reduced(
        columns,
        tasks,
        chirp_masses=list(groups) if len(groups) > 1 else [],
        curves=_curves(comparison),
        has_glitches=comparison.has_glitches,
        num_signals=len(comparison.rows),
        failures=errors_by_cause(comparison.rows),
        signal_notes=notes_by_code(comparison.rows),
    )


def _volumes(comparison: Comparison, groups: Mapping[str, np.ndarray]) -> dict[str, Any]:
    found, ifar = comparison.found(comparison.ifar), comparison.ifar
    if not found.any():
        raise InputError("no candidate finds a signal; give nearer ones, or a lower ifar_threshold")
    generated = comparison.settings.get("total_generated", len(comparison.rows))
    drawn = generated * found.shape[1] / len(comparison.rows)
    unit = MPC3_PER_GPC3 if comparison.weighting.is_volume else np.nan
    volumes, errors = np.transpose([drawn_sum(each, drawn) for each in found]) / unit

    members = np.array([np.ones(found.shape[1], bool), *groups.values()])
    by_group, trials = _by_group(found, members), comparison.trials(comparison.whole, members)
    ratios, ratio_errors = _ratios(by_group), _scatter(_ratios(trials))

    thresholds, notes = [], []
    for outcome, own in zip(comparison.outcomes, found, strict=True):
        thresholds.append(outcome.threshold(ifar, outcome.ifos))
        doubts = outcome.alarms.doubts(thresholds[-1], ifar) + doubts_of_volume(
            comparison.reach, own
        )
        if len(thresholds) > 1 and thresholds[-1] == thresholds[0] and (own == found[0]).all():
            doubts.append(_AS_THE_BASELINE)
        notes.append(note_cells(doubts))
    columns = {
        "threshold": thresholds,
        "is_bound": [each.is_bound(ifar) for each in comparison.outcomes],
        "volume": volumes,
        "volume_error": errors,
        "volume_ratio": ratios[:, 0],
        "volume_ratio_error": ratio_errors[:, 0],
        **_parts_of_the_error(comparison, found),
        "significance": _significances(found, by_group, trials),
    }
    for number in range(1, len(groups) + 1) if len(groups) > 1 else ():
        columns[f"volume_ratio_{number}"] = ratios[:, number]
        columns[f"volume_ratio_{number}_error"] = ratio_errors[:, number]
    return columns | as_columns(notes)


def _significances(found: np.ndarray, volumes: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Return by how many σ each volume is above the baseline's.

    A bootstrap of very few signals underestimates the scatter. So the significance is capped at
    that of a sign test on the signals' differences, which is √n if n signals all differ equally.
    """
    contrasts, differences = _contrasts(volumes)[:, 0], found - found[0]
    by_bootstrap = abs(contrasts) / _scatter(_contrasts(trials))[:, 0]
    by_signs = abs(differences.sum(axis=1)) / np.linalg.norm(differences, axis=1)
    return np.where(contrasts == 0, 0, np.sign(contrasts) * np.fmin(by_bootstrap, by_signs))


def _parts_of_the_error(comparison: Comparison, found: np.ndarray) -> dict[str, np.ndarray]:
    """Return the errors in each volume ratio due to the samples of signals and of glitches."""
    of_glitches = np.zeros(len(found))
    if comparison.has_glitches:
        everything = np.ones((1, found.shape[1]), bool)
        trials = comparison.trials(comparison.whole, everything, fixed=("signals", "batches"))
        of_glitches = _scatter(_ratios(trials))[:, 0]
    of_signals = [ratio(own, found[0]).error for own in found]
    return {"signal_error": np.array(of_signals), "glitch_error": of_glitches}


def _losses(comparison: Comparison) -> dict[str, np.ndarray]:
    """Return the factor by which each step of the ladder changes each volume."""
    steps = range(len(comparison.steps))
    volumes = [comparison.found(comparison.ifar, step).sum(axis=1) for step in steps]
    return {
        FACTORS[comparison.steps[step]]: volumes[step] / volumes[step - 1] for step in steps[1:]
    }


def _choice(comparison: Comparison) -> dict[str, np.ndarray]:
    """Choose the best candidate on half the sample, and measure each ratio on the other half."""
    choosing, held_out = comparison.whole.half(0), comparison.whole.half(1)
    best = comparison.found_in(choosing).sum(axis=1).argmax()
    volumes = comparison.found_in(held_out).sum(axis=1)
    everything = np.ones((1, len(held_out.signals)), bool)
    return {
        "is_chosen": np.arange(len(volumes)) == best,
        "held_out_ratio": volumes / volumes[0],
        "held_out_ratio_error": _scatter(_ratios(comparison.trials(held_out, everything)))[:, 0],
    }


def _curves(comparison: Comparison) -> dict[str, np.ndarray]:
    """Return each candidate's volume and threshold at the rates that all backgrounds reach."""
    alarms = [each.alarms for each in comparison.outcomes]
    ifars = [ifar for ifar in _IFARS if all(each.reaches(ifar) for each in alarms)]
    unit = MPC3_PER_GPC3 if comparison.weighting.is_volume else 1
    return {
        "ifars": np.array(ifars),
        "volumes": np.array([comparison.found(ifar).sum(axis=1) / unit for ifar in ifars]),
        "thresholds": np.array([[each.threshold(ifar) for each in alarms] for ifar in ifars]),
        "is_bound": np.array([[each.is_bound(i) for each in comparison.outcomes] for i in ifars]),
    }
