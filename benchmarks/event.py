"""About fifteen minutes: whether an event's p-values are uniform, and what a measurement costs.

Give "uniform", "power" or "speed" to run one part, and then a number of injections if not 300.
"""

import os
import sys
from collections.abc import Iterator
from itertools import islice

import common
import numpy as np
from astropy.table import Table, vstack
from pycbc.filter import highpass, matched_filter, sigma
from pycbc.noise import noise_from_psd
from pycbc.psd import from_string, interpolate, inverse_spectrum_truncation
from pycbc.types import FrequencySeries, TimeSeries
from pycbc.vetoes import power_chisq
from pycbc.waveform import get_fd_waveform
from scipy import optimize, stats

from pycbc_chi2acc import Network, Search, delta_chisq, measure_event, read_points
from pycbc_chi2acc.io.strain import read_stretches

SECONDS, RATE, MERGER = 32, 1024, 18.0
BINARY = {"mass1": 30.0, "mass2": 18.0, "spin1z": 0.2, "spin2z": -0.1}
ROUGH = {"mass1": 26.0, "mass2": 18.0}
SNRS = {"H1": 16, "L1": 12}
SIZE = SECONDS * RATE // 2 + 1
PSD = from_string(common.PSD, SIZE, 1 / SECONDS, 10)
PSD[SIZE - 1] = PSD[SIZE - 2]  # which LAL leaves at zero
SEARCH = Search(common.PSD, segment_length=SECONDS, sample_rate=RATE, chisq_bins=16)
NETWORK = Network(dict.fromkeys(SNRS, SEARCH))


def waveform() -> FrequencySeries:
    """Return the injected binary, at an SNR of 1."""
    plus, _ = get_fd_waveform(approximant="IMRPhenomD", **BINARY, delta_f=1 / SECONDS, f_lower=15)
    plus.resize(SIZE)
    return plus / sigma(plus, PSD, 20)


def events(signal: FrequencySeries, seed: int) -> Iterator[dict[str, TimeSeries]]:
    """Yield the signal in new Gaussian noise, at any phase and a few milliseconds from MERGER."""
    random = np.random.default_rng(seed)
    frequencies = signal.sample_frequencies.numpy()
    while True:
        strain = {}
        for ifo, snr in SNRS.items():
            cycles = random.uniform() - frequencies * (MERGER + random.uniform(-0.004, 0.004))
            placed = (signal * (snr * np.exp(2j * np.pi * cycles))).to_timeseries()
            noise = noise_from_psd(len(placed), 1 / RATE, PSD, seed=int(random.integers(2**31)))
            strain[ifo] = TimeSeries(noise.numpy() + placed.numpy(), 1 / RATE)
        yield strain


def measured(strains: list, binary: dict, network: Network | None, **options) -> Table:
    """Return a row for each event."""
    options |= {"time": MERGER}
    tables = [measure_event("IMRPhenomD", binary, each, network, **options) for each in strains]
    table = vstack(tables, metadata_conflicts="silent")
    assert not any(table["error"])
    return table


def uniform(count: int) -> None:
    """Print how far the p-values of exact templates are from uniform."""
    strains = list(islice(events(waveform(), seed=1), count))
    fixed = {"maximize": "time-phase"}
    cases = {
        "true template": (BINARY, NETWORK, fixed),
        "fitted from rough masses": (ROUGH, NETWORK, {}),
        "true template, PSD from 32 s": (BINARY, None, {"chisq_bins": 16} | fixed),
    }
    print(f"{count} injections. Kolmogorov–Smirnov p-values, and the share below 0.05 in brackets")
    for name, (binary, network, options) in cases.items():
        table = measured(strains, binary, network, **options)
        names = "p_value", "H1_p_value", "L1_p_value", "off_source_p_value"
        columns = {column: table[column] for column in names}
        columns["with no allowance"] = stats.chi2.sf(60 * table["chisq_r"], 60)
        print(f"{name}: {np.mean(table['dof']):.1f} of 60 degrees of freedom; ", end="")
        print(f"noise level {np.mean(table['H1_noise_level']):.3f}", flush=True)
        for column, values in columns.items():
            chance = stats.kstest(values, "uniform").pvalue
            print(f"  {column:<20}{chance:9.2g} ({np.mean(values < 0.05):.1%})")


