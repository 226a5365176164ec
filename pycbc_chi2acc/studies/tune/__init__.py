"""The ``tune`` study: choosing between searches, at one false-alarm rate."""

from ...flags.examples import SEARCH
from ..declaration import OF_A_SEARCH, Declaration

STUDY = Declaration(
    __name__,
    function="tune",
    question="Which bins, bank or ranking would find the most?",
    heading=OF_A_SEARCH,
    description="Compare searches by their sensitive volume at one false-alarm rate.",
    example=(
        SEARCH,
        "--injection-file injections.hdf --vary chisq-bins O3 4 16",
        "--effort 0.1 --noise-draws 20 --output-file tune.hdf",
    ),
)
