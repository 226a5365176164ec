"""Tables as other programs write them, and the remedies that their refusals offer."""

import json
import re

import h5py
import numpy as np
import pytest
from astropy.table import Table
from pycbc import conversions
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import (
    InputError,
    Notice,
    Search,
    compare,
    load_psd,
    read_points,
    read_results,
    survey,
)
from pycbc_chi2acc.base import limits
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.io import hdf
from pycbc_chi2acc.io.tables import read_bank
from pycbc_chi2acc.parameters.bystanders import unrecognized

SEARCH = Search("aLIGOZeroDetHighPower", segment_length=8, sample_rate=1024)
SURVEY = """survey --signal-approximant IMRPhenomXP --template-approximant IMRPhenomD
--maximize time-phase --psd-model aLIGOZeroDetHighPower --segment-length 16 --sample-rate 1024
--output-file r.hdf --overwrite --param-file""".split()
MASSES = {"mass1": [30.0], "mass2": [20.0]}
GWTC1 = {
    "costheta_jn": [-0.7],
    "luminosity_distance_Mpc": [317.2],
    "m1_detector_frame_Msun": [12.4],
    "m2_detector_frame_Msun": [7.8],
    **{"spin1": [0.5], "spin2": [0.9], "costilt1": [0.6], "costilt2": [-0.4]},
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def first(source, params=None):
    return {name: values[0] for name, values in read_points(source, params).items()}


def write(name, text):
    with open(name, "w") as file:
        file.write(text)
    return name


@pytest.mark.filterwarnings("ignore:the spins have tilts")
@pytest.mark.parametrize(
    ("name", "params", "expected"),
    [
        ("2ogc_posterior.hdf", {}, {"mass1": 93.26}),
        ("bilby_samples.dat", {"f_ref": 20}, {"f_ref": 20, "distance": 2936.96}),
        ("bilby_pipe_injections.json", {}, {"mchirp": 72.772, "rows": 10}),
        ("gwtc1_posterior.hdf5:Overall_posterior", {}, {"mass1": 12.400, "distance": 317.2}),
        ("pesummary_metafile.h5", {}, {"mass1": 73.134}),
        ("lalinference_posterior.dat", {}, {"mass1": 1.4990, "lambda_tilde": 270.47}),
        ("lvk_injections.hdf5", {}, {"mass1": 45, "rows": 2}),
        ("pandas_population.hdf5", {}, {"dec": -0.97616, "rows": 100}),
    ],
)
def test_public_files(data, name, params, expected):
    points = read_points(data / "failing" / name, params)
    found = {name: values[0] for name, values in points.items()} | {"rows": len(points["mass1"])}
    masses = np.array([found["mass1"]]), np.array([found["mass2"]])
    found["mchirp"] = conversions.mchirp_from_mass1_mass2(*masses)[0]
    tides = (np.full(1, found.get(f"lambda{body}", 0.0)) for body in "12")
    found["lambda_tilde"] = conversions.lambda_tilde(*masses, *tides)[0]
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert set(unrecognized(points)) <= {"alpha"}


def test_lalinferences_spin_changes_the_mismatch():
    table = survey("IMRPhenomXAS", "IMRPhenomD", MASSES | {"a1z": 0.8}, SEARCH)
    plain = survey("IMRPhenomXAS", "IMRPhenomD", MASSES | {"spin1z": 0.8}, SEARCH)
    assert table["mismatch"][0] == plain["mismatch"][0]


def test_lalinferences_names():
    sample = {"mc": 14.65078, "q": 1 / 3, "a1": 0.4, "a1z": -0.4, "logdistance": np.log(500)}
    found = first(sample | {"time": 1e9, "lambdat": 300, "dlambdat": 20})
    bodies = np.array([[found.pop(name)] for name in ("mass1", "mass2", "lambda1", "lambda2")])
    assert bodies[:2, 0] == pytest.approx([30, 10], rel=1e-5)
    assert conversions.lambda_tilde(*bodies) == pytest.approx(300)
    assert conversions.delta_lambda_tilde(*bodies) == pytest.approx(20)
    assert found == pytest.approx({"spin1z": -0.4, "distance": 500, "tc": 1e9})


def test_the_names_of_the_lvks_injections():
    spin = {"spin1_magnitude": 0.5, "spin1_polar_angle": np.pi, "spin1_azimuthal_angle": 0}
    found = first({"mass1_source": 30, "mass2_source": 20, "z": 0.5, "time_geocenter": 1e9} | spin)
    assert [found[name] for name in ("mass1", "spin1z", "tc")] == [45, -0.5, 1e9]


def test_columns_that_no_model_uses_are_named_once():
    others = {"kappa_s": [2.0], "S1": ["0.3"], "log_likelihood": [5.0], "label": ["a"], "id": [7]}
    with pytest.warns(Notice, match=r"points: kappa_s, S1\.") as notices:
        survey("IMRPhenomXAS", "IMRPhenomD", MASSES | others, SEARCH, maximize="time-phase")
    assert len([notice for notice in notices if notice.category is Notice]) == 1
    with pytest.warns(Notice, match=r"bank: kappa_s, S1\."):
        read_bank(MASSES | others)


def test_a_derived_column_is_harmless_only_beside_its_source():
    columns = {name: np.ones(1) for name in ("mass1", "comoving_distance", "phi_1")}
    assert unrecognized(columns) == ["comoving_distance", "phi_1"]
    assert not unrecognized(columns | {"distance": np.ones(1), "spin1z": np.ones(1)})


def test_a_refusal_names_every_column_at_fault():
    with pytest.raises(InputError, match=r"spin1_z.*inclinaton.*chi_p.*lambda_tilde"):
        read_points(MASSES | {"spin1_z": 0.1, "inclinaton": 1, "chi_p": 0.2, "lambdat": 300})


def test_remapped_masses_are_in_the_source_frame():
    with h5py.File("p.hdf", "w") as file:
        file.create_group("samples").update(MASSES | {"redshift": [0.5]})
        file.attrs["remapped_params"] = [("srcmass1", "mass1"), ("srcmass2*(1+redshift)", "mass2")]
    assert [first("p.hdf")[name] for name in MASSES] == [45, 20]


def test_a_table_is_chosen_as_the_refusal_says(capsys):
    with h5py.File("g:1.hdf5", "w") as file:
        file["prior"] = file["A_posterior"] = Table(GWTC1 | {"spin1": [0.1]}).as_array()
        file["Overall_posterior"] = Table(GWTC1).as_array()
    assert main([*SURVEY, "g:1.hdf5"]) == 2
    choice = re.search(r"\(A_posterior, Overall_posterior\).* as (\S+)", capsys.readouterr().err)
    assert main([*SURVEY, choice[1]]) == 0
    assert "assuming phi_12 = 0, phi_jl = 0, f_ref = 20" in capsys.readouterr().err
    (row,) = read_results("r.hdf")
    assert (row["mass1"], row["distance"], row["error"]) == (12.4, 317.2, "")
    assert row["spin1z"] == pytest.approx(0.3)
    assert np.hypot(row["spin1x"], row["spin1y"]) == pytest.approx(0.4)
    with pytest.raises(InputError, match="choose from A_posterior"):
        read_points("g:1.hdf5:B")


def test_a_posterior_is_found_among_its_priors_and_injections():
    with h5py.File("p.h5", "w") as file:
        file["C01:X/posterior_samples"] = Table(MASSES).as_array()
        file["C01:X/injection_data"] = Table({"mass1": [np.nan], "mass2": [np.nan]}).as_array()
        file.create_group("C01:X/priors/samples").update({"mass_1": [5.0], "mass_2": [4.0]})
        file["C01:X/meta_data/meta_data/f_ref"] = [50.0]
    assert first("p.h5") == first("p.h5:C01:X") == {"mass1": 30, "mass2": 20, "f_ref": 50}
    assert first("p.h5:C01:X/priors/samples")["mass1"] == 5


def test_a_pandas_frame():
    with h5py.File("p.h5", "w") as file:
        frame = file.create_group("root")
        frame.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1)
        frame["axis0"] = frame["block0_items"] = np.array([b"mass_2", b"mass_1"])
        frame["block0_values"] = [[20.0, 30.0], [1, 2], [3, 4]]
    assert read_points("p.h5")["mass1"].tolist() == [30, 2, 4]


