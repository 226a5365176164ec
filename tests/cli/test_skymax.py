"""The sky-maximising drop-in against the stock program."""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

from pycbc_chi2acc import read_results
from pycbc_chi2acc.cli import banksim_skymax

FLAGS = """--template-file bank.hdf --signal-file signals.xml --template-approximant IMRPhenomXPHM
--signal-approximant IMRPhenomXPHM --template-start-frequency 22 --signal-start-frequency 22
--filter-low-frequency-cutoff 25 --filter-sample-rate 2048 --filter-signal-length 8
--psd-model aLIGOZeroDetHighPower --mchirp-window 0.1 --sky-maximization-method""".split()


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch, write_hdf, write_xml):
    monkeypatch.chdir(tmp_path)
    uniform = np.random.default_rng(0).uniform

    def binaries(count):
        ranges = {"mass1": (25, 40), "mass2": (8, 12), "spin1x": (0, 0.6), "spin1z": (-0.3, 0.3)}
        ranges |= {"spin2z": (0, 0), "inclination": (0, 3), "coa_phase": (0, 6)}
        return {name: uniform(*ends, count) for name, ends in ranges.items()}

    signals = binaries(6) | {"polarization": uniform(0, 3, 6), "distance": np.full(6, 400)}
    signals["mass1"][-1] = 150  # outside every window
    write_xml("signals.xml", "sim_inspiral", signals)
    write_hdf("bank.hdf", **binaries(30), f_lower=np.tile([20.0, 20, 30], 10))


@pytest.mark.parametrize("method", ["precessing", "hom"])
def test_the_match_file_is_the_stock_programs(method, program, reference, tmp_path):
    def make():
        stock = Path("stock.dat").resolve()
        with chdir(tmp_path):
            program("pycbc_banksim_skymax", *FLAGS, method, "--match-file", stock)

    folder = reference(f"skymax-{method}", make)
    assert banksim_skymax.main([*FLAGS, method, "--match-file", "ours.dat"]) == 0
    stock, ours = (np.loadtxt(name, str) for name in (folder / "stock.dat", "ours.dat"))
    assert ours[:, 1:5].tolist() == stock[:, 1:5].tolist()
    np.testing.assert_allclose(ours[:, ::5].astype(float), stock[:, ::5].astype(float), rtol=1e-4)
    table = read_results("ours.dat.chisq.hdf")[:-1]
    is_late = table["template_f_lower"] > 25
    assert list(is_late) == ["too high" in notes for notes in table["notes"]]
    gain = (1 - table["mismatch"] - table["match"])[~is_late]  # from between the samples
    assert len(gain) > 1
    assert ((gain > -1e-5) & (gain < 1e-2)).all()


def test_a_production_search_has_the_template_that_won():
    Path("search.ini").write_text(
        "[inspiral]\nsegment-length = 32\nlow-frequency-cutoff = 30\npsd-inverse-length = 16\n"
        "chisq-bins = 16\n"
    )
    for name, more in ("own", []), ("searched", ["--config-files", "search.ini"]):
        words = [*FLAGS, "precessing", "--filter-low-frequency-cutoff", "30", "--match-file", name]
        assert banksim_skymax.main(words + more) == 0
    own, searched = (read_results(f"{name}.chisq.hdf")[:-1] for name in ("own", "searched"))
    np.testing.assert_allclose(searched["mismatch"], own["mismatch"], atol=2e-3)
