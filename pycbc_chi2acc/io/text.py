"""Tables in delimited text: finding the separator, the header and the rows.

The layout is decided from a sample of the first lines, in this order: the separator, the header,
each column's decimal mark, and a row of units. The rows are then converted a block at a time.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from statistics import median_high
from typing import NamedTuple

import numpy as np

from ..base import limits
from ..base.cells import decimal_mark, number, typed
from ..base.errors import InputError
from ..base.notices import notify

#: If two separators split a file equally well, the earlier is taken.
_SEPARATORS = ";\t|, "
#: The sample has at most `_SAMPLE_ROWS` rows. It ends sooner once it exceeds `_SAMPLE_CHARACTERS`,
#: or `_MOST_SAMPLE_CHARACTERS` while it has fewer than three rows.
_SAMPLE_ROWS, _SAMPLE_CHARACTERS, _MOST_SAMPLE_CHARACTERS = 300, 2**16, 2**20
#: Only this much of a sample is searched for a header, which bounds the time on any file.
_LINES_TRIED, _NAMES_TRIED, _CELLS_TRIED = 1000, 500, 200
#: A header may be this many lines above the first numbers, with units or a rule between.
_HEADER_REACH = 3
_BLOCK_CELLS, _BLOCK_CHARACTERS = 2**16, 2**20

_COMMENT = re.compile(
    r"""\s*+
    (?: \#(?!N/A|[A-Z/0]+[!?]|\#+[,;\t]\d)  # but a spreadsheet's #N/A, #DIV/0! or #### is data
      | % | // | ```
      | [-=+|:\ ]{3,}$                      # a rule under a header
    )[\#%]*""",
    re.VERBOSE,
)
#: The start of a line that is empty or a comment.
_NO_ROW = re.compile(r"\n(?=[ \t,;]*+(?:[\n#%]|\Z))")
#: The start of a comment after a row's cells.
_REMARK = re.compile(r"\s#\s")
#: A quotation mark that begins a cell, and a whole cell in quotation marks.
_OPEN_CELL = re.compile(r'(?<![^,;\t| ])"')
_CLOSED_CELL = re.compile(r'(?<![^,;\t| ])"(?:[^"]|"")*+"')
#: A row of numbers that a spreadsheet has saved as one quoted cell.
_QUOTED_ROW = re.compile(r'"[-+.\d][^"]*"')
#: The labels that mark a row of totals or averages.
_TOTALS = frozenset(
    case(word) + end
    for word in ("total", "totals", "grand total", "subtotal", "sum", "average", "summe", "gesamt")
    for case in (str.lower, str.title, str.capitalize, str.upper)
    for end in ("", ":", " ")
)
#: A name, with the unit that may follow it in brackets: "distance (Gpc)".
_WORD = re.compile(r"[^\s,;]+(?:\s+[(\[][^)\]]{0,40}[)\]])?")
_UNIT = re.compile(r"[(\[].*[)\]]|m_?sun|solmass|kg|[kmg]?pc|deg\w*|rad\w*|k?hz|m?s", re.I)


class Sheet(NamedTuple):
    """A text table. Names are empty where there is no header."""

    names: list[str]
    columns: list[np.ndarray]
    preamble: str


def read_sheet(text: str, max_rows: int, is_name: Callable[[str], bool] | None = None) -> Sheet:
    """Return the table in a file's text.

    With `is_name`, the header is the line with the most names that it recognises, and every row
    below the header is data, however malformed. Without it, the data start at the first row of
    numbers.
    """
    lines = _nonblank_lines(text)
    sample = _sample(lines)
    separator = max(_SEPARATORS, key=lambda candidate: _separator_score(sample, candidate))
    if is_name:
        start, names = _named_header(sample, separator, is_name)
    else:
        start, names = _header_above_numbers(sample, separator)
    preamble, first_lines = sample[:start], sample[start:]
    names = [" ".join(name.split()) for name in names]
    marks = _decimal_marks([_split(line, separator) for line in first_lines], len(names))

    rows = _rows(chain(first_lines, lines), separator)
    first_rows = list(islice(rows, len(sample)))
    length = count_rows(text)
    length -= sum(line.strip().count("\n") + 1 for line in preamble if _split(line, separator))
    if first_rows and _are_units(first_rows[0]):
        names = _with_units(names, first_rows.pop(0))
        length -= 1
    limits.check("the number of lines of data", length, max_rows, "split the file")
    most = max(limits.CELLS, 3 * max_rows)  # the longest series still has its times, h+ and h×
    limits.check("the number of cells", length * len(names), most, "split the file")
    if not first_rows:
        raise InputError("the table has no rows")
    if not any(_fits(row, len(names)) for row in first_rows):
        raise InputError(
            f"the rows have {len(first_rows[0])} cells, but {len(names)} columns are named; "
            "name each one, and quote any cell that holds the separator"
        )
    return Sheet(names, _columns(chain(first_rows, rows), names, marks), "".join(preamble))


