"""Support for pyseobnr's models, whether they come as PyCBC's plugins or through gwsignal."""

from collections.abc import Callable
from typing import Any

import lal
from pycbc.conversions import tau0_from_mass1_mass2

from ..parameters.binary import IN_PLANE, NAMES, SPINS
from .traits import Traits

_TIDES = "lambda1", "lambda2"
_LACKS = {
    "SEOBNRv5HM": frozenset((*_TIDES, *IN_PLANE, "eccentricity")),
    "SEOBNRv5PHM": frozenset((*_TIDES, "eccentricity")),
    "SEOBNRv5EHM": frozenset((*_TIDES, *IN_PLANE)),
}
#: The traits of each of pyseobnr's models.
TRAITS = {
    name: Traits(
        frozenset((*SPINS, "eccentricity", "mode_array")) - lacks,
        lacks,
        has_merger=True,
    )
    for name, lacks in _LACKS.items()
}


def adapted(name: str, function: Callable[..., Any], /, **keywords: Any) -> Any:
    """Call one of pyseobnr's models with PyCBC's keywords."""
    for option, value in keywords.items():  # a command line has only floats
        if option not in NAMES and isinstance(value, float) and value.is_integer():
            keywords[option] = int(value)
    if modes := keywords.get("mode_array"):  # pyseobnr adds each mode's −m twin itself
        keywords["mode_array"] = list(dict.fromkeys((degree, abs(m)) for degree, m in modes))
    if name == "SEOBNRv5EHM":
        # This model defines its orbit at its start, and reaches lower frequencies by integrating
        # backward.
        start = keywords["f_lower"]
        f_ref = keywords.get("f_ref") or start
        masses = keywords["mass1"], keywords["mass2"]
        lead = tau0_from_mass1_mass2(*masses, start) - tau0_from_mass1_mass2(*masses, f_ref)
        keywords.setdefault("t_backwards", max(0.0, float(lead / (sum(masses) * lal.MTSUN_SI))))
        keywords |= {"f_lower": f_ref, "f_ref": f_ref, "warning_bwd_int": False}
    return function(**keywords)
