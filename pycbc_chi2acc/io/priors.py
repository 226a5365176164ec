"""Binaries drawn at random: from ranges, or from a PyCBC prior file."""

import configparser
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..adapters.internals import coordinate_functions
from ..base import limits
from ..base.errors import InputError, checked_seed, finite, unknown, whole_number
from ..base.expressions import check_expression
from ..parameters.names import meaning
from .files import FilePath, read_text, reading
from .ini import resolved
from .table_files import constant
from .tables import read_points

_SECTIONS = re.compile(r"(variable|static)_params$|(prior|constraint|waveform_transforms)(-|$)")
# The distributions that are allowed. PyCBC's others import code, read other files or fetch
# ephemerides.
_DISTRIBUTIONS = (
    "uniform", "uniform_log10", "uniform_power_law", "uniform_radius", "gaussian",
    "uniform_angle", "sin_angle", "cos_angle", "uniform_solidangle",
    "uniform_sky", "uniform_disk_sky", "fisher_sky", "independent_chip_chieff",
    "mchirp_from_uniform_mass1_mass2", "q_from_uniform_mass1_mass2",
)  # fmt: skip
_REFUSED_TRANSFORMS = re.compile(r"multi|file|ssb|lisa")
#: How many binaries are drawn at a time.
_BATCH = 10_000
#: The draw fails if, after this many batches, less than this share of the binaries has met the
#: constraints.
_PATIENCE, _LEAST_SHARE = 200, 1e-3


def draw_points(
    source: Any, count: int, seed: int, own_names: Collection[str] = ()
) -> dict[str, np.ndarray]:
    """Draw `count` binaries, the same ones for the same `seed`.

    `source` maps each name to a uniform range (low, high) or a fixed value, or is the path of a
    PyCBC prior file.
    """
    whole_number("the number of points", count, 1)
    limits.check("the number of points", count, limits.ROWS, "draw fewer")
    checked_seed(seed)
    if isinstance(source, Mapping):
        generator = np.random.default_rng(seed)
        drawn = {name: _draw(name, source[name], count, generator) for name in source}
        return read_points(drawn, own_names=own_names)
    if not isinstance(source, str | os.PathLike):
        raise InputError("give a mapping of names to ranges, or the path of a prior file")
    # PyCBC's distributions draw from the global generator.
    state = np.random.get_state()  # noqa: NPY002
    try:
        np.random.seed(seed)  # noqa: NPY002
        with reading(source), np.errstate(all="ignore"):
            return read_points(_draw_from_prior(_read_ini(source), count), own_names=own_names)
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _draw(name: str, value: Any, count: int, generator: np.random.Generator) -> np.ndarray:
    if meaning(str(name)) == "mode_array" or not isinstance(value, list | tuple | np.ndarray):
        return np.repeat(constant(value), count)
    ends = [finite(f"an end of {name}'s range", end) for end in value]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name}'s range is {value}; give (low, high), or one value")
    return generator.uniform(ends[0], ends[1], count)


def _read_ini(path: FilePath) -> Any:
    """Return a prior file's sections in PyCBC's parser, with every reference already resolved."""
    from pycbc.types.config import InterpolatingConfigParser

    text = read_text(path)
    limits.check("the file's length", len(text), limits.INI_CHARACTERS, "give only the prior")
    raw = configparser.RawConfigParser(inline_comment_prefixes=("#", ";"), allow_no_value=True)
    raw.optionxform = str  # type: ignore[method-assign, assignment]
    raw.read_string(text, os.fspath(path))
    if not raw.has_section("variable_params"):
        raise InputError("there is no [variable_params] section")
    parser = InterpolatingConfigParser()
    for section in filter(_SECTIONS.match, raw.sections()):
        texts = {option: resolved(raw, section, option) for option in raw[section]}
        parser[section] = {option: text.replace("%", "%%") for option, text in texts.items()}
    return parser


