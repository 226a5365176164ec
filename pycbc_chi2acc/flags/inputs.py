"""What the shared flags mean: the arguments of a study, and the exit status of its verdict."""

import argparse
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from .common import STANDARDS
from .search import search

if TYPE_CHECKING:
    from astropy.table import Table


def pairs(words: Iterable[str]) -> dict[str, Any]:
    """Return ``name:value`` or ``name=value`` words as a mapping; ``name:low:high`` is a range."""
    found: dict[str, Any] = {}
    for word in words:
        if not (parts := re.fullmatch(r"\s*([^:=]+?)\s*[:=]\s*(.+?)\s*", word)):
            raise InputError(f"{word!r} is not a parameter; write it as name:value, as mass1:30")
        name, text = parts.groups()
        if name in found:
            raise InputError(f"{name} is given twice; give it once")
        try:
            numbers = tuple(map(float, text.split(":"))) if name != "mode_array" else ()
        except ValueError:
            numbers = ()
        found[name] = numbers[0] if len(numbers) == 1 else numbers or text
    return found


def models(options: argparse.Namespace) -> tuple[Any, Any]:
    """Return the signal and the template; None for one that was not given."""
    from ..waveforms.waveform import Waveform

    def model(role: str, names: list[str] | None) -> Any:
        own = pairs(getattr(options, f"{role}_options", ()))
        if own and len(names or ()) != 1:
            raise InputError(f"--{role}-options needs one model, in --{role}-approximant")
        return Waveform(names[0], **own) if names and (own or role == "signal") else names

    signal = getattr(options, "signal_approximant", None)
    return model("signal", signal and [signal]), model("template", options.template_approximant)


def points(options: argparse.Namespace, **waveforms: Any) -> dict[str, Any]:
    """Return the keywords ``points`` and those that draw them."""
    from ..studies.survey.study import points_of

    values = pairs(options.params)
    if options.param_file is None and not values:
        raise InputError("there are no binaries; give --param-file, or ranges in --params")
    if options.param_file is None or not values:
        source = options.param_file or values
        return {"points": source, "num_points": options.num_points, "seed": options.seed}
    if ranges := [name for name, value in values.items() if isinstance(value, tuple)]:
        raise InputError(f"{ranges[0]} is a range; beside --param-file, give single values")
    draw = options.num_points, options.seed
    return {"points": points_of(options.param_file, *draw, values, **waveforms)}


def population(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that `survey` and `verify_bank` share."""
    signal, template = models(options)
    shared = {"signal": signal, "template": template, "search": search(options), "snr": options.snr}
    return shared | points(options, signal=signal, template=template) | running(options)


def running(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that say how a study is run."""
    names = "epsilon_max", "output_file", "overwrite", "nprocesses", "shard", "timeout"
    return {name: getattr(options, name) for name in names if name in options} | {
        "progress": bool(options.verbose) or None
    }


def gate(options: argparse.Namespace, met: dict[str, bool]) -> int:
    """Return the exit status that ``--require`` asks for."""
    return int(not all(met[name] for name in STANDARDS.get(options.require, ())))


def conclude(options: argparse.Namespace, table: "Table") -> int:
    """Print a table's summary, and return the exit status. A failed row meets no standard."""
    from ..studies.summary import summarize

    summary = summarize(table)
    print(summary)
    shares = {"chisq": summary.meets_chisq_standard, "detection": summary.meets_detection_standard}
    return gate(
        options, {name: not (share < 1 or summary.failed) for name, share in shares.items()}
    )
