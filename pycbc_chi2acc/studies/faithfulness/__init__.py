"""The ``faithfulness`` study: the unfaithfulness that waveform-model papers quote."""

from ...flags.examples import MODELS, NOISE, RANGES
from ..declaration import BOTH_STANDARDS, OF_A_MODEL, Declaration

STUDY = Declaration(
    __name__,
    function="faithfulness",
    question="What is its unfaithfulness, as model papers quote it?",
    heading=OF_A_MODEL,
    description="Give two models' unfaithfulness over each binary's orientations, as papers do.",
    example=(MODELS, f"{RANGES} --num-points 2", NOISE),
    gates=BOTH_STANDARDS,
)
