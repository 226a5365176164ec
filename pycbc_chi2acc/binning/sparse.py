"""A model's strain at a few chosen frequencies: the fast way, for trying many templates."""

from dataclasses import replace

import numpy as np

from ..base.isolation import captured_stderr
from ..parameters.binary import Binary, response
from ..search.template import Template
from ..waveforms.conditioning import Polarizations
from ..waveforms.model import Model
from . import blocks


class SparseGrid:
    """Rising `frequencies` above 0 Hz. A waveform's abrupt end is spread over `widths` Hz."""

    def __init__(self, frequencies: np.ndarray, widths: np.ndarray | float) -> None:
        self.frequencies, self._widths = frequencies, widths

    def waves(self, model: Model, binary: Binary) -> Polarizations:
        """Return h₊ and h×, unchecked. It raises whatever LAL raises."""
        waves = model.at(binary, self.frequencies)
        if not (end := abrupt_end(model, binary)):
            return waves
        kept = np.clip(0.5 + (end - self.frequencies) / self._widths, 0, 1)
        return Polarizations(waves.plus * kept, waves.cross * kept)


def abrupt_end(model: Model, binary: Binary) -> float | None:
    """Return the frequency at which a template is cut off, which its sequence form is not."""
    return binary.get("f_final") or (
        None if model.traits.has_merger is None else model.own_end(binary)
    )


def sequence_delay(template: Template, free_phase: bool = True) -> float | None:
    """Return a template's delay after its sequence form; None unless it has one that agrees."""
    band, detector, delta_f = template.band, template.detector, template.detector.grid.delta_f
    nodes = np.unique(np.geomspace(band.start + 1, band.stop - 1, 200).astype(int))
    own = blocks.sampled(template.values, detector.weights, nodes, delta_f)
    try:
        with captured_stderr():
            waves = SparseGrid(own.frequencies, delta_f).waves(template.model, template.binary)
            strain = waves.combined(*response(template.binary), template.model.name)
    except (RuntimeError, ValueError):
        return None
    found = replace(own, free_phase=free_phase).project(strain[None])
    return found.delay if np.linalg.norm(found.residual) < 0.05 else None
