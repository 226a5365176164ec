"""Time and memory of the readers at two sizes, and their refusals, under a 4 GB cap.

Run ``python benchmarks/readers.py``. It exits 1 if a reader grows faster than its file, or if
a file past a limit is not refused within 5 s. With ``--limits`` it also reads a file at each limit,
which takes ten minutes. Linux only.
"""

import gzip
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pycbc.psd  # noqa: F401  (imported here, so that no reading is charged for it)
import scipy.signal  # noqa: F401

from pycbc_chi2acc.base import limits
from pycbc_chi2acc.base.errors import InputError
from pycbc_chi2acc.io.tables import read_bank, read_points
from pycbc_chi2acc.search.psd import load_psd

CAP = 4 * 2**30
NAMES = ["mass1", "mass2", "spin1z", "spin2z"]


def table(rows):
    return np.random.default_rng(0).uniform(1, 2, (rows, len(NAMES)))


def text_psd(path, rows):
    frequencies = 10 + np.arange(rows) / 128
    np.savetxt(path, np.c_[frequencies, 1e-23 * (1 + 30 / frequencies)], "%.10e")


def hdf_strain(path, samples):
    with h5py.File(path, "w") as file:
        file["strain"] = np.random.default_rng(0).normal(0, 1e-21, samples)
        file["strain"].attrs["delta_t"] = 1 / 4096


def csv_points(path, rows):
    np.savetxt(path, table(rows), "%.6f", ",", header=",".join(NAMES), comments="")


def json_points(path, rows):
    content = dict(zip(NAMES, table(rows).T.tolist(), strict=True))
    path.write_text(json.dumps({"posterior": {"content": content}}))


def hdf_bank(path, rows):
    with h5py.File(path, "w") as file:
        file.update(zip(NAMES, np.float32(table(rows).T), strict=True))
        file["approximant"] = np.full(rows, "IMRPhenomD", h5py.string_dtype())


def xml_bank(path, rows):
    columns = "".join(f'<Column Name="{n}" Type="real_4"/>' for n in [*NAMES, *range(60)])
    head = f'<LIGO_LW><Table Name="sngl_inspiral:table">{columns}<Stream>'
    form, tail = "%.6f," * 4 + "0," * 60, "</Stream></Table></LIGO_LW>"
    np.savetxt(path, table(rows), form, header=head, footer=tail, comments="")


