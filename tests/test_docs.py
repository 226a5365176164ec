"""The examples of the manual and of --help run and print what is shown, and links lead somewhere.

Each ``sh`` and ``python`` block of a page is run, in order. A ``text`` block just after one is its
output, of which a last line "…" leaves out the rest. With ``PYCBC_CHI2ACC_STORE=1``, those outputs
and the figures in ``docs/images`` are written anew.
"""

import io
import os
import re
import shutil
import subprocess
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from shown import assert_alike

from pycbc_chi2acc.cli.main import commands

ROOT = Path(__file__).parents[1]
README, PAGES = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))
PROGRAMS = dict(re.findall(r"(\w+) = (\S+):main", (ROOT / "setup.cfg").read_text()))
STORE = os.environ.get("PYCBC_CHI2ACC_STORE")
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
#: The tutorial whose first block makes a search's files. A page that links to it starts with them.
TUTORIAL, ITS_FILES = ROOT / "docs/tutorial-search.md", "tutorial-search.md#the-files"


pytestmark = pytest.mark.usefixtures("as_a_reader")


def bash(text):
    done = subprocess.run(["bash", "-ec", text], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def shell(text):
    """Run commands, and return what they print. Ours run here, which spares importing PyCBC."""
    with redirect_stdout(io.StringIO()) as printed:
        for line in filter(None, text.replace("\\\n", "").splitlines()):
            if module := PROGRAMS.get(line.split()[0]):
                words = bash(rf"printf '%s\0' {line}").split("\0")[1:-1]
                assert import_module(module).main(words) == 0, line
            else:
                print(bash(line.replace(" examples/", f" {ROOT}/examples/")), end="")
    return printed.getvalue()


def python(text, names):
    with redirect_stdout(io.StringIO()) as printed:
        exec(text, names)
    return printed.getvalue()


def as_shown(printed, shown):
    lines = [line.rstrip() for line in printed.replace(os.getcwd(), "/home/you").splitlines()]
    if shown.endswith("\n…\n"):
        lines[shown.count("\n") - 1 :] = ["…"]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, request):
    text = page.read_text()
    names = {"__name__": "__main__", "__file__": "example.py"}  # as if it were a script
    blocks = list(BLOCK.finditer(text))
    if page == TUTORIAL:  # which the fixture has run
        assert blocks.pop(0)[2] == "python examples/small_search.py small\ncd small\n"
    if page == TUTORIAL or ITS_FILES in text:
        shutil.copytree(request.getfixturevalue("small_search"), ".", dirs_exist_ok=True)
    for block in blocks:
        language, code, shown = block.groups()
        printed = shell(code) if language == "sh" else python(code, names)
        if shown is not None and STORE:
            text = text.replace(
                block[0], block[0].rpartition(shown)[0] + as_shown(printed, shown) + "```"
            )
            page.write_text(text)
        elif shown is not None:
            assert_alike(as_shown(printed, shown), shown)
    for name in [name for name in names if name.startswith("test_")]:
        names[name]()
    for name in re.findall(r"\]\(images/(.*?)\)", text):
        assert Path(name).exists()
        if STORE:  # without the metadata, which names the command
            plt.imsave(
                page.parent / "images" / name, plt.imread(name), pil_kwargs={"optimize": True}
            )


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_only_what_installs_launches_or_tests_is_left_unrun(page):
    for block in re.findall(r"^```console\n(.*?)^```", page.read_text(), re.M | re.S):
        for command in re.findall(r"^\$ (.*)", block, re.M):
            assert re.match(r"pip|conda|mpirun|pytest|ruff|sphinx|python bench|\.ci|PYCBC", command)


def test_the_readme_shows_what_its_command_prints():
    _, command, shown = BLOCK.search(README.read_text()).groups()
    printed = shell(command[command.index("pycbc_chi2acc pair") :])
    verdict = printed[printed.index("χ² standard") :]
    if np.lib.NumpyVersion(np.__version__) < "2.0.0":
        # On the old stacks, the fit ends at a slightly different place in its flat minimum.
        [new], [old] = (re.findall("Template.*", text) for text in (verdict, shown))
        values = (list(map(float, re.findall(r":(\S+)", line))) for line in (new, old))
        np.testing.assert_allclose(*values, atol=0.002)
        verdict = verdict.replace(new, old)
    assert_alike(as_shown(verdict, shown), shown)
    assert verdict.splitlines()[:2] == shown.splitlines()[:2]


def test_the_readmes_python_prints_a_verdict():
    [code] = [block[2] for block in BLOCK.finditer(README.read_text()) if block[1] == "python"]
    assert python(code, {}).startswith("χ² standard")


def test_each_help_ends_in_an_example_that_runs(small_search, capsys):
    shutil.copytree(small_search, ".", dirs_exist_ok=True)
    for command in [*PROGRAMS, *(f"pycbc_chi2acc {name}" for name in commands())]:
        program, *words = command.split()
        with pytest.raises(SystemExit):
            import_module(PROGRAMS[program]).main([*words, "--help"])
        example = capsys.readouterr().out.partition("\nexample:\n")[2]
        assert command in example
        shell(example)


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
