"""A study's parsed flags as the words of a cluster job, with each file where the job finds it."""

import argparse
import os
import shlex
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

from ..base.errors import InputError
from ..flags import network as network_flags
from ..flags import search as search_flags

#: Given a file's path as it was typed, it returns the path that a job should use.
Place = Callable[[str], str]
_BY_DETECTOR = *search_flags.NOISE, *network_flags.FILES_BY_DETECTOR


def as_words(changed: Mapping[str, Any], place: Place = str) -> list[str]:
    """Return the flags that parse to `changed`, with each file where `place` puts it."""
    words = []
    for name, value in changed.items():
        flag = "--" + name.replace("_", "-")
        if value is True or name == "verbose":
            words += [flag] * value
        elif name == "vary":
            for varied, *candidates in value:
                words += [flag, varied, *(_candidate(varied, each, place) for each in candidates)]
        else:
            values = value if isinstance(value, list) else [value]
            texts = [text for each in values for text in _placed(name, str(each), place)]
            # With "=", a value may begin with a dash.
            words += [f"{flag}={texts[0]}"] if len(texts) == 1 else [flag, *texts]
    return words


def _placed(name: str, text: str, place: Place) -> list[str]:
    """Return one value of a flag. A folder of statistic files becomes the files in it."""
    if not _is_file(name, text):
        return [text]
    if name == "statistic_files":
        from ..pipeline.statistic import files_in

        return list(map(place, files_in([text])))
    ifo, path = search_flags.by_detector(text) if name in _BY_DETECTOR else ("", text)
    return [f"{ifo}:{place(path)}" if ifo else place(path)]


def _is_file(name: str, text: str) -> bool:
    if name.endswith("_approximant"):  # a model's name wins over a file of that name
        return not text.isidentifier() and os.path.isfile(text)
    return name.endswith(("_file", "_files")) or name in network_flags.FILES_BY_DETECTOR


def _candidate(varied: str, text: str, place: Place) -> str:
    """Return one candidate of ``tune --vary``."""
    from ..studies.tune.candidates import keyword_of

    keyword = keyword_of(varied)
    if keyword == "statistic_files" and text.lower() != "none":
        return shlex.join(
            path for word in shlex.split(text) for path in _placed(keyword, word, place)
        )
    may_be_file = keyword in ("bank", "psd", "signal", "template", "gating_file")
    return place(text) if may_be_file and os.path.isfile(os.path.expanduser(text)) else text


def files_of_inis(command: ModuleType, study: argparse.Namespace) -> dict[str, Any]:
    """Return as flags the files that only the ini files name, so that those are sent too."""
    from ..search.ini import read_psd_option

    def psd_option(ifo: str | None) -> tuple[str, str]:
        return read_psd_option(study.config_files, ifo, study.tags)

    found = {name: getattr(study, name) for name in search_flags.NOISE if getattr(study, name)}
    if not isinstance(study.psd_model, list):  # its flags give one PSD
        own = {psd_option(ifo) for ifo in getattr(study, "ifos", None) or [study.ifo] if not found}
        if len(own) > 1:
            raise InputError(
                "the ini gives each detector its own PSD, and those cannot be sent; use a shared "
                "file system"
            )
        return found or dict(own)
    named = search_flags.noise_sources(study)
    ifos = getattr(command, "ifos_of", network_flags.ifos_of)(study)
    for ifo in ifos:
        if not named.keys() & {ifo, ""}:
            name, value = psd_option(ifo)
            found[name] = [*found.get(name, []), f"{ifo}:{value}"]
    return found | (_of_the_jobs(study, ifos) if hasattr(study, "statistic_files") else {})


def _of_the_jobs(study: argparse.Namespace, ifos: list[str]) -> dict[str, Any]:
    """Return the statistic files and the gates that the ini files name, and no flag replaces."""
    from ..pipeline.ini import read_network_options
    from ..pipeline.statistic import files_in, kinds_of

    options = read_network_options(study.config_files, ifos, study.tags, network_flags.given(study))
    found: dict[str, Any] = {}
    jobs = options, *options["jobs"].values()
    files = list(
        dict.fromkeys(files_in([p for job in jobs for p in job.get("statistic_files", ())]))
    )
    if files and not study.statistic_files:
        if len(kinds_of(files)) < len(files):
            raise InputError(
                "the ini gives its jobs different statistic files of one kind, which cannot be "
                "sent; give one set as --statistic-files, or use a shared file system"
            )
        found["statistic_files"] = files
    if study.glitches and not study.gating_file:
        gates = set(options["gating_file"].values())
        if len(gates) > 1:
            raise InputError(
                "the ini gives each detector its own gating-file, and those cannot be sent; use a "
                "shared file system"
            )
        if None not in gates:
            found["gating_file"] = gates.pop()
    return found
