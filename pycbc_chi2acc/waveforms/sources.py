"""Conversion of a name, a generator of LAL or gwsignal, or a callable into a `Model`."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import lalsimulation
from astropy import units

from ..base.errors import InputError
from ..parameters.binary import NAMES, ORDERS, ORIENTATION, PHYSICAL
from . import pyseobnr
from .approximant import Approximant
from .bilby import has_bilbys_signature, model_of_bilby
from .model import Model
from .traits import PLACEHOLDER, Traits

_LALS_GENERATOR = "LALCompactBinaryCoalescenceGenerator"
_GWSIGNAL_NAMES = {
    "mass1": ("mass1", units.solMass),
    "mass2": ("mass2", units.solMass),
    "distance": ("distance", units.Mpc),
    "inclination": ("inclination", units.rad),
    "coa_phase": ("phi_ref", units.rad),
    "long_asc_nodes": ("longAscNodes", units.rad),
    "mean_per_ano": ("meanPerAno", units.rad),
    "delta_t": ("deltaT", units.s),
    "delta_f": ("deltaF", units.Hz),
    "f_lower": ("f22_start", units.Hz),
    "f_ref": ("f22_ref", units.Hz),
    "f_final": ("f_max", units.Hz),
}


def model_of(source: Any, domain: str | None) -> Model:
    """Return the model for a name, a LAL or gwsignal generator, or a callable."""
    # LAL's generators are its approximants plus a conditioning that we must not use.
    if isinstance(source, lalsimulation.SimInspiralGenerator):
        source = lalsimulation.SimInspiralGeneratorName(source)
    elif type(source).__name__ == _LALS_GENERATOR:
        source = source.metadata["approximant"]
    if isinstance(source, str) and source == PLACEHOLDER:
        raise InputError(f"{source} names no model; pass the gwsignal generator itself")
    if isinstance(source, str):
        return Approximant.named(str(source), domain)
    if hasattr(source, "generate_td_waveform"):
        return _of_gwsignal(source, domain)
    if callable(source):
        return _of_callable(source, domain)
    raise InputError(
        f"a {type(source).__name__} is not a waveform; give an approximant's name, a generator, "
        "a callable or a series"
    )


def _with_an_end(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return `keywords` with Nyquist as the default `f_final`, for code that cannot take 0."""
    return keywords | {"f_final": keywords.get("f_final") or 0.5 / keywords["delta_t"]}


def _of_gwsignal(generator: Any, domain: str | None) -> Model:
    if domain is None:
        domain = "time" if generator.metadata.get("implemented_domain") == "time" else "frequency"
    name = generator.metadata.get("approximant") or type(generator).__name__
    function = partial(_call_gwsignal, generator, domain)
    if name not in pyseobnr.TRAITS:
        return Model(name, function, domain)
    return Model(name, partial(pyseobnr.adapted, name, function), domain, pyseobnr.TRAITS[name])


def _call_gwsignal(generator: Any, domain: str, **keywords: Any) -> Any:
    """Call a generator with PyCBC's keywords, under gwsignal's names and with its units."""
    converted: dict[str, Any] = {"condition": 0}
    is_pyseobnr = generator.metadata.get("approximant") in pyseobnr.TRAITS
    for name, value in _with_an_end(keywords).items():
        their_name, unit = _GWSIGNAL_NAMES.get(name, (name, units.dimensionless_unscaled))
        is_pyseobnr_setting = is_pyseobnr and name not in NAMES and name not in _GWSIGNAL_NAMES
        has_unit = isinstance(value, float) and name not in ORDERS and not is_pyseobnr_setting
        converted[their_name] = value * unit if has_unit else value
    if modes := converted.pop("mode_array", None):
        converted["ModeArray"] = modes
        if any(kind.__name__ == _LALS_GENERATOR for kind in type(generator).__mro__):
            # The generator's check of units fails on modes, unless extra_parameters is None.
            converted |= {"ModeArray": _mode_string(modes), "extra_parameters": None}
    if domain == "time":
        return tuple(generator.generate_td_waveform(**converted))
    return tuple(generator.generate_fd_waveform(**converted))


def _mode_string(modes: list[tuple[int, int]]) -> str:
    array = lalsimulation.SimInspiralCreateModeArray()
    for mode in modes:
        lalsimulation.SimInspiralModeArrayActivateMode(array, *mode)
    return lalsimulation.SimInspiralModeArrayToModeString(array)


def _of_callable(function: Callable[..., Any], domain: str | None) -> Model:
    """Return a model that passes `function` only the keywords in its signature.

    The model lacks any physics for which the function has no keyword. A function with ``**kwargs``
    receives every keyword.
    """
    name = getattr(function, "__name__", type(function).__name__)
    if has_bilbys_signature(function):
        return model_of_bilby(function, name)
    arguments = inspect.signature(function).parameters
    named = frozenset(arguments)
    defaults = {
        keyword: item.default
        for keyword, item in arguments.items()
        if keyword not in NAMES and item.default is not item.empty
    }
    if any(item.kind is item.VAR_KEYWORD for item in arguments.values()):
        return Model(name, function, domain, own_names=named, defaults=defaults)

    @wraps(function)
    def call(**keywords: Any) -> Any:
        keywords = _with_an_end(keywords)
        return function(**{key: value for key, value in keywords.items() if key in named})

    lacks = PHYSICAL - {"mass1", "mass2", "f_ref", *ORIENTATION, *named}
    traits = Traits(models=Traits.models - lacks, lacks=lacks)
    return Model(name, call, domain, traits, accepted=named, own_names=named, defaults=defaults)
