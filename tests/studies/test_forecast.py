"""The forecast's noise, ladder and running, against closed forms and PyCBC's own filter."""

import numpy as np
import pytest
from pycbc import DYN_RANGE_FAC
from pycbc.events import ranking
from pycbc.filter import matched_filter
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from pycbc.types import FrequencySeries
from pycbc.vetoes import power_chisq
from pycbc.waveform import get_fd_waveform
from scipy import stats

from pycbc_chi2acc import (
    InputError,
    Network,
    Notice,
    Search,
    forecast,
    plot,
    read_results,
    summarize,
)
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.population.weights import volume_weights
from pycbc_chi2acc.search.search import detector_of
from pycbc_chi2acc.studies.forecast import ladder
from pycbc_chi2acc.waveforms.injection import Injections
from pycbc_chi2acc.waveforms.signal import Signal
from pycbc_chi2acc.waveforms.waveform import as_model

PSD = "aLIGOZeroDetHighPower"
SEARCH = Search(PSD, segment_length=8, sample_rate=1024, chisq_bins=16, approximant="IMRPhenomD")
TILES = {"sgchisq_snr_threshold": 6, "sgchisq_locations": "mtotal>40:20-30,20-45,20-60,20-75"}
BINARY = {"mass1": 30, "mass2": 25}


def two(**options):
    return Network({"H1": SEARCH, "L1": SEARCH}, **options)


def test_draws_of_noise_match_pycbcs_filter_on_whole_segments(reference):
    """Two templates in one detector, so that their correlation counts too."""
    bank, binary = {"mass1": [29, 31.5], "mass2": [25, 25]}, BINARY | {"spin1z": 0.1}
    angles = {"ra": 1, "dec": 0.3, "tc": 1e9, "inclination": 0, "polarization": 0}
    network = Network({"H1": SEARCH})
    [row] = forecast("IMRPhenomD", bank, binary | angles | {"snr": 10}, network, noise_draws=4000)

    def made(**params):
        plus, _ = get_fd_waveform(approximant="IMRPhenomD", delta_f=1 / 8, f_lower=20, **params)
        plus.resize(len(psd))
        return plus * DYN_RANGE_FAC

    psd, random = detector_of(SEARCH).psd.astype(float), np.random.default_rng(0)
    weights, signal = detector_of(SEARCH).weights, made(**binary).numpy()
    signal = signal * 10 / np.sqrt(weights @ abs(signal) ** 2)
    signal *= np.exp(-2j * np.pi * psd.sample_frequencies.numpy() * 4)
    templates = [made(mass1=mass1, mass2=25) for mass1 in bank["mass1"]]
    scale = np.divide(1, np.sqrt(weights), out=np.zeros(len(psd)), where=weights > 0)

    def newsnr(template, data):
        snr = abs(matched_filter(template, data, psd, 20).numpy())
        chisq = power_chisq(template, data, 16, psd, 20).numpy()[snr.argmax()]
        return np.squeeze(ranking.newsnr(snr.max(), chisq / 30))

    def loudest_in_a_draw():
        noise = scale * random.normal(size=2 * len(psd)).view(complex)
        return max(newsnr(each, FrequencySeries(signal + noise, 1 / 8)) for each in templates)

    def make():
        np.save("loudest.npy", np.float32([loudest_in_a_draw() for _ in range(1000)]))

    loudest = np.load(reference("two-templates-in-noise", make) / "loudest.npy").astype(float)
    assert row["stat_mean"] == pytest.approx(loudest.mean(), abs=3.5 * stats.sem(loudest))
    assert row["stat_std"] == pytest.approx(loudest.std(), rel=0.08)


