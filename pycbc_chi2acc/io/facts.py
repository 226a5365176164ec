"""The metadata of an injection file, which say how its injections were drawn."""

import os
from typing import Any

import numpy as np

from ..base.errors import positive
from ..parameters import layouts
from . import hdf
from .files import form_of, is_path, reading
from .ligolw import find_table
from .table_files import hdf_table_name, split_choice


def file_facts(source: Any) -> dict[str, Any]:
    """Return whichever of these items a file records; nothing if `source` is not a path.

    ``total_generated``
        How many injections were drawn, counting those that were too faint to be stored.
    ``analysis_time_s``
        The seconds of data over which they were spread.
    ``distance_distribution``
        The distribution from which ``lalapps_inspinj`` drew the distances: one of
        `layouts.DISTANCE_LAWS`.
    """
    if not is_path(source):
        return {}
    with reading(source):
        path, choice = split_choice(os.path.expanduser(source))
        form = form_of(path)
        if form == "hdf":
            return _facts_of_hdf(path, choice)
        if form == "xml":
            return _facts_of_xml(path)
    return {}


def _facts_of_hdf(path: str, choice: str | None) -> dict[str, Any]:
    facts = {}
    with hdf.open_hdf(path) as file:
        table = file[hdf_table_name(file, path, choice) or "/"]
        for holder in (file, table):  # the table's own attributes override the file's
            for attribute, fact in layouts.FACT_ATTRIBUTES.items():
                if attribute in holder.attrs:
                    value = np.ravel(holder.attrs[attribute])[0]
                    facts[fact] = positive(f"the attribute {attribute}", value)
    return facts


def _facts_of_xml(path: str) -> dict[str, Any]:
    """Read the command line of ``lalapps_inspinj``, which the file records."""
    record = find_table(path, {"process_params": ("param", "value")}, single=False) or {}
    flags = dict(zip(record.get("param", ()), record.get("value", ()), strict=False))
    for law in (f"chirp-{flags.get('--dchirp-distr')}", flags.get("--d-distr")):
        if law in layouts.DISTANCE_LAWS:
            return {"distance_distribution": law}
    return {}
