"""Which candidates beat, tie with or lose to the baseline, and what to recommend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.table import Row, Table
from scipy import stats

from ...pipeline.significance import FEW_GLITCHES_CODE
from ..volume.summary import is_bound

#: A gain counts if it is this many times its error, before any correction for multiple comparisons.
_SIGNIFICANT = 2
#: A larger ratio is not given as a gain in percent.
_LARGE_RATIO = 10
#: With fewer glitches than this in a detector, the noise fits may scatter by as much as the stated
#: errors.
_FEWEST_FITTED_GLITCHES = 100


class Choice(NamedTuple):
    """The recommendation of a comparison, as lines of text."""

    advice: list[str]
    #: The lines that apply the advice in a workflow's ini files.
    ini_lines: Sequence[str] = ()
    #: The candidates of each standing, with their gains over the baseline, the highest first.
    better: Sequence[str] = ()
    tied: Sequence[str] = ()
    excluded: Sequence[str] = ()


def standings(table: Table) -> np.ndarray:
    """Return whether each candidate is the "baseline", "better", "tied" or "excluded".

    The threshold in σ rises with the number of candidates, so that the chance of any false "better"
    is no higher than for a single candidate (Bonferroni's correction). The candidate that was
    chosen on one half of the draws needs no such correction if the other half confirms its gain.
    """
    margin = stats.norm.isf(stats.norm.sf(_SIGNIFICANT) / max(len(table) - 1, 1))
    if "significance" in table.colnames:
        sigmas = np.array(table["significance"])
    else:  # a result of an earlier release
        with np.errstate(invalid="ignore", divide="ignore"):
            sigmas = np.array((table["volume_ratio"] - 1) / table["volume_ratio_error"])
    found = np.full(len(table), "tied", "U8")
    is_better = (sigmas > margin) | (_is_confirmed(table) & (sigmas > _SIGNIFICANT))
    # A volume that is only an upper limit cannot beat one that is known.
    is_limit = np.array([is_bound(row) for row in table])
    is_worse = sigmas < -margin
    if is_limit[0]:
        is_worse &= is_limit
    else:
        is_better &= ~is_limit
    found[is_worse] = "excluded"
    found[is_better] = "better"
    found[0] = "baseline"
    return found


def _is_confirmed(table: Table) -> np.ndarray:
    is_gain = table["held_out_ratio"] - 1 > _SIGNIFICANT * table["held_out_ratio_error"]
    return np.array(table["is_chosen"] & is_gain)


def _gain(row: Row, name: str = "volume_ratio") -> str:
    gain, error = row[name] - 1, row[f"{name}_error"]
    if not np.isfinite(gain):
        return "no ratio, since the baseline finds no signal"
    if row[name] > _LARGE_RATIO:
        return f"{row[name]:.3g} ± {error:.3g} times the volume"
    return f"{gain:+.1%} ± {error:.1%}" if np.isfinite(error) else f"{gain:+.1%}"


def _gain_and_significance(row: Row) -> str:
    sigmas = abs(row.get("significance", np.nan))
    return f"{_gain(row)} (significance {sigmas:.1f}σ)" if sigmas > 0 else _gain(row)


def _what_breaks_a_tie(row: Row, baseline: Row) -> str:
    error = row["volume_ratio_error"]
    if not error > 0:
        return ""
    of_glitches = row["glitch_error"] ** 2
    of_signals = row.get("signal_error", error) ** 2
    variances = {
        "glitches": np.inf if is_bound(row) or is_bound(baseline) else of_glitches,
        "signals": min(of_signals, error**2 - of_glitches),
        "effort": error**2 - of_glitches - of_signals,
    }
    return f"; more {max(variances, key=variances.__getitem__)} would help most"


def _cautions(contenders: Table) -> list[str]:
    """Return what could overturn a choice among the candidates that are not excluded."""
    recipes = contenders.meta["recipes"]
    if not recipes["has_glitches"]:
        return [
            "there were no glitches, which χ² exists to reject; give some before acting on this"
        ]
    cautions = []
    if any(map(is_bound, contenders)):
        cautions.append(
            "a threshold lies beyond the loudest glitch, so more glitches could change this"
        )
    elif any(FEW_GLITCHES_CODE in row["note_codes"].split() for row in contenders):
        cautions.append("a few glitches decide a threshold, so more of them could change this")
    if 0 < (count := recipes.get("num_fitted_glitches", 0)) < _FEWEST_FITTED_GLITCHES:
        cautions.append(
            f"a detector's fits of the noise rest on only {count} "
            f"glitch{'es' if count > 1 else ''}, and the errors leave out the scatter of those "
            "fits"
        )
    return cautions


def choice_of(table: Table, names: Sequence[str], lines: Sequence[Sequence[str]]) -> Choice:
    """Return what a comparison recommends, given each row's name and lines for the ini files."""
    if "signal" in table.colnames:
        return Choice(["none, since a search cannot choose its signals"])
    own = np.array(table["standing"]) if "standing" in table.colnames else standings(table)
    best_first = np.lexsort([-table["volume"], -table["volume_ratio"]])
    better, tied, excluded = (
        [at for at in best_first.tolist() if own[at] == standing]
        for standing in ("better", "tied", "excluded")
    )

    advice, ini_lines = "keep the baseline: no candidate is better", list[str]()
    if better:
        confirmed = [at for at in better if _is_confirmed(table)[at]]
        [at, *_] = confirmed or better
        advice = f"{names[at]}: {_gain(table[at])}"
        if confirmed:
            held_out = _gain(table[at], "held_out_ratio")
            advice += f", and {held_out} on the half that was not used to choose it"
        least = table["volume_ratio"][at] - table["volume_ratio_error"][at]
        if rivals := [names[i] for i in better if i != at and table["volume_ratio"][i] >= least]:
            advice += f"; tied with it within the errors: {'; '.join(rivals)}"
        ini_lines = list(lines[at])
    elif tied:
        advice += " by a significant margin"

    gains = [
        f"{name}: {_gain_and_significance(row)}" for name, row in zip(names, table, strict=True)
    ]
    return Choice(
        [advice, *_cautions(table[own != "excluded"])],
        ini_lines,
        [gains[at] for at in better],
        [gains[at] + _what_breaks_a_tie(table[at], table[0]) for at in tied],
        [gains[at] for at in excluded],
    )
