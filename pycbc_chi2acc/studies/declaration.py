"""The record that declares a study. This module imports no library, so ``--help`` is quick."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

#: The headings under which ``pycbc_chi2acc --help`` lists the studies.
OF_A_MODEL = "to judge a waveform model"
OF_A_SEARCH = "to judge a search"
OF_AN_EVENT = "to judge a real event"

#: The paper's two standards, as gates.
BOTH_STANDARDS = "chisq", "detection"


@dataclass(frozen=True)
class Declaration:
    """A study, as the commands, ``dag``, the workflow, `summarize` and the report see it.

    Each study defines one as ``STUDY`` in its ``__init__.py``. Three modules beside it are loaded
    on demand:

    - ``study.py`` has the public `function`, which computes the result. If that is a reduction of
      its tasks, it also has ``reduce_tasks(tasks)``, which ``merge`` calls.
    - ``flags.py`` has ``add_flags(parser)``, and ``run(options)``, which returns that result.
    - ``summary.py`` has ``verdict(table)``, which the terminal and the report both show.
    """

    #: The study's package, which is its ``__name__``. The last part of that names the command.
    package: str
    function: str
    #: The question that the study answers, and the heading under which ``--help`` lists it.
    question: str
    heading: str
    #: The first sentence of the study's own help, and the lines of the example that ends the help.
    description: str
    example: tuple[str, ...]
    #: The standards that ``--require`` can check in its results.
    gates: tuple[str, ...] = ()
    #: The kinds of result that drop-ins write, and that this study's summary also handles.
    other_kinds: tuple[str, ...] = ()
    #: Whether the batch runner computes it, so that it supports shards, ``dag`` and a workflow
    #: node.
    is_batch: bool = True
    #: Whether a result is still informative if every row has an ``error``.
    errors_are_findings: bool = False

    @property
    def name(self) -> str:
        """The name of the study's command, which is also ``kind`` in its results' ``meta``."""
        return self.package.rpartition(".")[2]

    def module(self, part: str) -> ModuleType:
        """Import and return the study's module "study", "flags" or "summary"."""
        return import_module(f"{self.package}.{part}")
