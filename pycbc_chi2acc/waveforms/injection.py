"""The signals of an injection file, generated and projected by PyCBC's own injection code."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import h5py
import numpy as np
from pycbc import inject
from pycbc.filter import resample_to_delta_t
from pycbc.types import TimeSeries
from scipy.signal import oaconvolve

from ..adapters.internals import (
    injection_waveform,
    keeps_lals_time_series,
    tapered,
    tapers_injections,
)
from ..adapters.series import Grid, real_values, transform, whole
from ..base.errors import InputError, finite, positive
from ..base.identity import file_digest
from ..base.isolation import captured_stderr
from ..base.notices import notify
from ..io import hdf
from ..io.files import form_of, reading
from ..io.tables import read_points
from ..parameters.binary import NAMES, Binary, antenna, checked, duration, without
from .conditioning import Polarizations
from .model import Model

#: The fields of a row, in XML or HDF5, that PyCBC's projector reads, apart from the taper.
_PLACE = (
    "tc",
    "ra",
    "dec",
    "time_geocent",
    "longitude",
    "latitude",
    "polarization",
    "detector_projection_method",
)
#: The parameters that the search needs in order to inject a signal.
_REQUIRED = ("approximant", "tc", "ra", "dec", "polarization", "distance", "f_lower")
#: A signal shorter than this many seconds has its SNR in the last few, during which the Earth turns
#: by only 1e-3 rad.
_BRIEF_SECONDS = 32
#: LAL's response to an impulse lasts under 100 samples, and arrives within 22 ms of the impulse.
_RESPONSE_SAMPLES, _RESPONSE_SECONDS = 128, 0.025
#: A quick injection starts at this share of the band's cutoff, so that its taper is out of band.
_QUICK_START = 0.95


class Injections:
    """An injection file, with the search's ``--injection-…`` options and its version of PyCBC."""

    def __init__(
        self,
        path: str,
        *,
        injection_scale_factor: float = 1.0,
        injection_f_ref: float | None = None,
        injection_f_final: float | None = None,
        injection_sample_rate: float | None = None,
        pycbc_version: str | None = None,
    ) -> None:
        def optional(name: str, value: float | None, check: Any = finite) -> float | None:
            return None if value is None else check(f"injection_{name}", value)

        #: The options that affect the injections, in the form that a result records.
        self.options: dict[str, Any] = {
            "injection_scale_factor": positive("injection_scale_factor", injection_scale_factor),
            "injection_f_ref": optional("f_ref", injection_f_ref),
            "injection_f_final": optional("f_final", injection_f_final),
        }
        if rate := optional("sample_rate", injection_sample_rate, positive):
            self.options["injection_sample_rate"] = rate
        # The version must be text, since as numbers 2.10 and 2.1 are equal.
        is_version = isinstance(pycbc_version, str) and re.match(r"v?\d+\.\d", pycbc_version)
        if pycbc_version is not None and not is_version:
            raise InputError(f"pycbc_version is {pycbc_version!r}; give text such as '2.8'")
        with reading(path):
            self._table = _rows_of(path)
            self._digest = file_digest(path)
        self._version = pycbc_version
        self._tapers = tapers_injections(pycbc_version)
        if any(map(_taper_of, self._table)):
            self.options["injection_taper"] = self._tapers
            if pycbc_version is None:
                notify(
                    f"{path} asks for tapers, which PyCBC applies up to 2.9 and skips from 2.10; "
                    f"they are {'applied' if self._tapers else 'skipped'}, as by the PyCBC "
                    "installed here. Give the search's PyCBC version as --pycbc-version or "
                    "pycbc_version="
                )

    def identity(self) -> object:
        """Return the file's content, and how it is injected."""
        return self._digest, self.options, self._version

    def model(self, index: int, own: Model, quick_on: Grid | None = None) -> "Injection":
        """Return the model of the injection in row `index`, whose approximant is `own`.

        Given a grid as `quick_on`, the model takes shortcuts. It then agrees with the search's
        injection to 0.3% over that grid's band.
        """
        row = self._table[index]
        taper = _taper_of(row) if self._tapers else None

        def function(delta_t: float, **_: Any) -> Any:
            keywords = self._keywords(row, delta_t)
            # LAL's time series changes within the band, by up to 2%, if its start is moved.
            if quick_on and own.traits.is_local and not keeps_lals_time_series(self._version):
                keywords |= _within_band(row, keywords, quick_on)
            waves = injection_waveform(row, self._version, **keywords)
            return [tapered(wave, taper) for wave in waves] if taper else waves

        place = {name: getattr(row, name) for name in _PLACE if hasattr(row, name)}
        return Injection(
            own.name,
            function,
            "time",
            own.traits,
            place=SimpleNamespace(**place),
            scale=self.options["injection_scale_factor"],
            quickly=quick_on is not None,
        )

    def _keywords(self, row: Any, delta_t: float) -> dict[str, Any]:
        """Return what the search passes to ``get_td_waveform`` beside the row itself."""
        keywords = {"delta_t": delta_t, "f_lower": row.f_lower}
        if rate := self.options.get("injection_sample_rate"):
            if not whole(rate * delta_t):
                raise InputError(f"injection_sample_rate is not a multiple of {1 / delta_t:g} Hz")
            keywords["delta_t"] = 1 / rate
        for name in ("f_ref", "f_final"):
            if self.options[f"injection_{name}"] is not None:
                keywords[name] = self.options[f"injection_{name}"]
        if hasattr(row, "waveform"):
            with captured_stderr():  # PyCBC parses an XML row's name by trial and error
                name, order = inject.legacy_approximant_name(row.waveform)
            keywords |= {"approximant": name, "phase_order": order}
        return keywords


