"""The result of comparing one template with one signal."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.errors import InputError, positive
from ..base.notices import Note
from ..base.options import Json
from . import chisq, noise, verdict

#: The attributes of `Accuracy` that become a table's columns, with their types.
SCALARS: dict[str, type] = {
    "snr": float,
    "optimal_snr": float,
    "mismatch": float,
    "num_bins": int,
    "dof": int,
    "delta_chisq_r": float,
    "search_chisq_r": float,
    "tolerance": float,
    "epsilon_max": float,
    "meets_chisq_standard": bool,
    "meets_detection_standard": bool,
    "critical_snr": float,
    "time_shift": float,
    "phase_shift": float,
    "maximized": str,
    "converged": bool,
    "expected_chisq_r": float,
    "chisq_r_std": float,
    "expected_newsnr": float,
    "newsnr_ceiling": float,
    "noise_is_approximate": bool,
}
#: The attributes that have a value for each bin, or for each bin edge.
PER_BIN = ("bin_edges", "bin_weights", "amplitude_error", "phase_error")
#: The fraction by which unequal bins may change the standard deviation of χ²_r before the figures
#: for Gaussian noise are called approximate.
_MOST_STD_ERROR = 0.02
#: A critical SNR above this reflects only the rounding of single-precision templates.
_HIGHEST_CRITICAL_SNR = 1e5
#: No source has an SNR outside this range, and a mistake of units is off by far more.
_PLAUSIBLE_SNRS = 1e-9, 1e12


class Params(dict[str, Any]):
    """A mapping of parameters that cannot be changed, and can be pickled."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a result's parameters cannot be changed; copy them with dict()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return type(self), (dict(self),)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Accuracy:
    """How accurately a template matches a signal, for one set of χ² bins.

    Attributes
    ----------
    snr : float
        The matched-filter SNR ρ_m (Eq. 3), at the global peak in continuous time.
    mismatch : float
        The fraction of the optimal SNR ρ_o that the template loses, 1 − ρ_m/ρ_o.
    bin_edges : numpy.ndarray
        The edges of PyCBC's p bins, as p + 1 indices into a frequency series of step `delta_f` Hz.
    bin_weights : numpy.ndarray
        w_k, the share of the template's power in each bin.
    amplitude_error, phase_error : numpy.ndarray
        The real and imaginary parts of w_k − u_k (Eq. 29), where u_k is the share of the complex
        SNR in each bin. Divided by `bin_weights`, they are a bin's mean errors.
    time_shift, phase_shift : float
        The signal's delay relative to the template in seconds, ignoring the epochs of both series,
        and its relative phase in radians.
    epsilon_max : float
        The mismatch that the detection standard allows.
    template_params : Mapping
        The template's parameters, by PyCBC's names.
    maximized : str
        What the template was fitted over: "time-phase", "physical", "orientation" or "parameters".
    converged : bool
        False if the fit ran out of steps, or if its starting points led to different results.
    on_bound : tuple of str
        The fitted parameters that ended on a bound.
    notes : tuple of str
        What a reader of these numbers should know, such as physics that was dropped.
    sine_gaussian : (float, float) or None
        The sine-Gaussian χ² at an SNR of 1, and the re-weighted SNR from which the search computes
        it. `sg_chisq` follows from these.
    snr_is_arbitrary : bool
        True if no SNR was given, so that `snr` only reflects a nominal distance such as 1 Mpc.
    conditions : Mapping
        The binary, the search's settings and a profile of its PSD. A baseline result must have the
        same conditions to be compared with this one.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, compare
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> result = compare("IMRPhenomXAS", "IMRPhenomD", {"mass1": 40, "mass2": 20}, search, snr=20)
    >>> result.num_bins, round(result.tolerance, 3), result.meets_chisq_standard
    (8, 0.378, True)
    >>> round(result.at_snr(40).delta_chisq_r / result.delta_chisq_r)
    4
    >>> result.false_dismissal(3) < 0.001, result.volume_fraction() > 0.99
    (True, True)
    >>> result.to_dict()["snr"]
    20.0
    """

    snr: float
    mismatch: float
    bin_edges: np.ndarray
    delta_f: float
    bin_weights: np.ndarray
    amplitude_error: np.ndarray
    phase_error: np.ndarray
    time_shift: float
    phase_shift: float
    epsilon_max: float = chisq.DEFAULT_EPSILON_MAX
    template_params: Mapping[str, float | str] = dataclasses.field(default_factory=dict)
    maximized: str = "time-phase"
    converged: bool = True
    on_bound: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    sine_gaussian: tuple[float, float] | None = None
    snr_is_arbitrary: bool = False
    conditions: Mapping[str, Json] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in PER_BIN:
            array = np.array(getattr(self, name))
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "snr", positive("snr", self.snr))
        object.__setattr__(self, "epsilon_max", checked_epsilon(self.epsilon_max))
        object.__setattr__(self, "template_params", Params(as_plain(self.template_params)))

    @property
    def optimal_snr(self) -> float:
        """ρ_o, the SNR that a perfect template would recover."""
        return self.snr / (1 - self.mismatch)

    @property
    def num_bins(self) -> int:
        """The number of bins, p."""
        return len(self.bin_weights)

    @property
    def dof(self) -> int:
        """The degrees of freedom, 2p − 2."""
        return chisq.degrees_of_freedom(self.num_bins)

    @property
    def bin_frequencies(self) -> np.ndarray:
        """The bins' edges in Hz."""
        return self.bin_edges * self.delta_f

    @property
    def _recovered(self) -> np.ndarray:
        return self.bin_weights - self.amplitude_error - 1j * self.phase_error

    @property
    def delta_chisq_r(self) -> float:
        """What the template's error adds to χ²_r (Eqs. 13, 15, 30): zero for a perfect model."""
        return chisq.reduced_chisq(self.snr, self.amplitude_error + 1j * self.phase_error)

    @property
    def search_chisq_r(self) -> float:
        """The χ²_r that PyCBC measures on this input (Eq. 6), with the effect of unequal bins."""
        return chisq.reduced_chisq(self.snr, self._recovered - 1 / self.num_bins)

    @property
    def sg_chisq(self) -> float | None:
        """The search's sine-Gaussian χ² without noise.

        It is 1 where the search would skip this test, and None if the search does not use it.
        """
        if self.sine_gaussian is None:
            return None
        unit, threshold = self.sine_gaussian
        is_skipped = (
            math.isnan(unit) or chisq.reweighted_snr(self.snr, self.search_chisq_r) < threshold
        )
        return 1.0 if is_skipped else unit * self.snr**2

    @property
    def tolerance(self) -> float:
        """1/√(p − 1), the most that `delta_chisq_r` may be (Eq. 16)."""
        return chisq.chisq_tolerance(self.num_bins)

    @property
    def meets_chisq_standard(self) -> bool:
        """Whether `delta_chisq_r` is below `tolerance` (Eqs. 16, 31)."""
        return self.delta_chisq_r < self.tolerance

    @property
    def meets_detection_standard(self) -> bool:
        """Whether <δh|δh> / <h_m|h_m> is below 2 `epsilon_max` (Eqs. 11, 25)."""
        return chisq.detection_error(self.mismatch) < 2 * self.epsilon_max

    @property
    def critical_snr(self) -> float:
        """The ρ_m at which `delta_chisq_r`, growing as ρ_m², reaches `tolerance`."""
        excess = self.delta_chisq_r
        return self.snr * math.sqrt(self.tolerance / excess) if excess else math.inf

    @property
    def expected_chisq_r(self) -> float:
        """The mean of the search's χ²_r in Gaussian noise."""
        return noise.mean(self.search_chisq_r)

    @property
    def chisq_r_std(self) -> float:
        """The standard deviation of the search's χ²_r in Gaussian noise."""
        return noise.std(self.dof, self.search_chisq_r)

    @property
    def expected_newsnr(self) -> float:
        """The mean re-weighted SNR (Eq. 8) in Gaussian noise, at this ρ_m."""
        return self.snr * noise.mean_reweighting(self.dof, self.search_chisq_r)

    @property
    def newsnr_ceiling(self) -> float:
        """The limit of the re-weighted SNR as the signal grows louder."""
        return noise.newsnr_ceiling(self.snr, self.search_chisq_r)

    @property
    def noise_is_approximate(self) -> bool:
        """Whether the bins are so unequal in power that `chisq_r_std` is off by over 2%.

        Every figure that assumes a noncentral χ² distribution is then approximate.
        `expected_chisq_r` remains exact.
        """
        exact = noise.exact_std(self.snr, self._recovered, self.bin_weights)
        return abs(self.chisq_r_std / exact - 1) > _MOST_STD_ERROR

    def false_dismissal(self, threshold: float) -> float:
        """Return the probability that χ²_r exceeds a veto's `threshold` in Gaussian noise.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If `threshold` is not a number above 0.
        """
        return noise.upper_tail(positive("threshold", threshold), self.dof, self.search_chisq_r)

    def volume_fraction(self, threshold: float = chisq.DEFAULT_THRESHOLD) -> float:
        """Return the fraction of a perfect search's sensitive volume that this template keeps.

        A signal counts as detected if its mean re-weighted SNR reaches `threshold`.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If `threshold` is not a number above 0.
        """
        excess = self.search_chisq_r / self.snr**2
        reach = noise.range_fraction(self.dof, excess, positive("threshold", threshold))
        return ((1 - self.mismatch) * reach) ** 3

    def at_snr(self, snr: float) -> Accuracy:
        """Return the result for the same signal, scaled to the matched-filter SNR `snr`.

        Returns
        -------
        Accuracy

        Raises
        ------
        InputError
            If `snr` is not a number above 0.
        """
        notes = tuple(note for note in self.notes if note != DEFAULT_SNR_NOTE)
        return dataclasses.replace(self, snr=snr, notes=notes, snr_is_arbitrary=False)

    def to_dict(self) -> dict[str, Json]:
        """Return the results as plain Python values, ready for JSON; infinity becomes None.

        Returns
        -------
        dict
        """
        names = [*SCALARS, "template_params", "on_bound", "notes", "delta_f", "bin_frequencies"]
        names.append("conditions")
        if self.sine_gaussian:
            names.append("sg_chisq")
        members = {name: getattr(self, name) for name in [*names, *PER_BIN]}
        return as_plain(members | {"volume_fraction": self.volume_fraction()})

    def __repr__(self) -> str:
        names = ["snr", "num_bins", "mismatch", "delta_chisq_r", "tolerance", "critical_snr"]
        return f"Accuracy({', '.join(f'{name}={getattr(self, name):.4g}' for name in names)})"

    def __str__(self) -> str:
        return verdict.as_text(self._lines())

    def _repr_html_(self) -> str:
        return verdict.as_html(self._lines())

    def _lines(self) -> list[tuple[str, str]]:
        return verdict_lines(self)


