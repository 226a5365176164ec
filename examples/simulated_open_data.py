"""Write stand-ins for GWOSC's files of strain, for use without a network.

They are H1.hdf5 and L1.hdf5 in the current folder, in GWOSC's layout. Each holds Gaussian noise
with made-up glitches, which are far commoner than real ones.
"""

import sys
from pathlib import Path

import h5py
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
import pipeline

SECONDS = 256
#: The glitches are so many seconds apart, with parameters in these ranges.
SPACING = 16
RANGES = {"f0": (40, 120), "gbw": (1, 6), "snr": (8, 25), "phase": (0, 2 * np.pi)}
#: The values of GWOSC's masks while all data are good, and while nothing is injected.
ALL_GOOD, NO_INJECTION = 0b1111111, 0b11111


def write_file(ifo: str, seed: int) -> None:
    random = np.random.default_rng(seed)
    times = np.arange(SPACING, SECONDS - SPACING, SPACING)
    glitches = {name: random.uniform(*limits, len(times)) for name, limits in RANGES.items()}
    glitches["time"] = times + random.uniform(0, SPACING / 2, len(times))
    strain = pipeline.glitchy_strain(ifo, SECONDS, glitches, seed)
    strain = strain.time_slice(pipeline.START, pipeline.START + SECONDS)

    with h5py.File(f"{ifo}.hdf5", "x") as file:
        file["meta/Detector"] = ifo
        file["strain/Strain"] = strain.numpy()
        file["strain/Strain"].attrs.update(Xstart=pipeline.START, Xspacing=strain.delta_t)
        file["quality/simple/DQmask"] = np.full(SECONDS, ALL_GOOD)
        file["quality/injections/Injmask"] = np.full(SECONDS, NO_INJECTION)


if __name__ == "__main__":
    for seed, ifo in enumerate(["H1", "L1"]):
        write_file(ifo, seed)
