"""The ``background`` study: a search's false-alarm rate, without running the search."""

from ...flags.examples import SEARCH
from ..declaration import OF_A_SEARCH, Declaration

STUDY = Declaration(
    __name__,
    function="background",
    question="How often does noise reach each statistic?",
    heading=OF_A_SEARCH,
    description="Simulate a search's false-alarm rate, in Gaussian noise and with glitches.",
    example=(SEARCH, "--effort 0.2 --output-file background.hdf"),
)
