"""The rates that glitches add against closed forms, and which of them count."""

import h5py
import numpy as np
import pytest
from closed_forms import (
    HOUR,
    PSD,
    RATE,
    SEARCH,
    TEMPLATE,
    YEAR,
    by_snr,
    rice,
    sampled_span,
    template_and_psd,
    triggers,
    window,
)
from pycbc.events.coinc_rate import multiifo_noise_coincident_area
from pycbc.filter import highpass, match, matched_filter, sigma
from pycbc.noise import frequency_noise_from_psd
from pycbc.pnutils import get_imr_duration
from pycbc.psd import from_string
from pycbc.types import FrequencySeries
from scipy.integrate import quad

from pycbc_chi2acc import InputError, Network, Notice, background
from pycbc_chi2acc.noise.two_glitches import GLITCH_TRIGGER, pair_events
from pycbc_chi2acc.pipeline.network import setup_of

START, DURATION, LIVE_TIME = 1_000_000_000, 128, 112
#: The seconds after the start, and the SNR, of each glitch in the strain.
PLANTED = {30.3: 40, 60.7: 1000, 95.1: 55}
QUICK = {"effort": 0.04}


def blips(*snrs):
    return {"f0": 70, "gbw": 4, "snr": snrs, "phase": 1}


def listed(table, ifo, name):
    """Return a value of each glitch's trigger, in the order of their rows or times."""
    own = table.meta["recipes"]["glitches"][ifo]
    return np.array(own[name])[np.argsort(own["label"])]


def rate_at(table, name, stat):
    return np.interp(stat, table["stat"], table[name])


@pytest.mark.parametrize("count", [3, 40], ids=["every row", "some rows"])
def test_a_tables_glitches_have_the_rate_given(count):
    table = background(
        TEMPLATE, by_snr("H1"), glitches={"H1": blips(*[40] * count)}, glitch_rate=7, **QUICK
    )
    used = len(listed(table, "H1", "snr"))
    assert used == min(count, 10)
    rate = 7 * YEAR / HOUR
    assert rate_at(table, "one_glitch_rate", 10) == pytest.approx(rate)
    assert rate_at(table, "one_glitch_rate_error", 10) == pytest.approx(rate / used**0.5)
    assert rate_at(table, "effective_glitches", 10) == pytest.approx(used)


def test_gaussian_noise_has_only_the_time_between_glitches_for_its_loud_triggers():
    """Those around a glitch are in the glitch's own part, and must not count twice."""
    hourly, given = 600, {"bank": TEMPLATE, "network": by_snr("H1")}
    alone = background(**given)
    beside = background(**given, glitches={"H1": blips(0.1)}, glitch_rate=hourly)
    sought = 2 + get_imr_duration(*TEMPLATE.values(), 0, 0, 20, "IMRPhenomD")
    loud, quiet = np.divide(*(rate_at(each, "gaussian_rate", [6, 4.2]) for each in (beside, alone)))
    assert loud == pytest.approx(1 - sought * hourly / HOUR, abs=0.06)
    assert quiet > 0.95


def test_a_tables_glitch_has_its_snr_in_pycbcs_filter():
    table = background(TEMPLATE, by_snr("H1"), glitches={"H1": blips(300)}, glitch_rate=1, **QUICK)
    template, psd = template_and_psd()
    frequencies = np.fmax(psd.sample_frequencies.numpy(), 1)
    glitch = FrequencySeries(np.exp(1j - 2 * np.log(frequencies / 70) ** 2), psd.delta_f)
    expected = 300 * match(template, glitch, psd, 20)[0]
    assert listed(table, "H1", "snr") == pytest.approx([expected], abs=3.5)


