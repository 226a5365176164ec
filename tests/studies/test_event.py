"""`measure_event` against PyCBC, real events, and injections in Gaussian noise."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from gwpy.timeseries import TimeSeries as GwpySeries
from pycbc.filter import highpass, matched_filter, sigma
from pycbc.noise import noise_from_psd
from pycbc.psd import from_string, interpolate
from pycbc.types import TimeSeries
from pycbc.vetoes import power_chisq, power_chisq_bins
from pycbc.waveform import get_fd_waveform
from scipy import stats
from scipy.signal.windows import tukey
from shown import assert_alike

from pycbc_chi2acc import InputError, Network, Notice, Search, plot, read_results, summarize
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.core import goodness
from pycbc_chi2acc.parameters.binary import duration
from pycbc_chi2acc.search.template import Template
from pycbc_chi2acc.studies.event import study
from pycbc_chi2acc.studies.event.study import measure_event

MODEL, RATE, SECONDS, MERGER = "aLIGOZeroDetHighPower", 1024, 32, 18.0
BINARY = {"mass1": 30.0, "mass2": 18.0, "spin1z": 0.2, "spin2z": -0.1}
PSD = from_string(MODEL, SECONDS * RATE // 2 + 2, 1 / SECONDS, 10)[:-1]
SEARCH = Search(MODEL, segment_length=SECONDS, sample_rate=RATE, chisq_bins=16)
NETWORK = Network({"H1": SEARCH, "L1": SEARCH})
FIXED = {"time": MERGER, "maximize": "time-phase"}
EVENTS = {
    "GW150914": (1126259446, 1126259462.42, {"mass1": 39, "mass2": 32}),
    "GW151226": (1135136334, 1135136350.65, {"mass1": 19.6, "mass2": 6.7, "spin1z": 0.34}),
}


def unit_signal(approximant="IMRPhenomD", **changes):
    grid = {"delta_f": 1 / SECONDS, "f_lower": 15, "f_ref": 20}
    plus, _ = get_fd_waveform(approximant=approximant, **BINARY | changes, **grid)
    plus.resize(len(PSD))
    return plus / sigma(plus, PSD, 20)


SIGNAL = unit_signal()


def placed(snr, time=MERGER, signal=SIGNAL):
    shift = np.exp(-2j * np.pi * time * signal.sample_frequencies.numpy())
    return TimeSeries((signal * (snr * shift)).to_timeseries().numpy(), 1 / RATE)


def noise(seed):
    return TimeSeries(noise_from_psd(SECONDS * RATE, 1 / RATE, PSD, seed=seed).numpy(), 1 / RATE)


def event(seed, snrs=(16, 12), time=MERGER):
    pairs = enumerate(zip(NETWORK.ifos, snrs, strict=True))
    return {ifo: noise(2 * seed + index) + placed(snr, time) for index, (ifo, snr) in pairs}


def files(data, start):
    return {ifo: data / f"strain/{ifo[0]}-{ifo}_LOSC_4_V2-{start}-32.hdf5" for ifo in NETWORK.ifos}


@pytest.fixture
def in_this_process(monkeypatch):
    """Evaluate a single row without the runner, whose processes would cost more than the row."""
    monkeypatch.setattr(study, "isolated", lambda function, name: function())
    monkeypatch.setattr(study, "run", lambda each: each.compute(0))


@pytest.mark.parametrize("name", EVENTS)
def test_a_fixed_template_agrees_with_pycbc(name, data, in_this_process):
    start, time, binary = EVENTS[name]
    paths = files(data, start)
    series = {ifo: GwpySeries.read(path, format="hdf5.gwosc") for ifo, path in paths.items()}
    options = {"time": time, "maximize": "time-phase", "chisq_bins": 16}
    row = measure_event("IMRPhenomD", binary, series, **options)
    for ifo, raw in series.items():
        strain = highpass(raw.to_pycbc(), 15)
        psd = interpolate(strain.psd(4), strain.delta_f)
        strain *= tukey(len(strain), 1 / 8)
        grid = {"f_lower": 20, "delta_f": strain.delta_f}
        template, _ = get_fd_waveform(approximant="IMRPhenomD", **binary, **grid)
        template.resize(len(psd))
        snr = abs(matched_filter(template, strain, psd, 20)).time_slice(time - 0.1, time + 0.1)
        chisq = power_chisq(template, strain, 16, psd, 20).time_slice(time - 0.1, time + 0.1)
        peak = int(np.argmax(snr.numpy()))
        assert row[f"{ifo}_snr"] == pytest.approx(snr[peak], rel=0.01)
        assert row[f"{ifo}_chisq_r"] == pytest.approx(chisq[peak] / 30, abs=0.05)
        assert row[f"{ifo}_end_time"] == pytest.approx(snr.sample_times[peak], rel=0, abs=3e-4)
    if name == "GW150914":
        assert row["H1_snr"] == pytest.approx(19.2, rel=0.01)
        assert row["H1_chisq_r"] == pytest.approx(1.31, abs=0.05)


def test_gw151226_is_found_from_its_source_masses(data):
    start, time, _ = EVENTS["GW151226"]
    [row] = measure_event("IMRPhenomD", {"mass1": 14, "mass2": 7.5}, files(data, start), time=time)
    mass1, mass2 = row["template_mass1"], row["template_mass2"]
    assert (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2 == pytest.approx(9.7, abs=0.15)
    assert row["snr"] == pytest.approx(13, abs=0.5)
    assert row["p_value"] > 0.05


def test_the_tutorial_reaches_its_verdict_on_gw150914(data, as_a_reader, monkeypatch, capsys):
    """The page's first block is run, with GWOSC's own files in place of the download."""

    def fetched(ifo, start, end, **_):
        return GwpySeries.read(files(data, start)[ifo], format="hdf5.gwosc").crop(start, end)

    monkeypatch.setattr(GwpySeries, "fetch_open_data", fetched)
    page = (Path(__file__).parents[2] / "docs/tutorial-notebook.md").read_text()
    code, shown = re.search(r"```python3\n(.*?)```\n\n```text\n(.*?)```", page, re.S).groups()
    exec(code, {})
    printed = capsys.readouterr().out
    assert "PASSED" in printed
    assert_alike(printed, shown)


def test_a_blip_is_rejected(data):
    strain = {"H1": data / "strain/o3a_500s.hdf"}
    table = measure_event("IMRPhenomD", {"mass1": 39, "mass2": 32}, strain, time=1238205532.1)
    assert table["p_value"][0] < 1e-20
    assert table["off_source_p_value"][0] == pytest.approx(1 / 1001)
    assert "REJECTED" in str(summarize(table))


def test_p_values_are_uniform(in_this_process):
    rows = [measure_event("IMRPhenomD", BINARY, event(n), NETWORK, **FIXED) for n in range(25)]
    for name in "p_value", "H1_p_value", "off_source_p_value":
        assert stats.kstest([row[name] for row in rows], "uniform").pvalue > 0.01


@pytest.mark.parametrize("maximize", ["time-phase", "parameters"])
def test_off_source_is_a_real_injection(maximize, in_this_process, monkeypatch):
    """The loud template is truly added at the first off-source time, and fitted there."""
    injected = []
    original = study.off_source_chisqs

    def kept(*arguments):
        injected.append(original(*arguments))
        return injected[-1]

    monkeypatch.setattr(study, "off_source_chisqs", kept)
    # A fit would move the edges a little, and so change the noise that each bin holds.
    edges = power_chisq_bins(SIGNAL, 16, PSD + PSD.max() * (PSD.numpy() == 0), 20)
    monkeypatch.setattr(Template, "edges", lambda *_: edges)
    options = {
        "maximize": maximize,
        "fit": None if maximize == "time-phase" else ["mchirp", "chi_eff"],
    }
    loud = 160, 120
    strain = event(0, loud)
    row = measure_event("IMRPhenomD", BINARY, strain, NETWORK, time=MERGER, **options)
    # The first step beyond the template's length, the window and the clearance.
    earlier = MERGER - np.ceil(4 * (duration(BINARY, 20) + 0.1 + 2)) / 4
    both = {ifo: strain[ifo] + placed(snr, earlier) for ifo, snr in zip(strain, loud, strict=True)}
    again = measure_event("IMRPhenomD", BINARY, both, NETWORK, time=earlier, **options)
    for ifo, chisqs in zip(NETWORK.ifos, injected[0], strict=True):
        real = stats.chi2.isf(again[f"{ifo}_p_value"], again[f"{ifo}_dof"])
        assert chisqs[0] == pytest.approx(real, abs=0.4)
    # Each parameter takes a little less than one degree of freedom.
    count = 2 if maximize == "time-phase" else 4
    assert 0.85 * count < 60 - row["dof"] < count


def test_a_psd_from_little_strain_is_allowed_for(in_this_process):
    options = FIXED | {"chisq_bins": 16}
    rows = [measure_event("IMRPhenomD", BINARY, event(n), **options) for n in range(6)]
    levels = [row[f"{ifo}_noise_level"] for row in rows for ifo in NETWORK.ifos]
    assert 1.03 < np.mean(levels) < 1.12
    lowest = int(np.argmin([row["p_value"] for row in rows]))
    assert rows[lowest]["p_value"] < 0.45
    confidence = 1 - 1.1 * rows[lowest]["p_value"]
    row = measure_event("IMRPhenomD", BINARY, event(lowest), confidence=confidence, **options)
    assert "marginal" in row["notes"]


def test_an_alternative_adds_what_its_injection_measures():
    faint = 1e-4 * noise(0)
    other = unit_signal("IMRPhenomXHM", inclination=1.2)
    binary = BINARY | {"inclination": 1.2}
    options = FIXED | {"alternative": "IMRPhenomXHM", "off_source_trials": 0}
    [row] = measure_event(
        "IMRPhenomD", binary, {"H1": faint + placed(50, signal=other)}, SEARCH, **options
    )
    chisq = stats.chi2.isf(row["p_value"], row["dof"])
    assert 30 * row["alternative_delta_chisq_r"] == pytest.approx(chisq, rel=0.01)
    limit = stats.chi2.isf(0.05, row["dof"])
    assert row["alternative_power"] == pytest.approx(
        stats.ncx2.sf(limit, row["dof"], chisq), abs=0.01
    )
    louder = chisq * (row["alternative_snr"] / row["snr"]) ** 2
    assert stats.ncx2.sf(limit, row["dof"], louder) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("noncentrality", [5, 30, 300])
def test_the_limit_covers_the_truth(noncentrality):
    drawn = stats.ncx2.rvs(28.3, noncentrality, size=400, random_state=1)
    limits = np.array([goodness.excluded_noncentrality(each, 28.3, 0.9) for each in drawn])
    covered = np.mean(limits > noncentrality)
    assert covered > 0.86
    assert noncentrality < 300 or covered < 0.94  # only near zero is the method cautious


def test_the_command_shards_reports_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    strain = event(1)
    for ifo, series in strain.items():
        series.save(f"{ifo}.hdf")
    points = Table({"mass1": [30, 31, -1], "mass2": [18, 17.5, 18], "spin1z": [0.2] * 3})
    points.write("points.csv")
    words = f"""event --strain-file H1:H1.hdf L1:L1.hdf --time {MERGER} --param-file points.csv
    --template-approximant IMRPhenomD --maximize time-phase"""
    assert main(f"{words} --shard 0/2 --output-file 0.hdf --plot-file event.png".split()) == 0
    assert main(f"{words} --shard 1/2 --output-file 1.hdf".split()) == 0
    assert (tmp_path / "event.png").exists()
    assert main("merge 0.hdf 1.hdf --output-file all.hdf".split()) == 0
    assert "PASSED" in capsys.readouterr().out
    assert main("report all.hdf --output-file page.html".split()) == 0
    assert (tmp_path / "page.html").read_text().count("<figure>") == 4

    table = measure_event("IMRPhenomD", points, strain, **FIXED)
    stored = read_results("all.hdf", bins=True)
    np.testing.assert_allclose(stored["p_value"], table["p_value"], rtol=1e-6)
    assert "mass1" in table["error"][2]
    assert all(column.ndim == 1 for column in table.itercols())
    row = stored[0]
    assert len(row["phase_error"]) == row["H1_num_bins"] + row["L1_num_bins"]

    phase, amplitude = (line.get_ydata() for line in plot.event_residuals(stored).lines)
    count = row["H1_num_bins"]
    chisq_r = (phase @ phase + amplitude @ amplitude) / (2 * count) * row["H1_noise_level"]
    assert chisq_r == pytest.approx(row["H1_chisq_r"], rel=0.02)
    data, template = (line.get_ydata() for line in plot.event_strain(stored, ifo="L1").lines)
    assert np.std(data - template) == pytest.approx(1, abs=0.2)


def with_gap(start, end):
    strain = noise(0)
    strain.numpy()[int(start * RATE) : int(end * RATE)] = np.nan
    return strain


@pytest.mark.filterwarnings("ignore::pycbc_chi2acc.Notice")
@pytest.mark.parametrize(
    ("strain", "options", "message"),
    [
        (lambda: noise(0), {"time": 40}, "outside the strain of H1"),
        (lambda: noise(0), {"time": 31.5}, "too close"),
        (lambda: with_gap(17, 19), {}, "gap from 17.000 to 19.000"),
        (lambda: noise(0).whiten(4, 4), {}, "whitened"),
        (
            lambda: TimeSeries(np.random.default_rng(0).normal(0, 1e-22, 2**15), 1 / RATE),
            {},
            "flat",
        ),
        (lambda: highpass(noise(0), 40, filter_order=16), {}, "was filtered"),
        (lambda: noise(0), {"time": 2}, "give more strain"),
        (lambda: noise(0), {"network": "O9"}, "unknown search preset"),
        (lambda: noise(0), {"network": Network({"L1": SEARCH})}, "has no H1"),
        (lambda: noise(0), {"maximize": "physical"}, "free phase"),
    ],
)
def test_bad_input_is_named(strain, options, message):
    with pytest.raises(InputError, match=message):
        measure_event("IMRPhenomD", BINARY, {"H1": strain()}, **FIXED | options)


def test_one_search_gives_each_detector_its_own_psd(tmp_path, in_this_process):
    columns = np.transpose([PSD.sample_frequencies, PSD, 4 * PSD])[15 * SECONDS :]
    np.savetxt(path := tmp_path / "psds.txt", columns, header="f H1 L1")
    strain = dict.fromkeys(NETWORK.ifos, event(0)["H1"])
    settings = {"segment_length": SECONDS, "sample_rate": RATE}
    row = measure_event("IMRPhenomD", BINARY, strain, Search(path, ifo="H1", **settings), **FIXED)
    assert row["H1_snr"] == pytest.approx(2 * row["L1_snr"], rel=1e-4)
    with pytest.warns(Notice, match="one PSD serves H1 and L1"):
        measure_event("IMRPhenomD", BINARY, strain, Search(PSD, **settings), **FIXED)


def test_what_could_mislead_is_told():
    with pytest.warns(Notice, match="L1 is left out"):
        [row] = measure_event("IMRPhenomD", BINARY, {"H1": 1.5 * noise(0)}, NETWORK, **FIXED)
    assert "times what its PSD predicts" in row["notes"]
    apart = {"H1": event(0)["H1"], "L1": event(0, time=MERGER + 0.05)["L1"]}
    [row] = measure_event("IMRPhenomD", BINARY, apart, NETWORK, **FIXED)
    assert "too far apart" in row["notes"]


def test_a_start_far_off_is_mended_and_a_time_far_off_is_named(data):
    start, time, _ = EVENTS["GW150914"]
    files = {i: data / f"strain/{i[0]}-{i}_LOSC_4_V2-{start}-32.hdf5" for i in ("H1", "L1")}
    [row] = measure_event("IMRPhenomD", {"mass1": 20, "mass2": 20}, files, time=time)
    assert row["snr"] > 22
    assert row["p_value"] > 0.05
    [late] = measure_event("IMRPhenomD", {"mass1": 30, "mass2": 30}, files, time=time + 0.13)
    assert "has a higher SNR at 1126259462.4" in late["notes"]


def test_the_off_source_p_value_does_not_rest_on_the_noises_level(in_this_process, monkeypatch):
    """The event and the injections are in the same noise, so its level cancels."""
    plain = measure_event("IMRPhenomD", BINARY, event(0), NETWORK, **FIXED)
    monkeypatch.setattr(study.DetectorData, "noise_level", lambda *_: 2.0)
    loud = measure_event("IMRPhenomD", BINARY, event(0), NETWORK, **FIXED)
    assert loud["p_value"] > 0.99 > plain["p_value"]
    assert loud["off_source_p_value"] == plain["off_source_p_value"]
    assert plain["off_source_p_value"] == pytest.approx(plain["p_value"], abs=0.15)
