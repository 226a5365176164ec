"""How choosing the loudest trigger of pycbc_inspiral skews audit's probabilities."""

import contextlib
import tempfile

import common
import h5py
import numpy as np
from pycbc.detector import Detector
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from scipy import stats

from pycbc_chi2acc import Search, audit

START, COUNT, SPACING = 1_000_000_000, 1000, 4
BINARY = {"mass1": 25.0, "mass2": 20.0, "spin1z": 0.0, "spin2z": 0.0, "f_lower": 20.0}
SEARCH = f"""pycbc_inspiral
--output triggers.hdf --bank-file bank.hdf --injection-file injections.hdf
--fake-strain {common.PSD} --fake-strain-flow 10 --fake-strain-seed 1 --fake-strain-sample-rate 2048
--channel-name H1:FAKE --gps-start-time {START} --gps-end-time {START + 4096} --pad-data 8
--sample-rate 2048 --strain-high-pass 15 --low-frequency-cutoff 20 --segment-length 256
--segment-start-pad 32 --segment-end-pad 16 --psd-model {common.PSD} --psd-inverse-length 16
--approximant IMRPhenomD --injection-filter-rejector-chirp-time-window 5 --snr-threshold 6
--chisq-bins 16 --cluster-window"""


def search_with(templates: int) -> None:
    spread = np.random.default_rng(0).uniform(-1, 1, (2, templates)) * (np.arange(templates) > 0)
    with h5py.File("bank.hdf", "w") as file:
        file.update({name: np.full(templates, value) for name, value in BINARY.items()})
        file["mass1"][:] += 1.5 * spread[0]
        file["spin1z"][:] += 0.2 * spread[0] + 0.1 * spread[1]
    common.cost(f"{SEARCH} {0 if templates == 1 else 1}")


def keep_only(times: np.ndarray) -> None:
    with h5py.File("triggers.hdf", "a") as file:
        kept = np.isin(file["H1/end_time"], times)
        for name in "end_time", "snr", "chisq", "chisq_dof", "template_hash", "sigmasq":
            file[f"H1/{name}"] = file["H1"].pop(name)[:][kept]


def report(title: str) -> np.ndarray:
    search = Search(common.PSD, segment_length=256, psd_inverse_length=16, chisq_bins=16)
    table = audit("triggers.hdf", "injections.hdf", "bank.hdf", search, template="IMRPhenomD")
    table = table[table["status"] == "found"]
    found = np.array(table["chisq_probability"])
    print(
        f"{title}: {len(table)} found, SNR {np.median(table['predicted_snr']):.1f}, "
        f"mean {found.mean():.3f} ± {stats.sem(found):.3f}, {np.mean(found < 0.05):.1%} below "
        f"0.05, KS p-value {stats.kstest(found, 'uniform').pvalue:.2g}",
        flush=True,
    )
    return np.array(table["trigger_time"])


def main() -> None:
    times = START + 48.0 + SPACING * np.arange(COUNT)
    # Overhead, so that every injection has the same SNR and the same delay.
    ra, dec = np.transpose([Detector("H1").optimal_orientation(time) for time in times])
    fixed = {
        "approximant": "IMRPhenomD",
        "distance": 2450.0,
        "polarization": 0.0,
        "inclination": 0.0,
    }
    rows = FieldArray.from_kwargs(tc=times, ra=ra, dec=dec)
    InjectionSet.write("injections.hdf", rows, static_args=BINARY | fixed | {"f_lower": 17.0})
    search_with(1)
    lag = np.median(report("one template, loudest sample") - times)
    keep_only(times + np.round(lag * 2048) / 2048)
    report("one template, one sample fixed beforehand")
    search_with(40)
    report("loudest of 40 templates")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
