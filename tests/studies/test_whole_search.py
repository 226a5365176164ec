"""`forecast` and `audit` against a real search, from fake strain to its found injections."""

import re
import shutil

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
COUNT, SECONDS, GATED = 24, 224, 5
TIMES = 20 + 8.0 * np.arange(COUNT)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("search"), np.random.default_rng(3)

    def drawn(count, **ranges):
        ranges |= {"mass1": (35, 70), "mass2": (14, 30), "spin1z": (-0.4, 0.4), "spin2z": (0, 0.2)}
        return {name: random.uniform(*limits, count) for name, limits in ranges.items()}

    signals = drawn(COUNT, spin1x=(0, 0.8)) | {"distance": np.geomspace(150, 4000, COUNT)}
    static = {"approximant": "IMRPhenomXPHM", "f_lower": 18, "f_ref": 20}
    pipeline.write_injections(folder / "injections.hdf", signals, TIMES, 0, **static)
    pipeline.write_bank(folder / "bank.hdf", drawn(20))
    pipeline.write_ini(folder / "search.ini", THREE, INSPIRAL, pipeline.COINC)
    return folder


def filtered(folder, name, ifos, seed, **more):
    (output := folder / name).mkdir()
    for ifo in ifos:
        pipeline.filter_data(folder, output, ifo, INSPIRAL | more, SECONDS, seed)
    return output


@pytest.fixture(scope="module")
def silent(folder):
    return filtered(folder, "silent", THREE, None)


@pytest.fixture(scope="module")
def noisy(folder):
    """A run in Gaussian noise, in which a gate takes out one loud injection."""
    (folder / "gates.txt").write_text(f"{pipeline.START + TIMES[GATED]} 1.5 0.25\n")
    output = filtered(folder, "noisy", TWO, 1, **{"gating-file": folder / "gates.txt"})
    slides = {"timeslide-interval": 0.1, "loudest-keep-values": "[0:1]"}
    pipeline.coincide(folder, output, TWO, pipeline.COINC | slides)
    files = {"coinc-files": output / "coincs.hdf", "output-file": output / "statmap.hdf"}
    pipeline.run("pycbc_coinc_statmap", files | {"ifos": "H1 L1", "cluster-window": 4})
    find_injections(folder, output)
    return output


def find_injections(folder, output):
    files = {"trigger-files": output / "statmap.hdf", "output-file": output / "found.hdf"}
    options = {"injection-files": folder / "injections.hdf", "injection-window": 1}
    pipeline.run("pycbc_coinc_hdfinjfind", files | options)


def command(folder, name, *words):
    files = "--bank-file", folder / "bank.hdf", "--injection-file", folder / "injections.hdf"
    return main([name, *map(str, (*files, "--config-files", folder / "search.ini", *words))])


@pytest.fixture(scope="module")
def forecasted(folder):
    words = "--ifos", *TWO, "--stat-threshold", 9, "--trigger-dir", folder / "ours"
    assert command(folder, "forecast", *words, "--output-file", folder / "forecast.hdf") == 0
    return read_results(folder / "forecast.hdf")


def three_detectors(folder):
    return THREE, {}


def cuts(folder):
    options = {
        "trigger-cuts": "newsnr:6:lower traditional_chisq:5:upper",
        "template-cuts": "mass1:60:upper",
    }
    return TWO, options | {"sngl-ranking": "newsnr"}


def phases_and_times(folder):
    return TWO, pipeline.phasetd(folder / "dtphase.hdf", TWO, 200_000)


def noise_fits(folder):
    """The statistic of O3 and O4, with made-up rates of noise for each template."""
    random, options = np.random.default_rng(0), phases_and_times(folder)[1]
    for ifo in TWO:
        with h5py.File(folder / f"{ifo}-fits.hdf", "w") as file:
            file.attrs.update(stat=f"{ifo}-fit_coeffs", stat_threshold=6, analysis_time=1e4)
            ranges = {
                "fit_coeff": (4, 6),
                "count_above_thresh": (5, 50),
                "median_sigma": (3e3, 6e3),
            }
            file.update({name: random.uniform(*limits, 20) for name, limits in ranges.items()})
            file.update(template_id=np.arange(20), count_in_template=np.full(20, 100))
    files = " ".join(f"{folder}/{name}.hdf" for name in ("dtphase", "H1-fits", "L1-fits"))
    features = {"statistic-features": "phasetd sensitive_volume normalize_fit_rate"}
    return TWO, options | features | {"ranking-statistic": "exp_fit", "statistic-files": files}


@pytest.mark.parametrize(
    "case",
    [three_detectors, cuts, pytest.param(phases_and_times, marks=pytest.mark.long), noise_fits],
)
def test_zero_noise_gives_the_searchs_events(folder, silent, tmp_path, case):
    ifos, own = case(tmp_path)
    pipeline.write_ini(tmp_path / "own.ini", ifos, INSPIRAL, coinc := pipeline.COINC | own)
    network = Network.from_ini(tmp_path / "own.ini")
    table = forecast(None, folder / "bank.hdf", folder / "injections.hdf", network, noise_draws=0)
    stats, rows = pipeline.events(folder, silent, table.meta["settings"]["combinations"], coinc)
    assert 8 < np.sum(rows >= 0) < COUNT - 2
    assert list(table["template_id"]) == list(rows)
    np.testing.assert_allclose(table["stat"], stats, rtol=0.01)
    assert list(table["lost_to"] == "") == list(rows >= 0)


def test_both_chisqs_are_those_of_the_triggers(forecasted, silent):
    names = "snr", "chisq", "chisq_dof", "sg_chisq", "sigmasq", "end_time", "template_id"
    with h5py.File(silent / "L1-merged.hdf") as file:
        real = {name: file["L1"][name][:] for name in names}
    events = forecasted[forecasted["template_id"] >= 0]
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