def test_each_step_of_the_ladder_loses_its_signal():
    bank = {"mass1": [30, 100], "mass2": [25, 20]}
    edge_on = {"inclination": 1.5, "polarization": 0, "coa_phase": 1, "ra": 1, "dec": 0.3}

    def lost(model, threshold, network, **binary):
        [row] = forecast(model, bank, BINARY | binary, network, threshold=threshold)
        chances = [
            row[f"{step}_probability"] for step in ("mismatch", "chisq", "sg_chisq", "found")
        ]
        assert chances == sorted(chances, reverse=True)
        return row["lost_to"], row["reason"]

    assert lost("IMRPhenomD", 12, two(), snr=20) == ("", "")
    assert lost("IMRPhenomD", 12, two(), snr=8)[0] == "distance"
    assert lost("IMRPhenomD", 18, two(), snr=20, mass1=40)[0] == "mismatch"
    assert lost("IMRPhenomD", 50, two(), snr=100, mass1=33)[0] == "chisq"
    step, reason = lost("IMRPhenomD", 12, two(snr_threshold={"H1": 4, "L1": 30}), snr=20)
    assert step == "cuts"
    assert "in L1" in reason
    assert "snr-threshold" in reason
    heavy = edge_on | {"mass1": 100, "mass2": 20, "snr": 60}
    [plain] = forecast("IMRPhenomXHM", bank, heavy, two(**TILES))
    vetoing = two(sngl_ranking="newsnr_sgveto", **TILES)
    assert lost("IMRPhenomXHM", 0.85 * plain["stat_mean"], vetoing, **heavy)[0] == "sg_chisq"


@pytest.mark.parametrize("name", ranking.sngls_ranking_function_dict)
def test_every_single_detector_ranking_works(name):
    network = two(sngl_ranking=name, **TILES)
    [row] = forecast("IMRPhenomD", BINARY, BINARY | {"snr": 20}, network, noise_draws=0)
    raised = 1.03 if "psdvar" in name and "scaled" not in name else 1  # by the signal itself
    assert row["stat"] == pytest.approx(20 / raised**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranking_statistic": "phasetd"}, "phasetd lacks the histograms"),
        ({"ranking_statistic": "exp_fit"}, "exp_fit"),
        ({"ranking_statistic": "quadsun"}, "quadsum"),
        ({"sngl_ranking": "newsnr_sgveto"}, "give sgchisq_snr_threshold"),
        ({"trigger_cuts": ["cont_chisq:3:upper"]}, "cont_chisq"),
        ({"snr_threshold": {"H1": 4}}, "give it for H1, L1"),
    ],
)
def test_what_cannot_be_supplied_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        two(**options)


@pytest.mark.parametrize(("law", "power"), [("uniform", 1), ("volume", 3), ("log10", 0)])
def test_weights_give_the_volume_of_a_sphere(law, power):
    unit = np.random.default_rng(power).random(20_000)
    distances = (
        (10**power + unit * (1000**power - 10**power)) ** (1 / power) if power else 10 * 100**unit
    )
    points = {
        "mass1": 10 + 30 * unit[::-1],
        "mass2": np.full(len(unit), 9.0),
        "distance": distances,
    }
    weights, weighting = volume_weights(points, {}, None)
    assert f"is {law} (assumed" in weighting.description
    assert weights[distances < 700].sum() == pytest.approx(4 / 3 * np.pi * 700**3, rel=0.06)


