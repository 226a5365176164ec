"""What a survey comes to: the verdict of the two standards, on a sample."""

from dataclasses import replace

from astropy.table import Table

from .. import standards
from ..phrases import Line
from ..summary import Summary
from ..view import View

_CAVEAT = "only the worst of this sample; worst_case (the command worst) searches a range"


def summary(table: Table) -> Summary:
    """Return the verdict for the terminal."""
    return standards.summary(table, _network(table), below_worst=[f"these are {_CAVEAT}"])


def _network(table: Table) -> list[Line]:
    """Say whose figures the rows hold, if they are of a network."""
    ifos = table.meta["settings"].get("ifos")
    if not ifos:
        return []
    return [("Network", f"{' '.join(ifos)} share a template; each row is of its worst detector")]


def view(table: Table, summary: Summary) -> View:
    """Return the verdict for the report."""
    plain = standards.view(table, summary)
    return replace(plain, advice=f"{plain.advice} They are {_CAVEAT}.")
