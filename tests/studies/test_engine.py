"""The bank engine's runners-up, its shared table, and its interpolated signals."""

import multiprocessing

import numpy as np
import pytest
from pycbc import DYN_RANGE_FAC
from pycbc.filter import optimized_match
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import Search
from pycbc_chi2acc.bank.engine import BankEngine
from pycbc_chi2acc.search.bank import open_bank
from pycbc_chi2acc.search.search import detector_of
from pycbc_chi2acc.waveforms.interpolation import interpolated
from pycbc_chi2acc.waveforms.signal import Signal
from pycbc_chi2acc.waveforms.waveform import as_model

RANDOM = np.random.default_rng(0)
BANK = {
    "mass1": RANDOM.uniform(27, 33, 80),
    "mass2": RANDOM.uniform(14, 16, 80),
    "spin1z": RANDOM.uniform(-0.3, 0.3, 80),
}
BINARY = {"mass1": 30, "mass2": 15, "spin1x": 0.6, "inclination": 1.1}


@pytest.fixture(scope="module")
def network():
    """An engine, one signal in two detectors, and every template's matches by plain PyCBC."""
    searches = [Search(psd, segment_length=8) for psd in ("aLIGOZeroDetHighPower", "AdvVirgo")]
    detectors = [detector_of(s).named(name) for s, name in zip(searches, ("H1", "V1"), strict=True)]
    signal = Signal.make(as_model("IMRPhenomXPHM"), BINARY, detectors[0].grid)
    strains = [signal.seen_by(each, {"ra": 1.0, "dec": 0.4, "tc": 1e9}) for each in detectors]
    engine = BankEngine(open_bank(BANK, "IMRPhenomD", searches[0]), detectors[0])

    grid = {"delta_f": 1 / 8, "f_lower": 20, "f_final": 1024, "distance": 1 / DYN_RANGE_FAC}
    rows = (dict(zip(BANK, values, strict=True)) for values in zip(*BANK.values(), strict=True))
    templates = [get_fd_waveform(approximant="IMRPhenomD", **row, **grid)[0] for row in rows]
    matches = []
    for strain in strains:
        data, psd = FrequencySeries(strain.values, 1 / 8), strain.detector.psd.astype(float)
        matches.append([optimized_match(each, data, psd, 20)[0] for each in templates])
    return engine, strains, np.transpose(matches)


@pytest.mark.parametrize("most", [96, 4])
def test_no_template_is_missed_in_the_forecasts_mode(network, most):
    engine, strains, matches = network
    found = engine.near(engine.levels.binned_signals(strains), 0.85, each=False, most=most)
    snrs = np.linalg.norm(matches * [strain.optimal_snr for strain in strains], axis=1)
    near = np.flatnonzero(snrs >= 0.85 * snrs.max())
    assert 5 < len(near) < 60
    assert set(near[np.argsort(-snrs[near])][:most]) <= set(found.rows)
    assert len(found.rows) < 70
    assert found.rows[0] == snrs.argmax()
    np.testing.assert_allclose(found.matches, matches[found.rows], atol=3e-4)


def test_every_template_near_the_best_is_found_in_each_detector(network):
    engine, strains, matches = network
    found = engine.near(engine.levels.binned_signals(strains), 0.9, each=True)
    near = np.flatnonzero((matches >= 0.9 * matches.max(axis=0)).any(axis=1))
    assert 5 < len(near) <= len(found.rows) < 60
    assert set(near) <= set(found.rows)


def test_a_template_is_made_once_for_all_processes(short, monkeypatch):
    table, rows = (
        BankEngine(open_bank(BANK, "IMRPhenomD", short), detector_of(short)).table,
        np.arange(5),
    )
    child = multiprocessing.get_context("fork").Process(target=lambda: table[rows])
    child.start()
    child.join()
    made, make = [], table.on
    monkeypatch.setattr(table, "on", lambda nodes, new: made.extend(new) or make(nodes, new))
    assert abs(table[np.arange(7)].values).max(axis=1).all()
    assert made == [5, 6]


@pytest.mark.parametrize(
    ("name", "binary"),
    [
        ("IMRPhenomXAS", {"mass1": 1.5, "mass2": 1.3, "spin1z": 0.05}),
        ("IMRPhenomXPHM", BINARY),
        ("IMRPhenomPv2", BINARY),
        ("IMRPhenomD_NRTidalv2", {"mass1": 1.5, "mass2": 1.3, "lambda1": 400}),
    ],
)
def test_an_interpolated_signal_is_the_models_own(long, name, binary):
    model, detector = as_model(name), detector_of(long)
    binary = model.as_signal(model.completed(binary, detector.grid), detector.grid)
    quick, full = (
        interpolated(model, binary, detector.grid),
        model.polarizations(binary, detector.grid),
    )
    for ours, own in (quick.plus, full.plus), (quick.cross, full.cross):
        assert detector.weights @ abs(ours - own) ** 2 < 0.003**2 * detector.weights @ abs(own) ** 2
