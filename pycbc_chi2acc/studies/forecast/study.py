"""What a whole search would find, and why it would lose the rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ...base.errors import InputError, positive
from ...base.options import Setting
from ...batch.points import point_set
from ...batch.runner import RunOptions, run, shard_of
from ...batch.study import Record
from ...io.files import FilePath
from ...io.tables import Points
from ...noise.sources import GlitchInputs, GlitchSource, Times
from ...pipeline.consistency import matched_to, search_of
from ...pipeline.events import STEPS, Events
from ...pipeline.injection_run import USUAL_SNR_THRESHOLD, SimulatedInjection
from ...pipeline.network import Network
from ...pipeline.pipeline import pipeline_of, significance_options
from ...pipeline.significance import BackgroundLike, read_background
from ...pipeline.simulation import SimulatedSearch
from ...pipeline.triggers import Triggers, chosen, reduced_chisq
from ...waveforms.waveform import WaveformLike
from ..background.study import simulate
from . import reasons
from .criterion import Criterion, as_text, ifar_limits
from .injecting import InjectionRun, check_draws
from .signal_set import SignalSet, signal_set
from .simulated_triggers import TriggerFiles

_OF_A_TRIGGER = "snr", "chisq_r", "sg_chisq", "end_time", "coa_phase", "sigmasq"
_CHANCES = (*(f"{step}_probability" for step in STEPS[:-1]), "found_probability")


def forecast(
    signal: WaveformLike | None,
    bank: Points,
    points: Points,
    network: Network,
    *,
    template: WaveformLike | Sequence[str] | None = None,
    threshold: float | None = None,
    noise_draws: int = 100,
    seed: int = 0,
    background_file: BackgroundLike | None = None,
    ifar_threshold: float | None = None,
    glitches: Mapping[str, GlitchSource] | None = None,
    glitch_rate: float | Mapping[str, float] | None = None,
    glitch_times: Mapping[str, Times] | None = None,
    signal_times: ArrayLike = (),
    effort: float = 1,
    num_points: int | None = None,
    distance_distribution: str | None = None,
    injection_options: Mapping[str, Setting] | None = None,
    trigger_dir: FilePath | None = None,
    **running: Unpack[RunOptions],
) -> Table:
    """Return, for each signal, the event that a search reports and the chance that it is found.

    The noise around each signal is stationary and Gaussian.

    Parameters
    ----------
    signal, bank, points, template, num_points, **running
        As in `verify_bank`. If `signal` is None and `points` is the path of an injection file,
        each signal is made as ``pycbc_inspiral`` makes it. Otherwise a row needs a ``distance``,
        or the network's optimal ``snr``, and is drawn the angles and the time that it lacks.
    network : Network
    threshold : float, optional
        The statistic at which a signal is found. By default, any event counts.
    noise_draws : int
        With 0, the probabilities are those of zero noise.
    seed : int
        Of the noise, the drawn angles, and any drawn points.
    ifar_threshold : float, optional
        An inverse false-alarm rate in years, in place of `threshold`.
    background_file : path, list of paths or Table, optional
        Its background, as `false_alarm_rate` takes it. By default one is simulated.
    glitches, glitch_rate, glitch_times, signal_times, effort
        Those of that simulation, as in `background`.
    distance_distribution : str, optional
        How the distances were drawn, for the volume: "uniform", "log10", "distancesquared" or
        "volume", after "chirp-" for chirp distances. Redshifts may also be uniform in "redshift",
        "comoving" volume or "comoving-time". By default the file says, or they show it.
    injection_options : Mapping, optional
        The keywords of `audit` that shape injections, such as ``injection_scale_factor``. They
        replace those of the network's ini files.
    trigger_dir : path, optional
        A folder for the first draw's triggers, as ``H1-merged.hdf`` and so on.

    Returns
    -------
    astropy.table.Table
        `summarize` gives its ladder of sensitive volume, and `sensitive_volume` other volumes.

    Raises
    ------
    InputError
        For input that would fail every row. A row that fails alone has an ``error``.

    Examples
    --------
    >>> from pycbc_chi2acc import Search
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=8)
    >>> network, bank = Network({"H1": search, "L1": search}), {"mass1": 30, "mass2": 25}
    >>> points = {"mass1": 30, "mass2": 25, "snr": [40, 2]}
    >>> table = forecast("IMRPhenomD", bank, points, network, template="IMRPhenomD", threshold=8)
    >>> table["lost_to"].tolist()
    ['', 'distance']
    """
    pipeline = pipeline_of(network, bank, template)
    check_draws(noise_draws, seed)
    noise = GlitchInputs(glitches, glitch_rate, glitch_times, signal_times)
    _check_criterion(threshold, ifar_threshold, background_file, noise.is_given or effort != 1)
    files = None
    if trigger_dir is not None:
        if shard_of(running.get("shard", (0, 1)))[1] > 1:
            raise InputError(
                "a shard has only some of the triggers; give trigger_dir to the same call on the "
                "merged output_file"
            )
        files = TriggerFiles(trigger_dir, pipeline.ifos, running.get("overwrite", False))
    drawn = point_set(points, num_points, seed, signal=signal)
    signals = signal_set(
        signal, drawn, pipeline, seed, distance_distribution, injection_options, network
    )

    search, alarms = SimulatedSearch([pipeline]), None
    options: dict[str, Any] = {"noise_draws": int(noise_draws), "seed": int(seed)}
    if ifar_threshold is not None:
        if background_file is None:
            _Forecast(signal, signals, search, Criterion(), **options).preflight()
            background_file = simulated = simulate(search, noise, effort, seed, running)
            options["glitches"] = simulated.meta["settings"]["glitches"]
        alarms = matched_to(pipeline, read_background(background_file, network))
    study = _Forecast(
        signal, signals, search, Criterion(threshold, ifar_threshold, alarms), **options
    )
    table = run(study, **running)
    if files:
        files.write(study, study.first_triggers, table, running)
    return table


def _check_criterion(threshold: Any, ifar: Any, background: Any, has_noise: bool) -> None:
    if (threshold is not None and ifar is not None) or (background is not None and ifar is None):
        raise InputError("give a threshold, or else an ifar_threshold with any background_file")
    if ifar is not None:
        positive("ifar_threshold", ifar)
    if has_noise and (ifar is None or background is not None):
        raise InputError(
            "glitches and effort shape a simulated background; give them with an ifar_threshold, "
            "and no background_file"
        )


class _Forecast(InjectionRun):
    kind = "forecast"
    vital = ("found_probability",)
    data_columns = ("stat_draws",)

    def __init__(
        self,
        signal: Any,
        signals: SignalSet,
        search: SimulatedSearch,
        criterion: Criterion,
        **options: Any,
    ) -> None:
        [pipeline] = search.pipelines
        options |= criterion.settings(search.ifos) | pipeline.settings
        options["num_templates"] = len(search.bank)
        super().__init__(signal, signals, search, **options)
        self._criterion = criterion
        limits = ifar_limits(significance_options(pipeline.network)["limit_ifar"])
        self._never_found = criterion.beyond_limit(limits)
        self._least_snr = min(each.options["snr_threshold"] for each in pipeline.inspirals.values())
        if options["threshold"] is not None:  # which itself keeps noise from counting
            self._least_snr = min(self._least_snr, USUAL_SNR_THRESHOLD)

        numbers = [
            f"{ifo}_{name}" for ifo in search.ifos for name in ("optimal_snr", *_OF_A_TRIGGER)
        ]
        numbers += ["fitting_factor", "coinc_probability", "stat_mean", "stat_std"]
        self.columns = {"stat": float, "template_id": int, "ifos": str}
        self.columns |= dict.fromkeys([*numbers, _CHANCES[-1], *_CHANCES[:-1]], float)
        self.columns |= dict.fromkeys(
            ("lost_to", "reason", "live_ifos", "stat_draws", "notes"), str
        )

    def recipes(self) -> dict[str, Any]:
        alarms = self._criterion.alarms
        recipes = super().recipes() | {"search": search_of(self._pipeline)}
        return recipes | ({"false_alarms": alarms.as_values()} if alarms else {})

    def _in_noise(self, injection: SimulatedInjection, row: int, draws: int) -> Events:
        [events] = injection.in_noise((self.options["seed"], row), draws)
        return events

    def evaluate(self, row: int) -> Record:
        arrival, draws = self.arrival(row), self.options["noise_draws"]
        record: Record = {f"{ifo}_optimal_snr": 0.0 for ifo in self.simulated.ifos}
        record |= {f"{ifo}_optimal_snr": each.optimal_snr for ifo, each in arrival.strains.items()}
        record |= {"live_ifos": " ".join(arrival.live), "notes": " | ".join(arrival.notes)}
        record |= {"stat": 0.0, "template_id": -1}
        if arrival.injection is None:
            lost_to, reason = reasons.unseen(arrival, bool(self._pipeline.jobs_of(arrival.live)))
            record |= dict.fromkeys(("coinc_probability", *_CHANCES), 0.0)
            return record | {"lost_to": lost_to, "reason": reason}

        quiet = arrival.injection.in_silence()
        events = self._in_noise(arrival.injection, row, draws) if draws else quiet
        stats = events.loudest[np.isfinite(events.loudest)]
        record |= _loudest_event(quiet) | {
            "fitting_factor": arrival.injection.candidates.fitting_factor,
            "coinc_probability": len(stats) / len(events.loudest),
            "stat_mean": stats.mean() if len(stats) else np.nan,
            "stat_std": stats.std(ddof=1) if len(stats) > 1 else np.nan,
        }

        ladder = events.without(self._never_found).ladder(self._least_snr)
        is_found = np.isfinite(ladder) & (ladder >= self._criterion.threshold(arrival.live))
        chances = is_found.mean(axis=1)
        record |= dict(zip(_CHANCES, chances, strict=True)) | {"stat_draws": as_text(ladder[-1])}
        if chances[-1] < 0.5:
            record["lost_to"], record["reason"] = reasons.largest_loss(chances, arrival, events)
        return record

    def first_triggers(self, row: int) -> dict[str, Triggers]:
        """Return the triggers that ``pycbc_inspiral`` would write in the first draw."""
        injection = self.arrival(row).injection
        if injection is None:
            return {}
        has_noise = self.options["noise_draws"]
        events = self._in_noise(injection, row, 1) if has_noise else injection.in_silence()
        found = {}
        for ifo, triggers in events.triggers.items():
            passed = self._pipeline.inspirals[ifo].cuts(triggers).values()
            found[ifo] = chosen(triggers, np.logical_and.reduce(list(passed)))
        return found


def _loudest_event(quiet: Events) -> Record:
    """Return the event that the search reports in zero noise, if it reports any."""
    stats = quiet.stats[..., 0]
    if not np.isfinite(stats.max()):
        return {}
    number, at = np.unravel_index(stats.argmax(), stats.shape)
    ifos = quiet.jobs[number].ifos
    record = {"stat": stats.max(), "ifos": " ".join(ifos)}
    for ifo in ifos:
        triggers = quiet.triggers[ifo] | {"chisq_r": reduced_chisq(quiet.triggers[ifo])}
        record |= {f"{ifo}_{name}": triggers[name][at, 0] for name in _OF_A_TRIGGER}
    return record | {"template_id": triggers["template_id"][at, 0]}
