"""The summary of a survey: the verdict of the two standards, on a sample of binaries."""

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
    """For a network, say that each row shows its worst detector."""
    ifos = table.meta["settings"].get("ifos")
    if not ifos:
        return []
    return [("Network", f"{' '.join(ifos)} share a template; each row shows its worst detector")]
