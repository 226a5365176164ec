"""The shell command that repeats one row of a result file."""

import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Row

from ..adapters.psd_models import is_model
from ..base.options import options_of
from ..batch.study import TEMPLATE_PARAMETERS
from ..parameters.binary import NAMES, ORDERS, PHYSICAL, is_set
from ..parameters.names import as_text
from ..search.bins import RULES
from ..search.options import TRUNCATION, SearchOptions
from ..studies.catalogue import study_of

#: These options affect only a bank's templates, and ``pair`` makes its own template.
_OF_A_BANK = "taper_template", "use_compressed_waveforms"
_PRESETS = {rule: name for name, rule in RULES.items() if not rule.isdigit()}


def command_for(row: Row, path: str) -> str | None:
    """Return a shell command that recomputes `row` of the file at `path`, or None."""
    words, kind = row.meta["words"], row.meta["kind"]
    if pair := _pair(row, path):
        return shlex.join(pair)
    is_our_command = words[:1] == ["pycbc_chi2acc"] and kind in words[1:3]  # not a script's
    # A shard of a forecast that simulates its background has no finished rows.
    has_own_background = "glitches" in row.meta["settings"]
    if is_our_command and study_of(kind).is_batch and not has_own_background:
        return shlex.join([*words, "--shard", f"{row['row']}/{row.meta['total_rows']}"])
    return None


def _pair(row: Row, path: str) -> list[str] | None:
    """Return the ``pair`` command, unless the file leaves out something that it would need."""
    kind, settings, recipes = (row.meta[name] for name in ("kind", "settings", "recipes"))
    if kind not in ("survey", "worst", "bank") or "templates" not in recipes:
        return None
    if kind == "bank" and any(settings.get(name) for name in _OF_A_BANK):
        return None
    cells = {name: np.asarray(row[name]).item() for name in row.colnames if name in NAMES - {"snr"}}
    binary = {name: value for name, value in cells.items() if value == value and value != ""}
    signal = recipes["signal"] if settings["signal"] else {"source": binary["approximant"]}
    by_name = {recipe["source"]: recipe for recipe in recipes["templates"] if recipe}
    template = by_name.get(row["template_approximant"])
    if template and kind == "bank":
        template = _of_bank(template, row, binary)
    if not signal or not template or signal["source"] == "NR_hdf5":
        return None

    words = ["pycbc_chi2acc", "pair", *_pairs("--params", binary)]
    for role, recipe in ("signal", dict(signal)), ("template", dict(template)):
        words += [f"--{role}-approximant", recipe.pop("source")]
        words += _pairs(f"--{role}-options", recipe)
    flags = {name: settings.get(name) for name in ("epsilon_max", "effort")}
    flags |= {"snr": float(row["snr"]), "maximize": row["maximized"]}
    flags["fit"] = ",".join(settings.get("fit", ()))
    for name, value in flags.items():
        if value:
            words += [f"--{name.replace('_', '-')}", as_text(value)]
    return words + _search_flags(settings, path)


def _search_flags(settings: Mapping[str, Any], path: str) -> list[str]:
    """Return the flags of the search that the result at `path` records."""
    has_model = is_model(settings["psd"])
    words = ["--psd-model", settings["psd"]] if has_model else ["--psd-file", path]
    for option in options_of(SearchOptions):
        value = settings.get(option.name, option.default)
        if option.name == "chisq_bins":
            value = _PRESETS.get(value, value)
        # The PSD in the file has been truncated already.
        is_applied = option.group == TRUNCATION and not has_model
        if value == option.default or value is None or is_applied or not option.has_flag:
            continue
        words.append(option.flag)
        if option.kind is not bool:
            words.extend(map(as_text, value if isinstance(value, list) else [value]))
    return words


def _of_bank(recipe: dict[str, Any], row: Row, binary: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return a bank's template as options of its model; None if ``pair`` could not remake it."""
    # `pair` would pass these from the signal to the template. SPAtmplt's bins depend on the rest of
    # the bank.
    shared = PHYSICAL - {*TEMPLATE_PARAMETERS, "distance"}
    if "approximant" in binary:  # the signal's PN orders are then not passed on
        shared -= set(ORDERS)
    if recipe["source"] == "SPAtmplt" or any(is_set(n, binary[n]) for n in shared & binary.keys()):
        return None
    # A zero is given only where the template would otherwise inherit the signal's value.
    inherited = {"f_ref", "polarization", *row.colnames} - {"f_lower", "f_final"}
    template = {name: float(row[f"template_{name}"]) for name in TEMPLATE_PARAMETERS}
    return recipe | {name: value for name, value in template.items() if value or name in inherited}


def _pairs(flag: str, values: Mapping[str, Any]) -> list[str]:
    pairs = [f"{name}:{as_text(value)}" for name, value in values.items() if value is not None]
    return [flag, *pairs] if pairs else []
