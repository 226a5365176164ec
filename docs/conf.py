"""The site's settings. Build it with: sphinx-build -W docs build/site"""

import ast
import configparser
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

import latex2mathml.converter
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.inspect import stringify_signature
from sphinx.writers.html5 import HTML5Translator

from pycbc_chi2acc import __version__ as release  # noqa: F401
from pycbc_chi2acc.cli import main

project = html_title = "pycbc_chi2acc"
author = "The pycbc_chi2acc developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_static_path = html_css_files = ["site.css"]
smartquotes = False  # which would turn --flag into a dash
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]  # as GitHub reads it too
html_math_renderer = "mathml"  # which browsers typeset themselves, with no script and no network
nb_execution_mode = "off"  # the tests run the notebooks

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # `signature` gives them, without expanding their aliases
python_maximum_signature_line_length = 90
napoleon_custom_sections = [("Attributes", "params_style")]  # which keeps "a, b : float" whole
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def commands() -> str:
    """Return a section for each command, from its parser."""
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parents[1] / "setup.cfg")
    scripts = setup["options.entry_points"]["console_scripts"].split()[2::3]
    # sphinx-argparse finds a parser only as a function of a module, without arguments.
    for name in main.commands():
        setattr(main, f"parser_of_{name}", partial(main.parser_of, name))
    parsers = [(main.__name__, f"parser_of_{name}") for name in main.commands()]
    parsers += [(script.partition(":")[0], "parser") for script in scripts[1:]]
    text = ""
    for module, function in parsers:
        parser = getattr(import_module(module), function)()
        example = textwrap.dedent(parser.epilog.partition("example:\n")[2])
        text += f"""
## {parser.prog.removeprefix("pycbc_chi2acc ")}

{parser.description}

```sh
{example}
```

```{{eval-rst}}
.. argparse::
   :module: {module}
   :func: {function}
   :prog: {parser.prog}
   :nodefault:
   :nodescription:
   :noepilog:
```
"""
    return text


def adapt(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn a page that is written for a clone into one for the site."""
    source[0] = source[0].replace("](../notebooks/", "](notebooks/")
    if page == "commands":
        source[0] += commands()


def signature(app: Sphinx, kind: str, name: str, member: Callable, *rest: object) -> tuple | None:
    """Return the arguments and the result, with their types as the source writes them."""
    if kind not in ("function", "method", "class") or "Executable" in name:
        return None
    # A dataclass also takes the fields of its bases, which is where a search's options are.
    bases = [base for base in getattr(member, "__mro__", ())[1:] if is_dataclass(base)]
    sources = [textwrap.dedent(inspect.getsource(each)) for each in (member, *bases)]
    tree = ast.parse("\n".join(sources))
    types = {}
    for node in ast.walk(tree):  # outermost first, and so a class's fields before its methods
        if isinstance(node, ast.arg | ast.AnnAssign) and node.annotation:
            key = node.arg if isinstance(node, ast.arg) else ast.unparse(node.target)
            types.setdefault(key, ast.unparse(node.annotation).strip("'"))
    typed = [
        item.replace(annotation=types[key])
        for key, item in inspect.signature(member).parameters.items()
        if key in types
    ]
    result = getattr(tree.body[0], "returns", None)
    arguments = stringify_signature(inspect.Signature(typed))
    return arguments, ast.unparse(result).strip("'") if result else ""


def write_math(translator: HTML5Translator, node: nodes.Element) -> None:
    """Write an equation as MathML."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(latex2mathml.converter.convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt)
    app.connect("autodoc-process-signature", signature)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
