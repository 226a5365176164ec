"""What each approximant models. LAL ignores most physics that a model lacks, without a word."""

import re
from dataclasses import dataclass

import lalsimulation as lalsim

from ..adapters.internals import lal_number
from ..parameters.binary import IN_PLANE, ORDERS, PHYSICAL, SPINS, Binary

#: The approximant that reads simulations, and the name that stands for no model at all.
SIMULATION, PLACEHOLDER = "NR_hdf5", "ExternalPython"

_NON_GR = frozenset(name for name in PHYSICAL if re.match("dchi|dalpha|dbeta", name))
_TIDES = ("lambda1", "lambda2")
_POST_NEWTONIAN = "^(Spin)?Taylor|^Eccentric|SPAtmplt|SpinDominated"
_SPINS_MODELLED = {
    lalsim.SIM_INSPIRAL_SPINLESS: (),
    lalsim.SIM_INSPIRAL_SINGLESPIN: ("spin1x", "spin1y", "spin1z"),
    lalsim.SIM_INSPIRAL_ALIGNEDSPIN: ("spin1z", "spin2z"),
}


@dataclass(frozen=True)
class Traits:
    """What is known of a model. The defaults assume the most, and suit one that is unknown."""

    #: Parameters that it is known to model, and known not to. The rest must be tried.
    models: frozenset[str] = frozenset(("spin1z", "spin2z"))
    lacks: frozenset[str] = frozenset()
    #: The highest azimuthal number among its modes.
    max_m: int = 5
    #: Whether it reaches merger; None if that is not known.
    has_merger: bool | None = None
    #: Whether it defines spins or eccentricity where it starts, whatever `f_ref` says.
    defined_at_start: bool = False
    #: Whether it refuses to start above `f_ref`.
    starts_by_reference: bool = False
    #: Whether it is known to crash the process on ordinary input, or only without its data.
    crashes: bool = False
    crashes_without_data: bool = False
    #: Whether it reads files from ``LAL_DATA_PATH``.
    needs_data: bool = False
    #: Whether it hangs at zero eccentricity.
    needs_eccentricity: bool = False
    #: Whether it refuses a low start, and gives all that it has when asked for 0 Hz.
    is_short: bool = False
    #: Whether the search passes it its innermost orbit as `f_final`.
    is_told_its_end: bool = False
    #: Whether its origin of time depends on `f_final`.
    origin_follows_end: bool = False
    #: Whether its code is from outside LAL and PyCBC, and so may have parameters of its own.
    is_external: bool = True
    #: What a call of its sequence form costs before the first frequency, in frequencies.
    setup_cost: int = 100
    #: Whether `f_lower` and `f_final` are known to change nothing between them, given `f_ref`.
    is_local: bool = False
    #: The approximant whose sequence form stands in for its own.
    sequence_twin: str | None = None

    @property
    def is_simple(self) -> bool:
        """Whether it is aligned and dominant-mode, so that orientation is only a factor."""
        return self.max_m == 2 and self.lacks.issuperset(IN_PLANE)

    def is_defined_by_start(self, binary: Binary) -> bool:
        """Return whether a binary's orbit depends on where this model starts it."""
        return self.defined_at_start and any(binary.get(n) for n in (*IN_PLANE, "eccentricity"))


def traits_of(approximant: str) -> Traits:
    """Return the traits of one of PyCBC's approximants."""
    name = approximant.removesuffix("_INTERP")
    if name == "SPAtmplt":
        models = frozenset(("spin1z", "spin2z", "phase_order", "spin_order"))
        optional = {*SPINS, *_TIDES, *ORDERS, *_NON_GR, "eccentricity", "mode_array"}
        lacks = frozenset(optional) - models
        return Traits(
            models,
            lacks,
            max_m=2,
            has_merger=False,
            is_external=False,
            is_told_its_end=True,
            sequence_twin="TaylorF2",
        )
    if (number := lal_number(name)) is None or name == PLACEHOLDER:
        return Traits()

    def named(pattern: str) -> bool:
        return bool(re.search(pattern, name))

    spins = _SPINS_MODELLED.get(lalsim.SimInspiralGetSpinSupportFromApproximant(number), SPINS)
    modes = named("HM|Sur|NR_hdf5|XO4a|XPNR|TEOBResumS|^SpinTaylorT[145]$")
    known = dict.fromkeys(SPINS, False) | dict.fromkeys(spins, True)
    known |= dict.fromkeys(_TIDES, named("Tid|NSBH|TEOB|NRv[24]T|^TaylorF2(Ecc)?$|TaylorT[1-5]"))
    known["lambda1"] &= not named("NSBH")  # whose first body is the black hole
    if not named(_POST_NEWTONIAN):
        known |= dict.fromkeys(ORDERS, False)
    if not lalsim.SimInspiralApproximantAcceptTestGRParams(number):
        known |= dict.fromkeys(_NON_GR, False)
    if not modes:
        known["mode_array"] = False
    if not named("TEOBResumS"):
        known["eccentricity"] = named("Ecc")
    harmonics = named("TaylorT|TaylorEt|Eccentric|PhenSpin|SpinDominated")
    spins_at = lalsim.SimInspiralGetSpinFreqFromApproximant(number)
    return Traits(
        models=frozenset(name for name in known if known[name]),
        lacks=frozenset(name for name in known if not known[name]),
        max_m=4 if harmonics else 5 if modes else 2,
        has_merger=not named(_POST_NEWTONIAN),
        is_external=False,
        defined_at_start=spins_at == lalsim.SIM_INSPIRAL_SPINS_FLOW or named("Eccentric"),
        starts_by_reference=named("XPNR|XO4a"),
        crashes=named("Fourier|PhenSpin|TEOBResum_ROM"),
        crashes_without_data=bool(re.search("_ROM_(NRTidal|.*INTERP)", approximant)),
        needs_data=named("ROM|Sur|surrogate"),
        needs_eccentricity=named("EccentricTD"),
        is_short=named("NRSur"),
        is_told_its_end=approximant == "TaylorF2",
        origin_follows_end=named("^IMRPhenomX.*Tidal"),
        setup_cost=1200 if named("XPNR") else 350 if named("XO4a") else 100,
        is_local=named("^IMRPhenom(D|HM|Pv[23](HM)?|X(AS|P|P?HM))$"),
    )
