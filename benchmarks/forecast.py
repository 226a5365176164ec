"""The forecast against the real search, for agreement and for speed. Takes 20 minutes.

Name cases to run only those. With --keep DIR, the real search's files are kept and used again.
"""

import json
from pathlib import Path

import bank
import common
import h5py
import numpy as np
import offline
import pipeline
import pycbc
from astropy.table import Table
from pycbc.conversions import mass1_from_mchirp_q, mass2_from_mchirp_q
from pycbc.events import ranking

from pycbc_chi2acc import read_results
from pycbc_chi2acc.studies.phrases import expected_count

TWO, THREE = ["H1", "L1"], ["H1", "L1", "V1"]


def binaries(random: np.random.Generator, count: int, mchirp: tuple, spin: float) -> dict:
    """Draw evenly in chirp time, as a bank is placed."""
    chirps = random.uniform(*np.array(mchirp[::-1]) ** (-5 / 3), count) ** -0.6
    q = random.uniform(1, 4, count)
    spins = {name: random.uniform(-spin, spin, count) for name in ("spin1z", "spin2z")}
    return {
        "mass1": mass1_from_mchirp_q(chirps, q),
        "mass2": mass2_from_mchirp_q(chirps, q),
    } | spins


def heavy(folder: Path, templates: int = 160, kept: int = 240) -> tuple[dict, int]:
    """Write precessing black holes with higher modes, and return the search's options and span."""
    random, count = np.random.default_rng(1), 240
    signals = binaries(random, count, (16, 45), 0.5)
    signals |= {f"spin{n}": random.uniform(-0.55, 0.55, count) for n in ("1x", "1y", "2x", "2y")}
    signals["distance"] = random.uniform(150, 2200, count)
    static = {"approximant": "IMRPhenomXPHM", "f_lower": 15, "f_ref": 20, "taper": "start"}
    signals = {name: values[:kept] for name, values in signals.items()}
    times = 50 + 8.0 * np.arange(kept)
    pipeline.write_injections(folder / "injections.hdf", signals, times, 1, **static)
    pipeline.write_bank(folder / "bank.hdf", binaries(random, templates, (14, 55), 0.6))
    return pipeline.INSPIRAL, 2048


def light(folder: Path) -> tuple[dict, int]:
    """The same for low masses, with SPAtmplt."""
    random, count = np.random.default_rng(2), 200
    signals = binaries(random, count, (4.82, 4.98), 0.1) | {
        "distance": random.uniform(40, 600, count)
    }
    static = {"approximant": "IMRPhenomXAS", "f_lower": 19, "f_ref": 20, "taper": "start"}
    times = 70 + 19.5 * np.arange(count)
    pipeline.write_injections(folder / "injections.hdf", signals, times, 2, **static)
    pipeline.write_bank(folder / "bank.hdf", binaries(random, 160, (4.78, 5.02), 0.15))
    return pipeline.INSPIRAL | {"approximant": "SPAtmplt"}, 4048


def filtered(
    folder: Path,
    ifos: list,
    inspiral: dict,
    seconds: int,
    seed: int | None,
    name: str = "",
    injected: bool = True,
) -> tuple:
    """Return a folder of merged triggers, and the CPU time of the jobs that made them."""
    own, spent = folder / (name or ("zero" if seed is None else f"seed-{seed}")), 0.0
    own.mkdir(exist_ok=True)
    for ifo in ifos:
        if not (record := own / f"{ifo}.json").exists():
            cpu = pipeline.filter_data(folder, own, ifo, inspiral, seconds, seed, True, injected)
            record.write_text(json.dumps(cpu))
        spent += json.loads(record.read_text())
    return own, spent


def forecast(
    folder: Path, ifos: list, inspiral: dict, coinc: dict, draws: int, threshold: float = 10
) -> tuple:
    pipeline.write_ini(folder / "search.ini", ifos, inspiral, coinc)
    used = common.cost(
        f"pycbc_chi2acc forecast --config-files {folder}/search.ini --bank-file {folder}/bank.hdf "
        f"--injection-file {folder}/injections.hdf --noise-draws {draws} "
        f"--stat-threshold {threshold} --pycbc-version {pycbc.__version__} "
        f"--output-file {folder}/forecast-{draws}.hdf --overwrite"
    )
    return read_results(folder / f"forecast-{draws}.hdf"), used.cpu


