"""The ``event`` study: the χ² test of a model on a real event, in all detectors."""

from ..declaration import OF_AN_EVENT, Declaration

STUDY = Declaration(
    __name__,
    function="measure_event",
    question="Does the model fit it, and which errors would have shown?",
    heading=OF_AN_EVENT,
    description="Fit a model to an event in each detector's strain, and test it with χ².",
    example=(
        "--strain-file H1:H1-strain.hdf L1:L1-strain.hdf --time 1000000016",
        "--template-approximant IMRPhenomD --params mass1:35 mass2:30",
    ),
)