def _rows_of(path: str) -> Any:
    """Return a file's injections in the form that PyCBC's waveform functions take.

    ``pycbc_inspiral`` reads only PyCBC's own layouts. Any other file, such as the LVK's or one of
    found and missed injections, gives the rows that it would have after conversion.
    """
    if _is_in_pycbc_layout(path):
        return inject.InjectionSet(path).table
    columns = read_points(path)
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise InputError(
            f"the injections have no {', '.join(missing)}; give the search's own --injection-file"
        )
    names = [name for name in columns if name in NAMES or name in _PLACE]
    rows = []
    for index in range(len(columns["tc"])):
        cells = {name: columns[name][index] for name in names}
        with suppress(InputError):  # a study refuses a bad row itself, and goes on to the next
            cells = checked(cells)
        rows.append(SimpleNamespace(**cells))
    return rows


def _is_in_pycbc_layout(path: str) -> bool:
    """Return whether a file is XML, or HDF5 with PyCBC's names at its top and no groups."""
    if not os.path.isfile(path):  # as for PATH:TABLE
        return False
    form = form_of(path)
    if form != "hdf":
        return form == "xml"
    with hdf.open_hdf(path) as file:
        has_groups = any(isinstance(hdf.member(file, name), h5py.Group) for name in file)
        return not has_groups and ("tc" in file or "tc" in file.attrs)


def _within_band(row: Any, keywords: dict[str, Any], grid: Grid) -> dict[str, float]:
    """Return an ``f_lower`` and ``f_final`` that skip the frequencies outside the band."""
    f_ref = keywords.get("f_ref", getattr(row, "f_ref", 0))
    f_final = keywords.get("f_final", getattr(row, "f_final", 0))
    # Without an f_ref of its own, the binary is defined at its start, which then cannot move.
    start = max(row.f_lower, min(_QUICK_START * grid.f_lower, f_ref))
    return {"f_lower": start, "f_final": f_final or 0.5 / keywords["delta_t"]}