def repeated(head, piece, count, tail=b""):
    """Return a writer of a gzip file: `head`, `count` copies of `piece`, and `tail`."""
    block, rest = gzip.compress(piece * 2**16), gzip.compress(piece * (count % 2**16) + tail)
    return lambda path: path.write_bytes(gzip.compress(head) + block * (count // 2**16) + rest)


def hollow(rows, names=NAMES, **attributes):
    """Return a writer of a small HDF5 file that claims `rows` rows."""

    def write(path):
        with h5py.File(path, "w") as file:
            for name in names:
                file.create_dataset(name, (rows,), float, chunks=(1024,)).attrs.update(attributes)

    return write


GROWTH = [
    (text_psd, load_psd, 40_000),
    (hdf_strain, load_psd, limits.STRAIN_SAMPLES // 10),
    (csv_points, read_points, limits.ROWS // 10),
    (json_points, read_points, 100_000),
    (hdf_bank, read_bank, 400_000),
    (xml_bank, read_bank, 40_000),
]
XML_HEAD = b'<LIGO_LW><Table Name="sim_inspiral"><Column Name="mass1"/><Stream>'
WIDE_HEAD = ",".join([*NAMES, *(f"c{n}" for n in range(96))]).encode() + b"\n"
REFUSALS = {
    "gzip of 8 GB": (repeated(b"", b"10 1e-23\n" * 16, 2**33 // 144), load_psd),
    "PSD lines": (repeated(b"", b"1 2\n", limits.SAMPLES + 1), load_psd),
    "line length": (repeated(b"", b"1,", 2**27), load_psd),
    "strain samples": (hollow(limits.STRAIN_SAMPLES + 1, ["h"], delta_t=1 / 4096), load_psd),
    "CSV rows": (repeated(b"mass1,mass2\n", b"2,1\n", limits.ROWS + 1), read_points),
    "CSV cells": (repeated(WIDE_HEAD, b"1," * 99 + b"1\n", limits.CELLS // 100 + 1), read_points),
    "HDF rows": (hollow(limits.ROWS + 1), read_bank),
    "HDF cells": (hollow(limits.ROWS, [*NAMES, *"abcdefg"]), read_bank),
    "JSON values": (repeated(b'{"a":[', b"[],", limits.CELLS), read_points),
    "XML rows": (repeated(XML_HEAD, b"1,", limits.ROWS + 1), read_points),
    "XML cell": (repeated(XML_HEAD + b'"', b"1", 2**28), read_points),
    "XML tag": (repeated(b'<LIGO_LW Name="', b"1", 2**28), read_points),
    "XML elements": (repeated(b"<LIGO_LW>", b"<a>", 2**26), load_psd),
}
XML_TAIL = b"</Stream></Table></LIGO_LW>"
XML_MASSES = XML_HEAD.replace(b"<Stream>", b'<Column Name="mass2"/><Stream>')
ECSV_HEAD = b"# %ECSV 1.0\n# ---\n# datatype:\n" + b"".join(
    b"# - {name: mass%d, datatype: float64}\n" % body for body in (1, 2)
)
JSON_ROWS = limits.CELLS // 4 // len(NAMES) - 2


def longest_psd(path):
    with path.open("w") as file:
        for first in range(0, limits.SAMPLES, 2**20):
            file.writelines(f"{f} 1e-46\n" for f in range(first, first + 2**20))


AT_THE_LIMIT = {
    "PSD lines": (longest_psd, load_psd),
    "CSV cells": (
        repeated(b"mass1,mass2,a,b,c,d,e,f,g,h\n", b"2.5," * 9 + b"1\n", limits.ROWS),
        read_points,
    ),
    "ECSV rows": (repeated(ECSV_HEAD + b"mass1 mass2\n", b"2 1\n", limits.ROWS // 10), read_points),
    "HDF cells": (hollow(limits.ROWS, [*NAMES, *(f"dchi{n}" for n in range(6))]), read_bank),
    "JSON values": (lambda path: json_points(path, JSON_ROWS), read_points),
    "XML rows": (repeated(XML_MASSES, b"2,1,", limits.ROWS, XML_TAIL), read_points),
}


def measure(reader, path):
    """Return the seconds, the added megabytes and the outcome of one reading."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    try:
        reader(path)
        outcome = "read"
    except InputError as error:
        outcome = "refused" if "above the limit" in str(error) else str(error)
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - start, added / 1024, outcome


def apart(function, *arguments):
    """Call `function` in a fresh process, whose peak memory is its own."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(function, arguments)


def main(path):
    passed = True
    for write, reader, size in GROWTH:
        results = []
        for rows in (size, 10 * size):
            apart(write, path, rows)
            results.append(apart(measure, reader, path))
        (t1, m1, _), (t10, m10, outcome) = results
        passed &= outcome == "read" and t10 < 20 * t1 and m10 < 15 * m1
        print(
            f"{write.__name__:15} {size:9,} rows {t1:5.2f} s {m1:4.0f} MB; at 10×: "
            f"{t10 / t1:4.1f}× the time, {m10 / m1:4.1f}× the memory, {outcome}"
        )
    for name, (write, reader) in REFUSALS.items():
        write(path)
        seconds, megabytes, outcome = apart(measure, reader, path)
        passed &= outcome == "refused" and seconds < 5
        print(f"{name:15} {seconds:5.2f} s {megabytes:4.0f} MB {outcome}")
    for name, (write, reader) in AT_THE_LIMIT.items() if "--limits" in sys.argv else ():
        write(path)
        seconds, megabytes, outcome = apart(measure, reader, path)
        passed &= outcome == "read"
        print(f"{name:15} {seconds:5.0f} s {megabytes:4.0f} MB {outcome}, at the limit")
    return passed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not main(Path(folder) / "input"))
