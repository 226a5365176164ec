"""A search's settings from its workflow's ini files, through PyCBC's parser."""

import configparser
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pycbc.types.config import InterpolatingConfigParser

from ...core.errors import InputError, finite, unknown
from .. import limits
from .files import read_text

_NUMBERS = ("low-frequency-cutoff", "segment-length", "sample-rate", "psd-inverse-length")
_TEXTS = ("chisq-bins", "approximant", "invpsd-trunc-method")
_SWITCH = "enable-bank-start-frequency"
#: Options that move the bins in ways that are not reproduced, with their harmless values.
_UNSUPPORTED = {
    "max-template-length": (),
    "psd-low-frequency-cutoff": (),
    "order": ("-1", "7", "8"),
    "invpsd-trunc-which-spectrum": ("invasd",),
}


def read_inspiral_options(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], ifo: str | None
) -> dict[str, Any]:
    """Return the keywords of `Search` that ``[inspiral]`` and a detector's section set."""
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    names = ", ".join(map(str, files))
    texts = [read_text(path) for path in files]
    try:
        parser = _parse(files, texts)
        if not any(re.fullmatch("inspiral(-.+)?", section) for section in parser.sections()):
            raise InputError("there is no [inspiral] section; add the file that has it")
        found = {name: _value(parser, name, ifo) for name in (*_NUMBERS, *_TEXTS, *_UNSUPPORTED)}
        found = {name: value for name, value in found.items() if value is not None}
        options: dict[str, Any] = {name: found[name] for name in _TEXTS if name in found}
        options |= {name: finite(name, found[name]) for name in _NUMBERS if name in found}
        # A switch that is absent is off, in the search as here.
        options[_SWITCH] = _value(parser, _SWITCH, ifo) is not None
    except (configparser.Error, ValueError) as error:
        raise InputError(f"{names}: {' '.join(str(error).split())}") from None
    for name, harmless in _UNSUPPORTED.items():
        if found.get(name) not in (None, *harmless):
            raise InputError(
                f"{names}: {name} = {found[name]} changes the bins in a way that is not "
                "reproduced; give the search's settings as options instead"
            )
    return {name.replace("-", "_"): value for name, value in options.items()}


def _parse(files: list[Any], texts: list[str]) -> InterpolatingConfigParser:
    # PyCBC's parser skips missing files, and knows no byte-order marks. It gets clean copies.
    with tempfile.TemporaryDirectory() as folder:
        copies = [str(Path(folder, f"{index}.ini")) for index in range(len(files))]
        for copy, text in zip(copies, texts, strict=True):
            Path(copy).write_text(text, errors="replace")
        try:
            # Its own interpolation would resolve every section, and loops on a cycle.
            return InterpolatingConfigParser(copies, skip_extended=True)
        except (configparser.Error, ValueError) as error:
            message = str(error)
            for copy, path in zip(copies, files, strict=True):
                message = message.replace(copy, os.fspath(path))
            raise InputError(message) from None


def _value(parser: InterpolatingConfigParser, option: str, ifo: str | None) -> str | None:
    """Return an option for `ifo`; without one, the value on which all detectors agree."""
    own = {
        section[-2:].upper(): section
        for section in parser.sections()
        if re.fullmatch(r"inspiral-[A-Za-z]\d", section)
    }

    def for_detector(name: str | None) -> str | None:
        sections = own.get(name or "", "inspiral"), "inspiral", "inspiral-defaultvalues"
        for section in filter(parser.has_section, sections):
            for key in parser.options(section):
                # An option becomes a flag, and a flag may be abbreviated.
                spelt = key.lower().replace("_", "-")
                if spelt == option or (len(spelt) > 7 and option.startswith(spelt)):
                    return _picked(_resolved(parser, section, key, ()), option, name)
        return None

    if ifo:
        return for_detector(ifo.upper())
    values = {for_detector(name) for name in own} or {for_detector(None)}
    if len(values) > 1:
        raise InputError(f"{option} differs between {', '.join(own)}; choose one with ifo")
    return values.pop()


def _picked(value: str, option: str, ifo: str | None) -> str:
    """Strip a value's quotes, and choose from one of the form ``H1:20 L1:25``."""
    by_detector = dict(re.findall(r"\b([A-Z]\d):(\S+)", value)) if option in _NUMBERS else {}
    if by_detector and ifo not in by_detector:
        raise unknown(f"ifo for {option}", ifo, by_detector)
    value = " ".join(by_detector.get(ifo, value).split())
    quoted = re.fullmatch(r'"+([^"]*)"+' + r"|'+([^']*)'+", value)
    return (quoted[1] or quoted[2] or "") if quoted else value


def _resolved(
    parser: InterpolatingConfigParser, section: str, option: str, trail: tuple[str, ...]
) -> str:
    """Return an option with each ``${option}`` and ``${section|option}`` replaced."""
    here = f"${{{section}|{option}}}"
    if here in trail or len(trail) > 8:
        raise InputError(f"{here} refers to itself, or is nested too deeply; give it a value")

    def replacement(match: re.Match[str]) -> str:
        other, _, name = match[1].rpartition("|")
        if not parser.has_option(other or section, name):
            raise InputError(f"{match[0]} in {here} is not defined; add the file that defines it")
        return _resolved(parser, other or section, name, (*trail, here))

    value = re.sub(r"\s[#;].*", "", parser.get(section, option, raw=True) or "")
    value = re.sub(r"\$\{([^{}]*)\}", replacement, value)
    limits.check(f"the length of {here}", len(value), limits.EXPRESSION_CHARACTERS, "shorten it")
    return value
