"""The coordinates in which a template is fitted, and their physical bounds."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..parameters.binary import IN_PLANE, SPINS, Binary
from ..search.template import Template
from .descent import Ball
from .parameters import ALIGNED_FIT, ANGLES, BODIES, MASSES, PARTS, RATIOS, Fit, held_by, value_of

MOST_SPIN = 0.99
MOST_MASS_RATIO = 20
#: A unit of each coordinate changes a waveform about alike.
_TIDAL_UNIT = 1000.0
_RANGES = {"inclination": (0, math.pi), "eccentricity": (0, 0.9), "lambda": (0, 10 * _TIDAL_UNIT)}


class Coordinates:
    """The free coordinates of a template, as a vector that is zero at its parameters.

    They are those of `fit`, or with None the masses and spins, and then its angles. Masses are
    logarithms. An option of the model is the user's choice, and no coordinate moves it.
    """

    def __init__(self, template: Template, fit: Fit | None, only_angles: bool = False) -> None:
        self._binary, model = template.binary, template.model
        self._held = held = held_by(model)
        mass1, mass2 = (float(self._binary[name]) for name in BODIES)
        self._origin = {name: float(self._binary.get(name, 0)) for name in (*SPINS, "coa_phase")}
        self._origin |= {
            "mchirp": math.log(value_of("mchirp", self._binary)),
            "q": math.log(mass1 / mass2),
            **dict.fromkeys(("spin_angle", *BODIES), 0.0),
        }
        self._most = max(MOST_SPIN, *(self._spin(body, "xyz") for body in "12"))
        in_plane = [name for name in IN_PLANE if self._origin[name]]
        if fit is None:
            fit = ALIGNED_FIT + IN_PLANE * bool(in_plane)
        #: What a unit of each coordinate adds to the parameters.
        self._moves = self._directions([name for name in fit if name not in {*held, *ANGLES}])

        # The spins turn together unless one is held, by an option or by a fit of the others.
        named = [name for name in IN_PLANE if name in self._moves]
        spinning = {f"{name[:5]}{axis}" for name in in_plane for axis in "xy"}
        turns = bool(spinning) and not spinning & held and (not named or spinning <= {*named})
        if only_angles:
            self._moves, named = {}, []
        self._is_simple = is_simple = model.traits.is_simple
        angles = {
            "coa_phase": not is_simple and "coa_phase" not in held,
            "spin_angle": turns and not named,
        }
        if is_simple:  # whose inclination is only a factor
            self._moves.pop("inclination", None)
        #: The coordinates that are no angles.
        self.intrinsic = list(self._moves)
        self._moves |= {name: {name: 1.0} for name in angles if angles[name]}
        self.names = list(self._moves)
        self.start = np.zeros(len(self.names))
        #: Whether the polarization is free too. It has a closed form, and so needs no coordinate.
        self.polarizes = not is_simple and template.has_cross and "polarization" not in held
        self.balls = self._bounds()

    def _spin(self, body: str, axes: str) -> float:
        return math.hypot(*(self._origin[f"spin{body}{axis}"] for axis in axes))

    def _directions(self, fit: list[str]) -> dict[str, dict[str, float]]:
        masses = [name for name in fit if name in MASSES]
        if len(masses) == 2 and not self._held & {*RATIOS}:
            masses = ["mchirp", "q"]
        elif masses and (masses[0] not in BODIES or "q" in self._held):
            masses = ["q" if masses[0] in RATIOS else "mchirp"]
        moves = {name: {name: 1.0} for name in masses}
        for name in (name for name in fit if name not in MASSES):
            parts = [p for p in PARTS.get(name, [name]) if p not in self._held]
            parts = [part for part in parts if part == name or part not in fit]
            values = np.array([float(self._binary.get(part) or 0) for part in parts])
            self._origin |= dict(zip(parts, values.tolist(), strict=True))
            # Aligned spins keep their difference, and the others their ratios.
            shares = np.ones(len(parts))
            if len(parts) > 1 and name != "chi_eff" and values.any():
                shares = values / abs(values).max()
            elif name == "chi_p":
                shares[1:] = 0
            shares *= _TIDAL_UNIT if name.startswith("lambda") else 1
            if parts:
                moves[name] = dict(zip(parts, shares.tolist(), strict=True))
        return moves

    def _bounds(self) -> list[Ball]:
        balls = []
        for index, name in enumerate(self.names):
            if name not in SPINS and (ends := self._interval(name)):
                low, high = min(ends[0], 0), max(ends[1], 1e-9)
                balls.append(Ball(name, [index], np.array([low + high]) / 2, (high - low) / 2))
        for body in "12":
            if free := [name for name in self.names if name[:5] == f"spin{body}"]:
                others = "".join(axis for axis in "xyz" if f"spin{body}{axis}" not in free)
                room = math.sqrt(max(self._most**2 - self._spin(body, others) ** 2, 1e-18))
                label = free[0] if len(free) == 1 else f"spin{body}_perp"
                centre = -np.array([self._origin[name] for name in free])
                balls.append(Ball(label, list(map(self.names.index, free)), centre, room))
        return balls

    def _interval(self, name: str) -> tuple[float, float] | None:
        """Return how far a coordinate may go either way, if it has bounds."""
        if name in ("mchirp", *BODIES):
            return -0.7, 0.7
        ends = []
        for part, share in self._moves[name].items():
            origin = self._origin[part]
            if part == "q":
                most = max(math.log(MOST_MASS_RATIO), abs(origin) + 0.7)
                # Far beyond equal masses lie the same templates, with the bodies exchanged.
                beyond = most if self._is_simple else 0.7
                limits: tuple[float, float] | None = (
                    (-beyond, most) if origin >= 0 else (-most, beyond)
                )
            elif part in IN_PLANE and origin:
                room = math.sqrt(self._most**2 - self._spin(part[4], "z") ** 2)
                limits = 0, origin * room / self._spin(part[4], "xy")
            elif part in SPINS:
                others = "xyz".replace(part[5], "")
                room = math.sqrt(max(self._most**2 - self._spin(part[4], others) ** 2, 0))
                limits = -room * (name == "chi_eff"), room
            else:
                limits = _RANGES.get("lambda" if part.startswith("lambda") else part)
            if limits and share:
                ends.append(sorted((limit - origin) / share for limit in limits))
        return (max(low for low, _ in ends), min(high for _, high in ends)) if ends else None

    def _at(self, values: Any) -> dict[str, Any]:
        """Return the parameters, for a number or an array of them along each coordinate."""
        at: dict[str, Any] = dict(self._origin)
        for value, move in zip(values, self._moves.values(), strict=True):
            for part, share in move.items():
                at[part] = at[part] + share * value
        return at

    def aligned(self, vectors: np.ndarray) -> list[np.ndarray]:
        """Return the two masses and aligned spins of each row of `vectors`."""
        at = self._at(vectors.T)
        return list(np.broadcast_arrays(*_masses(at), at["spin1z"], at["spin2z"]))

    def binary(self, vector: np.ndarray, angle: float | None = None) -> Binary:
        """Return the template's binary at `vector`, and at the `angle` κ = 2ψ if that is free."""
        at, binary = self._at(vector.tolist()), dict(self._binary)
        binary |= {part: at[part] for move in self._moves.values() for part in move}
        if not self._moves.keys().isdisjoint(MASSES):
            binary["mass1"], binary["mass2"] = map(float, _masses(at))
        for name in "mchirp", "q", "spin_angle":
            binary.pop(name, None)
        for name in *PARTS["lambda_tilde"], "eccentricity":  # which LAL refuses just below 0
            if binary.get(name):
                binary[name] = max(binary[name], 0.0)
        if "coa_phase" in self._moves:
            binary["coa_phase"] %= 2 * math.pi
        if angle is not None and self.polarizes:
            binary["polarization"] = angle / 2 % math.pi
        for body in "12":
            x, y, z = (f"spin{body}{axis}" for axis in "xyz")
            if spin := complex(at[x], at[y]):
                # Combinations are bounded one by one, and could together exceed the limit.
                room = math.sqrt(max(self._most**2 + 1e-14 - at[z] ** 2, 0))
                spin *= cmath.rect(min(1, room / abs(spin)), at["spin_angle"])
                binary |= {n: v for n, v in ((x, spin.real), (y, spin.imag)) if n not in self._held}
        return binary

    def turned(self, vector: np.ndarray, angles: Mapping[str, float]) -> np.ndarray:
        """Return `vector` with more ``coa_phase`` and ``spin_angle``, as far as those are free."""
        vector = vector + [angles.get(name, 0.0) for name in self.names]
        for pair in ("spin1x", "spin1y"), ("spin2x", "spin2y"):
            if all(name in self.names for name in pair):
                x, y = map(self.names.index, pair)
                origin = complex(*(self._origin[name] for name in pair))
                spin = (origin + complex(vector[x], vector[y])) * cmath.rect(
                    1, angles.get("spin_angle", 0.0)
                )
                vector[x], vector[y] = (spin - origin).real, (spin - origin).imag
        return vector

    def on_bound(self, vector: np.ndarray) -> tuple[str, ...]:
        """Return the coordinates that `vector` has on a bound."""
        return tuple(
            name
            for name, indices, centre, radius in self.balls
            if np.linalg.norm(vector[indices] - centre) > radius - 1e-3
        )


def _masses(at: Mapping[str, Any]) -> tuple[Any, Any]:
    # pycbc.conversions would take a third of a trial's time, and folds q onto q ≥ 1.
    q = math.e ** at["q"]
    mass2 = math.e ** at["mchirp"] * (1 + q) ** 0.2 / q**0.6
    return q * mass2 * math.e ** at["mass1"], mass2 * math.e ** at["mass2"]
