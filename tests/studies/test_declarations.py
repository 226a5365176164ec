"""A study is declared once, and every tool that serves studies then serves it."""

import sys
from importlib import reload
from pathlib import Path

import h5py
import pytest
from released import stored_result

import pycbc_chi2acc
from pycbc_chi2acc import InputError, plot, read_results, summarize, survey, workflow
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.studies import catalogue

TOY = {
    "__init__": """
from pycbc_chi2acc.studies.declaration import OF_A_MODEL, Declaration
STUDY = Declaration(__name__, "weigh", "How heavy?", OF_A_MODEL, "Add the masses.", ("--help",))
""",
    "study": """
from pycbc_chi2acc.population.points import points_of
from pycbc_chi2acc.batch.runner import run
from pycbc_chi2acc.batch.study import NOTE_COLUMNS, BinaryStudy
class Weighing(BinaryStudy):
    kind, columns = "toy", {"total": float, **NOTE_COLUMNS}
    def models(self, row):
        return []
    def compute(self, row):
        return {"total": self.options["scale"] * (self.binary(row)["mass1"] + 1)}
def weigh(points, search, *, scale=1, **running):
    return run(Weighing(points_of(points, None, 0), search, scale=scale), **running)
""",
    "flags": """
from pycbc_chi2acc.flags import common, inputs, search
def add_flags(parser):
    common.add_points(parser)
    search.add_search(parser)
    parser.add_argument("--scale", type=float)
def run(options):
    from .study import weigh
    return inputs.call(weigh, options, points=inputs.points(options), search=search.search(options))
""",
    "summary": """
from pycbc_chi2acc.studies.verdict import Verdict
def verdict(table):
    total = f"{table['total'].sum():g}"
    return Verdict(f"They weigh {total}.", lines=[("Total", total)], title="Weights")
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """One folder, and one line."""
    (tmp_path / "toy").mkdir()
    for name, source in TOY.items():
        (tmp_path / f"toy/{name}.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        patch.setattr(catalogue, "PACKAGES", [*catalogue.PACKAGES, "toy"])
        yield
    for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
        del sys.modules[name]
    reload(workflow)


def test_a_new_study_is_one_folder_and_one_line(toy, short, capsys, monkeypatch):
    assert list(pycbc_chi2acc.weigh({"mass1": [2, 4], "mass2": 1}, short)["total"]) == [3, 5]
    with pytest.raises(SystemExit):
        main(["--help"])
    assert "toy           How heavy?" in capsys.readouterr().out

    words = "toy --params mass1:2:2.001 mass2:1 --num-points 4 --scale 10 --segment-length 4"
    words += " --psd-model aLIGOZeroDetHighPower"
    for index in 0, 1:
        assert main(f"{words} --shard {index}/2 --output-file {index}.hdf".split()) == 0
    assert main("merge 0.hdf 1.hdf --output-file all.hdf".split()) == 0
    assert "Total  120" in str(summarize(read_results("all.hdf")))
    assert main("merge 0.hdf 1.hdf --output-file other.hdf --require chisq".split()) == 2
    assert main("report all.hdf --output-file page.html".split()) == 0
    assert "They weigh 120" in Path("page.html").read_text()
    assert "Add the masses" in reload(workflow).ToyExecutable.__doc__

    # The rehearsal would start a process that has not been told of the toy.
    monkeypatch.setattr("pycbc_chi2acc.workflow.dag._rehearse", lambda *given: None)
    assert main(f"dag --num-shards 2 {words} --output-file big.hdf".split()) == 0
    assert "--scale=10.0" in Path("big.hdf.dag/shard.sub").read_text()


def unpacked(kind, folder):
    return stored_result(f"second-release/{kind}", folder)


@pytest.mark.parametrize("kind", ["faithfulness", "forecast", "bias", "bank"])
@pytest.mark.filterwarnings("ignore:no waveform uses")
def test_another_studys_result_as_points_gives_a_surveys_summary(kind, short, tmp_path):
    points = read_results(unpacked(kind, tmp_path))[:2]
    table = survey("IMRPhenomXPHM", "IMRPhenomD", points, short, maximize="time-phase")
    labels = [label for label, _ in summarize(table).verdict]
    assert labels[1:4] == ["χ² standard", "Detection standard", "Percentiles"]
    assert not {"SNR at which", "Mean χ²_r budget", "  SNR-weighted"} & set(labels)


def test_a_gate_that_a_study_lacks_is_refused(tmp_path, capsys):
    words = ["merge", unpacked("forecast", tmp_path), "--output-file", str(tmp_path / "out.hdf")]
    assert main([*words, "--require", "both"]) == 2
    assert "forecast does not judge" in capsys.readouterr().err
    assert not (tmp_path / "out.hdf").exists()


@pytest.mark.parametrize("name", ["mismatch", "bins/bin_edges/values", "bins", "psd"])
def test_merge_names_a_dataset_that_is_lacking(name, tmp_path, capsys):
    with h5py.File(path := unpacked("survey", tmp_path), "a") as file:
        del file[name]
    assert main(["merge", path, "--output-file", str(tmp_path / "out.hdf")]) == 2
    assert f"lacks the dataset {name}" in capsys.readouterr().err
    assert [each.name for each in tmp_path.iterdir()] == ["survey.hdf"]


def test_only_our_own_pages_and_figures_are_replaced(tmp_path):
    from matplotlib.figure import Figure

    (page := tmp_path / "index.html").write_text("<p>my thesis</p>")
    words = ["report", unpacked("faithfulness", tmp_path), "--output-file", str(page)]
    assert main(words) == 2
    assert page.read_text() == "<p>my thesis</p>"
    assert main([*words, "--overwrite"]) == 0
    assert main(words) == 0

    for path in tmp_path / "a.png", tmp_path / "a.pdf":
        (figure := Figure(figsize=(1, 1))).savefig(path)
        with pytest.raises(InputError, match="pass --overwrite"):
            plot.save_figure(figure, path)
        plot.save_figure(figure, path, overwrite=True)
        plot.save_figure(figure, path)


@pytest.mark.parametrize("flag", ["--match-file", "--chisq-file"])
def test_a_drop_in_does_not_replace_a_bank(flag, write_hdf, tmp_path):
    from pycbc_chi2acc.cli import faithsim

    bank = write_hdf(mass1=[30.0], mass2=[20.0])
    before = Path(bank).read_bytes()
    words = f"""--param-file {bank} --waveform1-approximant IMRPhenomD --filter-sample-rate 1024
    --waveform2-approximant IMRPhenomD --filter-low-frequency-cutoff 20 --filter-waveform-length 4
    --psd-model aLIGOZeroDetHighPower --match-file {tmp_path}/match.dat {flag} {bank}"""
    assert faithsim.main(words.split()) == 2
    assert Path(bank).read_bytes() == before


def test_delta_chisq_needs_only_the_plugin_layer():
    import subprocess

    code = "import sys; from pycbc_chi2acc import Search, delta_chisq; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    folders = {name.split(".")[1] for name in loaded.split() if name.startswith("pycbc_chi2acc.")}
    assert folders == {
        "base",
        "core",
        "adapters",
        "parameters",
        "io",
        "strain",
        "waveforms",
        "search",
    }
