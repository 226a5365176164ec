"""`forecast` and `audit` against a real search, from fake strain to its found injections."""

import re
import shutil
from contextlib import chdir
from functools import cache
from itertools import combinations
from pathlib import Path

import h5py
import numpy as np
import pipeline
import pytest
from pycbc import DYN_RANGE_FAC
from pycbc.psd import from_string

from pycbc_chi2acc import (
    InputError,
    Network,
    Search,
    audit,
    forecast,
    read_results,
    sensitive_volume,
    summarize,
    verify_bank,
)
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.pipeline.significance import read_background

TWO, THREE = ["H1", "L1"], ["H1", "L1", "V1"]
INSPIRAL = pipeline.INSPIRAL | {"segment-length": 64, "segment-start-pad": 12, "segment-end-pad": 4}
COUNT, SECONDS = 24, 224
TIMES = 20 + 8.0 * np.arange(COUNT)
#: The injection that a gate hides in the small search.
GATED = 3
PHASETD = {"ranking-statistic": "phasetd", "statistic-files": "dtphase.hdf"}
#: The detectors, and the options of ``pycbc_coinc_findtrigs``.
RANKINGS = {
    "three detectors": (THREE, {}),
    "cuts": (
        TWO,
        {
            "trigger-cuts": "newsnr:6:lower traditional_chisq:5:upper",
            "template-cuts": "mass1:60:upper",
            "sngl-ranking": "newsnr",
        },
    ),
    "phases and times": (TWO, PHASETD),
    "the statistic of O3 and O4": (
        TWO,
        {
            "ranking-statistic": "exp_fit",
            "statistic-features": "phasetd sensitive_volume normalize_fit_rate",
            "statistic-files": "dtphase.hdf H1-fits.hdf L1-fits.hdf",
        },
    ),
}


def write_statistic_files():
    """Write a histogram, and made-up rates of noise for each template."""
    pipeline.phasetd(Path("dtphase.hdf"), TWO, 200_000)
    random = np.random.default_rng(0)
    ranges = {"fit_coeff": (4, 6), "count_above_thresh": (5, 50), "median_sigma": (3e3, 6e3)}
    for ifo in TWO:
        with h5py.File(f"{ifo}-fits.hdf", "w") as file:
            file.attrs.update(stat=f"{ifo}-fit_coeffs", stat_threshold=6, analysis_time=1e4)
            file.update({name: random.uniform(*limits, 20) for name, limits in ranges.items()})
            file.update(template_id=np.arange(20), count_in_template=np.full(20, 100))


def search_without_noise():
    here, random = Path(), np.random.default_rng(3)

    def drawn(count, **ranges):
        ranges |= {"mass1": (35, 70), "mass2": (14, 30), "spin1z": (-0.4, 0.4), "spin2z": (0, 0.2)}
        return {name: random.uniform(*limits, count) for name, limits in ranges.items()}

    signals = drawn(COUNT, spin1x=(0, 0.8)) | {"distance": np.geomspace(150, 4000, COUNT)}
    static = {"approximant": "IMRPhenomXPHM", "f_lower": 18, "f_ref": 20}
    pipeline.write_injections(here / "injections.hdf", signals, TIMES, 0, **static)
    pipeline.write_bank(here / "bank.hdf", drawn(20))
    pipeline.write_ini(here / "search.ini", THREE, INSPIRAL, pipeline.COINC)
    for ifo in THREE:
        pipeline.filter_data(here, here, ifo, INSPIRAL, SECONDS, None)
        Path(f"{ifo}-job.hdf").unlink()
    write_statistic_files()
    events = {}
    for name, (ifos, own) in RANKINGS.items():
        jobs = [*combinations(ifos, 3), *combinations(ifos, 2)]
        events[name] = pipeline.events(here, here, jobs, pipeline.COINC | own)
    np.savez("events.npz", **events)


@pytest.fixture(scope="module")
def silent(reference):
    return reference("search-without-noise", search_without_noise)


@pytest.fixture(scope="module")
def noisy(small_search, tmp_path_factory):
    """A run in Gaussian noise, in which a gate takes out one loud injection."""
    return shutil.copytree(small_search, tmp_path_factory.mktemp("noisy") / "search")


def find_injections(folder, output):
    files = {"trigger-files": output / "statmap.hdf", "output-file": output / "found.hdf"}
    options = {"injection-files": folder / "injections.hdf", "injection-window": 1}
    pipeline.run("pycbc_coinc_hdfinjfind", files | options)


def command(folder, name, *words):
    files = "--bank-file", folder / "bank.hdf", "--injection-file", folder / "injections.hdf"
    return main([name, *map(str, (*files, "--config-files", folder / "search.ini", *words))])


