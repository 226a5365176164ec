"""Conditioning of time-domain waveforms, so that their Fourier transform adds no error.

A model starts below the band, and a Hann taper ends before any of its modes enters the band.
Where a waveform cannot start that low, the band that it does cover is reported.
"""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import lal
import numpy as np
from pycbc import conversions, pnutils
from pycbc.types import TimeSeries

from ..adapters.series import Grid, nonzero_span, real_values, transform
from ..base import limits
from ..base.errors import InputError
from ..base.notices import Note
from ..parameters.binary import Binary
from .calling import MissingData
from .traits import Traits

# These were chosen by trial, to leave a mismatch of about 1e-5 or less.
_TAPER_CYCLES = 20
#: A waveform that starts too high for the full taper is tapered over `_LEAST_TAPER_CYCLES` cycles,
#: but over no less and no more than these shares of its inspiral.
_LEAST_TAPER_CYCLES = 3
_LEAST_TAPER_SHARE, _MOST_TAPER_SHARE = 0.02, 0.5
#: The taper ends at this share of the band's cutoff, since its spectrum spreads.
_MARGIN = 0.85
#: EOB models refuse to start at a separation below 10.5 M.
_CLOSEST_SEPARATION = 11
#: M f of the dominant mode's ringdown at high spin, and at the end of a PN inspiral.
_RINGDOWN_MF, _INSPIRAL_END_MF = 0.15, 0.04
#: In Hz. We raise the sample rate as far as the first limit to avoid aliasing, and as far as the
#: second if a model demands it.
_HIGHEST_CHOSEN_RATE, _HIGHEST_RATE = 2**14, 2**17
#: A waveform begins where its h₊² + h×² first reaches this share of the peak.
_ONSET = 1e-6
#: The junk radiation of a simulation is below this share of its peak.
_JUNK = 0.02


class Polarizations(NamedTuple):
    """h₊ and h× on a grid, with the range of frequencies in Hz over which they are `valid`."""

    plus: Any
    cross: Any
    valid: tuple[float, float] = (0.0, math.inf)
    notes: tuple[Note, ...] = ()
    #: The domain in which the model gave them.
    domain: str = "frequency"

    def combined(self, f_plus: float, f_cross: float, name: str) -> np.ndarray:
        """Return F₊h₊ + F×h×, which may be h₊ itself."""
        if f_cross == 0:
            return self.plus if f_plus == 1 else f_plus * self.plus
        if self.cross is None:
            raise InputError(
                f"{name} gives h₊ alone; supply h× too, or no polarization and no detector"
            )
        return f_plus * self.plus + f_cross * self.cross

    def ended(self, end: float, grid: Grid) -> "Polarizations":
        """Return a copy that is zero above `end` Hz, since time-domain models ignore `f_final`."""
        kept = np.arange(grid.size) <= end / grid.delta_f
        cross = None if self.cross is None else self.cross * kept
        return self._replace(plus=self.plus * kept, cross=cross)


def late_start(spectrum: np.ndarray, grid: Grid) -> float:
    """Return the frequency at which a spectrum starts, if that is above the cutoff, or else 0."""
    first = nonzero_span(spectrum)[0] * grid.delta_f
    return first if first > grid.f_lower + grid.delta_f else 0.0  # models round it either way


def generate_in_time(
    call: Callable[..., Any],
    name: str,
    traits: Traits,
    binary: Binary,
    grid: Grid,
    start: float | None,
) -> Polarizations:
    """Run a time-domain model, from `start` Hz if given, and return it on `grid`."""
    modes = binary.get("mode_array")
    max_m = max(2, *(abs(m) for _, m in modes)) if modes else traits.max_m
    total_mass = float(binary["mass1"] + binary["mass2"])
    # Mode m has m/2 times the frequency of the dominant mode, and so enters the band earlier.
    taper_end = min(_MARGIN * grid.f_lower * 2 / max_m, pnutils.f_SchwarzISCO(total_mass))
    rate = _unaliased_rate(total_mass * lal.MTSUN_SI, max_m, traits, grid)
    start = start or _start_frequency(binary, taper_end, rate)
    call = partial(call, **binary, delta_f=grid.delta_f)
    try:
        plus, cross = _at_accepted_rate(call, start, rate)
    except InputError as error:
        if not traits.is_short or isinstance(error, MissingData):
            raise
        plus, cross = _at_accepted_rate(call, 0.0, rate)  # a surrogate's full length
        start = None
    waves = from_time_series(plus, cross, grid, name, start, taper_end)

    notes = []
    complete_from = waves.valid[0] * max_m / 2
    if max_m > 2 and complete_from > grid.f_lower:
        parts = "harmonics" if binary.get("eccentricity") else "modes"
        notes.append(
            Note(
                "incomplete-modes",
                f"the higher {parts} of {name} are complete only above {complete_from:.3g} Hz",
            )
        )
    if traits.is_defined_by_start(binary):
        notes.append(
            Note(
                "f-ref-ignored",
                f"{name} ignores f_ref: its in-plane spins and eccentricity are those at its "
                f"start, {start:.3g} Hz, which f_lower sets",
            )
        )
    return waves._replace(notes=tuple(notes))


