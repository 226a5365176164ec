"""The choice of each template's model: one for all, or by an ``--approximant`` rule."""

import ast
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pycbc.io import WaveformArray
from pycbc.waveform.bank import parse_approximant_arg

from ..adapters.series import is_series
from ..base import limits
from ..base.errors import InputError, shell_words
from ..base.expressions import check_expression
from ..parameters.binary import SPINS
from .approximant import approximants
from .model import Model
from .waveform import as_model

_COLUMNS = ("mass1", "mass2", *SPINS, "f_lower", "template_duration")
_DERIVED = ("mtotal", "mchirp", "eta", "q", "chi_eff", "primary_mass", "secondary_mass")

#: The start of ``'A' if params.mass1 < 4 else 'B'``, or a quoted name alone, as in O1's files.
_PYTHON_FORM = re.compile(r"""[\s(]*(['"])\w+\1(\s*$|\s*if\b)""")
#: The start of ``SPAtmplt:mtotal<4``.
_CLAUSE_FORM = re.compile(r"""\s*['"]?\w+:""")


class Conditions:
    """Conditions on a template, such as "mtotal<4" or "else". Errors name their `owner`."""

    def __init__(self, texts: Sequence[str], owner: str) -> None:
        self._owner = owner
        self._safe = [
            text if text == "else" else check_expression(text, (*_COLUMNS, *_DERIVED), ["abs"])
            for text in texts
        ]

    def first(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return, for each row, the index of the first test that it meets, or −1."""
        # A missing spin is taken as 0. Any other missing column is an error.
        needed = {"mass1", "mass2", *re.findall(r"\w+", " ".join(self._safe))}
        if missing := [n for n in _COLUMNS if n in needed and n not in (*SPINS, *columns)]:
            raise InputError(
                f"{self._owner} needs {' and '.join(missing)}; add that to the parameters or the "
                "bank, or do without the condition"
            )
        zeros = np.zeros(len(columns["mass1"]))
        table = WaveformArray.from_kwargs(**{name: columns.get(name, zeros) for name in _COLUMNS})
        # PyCBC's own parser does the choosing, with each test's index in place of an approximant.
        clauses = [f"{index}:{test}" for index, test in enumerate(self._safe)]
        try:
            with np.errstate(all="ignore"):
                found = parse_approximant_arg(clauses, table)
        except (ArithmeticError, TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"{self._owner} cannot be applied ({error}); write each condition as a "
                "comparison, and join them as (a) & (b)"
            ) from None
        return np.where(found == "", "-1", found).astype(int)


def as_columns(binary: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return one binary as the table that `Conditions` tests."""
    return {name: np.array([binary[name]]) for name in _COLUMNS if name in binary}


class ModelRule:
    """The rule that gives each template its model.

    It is a single model, clauses such as ``'SPAtmplt:mtotal<4' 'IMRPhenomD:else'``, or O1's form,
    ``'A' if params.mass1 < 4 else 'B'``.
    """

    def __init__(self, rule: Any) -> None:
        self.models: list[Model] = []
        self._conditions: list[str] = []
        for source, condition in _clauses(rule):
            if "else" in self._conditions:
                raise InputError(f"in the rule {rule!r}, only the last model may lack a condition")
            self.models.append(as_model(source))
            self._conditions.append(condition.strip())
        self._tests = Conditions(self._conditions, f"the rule {self.label}")

    @property
    def label(self) -> str:
        """The rule, for display."""
        if self._conditions == ["else"]:
            return self.models[0].label
        clauses = zip(self.models, self._conditions, strict=True)
        return shlex.join(f"{model.name}:{condition}" for model, condition in clauses)

    def identity(self) -> object:
        """Return its clauses and its models."""
        return self.label, self.models

    def choose(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return, for each row, the index of its model among `models`."""
        if self._conditions == ["else"]:
            return np.zeros(len(columns["mass1"]), int)
        chosen = self._tests.first(columns)
        if (chosen < 0).any():
            row = int(np.argmin(chosen))
            raise InputError(f"the rule {self.label} gives row {row} no model; add NAME:else")
        return chosen

    def for_binary(self, binary: Mapping[str, Any]) -> Model:
        """Return the model for one binary."""
        if self._conditions == ["else"]:
            return self.models[0]
        return self.models[self.choose(as_columns(binary))[0]]


def several_rules(templates: Any) -> list[Any]:
    """Return a list with an item for each model or rule. A rule's clauses stay together."""
    if not isinstance(templates, list | tuple) or not templates or is_series(templates[0]):
        return [templates]
    words = [each for each in templates if isinstance(each, str)]
    if any(_CLAUSE_FORM.match(word) or _PYTHON_FORM.match(word) for word in words):
        return [templates]
    return list(templates)


def _clauses(rule: Any) -> list[tuple[Any, str]]:
    """Return each model of a rule, with its condition."""
    if isinstance(rule, list | tuple) and rule and all(isinstance(item, str) for item in rule):
        rule = rule[0] if len(rule) == 1 else shlex.join(rule)
    if isinstance(rule, str) and _PYTHON_FORM.match(rule):
        return _from_python_form(rule)
    if isinstance(rule, str) and _CLAUSE_FORM.match(rule):
        return _from_clause_form(rule)
    return [(rule, "else")]


def _from_clause_form(rule: str) -> list[tuple[Any, str]]:
    words = shell_words(rule)
    texts: list[str] = []
    for word in words:
        if ":" in word or word in approximants():
            texts.append(word)
        else:  # the rest of a condition that holds blanks
            texts[-1] += f" {word}"
    clauses = []
    for text in texts:
        name, _, condition = text.partition(":")
        clauses.append((name, "else" if condition.lower() in ("", "else") else condition))
    return clauses


def _from_python_form(rule: str) -> list[tuple[Any, str]]:
    """Parse O1's form, ``'A' if params.mass1 < 4 else 'B'``, without evaluating it."""
    limits.check("the length of a rule", len(rule), limits.EXPRESSION_CHARACTERS, "shorten it")
    unreadable = InputError(f"cannot read the rule {rule!r}; write it as 'A' if condition else 'B'")
    branches = []
    try:
        node = ast.parse(re.sub(r"\bparams\.", "", rule.strip()), mode="eval").body
        while isinstance(node, ast.IfExp):
            branches.append((node.body, _for_columns(node.test)))
            node = node.orelse
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise unreadable from None
    clauses = []
    for name, condition in (*branches, (node, "else")):
        if not (isinstance(name, ast.Constant) and isinstance(name.value, str)):
            raise unreadable
        clauses.append((name.value, condition))
    return clauses


def _for_columns(test: ast.expr) -> str:
    """Rewrite a condition on one row so that it applies to columns, with ``&`` for ``and``."""
    match test:
        case ast.BoolOp(op, values):
            joint = " & " if isinstance(op, ast.And) else " | "
            return joint.join(f"({_for_columns(value)})" for value in values)
        case ast.UnaryOp(ast.Not(), operand):
            return f"~({_for_columns(operand)})"
        case ast.Compare(left, [first, *ops], [middle, *rest]) if ops:  # a < b < c
            head, tail = ast.Compare(left, [first], [middle]), ast.Compare(middle, ops, rest)
            return _for_columns(ast.BoolOp(ast.And(), [head, tail]))
    return ast.unparse(test)