@pytest.fixture(scope="module")
def forecasted(noisy):
    words = "--stat-threshold", 9, "--noise-draws", 50
    assert command(noisy, "forecast", *words, "--output-file", noisy / "forecast.hdf") == 0
    return read_results(noisy / "forecast.hdf")


@pytest.fixture(scope="module")
def predicted(silent):
    """Return the forecast without noise for one of the `RANKINGS`."""

    @cache
    def table(name):
        ifos, own = RANKINGS[name]
        with chdir(silent):
            pipeline.write_ini(Path("own.ini"), ifos, INSPIRAL, pipeline.COINC | own)
            network = Network.from_ini("own.ini")
            return forecast(None, "bank.hdf", "injections.hdf", network, noise_draws=0)

    return table


@pytest.mark.parametrize("name", RANKINGS)
def test_zero_noise_gives_the_searchs_events(silent, predicted, name):
    table, (stats, rows) = predicted(name), np.load(silent / "events.npz")[name]
    assert 8 < np.sum(rows >= 0) < COUNT - 2
    assert list(table["template_id"]) == list(rows)
    np.testing.assert_allclose(table["stat"], stats, rtol=0.01)
    assert list(table["lost_to"] == "") == list(rows >= 0)


def test_both_chisqs_are_those_of_the_triggers(predicted, silent):
    names = "snr", "chisq", "chisq_dof", "sg_chisq", "sigmasq", "end_time", "template_id"
    with h5py.File(silent / "L1-merged.hdf") as file:
        real = {name: file["L1"][name][:] for name in names}
    table = predicted("three detectors")
    events = table[["L1" in ifos for ifos in table["ifos"]]]
    places = [
        np.argmin(
            abs(real["end_time"] - row["L1_end_time"]) + (real["template_id"] != row["template_id"])
        )
        for row in events
    ]
    real["chisq_r"] = real["chisq"] / (2 * real["chisq_dof"] - 2)
    for name in "snr", "chisq_r", "sg_chisq", "sigmasq":
        np.testing.assert_allclose(events[f"L1_{name}"], real[name][places], rtol=0.01, atol=0.005)
    assert events["L1_sg_chisq"].max() > 1.5


def test_the_stock_programs_run_on_our_triggers(noisy):
    """The injections are made fainter, so that some are no louder than the background."""
    ours, network = noisy / "ours", Network.from_ini(noisy / "search.ini")
    options = {"trigger_dir": ours, "injection_options": {"injection_scale_factor": 2.3}}
    first = forecast(
        None, noisy / "bank.hdf", noisy / "injections.hdf", network, noise_draws=1, **options
    )
    pipeline.coincide(noisy, ours, TWO, pipeline.COINC)
    files = {"zero-lag-coincs": ours / "coincs.hdf", "full-data-background": noisy / "statmap.hdf"}
    options = {"ifos": "H1 L1", "cluster-window": 4, "output-file": ours / "statmap.hdf"}
    pipeline.run("pycbc_coinc_statmap_inj", files | options)
    find_injections(noisy, ours)
    with h5py.File(ours / "found.hdf") as file:
        rows, stats, years = (file["found"][n][:] for n in ("injection_index", "stat", "ifar_exc"))
    assert list(rows) == list(np.flatnonzero(first["coinc_probability"]))
    np.testing.assert_allclose(stats, first["stat_mean"][rows], rtol=1e-5)

    for wanted in 0.999 * np.unique(years)[1:]:
        threshold = read_background(noisy / "statmap.hdf").threshold(wanted)
        assert list(stats >= threshold) == list(years >= wanted)
    small = forecast(
        "IMRPhenomD",
        {"mass1": 40, "mass2": 20},
        {"mass1": 40, "mass2": 20, "distance": (99, 999)},
        network,
        num_points=2,
        noise_draws=0,
    )
    with pytest.raises(InputError, match="give the search's own bank"):
        sensitive_volume(small, ifar_threshold=1e-4, background_file=noisy / "statmap.hdf")
    assert len(np.unique(years)) > 2
    with pytest.raises(InputError, match="give a lower ifar_threshold"):
        read_background(noisy / "statmap.hdf").threshold(10 * years.max())


def test_the_audit_names_the_gated_injection(forecasted, noisy, capsys):
    words = "--trigger-file", noisy / "H1-merged.hdf", noisy / "L1-job.hdf"
    words += "--found-file", noisy / "found.hdf", "--forecast-file", noisy / "forecast.hdf"
    assert command(noisy, "audit", *words, "--output-file", noisy / "audit.hdf") == 0
    assert re.findall(r"^  injection (\d+)", capsys.readouterr().out, re.M) == [str(GATED)]
    table = read_results(noisy / "audit.hdf")
    assert list(table["ifo"]) == ["H1"] * COUNT + ["L1"] * COUNT
    loud = table[table["predicted_snr"] > 8]
    np.testing.assert_allclose(loud["sigmasq_ratio"], 1, rtol=1e-4)
    sure = table[(table["found_probability"] == 1) & (table["injection"] != GATED)]
    pulls = (sure["measured_stat"] - sure["stat_mean"]) / sure["stat_std"]
    assert abs(pulls).max() < 3.5
    assert 0.5 < pulls.std() < 1.6

    page = noisy / "page.html"
    results = (str(noisy / f"{name}.hdf") for name in ("audit", "forecast"))
    assert main(["report", *results, "--output-file", str(page)]) == 0
    assert "Doubt" not in page.read_text()
    assert "missed 1 that the forecast was sure" in page.read_text()
    assert f"expected to find {forecasted['found_probability'].sum():.0f} of 24" in page.read_text()


