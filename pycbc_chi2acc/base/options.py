"""The declaration of a search's options, and the types that settings can have.

An option is one field of a dataclass, made by `option`. That one declaration gives the option its
command-line flag, its key in ini files, its place in a result's settings and in the report's
commands, and its entry in the docstring. This module imports only the standard library, so that
``--help`` is quick.
"""

import dataclasses
import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

#: The value of one of PyCBC's options or waveform parameters.
Setting: TypeAlias = (
    "float | str | os.PathLike[str] | Sequence[Setting] | Mapping[str, Setting] | None"
)
#: A setting or a result as plain Python values, which is how it is stored.
Json: TypeAlias = "float | str | list[Json] | dict[str, Json] | None"

#: The `pycbc_default` of an option for which PyCBC has no default. If an ini file omits such an
#: option, our own default is assumed.
REQUIRED: Any = object()
_SAME: Any = object()


@dataclasses.dataclass(frozen=True)
class Option:
    """One option of a search. Its name is PyCBC's, with underscores for hyphens."""

    name: str
    #: The type of a value, or of each word of a list.
    kind: type
    default: Any
    help: str
    #: The heading under which ``--help`` lists it.
    group: str
    #: The value that PyCBC uses when an ini file omits the option.
    pycbc_default: Any
    #: Whether it takes several words.
    is_list: bool = False
    #: Whether it is an option of PyCBC's, which ini files can hold.
    in_ini: bool = True
    #: Whether the commands have a flag with its name.
    has_flag: bool = True

    @property
    def key(self) -> str:
        """Its name in ini files."""
        return self.name.replace("_", "-")

    @property
    def flag(self) -> str:
        """Its command-line flag. A switch that is on by default gets a ``--disable-`` flag."""
        if self.kind is bool and self.default:
            return "--disable-" + self.key.removeprefix("enable-")
        return "--" + self.key


def option(
    kind: type, default: Any, help: str, group: str, *, pycbc_default: Any = _SAME, **more: bool
) -> Any:
    """Return the dataclass field of an option. The arguments are the members of `Option`."""
    if pycbc_default is _SAME:
        pycbc_default = default
    members = {"kind": kind, "help": help, "group": group, "pycbc_default": pycbc_default, **more}
    return dataclasses.field(default=default, metadata={"option": members})


def options_of(owner: Any) -> list[Option]:
    """Return the options that a dataclass declares."""
    return [
        Option(field.name, default=field.default, **field.metadata["option"])
        for field in dataclasses.fields(owner)
        if "option" in field.metadata
    ]


def document_options(owner: type) -> None:
    """Put a numpydoc entry for each option in place of the line ``{options}`` of a docstring."""
    entries = []
    for each in options_of(owner):
        kind = f"list of {each.kind.__name__}" if each.is_list else each.kind.__name__
        entries.append(f"{each.name} : {kind}, default {each.default!r}")
        sentence = f"{each.help[0].upper()}{each.help[1:]}."
        entries += textwrap.wrap(sentence, 92, initial_indent="    ", subsequent_indent="    ")
    owner.__doc__ = (owner.__doc__ or "").replace("{options}", "\n    ".join(entries))
