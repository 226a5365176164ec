"""From the simulated noise and signals of several searches to their volumes and a choice.

The errors come from a bootstrap. Each trial draws the signals, the batches of Gaussian noise and
the glitches anew from those at hand, alike for all candidates, and finds every threshold and volume
again. The choice is made on the even ones of each, and its gain is measured on the odd ones.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table

from ...base.errors import InputError
from ...batch.table import as_result, unpacked
from ...noise.batches import all_events
from ...noise.events import Part
from ...noise.rates import rate_table
from ...pipeline.significance import of_rates
from ..background.study import batches_in
from ..estimates import MPC3_PER_GPC3, drawn_sum
from ..forecast.criterion import Criterion
from ..forecast.ladder import chirp_mass_groups
from ..forecast.weights import doubts_of_volume
from ..phrases import by_cause

#: The steps of the ladder that are kept: perfect templates, the bank without χ², and the search.
COMPARED_STEPS = "distance", "mismatch", "cuts"
#: An error from this many trials is itself good to 5%.
_TRIALS = 200
#: No trial lowers a threshold to where the rate is this many times higher.
_KEPT_RATE = 1000
#: The inverse false-alarm rates of each candidate's curve, in years.
_IFARS = np.geomspace(1e-4, 1e3, 15)


@dataclass(frozen=True)
class Sample:
    """How often each signal, each batch of Gaussian noise and each glitch counts."""

    signals: np.ndarray
    batches: np.ndarray
    glitches: np.ndarray

    def resampled(self, random: np.random.Generator, fixed: tuple[str, ...] = ()) -> "Sample":
        """Return one trial of the bootstrap. The members named as `fixed` stay as they are."""
        drawn = {}
        for name, counts in vars(self).items():
            used = np.flatnonzero(counts)
            times = np.bincount(random.choice(used, len(used)), minlength=len(counts))
            if name == "glitches":  # whose number is itself a matter of chance
                times = random.poisson(1, len(counts))
            drawn[name] = counts if name in fixed else counts * times
        return Sample(**drawn)

    def half(self, parity: int) -> "Sample":
        """Return the even or the odd ones of each, which then count twice."""
        halves = {
            name: 2 * (np.arange(len(each)) % 2 == parity) for name, each in vars(self).items()
        }
        return Sample(**halves)


class Outcome:
    """One candidate's noise events, and the statistics of its signals."""

    def __init__(
        self,
        events: np.ndarray,
        recipe: Mapping[str, Any],
        pipeline: int,
        stats: list[np.ndarray],
        live: np.ndarray,
        ifar: float,
    ) -> None:
        self.ifos = recipe["ifos"]
        self.alarms = of_rates(Table(rate_table(events, recipe, pipeline)))
        self._ifar = ifar
        #: The signals that gave triggers, and their statistics by signal, step and draw.
        self._seen = np.flatnonzero([each.shape[-1] for each in stats])
        self._stats = np.array([stats[row][pipeline] for row in self._seen])
        self._count = len(stats)
        self._networks, self._network_of = np.unique(live[self._seen], return_inverse=True)

        events = events[events["pipeline"] == pipeline]
        events = events[np.argsort(-events["stat"], kind="stable")]
        self._noise = []
        for ifos in self._networks:
            is_on = np.array(
                [set(job["ifos"]) <= set(ifos.split()) for job in recipe["jobs"][pipeline]]
            )
            own = events[is_on[events["job"]]]
            self._noise.append(
                own[: np.searchsorted(np.cumsum(own["rate"]), _KEPT_RATE / ifar) + 1]
            )

    def reaches(self, ifar: float) -> bool:
        """Return whether its background has so rare an event."""
        _, highest = self.alarms.extent
        return bool(self.alarms.rate(np.array([highest]))[0] <= 1 / ifar)

    def threshold(self, ifar: float, ifos: Sequence[str]) -> float:
        """Return the threshold while `ifos` are on, or else the loudest noise event."""
        try:
            return Criterion(ifar=ifar, alarms=self.alarms).threshold(ifos)
        except InputError:  # a loud glitch is commoner than that rate
            return max(each.stats[-1] for each in self.alarms.live(ifos).backgrounds.values())

    def thresholds(self, ifar: float) -> np.ndarray:
        """Return the threshold of each set of detectors that is ever on."""
        return np.array([self.threshold(ifar, ifos.split()) for ifos in self._networks])

    def thresholds_in(self, sample: Sample) -> np.ndarray:
        """Return those that another `sample` of the noise would give."""
        found = []
        for events in self._noise:
            is_gaussian = events["part"] == Part.GAUSSIAN
            counts = np.empty(len(events))
            counts[is_gaussian] = sample.batches[events["source"][is_gaussian]]
            counts[~is_gaussian] = sample.glitches[events["source"][~is_gaussian]]
            counts *= np.where(events["partner"] >= 0, sample.glitches[events["partner"]], 1)
            allowed = np.searchsorted(np.cumsum(counts * events["rate"]), 1 / self._ifar)
            found.append(events["stat"][allowed] if allowed < len(events) else -np.inf)
        return np.array(found)

    def chances(self, thresholds: np.ndarray, step: str = "cuts") -> np.ndarray:
        """Return each signal's chance of being found, at one of `COMPARED_STEPS`."""
        chances = np.zeros(self._count)
        if len(self._seen):
            stats = self._stats[:, COMPARED_STEPS.index(step)]
            is_found = np.isfinite(stats) & (stats >= thresholds[self._network_of, None])
            chances[self._seen] = is_found.mean(axis=1)
        return chances


