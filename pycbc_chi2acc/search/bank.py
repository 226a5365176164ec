"""A template bank, with each row's model and start frequency as the search gives them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.types import FrequencySeries, zeros
from pycbc.waveform.bank import TemplateBank
from pycbc.waveform.compress import CompressedWaveform

from ..adapters.series import Grid
from ..base.errors import InputError
from ..base.identity import digest, file_digest
from ..base.notices import Note, notify
from ..io import hdf
from ..io.files import form_of, reading
from ..io.tables import Columns, read_bank
from ..parameters.binary import ORDERS, ORIENTATION, PHYSICAL, Binary, checked, is_set, without
from ..waveforms.model import Model
from ..waveforms.rules import ModelRule
from ..waveforms.waveform import as_model
from .detector import Detector
from .search import Search, detector_of
from .template import Template, make_template

#: Columns that the search ignores: it filters with h₊, at the PN order of its own option.
_OVERRIDDEN = ("polarization", "phase_order")
#: Columns that a template has even where they are 0.
_ALWAYS = ("mass1", "mass2", "spin1z", "spin2z")


class Bank:
    """A template bank, as columns of parameters. Row i has the model ``models[chosen[i]]``.

    The parameters keep their precision, since single precision moves the bins' edges.
    """

    #: The file that holds its compressed waveforms, and each template's hash, if they are used.
    compressed: tuple[str, np.ndarray] | None = None

    def __init__(
        self, columns: Columns, models: Sequence[Model], chosen: np.ndarray, f_lower: float
    ) -> None:
        self.columns = columns
        self.models = list(models)
        self.chosen = chosen
        self._used = [name for name, values in columns.items() if _shapes_templates(name, values)]
        starts = columns.get("f_lower", np.zeros(1))
        self._min_f_lower = max(starts.min(), f_lower)
        self._check_extreme_rows()

    def _check_extreme_rows(self) -> None:
        """Check the rows with the least values and the largest spins. If they pass, all do."""
        columns = self.columns
        rows = {np.argmin(columns[name]) for name in self._used if name != "mode_array"}
        for body in "12":
            rows.add(np.argmax(sum(columns.get(f"spin{body}{axis}", 0) ** 2 for axis in "xyz")))
        for row in rows:
            try:
                checked({name: columns[name][row] for name in self._used if name != "distance"})
            except InputError as error:
                raise InputError(f"template {row} of the bank: {error}") from None

    def __len__(self) -> int:
        return len(self.chosen)

    def column(self, name: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return a parameter of some templates or all, in double precision; 0 if there is none."""
        return self.columns.get(name, np.zeros(len(self)))[rows].astype(float)

    @property
    def label(self) -> str:
        """The names of the models, for display."""
        return ", ".join(model.label for model in self.models)

    def identity(self) -> object:
        """Return its templates' parameters, their models, and any compressed waveforms."""
        compressed = self.compressed and (file_digest(self.compressed[0]), self.compressed[1])
        return self.templates_digest(), self.models, compressed

    def templates_digest(self) -> str:
        """Return a digest of every parameter that shapes a template."""
        return digest(self.chosen, *(self.columns[name] for name in self._used))

    def parameters_digest(self) -> str:
        """Return a digest of the masses and aligned spins, the same for any file's precision."""
        return digest(*(self.column(name).astype(np.float32) for name in _ALWAYS))

    def model(self, index: int) -> Model:
        """Return a template's model."""
        return self.models[self.chosen[index]]

    def binary(self, index: int) -> Binary:
        """Return the parameters of a template that its model supports."""
        row = {name: self.columns[name][index] for name in self._used if name != "distance"}
        kept = (name for name in row if name in (*_ALWAYS, *ORIENTATION) or is_set(name, row[name]))
        return self.model(index).as_bank_row({name: row[name] for name in kept})

    def template(self, index: int, detector: Detector) -> Template:
        """Return a template on the full grid."""
        return make_template(self.model(index), self.binary(index), detector, self._min_f_lower)

    def outline(self, index: int, detector: Detector) -> Template:
        """Return a template without its values, which are slow to compute."""
        binary = self.binary(index)
        empty = np.zeros(0, np.complex64)
        f_lower = max(binary.get("f_lower", 0), detector.grid.f_lower)
        return Template(
            self.model(index), binary, empty, detector, f_lower, self._min_f_lower, has_cross=True
        )


def _shapes_templates(name: str, values: np.ndarray) -> bool:
    if name in (*_ALWAYS, *ORDERS):  # an order of 0 is not the default
        return True
    return name in PHYSICAL | {"f_lower", "f_final"} and bool(values.any())


