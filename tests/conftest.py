import gc
import os
import shutil
import sysconfig
from contextlib import chdir
from importlib.metadata import version
from pathlib import Path

import h5py
import pytest
from astropy.utils import iers
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# PyCBC's own detector would have astropy fetch the Earth's rotation once its tables are old.
iers.conf.auto_download = False

REFERENCES = Path(__file__).parent / "stored/references"


@pytest.fixture(scope="session")
def data():
    """The folder of real public files."""
    folder = os.environ.get("PYCBC_CHI2ACC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set PYCBC_CHI2ACC_DATA to the folder that holds it")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def short():
    """A search for black holes, on segments short enough to be quick."""
    from pycbc_chi2acc import Search

    return Search("aLIGOZeroDetHighPower", segment_length=16, chisq_bins=16)


@pytest.fixture(scope="session")
def long():
    """A search on which neutron stars fit."""
    from pycbc_chi2acc import Search

    return Search("aLIGOZeroDetHighPower", segment_length=256, chisq_bins=16)


@pytest.fixture(scope="session")
def program():
    """Run one of PyCBC's programs, which is spared importing PyCBC again."""
    import pipeline

    def run(name, *args):
        pipeline.run_forked([str(Path(sysconfig.get_path("scripts"), name)), *map(str, args)])

    return run


@pytest.fixture(scope="session")
def reference(request, tmp_path_factory):
    """Return a folder with the files that `make` writes in its working folder.

    It is slow, so they come from ``stored/references``, unless other libraries made those.
    ``tests/remake_references`` stores them anew.
    """
    mode, record = request.config.getoption("references"), REFERENCES / "made-with.txt"
    libraries = f"PyCBC {version('pycbc')} with LALSuite {version('lalsuite')}\n"

    def files(name, make):
        folder = tmp_path_factory.mktemp(name)
        if mode == "stored" and record.read_text() == libraries:
            shutil.unpack_archive(REFERENCES / f"{name}.tar.xz", folder)
            return folder
        with chdir(folder):
            make()
        if mode == "store":
            shutil.make_archive(REFERENCES / name, "xztar", folder)
            record.write_text(libraries)
        return folder

    return files


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "reference" in getattr(item, "fixturenames", ()):
            item.add_marker("reference")


@pytest.fixture
def write_hdf(tmp_path):
    """Write columns as a PyCBC bank, and return its path."""

    def write(name="bank.hdf", **columns):
        with h5py.File(tmp_path / name, "w") as file:
            file.update(columns)
        return str(tmp_path / name)

    return write


@pytest.fixture(scope="session")
def write_xml():
    """Write columns as a LIGO_LW table, in which the others are blank."""
    from igwn_ligolw import ligolw, lsctables, utils

    kinds = {
        "sim_inspiral": lsctables.SimInspiralTable,
        "sngl_inspiral": lsctables.SnglInspiralTable,
    }

    def write(path, name, columns):
        document, kind = ligolw.Document(), kinds[name]
        table = document.appendChild(ligolw.LIGO_LW()).appendChild(kind.new())
        types = kind.validcolumns.items()
        blank = {column.split(":")[-1]: "" if "string" in of else 0 for column, of in types}
        for values in zip(*columns.values(), strict=True):
            table.append(table.RowType(**blank | dict(zip(columns, values, strict=True))))
        utils.write_filename(document, str(path))

    return write


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects, which each collection of garbage would go through


def pytest_configure(config):
    # Parallel test processes would otherwise fight over the cores.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # They then keep the memory of freed arrays, which glibc would return and map anew each time.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", "1000000000")
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", "2000000000")
