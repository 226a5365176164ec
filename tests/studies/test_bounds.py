"""A threshold beyond the loudest glitch is a bound, in every study that has one."""

import numpy as np
import pytest

from pycbc_chi2acc import (
    InputError,
    Network,
    Notice,
    Search,
    background,
    forecast,
    plot,
    sensitive_volume,
    summarize,
    tune,
)
from pycbc_chi2acc.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::pycbc_chi2acc.Notice")

D = "IMRPhenomD"
SEARCH = Search("O4", segment_length=4, sample_rate=1024, chisq_bins=8, approximant=D)
ALONE, BANK = Network({"H1": SEARCH}, sngl_ranking="snr"), {"mass1": 60, "mass2": 50}
POINTS = BANK | {"distance": np.linspace(100, 3000, 30)}
#: Each of these glitches comes a hundred times a year.
BLIPS = {"f0": 50, "gbw": 3, "phase": 1, "snr": [30, 35, 40, 45]}
NOISE = {"glitches": {"H1": BLIPS}, "glitch_rate": 400 / (24 * 365.25), "effort": 0.04}


def labels_of(axes):
    return axes.get_legend_handles_labels()[1]


def test_a_background_says_where_it_is_a_bound_and_how_much_strain_would_settle_it():
    table = background(BANK, ALONE, **NOISE)
    loudest = table.meta["recipes"]["glitches"]["H1"]["ranking"].max()
    np.testing.assert_array_equal(table["is_bound"], table["stat"] > np.float32(loudest))
    rows = {line.split()[0]: line for line in str(summarize(table)).splitlines()}
    assert "≥" not in rows["10,000"]
    assert "≥" in rows["1"]
    assert "about 1,000 times as much strain" in str(summarize(table))
    assert "reach down to 100 false alarms a year" in str(summarize(table))
    assert "A lower bound" in labels_of(plot.false_alarm_curve(table))


def test_pairs_of_glitches_reach_further_than_one_and_gaussian_noise_has_no_bound():
    network = Network({"H1": SEARCH, "L1": SEARCH}, sngl_ranking="snr")
    table = background(BANK, network, **NOISE | {"glitches": {"H1": BLIPS, "L1": BLIPS}})
    loudest = [own["ranking"].max() for own in table.meta["recipes"]["glitches"].values()]
    assert table["stat"][~table["is_bound"]].max() == pytest.approx(np.hypot(*loudest), rel=1e-3)
    assert not background(BANK, network, effort=0.04)["is_bound"].any()


def test_a_forecast_and_its_volumes_are_upper_limits_there(tmp_path):
    with pytest.warns(Notice, match="about 10,000 times as much strain"):
        table = forecast(D, BANK, POINTS, ALONE, ifar_threshold=10, noise_draws=5, **NOISE)
    assert "a statistic of at least" in str(summarize(table))
    assert "≤" in str(summarize(table))

    path = tmp_path / "volume.hdf"
    with pytest.warns(Notice, match="about 1,000 times as much strain"):
        volumes = sensitive_volume(table, ifar_threshold=[1 / 250, 1], output_file=path)
    assert list(volumes["is_bound"]) == [False, True]
    assert str(summarize(volumes)).count("≤") == 1
    assert "Volume is an upper limit" in labels_of(plot.volume_curve(volumes))


def test_tune_marks_it_and_its_report_names_the_rate(tmp_path):
    path, page = tmp_path / "tune.hdf", tmp_path / "page.html"
    vary = {"chisq_bins": [8]}
    table = tune(D, BANK, POINTS, ALONE, vary, ifar_threshold=10, output_file=path, **NOISE)
    assert table["is_bound"][0]
    assert "more glitches could change this" in str(summarize(table))
    assert "Volume is an upper limit" in labels_of(plot.volume_ratios(table))
    assert main(["report", str(path), "--output-file", str(page)]) == 0
    assert "<title>Searches compared at a false-alarm rate of 0.1 a year<" in page.read_text()


def test_a_statistic_that_gives_all_noise_its_floor_is_refused(tmp_path):
    searches = {"H1": SEARCH, "L1": SEARCH}
    noise = {"glitches": dict.fromkeys(searches, BLIPS | {"snr": [9, 12, 15, 20]})}
    noise |= {"glitch_rate": 30, "effort": 0.04}
    background(BANK, Network(searches), statistic_dir=tmp_path, **noise)
    options = {"ranking_statistic": "exp_fit", "statistic_files": tmp_path}
    with pytest.raises(InputError, match=r"floor of -30.*normalize_fit_rate"):
        background(BANK, Network(searches, **options), effort=0.04)
