"""The ``bias`` study: how a model's error biases the fitted parameters."""

from ...flags.examples import MODELS, NOISE, RANGES
from ..declaration import BOTH_STANDARDS, OF_A_MODEL, Declaration

STUDY = Declaration(
    __name__,
    function="bias",
    question="At which SNR does its error bias the parameters?",
    heading=OF_A_MODEL,
    description="Say at which SNR a model's error shows, biases a fit, and raises χ².",
    example=(MODELS, f"{RANGES} --num-points 2", f"{NOISE} --snr 20", "--fit mchirp q chi_eff"),
    gates=BOTH_STANDARDS,
)
