"""The drop-ins against the stock programs, on the same inputs."""

from contextlib import chdir
from pathlib import Path
from zlib import crc32

import banksim_pairs
import h5py
import numpy as np
import pytest
from pycbc import DYN_RANGE_FAC
from pycbc.filter import match
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.waveform import get_fd_waveform, get_td_waveform

from pycbc_chi2acc import Search, compare, read_results, survey, verify_bank
from pycbc_chi2acc.adapters.internals import tapered
from pycbc_chi2acc.cli import banksim, faithsim
from pycbc_chi2acc.cli.main import main

FILTER = "--filter-low-frequency 25 --filter-sample-rate 2048 --psd-model aLIGOZeroDetHighPower"
SIGNALS = {
    "mass1": [20, 14, 31, 22],
    "mass2": [10, 11, 24, 8],
    "spin1z": [0.2, 0, -0.3, 0.1],
    "spin1x": [0, 0, 0, 0.6],
    "inclination": [0.3, 1.0, 2.0, 1.2],
    "coa_phase": [0, 1, 2, 3],
    "polarization": [0, 0.4, 1.0, 0.6],
    "longitude": [1, 2, 3, 4],
    "latitude": [0.1, 0.5, -1, 0.7],
    "distance": [100, 400, 900, 200],
    "taper": ["TAPER_START", "TAPER_NONE", "TAPER_STARTEND", "TAPER_NONE"],
}
_RANDOM = np.random.default_rng(0).uniform
BANK = {
    "mass1": _RANDOM(13, 24, 60),
    "mass2": _RANDOM(8, 12, 60),
    "spin1z": _RANDOM(-0.3, 0.3, 60),
    "spin2z": np.zeros(60),
    "f_lower": _RANDOM(20, 30, 60),
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch, write_hdf, write_xml):
    monkeypatch.chdir(tmp_path)
    write_xml("signals.xml", "sim_inspiral", SIGNALS)
    as_xml = {name.replace("f_lower", "alpha6"): values for name, values in BANK.items()}
    write_xml(
        "bank.xml",
        "sngl_inspiral",
        as_xml | {"alpha3": np.linspace(0, 1, 60), "coa_phase": np.linspace(0, 6, 60)},
    )
    write_hdf("bank.hdf", **BANK)


@pytest.fixture
def both(program, reference, tmp_path):
    """Return the match files of the stock program and of ours."""

    def run(drop_in, flags):
        def make():
            stock = Path("stock.dat").resolve()
            with chdir(tmp_path):
                name = drop_in.__name__.split(".")[-1]
                program(f"pycbc_{name}", *flags.split(), "--match-file", stock)

        # Named by its flags, so that other flags cannot find an old output.
        folder = reference(f"drop-in-{crc32(' '.join(flags.split()).encode()):08x}", make)
        assert drop_in.main([*flags.split(), "--match-file", "ours.dat"]) == 0
        return (np.loadtxt(name, str, ndmin=2) for name in (folder / "stock.dat", "ours.dat"))

    return run


@pytest.mark.parametrize(
    ("file", "models", "failed"),
    [
        ("signals.xml", "IMRPhenomXPHM --waveform2-app IMRPhenomD --psd-inverse-length 4", 1),
        ("signals.xml", "IMRPhenomTHM --waveform2-app SEOBNRv4_opt --waveform2-taper start", 1),
        (
            "bank.xml",
            "IMRPhenomXHM --waveform2-app TaylorF2 --waveform2-phase-order 6 --filter-high 300",
            0,
        ),
    ],
)
def test_faithsim_agrees_in_every_column(both, file, models, failed):
    starts = "--waveform1-start-frequency 22 --waveform2-start-frequency 24"
    flags = f"--param-file {file} --waveform1-approximant {models} {starts} {FILTER}"
    flags += " --filter-waveform-length 16"
    stock, ours = (table.astype(float) for table in both(faithsim, flags))
    np.testing.assert_allclose(ours[:, :3], stock[:, :3], atol=1e-4)
    np.testing.assert_allclose(ours[:, 3:], stock[:, 3:], rtol=1e-4)
    assert np.count_nonzero(ours[:, 0] == -1) == failed
    assert np.count_nonzero(read_results("ours.dat.chisq.hdf")["error"]) == failed


