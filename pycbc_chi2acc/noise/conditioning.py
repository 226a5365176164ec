"""Condition strain as ``pycbc_inspiral`` does, and weight its spectrum by the inverse PSD."""

from dataclasses import replace

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.filter import highpass, resample_to_delta_t
from pycbc.strain import detect_loud_glitches
from pycbc.types import FrequencySeries, TimeSeries
from scipy import fft
from scipy.signal import windows

from ..adapters.series import Grid, whole
from ..base.errors import InputError
from ..pipeline.options import InspiralOptions
from ..search.detector import Detector
from ..strain.gating import HIGH_PASS_SHARE, Gate, gated, read_gates

#: The filters spoil this many seconds at each end of the strain. It is the usual ``--pad-data``.
PAD_SECONDS = 8
#: In seconds: PyCBC's autogating needs this much strain for a PSD, and ignores this at each end.
_LEAST_FOR_GATES, _GATES_PAD = 24, 4
#: Whitened Gaussian noise stays below this, and PyCBC's whitening errs by less than this factor.
_LOUDEST_NOISE, _WHITENING_ERROR = 6.0, 1.2
_TAPER_SECONDS = 1.0


class Conditioning:
    """How one detector's search prepares its strain."""

    def __init__(self, detector: Detector, options: InspiralOptions[float]) -> None:
        self.detector = detector
        self.options = options
        self._gates = read_gates(options.gating_file)
        self._method = str(options.gating_method)

    def identity(self) -> object:
        """Return the gates from the gating file. The other options are identified elsewhere."""
        return self._gates

    def apply(self, strain: TimeSeries, most_snr: float = np.inf) -> TimeSeries:
        """Return strain high-passed, resampled, scaled and gated, as ``pycbc.strain`` does it.

        `most_snr` is an upper bound on the glitch's SNR. No whitened sample of a glitch exceeds its
        SNR, so the slow autogating is skipped if the bound is well below its threshold.
        """
        grid = self.detector.grid
        rate = 2 * grid.nyquist
        corner = self.options.strain_high_pass or HIGH_PASS_SHARE * grid.f_lower
        if not whole(strain.sample_rate / rate):
            raise InputError(
                f"the strain is sampled at {strain.sample_rate:g} Hz; give a multiple of the "
                f"search's {rate:g} Hz, or lower its sample_rate"
            )
        strain = resample_to_delta_t(highpass(strain, corner), 1 / rate, method="ldas")
        # Near 0 Hz the only noise is single-precision rounding, and the PSD variation sees it.
        strain = gated((strain * DYN_RANGE_FAC).astype(np.float32), self._gates, self._method)
        highest_sample = _WHITENING_ERROR * (most_snr + _LOUDEST_NOISE)
        if (
            0 < self.options.autogating_threshold < highest_sample
            and strain.duration >= _LEAST_FOR_GATES
        ):
            strain = self._autogated(strain, corner)
        return highpass(strain, corner)

    def _autogated(self, strain: TimeSeries, corner: float) -> TimeSeries:
        options = self.options
        for _ in range(int(options.autogating_max_iterations)):
            times = detect_loud_glitches(
                strain,
                threshold=options.autogating_threshold,
                cluster_window=options.autogating_cluster,
                low_freq_cutoff=corner,
                corrupt_time=_GATES_PAD,
            )
            if not len(times):
                break
            shape = options.autogating_width, options.autogating_taper
            strain = gated(strain, [Gate(float(time), *shape) for time in times], self._method)
        return strain


def on_segment(detector: Detector, seconds: float) -> Detector:
    """Return a detector with another segment length. 1/S is averaged over each new step."""
    old = detector.grid
    grid = Grid(1 / seconds, round(seconds * old.nyquist) + 1, old.f_lower)
    cell_edges = (np.arange(grid.size + 1) - 0.5) * grid.delta_f / old.delta_f + 0.5
    summed = np.append(0, np.cumsum(detector.weights))
    weights = np.diff(np.interp(cell_edges, np.arange(old.size + 1), summed))
    with np.errstate(divide="ignore"):
        psd = FrequencySeries(4 * grid.delta_f / weights, delta_f=grid.delta_f)
    return replace(detector, grid=grid, psd=psd)


def weighted_spectrum(strain: TimeSeries, start: float, detector: Detector) -> np.ndarray:
    """Return the spectrum of a segment from `start`, times the weights of the inner product.

    Where the conditioned `strain` ends within the segment, it is tapered and then zero.
    """
    rate, length = strain.sample_rate, 2 * (detector.grid.size - 1)
    first = round((float(strain.start_time) - start) * rate)
    values = strain.numpy()[max(0, -first) : length - first]
    segment = np.zeros(length)
    taper = windows.tukey(len(values), 2 * _TAPER_SECONDS * rate / len(values))
    segment[max(0, first) :][: len(values)] = values * taper
    return fft.rfft(segment) * (detector.weights / rate)