def count_rows(text: str) -> int:
    """Count the lines that are neither empty nor comments."""
    count = 0
    for block in _blocks(text):
        block = "\n" + block
        count += block.count("\n") - len(_NO_ROW.findall(block))
    return count


def _blocks(text: str) -> Iterator[str]:
    """Yield the text in pieces of whole lines. A list of all lines would fill the memory."""
    start = 0
    while start < len(text):
        line_end = text.find("\n", start + _BLOCK_CHARACTERS)
        stop = len(text) if line_end < 0 else line_end + 1
        yield text[start:stop]
        start = stop


def _nonblank_lines(text: str) -> Iterator[str]:
    for block in _blocks(text):
        lines = block.split("\n")
        longest = max(map(len, lines))
        limits.check(
            "a line's length", longest, limits.LINE_CHARACTERS, "put each row on its own line"
        )
        yield from (f"{line}\n" for line in lines if line.strip())


def _sample(lines: Iterator[str]) -> list[str]:
    """Take the leading comments and enough rows to show the layout."""
    sample = []
    rows = 0
    characters = 0
    for line in lines:
        while _is_open(line) and len(line) < _SAMPLE_CHARACTERS:
            continuation = next(lines, None)
            if continuation is None:
                break
            line += continuation
        sample.append(line)
        characters += len(line)
        if not _COMMENT.match(line):
            rows += 1
        enough_characters = _SAMPLE_CHARACTERS if rows >= 3 else _MOST_SAMPLE_CHARACTERS
        if rows >= _SAMPLE_ROWS or characters > enough_characters:
            break
    return sample


def _is_open(line: str) -> bool:
    """Return whether a line ends inside a quoted cell, which then runs on into the next."""
    return not _COMMENT.match(line) and bool(_OPEN_CELL.search(_CLOSED_CELL.sub("", line)))


def _bare(line: str, separator: str) -> str:
    """Strip a line's trailing comment and any wrapping; collapse blanks if they separate cells."""
    if "#" in line and '"' not in line:
        line = _REMARK.split(line, 1)[0]
    last = line.rstrip()[-1:]
    if last in (",", ";", "'", '"') and last != separator:
        line = _unwrapped(line.rstrip()) + "\n"
    return " ".join(line.split()) if separator == " " else line


def _unwrapped(line: str) -> str:
    """Undo the three ways of wrapping a row that `csv` does not know."""
    if line.startswith("'") and line.endswith("'") and '"' not in line:
        return line.replace("'", '"')  # single quotes around the cells
    if _QUOTED_ROW.fullmatch(line) and number(line[1:-1]) is None:  # a lone "1,5" is one number
        return line[1:-1]  # quotes around the whole row
    if line.endswith((",", ";")) and line[-2:-1].isdigit():
        return line[:-1]  # a terminator that is not the separator
    return line


def _split(line: str, separator: str) -> list[str]:
    """Return a line's cells, less the empty ones at its end."""
    if _COMMENT.match(line):
        return []
    line = _bare(line, separator)
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # A long line that this separator does not divide.
        return []
    while row and not row[-1].strip():
        row.pop()
    return [cell.strip() for cell in row]


def _count_numbers(row: list[str]) -> int:
    return sum(number(cell) is not None for cell in row[:_CELLS_TRIED])


def _count_words(row: list[str]) -> int:
    return sum(number(cell) is None for cell in row[:_CELLS_TRIED] if cell)


class _SeparatorScore(NamedTuple):
    """How well a separator splits a sample. Higher is better; a later field only breaks ties."""

    #: Whether it gives a row of names that is as wide as the rows of numbers.
    finds_header: bool
    #: How many of the cells are numbers. The wrong separator leaves several joined in one cell.
    numbers: int
    #: Minus the number of different widths among the rows.
    regularity: int
    #: Minus the number of cells, so that the blanks within a label do not split it.
    economy: int


def _separator_score(sample: list[str], separator: str) -> _SeparatorScore:
    numbers = 0
    widths = []
    widths_with_numbers = []
    widths_without = []
    for line in sample:
        if row := _split(line, separator):
            count = _count_numbers(row)
            numbers += count
            widths.append(len(row))
            if count:
                widths_with_numbers.append(len(row))
            else:
                widths_without.append(len(row))
    data_width = max(widths_with_numbers, default=0)
    # Blanks split any title into words, so for them a row of the right width proves nothing.
    finds_header = separator != " " and data_width > 1 and data_width in widths_without
    return _SeparatorScore(finds_header, numbers, -len(set(widths)), -sum(widths))


def _as_names(line: str, separator: str) -> list[list[str]]:
    """Return the ways to read a line as names: a header need not be separated like its rows."""
    if comment := _COMMENT.match(line):
        line = line[comment.end() :]
    words = [word.strip("\"'") for word in _WORD.findall(line)]
    ways = [_split(line, separator), words, _split(line, "\t"), _split(line, ",")]
    if separator == " " and '"' not in line:
        ways.insert(0, words)  # which keeps "distance (Gpc)" together
    return ways


