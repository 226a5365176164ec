"""Encodings, sizes past the limits, and damage, for all the readers."""

import gzip
import io
import pickle
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pycbc_chi2acc.base import limits
from pycbc_chi2acc.base.cells import number
from pycbc_chi2acc.base.errors import InputError
from pycbc_chi2acc.io.files import read_text
from pycbc_chi2acc.io.polarizations import read_series
from pycbc_chi2acc.io.tables import read_bank, read_points
from pycbc_chi2acc.search.psd import load_psd, read_curve

pytestmark = pytest.mark.hdf5_may_crash

READERS = [read_curve, read_series, read_points, read_bank]
TEXT = "mass1,mass2,label\n30,20,café – “one”\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings(tmp_path, encoding, newline, pack):
    (tmp_path / "a").write_bytes(pack(TEXT.replace("\n", newline).encode(encoding)))
    assert read_text(tmp_path / "a") == TEXT
    assert read_points(tmp_path / "a")["label"].tolist() == ["café – “one”"]


def test_utf16_needs_its_byte_order_mark(tmp_path):
    (tmp_path / "marked").write_bytes(f"\ufeff{TEXT}".encode("utf-16-be"))
    assert read_text(tmp_path / "marked") == TEXT
    (tmp_path / "bare").write_bytes(TEXT.encode("utf-16-be"))
    with pytest.raises(InputError, match="UTF-16 without a byte-order mark"):
        read_points(tmp_path / "bare")


@pytest.mark.parametrize("label", ["café", "隔黎肮刚", "M☉"])
def test_utf8_that_is_also_valid_windows_1252(tmp_path, label):
    text = f"mass1,mass2,spin1z,distance,label\n30.5,20.25,−0.1,1500.5,{label}\n9,8,0.3,400,two\n"
    (tmp_path / "a").write_bytes(text.encode())
    assert read_text(tmp_path / "a") == text
    assert read_points(tmp_path / "a")["spin1z"].tolist() == [-0.1, 0.3]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("−1,5e-3", -0.0015),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1\u00a0234", 1234),
        ("2.5D-01", 0.25),
        *((text, None) for text in ("1_0", "1,2,3", "10,", "10²", "1 2", "")),
    ],
)
def test_numbers(cell, value):
    assert number(cell) == value


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


REFUSED = {
    "pickle": pickle.dumps({"mass1": [1]}),
    "pickled objects": npy(np.array([{}])),
    "save the table as CSV": b"PK\x03\x04....",
    "binary": bytes(range(256)),
    "bytes is 8,000,000,000": npy(np.ones(1)).replace(b"(1,), }" + b" " * 9, b"(1000000000,), }"),
    "bytes read": gzip.compress(bytes(b"1 2\n" * 2**20), 1) * (limits.FILE_BYTES // 2**22 + 1),
    "entity": b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><LIGO_LW>&b;</LIGO_LW>',
    "arrays' size": b"<LIGO_LW><Array><Dim>2000000000</Dim><Dim>2</Dim></Array></LIGO_LW>",
    "XML elements": b"<LIGO_LW>" + b"<a/>" * limits.XML_ELEMENTS,
    "line's length": b"1," * limits.LINE_CHARACTERS,
}


@pytest.mark.parametrize("message", REFUSED)
@pytest.mark.parametrize("reader", [read_curve, read_points])
def test_refused_files(tmp_path, reader, message):
    (tmp_path / "a").write_bytes(REFUSED[message])
    with pytest.raises(InputError, match=f"a: .*{message}"):
        reader(tmp_path / "a")


def test_too_many_rows(tmp_path):
    (tmp_path / "a").write_text("mass1,mass2\n" + "2,1\n" * (limits.ROWS + 1000))
    with pytest.raises(InputError, match=r"lines .* above the limit"):
        read_points(tmp_path / "a")


def test_too_fine_a_step():
    with pytest.raises(InputError, match="coarser step"):
        load_psd((1000 + np.arange(100) / 2**20, np.linspace(1e-46, 2e-46, 100)))


@pytest.mark.parametrize("reader", [read_curve, read_bank])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (2**40,), "chunks": (1024,)}, "above the limit"),
        ({"shape": (8,), "maxshape": (None,), "chunks": (2**28,)}, "above the limit"),
        ({"shape": (8,), "external": [("other.bin", 0, 64)]}, "other files"),
    ],
)
def test_hdf_datasets_that_are_not_loaded(tmp_path, reader, options, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("mass1", dtype=float, **options).attrs["delta_f"] = 1
    with pytest.raises(InputError, match=message):
        reader(tmp_path / "a.h5")


@pytest.mark.parametrize(("reader", "message"), [(read_curve, "no PSD"), (read_bank, "link")])
def test_external_links_are_not_followed(tmp_path, reader, message):
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("x", data=[1e-46, 2e-46]).attrs["delta_f"] = 1
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["mass1"] = file["mass2"] = h5py.ExternalLink(str(tmp_path / "b.h5"), "x")
    with pytest.raises(InputError, match=message):
        reader(tmp_path / "a.h5")


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    path = tmp_path_factory.mktemp("samples") / "bank.hdf"
    with h5py.File(path, "w") as file:
        file.update(mass1=[3.0, 4.0], mass2=[1.0, 2.0])
    curve = np.c_[np.arange(10, 30), np.linspace(1e-46, 2e-46, 20)]
    return [
        TEXT.encode(),
        gzip.compress(TEXT.encode(), mtime=0),
        "".join(f"{f} {psd}\n" for f, psd in curve).encode(),
        npy(curve),
        path.read_bytes(),
        b'{"posterior": {"content": {"mass_1": [3], "mass_2": [2]}}}',
        b'<LIGO_LW><Table Name="sim_inspiral"><Column Name="mass1"/><Column Name="mass2"/>'
        b"<Stream>3,2,4,1</Stream></Table></LIGO_LW>",
    ]


@settings(max_examples=200)
@given(st.integers(0, 6), st.floats(0, 1), st.integers(0, 10**4), st.binary(max_size=4))
def test_damage_gives_a_result_or_our_error(tmp_path, samples, which, where, lost, junk):
    at = int(where * len(samples[which]))
    (tmp_path / "a").write_bytes(samples[which][:at] + junk + samples[which][at + lost :])
    for reader in READERS:
        with suppress(InputError):
            reader(tmp_path / "a")


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("strain/H-H1_LOSC_4_V2-1126259446-32.gwf", read_curve),
        ("strain/H-H1_LOSC_4_V2-1126259446-32.hdf5", read_curve),
        ("psd/ligo_skymap_docs_psd.xml.gz", read_curve),
        ("injections/injection0.xml", read_points),
        ("banks/BANK_SPLIT0.hdf", read_bank),
    ],
)
def test_interrupted_downloads(data, tmp_path, name, reader):
    content = (data / name).read_bytes()
    (tmp_path / "part").write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match="part: "):
        reader(tmp_path / "part")
