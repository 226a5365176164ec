"""The coordinates in which a template is fitted, and their physical bounds.

Each coordinate is a direction among the parameters: a unit of ``chi_eff`` adds 1 to both aligned
spins, say. The entries "mchirp" and "q" are logarithms, and "mass1" and "mass2" are the logarithms
of factors on one body. Here body 1 is always the heavier, so that no fit depends on the order in
which a user names the bodies.
"""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..parameters.binary import IN_PLANE, SPINS, Binary
from ..search.template import Template
from .coefficients import unit_of
from .descent import Ball
from .parameters import (
    ANGLES,
    BODIES,
    MASSES,
    PARTS,
    RATIOS,
    Fit,
    coefficients_of,
    held_by,
    is_reversed,
    other_body,
    relabelled,
    resolved_fit,
    value_of,
)

#: The limits of a fit, unless its template starts beyond them. Few models are calibrated so far.
MOST_SPIN = 0.99
MOST_MASS_RATIO = 20
#: The coordinates that set the chirp mass, along which the phase changes far faster than the rest.
STEEP = ("mchirp", *BODIES)
#: A mass may change by a factor of about 2, which is this much in its logarithm.
_LOG_MASS_REACH = 0.7
#: A unit of a tidal coordinate, which changes a waveform about as much as a unit of the others.
_TIDAL_UNIT = 1000.0
_TIDAL_RANGE = 0, 10 * _TIDAL_UNIT
_RANGES = {"inclination": (0, math.pi), "eccentricity": (0, 0.9)}
#: The least width of a bound, which keeps it from being empty.
_LEAST_ROOM = 1e-9
#: A coordinate this near to a bound is on it.
_ON_BOUND = 1e-3

#: What a unit of one coordinate adds to each parameter.
Direction = dict[str, float]


