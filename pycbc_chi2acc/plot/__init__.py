"""Figures of one result, or of a table of results.

Each drawing function draws on the axes `ax`, or on a new figure, and returns the axes. None changes
matplotlib's settings.
"""

from .background import false_alarm_curve, glitch_chisq, single_triggers
from .binary import bin_errors, bin_shares, chisq_vs_snr, newsnr_vs_snr
from .diagnosis import errors_vs_frequency
from .event import event_residuals, event_strain
from .forecast import forecast_vs_measured, found_and_missed, volume_ladder
from .modelling import snr_limits, unfaithfulness_vs_mass
from .population import mismatch_vs_chisq, parameter_map, passing_vs_snr
from .saving import save_figure
from .search import chisq_budget, measured_vs_predicted
from .volume import volume_curve, volume_ratios

__all__ = [
    "bin_errors",
    "bin_shares",
    "chisq_budget",
    "chisq_vs_snr",
    "errors_vs_frequency",
    "event_residuals",
    "event_strain",
    "false_alarm_curve",
    "forecast_vs_measured",
    "found_and_missed",
    "glitch_chisq",
    "measured_vs_predicted",
    "mismatch_vs_chisq",
    "newsnr_vs_snr",
    "parameter_map",
    "passing_vs_snr",
    "save_figure",
    "single_triggers",
    "snr_limits",
    "unfaithfulness_vs_mass",
    "volume_curve",
    "volume_ladder",
    "volume_ratios",
]
