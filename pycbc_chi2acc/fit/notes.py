"""What a fit says of itself: how it ended, and whether a user's model has the wrong sign."""

from collections.abc import Sequence
from dataclasses import replace

from ..base.notices import Note
from ..search.match import Match
from ..waveforms.model import Model

# These were chosen by trial.
#: A chirp that runs backward has at least this mismatch, even if it lasts only a few cycles.
_SUSPICIOUS_MISMATCH = 0.02
#: The conjugate must leave no more than this share of the mismatch.
_CLEAR_GAIN = 0.5

ON_BOUND = "on-bound"
NOT_CONVERGED = Note(
    "not-converged", "the best fit did not converge, so a better template may exist"
)
FIXED_TEMPLATE = Note("fixed-template", "a fixed template is fitted in time and phase alone")


def ending_notes(
    on_bound: Sequence[str], converged: bool, refusals: Sequence[str]
) -> tuple[Note, ...]:
    """Tell of the parameters that ended `on_bound`, and of the trials that the model refused."""
    notes = []
    on_bound = [name for name in on_bound if name != "inclination"]  # face-on is no limit
    if on_bound:
        notes.append(Note(ON_BOUND, f"the best fit ended on a bound of {' and '.join(on_bound)}"))
    if not converged:
        notes.append(NOT_CONVERGED)
    if refusals:
        text = (
            f"the template's model refused {len(refusals)} of the fit's trials, so the fit could "
            f"not search there; the first: {refusals[0]}"
        )
        notes.append(Note("trials-refused", text))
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
