"""The triggers that a bank gives on glitches.

Each template gives one trigger, at its loudest sample while any part of it overlaps the glitch. A
large bank is filtered in three passes of the `ratio_filter`, each finer than the last:

1. Every template is filtered on short cuts, which give its χ² to about 10%.
2. The highest ranked are filtered again, on a cut that holds all their lags. Only these are kept.
3. The very highest are filtered on the whole segment.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..pipeline.chisq import Bins, Tiles
from ..pipeline.filters import Filters, NodeTemplates
from ..pipeline.noise_level import NoiseLevel, of_middle_probe
from ..pipeline.ranking import Rankings
from ..pipeline.triggers import Inspiral, Triggers, joined, select
from .conditioning import on_segment
from .glitch_segments import (
    AROUND_SECONDS,
    LEAST_FILTERED_SECONDS,
    QUIETEST_SNR,
    GlitchSegments,
    last_times,
    segment_for,
)
from .glitches import Glitches
from .groups import Chirps, TemplateGroup, groups_of
from .ratio_filter import (
    MARGIN,
    SHORT_CUT,
    CoarseBins,
    Cuts,
    Peaks,
    Series,
    Trials,
    blocks,
    loudest_peaks,
    peaks,
    running_sums,
)

#: How many of a glitch's templates reach the second pass and the third, for each ranking.
MOST_KEPT, _MOST_EXACT = 512, 16
#: A cut of the second pass is a multiple of `_CUT_STEP` seconds, and at least `_LEAST_CUT` for χ².
#: That gives χ² to about 3% for any number of bins: narrow bins are less exact, but more numerous.
_CUT_STEP, _LEAST_CUT = 4, 12
#: The first pass leaves out high frequencies. It keeps this share of each template's power, and at
#: least this many Hz. Its sample rate equals the highest frequency that it keeps.
_SHARE_IN_FIRST_PASS, _LEAST_BAND = 0.95, 512
#: A glitch's highest templates are selected whenever this many new ones have accumulated.
_MOST_UNSORTED = 8192
#: This many terms of the ratios are made at once for a long cut. They take 8 MB.
_RATIOS_AT_ONCE = 2**20

#: Each ranking's triggers of some templates on some glitches. The column ``glitch`` is the glitch's
#: index among those that are filtered together.
Found = list[Triggers]


class _Kernels(NamedTuple):
    """Some templates of a group, on the frequencies of one length of cut."""

    templates: NodeTemplates
    ratios: np.ndarray
    bins: CoarseBins


class _Lengths(NamedTuple):
    """The lengths of a group's cuts, in s. χ² needs finer frequencies than finding a peak does."""

    for_peaks: int
    #: A multiple of `for_peaks`.
    for_chisq: int


class _Leaders:
    """A running selection of the templates that are among the `count` highest by any measure."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._rows: list[np.ndarray] = []
        self._values: list[np.ndarray] = []

    def add(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Add templates, with a column of `values` for each. A value of −∞ is never selected."""
        self._rows.append(rows)
        self._values.append(values)
        if sum(map(len, self._rows[1:])) > _MOST_UNSORTED:
            self._drop_the_others()

    def _drop_the_others(self) -> None:
        rows, values = np.concatenate(self._rows), np.hstack(self._values)
        count = min(self._count, len(rows))
        highest = np.argpartition(-values, count - 1, axis=1)[:, :count]
        kept = np.unique(highest[np.take_along_axis(values, highest, axis=1) > -np.inf])
        self._rows, self._values = [rows[kept]], [values[:, kept]]

    def rows(self) -> np.ndarray:
        """Return the bank rows of the selected templates."""
        self._drop_the_others()
        return self._rows[0]


def _selected(found: Found, index: np.ndarray) -> Found:
    return [select(each, index) for each in found]


def _of_test(triggers: Triggers, test: int) -> Triggers:
    return {name: each[:, test] if each.ndim > 1 else each for name, each in triggers.items()}


def _by_glitch(triggers: Triggers) -> dict[int, np.ndarray]:
    """Return the indices of each glitch's triggers, in the order of their templates."""
    order = np.lexsort([triggers["template_id"], triggers["glitch"]])
    places, starts = np.unique(triggers["glitch"][order], return_index=True)
    return dict(zip(places.tolist(), np.split(order, starts[1:]), strict=True))


