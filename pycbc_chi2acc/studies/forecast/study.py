"""The ``forecast`` study: which signals a search would find, and why it would lose the rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from astropy.table import Table
from numpy.typing import ArrayLike

from ...base.errors import InputError, checked_seed, positive
from ...base.notices import logging_notices
from ...base.options import Setting
from ...batch.runner import RunOptions, run, shard_of
from ...io.files import FilePath
from ...io.tables import Points
from ...noise.levels import noise_levels
from ...noise.sources import GlitchInputs, GlitchSource, Times
from ...pipeline.consistency import matched_to
from ...pipeline.filtering import Filtering, bank_of
from ...pipeline.network import Network
from ...pipeline.noise_level import NoiseLevels, levels_in
from ...pipeline.ranking import Ranking, Rankings
from ...pipeline.significance import BackgroundLike, read_background
from ...population.findable import signals_for
from ...population.signal_set import signal_set
from ...waveforms.waveform import WaveformLike
from ..background.study import Background
from .criterion import Criterion
from .injecting import checked_draws
from .signals import Forecast
from .simulated_triggers import TriggerFiles
from .with_background import ForecastWithBackground, reduce_tasks

__all__ = ["forecast", "reduce_tasks"]


@logging_notices()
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
    screening: bool = True,
    num_glitches: int | None = None,
    effort: float = 1,
    num_points: int | None = None,
    distance_distribution: str | None = None,
    injection_options: Mapping[str, Setting] | None = None,
    trigger_dir: FilePath | None = None,
    **running: Unpack[RunOptions],
) -> Table:
    """Simulate a search on each signal, and return its event and its probability of being found.

    The noise around each signal is Gaussian. If the background is simulated from real strain, the
    noise level is drawn from the levels measured in that strain.

    Parameters
    ----------
    signal, bank, points, template, num_points, **running
        As in `verify_bank`. If `signal` is None and `points` is the path of an injection file, each
        signal is made as ``pycbc_inspiral`` makes it. Otherwise each row needs a ``distance`` or an
        optimal network ``snr``, and any angles or time that it lacks are drawn at random. `points`
        may also be "GWTC-3", for that catalogue's population of black holes.
    network : Network
    threshold : float, optional
        The ranking statistic at or above which a signal counts as found. By default, any event
        counts.
    noise_draws : int
        The number of noise realisations for each signal. With 0, the search runs in zero noise.
    seed : int
        The random seed of the noise, of the drawn angles, and of any drawn points.
    ifar_threshold : float, optional
        A threshold on the inverse false-alarm rate, in years. Give it in place of `threshold`.
    background_file : path, list of paths or Table, optional
        The background for `ifar_threshold`, in any form that `false_alarm_rate` takes. By default a
        background is simulated.
    glitches, glitch_rate, glitch_times, signal_times, screening, num_glitches, effort
        The options of that simulated background, as in `background`.
    distance_distribution : str, optional
        The distribution from which the distances were drawn, which the volume depends on:
        "uniform", "log10", "distancesquared" or "volume", with the prefix "chirp-" for chirp
        distances. Signals with redshifts may also be uniform in "redshift", in "comoving" volume or
        in "comoving-time". By default it is read from the file, or else inferred from the
        distances.
    injection_options : Mapping, optional
        The keywords of `audit` that shape injections, such as ``injection_scale_factor``. They
        override the values in the network's ini files.
    trigger_dir : path, optional
        A folder in which to write the first noise draw's triggers, as ``H1-merged.hdf`` and so on.

    Returns
    -------
    astropy.table.Table
        A row for each signal, with its zero-noise event and its ``found_probability``. For a signal
        that is more likely missed than found, ``lost_to`` and ``reason`` say why. `summarize` gives
        the ladder of sensitive volumes, and `sensitive_volume` gives the volume at other thresholds
        or for other populations.

    Raises
    ------
    InputError
        For input that would fail every row. If only some rows fail, each has an ``error``.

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
    templates = bank_of(network, bank, template)
    options = {"noise_draws": checked_draws(noise_draws), "seed": checked_seed(seed)}
    noise = GlitchInputs(glitches, glitch_rate, glitch_times, signal_times, screening, num_glitches)
    _check_criterion(threshold, ifar_threshold, background_file, noise.is_given or effort != 1)
    files = None
    if trigger_dir is not None:
        if shard_of(running.get("shard", (0, 1)))[1] > 1:
            raise InputError(
                "a shard has only some of the triggers; give trigger_dir to the same call on the "
                "merged output_file"
            )
        files = TriggerFiles(trigger_dir, network.ifos, running.get("overwrite", False))
    filtering, ranking = Filtering(network, templates), Ranking(network, templates)
    drawn = signals_for(points, num_points, seed, signal, network, filtering)
    signals = signal_set(
        signal, drawn, network, filtering, seed, distance_distribution, injection_options
    )

    alarms = None
    if background_file is not None:
        alarms = matched_to(ranking, read_background(background_file, network))
    criterion, rankings = Criterion(threshold, ifar_threshold, alarms), Rankings([ranking])
    background = None
    measured: NoiseLevels = {}
    if ifar_threshold is not None and alarms is None:
        of_noise = Rankings([ranking.without_injections])
        background = Background.beside(filtering, ranking, of_noise, noise, effort, seed)
        measured = background.levels
    elif alarms is not None and alarms.table is not None:
        measured = levels_in(alarms.table)
    levels = noise_levels(filtering, rankings, measured)
    of_signals = Forecast(signal, signals, filtering, rankings, levels, criterion, **options)
    study = of_signals if background is None else ForecastWithBackground(background, of_signals)
    table = run(study, **running)
    if files:
        files.write(of_signals, table, running)
    return table


def _check_criterion(threshold: Any, ifar: Any, background: Any, has_noise: bool) -> None:
    if (threshold is not None and ifar is not None) or (background is not None and ifar is None):
        raise InputError("give a threshold, or else an ifar_threshold with any background_file")
    if ifar is not None:
        positive("ifar_threshold", ifar)
    if has_noise and (ifar is None or background is not None):
        raise InputError(
            "glitches and effort are for a simulated background; give them with an "
            "ifar_threshold, and no background_file"
        )
