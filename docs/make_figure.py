"""Make the README's figure: python docs/make_figure.py [FILE]"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import pycbc_chi2acc as chi2acc
from pycbc_chi2acc import plot

SIGNAL, TEMPLATE = "IMRPhenomXHM", "IMRPhenomXAS"
BINARY = {"mass1": 40, "mass2": 10, "inclination": 1.0}
RANGES = {"mass1": (20, 60), "mass2": (8, 20), "spin1z": (-0.5, 0.5), "inclination": (0, 1.57)}


def main(path: Path) -> None:
    """Draw one binary's error and its cost, and the verdicts on a population."""
    search = chi2acc.Search("aLIGOZeroDetHighPower", segment_length=16)
    result = chi2acc.compare(SIGNAL, TEMPLATE, BINARY, search, snr=20)
    table = chi2acc.survey(SIGNAL, TEMPLATE, RANGES, search, snr=20, num_points=60)

    figure = Figure(figsize=(12, 3.9), layout="constrained")
    one, many = figure.subfigures(1, 2, width_ratios=[2, 1])
    left, middle = one.subplots(1, 2)
    plot.bin_shares(result, ax=left)
    plot.chisq_vs_snr(result, ax=middle)
    plot.mismatch_vs_chisq(table, ax=many.subplots())
    masses = "{mass1} + {mass2} $M_\\odot$".format(**BINARY)
    one.suptitle(f"{TEMPLATE} as a template for {SIGNAL}, {masses}")
    many.suptitle(f"{len(table)} binaries at SNR 20")
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("figure.png"))
