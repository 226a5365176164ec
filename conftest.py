"""What the tests and the docstrings' examples share: the one live search, and a reader's folder."""

import fcntl
import os
import shutil
import sysconfig
import warnings
from pathlib import Path

import pytest

#: The folders and files of tests whose studies always run in worker processes, as users' do.
END_TO_END = {"batch", "cli", "workflow", "test_docs.py", "test_survey.py"}


def pytest_addoption(parser):
    parser.addoption(
        "--references",
        choices=["stored", "live", "store"],
        default="stored",
        help="use the stored output of PyCBC's programs, or run them, or run them and store that",
    )


@pytest.fixture(scope="session")
def small_search(tmp_path_factory):
    """The folder that the search tutorial makes. One process makes it for all. Do not change it."""
    import pipeline

    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent
    folder, draft = shared / "small-search", shared / "small-search-draft"
    with open(shared / "small-search.lock", "w") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        if not folder.exists():
            script = Path(__file__).parent / "examples/small_search.py"
            pipeline.run_forked([str(script), str(draft)])
            draft.rename(folder)
    return folder


@pytest.fixture(autouse=True)
def _hdf5_in_this_process(request, monkeypatch):
    """Spare each sound HDF5 file a process of its own, which would take a fifth of the time."""
    from pycbc_chi2acc.io import hdf, results

    if not request.node.get_closest_marker("hdf5_may_crash"):
        monkeypatch.setattr(hdf, "_require_sound", lambda *state: None)
        monkeypatch.setattr(results, "_in_a_process", lambda write: write())


@pytest.fixture(autouse=True)
def _sound_tasks_in_this_process(request, monkeypatch):
    """Spare a study its worker process if no model of it can crash, unless a test is end to end."""
    from pycbc_chi2acc import InputError
    from pycbc_chi2acc.batch.pool import Pool

    in_workers = Pool.compute

    def may_crash(study, task):
        try:
            return any(model.traits.is_external for model in study.models(task))
        except InputError:  # as the task itself will say
            return False

    def compute(pool, tasks):
        if pool._size > 1:
            yield from in_workers(pool, tasks)
            return
        for task in tasks:
            if may_crash(pool._study, task):
                yield from in_workers(pool, [task])
            else:
                yield task, pool._guarded(task)

    if END_TO_END.isdisjoint(request.path.parts[-2:]):
        monkeypatch.setattr(Pool, "compute", compute)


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