@pytest.mark.parametrize(
    ("drop_in", "flags"),
    [
        (
            faithsim,
            "--param-file named.xml --waveform1-app IMRPhenomD --waveform2-app TaylorF2 "
            "--waveform1-start 24 --waveform2-start 24 --filter-waveform-length 16",
        ),
        (
            banksim,
            "--signal-file named.xml --signal-app TaylorF2 --template-file orders.hdf "
            "--template-app TaylorF2 --signal-start 24 --template-start 24 --filter-signal 16",
        ),
    ],
)
def test_the_flags_orders_override_a_rows(both, write_xml, write_hdf, drop_in, flags):
    aligned = {name: values[:2] for name, values in SIGNALS.items()}
    names = {"waveform": ["TaylorT2twoPN", "SEOBNRv4pseudoFourPN"], "amp_order": [3, 0]}
    write_xml("named.xml", "sim_inspiral", aligned | names)
    write_hdf("orders.hdf", **BANK, phase_order=np.full(60, 4), spin_order=np.full(60, 3))
    stock, ours = (table[:, 0].astype(float) for table in both(drop_in, f"{flags} {FILTER}"))
    np.testing.assert_allclose(ours, stock, atol=1e-4)
    assert (stock > 0.3).all()


def test_an_injection_file_that_names_no_waveform_serves_any_model(short):
    assert (
        survey("IMRPhenomXPHM", "IMRPhenomD", "signals.xml", short, maximize="time-phase")[
            "error"
        ].tolist()
        == [""] * 4
    )


def test_faithsims_chisq_is_that_of_compare(short):
    flags = f"""--param-file bank.xml --waveform1-approximant IMRPhenomXHM
    --waveform2-approximant IMRPhenomD {FILTER} --filter-low-frequency-cutoff 20
    --filter-waveform-length 16 --match-file m --chisq-file c.hdf --snr 15 --chisq-bins 16"""
    assert faithsim.main(flags.split()) == 0
    row = read_results("c.hdf")[-1]
    binary = {name: row[name] for name in ("mass1", "mass2", "spin1z", "inclination", "coa_phase")}
    single = compare("IMRPhenomXHM", "IMRPhenomD", binary, short, snr=15, maximize="time-phase")
    assert row["delta_chisq_r"] == pytest.approx(single.delta_chisq_r, rel=1e-3)


BANKSIM = f"""--signal-file signals.xml --signal-start-frequency 22 --template-start-frequency 23
{FILTER} --filter-signal-length 16 --template-file"""


@pytest.mark.parametrize(
    "more",
    [
        "bank.hdf --template-approximant IMRPhenomD --mchirp-window 0.1,0.15 --processing-s cpu:1",
        "bank.xml --template-approximant IMRPhenomXHM --use-sky-location --tau0-window 1",
        "bank.xml --template-approximant TaylorF2 --total-mass-divide 27 "
        "--highmass-approximant IMRPhenomD --signal-file bank.xml",
    ],
)
def test_banksim_agrees_in_every_column(both, more):
    stock, ours = both(banksim, f"--signal-approximant IMRPhenomXPHM {BANKSIM} {more}")
    np.testing.assert_allclose(ours[:, 0].astype(float), stock[:, 0].astype(float), atol=1e-4)
    np.testing.assert_array_equal(ours[:, 1:5], stock[:, 1:5])
    np.testing.assert_allclose(ours[:, 5].astype(float), stock[:, 5].astype(float), rtol=1e-4)
    chisq = read_results("ours.dat.chisq.hdf")
    assert list(np.maximum(chisq["template_id"], 0)) == list(stock[:, 2].astype(int))
    assert list(np.isnan(chisq["delta_chisq_r"])) == list(stock[:, 0].astype(float) == 0)


