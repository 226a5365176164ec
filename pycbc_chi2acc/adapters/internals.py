"""All uses of the libraries' private names, and all differences between their releases."""

import argparse
import inspect
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from typing import Any

import lalsimulation
import pycbc
import pycbc.psd
from astropy.units import sday
from pycbc.detector import Detector
from pycbc.fft import backend_cpu
from pycbc.types import TimeSeries
from pycbc.waveform import utils
from pycbc.waveform import waveform as registry

from ..base.errors import InputError

#: PyCBC counts sidereal time from this GPS time, at which ``gmst_accurate`` gives this angle.
_REFERENCE_TIME, _REFERENCE_GMST = 1126259462.0, 2.4565223263640887


def release(version: str | None = None) -> tuple[float, ...]:
    """Return the first two numbers of a version of PyCBC; by default, the one installed.

    A build from git calls itself 0.0, and is taken for the newest.
    """
    numbers = tuple(map(int, re.findall(r"\d+", version or pycbc.__version__)[:2]))
    return (math.inf, 0) if numbers == (0, 0) else numbers


def detector_model(name: str) -> Detector:
    """Return PyCBC's `Detector`, without spending seconds on reading the IERS tables."""
    detector = Detector(name, reference_time=_REFERENCE_TIME)
    detector.sday, detector.gmst_reference = float(sday.si.scale), _REFERENCE_GMST
    return detector


_version = cache(metadata.version)


def library_versions() -> dict[str, str]:
    """Return the versions that a result records. conda-forge's LAL has no package metadata."""
    found = {name: _version(name) for name in ("pycbc", "gwpy", "numpy", "scipy")}
    try:
        return found | {"lalsuite": metadata.version("lalsuite")}
    except metadata.PackageNotFoundError:
        return found | {"lalsuite": f"lalsimulation {lalsimulation.__version__}"}


@contextmanager
def repeatable_ffts() -> Iterator[None]:
    """Make PyCBC use NumPy's FFT, which is reproducible to the last digit.

    FFTW's last digits depend on where an array happens to lie in memory.
    """
    usual = backend_cpu.cpu_backend
    backend_cpu.set_backend(["numpy"])
    try:
        yield
    finally:
        backend_cpu.set_backend([usual])


def require_truncation_keyword(keyword: str, option: str) -> None:
    """Refuse `option` if the installed ``inverse_spectrum_truncation`` does not take `keyword`."""
    if keyword not in inspect.signature(pycbc.psd.inverse_spectrum_truncation).parameters:
        raise InputError(
            f"{option} needs PyCBC 2.11, and this is {pycbc.__version__}; upgrade it, or leave "
            "that out"
        )


def tapers_injections(version: str | None = None) -> bool:
    """Return whether a version of PyCBC applies an injection's ``taper``.

    The default is the installed version. From 2.10, where the taper became a method, PyCBC silently
    skips it.
    """
    if version is None:
        return not hasattr(TimeSeries, "taper_timeseries")
    return release(version) < (2, 10)


def tapered(series: Any, location: str) -> Any:
    """Return a time series with LAL's taper, which became a method in PyCBC 2.10."""
    if hasattr(series, "taper_timeseries"):
        return series.taper_timeseries(location)
    return utils.taper_timeseries(series, location)


def keeps_lals_time_series(version: str | None) -> bool:
    """Return whether this PyCBC version injects LAL's time series of a frequency-domain model."""
    if version is None:
        return registry.cpu_td["IMRPhenomD"] is registry._lalsim_td_waveform
    return release(version) <= (2, 3)


def injection_waveform(row: Any, version: str | None, **keywords: Any) -> Any:
    """Return h₊ and h× as ``get_td_waveform`` gives them in the given `version` of PyCBC.

    For a model that LAL has in both domains, 2.3 takes LAL's time series. Later releases convert
    the frequency series themselves, from a lower start, which also moves precessing spins.
    """
    keeps_lals = keeps_lals_time_series(version)
    if keeps_lals != keeps_lals_time_series(None):
        params = registry.props(row, **keywords)
        if _has_both_time_forms(params["approximant"]):
            make = registry._lalsim_td_waveform if keeps_lals else registry.get_td_waveform_from_fd
            return make(**params)
    return registry.get_td_waveform(row, **keywords)


def _has_both_time_forms(approximant: str) -> bool:
    """Return whether LAL has a time series of a model that PyCBC can also convert to one."""
    number = lal_number(approximant)
    pycbc_can_convert = f"{approximant}_INTERP" in registry.cpu_fd
    if number is None or not pycbc_can_convert:
        return False
    return bool(lalsimulation.SimInspiralImplementedTDApproximants(number))


def injection_start(approximant: str, binary: dict[str, Any]) -> float:
    """Return the frequency in Hz at which PyCBC starts an injection, and so defines its spins.

    This is ``f_lower``, unless PyCBC converts the model from the frequency domain. In that case
    PyCBC lowers the start in steps of 1% until the waveform is 1.5 times as long, and then by one
    more step.
    """
    start = float(binary["f_lower"])
    if registry.cpu_td.get(approximant) is registry.get_td_waveform_from_fd:
        own = {name: value for name, value in binary.items() if name != "approximant"}

        def length(f_lower: float) -> float:
            return registry.get_waveform_filter_length_in_time(approximant, own, f_lower=f_lower)

        needed = 1.5 * length(start)
        while length(start) < needed:
            start *= 0.99
        start *= 0.99
    return start


def coordinate_functions() -> list[str]:
    """Return the names of PyCBC's coordinate transforms, except those for detectors in space."""
    from pycbc import coordinates

    return getattr(coordinates, "base", coordinates).__all__


def file_ifos(ifos: list[str] | None) -> list[str] | None:
    """Return the detectors of a workflow's job. PyCBC 2.3 cannot name a file without any."""
    return ["file"] if ifos is None and release() < (2, 4) else ifos


def lal_number(approximant: str) -> int | None:
    """Return LAL's number for an approximant, or None if it is not one of LAL's."""
    return registry._lalsim_enum.get(approximant)


def lal_dictionary(binary: dict[str, Any]) -> Any:
    """Return the dictionary in which PyCBC hands LAL a binary's tides, orders and modes."""
    return registry._check_lal_pars(registry.default_args | binary)


def is_converted_to_time(approximant: str) -> bool:
    """Return whether an approximant has no time-domain form, or one that may be a conversion."""
    converted = None, registry._lalsim_td_waveform, registry.get_td_waveform_from_fd
    return registry.cpu_td.get(approximant) in converted


def actions_of(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    """Return a parser's arguments, in the order in which they were added."""
    return list(parser._actions)


def has_explicit_index(series: Any) -> bool:
    """Return whether a gwpy series stores an array of times, rather than making it on demand."""
    return hasattr(series, "_xindex")
