"""The input files that are named in a study's ini files, but not by its flags.

A job without a shared file system is sent only the files that its flags name. So these files are
turned into flags.
"""

import argparse
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from ..base.errors import InputError
from ..flags import network as network_flags
from ..flags import search as search_flags
from ..pipeline.ini import read_network_options, tags_of_signals
from ..pipeline.needed_files import files_in, kinds_of
from ..search.ini import read_psd_option


def flags_for_inis(command: ModuleType, study: argparse.Namespace) -> dict[str, Any]:
    """Return flags for the files that the inis name. `command` is the study's flags module."""
    psd_flags = {name: getattr(study, name) for name in search_flags.NOISE if getattr(study, name)}
    has_one_psd = not isinstance(study.psd_model, list)
    if has_one_psd:
        return psd_flags or _the_one_psd(study)

    ifos = getattr(command, "ifos_of", network_flags.ifos_of)(study)
    given = search_flags.noise_sources(study)
    for ifo in ifos:
        if ifo not in given and "" not in given:  # a PSD without a detector serves them all
            name, value = read_psd_option(study.config_files, ifo, study.tags)
            psd_flags[name] = [*psd_flags.get(name, []), f"{ifo}:{value}"]
    if not hasattr(study, "statistic_files"):  # the study ranks no events
        return psd_flags

    tags = tags_of_signals(study.tags)
    options = read_network_options(study.config_files, ifos, tags, network_flags.given(study))
    return psd_flags | _statistic_files(study, options) | _noise_files(study, options)


def _cannot_be_sent(what: str, remedy: str = "use a shared file system") -> InputError:
    return InputError(f"the ini gives {what}, which cannot be sent with the jobs; {remedy}")


def _the_one_psd(study: argparse.Namespace) -> dict[str, str]:
    ifos = getattr(study, "ifos", None) or [study.ifo]
    distinct = {read_psd_option(study.config_files, ifo, study.tags) for ifo in ifos}
    if len(distinct) > 1:
        raise _cannot_be_sent("each detector its own PSD")
    return dict(distinct)


def _statistic_files(study: argparse.Namespace, options: Mapping[str, Any]) -> dict[str, Any]:
    if study.statistic_files:
        return {}
    kinds: dict[str, str] = {}
    for job in options, *options["jobs"].values():
        for kind, file in kinds_of(files_in(job.get("statistic_files", ()))).items():
            if kinds.setdefault(kind, file.path) != file.path:
                remedy = "give one set as --statistic-files, or use a shared file system"
                raise _cannot_be_sent("its jobs different statistic files of one kind", remedy)
    files = list(kinds.values())
    return {"statistic_files": files} if files else {}


def _noise_files(study: argparse.Namespace, options: Mapping[str, Any]) -> dict[str, Any]:
    names = ["fake_strain_from_file"]
    if study.glitches:  # gates act only on strain
        names.append("gating_file")
    flags: dict[str, Any] = {}
    for name in names:
        distinct = set() if getattr(study, name) else set(options[name].values())
        if len(distinct) > 1:
            raise _cannot_be_sent(f"each detector its own {name.replace('_', '-')}")
        if any(distinct):
            [flags[name]] = distinct
    return flags
