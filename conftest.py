"""What the examples of the manual and of the docstrings run in."""

import os
import shutil
import subprocess
import sys
import sysconfig
import warnings
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def small_search(tmp_path_factory):
    """The folder that the search tutorial makes."""
    script, folder = (
        Path(__file__).parent / "examples/small_search.py",
        tmp_path_factory.mktemp("small"),
    )
    subprocess.run([sys.executable, script, folder], check=True)
    return folder


@pytest.fixture
def as_a_reader(tmp_path, monkeypatch):
    """An empty folder, and an activated environment."""
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def _for_a_doctest(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("as_a_reader")
        # An example has too few signals for a trustworthy volume, and is rightly told so.
        warnings.filterwarnings("ignore", "few signals carry|signals are still found")
        if '"search.ini"' in request.node.dtest.docstring:
            shutil.copytree(request.getfixturevalue("small_search"), ".", dirs_exist_ok=True)
