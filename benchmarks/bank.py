"""The bank engine on production banks, and against pycbc_banksim with its window. Takes 15 minutes.

The unit is one get_fd_waveform with one match on the same grid. Name cases to run only those.
"""

import contextlib
import ctypes
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import common
import h5py
import numpy as np

from pycbc_chi2acc import Search
from pycbc_chi2acc.bank.engine import BankEngine
from pycbc_chi2acc.io.priors import draw_points
from pycbc_chi2acc.io.tables import read_bank
from pycbc_chi2acc.search.bank import open_bank
from pycbc_chi2acc.search.search import detector_of
from pycbc_chi2acc.waveforms.signal import Signal
from pycbc_chi2acc.waveforms.waveform import as_model

O3 = Search.preset("O3", common.PSD)
STARS = {"mass1": (1.3, 1.6), "mass2": (1.2, 1.5), "spin1z": (-0.05, 0.05)}
HOLES = {"mass1": (20, 45), "mass2": (10, 20), "spin1z": (-0.5, 0.5)}
PRECESSING = HOLES | {"spin1x": (0, 0.6), "inclination": (0, 3.14), "polarization": (0, 3.14)}
SKY = {"ra": 1.0, "dec": 0.4, "tc": 1e9}


def production_bank(count: int = 400_000) -> dict[str, np.ndarray]:
    """Draw templates evenly in chirp time, as a real bank is."""
    uniform = partial(np.random.default_rng(0).uniform, size=count)
    mchirp, q = uniform(30 ** (-5 / 3), 1.05 ** (-5 / 3)) ** -0.6, uniform(1, 3) ** uniform(0, 2)
    mass2 = mchirp * (1 + q) ** 0.2 / q**0.6
    spins = {"spin1z": uniform(-0.9, 0.9), "spin2z": uniform(-0.05, 0.05)}
    return {"mass1": q * mass2, "mass2": mass2} | spins


def write_bank(path: str, columns: dict[str, np.ndarray]) -> None:
    with h5py.File(path, "w") as file:
        file.update({name: columns[name] for name in ("mass1", "mass2", "spin1z", "spin2z")})
        file["f_lower"] = np.full(len(columns["mass1"]), 20.0)


_UNIT = """
import common, pycbc.filter, pycbc.psd, pycbc.waveform
psd = pycbc.psd.from_string(common.PSD, 2**19 + 1, 1 / 512, 20)
def once():
    grid = {"delta_f": 1 / 512, "f_lower": 20, "f_final": 1024}
    plus, _ = pycbc.waveform.get_fd_waveform(approximant="IMRPhenomD", mass1=1.4, mass2=1.3, **grid)
    pycbc.filter.match(plus, plus, psd, 20)
print(common.cpu_seconds(once, 15))
"""


def unit() -> float:
    """Return the unit in seconds, from a plain Python process, as PyCBC's users run it."""
    return float(subprocess.check_output([sys.executable, "-c", _UNIT], cwd=Path(__file__).parent))


def signals(model: str, ranges: dict, count: int, search: Search = O3) -> list:
    points, grid = draw_points(ranges, count, 0), detector_of(search).grid
    binaries = [{name: points[name][row] for name in points} for row in range(count)]
    return [partial(Signal.make, as_model(model), binary, grid, True) for binary in binaries]


def warm(engine: BankEngine, makers: list, search: Search = O3) -> float:
    """Return the seconds that a whole row takes, once its part of the table is made."""
    detector = detector_of(search)

    def rows() -> None:
        for make in makers:
            engine.best(make().seen_by(detector))[0].accuracy(snr=20)

    rows()
    return common.cpu_seconds(rows, 3) / len(makers)


def rows() -> None:
    engine = BankEngine(open_bank(production_bank(), "IMRPhenomD", O3), detector_of(O3))
    print(f"the unit: {1e3 * (one := unit()):.0f} ms")
    detectors = [detector_of(O3).named(name) for name in ("H1", "L1", "V1")]
    for title, target, makers in [
        ("neutron stars", 0.7, signals("IMRPhenomXAS", STARS, 12)),
        ("IMRPhenomXPHM black holes", 1, signals("IMRPhenomXPHM", PRECESSING, 12)),
    ]:
        seconds = warm(engine, makers)
        print(f"{title}: {1e3 * seconds:.0f} ms, {seconds / one:.2f} units (target {target})")
        seen = [[make().seen_by(detector, SKY) for detector in detectors] for make in makers]

        def near(seen: list = seen) -> list[int]:
            binned = map(engine.levels.binned_signals, seen)
            return [len(engine.near(each, 0.9).rows) for each in binned]

        kept, seconds = np.mean(near()), common.cpu_seconds(near, 3) / len(seen)
        print(f"  {kept:.0f} within 10% in three detectors: {seconds / one:.2f} units (0.5)")


