"""Injection sets in the layouts of PyCBC and the LVK, and what they say of themselves."""

import h5py
import numpy as np
import pytest
from astropy.cosmology import Planck15
from igwn_ligolw import ligolw, utils
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray

from pycbc_chi2acc import InputError, read_points, survey
from pycbc_chi2acc.adapters.series import Grid
from pycbc_chi2acc.io.facts import file_facts
from pycbc_chi2acc.io.priors import draw_points
from pycbc_chi2acc.parameters.binary import checked
from pycbc_chi2acc.parameters.bystanders import unrecognized
from pycbc_chi2acc.waveforms.injection import Injections
from pycbc_chi2acc.waveforms.waveform import as_model

LVK = {
    "mass1_det": [45.0, 30.0],
    "mass2_det": [30.0, 12.0],
    "spin1x": [0.3, 0.0],
    "spin1z": [0.2, -0.1],
    "d_lum": [2900.0, 1000.0],
    "t_co_gps": [1e9, 1e9 + 100],
    "t_co_gps_add": [0.25, 0.5],
    "f22_ref_spin": [16.0, 16.0],
    "f22_start": [15.0, 15.0],
    "cbc_model": [b"IMRPhenomXPHM"] * 2,
    "longAscNodes": [0.0, 0.0],
    "meanPerAno": [0.0, 0.0],
    **{name: [0.4, 1.1] for name in ("ra", "dec", "polarization", "inclination", "coa_phase")},
}


def write(path, group, columns, **attributes):
    with h5py.File(path, "w") as file:
        file.create_group(group).update(columns)
        file.attrs.update(attributes)
    return str(path)


def injected(path, row):
    grid = Grid(0.25, 2049, 20.0)
    binary = checked({name: values[row] for name, values in read_points(path).items()})
    model = Injections(path).model(row, as_model(binary["approximant"]))
    return model.strain(binary | {"detector": "H1"}, grid)


def test_the_lvks_layout_gives_what_pycbcs_conversion_gives(program, tmp_path):
    theirs = write(tmp_path / "lvk.hdf", "cbc_waveform_params", LVK, file_format="lvk_o4_injection")
    converted = str(tmp_path / "pycbc.hdf")
    program("pycbc_convertinjfiletohdf", "--injection-file", theirs, "--output-file", converted)
    points, expected = read_points(theirs), read_points(converted)
    assert points["tc"].tolist() == [1e9 + 0.25, 1e9 + 100.5]
    assert {k: v.tolist() for k, v in points.items()} == {
        k: v.tolist() for k, v in expected.items()
    }
    for row in (0, 1):
        np.testing.assert_array_equal(injected(theirs, row), injected(converted, row))

    # pycbc_coinc_hdfinjfind copies the converted columns into a group.
    with h5py.File(converted) as file:
        columns = {name: file[name][:] for name in file}
    found = write(tmp_path / "found.hdf", "injections", columns)
    np.testing.assert_array_equal(injected(found, 0), injected(converted, 0))
    del columns["f_lower"]
    with pytest.raises(InputError, match="no f_lower; give the search's own --injection-file"):
        Injections(write(tmp_path / "found.hdf", "injections", columns))


def test_nan_is_not_given_in_the_lvks_layout(tmp_path):
    columns = LVK | {"lambda2": [np.nan, 400]}
    points = read_points(write(tmp_path / "a.hdf", "cbc_waveform_params", columns))
    assert points["lambda2"].tolist() == [0, 400]
    assert "input_error" not in points


@pytest.mark.parametrize("varied", [{"tc": [1e9, 1e9 + 9]}, {"tc": [1e9] * 2, "mass2": [20.0] * 2}])
def test_static_masses_and_modes(tmp_path, varied):
    static = {"mass1": 30.0, "mass2": 20.0, "mode_array": 22.0, "approximant": "IMRPhenomXHM"}
    static = {name: value for name, value in static.items() if name not in varied}
    InjectionSet.write(str(tmp_path / "a.hdf"), FieldArray.from_kwargs(**varied), None, static)
    second = checked({name: values[1] for name, values in read_points(tmp_path / "a.hdf").items()})
    assert (second["mass1"], second["mass2"], second["mode_array"]) == (30, 20, [(2, 2)])


