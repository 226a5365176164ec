"""The event that a coincident search reports for one signal, and the steps at which it is lost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bank.engine import POOR, BankEngine, CandidateTemplates
from ..core.chisq import reweighted_snr
from ..search.bank import Bank
from ..search.detector import Strain
from ..search.match import Match
from .filters import Filters, exact_trigger
from .network import Pipeline
from .ranking import Triggers, reduced

#: The ladder: each step adds one of the search's losses to those before it.
STEPS = ("distance", "mismatch", "chisq", "sg_chisq", "cuts")
#: Templates are first sought down to the first share of the best SNR. Where χ² is high, others
#: can win, but are sought no further than the second.
_FIRST_SHARE, _LEAST_SHARE = 0.85, 0.45
#: Noise moves one template's network SNR against another's by under 1 rms, so this is 2.5σ.
_MARGIN = 2.5
#: The most templates that are sought at first, that are tried without noise, and in noise.
_FIRST_MOST, _MOST_QUIET, _MOST_NOISY = 96, 512, 48
#: How many are tried in noise for their SNR alone, and so serve the ladder's first steps.
_LOUDEST = 8
#: How far below the leader a statistic from nodes is checked on the full grid: twice its error.
_CLOSE = 0.004
_BATCH = 16


class Finder:
    """A bank in a network of detectors."""

    def __init__(self, bank: Bank, pipeline: Pipeline) -> None:
        lowest = min(pipeline.detectors.values(), key=lambda detector: detector.grid.f_lower)
        f_upper = max(detector.f_upper for detector in pipeline.detectors.values())
        self.pipeline, self.grid = pipeline, lowest.grid
        self.engine = BankEngine(bank, replace(lowest, f_upper=f_upper))
        self.filters = {ifo: Filters(self.engine, each) for ifo, each in pipeline.detectors.items()}
        self.usable = pipeline.ranking.usable(bank.columns)


@dataclass(frozen=True)
class Outcome:
    """Triggers of some templates, a row each and a column a draw, and what becomes of them."""

    finder: Finder
    #: As the search writes them, by detector.
    triggers: dict[str, Triggers]
    #: Whether each is louder than the noise in the rest of its clustering window.
    stands_out: Mapping[str, np.ndarray]

    @cached_property
    def cuts(self) -> dict[str, dict[str, np.ndarray]]:
        """Whether each trigger passes each cut, by detector and by the cut's name."""
        return {
            ifo: self.finder.pipeline.passes(ifo, each)
            | {"clustering with louder noise": self.stands_out[ifo]}
            | {"template-cuts": self.finder.usable[each["template_id"]]}
            for ifo, each in self.triggers.items()
        }

    @cached_property
    def kept(self) -> dict[str, np.ndarray]:
        """Whether each trigger passes them all."""
        return {ifo: np.all(list(cuts.values()), axis=0) for ifo, cuts in self.cuts.items()}

    @cached_property
    def uncut(self) -> np.ndarray:
        """The statistic of each combination of detectors, template and draw."""
        return self.finder.pipeline.ranking.ranked(self.triggers)

    @cached_property
    def stats(self) -> np.ndarray:
        """The same, but −∞ where there is no event."""
        is_event = self.finder.pipeline.ranking.coincident(self.triggers, self.kept)
        return np.where(is_event, self.uncut, -np.inf)

    def ladder(self, shortfalls: Mapping[str, float]) -> np.ndarray:
        """Return each draw's best statistic at each step. A perfect bank adds the `shortfalls`."""
        steps: list[dict[str, Triggers]] = [{}, {}, {}]
        for ifo, each in self.triggers.items():
            steps[2][ifo] = each | {"sg_chisq": np.ones_like(each["snr"])}
            steps[1][ifo] = steps[2][ifo] | {"chisq": 2.0 * each["chisq_dof"] - 2}
            steps[0][ifo] = steps[1][ifo] | {"snr": each["snr"] + shortfalls[ifo]}
        ranked = map(self.finder.pipeline.ranking.ranked, steps)
        return np.array([stats.max(axis=(0, 1)) for stats in (*ranked, self.uncut, self.stats)])


