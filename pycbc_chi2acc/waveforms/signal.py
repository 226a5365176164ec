"""`Signal`: one binary's waveform, made once for every detector that sees it."""

from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import numpy as np

from ..adapters.series import Grid
from ..base.errors import InputError
from ..parameters.binary import Binary
from .conditioning import Polarizations
from .interpolation import interpolated
from .model import Model

Recorded = TypeVar("Recorded", covariant=True)
#: A strain below this share of h₊ is only the rounding error left by a cancellation.
_ROUNDING = 1e-10


class Cancelled(InputError):
    """The two polarizations cancel in a detector, so that it sees no signal."""


class Recorder(Protocol[Recorded]):
    """What a signal needs of `search.detector.Detector`, which this folder cannot import."""

    @property
    def name(self) -> str | None: ...

    def record(self, signal: "Signal", strain: np.ndarray) -> Recorded: ...


@dataclass(frozen=True, eq=False)
class Signal:
    """One binary's h₊ and h× on a grid, before projection onto a detector."""

    model: Model
    #: The binary's parameters, without the model's options.
    binary: Binary
    grid: Grid
    waves: Polarizations

    @classmethod
    def make(cls, model: Model, binary: Binary, grid: Grid, quickly: bool = False) -> Self:
        """Return the signal that `model` gives for a checked `binary`.

        Made `quickly`, it may be interpolated onto a long segment.
        """
        binary = model.completed(binary, grid)
        told = model.as_signal(binary, grid)
        waves = interpolated(model, told, grid) if quickly else None
        return cls(model, binary, grid, waves or model.polarizations(told, grid))

    def seen_by(self, detector: Recorder[Recorded], sky: Binary | None = None) -> Recorded:
        """Return the strain in a detector.

        `sky` may hold ``ra``, ``dec``, ``tc`` and ``polarization``, in place of the binary's.
        A detector with a name applies its antenna response, if the first three are known.
        """
        binary = self.binary | (sky or {})
        name = detector.name if binary.keys() >= {"ra", "dec", "tc"} else None
        if name and binary.setdefault("detector", name) != name:
            raise InputError(
                f"the binary's detector is {binary['detector']}, and ifo is {name}; leave out one"
            )
        model = self.model
        strain = model.projected(self.waves, binary | model.options, self.grid)
        plus = self.waves.plus
        if strain is not plus and abs(strain).max() < _ROUNDING * abs(plus).max():
            raise Cancelled(
                f"{model.name} cancels at this inclination and polarization; change one"
            )
        return detector.record(replace(self, binary=binary), strain)
