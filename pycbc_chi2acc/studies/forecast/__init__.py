"""The ``forecast`` study: which signals a whole search would find."""

from ...flags.examples import SEARCH
from ..declaration import OF_A_SEARCH, Declaration

STUDY = Declaration(
    __name__,
    function="forecast",
    question="Which signals will it find, and why are the others lost?",
    heading=OF_A_SEARCH,
    description="Forecast which signals a search finds, and why it loses the others.",
    example=(
        SEARCH,
        "--injection-file injections.hdf --distance-distribution uniform",
        "--stat-threshold 9 --output-file forecast.hdf",
    ),
)
