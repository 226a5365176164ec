"""Whether an event could have distinguished an alternative model from the template's model.

That depends on the orientation and the in-plane spins, which an aligned-spin fit does not measure.
So those that are unknown are drawn from their prior. Each draw is weighted by the likelihood of the
measured χ², which favours the draws that the data allow.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.stats import qmc

from ...adapters.series import Grid
from ...base.errors import InputError
from ...batch.study import Output
from ...core import goodness
from ...parameters.binary import IN_PLANE, Binary, without
from ...search.template import raise_unless_refusal
from ...waveforms.model import Model
from ...waveforms.traits import MOST_SPIN
from ..pair.network import shared_matches, strains_of
from .finding import Fitting, Found
from .triggers import Trigger, efficiency_of

#: The weighted quantiles that are reported, by the suffix of their columns' names.
_QUANTILES = {"": 0.5, "_low": 0.05, "_high": 0.95}
COLUMNS = tuple(
    f"alternative_{name}{ending}"
    for name in ("delta_chisq_r", "power", "snr")
    for ending in _QUANTILES
)
#: The number of draws in a whole run: if the fit is quick, and if it has precession or higher
#: modes.
_DRAWS, _SLOW_DRAWS = 32, 8
#: The share of the usual effort with which each of several draws is fitted.
_EFFORT_SHARE = 0.2
#: The inclinations at which the prior is tabulated.
_INCLINATIONS = np.linspace(0, np.pi, 200)


def told_apart(
    alternative: Model,
    found: Found,
    triggers: Mapping[str, Trigger],
    fitting: Fitting,
    dof: float,
    confidence: float,
    place: tuple[int, int],
) -> Output:
    """Return what the χ² test would find if the `alternative` were the true signal.

    `place` is the index of the row's binary and the number of binaries, which share the draws.
    """
    is_quick = found.shared.widest.model.traits.is_simple or fitting.maximize == "time-phase"
    number, total = place
    count = math.ceil((_DRAWS if is_quick else _SLOW_DRAWS) / total)
    grid = found.recordings[0].detector.grid
    binary = without(found.binary, *alternative.lacking(found.binary, grid))
    binaries = _drawn(alternative, binary, grid, number * count, count)
    if len(binaries) > 1:
        fitting = replace(fitting, effort=fitting.effort * _EFFORT_SHARE)

    added, refusals = [], []
    for binary in binaries:
        try:
            added.append(_noncentrality(alternative, binary, found, triggers, fitting))
        except InputError as error:  # a draw may be out of the model's range
            raise_unless_refusal(error)
            refusals.append(error)
    if not added:
        raise refusals[0]

    own = list(triggers.values())
    noncentralities = np.sort(added) * efficiency_of(own)
    chisq = sum(each.chisq for each in own)
    likelihoods = stats.ncx2.logpdf(chisq, dof, noncentralities)
    weights = np.exp(likelihoods - likelihoods.max()) if np.isfinite(likelihoods).any() else 1
    below = np.cumsum(np.broadcast_to(weights, len(added)))

    nominal = sum(each.result.dof for each in own) * efficiency_of(own)
    snr = math.hypot(*(each.result.snr for each in own))
    visible = goodness.visible_noncentrality(dof, confidence)
    output = {}
    for ending, share in _QUANTILES.items():
        typical = noncentralities[np.searchsorted(below, share * below[-1])]
        # The SNR that is needed is high where the difference is small.
        opposite = noncentralities[np.searchsorted(below, (1 - share) * below[-1])]
        output[f"alternative_delta_chisq_r{ending}"] = typical / nominal
        output[f"alternative_power{ending}"] = goodness.power(typical, dof, confidence)
        output[f"alternative_snr{ending}"] = (
            snr * math.sqrt(visible / opposite) if opposite else math.inf
        )
    return output


def _drawn(model: Model, binary: Binary, grid: Grid, first: int, count: int) -> list[Binary]:
    """Return copies of a binary with draws of the parameters that `model` has and it lacks.

    If it lacks none, return the binary alone.
    """
    if model.is_fixed or model.traits.is_simple:
        return [binary]
    known = {*binary, *model.options}
    missing = set() if "inclination" in known else {"inclination"}
    if known.isdisjoint(IN_PLANE):
        missing |= set(IN_PLANE) - {*model.lacking(binary | dict.fromkeys(IN_PLANE, 0.1), grid)}
    if not missing:
        return [binary]
    missing |= {"coa_phase", "polarization"} - known

    binaries = []
    for uniform in qmc.Halton(7, seed=0).fast_forward(first).random(count):
        draw = _from_prior(binary, uniform)
        binaries.append(binary | {name: float(draw[name]) for name in sorted(missing)})
    return binaries


def _from_prior(binary: Binary, uniform: np.ndarray) -> Binary:
    """Return an orientation and in-plane spins, from seven `uniform` numbers in 0 to 1."""
    # Detected binaries favour the inclinations at which they are loud (Schutz 2011, Eq. 28).
    cosines = np.cos(_INCLINATIONS)
    below = np.cumsum((1 + 6 * cosines**2 + cosines**4) ** 1.5 * np.sin(_INCLINATIONS))
    draw = {
        "inclination": np.interp(uniform[0], below / below[-1], _INCLINATIONS),
        "coa_phase": 2 * np.pi * uniform[1],
        "polarization": np.pi * uniform[2],
    }
    for body, (size, turn) in zip("12", uniform[3:].reshape(2, 2), strict=True):
        # For an isotropic spin of uniform magnitude, the magnitude is log-uniform once the aligned
        # component is given.
        aligned = min(max(abs(binary.get(f"spin{body}z", 0.0)), 0.01), MOST_SPIN)
        magnitude = aligned * (MOST_SPIN / aligned) ** size
        in_plane = math.sqrt(max(magnitude**2 - aligned**2, 0))
        draw[f"spin{body}x"] = in_plane * math.cos(2 * np.pi * turn)
        draw[f"spin{body}y"] = in_plane * math.sin(2 * np.pi * turn)
    return draw


def _noncentrality(
    alternative: Model,
    binary: Binary,
    found: Found,
    triggers: Mapping[str, Trigger],
    fitting: Fitting,
) -> float:
    """Return what the `alternative`, at the event's SNR, would add to the sum of χ²."""
    detectors = {ifo: each.recording.detector for ifo, each in triggers.items()}
    binary = without(binary, "detector", "f_lower", "f_final")
    if binary.keys() >= {"ra", "dec"}:
        binary.setdefault("tc", fitting.time)
    strains = {}
    for ifo, strain in strains_of(alternative, binary, detectors, quickly=False).items():
        factor = triggers[ifo].result.snr / strain.optimal_snr
        strains[ifo] = replace(strain, values=factor * strain.values)
    model = found.shared.widest.model
    fit = found.fit if fitting.fit or not model.traits.is_simple else None
    matches = shared_matches(strains, model, fitting.maximize, fit, fitting.effort)

    total = 0.0
    for ifo, trigger in triggers.items():
        # Use the event's own number of bins, so that the degrees of freedom are the event's.
        edges = matches[ifo].template.edges(trigger.result.num_bins)
        result = matches[ifo].overlap.accuracy(edges, snr=trigger.result.snr)
        total += replace(trigger, result=result, ungated=1.0).chisq
    return total
