"""Run a real PyCBC search of four minutes, for the manual's examples: small_search.py FOLDER

It injects precessing black holes into Gaussian noise in two detectors, and filters with an
aligned-spin bank. A gate hides one loud injection, as a glitch's would.
"""

import sys
from pathlib import Path

import numpy as np
from pycbc.noise import noise_from_string
from pycbc.psd import from_string
from pycbc.waveform import get_td_waveform

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
import pipeline

IFOS = ["H1", "L1"]
COUNT, SECONDS, GATED = 24, 224, 3
TIMES = 20 + 8.0 * np.arange(COUNT)
INSPIRAL = pipeline.INSPIRAL | {"segment-length": 32, "psd-inverse-length": 4}
INSPIRAL |= {"segment-start-pad": 6, "segment-end-pad": 2}


def write_inputs(folder: Path) -> None:
    """Write bank.hdf, injections.hdf, search.ini, blips.csv and each detector's PSD."""
    grid = [(m / (1 + 1 / q), m / (1 + q)) for m in np.geomspace(45, 100, 12) for q in (2, 4)]
    mass1, mass2 = np.transpose(grid)
    spins = {name: np.zeros(len(grid)) for name in ("spin1z", "spin2z")}
    pipeline.write_bank(folder / "bank.hdf", {"mass1": mass1, "mass2": mass2} | spins)

    random = np.random.default_rng(1)
    ranges = {"mass1": (40, 70), "mass2": (12, 25), "spin1x": (0, 0.9)}
    signals = {name: random.uniform(*limits, COUNT) for name, limits in ranges.items()}
    signals["distance"] = np.linspace(200, 2500, COUNT)
    model = {"approximant": "IMRPhenomXPHM", "f_lower": 18, "f_ref": 20}
    pipeline.write_injections(folder / "injections.hdf", signals, TIMES, 0, **model)

    ranges = {"f0": (40, 120), "gbw": (1, 6), "snr": (8, 25), "phase": (0, 2 * np.pi)}
    blips = np.transpose([random.uniform(*limits, 20) for limits in ranges.values()])
    np.savetxt(folder / "blips.csv", blips, "%.3g", ",", header=",".join(ranges), comments="")

    pipeline.write_ini(folder / "search.ini", IFOS, INSPIRAL, pipeline.COINC)
    for ifo in IFOS:
        psd = from_string(pipeline.PSDS[ifo], 8193, 1 / 8, 10)
        np.savetxt(folder / f"{ifo}-psd.txt", np.transpose([psd.sample_frequencies, psd])[80:-1])


def write_event(folder: Path) -> None:
    """Write each detector's 32 s of strain, with a merger at their centre."""
    rate = 2048
    binary = {"mass1": 36, "mass2": 29, "distance": 1500}
    plus, _ = get_td_waveform(approximant="IMRPhenomD", **binary, delta_t=1 / rate, f_lower=15)
    plus.start_time += pipeline.START + 16
    for seed, ifo in enumerate(IFOS):
        noise = noise_from_string("aLIGOZeroDetHighPower", 32 * rate, 1 / rate, seed=seed)
        noise.start_time = pipeline.START
        (path := folder / f"{ifo}-strain.hdf").unlink(missing_ok=True)
        noise.inject(plus).save(str(path))


def search(folder: Path) -> None:
    """Write H1-merged.hdf, L1-merged.hdf, statmap.hdf and found.hdf."""
    (gates := folder / "gates.txt").write_text(f"{pipeline.START + TIMES[GATED]} 1.5 0.25\n")
    for ifo in IFOS:
        pipeline.filter_data(folder, folder, ifo, INSPIRAL | {"gating-file": gates}, SECONDS, 2)
    slides = {"timeslide-interval": 0.1, "loudest-keep-values": "[0:1]"}
    pipeline.coincide(folder, folder, IFOS, pipeline.COINC | slides)
    files = {"coinc-files": folder / "coincs.hdf", "output-file": folder / "statmap.hdf"}
    pipeline.run("pycbc_coinc_statmap", files | {"ifos": " ".join(IFOS), "cluster-window": 4})
    files = {"trigger-files": folder / "statmap.hdf", "output-file": folder / "found.hdf"}
    injections = {"injection-files": folder / "injections.hdf", "injection-window": 1}
    pipeline.run("pycbc_coinc_hdfinjfind", files | injections)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    write_inputs(folder)
    write_event(folder)
    search(folder)