def test_rows_depend_on_the_seed_alone_through_shards(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("bank.txt", [[30, 25], [33, 25]], header="mass1 mass2")
    np.savetxt("h.txt", [[10, 1e-22], [100, 4e-24], [2000, 2e-23]])
    words = f"""forecast --signal-approximant IMRPhenomXAS --template-approximant IMRPhenomD
    --bank-file bank.txt --params mass1:29:34 mass2:25 distance:500:5000 --num-points 60
    --asd-file H1:h.txt --psd-model L1:{PSD} --segment-length 8 --sample-rate 1024
    --stat-threshold 9 --noise-draws 20""".split()
    assert main([*words, "--output-file", "whole.hdf"]) == 0
    assert "stationary and Gaussian" in (printed := capsys.readouterr().out)
    assert "is uniform (as they were drawn)" in printed
    for index in 0, 1:
        flags = f"--shard {index}/2 --nprocesses 2 --output-file {index}.hdf"
        assert main([*words, *flags.split()]) == 0
    assert main("merge 1.hdf 0.hdf --output-file merged.hdf".split()) == 0
    assert main([*words, "--output-file", "merged.hdf", "--trigger-dir", "triggers"]) == 0
    assert main([*words, "--shard", "0/2", "--trigger-dir", "triggers"]) == 2
    whole, merged = map(read_results, ("whole.hdf", "merged.hdf"))
    for name in whole.colnames:
        np.testing.assert_array_equal(whole[name], merged[name])

    summary, rungs = summarize(whole), ladder.ladder(whole)
    assert 0.7 < summary.volume.total.value < 1
    assert summary.volume.total == pytest.approx(rungs["cuts"].share)
    near = whole[whole["distance"] < 2000]
    held = ladder.ladder(ladder.good_rows(near))["distance"].volume.value
    assert held == pytest.approx(near["volume_weight"] @ near["distance_probability"])
    assert main([*words, "--distance-distribution", "volume"]) == 2
    drawn = plot.volume_ladder(whole).lines[0].get_ydata()
    assert list(drawn) == [rung.share.value for rung in rungs.values()]
    labels = plot.found_and_missed(whole).get_legend_handles_labels()[1]
    assert f"Found: {whole['found_probability'].sum():.0f} expected" in labels


def test_a_perfect_template_has_the_noncentral_law():
    """Its SNR is the loudest near the peak, and so a little above that at the peak."""
    network = Network({"H1": SEARCH}, sngl_ranking="snr")
    points = BINARY | {"snr": [9, 10, 11]}
    table = forecast("IMRPhenomD", BINARY, points, network, threshold=10, noise_draws=4000)
    at_the_peak = stats.ncx2.sf(100, 3, np.array([81, 100, 121]))
    np.testing.assert_allclose(table["found_probability"], at_the_peak, atol=0.035)


@pytest.mark.parametrize(
    "name", ["IMRPhenomXPHM", "IMRPhenomPv2", "IMRPhenomXP", "IMRPhenomC", "IMRPhenomTPHM"]
)
@pytest.mark.parametrize("f_ref", [0, 25])
def test_quick_injections_are_the_searchs(name, f_ref, tmp_path, short):
    binary = {"mass1": 50, "mass2": 20, "spin1x": 0.6 * (name != "IMRPhenomC"), "tc": 1e9 + 0.31}
    binary |= {"ra": 1, "dec": 0.3, "polarization": 0.4, "inclination": 1, "distance": 100}
    static = binary | {"approximant": name, "f_lower": 14, "f_ref": f_ref}
    InjectionSet.write(
        str(tmp_path / "one.hdf"), FieldArray.from_kwargs(coa_phase=[0.2]), None, static
    )
    injections, detector = Injections(str(tmp_path / "one.hdf")), detector_of(short).named("V1")
    exact, quick = (
        Signal.make(injections.model(0, as_model(name), grid), binary, detector.grid)
        .seen_by(detector)
        .values
        for grid in (None, detector.grid)
    )
    error = np.sqrt(
        detector.weights @ abs(quick - exact) ** 2 / (detector.weights @ abs(exact) ** 2)
    )
    assert error < 0.003


def test_one_detectors_psd_drops_no_other_in_silence(tmp_path):
    (ini := tmp_path / "search.ini").write_text(
        "[workflow-ifos]\nh1 =\nl1 =\nv1 =\n[inspiral]\nsegment-length = 8\n"
        "snr-threshold = 4\n"
        f"[inspiral-l1]\npsd-model = {PSD}\n[coinc]\ncoinc-threshold = 0\n"
        "ranking-statistic = quadsum\nsngl-ranking = snr\n"
    )
    with pytest.warns(Notice, match="V1 is left out"):
        assert Network.from_ini(ini, {"H1": PSD}).ifos == ("H1", "L1")
    with pytest.warns(Notice, match="quadsum does not use kde"):
        two(statistic_features=["kde"])