def _start_frequency(binary: Binary, taper_end: float, rate: float) -> float:
    """Return the frequency that leaves room for the taper before `taper_end` Hz."""
    mass1, mass2 = float(binary["mass1"]), float(binary["mass2"])
    after_taper = conversions.tau0_from_mass1_mass2(mass1, mass2, taper_end)
    longest = 0.8 * limits.SAMPLES / rate  # τ₀ is only the leading order of the true length
    seconds = min(after_taper + _TAPER_CYCLES / taper_end, longest)
    start = taper_end * (after_taper / seconds) ** (3 / 8)  # since τ₀ falls as f^(−8/3)
    # Kepler's law gives the frequency at a separation.
    highest = _CLOSEST_SEPARATION**-1.5 / (math.pi * (mass1 + mass2) * lal.MTSUN_SI)
    return float(min(start, highest, binary.get("f_ref") or math.inf))


def _unaliased_rate(mass_seconds: float, max_m: int, traits: Traits, grid: Grid) -> float:
    """Return a sample rate in Hz at which the waveform's end does not alias into the band."""
    last_mf = _INSPIRAL_END_MF if traits.has_merger is False else _RINGDOWN_MF
    highest = last_mf / mass_seconds * max_m / 2
    rate = 2 * grid.nyquist
    while rate - highest < grid.nyquist and rate < _HIGHEST_CHOSEN_RATE:
        rate *= 2
    return rate


def _at_accepted_rate(call: Callable[..., Any], start: float, rate: float) -> Any:
    """Call the model, doubling the sample rate while it finds its ringdown above Nyquist."""
    while True:
        try:
            return call(f_lower=start, delta_t=1 / rate)
        except InputError as error:
            rate *= 2
            if rate > _HIGHEST_RATE or not re.search("(?i)nyquist|sampl\\w+ rate", str(error)):
                raise


def from_time_series(
    plus: TimeSeries,
    cross: TimeSeries | None,
    grid: Grid,
    name: str,
    start: float | None = None,
    taper_end: float | None = None,
) -> Polarizations:
    """Taper a time-domain waveform up to `taper_end` Hz, and transform it onto `grid`.

    `start` is the frequency in Hz at which its dominant mode begins; by default it is measured.
    """
    delta_t = plus.delta_t
    strains = [real_values(series, name) for series in (plus, cross) if series is not None]
    envelope = sum(strain**2 for strain in strains)
    if not np.any(envelope):
        raise InputError(f"{name} is zero throughout; check its parameters")
    onset = int(np.argmax(envelope > _ONSET * np.max(envelope)))
    inspiral_seconds = (int(np.argmax(envelope)) - onset) * delta_t
    start = start or _first_frequency(strains[0][onset:], delta_t, name)
    taper_end = taper_end or _MARGIN * grid.f_lower
    if inspiral_seconds * start < 1:
        raise InputError(f"{name} has under one cycle before its peak; give a longer waveform")

    shortest = max(_LEAST_TAPER_CYCLES / start, _LEAST_TAPER_SHARE * inspiral_seconds)
    shortest = min(shortest, _MOST_TAPER_SHARE * inspiral_seconds)
    # The time left to merger falls as f^(−8/3).
    taper_seconds = max(inspiral_seconds * (1 - (start / taper_end) ** (8 / 3)), shortest)
    after_taper = start * (1 - taper_seconds / inspiral_seconds) ** (-3 / 8)
    clean_from = after_taper + 1 / taper_seconds  # the taper's own spectrum is that wide
    hann = np.sin(np.linspace(0, np.pi / 2, onset + round(taper_seconds / delta_t))) ** 2

    spectra: list[Any] = [None, None]
    for index, strain in enumerate(strains):
        strain[: len(hann)] *= hann
        spectra[index] = transform(strain, delta_t, grid, _origin(plus))
    return Polarizations(spectra[0], spectra[1], (clean_from, 0.5 / delta_t), domain="time")


def _origin(series: TimeSeries) -> float:
    """Return the start time if it counts from merger; a GPS time would only lose digits."""
    start = float(series.start_time)
    return start if abs(start) <= 2 * series.duration else 0.0


def _first_frequency(strain: np.ndarray, delta_t: float, name: str) -> float:
    """Return the frequency of the first cycles, from their zero crossings."""
    # Count sign changes only among the large samples, so that the junk radiation of a simulation
    # adds none.
    swings = np.flatnonzero(abs(strain) > _JUNK * abs(strain).max())
    crossings = swings[np.flatnonzero(np.diff(np.sign(strain[swings])))][:5]
    if len(crossings) < 3:
        raise InputError(f"{name} has under two cycles; give a longer waveform")
    return float((len(crossings) - 1) / (2 * delta_t * (crossings[-1] - crossings[0])))
