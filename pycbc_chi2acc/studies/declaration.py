"""The record by which a study is declared. It imports no library, so that ``--help`` is quick."""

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
    """All that the commands, ``dag``, the workflow, `summarize` and the report know of a study.

    It stands as ``STUDY`` in the study's ``__init__.py``, beside three modules that load on demand:

    - ``study.py`` has the public `function`, which computes the result. If that is a reduction of
      its tasks, it also has ``reduce_tasks(tasks)``, which ``merge`` calls.
    - ``flags.py`` has ``add_flags(parser)``, and ``run(options)``, which returns that result.
    - ``summary.py`` has ``verdict(table)``, which the terminal and the report both show.
    """

    #: The study's package, which is its ``__name__``. The last part of that names the command.
    package: str
    function: str
    #: The question that it answers, and the heading under which ``--help`` lists that.
    question: str
    heading: str
    #: The first sentence of its own help, and the lines of the example that ends it.
    description: str
    example: tuple[str, ...]
    #: The standards that ``--require`` can hold its results to.
    gates: tuple[str, ...] = ()
    #: The kinds of result that drop-ins write, and that this study's summary serves too.
    other_kinds: tuple[str, ...] = ()
    #: Whether it has rows for the batch runner, and so shards, a ``dag`` and a workflow node.
    is_batch: bool = True
    #: Whether a run in which every row has an ``error`` still says something.
    errors_are_findings: bool = False

    @property
    def name(self) -> str:
        """Its command, which is also the ``kind`` in its results' ``meta``."""
        return self.package.rpartition(".")[2]

    def module(self, part: str) -> ModuleType:
        """Return its "study", "flags" or "summary"."""
        return import_module(f"{self.package}.{part}")