class Comparison:
    """All the candidates' outcomes, given the rows of a whole run."""

    def __init__(self, rows: Table) -> None:
        recipes, self.settings = rows.meta["recipes"], rows.meta["settings"]
        ends = np.cumsum([0, *recipes["batches"]]).astype(int)
        events = [
            all_events(batches_in(rows[start:stop]), recipe)
            for start, stop, recipe in zip(ends, ends[1:], recipes["backgrounds"], strict=False)
        ]
        self.rows = rows[ends[-1] :]
        signals = [unpacked(cell) for cell in self.rows["data"][self.rows["error"] == ""]]
        if not signals:
            raise InputError(f"every signal failed; the first: {self.rows['error'][0]}")
        weights, self.mchirp, self.reach = (
            np.concatenate([each[name] for each in signals])
            for name in ("weight", "mchirp", "reach")
        )
        # The signals that failed are taken to be like the others.
        self.weights = weights * len(self.rows) / len(signals)

        self.ifar, self.outcomes = self.settings["ifar_threshold"], []
        for place in recipes["places"]:
            number, run, pipeline = (int(place[name]) for name in ("background", "run", "pipeline"))
            stats = [each[f"stats_{run}"] for each in signals]
            live = np.array([each["live"][run] for each in signals])
            recipe = recipes["backgrounds"][number]
            self.outcomes.append(Outcome(events[number], recipe, pipeline, stats, live, self.ifar))

        sizes = len(signals), int(recipes["backgrounds"][0]["gaussian_batches"])
        num_glitches = 1 + max(max(each["source"].max(), each["partner"].max()) for each in events)
        self.whole = Sample(*map(np.ones, (*sizes, num_glitches)))
        self.has_glitches = any((each["part"] != Part.GAUSSIAN).any() for each in events)

    def found(self, ifar: float, step: str = "cuts") -> np.ndarray:
        """Return the volume that each signal adds, by candidate."""
        return self.weights * [each.chances(each.thresholds(ifar), step) for each in self.outcomes]

    def found_in(self, sample: Sample) -> np.ndarray:
        """Return the same for another `sample`."""
        chances = [each.chances(each.thresholds_in(sample)) for each in self.outcomes]
        return self.weights * sample.signals * chances

    def ratio_errors(
        self, sample: Sample, groups: np.ndarray, fixed: tuple[str, ...] = ()
    ) -> np.ndarray:
        """Return the error of each of the `_ratios`."""
        random = np.random.default_rng(int(self.settings["seed"]))
        trials = [
            _ratios(self.found_in(sample.resampled(random, fixed)), groups) for _ in range(_TRIALS)
        ]
        return np.ma.masked_invalid(trials).std(axis=0, ddof=1).filled(np.nan)


