"""`Verdict`: a study's conclusions from a result, which the terminal and the report both show."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from astropy.table import Table

from ..population.estimates import Volume
from .phrases import Line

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
class Verdict:
    """A result as a reviewer reads it: a sentence, its evidence, and what to look at next."""

    sentence: str
    _: KW_ONLY
    #: Whether the sentence is good news; None if it is neither.
    is_good: bool | None = None
    #: The evidence from the whole result, examples from its worst rows, and any caveats.
    lines: Sequence[Line] = ()
    examples: Sequence[Line] = ()
    doubts: Sequence[str] = ()
    #: The fractions of the rows that meet the χ² standard and the detection standard, and the
    #: volume kept.
    shares: tuple[float, float] = (math.nan, math.nan)
    volume: Volume | None = None
    #: Whether each row of the result is a binary, rather than a quantity derived from the whole
    #: run.
    has_binaries: bool = True
    #: What to call the result's rows, by their numbers, if they have names.
    row_names: Mapping[int, str] = field(default_factory=dict)

    #: The report's summary table, whose first row holds its headings, and an explanation of its
    #: terms.
    table: Sequence[Sequence[str]] = ()
    terms: str = ""
    #: The report's advice, the rows that it refers to, and the heading of each column to show.
    advice: str = ""
    rows: Table = field(default_factory=Table)
    columns: dict[str, str] = field(default_factory=dict)
    #: The figures, by the names of their files.
    drawings: dict[str, Drawing] = field(default_factory=dict)
    #: The heading of the report's section, for a study that does not compare a template with a
    #: signal.
    title: str = ""


NO_RESULT = Verdict("No row has a result.", is_good=False)
