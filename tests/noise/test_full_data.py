"""A background has the sections of the workflow's run without injections, and signals their own."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from closed_forms import PSD, RATE, TEMPLATE, YEAR

from pycbc_chi2acc import Network, background, false_alarm_rate, forecast, tune

D, QUICK = "IMRPhenomD", {"effort": 0.04}
INI = f"""[inspiral]
chisq-bins = 8
psd-model = {PSD}
segment-length = 4
sample-rate = {RATE}
approximant = {D}
low-frequency-cutoff = 20
[inspiral-full_data]
snr-threshold = 4.5
psd-inverse-length = 2
[inspiral-injections]
snr-threshold = 4
[coinc]
ranking-statistic = quadsum
sngl-ranking = newsnr
[coinc-full_data]
coinc-threshold = 0.1
[coinc-injinj]
coinc-threshold = 0.002
"""


@pytest.fixture
def network(tmp_path):
    (tmp_path / "search.ini").write_text(INI)
    return Network.from_ini(tmp_path / "search.ini", ifos=["H1", "L1"])


def test_each_run_has_its_own_sections(network, tmp_path):
    table = background(TEMPLATE, network, **QUICK)
    tagged = Network.from_ini(tmp_path / "search.ini", ifos=["H1", "L1"], tags="full_data")
    assert list(table["rate"]) == list(background(TEMPLATE, tagged, **QUICK)["rate"])
    settings = table.meta["settings"]
    assert (settings["coinc_threshold"], settings["snr_threshold"]) == (0.1, [4.5, 4.5])
    assert settings["psd_inverse_length"] == 2

    given = D, TEMPLATE, TEMPLATE | {"snr": [20, 20]}, network
    for options in {"background_file": table}, QUICK:
        settings = forecast(*given, ifar_threshold=1, noise_draws=0, **options).meta["settings"]
        assert (settings["coinc_threshold"], settings["snr_threshold"]) == (0.002, [4, 4])
        below, at = false_alarm_rate(table, settings["threshold"] + np.array([-0.01, 0]))
        assert below > 1 >= at
    tuned = tune(*given, {"coinc_threshold": [0.1, 0.002]}, noise_draws=0, **QUICK)
    assert tuned["threshold"][0] == pytest.approx(settings["threshold"], abs=0.01)
    assert tuned["threshold"][1] < tuned["threshold"][0] - 0.1


def test_an_option_that_is_replaced_holds_for_both_runs(network):
    settings = background(TEMPLATE, replace(network, snr_threshold=5), **QUICK).meta["settings"]
    assert (settings["coinc_threshold"], settings["snr_threshold"]) == (0.1, [5, 5])


def test_a_single_detectors_rate_has_the_exclusive_live_time(tmp_path):
    """As in ``pycbc_sngls_statmap_inj``, which counts the louder events and one more."""
    with h5py.File(path := tmp_path / "statmap.hdf", "w") as file:
        file.attrs.update(ifos="H1", background_time=1000.0, background_time_exc=800.0)
        stats = np.array([5.0, 6, 7, 8])
        columns = {"stat": stats, "decimation_factor": np.ones(4), "H1/time": stats}
        file.create_group("background_exc").update(columns)
    with pytest.warns(match="so they are counted"):
        assert false_alarm_rate(path, 5.5) == pytest.approx(4 / 800 * YEAR)
