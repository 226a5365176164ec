"""Numerical simulations as models: the mass ratio and spins are fixed, and the total mass free."""

import math
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import h5py
import lal
import numpy as np
from lalsimulation import SimInspiralNRWaveformGetSpinsFromHDF5File
from pycbc import conversions
from scipy.interpolate import CubicSpline

from ..adapters.series import Grid
from ..base import limits
from ..base.errors import InputError, listed, positive
from ..base.identity import file_digest
from ..base.isolation import captured_stderr
from ..base.notices import Note
from ..io import hdf
from ..io.files import reading
from ..parameters.binary import Binary, checked, effective_polarization, standardized, without
from ..parameters.conversions import CARTESIAN_SPINS, IN_PLANE
from ..parameters.names import meaning
from .approximant import Approximant
from .conditioning import Polarizations
from .model import Model
from .modes import Mode, Modes
from .traits import SIMULATION, Traits

#: The parameters that can describe a simulation, besides its mass ratio.
_PHYSICS = (*CARTESIAN_SPINS, "lambda1", "lambda2", "eccentricity", "mean_per_ano")
_NO_SPIN = 1e-4  # a smaller spin is the simulation's numerical error
#: LAL refuses to start at the file's own first frequency, if rounding puts that just below it.
_ABOVE_START = 1.0001
#: A binary's value is the simulation's if it agrees to the two or three digits that people type.
_AS_TYPED = 5e-3
_MIRRORED = Note(
    "mirrored-modes",
    "the modes that were not given are derived from those of opposite m, as for aligned spins",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Model):
    """A numerical simulation, from an LVCNR file or from arrays of modes."""

    #: mass1 / (mass1 + mass2).
    share: float
    #: Its first frequency in Hz, at a total mass of 1 M☉.
    start: float
    modes: frozenset[Mode]
    #: Its spins, and any tides and eccentricity, at its start.
    physics: Binary
    #: The file's path if LAL reads it, in which case LAL may give the spins at other frequencies.
    path: str | None = None
    #: The file's path, whether LAL or this package reads it.
    file: str | None = None
    #: The total mass in M☉ to use if a binary gives none.
    total: float | None = None
    notes: tuple[Note, ...] = ()

    pinned = frozenset(("q", *CARTESIAN_SPINS))

    @classmethod
    def of_file(cls, path: str, options: Binary) -> Self:
        """Return the model of an LVCNR file. LAL reads it, if that needs none of LAL's data."""
        reader = Approximant.named(SIMULATION)
        with reading(path), hdf.open_hdf(path) as file:
            eta = min(0.25, positive("eta", file.attrs.get("eta")))
            start = positive("f_lower_at_1MSUN", file.attrs["f_lower_at_1MSUN"])
            names = (re.fullmatch(r"amp_l(\d)_m(-?\d)", name) for name in file)
            modes = frozenset((int(name[1]), int(name[2])) for name in names if name)
            if (2, 2) not in modes:
                raise InputError("there is no amp_l2_m2; give a file with the (2, 2) mode")
            frame = _frame(file.attrs)
            spins = np.reshape([file.attrs[name] for name in CARTESIAN_SPINS], (2, 3)) @ frame.T
            lal_can_read = file.attrs.get("Format", 1) > 1 and "X" in file["amp_l2_m2"]
            function = reader.function if lal_can_read else _modes_of(file, modes, frame)
        return cls(
            os.path.basename(path),
            function,
            "time",
            reader.traits,
            options,
            share=float(conversions.mass1_from_mtotal_eta(1, eta)),
            start=start,
            modes=modes,
            physics=dict(zip(CARTESIAN_SPINS, spins.ravel().tolist(), strict=True)),
            path=path if lal_can_read else None,
            file=path,
        )

    @classmethod
    def of_modes(cls, times: Any, modes: Any, params: Mapping[str, Any]) -> Self:
        """Return the model of arrays of modes.

        Any of `params` that do not describe the simulation become the model's options.
        """
        names = set(map(meaning, params))
        if not names & {"q", "mass_ratio", "eta"} and not names >= {"mass1", "mass2"}:
            raise InputError("give the simulation's mass ratio, as q or as mass1 and mass2")
        has_mass = names & {"mass1", "mass2", "mtotal", "mchirp"}
        binary = checked(standardized(params if has_mass else {"mtotal": 1.0, **params}))
        total = binary["mass1"] + binary["mass2"]
        given = Modes.of_arrays(times, modes)
        physics = dict.fromkeys(CARTESIAN_SPINS, 0.0)
        physics |= {name: binary[name] for name in _PHYSICS if name in binary}
        complete = given.mirrored()
        missing = sorted(complete.curves.keys() - given.curves.keys())
        if missing and _precesses(physics):
            raise InputError(f"the spins precess, so no mode follows from another; add {missing}")
        models = frozenset({*physics, "mode_array"})
        max_m = max(abs(order) for _, order in complete.curves)
        _, frequencies = complete.frequencies()
        return cls(
            "the simulation",
            complete,
            "time",
            Traits(models, max_m=max_m, has_merger=True, is_external=False),
            without(binary, "mass1", "mass2", *_PHYSICS),
            share=binary["mass1"] / total,
            start=frequencies[0] / lal.MTSUN_SI,
            modes=frozenset(complete.curves),
            physics=physics,
            total=total if total > 1.1 else None,  # a simulation's own masses add up to about 1
            notes=(_MIRRORED,) if missing else (),
        )

    def identity(self) -> object:
        """Return the fingerprint and all its data, since a trial waveform covers only its end."""
        if self.file:
            return self.fingerprint(), file_digest(self.file)
        modes = self.function
        assert isinstance(modes, Modes)
        curves = {mode: curve(modes.times) for mode, curve in modes.curves.items()}
        return self.fingerprint(), self.physics, modes.times, curves

    def with_masses(self, params: Any) -> Any:
        """Return the parameters with ``mtotal`` split in the simulation's mass ratio."""
        if not isinstance(params, Mapping):
            return params
        masses = [
            name for name in params if re.match("mass|mtotal|mchirp|q$|eta$", meaning(name) or "")
        ]
        if not masses and self.total:
            return {**self._masses(self.total), **params}
        if [meaning(name) for name in masses] != ["mtotal"]:
            return params
        return self._masses(positive("mtotal", params[masses[0]])) | without(params, *masses)

    def as_binary(self, masses: Mapping[str, Any]) -> Binary:
        """Return the parameters with which another model reproduces this simulation.

        `masses` holds ``mass1`` and ``mass2``, as numbers or as columns.
        """
        physics = {name: value for name, value in self.physics.items() if abs(value) > _NO_SPIN}
        return {**physics, "f_ref": self.start / (masses["mass1"] + masses["mass2"]), **masses}

    def _masses(self, total: float) -> Binary:
        return {"mass1": total * self.share, "mass2": total * (1 - self.share)}

    def _parameters_at(self, total: float, f_ref: float) -> Binary:
        """Return its parameters at `f_ref`, where 0 is its start."""
        if self.path:
            with suppress(RuntimeError), captured_stderr():
                spins = SimInspiralNRWaveformGetSpinsFromHDF5File(f_ref, total, self.path)
                return self._masses(total) | dict(zip(CARTESIAN_SPINS, spins, strict=True))
        spins_are_constant = not self.path and not _precesses(self.physics)
        if not f_ref or spins_are_constant:
            return self._masses(total) | self.physics
        raise InputError(
            f"{self.name} does not give its spins at f_ref = {f_ref:g} Hz; leave out f_ref, to use "
            "those at its start"
        )

    def _own_f_ref(self, binary: Binary) -> float:
        """Return ``f_ref``, or 0 for the start, which is all that files without spin data take."""
        f_ref = binary.get("f_ref") or 0.0
        total = binary["mass1"] + binary["mass2"]
        return 0.0 if math.isclose(f_ref, self.start / total) else f_ref

    def completed(self, binary: Binary, grid: Grid) -> Binary:
        """Return `binary` with the simulation's mass ratio and spins, refusing others."""
        if not {"mass1", "mass2"} <= binary.keys():
            raise InputError(f"{self.name} needs a total mass; give mtotal")
        total = binary["mass1"] + binary["mass2"]
        own = self._parameters_at(total, self._own_f_ref(binary | self.options))
        if differing := _differing(binary, own):
            name = differing[0]
            raise InputError(
                f"{name} is {binary[name]:g}, but {self.name} has {own[name]:.5g}; give mtotal "
                "and the orientation alone"
            )
        return binary | own | {"f_ref": (binary | self.options).get("f_ref") or self.start / total}

    def as_template(self, signal: Binary, grid: Grid) -> tuple[Binary, tuple[Note, ...]]:
        """Return the simulation at the signal's total mass and orientation."""
        self.check_duration(signal, grid)
        total = signal["mass1"] + signal["mass2"]
        own = self._parameters_at(total, self.options.get("f_ref", 0.0))
        differing = _differing(dict.fromkeys(own, 0.0) | signal, own)
        differing += self.lacking(without(self._passed_on(signal), *own, "mode_array"), grid)
        view: Binary = {
            name: signal[name]
            for name in ("inclination", "coa_phase", "mode_array")
            if name in signal
        }
        view["polarization"] = effective_polarization(signal)
        note = Note(
            "not-modelled",
            f"as a template, {self.name} does not take the signal's {listed(differing)}",
        )
        return own | view | self.options, (note,) if differing else ()

    def polarizations(self, binary: Binary, grid: Grid) -> Polarizations:
        """Return the whole simulation."""
        if absent := sorted(set(binary.get("mode_array", ())) - self.modes):
            raise InputError(
                f"{self.name} has no mode {absent[0]}; choose from {sorted(self.modes)}"
            )
        total = binary["mass1"] + binary["mass2"]
        own: Binary = {
            "f_lower": max(binary.get("f_lower", 0), _ABOVE_START * self.start / total),
            "f_ref": self._own_f_ref(binary),
        }
        notes = self.notes
        if self.path:
            own["numrel_data"] = self.path
        elif own["f_ref"]:
            notes += (
                Note(
                    "orientation-at-start",
                    f"the orientation of {self.name} is that at its start, and not at f_ref",
                ),
            )
        waves = super().polarizations(binary | own, grid)
        return waves._replace(notes=waves.notes + notes)