def in_silence(title: str, folder: Path, ifos: list, search: tuple, coinc: dict) -> None:
    table, _ = forecast(folder, ifos, search[0], coinc, 0)
    triggers, _ = filtered(folder, ifos, *search, None)
    stats, rows = pipeline.events(folder, triggers, table.meta["settings"]["combinations"], coinc)
    alike, both = (rows >= 0) == (table["template_id"] >= 0), (rows >= 0) & (table["stat"] != 0)
    close = abs(table["stat"][both] / stats[both] - 1) < 0.01
    print(
        f"{title}, zero noise: {alike.sum()} of {len(rows)} found or missed alike (98%); of "
        f"{both.sum()} events, {close.mean():.1%} within 1% (97%), and "
        f"{np.mean(rows[both] == table['template_id'][both]):.1%} of the same template (95%)"
    )


def in_noise(title: str, folder: Path, search: tuple) -> None:
    table, ours = forecast(folder, TWO, search[0], pipeline.COINC, 100)
    triggers, stock = filtered(folder, TWO, *search, 1)
    stats, rows = pipeline.events(folder, triggers, [TWO], pipeline.COINC)
    sure = (rows >= 0) & (table["coinc_probability"] > 0.9)
    pulls = ((stats - table["stat_mean"]) / table["stat_std"])[sure]
    print(f"{title}, noise: pulls {pulls.mean():.2f} ± {pulls.std():.2f} (within 0.3; 0.8 to 1.3)")
    for threshold in 8, 10, 20, 30:
        at = table
        if threshold != 10:
            at, _ = forecast(folder, TWO, search[0], pipeline.COINC, 100, threshold)
        chances = np.array(at["found_probability"])
        print(f"  above {threshold}: {np.sum(stats >= threshold)}, for {expected_count(chances)}")
    print(f"  100 draws in {ours:.0f} s, one in {stock:.0f} s: {stock / ours:.1f} times (4)")


def black_holes(folder: Path) -> None:
    in_silence("black holes", folder, TWO, search := heavy(folder), pipeline.COINC)
    in_noise("black holes", folder, search)


def low_masses(folder: Path) -> None:
    in_silence("low masses", folder, TWO, search := light(folder), pipeline.COINC)
    in_noise("low masses", folder, search)


def networks(folder: Path) -> None:
    in_silence("three detectors", folder, THREE, search := heavy(folder), pipeline.COINC)
    coinc = pipeline.COINC | pipeline.phasetd(folder / "dtphase.hdf", TWO, 2_000_000)
    in_silence("phasetd", folder, TWO, search, coinc)


def workflow(folder: Path) -> None:
    """Three detectors, with singles, ``exp_fit`` and sections for single combinations."""
    inspiral, seconds = heavy(folder, kept=60)[0], 560
    blanks = {"single_cut": 5.5, "fit": -12.5, "interval": 4}
    ini, shared = folder / "workflow.ini", f"--bank-file {folder}/bank.hdf --overwrite"
    offline.write_ini(ini, THREE, inspiral, files="", **blanks)
    if not (folder / "files").exists():
        flags = f"--config-files {ini} {shared} --statistic-dir {folder}/files --effort 0.05"
        common.cost(f"pycbc_chi2acc background {flags}")
    files = " ".join(map(str, (folder / "files").glob("*.hdf")))
    offline.write_ini(ini, THREE, inspiral, files=files, **blanks)
    real = offline.Workflow(folder, ini, THREE)
    real.make_background(filtered(folder, THREE, inspiral, 4096, 1, "noise", injected=False)[0])

    def predicted(flags: str) -> Table:
        common.cost(
            f"pycbc_chi2acc forecast --config-files {ini} {shared} --output-file {folder}/w.hdf "
            f"--injection-file {folder}/injections.hdf --pycbc-version {pycbc.__version__} {flags}"
        )
        return read_results(folder / "w.hdf")

    def measured(seed: int | None) -> tuple[np.ndarray, np.ndarray]:
        triggers, _ = filtered(folder, THREE, inspiral, seconds, seed, f"workflow-{seed}")
        return offline.events(folder, real.rank_injections(triggers))

    table, (stats, _) = predicted("--noise-draws 0"), measured(None)
    either = np.isfinite(stats) | (table["template_id"] >= 0)
    close = np.isclose(table["stat"], stats, rtol=0.01, atol=0.03)[either]
    print(f"workflow, zero noise: {close.sum()} of {either.sum()} statistics within 1% + 0.03")
    for ours, theirs in zip(table["stat"][either][~close], stats[either][~close], strict=True):
        print(f"  forecast {ours:.3f}, measured {theirs:.3f}")
    _, ifars = measured(2)
    for years in 1e-4, 1e-2:
        table = predicted(f"--ifar-threshold {years} --background-file {real.combined}")
        expected = expected_count(np.array(table["found_probability"]))
        print(f"  in noise, at {years} years: {np.sum(ifars >= years)} found, for {expected}")


