"""What the benchmarks share: one thread, clocks, real data and input files."""

import argparse
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from igwn_ligolw import ligolw, lsctables, utils

PSD = "aLIGOZeroDetHighPower"
# A child starts with its parent's peak memory, so a small process must stand between.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Cost(NamedTuple):
    """What a command took, with its child processes."""

    cpu: float
    wall: float
    megabytes: float


def cpu_seconds(function: Callable[[], Any], repeats: int = 7) -> float:
    """Return the median CPU time of a call."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return float(np.median(times))


def cost(command: str) -> Cost:
    """Run an installed executable, and return what it took."""
    name, *words = command.split()
    path = Path(sysconfig.get_path("scripts"), name)
    start = time.perf_counter()
    said = subprocess.check_output([sys.executable, "-c", _METER, sys.executable, path, *words])
    cpu, kilobytes = map(float, said.split())
    return Cost(cpu, time.perf_counter() - start, kilobytes / 1024)


def data(name: str) -> Path:
    """Return a real public file."""
    if "PYCBC_CHI2ACC_DATA" not in os.environ:
        sys.exit(f"this needs {name}: set PYCBC_CHI2ACC_DATA to the folder that holds it")
    return Path(os.environ["PYCBC_CHI2ACC_DATA"], name).resolve()


def write_injections(path: str, columns: Mapping[str, np.ndarray]) -> None:
    """Write a sim_inspiral table, the one form of signals that the stock programs read."""
    document = ligolw.Document()
    table = document.appendChild(ligolw.LIGO_LW()).appendChild(lsctables.SimInspiralTable.new())
    blank = {
        name.split(":")[-1]: "" if "string" in of else 0 for name, of in table.validcolumns.items()
    }
    for values in zip(*columns.values(), strict=True):
        table.append(
            table.RowType(**blank | {"distance": 400} | dict(zip(columns, values, strict=True)))
        )
    utils.write_filename(document, path)


def run_cases(
    description: str, cases: Sequence[Callable[[Path], None]], shared_folders: Mapping[str, str]
) -> None:
    """Run the cases that the command line names, each in its own folder or in a shared one."""
    by_name = {case.__name__: case for case in cases}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", default=list(by_name), help=", ".join(by_name))
    parser.add_argument("--keep", metavar="DIR")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for name in options.cases:
            folder = Path(options.keep or temporary, shared_folders.get(name, name))
            folder.mkdir(parents=True, exist_ok=True)
            by_name[name](folder)
