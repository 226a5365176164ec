"""A choice of χ² with a production statistic: the study of O4's search, and two checks of `tune`.

It takes three hours. Name cases to run only those. With --keep DIR, finished work is used again.
The case `study` needs FFTW, and writes the result that notebook 8 shows.
"""

import json
import shlex
from contextlib import chdir
from pathlib import Path

import background
import common
import forecast
import glitches
import h5py
import numpy as np
import pipeline
from astropy.table import Table
from forecast import TWO, filtered

from pycbc_chi2acc import Network, Search, read_results, summarize, tune
from pycbc_chi2acc.population.estimates import ratio

STORED_RESULT = Path(__file__).resolve().parents[1] / "notebooks/o4-study.hdf"
#: In O3b, each LIGO detector had about one glitch a minute above an SNR of 6.5 (arXiv:2111.03606).
HOURLY_GLITCHES = 60
NUM_SHARDS = 2
STUDY = f"""
    pycbc_chi2acc tune --config-files data/configs/o4/analysis.ini data/configs/o4/analysis_HLV.ini
    data/configs/o4/inspiral.ini --ifos H1 L1 --min-detectors 2 --psd-model O4
    --template-approximant IMRPhenomD --without-features kde --statistic-dir files
    --bank-file data/banks/3ogc_bbh2.hdf --population GWTC-3 --num-points 5000
    --glitches glitches.csv --glitch-rate {HOURLY_GLITCHES} --num-glitches 2000
    --nprocesses 2 --vary chisq-bins ini O3 O1 8 12 16 32 64 --vary newsnr-index 6 4 8
"""

#: The real runs' statistic and its fits. An hour of strain needs a low threshold for those.
EXP_FIT = background.EXP_FIT | {"statistic-keywords": "alpha_below_thresh:6"}
FIT_THRESHOLD = 5.5
SMOOTHING = {
    "fit-param": "mtotal chi_eff",
    "log-param": "True False",
    "smoothing-width": "0.25 0.6",
}
#: The real runs are compared at so many false alarms a year, of which their slides have 500.
YEARLY_FALSE_ALARMS = 100


def study(folder: Path) -> None:
    """Compare eight rules for the bins and three indices in O4's search, through shards."""
    if not (folder / "data").exists():
        (folder / "data").symlink_to(common.data(""))
    fits = Table.read(common.data("glitches/o3_fitted_glitches.csv"))
    fits["ifo"][fits["ifo"] == "V1"] = "H1"  # which then has about as many as L1
    fits.write(folder / "glitches.csv", overwrite=True)
    shards = [f"shard-{index}.hdf" for index in range(NUM_SHARDS)]
    commands = [
        f"{STUDY} --shard {i}/{NUM_SHARDS} --output-file {shards[i]}" for i in range(NUM_SHARDS)
    ]
    commands.append(f"pycbc_chi2acc merge {shlex.join(shards)} --output-file o4-study.hdf")
    costs = []
    with chdir(folder):
        for step, command in enumerate(commands):
            if not (record := Path(f"cost-{step}.json")).exists():
                record.write_text(json.dumps(common.cost(command)))
            costs.append(common.Cost(*json.loads(record.read_text())))
    table = read_results(folder / "o4-study.hdf")
    print(summarize(table))
    store_without_psd(folder / "o4-study.hdf")

    hours, gigabytes = sum(c.cpu for c in costs) / 3600, max(c.megabytes for c in costs) / 1024
    print(f"{hours:.2f} core hours (3), in {gigabytes:.1f} GB")
    of_glitches = table["glitch_error"]
    of_the_rest = np.sqrt(np.maximum(table["volume_ratio_error"] ** 2 - of_glitches**2, 0))
    print(f"the signals and the noise leave at most {of_the_rest.max():.2%} in a ratio (1%)")
    print(f"the glitches leave at most {of_glitches.max():.2%}")
    strain_hours = len(fits) / HOURLY_GLITCHES
    real = glitches.inspiral_cost(folder) * strain_hours
    print(
        f"one real run on {strain_hours:.0f} hours: {real:.0f} core hours, {real / hours:.0f} times"
    )


def store_without_psd(path: Path) -> None:
    """Keep the result beside the notebooks. The PSD would be nearly all of its size."""
    with h5py.File(path) as whole, h5py.File(STORED_RESULT, "w") as stored:
        stored.attrs.update(whole.attrs)
        for name in whole.keys() - {"psd"}:
            whole.copy(name, stored)


def write_signals(folder: Path) -> np.ndarray:
    """Write precessing black holes, even in distance and heedless of the glitches."""
    random = np.random.default_rng(3)
    times = np.arange(50, background.SECONDS - 40, 8.0)
    signals = forecast.binaries(random, len(times), (16, 45), 0.5)
    signals |= {f"spin{n}": random.uniform(-0.4, 0.4, len(times)) for n in ("1x", "1y", "2x", "2y")}
    signals["distance"] = random.uniform(100, 3500, len(times))
    static = {"approximant": "IMRPhenomXPHM", "f_lower": 15, "f_ref": 20, "taper": "start"}
    pipeline.write_injections(folder / "injections.hdf", signals, times, 3, **static)
    return signals["distance"]


