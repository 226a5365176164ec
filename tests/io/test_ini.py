import argparse
import json
import runpy
import sysconfig

import pytest

from pycbc_chi2acc import InputError, Notice, Search, compare
from pycbc_chi2acc.adapters.internals import actions_of, release
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.io.ini import read_section
from pycbc_chi2acc.search import inspiral_options
from pycbc_chi2acc.search.bins import RULES
from pycbc_chi2acc.search.ini import read_inspiral_options

INSPIRAL = f"""\
; the search
[executables]
inspiral = ${{which:pycbc_inspiral}}

[workflow]
bank = ${{resolve:https://example.org/bank.hdf}}
rate = 1024

[inspiral&single_template]
sample-rate = ${{workflow|rate}}
low-frequency-cutoff = ${{shared|cutoff}}
segment-length = 16
approximant = 'SPAtmplt:mtotal<4' 'IMRPhenomD:else'
order = -1
chisq-bins = "{RULES["O3"]}"
enable-bank-start-frequency =
"""
SHARED = "[shared]\ncutoff = 25\n"
EXPECTED = {
    "sample_rate": 1024,
    "low_frequency_cutoff": 25,
    "segment_length": 16,
    "order": -1,
    "enable_bank_start_frequency": True,
    "chisq_bins": RULES["O3"],
    "approximant": "'SPAtmplt:mtotal<4' 'IMRPhenomD:else'",
}


@pytest.fixture
def files(tmp_path):
    def write(*texts, encoding="utf-8"):
        paths = [tmp_path / f"part{number}.ini" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text.encode(encoding))
        return paths

    return write


@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", " \r\n"), ("cp1252", "\r")],
)
def test_a_real_configuration_however_it_is_saved(files, encoding, end):
    texts = (("; café\n" + text).replace("\n", end) for text in (INSPIRAL, SHARED))
    assert read_inspiral_options(files(*texts, encoding=encoding), None) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("chisq-bins", "Chisq_Bins"),
        ("low-frequency-cutoff", "low-freq"),
        ("rate = 1024", 'rate = "1024"  ; Hz'),
        ("= 16", "= '16' # seconds"),
    ],
)
def test_an_option_however_it_is_typed(files, clean, typed):
    assert read_inspiral_options(files(INSPIRAL.replace(clean, typed), SHARED), None) == EXPECTED


def test_o1s_doubled_quotes(files):
    rule = "'SPAtmplt' if (params.mass1 + params.mass2) < 4 else 'IMRPhenomD'"
    approximant, bins = (text.replace("'", "''") for text in (f'""{rule}""', RULES["O1"]))
    text = f"[inspiral]\napproximant = '{approximant}'\nchisq-bins = '{bins}'\ncluster-method = x"
    found = read_inspiral_options(files(text), None)
    assert (found["approximant"], found["chisq_bins"]) == (rule, RULES["O1"])


def test_absent_options_take_the_defaults_and_keywords_override(files):
    search = Search.from_ini(files(INSPIRAL + SHARED)[0], "aLIGOZeroDetHighPower", segment_length=8)
    assert (search.sample_rate, search.segment_length, search.psd_inverse_length) == (1024, 8, None)


def test_a_banks_f_lower_is_used_only_if_the_search_uses_it(files):
    paths = files(INSPIRAL.replace("enable-bank-start-frequency =", ""), SHARED)
    assert not Search.from_ini(paths, "aLIGOZeroDetHighPower").enable_bank_start_frequency


def test_the_inis_own_psd_and_approximant_serve(files, tmp_path, capsys):
    (asd := tmp_path / "asd.txt").write_text("10 1e-22\n100 4e-24\n2000 2e-23\n")
    own = f"[inspiral-h1]\npsd-model = aLIGOZeroDetHighPower\n[inspiral-l1]\nasd-file = {asd}\n"
    paths = files(INSPIRAL, SHARED, own)
    binary = {"mass1": 30, "mass2": 8}
    for ifo, psd in ("H1", "aLIGOZeroDetHighPower"), ("L1", asd):
        words = f"""pair --signal-approximant IMRPhenomXAS --params mass1:30 mass2:8 --json
        --maximize time-phase --ifo {ifo} --config-files"""
        assert main([*words.split(), *map(str, paths)]) == 0
        search = Search.from_ini(paths, psd, ifo=ifo)
        expected = compare("IMRPhenomXAS", "IMRPhenomD", binary, search, maximize="time-phase")
        assert json.loads(capsys.readouterr().out)["delta_chisq_r"] == expected.delta_chisq_r
    with pytest.raises(InputError, match="no psd-model"):
        Search.from_ini(paths[:2])


