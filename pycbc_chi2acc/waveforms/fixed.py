"""A strain that was computed elsewhere, and is the same for every binary."""

import math
from dataclasses import dataclass
from typing import Any, Self

from pycbc.types import TimeSeries

from ..adapters.series import (
    Grid,
    Series,
    as_pycbc,
    is_detector_data,
    on_grid,
    real_values,
    transform,
    whole,
    wraps,
)
from ..base.errors import InputError
from ..base.identity import digest
from ..base.notices import Note
from ..parameters.binary import Binary, response
from .conditioning import Polarizations, from_time_series, late_start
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
                f"{name} is a detector's data, not a waveform; to measure an event in it, call "
                "delta_chisq with a time_window"
            )

        def function() -> list[Series]:
            return series

        return cls(name, function, None, Traits(has_merger=True, is_external=False), options)

    def fingerprint(self) -> str:
        """Return its name and a digest of its values."""
        series = self.function()
        return f"{self.label} {series[0].duration:g} s {digest(*(h.numpy() for h in series))}"

    def distance(self, binary: Binary) -> float:
        """Return NaN, since a fixed strain keeps its own amplitude and has no distance."""
        return math.nan

    def as_signal(self, binary: Binary, grid: Grid, thorough: bool = True) -> Binary:
        """Return the options alone, since the binary serves only as the template's first guess."""
        response(binary)  # which refuses a detector without a sky position
        return self.options

    def unused(self, binary: Binary) -> tuple[Note, ...]:
        """Return the usual notes, and one more if the binary has a distance, which is ignored."""
        notes = super().unused(binary)
        if "distance" in binary:
            notes += (
                Note(
                    "distance-unused", f"distance is not used: {self.name} keeps its own amplitude"
                ),
            )
        return notes

    def as_template(self, signal: Binary, grid: Grid) -> tuple[Binary, tuple[Note, ...]]:
        """Return the options alone, since a fixed strain does not depend on the signal."""
        return dict(self.options), ()

    def polarizations(self, binary: Binary, grid: Grid) -> Polarizations:
        """Return the strain on `grid`. `f_lower`, if given, says where it becomes valid."""
        series = self.function()
        if isinstance(series[0], TimeSeries):
            waves = self._from_time(series, grid)
        else:
            waves = self._from_frequency(series, grid)
        low, high = waves.valid
        return waves._replace(valid=(binary.get("f_lower", low), high))

    def _from_frequency(self, series: list[Series], grid: Grid) -> Polarizations:
        spectra = [on_grid(each, grid, self.name).astype(complex) for each in series]
        last = (len(series[0]) - 1) * series[0].delta_f
        return Polarizations(*_plus_and_cross(spectra), valid=(late_start(spectra[0], grid), last))

    def _from_time(self, series: list[Series], grid: Grid) -> Polarizations:
        plus, cross = _plus_and_cross(series)
        if plus.delta_t * grid.f_lower >= 0.5:
            raise InputError(
                f"{self.name} has a sample every {plus.delta_t:g} s, too few for a band from "
                f"{grid.f_lower:g} Hz; give its times in seconds"
            )
        whole_segments = whole(plus.duration / grid.duration)
        is_cyclic = wraps(plus)
        if is_cyclic and not whole_segments:
            raise InputError(
                f"{self.name} wraps around its {plus.duration:g} s, and cannot be padded; make it "
                f"{grid.duration:.12g} s long, or set segment_length to {plus.duration:.12g}"
            )
        if not is_cyclic and whole_segments != 1:
            return from_time_series(plus, cross, grid, self.name)
        # The strain was made for this segment, so transform it without a taper.
        spectra = [transform(real_values(each, self.name), plus.delta_t, grid) for each in series]
        return Polarizations(*_plus_and_cross(spectra), valid=(0.0, plus.sample_rate / 2))


def _plus_and_cross(parts: list[Any]) -> tuple[Any, Any]:
    return parts[0], parts[1] if len(parts) > 1 else None
