"""The forecast against three detectors' real jobs, planned by ``pycbc.workflow``."""

import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import offline
import pipeline
import pytest

from pycbc_chi2acc import InputError, Network, Notice, background, false_alarm_rate, forecast
from pycbc_chi2acc.adapters.internals import release

pytestmark = pytest.mark.skipif(release() < (2, 8), reason="exp_fit has features since PyCBC 2.8")

THREE = ["H1", "L1", "V1"]
INSPIRAL = pipeline.INSPIRAL | {"segment-length": 64, "segment-start-pad": 12, "segment-end-pad": 4}
INSPIRAL |= {"snr-threshold": 3.5, "newsnr-threshold": 3.5}
COUNT, SECONDS = 24, 224


def write_inputs():
    folder, random = Path(), np.random.default_rng(5)

    def drawn(count):
        ranges = {"mass1": (30, 45), "mass2": (20, 28), "spin1z": (-0.2, 0.2), "spin2z": (0, 0.2)}
        return {name: random.uniform(*limits, count) for name, limits in ranges.items()}

    signals = drawn(COUNT) | {"distance": np.geomspace(400, 2500, COUNT)}
    times, static = 20 + 8.0 * np.arange(COUNT), {"approximant": "IMRPhenomXAS", "f_lower": 18}
    pipeline.write_injections(folder / "injections.hdf", signals, times, 0, **static)
    pipeline.write_bank(folder / "bank.hdf", drawn(6))
    pipeline.write_ini(folder / "plain.ini", THREE, INSPIRAL, pipeline.COINC)
    for ifo in THREE:
        alone = Network.from_ini(folder / "plain.ini", ifos=[ifo])
        background(folder / "bank.hdf", alone, statistic_dir=folder / "files", effort=0.01)
    coarse = {"timing-uncertainty": 0.004, "snr-uncertainty": 2, "smoothing-sigma": 0}
    for ifos in THREE, *combinations(THREE, 2):
        pipeline.phasetd(folder / f"files/{''.join(ifos)}.hdf", ifos[::-1], 20_000, **coarse)
    files = " ".join(map(str, sorted((folder / "files").iterdir())))
    offline.write_ini(
        folder / "search.ini", THREE, INSPIRAL, files=files, single_cut=3.8, fit=-20, interval=0.5
    )


def filtered(name, seed, injected):
    (output := Path(name).resolve()).mkdir()
    for ifo in THREE:
        pipeline.filter_data(Path(), output, ifo, INSPIRAL, SECONDS, seed, injected=injected)
    return output


def run_workflow():
    """Leave the inputs, each combination's statmap, the combined one and the injections' events."""
    write_inputs()
    real = offline.Workflow(Path.cwd(), Path("search.ini"), THREE)
    real.make_background(filtered("noise", 1, injected=False))
    found = real.rank_injections(filtered("zero", None, injected=True))
    np.save("events.npy", offline.events(Path(), found))
    shutil.copy(real.combined, "combined.hdf")
    for name, file in real.backgrounds.items():
        shutil.copy(file.storage_path, f"statmap-{name}.hdf")
    for name in "noise", "zero":
        shutil.rmtree(name)


def predicted(network, **options):
    return forecast(None, "bank.hdf", "injections.hdf", network, noise_draws=0, **options)


def test_the_forecast_has_the_workflows_events_and_their_rates(reference, monkeypatch):
    monkeypatch.chdir(reference("workflow", run_workflow))
    network, (stats, ifars) = Network.from_ini("search.ini"), np.load("events.npy")
    table = predicted(network, ifar_threshold=4e-4, background_file="combined.hdf")
    is_event = np.isfinite(stats)
    assert list(table["template_id"] >= 0) == list(is_event)
    assert {len(ifos.split()) for ifos in table["ifos"][is_event]} == {1, 2, 3}
    # This statistic is a logarithm of a ratio, and so passes through zero.
    np.testing.assert_allclose(table["stat"][is_event], stats[is_event], rtol=0.01, atol=0.03)
    assert 2 < table["found_probability"].sum() < is_event.sum()
    assert list(table["found_probability"] == 1) == list(ifars >= 4e-4)

    each = sorted(Path().glob("statmap-*.hdf"))
    for source, how in ("combined.hdf", network), (each, network), (each, None):
        rates = false_alarm_rate(source, stats[is_event], network=how)
        np.testing.assert_allclose(rates * ifars[is_event], 1, rtol=0.02)

    with pytest.raises(InputError, match="the background lacks H1L1, "):
        predicted(network, ifar_threshold=4e-4, background_file="statmap-H1L1V1.hdf")
    plain = Network.from_ini("plain.ini")
    with pytest.raises(InputError, match="which quadsum cannot give"), pytest.warns(Notice):
        predicted(plain, ifar_threshold=4e-4, background_file="combined.hdf")