class SearchBank(Bank):
    """A bank as ``pycbc_inspiral`` filters with it: h₊ alone, shaped by the search's options."""

    def __init__(
        self, columns: Columns, models: Sequence[Model], chosen: np.ndarray, search: Search
    ) -> None:
        detector = detector_of(search)
        self._grid = detector.grid
        self._templating = detector.templating
        self._ignored = {name: columns[name] for name in _OVERRIDDEN if name in columns}
        columns = without(columns, *_OVERRIDDEN)
        if not search.enable_bank_start_frequency:
            columns = without(columns, "f_lower")
        super().__init__(columns, models, chosen, self._grid.f_lower)

    def binary(self, index: int) -> Binary:
        """Return a template's parameters, with the search's PN order, start and end."""
        row = super().binary(index)
        binary = self._templating.applied(self.model(index), row, self._grid)
        if "f_final" in self.columns:  # where 0 means the model's own end, and not the search's
            return without(binary, "f_final") | row
        return binary

    def template(self, index: int, detector: Detector) -> Template:
        """Return a template on the full grid, from PyCBC's own code wherever that can make it."""
        model = self.model(index)
        binary = self.binary(index)
        notes = self._notes(index, binary)
        grid = detector.grid.starting_at(max(binary.get("f_lower", 0), detector.grid.f_lower))
        values = self._decompressed(index, grid)
        if values is None:
            values = self._from_pycbc(index, binary, grid)
        if values is None or binary.get("polarization"):
            template = super().template(index, detector)
            return replace(template, notes=template.notes + notes)
        values[: int(grid.f_lower / grid.delta_f)] = 0
        strain = values.astype(complex) / DYN_RANGE_FAC
        values = detector.scaled(strain, model, binary).astype(np.complex64)
        starts = grid.f_lower, self._min_f_lower
        return Template(model, binary, values, detector, *starts, has_cross=True, notes=notes)

    def _from_pycbc(self, index: int, binary: Binary, grid: Grid) -> np.ndarray | None:
        """Give PyCBC the row as it stands, without the ``f_ref`` that `Model.as_bank_row` adds."""
        model = self.model(index)
        stored = {n: self.columns[n][index] for n in ("f_ref", "f_final") if n in self.columns}
        told = without(binary, "f_ref") | stored | model.options
        from_own_start = grid.starting_at(binary.get("f_lower") or grid.f_lower)  # even below band
        return model.as_filter(told, from_own_start, self._templating.taper_template)

    def _notes(self, index: int, binary: Binary) -> tuple[Note, ...]:
        """Return notes on the parameters in a bank's row that do not affect its template."""
        ignored = [name for name, cells in self._ignored.items() if is_set(name, cells[index])]
        lacked = self.model(index).traits.lacks.intersection(self._used) - binary.keys()
        dropped = sorted(name for name in lacked if is_set(name, self.columns[name][index]))
        return (
            *(
                Note("bank-column-unused", f"the bank's {name} is not used, as in the search")
                for name in ignored
            ),
            *(
                Note(
                    "bank-column-unmodelled",
                    f"{self.model(index).name} does not model the bank's {name}",
                )
                for name in dropped
            ),
        )

    def _decompressed(self, index: int, grid: Grid) -> np.ndarray | None:
        if self.compressed is None:
            return None
        path, hashes = self.compressed
        with reading(path), hdf.open_hdf(path) as file:
            if hdf.member(file, f"compressed_waveforms/{hashes[index]}") is None:
                return None  # the search then generates it
            out = FrequencySeries(zeros(grid.size, np.complex64), delta_f=grid.delta_f)
            compressed = CompressedWaveform.from_hdf(file, hashes[index], load_now=True)
            method = self._templating.waveform_decompression_method
            return compressed.decompress(out, f_lower=grid.f_lower, interpolation=method).numpy()


def template_hashes(path: str, columns: Columns) -> np.ndarray:
    """Return the hashes by which the search identifies the templates in a bank's file."""
    if "template_hash" in columns:
        return columns["template_hash"]
    with reading(path):
        return TemplateBank(path).table.template_hash


def _has_compressed(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike) or form_of(source) != "hdf":
        return False
    with reading(source), hdf.open_hdf(source) as file:
        return hdf.member(file, "compressed_waveforms") is not None


def open_bank(source: Any, template: Any, search: Search) -> Bank:
    """Read a bank, taking its models from `template`, or else the search, or else the file."""
    templating = detector_of(search).templating
    columns = read_bank(source)
    wanted = search.approximant if template is None else template
    if wanted is not None:
        rule = ModelRule(wanted)
        models, chosen = rule.models, rule.choose(columns)
    elif "approximant" in columns:
        names, chosen = np.unique(columns["approximant"], return_inverse=True)
        models = [as_model(name) for name in names]
    else:
        raise InputError(
            "the bank names no approximant; give one, or a rule, as template= or "
            "--template-approximant"
        )
    if any(model.is_fixed for model in models):
        raise InputError("a fixed series cannot make a bank's templates; give a model")
    bank = SearchBank(columns, models, chosen, search)
    if templating.use_compressed_waveforms and _has_compressed(source):
        if template is not None:
            note = f"the compressed waveforms of {source} are used, in place of {bank.label}"
            notify(note)
        path = os.path.expanduser(source)
        bank.compressed = path, template_hashes(path, columns)
    elif templating.use_compressed_waveforms:
        note = (
            "use-compressed-waveforms is set, but this bank has none: its templates are made anew"
        )
        notify(note)
    return bank
