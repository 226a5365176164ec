"""The computations of ``pycbc_faithsim`` and ``pycbc_banksim``, with δχ² beside the match."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from astropy.table import Table
from pycbc import pnutils
from pycbc.detector import overhead_antenna_pattern

from ..bank.engine import BankEngine
from ..base.errors import InputError
from ..batch.study import BinaryStudy, Output
from ..io.tables import Columns
from ..parameters.binary import without
from ..search.bank import Bank
from ..search.detector import Strain
from ..search.match import Match
from ..search.search import Search
from ..search.template import make_template
from ..studies.signals import SignalStudy, output_of
from .models import ANGLES, ProgramModel

FAITHSIM_COLUMNS = ("match", "overlap", "time_offset", "sigma1", "sigma2")


class DropIn(SignalStudy):
    """A study that reproduces a stock PyCBC program, and adds δχ².

    A row keeps the stock program's columns even if its δχ² cannot be computed.
    """

    _model: ProgramModel

    @abstractmethod
    def lines(self, table: Table) -> Iterator[str]:
        """Yield the lines of the stock program's file."""

    def preflight(self) -> None:
        """Accept every row: like the stock programs, this marks the rows that fail."""
        self.name_unused_columns()

    def _chisq(self, match: Match) -> Output:
        try:
            return output_of(match, match.accuracy(snr=self.options["snr"]))
        except InputError as error:
            return {"error": str(error)}


class Faithsim(DropIn):
    """Waveform 1 as the signal and waveform 2 as the template, at the same parameters."""

    kind = "faithsim"
    columns = dict.fromkeys(FAITHSIM_COLUMNS, float) | BinaryStudy.columns

    def compute(self, row: int) -> Output:
        """Return the stock columns, from h₊ at whole samples, and δχ²."""
        strain = self.strain(row)
        [model] = self.templates.models
        binary = model.as_signal(strain.signal.binary, self.detector.grid)
        match = Match.of(strain, make_template(model, binary, self.detector))
        overlap = match.overlap
        delay = overlap.loudest_sample(2 * self.detector.grid.nyquist)
        return {
            "match": overlap.match(delay),
            "overlap": overlap.correlation.terms.sum().real / strain.optimal_snr,
            "time_offset": -delay if delay else 0.0,  # never −0
            "sigma1": strain.optimal_snr,
            "sigma2": overlap.template_sigma / binary.get("distance", 1),
        } | self._chisq(match)

    def lines(self, table: Table) -> Iterator[str]:
        """Yield a line of five numbers for each row. All are −1 if the row failed."""
        for values in zip(*(table[name] for name in FAITHSIM_COLUMNS), strict=True):
            yield " ".join(f"{value:5.5f}" for value in np.nan_to_num(values, nan=-1)) + "\n"


class Banksim(DropIn):
    """Signals against the templates within windows of chirp mass and chirp time."""

    kind = "banksim"
    columns = {"match": float, "template_id": int, "sigmasq": float} | BinaryStudy.columns

    def __init__(
        self,
        signal: ProgramModel,
        bank: Bank,
        points: Columns,
        search: Search,
        files: tuple[str, str],
        **options: Any,
    ) -> None:
        super().__init__(signal, bank, points, search, **options)
        self._engine = BankEngine(bank, self.detector)
        self._bank_file, self._signal_file = files
        self._of_templates = self._mchirp_and_tau0(bank.columns["mass1"], bank.columns["mass2"])

    def identity(self) -> dict[str, Any]:
        """Return the study's inputs. The parts of a split bank differ only in ``templates``."""
        return without(super().identity(), "engine", "of_templates", "bank_file", "signal_file")

    def recipes(self) -> dict[str, Any]:
        """Return the models as values, and the bank's file."""
        return super().recipes() | {"bank_file": self._bank_file}

    def _mchirp_and_tau0(self, mass1: Any, mass2: Any) -> tuple[Any, Any]:
        mchirp, _ = pnutils.mass1_mass2_to_mchirp_eta(mass1, mass2)
        tau0, _ = pnutils.mass1_mass2_to_tau0_tau3(mass1, mass2, self.detector.grid.f_lower)
        return mchirp, tau0

    def compute(self, row: int) -> Output:
        """Return the best match at whole samples, and δχ² for the template that gives it."""
        binary = self.binary(row)
        strain = self.strain(row)
        output = {"match": 0.0, "sigmasq": strain.optimal_snr**2}
        allowed = self._within_windows(binary["mass1"], binary["mass2"])
        if not len(allowed):
            return output | {"error": "no template is within the windows; widen them"}
        return output | self._best_of(strain, allowed)

    def _best_of(self, strain: Strain, allowed: np.ndarray) -> Output:
        """Return the columns of the best template among the rows `allowed`."""
        rate = 2 * self.detector.grid.nyquist
        [match] = self._engine.best(strain, 1, allowed, rate)
        at_sample = match.overlap.match(match.overlap.loudest_sample(rate))
        return {"match": at_sample, "template_id": match.row} | self._chisq(match)

    def _within_windows(self, mass1: float, mass2: float) -> np.ndarray:
        mchirp, tau0 = map(np.float64, self._mchirp_and_tau0(mass1, mass2))
        below, above = self.options["mchirp_window"] or (np.inf, np.inf)
        mchirps, tau0s = self._of_templates
        change = (mchirps - mchirp) / mchirp
        inside = (-below <= change) & (change <= above)
        if self.options["tau0_window"] is not None:
            inside &= abs(tau0s - tau0) <= self.options["tau0_window"]
        return np.flatnonzero(inside)

    def lines(self, table: Table) -> Iterator[str]:
        """Yield the stock line. Where the stock program would stop, match and sigmasq are −1."""
        bank, signals = self._bank_file, self._signal_file
        for row, match, index, sigmasq in table.iterrows("row", "match", "template_id", "sigmasq"):
            match, sigmasq = np.nan_to_num([match, sigmasq], nan=-1)
            yield f"{match:5.5f}  {bank} {max(index, 0)} {signals} {row} {sigmasq:5.5f}\n"


def banksim_bank(
    columns: Columns, names: np.ndarray, make: Callable[[str], ProgramModel], f_lower: float
) -> Bank:
    """Return a bank of the approximants `names`, as ``pycbc_banksim`` sees it."""
    names, chosen = np.unique(columns.get("approximant", names), return_inverse=True)
    models = [make(str(name)) for name in names]
    zeros = np.zeros(len(chosen))
    f_plus, f_cross = overhead_antenna_pattern(*(columns.get(name, zeros) for name in ANGLES))
    # The bank engine's coarse search needs each template's starting frequency.
    starts = np.array([model.sharp_start for model in models])
    f_ref = columns.get("f_ref", zeros)
    seen = {
        "polarization": np.arctan2(f_cross, f_plus) % np.pi / 2,
        "f_lower": np.maximum(columns.get("f_lower", zeros), starts[chosen]),
        "f_ref": np.where(f_ref > 0, f_ref, models[0].start),
    }
    return Bank(columns | seen, models, chosen, f_lower)
