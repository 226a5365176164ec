"""The best-fitting template: sought on a few hundred frequencies, judged on the full grid."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter

import numpy as np

from ..base.errors import InputError
from ..base.isolation import captured_stderr
from ..binning.blocks import Blocks
from ..parameters.binary import ALIGNED, Binary
from ..search.detector import Strain
from ..search.match import Match
from ..search.template import Template, first_guess, make_template
from ..waveforms.model import Model
from . import starts
from .coordinates import Coordinates
from .descent import PERFECT, Descent
from .orientation import Orientations
from .parameters import Fit, check_fit, other_body, relabelled
from .trials import Trials

MODES = ("time-phase", "physical", "orientation", "parameters")
_PERFECT = 1e-12
#: Another end of a fit is a rival within this ratio of mismatches.
_RIVAL = 1.25


def best_fit(
    strain: Strain, model: Model, maximize: str, fit: Fit | None = None, effort: float = 1
) -> Match:
    """Return the best template of `model`, starting from the signal's own binary."""
    match = first_match(strain, model)
    if fit:
        check_fit(fit, model, match.template)
    if model.is_fixed and maximize != "time-phase":
        return replace(match, notes=("a fixed template is fitted in time and phase alone",))
    return refit(match, maximize, fit, effort)


def first_match(strain: Strain, model: Model) -> Match:
    """Return the template of `model` that has the signal's own binary."""
    binary, notes = first_guess(model, strain)
    return matched(strain, make_template(model, binary, strain.detector), notes)


def matched(strain: Strain, template: Template, notes: tuple[str, ...] = ()) -> Match:
    """Return the match over the band in which the template is valid."""
    detector, model = strain.detector, template.model
    if template.f_lower > max(template.binary.get("f_lower", 0), detector.grid.f_lower):
        # Its late start is not the search's choice, and so is no error of the model.
        strain = strain.within(template.f_lower, detector.f_upper, model)
        template = replace(template, detector=strain.detector)
    return Match.of(strain, template, notes=notes)


def refit(match: Match, maximize: str, fit: Fit | None = None, effort: float = 1) -> Match:
    """Return the best template near that of `match`. With a free phase, it is never worse."""
    if maximize == "time-phase":
        return match
    fitter = Fitter(match.template, maximize != "physical", fit, effort)
    oriented = fitter.oriented(match)
    return fitter.fitted(match, oriented) if maximize == "parameters" else oriented


