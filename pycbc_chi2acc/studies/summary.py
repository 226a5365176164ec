"""What a table of results comes to."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from astropy.table import Table

from ..base.errors import InputError
from ..core import chisq
from ..core.verdict import as_html, as_text
from .audit import found
from .bank.study import BUDGET
from .bias.study import limits_of
from .estimates import Volume, volume_kept
from .faithfulness.study import UNFAITHFULNESS
from .forecast import ladder
from .selection import Selection, succeeded, worst

_PERCENTILES = 50, 90, 99, 100
_SHOWN, _MOST_MISSED = 5, 25
#: Below this SNR, the loudest trigger near an injection is often noise.
_CLEAR = 6
ANOTHER_RUN = "most loud injections left no trigger of their own; are these files of one run?"
_VARIED = "with numbers that vary, such as: "
_NUMBERS = re.compile(r"\bspin[12][xyz]=\S+ ?|(?<![A-Za-z])-?\d[\d.]*(e[-+]?\d+)?")
_REMEDIES = (
    "a better waveform model",
    "a denser bank",
    "bins of equal power",
    "a higher sample rate",
)


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `summarize` returns. It prints as text, and shows in a notebook as a table.

    Attributes
    ----------
    rows, failed : int
        How many rows there are, and how many have an ``error``.
    meets_chisq_standard, meets_detection_standard : float
        The share of the rows without an error that meets each standard.
    volume : Volume or None
        The share of the sensitive volume kept: its ``total``, and the factors that ``mismatch``
        and ``chisq`` cost. Each has a ``value`` and a standard ``error``. For a forecast,
        ``chisq`` holds both χ²s and the cuts.
    verdict, examples : list of (str, str)
        What it prints, as labels and texts: on the whole table, and on its worst and failed rows.
    notes : list of str
        The commonest notes, each after the number of rows that have it.
    """

    rows: int
    failed: int
    meets_chisq_standard: float
    meets_detection_standard: float
    volume: Volume | None
    verdict: list[tuple[str, str]]
    examples: list[tuple[str, str]]
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return as_text(self.verdict + self.examples)

    def _repr_html_(self) -> str:
        return as_html(self.verdict + self.examples)


def summarize(table: Table) -> Summary:
    """Return the verdict on a table from any study, or from `read_results`.

    Returns
    -------
    Summary
        It prints as the commands do, and holds the counts, the shares and the volume.

    Raises
    ------
    InputError
        If the table is not one of results.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, survey
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> table = survey("IMRPhenomXAS", "IMRPhenomD", {"mass1": [40, 60], "mass2": 20}, search)
    >>> summary = summarize(table)
    >>> summary.rows, summary.failed, summary.meets_chisq_standard
    (2, 0, 1.0)
    """
    if {"error", "lost_to"} <= set(getattr(table, "colnames", ())):
        return _of_forecast(table)
    if {"error", "unfaithfulness_snr_weighted"} <= set(getattr(table, "colnames", ())):
        return _of_faithfulness(table)
    if not {"error", "row", "delta_chisq_r"} <= set(getattr(table, "colnames", ())):
        raise InputError("that is not a table of results; read_results opens a result file")
    good, lines = succeeded(table), _audit(table) + _events(table)
    shares, volume = [np.nan, np.nan], None
    if len(good):
        shares = _shares(good)
        sigma = np.array(good["sigma"]) if np.isfinite(good["sigma"]).all() else np.ones(len(good))
        volume = volume_kept(np.array(good["volume_fraction"]), np.array(good["mismatch"]), sigma)
        lines += _standards(good) + _volume(good, volume, len(table) - len(good)) + _budget(good)
        lines += _spreads(good, limits_of(table), low_is_bad=True, title="SNR at which")
    examples = _labelled("Worst rows", map(_described, worst(good, _SHOWN)))
    return _summary(good, lines, examples, volume, *shares)


def _of_forecast(table: Table) -> Summary:
    good = succeeded(table)
    if not len(rows := ladder.good_rows(table)):
        return _summary(good, [], [])
    lost = ladder.loudest_lost(rows, _SHOWN)
    texts = (
        f"row {row['row']}, of optimal SNR {snr:.3g}, to {row['lost_to']}: {row['reason']}"
        for row, snr in zip(lost, ladder.network_snr(lost), strict=True)
    )
    verdict = ladder.lines(rows)
    if len(rows) < len(table):
        verdict.append(("", "the volumes take the failed rows to be like the others"))
    return _summary(good, verdict, _labelled("Loudest lost", texts), ladder.kept(rows))


