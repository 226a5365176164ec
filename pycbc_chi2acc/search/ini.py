"""A search's settings, from the ``[inspiral]`` sections of its workflow's ini files."""

from collections.abc import Mapping
from typing import Any

from ..adapters.psd_models import is_model, model_names
from ..base.errors import InputError, unknown
from ..base.notices import notify
from ..base.options import REQUIRED, Option, options_of
from ..io.ini import Paths, Sections, Tags, local_path, opened, typed
from . import inspiral_options as table
from .options import USUAL_CUTOFF, SearchOptions
from .psd import read_curve


def read_keywords(
    paths: Paths, ifo: str | None, tags: Tags, kinds: Mapping[str, type], names_missed: bool = True
) -> dict[str, Any]:
    """Return those of the options `kinds` that the files set, each as a keyword of its type."""
    with opened(paths) as parser:
        found = Sections(parser, "inspiral", tags, table.OPTIONS).options(ifo, kinds, names_missed)
        return {key.replace("-", "_"): typed(key, text, kinds[key]) for key, text in found.items()}


def read_inspiral_options(
    paths: Paths,
    ifo: str | None,
    tags: Tags = (),
    overrides: Mapping[str, Any] | None = None,
    effects: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Return the keywords of `Search` for ``[inspiral]``.

    A `Notice` names the options that matter but are not reproduced. `effects` adds options to that
    list, each with a description of its effect. An empty description marks an option that the
    caller applies itself.
    """
    kinds = table.SEARCH | {"strain-high-pass": float, "downsample-factor": float}
    found = read_keywords(paths, ifo, tags, kinds)
    with opened(paths) as parser:
        sections = Sections(parser, "inspiral", tags, table.OPTIONS)
        present = {name for _, _, name in sections.keys(ifo)}
    f_lower = found.get("low_frequency_cutoff", USUAL_CUTOFF)
    if found.pop("strain_high_pass", 0) <= f_lower:
        present.discard("strain-high-pass")
    if found.pop("downsample_factor", 1) == 1:
        present.discard("downsample-factor")
    _name_those_left_out(present, effects or {})

    if "sgchisq_snr_threshold" not in found:  # without which the search ignores the tiles
        found.pop("sgchisq_locations", None)
    return with_pycbc_defaults(options_of(SearchOptions), found | dict(overrides or {}), "inspiral")


def with_pycbc_defaults(
    options: list[Option], found: Mapping[str, Any], family: str
) -> dict[str, Any]:
    """Return `found`, completed with PyCBC's defaults where they differ from ours.

    A `Notice` names the missing `options` for which PyCBC has no default, and ours is assumed.
    """
    absent = [each for each in options if each.name not in found]
    assumed = [f"{each.key} = {each.default}" for each in absent if each.pycbc_default is REQUIRED]
    if assumed:
        note = f"the ini's [{family}] leaves these out, so they are assumed: {', '.join(assumed)}"
        notify(note)
    differing = [each for each in absent if each.pycbc_default not in (REQUIRED, each.default)]
    return {each.name: each.pycbc_default for each in differing} | dict(found)


def _name_those_left_out(present: set[str], more: Mapping[str, str]) -> None:
    effects = {name: effect for effect, names in table.NOTICED.items() for name in names.split()}
    effects |= more
    effects |= dict.fromkeys(sorted(present - set(table.OPTIONS)), "is unknown to pycbc_inspiral")
    named = [
        f"{name}, which {effect}" for name, effect in effects.items() if effect and name in present
    ]
    if named:
        notify(f"these options of the ini are partly or wholly left out: {'; '.join(named)}")


def read_injection_options(paths: Paths, ifo: str | None, tags: Tags = ()) -> dict[str, Any]:
    """Return the keywords of `Injections` that say how the search makes its injections."""
    return read_keywords(paths, ifo, tags, table.INJECTION)


def read_psd_option(paths: Paths, ifo: str | None, tags: Tags = ()) -> tuple[str, str]:
    """Return the one keyword by which ``[inspiral]`` names its PSD, and its value."""
    found = read_keywords(paths, ifo, tags, dict.fromkeys(table.PSD_SOURCES, str))
    # A search of simulated noise would estimate the PSD of that noise.
    if not found:
        fake = read_keywords(paths, ifo, tags, dict.fromkeys(table.FAKE_SOURCES, str))
        found = {table.FAKE_SOURCES[name.replace("_", "-")]: text for name, text in fake.items()}
    if len(found) != 1:
        named = " and ".join(found).replace("_", "-") or "no psd-model, psd-file or asd-file"
        raise InputError(
            f"the ini has {named}; give the PSD yourself, as with --psd-file or --psd-model, or in "
            "Python as the second argument of from_ini"
        )
    name, value = found.popitem()
    return name, local_path(value)


def read_psd(paths: Paths, ifo: str | None, tags: Tags = ()) -> Any:
    """Return the model's name, or the curve, that ``[inspiral]`` gives as its PSD."""
    name, value = read_psd_option(paths, ifo, tags)
    if name != "psd_model":
        ifo = read_keywords(paths, ifo, tags, table.PSD).get("psd_file_xml_ifo_string", ifo)
        return read_curve(value, kind=name.removesuffix("_file"), ifo=ifo)
    if not is_model(value):
        raise unknown("psd-model", value, model_names())
    return value
