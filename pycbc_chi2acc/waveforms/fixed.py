"""A strain that was computed elsewhere, and is the same for every binary."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pycbc.types import TimeSeries

from ..adapters.noisy import is_detector_data
from ..adapters.series import Grid, as_pycbc, digest, on_grid, real_values, transform, whole, wraps
from ..base.errors import InputError
from ..parameters.binary import Binary, response
from .conditioning import Polarizations, from_time_series
from .model import Model
from .traits import Traits


@dataclass(frozen=True, eq=False)
class FixedModel(Model):
    """One strain, whatever the binary. Its `function` returns h₊, and h× if there is one."""

    is_fixed = True

    @classmethod
    def of(cls, plus: Any, cross: Any, name: str, options: Binary) -> Self:
        """Return the model that holds a copy of the series."""
        if unused := options.keys() - {"f_lower"}:
            raise InputError(f"{name} cannot take {', '.join(unused)}; its one option is f_lower")
        series = [as_pycbc(h, name).copy() for h in (plus, cross) if h is not None]
        if isinstance(series[0], TimeSeries) and is_detector_data(series[0]):
            raise InputError(
                f"{name} is a detector's data, and no waveform; to measure an event in it, call "
                "delta_chisq with a time_window"
            )
        return cls(name, series.copy, None, Traits(has_merger=True, is_external=False), options)

    def identity(self) -> str:
        """Return its name and a digest of its values."""
        series = self.function()
        return f"{self.label} {series[0].duration:g} s {digest(*(h.numpy() for h in series))}"

    def distance(self, binary: Binary) -> float:
        """Return NaN: it keeps its own amplitude."""
        return math.nan

    def as_signal(self, binary: Binary, grid: Grid, thorough: bool = True) -> Binary:
        """Return its options: the binary is only the template's first guess."""
        response(binary)
        return self.options

    def unused(self, binary: Binary) -> tuple[str, ...]:
        """Tell also of a distance."""
        note = f"distance is not used: {self.name} keeps its own amplitude"
        return super().unused(binary) + (note,) * ("distance" in binary)

    def as_template(self, signal: Binary, grid: Grid) -> tuple[Binary, tuple[str, ...]]:
        """Return its options."""
        return dict(self.options), ()

    def polarizations(self, binary: Binary, grid: Grid) -> Polarizations:
        """Return the strain on `grid`. `f_lower`, if given, says where it becomes valid."""
        first = self.function()[0]
        if isinstance(first, TimeSeries) and first.delta_t * grid.f_lower >= 0.5:
            raise InputError(
                f"{self.name} has a sample every {first.delta_t:g} s, too few for a band from "
                f"{grid.f_lower:g} Hz; give its times in seconds"
            )
        waves = self._on(grid)
        return waves._replace(valid=(binary.get("f_lower", waves.valid[0]), waves.valid[1]))

    def _on(self, grid: Grid) -> Polarizations:
        plus, cross = self.function()[0], next(iter(self.function()[1:]), None)
        if not isinstance(plus, TimeSeries):
            spectra = [
                on_grid(series, grid, self.name).astype(complex) for series in self.function()
            ]
            first = int(np.argmax(spectra[0] != 0)) * grid.delta_f
            is_late = first > grid.f_lower + grid.delta_f  # models round their start either way
            valid = first * is_late, (len(plus) - 1) * plus.delta_f
        elif wraps(plus) and not whole(plus.duration / grid.duration):
            raise InputError(
                f"{self.name} wraps around its {plus.duration:g} s, and cannot be padded; make it "
                f"{grid.duration:.12g} s long, or set segment_length to {plus.duration:.12g}"
            )
        elif wraps(plus) or whole(plus.duration / grid.duration) == 1:
            strains = [real_values(series, self.name) for series in self.function()]
            spectra = [transform(strain, plus.delta_t, grid) for strain in strains]
            valid = 0.0, plus.sample_rate / 2
        else:
            return from_time_series(plus, cross, grid, self.name)
        return Polarizations(spectra[0], spectra[1] if cross is not None else None, valid)
