import shutil

import h5py
import numpy as np
import pytest
from pycbc.results.metadata import load_metadata_from_file

import pycbc_chi2acc as chi2acc
from pycbc_chi2acc.cli import banksim, faithsim, report
from pycbc_chi2acc.io import results
from pycbc_chi2acc.report.repeat import command_for

NAME = "<b>x</b>"
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def make(*args):
    return report.main(list(map(str, args)))


@pytest.fixture(scope="module")
def hopeless(folder, search):
    def model(**params):
        raise RuntimeError(f"{NAME} broke")

    model.__name__ = NAME
    points = {"mass1": [30, 31], "mass2": [20, 20]}
    chi2acc.survey(model, "IMRPhenomD", points, search, output_file=folder / "hopeless.hdf")
    return folder / "hopeless.hdf"


@pytest.fixture(scope="module")
def written(folder, surveyed, budgeted, audited, hopeless):
    files = [folder / f"{name}.hdf" for name in ("survey", "bank", "audit")]
    flags = "--output-file", folder / "all.html", "--title", NAME, "--figure-dir", folder / "a/b"
    assert make(*files, hopeless, *flags) == 0
    return folder / "all.html"


@pytest.fixture(scope="module")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET.split())


@pytest.fixture
def page(browser, written):
    """The page, which must ask for nothing else and raise no complaint while a test uses it."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda sent: sent.url.startswith("data:") or faults.append(sent.url))
    page.goto(written.as_uri())
    yield page
    page.close()
    assert faults == [written.as_uri()]


def test_sorting_is_by_number_and_commands_move_with_their_rows(page, surveyed, folder):
    table = page.locator("#result-1 .worst")

    def order():
        return [int(text) for text in table.locator("td button").all_inner_texts()]

    good = surveyed[:4]
    assert order() == np.argsort(-good["delta_chisq_r"] / good["tolerance"]).tolist()
    heading = table.locator("th button", has_text="mass2")
    heading.click()
    assert order() == [3, 2, 1, 0]  # 9 before 10
    heading.click()
    assert order() == [0, 1, 2, 3]
    assert not table.locator("code:visible").count()
    table.locator("td button").nth(2).click()
    expected = command_for(surveyed[2], str(folder / "survey.hdf"))
    assert table.locator("code:visible").all_inner_texts() == [expected]


def test_names_show_as_typed(page):
    assert page.title() == page.inner_text("h1") == NAME
    assert page.inner_text("#result-4 h2").endswith(NAME)
    assert f"{NAME} broke" in page.inner_text("#result-4 .causes")
    assert not page.locator("b").count()


def test_the_page_has_each_verdict_and_its_figures_and_fits_a_phone(page):
    leads = page.locator(".lead").all_inner_texts()
    assert leads[0].startswith("✗ Of 4 signals with a result, 2 fail the χ² standard, and 2 fail")
    assert leads[3] == "✗ No row has a result."
    assert all(lead in page.inner_text(".overview") for lead in leads)
    assert page.inner_text("#result-1 .caution").startswith("2 of the 6 rows have no result")
    assert page.inner_text("#result-1 .small tbody").startswith("χ²\t2 of 4\t")
    assert page.inner_text("#result-1 .causes tbody").startswith("2\t4\tspin 1 has magnitude 1.5")
    assert [page.locator(f"#result-{n} img").count() for n in (1, 2, 3, 4)] == [5, 6, 6, 0]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_saved_figures_have_metadata(written):
    path = written.parent / "a/b/2-bank-budget.png"
    assert "noise-free" in load_metadata_from_file(str(path))[path.name]["caption"]


def test_the_drop_ins_results(folder, audited, monkeypatch):
    monkeypatch.chdir(folder)
    shared = (
        "--psd-model aLIGOZeroDetHighPower --filter-low-frequency-cutoff 20 "
        "--filter-sample-rate 1024 --match-file match.txt"
    )
    runs = {
        faithsim: "--param-file templates.hdf --filter-waveform-length 8 --chisq-file f.hdf "
        "--waveform1-approximant IMRPhenomXAS --waveform2-approximant IMRPhenomD",
        banksim: "--template-file templates.hdf --signal-file templates.hdf --chisq-file b.hdf "
        "--filter-signal-length 8 --signal-approximant IMRPhenomXAS "
        "--template-approximant IMRPhenomD",
    }
    for program, flags in runs.items():
        assert program.main(f"{shared} {flags}".split()) == 0
    assert make("f.hdf", "b.hdf", "--output-file", "stock.html") == 0
    assert (folder / "stock.html").read_text().count("has no command of its own") == 2


def test_a_hundred_thousand_rows_stay_light(folder, surveyed, tmp_path):
    random = np.random.default_rng(0)
    table = surveyed[random.integers(len(surveyed), size=100_000)]
    for name in "mass1", "mass2", "spin1z", "inclination", "mismatch", "delta_chisq_r":
        table[name] = table[name] * random.lognormal(0, 0.4, len(table))
    psd = results.read_psd(folder / "survey.hdf")
    results.write(tmp_path / "big.hdf", table, iter(()), psd, False)
    assert make(tmp_path / "big.hdf", "--output-file", tmp_path / "big.html") == 0
    assert (tmp_path / "big.html").stat().st_size < 1e6


@pytest.mark.parametrize(
    ("source", "output", "message"),
    [
        ("result.hdf", "result.hdf", "end the name in .html"),
        ("result.hdf", "link.html", "is one of the results"),
        ("result.hdf", "no/page.html", "cannot write"),
        ("absent.hdf", "page.html", "absent.hdf"),
        ("other.hdf", "page.html", "not a result"),
    ],
)
def test_bad_paths_are_refused_and_harm_nothing(
    hopeless, tmp_path, capsys, source, output, message
):
    shutil.copy(hopeless, tmp_path / "result.hdf")
    (tmp_path / "link.html").symlink_to("result.hdf")
    h5py.File(tmp_path / "other.hdf", "w").close()
    assert make(tmp_path / source, "--output-file", tmp_path / output) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "result.hdf").read_bytes() == hopeless.read_bytes()
    assert not (tmp_path / "page.html").exists()
