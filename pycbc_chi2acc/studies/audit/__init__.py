"""The ``audit`` study: a real search's triggers, compared with their predictions."""

from ...flags.examples import SEARCH
from ..declaration import BOTH_STANDARDS, OF_A_SEARCH, Declaration

STUDY = Declaration(
    __name__,
    function="audit",
    question="Are the triggers of its injections what they should be?",
    heading=OF_A_SEARCH,
    description="Compare the triggers of pycbc_inspiral with what its injections should give.",
    example=(
        SEARCH,
        "--injection-file injections.hdf --trigger-file H1-merged.hdf",
        "--output-file audit.hdf",
    ),
    gates=BOTH_STANDARDS,
    errors_are_findings=True,
)
