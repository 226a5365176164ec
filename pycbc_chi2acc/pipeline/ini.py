"""A `Network`'s options, from the ini files of PyCBC's offline workflow."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

from pycbc.detector import get_available_detectors

from ..base.errors import InputError, shell_words
from ..base.notices import notify
from ..base.options import REQUIRED, Option
from ..io.ini import (
    Paths,
    Tags,
    as_tags,
    local_path,
    name_missed_sections,
    one_value,
    opened,
    resolved,
    sections_of,
    spelt_out,
    tagged_sections,
    typed,
)
from ..search.ini import read_keywords, read_psd_option, with_pycbc_defaults
from . import job_options
from .options import (
    BY_DETECTOR,
    ESTIMATE,
    FITTING,
    RANKING,
    REJECTOR,
    SIGNIFICANCE,
    network_options,
)

#: The workflow's tags for the jobs of an injection run, and for those that make the background.
INJECTIONS, FULL_DATA = "injections", "full_data"
#: The jobs that rank injections have this tag too.
_BOTH_INJECTED = "injinj"
#: The programs that compute false-alarm rates, in order of precedence.
_STATMAPS = "combine_statmap", "statmap_inj", "statmap", "sngls_statmap_inj", "sngls_statmap"
#: Options of the programs that fit the noise, each with the only value that simulated fits support.
_NOT_IN_SIMULATED_FITS = {
    "fit-function": "exponential",
    "smoothing-method": "smooth_tophat",
    "min-duration": "0",
    "prune-param": None,
    "trigger-cuts": None,
}
_DETECTORS = {name.lower() for name in get_available_detectors()}


def detectors_of(paths: Paths, with_psds: Iterable[str] = (), tags: Tags = ()) -> list[str]:
    """Return the detectors that a workflow's ini files name.

    Detectors in `with_psds` are included too. If there are any, a detector that only the files name
    is kept only if the files give its PSD.
    """
    with opened(paths) as parser:
        if parser.has_section("workflow-ifos"):
            words = list(parser["workflow-ifos"])
        else:
            sections = (name for name in parser.sections() if name.startswith("inspiral-"))
            words = [part for name in sections for part in name.split("-")]
    named = [word.upper() for word in words if word.lower() in _DETECTORS]
    given = [ifo.upper() for ifo in with_psds]
    ifos = list(dict.fromkeys(named + given))
    if not ifos:
        raise InputError("the files name no detector; give them as ifos= or --ifos")
    if not given:
        return ifos
    left_out = [ifo for ifo in ifos if ifo not in given and not has_psd(paths, ifo, tags)]
    if left_out:
        note = f"the files' {' and '.join(left_out)} is left out, since it has no PSD"
        notify(note)
    return [ifo for ifo in ifos if ifo not in left_out]


def vetoes_of(paths: Paths) -> tuple[str, ...]:
    """Return the options of ``[workflow-segments]`` that name vetoes."""
    with opened(paths) as parser:
        sections = [name for name in parser.sections() if name.startswith("workflow-segments")]
        options = [pair for name in sections for pair in parser.items(name, raw=True)]
        return tuple(sorted({key for key, value in options if "veto" in key and value != "off"}))


def left_out_of_fits(paths: Paths) -> tuple[str, ...]:
    """Return the ini options that would change real noise fits, but that simulated fits ignore."""
    found = set()
    with opened(paths) as parser:
        for family in "fit_by_template", "fit_over_param":
            for section in tagged_sections(parser, family):
                for key in _NOT_IN_SIMULATED_FITS.keys() & parser[section].keys():
                    if resolved(parser, section, key) != _NOT_IN_SIMULATED_FITS[key]:
                        found.add(key)
    return tuple(sorted(found))


def tags_of_signals(tags: Tags) -> list[str]:
    """Return the tags of the jobs that analyse injections, given the user's own tags."""
    return as_tags(tags) if FULL_DATA in as_tags(tags) else [*as_tags(tags), INJECTIONS]


def has_sections_of_a_run(paths: Paths) -> bool:
    """Return whether any section applies only to injection runs, or only to ``full_data``."""
    tags = {tag for section in sections_of(paths) for tag in section.lower().split("-")[1:]}
    return not tags.isdisjoint({INJECTIONS, _BOTH_INJECTED, FULL_DATA})