class GlitchFilter:
    """The templates `rows` of a bank in one detector, for filtering its glitches."""

    def __init__(
        self, filters: Filters, levels: Sequence[NoiseLevel], rankings: Rankings, rows: np.ndarray
    ) -> None:
        self._filters = filters
        self._level = of_middle_probe(levels)  # only its gain and variation are used
        self._rankings = rankings
        self._tests = rankings.chisq_tests(filters)
        self._bank = filters.engine.bank
        self._rows = rows
        self._least_snr = max(QUIETEST_SNR, rankings.snr_threshold(filters.ifo))
        self._nyquist = filters.rate / 2

    @cached_property
    def _groups(self) -> list[TemplateGroup]:
        return groups_of(self._filters, self._rows)

    def _segment_for(self, rows: np.ndarray) -> int:
        return segment_for(self._filters.durations(rows).max(), self._tests.counts(rows).max())

    def _seconds_of(self, group: TemplateGroup) -> int:
        return max(LEAST_FILTERED_SECONDS, self._segment_for(group.rows))

    def segments(self, glitches: Glitches, indices: Sequence[int]) -> list[GlitchSegments]:
        """Return the strain around some glitches, as much as these templates need."""
        longest = self._segment_for(self._rows)
        return [GlitchSegments(glitches, i, self._filters, self._level, longest) for i in indices]

    def all_triggers(self, glitches: Sequence[GlitchSegments]) -> Iterator[Found]:
        """Yield the triggers of every template, in parts. A large bank gets only the first pass."""
        if len(self._rows) > MOST_KEPT:
            return self._loud_enough(self._on_short_cuts(glitches))
        return iter(self.highest_triggers(glitches).values())

    def highest_triggers(self, glitches: Sequence[GlitchSegments]) -> dict[int, Found]:
        """Return each glitch's highest-ranked triggers, as ``pycbc_inspiral`` would write them.

        Glitches with no triggers are left out. Every ranking gets the templates that any ranking
        puts high, so that all rankings can be compared on the same ones. ``end_time`` counts from
        the glitch.
        """
        if not glitches:
            return {}
        chosen = dict.fromkeys(range(len(glitches)), self._rows)
        if len(self._rows) > MOST_KEPT:
            chosen = self._highest_rows(self._on_short_cuts(glitches), MOST_KEPT)
        parts: list[Found] = []
        if len(self._rows) > _MOST_EXACT:
            parts = list(self._loud_enough(self._on_one_cut(glitches, chosen, is_whole=False)))
            chosen = self._highest_rows(parts, _MOST_EXACT)

        is_exact = self._as_mask(chosen, len(glitches))
        for number, found in enumerate(parts):
            parts[number] = _selected(found, ~is_exact[found[0]["glitch"], found[0]["template_id"]])
        parts += self._loud_enough(self._on_one_cut(glitches, chosen, is_whole=True))
        if not parts:
            return {}
        found = [joined(list(of_a_ranking)) for of_a_ranking in zip(*parts, strict=True)]
        return {place: _selected(found, own) for place, own in _by_glitch(found[0]).items()}

    def ranked(self, found: Found) -> np.ndarray:
        """Return each ranking's `Ranking.worth` of its own triggers, as a row."""
        pairs = zip(self._rankings, found, strict=True)
        return np.array([ranking.worth(self._filters.ifo, own) for ranking, own in pairs])

    def _loud_enough(self, parts: Iterator[Found]) -> Iterator[Found]:
        """Yield the triggers that pass the threshold at the search's own sample."""
        for found in parts:
            if (is_loud := found[0]["snr"] > self._least_snr).any():
                yield _selected(found, is_loud)

    def _highest_rows(self, parts: Iterable[Found], count: int) -> dict[int, np.ndarray]:
        """Return, for each glitch, the templates that are among any ranking's `count` highest.

        The first pass also has triggers below the SNR threshold, and most of them stay below it in
        later passes. So that they cannot crowd out the rest, the highest triggers above the
        threshold are taken as well.
        """
        leaders: dict[int, _Leaders] = defaultdict(lambda: _Leaders(count))
        for found in parts:
            ranked = self.ranked(found).astype(np.float32)
            if_loud = np.where(found[0]["snr"] > self._least_snr, ranked, -np.inf)
            values = np.vstack([ranked, if_loud])
            for place, own in _by_glitch(found[0]).items():
                leaders[place].add(found[0]["template_id"][own], values[:, own])
        return {place: each.rows() for place, each in leaders.items()}

    def _as_mask(self, chosen: Mapping[int, np.ndarray], num_glitches: int) -> np.ndarray:
        """Return a mask, by glitch and template, of each glitch's `chosen` rows."""
        is_chosen = np.zeros((num_glitches, len(self._bank)), bool)
        for place, rows in chosen.items():
            is_chosen[place, rows] = True
        return is_chosen

    def _on_short_cuts(self, glitches: Sequence[GlitchSegments]) -> Iterator[Found]:
        """Yield the triggers of the first pass."""
        for group in self._groups:
            seconds = self._seconds_of(group)
            chirps = group.chirps()
            f_upper = self._band_of_first_pass(chirps.templates)
            reference = group.reference_kernel(seconds, f_upper)
            kernels = self._kernels(chirps, group.ratios(chirps, SHORT_CUT, f_upper), SHORT_CUT)
            window = -AROUND_SECONDS, last_times(self._filters, group.rows).max()
            parts = []
            for place, glitch in enumerate(glitches):
                series = Series.of(glitch.segment(seconds), reference)
                cuts, rung = loudest_peaks(
                    series, kernels.ratios, group.representatives, window, self._least_snr
                )
                if len(rung.snrs):
                    parts.append(self._triggers(place, glitch, kernels, cuts, rung))
            yield from self._as_written(parts)

    def _band_of_first_pass(self, templates: NodeTemplates) -> float:
        """Return the first pass's highest frequency: the Nyquist frequency over a power of two."""
        powers_below = templates.shares.cumsum(axis=1).min(axis=0)
        needed = np.interp(_SHARE_IN_FIRST_PASS, powers_below, self._filters.frequencies)
        f_upper = self._nyquist
        while f_upper % 2 == 0 and f_upper / 2 >= max(_LEAST_BAND, needed):
            f_upper /= 2
        return f_upper

    def _on_one_cut(
        self, glitches: Sequence[GlitchSegments], chosen: Mapping[int, np.ndarray], is_whole: bool
    ) -> Iterator[Found]:
        """Yield the triggers of each glitch's `chosen` rows, from the second pass or the third."""
        is_chosen = self._as_mask(chosen, len(glitches))
        for group in self._groups:
            is_wanted = is_chosen[:, group.rows]
            if is_wanted.any():
                lengths = self._lengths_of_cuts(group, is_whole)
                yield from self._of_group(group, glitches, is_wanted, lengths)

    def _of_group(
        self,
        group: TemplateGroup,
        glitches: Sequence[GlitchSegments],
        is_wanted: np.ndarray,
        lengths: _Lengths,
    ) -> Iterator[Found]:
        """Yield a group's triggers on long cuts. `is_wanted` is by glitch and member."""
        places = np.flatnonzero(is_wanted.any(axis=1)).tolist()
        cuts = self._long_cuts(group, {place: glitches[place] for place in places}, lengths)
        seconds, wanted = lengths.for_chisq, np.flatnonzero(is_wanted.any(axis=0))
        parts = []
        for block in blocks(len(wanted), round(seconds * self._nyquist), _RATIOS_AT_ONCE):
            members = wanted[block]
            chirps = group.chirps(members)
            if group.is_simple:
                ratios = group.ratios(chirps, seconds, self._nyquist)
            else:
                ratios = group.exact_ratios(chirps, seconds)
            kernels = self._kernels(chirps, ratios, seconds)
            coarse_ratios = np.ascontiguousarray(ratios[:, :: seconds // lengths.for_peaks])
            for place, (for_peaks, for_chisq) in cuts.items():
                own = np.flatnonzero(is_wanted[place, members])
                if not len(own):
                    continue
                rung = self._peaks(for_peaks, chirps.templates, coarse_ratios, own)
                if len(rung.snrs):
                    parts.append(self._triggers(place, glitches[place], kernels, for_chisq, rung))
        yield from self._as_written(parts)

    def _peaks(
        self, cut: Cuts, templates: NodeTemplates, ratios: np.ndarray, members: np.ndarray
    ) -> Peaks:
        """Return the highest peak of each of the templates `members` on one cut, if it is loud."""
        [start] = cut.starts
        lasts = last_times(self._filters, templates.rows[members]) + templates.origins[members]
        window = -AROUND_SECONDS - start, lasts - start
        trials = Trials(members, cuts=np.zeros_like(members))
        return peaks(cut, ratios, trials, window, self._filters.rate).above(self._least_snr)

    def _lengths_of_cuts(self, group: TemplateGroup, is_whole: bool) -> _Lengths:
        whole = self._seconds_of(group)
        if not group.is_simple:
            return _Lengths(whole, whole)
        lags = AROUND_SECONDS + last_times(self._filters, group.rows).max() + 4 * MARGIN
        for_peaks = _CUT_STEP * math.ceil(lags / _CUT_STEP)
        for_chisq = for_peaks * math.ceil(_LEAST_CUT / for_peaks)
        if is_whole or for_chisq > whole:  # `whole` is a power of two
            return _Lengths(min(2 ** math.ceil(math.log2(lags)), whole), whole)
        return _Lengths(for_peaks, for_chisq)

    def _long_cuts(
        self, group: TemplateGroup, glitches: Mapping[int, GlitchSegments], lengths: _Lengths
    ) -> dict[int, list[Cuts]]:
        """Return each glitch's cuts with the reference chirp removed, centred on a group's lags."""
        whole = self._seconds_of(group)
        reference = group.reference_kernel(whole, self._nyquist)
        middle = (last_times(self._filters, group.rows).max() - AROUND_SECONDS) / 2
        cuts = {}
        for place, glitch in glitches.items():
            series = Series.of(glitch.segment(whole), reference)
            by_length = {}
            for seconds in set(lengths):
                taper = MARGIN if seconds < whole else 0  # a whole segment is already tapered
                by_length[seconds] = series.cuts(middle - seconds / 2, seconds, taper)
            cuts[place] = [by_length[seconds] for seconds in lengths]
        return cuts

    def _kernels(self, chirps: Chirps, ratios: np.ndarray, seconds: int) -> _Kernels:
        templates, delta_f = chirps.templates, self._filters.detector.grid.delta_f
        bins = self._tests.bins(templates.rows, self._filters.running_powers(templates))
        return _Kernels(templates, ratios, CoarseBins(bins, delta_f, seconds, ratios.shape[1]))

    def _triggers(
        self, place: int, glitch: GlitchSegments, kernels: _Kernels, cuts: Cuts, rung: Peaks
    ) -> Triggers:
        """Return the triggers at the search's samples nearest to some peaks.

        The columns of the χ²s have a second axis, for the tests.
        """
        templates, rate, own = kernels.templates, self._filters.rate, rung.trials.members
        # The search's samples lie on the template's own time, which may have another origin.
        end_times = np.rint((rung.times - templates.origins[own]) * rate) / rate
        delays = end_times + templates.origins[own]
        num_bins = kernels.bins.fine.counts[:, own]
        z, chisqs = np.zeros(len(own), complex), np.zeros(num_bins.shape)
        for block, sums in running_sums(cuts, kernels.ratios, rung.trials, delays):
            z[block] = sums[:, -1]
            chisqs[:, block] = kernels.bins.chisqs(sums, own[block])

        rows = templates.rows[own]
        triggers = {
            "glitch": np.full(len(own), place),
            "template_id": rows,
            "mass1": self._bank.columns["mass1"][rows],
            "mass2": self._bank.columns["mass2"][rows],
            "sigmasq": templates.sigmasq[own],
            "bandwidth": templates.bandwidths[own],
            "psd_var_val": np.ones(len(own)),
            "snr": abs(z),
            "coa_phase": np.angle(z),
            "end_time": end_times,
            "chisq": chisqs.T,
            "chisq_dof": num_bins.T,
        }
        if self._rankings.uses_psd_variation:
            triggers["psd_var_val"] = glitch.psd_variation(end_times)
        return triggers | {"sg_chisq": self._sg_chisqs(glitch, triggers, kernels.bins.fine, own).T}

    def _as_written(self, parts: list[Triggers]) -> Iterator[Found]:
        """Yield several glitches' `_triggers` joined, since PyCBC's ranking has a cost per call."""
        if parts:
            triggers = joined(parts)
            found = [_of_test(triggers, test) for test in self._tests.of_ranking]
            yield self._rankings.as_written(self._filters.ifo, found, 1.0, self._level.sigma_gain)

    @cached_property
    def _users_of_tiles(self) -> list[tuple[int, Inspiral]]:
        """The pairs of χ² test and inspiral that differ in when they compute sine-Gaussian χ²."""
        distinct = {}
        pairs = zip(
            self._tests.of_ranking, self._rankings.inspirals(self._filters.ifo), strict=True
        )
        for test, each in pairs:
            if tiles := each.detector.sine_gaussians:
                of_chisq = each.options.compute_chisq, each.options.chisq_snr_threshold
                distinct[test, tiles.threshold, of_chisq] = test, each
        return list(distinct.values())

    def _sg_chisqs(
        self, glitch: GlitchSegments, triggers: Triggers, bins: Bins, members: np.ndarray
    ) -> np.ndarray:
        """Return the sine-Gaussian χ² by test and trigger, and NaN where no ranking computes it."""
        rows, times = triggers["template_id"], triggers["end_time"]
        found = np.full((len(bins.counts), len(rows)), np.nan)
        has_tiles = np.any(self._tests.regions[:, rows] >= 0, axis=0)
        if not has_tiles.any():
            return found
        is_loud = np.zeros(len(rows), bool)
        for test, inspiral in self._users_of_tiles:
            is_loud |= inspiral.has_sg_chisq(_of_test(triggers, test))
        for at in np.flatnonzero(has_tiles & is_loud).tolist():
            data_on = partial(glitch.data_at, times[at])
            for test, value in self._tiles.chisqs(
                int(rows[at]), bins, members[at], data_on
            ).items():
                [found[test, at]] = value
        return found

    @cached_property
    def _tiles(self) -> Tiles:
        """The sine-Gaussian tiles, on the frequencies of a short cut."""
        detector = self._filters.detector
        weights = on_segment(detector, SHORT_CUT).weights
        samples = np.arange(len(weights)) / (SHORT_CUT * detector.grid.delta_f)
        return Tiles(self._tests, samples, weights)
