"""The options that a workflow's ini files give its jobs, read with PyCBC's parser."""

import configparser
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pycbc.types.config import InterpolatingConfigParser

from ..base import limits
from ..base.errors import InputError, finite, unknown
from ..base.notices import notify
from .files import FilePath, read_text

Paths = FilePath | Sequence[FilePath]
Tags = str | Sequence[str]

#: The longest value allowed. In a real workflow the longest is a list of statistic files.
_MOST_CHARACTERS = 20_000
_DETECTOR = "[A-NP-Z][0-9]"  # no O, since O3 is an observing run
_DEFAULT_VALUES = "defaultvalues"
_USUAL_TAGS = {"full_data", "injections"}


def read_section(
    paths: Paths,
    family: str,
    ifo: str | None = None,
    tags: Tags = (),
    names: Collection[str] | None = None,
    known: Collection[str] = (),
) -> dict[str, str]:
    """Return the options that a workflow gives the jobs of `family`, such as "inspiral".

    As in PyCBC, ``[family-a-b]`` applies to a job whose detector and `tags` include a and b.
    Without `ifo`, the detectors must agree. Only `names` are resolved, if they are given.
    Abbreviations of the program's `known` options, or else of `names`, are spelt out.
    """
    with opened(paths) as parser:
        return Sections(parser, family, tags, known or names or ()).options(ifo, names)


def sections_of(paths: Paths) -> list[str]:
    """Return the names of the files' sections."""
    with opened(paths) as parser:
        return parser.sections()


def typed(name: str, text: str, kind: type) -> Any:
    """Return the value of the option `name`, which is of `kind`."""
    if kind is bool:  # a switch is on if it is there
        return True
    if kind is str:
        return text
    number = finite(name, text)
    return int(number) if kind is int and number.is_integer() else number


def local_path(address: str) -> str:
    """Return the path of a file that an ini may give as a ``file://`` address."""
    return address.removeprefix("file://localhost").removeprefix("file://")


class _Parser(InterpolatingConfigParser):
    def read_ini_file(self, paths: Sequence[FilePath]) -> None:
        # PyCBC's own method skips missing files, and does not handle byte-order marks.
        for path in paths:
            own = configparser.RawConfigParser()
            own.read_string(text := read_text(path), os.fspath(path))
            if twice := [f"[{s}] {key}" for s in own for key in own[s] if self.has_option(s, key)]:
                raise InputError(f"{twice[0]} is set again in {path}; keep one")
            self.read_string(text)


@contextmanager
def opened(paths: Paths) -> Iterator[_Parser]:
    """Yield PyCBC's parser with the files read. Errors within the block name the files."""
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    try:
        # PyCBC's interpolation would resolve every section, and never ends on a circular reference.
        yield _Parser(files, skip_extended=True)
    except (configparser.Error, ValueError) as error:
        named, cause = f"{', '.join(map(str, files))}: ", " ".join(str(error).split())
        raise InputError(named + cause.removeprefix(named)) from None


def as_tags(tags: Tags) -> list[str]:
    """Return one tag or several as a list, in lower case."""
    return [tag.lower() for tag in ([tags] if isinstance(tags, str) else tags or ())]


def tagged_sections(parser: configparser.RawConfigParser, family: str) -> dict[str, set[str]]:
    """Return each section of a family, with the tags that a job needs for it to apply.

    As in ``pycbc.workflow``, ``[family-a-b]`` needs a and b, and ``[family-defaultvalues]`` none.
    """
    found = {}
    for section in parser.sections():
        name, *tags = section.split("-")
        if name == family:
            found[section] = set(as_tags(tags)) - {_DEFAULT_VALUES}
    return found


def one_value(name: str, family: str, texts: Mapping[str, str]) -> str:
    """Return an option's one value, given its text in each section that sets it.

    Any section overrides ``[family-defaultvalues]``. The others must agree.
    """
    defaults = f"{family}-{_DEFAULT_VALUES}"
    own = {section: text for section, text in texts.items() if section != defaults} or texts
    if len(set(own.values())) > 1:
        raise InputError(f"{name} differs between [{'], ['.join(own)}]; keep one")
    return next(iter(own.values()))


def name_missed_sections(sections: Sequence[str]) -> None:
    """Issue a `Notice` for the sections that would have applied if their tag had been given."""
    if sections:
        advice = "applies only to jobs with its tag; to use it, give the tag as --tags or tags="
        notify(f"[{'] and ['.join(sections)}] {advice}")


def name_unknown_tags(paths: Paths, tags: Tags) -> None:
    """Issue a `Notice` for the tags that no section has, except those that all workflows use."""
    known = {tag.lower() for name in sections_of(paths) for tag in name.split("-")[1:]}
    if strangers := sorted(set(as_tags(tags)) - known - _USUAL_TAGS):
        notify(f"no section of the ini has the tag {' or '.join(strangers)}; check its spelling")