def test_each_injection_gets_the_psd_of_its_time(silent, tmp_path):
    """Of the two that cover the first half, the search used the second."""
    parts = [("L1", 0, 130), ("H1", 0, 112), ("V1", 112, SECONDS)]
    with h5py.File(tmp_path / "part.hdf", "w") as file:
        file.attrs["low_frequency_cutoff"] = 20
        for number, (ifo, start, _) in enumerate(parts):
            psd = from_string(pipeline.PSDS[ifo], 65537, 1 / 64, 10) * DYN_RANGE_FAC**2
            file[f"H1/psds/{number}"] = np.float32(psd)
            file[f"H1/psds/{number}"].attrs.update(delta_f=1 / 64, epoch=pipeline.START + start)
        _, *spans = zip(*parts, strict=True)
        file["H1/start_time"], file["H1/end_time"] = pipeline.START + np.array(spans)
    files = {"psd-files": tmp_path / "part.hdf", "output-file": tmp_path / "psds.hdf"}
    pipeline.run("pycbc_merge_psds", files)
    network = Network.from_ini(silent / "search.ini", {"H1": tmp_path / "psds.hdf"})
    table = audit(silent / "H1-merged.hdf", silent / "injections.hdf", silent / "bank.hdf", network)
    early, late = (
        table[rows & (table["status"] == "found")] for rows in (TIMES < 110, TIMES > 131)
    )
    assert (set(early["psd_segment"]), set(late["psd_segment"])) == ({1}, {2})
    np.testing.assert_allclose(early["predicted_snr"], early["measured_snr"], rtol=2e-3)
    assert all("another PSD" in note for note in late["notes"])
    assert "missed" in str(summarize(table))


def test_files_of_another_run_are_refused(forecasted, noisy, write_hdf):
    network = Network.from_ini(noisy / "search.ini", ifos=TWO)
    files = noisy / "H1-merged.hdf", noisy / "injections.hdf"
    with pytest.raises(InputError, match="come from a bank of 24 templates"):
        audit(*files, write_hdf(mass1=[30.0], mass2=[20.0], spin1z=[0.0], spin2z=[0.0]), network)
    for found, table, message in [
        (noisy / "found.hdf", forecasted[:20], "lacks 4 of the 24 injections"),
        (noisy / "statmap.hdf", forecasted, "hdfinjfind's output"),
        (noisy / "found.hdf", None, "both or neither"),
    ]:
        with pytest.raises(InputError, match=message):
            audit(*files, noisy / "bank.hdf", network, found_file=found, forecast=table)


def test_bank_has_the_sine_gaussian_chisq_of_the_search(silent):
    """Its templates are placed in continuous time, and the search's on a sample."""
    search = Search.from_ini(silent / "search.ini", ifo="L1")
    table = verify_bank(None, silent / "bank.hdf", silent / "injections.hdf", search)
    with h5py.File(silent / "L1-merged.hdf") as file:
        times, rows, real = (file["L1"][n][:] for n in ("end_time", "template_id", "sg_chisq"))
    loud = table[table["snr"] > 10]
    places = [np.argmin(abs(times - row["tc"]) + (rows != row["template_id"])) for row in loud]
    np.testing.assert_allclose(loud["sg_chisq"], real[places], rtol=0.1, atol=0.02)
    assert loud["sg_chisq"].max() > 1.5


def test_an_audit_doubts_the_wrong_forecast_and_the_wrong_triggers(noisy, tmp_path):
    network = Network.from_ini(noisy / "search.ini", ifos=TWO, sngl_ranking="snr")
    files = noisy / "injections.hdf", noisy / "bank.hdf"
    wrong = forecast(None, *files[::-1], network, noise_draws=20, threshold=9)
    faint = shutil.copy(noisy / "H1-merged.hdf", tmp_path)
    with h5py.File(faint, "a") as file:
        file["H1/snr"][:] = np.minimum(file["H1/snr"][:], 5)
    said = str(
        summarize(audit(faint, *files, network, found_file=noisy / "found.hdf", forecast=wrong))
    )
    assert "does not describe this run" in said
    assert "come from the same run?" in said
