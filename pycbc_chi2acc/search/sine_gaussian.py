"""The sine-Gaussian χ² (Nitz 2018): power above the frequency at which a template should end."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..adapters.series import Grid
from ..base.errors import InputError, finite
from ..waveforms.rules import Conditions

#: PyCBC cuts each tile off this many Hz from its centre, and skips the test if a tile reaches
#: beyond 0.9 of Nyquist.
_HALF_WIDTH, _HIGHEST = 50, 0.9
_TILE = r"\d*\.?\d+-\d*\.?\d+"
_REGION = re.compile(rf"\s*([^:]+):({_TILE}(?:,{_TILE})*)")


class SineGaussians:
    """The threshold and the tiles of a search's sine-Gaussian χ².

    These are ``--sgchisq-snr-threshold``, and ``--sgchisq-locations`` such as
    "mtotal>40:20-30,20-45".
    """

    def __init__(self, threshold: Any, locations: str | Sequence[str] | None) -> None:
        self.threshold = finite("sgchisq_snr_threshold", threshold)
        regions = _parsed(locations)
        #: The tiles as text, in a form that does not depend on how they were written.
        self.locations = str(regions)
        regions.reverse()  # a template belongs to the last region that matches it
        self._regions = Conditions([condition for condition, _ in regions], "sgchisq_locations")
        self._tiles = [tiles for _, tiles in regions]

    def regions(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return each template's region, or −1 if it has none."""
        return self._regions.first(columns)

    def tiles(
        self,
        region: int,
        edges: np.ndarray,
        start: int,
        grid: Grid,
        indices: np.ndarray,
        weights: np.ndarray,
    ) -> tuple[slice, np.ndarray] | None:
        """Return the slice of `indices` that the tiles cover, and each tile there at unit norm.

        `indices` are increasing frequency indices. `edges` and `start` are the template's bin edges
        and first index. The result is None if the template has no tiles; its χ² is then 1.
        """
        if region < 0:
            return None
        qualities, offsets = np.transpose(self._tiles[region])[..., None]
        # PyCBC estimates the template's end by giving its last bin the width of the one before.
        template_end = (2 * edges[-2] - edges[-3]) * grid.delta_f
        centres = template_end + offsets
        if centres.max() + _HALF_WIDTH > _HIGHEST * grid.size * grid.delta_f:
            return None
        starts = ((centres - _HALF_WIDTH) / grid.delta_f).astype(int)
        stops = ((centres + _HALF_WIDTH) / grid.delta_f).astype(int)
        # As in PyCBC, a tile starts no lower than the one before it.
        starts = np.maximum.accumulate(np.maximum(starts, start))
        span = slice(*np.searchsorted(indices, [starts.min(), stops.max()]))
        # The Fourier transform of a sine-Gaussian, against f in units of its central frequency.
        f = indices[span] * grid.delta_f / centres
        shapes = np.exp(-((qualities * (f - 1) / 2) ** 2)) * (1 + np.exp(-(qualities**2) * f))
        shapes *= (starts <= indices[span]) & (indices[span] < stops)
        shapes /= np.sqrt(np.maximum(shapes**2 @ weights[span], 1e-300))[:, None]
        return span, shapes.astype(np.float32)


def _parsed(locations: str | Sequence[str] | None) -> list[tuple[str, list[list[float]]]]:
    """Return each region's condition, with the quality factor and the offset of each tile."""
    text = locations if isinstance(locations, str) else " ".join(map(str, locations or ()))
    text = re.sub("['\"]", "", text)
    found = _REGION.findall(text)
    left_over = _REGION.sub("", text).strip()
    if left_over or not found:
        raise InputError(
            f"sgchisq_locations is {locations!r}; give regions with pairs of quality and "
            "offset in Hz, such as 'mtotal>40:20-30,20-45'"
        )
    regions = []
    for condition, pairs in found:
        tiles = [[float(number) for number in pair.split("-")] for pair in pairs.split(",")]
        regions.append((condition, tiles))
    return regions


def tile_chisq(overlaps: np.ndarray) -> np.ndarray:
    """Return the reduced χ² of the data's overlaps with the tiles, which are on the first axis."""
    return (abs(overlaps) ** 2).sum(axis=0) / (2 * len(overlaps))
