"""The search for the worst case: on functions whose minimum is known, and on real models."""

import json
import shlex

import numpy as np
import pytest
from matplotlib.figure import Figure
from pycbc import conversions

from pycbc_chi2acc import (
    InputError,
    Network,
    Search,
    compare,
    plot,
    read_results,
    require,
    summarize,
    survey,
    worst_case,
)
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.report.repeat import command_for
from pycbc_chi2acc.studies.worst.optimizer import seek_minimum

SEARCH = Search("O5", segment_length=4, sample_rate=1024, chisq_bins=8)
MODELS = "IMRPhenomXHM", "IMRPhenomXAS"
RANGES = {"mtotal": (70, 150), "q": (1, 4), "inclination": (0, 3)}
QUICK = {"maximize": "time-phase", "snr": 20}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    path = tmp_path_factory.mktemp("worst") / "worst.hdf"
    return worst_case(*MODELS, RANGES, SEARCH, effort=0.2, output_file=path, **QUICK), path


@pytest.mark.parametrize(("dimensions", "budget"), [(1, 40), (4, 300), (8, 300)])
def test_a_minimum_on_a_face_is_found_within_the_budget_past_failures(dimensions, budget):
    target = np.r_[0.3, np.linspace(0.6, 1.2, dimensions - 1)]
    tried = []

    def squared_distance(places):
        tried.extend(map(tuple, places))
        return np.where(places[:, 0] > 0.8, np.nan, np.sum((places - target) ** 2, axis=1))

    seek_minimum(squared_distance, dimensions, budget, np.random.default_rng(0))
    assert len(set(tried)) == len(tried) <= budget
    assert 0 <= np.min(tried) <= np.max(tried) <= 1
    assert abs(np.array(tried) - np.minimum(target, 1)).max(axis=1).min() < 0.08


def test_it_beats_a_larger_survey_and_its_rows_are_those_of_compare(found):
    table, path = found
    drawn = survey(*MODELS, RANGES, SEARCH, num_points=120, **QUICK)
    assert len(table) <= 60
    assert table.colnames == drawn.colnames
    assert table["critical_snr"][0] < drawn["critical_snr"].min()
    assert (np.diff(table["critical_snr"]) >= 0).all()
    stored = read_results(path, bins=True)
    for row in stored[0], stored[-1]:
        binary = {name: row[name] for name in ("mass1", "mass2", "inclination")}
        alone = compare(*MODELS, binary, SEARCH, **QUICK)
        assert row["critical_snr"] == pytest.approx(alone.critical_snr)
        assert row["phase_error"] == pytest.approx(alone.phase_error)
    assert "only the worst of this sample" in str(summarize(drawn))
    assert " q:4 " in str(summarize(stored))


def test_the_command_repeats_it_on_two_processes_and_reports(found, tmp_path):
    table, path = found
    words = f"""worst --signal-approximant {MODELS[0]} --template-approximant {MODELS[1]}
    --params mtotal:70:150 q:1:4 inclination:0:3 --psd-model O5 --segment-length 4 --chisq-bins 8
    --sample-rate 1024 --maximize time-phase --snr 20 --effort 0.2 --nprocesses 2
    --output-file {tmp_path}/again.hdf --baseline-file {path}""".split()
    assert main(words) == 0
    assert read_results(tmp_path / "again.hdf")["mass1"].tolist() == table["mass1"].tolist()
    assert main(words) == 2
    assert main(["report", str(path), "--output-file", str(tmp_path / "page.html")]) == 0
    assert "The worst binary" in (tmp_path / "page.html").read_text()


def test_the_reports_command_gives_the_row(found, capsys):
    table, path = found
    row = read_results(path)[0]
    assert main([*shlex.split(command_for(row, str(path)))[1:], "--json"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert again["critical_snr"] == pytest.approx(table["critical_snr"][0])


def test_in_a_network_a_row_is_that_of_compare():
    other = Search("O4", segment_length=4, sample_rate=1024, chisq_bins=8)
    network = Network({"H1": SEARCH, "V1": other})
    fixed = {"mass1": 60, "mass2": 20, "ra": 1, "dec": 0.2, "tc": 1e9}
    row = worst_case(*MODELS, fixed | {"inclination": (0, 1.5)}, network, effort=0.04, **QUICK)[0]
    alone = compare(*MODELS, fixed | {"inclination": row["inclination"]}, network, **QUICK)
    assert row["critical_snr"] == pytest.approx(alone.critical_snr)
    assert row["V1_delta_chisq_r"] == pytest.approx(alone.detectors["V1"].delta_chisq_r)


def test_only_the_worst_row_is_held_to_a_baseline(found):
    table, _ = found
    require(table[::-1], None, baseline=table[[0, np.argmax(table["mismatch"])]])
    larger = table.copy()
    larger["mismatch"][-1] = 2 * table["mismatch"].max()
    with pytest.raises(AssertionError, match="mismatch is worse"):
        require(larger, None, baseline=table)
    with pytest.raises(AssertionError, match="worse"):
        require(table, None, baseline=table[-10:])


def test_binaries_that_fail_come_last_and_fail_the_gate():
    ranges = {"mass1": 40, "mass2": 30, "spin1z": (0, 1.3)}
    table = worst_case("IMRPhenomXAS", "IMRPhenomD", ranges, SEARCH, effort=0.05, **QUICK)
    assert (table["error"] != "").tolist() == (table["spin1z"] > 1).tolist()
    assert (bool(table["error"][0]), bool(table["error"][-1])) == (False, True)
    assert "may be worse" in str(summarize(table))
    with pytest.raises(AssertionError, match="no result"):
        require(table)


@pytest.mark.parametrize(
    ("ranges", "more", "word"),
    [
        ({"mass1": 40, "mass2": (30, 30)}, {}, "no range"),
        (RANGES | {"q": (4, 1)}, {}, "lower end"),
        (RANGES | {"q": [1, 2, 3]}, {}, "low, high"),
        (RANGES | {"spin1_z": (0, 1)}, {}, "spin1z"),
        ({"mass1": (1, 2), "mass2": 1}, {}, "segment_length"),
        (RANGES | {"distance": (100, 900)}, {}, "does not depend on distance"),
        (RANGES | {"cos_tilt": (0, 1)}, {}, "cos_tilt"),
        ("prior.ini", {}, "mapping"),
        (RANGES, {"effort": 0.001}, "effort"),
        (RANGES, {"output_file": "/no/such/folder/a.hdf"}, "cannot write"),
    ],
)
def test_bad_input(ranges, more, word):
    with pytest.raises(InputError, match=word):
        worst_case(*MODELS, ranges, SEARCH, **more)


def test_a_map_is_in_the_coordinates_that_were_drawn():
    drawn = {"mchirp": [25, 30, 35], "q": [1.5, 2, 3], "spin1z": [0.1, -0.4, 0.6]}
    table = survey("IMRPhenomD", "IMRPhenomD", drawn, SEARCH, **QUICK)
    masses = table["mass1"], table["mass2"]
    drawn |= {"mtotal": sum(masses), "chi_eff": conversions.chi_eff(*masses, table["spin1z"], 0)}
    for x, y in ("mchirp", "q"), ("mtotal", "chi_eff"):
        ax = plot.parameter_map(table, x, y, color="eta", ax=Figure().subplots())
        places = sorted(ax.collections[0].get_offsets().tolist())
        np.testing.assert_allclose(places, sorted(zip(drawn[x], drawn[y], strict=True)))