def test_the_stock_programs_run_on_our_triggers(folder, forecasted, noisy):
    ours = folder / "ours"
    pipeline.coincide(folder, ours, TWO, pipeline.COINC)
    files = {"zero-lag-coincs": ours / "coincs.hdf", "full-data-background": noisy / "statmap.hdf"}
    options = {"ifos": "H1 L1", "cluster-window": 4, "output-file": ours / "statmap.hdf"}
    pipeline.run("pycbc_coinc_statmap_inj", files | options)
    find_injections(folder, ours)
    with h5py.File(ours / "found.hdf") as file:
        rows, stats, years = (file["found"][n][:] for n in ("injection_index", "stat", "ifar_exc"))
    network = Network.from_ini(folder / "search.ini", ifos=TWO)
    first = forecast(None, folder / "bank.hdf", folder / "injections.hdf", network, noise_draws=1)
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


def test_the_audit_names_the_gated_injection(folder, forecasted, noisy, capsys):
    words = "--trigger-file", noisy / "H1-merged.hdf", noisy / "L1-job.hdf"
    words += "--found-file", noisy / "found.hdf", "--forecast-file", folder / "forecast.hdf"
    assert command(folder, "audit", *words, "--output-file", folder / "audit.hdf") == 0
    assert re.findall(r"^  injection (\d+)", capsys.readouterr().out, re.M) == [str(GATED)]
    table = read_results(folder / "audit.hdf")
    assert list(table["ifo"]) == ["H1"] * COUNT + ["L1"] * COUNT
    loud = table[table["predicted_snr"] > 8]
    np.testing.assert_allclose(loud["sigmasq_ratio"], 1, rtol=1e-4)
    sure = table[(table["found_probability"] == 1) & (table["injection"] != GATED)]
    pulls = (sure["measured_stat"] - sure["stat_mean"]) / sure["stat_std"]
    assert abs(pulls).max() < 3.5
    assert 0.5 < pulls.std() < 1.6

    page = folder / "page.html"
    results = (str(folder / f"{name}.hdf") for name in ("audit", "forecast"))
    assert main(["report", *results, "--output-file", str(page)]) == 0
    assert "Doubt" not in page.read_text()
    assert "missed 1 of which the forecast was sure" in page.read_text()
    assert f"expected to find {forecasted['found_probability'].sum():.0f} of 24" in page.read_text()


def test_each_injection_gets_the_psd_of_its_time(folder, silent, tmp_path):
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
    network = Network.from_ini(folder / "search.ini", {"H1": tmp_path / "psds.hdf"})
    table = audit(silent / "H1-merged.hdf", folder / "injections.hdf", folder / "bank.hdf", network)
    early, late = (
        table[rows & (table["status"] == "found")] for rows in (TIMES < 110, TIMES > 131)
    )
    assert (set(early["psd_segment"]), set(late["psd_segment"])) == ({1}, {2})
    np.testing.assert_allclose(early["predicted_snr"], early["measured_snr"], rtol=2e-3)
    assert all("another PSD" in note for note in late["notes"])
    assert "missed" in str(summarize(table))


def test_files_of_another_run_are_refused(folder, forecasted, noisy, write_hdf):
    network = Network.from_ini(folder / "search.ini", ifos=TWO)
    files = noisy / "H1-merged.hdf", folder / "injections.hdf"
    with pytest.raises(InputError, match="the triggers are of 20 templates"):
        audit(*files, write_hdf(mass1=[30.0], mass2=[20.0], spin1z=[0.0], spin2z=[0.0]), network)
    for found, table, message in [
        (noisy / "found.hdf", forecasted[:20], "lacks 4 of the 24 injections"),
        (noisy / "statmap.hdf", forecasted, "hdfinjfind's output"),
        (noisy / "found.hdf", None, "both or neither"),
    ]:
        with pytest.raises(InputError, match=message):
            audit(*files, folder / "bank.hdf", network, found_file=found, forecast=table)


def test_bank_has_the_sine_gaussian_chisq_of_the_search(folder, silent):
    """Its templates are placed in continuous time, and the search's on a sample."""
    search = Search.from_ini(folder / "search.ini", ifo="L1")
    table = verify_bank(None, folder / "bank.hdf", folder / "injections.hdf", search)
    with h5py.File(silent / "L1-merged.hdf") as file:
        times, rows, real = (file["L1"][n][:] for n in ("end_time", "template_id", "sg_chisq"))
    loud = table[table["snr"] > 10]
    places = [np.argmin(abs(times - row["tc"]) + (rows != row["template_id"])) for row in loud]
    np.testing.assert_allclose(loud["sg_chisq"], real[places], rtol=0.1, atol=0.02)
    assert loud["sg_chisq"].max() > 1.5


def test_an_audit_doubts_the_wrong_forecast_and_the_wrong_triggers(folder, noisy, tmp_path):
    network = Network.from_ini(folder / "search.ini", ifos=TWO, sngl_ranking="snr")
    files = folder / "injections.hdf", folder / "bank.hdf"
    wrong = forecast(None, *files[::-1], network, noise_draws=20, threshold=9)
    faint = shutil.copy(noisy / "H1-merged.hdf", tmp_path)
    with h5py.File(faint, "a") as file:
        file["H1/snr"][:] = np.minimum(file["H1/snr"][:], 5)
    said = str(
        summarize(audit(faint, *files, network, found_file=noisy / "found.hdf", forecast=wrong))
    )
    assert "does not describe this run" in said
    assert "are these files of one run?" in said
