"""One template's triggers in Gaussian noise, from PyCBC's waveform and PSD alone."""

import numpy as np
from pycbc.conversions import sec_to_year
from pycbc.detector import Detector
from pycbc.psd import from_string
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import Network, Search

PSD, RATE, SECONDS = "aLIGOZeroDetHighPower", 2048, 4
TEMPLATE = {"mass1": 30, "mass2": 25}
SEARCH = Search(
    PSD, segment_length=SECONDS, sample_rate=RATE, chisq_bins=8, approximant="IMRPhenomD"
)
YEAR, HOUR = 1 / sec_to_year(1), 3600


def by_snr(*ifos, **options):
    """Return a network that ranks by SNR alone, and keeps events however close they are."""
    plain = {"sngl_ranking": "snr", "compute_chisq": False, "event_cluster_window": 0}
    return Network(dict.fromkeys(ifos, SEARCH), **plain | options)


def template_and_psd(seconds=SECONDS):
    template, _ = get_fd_waveform(
        approximant="IMRPhenomD", **TEMPLATE, delta_f=1 / seconds, f_lower=20
    )
    template.resize(seconds * RATE // 2 + 1)
    psd = from_string(PSD, len(template) + 1, 1 / seconds, 10)[:-1]
    psd.data[psd.data == 0] = np.inf
    return template, psd


def _bandwidth():
    template, psd = template_and_psd()
    power = abs(template.numpy()) ** 2 / psd.numpy()
    return float(np.sqrt(np.cov(psd.sample_frequencies.numpy(), aweights=power, ddof=0)))


#: σ_f, in Hz.
BANDWIDTH = _bandwidth()


def rice(snr):
    """Return the peaks a second above an SNR, in continuous time (Rice 1945)."""
    return np.sqrt(2 * np.pi) * BANDWIDTH * snr * np.exp(-np.square(snr) / 2)


def peaks(snr):
    """Return those of the sampled SNR. A peak is lower at its nearest sample than at its top."""
    offsets = np.linspace(-0.5, 0.5, 50) / RATE
    losses = (2 * np.pi * BANDWIDTH * np.multiply.outer(snr, offsets)) ** 2 / 2
    return rice(snr) * np.exp(-losses).mean(axis=-1)


def triggers(snr, cluster_window=1):
    """Return the peaks a second above an SNR that have no louder one within the window."""
    return -np.expm1(-2 * cluster_window * peaks(snr)) / (2 * cluster_window)


def together(stat, num_detectors, threshold=4):
    """Return the product of the detectors' trigger rates, where their SNRs add up to `stat`."""
    if num_detectors == 1:
        return triggers(np.maximum(stat, threshold))
    edges = np.linspace(threshold, threshold + 6, 121)
    snrs, rates = (edges[1:] + edges[:-1]) / 2, -np.diff(triggers(edges))
    others_need = np.sqrt(np.maximum(np.subtract.outer(np.square(stat), snrs**2), 0))
    return together(others_need, num_detectors - 1, threshold) @ rates


def window(one, other, coinc_threshold=0.005):
    """Return the most seconds by which two detectors' triggers may differ."""
    return Detector(one).light_travel_time_to_detector(Detector(other)) + coinc_threshold


def sampled_span(one, other, coinc_threshold=0.005):
    """Return the seconds of all the whole samples by which they may differ, either way."""
    return (2 * np.floor(window(one, other, coinc_threshold) * RATE) + 1) / RATE
