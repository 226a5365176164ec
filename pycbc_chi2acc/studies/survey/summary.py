"""What a survey comes to: the verdict of the two standards, on a sample."""

from dataclasses import replace

from astropy.table import Table

from .. import standards
from ..phrases import Line
from ..verdict import Verdict

_CAVEAT = "only the worst of this sample; worst_case (the command worst) searches a range"


def verdict(table: Table) -> Verdict:
    """Return the verdict of the two standards, and say that it is only a sample's."""
    plain = standards.verdict(table)
    return replace(
        plain,
        lines=[*_network(table), *plain.lines],
        examples=[*plain.examples, ("", f"these are {_CAVEAT}")],
        advice=f"{plain.advice} They are {_CAVEAT}.",
    )


def _network(table: Table) -> list[Line]:
    """Say whose figures the rows hold, if they are of a network."""
    ifos = table.meta["settings"].get("ifos")
    if not ifos:
        return []
    return [("Network", f"{' '.join(ifos)} share a template; each row shows its worst detector")]
