"""Waveforms exactly as ``pycbc_faithsim`` and ``pycbc_banksim`` make them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pycbc import waveform
from pycbc.detector import overhead_antenna_pattern

from ..adapters.internals import tapered
from ..adapters.series import Grid, on_grid, transform
from ..base.notices import Note
from ..parameters.binary import PHYSICAL, Binary, without
from ..waveforms.approximant import Approximant
from ..waveforms.calling import MissingData, called
from ..waveforms.conditioning import Polarizations
from ..waveforms.model import DEFAULTS

ANGLES = ("ra", "dec", "polarization")
#: The programs' flags set these, to −1 by default, and override a row's values.
FLAGGED = ("phase_order", "amplitude_order", "spin_order")


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgramModel(Approximant):
    """An approximant that starts at `start` Hz, with no more conditioning than its `taper`."""

    start: float
    taper: str | None = None
    sample_rate: float | None = None
    #: Whether a time series longer than the segment is truncated, as in ``pycbc_faithsim``.
    is_cut: bool = False
    #: The `ANGLES` that banksim's overhead detector uses. None selects h₊ alone, as faithsim does.
    angles: tuple[str, ...] | None = None

    @property
    def label(self) -> str:
        """The approximant's name, with every option that affects the waveform."""
        more = {"f_lower": f"{self.start:g}", "taper": self.taper, "sample_rate": self.sample_rate}
        return " ".join([super().label, *(f"{k}:{value}" for k, value in more.items() if value)])

    @property
    def starts_sharply(self) -> bool:
        """Whether the programs use its frequency-domain form, even one converted from time."""
        return self.domain == "frequency" or self.name in waveform.fd_approximants()

    @property
    def sharp_start(self) -> float:
        """The frequency in Hz below which the waveform is exactly zero; 0 for a time series."""
        return self.start if self.starts_sharply else 0.0

    def completed(self, binary: Binary, grid: Grid) -> Binary:
        """Return `binary` unchanged. An unset ``f_ref`` then follows the starting frequency."""
        return binary

    def as_signal(self, binary: Binary, grid: Grid, thorough: bool = True) -> Binary:
        """Return what the programs pass on from a table's row."""
        passed = PHYSICAL - {"polarization", *FLAGGED} | {"f_final", "taper"}
        return {name: value for name, value in binary.items() if name in passed} | self.options

    def as_bank_row(self, row: Binary) -> Binary:
        """Return what ``pycbc_banksim`` passes on from a bank's row."""
        return super().as_bank_row(without(row, *FLAGGED))

    def check_duration(self, binary: Binary, grid: Grid) -> None:
        """Raise InputError if the binary, from this model's start, is longer than the segment."""
        super().check_duration(binary | {"f_lower": self.start}, grid)

    def unused(self, binary: Binary) -> tuple[Note, ...]:
        """Return notes on the parameters that the programs ignore without a warning."""
        told = without(binary, *FLAGGED) | self.options
        return tuple(
            Note("not-modelled", f"{self.name} ignores {name}") for name in self.lacking(told)
        )

    def conditioned(self) -> Approximant:
        """Return the same model as the rest of the package makes it, with no start of its own."""
        plain = Approximant.named(self.name)
        return replace(plain, options=without(self.options, *plain.traits.lacks))

    def response(self, binary: Binary) -> tuple[float, float]:
        """Return the programs' F₊ and F×."""
        if self.angles is None:
            return 1.0, 0.0
        used = {name: binary.get(name, 0) for name in self.angles}
        return overhead_antenna_pattern(*(used.get(name, 0) for name in ANGLES))

    def projected(self, waves: Polarizations, binary: Binary, grid: Grid) -> np.ndarray:
        """Return the programs' signal."""
        return waves.combined(*self.response(binary), self.name)

    def polarizations(self, binary: Binary, grid: Grid) -> Polarizations:
        """Return h₊ and h× on `grid`."""
        keywords: Binary = DEFAULTS | binary | {"f_lower": self.start, "delta_f": grid.delta_f}
        keywords["delta_t"] = 1 / (self.sample_rate or 2 * grid.nyquist)
        taper = self.taper or keywords.pop("taper", None)
        if self.domain == "frequency":
            # Stopping at Nyquist is what makes us fast.
            if not (keywords.get("f_final") or self.traits.origin_follows_end):
                keywords["f_final"] = self.final_frequency(keywords, grid)
            plus, cross = self.call(**keywords)
        elif self.starts_sharply:
            try:
                convert = partial(waveform.get_fd_waveform, approximant=self.name)
                plus, cross = called(convert, self.name, keywords)
            except MissingData:  # the conversion needs the data only to estimate a length
                return self._in_time(keywords, taper, grid)
        else:
            return self._in_time(keywords, taper, grid)
        return Polarizations(on_grid(plus, grid, self.name), on_grid(cross, grid, self.name))

    def _in_time(self, keywords: Binary, taper: str | None, grid: Grid) -> Polarizations:
        def spectrum(series: Any) -> np.ndarray:
            series = tapered(series, taper) if taper else series
            step = series.delta_t
            values = series.numpy()
            if not self.is_cut:
                return transform(values, step, grid)
            start = int(series.start_time / step) * step
            return transform(values[: round(grid.duration / step)], step, grid, start)

        plus, cross = self.call(**keywords)
        return Polarizations(spectrum(plus), spectrum(cross))
