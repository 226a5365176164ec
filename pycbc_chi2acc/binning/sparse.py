"""A model's strain at a few chosen frequencies: the fast way, for trying many templates.

LAL calls this a model's sequence form. Not every model has one, and some differ from the waveform
on the full grid, so `sequence_delay` tests it first.
"""

from dataclasses import replace

import numpy as np

from ..base.isolation import captured_stderr
from ..core.overlap import power
from ..parameters.binary import Binary, response
from ..search.template import Template
from ..waveforms.conditioning import Polarizations
from ..waveforms.model import Model
from . import blocks

#: A sequence form is compared with the full grid at this many frequencies.
_NUM_CHECKED = 200
#: The two agree if the norm of the residual is below this, which is a mismatch of about 1e-3.
_MOST_RESIDUAL = 0.05
#: An end is abrupt if the power there is this share of its peak, per unit of ln f; chosen by trial.
_ABRUPT = 1e-3


class SparseGrid:
    """Increasing `frequencies` above 0 Hz. A waveform's abrupt end is smoothed over `widths` Hz."""

    def __init__(self, frequencies: np.ndarray, widths: np.ndarray | float) -> None:
        self.frequencies = frequencies
        self._widths = widths

    def waves(self, model: Model, binary: Binary) -> Polarizations:
        """Return h₊ and h×, unchecked. It raises whatever LAL raises."""
        waves = model.at(binary, self.frequencies)
        end = abrupt_end(model, binary)
        if not end:
            return waves
        return self.ended(waves, end)

    def ended(self, waves: Polarizations, end: float) -> Polarizations:
        """Return `waves` faded out around `end` Hz, so that a mismatch varies smoothly with it."""
        kept = np.clip(0.5 + (end - self.frequencies) / self._widths, 0, 1)
        return Polarizations(waves.plus * kept, None if waves.cross is None else waves.cross * kept)


def abrupt_end(model: Model, binary: Binary) -> float | None:
    """Return the frequency in Hz at which a template is cut off, if it is.

    The model's sequence form does not apply this cutoff itself.
    """
    if binary.get("f_final"):
        return binary["f_final"]
    is_known = model.traits.has_merger is not None
    return model.own_end(binary) if is_known else None


def last_sample(values: np.ndarray) -> int:
    """Return the index of the last value that is not zero."""
    return len(values) - 1 - int(np.argmax(values[::-1] != 0))


def is_cut_off(template: Template) -> bool:
    """Return whether a template drops to zero within the band, while it still has power."""
    last = last_sample(template.values)
    per_log_f = power(template.values, template.detector.weights) * np.arange(len(template.values))
    return last < template.band.stop - 1 and per_log_f[last] > _ABRUPT * per_log_f.max()


def continued(values: np.ndarray, last: int, indices: np.ndarray) -> np.ndarray:
    """Return a chirp at `indices`, extrapolated past `last` at fixed amplitude and chirp rate."""
    phase_steps = np.angle(values[last - 1 : last + 1] * values[last - 2 : last].conj())
    slope, curvature = phase_steps[1], phase_steps[1] - phase_steps[0]  # of the phase, per sample
    beyond = np.maximum(indices - last, 0)
    phase = slope * beyond + curvature * beyond * (beyond + 1) / 2
    return values[np.minimum(indices, last)] * np.exp(1j * phase)


def sequence_delay(template: Template, free_phase: bool = True) -> float | None:
    """Return a template's delay in seconds relative to its sequence form.

    The result is None if the model has no sequence form, or if that form disagrees with the
    template.
    """
    band = template.band
    delta_f = template.detector.grid.delta_f
    nodes = np.unique(np.geomspace(band.start + 1, band.stop - 1, _NUM_CHECKED).astype(int))
    own = blocks.at_nodes(template.values, template.detector.weights, nodes, delta_f)
    try:
        with captured_stderr():
            waves = SparseGrid(own.frequencies, delta_f).waves(template.model, template.binary)
            strain = waves.combined(*response(template.binary), template.model.name)
    except (RuntimeError, ValueError):
        return None
    found = replace(own, free_phase=free_phase).project(strain[None])
    return found.delay if np.linalg.norm(found.residual) < _MOST_RESIDUAL else None