def pycbc_fits(folder: Path, triggers: Path, ifo: str) -> Path:
    """Fit a run's triggers and smooth the fits, with PyCBC's own programs."""
    own, smoothed = (triggers / f"{ifo}-{name}.hdf" for name in ("own-fits", "smoothed-fits"))
    bank = {"bank-file": folder / "bank.hdf"}
    options = {"trigger-file": triggers / f"{ifo}-merged.hdf", "ifo": ifo, "output": own}
    options |= {"fit-function": "exponential", "stat-threshold": FIT_THRESHOLD}
    options["sngl-ranking"] = pipeline.COINC["sngl-ranking"]
    pipeline.run("pycbc_fit_sngls_by_template", bank | options)
    options = {"template-fit-file": own, "output": smoothed}
    pipeline.run("pycbc_fit_sngls_over_multiparam", bank | options | SMOOTHING)
    return smoothed


def real_run(folder: Path, rule: str, quiet_stat: float) -> tuple[float, np.ndarray]:
    """Return a real search's threshold, and the statistic that it gives each injection."""
    inspiral = pipeline.INSPIRAL | {"chisq-bins": background.RULES[rule]}
    run = folder, TWO, inspiral, background.SECONDS, 1
    noise, _ = filtered(*run, f"bins-{rule}", injected=False)
    injected, _ = filtered(*run, f"injected-{rule}")
    files = [pycbc_fits(folder, noise, ifo) for ifo in TWO]
    files.append(folder / "files/H1L1-PHASE_TIME_AMP.hdf")
    coinc = pipeline.COINC | EXP_FIT | {"statistic-files": " ".join(map(str, files))}

    stats, rates = pipeline.slide_rates(pipeline.slides(folder, noise, TWO, coinc, quiet_stat))
    found, templates = pipeline.events(folder, injected, [TWO], coinc)
    return np.interp(YEARLY_FALSE_ALARMS, rates, stats), np.where(templates >= 0, found, -np.inf)


def real_runs(folder: Path, rules: tuple = ("O3", "4", "128")) -> None:
    """Hold the volume ratios against those of real injection runs on the same glitchy strain."""
    forecast.heavy(folder)
    distances = write_signals(folder)
    fitting = " ".join(f"--{name} {value}" for name, value in SMOOTHING.items())
    flags = (
        f"{background.glitchy_frames(folder)} --vary chisq-bins {' '.join(rules)} {fitting} "
        f"--fit-stat-threshold {FIT_THRESHOLD} --statistic-dir {folder}/files --effort 0.5 "
        f"--injection-file {folder}/injections.hdf --distance-distribution uniform "
        f"--ifar-threshold {1 / YEARLY_FALSE_ALARMS}"
    )
    coinc = pipeline.COINC | EXP_FIT
    table, _ = background.ours(folder, "tune", TWO, pipeline.INSPIRAL, coinc, flags)

    volumes = []
    for rule, row in zip(rules, table, strict=True):
        threshold, stats = real_run(folder, rule, quiet_stat=row["threshold"] - 3)
        volumes.append(distances**2 * (stats >= threshold))
        real = ratio(volumes[-1], volumes[0])
        print(
            f"{rule} bins: threshold {row['threshold']:.2f} for {threshold:.2f}; volume ratio "
            f"{row['volume_ratio']:.3f} ± {row['volume_ratio_error']:.3f} for {real.value:.3f} ± "
            f"{real.error:.3f}, from {np.sum(stats >= threshold)} found",
            flush=True,
        )


def scatter(folder: Path, num_seeds: int = 20) -> None:
    """Each seed draws other signals, other noise and other glitches, and so makes other fits."""
    search = Search(common.PSD, segment_length=4, sample_rate=1024, approximant="IMRPhenomD")
    searches = dict.fromkeys(TWO, search)
    exp_fit = {"ranking_statistic": "exp_fit", "statistic_features": ["normalize_fit_rate"]}
    exp_fit |= {"statistic_keywords": ["alpha_below_thresh:6"], "to_be_made": ["fits"]}
    bank = {"mass1": [35, 45, 60], "mass2": [25, 30, 40]}
    points = {"mass1": (35, 60), "mass2": 30, "distance": (100, 7000)}
    vary = {"chisq_bins": [16, 4, 8, 32]}
    options = {"glitches": dict.fromkeys(TWO, common.data("glitches/o3_fitted_glitches.csv"))}
    options |= {"glitch_rate": 10, "num_glitches": 100, "ifar_threshold": 0.01, "effort": 0.2}
    options |= {"num_points": 100, "noise_draws": 30}
    for name, network in {
        "quadsum": Network(searches),
        "exp_fit": Network(searches, **exp_fit),
    }.items():
        tables = [
            tune("IMRPhenomD", bank, points, network, vary, seed=seed, **options)[1:]
            for seed in range(num_seeds)
        ]
        spreads = np.std([table["volume_ratio"] for table in tables], axis=0, ddof=1)
        errors = np.sqrt(np.mean([table["volume_ratio_error"] ** 2 for table in tables], axis=0))
        for bins, spread, error in zip(vary["chisq_bins"][1:], spreads, errors, strict=True):
            print(
                f"{name}, {bins} bins: scatter {spread:.4f} for {error:.4f}: {spread / error:.2f}"
            )


if __name__ == "__main__":
    # The real runs share their strain, and their jobs without injections, with another benchmark.
    common.run_cases(__doc__, (study, real_runs, scatter), {"real_runs": "glitches"})
