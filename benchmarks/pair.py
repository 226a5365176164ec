"""One binary against PyCBC's own routes, at 256 s, 2048 Hz and p = 100. Takes a minute."""

from functools import partial

import common
import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.filter import match, matched_filter, matched_filter_core
from pycbc.psd import from_string
from pycbc.types import FrequencySeries
from pycbc.vetoes import power_chisq, power_chisq_at_points_from_precomputed, power_chisq_bins
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import Search, compare, delta_chisq

BINS = 100
CASES = [
    ("IMRPhenomXAS", {"mass1": 36, "mass2": 29, "spin1z": 0.3, "spin2z": -0.4}),
    ("IMRPhenomXAS", {"mass1": 10, "mass2": 1.4, "spin1z": 0.7}),
    ("IMRPhenomXHM", {"mass1": 30, "mass2": 8, "spin1z": 0.4, "inclination": 1}),
    ("IMRPhenomXPHM", {"mass1": 30, "mass2": 8, "spin1x": 0.6, "spin1z": 0.3, "inclination": 1}),
    ("IMRPhenomD_NRTidalv2", {"mass1": 1.4, "mass2": 1.35, "lambda1": 600, "lambda2": 700}),
]
PSD = (from_string(common.PSD, 2**18 + 1, 1 / 256, 20) * DYN_RANGE_FAC**2).astype(np.float32)
PSD.data[PSD.data == 0] = np.inf


def strain(approximant: str, params: dict) -> FrequencySeries:
    given = {"delta_f": 1 / 256, "f_lower": 20, "f_final": 1024, "distance": 1 / DYN_RANGE_FAC}
    return get_fd_waveform(approximant=approximant, **params, **given)[0].astype(np.complex64)


def whole_series(template: FrequencySeries, signal: FrequencySeries) -> None:
    matched_filter(template, signal, PSD, 20)
    power_chisq(template, signal, BINS, PSD, 20)


def leanest(template: FrequencySeries, signal: FrequencySeries) -> None:
    edges = power_chisq_bins(template, BINS, PSD, 20)
    snr, correlation, norm = matched_filter_core(template, signal, PSD, 20)
    loudest = np.array([snr.abs_arg_max()])
    power_chisq_at_points_from_precomputed(correlation, snr.numpy()[loudest], norm, edges, loudest)


def one_match(params: dict, signal: FrequencySeries) -> None:
    aligned = {name: params[name] for name in params if name[:4] == "mass" or name[-1] == "z"}
    match(strain("IMRPhenomD", aligned), signal, PSD, 20)


def main() -> None:
    pair = strain("IMRPhenomD", CASES[1][1]), strain(*CASES[1])
    ours = common.cpu_seconds(partial(delta_chisq, *pair, BINS, PSD, 20), 15)
    print(f"delta_chisq: {1e3 * ours:.1f} ms")
    slow = common.cpu_seconds(partial(whole_series, *pair), 3)
    print(f"  {slow / ours:.0f} times as fast as matched_filter with power_chisq (at least 30)")
    lean = common.cpu_seconds(partial(leanest, *pair), 15)
    print(f"  {ours / lean:.2f} of the time of PyCBC's leanest route (at most 1.5)")

    search = Search(common.PSD, segment_length=256, chisq_bins=BINS)
    fits = [
        common.cpu_seconds(partial(compare, name, "IMRPhenomD", p, search), 1) for name, p in CASES
    ]
    units = [common.cpu_seconds(partial(one_match, p, strain(name, p))) for name, p in CASES]
    ratios = np.divide(fits, units)
    print(f"best fit: {np.median(fits):.2f} s")
    print(
        f"  {np.median(ratios):.1f} times a waveform with a match (at most 30); "
        f"worst {ratios.max():.1f}"
    )

    used = common.cost(
        "pycbc_chi2acc pair --signal-approximant IMRPhenomD_NRTidalv2 "
        "--template-approximant IMRPhenomD --params mass1:1.4 mass2:1.35 lambda1:600 "
        f"--search-preset O3 --psd-model {common.PSD}"
    )
    print(
        f"neutron stars on 512 s: {used.megabytes:.0f} MB (under 1,000), {used.wall:.1f} s in all"
    )


if __name__ == "__main__":
    main()
