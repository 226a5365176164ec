"""`background` and `tune` against the time slides of real searches. Takes an hour.

Name cases to run only those. With --keep DIR, the real searches' files are kept and used again.
"""

from pathlib import Path

import common
import forecast
import numpy as np
import pipeline
from astropy.table import Table
from forecast import THREE, TWO, filtered

from pycbc_chi2acc import false_alarm_rate, read_results, sensitive_volume
from pycbc_chi2acc.pipeline.significance import read_background

SECONDS = 4096
RULES = {"O3": pipeline.INSPIRAL["chisq-bins"], "4": 4, "12": 12, "128": 128}
EXP_FIT = {
    "ranking-statistic": "exp_fit",
    "statistic-features": "phasetd sensitive_volume normalize_fit_rate",
}
#: The glitches are this many seconds apart, and so far commoner than real ones.
SPACING = 24
#: The slides are kept whole above this statistic with glitches, and up to this rate a year without.
QUIET_STAT, QUIET_RATE = 6.8, 5000
#: The false alarms a year at which thresholds are compared.
RATES = [10_000, 1000, 100, 10]
SIGNALS = (
    "--signal-approximant IMRPhenomXAS --num-points 100 --noise-draws 50 "
    "--params mchirp:16:45 q:1:4 distance:50:4000"
)


def ours(
    folder: Path, command: str, ifos: list, inspiral: dict, coinc: dict, flags: str = ""
) -> tuple[Table, common.Cost]:
    """Return a command's result, and its cost."""
    pipeline.write_ini(folder / "search.ini", ifos, inspiral, coinc)
    used = common.cost(
        f"pycbc_chi2acc {command} --config-files {folder}/search.ini --bank-file {folder}/bank.hdf "
        f"{flags} --output-file {folder}/{command}.hdf --overwrite"
    )
    return read_results(folder / f"{command}.hdf"), used


def compare_rates(title: str, table: Table, triggers: Path, ifos: list, coinc: dict) -> None:
    """Print our rate over the slides', where those have 100 events or more."""
    own = table[table["ifos"] == " ".join(ifos)]
    quiet = read_background(own).threshold(1 / QUIET_RATE)
    statmap = pipeline.slides(triggers.parent, triggers, ifos, coinc, quiet)
    stats, rates = pipeline.slide_rates(statmap)
    counts = [count for count in (100, 300, 1000, 10_000) if count < np.sum(stats > quiet)]
    said = [f"{false_alarm_rate(own, stats[n]) / rates[n]:.2f} at {n:,} events" for n in counts]
    error = np.interp(stats[counts[0]], own["stat"], own["rate_error"] / own["rate"])
    print(f"{title}, {' '.join(ifos)}: {', '.join(said)} (0.75 to 1.25); our error {error:.0%}")


def in_gaussian_noise(title: str, folder: Path, ifos: list, inspiral: dict) -> None:
    triggers, stock = filtered(folder, ifos, inspiral, SECONDS, 1, "noise", injected=False)
    combinations = [TWO] if ifos == TWO else [TWO, THREE]
    table, used = ours(folder, "background", ifos, inspiral, pipeline.COINC)
    print(f"{title}: {used.cpu:.0f} s, the jobs {stock:.0f} s: {stock / used.cpu:.1f} times (5)")
    for each in combinations:
        compare_rates(f"{title}, quadsum", table, triggers, each, pipeline.COINC)

    coinc = pipeline.COINC | EXP_FIT
    table, _ = ours(folder, "background", ifos, inspiral, coinc, f"--statistic-dir {folder}/files")
    coinc["statistic-files"] = " ".join(map(str, (folder / "files").glob("*.hdf")))
    for each in combinations:
        compare_rates(f"{title}, exp_fit", table, triggers, each, coinc)


def heavy(folder: Path) -> None:
    in_gaussian_noise("heavy", folder, THREE, forecast.heavy(folder)[0])


def light(folder: Path) -> None:
    in_gaussian_noise("light", folder, TWO, forecast.light(folder)[0])


def glitchy_frames(folder: Path, drift: float = 0, stretch: int = 0) -> str:
    """Write one `stretch` of strain with O3's glitches, and return the flag that names it."""
    fits = Table.read(common.data("glitches/o3_fitted_glitches.csv"))
    for seed, ifo in enumerate(TWO, start=len(TWO) * stretch):
        if not (folder / f"{ifo}.gwf").exists():
            random = np.random.default_rng(seed)
            own = fits[(fits["ifo"] == ifo) & (fits["snr"] < 60)]
            slots = np.arange(48, SECONDS - 48, SPACING)
            chosen = own[random.choice(len(own), len(slots))]
            chosen["time"] = slots + random.uniform(0, SPACING - 8, len(slots))
            pipeline.write_frames(folder, ifo, SECONDS, dict(chosen), seed, drift)
            chosen.write(folder / f"{ifo}-glitches.csv", overwrite=True)
    return "--glitches " + " ".join(f"{ifo}:{folder}/{ifo}.gwf" for ifo in TWO)