def _of_faithfulness(table: Table) -> Summary:
    if not len(good := succeeded(table)):
        return _summary(good, [], [])
    shares = _shares(good)
    verdict = [
        (label, f"met at every orientation by {share * len(good):,.0f} of {len(good):,}")
        for label, share in zip(("χ² standard", "Detection standard"), shares, strict=True)
    ]
    verdict += _spreads(good, UNFAITHFULNESS, low_is_bad=False)
    verdict += _spreads(good, {"critical_snr_min": "least critical SNR"}, low_is_bad=True)[1:]
    texts = (
        f"row {row['row']}: unfaithfulness {row['unfaithfulness_snr_weighted']:.3g}, "
        + _binary(row)
        for row in good.highest(good["unfaithfulness_snr_weighted"], _SHOWN)
    )
    return _summary(good, verdict, _labelled("Worst rows", texts), None, *shares)


def _shares(good: Selection) -> list[float]:
    return [float(np.mean(good[f"meets_{name}_standard"])) for name in ("chisq", "detection")]


def percentiles(values: np.ndarray, low_is_bad: bool) -> list[float]:
    """Return the median, what 90% and 99% do better than, and the worst, of those that exist."""
    known = np.array(values)[~np.isnan(values)]
    wanted = [100 - p if low_is_bad else p for p in _PERCENTILES]
    return list(np.percentile(known if len(known) else np.nan, wanted, method="nearest"))


def _spreads(
    good: Selection, labels: dict[str, str], low_is_bad: bool, title: str = "Percentiles"
) -> list[tuple[str, str]]:
    lines = [
        (f"  {label}", "".join(f"{v:<11.3g}" for v in percentiles(good[name], low_is_bad)).rstrip())
        for name, label in labels.items()
    ]
    return [(title, "median     90%        99%        worst")] * bool(lines) + lines


def _summary(
    good: Selection,
    verdict: list[tuple[str, str]],
    examples: list[tuple[str, str]],
    volume: Volume | None = None,
    chisq_share: float = np.nan,
    detection_share: float = np.nan,
) -> Summary:
    """Add what is said of every table: its rows, and those that failed."""
    count, errors = len(good.table), np.asarray(np.ma.filled(good.table["error"], ""))
    verdict = [("Rows", f"{count:,}, of which {count - len(good):,} failed"), *verdict]
    notes = _counted(by_cause(np.asarray(np.ma.filled(good["notes"], "")), " | ", mark_varied=True))
    verdict += _labelled("Notes", notes)
    examples = examples + _labelled("Failed rows", _counted(by_cause(errors)))
    return Summary(
        count, count - len(good), chisq_share, detection_share, volume, verdict, examples, notes
    )


def by_cause(
    messages: Iterable[str], separator: str = "\n", mark_varied: bool = False
) -> list[tuple[int, str]]:
    """Return how many cells have each kind of message, numbers aside, with the first of each."""
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for cell, count in Counter(messages).items():
        kinds = {_NUMBERS.sub("", text): text for text in str(cell).split(separator) if text}
        for kind, message in kinds.items():
            counts[kind] += count
            first = examples.setdefault(kind, message)
            if mark_varied and not first.startswith((message, _VARIED)):
                examples[kind] = _VARIED + first
    return [(count, examples[kind]) for kind, count in counts.most_common()]


def _counted(kinds: list[tuple[int, str]]) -> list[str]:
    others = sum(count for count, _ in kinds[_SHOWN:])
    listed = [f"[{count:,}] {example}" for count, example in kinds[:_SHOWN]]
    return listed + [f"[{others:,}] others"] * bool(others)


def _labelled(label: str, texts: Iterable[str]) -> list[tuple[str, str]]:
    return [("" if number else label, text) for number, text in enumerate(texts)]


def _standards(good: Selection) -> list[tuple[str, str]]:
    def met(name: str) -> str:
        count = np.count_nonzero(good[f"meets_{name}_standard"])
        return f"met by {count:,} of {len(good):,} ({count / len(good):.1%})"

    low, high = (f"{value:.3g}" for value in (good["snr"].min(), good["snr"].max()))
    return [
        ("χ² standard", f"{met('chisq')}, at SNR {low}" + f" to {high}" * (low != high)),
        ("Detection standard", f"{met('detection')}, for ε_max = {good['epsilon_max'][0]:g}"),
        *_spreads(good, {"mismatch": "mismatch", "delta_chisq_r": "δχ²_r"}, low_is_bad=False),
        *_spreads(good, {"critical_snr": "critical SNR"}, low_is_bad=True)[1:],
    ]


