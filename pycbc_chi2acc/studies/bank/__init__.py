"""The ``bank`` study: how well a template bank recovers signals."""

from ...flags.examples import SEARCH
from ..declaration import BOTH_STANDARDS, OF_A_SEARCH, Declaration

STUDY = Declaration(
    __name__,
    function="verify_bank",
    question="What do signals lose to this bank, in SNR and in χ²?",
    heading=OF_A_SEARCH,
    description="Find each signal's best template in a bank, with its mismatch and δχ².",
    example=(SEARCH, "--ifo H1 --param-file injections.hdf --snr 12 --output-file fits.hdf"),
    gates=BOTH_STANDARDS,
    other_kinds=("banksim",),
)
