import json
import shlex

import numpy as np
import pycbc.psd
import pycbc.waveform
import pytest

import pycbc_chi2acc as chi2acc
from pycbc_chi2acc import Search, Waveform
from pycbc_chi2acc.base.options import options_of
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.report.repeat import command_for
from pycbc_chi2acc.search.options import SearchOptions

SHORT = {"segment_length": 8, "sample_rate": 1024}
BINARY = {"mass1": [100 / 3], "mass2": [20.1], "spin1z": [-0.3], "inclination": [1.0]}


def assert_same(found, row):
    for name in "snr", "num_bins", "mismatch", "delta_chisq_r", "search_chisq_r", "epsilon_max":
        assert found[name] == pytest.approx(row[name], rel=1e-6), name
    if "sg_chisq" in row.colnames:
        assert found["sg_chisq"] == pytest.approx(row["sg_chisq"], rel=1e-4)


@pytest.fixture
def check(capsys, tmp_path):
    """Run a study, then the command for its first row, and compare the two."""

    def run(study, *args, **options):
        path = str(tmp_path / "it's here.hdf")
        study(*args, output_file=path, **options)
        row = chi2acc.read_results(path)[0]
        assert not row["error"]
        words = shlex.split(command_for(row, path))
        assert main([*words[1:], "--json"]) == 0
        assert_same(json.loads(capsys.readouterr().out), row)

    return run


def test_pasted_into_a_shell(folder, command):
    search = Search(
        "aLIGOZeroDetHighPower", chisq_bins="get_freq('fSEOBNRv2Peak',30,30,0,0)/9", **SHORT
    )
    signal = Waveform("IMRPhenomXHM", mode_array=[(2, 2), (2, -2), (3, -3)])
    path = folder / "fitted.hdf"
    (row,) = chi2acc.survey(signal, "IMRPhenomD", BINARY, search, output_file=path)
    assert_same(json.loads(command(command_for(row, path.name) + " --json")), row)


@pytest.mark.parametrize(
    ("signal", "template", "more"),
    [
        (Waveform("IMRPhenomD", dchi3=0.1), Waveform("TaylorF2", phase_order=6), {"snr": [31]}),
        (None, ["TaylorF2:mtotal<4", "IMRPhenomD:else"], {"approximant": ["IMRPhenomXAS"]}),
        (Waveform("IMRPhenomXPHM", domain="time"), "IMRPhenomXPHM", {"spin1x": [0.5]}),
        (
            "IMRPhenomXHM",
            "IMRPhenomD",
            {"detector": ["L1"], "ra": [1], "dec": [-1], "tc": [1e9 + 0.123], "distance": [410]},
        ),
    ],
    ids=["options", "rule", "domain", "detector"],
)
def test_a_surveys_row(check, search, signal, template, more):
    options = {"maximize": "time-phase", "epsilon_max": 0.035}
    check(chi2acc.survey, signal, template, BINARY | more, search, **options)


@pytest.mark.filterwarnings("ignore:.*narrowed")
@pytest.mark.parametrize("truncation", [None, 2])
@pytest.mark.parametrize("end", [200, 600, None], ids=["short curve", "curve", "model"])
def test_any_noise(check, end, truncation):
    psd = "aLIGOZeroDetHighPower"
    if end:
        curve = pycbc.psd.from_string(psd, 8 * end, 1 / 8, 10)
        psd = curve * (1 + 50 * np.exp(-((curve.sample_frequencies.numpy() - 60) ** 2)))
    search = Search(psd, psd_inverse_length=truncation, low_frequency_cutoff=25, **SHORT)
    check(chi2acc.survey, "IMRPhenomXAS", "IMRPhenomD", BINARY, search, maximize="time-phase")