DEFAULT_SNR_NOTE = Note(
    "default-snr", f"neither an SNR nor a distance was given, so the SNR is {chisq.DEFAULT_SNR:g}"
)


def has_error(result: Accuracy) -> bool:
    """Return whether δχ² is larger than rounding error alone would make it."""
    return result.critical_snr <= _HIGHEST_CRITICAL_SNR


def verdict_lines(result: Accuracy) -> list[tuple[str, str]]:
    """Return the verdict as labelled lines, the most important first."""
    epsilon = result.epsilon_max
    detection = chisq.detection_error(result.mismatch) / (2 * epsilon)
    excess = result.delta_chisq_r
    about = "about " if result.noise_is_approximate else ""
    errors = result.amplitude_error, result.phase_error, result.bin_frequencies
    critical = "Critical SNR", f"{result.critical_snr:.4g}: louder signals fail the χ² standard"
    of_chisq = (
        "χ² standard",
        f"{verdict.outcome(result.meets_chisq_standard)}  δχ²_r = {excess:.3g} at SNR "
        f"{result.snr:.3g}, {verdict.margin(excess / result.tolerance)} of "
        f"{result.tolerance:.3g} for {result.num_bins} bins",
    )
    of_detection = (
        "Detection standard",
        f"{verdict.outcome(result.meets_detection_standard)}  mismatch = "
        f"{result.mismatch:.3g}, {verdict.margin(detection)} for ε_max = {epsilon:g}",
    )
    place = "Error lies in", verdict.where_error_lies(*errors) if has_error(result) else ""
    template = f"Template ({result.maximized})", verdict.listed(result.template_params)
    if result.snr_is_arbitrary:
        advice = f"the signal's own SNR is {result.snr:,.0f}; for a verdict at another, give snr"
        found = [critical, ("", advice), of_detection, place, template]
    else:
        found = [
            of_chisq,
            of_detection,
            critical,
            ("Search's χ²_r", f"{result.search_chisq_r:.3g} on this input, unequal bins included"),
            ("Sine-Gaussian χ²", verdict.sine_gaussian(result.sg_chisq)),
            place,
            template,
            (
                "In Gaussian noise",
                f"χ²_r = {result.expected_chisq_r:.3f} ± {about}{result.chisq_r_std:.3f}; "
                f"re-weighted SNR {about}{result.expected_newsnr:.4g}, never above "
                f"{result.newsnr_ceiling:.4g}",
            ),
        ]
    found += [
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


def check_amplitude(optimal_snr: float) -> None:
    """Refuse an optimal SNR that no source could have, which points to a mistake in the units."""
    lowest, highest = _PLAUSIBLE_SNRS
    if not lowest < optimal_snr < highest:
        raise InputError(
            f"the signal's SNR is {optimal_snr:.2g}, so it and the PSD differ in units; check for "
            "scaled strain or an ASD given as a PSD, or set its amplitude with snr (--snr)"
        )


def checked_epsilon(epsilon_max: float) -> float:
    """Return `epsilon_max` as a float, if it is a mismatch between 0 and 1."""
    if positive("epsilon_max", epsilon_max) >= 1:
        raise InputError(f"epsilon_max is {epsilon_max}; give a mismatch below 1, such as 0.005")
    return float(epsilon_max)


def as_plain(value: Any) -> Any:
    """Return `value` in the types that JSON has; infinity and NaN become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: as_plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