@pytest.mark.parametrize(
    ("text", "modes"),
    [("22", [(2, 2)]), ("22 33", [(2, 2), (3, 3)]), ("[22, 21]", [(2, 2), (2, 1)])],
)
def test_a_priors_modes(tmp_path, text, modes):
    (tmp_path / "a.ini").write_text(
        f"[variable_params]\nmass1 =\n[static_params]\nmass2 = 9\nmode_array = {text}\n"
        "[prior-mass1]\nname = uniform\nmin-mass1 = 10\nmax-mass1 = 20\n"
    )
    points = draw_points(tmp_path / "a.ini", 3, 0)
    assert checked({name: values[2] for name, values in points.items()})["mode_array"] == modes


def test_the_prior_of_mlgwsc1(data, short):
    prior = data / "configs/mlgwsc1/ds1.ini"
    table = survey(None, "IMRPhenomD", prior, short, num_points=2, maximize="time-phase")
    assert list(table["error"]) == ["", ""]


def test_a_comoving_volume_has_its_columns_and_facts(tmp_path):
    masses = {"mass1_source": [30.0], "mass2_source": [20.0]}
    o3 = masses | {"redshift": [0.5], "sampling_pdf": [1e-3], "redshift_sampling_pdf": [0.7]}
    o3_file = write(tmp_path / "o3.hdf", "injections", o3, total_generated=9, analysis_time_s=60)
    o4 = masses | {"z": [0.5], "lnpdraw_z": [-1.0], "weights": [2.0]}
    with h5py.File(tmp_path / "o4.hdf", "w") as file:
        file["events"] = np.rec.fromarrays(list(o4.values()), names=list(o4))
        file.attrs.update(total_generated=9, total_analysis_time=60)
    for path, stored in ((o3_file, o3), (tmp_path / "o4.hdf", o4)):
        points = read_points(path)
        for name, values in stored.items():
            assert points["redshift" if name == "z" else name] == pytest.approx(values)
        assert points["mass1"] == pytest.approx([45])
        assert points["distance"] == pytest.approx([Planck15.luminosity_distance(0.5).value])
        assert not unrecognized(points)
        again = read_points(points)
        assert all(again[name] == pytest.approx(points[name]) for name in points)
        assert file_facts(path) == {"total_generated": 9, "analysis_time_s": 60}
    assert read_points(o3_file, {"mass1": 50})["mass1"] == [50]
    assert "redshift" not in read_points(o3_file, {"distance": 100})
    assert read_points(masses | {"mass1": [33], "mass2": [22]})["redshift"] == pytest.approx([0.1])
    assert file_facts(o3) == {}


def test_the_distances_law_is_in_the_record_of_inspinj(tmp_path, write_xml):
    document = ligolw.Document()
    document.appendChild(ligolw.LIGO_LW())
    document.register_process("inspinj", {"dchirp_distr": "uniform"})
    utils.write_filename(document, str(tmp_path / "a.xml"))
    assert file_facts(tmp_path / "a.xml") == {"distance_distribution": "chirp-uniform"}
    write_xml(tmp_path / "b.xml", "sim_inspiral", {"mass1": [3], "mass2": [2]})
    assert file_facts(tmp_path / "b.xml") == {}


def test_the_table_that_is_offered_for_gw170817_is_a_posterior(tmp_path):
    rows = np.rec.fromarrays([[1.5], [1.3]], names="m1_detector_frame_Msun,m2_detector_frame_Msun")
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        for name in ("highSpin_posterior", "highSpin_prior", "lowSpin_posterior", "lowSpin_prior"):
            file[f"IMRPhenomPv2NRT_{name}"] = rows
    with pytest.raises(InputError, match=r"as \S+:IMRPhenomPv2NRT_lowSpin_posterior$") as refusal:
        read_points(tmp_path / "a.hdf5")
    assert read_points(str(refusal.value).split()[-1])["mass1"] == [1.5]
    assert read_points(f"{tmp_path}/a.hdf5:IMRPhenomPv2NRT_lowSpin_prior")["mass2"] == [1.3]