class Sighting:
    """One signal in a network, with the templates that could give its event."""

    def __init__(self, finder: Finder, strains: Mapping[str, Strain]) -> None:
        self._finder, self._matches = finder, dict[int, dict[str, Match]]()
        self._sights = dict(
            zip(strains, finder.engine.levels.binned_signals([*strains.values()]), strict=True)
        )
        self._snrs = np.array([strain.optimal_snr for strain in strains.values()])
        # The share that a signal of a good match needs: noise matters more to a faint one.
        share = np.clip(
            0.95 - _MARGIN / (0.85 * np.linalg.norm(self._snrs)), _LEAST_SHARE, _FIRST_SHARE
        )
        found = self._near(share, _FIRST_MOST)
        self._is_poor = found.matches.max() < POOR
        #: What a reader should know.
        self.notes = (f"a poor match: only the {_FIRST_MOST} nearest templates were tried",) * bool(
            self._is_poor and len(finder.usable) > _FIRST_MOST
        )
        self._found, self._quiet, floor = self._without_noise(found)
        snrs = np.linalg.norm(found.matches * self._snrs, axis=1)
        loudest = snrs[0]
        reached = max(share * loudest, snrs[_FIRST_MOST - 1 :].max(initial=0))
        if (floor := max(floor, _LEAST_SHARE * loudest)) < reached and not self._is_poor:
            self._found, self._quiet, _ = self._without_noise(
                self._near(floor / loudest, _MOST_QUIET)
            )
        #: The share of the network's optimal SNR that the loudest template has.
        self.fitting_factor = loudest / np.linalg.norm(self._snrs)
        #: What that template's trigger lacks of each detector's optimal SNR.
        self.shortfalls = {
            ifo: max(0.0, snr - self._quiet[ifo]["snr"][0, 0])
            for ifo, snr in zip(strains, self._snrs, strict=True)
        }

    def _near(self, share: float, most: int) -> CandidateTemplates:
        return self._finder.engine.near([*self._sights.values()], share, False, most)

    def _without_noise(
        self, found: CandidateTemplates
    ) -> tuple[CandidateTemplates, dict[str, Triggers], float]:
        """Filter, loudest first, until no SNR can be among the best re-weighted ones in noise."""
        snrs, parts, floor, done = np.linalg.norm(found.matches * self._snrs, axis=1), [], 0.0, 0
        leaders = np.zeros(_MOST_NOISY)
        while done < min(len(snrs), _MOST_QUIET) and snrs[done] >= floor:
            parts.append(self._triggers(found(slice(done, done + _BATCH))))
            usable = self._finder.usable[found.rows[done : done + _BATCH]]
            leaders = np.sort(np.append(leaders, _reweighted(parts[-1])[usable]))[-_MOST_NOISY:]
            floor = max(leaders[0], leaders[-1] - _MARGIN)
            done += _BATCH
        joined = {
            ifo: {name: np.concatenate([part[ifo][name] for part in parts]) for name in each}
            for ifo, each in parts[0].items()
        }
        return found(slice(done)), joined, floor

    def _triggers(
        self, found: CandidateTemplates, noise: Mapping[str, np.ndarray] | None = None
    ) -> dict[str, Triggers]:
        triggers, rows = {}, found.rows.tolist()
        for (ifo, sight), delays in zip(self._sights.items(), found.delays.T, strict=True):
            exact = [self.matches(row)[ifo] for row in rows] if self._is_poor else None
            triggers[ifo] = self._finder.filters[ifo].triggers(
                sight, rows, delays, noise[ifo] if noise else None, exact
            )
        return triggers

    def matches(self, row: int, delays: np.ndarray | None = None) -> dict[str, Match]:
        """Return a template's match in each detector, on the full grid."""
        if row not in self._matches:
            strains = [sight.strain for sight in self._sights.values()]
            found = self._finder.engine.exact(strains, row, delays)
            self._matches[row] = dict(zip(self._sights, found, strict=True))
        return self._matches[row]

    def _outcome(
        self, triggers: dict[str, Triggers], stands_out: Mapping[str, np.ndarray] | None = None
    ) -> Outcome:
        written = {
            ifo: self._finder.pipeline.as_written(ifo, each) for ifo, each in triggers.items()
        }
        always = {ifo: np.ones(each["snr"].shape, bool) for ifo, each in triggers.items()}
        return Outcome(self._finder, written, stands_out or always)

    def in_silence(self) -> Outcome:
        """Return the outcome in zero noise, with the leading template's values exact."""
        triggers = {
            ifo: {k: v.copy() for k, v in each.items()} for ifo, each in self._quiet.items()
        }
        unchecked = np.ones(len(self._found.rows), bool)
        while True:
            outcome = self._outcome(triggers)
            stats = outcome.stats.max(axis=(0, 2))
            close = np.isfinite(stats) & (stats >= stats.max() - _CLOSE * abs(stats.max()))
            at = np.argmax(np.where(close & unchecked, stats, -np.inf))
            has_enough = np.count_nonzero(~unchecked) >= 3 and not unchecked[stats.argmax()]
            if has_enough or not (close & unchecked).any():
                return outcome
            unchecked[at], delays = False, None if self._is_poor else self._found.delays[at]
            for ifo, match in self.matches(int(self._found.rows[at]), delays).items():
                for name, value in exact_trigger(match).items():
                    triggers[ifo][name][at] = value

    def in_noise(self, seed: tuple[int, ...], draws: int) -> Outcome:
        """Return the outcome in draws of stationary Gaussian noise, for the likeliest templates."""
        expected = {
            ifo: each
            | {"chisq": each["chisq"] + 2 * each["chisq_dof"] - 2, "sg_chisq": each["sg_chisq"] + 1}
            for ifo, each in self._quiet.items()
        }
        reweighted = _reweighted(expected)[:, 0]
        # Noise moves a re-weighted SNR by a tenth or so, however loud it is.
        could_win = reweighted >= 0.9 * reweighted.max() - _MARGIN
        could_win &= self._finder.usable[self._found.rows]
        order = np.argsort(-self._outcome(expected).uncut.max(axis=(0, 2)), kind="stable")
        chosen = np.union1d(order[could_win[order]][:_MOST_NOISY], np.arange(len(order))[:_LOUDEST])

        noise, stands_out, randoms = {}, {}, {}
        for number, (ifo, filters) in enumerate(sorted(self._finder.filters.items())):
            noise[ifo] = filters.noise(np.random.default_rng([*seed, number, 0]), draws)
            randoms[ifo] = np.random.default_rng([*seed, number, 1]).random(draws)
        triggers = self._triggers(self._found(chosen), noise)
        for ifo, each in triggers.items():
            # Rice's rate of peaks above an SNR, over the window on both sides.
            rate = (
                np.sqrt(2 * np.pi)
                * each["bandwidth"]
                * each["snr"]
                * np.exp(-(each["snr"] ** 2) / 2)
            )
            seconds = 2 * self._finder.pipeline.singles[ifo]["cluster_window"]
            stands_out[ifo] = randoms[ifo] < np.exp(-rate * seconds)
        return self._outcome(triggers, stands_out)


def _reweighted(triggers: Mapping[str, Triggers]) -> np.ndarray:
    """Return the network's SNR as the usual rankings leave it. It only sorts out templates."""
    singles = [
        reweighted_snr(each["snr"], reduced(each)) / np.sqrt(np.fmax(each["sg_chisq"] / 4, 1))
        for each in triggers.values()
    ]
    return np.linalg.norm(singles, axis=0)
