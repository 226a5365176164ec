import gzip
import logging
import re

import h5py
import lal
import lal.series
import numpy as np
import pycbc.psd
import pytest
from gwpy.frequencyseries import FrequencySeries as GwpySeries
from hypothesis import given
from hypothesis import strategies as st
from igwn_ligolw import utils as ligolw_utils
from numpy.testing import assert_allclose, assert_array_equal
from pycbc import DYN_RANGE_FAC
from pycbc.types import FrequencySeries

from pycbc_chi2acc import Search
from pycbc_chi2acc.base.errors import InputError
from pycbc_chi2acc.search.psd import is_model, load_psd, model_extent, read_curve
from pycbc_chi2acc.search.search import detector_of

F = np.arange(10, 60, 0.125)
PSD = 1e-46 * (1 + (30 / F) ** 4)
FROM_ZERO = np.r_[np.zeros(80), PSD]


def assert_is_the_curve(curve, scale=1.0, rtol=1e-12):
    known = curve.values > 0
    assert_allclose(curve.frequencies[known], F, rtol=1e-13)
    assert_allclose(curve.values[known], scale * PSD, rtol=rtol)


@pytest.mark.parametrize(
    ("name", "power", "options", "column"),
    [
        ("o1.txt", 2, {}, 1),
        ("Hanford_O2_Strain.csv", 2, {}, 1),
        ("O3-H1-C01_CLEAN_SUB60HZ-1251752040.0_sensitivity_strain_asd.txt", 2, {}, 1),
        ("aligo_O3actual_L1.txt", 2, {}, 1),
        ("aligo_O4high.txt", 2, {}, 1),
        ("kagra_10Mpc.txt", 2, {}, 1),
        ("kagra_10Mpc.txt", 2, {"column": "quantum"}, 5),
        ("ET-0000A-18.txt", 2, {}, 1),
        ("cosmic_explorer.txt", 2, {}, 1),
        ("GWTC1_GW150914_PSDs.dat", 1, {"ifo": "H1"}, 1),
        ("GWTC1_GW150914_PSDs.dat", 1, {"ifo": "l1"}, 2),
        ("GWTC1_GW150914_PSDs.dat", 1, {"column": "2"}, 2),
        ("GW150914_095045-PYCBC-H1-PSD.txt", 1, {}, 1),
    ],
)
def test_real_text(data, name, power, options, column):
    path = data / "psd" / name
    table = np.loadtxt(path, delimiter="," if name.endswith("csv") else None)
    curve = read_curve(path, **options)
    assert_allclose(curve.frequencies, table[:, 0], rtol=1e-14)
    assert_allclose(curve.values, table[:, column] ** power, rtol=1e-14)
    assert curve.description.endswith("an ASD" if power == 2 else "a PSD")


@pytest.mark.parametrize(
    ("name", "power", "start", "step", "first_known"),
    [
        ("GW190521_glitch_median_PSD_H1.dat", 1, 0, 1 / 8, 11),
        ("bajes_GW170608_H1_ASD.txt", 2, 20, 1 / 16, 30),
    ],
)
def test_real_filler_and_rounding(data, name, power, start, step, first_known):
    values = np.loadtxt(data / "psd" / name)[:, 1]
    frequencies = start + step * np.arange(len(values))
    curve = read_curve(data / "psd" / name)
    assert_array_equal(curve.frequencies, frequencies)
    assert_allclose(curve.values, np.where(frequencies < first_known, 0, values**power))


@pytest.mark.parametrize("name", ["G211117_psd.xml.gz", "ligo_skymap_docs_psd.xml.gz"])
def test_real_xml(data, name):
    text = gzip.decompress((data / "psd" / name).read_bytes()).decode()
    found = re.findall(r"<Array.*?<Stream.*?>(.*?)</Stream>.*?instrument.*?>(..)<", text, re.S)
    assert len(found) > 1
    for stream, ifo in found:
        table = np.array(stream.split(), float).reshape(-1, 2)
        curve = read_curve(data / "psd" / name, ifo=ifo)
        assert_array_equal(curve.frequencies, table[:, 0])
        assert_array_equal(curve.values[1:], table[1:, 1])


