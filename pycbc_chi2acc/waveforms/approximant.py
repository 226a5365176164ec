"""The models that PyCBC knows by name, plugins included."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from pycbc import DYN_RANGE_FAC, waveform
from pycbc.types import Array, zeros
from pycbc.waveform import waveform as registry

from ..adapters.internals import injection_start, is_converted_to_time, lal_number, tapered
from ..adapters.series import Grid, Series
from ..base.errors import InputError, unknown
from ..base.isolation import isolated
from ..parameters.binary import Binary
from . import lal_flags, pyseobnr
from .conditioning import Polarizations
from .model import DEFAULTS, Model
from .traits import traits_of

#: The approximants that have already run in this process, and so are known to have their data.
_HAVE_DATA: set[str] = set()


class Approximant(Model):
    """One of PyCBC's approximants."""

    @classmethod
    def named(cls, name: str, domain: str | None = None, **fields: Any) -> Self:
        """Return the model in `domain`, or else in the domain in which it was written."""
        # PyCBC also lists each model in the other domain, through a conversion that adds error.
        offered: dict[str, Callable[..., Any]] = {}
        if name in waveform.filter_approximants():
            offered["frequency"] = _filter_only
        elif registry.cpu_fd.get(name) not in (None, registry.get_fd_waveform_from_td):
            offered["frequency"] = waveform.get_fd_waveform
        if name in registry.cpu_td:
            offered["time"] = waveform.get_td_waveform
        if not offered:
            raise unknown("approximant", name, approximants())
        if domain is None:
            is_native_in_frequency = "frequency" in offered and is_converted_to_time(name)
            domain = "frequency" if is_native_in_frequency else "time"
        if domain not in offered:
            raise InputError(f"{name} has no form in the {domain} domain; leave out domain")
        function = partial(offered[domain], approximant=name)
        if name in pyseobnr.TRAITS and lal_number(name) is None:
            function = partial(pyseobnr.adapted, name, function)
            return cls(name, function, domain, pyseobnr.TRAITS[name], **fields)
        return cls(name, function, domain, traits_of(name), **fields)

    @property
    def recipe(self) -> dict[str, Any]:
        """The arguments with which `Waveform` recreates this model."""
        return {"source": self.name} | self.options | {"domain": self.chosen_domain}

    @property
    def overruns(self) -> bool:
        """Whether the search extends its templates to Nyquist, though it may have no merger."""
        ends = self.traits.has_merger or self.traits.is_told_its_end
        return self.domain == "frequency" and not ends

    def fingerprint(self) -> str:
        """Return its name and options, which identify an approximant completely."""
        return self.label

    @property
    def _has_flags(self) -> bool:
        """Whether an option is one of LAL's own flags, which PyCBC would not pass on."""
        return not self.takes_any_name and any(name in lal_flags.FLAGS for name in self.options)

    def call(self, **keywords: Any) -> tuple[Series, Series | None]:
        """Call `function`, in a child process if it could crash for lack of its data files."""
        if self.name.startswith("IMRPhenomT"):
            _prime_phenom_x()
        call = partial(super().call, **keywords)
        number = lal_number(self.name)
        if self._has_flags and number is not None:
            function = partial(lal_flags.with_flags, number, self.domain)
            call = partial(Model.call, replace(self, function=function), **keywords)
        if not self.traits.crashes_without_data or self.name in _HAVE_DATA:
            return call()
        try:
            waves = isolated(call, self.name)
        except InputError as error:
            raise type(error)(f"{error}. Its data must be in a folder on LAL_DATA_PATH") from None
        _HAVE_DATA.add(self.name)
        return waves

    def start_of(self, binary: Binary) -> float:
        """Return PyCBC's start frequency in Hz, which for an injection may be below ``f_lower``."""
        is_injection = "tc" in binary and binary.get("approximant") == self.name
        return injection_start(self.name, binary) if is_injection else binary["f_lower"]

    def as_filter(self, binary: Binary, grid: Grid, taper: str | None) -> np.ndarray | None:
        """Return the template that PyCBC's ``FilterBank`` makes from the grid's cutoff.

        A time-domain model gets no conditioning other than its `taper`. The result is None if PyCBC
        cannot make the time series, or if the user chose the domain or set one of LAL's flags.
        """
        if self.chosen_domain or self._has_flags:
            return None
        end = binary.get("f_final")
        if end is None:
            end = waveform.get_waveform_end_frequency(**binary, approximant=self.name)
        keywords = binary | {
            "f_lower": grid.f_lower,
            "f_final": grid.nyquist if end is None else min(end, grid.nyquist),
            "delta_f": grid.delta_f,
            "delta_t": 0.5 / grid.nyquist,
            "distance": 1 / DYN_RANGE_FAC,
        }
        function = partial(_filter, self.name, grid.size, taper)
        try:
            plus, _ = replace(self, function=function).call(**keywords)
        except InputError:
            if self.domain == "frequency":
                raise
            return None
        return plus.numpy()

    def at(self, binary: Binary, frequencies: np.ndarray) -> Polarizations:
        """Return h₊ and h× at the given frequencies, from the model's sequence form."""
        if self.domain == "time" or self.traits.crashes:
            raise NotImplementedError
        name = self.traits.sequence_twin or self.name
        if self.traits.starts_by_reference and 0 < binary.get("f_ref", 0) < frequencies[0]:
            # The first frequency is its start, which may not lie above f_ref.
            plus, cross, *_ = self.at(binary, np.r_[binary["f_ref"], frequencies])
            return Polarizations(plus[1:], cross[1:])
        number = lal_number(name)
        if number is not None:
            return lal_flags.sequence(number, DEFAULTS | binary, frequencies)
        plus, cross = waveform.get_fd_waveform_sequence(
            **binary, approximant=name, sample_points=Array(frequencies, copy=False)
        )
        return Polarizations(plus.numpy(), cross.numpy())

    def template_scale(self, values: np.ndarray) -> float:
        """Return 1, since rescaling would change the rounding that sets the search's bin edges."""
        return 1.0


