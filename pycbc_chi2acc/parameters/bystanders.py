"""The columns of a table that are not waveform parameters.

No list of parameter names is complete. So a `Notice` names each numeric column that is neither a
known parameter nor known to be harmless.
"""

import re
from collections.abc import Collection, Mapping

import numpy as np

from ..base.cells import number
from ..base.notices import notify
from ..core.accuracy import SCALARS
from .names import meaning

#: Patterns for the lower-case names of harmless columns. Each group is harmless only if the table
#: also has the parameter under which it is listed.
_HARMLESS = {
    "mass1": (
        # Labels and weights.
        r"(.*[_ ])?(id|index|idx|hash|seed|weights?|number|label|name)|row|n|no\.?|#|column\d+",
        r"unnamed.*|event|run|chain|cycle|iteration|walker|temperature",
        # Samplers' and searches' statistics.
        r"(delta|null)?_?(log|ln)_?(l|likelihood|prior|post|posterior|jacobian|w|lr)([a-z]\d|r)?",
        r"[a-z]\d_(cplx_)?loglr|.*(pdf|ln_?prob|draw).*|(.*_)?i?far(_.*)?|p_?astro.*|.*flag",
        r".+_snr(_.*)?|.*snr_(net|[a-z]\d?)|(recalib|calib)_.*|.*_spcal_.*|npoints|nlocaltemps",
        # An analysis' settings, and where and when the signal arrives.
        r"m(in|ax)imum_frequency|lal_(approximant|pnorder|amporder)|sky_frame|time_jitter",
        r"([a-z]\d)+_(time|end_time|delay|time_delay|relative_phase)|t0|trigger_time|azimuth|zenith",
        # Quantities derived from the binary's parameters.
        r"tau[0-5]|template_duration|(m|a)f(_.*)?|e_rad.*|l_peak.*|(final|peak|radiated)_.*",
        r"dluminosity_distance_dredshift",
        r"inverted_mass_ratio|.*_(infinity|non_evolved).*",
        # The columns of our own results.
        r"(template|input|compared|chisq)_.*|sigma|volume_fraction|" + "|".join(SCALARS),
    ),
    "distance": (r"comoving_dist(ance)?|eff_dist.*",),
    "inclination": (r"viewing_angle",),
    "spin1x": (r"psi_j|chi_p_2spin",),
    "psi_J": (r"beta",),  # PESummary's opening angle
    "spin1z": (r"chi|chi_tot|phi_?[12]",),
}
_PATTERNS = {needed: re.compile("|".join(patterns)) for needed, patterns in _HARMLESS.items()}


def is_harmless(title: str, present: Collection[str | None]) -> bool:
    """Return whether a column can safely be ignored in a table with the parameters `present`."""
    name = title.strip().lower()[:100]
    return any(needed in present and known.fullmatch(name) for needed, known in _PATTERNS.items())


def _is_numeric(values: np.ndarray) -> bool:
    if values.dtype.kind in "biufc":
        return values.dtype.kind != "b"
    texts = [str(cell).strip() for cell in values[:100]]
    filled = [text for text in texts if text]
    numbers = [text for text in filled if number(text) is not None]
    return len(filled) > 0 and len(numbers) >= len(filled) / 2


def unrecognized(columns: Mapping[str, np.ndarray]) -> list[str]:
    """Return the numeric columns that are neither parameters nor known to be harmless."""
    others = [name for name in columns if not (meaning(name) or is_harmless(name, columns))]
    return [name for name in others if _is_numeric(columns[name])]


def warn_of_unused(names: list[str], owner: str) -> None:
    """Issue one `Notice` that names the columns of `owner` that no waveform uses."""
    if names:
        message = (
            f"no waveform uses these columns of {owner}: {', '.join(names)}. "
            "If one is a parameter, give it PyCBC's name"
        )
        notify(message)
