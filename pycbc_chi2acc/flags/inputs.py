"""Turning the shared flags into the arguments of a study's function."""

import argparse
import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from ..base.errors import InputError
from .python_models import imported_if_python
from .search import search

if TYPE_CHECKING:
    from ..population.points import PointSet

Result = TypeVar("Result")


def call(function: Callable[..., Result], options: argparse.Namespace, **given: Any) -> Result:
    """Call a study's function with `given`, and with each flag named like one of its keywords.

    So a new keyword needs only a flag of the same name. A function that takes ``**running`` also
    gets the flags of `RunOptions`.
    """
    from ..batch.runner import RunOptions

    names = set(inspect.signature(function).parameters)
    flags = vars(options) | {"progress": bool(options.verbose) or None}
    if "running" in names:
        names |= RunOptions.__annotations__.keys()
    typed = {name: flags[name] for name in names if flags.get(name) is not None}
    return function(**typed | given)


def pairs(words: Iterable[str]) -> dict[str, Any]:
    """Return ``name:value`` or ``name=value`` words as a mapping; ``name:low:high`` is a range."""
    found: dict[str, Any] = {}
    for word in words:
        parts = re.fullmatch(r"\s*([^:=]+?)\s*[:=]\s*(.+?)\s*", word)
        if not parts:
            raise InputError(f"{word!r} is not a parameter; write it as name:value, as mass1:30")
        name, text = parts.groups()
        if name in found:
            raise InputError(f"{name} is given twice; give it once")
        found[name] = text if name == "mode_array" else _number_or_range(text)
    return found


def _number_or_range(text: str) -> Any:
    try:
        numbers = tuple(map(float, text.split(":")))
    except ValueError:
        return text
    return numbers[0] if len(numbers) == 1 else numbers


def models(
    options: argparse.Namespace, default_template: Sequence[str] | None = None
) -> tuple[Any, Any]:
    """Return the signal and the template; None for one that was not given.

    Only a name on the command line can import a module. `default_template`, which comes from an ini
    file, never does.
    """
    from ..waveforms.waveform import Waveform

    def model(role: str, names: list[Any] | None) -> Any:
        own = pairs(getattr(options, f"{role}_options", ()))
        if own and len(names or ()) != 1:
            raise InputError(f"--{role}-options needs one model, in --{role}-approximant")
        if not names:
            return None
        if isinstance(names[0], Waveform):
            if own:
                raise InputError(f"{names[0]} has its options already; leave out --{role}-options")
            return names[0]
        if own or role == "signal" or not isinstance(names[0], str):
            return Waveform(names[0], **own)
        return names

    signal = getattr(options, "signal_approximant", None)
    signals = [imported_if_python(signal)] if signal else None
    templates = options.template_approximant
    if templates and len(templates) == 1:
        templates = [imported_if_python(templates[0])]
    if not templates and default_template:
        templates = [default_template] if isinstance(default_template, str) else [*default_template]
    return model("signal", signals), model("template", templates)


def points(options: argparse.Namespace, **waveforms: Any) -> "PointSet":
    """Return the binaries that the flags give or draw."""
    from ..population.points import point_set

    values = pairs(options.params)
    draw = options.num_points, options.seed
    if options.param_file is None:
        if not values:
            raise InputError("there are no binaries; give --param-file, or ranges in --params")
        return point_set(values, *draw, **waveforms)
    if ranges := [name for name, value in values.items() if isinstance(value, tuple)]:
        raise InputError(f"{ranges[0]} is a range; beside --param-file, give single values")
    return point_set(options.param_file, *draw, values, **waveforms)


def population(options: argparse.Namespace) -> dict[str, Any]:
    """Return the signal, the template, the search and the points of a study of many binaries."""
    signal, template = models(options)
    return {
        "signal": signal,
        "template": template,
        "search": search(options),
        "points": points(options, signal=signal, template=template),
    }
