"""The searches that `tune` compares, and the lines of an ini file that make each."""

import math
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from ...base import limits
from ...base.errors import InputError, shell_words, unknown
from ...base.notices import muted
from ...base.options import options_of
from ...flags.python_models import imported_if_python
from ...io.files import is_path
from ...io.ini import typed
from ...pipeline.filtering import bank_of
from ...pipeline.network import Network, as_network, setup_of, without_injections
from ...pipeline.options import FITTING, RANKING, SIGNIFICANCE, TRIGGERS, NetworkOptions
from ...pipeline.ranking import Ranking
from ...search.bins import RULES
from ...search.options import CHISQ, SearchOptions
from ...waveforms.waveform import as_model

_OF_A_SEARCH = {each.name: each for each in options_of(SearchOptions) if each.name != "ifo"}
_OF_A_NETWORK = {each.name: each for each in options_of(NetworkOptions)}
_OPTIONS = _OF_A_SEARCH | _OF_A_NETWORK
_KEYWORDS = [*_OPTIONS, "psd", "jobs", "bank", "template", "signal"]
#: The keyword for each command-line flag whose name differs from it.
_FLAGS = {"bank_file": "bank", "template_approximant": "template", "signal_approximant": "signal"}
#: These keywords change no SNR, so candidates that differ only in them share one filtering.
_AFTER_FILTERING = {"jobs", "min_detectors", "without_features", "signal"} | {
    name
    for name, each in _OPTIONS.items()
    if each.group in (CHISQ, TRIGGERS, RANKING, SIGNIFICANCE, FITTING)
}
_MOST_CANDIDATES = 256
#: The value that leaves an option as the given search has it.
_OWN = "ini"
_WITHOUT_TILES = {"sgchisq_snr_threshold": None, "sgchisq_locations": None}


def keyword_of(name: str) -> str:
    """Return the keyword that a name or a flag stands for, if it can be varied."""
    keyword = str(name).replace("-", "_")
    keyword = _FLAGS.get(keyword, keyword)
    if keyword not in _KEYWORDS:
        raise unknown("keyword to vary", name, _KEYWORDS)
    return keyword


def from_words(name: str, words: Sequence[str]) -> list[Any]:
    """Parse the candidate values typed for a keyword. "none" leaves an option out."""
    option = _OPTIONS.get(keyword_of(name))

    def value_of(word: str) -> Any:
        if keyword_of(name) in ("signal", "template") and word != _OWN:
            return imported_if_python(word)
        if option is None or word == _OWN:
            return word
        if word.lower() == "none":
            return () if option.is_list and option.default == () else None
        if option.is_list:
            return shell_words(word)
        if option.kind is bool:
            if word.lower() not in ("true", "false"):
                raise InputError(f"{option.key} is {word!r}; give true or false")
            return word.lower() == "true"
        return int(word) if word.isdecimal() else typed(option.key, word, option.kind)

    return list(map(value_of, words))


@dataclass(frozen=True, eq=False)
class Candidate:
    """One of the searches that are compared, with the model of its signals."""

    #: The keywords that it changes, and each varied keyword's value as the result shows it.
    values: dict[str, Any]
    labels: dict[str, Any]
    ranking: Ranking
    #: The ranking of its background, which the ini files may configure differently.
    noise_ranking: Ranking
    signal: Any
    #: Candidates with the same key have the same SNRs for the same data.
    filtering: tuple[int, ...]

    @property
    def search_label(self) -> str:
        """A label of the search. Candidates that differ only in the signals' model share it."""
        return repr({name: label for name, label in self.labels.items() if name != "signal"})

    def named_in_errors(self) -> AbstractContextManager[None]:
        """Return a context that adds this candidate's name to any `InputError`."""
        return _named_in_errors(self.labels)

    def ini_lines(self) -> list[str]:
        """Return the lines that configure this candidate in a workflow's ini files."""
        sections: dict[str, list[str]] = {}
        for name, value in self.values.items():
            if name != "signal":
                section, line = self._in_ini(name, value)
                sections.setdefault(section, []).append(line)
        return [line for section, lines in sections.items() for line in (f"[{section}]", *lines)]

    def _in_ini(self, name: str, value: Any) -> tuple[str, str]:
        label, option = self.labels[name], _OPTIONS.get(name)
        if name == "bank":
            return "workflow-tmpltbank", f"tmpltbank-pregenerated-bank = {label}"
        if name == "template":
            return "inspiral", f"approximant = {label}"
        if name == "newsnr_index":
            keywords = self.ranking.jobs[0].options.statistic_keywords
            return "coinc", f"statistic-keywords = {' '.join(keywords)}"
        if name in ("chisq_bins", "compute_chisq") and not value:
            return "inspiral", "chisq-bins = 0"
        if name == "chisq_bins":
            rule = RULES.get(str(value), str(value)).replace('"', "'")
            return (
                "inspiral",
                f"chisq-bins = {rule}" if rule.isdecimal() else f'chisq-bins = "{rule}"',
            )

        groups = {RANKING: "coinc", SIGNIFICANCE: "combine_statmap", FITTING: "fit_over_param"}
        section = groups.get(option.group, "inspiral") if option else "inspiral"
        if option is None or not option.in_ini:
            return section, f"; {name} = {label} has no single option in PyCBC"
        if value is None or value is False or label == "none":
            return section, f"; remove {option.key}"
        return section, f"{option.key} = {'' if value is True else label}".rstrip()


