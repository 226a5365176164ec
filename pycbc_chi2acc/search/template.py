"""A template as ``pycbc_inspiral`` holds it, and the χ² bins that the search gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.pnutils import f_SchwarzISCO
from pycbc.types import FrequencySeries
from pycbc.waveform import get_template_amplitude_norm

from ..adapters.series import Grid, nonzero_span
from ..base.errors import InputError
from ..base.notices import Note
from ..parameters.binary import Binary, response
from ..waveforms.calling import MissingData
from ..waveforms.conditioning import Polarizations
from ..waveforms.model import Model
from . import bins
from .detector import Detector, Strain

#: Exceptions that show a bug in a model. No model raises these to say that a binary is out of its
#: range.
_BUGS = (
    AttributeError,
    ImportError,
    KeyError,
    MemoryError,
    NameError,
    OSError,
    SystemExit,
    TypeError,
)
#: A signal that ends below this multiple of the innermost orbit's frequency has no merger.
_BEFORE_MERGER = 1.1


@dataclass(frozen=True, eq=False)
class Template:
    """A template in single precision, at 1 Mpc and times ``DYN_RANGE_FAC``.

    PyCBC sums a template's power in single precision, so its precision and amplitude move the
    edges. `min_f_lower` is the lowest start in its bank.
    """

    model: Model
    binary: Binary
    values: np.ndarray
    detector: Detector
    f_lower: float
    min_f_lower: float
    has_cross: bool
    notes: tuple[Note, ...] = ()

    @property
    def band(self) -> slice:
        """The indices over which it is filtered."""
        grid = self.detector.grid
        return bins.band_of(self.f_lower, self.detector.f_upper, grid.delta_f, grid.size)

    def edges(self, count: int) -> np.ndarray:
        """Return the edges of `count` bins, computed in the same way as in the search."""
        [edges] = self.edges_for_each([count])
        return edges

    def edges_for_each(self, counts: Sequence[int]) -> list[np.ndarray]:
        """Return the `edges` for several numbers of bins, at about the cost of one."""
        detector = self.detector
        norm = _running_norm(detector, self.model.name, self.min_f_lower)
        if norm is not None:
            return [bins.edges_from_norm(norm, count, self._own_band()) for count in counts]
        series = FrequencySeries(self.values, delta_f=detector.grid.delta_f, copy=False)
        try:
            return bins.plain_edges(series, counts, detector.psd, self.f_lower, detector.f_upper)
        except InputError as error:
            raise InputError(f"for {self.model.name}, {error}") from None

    def search_sigmasq(self) -> float | None:
        """Return the σ² that the search uses, or None where that is simply <h|h>.

        For SPAtmplt it is a running sum in single precision, which can be 0.1% too low.
        """
        norm = _running_norm(self.detector, self.model.name, self.min_f_lower)
        if norm is None:
            return None
        band = self._own_band()
        amplitude = get_template_amplitude_norm(approximant=self.model.name, **self.binary)
        return float((DYN_RANGE_FAC * amplitude) ** 2 * (norm[band.stop - 1] - norm[band.start]))

    def _own_band(self) -> slice:
        grid = self.detector.grid
        end = self.binary.get("f_final") or self.model.final_frequency(self.binary, grid)
        return bins.band_of(self.f_lower, min(end, self.detector.f_upper), grid.delta_f, grid.size)


@lru_cache(maxsize=8)
def _running_norm(detector: Detector, approximant: str, min_f_lower: float) -> np.ndarray | None:
    return bins.running_norm(detector.psd, approximant, min_f_lower)


def raise_unless_refusal(error: Exception) -> None:
    """Re-raise a model's `error`, unless it may only mean that one binary is out of range.

    A search over many templates can skip such a template, with a note. It must not hide a bug in
    the model, or missing data files.
    """
    if isinstance(error, MissingData) or isinstance(error.__cause__, _BUGS):
        raise error


def first_guess(model: Model, strain: Strain) -> tuple[Binary, tuple[Note, ...]]:
    """Return the parameters of the search's template at the signal's own binary, with notes."""
    detector = strain.detector
    grid = detector.grid
    own, notes = model.as_template(strain.signal.binary, grid)
    if model.is_fixed:
        return own, notes
    binary = detector.templating.applied(model, own, grid)
    is_overrun = "f_final" in binary.keys() - own and model.traits.has_merger is False
    if is_overrun and not detector.templating.approximant and _is_inspiral(strain):
        del binary["f_final"]  # or the model would not match its own signal
    elif is_overrun:
        notes += (
            Note(
                "runs-to-nyquist",
                f"as in the search, {model.name} runs on to Nyquist, past the end of its inspiral; "
                "its option f_final ends it",
            ),
        )
    if detector.templating.use_compressed_waveforms:
        notes += (
            Note(
                "not-compressed", "the template is made anew: only a bank has compressed waveforms"
            ),
        )
    if detector.templating.taper_template and model.domain == "time":
        notes += (
            Note(
                "not-tapered",
                "taper_template applies only to a bank's templates, and is not applied here",
            ),
        )
    model.check_duration(binary, grid)
    return binary, notes


def _is_inspiral(strain: Strain) -> bool:
    """Return whether a signal lacks a merger. A user's own signal is judged by where it ends."""
    model, binary = strain.signal.model, strain.signal.binary
    if not (model.traits.is_external or model.is_fixed):
        return not model.traits.has_merger
    _, stop = nonzero_span(strain.values)
    end, band_end = stop * strain.detector.grid.delta_f, strain.signal.grid.nyquist
    return end < min(_BEFORE_MERGER * f_SchwarzISCO(binary["mass1"] + binary["mass2"]), band_end)


def template_waves(model: Model, binary: Binary, grid: Grid) -> Polarizations:
    """Return a template's h₊ and h× at 1 Mpc, which serve any polarization and detector."""
    told = binary | {"distance": 1.0}
    f_lower = max(told.get("f_lower", 0), grid.f_lower)
    if told.get("f_lower") == f_lower:  # the model may need to start below the filter's cutoff
        del told["f_lower"]
    return model.polarizations(told, grid.starting_at(f_lower))


def make_template(
    model: Model,
    binary: Binary,
    detector: Detector,
    min_f_lower: float | None = None,
    waves: Polarizations | None = None,
) -> Template:
    """Return the template for `binary`, starting at its `f_lower` if that is in the band.

    Its `template_waves` may be given, if they have been made already.
    """
    grid = detector.grid
    waves = waves or template_waves(model, binary, grid)
    f_lower = max(binary.get("f_lower", 0), grid.f_lower, waves.valid[0])
    values = detector.scaled(waves.combined(*response(binary), model.name), model, binary)
    values[: int(f_lower / grid.delta_f)] = 0
    values *= model.template_scale(values)
    single = values.astype(np.complex64)
    model = model if model.domain else replace(model, domain=waves.domain)
    if min_f_lower is None and detector.templating.max_template_length:
        min_f_lower = grid.f_lower  # which is then the f_lower of every row of the search's bank
    lowest = max(min_f_lower or f_lower, grid.f_lower)
    has_cross = waves.cross is not None
    return Template(model, dict(binary), single, detector, f_lower, lowest, has_cross, waves.notes)
