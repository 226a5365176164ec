"""The computation of ``pycbc_banksim_skymax``: each template at its best polarization."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from ..base.errors import InputError
from ..batch.study import Record
from ..binning.blocks import LEAST_POWER, recovered
from ..core.overlap import sigma
from ..parameters.binary import without
from ..search.bank import Bank
from ..search.detector import Strain
from ..search.match import Match
from ..search.template import make_template
from .models import FLAGGED, ProgramModel
from .on_search import OnSearch
from .studies import Banksim

_CACHE_BYTES = 2**29
_OVERSTATED = (
    "as in the stock program, match is too high: the template is normalised from its f_lower, "
    "and filtered from the cutoff"
)


class Skymax(Banksim):
    """``precessing`` gives a template a free phase beside its polarization; ``hom`` does not."""

    columns = {"best_polarization": float} | Banksim.columns
    templates: Bank

    def __init__(self, *given: Any, **options: Any) -> None:
        super().__init__(*given, **options)
        self._is_free = options["sky_maximization_method"] == "precessing"
        band = self.detector.band
        self._pair = lru_cache(_CACHE_BYTES // (16 * (band.stop - band.start)))(self._make_pair)

    def _make_pair(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return two orthonormal combinations of h₊ and h×, conjugated, and what makes them."""
        bank, detector = self.templates, self.detector
        model, binary = bank.model(index), bank.binary(index)
        waves = model.polarizations(without(binary, "f_lower") | {"distance": 1.0}, detector.grid)
        detector.scaled(waves.plus, model, binary)  # which refuses zeros and NaN
        both = np.array(waves[:2], complex)[:, detector.band] / abs(waves.plus[detector.band]).max()
        weights = detector.weights[detector.band]
        start = max(0, int(binary.get("f_lower", 0) / detector.grid.delta_f) - detector.band.start)
        plus, cross = (sigma(wave[start:], weights[start:]) for wave in both)
        if not plus:
            raise InputError(f"template {index} ends below its f_lower; lower that")
        mixing = np.diag([1 / plus, 1 / cross if cross**2 > LEAST_POWER * plus**2 else 0])
        shared = np.vdot(both[0], weights * both[1]).real * mixing[0, 0] * mixing[1, 1]
        if abs(shared) >= 1:
            raise InputError(
                f"h₊ and h× of template {index} overlap by {shared:.3g}; lower f_lower"
            )
        mixing[1] = (mixing[1] - shared * mixing[0]) / math.sqrt(1 - shared**2)
        return (mixing @ both).conj().astype(np.complex64), mixing

    def evaluate(self, row: int) -> Record:
        """Return the best match at whole samples, and δχ² for the template that gives it."""
        binary, strain, detector = self.binary(row), self.strain(row), self.detector
        record = {"match": 0.0, "sigmasq": strain.optimal_snr**2}
        allowed = self._within_windows(binary["mass1"], binary["mass2"])
        if not len(allowed):
            return record | {"error": "no template is within the windows; widen them"}
        band, count = detector.band, 2 * (detector.grid.size - 1)
        signal = (strain.values * detector.weights / strain.optimal_snr)[band].astype(np.complex64)
        terms, best = np.zeros((2, count), np.complex64), (-1.0, 0, 0, np.zeros(2))
        for index in allowed.tolist():
            np.multiply(self._pair(index)[0], signal, out=terms[:, band])
            z = fft.ifft(terms, norm="forward")
            power = np.square(z.view(np.float32))
            power = power[0] + power[1]
            if len(loud := np.flatnonzero(power[::2] + power[1::2] > best[0])):
                heights = recovered(z[:, loud], self._is_free)
                if (height := float(heights.max())) > best[0]:
                    sample = int(loud[heights.argmax()])
                    best = height, index, sample, z[:, sample]
        height, index, sample, z = best
        phase = np.exp(0.5j * np.angle(z @ z)) if self._is_free else 1
        f_plus, f_cross = (z / phase).real @ self._pair(index)[1]
        angle = math.atan2(f_cross, f_plus) / 2 % math.pi
        record |= {"match": height**0.5, "template_id": index, "best_polarization": angle}
        return record | self._chisq(
            self._match(strain, record, sample / count * detector.grid.duration)
        )

    def _match(self, strain: Strain, record: Record, delay: float) -> Match:
        index = record["template_id"]
        model, binary = self.templates.model(index), self.templates.binary(index)
        turned = binary | {"polarization": record["best_polarization"]}
        template = make_template(model, turned, strain.detector)
        assert isinstance(model, ProgramModel)
        first = max(model.start * model.starts_sharply, strain.detector.grid.f_lower)
        match = Match.of(
            strain, template, row=index, notes=(_OVERSTATED,) * bool(template.f_lower > first)
        )
        if self._is_free:
            return match
        return replace(
            match, faithfulness=match.overlap.correlation.real_peak(delay) / strain.optimal_snr
        )


class SkymaxOnSearch(OnSearch):
    """The template is the row that the match file names, at the polarization that won."""

    kind = "banksim"
    templates: Bank

    def _match(self, strain: Strain, record: Record) -> Match:
        index = record["template_id"]
        model, binary = self.templates.model(index), self.templates.binary(index)
        assert isinstance(model, ProgramModel)
        plain = model.conditioned()
        turned = without(binary, *FLAGGED) | {"polarization": record["best_polarization"]}
        return Match.of(
            strain, make_template(plain, turned | plain.options, strain.detector), row=index
        )