def real_thresholds(folder: Path, rule: str, coinc: dict, rates: list) -> tuple:
    """Return the slides' thresholds for one rule, and the CPU time of its jobs."""
    inspiral = forecast.heavy(folder)[0] | {"chisq-bins": RULES[rule]}
    triggers, stock = filtered(folder, TWO, inspiral, SECONDS, 1, f"bins-{rule}", injected=False)
    record = triggers / f"{coinc['sngl-ranking']}.npy"
    if not record.exists():
        statmap = pipeline.slides(folder, triggers, TWO, coinc, QUIET_STAT)
        np.save(record, pipeline.slide_rates(statmap))
    stats, slide_rates = np.load(record)
    return np.interp(rates, slide_rates, stats), stock


def tuned(folder: Path, flags: str) -> tuple[Table, common.Cost]:
    flags += f" {SIGNALS} --ifar-threshold 0.01"
    return ours(folder, "tune", TWO, pipeline.INSPIRAL, pipeline.COINC, flags)


def glitches(folder: Path) -> None:
    """Hold thresholds against the real slides', and volumes against forecasts at those."""
    forecast.heavy(folder)
    varied = f"--vary chisq-bins {' '.join(RULES)} --vary sngl-ranking newsnr_sgveto newsnr"
    table, _ = tuned(folder, f"{glitchy_frames(folder)} {varied} --effort 0.5")
    curves, volumes = table.meta["recipes"]["curves"], []
    for row, thresholds in zip(table, np.transpose(curves["thresholds"]), strict=True):
        rule, ranking = str(row["chisq_bins"]), row["sngl_ranking"]
        if ranking == "newsnr" and rule not in ("4", "O3"):
            continue
        real, _ = real_thresholds(folder, rule, pipeline.COINC | {"sngl-ranking": ranking}, RATES)
        predicted = np.interp(-np.log(RATES), np.log(curves["ifars"]), thresholds)
        print(f"{rule} bins, {ranking}: {side_by_side(predicted, real)} (3%)")
        if ranking == "newsnr_sgveto":
            inspiral = pipeline.INSPIRAL | {"chisq-bins": RULES[rule]}
            at = f"{SIGNALS} --stat-threshold {real[RATES.index(100)]}"
            found, _ = ours(folder, "forecast", TWO, inspiral, pipeline.COINC, at)
            volumes.append(sensitive_volume(found)["volume"][0])
            ratio = f"{row['volume_ratio']:.3f} ± {row['volume_ratio_error']:.3f}"
            print(f"  volume ratio {ratio} for {volumes[-1] / volumes[0]:.3f} (10%)")


def side_by_side(predicted: list, real: list) -> str:
    return ", ".join(f"{x:.2f} for {y:.2f}" for x, y in zip(predicted, real, strict=True))


def from_tables(folder: Path) -> None:
    """Use the tables that made the glitches, for two rules and for eight."""
    glitchy_frames(folder)
    tables = " ".join(f"{ifo}:{folder}/{ifo}-glitches.csv" for ifo in TWO)
    flags = f"--glitches {tables} --glitch-rate {3600 / SPACING} --effort 0.3 --vary chisq-bins"
    _, eight = tuned(folder, f"{flags} O3 4 8 12 16 32 64 128")
    table, two = tuned(folder, f"{flags} O3 4")
    curves, stock = table.meta["recipes"]["curves"], []
    for rule, thresholds in zip(("O3", "4"), np.transpose(curves["thresholds"]), strict=True):
        real, cpu = real_thresholds(folder, rule, pipeline.COINC, RATES)
        predicted = np.interp(-np.log(RATES), np.log(curves["ifars"]), thresholds)
        print(f"{rule} bins, from the tables: {side_by_side(predicted, real)}")
        stock.append(2 * cpu)  # once for the background, and once for the injections
    print(f"eight rules in {eight.cpu:.0f} s, {eight.cpu / two.cpu:.2f} times two rules' (1.5)")
    print(f"eight real searches in {8 * np.mean(stock):.0f} s")


def large_bank(folder: Path) -> None:
    """Time a tenth of the work, with all of the set-up, so that ten times it is an upper limit."""
    path = common.data("banks/3ogc_bbh2.hdf")
    search = (
        f"pycbc_chi2acc background --ifos H1 L1 --psd-model {common.PSD} --search-preset O3 "
        "--template-approximant IMRPhenomD"
    )
    used = common.cost(f"{search} --bank-file {path} --effort 0.1")
    print(f"41,000 templates: {10 * used.cpu / 60:.1f} minutes (30), {used.megabytes:.0f} MB")


if __name__ == "__main__":
    cases = heavy, light, glitches, from_tables, large_bank
    # The tables are those of the strain with glitches.
    common.run_cases(__doc__, cases, {"from_tables": "glitches"})
