"""Drop-ins that compute δχ² for a production search, but write the stock program's match file."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from astropy.table import Table

from ..base.errors import InputError
from ..batch.study import BinaryStudy, Output
from ..core.accuracy import PER_BIN
from ..fit.best_fit import best_fit
from ..parameters.binary import without
from ..search.bank import Bank
from ..search.detector import Strain
from ..search.match import Match
from ..search.search import Search, settings_of
from ..studies.signals import SignalStudy, output_of
from ..waveforms.rules import ModelRule
from ..waveforms.signal import Signal
from .models import ProgramModel
from .studies import DropIn


class OnSearch(SignalStudy):
    """A drop-in's binaries, in the same orientations, generated down to the search's cutoff."""

    def __init__(
        self, program: DropIn, signal: ProgramModel, templates: ModelRule | Bank, search: Search
    ) -> None:
        options = without(program.options, "signal", "template")
        options["match_file"] = program.options | settings_of(program.search)
        super().__init__(signal.conditioned(), templates, program.points, search, **options)
        self._program = program
        self._signal = signal
        self.columns = program.columns

    def identity(self) -> dict[str, Any]:
        """Return the study's inputs, with those of the stock program."""
        program = self._program
        both = {"templates": (self.templates, program.templates), "program": program.search}
        return super().identity() | both

    def lines(self, table: Table) -> Iterator[str]:
        """Yield the lines of the stock program's file."""
        return self._program.lines(table)

    def recipes(self) -> dict[str, Any]:
        """Return what the program records, with the search's models."""
        return self._program.recipes() | super().recipes()

    def preflight(self) -> None:
        """Accept every row: like the stock programs, this marks the rows that fail."""
        self.name_unused_columns()

    def compute(self, row: int) -> Output:
        """Return the stock columns, and δχ² on the search's grid."""
        found = self._program.compute(row)
        if not found["match"]:  # no template is within banksim's windows
            return found
        output = without(found, "error", *BinaryStudy.columns, *PER_BIN)
        try:
            match = self._match(self._as_searched(row), output)
            match.template.model.check_duration(match.template.binary, self.detector.grid)
            return output | output_of(match, match.accuracy(snr=self.options["snr"]))
        except InputError as error:
            return output | {"error": str(error)}

    def _as_searched(self, row: int) -> Strain:
        """Return the program's signal on the search's grid, with the same spins and projection."""
        model = self.signal_model(row)
        grid = self.detector.grid
        binary = self.binary(row)
        told = without(self._signal.as_signal(binary, grid), "taper", *model.options)
        f_plus, f_cross = self._signal.response(binary)
        told["polarization"] = math.atan2(f_cross, f_plus) / 2
        told["f_ref"] = told.get("f_ref") or self._signal.start
        if "distance" in told:
            told["distance"] /= math.hypot(f_plus, f_cross)
        end = told.pop("f_final", None)
        if end:
            model = replace(model, options=model.options | {"f_final": end})
        signal = Signal.make(model, without(told, *model.lacking(told)), grid)
        strain = signal.seen_by(self.detector)
        return replace(strain, notes=strain.notes + self._signal.unused(binary))

    @abstractmethod
    def _match(self, strain: Strain, output: Output) -> Match:
        """Return the search's form of the template that the program used."""


class FaithsimOnSearch(OnSearch):
    """Waveform 2 is the template, at the signal's parameters."""

    kind = "faithsim"

    def _match(self, strain: Strain, output: Output) -> Match:
        return best_fit(strain, self.templates.models[0], "time-phase")


class BanksimOnSearch(OnSearch):
    """The template is the bank's row that the match file names."""

    kind = "banksim"
    templates: Bank

    def _match(self, strain: Strain, output: Output) -> Match:
        row = output["template_id"]
        return Match.of(strain, self.templates.template(row, strain.detector), row=row)
