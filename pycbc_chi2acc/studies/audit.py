"""A search's triggers against what their injections should give."""

from typing import Any, Unpack

import numpy as np
from astropy.table import Table

from ..adapters.bank import Bank, open_bank
from ..adapters.bins import BinRule
from ..adapters.models.model import Model
from ..adapters.readers.tables import read_points
from ..adapters.readers.triggers import Injections, Triggers, file_of
from ..adapters.search import Search
from ..adapters.series import digest, real_values, transform
from ..adapters.signal import Signal
from ..adapters.template import scaled
from ..core import noise
from ..core.chisq import DEFAULT_EPSILON_MAX, degrees_of_freedom
from ..core.errors import InputError, positive
from ..core.peak import phasors
from .fit import Fit
from .pair import check_options, measure
from .runner import RunOptions, run
from .study import Record, SignalStudy, Study, record_of

_MEASURES = (
    *("trigger_time", "measured_snr", "measured_chisq_r", "predicted_snr", "predicted_chisq_r"),
    *("chisq_probability", "sigmasq_ratio"),
)


def audit(
    triggers: Any,
    injections: Any,
    bank: Any,
    search: Search,
    *,
    template: Any = None,
    ifo: str | None = None,
    window: float = 1.0,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    **running: Unpack[RunOptions],
) -> Table:
    """Return, for each injection, the loudest nearby trigger and its predicted SNR and χ²_r.

    Parameters
    ----------
    triggers, injections, bank
        The paths of ``pycbc_inspiral``'s output, injection file and bank.
    search : Search
        The search's settings, with the PSD that it used.
    template, epsilon_max, **running
        As in `verify_bank`.
    ifo : str, optional
        The detector, if the trigger file has several.
    window : float
        How many seconds a trigger may be from its injection.
    """
    check_options(None, epsilon_max)
    found = Triggers(file_of("triggers", triggers), ifo)
    templates = open_bank(file_of("bank", bank), template, search)
    rows = found.rows_in(file_of("bank", bank), templates.columns)
    options = {"ifo": found.ifo, "window": positive("window", window), "epsilon_max": epsilon_max}
    study = _Audit(found, file_of("injections", injections), templates, rows, search, **options)
    return run(study, **running)


class _Audit(SignalStudy):
    kind = "audit"
    columns = {"status": str, "template_id": int} | dict.fromkeys(_MEASURES, float) | Study.columns

    def __init__(
        self,
        triggers: Triggers,
        path: str,
        bank: Bank,
        rows: dict[int, int],
        search: Search,
        **options: Any,
    ) -> None:
        points = read_points(path)
        if "tc" not in points or "approximant" not in points:
            raise InputError(f"{path} has no times or no approximant; give the --injection-file")
        super().__init__(None, points, search, template=bank.label, **options)
        self._triggers, self._injections = triggers, Injections(path)
        self._bank, self._rows = bank, rows

    def models(self, row: int) -> list[Model]:
        return [self.signal_model(row), *self._bank.models]

    def check(self, row: int) -> None:
        Study.check(self, row)  # the search injected it, whatever its length and physics

    def inputs(self) -> dict[str, str]:
        return {"bank": self._bank.identity(), "triggers": digest(*self._triggers.columns.values())}

    def evaluate(self, row: int) -> Record:
        time, window = self.binary(row)["tc"], self.options["window"]
        trigger = self._triggers.loudest(time, window)
        if trigger is None and not self._triggers.covers(time):
            return {"status": "not analysed", "error": "missed: outside the time that was analysed"}
        if trigger is None:
            return {"status": "missed", "error": f"missed: no trigger within {window:g} s"}

        record = {
            "status": "found",
            "template_id": self._rows[trigger["template_hash"]],
            "trigger_time": trigger["end_time"],
            "measured_snr": trigger["snr"],
        }
        try:
            record |= self._predicted(self._injected(row), record["template_id"], trigger)
        except InputError as error:
            return record | {"error": str(error)}
        if trigger["chisq_dof"] < 2:
            return record | {"status": "no chisq", "error": "no χ²: the search did not compute it"}
        dof = degrees_of_freedom(int(trigger["chisq_dof"]))
        measured = trigger["chisq"] / dof
        probability = noise.upper_tail(measured, dof, record["predicted_chisq_r"])
        return record | {"measured_chisq_r": measured, "chisq_probability": probability}

    def _injected(self, row: int) -> Signal:
        """Return an injection as the search saw it, with t = 0 at its ``tc``."""
        binary, model, grid = self.binary(row), self.signal_model(row), self.noise.grid
        strain = self._injections.strain(
            row, model.source, self._triggers.ifo, 0.5 / grid.nyquist, binary
        )
        values = transform(real_values(strain, model.name), strain.delta_t, grid)
        values *= phasors(float(binary["tc"] - strain.start_time), 0, grid.size, grid.delta_f)
        binary = {"distance": 1.0} | {name: binary[name] for name in binary if name != "snr"}
        return Signal(model, binary, scaled(values, self.noise, model, binary), self.noise)

    def _predicted(self, signal: Signal, index: int, trigger: dict[str, Any]) -> Record:
        template = self._bank.template(index, self.noise)
        fit = Fit(template, signal.overlap(template))
        rule, notes = self.rule, []
        expected = rule.count(template.params | {"f_lower": template.f_lower})
        if trigger["chisq_dof"] >= 2 and trigger["chisq_dof"] != expected:
            rule = BinRule(int(trigger["chisq_dof"]))
            notes.append(
                f"the trigger's {rule.text} bins are used, though chisq_bins gives {expected}"
            )
        sigmasq = template.search_sigmasq() or fit.overlap.template_sigma**2
        ratio = trigger["sigmasq"] / sigmasq
        if abs(np.log(ratio)) > 0.05:
            notes.append(
                f"the trigger's sigmasq is {ratio:.3g} times the prediction, so the search had "
                "another PSD, cutoff or approximant"
            )
        result = measure(
            signal, fit, rule, None, tuple(notes), epsilon_max=self.options["epsilon_max"]
        )
        at_trigger = fit.overlap.accuracy(
            result.bin_edges, time=trigger["end_time"] - signal.binary["tc"]
        )
        at_trigger = at_trigger.at_snr(at_trigger.snr * fit.overlap.template_sigma / sigmasq**0.5)
        return record_of(result, signal, template.model) | {
            "predicted_snr": at_trigger.snr,
            "predicted_chisq_r": at_trigger.search_chisq_r,
            "sigmasq_ratio": ratio,
        }
