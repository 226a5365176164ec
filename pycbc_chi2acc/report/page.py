"""One self-contained HTML page from result files."""

import base64
import io
import os
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from astropy.table import Table
from matplotlib import style
from matplotlib.figure import Figure

from .. import plot
from ..base import __version__
from ..base.errors import InputError, writing
from ..io.output import is_marked, refuse_foreign, write_whole
from ..io.results import read_results
from ..plot.saving import save_figure
from ..studies.summary import summary_of, verdict_of
from ..studies.tallies import errors_by_cause
from ..studies.verdict import BINARY, Verdict
from .repeat import command_for

_CAUSES = 20
_USUAL_TITLE = "Waveform accuracy for the χ² test"


def write_report(
    paths: Sequence[str],
    output_file: str,
    title: str | None,
    figure_dir: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a page with a section for each result file. Also save its figures in `figure_dir`."""
    output = Path(output_file).expanduser()
    if output.suffix.lower() not in (".html", ".htm"):  # so that a typo cannot replace a result
        raise InputError(f"the report would be written to {output}; end the name in .html")
    if not overwrite:
        refuse_foreign(output, is_marked)
    sections = []
    for number, path in enumerate(paths, 1):
        table = read_results(path)
        if os.path.exists(output) and output.samefile(Path(path).expanduser()):
            raise InputError(f"{output} is one of the results; choose another output file")
        stem = figure_dir and Path(figure_dir).expanduser() / f"{number}-{Path(path).stem}"
        sections.append(_section(table, path, stem or None, overwrite))

    if title is None:
        titles = {section["verdict"].title or _USUAL_TITLE for section in sections}
        title = titles.pop() if len(titles) == 1 else _USUAL_TITLE
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True}
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined, **options)
    page = template.render(title=title, sections=sections, version=__version__)
    write_whole(output, lambda draft: draft.write_text(page, encoding="utf-8", errors="replace"))


def _section(table: Table, path: str, stem: Path | None, overwrite: bool) -> dict[str, Any]:
    verdict, causes = verdict_of(table), errors_by_cause(table)
    # A parameter that is zero throughout would only push the verdict off the page.
    names = [
        name
        for name in verdict.columns
        if name in verdict.rows.colnames
        and (name == "row" or name not in BINARY or table[name].any())
    ]
    return {
        "path": path,
        "meta": table.meta,
        "summary": summary_of(table, verdict),
        "verdict": verdict,
        "figures": list(_figures(table, verdict, stem, overwrite)),
        "headings": [verdict.columns[name] for name in names],
        "worst": [
            {
                "cells": [np.asarray(row[name]).item() for name in names],
                "command": command_for(row, path) if verdict.has_binaries else None,
            }
            for row in verdict.rows
        ],
        "causes": causes[:_CAUSES],
        "other_failures": sum(each.count for each in causes[_CAUSES:]),
    }


def _figures(
    table: Table, verdict: Verdict, stem: Path | None, overwrite: bool
) -> Iterator[tuple[str, str, str]]:
    """Yield each figure's title, caption and PNG in base 64, and save it if there is a `stem`."""
    for name, drawing in verdict.drawings.items():
        title, caption = drawing.title, drawing.caption
        image = io.BytesIO()
        with style.context("default"):  # whether or not gwpy has restyled matplotlib
            figure = Figure(figsize=(5.2, 4), layout="constrained")
            getattr(plot, drawing.function)(table, **drawing.keywords, ax=figure.subplots())
            figure.savefig(image, format="png", dpi=150)
            if stem:
                with writing(stem.parent):
                    stem.parent.mkdir(parents=True, exist_ok=True)
                save_figure(
                    figure, f"{stem}-{name}.png", title=title, caption=caption, overwrite=overwrite
                )
        yield title, caption, base64.b64encode(image.getvalue()).decode()
