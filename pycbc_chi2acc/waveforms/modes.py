"""A simulation's modes, summed into the polarizations that an observer sees."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import lal
import numpy as np
from pycbc.types import TimeSeries
from scipy.interpolate import make_interp_spline

from ..base import limits
from ..base.errors import InputError
from ..parameters.binary import checked_value

Mode = tuple[int, int]
_SAMPLES = 2**16  # the number of times at which the phase of a file's splines is tracked


@dataclass(frozen=True, eq=False)
class Modes:
    """r h_lm / M against t / M. Called with PyCBC's keywords, it is a time-domain model."""

    curves: Mapping[Mode, Callable[[np.ndarray], np.ndarray]]
    #: Increasing times t / M, close enough to follow the phase of the (2, 2) mode.
    times: np.ndarray
    #: As rows: the direction from body 2 to body 1, the one 90° ahead, and the orbit's axis.
    frame: np.ndarray

    @classmethod
    def of_arrays(cls, times: Any, modes: Any) -> Self:
        """Return the modes of a user's arrays, taking their frame to be that of the orbit."""
        if not isinstance(modes, Mapping) or (2, 2) not in modes:
            raise InputError("give the modes as {(2, 2): h22, …}, with the (2, 2) mode among them")
        times = np.array(times, float)
        if times.ndim != 1 or len(times) < 16 or not (np.diff(times) > 0).all():
            raise InputError("give 16 times or more, which rise")
        if np.ptp(times) < 100:
            raise InputError(f"the times span {np.ptp(times):.3g}; give them in units of the mass")
        curves = {}
        labels = checked_value("mode_array", list(modes))
        for mode, values in zip(labels, modes.values(), strict=True):
            if np.shape(values) != times.shape or not np.isfinite(values).all():
                raise InputError(f"the mode {mode} needs a finite value for each of the times")
            if mode[1] and not np.iscomplexobj(values):
                raise InputError(f"the mode {mode} is real; give it as complex numbers")
            curves[mode] = make_interp_spline(times, np.array(values, complex), k=5)
        _check_dominant(np.asarray(modes[2, 2]))
        return cls(curves, times, np.eye(3))

    @classmethod
    def of_splines(cls, curves: Mapping[Mode, Any], span: Any, frame: np.ndarray) -> Self:
        """Return modes that are functions already, over the times of `span`."""
        return cls(curves, np.linspace(span[0], span[1], _SAMPLES), frame)

    def mirrored(self) -> "Modes":
        """Add any missing modes from h_l,−m = (−1)^l h*_lm, which holds for aligned spins."""

        def mirror(degree: int, curve: Callable[..., Any]) -> Callable[..., Any]:
            return lambda times: (-1) ** degree * curve(times).conj()

        twins = {(el, -m): mirror(el, curve) for (el, m), curve in self.curves.items()}
        return Modes(twins | dict(self.curves), self.times, self.frame)

    def frequencies(self) -> tuple[np.ndarray, np.ndarray]:
        """Return times one cycle apart, and the (2, 2) mode's M f over the next two cycles."""
        dominant = self.curves[2, 2](self.times)
        end = abs(dominant).argmax() + 1
        cycles = np.maximum.accumulate(-np.unwrap(np.angle(dominant[:end]))) / (2 * math.pi)
        marks = np.interp(np.arange(cycles[0], cycles[-1]), cycles, self.times[:end])
        if len(marks) < 3:
            raise InputError("the (2, 2) mode has under two cycles before its peak; give more")
        return marks[:-2], 2 / (marks[2:] - marks[:-2])

    def __call__(self, **binary: Any) -> tuple[TimeSeries, TimeSeries]:
        """Return h₊ and h× from `f_lower`, with the peak of the (2, 2) mode at t = 0."""
        total = binary["mass1"] + binary["mass2"]
        seconds = total * lal.MTSUN_SI  # in one M
        step = binary["delta_t"]
        # Start with the last cycle that is safely below f_lower.
        marks, frequencies = self.frequencies()
        below = np.flatnonzero(frequencies * 1.001 < binary["f_lower"] * seconds)
        first = marks[below[-1]] if len(below) else self.times[0]
        count = (self.times[-1] - first) * seconds / step
        limits.check("the number of samples", count, limits.SAMPLES, "give it an f_lower")
        times = first + np.arange(int(count) + 1) * step / seconds
        polar, azimuth, turn = self._view(binary["inclination"], binary["coa_phase"])
        strain = np.zeros(len(times), complex)
        for mode in dict.fromkeys(binary.get("mode_array") or self.curves):
            harmonic = lal.SpinWeightedSphericalHarmonic(polar, azimuth, -2, *mode)
            strain += harmonic * self.curves[mode](times)
        strain *= turn * total * lal.MRSUN_SI / (binary["distance"] * 1e6 * lal.PC_SI)
        peak = self.times[abs(self.curves[2, 2](self.times)).argmax()]
        epoch = (first - peak) * seconds
        return TimeSeries(strain.real, step, epoch), TimeSeries(-strain.imag, step, epoch)

    def _view(self, inclination: float, phase: float) -> tuple[float, float, complex]:
        """Return the observer's angles in the modes' frame, and the factor to LAL's h₊ − ih×."""
        sight, across, _ = _triad(inclination, math.pi / 2 - phase) @ self.frame
        polar = math.acos(np.clip(sight[2], -1, 1))
        azimuth = math.atan2(sight[1], sight[0])
        _, south, east = _triad(polar, azimuth)
        # The two frames' axes on the sky differ by an angle, which turns the strain twice as far.
        return polar, azimuth, complex(across @ south, across @ east) ** 2


def _triad(polar: float, azimuth: float) -> np.ndarray:
    """Return the unit vectors of spherical coordinates, as rows."""
    outward = np.array([math.cos(azimuth), math.sin(azimuth), 0])
    up = np.array([0, 0, 1])
    sin, cos = math.sin(polar), math.cos(polar)
    return np.array([sin * outward + cos * up, cos * outward - sin * up, np.cross(up, outward)])


def _check_dominant(values: np.ndarray) -> None:
    """Refuse a (2, 2) mode in other units, too coarsely sampled, or of the opposite convention."""
    peak = abs(values).max()
    if not 1e-5 < peak < 3:  # from an extreme mass ratio to any normalisation in use
        raise InputError(f"the (2, 2) mode peaks at {peak:.2g}; give r h / M, which is below 0.5")
    steps = np.diff(np.unwrap(np.angle(values[: abs(values).argmax() + 2])))
    if len(steps) > 10 and abs(steps[-10:]).max() > 2:
        raise InputError("the (2, 2) mode has under three samples a cycle; sample it more finely")
    if steps.sum() > 0:
        raise InputError("the phase of the (2, 2) mode rises; give each mode's complex conjugate")
