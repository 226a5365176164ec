"""Checks of a model's options, so that each is either used, refused or named in a `Notice`."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ..adapters.internals import lal_number
from ..base.errors import InputError, unknown
from ..base.isolation import isolated
from ..base.notices import notify
from ..parameters.binary import PHYSICAL, Binary, checked_value, without
from .approximant import Approximant
from .lal_flags import FLAGS, PYCBC_NAMES, checked_flag
from .model import TRIAL, TRIAL_GRID, Model

_OPTIONS = PHYSICAL | {"f_lower", "f_final"}
#: A binary whose waveform most flags affect. Parameters that a model lacks are left out.
_PRECESSING_TRIAL = TRIAL | {
    "mass2": 15.0,
    "spin1x": 0.4,
    "spin1z": 0.3,
    "spin2y": 0.3,
    "spin2z": -0.2,
}
#: The values of ``PhenomXPrecVersion`` that integrate the spin-precession equations.
_INTEGRATED = range(310, 400)
#: The `Traits.setup_cost` with those versions, or with tuned angles; measured roughly.
_SLOW_SETUP_COST = 1000
#: A name this similar to one of PyCBC's, by ``difflib``, may be a misspelling; chosen by trial.
_SIMILAR = 0.85
#: If LAL reads a flag, one of these values makes it fail or changes the waveform.
_ABSURD_FLAGS = (0, 987654)


def checked_options(keywords: Mapping[str, Any]) -> Binary:
    """Return a user's keywords by PyCBC's names, where it has one, and as plain values."""
    options: Binary = {}
    for given, value in keywords.items():
        name = PYCBC_NAMES.get(given, given)
        if name != given and name in keywords:
            raise InputError(f"{given} and {name} are one option; give it once")
        if name not in _OPTIONS and isinstance(value, str):  # as from a command line
            value = {"True": True, "False": False}.get(value, value)
        if value is not None:
            options[name] = checked_value(name, value)
    return options


def with_known_options(model: Model) -> Model:
    """Return the model with its options checked. One that it would ignore is refused or named."""
    extra = [name for name in model.options if name not in _OPTIONS]  # which PyCBC does not know
    if _is_from_lal(model):
        model = _with_lal_flags(model, extra)
    else:
        _refuse_names_not_taken(model, extra)
    if lacking := model.lacking(model.options):
        raise InputError(f"{model.name} does not model {', '.join(lacking)}; leave that out")
    if extra and model.accepted is None:
        _report_unread(model, extra)
    return model


def _is_from_lal(model: Model) -> bool:
    return type(model) is Approximant and lal_number(model.name) is not None


def _with_lal_flags(model: Model, names: list[str]) -> Model:
    """Return one of LAL's approximants with its flags checked, and the traits that they change."""
    options = dict(model.options)
    for name in names:
        if name not in FLAGS:
            raise unknown(f"option of {model.name}", name, sorted([*_OPTIONS, *FLAGS]))
        options[name] = checked_flag(name, options[name], model.name)
    traits = model.traits
    if options.get("PhenomXPrecVersion") in _INTEGRATED or options.get("PhenomXPNRUseTunedAngles"):
        traits = replace(traits, setup_cost=_SLOW_SETUP_COST, starts_by_reference=True)
    return replace(model, options=options, traits=traits)


def _refuse_names_not_taken(model: Model, names: list[str]) -> None:
    for name in names:
        if not model.takes_any_name:
            raise unknown(f"option of {model.name}", name, sorted(_OPTIONS))
        if model.accepted is not None and name not in model.accepted:
            raise unknown(f"option of {model.name}", name, sorted(model.accepted))


def _report_unread(model: Model, names: list[str]) -> None:
    """Warn of options that change nothing. Refuse those that also look like misspellings."""
    is_read = _try_options(model, names)
    for name in names:
        is_declared = name in model.own_names or _is_from_lal(model)
        resembles_another = get_close_matches(name.lower(), _OPTIONS, cutoff=_SIMILAR)
        if resembles_another and not (is_declared or is_read.get(name)):
            raise unknown(f"option of {model.name}", name, sorted(_OPTIONS))
        if is_read.get(name) is False:
            notify(
                f"the option {name} does not change {model.name} for a trial binary; check its "
                "spelling, and that this model has it"
            )


def _try_options(model: Model, names: list[str]) -> dict[str, bool]:
    """Return whether the model reads each option. It is empty if no trial binary can be made."""
    is_from_lal = _is_from_lal(model)

    def strain(binary: Binary) -> np.ndarray:
        call = partial(model.strain, binary, TRIAL_GRID)
        return isolated(call, model.label) if is_from_lal else call()  # a flag can crash LAL

    def strain_or_nothing(binary: Binary) -> np.ndarray:
        try:
            return strain(binary)
        except InputError:
            return np.zeros(0)

    def is_read(name: str, binary: Binary, reference: np.ndarray) -> bool:
        # Leaving out an option that is set to its default changes nothing, so also try absurd
        # values.
        absurd_values = _ABSURD_FLAGS if is_from_lal else (_Trap(),)
        changed = [without(binary, name), *(binary | {name: value} for value in absurd_values)]
        return any(not np.array_equal(strain_or_nothing(each), reference) for each in changed)

    for trial in (without(_PRECESSING_TRIAL, *model.traits.lacks), TRIAL):
        binary = trial | model.options
        reference = strain_or_nothing(binary)
        if reference.size:
            return {name: is_read(name, binary, reference) for name in names}
    if is_from_lal and strain_or_nothing(without(binary, *names)).size:
        strain(binary)  # the flags are at fault, and this raises LAL's reason
    return {}


class _Trap:
    """A value that raises an error when it is used, which shows that a model reads an option."""

    def _spring(self, *others: object) -> NoReturn:
        raise TypeError("the option is read")

    __bool__ = __eq__ = __ne__ = __hash__ = _spring