def test_a_glitch_meets_the_other_detectors_noise_at_rices_rate():
    glitches = {"H1": blips(*[30] * 60)}
    table = background(TEMPLATE, by_snr("H1", "L1"), glitches=glitches, glitch_rate=5, effort=0.25)
    snrs = listed(table, "H1", "snr")
    # Up to the quietest glitch's own SNR, any trigger of the other detector makes an event.
    for stat in snrs.min(), np.median(snrs) + 1:
        needed = np.sqrt(np.maximum(stat**2 - snrs**2, 4**2))
        expected = 5 * YEAR / HOUR * sampled_span("H1", "L1") * triggers(needed).mean()
        assert rate_at(table, "one_glitch_rate", stat) == pytest.approx(expected, rel=0.15)


def test_two_glitches_meet_at_the_product_of_their_rates_and_the_window():
    glitches, rates = {"H1": blips(30, 60), "L1": blips(45)}, {"H1": 6, "L1": 10}
    network = by_snr("H1", "L1", trigger_cuts=["snr:8:lower"])  # which Gaussian noise fails
    table = background(TEMPLATE, network, glitches=glitches, glitch_rate=rates, **QUICK)
    quieter, louder = np.hypot(listed(table, "H1", "snr"), listed(table, "L1", "snr"))
    both = (6 / HOUR) * (10 / HOUR) * 2 * window("H1", "L1") * YEAR
    found = rate_at(table, "two_glitches_rate", [quieter - 0.01, quieter + 0.01, louder - 0.01])
    np.testing.assert_allclose(found, [both, both / 2, both / 2], rtol=1e-5)
    assert table["stat"][-1] == pytest.approx(louder, rel=1e-6)


def test_two_glitches_meet_a_third_detectors_noise_in_the_area_of_coincidence():
    ifos, slack = ["H1", "L1", "V1"], 0.015
    glitches = {"H1": blips(*[40] * 20), "V1": blips(*[40] * 4)}
    network = by_snr(*ifos, coinc_threshold=slack, min_detectors=3)
    table = background(TEMPLATE, network, glitches=glitches, glitch_rate=6, effort=0.08)
    both = np.hypot.outer(listed(table, "H1", "snr"), listed(table, "V1", "snr")).ravel()
    area = multiifo_noise_coincident_area(ifos, slack)
    for stat in both.min(), np.median(both) + 1:
        needed = np.sqrt(np.maximum(stat**2 - both**2, 4**2))
        expected = (6 / HOUR) ** 2 * area * triggers(needed).mean() * YEAR
        assert rate_at(table, "two_glitches_rate", stat) == pytest.approx(expected, rel=0.25)


def test_a_sample_of_many_pairs_of_glitches_stands_for_all():
    count, sides = 400, []
    for detector in 0, 1:
        own = np.zeros(count, GLITCH_TRIGGER)
        own["glitch"] = detector * count + np.arange(count)
        own["snr"], own["rate"], own["chisq_dof"] = np.linspace(6, 20, count), 3, 8
        sides.append(own)
    [job] = setup_of(by_snr("H1", "L1")).jobs
    events = pair_events(job, dict(zip(job.ifos, sides, strict=True)), {}, np.random.default_rng(0))
    assert len(events) < count**2
    stats = np.hypot.outer(sides[0]["snr"], sides[1]["snr"])
    for stat in 10, 20, 27:
        expected = np.sum(stats > stat) * 3 * 3 * 2 * window("H1", "L1") / YEAR
        assert events["rate"][events["stat"] > stat].sum() == pytest.approx(expected, rel=0.04)


