"""Simulated fits of the noise: each candidate's own, their smoothing, and missing files."""

import shlex
from dataclasses import replace

import h5py
import numpy as np
import pipeline
import pytest

from pycbc_chi2acc import (
    InputError,
    Network,
    Notice,
    Search,
    background,
    forecast,
    read_results,
    tune,
)
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.pipeline.significance import read_background

pytestmark = pytest.mark.filterwarnings(
    "ignore:(few signals|signals are still found|.*beyond the loudest|.*the loudest few)"
)

PSD, D = "aLIGOZeroDetHighPower", "IMRPhenomD"
SEARCH = Search(PSD, segment_length=4, sample_rate=1024, chisq_bins=8, approximant=D)
BANK = {"mass1": [20, 45, 80], "mass2": [18, 30, 70]}
BLIPS = {"f0": np.linspace(40, 120, 10), "gbw": 3, "snr": np.linspace(25, 10, 10), "phase": 1}
NOISE = {"glitches": {"H1": BLIPS}, "glitch_rate": 20, "effort": 0.04}
EXP_FIT = {"ranking_statistic": "exp_fit", "statistic_features": ["normalize_fit_rate"]}
EXP_FIT["statistic_keywords"] = ["alpha_below_thresh:6"]
SIGNALS = {"mass1": 45, "mass2": 30, "snr": [8, 12, 20]}
#: A quarter of the glitches may pass the threshold of this inverse false-alarm rate.
YEARS = 2.2e-5


def fitted_in(folder, search=SEARCH, bank=BANK, noise=NOISE, **options):
    """Return the background of one detector, ranked with the fits that it makes in `folder`."""
    network = Network({"H1": search}, **EXP_FIT, to_be_made=["fits", "histograms"], **options)
    return background(bank, network, statistic_dir=folder, **noise)


def fits_in(path):
    with h5py.File(path) as file:
        return {name: file[name][:] for name in ("fit_coeff", "count_above_thresh")}


def thresholds(network, vary, bank=BANK):
    table = tune(D, bank, SIGNALS, network, vary, ifar_threshold=YEARS, noise_draws=0, **NOISE)
    return np.array(table["threshold"])


def test_each_candidate_has_the_threshold_of_a_run_with_its_own_fits(tmp_path):
    bank = {"mass1": 80, "mass2": 70}  # so that every run has the same draws of Gaussian noise
    alone = [fitted_in(tmp_path / f"{p}", replace(SEARCH, chisq_bins=p), bank) for p in (16, 2)]
    network = Network({"H1": SEARCH}, **EXP_FIT, statistic_files=tmp_path / "16")
    own = thresholds(network, {"chisq_bins": [16, 2]}, bank)
    expected = [read_background(table).threshold(YEARS) for table in alone]
    np.testing.assert_allclose(own, expected, atol=0.001)

    # The fits of 16 bins, which leave far fewer glitches, give another threshold.
    vary = {"chisq_bins": [16, 2], "statistic_files": [tmp_path / "16"]}
    with pytest.warns(Notice, match="made with chisq_bins 16, and this search has 2"):
        assert abs(thresholds(network, vary, bank)[1] - own[1]) > 1
    other = replace(network, searches={"H1": replace(SEARCH, chisq_bins=16)}, sngl_ranking="snr")
    with pytest.warns(Notice, match="made with sngl_ranking newsnr, and this search has snr"):
        forecast(D, bank, SIGNALS, other, noise_draws=0)


def test_the_fits_of_a_real_run_are_used_where_they_hold_and_else_named(tmp_path):
    fitted_in(tmp_path)
    with h5py.File(tmp_path / "H1-FIT_COEFFS.hdf", "a") as file:
        del file.attrs["bank_digest"]  # which only simulated fits have
        file["count_above_thresh"][:] *= np.e
    network = Network({"H1": SEARCH}, **EXP_FIT, statistic_files=tmp_path)
    [given] = thresholds(network, {"signal": [D]})
    with pytest.warns(Notice, match="simulated fits of its own noise"):
        [simulated] = thresholds(network, {"chisq_bins": [8]})
    assert simulated - given == pytest.approx(1, abs=0.001)


