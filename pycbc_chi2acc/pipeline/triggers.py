"""One detector's triggers: their columns, and what ``pycbc_inspiral`` keeps of them."""

from typing import Any

import numpy as np

from ..core.chisq import reweighted_snr
from ..search.detector import Detector
from .options import InspiralOptions

#: The columns of a trigger file, as arrays of any one shape. ``chisq`` is unreduced, and
#: ``chisq_dof`` holds p. ``template_id``, ``mass1``, ``mass2`` and ``bandwidth`` describe the
#: template.
Triggers = dict[str, np.ndarray]

#: ``newsnr_sgveto`` lowers a trigger whose sine-Gaussian χ² is above this.
_SG_CHISQ_ALLOWED = 4
#: A trigger must be the loudest sample in this many cluster windows. FINDCHIRP looks one window
#: either way. The symmetric function cuts time into windows, and compares each with its two
#: neighbours.
_WINDOWS_COMPARED = {"findchirp": 2, "symmetric": 3}


def degrees_of_freedom(triggers: Triggers) -> np.ndarray:
    """Return 2p − 2."""
    return 2 * triggers["chisq_dof"] - 2


def reduced_chisq(triggers: Triggers) -> np.ndarray:
    """Return χ²_r."""
    return triggers["chisq"] / degrees_of_freedom(triggers)


def newsnr(triggers: Triggers) -> np.ndarray:
    """Return the re-weighted SNR."""
    return reweighted_snr(triggers["snr"], reduced_chisq(triggers))


def usual_ranking(triggers: Triggers) -> np.ndarray:
    """Return ``newsnr_sgveto``, which is used to preselect templates whatever the ranking."""
    return newsnr(triggers) / np.sqrt(np.fmax(triggers["sg_chisq"] / _SG_CHISQ_ALLOWED, 1))


def select(triggers: Triggers, index: Any) -> Triggers:
    """Return some of the triggers."""
    return {name: values[index] for name, values in triggers.items()}


def joined(parts: list[Triggers]) -> Triggers:
    """Return several sets of triggers as one, along their first axis."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def amplified(triggers: Triggers, factors: np.ndarray | float) -> Triggers:
    """Return the triggers that the data would give if scaled by `factors`, one for each draw."""
    chisqs = {name: triggers[name] * factors**2 for name in ("chisq", "sg_chisq")}
    return triggers | chisqs | {"snr": triggers["snr"] * factors}


def peak_rate(snr: np.ndarray | float, bandwidth: np.ndarray | float) -> np.ndarray:
    """Return the rate per second of a template's SNR peaks above `snr`, in Gaussian noise.

    This is Rice's rate of up-crossings of an envelope, √(2π) σ_f ρ exp(−ρ²/2).
    """
    return np.sqrt(2 * np.pi) * bandwidth * snr * np.exp(-np.square(snr) / 2)


class Inspiral:
    """The thresholds, cuts and clustering that ``pycbc_inspiral`` applies in one detector."""

    def __init__(self, detector: Detector, options: InspiralOptions[float]) -> None:
        self.detector = detector
        self.options = options

    def has_chisq(self, snr: np.ndarray) -> np.ndarray:
        """Return which triggers the search computes χ² for."""
        return (snr > self.options.chisq_snr_threshold) & bool(self.options.compute_chisq)

    def has_sg_chisq(self, triggers: Triggers) -> np.ndarray:
        """Return which triggers are loud enough for the sine-Gaussian χ², if they have tiles."""
        tiles, snr = self.detector.sine_gaussians, triggers["snr"]
        reweighted = np.where(self.has_chisq(snr), newsnr(triggers), snr)
        return reweighted >= (tiles.threshold if tiles else 0)

    def as_written(self, triggers: Triggers) -> Triggers:
        """Return triggers as the search writes them.

        Where the search does not compute them, ``chisq`` is 0 and ``sg_chisq`` is 1.
        """
        written = triggers | {
            "chisq": np.where(self.has_chisq(triggers["snr"]), triggers["chisq"], 0.0)
        }
        has_tiles = np.isfinite(triggers["sg_chisq"])
        if has_tiles.any():
            has_tiles &= self.has_sg_chisq(triggers)
        return written | {"sg_chisq": np.where(has_tiles, triggers["sg_chisq"], 1.0)}

    def cuts(self, triggers: Triggers) -> dict[str, np.ndarray]:
        """Return which triggers pass each cut, by the cut's name."""
        options, snr = self.options, triggers["snr"]
        passed = {"snr-threshold": snr > options.snr_threshold}
        if options.newsnr_threshold and options.compute_chisq:
            passed["newsnr-threshold"] = newsnr(triggers) >= options.newsnr_threshold
        if options.chisq_threshold:
            allowed = degrees_of_freedom(triggers) + options.chisq_delta * snr**2
            passed["chisq-threshold"] = triggers["chisq"] <= options.chisq_threshold * allowed
        if "is_filtered" in triggers:
            passed["the injection-filter-rejector"] = triggers["is_filtered"]
        if "stands_out" in triggers:
            passed["clustering with louder noise"] = triggers["stands_out"]
        return passed

    def stands_out(
        self, triggers: Triggers, uniforms: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """Draw whether each trigger is louder than the noise in the rest of its cluster window."""
        seconds = (
            _WINDOWS_COMPARED[str(self.options.cluster_function)] * self.options.cluster_window
        )
        rates = peak_rate(triggers["snr"] / np.sqrt(levels), triggers["bandwidth"])
        return uniforms < np.exp(-seconds * rates)
