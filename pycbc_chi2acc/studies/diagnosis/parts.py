"""The parts of a waveform: its inspiral, merger and ringdown, and its modes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from pycbc import pnutils

from ...base.errors import InputError
from ...base.isolation import isolated
from ...core.overlap import sigma
from ...parameters.binary import ALIGNED, Binary
from ...search.detector import Detector
from ...waveforms.model import Model

#: (l, |m|), which stands for both signs of m.
Mode = tuple[int, int]
DOMINANT = 2, 2
#: The name of all the other modes, as one part.
HIGHER_MODES = "higher modes"

#: The modes that models have, or that matter in a simulation.
_MODES = DOMINANT, (2, 1), (3, 3), (3, 2), (3, 1), (4, 4), (4, 3), (4, 2), (5, 5)
#: A waveform's modes must add up to it within this fraction of its norm. The margin allows for a
#: simulation's further, weaker modes.
_MOST_LEFT_OVER = 0.05
#: A mode below this fraction of the norm counts as absent. Two waveforms that differ by less count
#: as equal.
_NEGLIGIBLE = 1e-5
#: Any two inclinations at which the modes mix differently.
_INCLINATIONS = 0.4, 1.1


def name_of(mode: Mode) -> str:
    """Return the name under which a diagnosis lists a mode."""
    ell, m = mode
    return f"({ell},{m}) mode"


def landmarks(binary: Binary) -> tuple[float, float, float]:
    """Return the dominant mode's frequencies in Hz at the ISCO, at its peak and in ringdown.

    The ISCO is Schwarzschild's. The others are SEOBNRv4's fits, as in PyCBC's rules for bins.
    """
    aligned = [float(binary.get(name, 0)) for name in ALIGNED]
    innermost, peak, ringdown = (
        float(pnutils.get_freq(name, *aligned))
        for name in ("fSchwarzISCO", "fSEOBNRv4Peak", "fSEOBNRv4RD")
    )
    return innermost, peak, ringdown


def bands_of(binary: Binary, detector: Detector) -> dict[str, tuple[float, float]]:
    """Return the inspiral, merger and ringdown bands in Hz, clipped to the search's band."""
    innermost, peak, ringdown = landmarks(binary)
    between = (peak + ringdown) / 2  # so that the peak is within the merger
    whole = {
        "inspiral": (0, innermost),
        "merger": (innermost, between),
        "ringdown": (between, np.inf),
    }
    bands = {
        name: (float(max(low, detector.grid.f_lower)), float(min(high, detector.f_upper)))
        for name, (low, high) in whole.items()
    }
    return {name: (low, high) for name, (low, high) in bands.items() if low < high}


def with_modes(model: Model, modes: list[tuple[int, int]]) -> Model:
    """Return a model that is told to make only `modes`."""
    return replace(model, options=model.options | {"mode_array": modes})


class Modes:
    """One waveform, split into the strain of each mode.

    `make` returns the strain, given a model and any changes to the binary.
    """

    def __init__(
        self, model: Model, make: Callable[[Model, Binary], np.ndarray], weights: np.ndarray
    ) -> None:
        self._model = model
        self._make = make
        self._weights = weights
        self._whole = make(model, {})
        #: The signs of m that are passed to the model in ``mode_array``.
        self._signs: tuple[int, ...] = 1, -1
        #: The strain of each mode. Empty if the model cannot be split.
        self.strains = self._split()

    def _split(self) -> dict[Mode, np.ndarray]:
        if self._model.traits.max_m == 2:
            return {DOMINANT: self._whole}
        if "mode_array" not in self._model.traits.lacks:
            for signs in (1, -1), (1,):  # some models add −m themselves, and refuse it as input
                self._signs = signs
                strains = {mode: self._alone(mode) for mode in _MODES}
                if self._share(sum(strains.values()) - self._whole) < _MOST_LEFT_OVER:
                    return {
                        mode: strain
                        for mode, strain in strains.items()
                        if self._share(strain) > _NEGLIGIBLE
                    }
        return {DOMINANT: self._whole} if self._is_one_chirp() else {}

    def _listed(self, modes: list[Mode]) -> list[tuple[int, int]]:
        """Return `modes` as a ``mode_array``, within the one that the user has given."""
        listed = [(ell, sign * m) for ell, m in modes for sign in self._signs]
        return [mode for mode in listed if mode in self._model.options.get("mode_array", listed)]

    def _alone(self, mode: Mode) -> np.ndarray:
        """Return one mode's strain, or zeros if the model lacks that mode."""
        listed = self._listed([mode])
        if listed:
            make = partial(self._make, with_modes(self._model, listed), {})
            try:
                return isolated(make, self._model.name)  # a mode that LAL lacks can crash it
            except InputError:
                pass
        return np.zeros_like(self._whole)

    def _is_one_chirp(self) -> bool:
        """Return whether the inclination only scales the waveform, as for a single mode."""
        if self._model.is_fixed or "inclination" in self._model.options:
            return False
        if self._model.accepted is not None and "inclination" not in self._model.accepted:
            return True
        one, other = (self._make(self._model, {"inclination": angle}) for angle in _INCLINATIONS)
        factor = np.vdot(one, other * self._weights) / sigma(one, self._weights) ** 2
        return sigma(other - factor * one, self._weights) < _NEGLIGIBLE * sigma(
            other, self._weights
        )

    def _share(self, strain: np.ndarray) -> float:
        return sigma(strain, self._weights) / sigma(self._whole, self._weights)

    def model_of(self, modes: list[Mode]) -> Model:
        """Return the model with only some of its modes."""
        if modes == list(self.strains):
            return self._model
        return with_modes(self._model, self._listed(modes))