def candidates_of(
    vary: Mapping[str, Sequence[Any]],
    signal: Any,
    bank: Any,
    template: Any,
    network: Network,
    to_be_made: Sequence[str],
) -> list[Candidate]:
    """Return a candidate for each combination of the values. The first is the baseline.

    The rankings do not yet have their statistic files. `to_be_made` names the kinds of file that
    will be simulated.
    """
    as_network(network)
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary gives the candidates by keyword, as {'chisq_bins': ['O3', 4, 16]}")
    choices = {keyword_of(name): _as_sequence(name, values) for name, values in vary.items()}
    if "approximant" in choices and (template is not None or "template" in choices):
        raise InputError("a template replaces the search's approximant; vary template instead")
    count = math.prod(map(len, choices.values()))
    limits.check("the number of candidates", count, _MOST_CANDIDATES, "vary fewer at once")
    cells = {name: _labels(name, values) for name, values in choices.items()}

    found: list[Candidate] = []
    banks, of_noise = {}, without_injections(network)
    for places in product(*(range(len(values)) for values in choices.values())):
        at = dict(zip(choices, places, strict=True))
        values = {name: choices[name][place] for name, place in at.items()}
        values = {name: value for name, value in values.items() if not _is_own(value)}
        labels = {name: cells[name][place] for name, place in at.items()}
        filtering = tuple(place for name, place in at.items() if name not in _AFTER_FILTERING)
        with _named_in_errors(labels):
            own = _varied(network, values, to_be_made)
            if filtering not in banks:
                templates = values.get("bank", bank), values.get("template", template)
                banks[filtering] = bank_of(own, *templates)
            ranking = noise_ranking = Ranking.before_its_files(own, banks[filtering])
            if of_noise is not network:
                with muted():
                    own = _varied(of_noise, values, to_be_made)
                    noise_ranking = Ranking.before_its_files(own, banks[filtering])
            if values.get("signal") is not None:
                as_model(values["signal"])
        found.append(
            Candidate(
                values, labels, ranking, noise_ranking, values.get("signal", signal), filtering
            )
        )

    return found


@contextmanager
def _named_in_errors(labels: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"the candidate {described(labels)}: {error}") from None


def _is_own(value: Any) -> bool:
    return isinstance(value, str) and value == _OWN


def described(labels: Mapping[str, Any]) -> str:
    """Name a candidate."""
    texts = {
        name: f"{label:g}" if isinstance(label, float) else label for name, label in labels.items()
    }
    return ", ".join(f"{name} {text}" for name, text in texts.items())


def _as_sequence(name: str, values: Any) -> Sequence[Any]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, list | tuple | range) or not len(values):
        raise InputError(f"the candidates of {name} are {values!r}; give a list of them")
    return values


def _labels(name: str, values: Sequence[Any]) -> list[Any]:
    """Return candidates as the cells of a column: numbers if all are, and otherwise text."""
    if all(isinstance(value, Real) for value in values):
        return list(values)

    def as_text(number: int, value: Any) -> str:
        if is_path(value):
            return os.fspath(value)
        if value is None or isinstance(value, Real):
            return str(value).lower()
        if isinstance(value, list | tuple) and all(map(is_path, value)):
            return shlex.join(map(os.fspath, value)) or "none"
        if name in ("signal", "template"):
            return as_model(value).label
        return f"number {number}"

    # Two functions can have one name, and candidates are told apart by their labels.
    texts = [as_text(number, value) for number, value in enumerate(values, 1)]
    return [
        text if texts.count(text) == 1 else f"{text} (number {number})"
        for number, text in enumerate(texts, 1)
    ]


def _varied(network: Network, values: Mapping[str, Any], to_be_made: Sequence[str]) -> Network:
    """Return a network with some of its keywords, or those of its searches, replaced."""
    of_searches = {name: value for name, value in values.items() if name in (*_OF_A_SEARCH, "psd")}
    own = {name: value for name, value in values.items() if name in (*_OF_A_NETWORK, "jobs")}
    if "chisq_bins" in of_searches:  # as in an ini file, 0 bins means no χ²
        has_chisq = of_searches["chisq_bins"] not in (None, 0, "0")
        own.setdefault("compute_chisq", has_chisq)
        if not has_chisq:
            del of_searches["chisq_bins"]

    if any(of_searches.get(name, True) is None for name in _WITHOUT_TILES):
        of_searches |= _WITHOUT_TILES

    searches = setup_of(network).searches
    if of_searches:
        searches = {ifo: replace(search, **of_searches) for ifo, search in searches.items()}
    # A varied option holds for every job.
    jobs = {
        key: {name: value for name, value in options.items() if name not in own}
        for key, options in (network.jobs or {}).items()
    }
    changes: dict[str, Any] = {"searches": searches, "jobs": jobs, "to_be_made": to_be_made}
    changes |= _WITHOUT_TILES
    return replace(network, **changes | own)