def _taper_of(row: Any) -> str | None:
    taper = getattr(row, "taper", None)
    taper = taper.decode() if isinstance(taper, bytes) else taper
    return taper if taper and taper != "TAPER_NONE" else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Injection(Model):
    """One injection. Its polarizations stay time series, as a moving detector needs them."""

    place: SimpleNamespace
    scale: float
    quickly: bool

    def completed(self, binary: Binary, grid: Grid) -> Binary:
        """Return the binary at its own distance."""
        return {"distance": 1.0} | without(binary, "snr")

    def as_signal(self, binary: Binary, grid: Grid, thorough: bool = True) -> Binary:
        """Return the binary unchecked: the search injects it whatever its length and physics."""
        return binary

    def check_duration(self, binary: Binary, grid: Grid) -> None:
        """Accept an injection of any duration."""

    def polarizations(self, binary: Binary, grid: Grid) -> Polarizations:
        """Return h₊ and h× as PyCBC makes them."""
        try:
            return Polarizations(*self.call(**binary, delta_t=0.5 / grid.nyquist))
        except InputError as error:
            if "Nyquist" not in str(error):
                raise
            remedy = "the search would fail too without a higher --injection-sample-rate"
            raise InputError(f"{str(error).rstrip('!.')}; {remedy}") from None

    def projected(self, waves: Polarizations, binary: Binary, grid: Grid) -> np.ndarray:
        """Return the strain in the binary's detector, with t = 0 at its ``tc``."""
        if self.quickly and duration(binary, grid.f_lower) <= _BRIEF_SECONDS:
            method = getattr(self.place, "detector_projection_method", "lal")
            strain = _convolved(waves.plus, waves.cross, binary, method) / self.scale
        else:
            copies = waves.plus.copy(), waves.cross.copy()
            strain = inject.projector(binary["detector"], self.place, *copies, self.scale)
        strain = resample_to_delta_t(strain, 0.5 / grid.nyquist, method="ldas")
        start = float(strain.start_time - binary["tc"])
        return transform(real_values(strain, self.name), strain.delta_t, grid, start)

    def epoch(self, binary: Binary) -> float:
        """Return the GPS time ``tc``, since the projection includes the delay to the detector."""
        return binary["tc"]


def _convolved(plus: TimeSeries, cross: TimeSeries, binary: Binary, method: str) -> TimeSeries:
    """Project h₊ and h× as if the Earth stood still, which makes the detector a fixed filter.

    The filter is measured by passing an impulse at the merger through PyCBC's own projection.
    That is far quicker than projecting the whole waveform.
    """
    delta_t = plus.delta_t
    reach = _RESPONSE_SAMPLES + int(_RESPONSE_SECONDS / delta_t)  # on either side of an impulse
    # One projection serves both: h₊ has its impulse in the first half, and h× in the second.
    impulses = np.zeros((2, 4 * reach))
    impulses[0, reach] = 1
    impulses[1, 3 * reach] = 1
    merger = round(-float(plus.start_time) / delta_t)
    probe_start = merger - 2 * reach
    epoch = plus.start_time + binary["tc"] + probe_start * delta_t
    probes = [TimeSeries(impulse, delta_t, epoch) for impulse in impulses]
    sky = binary["ra"], binary["dec"], binary["polarization"]
    response = antenna(binary["detector"]).project_wave(*probes, *sky, method, binary["tc"])

    # The response has its own start time. Extract the samples at the times of the probes.
    first = round(float(epoch - response.start_time) / delta_t)
    wanted = first + np.arange(4 * reach)
    taps = np.interp(wanted, np.arange(len(response)), response.numpy(), left=0, right=0)
    waves = np.array([plus.numpy(), cross.numpy()])
    strain = oaconvolve(waves, taps.reshape(2, -1), axes=1).sum(axis=0)
    start = response.start_time + (first - probe_start - reach) * delta_t
    return TimeSeries(strain, delta_t, start)
