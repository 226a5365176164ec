"""The coefficients of a user's own model, whose sizes a fit must find out by trial."""

import numpy as np

from ..base.errors import InputError
from ..core.overlap import sigma
from ..search.template import Template, raise_unless_refusal

# These were chosen by trial.
#: The first step, as a share of the coefficient's value, or in its own units if that is 0.
_FIRST_STEP = 1e-3
#: A step that changes the waveform by a share in this range is clear of rounding, and linear.
_LINEAR_RANGE = 1e-5, 0.1
#: Until one does, it is multiplied or divided by this factor, at most so many times.
_FACTOR, _MOST_STEPS = 1e3, 8


def unit_of(template: Template, name: str) -> float:
    """Return the change in a coefficient that changes the template by about its own size."""
    model = template.model
    detector = template.detector
    grid = detector.grid.starting_at(template.f_lower)
    start = float((model.defaults | template.binary)[name])

    def strain(step: float) -> np.ndarray:
        binary = template.binary | {name: start + step}
        return detector.scaled(model.strain(binary, grid), model, binary)

    reference = strain(0)
    step = _FIRST_STEP * (abs(start) or 1)
    least, most = _LINEAR_RANGE
    for _ in range(_MOST_STEPS):
        try:
            change = sigma(strain(step) - reference, detector.weights)
        except InputError as error:  # so long a step is out of the model's range
            raise_unless_refusal(error)
            change = np.inf
        change /= sigma(reference, detector.weights)
        if least < change < most:
            return step / change
        step *= _FACTOR if change <= least else 1 / _FACTOR
    raise InputError(
        f"{model.name} does not vary smoothly with {name}, or at all; take it out of fit"
    )
