"""The computation of ``pycbc_banksim_skymax``: each template at its best polarization.

Every template within the windows is filtered with two orthonormal combinations of its h₊ and h×,
and `binning.polarizations` gives the best polarization at each sample.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..base.errors import InputError
from ..base.notices import Note
from ..batch.study import Output
from ..binning import polarizations
from ..core.overlap import sigma
from ..parameters.binary import without
from ..search.bank import Bank
from ..search.detector import Strain
from ..search.match import Match
from ..search.template import make_template
from .models import FLAGGED, ProgramModel
from .on_search import OnSearch
from .studies import Banksim

#: The memory for caching templates between signals. Each takes two complex64 per frequency.
_CACHE_BYTES = 2**29
_BYTES_PER_FREQUENCY = 16
_OVERSTATED = Note(
    "match-overstated",
    "as in the stock program, match is too high: the template is normalised from its f_lower, "
    "and filtered from the cutoff",
)


class _Basis(NamedTuple):
    """Two orthonormal combinations of a template's h₊ and h×."""

    #: The complex conjugates of the combinations within the band, as rows.
    conjugates: np.ndarray
    #: The matrix that makes the combinations from h₊ and h×.
    mixing: np.ndarray


class _Loudest(NamedTuple):
    """The best template and sample, with its overlaps `z` with the two combinations."""

    squared_match: float
    template_id: int
    delay: float
    z: np.ndarray


class Skymax(Banksim):
    """The study of ``pycbc_banksim_skymax``, which maximises over the template's polarization.

    The method ``precessing`` also maximises over a constant phase. The method ``hom`` does not.
    """

    columns = {"best_polarization": float} | Banksim.columns
    templates: Bank

    def __init__(self, *given: Any, **options: Any) -> None:
        super().__init__(*given, **options)
        self._free_phase = options["sky_maximization_method"] == "precessing"
        band = self.detector.band
        capacity = _CACHE_BYTES // (_BYTES_PER_FREQUENCY * (band.stop - band.start))
        self._basis = lru_cache(capacity)(self._make_basis)

    def identity(self) -> dict[str, Any]:
        """Return the study's inputs, without the cache of templates."""
        return without(super().identity(), "basis")

    def _make_basis(self, index: int) -> _Basis:
        detector = self.detector
        band = detector.band
        model = self.templates.model(index)
        binary = self.templates.binary(index)
        waves = model.polarizations(without(binary, "f_lower") | {"distance": 1.0}, detector.grid)
        detector.scaled(waves.plus, model, binary)  # raises if the waveform is zero or NaN
        both = np.array(waves[:2], complex)[:, band] / abs(waves.plus[band]).max()

        # The stock program takes the norms from the template's f_lower, but filters all the band.
        weights = detector.weights[band]
        start = max(0, int(binary.get("f_lower", 0) / detector.grid.delta_f) - band.start)
        plus, cross = (sigma(wave[start:], weights[start:]) for wave in both)
        shared = np.vdot(both[0], weights * both[1]).real
        if not plus:
            raise InputError(f"template {index} ends below its f_lower; lower its f_lower")
        has_cross = cross**2 > polarizations.LEAST_POWER * plus**2
        if has_cross and abs(shared) >= plus * cross:
            raise InputError(
                f"h₊ and h× of template {index} overlap by {shared / (plus * cross):.3g}; "
                "lower f_lower"
            )
        mixing = polarizations.orthonormalizer(np.array([[plus**2, shared], [shared, cross**2]]))
        return _Basis((mixing @ both).conj().astype(np.complex64), mixing)

    def _best_of(self, strain: Strain, allowed: np.ndarray) -> Output:
        loudest = self._loudest(strain, allowed)
        _, amplitudes = polarizations.best_combination(loudest.z, self._free_phase)
        f_plus, f_cross = amplitudes @ self._basis(loudest.template_id).mixing
        polarization = math.atan2(f_cross, f_plus) / 2 % math.pi
        match = self._match(strain, loudest.template_id, polarization)
        if not self._free_phase:
            match = match.without_free_phase(loudest.delay)
        return {
            "match": loudest.squared_match**0.5,
            "template_id": loudest.template_id,
            "best_polarization": polarization,
        } | self._chisq(match)

    def _loudest(self, strain: Strain, allowed: np.ndarray) -> _Loudest:
        detector = self.detector
        band = detector.band
        num_samples = 2 * (detector.grid.size - 1)
        signal = (strain.values * detector.weights / strain.optimal_snr)[band].astype(np.complex64)
        terms = np.zeros((2, num_samples), np.complex64)
        best = _Loudest(-1.0, 0, 0.0, np.zeros(2))
        for index in allowed.tolist():
            np.multiply(self._basis(index).conjugates, signal, out=terms[:, band])
            z = fft.ifft(terms, norm="forward")
            # |z₁|² + |z₂|² is a ceiling on the squared match, and rules out nearly every sample.
            squares = np.square(z.view(np.float32))
            squares = squares[0] + squares[1]
            loud = np.flatnonzero(squares[::2] + squares[1::2] > best.squared_match)
            if len(loud) == 0:
                continue
            heights = polarizations.squared_match(z[:, loud], self._free_phase)
            if heights.max() > best.squared_match:
                sample = int(loud[heights.argmax()])
                delay = sample / num_samples * detector.grid.duration
                best = _Loudest(float(heights.max()), index, delay, z[:, sample])
        return best

    def _match(self, strain: Strain, index: int, polarization: float) -> Match:
        model = self.templates.model(index)
        assert isinstance(model, ProgramModel)
        binary = self.templates.binary(index) | {"polarization": polarization}
        template = make_template(model, binary, strain.detector)
        filtered_from = max(model.sharp_start, strain.detector.grid.f_lower)
        notes = (_OVERSTATED,) if template.f_lower > filtered_from else ()
        return Match.of(strain, template, row=index, notes=notes)


class SkymaxOnSearch(OnSearch):
    """The template is the bank's row that the match file names, at its best polarization."""

    kind = "banksim"
    templates: Bank

    def _match(self, strain: Strain, output: Output) -> Match:
        index = output["template_id"]
        model = self.templates.model(index)
        binary = self.templates.binary(index)
        assert isinstance(model, ProgramModel)
        plain = model.conditioned()
        turned = without(binary, *FLAGGED) | {"polarization": output["best_polarization"]}
        return Match.of(
            strain, make_template(plain, turned | plain.options, strain.detector), row=index
        )
