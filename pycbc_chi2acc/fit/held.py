"""Find the parameters that a user's `fit` holds fixed, but that would improve the match if free.

Each one is tested by two short descents from the best fit: one with it free, and one with it fixed.
"""

from ..base.notices import Note
from ..search.match import Match
from .coordinates import Coordinates
from .descent import Descent
from .parameters import MASSES, PARTS, RATIOS, Fit, held_by, in_use
from .trials import Trials

#: The steps of each descent, for a fast model and for a slow one. Chosen by trial.
_FAST_STEPS, _SLOW_STEPS = 8, 3
_TOLERANCE = 1e-3
#: The fraction by which those steps must lower the mismatch. A full fit often gains several times
#: more.
_NOTICEABLE_GAIN = 0.01
#: A cost this low is a mismatch under 1e-6, which a signal's interpolation alone can give.
_NEGLIGIBLE_COST = 2e-6


def held_notes(best: Match, fit: Fit, trials: Trials) -> tuple[Note, ...]:
    """Return a note naming the fixed parameters that would lower the mismatch of `best`."""
    groups = _held_groups(best, fit)
    if not groups or 1 - best.value**2 < _NEGLIGIBLE_COST:
        return ()
    signal = trials.binned_signal(best)
    steps = _FAST_STEPS if trials.is_fast else _SLOW_STEPS

    def descent(names: Fit) -> Descent:
        space = Coordinates(best.template, names)
        return Descent(trials.problem(space, signal), space.start)

    # The blocks omit what no template can match, so compare a gain with the full-grid mismatch.
    least_gain = _NOTICEABLE_GAIN * (1 - best.value**2)
    held = descent(fit)
    moving = [group for group in groups if _gains(descent(fit + group), held, least_gain, steps)]
    if not moving:
        return ()
    names = ", ".join(sorted(name for group in moving for name in group))
    return (
        Note(
            "parameters-held",
            f"the fit holds {names} fixed, and the template would fit better if they were free; "
            f"to free one, such as {moving[0][0]}, add its name to fit (--fit)",
        ),
    )


def _gains(freed: Descent, held: Descent, least_gain: float, steps: int) -> bool:
    """Return whether the cost of `freed` falls `least_gain` below that of `held` in `steps`."""
    for step in range(1, steps + 1):
        freed.step()
        if freed.cost < held.cost - least_gain:  # `held` might still catch up
            held.run(step - len(held.gains), _TOLERANCE)
        if freed.cost < held.cost - least_gain:
            return True
        if freed.has_settled(_TOLERANCE):
            break
    return False


def _held_groups(best: Match, fit: Fit) -> list[Fit]:
    """Return the template's parameters that `fit` does not vary, in groups to test together."""
    model = best.template.model
    varied = {part for name in fit for part in PARTS.get(name, [name])}
    held = (set(in_use(best)) - {*MASSES} - varied) - held_by(
        model
    )  # an option is the user's own choice

    groups: list[Fit] = []
    masses = [name for name in fit if name in MASSES]
    if len(masses) < 2:
        missing = ["mchirp", "q"]
        if masses:
            missing = ["mchirp"] if masses[0] in RATIOS else ["q"]
        groups.append(tuple(name for name in missing if name not in held_by(model)))
    for parts in PARTS.values():
        groups.append(tuple(name for name in parts if name in held))
        held -= {*parts}
    groups += [(name,) for name in sorted(held)]
    return [group for group in groups if group]
