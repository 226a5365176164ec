"""The ``worst`` study: the binary, within given ranges, for which a model's error is worst."""

from ...flags.examples import MODELS, NOISE, RANGES
from ..declaration import BOTH_STANDARDS, OF_A_MODEL, Declaration

STUDY = Declaration(
    __name__,
    function="worst_case",
    question="Up to which SNR is it good for every binary in a range?",
    heading=OF_A_MODEL,
    description="Seek the binary in some ranges that fails the χ² standard at the lowest SNR.",
    example=(MODELS, RANGES, f"{NOISE} --snr 20", "--maximize time-phase --effort 0.2"),
    gates=BOTH_STANDARDS,
    is_batch=False,
)
