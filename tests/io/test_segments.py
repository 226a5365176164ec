"""Segments and tables of glitches, as their own programs write them."""

import json

import h5py
import numpy as np
import pytest
from astropy.table import Table
from gwpy.segments import DataQualityDict, DataQualityFlag
from gwpy.table import EventTable

from pycbc_chi2acc import InputError
from pycbc_chi2acc.io.segments import read_segments
from pycbc_chi2acc.noise.glitch_files import is_table, read_fits, read_times

SPANS = [[1000000000.5, 1000000100.25], [1000000200.0, 1000000300.0]]
FLAG = DataQualityFlag("H1:DMT-ANALYSIS_READY:1", active=SPANS, known=[(1e9, 1e9 + 900)])
OTHER = DataQualityFlag("L1:DMT-ANALYSIS_READY:1", active=[(0, 9)], known=[(0, 9)])
TIMES = [1000000100.25, 1000000200.5]


def as_lists(source):
    return [list(each) for each in read_segments(source, "H1")]


def rows(form):
    return "".join(form.format(n=n, a=a, b=b, d=b - a) + "\n" for n, (a, b) in enumerate(SPANS))


@pytest.mark.parametrize(
    "text",
    [
        rows("{a} {b}"),
        rows("{a} {b} {d}"),
        rows("{n} {a} {b}"),
        "# seg\tstart\tstop\tduration\n" + rows("{n}\t{a}\t{b}\t{d}"),
        ",start,end\n" + rows("{n},{a},{b}"),
        "Duration,GPS start\n" + rows("{d},{a}"),
        "ifo,start,stop\nL1,0,9\n" + rows("H1,{a},{b}"),
        rows("{a};{b}").replace(".", ","),
        rows("{a} {b}").replace(".", ","),
        json.dumps(SPANS),
        json.dumps({"dataset": "O3a", "id": "H1_DATA", "start": 0, "segments": SPANS}),
        json.dumps({"next": None, "results": [{"start": a, "stop": b} for a, b in SPANS]}),
    ],
)
def test_segments_in_text(text, tmp_path):
    (tmp_path / "segments").write_text(text)
    assert as_lists(tmp_path / "segments") == SPANS


@pytest.mark.parametrize("name", ["flag.h5", "flag.json", "flag.xml"])
def test_gwpys_flags(name, tmp_path):
    both = DataQualityDict({each.name: each for each in (OTHER, FLAG)})
    assert as_lists(FLAG) == as_lists(both) == SPANS
    form = {"flag.h5": "hdf5", "flag.json": "json", "flag.xml": "ligolw"}[name]
    (FLAG if form == "json" else both).write(str(tmp_path / name), format=form)
    assert as_lists(tmp_path / name) == SPANS
    with pytest.raises(InputError, match="give those of V1"):
        read_segments(tmp_path / name, "V1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("{a},{b}").replace(".", ","), "4 columns are not a start and an end"),
        (rows("{a} {d}"), "its start and then its end"),
        ("start,end\n2019-04-01,2019-04-02\n5,6\n", "GPS seconds"),
    ],
)
def test_ambiguous_segments_are_refused(text, message, tmp_path):
    (tmp_path / "segments").write_text(text)
    with pytest.raises(InputError, match=message):
        read_segments(tmp_path / "segments", "H1")


@pytest.mark.parametrize(
    "text",
    [
        "time\n1000000100.25\n1000000200.5\n",
        "# GPS\n1000000100.25\n\n# a loud one\n1000000200.5\n",
        "Event time;ifo;label\n1000000100,25;H1;Blip\n150,0;L1;Blip\n1000000200,5;H1;Tomte\n",
        "peak_time,peak_time_ns,ml_label\n1000000100,250000000,Blip\n5,0,Chirp\n1000000200,5e8,Koi\n",
    ],
)
def test_glitch_times_are_read_as_people_list_them(text, tmp_path):
    (tmp_path / "times.csv").write_text(text)
    assert list(read_times(tmp_path / "times.csv", "H1").times) == TIMES


def test_glitch_times_are_read_as_programs_write_them(tmp_path):
    np.savetxt(tmp_path / "saved.txt", TIMES)
    np.save(tmp_path / "saved.npy", TIMES)
    Table({"time": TIMES, "snr": [6, 9]}).write(tmp_path / "omicron.h5", path="triggers")
    with h5py.File(tmp_path / "pycbc.hdf", "w") as file:
        file.update({"H1/end_time": TIMES, "L1/end_time": [5.0]})
    bursts = {"peak_time": np.int32(TIMES), "peak_time_ns": np.int32([2.5e8, 5e8]), "snr": [6.0, 9]}
    EventTable(bursts).write(str(tmp_path / "omicron.xml"), format="ligolw", tablename="sngl_burst")
    for path in tmp_path.iterdir():
        assert list(read_times(path, "H1").times) == TIMES, path.name
    assert list(read_times(tmp_path / "omicron.xml", "H1").snrs) == [6, 9]


def test_fitted_glitches_are_read_from_hdf5_without_their_chirps(tmp_path):
    columns = {"f0": [70.0, 80], "gbw": [4.0, 2], "snr": [9.0, 20], "phase": [0.0, 1]}
    Table(columns | {"ml_label": [b"Blip", b"Chirp"]}).write(tmp_path / "table.h5", path="fits")
    with h5py.File(tmp_path / "columns.h5", "w") as file:
        file.update(columns | {"ml_label": ["Blip", "Chirp"]})
    for path in tmp_path.iterdir():
        assert is_table(path)
        fits, num_chirps = read_fits(path, "H1")
        assert (list(fits["f0"]), num_chirps) == ([70], 1)
