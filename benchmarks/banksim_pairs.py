"""The banksim drop-in against pycbc_banksim, on random signals and templates. Takes 2 minutes."""

import subprocess
import sys
import sysconfig
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import common
import h5py
import numpy as np

from pycbc_chi2acc.cli import banksim


class Case(NamedTuple):
    """Ranges of the masses and spins, the size of the bank, and the filter."""

    mass1: tuple[float, float]
    mass2: tuple[float, float]
    spin: float
    num_templates: int
    seconds: int
    sample_rate: int
    cutoff: float


COARSE = Case((7, 7.4), (5, 5.2), 0.2, 12, 8, 512, 30)
CASES = {
    "neutron stars, one template": Case((1.400, 1.405), (1.345, 1.35), 0.04, 1, 16, 2048, 55),
    "neutron stars": Case((1.400, 1.405), (1.345, 1.35), 0.04, 6, 16, 2048, 55),
    "black holes at 512 Hz": COARSE,
    "heavy black holes": Case((20, 50), (10, 20), 0.6, 20, 4, 1024, 25),
}


def write(case: Case, num_signals: int, seed: int = 0) -> str:
    """Write signals and a bank in the working folder, and return the flags that compare them."""
    random = np.random.default_rng(seed)

    def binaries(count: int) -> dict[str, np.ndarray]:
        spins = -case.spin, case.spin
        ranges = {"mass1": case.mass1, "mass2": case.mass2, "spin1z": spins, "spin2z": spins}
        return {name: random.uniform(*ends, count) for name, ends in ranges.items()}

    signals = binaries(num_signals)
    signals["inclination"] = random.uniform(0, np.pi, num_signals)
    signals["distance"] = np.full(num_signals, 100.0)
    common.write_injections("pairs.xml", signals)
    with h5py.File("pairs.hdf", "w") as file:
        file.update(binaries(case.num_templates))
        file["f_lower"] = np.full(case.num_templates, float(case.cutoff))

    return f"""--signal-file pairs.xml --template-file pairs.hdf
    --signal-approximant IMRPhenomXAS --signal-start-frequency {case.cutoff - 1}
    --template-approximant IMRPhenomD --template-start-frequency {case.cutoff}
    --filter-low-frequency-cutoff {case.cutoff} --filter-sample-rate {case.sample_rate}
    --filter-signal-length {case.seconds} --psd-model aLIGOZeroDetHighPower"""


def run(case: Case, num_signals: int) -> list[np.ndarray]:
    """Return the match and the template of each signal, by the stock program and by ours."""
    flags = [*write(case, num_signals).split(), "--match-file"]
    program = Path(sysconfig.get_path("scripts"), "pycbc_banksim")
    subprocess.run([sys.executable, program, *flags, "stock.dat"], check=True, capture_output=True)
    assert banksim.main([*flags, "ours.dat"]) == 0
    return [np.loadtxt(path, usecols=(0, 2), ndmin=2) for path in ("stock.dat", "ours.dat")]


if __name__ == "__main__":
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            stock, ours = run(case, num_signals=150)
        print(
            f"{name}: {len(stock)} signals of match {stock[:, 0].min():.2f} to "
            f"{stock[:, 0].max():.3f}; matches within {abs(ours - stock)[:, 0].max():.0e}, and "
            f"{np.count_nonzero(ours[:, 1] != stock[:, 1])} other winners",
            flush=True,
        )