def whole_run() -> None:
    write_bank("bank.hdf", production_bank())
    ranges = " ".join(f"{name}:{low}:{high}" for name, (low, high) in STARS.items())
    command = (
        "pycbc_chi2acc bank --signal-approximant IMRPhenomXAS --template-approximant IMRPhenomD "
        f"--search-preset O3 --psd-model {common.PSD} --bank-file bank.hdf --params {ranges}"
    )
    few, many = (common.cost(f"{command} --num-points {count}") for count in (10, 1500))
    print(f"10 neutron stars, with all set-up: {few.cpu:.1f} s, {few.megabytes:.0f} MB")
    print(
        f"1,500: {many.cpu / 1500 / unit():.2f} units each (1.5), {many.megabytes:.0f} MB with the "
        f"table; 100,000 would take {many.cpu / 1500 / 0.036:.1f} core hours"
    )


def memory() -> None:
    engine = BankEngine(open_bank(production_bank(), "IMRPhenomD", O3), detector_of(O3))
    start = time.process_time()
    for first in range(0, 400_000, 1000):
        engine.table[np.arange(first, first + 1000)]
    seconds = time.process_time() - start
    warm(engine, signals("IMRPhenomXAS", STARS, 2))
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    own, shared = (int(status[name].split()[0]) / 1024 for name in ("RssAnon", "RssShmem"))
    print(f"the whole table: {seconds:.0f} s; {shared:.0f} MB shared (2,000), {own:.0f} own (500)")


def dense() -> None:
    search, spins = Search(common.PSD, segment_length=16), {"spin2z": (-0.9, 0.9)}
    ranges = {"mass1": (15, 60), "mass2": (8, 30), "spin1z": (-0.9, 0.9)} | spins
    times = []
    for count in 20_000, 200_000:
        bank = open_bank(draw_points(ranges, count, 1), "IMRPhenomD", search)
        makers = signals("IMRPhenomXPHM", PRECESSING, 6, search)
        times.append(warm(BankEngine(bank, detector_of(search)), makers, search))
    print(f"dense banks: {times[0]:.2f} s, and {times[1] / times[0]:.1f} times that for 10× (10)")


def against_banksim(title: str, model: str, ranges: dict, flags: str, counts: tuple) -> None:
    """Time the rows that a run of `counts[i]` signals has beyond one of a single signal."""
    seconds = []
    for program, count in zip(["pycbc_banksim", "pycbc_chi2acc_banksim"], counts, strict=True):
        costs = []
        for size in 1, count:
            common.write_injections(f"{size}.xml", draw_points(ranges, size, 0))
            costs.append(
                common.cost(
                    f"{program} --signal-file {size}.xml --template-file bank.hdf {flags} "
                    f"--signal-approximant {model} --template-approximant IMRPhenomD "
                    "--signal-start-frequency 20 --template-start-frequency 20 "
                    "--filter-low-frequency-cutoff 20 --filter-sample-rate 2048 "
                    f"--psd-model {common.PSD} --match-file {size}.dat"
                ).cpu
            )
        seconds.append((costs[1] - costs[0]) / (count - 1))
    stock, ours = seconds
    print(f"{title}: {stock:.2f} s a row, ours {1e3 * ours:.0f} ms; {stock / ours:.0f} times")


def banksim_stars() -> None:
    write_bank("bank.hdf", production_bank())
    # Enough signals for ours to use each template again, as any real run does.
    narrow = {"mass1": (1.39, 1.41), "mass2": (1.34, 1.36), "spin1z": (-0.05, 0.05)}
    # The stock time grows with the window. This one, of some 70 templates, is kind to it.
    flags = "--filter-signal-length 256 --tau0-window 0.02"
    against_banksim("neutron stars (300)", "TaylorF2", narrow, flags, (2, 200))


def banksim_holes() -> None:
    write_bank("bank.hdf", read_bank(common.data("banks/H1L1-SBANK_FOR_GW150914ER10.xml.gz")))
    flags = "--filter-signal-length 16 --mchirp-window 0.2"
    against_banksim("black holes (25)", "IMRPhenomXAS", HOLES, flags, (40, 600))


if __name__ == "__main__":
    if sys.platform == "linux":  # keep freed arrays, as a study's processes do
        ctypes.CDLL(None).mallopt(-3, 2**25)
        ctypes.CDLL(None).mallopt(-1, 2**28)
    # Memory is measured first, since the arrays that other cases have freed would count.
    for case in memory, rows, whole_run, dense, banksim_stars, banksim_holes:
        if case.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                case()
                sys.stdout.flush()