def is_lvcnr(path: str) -> bool:
    """Return whether `path` is a simulation in the LVCNR format."""
    if not (os.path.isfile(path) and h5py.is_hdf5(path)):
        return False
    with reading(path), hdf.open_hdf(path) as file:
        return "f_lower_at_1MSUN" in file.attrs


def _precesses(physics: Binary) -> bool:
    return any(abs(physics[name]) > _NO_SPIN for name in IN_PLANE)


def _differing(binary: Binary, own: Binary) -> list[str]:
    """Return the parameters in which `binary` differs from the simulation's `own` values."""
    close = partial(math.isclose, rel_tol=_AS_TYPED, abs_tol=_AS_TYPED)
    return [
        name for name, value in own.items() if name in binary and not close(binary[name], value)
    ]


def _frame(attributes: Mapping[str, float]) -> np.ndarray:
    """Return `Modes.frame`, from the attributes of the LVCNR format (arXiv:1703.01076)."""
    orbital_axis = np.array([attributes[f"LNhat{axis}"] for axis in "xyz"])
    separation = np.array([attributes[f"nhat{axis}"] for axis in "xyz"])
    ahead = np.cross(orbital_axis, separation)
    rows = np.array([np.cross(ahead, orbital_axis), ahead, orbital_axis])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _modes_of(file: h5py.File, modes: frozenset[Mode], frame: np.ndarray) -> Modes:
    def spline(name: str) -> CubicSpline:
        group = hdf.member(file, name)
        keys = ("X", "Y") if "X" in group else ("knots", "data")  # as the first files had it
        knots, values = (hdf.load(hdf.member(group, key), limits.SAMPLES) for key in keys)
        return CubicSpline(knots, values, bc_type="natural")

    def curve(degree: int, order: int) -> Callable[[np.ndarray], np.ndarray]:
        size, phase = (spline(f"{part}_l{degree}_m{order}") for part in ("amp", "phase"))
        return lambda times: size(times) * np.exp(1j * phase(times))

    curves = {mode: curve(*mode) for mode in sorted(modes)}
    return Modes.of_splines(curves, spline("amp_l2_m2").x[[0, -1]], frame)
