import json
import subprocess
import sys

import pytest

from pycbc_chi2acc import Search, compare, read_results
from pycbc_chi2acc.cli.main import commands, main

MODELS = "--signal-approximant IMRPhenomXHM --template-approximant IMRPhenomD".split()
SEARCH = "--psd-model aLIGOZeroDetHighPower --segment-length 16 --chisq-bins 16".split()
PAIR = [
    "pair",
    *MODELS,
    "--params",
    "mass1:30",
    "mass2=8",
    "inclination:1",
    "--maximize",
    "time-phase",
]


@pytest.mark.parametrize(
    "words", [["main"], *(["main", name] for name in commands()), ["faithsim"], ["banksim"]]
)
@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_no_library(words, flag):
    code = f"""import sys, atexit
from pycbc_chi2acc.cli.{words[0]} import main
atexit.register(lambda: print({{'pycbc', 'numpy', 'lal'}} & sys.modules.keys(), file=sys.stderr))
main({[*words[1:], flag]})"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "pycbc_chi2acc" in done.stdout
    assert done.stderr == "set()\n"


def test_json_is_to_dict(short, capsys):
    assert main([*PAIR, *SEARCH, "--json"]) == 0
    binary = {"mass1": 30, "mass2": 8, "inclination": 1}
    expected = compare("IMRPhenomXHM", "IMRPhenomD", binary, short, maximize="time-phase")
    assert json.loads(capsys.readouterr().out) == expected.to_dict()


@pytest.mark.parametrize(
    ("more", "status"),
    [
        ("", 0),
        ("--require chisq", 0),
        ("--require both", 1),
        ("--require chisq --snr 100", 1),
        ("--require detection --epsilon-max 0.1", 0),
    ],
)
def test_require_gates(more, status, capsys):
    assert main([*PAIR, *SEARCH, *more.split()]) == status
    said = capsys.readouterr().out
    assert all(
        words in said for words in ("χ² standard", "Detection standard", "Critical SNR", " Hz (")
    )


def test_several_numbers_of_bins(capsys):
    assert main([*PAIR, *SEARCH, "8", "O3", "--json"]) == 0
    assert [result["num_bins"] for result in json.loads(capsys.readouterr().out)] == [16, 8, 36]


@pytest.mark.parametrize(
    ("more", "word"),
    [
        ("--params spin1_z:0.9", "spin1z"),
        ("--params mass1:3", "twice"),
        ("--params spin1z", "name:value"),
        ("--params spin1z:high", "high"),
        ("--chisq-bins 2.5", "2.5"),
        ("--search-preset O4", "O3"),
        ("--psd-model aLIGO", "aLIGO"),
        ("--config-files none.ini", "none.ini"),
        ("--signal-approximant SpinTaylorT4Fourier", "SpinTaylorT4Fourier"),
        ("--signal-approximant none.h5", "none.h5"),
        ("--snr nan", "snr"),
    ],
)
def test_bad_input_is_one_line_and_status_2(more, word, capfd):
    assert main([*PAIR, *SEARCH, *more.split()]) == 2
    said = capfd.readouterr()
    assert (said.out, said.err.count("\n")) == ("", 1)
    assert word in said.err


@pytest.mark.parametrize(
    ("flag", "name"),
    [
        ("--asd-file", "psd/aligo_O3actual_L1.txt"),
        ("--strain-file", "strain/H-H1_LOSC_4_V2-1126259446-32.hdf5"),
    ],
)
def test_real_noise(data, flag, name, capsys):
    flags = ["--search-preset", "O3", "--segment-length", "32", flag, str(data / name), "--json"]
    assert main([*PAIR, *flags]) == 0
    search = Search.preset("O3", data / name, segment_length=32)
    binary = {"mass1": 30, "mass2": 8, "inclination": 1}
    expected = compare("IMRPhenomXHM", "IMRPhenomD", binary, search, maximize="time-phase")
    assert json.loads(capsys.readouterr().out)["delta_chisq_r"] == expected.delta_chisq_r


def test_a_bad_row_fails_the_gate_and_nothing_else(tmp_path, capsys):
    (tmp_path / "points.csv").write_text("mass1,mass2\n30,20\n30,x\n")
    words = [
        "survey",
        *MODELS,
        *SEARCH,
        "--param-file",
        f"{tmp_path}/points.csv",
        "--params",
        "spin1z:0.1",
    ]
    words += ["--output-file", f"{tmp_path}/r.hdf"]
    assert main(words) == 0
    assert "row 1, column mass2 is 'x'" in capsys.readouterr().out
    assert list(read_results(tmp_path / "r.hdf")["spin1z"]) == [0.1, 0.1]
    assert main([*words, "--require", "chisq"]) == 1


def test_bank_takes_each_injections_own_model(data, tmp_path):
    words = f"""bank
    --param-file {data}/injections/HL-INJECTIONS_BBH01_INJ-1127271617-1027800.xml.gz
    --bank-file {data}/banks/H1L1-SBANK_FOR_GW150914ER10.xml.gz --template-approximant IMRPhenomD
    --asd-file {data}/psd/o1.txt --low-frequency-cutoff 30 --segment-length 32 --shard 1/20000
    --output-file {tmp_path}/r.hdf"""
    assert main(words.split()) == 0
    table = read_results(tmp_path / "r.hdf")
    assert (list(table["row"]), set(table["error"])) == ([1], {""})
    assert table["mismatch"].min() < 0.03