@pytest.mark.parametrize(
    "document",
    [
        {"injections": {"__dataframe__": True, "content": MASSES}},
        {"X": {"posterior_samples": {"parameter_names": list(MASSES), "samples": [[30, 20]]}}},
        {"mass1": {"0": 30}, "mass2": {"0": 20}},
        {"note": "mine", "rows": [{"mass1": 30, "mass2": 20}]},
    ],
    ids=["bilby_pipe", "PESummary", "pandas", "records"],
)
def test_json_layouts(document):
    for form in "{}", "// mine\n{}", "```json\n{}\n```":
        text = form.format(json.dumps(document))
        assert first(write("p.json", text)) == {"mass1": 30, "mass2": 20}


TILTED = "a_1 a_2 tilt_1 tilt_2 phi_12 phi_jl theta_jn"


@pytest.mark.parametrize(
    ("names", "cells", "remedy"),
    [
        (f"mass_1 mass_2 {TILTED}", "30 20 0.5 0.2 1 2 3 4 0.5", "f_ref:20"),
        ("m1_source m2_source", "30 20", "redshift:0.1"),
        ("m1_source m2_source", "30 20", "distance:400"),
        ("m1 m2 a_1", "30 20 0.5", "tilt_1:0"),
        ("m1 m2 spin1x theta_jn", "30 20 0.5 1", "inclination:1"),
        ("m1 m2 chi_eff", "30 20 0.3", "spin1z:0.5"),
        ("m1 m2 spin1_a spin1_polar", "30 20 0.3 1", "spin1_azimuthal:0"),
        ("m1 snr", "30 8", "mass2:20"),
    ],
)
def test_params_supply_what_a_refusal_asks_for(capsys, names, cells, remedy):
    write("p.dat", f"{names}\n{cells}\n")
    assert main([*SURVEY, "p.dat"]) == 2
    assert remedy.partition(":")[0] in capsys.readouterr().err
    assert main([*SURVEY, "p.dat", "--params", remedy]) == 0
    assert read_results("r.hdf")["error"].tolist() == [""]