@dataclass(eq=False)
class Fitter:
    """Fits that begin at `template`. Each method takes that template's match with a signal."""

    template: Template
    free_phase: bool = True
    fit: Fit | None = None
    #: How many templates are tried, against the default.
    effort: float = 1
    #: Of the nodes, as in `Trials`.
    density: float = 1
    _orientations: Orientations | None = None

    @cached_property
    def _trials(self) -> Trials:
        return Trials(self.template, self.free_phase, self.density)

    def _series(self, signal: Blocks) -> Orientations:
        if self._orientations is None:
            space = Coordinates(self.template, self.fit, only_angles=True)
            self._orientations = Orientations(self._trials, space, signal)
        return self._orientations

    def oriented(self, match: Match) -> Match:
        """Return the best reference phase, polarization and spin angle."""
        best, is_perfect = match, self.free_phase and 1 - match.value < _PERFECT
        # For one chirp, those angles are together a constant phase.
        if not (self.template.model.traits.is_simple or is_perfect):
            with captured_stderr():  # LAL complains of every trial that it refuses
                signal = self._trials.reduced(match)
                series = self._series(signal)
                end = series.best(signal, self.effort)
                best = self._finished(match, series.space, signal, end, series.near, series.waves)
            best = _better(match, best) if self.free_phase else best
        return _concluded(best, "orientation" if self.free_phase else "physical", match.notes)

    def fitted(self, match: Match, oriented: Match) -> Match:
        """Return the best of every parameter, which is no worse than `oriented`."""
        space, notes = Coordinates(self.template, self.fit), match.notes
        if "inclination" in (self.fit or ()) and "inclination" not in space.names:
            notes += (f"inclination is not fitted: it only scales {self.template.model.name}",)
        if not space.intrinsic or 1 - oriented.value < _PERFECT:
            return _concluded(oriented, "parameters", notes)
        with captured_stderr():
            signal = self._trials.reduced(match)
            search = self._smooth if self._trials.is_one_chirp else self._rough
            with suppress(InputError):  # the model refuses the best trial on the full grid
                found = search(match, space, signal)
                return _concluded(_better(oriented, found), "parameters", notes + found.notes)
        return _concluded(replace(oriented, converged=False), "parameters", notes)

    def _smooth(self, match: Match, space: Coordinates, signal: Blocks) -> Match:
        best = starts.smooth_search(self._trials, space, signal, self.effort)[0].descent.run()
        return self._finished(match, space, signal, best, self._solver(space))

    def _rough(self, match: Match, space: Coordinates, signal: Blocks) -> Match:
        series, solve = self._series(signal), self._solver(space)
        firsts = [
            space.turned(space.start, dict(zip(series.space.names, angles, strict=True)))
            for angles in series.peaks(signal, 3)
        ]
        sparse = Trials(self.template, density=1 / 3) if self._trials.is_fast else self._trials
        reduced = sparse.reduced(match)
        ends = starts.rough_search(sparse, space, reduced, firsts, self.effort)
        leaders = [end.descent for end in starts.distinct(ends, 3 if sparse.is_fast else 2)]
        close = (end for end in leaders if end.cost <= _RIVAL * leaders[0].cost)
        best, *others = sorted((solve(signal, end.vector) for end in close), key=attrgetter("cost"))
        found, rivals = self._finished(match, space, signal, best, solve), []
        if self._trials.is_jagged(found):  # so that the nodes' own noise has steered the search
            dense = replace(self, density=4)
            signal, solve = dense._trials.reduced(match), dense._solver(space)
            ends_there = (solve(signal, start) for start in (best.vector, firsts[0]))
            end = min(ends_there, key=attrgetter("cost"))
            found, others = _better(found, dense._finished(match, space, signal, end, solve)), []
        for other in others:
            with suppress(InputError):
                rivals.append(self._on_full_grid(match, space, signal, other))
        found, *rivals = sorted([found, *rivals], key=attrgetter("value"), reverse=True)
        found = replace(found, rivals=tuple(rivals))
        if starts.is_confirmed(ends):
            return found
        count = len({end.line for end in ends})
        note = (
            f"the fit's starts disagree: only one of {count} reached the best mismatch, so a "
            "better template may exist; raise effort"
        )
        return replace(found, converged=False, notes=(note,))

    def _solver(self, space: Coordinates) -> Callable[[Blocks, np.ndarray], Descent]:
        steps, tolerance = (25, 1e-3)
        if self._trials.is_fast:
            steps, tolerance = (
                (100, 1e-5) if self._trials.is_one_chirp else (40, 2e-4 / self.density**2)
            )
        return lambda signal, start: Descent(self._trials.problem(space, signal), start).run(
            steps, tolerance
        )

    def _finished(
        self,
        first: Match,
        space: Coordinates,
        signal: Blocks,
        end: Descent,
        solve: Callable[[Blocks, np.ndarray], Descent],
        waves: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Match:
        """Judge `end` on the full grid, and go on from there while that shows more to gain.

        `waves` gives the trials that `solve` makes, where those are not the usual ones.
        """
        waves = waves or partial(self._trials.waves, space)
        best = self._on_full_grid(first, space, signal, end)
        averaged, least = self._trials.is_averaged, 2e-3 / self.density**2
        for _ in range(4):
            signal, real = self._trials.both_reduced(best)
            left = signal.project(real[None]).residual
            # The signal takes up what a trial differs by from the real template.
            defect = left - signal.project(waves(end.vector)).residual
            is_small = defect @ defect < least * (left @ left) + PERFECT
            if 1 - best.value < PERFECT or (is_small and not averaged):
                break
            end = solve(signal.moved_by(defect), end.vector)
            if sum(end.gains) < least * end.cost + PERFECT:
                break
            try:
                moved = self._on_full_grid(best, space, signal, end)
            except InputError:
                break
            if moved.value <= best.value:
                break
            best = moved
        return best

    def _on_full_grid(
        self, first: Match, space: Coordinates, signal: Blocks, end: Descent
    ) -> Match:
        """Return the real template at `end`."""
        model, strain = self.template.model, first.strain
        binary, on_bound = space.binary(end.vector, end.found.angle), space.on_bound(end.vector)
        if _may_exchange(model, binary, self.template.binary):
            binary |= {name: value for name, value in relabelled(binary).items() if name in ALIGNED}
            on_bound = tuple(map(other_body, on_bound))
        template = make_template(model, binary, strain.detector)
        delay = first.overlap.time + signal.project(template.values[None, self._trials.nodes]).delay
        match = Match.of(
            strain, template, delay, converged=end.has_settled(2e-3), on_bound=on_bound
        )
        if not signal.free_phase:
            real = match.overlap.correlation.real_peak(delay) / strain.optimal_snr
            match = replace(match, faithfulness=real)
        return match


def _may_exchange(model: Model, binary: Binary, was: Binary) -> bool:
    """Return whether the other body has become the heavier, and only the names would differ."""
    turned = (binary["mass1"] >= binary["mass2"]) != (was["mass1"] >= was["mass2"])
    of_a_body = {name for name in binary if binary[name] and name[-1] in "12"}
    is_symmetric = model.traits.is_simple and of_a_body <= {*ALIGNED}
    is_held = {*ALIGNED} & model.options.keys() or not binary.keys() >= {*ALIGNED}
    return turned and is_symmetric and not is_held


def _better(old: Match, new: Match) -> Match:
    return new if new.value > old.value else replace(old, converged=new.converged)


def _concluded(match: Match, maximized: str, notes: tuple[str, ...]) -> Match:
    if match.on_bound:
        notes += (f"the best fit ended on a bound of {' and '.join(match.on_bound)}",)
    if not match.converged and not any("better template" in note for note in notes):
        notes += ("the best fit did not converge, so a better template may exist",)
    return replace(match, maximized=maximized, notes=notes)
