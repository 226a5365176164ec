"""Conversion of results in format version 1 to the current format, as they are read.

Version 1 stored every number in its settings as a float, and arrays as text. This module holds all
that is known of that format.
"""

import base64
import io
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.identity import digest
from ..base.notices import without_numbers

#: The options of a search that were recorded only if they differed from these defaults.
_SEARCH_DEFAULTS = {
    "max_template_length": None,
    "order": -1,
    "taper_template": None,
    "use_compressed_waveforms": False,
    "waveform_decompression_method": None,
    "psd_low_frequency_cutoff": None,
    "invpsd_trunc_which_spectrum": "invasd",
    "invpsd_trunc_low_freq_fill_value": 0,
    "ifo": None,
    "sgchisq_snr_threshold": None,
    "sgchisq_locations": None,
}
_INTEGER_SETTINGS = (
    *("order", "seed", "noise_draws", "num_templates", "off_source_trials", "most_binaries"),
    *("num_phases", "num_polarizations"),
)
#: The studies whose shards held the arrays of their tasks.
_REDUCED = "background", "tune"
#: The number of bits in the mask that recorded which jobs' cuts a glitch's trigger passes.
_JOB_BITS = 31


def migrated_meta(meta: dict[str, Any]) -> dict[str, Any]:
    """Return a version-1 file's metadata in the current format."""
    kind, recipes = meta["kind"], dict(meta.get("recipes", {}))
    was_reduced = recipes.pop("is_derived", False)
    settings = _settings(meta["settings"])
    if "weighting" in settings:
        recipes["weighting"] = _weighting(settings["weighting"])
        settings["weighting"] = recipes["weighting"]["description"]
    if "search" in recipes:
        recipes["search"] = _search(recipes["search"])
    if kind == "background":
        recipes["noise"] = _noise_plan(recipes.pop("batches"), meta["total_rows"])
    if kind == "tune":
        recipes = _of_tune(recipes)
    for name in recipes.keys() & {"glitches", "false_alarms", "curves", "figures"}:
        recipes[name] = _as_arrays(recipes[name])

    identity = dict(meta["identity"])
    if kind == "banksim":  # whose parts are told apart by their banks
        identity["the digest of templates"] = identity.pop("bank", None) or identity["template"]
    return meta | {
        "settings": settings,
        "recipes": recipes,
        "identity": identity,
        "needs_reduction": kind in _REDUCED and not was_reduced,
        "notices": [],
    }


