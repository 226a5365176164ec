"""Starting points for a fit, along the valley of masses and spins with nearly the same phase.

A template can match only if its post-Newtonian phase (`waveforms.chirp`) is within a few radians of
the signal's. That fixes the chirp mass closely for any mass ratio and spins. So those are drawn
from a Sobol sequence, and Gauss–Newton steps then move each draw's chirp mass onto the valley.
"""

import math

import numpy as np
from scipy.stats import qmc

from ..binning.blocks import Blocks
from ..core.overlap import power
from ..waveforms.chirp import phase_coefficients, phase_metric
from .bounds import MOST_MASS_RATIO, STEEP
from .coordinates import Coordinates

# These were chosen by trial.
#: How far ln q is drawn beyond the template's own.
_LOG_RATIO_REACH = 1.2
#: The width of the draws of eccentricity and inclination. They are perturbed because the waveform
#: is stationary in both at 0.
_NUDGE = 0.4
#: The number of Gauss–Newton steps, their finite-difference step, and the largest shift in ln(chirp
#: mass).
_NEWTON_STEPS, _DIFFERENCE, _MOST_SHIFT = 4, 1e-6, 0.3
#: Within this many radians the post-Newtonian phase cannot rank draws, so they keep their order.
_INDISTINCT = 0.7
#: The true valley is not exactly where the post-Newtonian phase puts it. So each draw is moved
#: sideways by up to this many radians, but by no more than the second value in ln(chirp mass).
_SCATTER, _MOST_SCATTER = 2, 0.25


def along_valley(
    space: Coordinates, signal: Blocks, count: int, draws: int = 2048, any_inclination: bool = False
) -> np.ndarray:
    """Draw `draws` vectors, and return the `count` whose phase is nearest the starting phase.

    The inclination stays near its starting value, unless `any_inclination` says that it is unknown.
    """
    uniform = qmc.Sobol(len(space.names) + 1, scramble=False).random_base2(int(math.log2(draws)))
    vectors = _spread(space, uniform, any_inclination)
    steep = [index for index, name in enumerate(space.names) if name in STEEP]
    if not steep:
        return vectors[:count]
    mass = steep[0]
    metric = phase_metric(signal.frequencies, power(signal.values, signal.weights))

    def phase(at: np.ndarray) -> np.ndarray:
        return phase_coefficients(*space.aligned(at)) @ metric

    target = phase(space.start[None])
    along_mass = np.eye(len(space.names))[mass]
    for _ in range(_NEWTON_STEPS):
        here = phase(vectors)
        slope = (phase(vectors + _DIFFERENCE * along_mass) - here) / _DIFFERENCE
        steepness = np.linalg.norm(slope, axis=1)
        step = np.sum(slope * (target - here), axis=1) / steepness**2
        vectors[:, mass] = np.clip(vectors[:, mass] + step, -_MOST_SHIFT, _MOST_SHIFT)
    distance = np.maximum(np.linalg.norm(phase(vectors) - target, axis=1), _INDISTINCT)
    mostly_small = (2 * uniform[:, -1] - 1) ** 3
    vectors[:, mass] += mostly_small * np.minimum(_SCATTER / steepness, _MOST_SCATTER)
    return vectors[np.argsort(distance, kind="stable")[:count]]


def _spread(space: Coordinates, uniform: np.ndarray, any_inclination: bool) -> np.ndarray:
    """Return vectors over the mass ratio and the spins, from `uniform` numbers in 0 to 1."""
    vectors = np.zeros((len(uniform), len(space.names)))
    for name, indices, centre, radius in space.balls:
        own = uniform[:, indices]
        if name == "q":
            highest = min(space.log_mass_ratio + _LOG_RATIO_REACH, math.log(MOST_MASS_RATIO))
            vectors[:, indices] = highest * own - space.log_mass_ratio
        elif name.startswith(("spin", "chi")):
            # Draw from a cube whose size is between the ball's inscribed and enclosing cubes.
            vectors[:, indices] = centre + radius * (2 * own - 1) / len(indices) ** 0.25
        elif name == "inclination" and any_inclination:
            vectors[:, indices] = centre + radius * (2 * own - 1)
        elif name in ("eccentricity", "inclination"):
            vectors[:, indices] = _NUDGE * (own - 0.5)
    return vectors