def test_detectors_have_their_own_sections(files):
    paths = files(
        INSPIRAL,
        SHARED,
        "[inspiral-h1]\npsd-inverse-length = 4\n[inspiral-L1]\npsd-inverse-length = 8\n",
    )
    assert [read_inspiral_options(paths, ifo)["psd_inverse_length"] for ifo in ("H1", "l1")] == [
        4,
        8,
    ]
    with pytest.raises(InputError, match="differs between H1, L1; choose one with ifo"):
        read_inspiral_options(paths, None)
    with pytest.raises(InputError, match="V1"):
        read_inspiral_options(paths, "V1")


def test_a_tag_applies_to_its_own_jobs(files):
    tagged = "[inspiral-full_data]\npsd-inverse-length = 4\n"
    paths = files(INSPIRAL, SHARED, tagged + "[inspiral-h1-injections]\npsd-inverse-length = 8\n")
    assert read_inspiral_options(paths, "H1", "FULL_DATA")["psd_inverse_length"] == 4
    assert read_inspiral_options(paths, "H1", ["injections"])["psd_inverse_length"] == 8
    for tags in (), ["fulldata"]:
        with pytest.warns(Notice, match=r"\[inspiral-full_data\] and \[inspiral-h1-injections\]"):
            assert read_inspiral_options(paths, "H1", tags) == EXPECTED
    with pytest.raises(InputError, match=r"differs between .*full_data.*h1-injections"):
        read_inspiral_options(paths, "H1", ["full_data", "injections"])


@pytest.mark.parametrize(("ifo", "tags"), [("H1", ["a"]), ("L1", ["B", "o3"]), ("H1", ["a", "b"])])
def test_a_job_gets_the_options_that_a_workflow_gives_it(files, ifo, tags):
    from pycbc.workflow import Executable, WorkflowConfigParser

    sections = "", "-h1", "-l1", "-a", "-b", "-o3", "-b-a", "-l1-b", "-a-h1", "-defaultvalues"
    text = "".join(f"[coinc{name}]\nkey{n} = {n}\n" for n, name in enumerate(sections))
    [path] = files(f"[workflow]\n[executables]\ncoinc = /bin/true\n{text}key3 = default\n")
    job = type("Job", (Executable,), {"current_retention_level": Executable.FINAL_RESULT})
    parser = WorkflowConfigParser([str(path)])
    words = job(parser, "coinc", ifos=[ifo], out_dir=str(path.parent), tags=tags).common_options
    expected = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    assert read_section(path, "coinc", ifo, tags) == expected


def test_every_option_of_pycbc_inspiral_has_one_fate(monkeypatch):
    def stop(parser):
        raise SystemExit(parser)

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", stop)
    with pytest.raises(SystemExit) as stopped:
        runpy.run_path(sysconfig.get_path("scripts") + "/pycbc_inspiral")
    theirs = {action.option_strings[-1][2:] for action in actions_of(stopped.value.code)}
    ours = inspiral_options.OPTIONS
    assert len(set(ours)) == len(ours)
    assert theirs <= set(ours)
    if release() >= (2, 11):  # FFTW's options exist only where it is installed
        assert all(name.startswith("fftw-") for name in set(ours) - theirs - {"cluster-method"})


@pytest.mark.parametrize(
    "line",
    ["gating-file = ${absent|file}", "strain-high-pass = 26", "downsample-factor = 4", "oder = 4"],
)
def test_what_is_not_reproduced_is_named(files, line):
    with pytest.warns(Notice, match=f"left out: {line.split()[0]}, which"):
        assert read_inspiral_options(files(INSPIRAL + line, SHARED), None) == EXPECTED


def test_what_moves_no_number_passes(files):
    lines = "strain-high-pass = 15\ndownsample-factor = 1\nchannel-name = ${absent|h1}\nsnr-thr = 4"
    paths = files(INSPIRAL + lines, SHARED)
    assert read_inspiral_options(paths, None) == EXPECTED
    assert read_section(paths, "inspiral", known=inspiral_options.OPTIONS)["snr-threshold"] == "4"


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([INSPIRAL], r"\$\{shared\|cutoff\}.*not defined"),
        ([SHARED], r"no \[inspiral\]"),
        ([INSPIRAL, "[shared]\ncutoff = ${cutoff}"], "refers to itself"),
        ([INSPIRAL, "[shared]\ncutoff = low"], "'low'"),
        ([INSPIRAL, SHARED, "[shared]\ncutoff = 30"], r"cutoff is set again in .*part2"),
        (["segment-length = 4"], r"part0\.ini"),
    ],
)
def test_a_bad_configuration_is_named(files, texts, message):
    with pytest.raises(InputError, match=message):
        read_inspiral_options(files(*texts), None)
