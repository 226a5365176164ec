"""A forecast that simulates its own background, so that its threshold is known only at the end.

The first tasks are the background's batches, and the signals follow. So shards divide both kinds of
work.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.table import Table

from ...base.cells import text_column
from ...batch.study import Output, Study, locate
from ...batch.table import BLANKS, reduced
from ...io.results import plain
from ...io.tables import Columns
from ...noise.batches import NoisePlan, all_events
from ...noise.rates import rate_table
from ...pipeline.events import LOSSES
from ...pipeline.significance import of_rates
from ...waveforms.model import Model
from ..background.study import Background, batches_in
from .criterion import Criterion
from .reasons import judged
from .signals import Forecast

#: Temporary columns that describe each step's effect on a signal, until the threshold is known.
_EFFECTS = {step: f"effect_of_{step}" for step in LOSSES}


def reduce_tasks(tasks: Table) -> Table:
    """Return the forecast, given the batches and the signals of a whole run."""
    plan, settings = NoisePlan.restored(tasks.meta["recipes"]["noise"]), tasks.meta["settings"]
    events = all_events(batches_in(tasks[: plan.num_batches]), plan)
    alarms = of_rates(Table(rate_table(events, plan, 0)))
    criterion = Criterion(ifar=settings["ifar_threshold"], alarms=alarms)

    signals = tasks[plan.num_batches :]
    kept = [name for name in signals.colnames if name not in ("row", "data", *_EFFECTS.values())]
    columns = {name: np.array(signals[name]) for name in kept}
    texts = {name: columns[name].astype(object) for name in ("lost_to", "reason")}
    for at, signal in enumerate(signals):
        if "ladder" in signal["data"]:  # absent if the signal failed or gave no triggers
            threshold = criterion.threshold(signal["live_ifos"].split())
            effects = {step: signal[name] for step, name in _EFFECTS.items()}
            for name, cell in judged(
                signal["data"]["ladder"], threshold, effects.__getitem__
            ).items():
                (texts if name in texts else columns)[name][at] = cell
    columns |= {name: text_column(cells) for name, cells in texts.items()}

    forecast = reduced(columns, tasks, false_alarms=alarms.as_arrays())
    forecast.meta["settings"] = settings | plain(criterion.settings(plan.ifos))
    return forecast


class ForecastWithBackground(Study):
    """The batches of `background`, and then the signals of `forecast`."""

    kind = "forecast"
    needs_reduction = True
    reduce = staticmethod(reduce_tasks)

    def __init__(self, background: Background, forecast: Forecast) -> None:
        self._background = background
        self._forecast = forecast
        noise = {name: background.options[name] for name in ("glitches", "effort")}
        super().__init__(forecast.search, **forecast.options, **noise)
        self.columns = forecast.columns | dict.fromkeys(_EFFECTS.values(), str)

    def __len__(self) -> int:
        return len(self._background) + len(self._forecast)

    def compute(self, task: int) -> Output:
        """Return a batch's events, or a signal's row with its statistic by step and by draw."""
        if task < len(self._background):
            return self._background.compute(task)
        return self._forecast.row_of(task - len(self._background), _to_be_judged)

    def models(self, task: int) -> list[Model]:
        """Return the models that a task may run."""
        part, own = locate(task, [self._background, self._forecast])
        return part.models(own)

    def size_of(self, task: int) -> int:
        """Return a batch's number of glitches, or 1."""
        return self._background.size_of(task) if task < len(self._background) else 1

    def preflight(self) -> None:
        """Refuse a mistake that would fail every signal."""
        self._forecast.preflight()

    def recipes(self) -> dict[str, Any]:
        """Return the forecast's recipes, and the plan that turns the batches into rates."""
        return self._forecast.recipes() | {"noise": self._background.plan}

    def inputs_of(self, tasks: np.ndarray) -> Columns:
        """Return the binaries of the signals among `tasks`, and blanks for the batches."""
        rows = tasks - len(self._background)
        binaries = self._forecast.inputs_of(np.maximum(rows, 0))
        for values in binaries.values():
            values[rows < 0] = BLANKS.get(values.dtype.kind, 0)
        return binaries


def _to_be_judged(ladder: np.ndarray, effect_of: Callable[[str], str]) -> Output:
    return {"ladder": ladder} | {name: effect_of(step) for step, name in _EFFECTS.items()}
