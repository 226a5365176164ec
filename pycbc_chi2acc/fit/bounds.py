"""The physical bounds of a fit's coordinates: an interval for most, and a ball for each spin."""

import math
from collections.abc import Mapping

import numpy as np

from ..parameters.binary import IN_PLANE, SPINS
from ..waveforms.traits import MOST_NEUTRON_STAR_SPIN
from .descent import Ball
from .directions import TIDAL_UNIT, Direction, FitRequest
from .parameters import BODIES

#: The largest mass ratio of a fit, unless the fit starts near or beyond it. Few models are
#: calibrated that far.
MOST_MASS_RATIO = 20
#: The coordinates that set the chirp mass. The phase changes far faster along these than others.
STEEP = ("mchirp", *BODIES)
#: A mass may change by a factor of about 2, which is this much in its logarithm.
_LOG_MASS_REACH = 0.7
_TIDAL_RANGE = 0, 10 * TIDAL_UNIT
_RANGES = {"inclination": (0, math.pi), "eccentricity": (0, 0.9)}
#: The least width of a bound, which keeps it from being empty.
_LEAST_ROOM = 1e-9


class Bounds:
    """The bounds on the coordinates `directions`, measured from the starting point `origin`."""

    def __init__(
        self,
        request: FitRequest,
        directions: Mapping[str, Direction],
        origin: Mapping[str, float],
        is_symmetric: bool,
    ) -> None:
        self._request = request
        self._directions = directions
        self._names = list(directions)
        self._origin = origin
        self._is_symmetric = is_symmetric
        #: The largest magnitude of each body's spin.
        self.most_spins = {body: self._most_spin(body) for body in "12"}
        self.balls = self._interval_bounds() + self._spin_bounds()

    def _most_spin(self, body: str) -> float:
        """Return a body's spin limit: the model's or a neutron star's, or its start if larger."""
        most = self._request.most_spins[body]
        if self._request.value(f"lambda{body}"):
            most = min(most, MOST_NEUTRON_STAR_SPIN)
        return max(most, self._spin(body, "xyz"))

    def _spin(self, body: str, axes: str) -> float:
        """Return the magnitude of a body's spin along some axes, at the start."""
        return math.hypot(*(self._origin[f"spin{body}{axis}"] for axis in axes))

    def _room_beside(self, body: str, axes: str) -> float:
        """Return the largest spin that a body can have perpendicular to its spin along `axes`."""
        return math.sqrt(
            max(self.most_spins[body] ** 2 - self._spin(body, axes) ** 2, _LEAST_ROOM**2)
        )

    def _spin_bounds(self) -> list[Ball]:
        """Return a ball for the free components of each body's spin."""
        balls = []
        for body in "12":
            free = [name for name in self._names if name.startswith(f"spin{body}")]
            if free:
                fixed_axes = "".join(axis for axis in "xyz" if f"spin{body}{axis}" not in free)
                label = free[0] if len(free) == 1 else f"spin{body}_perp"
                indices = [self._names.index(name) for name in free]
                centre = -np.array([self._origin[name] for name in free])
                balls.append(Ball(label, indices, centre, self._room_beside(body, fixed_axes)))
        return balls

    def _interval_bounds(self) -> list[Ball]:
        """Return an interval, which includes the start, for each other bounded coordinate."""
        balls = []
        for index, name in enumerate(self._names):
            if name in SPINS or name in self._request.units:  # a model's coefficient has no bounds
                continue
            if intervals := self._intervals(name):
                low = min(max(low for low, _ in intervals), 0)
                high = max(min(high for _, high in intervals), _LEAST_ROOM)
                balls.append(Ball(name, [index], np.array([low + high]) / 2, (high - low) / 2))
        return balls

    def _intervals(self, name: str) -> list[list[float]]:
        """Return the range of a coordinate that each of its bounded parameters allows."""
        if name in STEEP:
            return [[-_LOG_MASS_REACH, _LOG_MASS_REACH]]
        intervals = []
        for part, step in self._directions[name].items():
            limits = self._limits(part, name)
            if limits and step:
                intervals.append(sorted((limit - self._origin[part]) / step for limit in limits))
        return intervals

    def _limits(self, part: str, coordinate: str) -> tuple[float, float] | None:
        """Return the range of the parameter `part` when `coordinate` moves it, or None."""
        origin = self._origin[part]
        if part == "q":
            return self._mass_ratio_limits()
        if part in SPINS:
            body, axis = part[-2], part[-1]
            if part in IN_PLANE and origin:  # the x and y components grow in proportion
                return 0, origin * self._room_beside(body, "z") / self._spin(body, "xy")
            room = self._room_beside(body, "xyz".replace(axis, ""))
            return (-room, room) if coordinate == "chi_eff" else (0, room)
        return _TIDAL_RANGE if part.startswith("lambda") else _RANGES.get(part)

    def _mass_ratio_limits(self) -> tuple[float, float]:
        highest = max(math.log(MOST_MASS_RATIO), self._origin["q"] + _LOG_MASS_REACH)
        if not self._is_symmetric and self._origin["q"] > 0:
            # Past equal masses, the heavier body's fixed parameters would go to the lighter one.
            return 0, highest
        # Past equal masses the same templates recur, so a descent may pass through q = 1.
        return (-highest if self._request.is_one_chirp else -_LOG_MASS_REACH), highest
