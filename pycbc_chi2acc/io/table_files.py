"""The columns of a bank, an injection set or a posterior, as each kind of file stores them."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import h5py
import numpy as np
from astropy.table import Table
from igwn_ligolw import lsctables

from ..base import limits
from ..base.errors import InputError, listed, unknown
from ..parameters import layouts
from ..parameters.names import TEXT, meaning, near_misses, split_unit
from . import hdf
from .files import AROUND_JSON, FilePath, form_of, read_npy, read_text
from .ligolw import read_table
from .text import count_rows, read_sheet


def read_file(
    source: FilePath, prefer: str, *, bank: bool, is_name: Callable[[str], bool] | None = None
) -> Any:
    """Return the table of a path or of ``PATH:TABLE``, in any form that `read_points` takes.

    `is_name` tells the header of a text table, if its columns are not a binary's parameters.
    """
    path, choice = split_choice(os.path.expanduser(source))
    form = form_of(path)
    if form == "gwf":
        raise InputError("this is a frame file, where a table of parameters is needed")
    if form == "xml":
        return _of_xml(path, choice, prefer, bank)
    if form == "hdf":
        return _of_hdf(path, choice)
    if form == "json":
        return _of_json(path, choice)
    if choice is not None:
        raise InputError(f"the file has only one table; leave out :{choice}")
    return read_npy(path) if form == "npy" else _of_text(read_text(path), is_name or _is_parameter)


def split_choice(source: str) -> tuple[str, str | None]:
    """Split ``PATH:TABLE`` after the longest prefix that is a file. Both parts may hold colons."""
    if os.path.isfile(source):
        return source, None
    colons = [at for at, character in enumerate(source) if character == ":"]
    for at in reversed(colons):
        if os.path.isfile(source[:at]):
            return source[:at], source[at + 1 :].strip("/")
    return source, None


def _has_masses(titles: Any) -> bool:
    return any(meaning(split_unit(str(title))[0]) in layouts.MASS_NAMES for title in titles)


def _chosen(names: list[str], path: str, choice: str | None) -> str:
    """Return the table that was asked for, or else the only one that can be meant."""
    if not names:
        raise InputError("there are no masses: this is not a bank, an injection set or a posterior")
    if choice is not None and choice in names:
        return choice
    if choice is None:
        for name in layouts.USUAL_TABLES:
            if name in names:
                return name
        candidates = names
    else:  # PESummary's analyses are chosen by their labels
        candidates = [name for name in names if name.startswith(f"{choice}/")]
    if not candidates:
        raise unknown("table", choice, names)
    main = [name for name in candidates if not layouts.SIDE_TABLES.search(name)]
    candidates = main or candidates
    if len(candidates) > 1:
        raise InputError(
            f"there are several tables ({listed(candidates)}); choose one, as "
            f"{path}:{candidates[-1]}"
        )
    return candidates[0]


class _XmlColumns:
    """The XML columns to read: the standard ones that describe the binary, and any added ones."""

    def __init__(self, table: str) -> None:
        standard = lsctables.TableByName[table].validcolumns
        self._skipped = {name.rpartition(":")[2].lower() for name in standard}
        self._skipped -= set(layouts.XML_COLUMNS[table])

    def __contains__(self, name: object) -> bool:
        return name not in self._skipped


def _of_xml(path: str, choice: str | None, prefer: str, bank: bool) -> dict[str, np.ndarray]:
    known = layouts.XML_COLUMNS
    if choice is not None and choice not in known:
        raise unknown("table", choice, known)
    tables = [choice] if choice else [prefer, *known]
    # PyCBC rounds a bank's real_4 columns to single precision, but not an injection's.
    _, stored = read_table(path, {name: _XmlColumns(name) for name in tables}, single=bank)
    optional = set(layouts.XML_OPTIONAL)
    if not bank:
        optional |= {"f_lower", "f_final"}
    columns = {}
    for title, values in stored.items():
        name = layouts.XML_BANK_NAMES.get(title, title)
        is_null = name not in TEXT and values.dtype == object and (values == "").all()
        was_never_filled = name in optional and not any(values)
        if not (is_null or was_never_filled):
            columns[name] = values
    if "waveform" not in columns:
        columns.pop("amp_order", None)  # it applies only to the row's own waveform
    return columns


def _is_parameter(title: str) -> bool:
    """Return whether a word is a parameter's name, or so nearly one that its line is a header."""
    name, _ = split_unit(title)
    return bool(meaning(name) or near_misses(title))