def _settings(stored: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = _SEARCH_DEFAULTS | _with_newsnr_index(stored)
    for name in _INTEGER_SETTINGS:
        if isinstance(settings.get(name), float):
            settings[name] = int(settings[name])
    if "jobs" in settings:
        settings["jobs"] = {name: _with_newsnr_index(own) for name, own in stored["jobs"].items()}
    return settings


def _with_newsnr_index(options: dict[str, Any]) -> dict[str, Any]:
    """Return a job's options with the ``newsnr_index`` that it used; 0 had meant none given."""
    if "statistic_keywords" not in options:
        return options
    keywords = dict(word.partition(":")[::2] for word in options["statistic_keywords"])
    return options | {"newsnr_index": float(keywords.get("sngl_ranking_q", 6))}


def _weighting(text: str) -> dict[str, Any]:
    measures = {"shares": "shares", "Mpc³": "euclidean", "comoving": "comoving"}
    return {
        "measure": next(measures[start] for start in measures if text.startswith(start)),
        "description": re.sub("^Mpc³", "Euclidean,", text),
        "in_chirp_distance": "distribution is chirp-" in text,
    }


def _search(flat: dict[str, Any]) -> dict[str, Any]:
    """Return a search that was recorded with keys such as "snr_threshold of H1"."""
    by_owner: dict[str, dict[str, Any]] = {}
    for key, value in flat.items():
        name, _, owner = key.rpartition(" of ")
        if name:
            by_owner.setdefault(owner, {})[name] = value

    # A single detector's job has that detector's name.
    of_a_job = """coinc_threshold ranking_statistic sngl_ranking statistic_files statistic_features
        statistic_keywords trigger_cuts template_cuts newsnr_index minimum_stat""".split()
    detectors, jobs = {}, {}
    for owner, options in by_owner.items():
        if job := {name: options.pop(name) for name in of_a_job if name in options}:
            jobs[owner] = _with_newsnr_index(job)
        if options:
            detectors[owner] = _SEARCH_DEFAULTS | options
    return {"bank": flat["bank"], "detectors": detectors, "jobs": jobs}


def _noise_plan(recipe: dict[str, Any], num_batches: float) -> dict[str, Any]:
    return {
        "ifos": recipe["ifos"],
        "seed": int(recipe["seed"]),
        "num_batches": int(num_batches),
        "num_gaussian_batches": int(recipe["gaussian_batches"]),
        "cluster_windows": recipe["cluster_windows"],
        "jobs": recipe["jobs"],
    }


def _of_tune(recipes: dict[str, Any]) -> dict[str, Any]:
    backgrounds = zip(recipes.pop("backgrounds"), recipes.pop("batches"), strict=True)
    recipes["backgrounds"] = [_noise_plan(recipe, count) for recipe, count in backgrounds]
    each = recipes.pop("places"), json.loads(recipes.pop("labels")), recipes.pop("ini_lines")
    recipes["candidates"] = [
        {
            "labels": labels,
            "ini_lines": lines,
            "background": int(place["background"]),
            "run": int(place["run"]),
            "ranking_index": int(place["pipeline"]),
        }
        for place, labels, lines in zip(*each, strict=True)
    ]
    # In version 1 the step "mismatch" included the neighbouring templates, and the last step
    # included the cuts.
    recipes["steps"] = ["distance", "mismatch", "sg_chisq"]
    if "num_signals" in recipes:
        recipes["num_signals"] = int(recipes["num_signals"])
        for name in "failures", "signal_notes":
            recipes[name] = [{"count": int(n), "example": text} for n, text in recipes[name]]
    return recipes


def _as_arrays(value: Any, name: str = "") -> Any:
    """Return nested mappings with each list as an array."""
    if isinstance(value, dict):
        return {key: _as_arrays(item, key) for key, item in value.items()}
    is_integer = name in ("template_id", "num_bins", "row")
    if isinstance(value, str):  # an event's curves
        return np.array(value.split(), float)
    if isinstance(value, list):
        return np.array(value, int if is_integer else float)
    return int(value) if is_integer else value


def migrated_columns(
    name: str, values: np.ndarray, meta: dict[str, Any]
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the current columns that replace one column of version 1, given `migrated_meta`."""
    yield name, _as_array(name, values, meta)
    if name == "notes":
        codes = {
            cell: " ".join(map(_code_of, filter(None, cell.split(" | ")))) for cell in {*values}
        }
        yield "note_codes", np.array([codes[cell] for cell in values], object)


def _code_of(note: str) -> str:
    """Return a code for a version-1 note. Notes that differ only in numbers get the same code."""
    return digest(np.array(without_numbers(note)))


def _as_array(name: str, values: np.ndarray, meta: dict[str, Any]) -> np.ndarray:
    if name == "stat_draws" and meta["kind"] == "forecast":
        draws = np.full((len(values), max(meta["settings"]["noise_draws"], 1)), -np.inf)
        for own, text in zip(draws, values, strict=True):
            stats = text.split()
            own[: len(stats)] = stats
        return draws
    if name == "data" and meta["needs_reduction"]:
        arrays = (_unpacked(cell, meta["settings"]["ifos"]) for cell in values)
        return np.fromiter(arrays, object, len(values))
    return values


def _unpacked(cell: str, ifos: list[str]) -> dict[str, np.ndarray]:
    """Return a task's arrays, from NumPy's ``.npz`` in base 64. A task that failed has none."""
    arrays = dict(np.load(io.BytesIO(base64.b64decode(cell)), allow_pickle=False)) if cell else {}
    if "live" in arrays:
        arrays["live"] = np.array([np.isin(ifos, live.split()) for live in arrays["live"]])
    return {name: _renamed(each) if each.dtype.names else each for name, each in arrays.items()}


def _renamed(records: np.ndarray) -> np.ndarray:
    """Return an array of events or triggers with the current fields."""
    columns = {}
    for name in records.dtype.names or ():
        if name == "kept":
            columns["passes_cuts"] = (records[name][:, None] >> np.arange(_JOB_BITS)) % 2 == 1
        else:
            columns["ranking_index" if name == "pipeline" else name] = records[name]
    dtype = [(name, values.dtype, values.shape[1:]) for name, values in columns.items()]
    renamed = np.zeros(len(records), dtype)
    for name, values in columns.items():
        renamed[name] = values
    return renamed
