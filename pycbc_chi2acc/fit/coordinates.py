"""The coordinate vector that a fit varies, and its conversion to a binary's parameters."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..parameters.binary import SPINS, Binary
from ..parameters.conversions import IN_PLANE
from ..search.template import Template
from .bounds import Bounds
from .directions import FitRequest, angle_directions, intrinsic_directions, treats_bodies_alike
from .parameters import MASSES, PARTS, Fit, other_body, relabelled, value_of

#: A coordinate within this distance of a bound counts as being on the bound.
_ON_BOUND = 1e-3


class Coordinates:
    """The free coordinates of a fit, as a vector that is zero at the starting template.

    The coordinates are the parameters named in `fit` (the masses and spins if that is None),
    followed by the angles. No coordinate changes a parameter that the user set as a model option.
    """

    def __init__(self, template: Template, fit: Fit | None, only_angles: bool = False) -> None:
        self._request = request = FitRequest.of(template, fit, only_angles)
        named = intrinsic_directions(request)
        intrinsic = {} if only_angles else named
        self._directions = intrinsic | angle_directions(request, named, only_angles)
        self._origin = self._parameters_at_start()

        #: The names of the intrinsic coordinates. `names` lists these first, and then the angles.
        self.intrinsic = list(intrinsic)
        self.names = list(self._directions)
        self.start = np.zeros(len(self.names))
        #: ln q at the start, which is 0 or more.
        self.log_mass_ratio = self._origin["q"]
        #: Whether the polarization is also free. It is maximised analytically, so it needs no
        #: coordinate.
        self.has_free_polarization = (
            template.has_cross and not request.is_one_chirp and "polarization" not in request.held
        )
        #: Whether exchanging the two bodies turns each template of this fit into another one.
        self.is_symmetric = "q" in intrinsic and treats_bodies_alike(
            request.binary, self._directions
        )
        bounds = Bounds(request, self._directions, self._origin, self.is_symmetric)
        self.balls = bounds.balls
        self._most_spins = bounds.most_spins

    def _parameters_at_start(self) -> dict[str, float]:
        moved = [part for direction in self._directions.values() for part in direction]
        origin = {name: self._request.value(name) for name in (*SPINS, "spin_angle", *moved)}
        return origin | {
            "mchirp": math.log(value_of("mchirp", self._request.binary)),
            "q": math.log(self._request.value("mass1") / self._request.value("mass2")),
            "mass1": 0.0,  # the logarithm of a factor on that body alone
            "mass2": 0.0,
        }

    def _parameters_at(self, values: Any) -> dict[str, Any]:
        """Return the parameters at `values`, which has a number or an array per coordinate."""
        at: dict[str, Any] = dict(self._origin)
        for value, direction in zip(values, self._directions.values(), strict=True):
            for part, step in direction.items():
                at[part] = at[part] + step * value
        return at

    def aligned(self, vectors: np.ndarray) -> list[np.ndarray]:
        """Return the two masses and aligned spins of each row of `vectors`."""
        at = self._parameters_at(vectors.T)
        return list(np.broadcast_arrays(*_masses(at), at["spin1z"], at["spin2z"]))

    def binary(self, vector: np.ndarray, angle: float | None = None) -> Binary:
        """Return the template's binary at `vector`. `angle` is κ = 2ψ, used if ψ is free."""
        at = self._parameters_at(vector.tolist())
        binary = self._request.binary | {
            part: at[part] for direction in self._directions.values() for part in direction
        }
        if not self._directions.keys().isdisjoint(MASSES):
            binary["mass1"], binary["mass2"] = map(float, _masses(at))
        for name in "mchirp", "q", "spin_angle":
            binary.pop(name, None)
        # LAL refuses these parameters even slightly below 0.
        for name in *PARTS["lambda_tilde"], "eccentricity":
            if binary.get(name):
                binary[name] = max(binary[name], 0.0)
        if "coa_phase" in self._directions:
            binary["coa_phase"] %= 2 * math.pi
        if angle is not None and self.has_free_polarization:
            binary["polarization"] = angle / 2 % math.pi
        for body in "12":
            binary |= self._in_plane_spin(body, at)
        return relabelled(binary) if self._request.is_reversed else binary

    def _in_plane_spin(self, body: str, at: Mapping[str, float]) -> Binary:
        """Return the x and y components of a body's spin, rotated by the spin angle."""
        x, y, z = (f"spin{body}{axis}" for axis in "xyz")
        spin = complex(at[x], at[y])
        if not spin:
            return {}
        # Combinations are bounded one by one, and could together exceed the limit.
        room = math.sqrt(max(self._most_spins[body] ** 2 + 1e-14 - at[z] ** 2, 0))
        spin *= cmath.rect(min(1, room / abs(spin)), at["spin_angle"])
        components = {x: spin.real, y: spin.imag}
        return {name: value for name, value in components.items() if name not in self._request.held}

    def turned(
        self, vector: np.ndarray, coa_phase: float = 0.0, spin_angle: float = 0.0
    ) -> np.ndarray:
        """Return `vector` with these angles added, in radians, wherever they are free."""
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

    def edge_on(self, vector: np.ndarray, tilt: float, in_plane_share: float) -> np.ndarray:
        """Return `vector` at an inclination of π/2 + `tilt`, with its in-plane spins scaled."""
        at = self._parameters_at(vector.tolist())
        wanted = {name: in_plane_share * at[name] for name in IN_PLANE}
        wanted["inclination"] = math.pi / 2 + tilt
        vector = vector.copy()
        for index, name in enumerate(self.names):
            if name in wanted:
                vector[index] += (wanted[name] - at[name]) / self._directions[name][name]
        return vector

    def on_bound(self, vector: np.ndarray) -> tuple[str, ...]:
        """Return the coordinates of `vector` that lie on a bound, with the user's body labels."""
        names = [b.name for b in self.balls if b.distance(vector) > b.radius - _ON_BOUND]
        return tuple(map(other_body, names) if self._request.is_reversed else names)


def _masses(at: Mapping[str, Any]) -> tuple[Any, Any]:
    # pycbc.conversions would take a third of a trial's time, and folds q onto q ≥ 1.
    q = math.e ** at["q"]
    mass2 = math.e ** at["mchirp"] * (1 + q) ** 0.2 / q**0.6
    return q * mass2 * math.e ** at["mass1"], mass2 * math.e ** at["mass2"]
