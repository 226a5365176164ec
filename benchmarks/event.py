"""About an hour: whether an event's p-values are uniform, and what a measurement costs.

Give "uniform", "precessing", "limit", "efficiency" or "speed" to run one part, and then a number
of injections.
"""

import multiprocessing
import os
import sys
import warnings
from functools import cache, partial

import common
import numpy as np
from astropy.table import Table
from pycbc.filter import highpass, matched_filter, sigma
from pycbc.noise import noise_from_psd
from pycbc.psd import from_string, interpolate, inverse_spectrum_truncation
from pycbc.types import FrequencySeries, TimeSeries
from pycbc.vetoes import power_chisq
from pycbc.waveform import get_fd_waveform
from scipy import optimize, stats

from pycbc_chi2acc import Network, Search, delta_chisq, measure_event, read_points
from pycbc_chi2acc.strain.stretches import read_stretches

SECONDS, RATE = 32, 2048
SIZE = SECONDS * RATE // 2 + 1
#: Each detector's share of the network's SNR.
SHARES = {"H1": 0.8, "L1": 0.6}
SNRS = 15, 30, 80
BINARY = {"mass1": 30.0, "mass2": 18.0, "spin1z": 0.2, "spin2z": -0.1}


@cache
def real_noise() -> TimeSeries:
    """Return 500 s of O3a."""
    [strain] = read_stretches(common.data("strain/o3a_500s.hdf"), "H1", "the benchmark")
    return strain


@cache
def psd_of(noise: str) -> FrequencySeries:
    """Return the PSD of the "Gaussian" or the "real" noise."""
    if noise == "real":
        return interpolate(real_noise().psd(4), 1 / SECONDS)
    return from_string(common.PSD, SIZE + 1, 1 / SECONDS, 10)[:SIZE]


def waveform(model: str, binary: dict, angle: float = 0) -> FrequencySeries:
    """Return a binary, as a detector sees it at one polarization."""
    plus, cross = get_fd_waveform(
        approximant=model, **binary, delta_f=1 / SECONDS, f_lower=15, f_ref=20
    )
    strain = plus * np.cos(2 * angle) + cross * np.sin(2 * angle)
    strain.resize(SIZE)
    return strain


def injected(signal, snr: float, noise: str, random) -> tuple[dict[str, TimeSeries], float]:
    """Return each detector's strain with `signal` of its polarization in it, and the time."""
    psd, merger = psd_of(noise), random.uniform(14, 28)
    strain = {}
    for ifo, share in SHARES.items():
        own = signal(random.uniform(0, np.pi))
        delay = merger + random.uniform(-0.004, 0.004)
        shift = np.exp(-2j * np.pi * delay * own.sample_frequencies.numpy())
        placed = (own * shift * (share * snr / sigma(own, psd, 20))).to_timeseries()
        if noise == "real":
            first = random.integers(len(real_noise()) - len(placed))
            values = real_noise().numpy()[first : first + len(placed)]
        else:
            values = noise_from_psd(
                len(placed), 1 / RATE, psd, seed=int(random.integers(2**31))
            ).numpy()
        strain[ifo] = TimeSeries(values + placed.numpy(), 1 / RATE)
    return strain, merger


def drawn(random, is_precessing: bool) -> dict:
    """Return a binary of black holes."""
    mass1 = random.uniform(25, 60)
    binary = {"mass1": mass1, "mass2": mass1 * random.uniform(0.25, 1)}
    for body in "12":
        spin = random.normal(size=3)
        spin *= random.uniform(0.2, 0.8) / np.linalg.norm(spin)
        axes = "zxy" if is_precessing else "z"
        binary |= {f"spin{body}{axis}": value for axis, value in zip(axes, spin, strict=False)}
    return binary | {
        "inclination": np.arccos(random.uniform(-1, 1)),
        "coa_phase": random.uniform(0, 6.3),
    }


def exact(model: str, snr: float, noise: str, seed: int) -> dict:
    """Return the default measurement of an exact signal, from rough masses and a rounded time."""
    random = np.random.default_rng([seed, int(snr)])
    binary = drawn(random, is_precessing=model == "IMRPhenomXPHM")
    strain, merger = injected(partial(waveform, model, binary), snr, noise, random)
    rough = {name: binary[name] * random.uniform(0.85, 1.15) for name in ("mass1", "mass2")}
    [row] = measure_event(model, rough, strain, time=np.floor(10 * merger) / 10)
    assert not row["error"], row["error"]
    return dict(row)


def over_seeds(function, count: int) -> Table:
    """Return the rows of `function` for so many seeds."""
    with multiprocessing.Pool() as pool:
        return Table(pool.map(function, range(count), chunksize=1))


def print_uniformity(label: str, table: Table) -> None:
    """Print, for the p-value and the off-source one, how far each is from uniform."""
    cells = []
    for name in "p_value", "off_source_p_value":
        values = table[name][np.isfinite(table[name])]
        chance = stats.kstest(values, "uniform").pvalue
        cells.append(f"{name}: KS {chance:.2g}, {np.mean(values < 0.05):.1%} below 0.05")
    print(f"{label:<20}", "; ".join(cells), flush=True)