def test_params_replace_a_column_and_leave_what_followed_from_it():
    table = {"m1_source": 30, "m2_source": 20, "luminosity_distance": 3000, "iota": "none"}
    found = first(table, {"distance": 100, "inclination": 0})
    before = first(table | {"iota": 0})
    masses = {name: before[name] for name in ("mass1", "mass2")}
    assert found == masses | {"inclination": 0, "distance": 100}


def test_a_coinc_files_null_inclination():
    columns = "".join(f'<Column Name="{name}" Type="real_4"/>' for name in (*MASSES, "alpha3"))
    head = f'<LIGO_LW><Table Name="sngl_inspiral:table">{columns}<Stream Delimiter=",">'
    write("c.xml", f"{head}30,20,,\n30,20,,</Stream></Table></LIGO_LW>")
    assert first("c.xml") == first("c.xml:sngl_inspiral") == {"mass1": 30, "mass2": 20}
    write("c.xml", f"{head}30,20,,\n30,20,1</Stream></Table></LIGO_LW>")
    assert "inclination is empty" in first("c.xml")["input_error"]
    assert first("c.xml", {"inclination": 0}) == {"mass1": 30, "mass2": 20, "inclination": 0}


@pytest.mark.parametrize(
    "header", ['mass1,mass2,"my\nlabel"', '"mass1\n(Msun)",mass2,a', '"a\nb",x,y\nmass1,mass2,a']
)
def test_a_line_break_in_a_header(header):
    points = read_points(write("p.csv", f"{header}\n30,20,a\n10,5,b\n"))
    assert (points["mass1"].tolist(), "input_error" in points) == ([30, 10], False)


@pytest.mark.parametrize("last", ["Total,40,25", "SUM:,40,25", "Average,20,12.5", "Total,40"])
def test_a_spreadsheets_total_is_no_binary(last):
    with pytest.warns(Notice, match="left out"):
        points = read_points(write("p.csv", f"name,mass1,mass2\na,30,20\nb,10,5\n{last}\n"))
    assert points["mass1"].tolist() == [30, 10]


@pytest.mark.parametrize("title", ["", "# frequency psd\n", '"# O4, design"\n"f","psd"\n'])
@pytest.mark.parametrize(
    "row", ['"{}","{}"', '"{}" "{}"', '"{} {}"', "'{}','{}'", "{},{},", "{} {};", "{}\t{},"]
)
def test_a_psd_with_quotes_or_a_last_separator(title, row):
    rows = [row.format(f, 1e-46 * (1 + f)) for f in np.arange(10, 30, 0.5)]
    assert load_psd(write("p.txt", title + "\n".join(rows)))[40] == pytest.approx(21e-46, abs=0)


def test_the_row_limit_is_exact(monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 400)
    text = "My title\n# remark\nmass1,mass2\nMsun,Msun\n" + "2,1\n\n" * 400
    assert len(read_points(write("p.csv", text))["mass1"]) == 400
    with pytest.raises(InputError, match="lines of data is 401"):
        read_points(write("p.csv", text + "2,1"))


@pytest.mark.hdf5_may_crash
def test_damage_that_hangs_hdf5_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(hdf, "_STUCK_SECONDS", 0.3)
    with h5py.File("b.hdf", "w") as file:
        file.update(MASSES)
        file.attrs["parameters"] = list(MASSES)
    content = bytearray((tmp_path / "b.hdf").read_bytes())
    heap = content.index(b"GCOL") + 16
    content[heap : heap + 16] = bytes(16)  # an object of no size, which the library never passes
    (tmp_path / "b.hdf").write_bytes(content)
    with pytest.raises(InputError, match=r"b\.hdf: .*damaged"):
        read_bank("b.hdf")


