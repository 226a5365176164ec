"""The bank engine against a brute-force search of real banks in plain PyCBC. Takes ten minutes."""

import common
import numpy as np
from astropy.table import Table
from pycbc import DYN_RANGE_FAC
from pycbc.filter import match, optimized_match
from pycbc.psd import from_txt
from pycbc.types import FrequencySeries
from pycbc.waveform import FilterBank, get_fd_waveform

from pycbc_chi2acc import Search, verify_bank
from pycbc_chi2acc.bank.engine import POOR, BankEngine
from pycbc_chi2acc.search.bank import open_bank
from pycbc_chi2acc.search.search import detector_of
from pycbc_chi2acc.waveforms.signal import Signal
from pycbc_chi2acc.waveforms.waveform import as_model

#: The forecast's first call of `near`: the share of the best SNR, and the most templates.
SHARE, MOST = 0.85, 96
ANGLES = {"inclination": (0, np.pi), "coa_phase": (0, 2 * np.pi), "polarization": (0, np.pi)}
ALIGNED = {"spin1z": (-0.7, 0.7), "spin2z": (-0.05, 0.05)} | ANGLES
MODELS = {
    "IMRPhenomXAS": ALIGNED,
    "IMRPhenomXHM": ALIGNED,
    "IMRPhenomXPHM": ALIGNED | {"spin1x": (0, 0.7)},
}


def signal_of(model: str, row: dict, psd: FrequencySeries, low: float) -> FrequencySeries:
    grid = {"delta_f": psd.delta_f, "f_lower": low, "f_ref": low, "f_final": 1024}
    plus, cross = get_fd_waveform(approximant=model, **row, **grid)
    angle = 2 * row["polarization"]
    return ((plus * np.cos(angle) + cross * np.sin(angle)) * DYN_RANGE_FAC).astype(np.complex64)


def matches_of(
    signal: FrequencySeries, templates: list[FrequencySeries], psd: FrequencySeries, low: float
) -> np.ndarray:
    matches = np.array([match(each, signal, psd, low)[0] for each in templates], float)
    for row in np.flatnonzero(matches > (SHARE - 0.02) * matches.max()):  # a sample loses under 2%
        doubles = templates[row].astype(complex), signal.astype(complex), psd.astype(float)
        matches[row] = optimized_match(*doubles, low)[0]
    return matches


def check(bank_name: str, masses: dict, seconds: int, low: float, count: int) -> None:
    path, asd = str(common.data(bank_name)), str(common.data("psd/aligo_O3actual_L1.txt"))
    search = Search(asd, segment_length=seconds, low_frequency_cutoff=low, chisq_bins=4)
    psd = (from_txt(asd, 1024 * seconds + 1, 1 / seconds, low) * DYN_RANGE_FAC**2).astype(
        np.float32
    )
    psd.data[psd.data == 0] = np.inf
    bank = FilterBank(
        path,
        len(psd),
        psd.delta_f,
        np.complex64,
        approximant="IMRPhenomD",
        low_frequency_cutoff=low,
    )
    templates = [bank[row] for row in range(len(bank))]
    detector = detector_of(search)
    engine = BankEngine(open_bank(path, "IMRPhenomD", search), detector)
    for model, ranges in MODELS.items():
        table: Table = verify_bank(
            model, path, masses | ranges, search, template="IMRPhenomD", num_points=count
        )
        best, winners, near, missed, worst = [], [], 0, 0, 0.0
        for binary in map(dict, table[list(masses | ranges)]):
            matches = matches_of(signal_of(model, binary, psd, low), templates, psd, low)
            best.append(matches.max())
            winners.append(matches.argmax())
            strain = Signal.make(as_model(model), binary, detector.grid).seen_by(detector)
            found = engine.near(engine.levels.binned_signals([strain]), SHARE, False, MOST)
            loudest = np.argsort(-matches)[: MOST if matches.max() >= POOR else 1]
            within = loudest[matches[loudest] >= SHARE * matches.max()]
            near, missed = near + len(within), missed + len(set(within) - set(found.rows))
            errors = abs(found.matches[:, 0] - matches[found.rows])[np.isin(found.rows, within)]
            worst = max(worst, errors.max(initial=0))
        print(
            f"{len(bank)} templates, {count} {model} signals of match {min(best):.2f} to "
            f"{max(best):.3f}: {np.sum(table['template_id'] != winners)} other winners, whose "
            f"match is within {abs(1 - table['mismatch'] - best).max():.1e}; {missed} of {near} "
            f"that a forecast needs missed, and their estimates within {worst:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    check(
        "banks/H1L1-SBANK_FOR_GW150914ER10.xml.gz",
        {"mass1": (15, 80), "mass2": (5, 15)},
        16,
        25,
        15,
    )
    # Too light for the bank, so that every match is poor.
    check(
        "banks/H1L1-SBANK_FOR_GW150914ER10.xml.gz", {"mass1": (5, 12), "mass2": (3, 6)}, 16, 35, 2
    )
    check(
        "banks/H1L1-SMALL_TEST_BANK-1129383017-1371600.hdf",
        {"mass1": (3, 30), "mass2": (1.2, 3)},
        64,
        35,
        3,
    )
