"""Simulated fits of each template's noise triggers, by which ``exp_fit`` ranks them.

Above a threshold ρ̂_th on the single-detector ranking, a template's triggers are taken to have the
density N α exp(−α (ρ̂ − ρ̂_th)) (Nitz et al. 2017, ApJ 849, 118, arXiv:1705.01513).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

#: The counts are for this live time in seconds, which is about one chunk of an observing run.
_ANALYSIS_SECONDS = 1e6
#: PyCBC's names for the slope α, for N, and for the count of all of a template's triggers.
_PARAMETERS = "fit_coeff", "count_above_thresh", "count_in_template"
_FIT = np.dtype([(name, "f4") for name in _PARAMETERS])
#: One template's fit in one detector: its own, and that smoothed over neighbouring templates.
TEMPLATE_FIT = np.dtype(
    [("own", _FIT), ("smoothed", _FIT), ("median_sigma", "f4"), ("stat_threshold", "f8")]
)


@dataclass(frozen=True, eq=False)
class Fits:
    """The simulated noise fits of one search."""

    #: A `TEMPLATE_FIT` for each template, by detector.
    by_detector: Mapping[str, np.ndarray]
    #: A digest of the fits' inputs. It identifies the fits, whose last digits may depend on the
    #: processor.
    made_for: str = ""


def exponential_fits(rates: np.ndarray) -> np.ndarray:
    """Return the maximum-likelihood exponential fit of each template.

    `rates` has three rows, each per second: the number of all triggers, the number above the
    threshold, and the sum of the latter's excesses over the threshold.
    """
    in_template, above, excess = rates * _ANALYSIS_SECONDS
    fits = np.zeros(len(above), _FIT)
    fits["fit_coeff"] = above / excess
    fits["count_above_thresh"] = above
    fits["count_in_template"] = in_template
    return fits


def write_fits(path: Path, ifo: str, fits: np.ndarray, **attributes: object) -> None:
    """Write a detector's fits in the layout of ``pycbc_fit_sngls_over_multiparam``."""
    with h5py.File(path, "w") as file:
        file["template_id"] = np.arange(len(fits))
        file["median_sigma"] = fits["median_sigma"].astype(float)
        for name in _PARAMETERS:
            file[name] = fits["smoothed"][name].astype(float)
            file[f"fit_by_template/{name}"] = fits["own"][name].astype(float)
        file.attrs.update(
            stat=f"{ifo}-fit_coeffs",
            ifo=ifo,
            fit_function="exponential",
            stat_threshold=fits["stat_threshold"][0],
            analysis_time=_ANALYSIS_SECONDS,
            **attributes,
        )
