"""Screening: use a sparse bank to decide which glitches to filter with the whole bank.

Most glitches rank no higher than Gaussian noise does, and add little to any rate. So each is
filtered with the whole bank only with a probability that rises with its ranking in the sparse bank.
Its rate is then divided by that probability, which leaves every rate unbiased (Horvitz & Thompson
1952, J. Am. Stat. Assoc. 47, 663). The error of a rate sums the squares of these weights, and so
includes the variance that screening adds.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..pipeline.filters import Filters
from ..pipeline.noise_level import NoiseLevel
from ..pipeline.ranking import Rankings
from .glitch_filter import GlitchFilter
from .glitch_segments import GlitchSegments

#: The sparse bank has this many of the shortest templates, which glitches resemble most, and this
#: many of the others, evenly spaced in the order of their durations.
_SHORTEST, _OTHERS = 256, 512
#: With fewer templates, the whole bank costs little more than the sparse one.
_FEWEST_TEMPLATES = 8000
#: A glitch of this ranking is always filtered. Gaussian noise reaches about 6.3 in a production
#: bank in the time between two glitches. Below this ranking, the probability falls by a factor of e
#: for each step of the second value.
_CERTAIN_RANKING, _RANKING_STEP = 6.7, 0.3
#: The probability is at least this, and high enough to filter this many of a detector's glitches.
_LEAST_CHANCE, _FEWEST_FILTERED = 0.1, 64


def is_worth_screening(num_templates: int, num_glitches: int) -> bool:
    """Return whether screening would save time."""
    return num_templates >= _FEWEST_TEMPLATES and num_glitches > 2 * _FEWEST_FILTERED


class Screen:
    """A sparse subset of the templates `rows`, to screen a detector's `num_glitches` glitches."""

    def __init__(
        self,
        filters: Filters,
        levels: Sequence[NoiseLevel],
        rankings: Rankings,
        rows: np.ndarray,
        num_glitches: int,
    ) -> None:
        self._filters = filters
        self._levels = levels
        self._rankings = rankings
        self._rows = rows
        self._least_chance = max(_LEAST_CHANCE, _FEWEST_FILTERED / num_glitches)

    @cached_property
    def _sparse_bank(self) -> GlitchFilter:
        by_duration = self._rows[np.argsort(self._filters.durations(self._rows), kind="stable")]
        others = np.linspace(_SHORTEST, len(by_duration) - 1, _OTHERS).astype(int)
        rows = np.union1d(by_duration[:_SHORTEST], by_duration[others])
        return GlitchFilter(self._filters, self._levels, self._rankings, rows)

    def chances(self, glitches: Sequence[GlitchSegments]) -> np.ndarray:
        """Return the probability of filtering each glitch, from its highest ranking value."""
        highest = np.zeros(len(glitches))
        for found in self._sparse_bank.all_triggers(glitches):
            np.maximum.at(highest, found[0]["glitch"], self._sparse_bank.ranked(found).max(axis=0))
        below = np.minimum(highest - _CERTAIN_RANKING, 0)
        return np.maximum(np.exp(below / _RANKING_STEP), self._least_chance)