@pytest.mark.parametrize(
    ("name", "dataset", "ifo", "scale"),
    [
        ("psd/MLGWSC1_H1_psd-0.hdf", "data", None, 1),
        ("posteriors/gw170104_posteriors_thinned.hdf", "psds/L1", "L1", DYN_RANGE_FAC**2),
    ],
)
def test_real_hdf(data, name, dataset, ifo, scale):
    series = load_psd(data / name, ifo=ifo)
    with h5py.File(data / name) as file:
        assert series.delta_f == file[dataset].attrs["delta_f"]
        assert_allclose(series.numpy(), file[dataset][:] / scale)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("psd/gw151226_psd_H.csv", {}, "only one column"),
        ("psd/GWTC1_GW150914_PSDs.dat", {}, "choose ifo from H1, L1"),
        ("psd/GWTC1_GW150914_PSDs.dat", {"ifo": "V1"}, "'V1'; choose from H1, L1"),
        ("psd/kagra_10Mpc.txt", {"column": "shot"}, "unknown column"),
        ("psd/o1.txt", {"kind": "psd"}, "looks like an ASD"),
        ("psd/o1.txt", {"kind": "strain"}, "looks like an ASD"),
        ("psd/MLGWSC1_H1_psd-0.hdf", {"kind": "asd"}, "looks like a PSD"),
        ("strain/H-H1_LOSC_4_V2-1126259446-32.hdf5", {"kind": "asd"}, "looks like strain"),
        ("strain/H-H1_LOSC_4_V2-1126259446-32.hdf5", {"ifo": "L1"}, "choose from H1"),
        ("banks/live_template_bank.hdf", {}, "no PSD"),
        ("injections/injection0.xml", {}, "no PSD"),
        ("psd/absent.txt", {}, "no such file"),
        ("psd", {}, "not a regular file"),
    ],
)
def test_real_refusals(data, name, options, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_curve(data / name, **options)


def rows(form, columns=(F, PSD)):
    return "".join(form.format(*row) for row in np.transpose(columns).tolist())


TEXTS = {
    "title": "Run 3 noise\n\nExported,2024\nFrequency [Hz],PSD [1/Hz]\n" + rows("{},{}\n"),
    "decimal commas": "f;psd\n" + rows("{};{}\n").replace(".", ","),
    "decimal commas and blanks": rows("{} {}\n").replace(".", ","),
    "title like a header": "# Time averaged\n" + rows("{} {}\n"),
    "falling": rows("{} {}\n", (F[::-1], PSD[::-1])),
    "rounded": rows("{:.1f} {}\n"),
    "asd": rows("{}\t{}\t\n", (F, PSD**0.5)),
    "swapped": "psd,freq\n" + rows("{1},{0}\n"),
    "row index": ",f,psd\n" + rows("{:.0f},{},{}\n", (np.arange(len(F)), F, PSD)),
    "kHz": "f,psd\nkHz,1/Hz\n" + rows("{},{}\n", (F / 1000, PSD)),
    "fortran": rows(" {:.15e}  {:.15e}\n").replace("e", "D"),
    "two rows": "\n".join(" ".join(map(str, row)) for row in (F, PSD)),
    "filler": "9.75 1\n9.875 1\n" + rows("{} {}\n") + "60 0.25\n",
    "budget": "f thermal total\n" + rows("{} {} {}\n", (F, PSD / 2, PSD)),
    "empty cells": "f,V1,H1\n" + rows("{},,{}\n"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_untidy_text(tmp_path, name):
    (tmp_path / "psd.hdf").write_text(TEXTS[name])
    assert_is_the_curve(read_curve(tmp_path / "psd.hdf", ifo="H1"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("{} {} {}\n", (F, PSD, PSD)), "choose column from 1, 2"),
        ("f early_psd late\n" + rows("{} {} {}\n", (F, PSD, PSD)), "early_psd, late"),
        (rows("{} {}\n") * 2, "turn back at row 401"),
        (rows("{0} {1}\n{0} {2}\n", (F, PSD, 2 * PSD)), "more than once"),
        (rows("{} {}\n") + "60 oops\n", "row 401, column 1: 'oops'"),
        (rows("{} {}\n", (F, F**4)), "neither a PSD nor an ASD"),
        (rows("{} {}\n", (PSD, F)), "first column"),
        (rows("{} {}\n", (F, np.log10(PSD))), "logarithm"),
    ],
    ids=range(8),
)
def test_ambiguous_text(tmp_path, text, message):
    (tmp_path / "psd.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_curve(tmp_path / "psd.txt")


@pytest.mark.parametrize("suffix", ["txt", "npy", "hdf", "xml", "xml.gz"])
def test_saved_by_pycbc(tmp_path, suffix):
    path = str(tmp_path / f"psd.{suffix}")
    FrequencySeries(FROM_ZERO, delta_f=0.125).save(path, ifo="L1")
    assert_is_the_curve(read_curve(path))


@pytest.mark.parametrize("suffix", ["txt", "csv", "h5"])
def test_saved_by_gwpy(tmp_path, suffix):
    GwpySeries(PSD**0.5, f0=10, df=0.125, name="H1:X").write(tmp_path / f"asd.{suffix}")
    assert_is_the_curve(read_curve(tmp_path / f"asd.{suffix}"))


def lal_series():
    series = lal.CreateREAL8FrequencySeries("psd", 0, 10, 0.125, lal.SecondUnit, len(F))
    series.data.data = PSD
    return series


def test_xml_keeps_its_first_frequency(tmp_path):
    document = lal.series.make_psd_xmldoc({"H1": lal_series()})
    ligolw_utils.write_filename(document, str(tmp_path / "psd.xml"))
    assert_is_the_curve(read_curve(tmp_path / "psd.xml"))


def test_merged_psds_are_averaged_as_pycbc_does(tmp_path):
    with h5py.File(tmp_path / "merged.hdf", "w") as file:
        for name, scale in {"H1/psds/0": 1, "H1/psds/1": 3, "L1/psds/0": 7}.items():
            file[name] = np.float32(scale * FROM_ZERO * DYN_RANGE_FAC**2)
            file[name].attrs["delta_f"] = 0.125
        file["H1/start_time"] = [0, 512]
        file.create_dataset("H1/stilde", data=FROM_ZERO + 0j).attrs["delta_f"] = 0.125
    assert_is_the_curve(read_curve(tmp_path / "merged.hdf", ifo="H1"), 1.5, 1e-6)
    assert_is_the_curve(read_curve(tmp_path / "merged.hdf", ifo="L1"), 7, 1e-6)
    assert_is_the_curve(read_curve(tmp_path / "merged.hdf", column="H1/psds/1"), 3, 1e-6)


@pytest.mark.parametrize(
    "layout", [{"frequency": F, "noise": PSD}, {"run/psds/H1": np.c_[F, PSD]}], ids=["axis", "pair"]
)
def test_plain_hdf(tmp_path, layout):
    with h5py.File(tmp_path / "psd.h5", "w") as file:
        file.update(layout)
    assert_is_the_curve(read_curve(tmp_path / "psd.h5"))


@pytest.mark.parametrize(
    "source",
    [
        (F, PSD),
        (F.tolist(), (PSD**0.5).tolist()),
        np.c_[F, PSD],
        lal_series(),
        GwpySeries(PSD, f0=10, df=0.125),
        GwpySeries(np.float32(PSD**0.5), frequencies=F),
        FrequencySeries(np.float32(FROM_ZERO * DYN_RANGE_FAC**2), delta_f=0.125),
    ],
)
def test_objects(source):
    assert_is_the_curve(read_curve(source), rtol=1e-6)


def test_irregular_gwpy_index():
    frequencies = np.geomspace(10, 60, len(F))
    assert_array_equal(
        read_curve(GwpySeries(PSD, frequencies=frequencies)).frequencies, frequencies
    )


def test_single_precision_underflow():
    with pytest.raises(InputError, match="single precision"):
        read_curve(FrequencySeries(np.float32(FROM_ZERO), delta_f=0.125))


def test_interior_faults_stay_and_the_input_is_unchanged():
    asd = np.r_[1.0, 1.0, PSD[2:] ** 0.5]
    asd[[50, 60, 70]] = 0, np.nan, -1e-23
    before = asd.copy()
    values = read_curve((F, asd)).values
    assert_allclose(values[[0, 50, 60, 70]], [0, 0, np.nan, -1e-46])
    assert_array_equal(asd, before)


@given(st.sampled_from([1, 4, 8, 18, 256]), st.integers(0, 30), st.sampled_from(["g", ".4f", ""]))
def test_rounded_grids_round_trip(duration, start, form):
    exact = start + np.arange((1024 - start) * duration + 1) / duration
    exact = exact[:30000]
    rounded = np.array([format(f, form) for f in exact], float)
    series = load_psd((rounded, 1e-46 * (1 + exact)))
    assert series.delta_f == 1 / duration
    assert_allclose(series.numpy()[-len(exact) :], 1e-46 * (1 + exact))


@pytest.mark.parametrize("step", [0.1, 0.125, 1, 2])
def test_a_missing_row_is_not_taken_for_rounding(step):
    frequencies = np.delete(np.round(10 + step * np.arange(400), 3), 200)
    assert_array_equal(read_curve((frequencies, PSD[1:])).frequencies, frequencies)


def test_load_psd_keeps_lines_and_does_not_extrapolate(caplog):
    frequencies = np.r_[10.03, 30, 59.95, 60, 60.05, 100.3]
    with caplog.at_level(logging.INFO):
        series = load_psd((frequencies, np.r_[2, 1, 1, 1e4, 1, 3] * 1e-46))
    known = series.sample_frequencies.numpy()[series.numpy() > 0]
    assert 10.03 <= known[0] < 10.05
    assert 100.28 < known[-1] <= 100.3
    assert series.numpy().max() == pytest.approx(1e-42, rel=1e-6, abs=0)
    assert read_curve(series).description == series.description
    assert series.description in caplog.text


def test_models():
    assert is_model("aLIGOZeroDetHighPower")
    assert not is_model((F, PSD))
    expected = pycbc.psd.aLIGOZeroDetHighPower(16386, 1 / 16, 1).numpy()[:-1]
    assert_array_equal(load_psd("aLIGOZeroDetHighPower").numpy()[:16385], expected)
    assert read_curve("aLIGO140MpcT1800545").extent() == (10.25, 5000)
    with pytest.raises(InputError, match="did you mean aLIGOZeroDetHighPower"):
        read_curve("aLIGOZeroDetHiPower")


def test_model_extents_are_where_lal_starts_to_extrapolate():
    import lalsimulation

    for name in pycbc.psd.get_lalsim_psd_list():
        low, high = model_extent(name)
        assert (high == np.inf) == hasattr(lalsimulation, f"SimNoisePSD{name}Ptr"), name
        if high == np.inf:
            continue
        # LAL extends the logarithm as a straight line, which the table's next knots bend.
        for step, outside, inside in [
            (low / 50, slice(2, 51), slice(48, 56)),
            (high / 500, slice(500, 510), slice(490, 501)),
        ]:
            with np.errstate(all="ignore"):
                curve = np.log(pycbc.psd.from_string(name, 512, step, step).numpy())
            assert not (abs(np.diff(curve[outside], 2)) > 1e-9).any(), name
            assert abs(np.diff(curve[inside], 2)).max() > 1e-9, name


@pytest.mark.parametrize("shape", [[1] * 9, [1, 1, 1, 1, 5, 9, 5, 1, 1], [4, 4, 4, 4, 1, 1, 1]])
def test_flat_stretches_are_not_filler(shape):
    values = 1e-46 * np.array(shape)
    assert_array_equal(read_curve(FrequencySeries(values, delta_f=1)).values, values)


@pytest.mark.parametrize(
    ("method", "arguments", "doubt"),
    [
        ("whiten", (4, 2), "whitened"),
        ("highpass", (30,), "high-passed"),
        ("lowpass", (350,), "low-passed"),
    ],
)
def test_the_psd_of_filtered_strain_is_doubted(data, method, arguments, doubt):
    from gwpy.timeseries import TimeSeries

    from pycbc_chi2acc import Notice, Search

    strain = TimeSeries.read(data / "strain/L-L1_LOSC_4_V2-1135136334-32.hdf5", format="hdf5.gwosc")
    Search(strain.psd(4), segment_length=16)
    with pytest.warns(Notice, match=doubt):
        Search(getattr(strain, method)(*arguments).psd(4), segment_length=16)


def test_a_search_takes_its_own_detector_from_a_file_of_several(tmp_path):
    rows = "10\t1e-44\t4e-44\n2000\t1e-46\t4e-46\n"
    header = "# Freq (Hz)\tLIGO_Hanford_PSD (1/Hz)\tLIGO_Livingston_PSD (1/Hz)\t\n"
    (tmp_path / "both.dat").write_text(header + rows)
    (tmp_path / "one.dat").write_text("f H1\n10 1e-44\n2000 1e-46\n")

    def psd(name, ifo):
        return detector_of(Search(tmp_path / name, ifo=ifo, segment_length=1)).psd.numpy()[20:1000]

    np.testing.assert_allclose(psd("both.dat", "L1"), 4 * psd("both.dat", "H1"), rtol=1e-6)
    np.testing.assert_array_equal(psd("one.dat", "L1"), psd("both.dat", "H1"))
    with pytest.raises(InputError, match="unknown ifo 'V1'"):
        psd("both.dat", "V1")
