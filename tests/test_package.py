"""The layout of the package, and its public names."""

import ast
import inspect
import re
import sys
import textwrap
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pycbc_chi2acc
from pycbc_chi2acc.workflow import setup_sharded_study

ROOT = Path(pycbc_chi2acc.__file__).parent
#: A folder imports only from those before it.
FOLDERS = """base core adapters parameters io strain waveforms search binning fit bank pipeline
noise population batch flags studies dropins plot report workflow cli""".split()
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
    for path in ROOT.glob("*/**/*.py")
}


def imports(module):
    """Yield the full name of all that a module imports, however late or only for types."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (home, *(f"{home}.{alias.name}" for alias in node.names))


def imported_by(folder):
    return {
        name for module in MODULES if module.split(".")[1] == folder for name in imports(module)
    }


def test_every_folder_has_its_place():
    assert {module.split(".")[1] for module in MODULES} == set(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_point_one_way(folder):
    used = {name.split(".")[1] for name in imported_by(folder) if name.startswith("pycbc_chi2acc.")}
    assert used <= set(FOLDERS[: FOLDERS.index(folder) + 1])


def test_no_modules_import_each_other():
    graph = {module: MODULES.keys() & imports(module) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_core_needs_numpy_and_scipy_alone():
    outside = {name.split(".")[0] for name in imported_by("core")} - sys.stdlib_module_names
    assert outside == {"numpy", "scipy", "pycbc_chi2acc"}


@pytest.mark.parametrize(
    "module", ["pycbc_chi2acc", "pycbc_chi2acc.plot", "pycbc_chi2acc.workflow"]
)
def test_every_public_name_is_documented(module):
    manual = (Path(__file__).parents[1] / "docs/api.md").read_text()
    for name in import_module(module).__all__:
        assert getattr(import_module(module), name).__doc__
        assert re.search(rf"\b{name}\b", manual)


def public(module):
    """Yield each public function and class, and each public method of those."""
    for name in import_module(module).__all__:
        yield (member := getattr(import_module(module), name))
        for method, value in vars(member).items() if inspect.isclass(member) else ():
            if not method.startswith("_") and inspect.isroutine(value):
                yield getattr(member, method)


PUBLIC = [*public("pycbc_chi2acc"), *public("pycbc_chi2acc.plot"), setup_sharded_study]


@pytest.mark.parametrize("member", PUBLIC, ids=lambda member: member.__qualname__)
def test_a_docstring_says_what_is_returned_and_raised_with_an_example(member):
    sections = re.findall(r"^(\w+)\n-+$", inspect.getdoc(member), re.MULTILINE)
    if inspect.isclass(member):
        assert "Examples" in sections
        return
    signature = inspect.signature(member)
    assert ("Returns" in sections) == (signature.return_annotation not in (None, "None"))
    assert "Raises" in sections or list(signature.parameters) == ["self"]
    assert "Examples" in sections or "self" in signature.parameters  # which its class shows


@pytest.mark.parametrize("member", PUBLIC, ids=lambda member: member.__qualname__)
def test_no_public_type_is_any(member):
    node = ast.parse(textwrap.dedent(inspect.getsource(member))).body[0]
    parts = node.body if inspect.isclass(member) else [node]
    for part in parts:
        if isinstance(part, ast.AnnAssign):
            assert "Any" not in ast.unparse(part)
        elif isinstance(part, ast.FunctionDef) and not re.match("_(?!_init)", part.name):
            assert "Any" not in ast.unparse(part.args) + ast.unparse(part.returns)