def _of_text(text: str, is_name: Callable[[str], bool]) -> Any:
    if text.startswith("# %ECSV"):  # whose units are in its comments
        limits.check(
            "the number of lines", count_rows(text) - 1, limits.ROWS // 10, "save it as CSV"
        )
        return Table.read(text.splitlines(), format="ascii.ecsv")
    names, columns, _ = read_sheet(text, limits.ROWS, is_name)
    table = {}
    for at, (name, values) in enumerate(zip(names, columns, strict=True)):
        if name in table:
            raise InputError(f"two columns are named {name}; remove one")
        is_blank = not name and values.dtype == object and not any(values)
        if not is_blank:
            table[name or f"column{at}"] = values
    return table


def _json_tables(item: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each list of rows or mapping of columns that has masses, with its path of keys."""
    if _is_list_of_objects(item) and _has_masses(item[0]):
        yield name, item
    if not isinstance(item, dict):
        return
    if item.keys() >= {"parameter_names", "samples"}:  # PESummary stores rows, and names apart
        columns = map(list, zip(*item["samples"], strict=True))
        item = dict(zip(item["parameter_names"], columns, strict=True))
    if isinstance(item.get("content"), dict):  # bilby wraps its tables
        item = item["content"]
    if _has_masses(item):
        yield name, item
        return
    for key, inner in item.items():
        yield from _json_tables(inner, f"{name}/{key}".lstrip("/"))


def _is_list_of_objects(item: Any) -> bool:
    return isinstance(item, list) and len(item) > 0 and isinstance(item[0], dict)


def _of_json(path: str, choice: str | None) -> Any:
    text = read_text(path)
    # Python holds a JSON value in several times the memory of an array's cell.
    values = sum(text.count(mark) for mark in ",[{")
    limits.check("the number of JSON values", values, limits.CELLS // 4, "save it as HDF5")
    document = json.loads(AROUND_JSON.sub("", text))
    tables = dict(_json_tables(document))
    if not tables:
        return document  # so that the error can list its columns
    name = _chosen(list(tables), path, choice)
    if isinstance(tables[name], list):
        return tables[name]
    columns = {}
    for title, cells in tables[name].items():
        # bilby writes a complex number, such as a matched-filter SNR, as an object.
        is_complex = _is_list_of_objects(cells) and not meaning(title)
        if isinstance(cells, dict):  # pandas keys each cell by its row
            columns[title] = list(cells.values())
        elif cells is not None and not is_complex:
            columns[title] = cells
    for place in _f_ref_places(name):
        found = document
        for key in place.split("/"):
            found = found.get(key) if isinstance(found, dict) else None
        columns = _with_f_ref(columns, found)
    return columns


def _f_ref_places(table: str) -> list[str]:
    """Return the paths at which the reference frequency of a posterior may be stored."""
    parent = table.rpartition("/")[0]
    return [f"{parent}/{place}".lstrip("/") for place in layouts.F_REF_PLACES]


def _with_f_ref(columns: Mapping[str, Any], f_ref: Any) -> dict[str, Any]:
    if f_ref is None or "f_ref" in map(meaning, columns):
        return dict(columns)
    return {**columns, "f_ref": np.ravel(f_ref)[0]}


def _attribute_list(item: Any, attribute: str) -> list[str]:
    return [hdf.decoded(name) for name in np.ravel(item.attrs.get(attribute, []))]


def _static_names(item: Any) -> list[str]:
    """Return the parameters that PyCBC stores as attributes, since all rows share them."""
    return _attribute_list(item, "static_args") + _attribute_list(item, "static_params")


def _titles(item: Any) -> list[str]:
    """Return the names of the columns that an HDF5 dataset or group would have as a table."""
    if isinstance(item, h5py.Dataset):
        return list(item.dtype.names or ())
    if not isinstance(item, h5py.Group):
        return []
    if hdf.decoded(item.attrs.get("pandas_type")) == "frame":
        return list(hdf.load(hdf.member(item, "axis0"), limits.ROWS))
    titles = [*item, *_static_names(item)]
    if item.name == "/samples":  # pycbc_inference keeps its static parameters at the top
        titles += _static_names(item.file)
    return titles


def hdf_table_name(file: h5py.File, path: str, choice: str | None) -> str:
    """Return the group or dataset that holds the binaries; "" is the file itself."""
    # A bank can have a group for each template, so the whole file is walked only if need be.
    items = [hdf.member(file, name) if name else file for name in layouts.USUAL_TABLES]
    if choice is not None or not any(_has_masses(_titles(item)) for item in items):
        items = [file, *hdf.walk(file)]
    names = [item.name[1:] for item in items if _has_masses(_titles(item))]
    if not names and any("values_cols" in item.attrs for item in items if item is not None):
        raise InputError("pandas has pickled the names; save it with format='fixed', or as CSV")
    return _chosen(names, path, choice)


def _of_hdf(path: str, choice: str | None) -> Any:
    with hdf.open_hdf(path) as file:
        name = hdf_table_name(file, path, choice)
        table = file[name or "/"]
        columns = _hdf_columns(table)
        for holder in (table, file):
            for title in _static_names(holder):
                columns.setdefault(title, constant(hdf.decoded(holder.attrs[title])))
        for place in _f_ref_places(name):
            dataset = hdf.member(file, place)
            if dataset is not None:
                columns = _with_f_ref(columns, hdf.load(dataset, 1))
        remapped = _attribute_list(file, "remapped_params")
    for expression, title in zip(remapped[::2], remapped[1::2], strict=True):
        if title in columns:
            columns[layouts.true_name(title, expression)] = columns.pop(title)
    if name == layouts.LVK_GROUP:
        for title, values in columns.items():
            if meaning(title) in layouts.LVK_OPTIONAL and values.dtype.kind == "f":
                columns[title] = np.where(np.isnan(values), 0.0, values)
    return columns


def _hdf_columns(table: Any) -> dict[str, np.ndarray]:
    if isinstance(table, h5py.Dataset):
        rows = hdf.load(table, limits.ROWS)
        return {name: rows[name] for name in rows.dtype.names or ()}
    if "pandas_type" in table.attrs:
        return _pandas_columns(table)
    datasets = {}
    for name in _attribute_list(table, "parameters") or table:
        item = hdf.member(table, name)
        if item is None:
            raise InputError(f"the parameters attribute lists {name}, which is not there")
        if isinstance(item, h5py.Dataset):
            datasets[name] = item
    return _load_columns(datasets)


def _pandas_columns(frame: h5py.Group) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for block in range(frame.attrs["nblocks"]):
        titles = hdf.load(hdf.member(frame, f"block{block}_items"), limits.ROWS)
        values = hdf.member(frame, f"block{block}_values")
        if values.dtype.kind in "biufc":
            columns |= dict(zip(titles, hdf.load(values, limits.ROWS).T, strict=True))
        elif pickled := [title for title in titles if meaning(title) or title == "waveform"]:
            raise InputError(f"pandas has pickled {listed(pickled)}; save the table as CSV")
    return columns


def constant(value: Any) -> np.ndarray:
    """Wrap a value that applies to every row, so that a list is not taken for a column."""
    cell = np.empty((), object)
    cell[()] = value
    return cell if isinstance(value, list | tuple | np.ndarray) else np.asarray(value)


def _load_columns(datasets: dict[str, h5py.Dataset]) -> dict[str, np.ndarray]:
    """Load the parameters, and any other dataset that has a value for each of their rows."""
    parameters = {name: item for name, item in datasets.items() if meaning(name)}
    for name, item in parameters.items():
        if item.ndim > 1 and meaning(name) != "mode_array":
            raise InputError(
                "the samples are a sampler's raw chains; run pycbc_inference_extract_samples"
            )
    shape = max((item.shape[:1] for item in (parameters or datasets).values()), default=())
    kept = {n: item for n, item in datasets.items() if n in parameters or item.shape == shape}
    limits.check("the number of rows", max(shape, default=1), limits.ROWS, "split the file")
    cells = sum(item.size * max(item.dtype.itemsize / 8, 1) for item in kept.values())
    limits.check("the number of cells", cells, limits.CELLS, "split the file")
    return {name: hdf.load(item, limits.ROWS) for name, item in kept.items()}
