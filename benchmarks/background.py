"""`background` and `tune` against the time slides of real searches. Takes 40 minutes.

Name cases to run only those. With --keep DIR, the real searches' files are kept and used again.
"""

import argparse
import tempfile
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


def ours(
    folder: Path, command: str, ifos: list, inspiral: dict, coinc: dict, flags: str = ""
) -> tuple:
    """Return a command's result, and its cost."""
    pipeline.write_ini(folder / "search.ini", ifos, inspiral, coinc)
    used = common.cost(
        f"pycbc_chi2acc {command} --config-files {folder}/search.ini --bank-file {folder}/bank.hdf "
        f"{flags} --output-file {folder}/{command}.hdf --overwrite"
    )
    return read_results(folder / f"{command}.hdf"), used


def compare_rates(title: str, table: Table, ifos: list, statmap: Path, lowest: float) -> None:
    """Print our rate over the slides', where those have 100 events or more."""
    stats, rates = pipeline.slide_rates(statmap)
    own = table[table["ifos"] == " ".join(ifos)]
    counts = [count for count in (100, 300, 1000, 10_000, 100_000) if count < len(stats)]
    said = [
        f"{false_alarm_rate(own, stats[count]) / rates[count]:.2f} at {stats[count]:.2f}"
        for count in counts
        if stats[count] > lowest
    ]
    errors = np.interp(stats[counts[0]], own["stat"], own["rate_error"] / own["rate"])
    print(
        f"{title}, {' '.join(ifos)}: {', '.join(said)} (0.75 to 1.25); error {errors:.0%}",
        flush=True,
    )


def in_gaussian_noise(title: str, folder: Path, ifos: list, inspiral: dict) -> None:
    triggers, stock = filtered(folder, ifos, inspiral, SECONDS, 1, "noise", injected=False)
    combinations = [TWO] if ifos == TWO else [TWO, THREE]
    table, used = ours(folder, "background", ifos, inspiral, pipeline.COINC)
    print(
        f"{title}: {used.cpu:.0f} s, and the jobs {stock:.0f} s: {stock / used.cpu:.1f} times (5)"
    )
    for each in combinations:
        compare_rates(
            f"{title}, quadsum",
            table,
            each,
            pipeline.slides(folder, triggers, each, pipeline.COINC),
            0,
        )

    table, _ = ours(
        folder,
        "background",
        ifos,
        inspiral,
        pipeline.COINC | EXP_FIT,
        f"--statistic-dir {folder}/files",
    )
    coinc = (
        pipeline.COINC
        | EXP_FIT
        | {"statistic-files": " ".join(map(str, (folder / "files").glob("*.hdf")))}
    )
    for each in combinations:
        compare_rates(
            f"{title}, exp_fit",
            table,
            each,
            pipeline.slides(folder, triggers, each, coinc),
            -np.inf,
        )


def heavy(folder: Path) -> None:
    in_gaussian_noise("heavy", folder, TWO, forecast.heavy(folder)[0])


def triples(folder: Path) -> None:
    in_gaussian_noise("heavy", folder, THREE, forecast.heavy(folder)[0])


def light(folder: Path) -> None:
    in_gaussian_noise("light", folder, TWO, forecast.light(folder)[0])


def glitchy_frames(folder: Path) -> str:
    """Write strain with O3's glitches, and return the flag that names it."""
    fits = Table.read(common.data("glitches/o3_fitted_glitches.csv"))
    for seed, ifo in enumerate(TWO):
        if not (folder / f"{ifo}.gwf").exists():
            random, own = (
                np.random.default_rng(seed),
                fits[(fits["ifo"] == ifo) & (fits["snr"] < 60)],
            )
            slots = np.arange(48, SECONDS - 48, SPACING)
            chosen = own[random.choice(len(own), len(slots))]
            chosen["time"] = slots + random.uniform(0, SPACING - 8, len(slots))
            pipeline.write_frames(folder, ifo, SECONDS, dict(chosen), seed)
            chosen.write(folder / f"{ifo}-glitches.csv", overwrite=True)
    return "--glitches " + " ".join(f"{ifo}:{folder}/{ifo}.gwf" for ifo in TWO)


def real_thresholds(folder: Path, rule: str, coinc: dict, rates: list) -> tuple:
    """Return the slides' thresholds for one rule, and the CPU time of its jobs."""
    inspiral = forecast.heavy(folder)[0] | {"chisq-bins": RULES[rule]}
    triggers, stock = filtered(folder, TWO, inspiral, SECONDS, 1, f"bins-{rule}", injected=False)
    record = triggers / f"{coinc['sngl-ranking']}.npy"
    if not record.exists():
        np.save(record, pipeline.slide_rates(pipeline.slides(folder, triggers, TWO, coinc)))
    stats, slide_rates = np.load(record)
    return np.interp(rates, slide_rates, stats), stock


