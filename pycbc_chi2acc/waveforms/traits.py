"""What each approximant models. LAL silently ignores most physics that a model lacks."""

import re
from dataclasses import dataclass

import lalsimulation as lalsim

from ..adapters.internals import lal_number
from ..parameters.binary import IN_PLANE, ORDERS, PHYSICAL, SPINS, Binary

#: The approximant that reads simulations, and the name that stands for no model at all.
SIMULATION, PLACEHOLDER = "NR_hdf5", "ExternalPython"

#: The largest spin that a fit gives a black hole. Few models are calibrated to so high a spin.
MOST_SPIN = 0.99
#: A neutron star sheds mass above this spin (Lo & Lin 2011, arXiv:1011.3563).
MOST_NEUTRON_STAR_SPIN = 0.7
#: The largest spin of each body in the families that are valid only for lower spins, from the
#: ranges that LAL checks or that their papers state.
_MOST_SPINS = {
    "NRTidal(v[23])?$|NRv[24]T": (MOST_NEUTRON_STAR_SPIN, MOST_NEUTRON_STAR_SPIN),
    "NSBH": (0.9, MOST_NEUTRON_STAR_SPIN),
    "NRSur|NRHybSur": (0.8, 0.8),
    "^IMRPhenomB$": (0.85, 0.85),
    "^IMRPhenom[CP]$": (0.9, 0.9),
}

_NON_GR = frozenset(name for name in PHYSICAL if re.match("dchi|dalpha|dbeta", name))
_TIDES = ("lambda1", "lambda2")
# Families of approximants, as patterns of their names.
_POST_NEWTONIAN = "^(Spin)?Taylor|^Eccentric|SPAtmplt|SpinDominated"
_HIGHER_MODES = "HM|Sur|NR_hdf5|XO4a|XPNR|TEOBResumS|^SpinTaylorT[145]$"
_AMPLITUDE_HARMONICS = "TaylorT|TaylorEt|Eccentric|PhenSpin|SpinDominated"
_TIDAL = "Tid|NSBH|TEOB|NRv[24]T|^TaylorF2(Ecc)?$|TaylorT[1-5]"
#: `Traits.setup_cost` of the families that are slow to start; measured roughly.
_SETUP_COSTS = {"XO4a": 350, "XPNR": 1200}
_SPINS_MODELLED = {
    lalsim.SIM_INSPIRAL_SPINLESS: (),
    lalsim.SIM_INSPIRAL_SINGLESPIN: ("spin1x", "spin1y", "spin1z"),
    lalsim.SIM_INSPIRAL_ALIGNEDSPIN: ("spin1z", "spin2z"),
}


@dataclass(frozen=True)
class Traits:
    """What is known about a model. The defaults are cautious, and suit an unknown model."""

    #: The parameters that it is known to model, and known not to. Any other must be tested by
    #: running the model.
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
    #: Whether the search passes it the frequency of its innermost stable orbit as `f_final`.
    is_told_its_end: bool = False
    #: Whether its origin of time depends on `f_final`.
    origin_follows_end: bool = False
    #: Whether its code is from outside LAL and PyCBC, and so may have parameters of its own.
    is_external: bool = True
    #: The fixed cost of a call to its sequence form, in units of the cost of one frequency.
    setup_cost: int = 100
    #: Whether, at a fixed `f_ref`, its values within the band are known not to depend on `f_lower`
    #: and `f_final`.
    is_local: bool = False
    #: The approximant whose sequence form stands in for its own.
    sequence_twin: str | None = None
    #: The largest spin of each body for which it is valid.
    most_spins: tuple[float, float] = (MOST_SPIN, MOST_SPIN)
    #: A quick model that resembles it for aligned spins seen face-on, and so can start its fit.
    aligned_twin: str = "IMRPhenomXAS"

    @property
    def is_simple(self) -> bool:
        """Whether it has only aligned spins and the dominant mode.

        The binary's orientation then only multiplies the waveform by a constant.
        """
        return self.max_m == 2 and self.lacks.issuperset(IN_PLANE)

    def is_defined_by_start(self, binary: Binary) -> bool:
        """Return whether a binary's orbit depends on where this model starts it."""
        return self.defined_at_start and any(binary.get(n) for n in (*IN_PLANE, "eccentricity"))


def traits_of(approximant: str) -> Traits:
    """Return the traits of one of PyCBC's approximants.

    LAL itself tells which spins a model has, and where they apply. The rest was found by running
    each family of models, and is looked up by name.
    """
    name = approximant.removesuffix("_INTERP")
    if name == "SPAtmplt":
        return _spatmplt_traits()
    number = lal_number(name)
    if number is None or name == PLACEHOLDER:
        return Traits()

    def named(pattern: str) -> bool:
        return bool(re.search(pattern, name))

    if named(_AMPLITUDE_HARMONICS):
        max_m = 4
    elif named(_HIGHER_MODES):
        max_m = 5
    else:
        max_m = 2
    setup_cost = Traits.setup_cost
    for family, cost in _SETUP_COSTS.items():
        if named(family):
            setup_cost = cost
    most_spins = Traits.most_spins
    for family, spins in _MOST_SPINS.items():
        if named(family):
            most_spins = spins
    physics = _physics_of(name, number)
    spins_at = lalsim.SimInspiralGetSpinFreqFromApproximant(number)
    return Traits(
        models=frozenset(parameter for parameter, has in physics.items() if has),
        lacks=frozenset(parameter for parameter, has in physics.items() if not has),
        max_m=max_m,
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
        setup_cost=setup_cost,
        most_spins=most_spins,
        aligned_twin=_aligned_twin(name),
        is_local=named("^IMRPhenom(D|HM|Pv[23](HM)?|X(AS|P|P?HM))$"),
    )


def _aligned_twin(name: str) -> str:
    if re.search(_TIDAL, name):
        return "IMRPhenomD_NRTidalv2"
    return "IMRPhenomD" if re.match("IMRPhenom(P|HM)", name) else Traits.aligned_twin


def _physics_of(name: str, number: int) -> dict[str, bool]:
    """Return whether one of LAL's approximants models each parameter for which that is known."""
    spins = _SPINS_MODELLED.get(lalsim.SimInspiralGetSpinSupportFromApproximant(number), SPINS)
    physics = {spin: spin in spins for spin in SPINS}
    is_tidal = bool(re.search(_TIDAL, name))
    physics["lambda1"] = is_tidal and "NSBH" not in name  # whose first body is the black hole
    physics["lambda2"] = is_tidal
    if not re.search(_POST_NEWTONIAN, name):
        physics |= dict.fromkeys(ORDERS, False)
    if not lalsim.SimInspiralApproximantAcceptTestGRParams(number):
        physics |= dict.fromkeys(_NON_GR, False)
    if not re.search(_HIGHER_MODES, name):
        physics["mode_array"] = False
    if "TEOBResumS" not in name:  # whose eccentricity must be tried
        physics["eccentricity"] = "Ecc" in name
    return physics


def _spatmplt_traits() -> Traits:
    """Return the traits of PyCBC's own form of TaylorF2."""
    models = frozenset(("spin1z", "spin2z", "phase_order", "spin_order"))
    optional = frozenset({*SPINS, *_TIDES, *ORDERS, *_NON_GR, "eccentricity", "mode_array"})
    return Traits(
        models=models,
        lacks=optional - models,
        max_m=2,
        has_merger=False,
        is_external=False,
        is_told_its_end=True,
        sequence_twin="TaylorF2",
    )
