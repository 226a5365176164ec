"""Where other programs' files keep a binary's parameters, and what they call them there."""

import re

from .conversions import CARTESIAN_SPINS

_BINARY = ["mass1", "mass2", *CARTESIAN_SPINS]
#: An XML table has all its standard columns, whether they are used or not. For these columns, all
#: zeros means that the column was never filled in.
XML_OPTIONAL = [
    "distance", "waveform", "numrel_data", "lambda1", "lambda2", "eccentricity", "f_ref",
    "alpha", "alpha1", "alpha2", "alpha4", "alpha5", "beta",
]  # fmt: skip
#: The standard columns that are read. The rest are labels, statistics and derived values.
XML_COLUMNS = {
    "sim_inspiral": [
        *_BINARY, *XML_OPTIONAL, "inclination", "coa_phase", "polarization", "longitude",
        "latitude", "geocent_end_time", "geocent_end_time_ns", "f_lower", "f_final", "amp_order",
        "taper",
    ],
    "sngl_inspiral": [*_BINARY, *XML_OPTIONAL, "coa_phase", "alpha3", "alpha6", "f_final"],
}  # fmt: skip
XML_BANK_NAMES = {"alpha3": "inclination", "alpha6": "f_lower"}

#: A table of binaries is recognised by having one of these columns.
MASS_NAMES = frozenset(
    f"{src}{name}" for src in ("", "src") for name in ("mass1", "mchirp", "mtotal")
)
#: The group of the LVK's injection files since O4, which ``pycbc_convertinjfiletohdf`` reads.
LVK_GROUP = "cbc_waveform_params"
#: In that group NaN means "not given", which for these parameters is the same as 0.
LVK_OPTIONAL = frozenset(
    (*CARTESIAN_SPINS, "lambda1", "lambda2", "eccentricity", "mean_per_ano", "long_asc_nodes")
) | {"f_ref", "tc_offset"}
#: The table that is read by default from the files of bilby, PyCBC and the LVK. "" stands for the
#: top level of the file.
USUAL_TABLES = "posterior", "samples", LVK_GROUP, ""
#: Tables that are taken only when named, or when there is no other.
SIDE_TABLES = re.compile(
    r"(^|/)(priors?|injection_(data|parameters)|meta_data|config_file)(/|$)|_priors?$"
)
#: The attributes of the LVK's injection files, each with its key in `io.facts.file_facts`.
FACT_ATTRIBUTES = {
    "total_generated": "total_generated",
    "analysis_time_s": "analysis_time_s",  # up to O3
    "total_analysis_time": "analysis_time_s",  # since O4
}
#: The distributions of ``lalapps_inspinj``, in the distance and in the chirp distance.
DISTANCE_LAWS = tuple(
    prefix + law
    for prefix in ("", "chirp-")
    for law in ("uniform", "log10", "distancesquared", "volume")
)
#: Where bilby and PESummary keep the reference frequency, relative to the table's parent group.
F_REF_PLACES = (
    "meta_data/likelihood/waveform_arguments/reference_frequency",
    "meta_data/meta_data/f_ref",
)


def true_name(name: str, expression: str) -> str:
    """Return the name of a column that PyCBC's ``remapped_params`` defines as `expression`.

    A mass that the expression shows to be in the source frame gets the prefix ``src``.
    """
    if name not in ("mass1", "mass2", "mchirp", "mtotal"):
        return name
    if "redshift" in expression:  # as in mass1/(1+redshift), but not srcmass1*(1+redshift)
        in_source_frame = bool(re.search(r"/\s*\([^()]*redshift", expression))
    else:
        in_source_frame = "src" in expression
    return f"src{name}" if in_source_frame else name