def psd_variation(folder: Path) -> None:
    for masses, distances in ((9.0, 2.0), (25, 200)), ((30.0, 25.0), (100, 800)):
        (own := folder / f"{masses[0]:g}").mkdir(exist_ok=True)
        with_variation(own, masses, distances)


def with_variation(folder: Path, masses: tuple, distances: tuple) -> None:
    """Signals whose own power raises the PSD variation.

    L1's simulated noise is so quiet below the band that its variation has a mean of 3.
    """
    random, count, name = np.random.default_rng(4), 120, "newsnr_sgveto_psdvar"
    binaries = {"mass1": np.full(count, masses[0]), "mass2": np.full(count, masses[1])}
    signals = binaries | {"distance": np.exp(random.uniform(*np.log(distances), count))}
    static = {"approximant": "IMRPhenomD", "f_lower": 19, "f_ref": 20, "taper": "start"}
    times = 100 + 130.0 * np.arange(count)
    pipeline.write_injections(folder / "injections.hdf", signals, times, 4, **static)
    pipeline.write_bank(
        folder / "bank.hdf",
        {"mass1": masses[:1], "mass2": masses[1:], "spin1z": [0], "spin2z": [0]},
    )
    inspiral = pipeline.INSPIRAL | pipeline.PSD_VARIATION | pipeline.ESTIMATED_PSD
    coinc = {"ranking-statistic": "quadsum", "sngl-ranking": name}
    for ifo in TWO:
        triggers, _ = filtered(folder, [ifo], inspiral, 16_000, 1)
        fake = {"fake-strain": pipeline.PSDS[ifo], "fake-strain-flow": 10}
        table, _ = forecast(folder, [ifo], inspiral | fake, coinc, 100)
        with h5py.File(triggers / f"{ifo}-merged.hdf") as file:
            places = [np.argmin(abs(file[ifo]["end_time"][:] - time)) for time in table["tc"]]
            stats = ranking.get_sngls_ranking_from_trigs(file[ifo], name)[places]
        snrs = table[f"{ifo}_optimal_snr"]
        for low, high in (8, 15), (15, 30), (30, 55):
            own = (low <= snrs) & (snrs < high)
            ratios = (stats / table["stat_mean"])[own]
            pulls = ((stats - table["stat_mean"]) / table["stat_std"])[own]
            print(
                f"{masses} in {ifo}, {own.sum()} of SNR {low} to {high}: {ratios.mean():.3f} ± "
                f"{ratios.std() / own.sum() ** 0.5:.3f} of ours (3%), with {pulls.std():.2f} times "
                "our scatter"
            )


def large_banks(folder: Path) -> None:
    """The jobs' time is linear in the templates, so it is taken from one detector and few."""
    costs = []
    for count in 1, 151:
        (part := folder / str(count)).mkdir(exist_ok=True)
        costs.append(len(TWO) * filtered(part, ["H1"], *heavy(part, count), 1)[1])
    stock = costs[0] + (costs[1] - costs[0]) * 4999 / 150
    _, ours = forecast(folder, TWO, heavy(folder, 5000)[0], pipeline.COINC, 100)
    print(f"5,000 templates: {ours:.0f} s, and {stock:.0f} s: {stock / ours:.0f} times (100)")


def production(folder: Path) -> None:
    bank.write_bank(str(folder / "bank.hdf"), bank.production_bank())
    for title, model, ranges, count in [
        ("neutron stars", "IMRPhenomXAS", bank.STARS | {"distance": (30, 300)}, 400),
        ("black holes", "IMRPhenomXPHM", bank.PRECESSING | {"distance": (200, 3000)}, 100),
    ]:
        words = " ".join(f"{name}:{low}:{high}" for name, (low, high) in ranges.items())
        used = common.cost(
            f"pycbc_chi2acc forecast --signal-approximant {model} --ifos H1 L1 --search-preset O3 "
            f"--template-approximant IMRPhenomD --psd-model {common.PSD} --stat-threshold 9 "
            f"--bank-file {folder}/bank.hdf --params {words} --num-points {count}"
        )
        print(f"400,000 templates, {title}: {used.cpu / count / 0.036:.0f} core hours for 100,000")


if __name__ == "__main__":
    cases = black_holes, low_masses, networks, workflow, psd_variation, large_banks, production
    share_their_searches = "black_holes", "networks", "workflow"
    common.run_cases(__doc__, cases, dict.fromkeys(share_their_searches, "heavy"))
