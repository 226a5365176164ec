"""The ``volume`` study: a forecast's sensitive volume and VT."""

from ..declaration import OF_A_SEARCH, Declaration

STUDY = Declaration(
    __name__,
    function="sensitive_volume",
    question="What volume does it reach at a false-alarm rate?",
    heading=OF_A_SEARCH,
    description="Give a forecast's sensitive volume and VT, at any thresholds.",
    example=("forecast.hdf --stat-threshold 8 9 10",),
    is_batch=False,
)
