"""Turning a study's parsed flags back into the command line of a cluster job."""

import os
import shlex
from collections.abc import Callable, Mapping
from typing import Any

from ..base.errors import shell_words
from ..flags import network as network_flags
from ..flags import search as search_flags

#: A function that takes a file's path as it was typed, and returns the path that a job should use.
Place = Callable[[str], str]
#: The flags whose values may begin with a detector, as in H1:file.
_BY_DETECTOR = *search_flags.NOISE, *network_flags.FILES_BY_DETECTOR
#: The keywords of ``tune --vary`` whose candidates may be files.
_VARIED_FILES = "bank", "psd", "signal", "template", "gating_file", "fake_strain_from_file"


def as_words(flags: Mapping[str, Any], place: Place = str) -> list[str]:
    """Return the command-line words for `flags`, with each file's path mapped by `place`."""
    words = []
    for name, value in flags.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif name == "verbose":  # its value is the number of times it was given
            words += [flag] * value
        elif name == "vary":  # it is given once for each keyword
            for keyword, *candidates in value:
                words += [flag, keyword, *(_candidate(keyword, each, place) for each in candidates)]
        else:
            words += _flag_with_values(flag, name, value, place)
    return words


def _flag_with_values(flag: str, name: str, value: Any, place: Place) -> list[str]:
    texts = []
    for each in value if isinstance(value, list) else [value]:
        texts += _placed(name, str(each), place)
    if len(texts) == 1:  # after "=", a value may begin with a dash
        return [f"{flag}={texts[0]}"]
    return [flag, *texts]


def _placed(name: str, text: str, place: Place) -> list[str]:
    """Return the words for one value of a flag. A folder of statistic files becomes its files."""
    from ..pipeline.needed_files import files_in

    if not _is_file(name, text):
        return [text]
    if name == "statistic_files":
        return [place(path) for path in files_in([text])]
    ifo, path = search_flags.by_detector(text) if name in _BY_DETECTOR else ("", text)
    return [f"{ifo}:{place(path)}" if ifo else place(path)]


def _is_file(name: str, text: str) -> bool:
    if name.endswith("_approximant"):  # a model's name wins over a file of that name
        return not text.isidentifier() and os.path.isfile(text)
    return name.endswith(("_file", "_files")) or name in network_flags.FILES_BY_DETECTOR


def _candidate(varied: str, text: str, place: Place) -> str:
    """Return one candidate value of ``tune --vary``, with any paths mapped by `place`."""
    from ..studies.tune.candidates import keyword_of

    keyword = keyword_of(varied)
    if keyword == "statistic_files" and text.lower() != "none":  # one word holds several files
        paths = []
        for word in shell_words(text):
            paths += _placed(keyword, word, place)
        return shlex.join(paths)
    if keyword in _VARIED_FILES and os.path.isfile(os.path.expanduser(text)):
        return place(text)
    return text