def glitches(folder: Path) -> None:
    strain, rates = glitchy_frames(folder), [10_000, 1000, 100, 10]
    tables = " ".join(f"{ifo}:{folder}/{ifo}-glitches.csv" for ifo in TWO)
    sources = {"strain": strain, "table": f"--glitches {tables} --glitch-rate {3600 / SPACING}"}
    for rule in "4", "O3":
        for ranking in "newsnr", "newsnr_sgveto":
            coinc = pipeline.COINC | {"sngl-ranking": ranking}
            real, _ = real_thresholds(folder, rule, coinc, rates)
            for source, flags in sources.items():
                inspiral = pipeline.INSPIRAL | {"chisq-bins": RULES[rule]}
                table, used = ours(
                    folder, "background", TWO, inspiral, coinc, f"{flags} --effort 0.7"
                )
                alarms = read_background(table)
                pairs = (
                    f"{alarms.threshold(1 / r):.2f} for {t:.2f}"
                    for r, t in zip(rates, real, strict=True)
                )
                print(
                    f"{rule} bins, {ranking}, {source}: {', '.join(pairs)} (3%); {used.cpu:.0f} s",
                    flush=True,
                )


def tuning(folder: Path) -> None:
    """Hold each ratio against the slides' threshold, with a forecast of the same signals."""
    signals = "--signal-approximant IMRPhenomXAS --num-points 300 --params mchirp:16:45 q:1:4 distance:50:4000"
    flags = f"{glitchy_frames(folder)} {signals} --ifar-threshold 0.01 --vary chisq-bins"
    table, used = ours(
        folder, "tune", TWO, pipeline.INSPIRAL, pipeline.COINC, f"{flags} {' '.join(RULES)}"
    )
    volumes, stock = [], 0
    for rule, row in zip(RULES, table, strict=True):
        [threshold], cpu = real_thresholds(folder, rule, pipeline.COINC, [100])
        inspiral = pipeline.INSPIRAL | {"chisq-bins": RULES[rule]}
        found, _ = ours(
            folder,
            "forecast",
            TWO,
            inspiral,
            pipeline.COINC,
            f"{signals} --stat-threshold {threshold}",
        )
        volumes.append(sensitive_volume(found)["volume"][0])
        stock += 2 * cpu  # once for the background, and once for the injections
        print(
            f"{rule} bins: threshold {row['threshold']:.2f} for {threshold:.2f}; ratio "
            f"{row['volume_ratio']:.3f} ± {row['volume_ratio_error']:.3f} for {volumes[-1] / volumes[0]:.3f} (10%)",
            flush=True,
        )
    print(f"four rules in {used.cpu:.0f} s, and the real searches in {stock:.0f} s")
    two, eight = (
        ours(folder, "tune", TWO, pipeline.INSPIRAL, pipeline.COINC, f"{flags} {rules}")[1].cpu
        for rules in ("O3 16", "O3 4 8 12 16 32 64 128")
    )
    print(f"eight rules take {eight / two:.2f} times as long as two (1.5)")


def large_bank(folder: Path) -> None:
    search = (
        f"pycbc_chi2acc background --bank-file {common.data('banks/3ogc_bbh2.hdf')} --ifos H1 L1 "
        f"--psd-model {common.PSD} --search-preset O3 --template-approximant IMRPhenomD "
        f"--output-file {folder}/large.hdf --overwrite"
    )
    used = common.cost(search)
    table = read_results(folder / "large.hdf")
    error = np.interp(0, -np.log(table["rate"]), table["rate_error"] / table["rate"])
    print(
        f"41,000 templates: {used.cpu / 60:.1f} minutes (30), {used.megabytes:.0f} MB (3,000), error {error:.0%}",
        flush=True,
    )

    # The time is linear in the batches of glitches, so one batch is timed.
    fits = Table.read(common.data("glitches/o3_fitted_glitches.csv"))
    fits[fits["ifo"] == "H1"][:31].write(folder / "few.csv", overwrite=True)
    cpu = common.cost(f"{search} --glitches H1:{folder}/few.csv --glitch-rate 4 --shard 0/1000").cpu
    print(f"1,000 glitches on them: {cpu * 1000 / 31 / 3600:.2f} hours (2)")


if __name__ == "__main__":
    cases = {each.__name__: each for each in (heavy, triples, light, glitches, tuning, large_bank)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases), help=", ".join(cases))
    parser.add_argument("--keep", metavar="DIR")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for name in options.cases:
            # Some cases share their real searches.
            place = Path(
                options.keep or temporary,
                {"triples": "heavy", "tuning": "glitches"}.get(name, name),
            )
            place.mkdir(parents=True, exist_ok=True)
            cases[name](place)