class Sections:
    """The ini sections of one family, such as "inspiral", that apply to jobs with given tags."""

    def __init__(self, parser: _Parser, family: str, tags: Tags, known: Collection[str]) -> None:
        self._parser = parser
        self._family = family
        self._known = known
        parts = tagged_sections(parser, family)
        if not parts:
            raise InputError(f"there is no [{family}] section; add the file that has it")
        own = set(as_tags(tags))
        #: The detectors of each section that applies.
        self._sections = {
            section: {tag.upper() for tag in needed - own}
            for section, needed in parts.items()
            if all(re.fullmatch(_DETECTOR, tag.upper()) for tag in needed - own)
        }
        # If the user gave tags of their own, and each has a section, the other sections were left
        # out on purpose. Otherwise the user may not know of them, so they are named in a notice.
        further = own - _USUAL_TAGS
        has_chosen = further and further <= set().union(*parts.values())
        of_other_run = _USUAL_TAGS - own if own & _USUAL_TAGS else set()
        unused = [name for name in parts if name not in self._sections]
        self._missed = [] if has_chosen else [n for n in unused if not parts[n] & of_other_run]

    def _full(self, key: str) -> str:
        return spelt_out(key, self._known)

    def keys(self, ifo: str | None) -> Iterator[tuple[str, str, str]]:
        """Yield each option's section, key and full name, for one detector or for all."""
        for section, detectors in self._sections.items():
            if ifo is None or detectors <= {ifo.upper()}:
                yield from ((section, key, self._full(key)) for key in self._parser[section])

    def options(
        self, ifo: str | None, names: Collection[str] | None, names_missed: bool = True
    ) -> dict[str, str]:
        """Return the options for `ifo`; without one, those on which all detectors agree.

        With `names_missed`, a `Notice` names the sections that another tag would have added.
        """
        missed = [
            section
            for section in self._missed
            if any(names is None or self._full(key) in names for key in self._parser[section])
        ]
        if names_missed:
            name_missed_sections(missed)
        named = sorted(set().union(*self._sections.values()))
        ifo = (ifo or "").upper()
        own = self._of(ifo, names) if ifo or not named else None
        others = [] if ifo in named else [self._of(detector, names) for detector in named]
        first = others[0] if own is None else own
        for name in sorted({name for other in others for name, _ in first.items() ^ other.items()}):
            if ifo:
                raise unknown(f"ifo for {name}", ifo, named)
            raise InputError(f"{name} differs between {', '.join(named)}; choose one with ifo")
        return first

    def _of(self, ifo: str, names: Collection[str] | None) -> dict[str, str]:
        found: dict[str, dict[str, str]] = {}
        for section, key, name in self.keys(ifo):
            if names is not None and name not in names:
                continue
            try:
                text = _picked(resolved(self._parser, section, key), name, ifo)
            except InputError:
                if names is not None:
                    raise
                text = self._parser.get(section, key, raw=True)  # which may never be needed
            found.setdefault(name, {})[section] = text
        return {name: one_value(name, self._family, texts) for name, texts in found.items()}


def spelt_out(key: str, known: Collection[str]) -> str:
    """Return the option that `key` means. Keys become flags, which may be abbreviated."""
    spelt = key.lower().replace("_", "-")
    meant = [name for name in known if name.startswith(spelt)]
    return meant[0] if len(meant) == 1 else spelt


def _picked(value: str, option: str, ifo: str) -> str:
    """Return the value for `ifo` if `value` has the form ``H1:20 L1:25``, or else `value`."""
    if option.endswith("channel-name") or not re.fullmatch(rf"({_DETECTOR}:\S+( |$))+", value):
        return value
    by_detector = dict(word.split(":", 1) for word in value.split())
    if not ifo:
        raise InputError(
            f"{option} is set for each of {', '.join(by_detector)}; choose one with ifo"
        )
    if ifo not in by_detector:
        raise unknown(f"ifo for {option}", ifo, by_detector)
    return by_detector[ifo]


def resolved(parser: configparser.RawConfigParser, section: str, option: str, *trail: str) -> str:
    """Return an option unquoted, with each ``${option}`` and ``${section|option}`` replaced."""
    here = f"${{{section}|{option}}}"
    if here in trail or len(trail) > 8:
        raise InputError(f"{here} refers to itself, or is nested too deeply; give it a value")

    def replacement(match: re.Match[str]) -> str:
        if match[1].startswith("resolve:"):  # a file's address, which is never fetched
            return match[1].removeprefix("resolve:")
        other, _, name = match[1].rpartition("|")
        if not parser.has_option(other or section, name):
            raise InputError(f"{match[0]} in {here} is not defined; add the file that defines it")
        return resolved(parser, other or section, name, *trail, here)

    value = re.sub(r"\s[#;].*", "", parser.get(section, option, raw=True) or "")
    value = re.sub(r"\$\{([^{}]*)\}", replacement, value)
    limits.check(f"the length of {here}", len(value), _MOST_CHARACTERS, "shorten it")
    value = " ".join(value.split())
    if re.fullmatch(r"'[^']*(''[^']*)*'", value):  # O1's files double a quote, as HTCondor does
        value = value[1:-1].replace("''", "'")
    quoted = re.fullmatch(r'"+([^"]*)"+' + r"|'+([^']*)'+", value)
    return (quoted[1] or quoted[2] or "") if quoted else value
