"""Importance sampling of rare triggers in Gaussian noise.

A loud trigger in noise looks like a faint copy of a template. So we draw noise with such a copy in
it, at an amplitude a and a random phase. For data with a complex SNR z, the likelihood ratio
against noise alone is

    g(|z|) = <I₀(a |z|) exp(−a²/2)>,

averaged over the amplitudes that are drawn. Dividing by the mean of g over every template and time
at which the copy might have been put restores the probabilities of noise alone. The correlation of
the templates and the clustering of their triggers are then exact.

Noise at a level v (the variance of its SNR) is such a draw times √v. High levels are drawn more
often than they occur, and that likelihood ratio is divided out too.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import i0e, logsumexp

from ..pipeline.filters import Filters, NodeData, NodeTemplates, SnrSeries
from ..pipeline.noise_level import NoiseLevel, nearest_level, stratified_draws, stratified_uniforms
from ..pipeline.ranking import Rankings
from ..pipeline.triggers import Triggers, amplified
from .events import SECONDS_A_YEAR
from .glitch_segments import AROUND_SECONDS, QUIETEST_SNR, last_times

#: Amplitudes start this far below the SNR threshold, since noise adds about 1.
_BELOW_THRESHOLD = 1.0
#: The density of the amplitudes falls by a factor of e over the first value, which puts most draws
#: at the rates that searches quote. They span the second value, which reaches rates of 1e-30 a
#: year.
_AMPLITUDE_SCALE, _AMPLITUDE_RANGE = 2.5, 11.0
_NUM_AMPLITUDES = 111
#: g is tabulated in |z|² with this step, which makes it accurate to 0.5%.
_POWER_STEP = 0.02
#: A spline with this step in |z| gives ln g to 1e-6.
_SNR_STEP = 0.02
#: No draw of noise adds more than this to an amplitude.
_MOST_NOISE = 7.0


class Amplitudes:
    """The distribution of the copies' amplitudes for an SNR threshold, and its ratio g."""

    def __init__(self, snr_threshold: float) -> None:
        above = np.linspace(0, _AMPLITUDE_RANGE, _NUM_AMPLITUDES)
        self._values = max(snr_threshold - _BELOW_THRESHOLD, 0) + above
        density = np.exp(-above / _AMPLITUDE_SCALE)
        self._chances = density / density.sum()

        powers = np.arange(_POWER_STEP / 2, (self._values[-1] + _MOST_NOISE) ** 2, _POWER_STEP)
        # ln g is smooth in |z|, so the table can be interpolated from a coarse grid.
        snrs = np.arange(0, np.sqrt(powers[-1]) + 2 * _SNR_STEP, _SNR_STEP)
        products = np.outer(snrs, self._values)
        log_ratios = np.log(i0e(products)) + products - self._values**2 / 2
        log_g = CubicSpline(snrs, logsumexp(log_ratios, axis=1, b=self._chances))
        self._table = np.exp(log_g(np.sqrt(powers)))

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Return complex amplitudes, whose sizes are stratified and in a random order."""
        sizes = self._values[stratified_draws(self._chances, random, count)]
        return sizes * np.exp(2j * np.pi * random.random(count))

    def summed_ratios(self, series: SnrSeries) -> np.ndarray:
        """Return the sum of g over the samples of `series`, by template and draw."""
        entries = (series.power * (1 / _POWER_STEP)).astype(np.int32)
        return self._table.take(entries, mode="clip").sum(axis=1)


amplitudes_above = cache(Amplitudes)


class Draws(NamedTuple):
    """One detector's draws of noise, and their likelihood ratios against noise alone."""

    #: Each ranking's triggers, by template and draw.
    triggers: list[Triggers]
    #: `Amplitudes.summed_ratios`, by template and draw.
    copy_ratios: np.ndarray
    #: The likelihood ratio of each draw's noise level.
    level_ratios: np.ndarray


def drawn_triggers(
    filters: Filters,
    of_detector: Sequence[NoiseLevel],
    rankings: Rankings,
    templates: NodeTemplates,
    delays: np.ndarray,
    reach: float,
    copies: tuple[np.ndarray, np.ndarray, np.ndarray],
    random: np.random.Generator,
) -> Draws:
    """Draw noise that contains copies of templates, and return its triggers.

    `of_detector` holds the detector's noise levels. `copies` has three arrays, with an entry for
    each draw: which of `templates` is added to the noise, how many samples after that template's
    delay, and with which complex amplitude.
    """
    which, offsets, amplitudes = copies
    delays = np.round(delays * filters.rate) / filters.rate
    times = delays[which] + templates.origins[which] + offsets / filters.rate
    waves = (templates.kernels[which] * filters.shifts(times)).conj() * filters.cells
    noise, within = filters.noise(random, len(which))
    noise += (waves * amplitudes[:, None]).T
    data = NodeData(np.zeros(len(filters.cells), np.complex64), noise, within)

    series = filters.filtered(data, templates, delays, reach=reach)
    level = nearest_level(of_detector, np.median(templates.bandwidths[which]))
    levels, level_ratios = level.draw_loud(random, len(which))
    snrs = np.sqrt(levels * series.power.max(axis=1))
    threshold = rankings.snr_threshold(filters.ifo)
    triggers = rankings.triggers(series, (snrs > threshold) & rankings.has_chisq(filters.ifo, snrs))
    triggers = [amplified(each, np.sqrt(levels)) for each in triggers]

    variation: np.ndarray | float = 1.0
    if rankings.uses_psd_variation:
        time = random.random()
        of_template = _short_means(filters, templates.rows[which], time)
        of_copies = np.outer(levels * abs(amplitudes) ** 2, of_template)
        variation = filters.variation.in_noise(of_copies, time, levels, level.variation, random)
    written = rankings.as_written(filters.ifo, triggers, variation, level.sigma_gain)
    written = rankings.clustered(filters.ifo, written, random.random(len(which)), levels)
    return Draws(written, amplitudes_above(threshold).summed_ratios(series), level_ratios)


def _short_means(filters: Filters, rows: np.ndarray, time: float) -> np.ndarray:
    """Return what a trigger of unit SNR adds to the PSD variation's short segments.

    The most frequent template in `rows` is used for all of them.
    """
    own = filters.detector
    values = filters.engine.bank.template(int(np.bincount(rows).argmax()), own).values
    weighted = values * own.weights
    weighted /= np.sqrt(np.vdot(values, weighted).real)
    return filters.variation.short_means(weighted, own.grid.delta_f, time, time)


def outside_glitches(
    draws: Draws, filters: Filters, glitch_rate: float, random: np.random.Generator
) -> Draws:
    """Return `draws` without the loud triggers that would fall near a glitch.

    `glitch_rate` is per year. Loud triggers around a glitch are already counted in the glitches'
    part of the background, so Gaussian noise contributes them only during the remaining time.
    """
    if not glitch_rate:
        return draws
    snrs, rows = draws.triggers[0]["snr"], draws.triggers[0]["template_id"][:, 0]
    shares = glitch_rate * (AROUND_SECONDS + last_times(filters, rows)) / SECONDS_A_YEAR
    is_near = stratified_uniforms(random, snrs.shape[1]) < shares[:, None]
    is_own = ~(is_near & (snrs > QUIETEST_SNR))
    triggers = [each | {"stands_out": each["stands_out"] & is_own} for each in draws.triggers]
    return draws._replace(triggers=triggers)