def power(count: int) -> None:
    """Print how often an error of δχ²_r = 1 is told apart, against the prediction."""
    template = waveform()
    frequencies = template.sample_frequencies.numpy()
    ripple = np.sin(9 * np.log(np.maximum(frequencies, 1)))

    def with_error(size: float) -> FrequencySeries:
        return template * np.exp(1j * size * ripple)

    def delta_chisq_r(size: float) -> float:
        results = [delta_chisq(template, n * with_error(size), 16, PSD, 20) for n in SNRS.values()]
        return float(np.mean([each.delta_chisq_r for each in results]))

    signal = with_error(optimize.brentq(lambda size: delta_chisq_r(size) - 1, 0.1, 1.2))
    strains = list(islice(events(signal, seed=2), count))
    table = measured(strains, BINARY, NETWORK, maximize="time-phase", alternative=signal)
    share = np.mean(table["p_value"] < 0.05)
    dof = np.mean(table["dof"])
    print(
        f"δχ²_r = 1 is rejected in {share:.1%} ± {np.sqrt(share * (1 - share) / count):.1%}; "
        f"alternative_power predicts {np.mean(table['alternative_power']):.1%}, and SciPy "
        f"{stats.ncx2.sf(stats.chi2.isf(0.05, dof), dof, 60):.1%}. "
        f"The limit covers it in {np.mean(table['excluded_delta_chisq_r'] > 1):.1%}"
    )
    # Each detector alone is a sharper check, since its chance is further from 1.
    for ifo, snr in SNRS.items():
        error = delta_chisq(template, snr * signal, 16, PSD, 20).delta_chisq_r
        dof = np.mean(table[f"{ifo}_dof"])
        predicted = stats.ncx2.sf(stats.chi2.isf(0.05, dof), dof, 30 * error)
        share = np.mean(table[f"{ifo}_p_value"] < 0.05)
        print(f"  {ifo} alone, with δχ²_r = {error:.2f}: {share:.1%}; predicted {predicted:.1%}")


def speed(_: int) -> None:
    """Print the CPU seconds that real events take, beside those of PyCBC's filter and χ²."""

    def files(start: int) -> dict:
        names = {ifo: f"strain/{ifo[0]}-{ifo}_LOSC_4_V2-{start}-32.hdf5" for ifo in SNRS}
        return {ifo: common.data(name) for ifo, name in names.items()}

    first = files(1126259446), 1126259462.42
    second = files(1135136334), 1135136350.65
    # The posterior is GW170104's, which costs the same on any strain.
    samples = read_points(common.data("posteriors/gw170104_posteriors_thinned.hdf"))
    posterior = {name: np.array(values[:1000]) for name, values in samples.items() if name != "tc"}
    precessing = {"mass1": 35, "mass2": 30, "spin1x": 0.3, "inclination": 2.6}
    cases = {
        "GW150914, fitted": ("IMRPhenomD", {"mass1": 30, "mass2": 30}, first, "parameters"),
        "GW151226, fitted": ("IMRPhenomD", {"mass1": 14, "mass2": 7.5}, second, "parameters"),
        "GW150914, fitted with precession": ("IMRPhenomXPHM", precessing, first, "parameters"),
        "1,000 samples": ("IMRPhenomPv2", posterior, first, "time-phase"),
    }
    [strain] = read_stretches(first[0]["H1"], "H1", "the benchmark")
    strain = highpass(strain, 15).crop(2, 2)
    psd = inverse_spectrum_truncation(
        interpolate(strain.psd(4), strain.delta_f), 4 * 4096, low_frequency_cutoff=15
    )

    def in_pycbc() -> None:
        grid = {"delta_f": strain.delta_f, "f_lower": 20}
        template, _ = get_fd_waveform(approximant="IMRPhenomD", mass1=39, mass2=32, **grid)
        template.resize(len(psd))
        matched_filter(template, strain, psd, 20)
        power_chisq(template, strain, 16, psd, 20)

    stock = len(SNRS) * common.cpu_seconds(in_pycbc)
    print(f"PyCBC's matched_filter and power_chisq, one template in two detectors: {stock:.3f} s")
    for name, (model, points, (strains, merger), maximize) in cases.items():
        start = os.times()
        table = measure_event(model, points, strains, time=merger, maximize=maximize)
        seconds = sum(os.times()[:4]) - sum(start[:4])  # with its worker processes
        assert not any(table["error"])
        print(f"{name:<34}{seconds:6.1f} s; {seconds / len(table) / stock:.2g} times that a row")


if __name__ == "__main__":
    parts = {"uniform": uniform, "power": power, "speed": speed}
    for part in sys.argv[1:2] or parts:
        parts[part](int(sys.argv[2]) if sys.argv[2:] else 300)
