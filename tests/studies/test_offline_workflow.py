"""The forecast against three detectors' real jobs, planned by ``pycbc.workflow``."""

from itertools import combinations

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


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("workflow"), np.random.default_rng(5)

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
    files = " ".join(map(str, (folder / "files").iterdir()))
    offline.write_ini(
        folder / "search.ini", THREE, INSPIRAL, files=files, single_cut=3.8, fit=-20, interval=0.5
    )
    return folder


def filtered(folder, name, seed, injected):
    (output := folder / name).mkdir()
    for ifo in THREE:
        pipeline.filter_data(folder, output, ifo, INSPIRAL, SECONDS, seed, injected=injected)
    return output


@pytest.fixture(scope="module")
def workflow(folder):
    real = offline.Workflow(folder, folder / "search.ini", THREE)
    real.make_background(filtered(folder, "noise", 1, injected=False))
    return real


@pytest.fixture(scope="module")
def events(folder, workflow):
    return offline.events(folder, workflow.rank_injections(filtered(folder, "zero", None, True)))


def predicted(folder, network, **options):
    files = folder / "bank.hdf", folder / "injections.hdf"
    return forecast(None, *files, network, noise_draws=0, **options)


def test_the_forecast_has_the_workflows_events_and_their_rates(folder, workflow, events):
    network, (stats, ifars) = Network.from_ini(folder / "search.ini"), events
    table = predicted(folder, network, ifar_threshold=4e-4, background_file=workflow.combined)
    is_event = np.isfinite(stats)
    assert list(table["template_id"] >= 0) == list(is_event)
    assert {len(ifos.split()) for ifos in table["ifos"][is_event]} == {1, 2, 3}
    assert np.mean(abs(table["stat"] - stats)[is_event] < 0.3) > 0.9
    assert 2 < table["found_probability"].sum() < is_event.sum()
    assert list(table["found_probability"] == 1) == list(ifars >= 4e-4)

    each = [file.storage_path for file in workflow.backgrounds.values()]
    for source, how in (workflow.combined, network), (each, network), (each, None):
        rates = false_alarm_rate(source, stats[is_event], network=how)
        np.testing.assert_allclose(rates * ifars[is_event], 1, rtol=0.02)

    with pytest.raises(InputError, match="the background lacks H1L1, "):
        predicted(folder, network, ifar_threshold=4e-4, background_file=each[0])
    plain = Network.from_ini(folder / "plain.ini")
    with pytest.raises(InputError, match="which quadsum cannot give"), pytest.warns(Notice):
        predicted(folder, plain, ifar_threshold=4e-4, background_file=workflow.combined)
