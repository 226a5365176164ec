"""The direction of imports, and the public names."""

import ast
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pycbc_chi2acc

ROOT = Path(pycbc_chi2acc.__file__).parent
LAYERS = {"core": 0, "adapters": 1, "studies": 2, "plot": 3, "workflow": 3, "cli": 4}


def imports(layer):
    for path in (ROOT / layer).rglob("*.py"):
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    used = {parts[1] for parts in imports(layer) if parts[0] == "pycbc_chi2acc"}
    assert used <= {
        layer,
        "__version__",
        *(name for name in LAYERS if LAYERS[name] < LAYERS[layer]),
    }


def test_the_core_needs_numpy_and_scipy_alone():
    outside = {parts[0] for parts in imports("core")} - sys.stdlib_module_names
    assert outside == {"numpy", "scipy", "pycbc_chi2acc"}


@pytest.mark.parametrize(
    "module", ["pycbc_chi2acc", "pycbc_chi2acc.plot", "pycbc_chi2acc.workflow"]
)
def test_every_public_name_is_documented(module):
    manual = (Path(__file__).parents[1] / "docs/api.md").read_text()
    for name in import_module(module).__all__:
        assert getattr(import_module(module), name).__doc__
        assert f"`{name}" in manual
