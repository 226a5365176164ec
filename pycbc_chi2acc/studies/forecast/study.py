"""What a whole coincident search would find, and why it would lose the rest."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Unpack

import numpy as np
from astropy.table import Table

from ...base import limits
from ...base.errors import InputError, finite, positive
from ...base.isolation import DEFAULT_TIMEOUT
from ...base.kinds import Setting
from ...batch.points import points_of
from ...batch.runner import RunOptions, run, shard_of
from ...batch.study import Record, Study
from ...io.tables import Columns, Points
from ...pipeline.events import STEPS, Finder, Outcome, Sighting
from ...pipeline.network import Network, Pipeline
from ...pipeline.ranking import reduced, threshold_at
from ...search.bank import Bank, open_bank
from ...search.detector import Strain
from ...search.search import identity_of, lowest
from ...waveforms.injection import Injections
from ...waveforms.signal import Signal
from ...waveforms.waveform import WaveformLike
from ..signals import SignalStudy
from .placing import is_injection_file, placed, volume_weights
from .simulated_triggers import write_triggers

_OF_A_TRIGGER = "snr", "chisq_r", "sg_chisq", "end_time", "coa_phase", "sigmasq"
_MOST_DRAWS = 10_000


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
    background_file: str | os.PathLike[str] | None = None,
    ifar_threshold: float | None = None,
    num_points: int | None = None,
    distance_distribution: str | None = None,
    injection_options: Mapping[str, Setting] | None = None,
    trigger_dir: str | os.PathLike[str] | None = None,
    **running: Unpack[RunOptions],
) -> Table:
    """Return, for each signal, the event that a search reports and the chance that it is found.

    The noise is stationary and Gaussian.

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
    background_file, ifar_threshold : optional
        A statmap file and an inverse false-alarm rate in years, in place of `threshold`.
    distance_distribution : str, optional
        How the distances were drawn, for the volume: "uniform", "log10", "distancesquared" or
        "volume", after "chirp-" for chirp distances. By default the file says, or they show it.
    injection_options : Mapping, optional
        The keywords of `audit` that shape injections, such as ``injection_scale_factor``.
    trigger_dir : path, optional
        A folder for the first draw's triggers, as ``H1-merged.hdf`` and so on.

    Returns
    -------
    astropy.table.Table
        `summarize` gives its ladder of sensitive volume.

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
    pipeline = Pipeline(network)
    for name, value in ("noise_draws", noise_draws), ("seed", seed):
        if not isinstance(value, Integral) or value < 0:
            raise InputError(f"{name} is {value!r}; give a whole number, 0 or more")
    limits.check("noise_draws", noise_draws, _MOST_DRAWS, "use fewer, and more signals")
    if (background_file is None) != (ifar_threshold is None) or None not in (
        threshold,
        ifar_threshold,
    ):
        raise InputError("give a threshold, or else a background_file with an ifar_threshold")
    if background_file is not None:
        threshold = threshold_at(
            background_file, positive("ifar_threshold", ifar_threshold), network.ifos
        )

    if trigger_dir is not None and shard_of(running.get("shard", (0, 1)))[1] > 1:
        raise InputError(
            "a shard has only some of the triggers; give trigger_dir to the same call on the "
            "merged output_file"
        )
    columns = points_of(points, num_points, seed, signal=signal)
    injections = None
    if signal is None and is_injection_file(points, columns):
        shaping: dict[str, Any] = dict(injection_options or {})
        injections = Injections(str(points), **shaping)
    if injection_options and not injections:
        raise InputError("injection_options are for an injection file, with no signal model")
    scale = injections.options["injection_scale_factor"] if injections else 1.0
    weights, weighting = volume_weights(columns, points, distance_distribution, scale)
    options = {
        "threshold": None if threshold is None else finite("threshold", threshold),
        "ifar_threshold": ifar_threshold,
        "noise_draws": int(noise_draws),
        "seed": int(seed),
        "weighting": weighting,
    }
    study = _Forecast(
        signal,
        open_bank(bank, template, lowest(network.searches.values())),
        (columns if injections else placed(columns, seed)) | {"volume_weight": weights},
        network,
        injections,
        **options | pipeline.settings | (injections.options if injections else {}),
    )
    table = run(study, **running)
    if trigger_dir is not None:
        spread = running.get("nprocesses", 1), running.get("timeout", DEFAULT_TIMEOUT)
        write_triggers(trigger_dir, study, study.first_triggers, table, *spread)
    return table