@pytest.fixture(scope="module")
def strain():
    psd = from_string(PSD, DURATION * RATE // 2 + 1, 1 / DURATION, 10)
    spectrum = frequency_noise_from_psd(psd, seed=0)
    frequencies = np.fmax(psd.sample_frequencies.numpy(), 1)
    for time, snr in PLANTED.items():
        shape = np.exp(-4 * np.log(frequencies / 70) ** 2 - 2j * np.pi * frequencies * time)
        glitch = FrequencySeries(shape, psd.delta_f)
        spectrum += glitch * (snr / sigma(glitch, psd, 20, 1000))
    series = spectrum.to_timeseries()
    series.start_time = START
    return series


def in_strain(strain, network=None, **options):
    """Return the seconds at which glitches count, and their rate a second."""
    network = network or by_snr("H1")
    table = background(TEMPLATE, network, glitches={"H1": strain}, **options, **QUICK)
    return listed(table, "H1", "label") - START, rate_at(table, "one_glitch_rate", 10) / YEAR


def test_the_glitches_of_strain_have_their_count_over_its_live_time(strain):
    times, rate = in_strain(strain)
    np.testing.assert_allclose(times, list(PLANTED), atol=0.01)
    assert rate == pytest.approx(3 / LIVE_TIME)


def as_gwosc(path, strain, failing=(), injected=()):
    """Write strain in GWOSC's layout, with the seconds that fail CAT1 or hold an injection."""
    quality, injections = np.full(DURATION, 127), np.full(DURATION, 23)  # with a continuous one
    quality[list(failing)], injections[list(injected)] = 1, 22
    with h5py.File(path, "w") as file:
        file["strain/Strain"] = strain.numpy()
        file["strain/Strain"].attrs.update(Xstart=START, Xspacing=strain.delta_t)
        file.update({"quality/simple/DQmask": quality, "quality/injections/Injmask": injections})
    return path


def test_adjacent_files_are_one_stretch(strain, tmp_path):
    paths = []
    for start in range(START, START + DURATION, 16):
        paths.append(tmp_path / f"H-H1-{start}-16.hdf")
        strain.time_slice(start, start + 16).save(str(paths[-1]))
    times, rate = in_strain(paths[::-1])
    np.testing.assert_allclose(times, list(PLANTED), atol=0.01)
    assert rate == pytest.approx(3 / LIVE_TIME)


@pytest.mark.filterwarnings("ignore:.*has no data from")
def test_the_live_time_is_that_of_the_data_and_not_of_the_files_name(strain, tmp_path):
    ended = strain.copy()
    ended.numpy()[48 * RATE :] = np.nan
    path = as_gwosc(tmp_path / f"H-H1_GWOSC-{START}-{DURATION}.hdf5", ended)
    _, rate = in_strain(path, glitch_times={"H1": [START + 30.3]})
    assert rate == pytest.approx(1 / 32)


@pytest.mark.parametrize(
    ("flags", "live_time", "said"),
    [
        ({"injected": [59, 60]}, LIVE_TIME - 6, "1 of hardware injections"),
        ({"failing": range(58, 64)}, LIVE_TIME - 22, "6 s that fail CAT1"),
    ],
)
def test_flagged_times_are_left_out_and_counted(strain, tmp_path, flags, live_time, said):
    path = as_gwosc(tmp_path / "H1.hdf5", strain, **flags)
    table = background(TEMPLATE, by_snr("H1"), glitches={"H1": path}, **QUICK)
    np.testing.assert_allclose(listed(table, "H1", "label") - START, [30.3, 95.1], atol=0.01)
    assert rate_at(table, "one_glitch_rate", 10) / YEAR == pytest.approx(2 / live_time)
    assert said in table.meta["settings"]["glitches"]["H1"]


@pytest.mark.parametrize("snrs", [{"snr": [5.3, 40, 1000]}, {}], ids=["with SNRs", "without"])
@pytest.mark.filterwarnings("ignore:.*not found or not listed")
def test_a_clusters_time_is_that_of_its_loudest_trigger_and_a_chirp_is_no_glitch(strain, snrs):
    table = {"time": START + np.array([28.8, 30.3, 60.7]), "label": ["Blip", "Blip", "Chirp"]}
    times, _ = in_strain(strain, glitch_times={"H1": table | snrs})
    assert times == pytest.approx([30.3])


@pytest.mark.filterwarnings("ignore:.*not found or not listed")
def test_times_that_miss_the_strain_are_named(strain):
    with pytest.warns(Notice, match="no glitch above SNR 6 at 2 of the 2 listed times"):
        background(
            TEMPLATE, by_snr("H1"), glitches={"H1": strain},
            glitch_times={"H1": START + np.array([33.3, 98.1])}, **QUICK,
        )  # fmt: skip
    with pytest.warns(Notice, match="no strain holds the signal_times 60.70"):
        in_strain(strain, signal_times=[60.7])


def test_an_inis_vetoes_and_a_misspelt_tag_are_named(strain, tmp_path):
    (path := tmp_path / "search.ini").write_text(
        "[workflow-segments]\nsegments-vetoes = +CAT_2\n[inspiral]\nsnr-threshold = 4\n"
        f"chisq-bins = 8\npsd-model = {PSD}\nsegment-length = 16\nsample-rate = {RATE}\n"
        "approximant = IMRPhenomD\n[inspiral-bbh]\norder = -1\n"
    )
    with pytest.warns(Notice) as caught:
        in_strain(strain, Network.from_ini(path, ifos=["H1"], tags=["bhb"]))
    said = " ".join(str(each.message) for each in caught)
    assert "no section of the ini has the tag bhb" in said
    assert "vetoes (segments-vetoes) are not applied" in said
    path.write_text(path.read_text().replace("+CAT_2", "off"))
    with pytest.warns(Notice):
        assert not Network.from_ini(path, ifos=["H1"]).ini.vetoes


def test_a_glitchs_trigger_is_that_of_pycbcs_filter(strain):
    table = background(TEMPLATE, by_snr("H1"), glitches={"H1": strain}, **QUICK)
    template, psd = template_and_psd(DURATION)
    snr = abs(matched_filter(template, strain, psd, 20))
    expected = [snr.time_slice(START + time - 1, START + time + 2).max() for time in PLANTED]
    np.testing.assert_allclose(listed(table, "H1", "snr"), expected, rtol=0.01)


@pytest.mark.parametrize("lag", [0, 5, -1], ids=["its merger", "its inspiral", "its ringdown"])
def test_a_known_signal_is_no_glitch(strain, lag):
    times, rate = in_strain(strain, signal_times=[START + 30.3 + lag])
    np.testing.assert_allclose(times, [60.7, 95.1], atol=0.01)
    assert rate == pytest.approx(2 / LIVE_TIME)


def test_a_glitch_well_after_a_signal_still_counts(strain):
    times, _ = in_strain(strain, signal_times=[START + 30.3 - 5])
    assert len(times) == 3


@pytest.mark.filterwarnings("ignore:.*not found or not listed")
def test_only_the_glitch_times_given_count(strain):
    with pytest.warns(Notice, match="1 glitch times of H1 are outside"):
        times, rate = in_strain(strain, glitch_times={"H1": START + np.array([95.1, 500])})
    np.testing.assert_allclose(times, [95.1], atol=0.01)
    assert rate == pytest.approx(1 / LIVE_TIME)


def test_autogating_takes_out_only_the_glitch_above_its_threshold(strain):
    times, rate = in_strain(strain, by_snr("H1", autogating_threshold=50))
    np.testing.assert_allclose(times, [30.3, 95.1], atol=0.01)
    assert rate == pytest.approx(2 / LIVE_TIME)


@pytest.mark.parametrize("row", ["100 0.5", "100 0.5 0.25 9"])
def test_a_gating_file_of_other_columns_is_refused(row, strain, tmp_path):
    (path := tmp_path / "gates.txt").write_text(f"{row}\n" * 3)
    with pytest.raises(InputError, match=r"gates.txt.* it has [24] columns"):
        in_strain(strain, by_snr("H1", gating_file=path))


def test_a_gating_file_takes_out_its_times(strain, tmp_path):
    (path := tmp_path / "gates.txt").write_text(f"{START + 95.1} 0.5 0.5\n")
    times, rate = in_strain(strain, by_snr("H1", gating_file=path))
    np.testing.assert_allclose(times, [30.3, 60.7], atol=0.01)
    assert rate == pytest.approx(2 / LIVE_TIME)


@pytest.mark.parametrize("method", ["taper", "hard", "paint"])
def test_a_gate_is_applied_by_pycbcs_method(strain, tmp_path, method):
    """It takes out only a part of the glitch, and so leaves an SNR that depends on the method."""
    time, width, taper = START + 95.125, 1 / 64, 0.02
    (path := tmp_path / "gates.txt").write_text(f"{time} {width} {taper}\n")
    network = by_snr("H1", gating_file=path, gating_method=method, strain_high_pass=15)
    table = background(TEMPLATE, network, glitches={"H1": strain}, **QUICK)
    template, psd = template_and_psd(DURATION)
    gated = highpass(highpass(strain, 15).gate(time, width, method, taper_width=taper), 15)
    expected = abs(matched_filter(template, gated, psd, 20)).time_slice(time - 1, time + 2).max()
    assert listed(table, "H1", "snr")[-1] == pytest.approx(expected, rel=0.04)


def test_a_tables_glitches_are_gated_as_if_each_were_searched_for(monkeypatch):
    """The search for times to gate is spared where a glitch's SNR is too low for any."""
    network, fits = by_snr("H1", autogating_threshold=20), blips(10, 14, 200)

    def snrs():
        table = background(TEMPLATE, network, glitches={"H1": fits}, glitch_rate=1, **QUICK)
        return listed(table, "H1", "snr")

    spared = snrs()
    monkeypatch.setattr("pycbc_chi2acc.noise.conditioning._LOUDEST_NOISE", np.inf)
    np.testing.assert_array_equal(spared, snrs())
    assert 5 < max(spared) < 20


def fits_in(folder, network=None, **options):
    """Return the one template's fit, with its counts as rates a second."""
    network = network or Network({"H1": SEARCH}, sngl_ranking="snr")
    table = background(TEMPLATE, network, statistic_dir=folder, **options, **QUICK)
    with h5py.File(folder / "H1-FIT_COEFFS.hdf") as file:
        fits = {name: file[name][0] for name in ("fit_coeff", "median_sigma")}
        for name in "count_in_template", "count_above_thresh":
            fits[name] = file[name][0] / file.attrs["analysis_time"]
    return fits, table


def test_the_fits_of_gaussian_noise_follow_from_rices_rate(tmp_path):
    fits, _ = fits_in(tmp_path)
    template, psd = template_and_psd()
    expected = {
        "count_in_template": rice(4),
        "count_above_thresh": rice(6),
        "fit_coeff": rice(6) / quad(rice, 6, 12)[0],
        "median_sigma": sigma(template, psd, 20),
    }
    assert fits == pytest.approx(expected, rel=0.005)


def test_the_fits_have_the_inis_threshold(tmp_path):
    (path := tmp_path / "search.ini").write_text(
        f"[inspiral]\nsnr-threshold = 4\nchisq-bins = 8\npsd-model = {PSD}\nsegment-length = 4\n"
        f"sample-rate = {RATE}\napproximant = IMRPhenomD\nlow-frequency-cutoff = 20\n"
        "[coinc]\nranking-statistic = quadsum\nsngl-ranking = snr\n"
        "[fit_by_template]\nstat-threshold = 5.5\n"
    )
    fits, _ = fits_in(tmp_path, Network.from_ini(path, ifos=["H1"]))
    assert fits["count_above_thresh"] == pytest.approx(rice(5.5), rel=0.005)
    with h5py.File(tmp_path / "H1-FIT_COEFFS.hdf") as file:
        assert file.attrs["stat_threshold"] == 5.5


def test_the_fits_count_each_glitch_at_its_rate(tmp_path):
    fits, table = fits_in(tmp_path, glitches={"H1": blips(20, 30, 50)}, glitch_rate=36)
    excess = np.mean(listed(table, "H1", "snr") - 6)
    assert fits["count_in_template"] == pytest.approx(rice(4) + 0.01, rel=0.005)
    assert fits["count_above_thresh"] == pytest.approx(0.01, rel=0.005)
    assert fits["fit_coeff"] == pytest.approx(1 / excess, rel=0.005)