def _check_names(parser: Any, prefix: str, allowed: Sequence[str]) -> None:
    for tag in parser.get_subsections(prefix):
        name = parser.get_opt_tag(prefix, "name", tag)
        if name not in allowed:
            raise InputError(f"[{prefix}-{tag}]: {unknown('or unsafe name', name, allowed)}")


def _safe(text: str, names: Iterable[str]) -> str:
    from pycbc import conversions, cosmology

    ufuncs = [name for name, value in vars(np).items() if isinstance(value, np.ufunc)]
    offered = [*conversions.__all__, *coordinate_functions(), *cosmology.__all__]
    functions = [*ufuncs, *(name for name in offered if "file" not in name)]
    return check_expression(text, [*names, "pi"], functions)


def _read_transforms(parser: Any, names: set[str]) -> list[Any]:
    """Return the checked transforms, and add their outputs to `names`."""
    from pycbc import transforms

    allowed = [name for name in transforms.transforms if not _REFUSED_TRANSFORMS.search(name)]
    _check_names(parser, "waveform_transforms", allowed)
    steps = transforms.read_transforms_from_config(parser, "waveform_transforms")
    for step in steps:
        if absent := set(step.inputs) - names:
            raise InputError(f"a {step.name} transform needs {', '.join(sorted(absent))}")
        formulas = getattr(step, "transform_functions", {})
        formulas.update({name: _safe(text, step.inputs) for name, text in formulas.items()})
        names |= set(step.outputs)
    return steps


def _read_constraints(parser: Any, names: set[str]) -> list[str]:
    from pycbc.distributions import read_constraints_from_config

    _check_names(parser, "constraint", ["custom"])
    # Static values are given as columns, since PyCBC would paste them into the expression.
    return [_safe(rule.constraint_arg, names) for rule in read_constraints_from_config(parser)]


def _draw_from_prior(parser: Any, count: int) -> dict[str, np.ndarray]:
    """Draw in batches, as PyCBC's joint distribution does, but give up on hopeless constraints."""
    from pycbc import distributions
    from pycbc.io import FieldArray

    variable, static = distributions.read_params_from_config(
        parser, "prior", "variable_params", "static_params"
    )
    numbers = {name: value for name, value in static.items() if isinstance(value, float)}
    names = {*variable, *numbers}
    _check_names(parser, "prior", _DISTRIBUTIONS)
    steps = _read_transforms(parser, names)
    # PyCBC evaluates the name of a column as it would an expression.
    if odd := [name for name in names if not name.isidentifier()]:
        raise InputError(f"{odd[0]!r} cannot be a parameter's name")
    limits.check("the number of cells", max(count, _BATCH) * len(names), limits.CELLS, "draw fewer")
    constraints = _read_constraints(parser, names)
    priors = distributions.read_distributions_from_config(parser)
    batches: list[dict[str, np.ndarray]] = []
    kept = 0
    while kept < count:
        if len(batches) >= _PATIENCE and kept < _LEAST_SHARE * _BATCH * len(batches):
            raise InputError("under 1 draw in 1,000 meets the constraints; narrow the priors")
        batch = {name: np.full(_BATCH, value) for name, value in numbers.items()}
        for prior in priors:
            drawn = prior.rvs(size=_BATCH)
            batch |= {name: drawn[name] for name in prior.params}
        for step in steps:
            batch = step.transform(batch)
        fields = FieldArray.from_kwargs(**batch)
        keep = np.ones(_BATCH, bool)
        for constraint in constraints:
            keep &= fields[constraint]
        batches.append({name: np.asarray(values)[keep] for name, values in batch.items()})
        kept += keep.sum()
    # Leave out the variables that only serve as a transform's input, and are not parameters.
    spent = {name for step in steps for name in step.inputs if not meaning(name)}
    columns = {name: constant(value) for name, value in static.items()}
    columns |= {name: np.concatenate([b[name] for b in batches])[:count] for name in sorted(names)}
    return {name: values for name, values in columns.items() if name not in spent}
