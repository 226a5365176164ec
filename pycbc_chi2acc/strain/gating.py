"""Gates, which set the strain to zero around a loud glitch, as ``pycbc.strain`` does."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pycbc.types import TimeSeries

from ..base.errors import InputError
from ..io.files import read_text, reading

#: Strain is high-passed before it is gated, at this share of the cutoff: in O3, at 15 Hz for 20 Hz.
HIGH_PASS_SHARE = 0.75


class Gate(NamedTuple):
    """A GPS time, the seconds of zeros on each side of it, and the seconds of each taper."""

    time: float
    width: float
    taper: float

    @property
    def reach(self) -> float:
        """The seconds of strain that the gate changes on each side of its time."""
        return self.width + self.taper


def read_gates(path: Any) -> list[Gate]:
    """Return the gates of a gating file, which has a row for each."""
    if not path:
        return []
    with reading(path):
        rows = np.loadtxt(read_text(path).splitlines(), ndmin=2)
        if rows.size and rows.shape[1] != len(Gate._fields):
            raise InputError(
                f"it has {rows.shape[1]} columns; give each gate's time, half width and taper"
            )
    return [Gate(*row) for row in rows.tolist()]


def touching(gates: Iterable[Gate], strain: TimeSeries) -> list[Gate]:
    """Return the gates that change any of `strain`."""
    start, end = float(strain.start_time), float(strain.end_time)
    return [gate for gate in gates if start - gate.reach < gate.time < end + gate.reach]


def gated(strain: TimeSeries, gates: Iterable[Gate], method: str = "taper") -> TimeSeries:
    """Return a copy of high-passed strain, with the gates applied by PyCBC's ``gating-method``."""
    strain = strain.copy()
    for gate in touching(gates, strain):
        # Only a taper may reach past the ends of the strain.
        start, end = gate.time - gate.width, gate.time + gate.width
        is_inside = strain.start_time < start and end < strain.end_time - strain.delta_t
        own = method if is_inside else "taper"
        strain = strain.gate(gate.time, gate.width, own, copy=False, taper_width=gate.taper)
    return strain
