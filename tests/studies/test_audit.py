"""`audit` against the real ``pycbc_inspiral``."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from pycbc.waveform.bank import TemplateBank
from scipy import stats

from pycbc_chi2acc import InputError, Notice, Search, audit, read_results
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.search.bins import RULES
from pycbc_chi2acc.studies.audit.found import matching_rows

START = 1_000_000_000
RULE = ["SPAtmplt:mtotal<4", "IMRPhenomD:else"]
COMMON = f"""--fake-strain-seed 0 --fake-strain-sample-rate 2048 --channel-name H1:FAKE
--gps-start-time {START} --pad-data 8 --sample-rate 2048 --strain-high-pass 15
--low-frequency-cutoff 20 --enable-bank-start-frequency --segment-length 256 --segment-end-pad 16
--psd-model aLIGOZeroDetHighPower --psd-inverse-length 16 --approximant {" ".join(RULE)} --order -1
--injection-filter-rejector-chirp-time-window 5""".split()


@pytest.fixture(scope="module")
def search():
    return Search.preset("O3", "aLIGOZeroDetHighPower", segment_length=256)


def paths_in(folder):
    return [str(folder / f"{name}.hdf") for name in ("triggers", "injections", "bank")]


def run_search(program, bank, injections, flags):
    paths = paths_in(Path())
    sky = {
        "ra": 1.0,
        "dec": 0.5,
        "polarization": 0.2,
        "coa_phase": 0.4,
        "f_lower": 17.0,
        "f_ref": 20.0,
    }
    InjectionSet.write(paths[1], FieldArray.from_kwargs(**injections), static_args=sky)
    with h5py.File(paths[2], "w") as file:
        file.update({name: np.float32(values) for name, values in bank.items()})
    files = "--output", paths[0], "--injection-file", paths[1], "--bank-file", paths[2]
    program("pycbc_inspiral", *files, *COMMON, *flags.split())


@pytest.fixture(scope="module")
def noise_free(program, reference):
    bank = {
        "mass1": [36, 20.5, 1.4, 1.6],
        "mass2": [29, 8, 1.35, 1.5],
        "spin1z": [0, 0.3, 0, 0],
        "spin2z": [0, 0, 0, 0],
        "f_lower": [20, 22, 27, 20],
    }
    injections = {
        "approximant": ["IMRPhenomXHM", "IMRPhenomXPHM", "TaylorF2", "IMRPhenomD", "IMRPhenomD"],
        "mass1": [37, 20, 1.4, 36, 36],
        "mass2": [29, 8, 1.35, 29, 29],
        "spin1x": [0, 0.4, 0, 0, 0],
        "spin1z": [0.1, 0.25, 0, 0, 0],
        "inclination": [0.8, 0.6, 0.3, 0, 0],
        "distance": [600.0, 300, 70, 1e5, 500],
        "tc": START + np.array([170.1234, 200.5678, 450.31, 480, 5000]),
    }
    flags = f"""--fake-strain zeroNoise --gps-end-time {START + 512} --segment-start-pad 144
    --snr-threshold 6 --cluster-window 1 --cluster-function symmetric --chisq-bins {RULES["O3"]}"""
    return paths_in(reference("audit", lambda: run_search(program, bank, injections, flags)))


def test_noise_free_triggers_are_predicted(noise_free, search):
    table = audit(*noise_free, search, template=RULE)
    assert list(table["status"]) == ["found"] * 3 + ["missed", "not analysed"]
    found = table[:3]
    assert list(found["template_id"]) == [0, 1, 2]
    np.testing.assert_allclose(found["predicted_snr"], found["measured_snr"], rtol=1e-3)
    np.testing.assert_allclose(
        found["predicted_chisq_r"], found["measured_chisq_r"], rtol=0.01, atol=0.01
    )
    np.testing.assert_allclose(found["sigmasq_ratio"], 1, rtol=1e-5)
    assert (found["measured_chisq_r"] > 0.015).all()  # so that a prediction of 0 would fail
    assert "bins are empty" in found["notes"][2]
    assert "if the bank was split" in found["notes"][2]


def test_the_searchs_injection_options_come_from_its_ini(noise_free, search, tmp_path):
    (tmp_path / "search.ini").write_text(
        "[inspiral]\nsegment-length = 256\npsd-inverse-length = 16\nenable-bank-start-frequency =\n"
        "approximant = IMRPhenomD\ninjection-scale-factor = 2\ninjection-f-ref = 20\n"
    )
    triggers, injections, bank = noise_free
    words = f"""audit --trigger-file {triggers} --injection-file {injections} --bank-file {bank}
    --config-files {tmp_path}/search.ini --psd-model aLIGOZeroDetHighPower --shard 0/5
    --output-file {tmp_path}/audit.hdf"""
    assert main(words.split()) == 0
    [row] = read_results(tmp_path / "audit.hdf")
    assert row["predicted_snr"] == pytest.approx(row["measured_snr"] / 2, rel=1e-3)
    assert "far from the predicted" in row["notes"]


def test_the_command_lists_triggers_without_a_chisq(noise_free, tmp_path, capsys):
    triggers = shutil.copy(noise_free[0], tmp_path)
    with h5py.File(triggers, "a") as file:
        skipped = file["H1/end_time"][:] < START + 180
        file["H1/chisq"][skipped], file["H1/chisq_dof"][skipped] = 0, -100
    words = f"""audit --trigger-file {triggers} --injection-file {noise_free[1]}
    --bank-file {noise_free[2]}
    --template-approximant {" ".join(RULE)} --psd-model aLIGOZeroDetLowPower --segment-length 256
    --chisq-bins 16 --output-file {tmp_path}/audit.hdf"""
    assert main(words.split()) == 0
    table = read_results(tmp_path / "audit.hdf")
    assert table["status"][0] == "no chisq"
    assert np.isnan(table["chisq_probability"][0])
    assert table["predicted_snr"][0] > 8
    assert "another PSD" in table["notes"][1]
    assert "chisq_bins gives 16" in table["notes"][1]
    assert "missed" in capsys.readouterr().out


def test_the_wrong_files_are_refused(noise_free, search, write_hdf):
    triggers, injections, bank = noise_free
    other = write_hdf(mass1=[36.5], mass2=[29.0], spin1z=[0.0], spin2z=[0.0])
    with pytest.raises(InputError, match="not the search's bank"):
        audit(triggers, injections, other, search, template=RULE)
    with pytest.raises(InputError, match="not a trigger file"):
        audit(bank, injections, bank, search, template=RULE)
    with pytest.raises(InputError, match="L1"):
        audit(*noise_free, search, template=RULE, ifo="L1")


def test_probabilities_are_uniform_at_a_sample_fixed_beforehand(program, reference):
    count = 120
    times = START + 40 + 8.0 * np.arange(count)
    injections = {
        "approximant": ["IMRPhenomD"] * count,
        "tc": times,
        "distance": np.full(count, 700.0),
    }
    injections |= {"mass1": np.full(count, 26.0), "mass2": np.full(count, 20.0)}
    bank = {"mass1": [25], "mass2": [20], "spin1z": [0], "spin2z": [0], "f_lower": [20]}
    flags = f"""--fake-strain aLIGOZeroDetHighPower --fake-strain-flow 10
    --gps-end-time {START + 1024} --segment-length 32 --psd-inverse-length 4 --segment-end-pad 4
    --segment-start-pad 8 --snr-threshold 6 --cluster-window 0 --chisq-bins 16"""

    def make():
        run_search(program, bank, injections, flags)
        Path("triggers.hdf").rename("all.hdf")
        with h5py.File("all.hdf") as every, h5py.File("triggers.hdf", "w") as file:
            # Keep one lag from each injection, the same for all, so that no noise chooses it.
            lags = np.round((every["H1/end_time"][:] - times[0] + 4) % 8 * 2048)
            kept = lags == np.bincount(lags.astype(int), every["H1/snr"][:]).argmax()
            for name in "end_time", "snr", "chisq", "chisq_dof", "template_hash", "sigmasq":
                file[f"H1/{name}"] = every["H1"][name][:][kept]
            every.copy("H1/search", file["H1"])
        Path("all.hdf").unlink()

    search = Search.preset("O3", "aLIGOZeroDetHighPower", segment_length=32, psd_inverse_length=4)
    table = audit(*paths_in(reference("audit-in-noise", make)), search, template=RULE)
    assert set(table["status"]) == {"found"}
    assert stats.kstest(table["chisq_probability"], "uniform").pvalue > 0.01
    unaware = stats.chi2.sf(30 * table["measured_chisq_r"], 30)
    assert stats.kstest(unaware, "uniform").pvalue < 1e-4


def test_a_trigger_below_the_chisq_threshold_has_no_chisq(noise_free, search, tmp_path):
    """Beside a loud trigger of its template, it has the real chisq_dof, and a χ² of 0."""
    triggers = shutil.copy(noise_free[0], tmp_path)
    with h5py.File(triggers, "a") as file:
        file["H1/chisq"][file["H1/end_time"][:] < START + 180] = 0
    [row] = audit(triggers, *noise_free[1:], search, template=RULE, shard=(0, 5))
    assert row["status"] == "no chisq"
    assert np.isnan([row["measured_chisq_r"], row["chisq_probability"]]).all()


def test_a_found_and_missed_file_serves_as_the_injections(noise_free, search, tmp_path):
    triggers, injections, bank = noise_free
    table = InjectionSet(injections).table
    with h5py.File(tmp_path / "found.hdf", "w") as file:
        for name in table.fieldnames:
            file[f"injections/{name}"] = table[name].astype("S" if name == "approximant" else float)
    [row] = audit(triggers, tmp_path / "found.hdf", bank, search, template=RULE, shard=(1, 5))
    assert row["predicted_snr"] == pytest.approx(row["measured_snr"], rel=1e-3)


def test_simulated_triggers_are_refused(noise_free, search, tmp_path):
    triggers = shutil.copy(noise_free[0], tmp_path)
    with h5py.File(triggers, "a") as file:
        file.attrs["simulated_by"] = "pycbc_chi2acc forecast"
    with pytest.raises(InputError, match="simulated by pycbc_chi2acc forecast"):
        audit(triggers, *noise_free[1:], search, template=RULE)


def test_a_bank_in_another_order_is_refused(noise_free, search, program, write_hdf, tmp_path):
    triggers, injections, bank = noise_free
    with h5py.File(bank) as file:
        columns = {name: file[name][:] for name in file}
    hashed = columns | {"template_hash": TemplateBank(bank).table.template_hash}
    own, merged = write_hdf("own.hdf", **hashed), tmp_path / "merged.hdf"
    files = "--trigger-files", triggers, "--bank-file", own, "--output-file", merged
    program("pycbc_coinc_mergetrigs", *files)

    def first_row(triggers, bank):
        return audit(triggers, injections, bank, search, template=RULE, shard=(0, 5))[0]

    def reversed_bank(columns):
        return write_hdf("other.hdf", **{name: values[::-1] for name, values in columns.items()})

    assert first_row(merged, own)["template_id"] == 0
    with pytest.raises(InputError, match=r"other.hdf is not the search's bank.*another order"):
        first_row(merged, reversed_bank(hashed))
    # A job's own file names its templates by their hashes, so their order does not matter.
    assert first_row(triggers, reversed_bank(hashed))["template_id"] == 3
    with pytest.warns(Notice, match="other.hdf may not be the search's bank"):
        assert "its bank had other rows" in first_row(merged, reversed_bank(columns))["notes"]


@pytest.mark.parametrize(("delay", "heavier"), [(0, 1), (2e-4, 1), (2e-4, 0)])
def test_injections_are_matched_by_time_and_parameters(delay, heavier):
    random = np.random.default_rng(0)
    ours = {"tc": START + 8.0 * np.arange(24), "mass1": random.uniform(10, 50, 24)}
    other = {"tc": ours["tc"] - delay, "mass1": ours["mass1"] + heavier}
    order = random.permutation(48)
    both = {name: np.r_[ours[name], other[name]][order] for name in ours}
    both["mass1"] = np.float32(both["mass1"])
    assert order[matching_rows(ours, both, "it", "another")].tolist() == list(range(24))
    if heavier:
        with pytest.raises(InputError, match="lacks 24 of the 24"):
            matching_rows(ours, other, "it", "another")
    with pytest.raises(InputError, match="ambiguous"):
        matching_rows(ours, {name: np.tile(ours[name], 2) for name in ours}, "it", "another")
