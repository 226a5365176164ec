"""The phrases and the layout of a verdict, for the terminal and for notebooks."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np

#: PyCBC's ``newsnr_sgveto`` divides by √(χ² / 4) where the sine-Gaussian χ² is above 4.
_SG_LIMIT = 4
#: The verdict names the bins that hold this share of δχ², grouped into at most this many bands.
_NAMED_SHARE, _MOST_BANDS = 0.8, 3
#: A band may skip one bin for every this many bins in total.
_BINS_PER_GAP = 25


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


def outcome(met: bool) -> str:
    """Return whether a standard is met, in a fixed width."""
    return "MET    " if met else "NOT MET"


def margin(ratio: float) -> str:
    """Describe a value relative to its limit, given the `ratio` of the two."""
    if ratio >= 1:
        return f"{ratio:.3g} times the limit" if ratio < 100 else f"{ratio:,.0f} times the limit"
    return f"{ratio:.1%} of the limit"


def sine_gaussian(value: float | None) -> str:
    """Describe the effect of a sine-Gaussian χ² on the ranking ``newsnr_sgveto``, if any."""
    if value is None:
        return ""
    if value > _SG_LIMIT:
        effect = f"divides the re-weighted SNR by {(value / _SG_LIMIT) ** 0.5:.3g}"
    else:
        effect = f"is below {_SG_LIMIT}, and costs nothing"
    return f"{value:.3g} on this input, which {effect}"


def listed(binary: Mapping[str, Any]) -> str:
    """Format a binary for ``--params``, omitting zeros other than masses and aligned spins."""
    return " ".join(
        f"{name}:{_rounded(name, value)}"
        for name, value in binary.items()
        if value or name in ("mass1", "mass2", "spin1z", "spin2z")
    )


def _rounded(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    # A fit does not settle a spin's later digits, which differ between builds of the libraries.
    return f"{value:.4g}" if "spin" in name else f"{value:.6g}"


def error_shares(amplitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return each bin's share of δχ²; zeros for a perfect model."""
    power = amplitude**2 + phase**2
    return power / (power.sum() or 1)


def where_error_lies(amplitude: np.ndarray, phase: np.ndarray, hertz: np.ndarray) -> str:
    """Name the few bands that hold most of δχ², and its split between phase and amplitude."""
    share = error_shares(amplitude, phase)
    largest_first = np.argsort(-share)
    count = np.searchsorted(np.cumsum(share[largest_first]), _NAMED_SHARE) + 1
    chosen = np.sort(largest_first[:count])
    is_gap = np.diff(chosen) > 1 + len(share) // _BINS_PER_GAP
    bands = [(run[0], run[-1] + 1) for run in np.split(chosen, np.flatnonzero(is_gap) + 1)]
    ranked = sorted(((share[low:high].sum(), low, high) for low, high in bands), reverse=True)
    named = [
        f"{hertz[low]:.4g}–{hertz[high]:.4g} Hz ({part:.0%})"
        for part, low, high in ranked[:_MOST_BANDS]
    ]
    of_phase = phase @ phase / (phase @ phase + amplitude @ amplitude)
    return f"{', '.join(named)}; {of_phase:.0%} phase, {1 - of_phase:.0%} amplitude"