def uniform(count: int = 300) -> None:
    """Print how far the p-values of an exact, aligned model are from uniform."""
    for noise in "Gaussian", "real":
        for snr in SNRS:
            table = over_seeds(partial(exact, "IMRPhenomXAS", snr, noise), count)
            print_uniformity(f"{noise}, SNR {snr}", table)


def exact_with_precession(seed: int) -> dict:
    """Return `exact` for a precessing signal. The SNRs and the noises take turns."""
    return exact("IMRPhenomXPHM", SNRS[seed % 3], ["Gaussian", "real"][seed % 2], seed)


def precessing(count: int = 100) -> None:
    """Print the same for a model with precession and higher modes."""
    print_uniformity("precessing", over_seeds(exact_with_precession, count))


@cache
def with_error(size: float) -> FrequencySeries:
    """Return `BINARY` with a ripple in its phase that adds `size` to δχ²_r, at an SNR of 30."""
    template = waveform("IMRPhenomD", BINARY)
    ripple = np.sin(14 * np.log(np.maximum(template.sample_frequencies.numpy(), 1)))

    def excess(radians: float) -> float:
        signal, psd = template * np.exp(1j * radians * ripple), psd_of("Gaussian")
        signal *= 30 / sigma(signal, psd, 20)
        # Two detectors share that SNR², and each has as many bins.
        return delta_chisq(template, signal, 32, psd, 20).delta_chisq_r / 2 - size

    return template * np.exp(1j * optimize.brentq(excess, 0.01, 0.9) * ripple)


def flawed(size: float, is_psd_known: bool, seed: int) -> dict:
    """Return the measurement of a signal that has that error."""
    signal = with_error(size)
    strain, merger = injected(lambda _: signal, 30, "Gaussian", np.random.default_rng(seed))
    search = Search(common.PSD, segment_length=SECONDS)
    network = Network(dict.fromkeys(SHARES, search)) if is_psd_known else None
    options = {"maximize": "time-phase", "chisq_bins": 32, "alternative": signal}
    [row] = measure_event("IMRPhenomD", BINARY, strain, network, time=merger, **options)
    return dict(row)


def limit(count: int = 300) -> None:
    """Print how often the limit covers a planted error, and how often that is rejected."""
    for size in 0.3, 0.8, 1.5:
        table = over_seeds(partial(flawed, size, False), count)
        print(
            f"δχ²_r = {size}: covered in {np.mean(table['excluded_delta_chisq_r'] > size):.1%}; "
            f"rejected in {np.mean(table['p_value'] < 0.05):.1%}, where alternative_power gives "
            f"{np.mean(table['alternative_power']):.1%}",
            flush=True,
        )


def efficiency(count: int = 100) -> None:
    """Print the share of an error's χ² that is seen with a PSD from 15 segments."""
    seen = []
    for is_psd_known in False, True:
        table = over_seeds(partial(flawed, 1, is_psd_known), count)
        seen.append(np.mean(stats.chi2.isf(table["p_value"], table["dof"]) - table["dof"]))
    print(f"{seen[0] / seen[1]:.3f}, which is a loss of {15 * (seen[1] / seen[0] - 1):.1f} / 15")


def speed() -> None:
    """Print the CPU seconds that real events take, beside those of PyCBC's filter and χ²."""

    def files(start: int) -> dict:
        names = {ifo: f"strain/{ifo[0]}-{ifo}_LOSC_4_V2-{start}-32.hdf5" for ifo in SHARES}
        return {ifo: common.data(name) for ifo, name in names.items()}

    first = files(1126259446), 1126259462.42
    second = files(1135136334), 1135136350.65
    # The posterior is GW170104's, which costs the same on any strain.
    samples = read_points(common.data("posteriors/gw170104_posteriors_thinned.hdf"))
    posterior = {name: np.array(values[:1000]) for name, values in samples.items() if name != "tc"}
    cases = {
        "GW150914, fitted": ("IMRPhenomD", {"mass1": 30, "mass2": 30}, first, "parameters"),
        "GW151226, fitted": ("IMRPhenomD", {"mass1": 14, "mass2": 7.5}, second, "parameters"),
        "GW150914, fitted with precession": (
            "IMRPhenomXPHM",
            {"mass1": 30, "mass2": 30},
            first,
            "parameters",
        ),
        "GW151226, fitted with precession": (
            "IMRPhenomXPHM",
            {"mass1": 14, "mass2": 7.5},
            second,
            "parameters",
        ),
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

    stock = len(SHARES) * common.cpu_seconds(in_pycbc)
    print(f"PyCBC's matched_filter and power_chisq, one template in two detectors: {stock:.3f} s")
    for name, (model, points, (strains, merger), maximize) in cases.items():
        start = os.times()
        table = measure_event(model, points, strains, time=merger, maximize=maximize)
        seconds = sum(os.times()[:4]) - sum(start[:4])  # with its worker processes
        assert not any(table["error"])
        print(f"{name:<34}{seconds:6.1f} s; {seconds / len(table) / stock:.2g} times that a row")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (uniform, precessing, limit, efficiency, speed)}
    for name in sys.argv[1:2] or parts:
        parts[name](*map(int, sys.argv[2:]))
