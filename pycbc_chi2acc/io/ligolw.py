"""Reading of LIGO_LW XML, old and new: selected columns of tables, and frequency series."""

from collections.abc import Container, Mapping
from functools import partial
from typing import Any
from xml.parsers import expat

import numpy as np
from igwn_ligolw import ligolw, tokenizer

from ..base import limits
from ..base.cells import typed
from ..base.errors import InputError
from .files import FilePath, open_bytes

_BLOCK_BYTES = 2**18


class _Table:
    """The wanted columns of one table, gathered as its text streams past."""

    def __init__(self, wanted: Container[str]) -> None:
        self.wanted = wanted
        self.order: list[str] = []
        self.single: set[str] = set()
        self.parts: dict[str, list[np.ndarray]] = {}
        self.cells: list[str | None] = []
        self.rows = 0

    def declare(self, name: str, kind: str) -> None:
        self.order.append(name)
        if name in self.wanted:
            self.parts[name] = []
        if kind in ("real_4", "float"):
            self.single.add(name)

    def begin(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self.tokens = tokenizer.Tokenizer(delimiter)
        self.tokens.set_types([str])

    def feed(self, text: str) -> None:
        """Take more of the stream, and convert the rows that are now complete."""
        self.cells.extend(self.tokens.append(text))
        pending = len(self.tokens.data)
        limits.check("a cell's length", pending, limits.LINE_CHARACTERS, "close its quotation mark")
        width = len(self.order)
        complete_rows = len(self.cells) // width
        if not complete_rows:
            return
        self.rows += complete_rows
        limits.check("the number of rows", self.rows, limits.ROWS, "split the file")
        stop = complete_rows * width
        for name, part in self.parts.items():
            cells = self.cells[self.order.index(name) : stop : width]
            part.append(typed([cell or "" for cell in cells]))
        del self.cells[:stop]

    def end(self) -> None:
        if self.cells or self.tokens.data.strip():
            self.feed(self.delimiter)
        if self.cells:
            raise InputError(f"row {self.rows + 1} of a table has too few cells")

    def columns(self, single: bool) -> dict[str, np.ndarray]:
        columns = {name: np.concatenate(part) for name, part in self.parts.items()}
        for name in self.single & columns.keys():
            if single and columns[name].dtype != object:
                columns[name] = columns[name].astype(np.float32)
        return columns


class _Scan:
    """One pass over a document, which checks its sizes and keeps the wanted tables.

    igwn_ligolw builds an object for every row and refuses ``ilwd:char``, so only its tokenizer
    is used for tables.
    """

    def __init__(self, wanted: Mapping[str, Container[str]]) -> None:
        self.wanted = wanted
        self.tables: dict[str, _Table] = {}
        self.table: _Table | None = None
        self.elements = 0
        self.array_size = 0  # of the array that is being read
        self.array_sizes = 0  # of all so far
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.buffer_size = _BLOCK_BYTES
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.EntityDeclHandler = self.refuse_entity

    def read(self, path: FilePath) -> dict[str, _Table]:
        """Parse a file, and return those of the wanted tables that it has."""
        with open_bytes(path) as file:
            for block in iter(partial(file.read, _BLOCK_BYTES), b""):
                self.parser.Parse(block)
                held = file.tell() - self.parser.CurrentByteIndex
                limits.check("a tag's length", held, limits.LINE_CHARACTERS, "repair the file")
            self.parser.Parse(b"", True)
        return self.tables

    def refuse_entity(self, name: str, *_: Any) -> None:
        raise InputError(f"the XML defines the entity {name!r}; LIGO_LW files define none")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.elements += 1
        limits.check("the number of XML elements", self.elements, limits.XML_ELEMENTS, "split it")
        name = attributes.get("Name", "").removesuffix(":table").rpartition(":")[2].lower()
        if self.elements == 1 and tag != "LIGO_LW":
            raise InputError(f"this XML holds <{tag}>, not <LIGO_LW>")
        if tag == "Table" and name in self.wanted:
            if name in self.tables:
                raise InputError(f"there are several {name} tables; join them with igwn_ligolw_add")
            self.table = self.tables[name] = _Table(self.wanted[name])
        elif tag == "Column" and self.table:
            self.table.declare(name, attributes.get("Type", ""))
        elif tag == "Stream" and self.table:
            self.table.begin(attributes.get("Delimiter", ","))
            self.parser.CharacterDataHandler = self.table.feed
        elif tag == "Array":
            self.array_size = 1
        elif tag == "Dim":
            self.digits: list[str] = []
            self.parser.CharacterDataHandler = self.digits.append

    def end(self, tag: str) -> None:
        self.parser.CharacterDataHandler = None
        if tag == "Stream" and self.table:
            self.table.end()
        elif tag == "Table":
            self.table = None
        elif tag == "Dim":
            self.array_size *= abs(int("".join(self.digits)))
        elif tag == "Array":
            self.array_sizes += self.array_size
            limits.check("the arrays' size", self.array_sizes, limits.SAMPLES, "use a coarser step")


def find_table(
    path: FilePath, wanted: Mapping[str, Container[str]], *, single: bool
) -> dict[str, np.ndarray] | None:
    """Return the columns that `read_table` gives, or None if no wanted table has rows."""
    found = _first_with_rows(path, wanted)
    return None if found is None else found[1].columns(single)


def read_table(
    path: FilePath, wanted: Mapping[str, Container[str]], *, single: bool
) -> tuple[str, dict[str, np.ndarray]]:
    """Return the name and the wanted columns of the first table in `wanted` that has rows.

    With `single`, columns declared ``real_4`` are rounded to single precision.
    """
    found = _first_with_rows(path, wanted)
    if found is None:
        raise InputError(f"there is no {' or '.join(wanted)} table with any rows")
    name, table = found
    return name, table.columns(single)


def _first_with_rows(
    path: FilePath, wanted: Mapping[str, Container[str]]
) -> tuple[str, _Table] | None:
    tables = _Scan(wanted).read(path)
    for name in wanted:
        if name in tables and tables[name].rows:
            return name, tables[name]
    return None


def read_frequency_series(path: FilePath) -> dict[str, Any]:
    """Return a document's real LAL frequency series, by detector."""
    import lal.series

    def is_series(tag: str, attributes: Mapping[str, str]) -> bool:
        return tag == "LIGO_LW" and attributes.get("Name") in parsers

    parsers = {
        "REAL4FrequencySeries": lal.series.parse_REAL4FrequencySeries,
        "REAL8FrequencySeries": lal.series.parse_REAL8FrequencySeries,
    }
    _Scan({}).read(path)  # which refuses what is too large for LAL's reader
    document = ligolw.Document()
    with open_bytes(path) as file:
        ligolw.make_parser(ligolw.PartialLIGOLWContentHandler(document, is_series)).parse(file)
    found = {}
    for index, element in enumerate(document.childNodes):
        names = [p.pcdata for p in element.getElementsByTagName("Param") if p.Name == "instrument"]
        name = names[0] if names else "series"
        found[f"{name}/{index}" if name in found else name] = parsers[element.Name](element)
    return found
