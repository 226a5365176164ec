"""The comparison of searches, against planted winners and against single forecasts."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import (
    InputError,
    Network,
    Search,
    forecast,
    read_results,
    sensitive_volume,
    summarize,
    tune,
    verify_bank,
)
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.search.bins import RULES
from pycbc_chi2acc.studies.tune.choice import standings

pytestmark = pytest.mark.filterwarnings(
    "ignore:(few signals|signals are still found|.*beyond the loudest)"
)

PSD, D = "aLIGOZeroDetHighPower", "IMRPhenomD"
SEARCH = Search(PSD, segment_length=4, sample_rate=1024, chisq_bins=8, approximant=D)
NETWORK = Network({"H1": SEARCH, "L1": SEARCH})
BANK = {"mass1": [35, 45, 60], "mass2": [25, 30, 40]}
BLIPS = {"f0": np.linspace(40, 120, 12), "gbw": 3, "snr": np.linspace(25, 10, 12), "phase": 1}
#: Two binaries, of which neither's template finds the other.
HEAVY, LIGHT = {"mass1": 60, "mass2": 50}, {"mass1": 22, "mass2": 18}
FACTORS = "kept_by_match", "gained_by_neighbours", "kept_by_chisq", "kept_by_cuts"
ALONE = Network({"H1": SEARCH})


def planted(is_heavy):
    """Compare the two templates on loud signals of equal weight, each heavy or light."""
    points = {name: np.where(is_heavy, HEAVY[name], LIGHT[name]) for name in HEAVY}
    points["snr"] = np.full(len(is_heavy), 12)
    vary = {"bank": [LIGHT, HEAVY]}
    return tune(D, LIGHT, points, ALONE, vary, noise_draws=0, effort=0.04)


def test_a_planted_winner_is_chosen_and_recommended():
    table = planted(np.arange(60) >= 20)
    assert list(table["is_chosen"]) == [False, True]
    assert table["volume_ratio"][0] == table["held_out_ratio"][0] == 1
    assert [table["volume_ratio"][1], table["held_out_ratio"][1]] == pytest.approx([2, 2])
    # The ratio of two counts, n and m, that share their sum has the error (n/m) √(1/n + 1/m).
    assert table["volume_ratio_error"][1] == pytest.approx(2 * np.sqrt(1 / 40 + 1 / 20), rel=0.25)
    assert table["volume_ratio_error"][0] == 0
    assert "+100.0% ± " in str(summarize(table))


def test_two_candidates_differ_by_as_many_errors_whichever_is_the_baseline():
    is_heavy = np.arange(30) >= 3
    one, other = planted(is_heavy), planted(~is_heavy)
    assert one["significance"][1] == pytest.approx(-other["significance"][1])
    # If the two were equally good, the difference of their counts would scatter by √30.
    assert one["significance"][1] == pytest.approx(24 / np.sqrt(30))
    assert (one["standing"][1], other["standing"][1]) == ("better", "excluded")


def test_a_baseline_that_finds_nothing_still_gives_a_recommendation():
    said = " ".join(str(summarize(planted(np.ones(6, bool)))).split())
    assert "Recommendation bank number 2: no ratio, since the baseline finds no signal" in said


def test_two_signals_decide_nothing():
    table = planted(np.ones(2, bool))
    assert table["significance"][1] == pytest.approx(np.sqrt(2))
    assert "keep the baseline" in str(summarize(table))


@pytest.mark.parametrize(
    ("is_bound", "expected"),
    [
        ([False, True, True], ["tied", "excluded"]),
        ([True, False, False], ["better", "tied"]),
    ],
)
def test_an_upper_limit_beats_no_volume_that_is_known(is_bound, expected):
    columns = {"significance": [0, 9, -9], "is_bound": is_bound, "is_chosen": [True, False, False]}
    table = Table(columns | {"held_out_ratio": [1, 2, 0.5], "held_out_ratio_error": [0, 1, 1]})
    assert standings(table).tolist() == ["baseline", *expected]


def test_a_winner_of_one_half_is_judged_on_the_other():
    """Three in four of the even signals are heavy, and one in four of the odd ones."""
    table = planted(np.tile([True, False] * 3 + [False, True], 3))
    assert list(table["is_chosen"]) == [False, True]
    assert table["volume_ratio"][1] == pytest.approx(1)
    assert table["held_out_ratio"][1] == pytest.approx(1 / 3)
    assert "keep the baseline" in str(summarize(table))


def test_signals_that_are_louder_by_a_factor_fill_its_cube():
    def scaled(factor):
        def model(**keywords):
            return [factor * h for h in get_fd_waveform(**keywords | {"approximant": D})]

        return model

    angles = dict.fromkeys(("ra", "dec", "polarization", "inclination", "coa_phase"), 0.5)
    points = HEAVY | angles | {"tc": 1e9, "distance": np.linspace(100, 12_000, 120)}
    vary = {"signal": [scaled(1), scaled(0.7)]}  # which have one name, and are two candidates
    table = tune(None, HEAVY, points, ALONE, vary, noise_draws=0, effort=0.04)
    assert table["volume_ratio"][1] == pytest.approx(0.7**3, rel=0.05)
    np.testing.assert_allclose(table["kept_by_match"], 1, atol=0.05)


def test_each_candidate_is_the_forecast_at_its_own_background():
    points = {"mass1": (35, 60), "mass2": 30, "distance": (100, 7000)}
    options = {"glitches": {"H1": BLIPS, "L1": BLIPS}, "glitch_rate": 20, "effort": 0.1}
    options |= {"num_points": 60, "noise_draws": 20, "ifar_threshold": 100}
    alone = forecast(D, BANK, points, NETWORK, **options)
    table = tune(D, BANK, points, NETWORK, {"chisq_bins": [0, 8]}, **options)
    assert table["threshold"][1] == pytest.approx(alone.meta["settings"]["threshold"], rel=0.02)
    [same] = sensitive_volume(alone, threshold=table["threshold"][1])
    assert table["volume"][1] == pytest.approx(same["volume"], rel=0.02)
    assert table["threshold"][0] > 2 * table["threshold"][1]
    assert table["volume_ratio"][1] == pytest.approx(table["volume"][1] / table["volume"][0])
    assert table["volume_ratio"][1] > 3
    assert "an upper limit" in table["notes"][0]


def test_a_candidates_glitches_are_the_same_whatever_it_is_compared_with():
    """With many bins and no sine-Gaussian χ², a glitch and its own noise set the threshold."""
    tiles = {"sgchisq_snr_threshold": 4, "sgchisq_locations": "mtotal>40:20-30,20-45"}
    network = Network({"H1": replace(SEARCH, segment_length=16, **tiles)})
    noise = {"glitches": {"H1": BLIPS | {"snr": 60, "gbw": 1}}, "glitch_rate": 1e-3, "effort": 0.04}
    points = {"mass1": 60, "mass2": 40, "snr": [50, 60]}

    def thresholds(vary):
        table = tune(D, BANK, points, network, vary, noise_draws=0, **noise)
        return np.array(table["threshold"])

    rankings = ["newsnr_sgveto", "newsnr"]
    together = thresholds({"chisq_bins": [12, 100], "sngl_ranking": rankings})
    alone = [thresholds({"chisq_bins": [p], "sngl_ranking": rankings[::-1]}) for p in (12, 100)]
    np.testing.assert_allclose(together, np.ravel(np.fliplr(alone)), rtol=1e-5)
    assert together[-1] > 1.1 * together[-2]  # which shows that the sine-Gaussian χ² counts


def test_a_comparison_runs_in_shards_and_its_errors_are_paired(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("bank.txt", np.transpose(list(BANK.values())), header="mass1 mass2")
    words = f"""tune --signal-approximant {D} --template-approximant {D} --bank-file bank.txt
    --params mass1:45 mass2:30 distance:100:9000 --num-points 40 --noise-draws 20 --effort 0.1
    --ifos H1 L1 --psd-model {PSD} --segment-length 4 --sample-rate 1024
    --vary chisq-bins 8 9 --vary newsnr-index 6 5 --output-file""".split()
    for shard in 0, 1:
        assert main([*words, f"{shard}.hdf", "--shard", f"{shard}/2"]) == 0
    assert main("merge 0.hdf 1.hdf --output-file merged.hdf".split()) == 0
    said = capsys.readouterr().out
    assert "keep the baseline" in said
    assert "there were no glitches" in said
    table = read_results("merged.hdf")
    assert list(table["chisq_bins"]) == [8, 8, 9, 9]
    assert (table["volume_ratio_error"] < table["volume_error"] / table["volume"] / 5).all()
    assert main("report merged.hdf --output-file page.html".split()) == 0


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"chisq_bin": [4, 8]}, "chisq_bins"),
        ({"seed": [1, 2]}, "keyword to vary"),
        ({"chisq_bins": [8, 1]}, "the candidate chisq_bins 1"),
        ({"sngl_ranking": ["newsnr", "newsnr_sgveto"]}, "sine-Gaussian"),
        ({"template": [D, "IMRPhenomQ"]}, "IMRPhenomQ"),
        ({"chisq_bins": 4}, "give a list"),
    ],
)
def test_what_cannot_be_compared_is_refused_before_any_work(vary, message, tmp_path):
    points = {"mass1": 45, "mass2": 30, "distance": (100, 9000)}
    with pytest.raises(InputError, match=message):
        tune(D, BANK, points, NETWORK, vary, num_points=5, output_file=tmp_path / "t.hdf")
    assert not list(tmp_path.iterdir())


def test_the_losses_multiply_to_the_share_of_a_perfect_searchs_volume():
    """A third of the signals have no template, and a third fail a cut on their SNR."""
    points = {name: np.repeat([HEAVY[name], HEAVY[name], LIGHT[name]], 4) for name in HEAVY}
    points["snr"] = np.repeat([12, 20, 12], 4)
    network = Network({"H1": SEARCH}, trigger_cuts=["snr:15:upper"])
    [row] = tune(D, HEAVY, points, network, {"chisq_bins": [8]}, noise_draws=0, effort=0.04)
    factors = [row[name] for name in FACTORS]
    assert factors == pytest.approx([2 / 3, 1, 1, 1 / 2])


def test_the_match_keeps_the_fitting_factor_cubed_and_the_neighbours_add_to_it():
    """The signal lies amid a cloud of templates, of which none matches it well."""
    binary, random = {"mass1": 30, "mass2": 24}, np.random.default_rng(1)
    bank = {
        "mass1": random.uniform(25, 36, 12),
        "mass2": 24,
        "spin1z": random.uniform(-0.9, 0.9, 12),
    }
    angles = dict.fromkeys(("ra", "dec", "polarization", "inclination", "coa_phase"), 0.5)
    points = binary | angles | {"tc": 1e9, "distance": np.linspace(500, 9000, 60)}
    table = tune(D, bank, points, ALONE, {"chisq_bins": [8, 0]}, effort=0.1, ifar_threshold=1e3)
    [row] = verify_bank(D, bank, binary, SEARCH)
    assert 0.01 < row["mismatch"] < 0.05
    np.testing.assert_allclose(table["kept_by_match"], (1 - row["mismatch"]) ** 3, rtol=0.02)
    assert all(table["gained_by_neighbours"] > 1.005)
    assert table["kept_by_chisq"][0] < table["kept_by_chisq"][1] == 1


def test_the_candidates_are_sorted_into_better_tied_and_excluded():
    is_heavy = np.arange(90) >= 12
    points = {name: np.where(is_heavy, HEAVY[name], LIGHT[name]) for name in HEAVY} | {"snr": 12}
    both = {name: [HEAVY[name], LIGHT[name]] for name in HEAVY}
    vary = {"bank": ["ini", LIGHT, both, HEAVY | {"spin1z": 0.01}]}
    table = tune(D, HEAVY, points, ALONE, vary, noise_draws=0, effort=0.04)
    assert list(table["standing"]) == ["baseline", "excluded", "better", "tied"]
    said = " ".join(str(summarize(table)).split())
    assert "Excluded bank number 2: -84.6% ± " in said
    assert "Recommendation bank number 3: +15.4% ± " in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary trigger-cuts none snr:99:lower", "no noise event passes the cuts of trigger_cuts"),
        ('--vary trigger-cuts none "snr:5:lower\'"', "unclosed quote"),
        ("--vary chisq-bins 4 --population GWTC-9", "GWTC-3"),
    ],
)
def test_a_mistake_on_the_command_line_is_one_clear_error(flags, message, tmp_path, capsys):
    (tmp_path / "bank.csv").write_text("mass1,mass2\n60,50\n")
    search = f"--ifos H1 --psd-model {PSD} --segment-length 4 --template-approximant {D}"
    signals = f"--signal-approximant {D} --params mass1:60 mass2:50 snr:20 --effort 0.04"
    assert (
        main(shlex.split(f"tune {search} {signals} --bank-file {tmp_path}/bank.csv {flags}")) == 2
    )
    assert message in capsys.readouterr().err


def test_the_lines_for_the_ini_give_the_candidates_rule(tmp_path):
    table = tune(
        D, HEAVY, HEAVY | {"snr": 20}, ALONE, {"chisq_bins": ["O1"]}, noise_draws=0, effort=0.04
    )
    [candidate] = table.meta["recipes"]["candidates"]
    (path := tmp_path / "chosen.ini").write_text("\n".join(candidate["ini_lines"]))
    assert Search.from_ini(path, PSD, segment_length=4).chisq_bins == RULES["O1"]


def test_the_help_leads_with_the_usual_flags(capsys):
    with pytest.raises(SystemExit):
        main(["tune", "--help"])
    flags = re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE)
    assert {"--vary", "--population", "--glitches", "--output-file"} <= set(flags[:12])
    assert len(flags) == len(set(flags))


@pytest.mark.filterwarnings("ignore:.*the loudest few glitches")
def test_the_held_out_half_has_the_threshold_of_the_same_rate():
    """Both halves have the same glitches and signals, of which the glitches hide the faintest."""
    blips = {"f0": 50, "gbw": 3, "phase": 1, "snr": np.repeat([800, 400, 200, 100], 2)}
    options = {"glitches": {"H1": blips}, "glitch_rate": 1, "noise_draws": 0, "effort": 0.04}
    points = HEAVY | {"snr": np.repeat([60, 120, 240, 480, 960], 2)}
    vary, years = {"sngl_ranking": ["snr", "newsnr"]}, 1 / (0.3 * 24 * 365.25)
    row = tune(D, HEAVY, points, ALONE, vary, ifar_threshold=years, **options)[1]
    assert row["held_out_ratio"] == row["volume_ratio"] == pytest.approx(5 / 3)