@pytest.mark.parametrize("search", ["--search-preset O1", "--config-files search.ini"])
def test_chisq_on_a_searchs_grid_leaves_the_match_file_stock(search):
    """Filters of 1 s are too short for any δχ² of their own."""
    Path("search.ini").write_text(
        "[inspiral]\nsegment-length = 32\napproximant = IMRPhenomXAS\nchisq-bins = 12\n"
    )
    flags = f"""--signal-approximant IMRPhenomXPHM {BANKSIM} bank.hdf --template-approximant
    IMRPhenomD --filter-signal-length 1 --mchirp-window 0.2""".split()
    assert banksim.main([*flags, "--match-file", "own.dat"]) == 0
    assert banksim.main([*flags, "--match-file", "search.dat", *search.split()]) == 0
    assert Path("own.dat").read_text() == Path("search.dat").read_text()
    own, table = (read_results(f"{name}.dat.chisq.hdf") for name in ("own", "search"))
    assert "longer than the 1 s segment" in own["error"][3]
    assert "no template is within" in table["error"][2]

    psd = "aLIGOZeroDetHighPower"
    production = Search.preset("O1", psd) if "O1" in search else Search.from_ini("search.ini", psd)
    names = "mass1", "mass2", "spin1z", "spin1x", "inclination", "coa_phase"
    binary = {name: np.float32(SIGNALS[name][3]) for name in names}
    # banksim's response is −½(h₊ cos 2ψ − h× sin 2ψ).
    binary |= {"polarization": -0.6, "distance": 400, "f_ref": 22}
    winner = {name: values[[table["template_id"][3]]] for name, values in BANK.items()}
    template = production.approximant or "IMRPhenomD"
    [expected] = verify_bank("IMRPhenomXPHM", winner, [binary], production, template=template)
    for name in "delta_chisq_r", "snr", "num_bins":
        # verify_bank may interpolate its signal, which is good to 0.5% in χ².
        assert table[name][3] == pytest.approx(expected[name], rel=5e-3)


def test_faithsim_on_a_searchs_grid():
    flags = f"""--param-file signals.xml --waveform1-approximant IMRPhenomXAS {FILTER} --snr 15
    --waveform2-approximant IMRPhenomD --filter-wave 1 --match-file m --search-preset O1"""
    assert faithsim.main(flags.split()) == 0
    binary = {name: SIGNALS[name][0] for name in ("mass1", "mass2", "spin1z")}
    search = Search.preset("O1", "aLIGOZeroDetHighPower")
    single = compare("IMRPhenomXAS", "IMRPhenomD", binary, search, snr=15, maximize="time-phase")
    row = read_results("m.chisq.hdf")[0]
    assert row["delta_chisq_r"] == pytest.approx(single.delta_chisq_r, rel=1e-3)


def test_banksim_works_where_the_stock_program_is_broken():
    flags = f"--signal-approximant IMRPhenomTHM {BANKSIM} bank.hdf --template-approximant SPAtmplt"
    assert banksim.main([*flags.split(), "--match-file", "m.dat"]) == 0
    ours = np.loadtxt("m.dat", str)
    assert float(ours[3, 0]) == -1  # it precesses, and the model does not
    binary = {name: SIGNALS[name][0] for name in ("mass1", "mass2", "spin1z", "inclination")}
    signal = get_td_waveform(approximant="IMRPhenomTHM", **binary, f_lower=22, delta_t=1 / 2048)[0]
    signal = tapered(signal, "start").to_frequencyseries(1 / 16) * DYN_RANGE_FAC
    psd = aLIGOZeroDetHighPower(len(signal), 1 / 16, 20) * DYN_RANGE_FAC**2
    matches = []
    for values in zip(*BANK.values(), strict=True):
        params = dict(zip(BANK, values, strict=True))
        params["f_lower"] = max(params["f_lower"], 25)
        template = (
            get_fd_waveform(approximant="TaylorF2", **params, delta_f=1 / 16)[0] * DYN_RANGE_FAC
        )
        template.resize(len(signal))
        matches.append(match(template, signal, psd, 25)[0])
    assert float(ours[0, 0]) == pytest.approx(max(matches), abs=1e-4)
    assert int(ours[0, 2]) == np.argmax(matches)


def test_pycbcs_combiners_accept_the_files(program):
    for name in "bank.hdf", "bank.xml":
        flags = (
            f"--signal-approximant IMRPhenomXPHM {BANKSIM} {name} --template-approximant IMRPhenomD"
        )
        assert banksim.main([*flags.split(), "--match-file", f"{name}.dat"]) == 0
    program("pycbc_banksim_combine_banks", "-I", "bank.hdf.dat", "bank.xml.dat", "-o", "all.dat")
    program("pycbc_banksim_match_combine", "--match-files", "all.dat", "-o", "all.hdf")
    with h5py.File("all.hdf") as file:
        np.testing.assert_allclose(
            file["trig_params/match"], np.loadtxt("bank.hdf.dat", usecols=0), atol=1e-4
        )