def test_shards_share_their_fits_and_merge_without_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("bank.txt", np.transpose(list(BANK.values())), header="mass1 mass2")
    blips = np.transpose(np.broadcast_arrays(*BLIPS.values()))
    np.savetxt("blips.txt", blips, header=" ".join(BLIPS))
    words = f"""tune --signal-approximant {D} --template-approximant {D} --bank-file bank.txt
    --params mass1:45 mass2:30 distance:100:9000 --num-points 8 --noise-draws 5 --effort 0.04
    --ifos H1 L1 --psd-model {PSD} --segment-length 4 --sample-rate 1024 --glitches blips.txt
    --glitch-rate 200 --num-glitches 6 --ranking-statistic exp_fit --statistic-features
    normalize_fit_rate --vary chisq-bins 8 2 --output-file""".split()
    assert main([*words, "whole.hdf"]) == 0
    assert main([*words, "0.hdf", "--shard", "0/2", "--statistic-dir", "fits"]) == 0
    with monkeypatch.context() as patch:
        patch.delattr("pycbc_chi2acc.noise.fitting.NoiseFitter.fits")
        assert main([*words, "1.hdf", "--shard", "1/2", "--statistic-files", "fits"]) == 0
    assert main([*words, "other.hdf", "--statistic-files", "fits", "--seed", "1"]) == 0
    said = capsys.readouterr()
    assert said.err.count("every shard makes its own") == 1
    assert "fits of the noise rest on only 6 glitches" in said.out
    [kept] = (tmp_path / "fits").iterdir()
    kept.unlink()
    assert main("merge 0.hdf 1.hdf --output-file merged.hdf".split()) == 0
    whole, merged = read_results("whole.hdf"), read_results("merged.hdf")
    np.testing.assert_array_equal(merged["threshold"], whole["threshold"])
    assert merged.meta["settings"]["glitches"]["L1"].startswith("6 of a table's 10")


def drawn_bank(count):
    random = np.random.default_rng(0)
    mass2 = random.uniform(20, 70, count).astype(np.float32)
    spins = dict(zip(("spin1z", "spin2z"), random.uniform(-0.6, 0.6, (2, count)), strict=True))
    return {"mass1": mass2 * random.uniform(1, 2, count), "mass2": mass2} | spins


def test_the_fits_are_smoothed_as_pycbcs_program_smooths_them(tmp_path):
    pipeline.write_bank(bank := tmp_path / "bank.hdf", drawn_bank(14))
    smoothing = {"fit-param": "template_duration chi_eff", "log-param": "True False"}
    smoothing["smoothing-width"] = "0.9 0.5"
    keywords = {name.replace("-", "_"): text.split() for name, text in smoothing.items()}
    fitted_in(tmp_path / "own", bank=bank, sngl_ranking="snr")
    fitted_in(tmp_path / "smoothed", bank=bank, sngl_ranking="snr", **keywords)

    own = tmp_path / "own/H1-FIT_COEFFS.hdf"
    options = {"template-fit-file": own, "bank-file": bank, "output": tmp_path / "theirs.hdf"}
    options |= {"approximant": D, "f-lower": 20}
    pipeline.run("pycbc_fit_sngls_over_multiparam", options | smoothing)
    theirs = fits_in(tmp_path / "theirs.hdf")
    for name, values in fits_in(tmp_path / "smoothed/H1-FIT_COEFFS.hdf").items():
        np.testing.assert_allclose(values, theirs[name], rtol=1e-5)
    assert not np.allclose(fits_in(own)["fit_coeff"], theirs["fit_coeff"], rtol=0.1)