def _ratios(found: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return each candidate's volume over the baseline's, with a column for each group of signals.

    A matrix product could round equal rows differently, and so give them a ratio other than 1.
    """
    volumes = np.transpose([found[:, is_member].sum(axis=1) for is_member in groups])
    return volumes / volumes[0]


def finished(rows: Table) -> Table:
    """Return a row for each candidate, given all the rows of a run."""
    comparison = Comparison(rows)
    labels = json.loads(rows.meta["recipes"]["labels"])
    groups = chirp_mass_groups(comparison.mchirp)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns: dict[str, Any] = {name: [each[name] for each in labels] for name in labels[0]}
        columns |= _volumes(comparison, groups) | _losses(comparison) | _choice(comparison)
    failures = by_cause(comparison.rows["error"])
    return as_result(
        columns,
        rows,
        chirp_masses=list(groups) if len(groups) > 1 else [],
        curves=_curves(comparison),
        has_glitches=comparison.has_glitches,
        num_signals=len(comparison.rows),
        failures=[list(each) for each in failures],
        signal_notes=[list(each) for each in by_cause(comparison.rows["notes"], " | ", True)],
    )


def _unit(comparison: Comparison) -> float:
    """Return the Mpc³ in a Gpc³, or NaN if the signals stand for no volume."""
    return np.nan if comparison.settings["weighting"].startswith("shares") else MPC3_PER_GPC3


def _volumes(comparison: Comparison, groups: Mapping[str, np.ndarray]) -> dict[str, Any]:
    found, ifar = comparison.found(comparison.ifar), comparison.ifar
    if not found[0].any():
        raise InputError(
            "the baseline finds no signal; give nearer ones, or a lower ifar_threshold"
        )
    generated = comparison.settings.get("total_generated", len(comparison.rows))
    drawn = generated * found.shape[1] / len(comparison.rows)
    volumes, errors = np.transpose([drawn_sum(each, drawn) for each in found]) / _unit(comparison)

    members = np.array([np.ones(found.shape[1], bool), *groups.values()])
    ratios = _ratios(found, members)
    ratio_errors = comparison.ratio_errors(comparison.whole, members)
    of_glitches = np.zeros(len(found))
    if comparison.has_glitches:
        of_glitches = comparison.ratio_errors(
            comparison.whole, members[:1], ("signals", "batches")
        )[:, 0]

    thresholds, notes = [], []
    for outcome, own in zip(comparison.outcomes, found, strict=True):
        thresholds.append(outcome.threshold(ifar, outcome.ifos))
        doubts = outcome.alarms.doubts(thresholds[-1]) + doubts_of_volume(comparison.reach, own)
        if len(thresholds) > 1 and thresholds[-1] == thresholds[0] and (own == found[0]).all():
            doubts.append("it gives just what the baseline does; does this search use that option?")
        if not outcome.reaches(ifar):
            doubts.append(
                "its loudest noise event is commoner than the rate asked for, so its threshold is "
                "that event's, and its volume an upper limit"
            )
        notes.append(" | ".join(doubts))
    columns = {
        "threshold": thresholds,
        "volume": volumes,
        "volume_error": errors,
        "volume_ratio": ratios[:, 0],
        "volume_ratio_error": ratio_errors[:, 0],
        "glitch_error": of_glitches,
    }
    for number in range(1, len(groups) + 1) if len(groups) > 1 else ():
        columns[f"volume_ratio_{number}"] = ratios[:, number]
        columns[f"volume_ratio_{number}_error"] = ratio_errors[:, number]
    return columns | {"notes": notes}


def _losses(comparison: Comparison) -> dict[str, np.ndarray]:
    """Return the factors by which the bank's match, and then χ² and the cuts, lower each volume."""
    perfect, matched, found = (
        comparison.found(comparison.ifar, step).sum(axis=1) for step in COMPARED_STEPS
    )
    return {"kept_by_match": matched / perfect, "kept_by_chisq": found / matched}


def _choice(comparison: Comparison) -> dict[str, np.ndarray]:
    """Return which candidate is best on half of everything, and each one's ratio on the rest."""
    choosing, held_out = comparison.whole.half(0), comparison.whole.half(1)
    best = comparison.found_in(choosing).sum(axis=1).argmax()
    volumes = comparison.found_in(held_out).sum(axis=1)
    everything = np.ones((1, len(held_out.signals)), bool)
    return {
        "is_chosen": np.arange(len(volumes)) == best,
        "held_out_ratio": volumes / volumes[0],
        "held_out_ratio_error": comparison.ratio_errors(held_out, everything)[:, 0],
    }


def _curves(comparison: Comparison) -> dict[str, Any]:
    """Return each candidate's volume and threshold at the rates that all backgrounds reach."""
    curves: dict[str, Any] = {"ifars": [], "volumes": [], "thresholds": []}
    for ifar in _IFARS.tolist():
        if not all(each.reaches(ifar) for each in comparison.outcomes):
            break
        volumes = comparison.found(ifar).sum(axis=1)
        thresholds = [each.alarms.threshold(ifar) for each in comparison.outcomes]
        curves["ifars"].append(ifar)
        curves["thresholds"].append(thresholds)
        curves["volumes"].append((volumes / np.nan_to_num(_unit(comparison), nan=1)).tolist())
    return curves