@cache
def _prime_phenom_x() -> None:
    """Make an IMRPhenomX waveform, so that IMRPhenomTPHM gives reproducible results.

    IMRPhenomTPHM changes by 1e-5 once a process has made an IMRPhenomX waveform. That is enough to
    change the course of a fit, and so to make a row depend on the rows before it.
    """
    waveform.get_fd_waveform(approximant="IMRPhenomXAS", mass1=50, mass2=50, delta_f=4, f_lower=20)


def approximants() -> list[str]:
    """Return the names that PyCBC knows now."""
    names = waveform.fd_approximants() + waveform.td_approximants() + waveform.filter_approximants()
    return sorted(set(names))


def _filter(name: str, size: int, taper: str | None, /, **keywords: Any) -> Series:
    """Reproduce ``get_waveform_filter``, whose length estimate can crash and whose taper fails."""
    out = zeros(size, np.complex64)
    if name in waveform.filter_approximants():
        return waveform.get_waveform_filter(out, approximant=name, **keywords)
    if name in waveform.fd_approximants():
        plus, _ = waveform.get_fd_waveform(approximant=name, return_hc=False, **keywords)
        plus.resize(size)
        return plus.astype(np.complex64)
    plus, _ = waveform.get_td_waveform(approximant=name, **keywords)
    return waveform.td_waveform_to_fd_waveform(tapered(plus, taper) if taper else plus, out=out)


def _filter_only(**keywords: Any) -> tuple[Series, Series]:
    """Return h₊ and h× of a model that PyCBC makes only as a face-on filter."""
    size = round(0.5 / (keywords["delta_t"] * keywords["delta_f"])) + 1
    face_on = waveform.get_waveform_filter(zeros(size, np.complex64), **keywords)
    cosine = np.cos(keywords["inclination"])
    return face_on * float((1 + cosine**2) / 2), face_on * complex(-1j * cosine)
