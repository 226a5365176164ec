"""`Model`: the physics that a waveform model has, and its polarizations on a frequency grid."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
from pycbc import pnutils
from pycbc.types import TimeSeries

from ..adapters.series import Grid, Series, on_grid
from ..base.errors import InputError
from ..base.identity import Code, digest
from ..base.isolation import isolated
from ..base.notices import Note
from ..parameters.binary import (
    IN_PLANE,
    NAMES,
    ORDERS,
    ORIENTATION,
    PHYSICAL,
    SKY,
    SPINS,
    Binary,
    arrival,
    described,
    duration,
    effective_polarization,
    is_set,
    response,
    without,
)
from .calling import MissingData, called
from .conditioning import Polarizations, generate_in_time, late_start
from .traits import Traits

DEFAULTS = dict.fromkeys((*SPINS, "inclination", "coa_phase"), 0.0) | {"distance": 1.0}
#: The physics that a model may lack.
_OPTIONAL = PHYSICAL - {"mass1", "mass2", "distance", "f_ref", *ORIENTATION}
#: Banks start their long templates above the search's cutoff, but no higher than about this, in Hz.
HIGHEST_START = 30.0
#: A binary that nearly every model can make, and quickly, and a grid that holds it.
TRIAL = {"mass1": 40.0, "mass2": 30.0, "inclination": 1.0}
TRIAL_GRID = Grid(delta_f=0.25, size=4097, f_lower=20.0)
_TRIAL_SECONDS = 30


@dataclass(frozen=True, eq=False)
class Model:
    """A waveform model: a function of PyCBC's keywords that gives h₊ and h×, and its traits.

    A binary passes through a model in three steps. `completed` adds the parameters that the model
    itself fixes, such as ``f_ref``. `as_signal` or `as_template` selects the parameters to pass to
    the function: physics that the model lacks is refused in a signal, and dropped from a template.
    `polarizations` then makes the waveform.

    To add a new kind of source, add a branch to `sources.model_of`, or write a subclass if the
    source is not such a function.
    """

    name: str
    function: Callable[..., Any]
    #: "time" or "frequency"; None for a callable, whose domain shows in the series that it returns.
    domain: str | None = None
    traits: Traits = field(default_factory=Traits)
    #: The user's own values, which override a binary's and are never fitted.
    options: Binary = field(default_factory=dict)
    #: The domain that the user asked for, if any.
    chosen_domain: str | None = None
    #: The keywords that a callable accepts; None if it takes ``**kwargs`` or is not a callable.
    accepted: frozenset[str] | None = None
    #: The keywords in a callable's signature, which are never taken for misspellings.
    own_names: frozenset[str] = frozenset()
    #: The defaults in a callable's signature, for the keywords that PyCBC does not know.
    defaults: Binary = field(default_factory=dict)
    #: Whether its start and sample rate are chosen for the dominant mode alone, which is accurate
    #: enough to steer a fit.
    is_draft: bool = False

    #: Whether its strain is the same for every binary.
    is_fixed: ClassVar[bool] = False
    #: The coordinates that a fit must hold fixed, in addition to the model's options.
    pinned: ClassVar[frozenset[str]] = frozenset()

    @property
    def label(self) -> str:
        """The name and options, for display."""
        domain = {"domain": self.chosen_domain} if self.chosen_domain else {}
        return " ".join([self.name, *(f"{k}:{v}" for k, v in (self.options | domain).items())])

    @property
    def recipe(self) -> dict[str, Any] | None:
        """The arguments with which `Waveform` recreates it; None unless PyCBC knows its name."""
        return None

    @property
    def takes_any_name(self) -> bool:
        """Whether it is handed every parameter of a binary, even one that PyCBC has no name for.

        A user's callable, a plugin or a gwsignal generator may have parameters of its own. LAL's
        approximants have none, so for them an unknown name is a mistake.
        """
        return self.traits.is_external

    @property
    def overruns(self) -> bool:
        """Whether the search extends its templates to Nyquist, though it may have no merger."""
        return False

    def identity(self) -> object:
        """Return its `fingerprint`, marked as `Code` if the model is from outside LAL and PyCBC."""
        return Code(self.fingerprint()) if self.traits.is_external else self.fingerprint()

    def fingerprint(self) -> str:
        """Return its label, with a digest of its source code and of one trial waveform."""

        def trial() -> np.ndarray:
            binary = without(TRIAL | self.with_masses({"mtotal": 70.0}), "mtotal")
            return self.strain(self.completed(binary | self.options, TRIAL_GRID), TRIAL_GRID)

        code = ""
        with suppress(OSError, TypeError):
            code = inspect.getsource(self.function)
        try:
            answer = isolated(trial, self.name, timeout=_TRIAL_SECONDS)
        except InputError as error:
            answer = np.array(str(error))
        return f"{self.label} {digest(answer, np.array(code))}"

    # The parameters that are passed to the model.

    def with_masses(self, params: Any) -> Any:
        """Return a user's parameters with the masses, for a model that can supply them."""
        return params

    def completed(self, binary: Binary, grid: Grid) -> Binary:
        """Return `binary` with the parameters that the model itself fixes, such as ``f_ref``."""
        # If f_ref were unset, each model would use its own start, and signal and template would
        # differ.
        f_ref = binary.get("f_ref") or self.options.get("f_ref")
        if not f_ref and binary.get("f_lower") and not self.traits.is_simple:
            f_ref = self.start_of(binary)
        return binary | {"f_ref": f_ref or grid.f_lower}

    def start_of(self, binary: Binary) -> float:
        """Return the frequency in Hz at which PyCBC starts a binary, and so defines its spins."""
        return binary["f_lower"]

    def distance(self, binary: Binary) -> float | None:
        """Return the signal's distance in Mpc: None if not given, NaN if the model has none."""
        return (binary | self.options).get("distance")

    def as_signal(self, binary: Binary, grid: Grid, thorough: bool = True) -> Binary:
        """Return the parameters with which to make a signal, refusing physics the model lacks.

        If `thorough`, the model is run to test any parameter that its traits do not cover.
        """
        response(binary)  # which refuses a detector without a sky position
        told = self._passed_on(binary) | self.options
        if self.traits.is_defined_by_start(told) and binary.get("f_lower"):
            told = {"f_lower": binary["f_lower"]} | told
        self._check_fits_some_bank(told, grid)
        if lacking := self.lacking(told, grid if thorough else None):
            asked = ", ".join(f"{name}={told[name]}" for name in lacking)
            raise InputError(
                f"the signal's model {self.name} does not model {asked}; choose one that does, or "
                "leave that out"
            )
        if binary.get("approximant") == self.name:  # so the row's PN orders are meant for it
            told = {name: binary[name] for name in ORDERS if name in binary} | told
        return told

    def unused(self, binary: Binary) -> tuple[Note, ...]:
        """Return notes on an unused sky position, and on a missing inclination."""
        notes = []
        if binary.get("ra") and "detector" not in binary:
            text = (
                "the sky position is not used: it needs a detector or an ifo, as well as ra, dec "
                "and tc"
            )
            notes.append(Note("sky-unused", text))
        if self.is_face_on_by_default(binary):
            text = f"the binary has no inclination, so {self.name} is seen face-on; give one"
            notes.append(Note("face-on", text))
        return tuple(notes)

    def is_face_on_by_default(self, binary: Binary) -> bool:
        """Return whether its higher modes or precession are hidden for lack of an inclination."""
        given = binary | self.options
        if self.is_fixed or self.traits.is_external or {"inclination", "theta_jn"} & {*given}:
            return False
        return self.traits.max_m > 2 or any(np.any(given.get(name)) for name in IN_PLANE)

    def as_template(self, signal: Binary, grid: Grid) -> tuple[Binary, tuple[Note, ...]]:
        """Return the signal's parameters that this model supports, and a note on any dropped."""
        told = {"spin1z": 0.0, "spin2z": 0.0} | without(self._passed_on(signal), "distance")
        if self.traits.is_simple:  # face-on, as in a search
            told = without(told, *ORIENTATION) | {"inclination": 0.0}
        else:
            told["polarization"] = effective_polarization(signal)
        told = self.completed(told | self.options, grid)
        self._check_fits_some_bank(told, grid)
        told = {"mass1": told["mass1"], "mass2": told["mass2"]} | told  # masses print first
        dropped = self.lacking(told, grid)
        if not dropped:
            return told, ()
        note = Note(
            "not-modelled",
            f"{self.name} does not model {', '.join(dropped)}: dropped from the template",
        )
        return without(told, *dropped), (note,)

    def as_bank_row(self, row: Binary) -> Binary:
        """Return the parameters of a bank's row that this model supports, with its options."""
        # The spins are defined at the template's start. The sequence form does not know that start,
        # so pass it as f_ref.
        if not self.traits.is_simple and row.get("f_lower"):
            row = row | {"f_ref": row.get("f_ref", row["f_lower"])}
        return without(row, *self.traits.lacks) | self.options

    def _passed_on(self, binary: Binary) -> Binary:
        """Return the parameters of a binary that mean the same to any model."""
        names = set(PHYSICAL)
        if "approximant" in binary:  # to which the row's PN orders and data file belong
            names -= {*ORDERS, "numrel_data"}
        if self.takes_any_name:
            names |= binary.keys() - NAMES
        return {name: value for name, value in binary.items() if name in names}

    def _check_fits_some_bank(self, binary: Binary, grid: Grid) -> None:
        """Refuse a binary that outlasts the segment even from the highest start a bank uses.

        `Match` checks the duration again, from the template's actual start.
        """
        try:
            self.check_duration(binary, grid.starting_at(max(grid.f_lower, HIGHEST_START)))
        except InputError:
            self.check_duration(binary, grid)  # so that the error gives the true length

    def check_duration(self, binary: Binary, grid: Grid) -> None:
        """Refuse a binary without masses, or one that outlasts the segment and would wrap."""
        if missing := [name for name in ("mass1", "mass2") if name not in binary]:
            raise InputError(f"{self.name} needs {' and '.join(missing)}, in solar masses")
        start = max(grid.f_lower, binary.get("f_lower", 0))
        needed = duration(binary, start)
        if needed > grid.duration:
            about = round(needed, 0 if needed > 99 else 1)
            raise InputError(
                f"{self.name} with {described(binary)} lasts about {about:g} s from "
                f"{start:g} Hz, longer than the {grid.duration:g} s segment; set segment_length "
                f"to {2 ** math.ceil(math.log2(needed)):.12g}, or raise low_frequency_cutoff"
            )

    def lacking(self, binary: Binary, grid: Grid | None = None) -> list[str]:
        """Return the parameters of `binary` that need physics which the model lacks.

        Given a `grid`, the model is run to test any parameter that its traits do not cover.
        """
        lacking = []
        for name, value in binary.items():
            is_optional = name in _OPTIONAL or name in self.traits.lacks
            if not is_optional or not is_set(name, value):
                continue
            if name == "mode_array" and self.traits.max_m == 2 and _is_dominant_mode(value):
                continue  # which is all that the model has
            if name in self.traits.lacks:
                lacking.append(name)
                continue
            if grid is None or name in self.traits.models:
                continue
            if not self._responds_to(name, binary, grid):
                lacking.append(name)
        return lacking

    def _responds_to(self, name: str, binary: Binary, grid: Grid) -> bool:
        """Run the model with and without a parameter, and return whether that changes it."""
        if name in ("mode_array", *ORDERS) and not self.takes_any_name:
            return True  # LAL reads these, though they need not change every binary
        if isinstance(binary[name], float):
            answer = _responds_in_trial(self, name)
            if answer is not None:
                return answer
        return _changes_waveform(self, name, binary, grid)

    # The waveforms that the model makes.

    def call(self, **keywords: Any) -> tuple[Series, Series | None]:
        """Call `function`, turning any failure or known crash into an `InputError`."""
        if self.traits.needs_eccentricity and not keywords.get("eccentricity"):
            raise InputError(f"{self.name} hangs at zero eccentricity; give some, or another model")
        call = partial(called, self.function, self.name, keywords, self.traits.is_external)
        return isolated(call, self.name) if self.traits.crashes else call()

    def polarizations(self, binary: Binary, grid: Grid) -> Polarizations:
        """Return h₊ and h× on `grid`, in strain per Hz. `binary` already holds the options."""
        keywords = self._keywords(binary, grid)
        try:
            waves = None if self.domain == "time" else self._in_frequency(keywords, binary, grid)
            if waves is None:
                traits = replace(self.traits, max_m=2) if self.is_draft else self.traits
                start = binary.get("f_lower")
                waves = generate_in_time(self.call, self.name, traits, keywords, grid, start)
        except InputError as error:
            self._refuse_if_below_band(binary, grid, error)
            raise
        end = binary.get("f_final")
        return waves.ended(end, grid) if end else waves

    def _refuse_if_below_band(self, binary: Binary, grid: Grid, error: InputError) -> None:
        """Raise `error` with an explanation, if the binary ends below the start of the band."""
        if self.traits.is_external or isinstance(error, MissingData) or binary.get("f_final"):
            return
        start = binary.get("f_lower") or grid.f_lower
        inspiral_end = self.own_end(binary)
        end = inspiral_end or pnutils.f_FRD(binary["mass1"], binary["mass2"])
        if end < start:
            what = "Its inspiral ends" if inspiral_end else "It rings down"
            remedy = ", or choose a model that has a merger" if inspiral_end else ""
            raise InputError(
                f"{str(error).rstrip('.')}. {what} at {end:.3g} Hz, below the start at "
                f"{start:g} Hz; lower the low_frequency_cutoff{remedy}"
            ) from None

    def _keywords(self, binary: Binary, grid: Grid) -> Binary:
        """Return the keywords for `function`, apart from the sampling and the band."""
        keywords = DEFAULTS | without(binary, "polarization", *SKY, "f_lower", "f_final")
        if "mode_array" in self.traits.lacks:
            keywords.pop("mode_array", None)
        if not self.traits.is_simple:  # or f_ref would follow a lowered start
            keywords.setdefault("f_ref", grid.f_lower)
        elif keywords.get("f_ref") == grid.f_lower:
            del keywords["f_ref"]  # as in the search: even a phase changes the rounding
        return keywords

    def _in_frequency(self, keywords: Binary, binary: Binary, grid: Grid) -> Polarizations | None:
        """Return the model's frequency series, or None if it returns a time series."""
        start = binary.get("f_lower") or grid.f_lower
        generated_from = start
        if self.traits.starts_by_reference:
            generated_from = min(start, keywords.get("f_ref") or start)
        end = binary.get("f_final")
        plus, cross = self.call(
            **keywords,
            f_lower=generated_from,
            f_final=min(end, grid.nyquist) if end else self.final_frequency(binary, grid),
            delta_f=grid.delta_f,
            delta_t=0.5 / grid.nyquist,
        )
        if isinstance(plus, TimeSeries):
            return None

        def from_start(series: Series) -> np.ndarray:
            values = on_grid(series, grid, self.name)
            if generated_from < start:
                values[: int(start / grid.delta_f)] = 0
            return values

        waves = Polarizations(from_start(plus), None if cross is None else from_start(cross))
        valid_from = binary.get("f_lower") or 0.0
        if self.traits.is_external:  # which may start later than it was asked to
            valid_from = late_start(waves.plus, grid.starting_at(start)) or valid_from
        return waves._replace(valid=(valid_from, math.inf))

    def as_filter(self, binary: Binary, grid: Grid, taper: str | None) -> np.ndarray | None:
        """Return the template that PyCBC's ``FilterBank`` makes, or None if PyCBC cannot."""
        return None

    def at(self, binary: Binary, frequencies: np.ndarray) -> Polarizations:
        """Return h₊ and h× at increasing frequencies above 0 Hz: the model's sequence form.

        The values are not checked, and are not cut off at the model's end. A model without a
        sequence form raises a `RuntimeError` or a `ValueError`.
        """
        raise NotImplementedError

    def own_end(self, binary: Binary) -> float | None:
        """Return the Schwarzschild ISCO frequency in Hz, or None if the model has a merger."""
        if self.traits.has_merger:
            return None
        return pnutils.f_SchwarzISCO(binary["mass1"] + binary["mass2"])

    def final_frequency(self, binary: Binary, grid: Grid) -> float:
        """Return the `f_final` that stops the model at its natural end, or else at Nyquist.

        With an `f_final` of 0, a model that has a merger runs far past Nyquist. With any other, a
        model that has no merger runs past its innermost stable orbit.
        """
        end = self.own_end(binary)
        if end is None or end >= grid.nyquist:
            return grid.nyquist
        return end if self.traits.is_told_its_end else 0.0

    def projected(self, waves: Polarizations, binary: Binary, grid: Grid) -> np.ndarray:
        """Return F₊h₊ + F×h× for the binary's polarization and detector; it may be h₊ itself."""
        return waves.combined(*response(binary), self.name)

    def epoch(self, binary: Binary) -> float:
        """Return the GPS time of t = 0 in the projected strain: the arrival in its detector."""
        return arrival(binary)

    def strain(self, binary: Binary, grid: Grid) -> np.ndarray:
        """Return the projected polarizations."""
        return self.projected(self.polarizations(binary, grid), binary, grid)

    def template_scale(self, values: np.ndarray) -> float:
        """Return the factor that fits a template of any units into single precision."""
        return 2.0 ** -np.round(np.log2(abs(values).max()))


