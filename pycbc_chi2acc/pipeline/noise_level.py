"""`NoiseLevel`: a detector's noise power relative to the PSD with which the search filters it.

The level v is the variance of the SNR, which is 1 in stationary noise of that PSD. Both χ²s scale
with it too. The rate of triggers above an SNR ρ goes as exp(−ρ²/2v), so at a network threshold of
7 a level of 1.03 doubles it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
from astropy.table import Table

from .psd_variation import Response

T = TypeVar("T")

#: A background draws noise levels by importance sampling. The sampling distribution is an equal
#: mixture of the distributions of the level at triggers of these SNRs.
_FAVOURED_SNRS = np.array([0.0, 5.0, 7.0])


@dataclass(frozen=True, eq=False)
class NoiseLevel:
    """The distribution over time of the noise level, for templates of some bandwidth.

    By default the level is always 1, so that the noise matches the PSD.
    """

    #: The levels that occur, and the fraction of the time spent at each.
    values: np.ndarray = field(default_factory=lambda: np.ones(1))
    shares: np.ndarray = field(default_factory=lambda: np.ones(1))
    #: The ratio of a signal's SNR with the PSD that the search estimates to that with the given
    #: PSD.
    gain: float = 1.0
    #: The same ratio for a template's σ.
    sigma_gain: float = 1.0
    variation: Response = field(default_factory=Response)
    #: The template with which the level was measured, and its bandwidth σ_f in Hz.
    template_id: int = -1
    bandwidth: float = 1.0
    #: The duration of the strain from which the level was measured, in seconds.
    seconds: float = 0.0

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild a level from the plain values that a result stores."""
        arrays = {name: np.asarray(stored[name], float) for name in ("values", "shares")}
        return cls(**{**stored, **arrays, "variation": Response(**stored["variation"])})

    def identity(self) -> object:
        """Return None, since a run's strain and options determine the level up to rounding."""
        return None

    @property
    def mean(self) -> float:
        """The mean over time."""
        return float(self.shares @ self.values)

    @property
    def spread(self) -> float:
        """The standard deviation over time."""
        return float(np.sqrt(self.shares @ (self.values - self.mean) ** 2))

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Draw the levels at `count` random times. More draws leave the first unchanged."""
        return self.values[at_quantiles(self.shares, random.random(count))]

    def draw_loud(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw levels by importance sampling, favouring loud noise.

        Return the levels and their likelihood ratios: the probability with which each was drawn,
        divided by its true probability.
        """
        if len(self.values) == 1:
            return np.full(count, self.values[0]), np.ones(count)
        exponents = -np.outer(_FAVOURED_SNRS**2 / 2, 1 / self.values - 1 / self.values.max())
        rates = self.shares * np.exp(exponents)
        chances = np.mean(rates / rates.sum(axis=1, keepdims=True), axis=0)
        places = stratified_draws(chances, random, count)
        return self.values[places], chances[places] / self.shares[places]


#: By detector, the noise levels of a few probe templates.
NoiseLevels: TypeAlias = Mapping[str, Sequence[NoiseLevel]]


def at_quantiles(chances: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Return the indices at some quantiles of a discrete distribution."""
    return np.searchsorted(np.cumsum(chances)[:-1], quantiles)


def stratified_uniforms(random: np.random.Generator, count: int) -> np.ndarray:
    """Draw one number from each of `count` equal strata of [0, 1], in a random order."""
    return (random.permutation(count) + random.random(count)) / count


def stratified_draws(chances: np.ndarray, random: np.random.Generator, count: int) -> np.ndarray:
    """Draw an index from each of `count` equally probable strata, in a random order."""
    return at_quantiles(chances, stratified_uniforms(random, count))


def nearest_level(levels: Sequence[NoiseLevel], bandwidth: float) -> NoiseLevel:
    """Return the level of the probe template whose bandwidth is nearest to `bandwidth`."""
    return min(levels, key=lambda level: abs(level.bandwidth - bandwidth))


def of_middle_probe(by_probe: Sequence[T]) -> T:
    """Return the value for the probe template of median chirp mass, to represent all probes."""
    return by_probe[len(by_probe) // 2]


def as_stored(levels: NoiseLevels) -> dict[str, dict[str, NoiseLevel]]:
    """Return measured noise levels as a result stores them, by detector and by template."""
    return {ifo: {str(level.template_id): level for level in own} for ifo, own in levels.items()}


def levels_in(table: Table) -> NoiseLevels:
    """Return the noise levels that a result measured from strain."""
    stored = table.meta["recipes"].get("levels", {})
    return {ifo: list(map(NoiseLevel.restored, own.values())) for ifo, own in stored.items()}