def test_a_sparse_bank_gives_nearly_the_fits_of_the_whole(tmp_path, monkeypatch):
    options = {"bank": drawn_bank(60), "sngl_ranking": "snr", "fit_param": "mtotal"}
    options |= {"log_param": True, "smoothing_width": 0.3}
    fitted_in(tmp_path / "whole", **options)
    monkeypatch.setattr("pycbc_chi2acc.noise.smoothing._LARGE_BANK", 60)
    monkeypatch.setattr("pycbc_chi2acc.noise.smoothing._MOST_FITTED", 30)
    fitted_in(tmp_path / "sparse", **options)
    whole, sparse = (
        fits_in(tmp_path / f"{each}/H1-FIT_COEFFS.hdf") for each in ("whole", "sparse")
    )
    assert len(np.unique(sparse["fit_coeff"])) <= 30
    errors = np.log(sparse["fit_coeff"] / whole["fit_coeff"])
    assert np.sqrt(np.mean(errors**2)) < 0.2 * np.log(whole["fit_coeff"]).std()


def test_a_glitch_keeps_the_templates_that_the_statistic_ranks_highest(tmp_path, monkeypatch):
    """One template is given so little noise that its trigger wins, though it is the faintest."""
    bank, noise = drawn_bank(6), NOISE | {"glitches": {"H1": BLIPS | {"f0": 60, "snr": [30]}}}
    bank["mass1"][0] = bank["mass2"][0] = 18
    fitted_in(tmp_path, bank=bank, noise=noise, sngl_ranking="snr")
    with h5py.File(tmp_path / "H1-FIT_COEFFS.hdf", "a") as file:
        file["count_above_thresh"][0] *= 1e-6
    network = Network({"H1": SEARCH}, **EXP_FIT, sngl_ranking="snr", statistic_files=tmp_path)

    def glitch_stat():
        table = background(bank, network, **noise)
        return table["stat"][table["one_glitch_rate"] > 0].max()

    with_all = glitch_stat()
    monkeypatch.setattr("pycbc_chi2acc.noise.glitch_filter.MOST_KEPT", 1)
    assert glitch_stat() == pytest.approx(with_all, abs=0.3)


def test_a_network_whose_files_are_still_to_be_made_ranks_nothing():
    network = Network({"H1": SEARCH}, **EXP_FIT, to_be_made=["fits"])
    with pytest.raises(InputError, match="fits are still to be made"):
        forecast(D, BANK, SIGNALS, network)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"without_features": "kdes"}, "unknown statistic feature 'kdes'"),
        ({"fit_param": ["mtotal", "eta"], "log_param": True}, "give each parameter"),
        ({"fit_stat_threshold": 60}, "never reaches"),
        ({"fit_param": "mtotl", "log_param": True, "smoothing_width": 1}, "'mtotl'"),
        ({"fit_param": "chi_eff", "log_param": True, "smoothing_width": 1}, "not positive"),
    ],
)
def test_a_bad_option_of_the_fits_is_refused(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fitted_in(tmp_path, **options)


@pytest.mark.filterwarnings("ignore::pycbc_chi2acc.Notice")
def test_one_refusal_names_all_that_o4_lacks_and_its_flags_mend_that(data, tmp_path, capsys):
    (tmp_path / "bank.csv").write_text("mass1,mass2\n60,50\n")
    words = ["tune", "--config-files", *map(str, sorted((data / "configs/o4").glob("*.ini")))]
    words += shlex.split(
        f"--bank-file {tmp_path}/bank.csv --ifos H1 L1 --segment-length 8 --psd-inverse-length 2 "
        f"--signal-approximant {D} --params mass1:60 mass2:50 snr:20 --effort 0.02 "
        "--noise-draws 0 --vary chisq-bins ini 4"
    )
    assert main(words) == 2
    said = capsys.readouterr().err.partition("error:")[2]
    flags = {"--psd-file": data / "psd/aligo_O4high.txt", "--statistic-dir": tmp_path / "files"}
    flags |= {"--without-features": "kde", "--template-approximant": D}
    assert all(flag in said for flag in flags)
    flags["--asd-file"] = flags.pop("--psd-file")
    assert main(words + [str(word) for pair in flags.items() for word in pair]) == 0
