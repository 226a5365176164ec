"""Glitches on production banks: the ratio filter's accuracy and its cost. Takes two hours.

Name cases to run only those. The case `peers` needs FFTW, and the package matchedfilter.
"""

import os
import resource
import sys
from pathlib import Path
from typing import Any

import common
import forecast
import h5py
import numpy as np
import pipeline
import pycbc.fft
from astropy.table import Table
from bank import production_bank

from pycbc_chi2acc import Network, Search, background
from pycbc_chi2acc import forecast as forecast_of
from pycbc_chi2acc.noise import glitch_filter, ratio_filter
from pycbc_chi2acc.pipeline.significance import read_background
from pycbc_chi2acc.studies.background.summary import summed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
import exact_filter

MODEL = "IMRPhenomD"
#: The seconds between the glitches of the strain, and from them to the ends of a segment.
SPACING, LEAD, TRAIL = 24, 28, 28
NETWORK = Network(dict.fromkeys(forecast.TWO, Search.preset("O3", common.PSD)))
#: A thousand glitches come in so many seconds of one detector's strain.
STRAIN_SECONDS = 17 * 3600


def black_holes() -> dict[str, np.ndarray]:
    with h5py.File(common.data("banks/3ogc_bbh2.hdf")) as file:
        return {name: file[name][:] for name in ("mass1", "mass2", "spin1z", "spin2z", "f_lower")}