class _Forecast(SignalStudy):
    kind = "forecast"
    vital = ("found_probability",)

    def __init__(
        self,
        signal: Any,
        bank: Bank,
        points: Columns,
        network: Network,
        injections: Injections | None,
        **options: Any,
    ) -> None:
        super().__init__(signal, bank, points, next(iter(network.searches.values())), **options)
        self._network, self._injections = network, injections
        self._finder = Finder(bank, Pipeline(network))
        numbers = [
            "fitting_factor",
            "coinc_probability",
            "stat_mean",
            "stat_std",
            "found_probability",
        ]
        numbers += [f"{step}_probability" for step in STEPS[:-1]]
        singles = [
            f"{ifo}_{name}" for ifo in network.ifos for name in ("optimal_snr", *_OF_A_TRIGGER)
        ]
        self.columns = {"stat": float, "template_id": int, "ifos": str}
        self.columns |= dict.fromkeys(singles + numbers, float)
        self.columns |= dict.fromkeys(("lost_to", "reason", "notes"), str)

    def check(self, row: int) -> None:
        if self._injections:  # the search injects it, whatever its length and physics
            return Study.check(self, row)
        binary = self.binary(row)
        if self.signal_model(row).distance(binary) is None and "snr" not in binary:
            raise InputError("a forecast needs each signal's distance, or its network's snr")
        return super().check(row)

    def inputs(self) -> dict[str, str]:
        searches = {ifo: identity_of(search) for ifo, search in self._network.searches.items()}
        statistic = next(iter(self._finder.pipeline.ranking.statistics.values()))
        return (
            super().inputs() | searches | {"statistic": str(getattr(statistic, "file_hashes", ""))}
        )

    def _strains(self, row: int) -> dict[str, Strain]:
        self.check(row)
        model = self.signal_model(row)
        model = self._injections.model(row, model, self._finder.grid) if self._injections else model
        binary = {name: value for name, value in self.binary(row).items() if name != "detector"}
        signal = Signal.make(model, binary, self._finder.grid, quickly=True)
        strains = {
            ifo: signal.seen_by(each) for ifo, each in self._finder.pipeline.detectors.items()
        }
        if "snr" in signal.binary:
            scale = signal.binary["snr"] / np.linalg.norm([s.optimal_snr for s in strains.values()])
            return {ifo: replace(each, values=scale * each.values) for ifo, each in strains.items()}
        return strains

    def _noisy(self, sighting: Sighting, row: int, draws: int) -> Outcome:
        return sighting.in_noise((self.options["seed"], row), draws)

    def evaluate(self, row: int) -> Record:
        strains, draws = self._strains(row), self.options["noise_draws"]
        sighting = Sighting(self._finder, strains)
        quiet = sighting.in_silence()
        outcome = self._noisy(sighting, row, draws) if draws else quiet
        ladder, threshold = outcome.ladder(sighting.shortfalls), self.options["threshold"]
        is_found = np.isfinite(ladder) & (ladder >= (-np.inf if threshold is None else threshold))
        chances, events = is_found.mean(axis=1), ladder[-1, np.isfinite(ladder[-1])]
        lost_to = reason = ""
        if chances[-1] < 0.5:
            lost_to = STEPS[at := int(np.argmax(chances < 0.5))]
            reason = _reason(lost_to, strains, sighting, outcome)
            if at and draws:
                reason += (
                    f", which takes its chance from {chances[at - 1]:.0%} to {chances[at]:.0%}"
                )
        notes = (note for each in strains.values() for note in (*each.detector.notes, *each.notes))
        return {
            **self._event(quiet),
            **{f"{ifo}_optimal_snr": strain.optimal_snr for ifo, strain in strains.items()},
            **{
                f"{step}_probability": chance
                for step, chance in zip(STEPS[:-1], chances, strict=False)
            },
            "fitting_factor": sighting.fitting_factor,
            "coinc_probability": len(events) / ladder.shape[1],
            "stat_mean": events.mean() if len(events) else np.nan,
            "stat_std": events.std(ddof=1) if len(events) > 1 else np.nan,
            "found_probability": chances[-1],
            "lost_to": lost_to,
            "reason": reason,
            "notes": " | ".join(dict.fromkeys([*notes, *sighting.notes])),
        }

    def _event(self, quiet: Outcome) -> Record:
        stats = quiet.stats[..., 0]
        if not np.isfinite(stats.max()):
            return {"stat": 0.0, "template_id": -1}
        combination, at = np.unravel_index(stats.argmax(), stats.shape)
        ifos = list(self._finder.pipeline.ranking.statistics)[combination]
        record = {"stat": stats.max(), "ifos": " ".join(ifos)}
        for ifo in ifos:
            triggers = quiet.triggers[ifo] | {"chisq_r": reduced(quiet.triggers[ifo])}
            record |= {f"{ifo}_{name}": triggers[name][at, 0] for name in _OF_A_TRIGGER}
        return record | {"template_id": triggers["template_id"][at, 0]}

    def first_triggers(self, row: int) -> dict[str, dict[str, np.ndarray]]:
        """Return the triggers that ``pycbc_inspiral`` would write in the first draw."""
        sighting = Sighting(self._finder, self._strains(row))
        outcome = (
            self._noisy(sighting, row, 1) if self.options["noise_draws"] else sighting.in_silence()
        )
        return {
            ifo: {name: values[outcome.kept[ifo]] for name, values in triggers.items()}
            for ifo, triggers in outcome.triggers.items()
        }