def _is_dominant_mode(modes: list[tuple[int, int]]) -> bool:
    return {(ell, abs(m)) for ell, m in modes} == {(2, 2)}


def _changes_waveform(model: Model, name: str, binary: Binary, grid: Grid) -> bool:
    """Return whether leaving out one parameter changes a waveform."""
    # Seen from the side and spinning, so that every mode and every effect of spin shows.
    binary = binary | {"inclination": 1.0}
    for body in "12":
        if not any(binary.get(f"spin{body}{axis}") for axis in "xyz"):
            binary[f"spin{body}z"] = 0.1
    binary = without(binary, *model.traits.lacks)
    try:
        without_it = model.polarizations(without(binary, name), grid).plus
    except InputError:  # the model cannot run without this parameter
        return True
    return not np.array_equal(model.polarizations(binary, grid).plus, without_it)


@lru_cache(maxsize=256)
def _responds_in_trial(model: Model, name: str) -> bool | None:
    """Return whether a parameter affects a model, or None if the `TRIAL` binary cannot tell.

    Testing one fixed binary saves most rows a test of their own, and keeps the rows independent.
    """
    try:
        changes = _changes_waveform(model, name, TRIAL | model.options | {name: 0.1}, TRIAL_GRID)
    except InputError:
        # A model that refuses so small an in-plane spin or eccentricity has none.
        return False if name in (*IN_PLANE, "eccentricity") else None
    return True if changes else None
