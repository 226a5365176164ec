import numpy as np
import pytest
from igwn_ligolw import ligolw, lsctables, utils
from pycbc import DYN_RANGE_FAC
from pycbc.filter import matched_filter, sigma
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.vetoes import power_chisq
from pycbc.waveform import get_fd_waveform

from pycbc_chi2acc import InputError, Search, Waveform, compare, verify_bank
from pycbc_chi2acc.bank.engine import BankEngine
from pycbc_chi2acc.search.bank import open_bank
from pycbc_chi2acc.search.match import Match
from pycbc_chi2acc.search.search import detector_of
from pycbc_chi2acc.studies.bank.study import BUDGET
from pycbc_chi2acc.waveforms.signal import Signal
from pycbc_chi2acc.waveforms.waveform import as_model

BANK = {
    "mass1": [30.0, 20.0, 12.0],
    "mass2": [25.0, 10.0, 9.0],
    "spin1z": [0.0, 0.25, 0.0],
    "spin2z": [0.0] * 3,
}
SIGNAL = {"mass1": 20, "mass2": 10, "spin1z": 0.25}
WIDE = {
    "spin1x": (-0.6, 0.6),
    "spin1z": (-0.7, 0.7),
    "inclination": (0, 3.14),
    "polarization": (0, 3),
}


def brute_force(model, table, bank, template, search):
    detector = detector_of(search)
    names = [name for name in (*BANK, *WIDE) if name in table.colnames]
    signals = [
        Signal.make(as_model(model), {n: row[n] for n in names}, detector.grid) for row in table
    ]
    strains, bank = (
        [signal.seen_by(detector) for signal in signals],
        open_bank(bank, template, search),
    )
    templates = (bank.template(row, detector) for row in range(len(bank)))
    return np.array([[Match.of(strain, each).value for strain in strains] for each in templates])


def stored_brute_force(reference, name, *arguments):
    folder = reference(name, lambda: np.save("matches.npy", brute_force(*arguments)))
    return np.load(folder / "matches.npy")


def test_no_template_of_a_real_bank_is_better(data, reference):
    search = Search(
        data / "psd/o1.txt",
        low_frequency_cutoff=40,
        segment_length=32,
        sample_rate=1024,
        chisq_bins=8,
    )
    bank = data / "banks/H1L1-SMALL_TEST_BANK-1129383017-1371600.hdf"
    rule = "SPAtmplt:mtotal<4 IMRPhenomD:else"
    ranges = WIDE | {"mass1": (3, 30), "mass2": (1.3, 3)}
    table = verify_bank("IMRPhenomXPHM", bank, ranges, search, template=rule, num_points=4)
    matches = stored_brute_force(reference, "real-bank", "IMRPhenomXPHM", table, bank, rule, search)
    assert list(table["template_id"]) == list(matches.argmax(axis=0))
    np.testing.assert_allclose(1 - table["mismatch"], matches.max(axis=0), atol=1e-6)  # float32


def test_signals_far_outside_the_bank_still_get_their_best_template(short, reference):
    rng = np.random.default_rng(4)
    bank = {"mass1": rng.uniform(20, 60, 150), "mass2": rng.uniform(10, 20, 150)}
    ranges = WIDE | {"mass1": (9, 12), "mass2": (5, 6)}
    table = verify_bank("IMRPhenomXPHM", bank, ranges, short, template="IMRPhenomD", num_points=6)
    matches = stored_brute_force(
        reference, "far-from-the-bank", "IMRPhenomXPHM", table, bank, "IMRPhenomD", short
    )
    assert matches.max() < 0.4
    assert list(table["template_id"]) == list(matches.argmax(axis=0))