def has_psd(paths: Paths, ifo: str, tags: Tags) -> bool:
    """Return whether the files name a PSD for a detector."""
    try:
        return bool(read_psd_option(paths, ifo, tags))
    except InputError:
        return False


def read_network_options(
    paths: Paths, ifos: Sequence[str], tags: Tags, overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the keywords of `Network` that the files give, with `overrides` applied."""
    tags = as_tags(tags)
    by_detector = {ifo: _of_detector(paths, ifo, tags, overrides) for ifo in ifos}
    options: dict[str, Any] = {
        each.name: {ifo: by_detector[ifo].get(each.name, each.default) for ifo in ifos}
        for each in BY_DETECTOR
    }
    with opened(paths) as parser:
        workflow = _Workflow(parser, [*tags, _BOTH_INJECTED] if INJECTIONS in tags else tags)
        has_singles = parser.has_option("workflow-singles", "analyze")
        fewest = overrides.get("min_detectors") or (1 if has_singles else min(2, len(ifos)))
        sizes = range(len(ifos), int(fewest) - 1, -1)
        jobs = {
            some: workflow.ranking(some, overrides)
            for size in sizes
            for some in combinations(ifos, size)
        }
        options |= workflow.significance(ifos) | workflow.fits(ifos)
        workflow.name_what_was_left_out()

    # The job of all the detectors sets the network's options. Other jobs record only what differs.
    shared = jobs.get(tuple(ifos), {})
    defaults = {each.name: each.default for each in network_options(RANKING)}
    options["jobs"] = {
        " ".join(some): {
            name: value
            for name, value in (defaults | own).items()
            if value != (defaults | shared)[name]
        }
        for some, own in jobs.items()
        if own != shared
    }
    return options | shared | {"min_detectors": fewest} | dict(overrides)


def _of_detector(
    paths: Paths, ifo: str, tags: list[str], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """Return one detector's options in ``[inspiral]``."""
    in_ini = [each for each in BY_DETECTOR if each.in_ini]
    kinds = {each.key: each.kind for each in in_ini if each.group != REJECTOR}
    found = read_keywords(paths, ifo, tags, kinds | {"chisq-bins": str})
    # These options apply only to injection runs, so they are usually in [inspiral-injections].
    kinds = {each.key: each.kind for each in in_ini if each.group == REJECTOR}
    found |= read_keywords(paths, ifo, [*tags, INJECTIONS], kinds, names_missed=False)

    found["compute_chisq"] = found.pop("chisq_bins", "0") != "0"
    for name in found.keys() & {"gating_file", "fake_strain_from_file"}:
        found[name] = local_path(found[name])
    # PyCBC's defaults for PSD estimation do not apply to a search that estimates no PSD.
    used = [each for each in BY_DETECTOR if each.group != ESTIMATE or "psd_estimation" in found]
    return with_pycbc_defaults(used, found | dict(overrides), "inspiral")


class _Workflow:
    """The sections that each job of a workflow reads, as in ``pycbc.workflow.core.Executable``."""

    def __init__(self, parser: Any, tags: list[str]) -> None:
        self._parser = parser
        self._tags = tags
        self._left_out: dict[str, str] = {}
        self._assumed: set[str] = set()
        self._sections_used: set[str] = set()

    def _sections(self, family: str, ifos: Sequence[str]) -> list[str]:
        """Return ``[family]``, and each ``[family-a-b]`` for which a and b are the job's tags."""
        names = [ifo.lower() for ifo in sorted(ifos)]
        tags = {*self._tags, *names, "".join(names), f"{len(ifos)}det"}
        sections = tagged_sections(self._parser, family)
        return [section for section, needed in sections.items() if needed <= tags]

    def _options(
        self, family: str, ifos: Sequence[str], wanted: Sequence[str], noticed: Mapping[str, str]
    ) -> dict[str, str]:
        """Return the text of a job's `wanted` options, and note those that are left out."""
        found: dict[str, dict[str, str]] = {}
        for section in self._sections(family, ifos):
            self._sections_used.add(section)
            for written in self._parser[section]:
                key = spelt_out(written, job_options.OPTIONS)
                if key in wanted:
                    found.setdefault(key, {})[section] = resolved(self._parser, section, written)
                elif key in noticed:
                    self._left_out[key] = noticed[key]
                elif key not in job_options.OPTIONS:
                    self._left_out[key] = f"is unknown in [{family}]"
        return {key: one_value(key, family, texts) for key, texts in found.items()}

    def ranking(self, ifos: Sequence[str], overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options of the job that ranks the events of `ifos`."""
        family, noticed = "coinc", job_options.NOTICED
        if len(ifos) == 1 and tagged_sections(self._parser, "sngls"):
            family, noticed = "sngls", noticed | job_options.NOTICED_OF_SINGLES
        options = [each for each in network_options(RANKING) if each.in_ini]
        options = [each for each in options if each.name not in overrides]
        texts = self._options(family, ifos, [each.key for each in options], noticed)
        found = {}
        for each in options:
            if each.key in texts:
                found[each.name] = _value(each, texts[each.key])
            elif each.pycbc_default is REQUIRED:
                self._assumed.add(f"{each.key} = {each.default}")
            elif tagged_sections(self._parser, family):
                found[each.name] = each.pycbc_default
        return found

    def significance(self, ifos: Sequence[str]) -> dict[str, Any]:
        """Return the options that turn a ranking statistic into a false-alarm rate."""
        wanted = [*job_options.OF_SIGNIFICANCE, "cluster-window"]
        texts: dict[str, str] = {}
        for family in _STATMAPS:
            texts = self._options(family, ifos, wanted, job_options.NOTICED) | texts
        options = [each for each in network_options(SIGNIFICANCE) if each.key in texts]
        found = {each.name: _value(each, texts[each.key]) for each in options}
        if "cluster-window" in texts:
            found["event_cluster_window"] = typed("cluster-window", texts["cluster-window"], float)
        return found

    def fits(self, ifos: Sequence[str]) -> dict[str, Any]:
        """Return the options for the noise fits that the files give."""
        found: dict[str, Any] = {}
        if text := self._of_fits("fit_by_template", "stat-threshold", ifos):
            found["fit_stat_threshold"] = typed("stat-threshold", text, float)
        for each in network_options(FITTING):
            if each.in_ini and (text := self._of_fits("fit_over_param", each.key, ifos)):
                found[each.name] = tuple(shell_words(text))
        return found

    def _of_fits(self, family: str, key: str, ifos: Sequence[str]) -> str:
        texts = {}
        for ifo in ifos:
            for section in self._sections(family, [ifo]):
                if self._parser.has_option(section, key):
                    texts[section] = resolved(self._parser, section, key)
        return one_value(key, family, texts) if texts else ""

    def name_what_was_left_out(self) -> None:
        """Give a `Notice` of options that were assumed, left out, or are in unused sections."""
        if self._assumed:
            assumed = ", ".join(sorted(self._assumed))
            notify(f"the ini's [coinc] or [sngls] leaves these out, so they are assumed: {assumed}")
        if self._left_out:
            named = (f"{key}, which {effect}" for key, effect in self._left_out.items())
            notify(f"these options of the ini are partly or wholly left out: {'; '.join(named)}")
        name_missed_sections(list(filter(self._is_missed, self._parser.sections())))

    def _is_missed(self, section: str) -> bool:
        """Return whether a section would change the ranking, if only its tag had been given."""
        family, *parts = section.lower().split("-")
        if family not in ("coinc", "sngls") or section in self._sections_used:
            return False
        known = {*self._tags, INJECTIONS, _BOTH_INJECTED, FULL_DATA}
        has_other_tag = any(part not in known and not _is_of_detectors(part) for part in parts)
        return has_other_tag and self._sets_ranking(section)

    def _sets_ranking(self, section: str) -> bool:
        keys = {spelt_out(key, job_options.OPTIONS) for key in self._parser[section]}
        return not keys.isdisjoint(job_options.OF_RANKING)


def _is_of_detectors(tag: str) -> bool:
    """Return whether a tag selects detectors, as 2det, h1 and h1l1 do."""
    pairs = {tag[at : at + 2] for at in range(0, len(tag), 2)}
    return tag[1:] == "det" or pairs <= _DETECTORS


def _value(option: Option, text: str) -> Any:
    if option.is_list:
        return tuple(map(local_path, shell_words(text)))
    return typed(option.key, text, option.kind)
