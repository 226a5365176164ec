"""The options of a `Network`, each declared once. All but a few are PyCBC's, by the same names."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from ..base.options import REQUIRED, Option, option, options_of

#: These groups are options of ``pycbc_inspiral``, and may differ between detectors.
TRIGGERS = "triggers"
VARIATION = "PSD variation"
ESTIMATE = "a PSD that the search estimates from its data"
FAKE = "simulated noise, on which the PSD variation depends"
REJECTOR = "templates that an injection run skips"
GATING = "conditioning of strain with glitches"
#: The options of ``pycbc_coinc_findtrigs`` and ``pycbc_sngls_findtrigs``, which may differ between
#: jobs.
RANKING = "ranking"
#: The options of the statmap programs.
SIGNIFICANCE = "significance"
#: The options of ``pycbc_fit_sngls_by_template`` and ``pycbc_fit_sngls_over_multiparam``.
FITTING = "simulated fits of the noise"
_NETWORK = "network"

#: A number, or one for each detector.
Threshold: TypeAlias = float | Mapping[str, float | None] | None
#: A word, or one for each detector.
Word: TypeAlias = str | Mapping[str, str | None] | None
#: A `Threshold` as users give it, and a float once it is resolved for one detector.
Number = TypeVar("Number")
#: As in `io.files`, which is too slow to import for ``--help``.
FilePath: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class InspiralOptions(Generic[Number]):
    """The options of ``pycbc_inspiral``. Once resolved for a detector, an unset number is 0."""

    _: KW_ONLY
    snr_threshold: Number = option(
        float, 4.0, "the SNR that a trigger must exceed", TRIGGERS, pycbc_default=REQUIRED
    )
    newsnr_threshold: Number = option(
        float, None, "the re-weighted SNR that a trigger must reach", TRIGGERS
    )
    chisq_snr_threshold: Number = option(
        float, None, "the SNR above which χ² is computed", TRIGGERS
    )
    chisq_threshold: Number = option(float, None, "a cut on χ² / (2p − 2 + delta · SNR²)", TRIGGERS)
    chisq_delta: Number = option(float, None, "the delta of that cut", TRIGGERS)
    cluster_window: Number = option(
        float,
        1.0,
        "the window in seconds within which only a template's loudest sample is a trigger; 0 for "
        "no clustering",
        TRIGGERS,
        pycbc_default=0.0,
    )
    cluster_function: Word = option(
        str, "findchirp", "how that window is applied: findchirp or symmetric", TRIGGERS
    )
    compute_chisq: bool | Mapping[str, bool] = option(
        bool,
        True,
        "compute χ² for the triggers, as a search does if its ini sets chisq-bins",
        TRIGGERS,
        in_ini=False,
    )

    # These defaults are those of O3 and O4. They matter only if a ranking or a cut uses the PSD
    # variation.
    psdvar_segment: Number = option(
        float, 8, "the time in seconds over which the variation is averaged", VARIATION
    )
    psdvar_short_segment: Number = option(
        float,
        0.25,
        "the length in seconds of the short segments, among which outliers are dropped",
        VARIATION,
    )
    psdvar_long_segment: Number = option(
        float, 512, "the time in seconds from which the reference PSD is estimated", VARIATION
    )
    psdvar_psd_stride: Number = option(
        float, 4, "the stride of that estimate in seconds", VARIATION
    )
    psdvar_psd_duration: Number = option(float, 8, "the filter's length in seconds", VARIATION)
    psdvar_low_freq: Number = option(float, 20, "the filter's lowest frequency in Hz", VARIATION)
    psdvar_high_freq: Number = option(float, 480, "the filter's highest frequency in Hz", VARIATION)

    psd_estimation: Word = option(
        str, None, "how the search averages its periodograms: mean, median or median-mean", ESTIMATE
    )
    psd_segment_length: Number = option(
        float, 16, "the length of each periodogram in seconds", ESTIMATE
    )
    psd_segment_stride: Number = option(
        float, 8, "the stride between periodograms in seconds", ESTIMATE
    )
    psd_num_segments: Number = option(
        float,
        63,
        "how many periodograms are averaged; 0 for all that fit in a job",
        ESTIMATE,
        pycbc_default=0,
    )

    fake_strain: Word = option(str, None, "the PSD model of the search's simulated noise", FAKE)
    fake_strain_from_file: FilePath | Mapping[str, FilePath | None] | None = option(
        str, None, "a text file with the ASD of the search's simulated noise", FAKE
    )
    fake_strain_flow: Number = option(
        float, 1.0, "the frequency below which the simulated noise is zero", FAKE
    )

    injection_filter_rejector_chirp_time_window: Number = option(
        float,
        None,
        "the most seconds by which a filtered template's chirp time may differ from an injection's",
        REJECTOR,
    )
    injection_filter_rejector_f_lower: Number = option(
        float,
        None,
        "the frequency at which those chirp times are taken, if not the cutoff",
        REJECTOR,
    )
    injection_filter_rejector_seg_buffer: Number = option(
        float, 10, "the seconds beyond a segment in which injections count", REJECTOR
    )
    segment_start_pad: Number = option(
        float, None, "the seconds at a segment's start that give no triggers", REJECTOR
    )
    segment_end_pad: Number = option(
        float, None, "the seconds at a segment's end that give no triggers", REJECTOR
    )

    strain_high_pass: Number = option(float, None, "the high-pass frequency in Hz", GATING)
    gating_file: FilePath | Mapping[str, FilePath | None] | None = option(
        str, None, "a file with each gate's time, width and taper", GATING
    )
    gating_method: Word = option(
        str, "taper", "how a gate is applied: taper, hard or paint", GATING
    )
    autogating_threshold: Number = option(
        float, None, "the amplitude of whitened strain above which it is gated", GATING
    )
    autogating_cluster: Number = option(
        float, 5.0, "the least time between two gates, in seconds", GATING
    )
    autogating_width: Number = option(float, 0.25, "a gate's half width in seconds", GATING)
    autogating_taper: Number = option(float, 0.25, "a gate's taper in seconds", GATING)
    autogating_max_iterations: Number = option(float, 1, "the most rounds of autogating", GATING)


@dataclass(frozen=True, eq=False)
class RankingOptions:
    """The options of the job that ranks the events of one combination of detectors."""

    _: KW_ONLY
    coinc_threshold: float = option(
        float,
        0.005,
        "the seconds that the coincidence window adds to the light travel time",
        RANKING,
        pycbc_default=0.0,
    )
    ranking_statistic: str = option(
        str,
        "quadsum",
        "a statistic of pycbc.events.stat, by its present name or that of O3 or O4",
        RANKING,
        pycbc_default=REQUIRED,
    )
    sngl_ranking: str = option(
        str,
        "newsnr",
        "a single-detector ranking of pycbc.events.ranking",
        RANKING,
        pycbc_default=REQUIRED,
    )
    statistic_files: Sequence[FilePath] = option(
        str, (), "the statistic's fits and histograms, or a folder of them", RANKING, is_list=True
    )
    statistic_features: Sequence[str] = option(
        str, (), "the terms of exp_fit, such as phasetd", RANKING, is_list=True
    )
    statistic_keywords: Sequence[str] = option(
        str, (), "the statistic's settings, such as statistic_correction:-2", RANKING, is_list=True
    )
    trigger_cuts: Sequence[str] = option(
        str, (), "cuts on triggers, such as newsnr:5.5:lower", RANKING, is_list=True
    )
    template_cuts: Sequence[str] = option(
        str, (), "cuts on templates, such as mtotal:100:upper", RANKING, is_list=True
    )
    newsnr_index: float | None = option(
        float, None, "the index q of the re-weighted SNR, if not 6", RANKING, in_ini=False
    )
    minimum_stat: float | None = option(
        float, None, "the statistic below which a single detector's event is dropped", RANKING
    )


@dataclass(frozen=True, eq=False)
class SignificanceOptions:
    """The options of the statmap programs, which turn a statistic into a false-alarm rate."""

    _: KW_ONLY
    far_calculation_method: Sequence[str] = option(
        str,
        (),
        "how a statmap's false-alarm rates are computed, such as H1:trigger_fit",
        SIGNIFICANCE,
        is_list=True,
    )
    fit_function: Sequence[str] = option(
        str,
        (),
        "the function that trigger_fit uses, such as H1:exponential",
        SIGNIFICANCE,
        is_list=True,
    )
    fit_threshold: Sequence[str] = option(
        str,
        (),
        "the statistic above which trigger_fit applies, such as H1:-8",
        SIGNIFICANCE,
        is_list=True,
    )
    limit_ifar: Sequence[str] = option(
        str,
        (),
        "the highest inverse false-alarm rate that an event can get, in years, such as H1:1000",
        SIGNIFICANCE,
        is_list=True,
    )
    event_cluster_window: float = option(
        float, 10.0, "the statmaps' cluster-window, in seconds", SIGNIFICANCE, in_ini=False
    )


@dataclass(frozen=True, eq=False)
class NetworkOptions(SignificanceOptions, RankingOptions, InspiralOptions[Threshold]):
    """All the options of a `Network`, apart from its searches."""

    _: KW_ONLY
    min_detectors: int | None = option(
        int,
        None,
        "the fewest detectors that make an event; by default 2, or 1 in a search of one detector",
        _NETWORK,
        in_ini=False,
    )
    without_features: Sequence[str] = option(
        str,
        (),
        "terms to leave out of the statistic, such as kde",
        _NETWORK,
        is_list=True,
        in_ini=False,
    )
    fit_stat_threshold: float = option(
        float,
        6.0,
        "the ranking above which fits are made: the stat-threshold of [fit_by_template]",
        FITTING,
        in_ini=False,
    )
    fit_param: Sequence[str] = option(
        str, (), "the templates' parameters over which fits are smoothed", FITTING, is_list=True
    )
    log_param: Sequence[str | bool] = option(
        str,
        (),
        "True or False: whether the logarithm of each of those parameters is taken",
        FITTING,
        is_list=True,
    )
    smoothing_width: Sequence[str | float] = option(
        str, (), "the width of the smoothing in each of those parameters", FITTING, is_list=True
    )
    duty_factor: Threshold = option(
        float, None, "the share of the time for which each detector is on", _NETWORK, in_ini=False
    )


class SmoothingAxis(NamedTuple):
    """One of the `NetworkOptions.fit_param`, with its `log_param` and its `smoothing_width`."""

    name: str
    is_log: bool
    width: float


#: The values that PyCBC allows for these options.
CHOICES = {
    "cluster_function": ("findchirp", "symmetric"),
    "psd_estimation": (None, "mean", "median", "median-mean"),
    "gating_method": ("taper", "hard", "paint"),
}


def network_options(*groups: str) -> list[Option]:
    """Return the options of some groups."""
    return [each for each in options_of(NetworkOptions) if each.group in groups]


#: All the options that may differ between detectors.
BY_DETECTOR = network_options(TRIGGERS, VARIATION, ESTIMATE, FAKE, REJECTOR, GATING)
