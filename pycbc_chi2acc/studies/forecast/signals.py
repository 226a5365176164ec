"""The tasks of a forecast: each signal's event, and its probability of being found."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...base.notices import note_cells
from ...batch.study import NOTE_COLUMNS, Output
from ...pipeline.consistency import SearchRecord
from ...pipeline.events import Events
from ...pipeline.filtering import Filtering
from ...pipeline.injection_run import USUAL_SNR_THRESHOLD, SimulatedInjection
from ...pipeline.noise_level import NoiseLevels, as_stored
from ...pipeline.ranking import Rankings
from ...pipeline.triggers import Triggers, reduced_chisq, select
from ...population.signal_set import SignalSet
from . import reasons
from .criterion import Criterion, ifar_limits
from .injecting import InjectionRun
from .reasons import CHANCES

_OF_A_TRIGGER = "snr", "chisq_r", "sg_chisq", "end_time", "coa_phase", "sigmasq"

#: A function that returns the cells of a row that depend on the threshold. It takes the signal's
#: statistic by step and by draw, and a function that describes each step's effect.
Judge = Callable[[np.ndarray, Callable[[str], str]], Output]


class Forecast(InjectionRun):
    """A forecast of one search, with a row for each signal."""

    kind = "forecast"
    vital = ("found_probability",)

    def __init__(
        self,
        signal: Any,
        signals: SignalSet,
        filtering: Filtering,
        rankings: Rankings,
        levels: NoiseLevels,
        criterion: Criterion,
        **options: Any,
    ) -> None:
        [ranking] = rankings
        options |= criterion.settings(ranking.ifos) | ranking.settings
        super().__init__(signal, signals, filtering, rankings, levels, **options)
        self._criterion = criterion
        self._never_found = criterion.beyond_limit(ifar_limits(ranking.significance.limit_ifar))
        self._least_snr = min(map(rankings.snr_threshold, ranking.ifos))
        if options["threshold"] is not None or criterion.ifar:  # a threshold rejects noise events
            self._least_snr = min(self._least_snr, USUAL_SNR_THRESHOLD)

        numbers = [
            f"{ifo}_{name}" for ifo in ranking.ifos for name in ("optimal_snr", *_OF_A_TRIGGER)
        ]
        numbers += ["fitting_factor", "coinc_probability", "stat_mean", "stat_std"]
        self._num_draws = max(options["noise_draws"], 1)
        self.columns = {
            "stat": float,
            "template_id": int,
            "ifos": str,
            **dict.fromkeys([*numbers, CHANCES[-1], *CHANCES[:-1]], float),
            **dict.fromkeys(("lost_to", "reason", "live_ifos"), str),
            "stat_draws": np.dtype((float, (self._num_draws,))),
            **NOTE_COLUMNS,
        }

    def recipes(self) -> dict[str, Any]:
        """Return the models, the search, the weighting, and any levels and false-alarm rates."""
        own: dict[str, Any] = {
            "search": SearchRecord.of(self.rankings[0]),
            "weighting": self.weighting,
        }
        if measured := {ifo: each for ifo, each in self.levels.items() if each[0].template_id >= 0}:
            own["levels"] = as_stored(measured)
        if alarms := self._criterion.alarms:
            own["false_alarms"] = alarms.as_arrays()
        return super().recipes() | own

    def compute(self, row: int) -> Output:
        """Return one signal's row."""
        threshold = self._criterion.threshold(self._live[row].split())
        return self.row_of(row, lambda ladder, effect: reasons.judged(ladder, threshold, effect))

    def row_of(self, row: int, judge: Judge) -> Output:
        """Return one signal's row. `judge` gives the cells that depend on the threshold."""
        arrival, ranking = self.arrival(row), self.rankings[0]
        output: Output = {f"{ifo}_optimal_snr": 0.0 for ifo in ranking.ifos}
        output |= {f"{ifo}_optimal_snr": each.optimal_snr for ifo, each in arrival.strains.items()}
        output |= {"live_ifos": " ".join(arrival.live), "stat": 0.0, "template_id": -1}
        output |= note_cells(arrival.notes)
        if arrival.injection is None:
            lost_to, reason = reasons.unseen(arrival, bool(ranking.jobs_of(arrival.live)))
            output |= dict.fromkeys(("coinc_probability", *CHANCES), 0.0)
            output["stat_draws"] = np.full(self._num_draws, -np.inf)
            return output | {"lost_to": lost_to, "reason": reason}

        quiet, draws = arrival.injection.in_zero_noise(), self.options["noise_draws"]
        events = self._in_noise(arrival.injection, row, draws) if draws else quiet
        stats = events.loudest[np.isfinite(events.loudest)]
        ladder = events.without(self._never_found).ladder(self._least_snr)
        output |= _loudest_event(quiet) | {
            "fitting_factor": arrival.injection.candidates.fitting_factor,
            "coinc_probability": len(stats) / len(events.loudest),
            "stat_mean": stats.mean() if len(stats) else np.nan,
            "stat_std": stats.std(ddof=1) if len(stats) > 1 else np.nan,
            "stat_draws": np.sort(ladder[-1])[::-1],
        }
        return output | judge(ladder, partial(reasons.effect_of, arrival=arrival, events=events))

    def _in_noise(self, injection: SimulatedInjection, row: int, draws: int) -> Events:
        [events] = injection.in_noise((self.options["seed"], row), draws)
        return events

    def first_triggers(self, row: int) -> dict[str, Triggers]:
        """Return the triggers that ``pycbc_inspiral`` would write in the first draw."""
        injection = self.arrival(row).injection
        if injection is None:
            return {}
        has_noise = self.options["noise_draws"]
        events = self._in_noise(injection, row, 1) if has_noise else injection.in_zero_noise()
        found = {}
        for ifo, triggers in events.triggers.items():
            passed = events.ranking.inspirals[ifo].cuts(triggers).values()
            found[ifo] = select(triggers, np.logical_and.reduce(list(passed)))
        return found


def _loudest_event(quiet: Events) -> Output:
    """Return the event that the search reports in zero noise, if it reports any."""
    stats = quiet.stats[..., 0]
    if not np.isfinite(stats.max()):
        return {}
    number, at = np.unravel_index(stats.argmax(), stats.shape)
    ifos = quiet.jobs[number].ifos
    output = {"stat": stats.max(), "ifos": " ".join(ifos)}
    for ifo in ifos:
        triggers = quiet.triggers[ifo] | {"chisq_r": reduced_chisq(quiet.triggers[ifo])}
        output |= {f"{ifo}_{name}": triggers[name][at, 0] for name in _OF_A_TRIGGER}
    return output | {"template_id": triggers["template_id"][at, 0]}
