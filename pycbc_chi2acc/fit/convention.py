"""The sign of a model's Fourier transform, which is a common cause of a very poor match."""

from dataclasses import replace

from ..search.match import Match
from ..waveforms.model import Model

# These were chosen by trial.
#: A chirp that runs backward has at least this mismatch, even if it lasts only a few cycles.
_SUSPICIOUS_MISMATCH = 0.02
#: The conjugate must leave no more than this share of the mismatch.
_CLEAR_GAIN = 0.5


def sign_notes(match: Match) -> tuple[str, ...]:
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
        f"{' or '.join(dict.fromkeys(suspects))} may have the opposite Fourier sign: with the "
        f"complex conjugate, the mismatch before any fit falls from {1 - match.value:.2g} to "
        f"{max(0, 1 - conjugate.value):.2g}; PyCBC's convention is h(f) = ∫ h(t) exp(−2πift) dt",
    )


def _is_from_the_user(model: Model) -> bool:
    return model.traits.is_external or model.is_fixed
