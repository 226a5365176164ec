"""`Diagnosis`: a model's error against frequency, and what each of its parts adds to δχ²."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...base.notices import Note
from ...base.options import Json
from ...core.accuracy import DEFAULT_SNR_NOTE, Accuracy
from ...core.verdict import as_html, as_text
from ..phrases import Line, labelled
from .parts import DOMINANT, HIGHER_MODES, name_of

#: A part is named as the one to improve only if making it exact removes this fraction of δχ².
_LEAST_SHARE = 0.5
#: Parts overlap, since a band holds some of every mode. So of two parts that do about equally well,
#: the narrower is named. These factors weight the δχ² that a part leaves, relative to 1 for a band.
#: They were chosen by trial.
_BREADTHS = {name_of(DOMINANT): 2.0, HIGHER_MODES: 1.5}
_BREADTH_OF_A_MODE = 0.5
#: Shares that differ by less than about this count as equal.
_ALIKE = 0.01
_CURVES = (
    *("frequencies", "amplitude_error", "phase_error"),
    *("fitted_amplitude_error", "fitted_phase_error"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnosis:
    """A model's error against frequency, and how much of δχ² each part of the model causes.

    `diagnose` returns it. It prints as text, and shows in a notebook as a table.

    Attributes
    ----------
    accuracy : Accuracy
        The result of the best fit, as from `compare`.
    shares : mapping of str to float
        The fraction of δχ² that is removed if a part is made exact and the template is fitted
        again, largest first. The parts are "inspiral", "merger", "ringdown", modes such as "(3,3)
        mode", and the "higher modes" together. The fractions need not add up to 1, and one is
        negative where two errors were cancelling.
    bands : mapping of str to (float, float)
        The frequency ranges of the inspiral, the merger and the ringdown, in Hz. A range outside
        the search's band is left out.
    merger_frequency, ringdown_frequency : float
        The dominant mode's frequency at its peak amplitude, and that of its ringdown, in Hz.
    frequencies : numpy.ndarray
        The frequencies at which the errors are given, in Hz, spaced by about 2%.
    amplitude_error, phase_error : numpy.ndarray
        ln|h/s| and arg(h/s) of the template h and the signal s, before the masses and spins are
        fitted. Time, phase and amplitude are aligned where the two models agree best.
    fitted_amplitude_error, fitted_phase_error : numpy.ndarray
        The same for the best fit, aligned over the whole band as a search does.
    notes : tuple of str
        Why some parts could not be tried.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, diagnose
    >>> search = Search("O5", segment_length=4, chisq_bins=8)
    >>> found = diagnose("IMRPhenomXAS", "IMRPhenomD", {"mass1": 40, "mass2": 20}, search)
    >>> list(found.bands), round(found.ringdown_frequency, -1)
    (['inspiral', 'merger', 'ringdown'], 280.0)
    """

    accuracy: Accuracy
    shares: Mapping[str, float]
    bands: Mapping[str, tuple[float, float]]
    merger_frequency: float
    ringdown_frequency: float
    frequencies: np.ndarray
    amplitude_error: np.ndarray
    phase_error: np.ndarray
    fitted_amplitude_error: np.ndarray
    fitted_phase_error: np.ndarray
    notes: tuple[Note, ...] = ()

    @property
    def to_mend(self) -> str | None:
        """The part to improve; None unless some part removes at least half of δχ².

        It is the part that leaves the least δχ², with a preference for narrower parts.
        """

        def left_over(name: str) -> float:
            breadth = 1 if name in self.bands else _BREADTHS.get(name, _BREADTH_OF_A_MODE)
            return breadth * (1 - self.shares[name] + _ALIKE)

        enough = [name for name, share in self.shares.items() if share >= _LEAST_SHARE]
        return min(enough, key=left_over, default=None)

    def to_dict(self) -> dict[str, Json]:
        """Return every member but `accuracy` as plain Python values, ready for JSON.

        Returns
        -------
        dict
        """
        curves: dict[str, Json] = {
            name: [value if np.isfinite(value) else None for value in getattr(self, name).tolist()]
            for name in _CURVES
        }
        members: dict[str, Json] = {
            "to_mend": self.to_mend,
            "shares": dict(self.shares),
            "bands": {name: list(band) for name, band in self.bands.items()},
            "merger_frequency": self.merger_frequency,
            "ringdown_frequency": self.ringdown_frequency,
            "notes": list(self.notes),
        }
        return members | curves

    def _lines(self) -> list[Line]:
        if not self.shares:
            advice = "nothing: δχ² is only rounding"
        elif self.to_mend:
            advice = f"the {self.to_mend}"
        else:
            advice = "several parts: none removes half of δχ² by itself"
        gains = []
        for name, share in self.shares.items():
            text = f"{round(100 * share):4}%  {name}"
            if name in self.bands:
                low, high = self.bands[name]
                text += f", {low:.0f}–{high:.0f} Hz"
            gains.append(text)
        of_the_fit = [note for note in self.accuracy.notes if note != DEFAULT_SNR_NOTE]
        notes = [("Note", note) for note in (*self.notes, *of_the_fit)]
        return [("Mend", advice), *labelled("δχ² removed if exact", gains), *notes]

    def __repr__(self) -> str:
        return as_text(self._lines())

    def _repr_html_(self) -> str:
        return as_html(self._lines())