def test_a_split_banks_chisq_files_merge_by_the_best_match(write_hdf, capsys):
    flags = f"--signal-approximant IMRPhenomXPHM --template-approximant IMRPhenomD {BANKSIM}"
    more = "--mchirp-window 0.1 --match-file"
    for part, rows in {"all": slice(60), "a": slice(25), "b": slice(25, 60)}.items():
        write_hdf(f"{part}.hdf", **{name: values[rows] for name, values in BANK.items()})
        assert banksim.main(f"{flags} {part}.hdf {more} {part}".split()) == 0
    assert main("merge a.chisq.hdf b.chisq.hdf --output-file merged.hdf".split()) == 0
    whole, merged = (read_results(name, bins=True) for name in ("all.chisq.hdf", "merged.hdf"))
    assert set(merged["bank_file"]) == {"a.hdf", "b.hdf"}
    merged["template_id"] += 25 * (merged["bank_file"] == "b.hdf")
    for name in whole.colnames:
        np.testing.assert_equal(list(merged[name]), list(whole[name]), name)

    assert banksim.main(f"{flags} b.hdf --snr 9 {more} loud".split()) == 0
    for other, message in ("a", "give each part once"), ("loud", "more than its bank"):
        assert main(f"merge a.chisq.hdf {other}.chisq.hdf --output-file no.hdf".split()) == 2
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("drop_in", "flag"),
    [
        (faithsim, "--cuda"),
        (faithsim, "--psdvar-segment 8"),
        (banksim, "--processing-scheme cuda"),
        (banksim, "--fft-backends numpy"),
        (banksim, "--strain-high-pass 15"),
    ],
)
def test_a_flag_that_cannot_be_honoured_is_refused_by_name(drop_in, flag, capsys):
    flags = {
        faithsim: f"--param-file bank.xml --waveform1-app TaylorF2 --waveform2-app TaylorF2 "
        f"{FILTER} --filter-wave 16",
        banksim: f"--signal-app TaylorF2 {BANKSIM} bank.hdf --template-app TaylorF2",
    }
    assert drop_in.main(f"{flags[drop_in]} --match-file m {flag}".split()) == 2
    assert f"{flag.split()[0]} cannot be honoured" in capsys.readouterr().err


def test_banksim_takes_the_loudest_sample_and_not_the_nearest(write_hdf, write_xml, both):
    """This peak is skewed: the sample nearest to it has 0.97125."""
    signal = {"mass1": 1.405, "mass2": 1.348, "spin1z": -0.008, "spin2z": 0.037}
    signal |= {"inclination": 0.501, "distance": 100}
    write_xml("star.xml", "sim_inspiral", {name: [value] for name, value in signal.items()})
    write_hdf(
        "one.hdf", mass1=[1.414], mass2=[1.339], spin1z=[0.023], spin2z=[-0.021], f_lower=[20.0]
    )
    stock, ours = both(
        banksim,
        f"""--signal-file star.xml --signal-approximant IMRPhenomXAS --signal-start-frequency 19
        --template-file one.hdf --template-approximant IMRPhenomD --template-start-frequency 20
        {FILTER} --filter-low-frequency-cutoff 20 --filter-signal-length 256""",
    )
    assert float(ours[0, 0]) == pytest.approx(float(stock[0, 0]), abs=2e-5)
    assert float(ours[0, 0]) == pytest.approx(0.97289, abs=2e-4)


def test_banksim_agrees_on_random_pairs(both):
    """At 512 Hz a sample costs so much that it often decides the winner."""
    stock, ours = both(banksim, banksim_pairs.write(banksim_pairs.COARSE, num_signals=60, seed=1))
    np.testing.assert_allclose(ours[:, 0].astype(float), stock[:, 0].astype(float), atol=2e-5)
    np.testing.assert_array_equal(ours[:, 2], stock[:, 2])
