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

from ..adapters.series import Grid, Series, digest, on_grid
from ..base.errors import InputError
from ..base.isolation import isolated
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
    is_set,
    response,
    without,
)
from .calling import called
from .conditioning import Polarizations, generate_in_time
from .traits import Traits

DEFAULTS = dict.fromkeys((*SPINS, "inclination", "coa_phase"), 0.0) | {"distance": 1.0}
_OPTIONAL = PHYSICAL - {"mass1", "mass2", "distance", "f_ref", *ORIENTATION}
#: Banks start their long templates above the search's cutoff, up to about this many Hz.
HIGHEST_START = 30.0
#: A binary that nearly every model can make, and quickly.
TRIAL, TRIAL_GRID = {"mass1": 40.0, "mass2": 30.0, "inclination": 1.0}, Grid(0.25, 4097, 20.0)


@dataclass(frozen=True, eq=False)
class Model:
    """A function of PyCBC's keywords that gives h₊ and h×, with what is known of it.

    A new kind of source is a new branch of `sources.model_of`, or a subclass if it is no such
    function.
    """

    name: str
    function: Callable[..., Any]
    #: "time" or "frequency"; None for a callable, whose every answer shows which.
    domain: str | None = None
    traits: Traits = field(default_factory=Traits)
    #: The user's own values, which override a binary's and are never fitted.
    options: Binary = field(default_factory=dict)
    #: The domain that the user asked for, if any.
    chosen_domain: str | None = None
    #: The keywords of a callable that names them all.
    accepted: frozenset[str] | None = None
    #: The keywords that a callable's signature names, which are therefore no misspellings.
    own_names: frozenset[str] = frozenset()
    #: Whether it starts and is sampled for its dominant mode alone: enough to steer a fit.
    is_draft: bool = False

    #: Whether its strain is the same for every binary.
    is_fixed: ClassVar[bool] = False
    #: The coordinates that no fit can move, beside its options.
    pinned: ClassVar[frozenset[str]] = frozenset()

    @property
    def label(self) -> str:
        """The name and options, for people."""
        domain = {"domain": self.chosen_domain} if self.chosen_domain else {}
        return " ".join([self.name, *(f"{k}:{v}" for k, v in (self.options | domain).items())])

    @property
    def recipe(self) -> dict[str, Any] | None:
        """The arguments of `Waveform` that make it again, if it has a name that PyCBC knows."""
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
        """Whether the search runs it to Nyquist as a template, though it may have no merger."""
        return False

    def identity(self) -> str:
        """Return what tells this model from others: its code, and a trial of it."""

        def trial() -> np.ndarray:
            binary = without(TRIAL | self.with_masses({"mtotal": 70.0}), "mtotal")
            return self.strain(self.completed(binary | self.options, TRIAL_GRID), TRIAL_GRID)

        code = ""
        with suppress(OSError, TypeError):
            code = inspect.getsource(self.function)
        try:
            answer = isolated(trial, self.name, timeout=30)
        except InputError as error:
            answer = np.array(str(error))
        return f"{self.label} {digest(answer, np.array(code))}"

    # What it is told of a binary.

    def with_masses(self, params: Any) -> Any:
        """Return a user's parameters with the masses, for a model that can supply them."""
        return params

    def completed(self, binary: Binary, grid: Grid) -> Binary:
        """Return `binary` with whatever the model itself fixes."""
        # Left unset, it would follow each model's start, and so differ between the two.
        f_ref = binary.get("f_ref") or self.options.get("f_ref")
        if not f_ref and binary.get("f_lower") and not self.traits.is_simple:
            f_ref = self.start_of(binary)
        return binary | {"f_ref": f_ref or grid.f_lower}

    def start_of(self, binary: Binary) -> float:
        """Return where PyCBC starts a binary that has an ``f_lower``, and so defines its spins."""
        return binary["f_lower"]

    def distance(self, binary: Binary) -> float | None:
        """Return the Mpc at which its signal stands: None if not given, NaN if it has none."""
        return (binary | self.options).get("distance")

    def as_signal(self, binary: Binary, grid: Grid, thorough: bool = True) -> Binary:
        """Return what it is told to make a signal, refusing physics that it lacks.

        Only a `thorough` check runs the model, to try the parameters that its traits do not settle.
        """
        response(binary)
        own = self._shared(binary) | self.options
        if self.traits.is_defined_by_start(own) and binary.get("f_lower"):
            own = {"f_lower": binary["f_lower"]} | own
        self._check_fits_some_bank(own, grid)
        if lacking := self.lacking(own, grid if thorough else None):
            asked = ", ".join(f"{name}={own[name]}" for name in lacking)
            raise InputError(
                f"the signal's model {self.name} does not model {asked}; choose one that does, or "
                "leave that out"
            )
        is_its_row = binary.get("approximant") == self.name
        return {name: binary[name] for name in ORDERS if name in binary and is_its_row} | own

    def unused(self, binary: Binary) -> tuple[str, ...]:
        """Tell of what its signal leaves out of a binary that `as_signal` accepts."""
        if binary.get("ra") and "detector" not in binary:
            return ("the sky position is not used: it needs ra, dec, tc and a detector or ifo",)
        return ()

    def as_template(self, signal: Binary, grid: Grid) -> tuple[Binary, tuple[str, ...]]:
        """Return a signal's binary as far as this model has it, and a note of what is dropped."""
        own = {"spin1z": 0.0, "spin2z": 0.0} | without(self._shared(signal), "distance")
        if self.traits.is_simple:
            own = without(own, *ORIENTATION) | {"inclination": 0.0}
        else:
            own["polarization"] = math.atan2(*response(signal)[::-1]) / 2
        own = self.completed(own | self.options, grid)
        self._check_fits_some_bank(own, grid)
        dropped = self.lacking(own, grid)
        note = f"{self.name} does not model {', '.join(dropped)}: dropped from the template"
        masses_first = {name: own[name] for name in ("mass1", "mass2")} | own
        return without(masses_first, *dropped), (note,) * bool(dropped)

    def as_bank_row(self, row: Binary) -> Binary:
        """Return a bank's row as far as this model has it."""
        if not self.traits.is_simple and row.get("f_lower"):  # which `at` cannot know
            row = row | {"f_ref": row.get("f_ref", row["f_lower"])}
        return without(row, *self.traits.lacks) | self.options

    def _shared(self, binary: Binary) -> Binary:
        # An injection's PN orders and data file belong to its own approximant.
        shared = PHYSICAL - {*ORDERS, "numrel_data"} if "approximant" in binary else PHYSICAL
        return {
            name: value
            for name, value in binary.items()
            if name in shared or (self.takes_any_name and name not in NAMES)
        }

    def _check_fits_some_bank(self, binary: Binary, grid: Grid) -> None:
        """Refuse now what is too long wherever its template starts. A match checks the rest."""
        try:
            self.check_duration(binary, grid.starting_at(max(grid.f_lower, HIGHEST_START)))
        except InputError:
            self.check_duration(binary, grid)  # for the length that is really needed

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
        """Return the parameters of `binary` that ask for physics that the model has not.

        Given a `grid`, a parameter that the traits do not settle is tried.
        """
        asked = [
            name
            for name, value in binary.items()
            if (name in _OPTIONAL or name in self.traits.lacks) and is_set(name, value)
        ]
        modes = binary["mode_array"] if "mode_array" in asked else ()
        if {(degree, abs(m)) for degree, m in modes} == {(2, 2)} and self.traits.max_m == 2:
            asked.remove("mode_array")  # which is all that it has
        return [
            name
            for name in asked
            if name in self.traits.lacks
            or (grid and name not in self.traits.models and not self._has(name, binary, grid))
        ]

    def _has(self, name: str, binary: Binary, grid: Grid) -> bool:
        if name in ("mode_array", *ORDERS) and not self.takes_any_name:
            return True  # LAL reads these, though they need not show for one binary
        shows = _shows_in_trial(self, name) if isinstance(binary[name], float) else False
        return shows is not None and (shows or _shows(self, name, binary, grid))

    # What it makes.

    def call(self, **keywords: Any) -> tuple[Series, Series | None]:
        """Return what `function` gives, where even a crash is an `InputError`."""
        if self.traits.needs_eccentricity and not keywords.get("eccentricity"):
            raise InputError(f"{self.name} hangs at zero eccentricity; give some, or another model")
        call = partial(called, self.function, self.name, keywords)
        return isolated(call, self.name) if self.traits.crashes else call()

    def polarizations(self, binary: Binary, grid: Grid) -> Polarizations:
        """Return h₊ and h× on `grid`, in strain per Hz. `binary` already holds the options."""
        keywords = DEFAULTS | without(binary, "polarization", *SKY)
        start, end = keywords.pop("f_lower", None), keywords.pop("f_final", None)
        if "mode_array" in self.traits.lacks:
            keywords.pop("mode_array", None)
        if not self.traits.is_simple:  # or it would follow a start that is lowered
            keywords.setdefault("f_ref", grid.f_lower)
        elif keywords.get("f_ref") == grid.f_lower:
            del keywords["f_ref"]  # as the search leaves it: even a phase changes the rounding
        plus = cross = None
        lowest = first = start or grid.f_lower
        if self.traits.starts_by_reference:
            lowest = min(first, keywords.get("f_ref") or first)
        if self.domain != "time":
            plus, cross = self.call(
                **keywords,
                f_lower=lowest,
                f_final=min(end, grid.nyquist) if end else self.final_frequency(binary, grid),
                delta_f=grid.delta_f,
                delta_t=0.5 / grid.nyquist,
            )
        if plus is None or isinstance(plus, TimeSeries):
            traits = replace(self.traits, max_m=2) if self.is_draft else self.traits
            waves = generate_in_time(self.call, self.name, traits, keywords, grid, start)
        else:
            cross = None if cross is None else on_grid(cross, grid, self.name)
            waves = Polarizations(on_grid(plus, grid, self.name), cross, (start or 0.0, math.inf))
            for values in waves[:2] if lowest < first else ():
                values[: int(first / grid.delta_f)] = 0
        return waves.ended(end, grid) if end else waves

    def as_filter(self, binary: Binary, grid: Grid, taper: str | None) -> np.ndarray | None:
        """Return what PyCBC's ``FilterBank`` gives from the grid's cutoff, if it has the model."""
        return None

    def at(self, binary: Binary, frequencies: np.ndarray) -> Polarizations:
        """Return h₊ and h× at rising frequencies above 0 Hz, unchecked and with no end.

        A model without this sequence form raises a `RuntimeError` or a `ValueError`.
        """
        raise NotImplementedError

    def own_end(self, binary: Binary) -> float | None:
        """Return the frequency of the innermost orbit, unless the model has a merger."""
        if self.traits.has_merger:
            return None
        return pnutils.f_SchwarzISCO(binary["mass1"] + binary["mass2"])

    def final_frequency(self, binary: Binary, grid: Grid) -> float:
        """Return the `f_final` that ends the model where it should end, or else at Nyquist.

        With 0, a model that has a merger runs far past Nyquist. With anything else, one that has
        none runs past its innermost orbit.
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


def _shows(model: Model, name: str, binary: Binary, grid: Grid) -> bool:
    """Return whether leaving out one parameter changes a waveform."""
    # Seen from the side and spinning, so that every mode and every effect of spin shows.
    still = [body for body in "12" if not any(binary.get(f"spin{body}{axis}") for axis in "xyz")]
    shown = binary | {f"spin{body}z": 0.1 for body in still} | {"inclination": 1.0}
    shown = without(shown, *model.traits.lacks)
    try:
        before = model.polarizations(without(shown, name), grid).plus
    except InputError:  # it cannot do without
        return True
    return not np.array_equal(model.polarizations(shown, grid).plus, before)


@lru_cache(maxsize=256)
def _shows_in_trial(model: Model, name: str) -> bool | None:
    """Try one fixed binary, which spares most rows a trial, and makes none depend on another.

    None means that the model refuses the least in-plane spin or eccentricity, and so has none.
    """
    try:
        return _shows(model, name, TRIAL | model.options | {name: 0.1}, TRIAL_GRID)
    except InputError:
        return None if name in (*IN_PLANE, "eccentricity") else False