class Coordinates:
    """The free coordinates of a template, as a vector that is zero at its parameters.

    They are those of `fit`, or with None the masses and spins, and then its angles. An option of
    the model is the user's choice, and no coordinate moves it.
    """

    def __init__(self, template: Template, fit: Fit | None, only_angles: bool = False) -> None:
        self._is_one_chirp = template.model.traits.is_simple
        self._held = held_by(template.model)
        fit = resolved_fit(fit, template.binary)
        own = () if only_angles else coefficients_of(fit)
        #: The unit of each of the model's own coefficients, which have no bounds.
        self._units = {name: unit_of(template, name) for name in own}
        defaults = template.model.defaults
        self._binary = template.binary | {name: (defaults | template.binary)[name] for name in own}
        self._is_reversed = is_reversed(template.binary)
        if self._is_reversed:
            self._binary = relabelled(self._binary)
            self._held = set(map(other_body, self._held))
            self._units = relabelled(self._units)
            # A name whose twin is fitted too stays in its place, which keeps the order of the pair.
            fit = tuple(name if other_body(name) in fit else other_body(name) for name in fit)

        free = [name for name in fit if self._is_intrinsic(name)]
        fitted = self._mass_directions(free) | self._other_directions(free)
        intrinsic = {} if only_angles else fitted
        angles = self._angle_directions(fitted, only_angles)
        self._directions = intrinsic | angles
        self._origin = self._parameters_at_start()
        self._most_spin = max(MOST_SPIN, self._spin("1", "xyz"), self._spin("2", "xyz"))

        #: The coordinates that are no angles, and all of them, with those first.
        self.intrinsic = list(intrinsic)
        self.names = list(self._directions)
        self.start = np.zeros(len(self.names))
        #: ln q at the start, which is 0 or more.
        self.log_mass_ratio = self._origin["q"]
        #: Whether the polarization is free too. It has a closed form, and so needs no coordinate.
        self.has_free_polarization = (
            template.has_cross and not self._is_one_chirp and "polarization" not in self._held
        )
        #: Whether each of its templates, with the bodies exchanged, is another of them.
        self.is_symmetric = "q" in intrinsic and self._treats_bodies_alike()
        self.balls = self._interval_bounds() + self._spin_bounds()

    # The directions.

    def _is_intrinsic(self, name: str) -> bool:
        if name == "inclination" and self._is_one_chirp:  # for which it is only a factor
            return False
        return name not in self._held and name not in ANGLES

    def _mass_directions(self, fit: list[str]) -> dict[str, Direction]:
        """Any two measures of mass span the same plane, which the chirp mass and q describe."""
        named = [name for name in fit if name in MASSES]
        if not named:
            names = []
        elif len(named) == 2 and self._held.isdisjoint(RATIOS):
            names = ["mchirp", "q"]  # the whole plane
        elif named[0] in RATIOS:
            names = ["q"]  # at a fixed chirp mass
        elif named[0] in BODIES and "q" not in self._held:
            names = named  # one body, while the other stays
        else:
            names = ["mchirp"]  # both masses in proportion
        return {name: {name: 1.0} for name in names}

    def _other_directions(self, fit: list[str]) -> dict[str, Direction]:
        directions = {}
        for name in fit:
            if name in MASSES:
                continue
            parts = [name]
            if name in PARTS:  # a combination moves what is neither held nor fitted by itself
                parts = [part for part in PARTS[name] if part not in {*self._held, *fit}]
            if parts:
                directions[name] = dict(zip(parts, self._shares(name, parts), strict=True))
        return directions

    def _shares(self, name: str, parts: list[str]) -> list[float]:
        """Return what a unit of a coordinate adds to each of its `parts`."""
        if name in self._units:
            return [self._units[name]]
        values = np.array([self._value(part) for part in parts])
        shares = np.ones(len(parts))  # which keeps the difference of the aligned spins
        if name != "chi_eff" and len(parts) > 1 and values.any():  # the others keep their ratios
            shares = values / abs(values).max()
        elif name == "chi_p":  # with no in-plane spin yet, the heavier body's grows
            shares[1:] = 0
        if name.startswith("lambda"):
            shares *= _TIDAL_UNIT
        return shares.tolist()

    def _angle_directions(
        self, fitted: dict[str, Direction], only_angles: bool
    ) -> dict[str, Direction]:
        """Return the reference phase, and the angle by which the in-plane spins turn together."""
        names = []
        if not self._is_one_chirp and "coa_phase" not in self._held:
            names.append("coa_phase")

        bodies = [body for body in "12" if any(self._value(f"spin{body}{axis}") for axis in "xy")]
        turning = {f"spin{body}{axis}" for body in bodies for axis in "xy"}
        named = fitted.keys() & IN_PLANE
        if not turning or turning & self._held:
            may_turn = False
        elif only_angles:  # a fit that names some of the components holds the others
            may_turn = not named or turning <= named
        else:  # components that are fitted need no angle beside them
            may_turn = not named
        if may_turn:
            names.append("spin_angle")
        return {name: {name: 1.0} for name in names}

    def _value(self, name: str) -> float:
        return float(self._binary.get(name) or 0)

    def _parameters_at_start(self) -> dict[str, float]:
        moved = [part for direction in self._directions.values() for part in direction]
        origin = {name: self._value(name) for name in (*SPINS, "spin_angle", *moved)}
        return origin | {
            "mchirp": math.log(value_of("mchirp", self._binary)),
            "q": math.log(self._value("mass1") / self._value("mass2")),
            "mass1": 0.0,  # the logarithm of a factor on that body alone
            "mass2": 0.0,
        }

    def _treats_bodies_alike(self) -> bool:
        """Return whether each pair of the bodies' parameters is free, or else stays equal."""
        moved = {part for each in self._directions.values() for part in each if each[part]}
        for name in {*self._binary, *moved} - {*BODIES}:
            twin = other_body(name)
            if name == twin or (name in self._directions and twin in self._directions):
                continue
            if name in self._directions or (name in moved) != (twin in moved):
                return False
            if (self._binary.get(name) or 0) != (self._binary.get(twin) or 0):
                return False
        return True

    # The bounds.

    def _spin(self, body: str, axes: str) -> float:
        """Return the magnitude of a body's spin along some axes, at the start."""
        return math.hypot(*(self._origin[f"spin{body}{axis}"] for axis in axes))

    def _room_beside(self, body: str, axes: str) -> float:
        """Return the most spin that a body can have beside what it has along some axes."""
        return math.sqrt(max(self._most_spin**2 - self._spin(body, axes) ** 2, _LEAST_ROOM**2))

    def _spin_bounds(self) -> list[Ball]:
        """Return a ball for the free components of each body's spin."""
        balls = []
        for body in "12":
            free = [name for name in self.names if name.startswith(f"spin{body}")]
            if free:
                fixed_axes = "".join(axis for axis in "xyz" if f"spin{body}{axis}" not in free)
                label = free[0] if len(free) == 1 else f"spin{body}_perp"
                indices = [self.names.index(name) for name in free]
                centre = -np.array([self._origin[name] for name in free])
                balls.append(Ball(label, indices, centre, self._room_beside(body, fixed_axes)))
        return balls

    def _interval_bounds(self) -> list[Ball]:
        """Return an interval for each other coordinate that has bounds. It includes the start."""
        balls = []
        for index, name in enumerate(self.names):
            intervals = [] if name in (*SPINS, *self._units) else self._intervals(name)
            if intervals:
                low = min(max(low for low, _ in intervals), 0)
                high = max(min(high for _, high in intervals), _LEAST_ROOM)
                balls.append(Ball(name, [index], np.array([low + high]) / 2, (high - low) / 2))
        return balls

    def _intervals(self, name: str) -> list[list[float]]:
        """Return how far a coordinate may go either way, for each of its parts that is bounded."""
        if name in STEEP:
            return [[-_LOG_MASS_REACH, _LOG_MASS_REACH]]
        intervals = []
        for part, share in self._directions[name].items():
            limits = self._limits(part, name)
            if limits and share:
                intervals.append(sorted((limit - self._origin[part]) / share for limit in limits))
        return intervals

    def _limits(self, part: str, coordinate: str) -> tuple[float, float] | None:
        """Return the range of one parameter, as a `coordinate` moves it."""
        origin = self._origin[part]
        if part == "q":
            return self._mass_ratio_limits()
        if part in SPINS:
            body, axis = part[-2], part[-1]
            if part in IN_PLANE and origin:  # which grows with the body's other component
                return 0, origin * self._room_beside(body, "z") / self._spin(body, "xy")
            room = self._room_beside(body, "xyz".replace(axis, ""))
            return (-room, room) if coordinate == "chi_eff" else (0, room)
        return _TIDAL_RANGE if part.startswith("lambda") else _RANGES.get(part)

    def _mass_ratio_limits(self) -> tuple[float, float]:
        highest = max(math.log(MOST_MASS_RATIO), self.log_mass_ratio + _LOG_MASS_REACH)
        if not self.is_symmetric and self.log_mass_ratio > 0:
            # Beyond equal masses, what the fit keeps of the heavier body would go to the lighter.
            return 0, highest
        # Beyond them lie the same templates again, so that a descent can pass through.
        return (-highest if self._is_one_chirp else -_LOG_MASS_REACH), highest

    # From vectors to binaries.

    def _parameters_at(self, values: Any) -> dict[str, Any]:
        """Return the parameters, for a number or an array of them along each coordinate."""
        at: dict[str, Any] = dict(self._origin)
        for value, direction in zip(values, self._directions.values(), strict=True):
            for part, share in direction.items():
                at[part] = at[part] + share * value
        return at

    def aligned(self, vectors: np.ndarray) -> list[np.ndarray]:
        """Return the two masses and aligned spins of each row of `vectors`."""
        at = self._parameters_at(vectors.T)
        return list(np.broadcast_arrays(*_masses(at), at["spin1z"], at["spin2z"]))

    def binary(self, vector: np.ndarray, angle: float | None = None) -> Binary:
        """Return the template's binary at `vector`, and at the `angle` κ = 2ψ if that is free."""
        at = self._parameters_at(vector.tolist())
        binary = self._binary | {
            part: at[part] for direction in self._directions.values() for part in direction
        }
        if not self._directions.keys().isdisjoint(MASSES):
            binary["mass1"], binary["mass2"] = map(float, _masses(at))
        for name in "mchirp", "q", "spin_angle":
            binary.pop(name, None)
        for name in *PARTS["lambda_tilde"], "eccentricity":  # which LAL refuses just below 0
            if binary.get(name):
                binary[name] = max(binary[name], 0.0)
        if "coa_phase" in self._directions:
            binary["coa_phase"] %= 2 * math.pi
        if angle is not None and self.has_free_polarization:
            binary["polarization"] = angle / 2 % math.pi
        for body in "12":
            binary |= self._in_plane_spin(body, at)
        return relabelled(binary) if self._is_reversed else binary

    def _in_plane_spin(self, body: str, at: Mapping[str, float]) -> Binary:
        """Return a body's x and y components, turned by the spin angle."""
        x, y, z = (f"spin{body}{axis}" for axis in "xyz")
        spin = complex(at[x], at[y])
        if not spin:
            return {}
        # Combinations are bounded one by one, and could together exceed the limit.
        room = math.sqrt(max(self._most_spin**2 + 1e-14 - at[z] ** 2, 0))
        spin *= cmath.rect(min(1, room / abs(spin)), at["spin_angle"])
        components = {x: spin.real, y: spin.imag}
        return {name: value for name, value in components.items() if name not in self._held}

    def turned(
        self, vector: np.ndarray, coa_phase: float = 0.0, spin_angle: float = 0.0
    ) -> np.ndarray:
        """Return `vector` with more of these angles, as far as they are free."""
        angles = {"coa_phase": coa_phase, "spin_angle": spin_angle}
        vector = vector + [angles.get(name, 0.0) for name in self.names]
        for pair in ("spin1x", "spin1y"), ("spin2x", "spin2y"):
            if all(name in self.names for name in pair):
                x, y = map(self.names.index, pair)
                origin = complex(*(self._origin[name] for name in pair))
                spin = origin + complex(vector[x], vector[y])
                change = spin * cmath.rect(1, spin_angle) - origin
                vector[x], vector[y] = change.real, change.imag
        return vector

    def on_bound(self, vector: np.ndarray) -> tuple[str, ...]:
        """Return the coordinates that `vector` has on a bound, by the user's names."""
        names = [b.name for b in self.balls if b.distance(vector) > b.radius - _ON_BOUND]
        return tuple(map(other_body, names) if self._is_reversed else names)


def _masses(at: Mapping[str, Any]) -> tuple[Any, Any]:
    # pycbc.conversions would take a third of a trial's time, and folds q onto q ≥ 1.
    q = math.e ** at["q"]
    mass2 = math.e ** at["mchirp"] * (1 + q) ** 0.2 / q**0.6
    return q * mass2 * math.e ** at["mass1"], mass2 * math.e ** at["mass2"]