def _volume(good: Selection, volume: Volume, failed: int) -> list[tuple[str, str]]:
    total, mismatch, from_chisq = (f"{v:.1%}" + f" ± {e:.1%}" * bool(e == e) for v, e in volume)
    texts = [
        f"{total} at re-weighted SNR {chisq.DEFAULT_THRESHOLD:g}",
        f"= {mismatch} left by mismatch × {from_chisq} left by χ²",
    ]
    rough = np.count_nonzero(good["noise_is_approximate"])
    caveat = [f"approximate for {rough:,} rows, whose bins are far from equal power"] * bool(rough)
    caveat += [f"of the rows without an error: {failed:,} more may be lost whole"] * bool(failed)
    return _labelled("Volume kept", texts + caveat)


def _budget(good: Selection) -> list[tuple[str, str]]:
    if "chisq_total" not in good.colnames:
        return []
    means = [float(np.mean(good[name])) for name in BUDGET]
    terms = ", ".join(
        f"{n.removeprefix('chisq_')} {mean:.3g}" for n, mean in zip(BUDGET, means, strict=True)
    )
    return _labelled("Mean χ²_r budget", [f"{sum(means):.3g} = {terms}", advice_of_budget(good)])


def advice_of_budget(good: Selection) -> str:
    """Name the remedy for the largest term of the χ² budget."""
    return f"the most is gained from {_REMEDIES[np.argmax([good[name].mean() for name in BUDGET])]}"


def _events(table: Table) -> list[tuple[str, str]]:
    if "event_status" not in table.colnames:
        return []
    missed = found.surprises(found.events_of(table))
    listed = [
        (f"  injection {row['injection']}", found.described(row, table))
        for row in missed[:_MOST_MISSED]
    ]
    return [*found.lines(table), ("Missed though sure", f"{len(missed):,}"), *listed]


def is_of_another_run(table: Table) -> bool:
    """Return whether most of an audit's loud injections have only a far fainter trigger."""
    loud = np.array(table["optimal_snr"] > 2 * _CLEAR)
    faint = np.array(table["measured_snr"] < table["optimal_snr"] / 2)[loud]
    return len(faint) >= 3 and faint.mean() > 0.5


def _audit(table: Table) -> list[tuple[str, str]]:
    if "chisq_probability" not in table.colnames:
        return []
    lines, ifos = [], np.unique(table["ifo"]) if "ifo" in table.colnames else ()
    for ifo in ifos if len(ifos) > 1 else [None]:
        statuses = Counter(table["status"] if ifo is None else table["status"][table["ifo"] == ifo])
        counts = (f"{count:,} {name or 'failed'}" for name, count in sorted(statuses.items()))
        lines.append(("Injections" + f" in {ifo}" * bool(ifo), ", ".join(counts)))
    ratios, chances = (
        np.array(values)[np.isfinite(values)]
        for values in (
            (table["measured_snr"] / table["predicted_snr"])[table["predicted_snr"] > _CLEAR],
            table["chisq_probability"],
        )
    )
    if len(ratios):
        text = f"{np.median(ratios):.4f} times the prediction (median above SNR {_CLEAR})"
        lines.append(("Measured SNR", text))
    if is_of_another_run(table):
        lines.append(("Doubt", ANOTHER_RUN))
    if len(chances):
        low = f"{np.sum(chances < 0.01):,} of {len(chances):,} below 0.01"
        lines.append(("Measured χ²_r", f"mean probability {chances.mean():.2f}; {low}"))
    return lines


def _binary(row: Table) -> str:
    names = [name for name in ("mass1", "mass2", "spin1z", "spin2z") if name in row.colnames]
    return " ".join(f"{name}:{row[name]:.4g}" for name in names)


def _described(row: Table) -> str:
    return (
        f"row {row['row']}: δχ²_r {row['delta_chisq_r']:.3g} (limit {row['tolerance']:.3g}), "
        f"mismatch {row['mismatch']:.3g}, {_binary(row)}"
    )
