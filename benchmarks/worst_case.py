"""`worst_case` against a survey of 2,000 and every corner, for five pairs. Takes 15 minutes.

A whole fit for each of 11,500 binaries would take over an hour. So the binaries are heavy, two
pairs are fitted with a tenth of the usual effort, and three keep the signal's masses and spins.
"""

import itertools
import time

import common  # noqa: F401 (which sets one thread)
import numpy as np

from pycbc_chi2acc import Search, Waveform, survey, worst_case

SURVEYED = 2000
FITTED = {"maximize": "parameters", "effort": 0.1}
UNFITTED = {"maximize": "time-phase", "effort": 1}
SPINS = {"spin1z": (-0.8, 0.8), "spin2z": (-0.8, 0.8)}
CASES = [
    (
        ("IMRPhenomHM", "IMRPhenomD", "O4", UNFITTED),
        {
            "mass1": (40, 110),
            "mass2": (12, 40),
            "spin1z": (-0.7, 0.9),
            "inclination": (0.2, 2.6),
            "coa_phase": (0, 6.28),
        },
    ),
    (
        ("IMRPhenomT", "IMRPhenomXAS", "CE", UNFITTED),
        {"mtotal": (70, 220), "q": (1, 6)} | SPINS,
    ),
    (
        ("IMRPhenomPv2", "IMRPhenomD", "ET", UNFITTED),
        {
            "mchirp": (25, 60),
            "q": (1, 4),
            "spin1_a": (0, 0.8),
            "spin1_polar": (0, 3.14),
            "spin1_azimuthal": 1,
            "inclination": (0, 1.2),
        },
    ),
    (
        (Waveform("IMRPhenomD", dchi4=0.5), "IMRPhenomXAS", "O4", FITTED),
        {"mtotal": (60, 180), "q": (1, 5)} | SPINS,
    ),
    (
        ("IMRPhenomXHM", "IMRPhenomD", "aLIGOZeroDetHighPower", FITTED),
        {"mtotal": (70, 200), "q": (1, 5), "spin1z": (-0.6, 0.6), "inclination": (0, 1.5)},
    ),
]


def corners(ranges: dict) -> list[dict]:
    ends = [value if isinstance(value, tuple) else [value] for value in ranges.values()]
    return [dict(zip(ranges, corner, strict=True)) for corner in itertools.product(*ends)]


def main() -> None:
    print("lowest critical SNR: worst_case (binaries, failed), the survey, the corners")
    for (signal, template, psd, fitting), ranges in CASES:
        start = time.perf_counter()
        search = Search(
            psd, low_frequency_cutoff=20, segment_length=4, sample_rate=1024, chisq_bins=16
        )
        maximize, effort = fitting.values()
        found = worst_case(signal, template, ranges, search, maximize=maximize, fit_effort=effort)
        drawn = survey(signal, template, ranges, search, num_points=SURVEYED, **fitting)
        at_corners = survey(signal, template, corners(ranges), search, **fitting)
        ours, *others = (np.nanmin(each["critical_snr"]) for each in (found, drawn, at_corners))
        print(
            f"{signal} against {template}, {maximize}: {ours:.4g} ({len(found)}, "
            f"{np.count_nonzero(found['error'] != '')}), {others[0]:.4g}, {others[1]:.4g}; "
            f"{'met' if ours <= min(others) else 'NOT MET'}; {time.perf_counter() - start:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
