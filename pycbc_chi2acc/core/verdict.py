"""An `Accuracy` in words, for the terminal and for notebooks."""

import html
from typing import TYPE_CHECKING

import numpy as np

from . import chisq

if TYPE_CHECKING:
    from .accuracy import Accuracy

_ALWAYS_SHOWN = ("mass1", "mass2", "spin1z", "spin2z")


def lines(result: "Accuracy") -> list[tuple[str, str]]:
    """Return the verdict as labelled lines, the most important first."""
    detection = chisq.detection_error(result.mismatch) / (2 * result.epsilon_max)
    about = "about " if result.noise_is_approximate else ""
    found = [
        (
            "χ² standard",
            f"{_word(result.meets_chisq_standard)}  δχ²_r = {result.delta_chisq_r:.3g} at SNR "
            f"{result.snr:.3g}, {_margin(result.delta_chisq_r / result.tolerance)} of "
            f"{result.tolerance:.3g} for {result.num_bins} bins",
        ),
        (
            "Detection standard",
            f"{_word(result.meets_detection_standard)}  mismatch = {result.mismatch:.3g}, "
            f"{_margin(detection)} for ε_max = {result.epsilon_max:g}",
        ),
        ("Critical SNR", f"{result.critical_snr:.4g}: louder signals fail the χ² standard"),
        ("Search's χ²_r", f"{result.search_chisq_r:.3g} on this input, unequal bins included"),
        ("Error lies in", where_error_lies(result)),
        (f"Template ({result.maximized})", _parameters(result)),
        (
            "In Gaussian noise",
            f"χ²_r = {result.expected_chisq_r:.3f} ± {about}{result.chisq_r_std:.3f}; re-weighted "
            f"SNR {about}{result.expected_newsnr:.4g}, never above {result.newsnr_ceiling:.4g}",
        ),
        (
            "Volume kept",
            f"{about}{result.volume_fraction():.1%} at re-weighted SNR "
            f"{chisq.DEFAULT_THRESHOLD:g}; {(1 - result.mismatch) ** 3:.1%} with mismatch alone",
        ),
        *(("Note", note) for note in result.notes),
    ]
    if about:
        found.append(("Note", "the bins are far from equal power, so noise figures are rough"))
    return [(label, text) for label, text in found if text]


def as_text(labelled: list[tuple[str, str]]) -> str:
    """Return labelled lines as two columns, for a terminal."""
    width = max(len(label) for label, _ in labelled)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in labelled)


def as_html(labelled: list[tuple[str, str]]) -> str:
    """Return labelled lines as an HTML table."""
    style = 'style="text-align: left; white-space: pre-wrap; font-family: monospace"'
    rows = (
        f"<tr><th {style}>{html.escape(label)}</th><td {style}>{html.escape(text)}</td></tr>"
        for label, text in labelled
    )
    return f"<table>{''.join(rows)}</table>"


def error_shares(result: "Accuracy") -> np.ndarray:
    """Return each bin's share of δχ²; zeros for a perfect model."""
    power = result.amplitude_error**2 + result.phase_error**2
    return power / (power.sum() or 1)


def where_error_lies(result: "Accuracy") -> str:
    """Name the few bands that hold most of δχ², and whether amplitude or phase is to blame."""
    if result.critical_snr > 1e5:  # rounding
        return ""
    share = error_shares(result)
    order = np.argsort(-share)
    chosen = np.sort(order[: np.searchsorted(np.cumsum(share[order]), 0.8) + 1])
    runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1 + result.num_bins // 25) + 1)
    bands = sorted((share[run[0] : run[-1] + 1].sum(), run[0], run[-1] + 1) for run in runs)
    hertz = result.bin_frequencies
    named = (f"{hertz[lo]:.4g}–{hertz[hi]:.4g} Hz ({part:.0%})" for part, lo, hi in bands[:-4:-1])
    phase = chisq.reduced_chisq(result.snr, result.phase_error) / result.delta_chisq_r
    return f"{', '.join(named)}; {phase:.0%} phase, {1 - phase:.0%} amplitude"


def _word(met: bool) -> str:
    return "MET    " if met else "NOT MET"


def _margin(ratio: float) -> str:
    if ratio >= 1:
        return f"{ratio:.3g} times the limit" if ratio < 100 else f"{ratio:,.0f} times the limit"
    return f"{ratio:.1%} of the limit"


def _parameters(result: "Accuracy") -> str:
    return " ".join(
        f"{name}:{value:.6g}" if isinstance(value, float) else f"{name}:{value}"
        for name, value in result.template_params.items()
        if value or name in _ALWAYS_SHOWN
    )