@pytest.mark.parametrize("template", ["IMRPhenomT", "IMRPhenomXPHM", "TaylorF2"])
def test_other_kinds_of_template_are_shortlisted_safely(short, template):
    rng = np.random.default_rng(3)
    bank = {
        "mass1": rng.uniform(19, 21, 30),
        "mass2": rng.uniform(9.7, 10.3, 30),
        "f_lower": rng.uniform(20, 30, 30),
    }
    bank |= {"spin1x": rng.uniform(0, 0.5, 30), "inclination": rng.uniform(0, 1, 30)}
    ranges = WIDE | {"mass1": (19, 21), "mass2": 10, "spin1z": 0}
    table = verify_bank("IMRPhenomXPHM", bank, ranges, short, template=template, num_points=6)
    assert list(table["template_id"]) == list(
        brute_force("IMRPhenomXPHM", table, bank, template, short).argmax(axis=0)
    )


def test_f_lower_is_honoured_alike_in_hdf_and_xml(short, write_hdf, tmp_path):
    starts = [0.0, 27.0, 0.0]
    document = ligolw.Document()
    columns = [*BANK, "alpha6"]
    rows = document.appendChild(ligolw.LIGO_LW()).appendChild(
        lsctables.SnglInspiralTable.new(columns)
    )
    rows.extend(
        rows.RowType(**dict(zip(columns, v, strict=True)))
        for v in zip(*BANK.values(), starts, strict=True)
    )
    utils.write_filename(document, str(tmp_path / "bank.xml"))
    hdf = write_hdf(**BANK, f_lower=starts, approximant=np.array([b"IMRPhenomD"] * 3))

    first = verify_bank("IMRPhenomD", hdf, BANK, short)
    second = verify_bank("IMRPhenomD", tmp_path / "bank.xml", BANK, short, template="IMRPhenomD")
    np.testing.assert_allclose(first["mismatch"], second["mismatch"], atol=1e-9)
    signal, _ = get_fd_waveform(
        approximant="IMRPhenomD", **SIGNAL, delta_f=1 / 16, f_lower=20, f_final=1024
    )
    psd = aLIGOZeroDetHighPower(len(signal), 1 / 16, 20)
    late = 1 - sigma(signal, psd, 27) / sigma(signal, psd, 20)
    np.testing.assert_allclose(first["mismatch"], [0, late, 0], atol=1e-7)

    early = Search("aLIGOZeroDetHighPower", segment_length=16, enable_bank_start_frequency=False)
    assert verify_bank("IMRPhenomD", hdf, SIGNAL, early)["mismatch"][0] < 1e-10


def test_a_bank_row_equals_compare_with_that_template(short):
    binary = {"mass1": 20.3, "mass2": 10, "spin1z": 0.3, "inclination": 1}
    [row] = verify_bank("IMRPhenomXHM", BANK, binary, short, template="IMRPhenomD")
    single = compare(
        "IMRPhenomXHM", Waveform("IMRPhenomD", **SIGNAL), binary, short, maximize="time-phase"
    )
    assert row["template_id"] == 1
    assert row["delta_chisq_r"] == pytest.approx(single.delta_chisq_r)


def test_the_budget_adds_up_and_blames_only_what_is_at_fault(short):
    points = {"mass1": [20, 20.2], "mass2": 10, "spin1z": 0.25}
    exact, between = verify_bank(
        "IMRPhenomD", BANK, points, short, template="IMRPhenomD", budget=True
    )
    for row in exact, between:
        assert sum(row[name] for name in BUDGET) == pytest.approx(row["chisq_total"], abs=1e-12)
        assert abs(row["chisq_waveform"]) < 1e-9
    assert abs(exact["chisq_bank"]) < 1e-9
    assert between["chisq_bank"] > 0.05

    template = (
        get_fd_waveform(
            approximant="IMRPhenomD", **SIGNAL, delta_f=1 / 16, f_lower=20, f_final=1024
        )[0]
        * DYN_RANGE_FAC
    )
    psd = aLIGOZeroDetHighPower(len(template), 1 / 16, 20) * DYN_RANGE_FAC**2
    psd.data[psd.data == 0] = np.inf
    measured = []
    for delay in (np.arange(40) + 0.5) / 40 / 2048:
        signal = template.cyclic_time_shift(delay) * (20 / sigma(template, psd, 20))
        loudest = int(np.argmax(abs(matched_filter(template, signal, psd, 20)).numpy()))
        measured.append(power_chisq(template, signal, 16, psd, 20)[loudest] / 30)
    assert exact["chisq_total"] == pytest.approx(np.mean(measured), rel=2e-3)


