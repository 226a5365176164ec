"""The best-fitting template: found on a few hundred frequencies, and evaluated on the full grid.

The minimum on the relative-binning blocks is not quite the minimum on the full grid, so it is
refined by defect correction: the difference between the full-grid template and its trial is added
to the signal, and the descent continues.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import attrgetter

import numpy as np

from ..base.errors import InputError
from ..base.isolation import captured_stderr
from ..base.notices import Note
from ..binning.blocks import Blocks
from ..search.detector import Strain
from ..search.match import Match
from ..search.template import Template, first_guess, make_template, raise_unless_refusal
from ..waveforms.model import Model
from . import starts
from .coordinates import Coordinates
from .descent import PERFECT, Descent
from .held import held_notes
from .notes import FIXED_TEMPLATE, NOT_CONVERGED, ending_notes, extent_notes, sign_notes
from .orientation import Orientations
from .parameters import Fit, are_exchanged, check_fit, expanded, in_use, other_body, resolved_fit
from .trials import Trials

MODES = ("time-phase", "physical", "orientation", "parameters")
#: A mismatch below this is rounding error, and needs no fit.
_PERFECT_MISMATCH = 1e-12

# These were chosen by trial (benchmarks/precessing_fit.py).
#: Basin hopping starts from this many of the template's best orientations.
_FIRST_ORIENTATIONS = 3
#: The density of nodes for basin hopping, and for a jagged residual (see `Trials.is_jagged`).
_SPARSE, _DENSE = 1 / 3, 4
#: The minima within this ratio of the lowest mismatch are refined. The next two values limit their
#: number, for a fast model and for a slow one.
_RIVAL_RATIO = 1.25
_FAST_FINALISTS, _SLOW_FINALISTS = 6, 2
#: The most steps and the tolerance of a refinement: for a fast single chirp, another fast model,
#: and a slow one.
_CHIRP_REFINEMENT, _FAST_REFINEMENT, _SLOW_REFINEMENT = (100, 1e-5), (40, 2e-4), (25, 1e-3)
#: A fit has converged once its steps gain less than this share of the cost.
_TOLERANCE = 2e-3
_MOST_CORRECTIONS = 4

#: A function that runs a descent, given a signal and a starting vector.
Solver = Callable[[Blocks, np.ndarray], Descent]


def best_fit(
    strain: Strain, model: Model, maximize: str, fit: Fit | None = None, effort: float = 1
) -> Match:
    """Return the best template of `model`, starting from the signal's own binary."""
    match = first_match(strain, model)
    if fit:
        check_fit(fit, model, match.template)
    if model.is_fixed and maximize != "time-phase":
        return replace(match, notes=(*match.notes, FIXED_TEMPLATE))
    return refit(match, maximize, fit, effort)


def first_match(strain: Strain, model: Model) -> Match:
    """Return the template of `model` that has the signal's own binary."""
    strain = strain.within_segment(model)
    binary, notes = first_guess(model, strain)
    match = matched(strain, make_template(model, binary, strain.detector), notes)
    return replace(match, notes=notes + extent_notes(match) + sign_notes(match))


def matched(strain: Strain, template: Template, notes: tuple[Note, ...] = ()) -> Match:
    """Return the match over the band in which the template is valid."""
    detector = strain.detector
    if template.f_lower > max(template.binary.get("f_lower", 0), detector.grid.f_lower):
        # The model, not the search, forces the late start. Do not count the missing band as error.
        strain = strain.within(template.f_lower, detector.f_upper, template.model)
        template = replace(template, detector=strain.detector)
    return Match.of(strain, template, notes=notes)


def refit(match: Match, maximize: str, fit: Fit | None = None, effort: float = 1) -> Match:
    """Refit the template of `match`. With a free phase, the result is never worse than `match`."""
    if maximize == "time-phase":
        return match
    if maximize == "parameters":
        fit = expanded(fit, in_use(match))
    fitter = Fitter(match.template, maximize != "physical", fit, effort)
    oriented = fitter.oriented(match)
    return fitter.fitted(match, oriented) if maximize == "parameters" else oriented