def test_a_ratio_that_may_be_upside_down_is_named():
    with pytest.warns(Notice, match="mass1 is the lighter body"):
        assert first({"mass_1": 30, "q": 0.5})["mass2"] == 60
    assert first({"mass_1": 30, "mass_ratio": 0.5})["mass2"] == 15
    assert first({"mtotal": 45, "q": 0.5})["mass1"] == 15  # the same binary either way
    assert first({"chirpmass": 14.65078, "q": 1 / 3, "a1z": 0.4})["mass1"] == pytest.approx(30)


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"a_1": 0.5, "a_2": 0.2, "lambdat": 300}, "tilt_1 and tilt_2.*lambda_tilde alone"),
        ({"spin1_a": 0.5, "spin2_a": 0.2}, "spin1_polar.*spin2_polar"),
    ],
)
def test_one_refusal_asks_for_what_both_bodies_lack(columns, named):
    with pytest.raises(InputError, match=named):
        read_points(MASSES | columns)


def test_a_signals_column_is_chosen_as_the_refusal_says(capsys):
    times = np.arange(-4096, 0) / 2048
    chirp = 1e-21 * np.cos(500 * (-times) ** 0.625) * np.hanning(len(times))
    np.savetxt("h.txt", np.c_[times, chirp, chirp], header="time H1 L1")
    pair = """pair --signal-approximant h.txt --template-approximant IMRPhenomD --maximize
    time-phase --params mass1:30 mass2:20 --psd-model aLIGOZeroDetHighPower --segment-length 8"""
    assert main(pair.split()) == main([*pair.split(), "--column", "L1"]) == 2
    remedies = re.findall(r"--signal-options \S+", capsys.readouterr().err)
    assert remedies == ["--signal-options column:L1"] * 2
    assert main([*pair.split(), *remedies[0].split()]) == 0


def test_a_long_segment_is_asked_for_with_every_digit():
    frequencies, binary = np.geomspace(1e-5, 1, 500), {"mass1": 2e6, "mass2": 1e6}
    noise = frequencies, 1e-40 * (1 + (2e-3 / frequencies) ** 4)
    band = {"sample_rate": 1 / 32, "low_frequency_cutoff": 1e-4, "chisq_bins": 8}
    with pytest.raises(InputError, match="segment_length") as refusal:
        compare("IMRPhenomD", "IMRPhenomD", binary, Search(noise, segment_length=2**20, **band))
    seconds = float(re.search(r"segment_length to (\S+),", str(refusal.value))[1])
    search = Search(noise, segment_length=seconds, **band)
    assert compare("IMRPhenomD", "IMRPhenomD", binary, search).mismatch < 1e-9


def test_a_psd_model_that_needs_arguments_is_refused():
    with pytest.raises(InputError, match="analytical_psd_lisa_tdi_AE needs arguments"):
        Search("analytical_psd_lisa_tdi_AE")


def test_a_column_that_was_added_to_an_xml_table_is_used_or_named():
    names = "mass1", "mass2", "tau0", "dchi3", "kappa_s"
    columns = "".join(f'<Column Name="{name}" Type="real_8"/>' for name in names)
    table = f'<Table Name="sngl_inspiral">{columns}<Stream>30,20,1,0.1,2</Stream></Table>'
    points = read_points(write("p.xml", f"<LIGO_LW>{table}</LIGO_LW>"))
    assert points["dchi3"] == [0.1]
    assert unrecognized(points) == ["kappa_s"]


def test_a_series_is_limited_by_its_samples_and_not_its_cells(monkeypatch):
    monkeypatch.setattr(limits, "SAMPLES", 1024)
    monkeypatch.setattr(limits, "CELLS", 1500)
    np.savetxt("psd.txt", np.c_[np.arange(1024), np.full(1024, 1e-46)])
    assert len(load_psd("psd.txt")) == 1024


@pytest.mark.parametrize("role", [0, 1], ids=["signal", "template"])
@pytest.mark.parametrize("is_explicit", [False, True])
def test_a_column_that_a_callable_ignores_is_named(role, is_explicit):
    def explicit(mass1, mass2, spin1z, delta_f, f_lower, eps=0):
        binary = {"mass1": mass1, "mass2": mass2, "spin1z": spin1z, "dchi3": eps * spin1z}
        return get_fd_waveform(approximant="IMRPhenomD", delta_f=delta_f, f_lower=f_lower, **binary)

    def generic(eps, **params):
        return get_fd_waveform(approximant="IMRPhenomD", dchi3=eps * params["spin1z"], **params)

    models = ["IMRPhenomD"] * 2
    models[role] = explicit if is_explicit else generic
    points = {"mass1": 30, "mass2": 20, "spin1z": [0, 0.5], "kappa_s": 2, "eps": 0.1, "S1": 0.3}
    with pytest.warns(Notice, match=r"points: kappa_s, S1\."):
        table = survey(*models, points, SEARCH, maximize="time-phase")
    assert table["mismatch"][0] < 1e-9 < table["mismatch"][1]