def _reason(step: str, strains: Mapping[str, Strain], sighting: Sighting, noisy: Outcome) -> str:
    """Say in words what the step that loses a signal does to it."""
    if step == "distance":
        optimal = np.linalg.norm([strain.optimal_snr for strain in strains.values()])
        return f"its optimal SNR is only {optimal:.3g} in the network"
    if step == "mismatch":
        return f"the bank's best template has only {sighting.fitting_factor:.1%} of its SNR"
    if step != "cuts":
        name = {"chisq": "χ²_r", "sg_chisq": "sine-Gaussian χ²"}[step]
        values = {
            ifo: (reduced(each) if step == "chisq" else each["sg_chisq"])[0].mean()
            for ifo, each in noisy.triggers.items()
        }
        return f"its loudest template has a {name} of " + ", ".join(
            f"{v:.3g} in {k}" for k, v in values.items()
        )
    best = noisy.uncut.max(axis=0).mean(axis=1).argmax()
    failing = [
        (1 - passed[best].mean(), -order, ifo, name)
        for ifo, cuts in noisy.cuts.items()
        for order, (name, passed) in enumerate(cuts.items())
    ]
    # A trigger below the SNR threshold fails the later cuts too, so the first large loss is named.
    large = [each for each in failing if each[0] >= max(0.2, 0.7 * max(failing)[0])]
    if not large:
        return "its triggers are too far apart in time to be coincident, or just fail several cuts"
    share, _, ifo, name = max(large, key=lambda each: (each[1], each[0]))
    snr = noisy.triggers[ifo]["snr"][best].mean()
    return f"its trigger in {ifo}, of SNR {snr:.3g}, is lost to {name} in {share:.0%} of the draws"