def test_the_budgets_first_term_is_the_best_fit(short):
    binary = SIGNAL | {"inclination": 1}
    [row] = verify_bank("IMRPhenomXHM", BANK, binary, short, template="IMRPhenomD", budget=True)
    assert row["chisq_waveform"] == pytest.approx(
        compare("IMRPhenomXHM", "IMRPhenomD", binary, short).delta_chisq_r
    )


def test_a_template_that_cannot_be_made_is_skipped_and_told(short):
    bank = {"mass1": [20.0, 20.0], "mass2": [2.5, 10.0]}
    [row] = verify_bank("IMRPhenomD", bank, SIGNAL, short, template="IMRPhenomNSBH")
    assert (row["template_id"], row["error"]) == (0, "")
    assert "could not be generated, such as 1" in row["notes"]


@pytest.mark.parametrize(
    ("bank", "template", "message"),
    [
        (BANK, None, "no approximant"),
        (BANK | {"spin1z": [0, 1.5, 0]}, "IMRPhenomD", "template 1 .*spin"),
        (BANK | {"mass2": [1, 1, -1]}, "IMRPhenomD", "template 2 .*mass2"),
    ],
)
def test_a_bad_bank_is_refused(short, bank, template, message):
    with pytest.raises(InputError, match=message):
        verify_bank("IMRPhenomD", bank, SIGNAL, short, template=template)


def test_one_signal_serves_two_detectors(short):
    calls = []

    def model(**keywords):
        calls.append(keywords)
        return get_fd_waveform(approximant="IMRPhenomXHM", **keywords)

    grid = {"mass1": np.linspace(19, 21, 12), "mass2": 10, "spin1z": 0.25}
    searches = {"H1": short, "V1": Search("AdvVirgo", segment_length=16)}
    sky, binary = {"ra": 1.0, "dec": 0.4, "tc": 1e9}, SIGNAL | {"inclination": 1.0}

    bank = open_bank(grid, "IMRPhenomD", short)
    detectors = [detector_of(search).named(name) for name, search in searches.items()]
    signal = Signal.make(as_model(model), binary, detectors[0].grid)
    best = {d.name: BankEngine(bank, d).best(signal.seen_by(d, sky), 5) for d in detectors}

    assert len(calls) == 1
    for name, matches in best.items():
        seen = binary | sky | {"detector": name}
        alone = [
            compare(
                "IMRPhenomXHM",
                Waveform("IMRPhenomD", mass1=mass),
                seen,
                searches[name],
                maximize="time-phase",
            )
            for mass in grid["mass1"]
        ]
        order = np.argsort([result.mismatch for result in alone])[:5]
        assert [match.row for match in matches] == list(order)
        assert matches[4].accuracy().delta_chisq_r == pytest.approx(alone[order[4]].delta_chisq_r)


@pytest.mark.parametrize("column", ["template_duration", "f_lower"])
def test_a_rule_on_a_column_that_the_bank_lacks_is_refused(short, column):
    rule = f"TaylorF2:{column}>4 IMRPhenomD:else"
    with pytest.raises(InputError, match=f"needs {column}"):
        verify_bank("IMRPhenomD", BANK, SIGNAL, short, template=rule)
    [row] = verify_bank("TaylorF2", BANK | {column: [1, 20, 1]}, SIGNAL, short, template=rule)
    assert row["template_approximant"] == "TaylorF2"
