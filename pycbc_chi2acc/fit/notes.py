"""Notes on a fit for the user: how it ended, and what may explain a poor match."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..adapters.series import nonzero_span
from ..base.errors import listed
from ..base.notices import Note
from ..core.overlap import power
from ..search.match import Match
from ..waveforms.model import Model

# These were chosen by trial.
#: A chirp that runs backward has at least this mismatch, even if it lasts only a few cycles.
_SUSPICIOUS_MISMATCH = 0.02
#: The conjugate must leave no more than this share of the mismatch.
_CLEAR_GAIN = 0.5
#: A signal's frequency range is reported if the template has this share of its power outside it,
#: which is a mismatch of 0.001. A template's range is the search's choice, so it is reported only
#: if it leaves out most of the signal.
_NOTICEABLE_POWER = {"signal": 0.002, "template": 0.5}

ON_BOUND = "on-bound"
NOT_CONVERGED = Note(
    "not-converged", "the best fit did not converge, so a better template may exist"
)
FIXED_TEMPLATE = Note("fixed-template", "a fixed template is fitted in time and phase alone")


def ending_notes(
    on_bound: Sequence[str], converged: bool, refusals: Sequence[str]
) -> tuple[Note, ...]:
    """Return notes on bounds reached, failure to converge, and trials that the model refused."""
    notes = []
    on_bound = [name for name in on_bound if name != "inclination"]  # face-on is not a real bound
    if on_bound:
        notes.append(Note(ON_BOUND, f"the best fit ended on a bound of {listed(on_bound)}"))
    if not converged:
        notes.append(NOT_CONVERGED)
    if refusals:
        text = (
            f"the template's model refused {len(refusals)} of the fit's trials, so the fit could "
            f"not search there; the first: {refusals[0]}"
        )
        notes.append(Note("trials-refused", text))
    return tuple(notes)


def extent_notes(match: Match) -> tuple[Note, ...]:
    """Return notes on a waveform that covers less of the band than the other one does.

    Only the user knows whether a signal really ends there, or only its model does.
    """
    strain, template = match.strain, match.template
    detector = strain.detector
    delta_f, band = detector.grid.delta_f, detector.band
    sides = {
        "signal": (strain.signal.model, strain.signal.binary, strain.values),
        "template": (template.model, template.binary, template.values),
    }

    def share_of(side: str, part: slice) -> float:
        values, weights = sides[side][-1], detector.weights
        in_part = power(values[part], weights[part]).sum()
        return in_part and in_part / power(values[band], weights[band]).sum()

    notes = []
    for own, other in ("signal", "template"), ("template", "signal"):
        model, binary, values = sides[own]
        first, stop = np.clip(nonzero_span(values), band.start, band.stop)
        if model.domain == "time" and "mass1" in binary:  # its spectrum leaks beyond its end
            stop = int(min(stop, (model.own_end(binary) or np.inf) / delta_f))
        ends = (
            ("starts", first, slice(band.start, first), "below", "low_frequency_cutoff"),
            ("ends", stop, slice(stop, band.stop), "above", "high_frequency_cutoff"),
        )
        for verb, index, part, where, cutoff in ends:
            lacking = share_of(other, part) - share_of(own, part)
            if lacking > _NOTICEABLE_POWER[own]:
                text = (
                    f"the {own} {verb} at {index * delta_f:.4g} Hz; {lacking:.1%} of the "
                    f"{other}'s power lies {where} that, and counts as error"
                )
                if own == "signal":
                    text += f", unless you set {cutoff} there"
                notes.append(Note(f"{own}-{verb}", text))
    return tuple(notes)


def sign_notes(match: Match) -> tuple[Note, ...]:
    """Return a hint if the complex conjugate of a template matches the signal far better."""
    template = match.template
    models = match.strain.signal.model, template.model
    suspects = [model.name for model in models if _is_from_the_user(model)]
    if not suspects or 1 - match.value < _SUSPICIOUS_MISMATCH:
        return ()
    conjugate = Match.of(match.strain, replace(template, values=template.values.conj()))
    if 1 - conjugate.value > _CLEAR_GAIN * (1 - match.value):
        return ()
    return (
        Note(
            "fourier-sign",
            f"{' or '.join(dict.fromkeys(suspects))} may have the opposite Fourier sign: with the "
            f"complex conjugate, the mismatch before any fit falls from {1 - match.value:.2g} to "
            f"{max(0, 1 - conjugate.value):.2g}; PyCBC's convention is h(f) = ∫ h(t) exp(−2πift) "
            "dt",
        ),
    )


def _is_from_the_user(model: Model) -> bool:
    return model.traits.is_external or model.is_fixed