@dataclass(eq=False)
class Fitter:
    """A fitter that starts at `template`. Its methods take that template's match with a signal."""

    template: Template
    free_phase: bool = True
    fit: Fit | None = None
    #: The number of templates to try, relative to the default.
    effort: float = 1
    #: The density of nodes, as in `Trials`.
    density: float = 1
    _orientations: Orientations | None = None
    #: The model's reason for each trial that it refused.
    _refusals: list[str] = field(default_factory=list)

    @cached_property
    def _trials(self) -> Trials:
        return Trials(self.template, self.free_phase, self.density, self._refusals)

    def _orientations_for(self, signal: Blocks) -> Orientations:
        """Return the template as a function of its angles. It is built for the first signal."""
        if self._orientations is None:
            space = Coordinates(self.template, self.fit, only_angles=True)
            self._orientations = Orientations(self._trials, space, signal)
        return self._orientations

    def oriented(self, match: Match) -> Match:
        """Return the match at the best reference phase, polarization and spin angle."""
        maximized = "orientation" if self.free_phase else "physical"
        is_perfect = self.free_phase and 1 - match.value < _PERFECT_MISMATCH
        # For a single harmonic, these angles amount to a constant phase.
        if is_perfect or self.template.model.traits.is_simple:
            return self._concluded(match, maximized, match.notes)
        with captured_stderr():  # LAL complains of every trial that it refuses
            signal = self._trials.binned_signal(match)
            angles = self._orientations_for(signal)
            end = angles.best(signal, self.effort)
            best = self._corrected(match, angles.space, signal, end, angles.near, angles.waves)
        if self.free_phase:
            best = _better(match, best)
        return self._concluded(best, maximized, match.notes)

    def fitted(self, match: Match, oriented: Match) -> Match:
        """Return the match with all the fit's parameters free. It is no worse than `oriented`."""
        space = Coordinates(self.template, self.fit)
        notes = match.notes
        if "inclination" in (self.fit or ()) and "inclination" not in space.names:
            notes += (
                Note(
                    "inclination-not-fitted",
                    f"inclination is not fitted: it only scales {self.template.model.name}",
                ),
            )
        if not space.intrinsic or 1 - oriented.value < _PERFECT_MISMATCH:
            return self._concluded(oriented, "parameters", notes)
        search = self._fit_one_chirp if self._trials.is_one_chirp else self._fit_many_minima
        with captured_stderr():
            try:
                found = search(match, space, self._trials.binned_signal(match))
            except InputError as error:  # the model refuses the best trial on the full grid
                self._take_refusal(error)
                return self._concluded(replace(oriented, converged=False), "parameters", notes)
            best = _better(oriented, found)
            best = self._concluded(best, "parameters", notes + found.notes)
            fit = resolved_fit(self.fit, self.template.binary)
            return replace(best, notes=best.notes + held_notes(best, fit, self._trials))

    def _fit_one_chirp(self, match: Match, space: Coordinates, signal: Blocks) -> Match:
        end = starts.search_one_chirp(self._trials, space, signal, self.effort).run()
        return self._corrected(match, space, signal, end, self._solver(space))

    def _fit_many_minima(self, match: Match, space: Coordinates, signal: Blocks) -> Match:
        """Hop between basins on sparse nodes, and refine the best few minima on the usual ones."""
        orientations = self._orientations_for(signal)
        first_starts = [
            space.turned(space.start, **dict(zip(orientations.space.names, angles, strict=True)))
            for angles in orientations.peaks(signal, _FIRST_ORIENTATIONS)
        ]
        sparse = self._trials
        if self._trials.is_fast:
            sparse = Trials(self.template, density=_SPARSE, refusals=self._refusals)
        hopping = starts.BasinHopping(sparse, space, sparse.binned_signal(match), self.effort)
        minima = hopping.run(first_starts)

        solve = self._solver(space)
        count = _FAST_FINALISTS if sparse.is_fast else _SLOW_FINALISTS
        # A longer search meets more minima of like depth, which would crowd out the true best.
        count = round(count * max(self.effort, 1) ** 0.5)
        finalists = [
            solve(signal, minimum.descent.vector)
            for minimum in starts.finalists(minima, count, len(space.intrinsic))
            if minimum.cost <= _RIVAL_RATIO * minima[0].cost
        ]
        best, *others = sorted(finalists, key=attrgetter("cost"))
        found = self._corrected(match, space, signal, best, solve)
        if self._trials.is_jagged(found):  # sampling error at the nodes has steered the search
            found = _better(found, self._on_dense_nodes(match, space, best.vector, first_starts[0]))
        else:
            found = self._with_rivals(found, match, space, signal, others)
        has_passed_equal_masses = are_exchanged(found.template.binary, self.template.binary)
        if space.is_symmetric and has_passed_equal_masses and "q" in found.on_bound:
            found = self._resumed(found)

        if starts.is_confirmed(minima) and not (hopping.null_may_win or hopping.may_be_deceived):
            return found
        count = len({minimum.ancestor for minimum in minima})
        share = f"{hopping.num_agreeing} of {count}"
        reason = f"the fit's starts disagree: only {share} reached the best mismatch"
        if hopping.null_may_win:
            reason = "edge-on templates fit about as well as any, and have many narrow minima"
        elif count == 1:
            reason = "the fit had only one start"
        remedy = f"an effort of {2 * hopping.most_budgets:g} searches for twice as long"
        note = Note(NOT_CONVERGED.code, f"{reason}, so a better template may exist; {remedy}")
        return replace(found, converged=False, notes=(note,))

    def _resumed(self, found: Match) -> Match:
        """Continue a fit that passed through equal masses and reached the limit of its q.

        That limit is not physical. New coordinates around the template `found` give q its full
        range.
        """
        space = Coordinates(found.template, self.fit)
        signal = self._trials.binned_signal(found)
        solve = self._solver(space)
        end = self._corrected(found, space, signal, solve(signal, space.start), solve)
        return replace(end, rivals=found.rivals)

    def _on_dense_nodes(self, match: Match, space: Coordinates, *vectors: np.ndarray) -> Match:
        """Return the best fit from some `vectors`, on blocks that average the signal."""
        dense = replace(self, density=_DENSE)
        signal = dense._trials.binned_signal(match)
        solve = dense._solver(space)
        end = min((solve(signal, vector) for vector in vectors), key=attrgetter("cost"))
        return dense._corrected(match, space, signal, end, solve)

    def _with_rivals(
        self, found: Match, first: Match, space: Coordinates, signal: Blocks, others: list[Descent]
    ) -> Match:
        """Return the best of `found` and `others` on the full grid, with the rest as `rivals`."""
        matches = [found]
        for other in others:
            try:
                matches.append(self._on_full_grid(first, space, signal, other))
            except InputError as error:
                self._take_refusal(error)
        best, *rivals = sorted(matches, key=attrgetter("value"), reverse=True)
        return replace(best, rivals=tuple(rivals))

    def _solver(self, space: Coordinates) -> Solver:
        if not self._trials.is_fast:
            steps, tolerance = _SLOW_REFINEMENT
        elif self._trials.is_one_chirp:
            steps, tolerance = _CHIRP_REFINEMENT
        else:
            steps, tolerance = _FAST_REFINEMENT
            tolerance /= self.density**2

        def solve(signal: Blocks, start: np.ndarray) -> Descent:
            return Descent(self._trials.problem(space, signal), start).run(steps, tolerance)

        return solve

    def _corrected(
        self,
        first: Match,
        space: Coordinates,
        signal: Blocks,
        end: Descent,
        solve: Solver,
        waves: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Match:
        """Evaluate `end` on the full grid, and apply defect correction while the match improves.

        `waves` must generate the same trials as `solve`. It defaults to `Trials.waves`.
        """
        waves = waves or partial(self._trials.waves, space)
        tolerance = _TOLERANCE / self.density**2
        best = self._on_full_grid(first, space, signal, end)
        for _ in range(_MOST_CORRECTIONS):
            if 1 - best.value < PERFECT:
                break
            signal, real_template = self._trials.binned(best)
            real = signal.project(real_template[None])
            defect = real.residual - signal.project(waves(end.vector)).residual
            is_negligible = defect @ defect < tolerance * real.cost + PERFECT
            # Averaged blocks have just been remade around a new reference, which can move the fit.
            if is_negligible and not self._trials.is_averaged:
                break
            end = solve(signal.moved_by(defect), end.vector)
            if sum(end.gains) < tolerance * end.cost + PERFECT:
                break
            try:
                moved = self._on_full_grid(best, space, signal, end)
            except InputError as error:
                self._take_refusal(error)
                break
            if moved.value <= best.value:
                break
            best = moved
        return best

    def _on_full_grid(
        self, first: Match, space: Coordinates, signal: Blocks, end: Descent
    ) -> Match:
        """Return the full-grid match at `end`. Delays in `signal` are relative to `first`."""
        model = self.template.model
        strain = first.strain
        binary = space.binary(end.vector, end.projection.angle)
        on_bound = space.on_bound(end.vector)
        may_relabel = space.is_symmetric and model.traits.is_simple
        if may_relabel and are_exchanged(binary, self.template.binary):
            binary = {name: binary.get(other_body(name), 0.0) for name in binary}
            on_bound = tuple(map(other_body, on_bound))
        template = make_template(model, binary, strain.detector)
        delay = first.overlap.time + signal.project(template.values[None, self._trials.nodes]).delay
        converged = end.has_settled(_TOLERANCE)
        match = Match.of(strain, template, delay, converged=converged, on_bound=on_bound)
        return match if signal.free_phase else match.without_free_phase(delay)

    def _take_refusal(self, error: InputError) -> None:
        raise_unless_refusal(error)
        self._refusals.append(str(error))

    def _concluded(self, match: Match, maximized: str, notes: tuple[Note, ...]) -> Match:
        """Return `match` with `notes`, and with further notes on how its fit ended."""
        is_explained = any(note.code == NOT_CONVERGED.code for note in notes)
        notes += ending_notes(match.on_bound, match.converged or is_explained, self._refusals)
        return replace(match, maximized=maximized, notes=notes)


def _better(old: Match, new: Match) -> Match:
    return new if new.value > old.value else replace(old, converged=new.converged)
