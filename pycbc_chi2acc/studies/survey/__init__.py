"""The ``survey`` study: two models, compared over many binaries."""

from ...flags.examples import MODELS, NOISE, RANGES
from ..declaration import BOTH_STANDARDS, OF_A_MODEL, Declaration

STUDY = Declaration(
    __name__,
    function="survey",
    question="Where in a population does it fail?",
    heading=OF_A_MODEL,
    description="Compare two waveform models over many binaries.",
    example=(MODELS, f"{RANGES} --num-points 4", f"{NOISE} --snr 20", "--output-file survey.hdf"),
    gates=BOTH_STANDARDS,
    other_kinds=("faithsim",),
)