#: A value other than the default for each option of a search, which moves the numbers if it can.
OTHER_VALUES = {
    "low_frequency_cutoff": 30,
    "segment_length": 32,
    "sample_rate": 512,
    "chisq_bins": 7,
    "high_frequency_cutoff": 200,
    "psd_inverse_length": 0.5,
    "invpsd_trunc_method": "hann",
    "approximant": "IMRPhenomD",
    "enable_bank_start_frequency": False,
    "max_template_length": 4,
    "order": 4,
    "taper_template": "start",
    "use_compressed_waveforms": True,
    "waveform_decompression_method": "linear",
    "psd_low_frequency_cutoff": 15,
    "invpsd_trunc_which_spectrum": "invpsd",
    "invpsd_trunc_low_freq_fill_value": "fmin",
    "ifo": "V1",
    "sgchisq_snr_threshold": 5,
    "sgchisq_locations": ["mtotal>10:20-15", "mtotal>40:20-30"],
}


@pytest.mark.parametrize("option", options_of(SearchOptions), ids=lambda option: option.name)
@pytest.mark.parametrize("is_curve", [False, True], ids=["model", "curve"])
def test_every_option_of_the_search_is_repeated(check, option, is_curve):
    psd = "aLIGOZeroDetHighPower"
    if is_curve:
        psd = pycbc.psd.from_string(psd, 4200, 1 / 8, 10)
    settings = {"segment_length": 16, "sample_rate": 1024, "psd_inverse_length": 1}
    settings |= {"sgchisq_snr_threshold": 1, "sgchisq_locations": "mtotal>10:20-30"}
    search = Search(psd, **settings | {option.name: OTHER_VALUES[option.name]})
    binary = {"mass1": 8, "mass2": 6, "ra": 1, "dec": 0.3, "tc": 1e9, "distance": 100}
    check(chi2acc.survey, "TaylorF2", "TaylorF2", binary, search, maximize="time-phase")


@pytest.mark.parametrize("template", ["IMRPhenomD", "IMRPhenomXPHM", "TaylorF2"])
@pytest.mark.parametrize("more", [{}, {"f_lower": [23.3], "f_final": [300.0]}], ids=["", "band"])
def test_a_banks_row(check, search, template, more):
    bank = {"mass1": [100 / 3], "mass2": [19.7], "spin2z": [-0.4]} | more
    points = BINARY | {"spin1x": [0.2], "polarization": [0.4]}
    check(chi2acc.verify_bank, "IMRPhenomXPHM", bank, points, search, template=template)


def test_an_audits_row_is_a_shard_of_its_run(audited, folder, monkeypatch):
    words = shlex.split(command_for(audited[1], "audit.hdf"))
    assert words[-4:] == ["--template-approximant", "IMRPhenomD", "--shard", "1/3"]
    monkeypatch.chdir(folder)
    assert main([*words[1:], "--output-file", "again.hdf"]) == 0
    assert_same(chi2acc.read_results("again.hdf")[0], audited[1])


def test_a_script_with_its_own_model_has_no_command(search, tmp_path):
    def IMRPhenomD(**params):
        return pycbc.waveform.get_fd_waveform(approximant="IMRPhenomXAS", **params)

    options = {"maximize": "time-phase", "output_file": tmp_path / "own.hdf"}
    (row,) = chi2acc.survey(IMRPhenomD, "IMRPhenomD", BINARY, search, **options)
    assert not row["error"]
    assert command_for(row, "own.hdf") is None


@pytest.mark.parametrize(("template", "more"), [("SPAtmplt", {}), ("IMRPhenomD", {"dchi3": [0.1]})])
def test_a_bank_row_that_pair_cannot_give_has_no_pair_command(search, tmp_path, template, more):
    binary = {"mass1": [15.0], "mass2": [12.0]}
    options = {"template": template, "output_file": tmp_path / "bank.hdf"}
    (row,) = chi2acc.verify_bank("IMRPhenomD", binary, binary | more, search, **options)
    assert not row["error"]
    assert command_for(row, "bank.hdf") is None
