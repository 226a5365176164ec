"""What a study gives the report to show of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from astropy.table import Table

#: The most rows that the report lists.
LISTED_ROWS = 25
#: The columns that say which binary a row is, with their headings.
BINARY = {n: n for n in ("row", "mass1", "mass2", "spin1x", "spin1z", "spin2z", "inclination")}


@dataclass(frozen=True)
class Drawing:
    """A figure: the name of a function of `pycbc_chi2acc.plot`, and its keywords."""

    title: str
    caption: str
    function: str
    keywords: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class View:
    """A result as a reviewer reads it: a sentence, a small table, and what to look at next."""

    sentence: str
    #: Whether the sentence is good news; None if it is no verdict.
    is_good: bool | None
    #: The small table, whose first row holds its headings, and what its terms mean.
    table: Sequence[Sequence[str]] = ()
    terms: str = ""
    #: What to do, the rows to do it with, and the heading of each column to show of them.
    advice: str = ""
    rows: Table = field(default_factory=Table)
    columns: dict[str, str] = field(default_factory=dict)
    #: By the names of their files.
    drawings: dict[str, Drawing] = field(default_factory=dict)
    #: The section's heading, if it does not compare a template with a signal.
    title: str = ""