class _HeaderScore(NamedTuple):
    """How much a line looks like the header. Higher is better; a later field only breaks ties."""

    #: Whether it names two parameters or more. A title may mention one.
    names_several: bool
    is_no_comment: bool
    is_as_wide_as_rows: bool
    known_names: int


def _named_header(
    sample: list[str], separator: str, is_name: Callable[[str], bool]
) -> tuple[int, list[str]]:
    """Return the line at which the data start, and the names in the most plausible header."""
    row_width = max((len(_split(line, separator)) for line in sample[-2:]), default=0)
    best_score, best = None, None
    for at, line in enumerate(sample[:_LINES_TRIED]):
        if _count_numbers(_split(line, separator)) >= 2:
            continue
        for names in _as_names(line, separator):
            known = sum(map(is_name, names[:_NAMES_TRIED]))
            score = _HeaderScore(
                known >= 2, not _COMMENT.match(line), len(names) == row_width, known
            )
            if known and (best_score is None or score > best_score):
                best_score, best = score, (at + 1, names)
    if best is None:
        raise InputError("no line names the columns; add a header, such as mass1,mass2")
    return best


def _first_row_of_data(rows: list[list[str]]) -> int:
    """Return the first row of data. A title may hold numbers too, but fewer, or with more words."""
    numbers = {at: count for at, row in enumerate(rows) if (count := _count_numbers(row))}
    if not numbers:
        raise InputError("the file has no rows of numbers")
    words = {at: _count_words(rows[at]) for at in numbers}
    fewest_numbers = min(2, median_high(numbers.values()))
    most_words = median_high(words.values())
    for at in numbers:
        if numbers[at] >= fewest_numbers and words[at] <= most_words:
            return at
    return min(numbers)


def _header_above_numbers(sample: list[str], separator: str) -> tuple[int, list[str]]:
    """Return the line at which the data start, and the names just above it, if there are any."""
    rows = [_split(line, separator) for line in sample]
    start = _first_row_of_data(rows)
    widths = [len(row) for row in rows[start:] if row]
    width = median_high(widths) if separator == " " else max(widths)
    for at in reversed(range(max(start - _HEADER_REACH, 0), start)):
        for names in _as_names(sample[at], separator):
            if len(names) != width or _count_numbers(names) or _are_units(names):
                continue
            # Rows between the header and the numbers belong to the table if they are units or a bad
            # first row, but not if they are more of a title.
            between = rows[at + 1 : start]
            if all(len(row) in (0, width) or _are_units(row) for row in between):
                return at + 1, names
            return start, names
    return start, [""] * width


def _decimal_marks(rows: list[list[str]], width: int) -> list[str]:
    """Return each column's decimal mark, or the file's usual one where a column is ambiguous."""
    usual = decimal_mark(chain.from_iterable(rows))
    return [decimal_mark((row[at] for row in rows if len(row) > at), usual) for at in range(width)]


def _are_units(row: list[str]) -> bool:
    if set(row) - {""} == {"-"}:  # every column is dimensionless
        return True
    return not _count_numbers(row) and any(_UNIT.fullmatch(cell.strip()) for cell in row)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """Return the names with a row of units joined to them, as in "distance (Gpc)"."""
    names = list(names)
    for at, cell in enumerate(units[: len(names)]):
        if unit := cell.strip("()[]- "):
            names[at] += f" ({unit})"
    return names


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Yield the cells of each line that is not a comment, unless they are all empty."""
    lines = (_bare(line, separator) for line in lines if not _COMMENT.match(line))
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            if any(map(str.strip, row)):
                yield row
    except csv.Error as error:
        raise InputError(
            f"a quotation mark is unmatched, or a cell is far too long ({error})"
        ) from None


def _fits(row: list[str], width: int) -> bool:
    return len(row) >= width and not any(map(str.strip, row[width:]))


def _data_rows(rows: Iterable[list[str]], names: list[str]) -> Iterator[list[str]]:
    """Yield the rows that hold data, each with one cell for each name."""
    width = len(names)
    for row in rows:
        if row == names:  # files that are joined end to end repeat their header
            continue
        if not _TOTALS.isdisjoint(row):
            label = next(cell for cell in row if cell in _TOTALS).strip()
            message = f"a row labelled {label!r} looks like a summary row, and is left out"
            notify(message)
        elif len(row) == width:
            yield row
        elif _fits(row, width):
            yield row[:width]
        else:  # Any of its cells may be in the wrong column, so none is trusted.
            yield [f"(the row has {len(row)} cells, not {width})"] * width


def _columns(rows: Iterator[list[str]], names: list[str], marks: list[str]) -> list[np.ndarray]:
    rows = _data_rows(rows, names)
    parts: list[list[np.ndarray]] = [[] for _ in names]
    while block := list(islice(rows, 1 + _BLOCK_CELLS // len(names))):
        for part, mark, cells in zip(parts, marks, zip(*block, strict=True), strict=True):
            part.append(typed(cells, mark))
    if not parts[0]:
        raise InputError("the table has no rows")
    # Each column's parts are freed as soon as they are joined.
    return [np.concatenate(parts.pop(0)) for _ in names]
