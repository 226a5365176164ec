"""The number of χ² bins, and their edges, both from PyCBC's own code."""

import math
import re
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import lalsimulation
import numpy as np
from pycbc import filter, vetoes, waveform
from pycbc.types import FrequencySeries

from ..base import limits
from ..base.errors import InputError, unknown
from ..base.expressions import check_expression
from ..base.isolation import captured_stderr
from ..base.notices import Note
from ..parameters.binary import SPINS, described

_PEAK = "get_freq('fSEOBNRv{}Peak',params.mass1,params.mass2,params.spin1z,params.spin2z)"
#: The ``--chisq-bins`` of past searches. The paper's exponent of 2.3 for O1 is a misprint of 2/3.
RULES = {
    "S6": "16",
    "O1": f"0.4*{_PEAK.format(2)}**(2./3.)",
    "O1-late": f"1.75*({_PEAK.format(2)}-60.)**0.5",
    "O2": f"0.72*{_PEAK.format(4)}**0.7",
    "O3": f"0.72*{_PEAK.format(4)}**0.7",
    "3-OGC": f"max(0.72*{_PEAK.format(4)}**0.7, 11)",
    "4-OGC": f"max(0.72*{_PEAK.format(4)}**0.7, 11)",
}
_FIELDS = ("mass1", "mass2", *SPINS, "f_lower")
_NAMES = ("pi", "e", *(f"params.{name}" for name in _FIELDS))
_FUNCTIONS = (
    *("get_freq", "f_SchwarzISCO", "f_BKLISCO", "f_LightRing", "f_ERD", "f_FRD", "f_LRD"),
    *("max", "min", "sqrt", "exp", "log", "log2", "log10", "pow", "floor", "ceil", "fabs"),
)
#: The names that ``get_freq`` takes, such as fSEOBNRv4Peak.
_FREQUENCIES = [name for name in dir(lalsimulation) if re.fullmatch("f[A-Z]\\w+", name)]


class BinRule:
    """A ``--chisq-bins`` value: an integer, the name of a past search, or an expression."""

    def __init__(self, rule: Any) -> None:
        self.text = str(rule).strip().strip('"')
        is_a_name = re.fullmatch(r"[A-Za-z][\w-]*|\d-[A-Za-z]+", self.text)
        if is_a_name and self.text not in RULES:
            raise unknown("rule for the number of bins", rule, RULES)
        self.expression = RULES.get(self.text, self.text)
        self._safe = check_expression(self.expression, _NAMES, _FUNCTIONS, _FREQUENCIES)
        if re.fullmatch(r"[-+.\d]+", self.text) and not float(self.text).is_integer():
            raise InputError(f"the number of bins is {self.text}; give a whole number")
        if self.text == "0":
            raise InputError(
                "the number of bins is 0; give 2 or more. For a Network without χ², give "
                "compute_chisq=False (--disable-compute-chisq)"
            )
        self._fixed = None if "params." in self._safe else self._evaluate({})

    def count(self, binary: Mapping[str, Any] | None) -> int:
        """Return p for a template, truncated as the search truncates it."""
        if self._fixed:
            return self._fixed
        if not binary or "mass1" not in binary:
            raise InputError(
                f"the rule {self.text!r} needs a template's masses; give p as a number"
            )
        return self._evaluate(binary)

    def _evaluate(self, binary: Mapping[str, Any]) -> int:
        row = SimpleNamespace(params=SimpleNamespace(**{n: binary.get(n, 0.0) for n in _FIELDS}))
        try:
            with np.errstate(all="ignore"), captured_stderr():
                value = float(vetoes.SingleDetPowerChisq.parse_option(row, self._safe))
        except (ArithmeticError, TypeError, ValueError, RuntimeError):
            value = math.nan
        if not 2 <= value < limits.BINS + 1:
            where = f" for the template {described(binary)}" if binary else ""
            raise InputError(
                f"the number of bins {self.text!r} is {value:g}{where}; give chisq_bins a "
                f"number, or a rule that stays from 2 to {limits.BINS:,}"
            )
        return int(value)


def plain_edges(
    template: FrequencySeries,
    counts: Sequence[int],
    psd: FrequencySeries,
    low: float,
    high: float | None,
) -> list[np.ndarray]:
    """Return the edges that ``power_chisq_bins`` gives for each number of bins in `counts`.

    This repeats that function's two steps, in the precision of the input. The slow first step is
    done once for all the counts.
    """
    with np.errstate(all="ignore"):  # PyCBC divides by the PSD outside the band too
        norm = filter.sigmasq_series(template, psd, low, high).numpy()
    band = band_of(low, high, template.delta_f, len(template))
    found = [edges_from_norm(norm, count, band) for count in counts]
    for count, edges in zip(counts, found, strict=True):
        if empty := np.count_nonzero(np.diff(edges) <= 0):
            raise InputError(
                f"a frequency step of {psd.delta_f:g} Hz is too coarse for {count} bins: {empty} "
                "would be empty; use a longer segment (a smaller delta_f), or fewer bins"
            )
    return found


def running_norm(psd: FrequencySeries, approximant: str, min_f_lower: float) -> np.ndarray | None:
    """Return the search's ``psd.sigmasq_vec``, for the approximants that have one."""
    if not waveform.waveform_norm_exists(approximant):
        return None
    with np.errstate(all="ignore"):
        return waveform.get_waveform_filter_norm(
            approximant, psd, len(psd), psd.delta_f, min_f_lower
        )


def edges_from_norm(norm: np.ndarray, count: int, band: slice) -> np.ndarray:
    """Return the edges that PyCBC takes from the running sum of a template's power.

    For SPAtmplt, `norm` starts at the bank's lowest frequency. The search never removes that
    offset, so a template that starts higher gets empty bins. We reproduce that.
    """
    return vetoes.power_chisq_bins_from_sigmasq_series(norm, count, band.start, band.stop)


def empty_bins_note(edges: np.ndarray) -> tuple[Note, ...]:
    """Return a note if any bins are empty, as those of `edges_from_norm` can be."""
    if empty := np.count_nonzero(np.diff(edges) == 0):
        return (
            Note(
                "empty-bins",
                f"{empty} of {len(edges) - 1} bins are empty, as in the search, which raises its "
                "χ²: PyCBC sums SPAtmplt's power from the bank's lowest f_lower, not the "
                "template's",
            ),
        )
    return ()


def band_of(low: float | None, high: float | None, delta_f: float, size: int) -> slice:
    """Return the indices between two cutoffs, as PyCBC rounds them."""
    try:
        return slice(*filter.get_cutoff_indices(low, high, delta_f, 2 * (size - 1)))
    except ValueError:
        raise InputError(
            f"no frequency lies between the cutoffs {low} and {high or (size - 1) * delta_f} Hz; "
            "lower low_frequency_cutoff, or raise the sample rate or high_frequency_cutoff"
        ) from None