def some(bank: dict, rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    return {name: values[rows] for name, values in bank.items()}


def fitted_glitches(count: int) -> Table:
    """Return so many of O3's glitches, with each class in turn."""
    fits = Table.read(common.data("glitches/o3_fitted_glitches.csv"))
    fits = fits[np.random.default_rng(0).permutation(len(fits))]
    turns = np.zeros(len(fits))
    for label in np.unique(fits["ml_label"]):
        is_own = fits["ml_label"] == label
        turns[is_own] = np.arange(is_own.sum())
    return fits[np.argsort(turns, kind="stable")[:count]]


def against_exact(title: str, bank: dict, segment: int, lead: int, count: int) -> None:
    """Print how each glitch's highest ranking stands to that of the exact filter."""
    search = Search.preset("O3", pipeline.PSDS["H1"], segment_length=segment)
    fits = fitted_glitches(count)
    fits.sort("snr")  # or a far louder neighbour would ring through the edges of the exact bins
    fits["time"] = lead + SPACING * np.arange(count) + np.random.default_rng(1).random(count)
    strain = pipeline.glitchy_strain("H1", lead + SPACING * count + segment, dict(fits), 0)
    times = pipeline.START + np.array(fits["time"])
    given = {"glitches": {"H1": strain}, "glitch_times": {"H1": times}, "screening": False}
    table = background(bank, Network({"H1": search}), template=MODEL, effort=0.04, **given)
    listed = table.meta["recipes"]["glitches"]["H1"]
    ours = np.zeros(count)
    ours[np.searchsorted(times, listed["label"])] = listed["ranking"]

    per_segment = (segment - lead - TRAIL) // SPACING + 1
    parts = np.split(times, range(per_segment, count, per_segment))
    starts = [np.floor(own[0]) - lead for own in parts]
    segments = [strain.time_slice(start, start + segment) for start in starts]
    exact = exact_filter.highest_triggers(bank, MODEL, search, segments, parts)
    errors = ours[exact["ranking"] > 0] / exact["ranking"][exact["ranking"] > 0] - 1
    print(
        f"{title}: {np.sum(abs(errors) < 0.01)} of {len(errors)} within 1%; "
        f"from {errors.min():.1%} to {errors.max():.1%}, with {np.sqrt(np.mean(errors**2)):.2%} rms"
    )
    for at in np.flatnonzero(abs(ours - exact["ranking"]) > 0.01 * ours):
        print(f"  {fits['ml_label'][at]}: {ours[at]:.3f} for {exact[at]}", flush=True)


def accuracy(folder: Path, count: int = 200) -> None:
    """The exact filter can afford only small banks, so fewer templates are kept in proportion."""
    glitch_filter.MOST_KEPT = 32
    holes = black_holes()
    by_mass = np.argsort(-holes["mass1"] - holes["mass2"])
    against_exact("160 heavy templates", some(holes, by_mass[:640:4]), 128, LEAD, count)
    against_exact("160 of the whole bank", some(holes, by_mass[::257]), 128, 2 * LEAD, count)
    against_exact("80 long templates", production_bank(80), 512, 280, count)


def timed(function: Any, *arguments: Any, **options: Any) -> tuple[Table, float]:
    """Return a study's result, and its CPU time with that of its workers."""
    start = sum(os.times()[:4])
    return function(*arguments, **options), sum(os.times()[:4]) - start


def gigabytes() -> float:
    """Return the most memory that any worker has had so far, with all that it shares."""
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20


def with_glitches(bank: dict, count: int, effort: float, screening: bool) -> tuple[Table, float]:
    """Return the background of O3's glitches, half in each detector, and its CPU time."""
    fits = dict.fromkeys(forecast.TWO, common.data("glitches/o3_fitted_glitches.csv"))
    given = {"glitches": fits, "glitch_rate": 3600 * 1000 / STRAIN_SECONDS, "screening": screening}
    return timed(
        background, bank, NETWORK, template=MODEL, effort=effort, num_glitches=count // 2, **given
    )


def thousand(folder: Path, effort: float = 0.2) -> None:
    """The times include the set-up, and a fifth of the usual Gaussian draws."""
    tables = []
    for screening, target in (True, 10), (False, 30):
        table, cpu = with_glitches(black_holes(), 1000, effort, screening)
        filtered = sum(len(own["snr"]) for own in table.meta["recipes"]["glitches"].values())
        print(
            f"screening={screening}: {cpu / 60:.1f} minutes ({target}), in {gigabytes():.1f} GB "
            f"(3); {filtered} glitches were filtered and gave triggers",
            flush=True,
        )
        tables.append(table)
    for yearly in 10_000, 100, 1, 0.01:
        stat = np.array([read_background(tables[1]).threshold(1 / yearly)])
        said = [
            " ± ".join(f"{summed(table, name, stat)[0]:.3g}" for name in ("rate", "rate_error"))
            for table in tables
        ]
        print(f"above {stat[0]:.2f}: {said[0]} a year with screening, and {said[1]} without")


def neutron_stars(folder: Path) -> None:
    _, cpu = with_glitches(production_bank(), 100, 0.04, screening=False)
    print(f"100 glitches, 400,000 templates: {cpu / 60:.0f} minutes (60), {gigabytes():.1f} GB (4)")


def growth(folder: Path) -> None:
    tenth = some(black_holes(), slice(None, None, 10))
    cases = (tenth, 24), (tenth, 240), (black_holes(), 24)
    least, *others = (with_glitches(*case, 0.04, screening=False)[1] for case in cases)
    for name, cpu in zip(("glitches", "templates"), others, strict=True):
        print(f"ten times the {name}: {cpu / least:.1f} times the time (11)")


def inspiral_cost(folder: Path, seconds: int = 2048) -> float:
    """Return the CPU seconds of ``pycbc_inspiral`` for a second of strain, on the black holes.

    That time is linear in the templates and in the strain, so a part of each gives it.
    """
    if "fftw" not in pycbc.fft.get_backend_names():
        sys.exit("this needs FFTW: install it where PyCBC finds it")
    holes, costs = black_holes(), []
    inspiral = pipeline.INSPIRAL | {"segment-length": 512, "fft-backends": "fftw"}
    for step in len(holes["mass1"]), 400:
        (own := folder / str(step)).mkdir(exist_ok=True)
        bank = some(holes, slice(None, None, step))
        pipeline.write_bank(own / "bank.hdf", bank | {"f_lower": np.full(len(bank["mass1"]), 20)})
        costs.append(forecast.filtered(own, ["H1"], inspiral, seconds, 1, injected=False)[1])
    each = (costs[1] - costs[0]) / (len(bank["mass1"]) - 1) / seconds
    return each * len(holes["mass1"])


def peers(folder: Path) -> None:
    import matchedfilter

    hours = inspiral_cost(folder) * STRAIN_SECONDS / 3600
    print(f"pycbc_inspiral on the strain of 1,000 glitches: {hours:.0f} hours")

    count, length = 1024, 1024
    ratios = np.random.default_rng(0).standard_normal((count, 2 * length), "f4").view("c8")
    cuts = ratio_filter.Cuts(ratios[:1].copy(), np.zeros(1), ratio_filter.SHORT_CUT)
    trials = ratio_filter.Trials(np.arange(count), np.zeros(count, int))
    ours = common.cpu_seconds(lambda: ratio_filter.peaks(cuts, ratios, trials, (0.3, 1.7), 512))
    peer = matchedfilter.MatchedFilter(length, ndata=1, ntemplates=count)
    peer.set_templates(ratios)
    peer.set_data(cuts.spectra)
    theirs = common.cpu_seconds(lambda: peer.run(binsize=length))
    print(f"one template on a short cut: {ours / count * 1e6:.1f} µs")
    print(f"  matchedfilter: {theirs / count * 1e6:.1f} µs")


def forecast_rows(folder: Path, count: int = 300) -> None:
    """Precessing black holes, even in chirp distance."""
    random = np.random.default_rng(0)
    mass1 = np.exp(random.uniform(np.log(10), np.log(60), count))
    points = {"mass1": mass1, "mass2": mass1 * random.uniform(0.5, 1, count)}
    points |= {name: random.uniform(-0.4, 0.4, count) for name in ("spin1x", "spin1z")}
    points["distance"] = random.uniform(0.03, 1, count) * 3800 * (mass1 / 30) ** (5 / 6)
    given = "IMRPhenomXPHM", black_holes(), points, NETWORK
    table, cpu = timed(forecast_of, *given, template=MODEL, threshold=9)
    chances = table["found_probability"]
    print(
        f"a forecast's row: {cpu / count:.2f} s; {np.mean(chances < 0.02):.0%} are almost never "
        f"found, and {np.mean(chances > 0.98):.0%} almost always"
    )


if __name__ == "__main__":
    cases = thousand, neutron_stars, growth, peers, forecast_rows, accuracy
    common.run_cases(__doc__, cases, {})
