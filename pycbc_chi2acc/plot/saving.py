"""Saving figures with the metadata that PyCBC's results pages show."""

import html
import os
import re
import textwrap
import warnings
from pathlib import Path

from astropy.table import Table
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pycbc.results.metadata import save_fig_with_metadata

from ..base.errors import InputError
from ..core.accuracy import Accuracy, verdict_lines
from ..io.output import MARK, is_marked, refuse_foreign, write_whole
from ..io.results import command_line
from .binary import bin_errors, bin_shares, chisq_vs_snr, newsnr_vs_snr
from .canvas import PLAIN
from .event import event_residuals, event_strain

#: The command as a PNG or a PDF records it, unless it is one of PyCBC's own programs.
_COMMAND_OF_A_SCRIPT = re.compile(rb"(tEXtcmd\0|/cmd \()(?!\S*pycbc_)")


def save_figure(
    figure: Figure | Axes,
    path: str | os.PathLike[str],
    *,
    title: str = "",
    caption: str = "",
    overwrite: bool = False,
) -> None:
    """Save a figure as PNG or PDF, with the metadata that PyCBC's results pages show.

    `figure` may also be axes, whose figure is then saved. The file records `title` and `caption`,
    which are plain text, and the running command. A figure that this function saved earlier is
    replaced. Any other existing file is replaced only with `overwrite`.

    Raises
    ------
    InputError
        For a name that does not end in .png or .pdf, or a file that cannot be written or
        replaced.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> figure = Figure(figsize=(2, 2))
    >>> save_figure(figure, "empty.png", title="Nothing", caption="An empty figure")
    """
    path = Path(path).expanduser()
    if path.suffix not in (".png", ".pdf"):
        raise InputError(f"cannot save a figure as {path}; end the name in .png or .pdf")
    if not overwrite:
        refuse_foreign(path, _is_our_figure)
    texts = {"title": title or path.stem, "caption": caption, "cmd": command_line()}
    if path.suffix == ".png":  # the results pages read metadata only from PNG files
        texts = {name: _for_pages(text) for name, text in texts.items()}
    texts["maker"] = MARK

    def write(draft: Path) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unknown infodict keyword")  # PyCBC's keys, in a PDF
            save_fig_with_metadata(figure.figure, str(draft), {"dpi": 150}, **texts)

    write_whole(path, write)


def _is_our_figure(path: Path) -> bool:
    """Return whether `save_figure` wrote a file, judged by its mark or its recorded command."""
    return is_marked(path) or bool(_COMMAND_OF_A_SCRIPT.search(path.read_bytes()))


def _for_pages(text: str) -> str:
    """Escape text for pages that read it with ConfigParser, and paste it into HTML."""
    escaped = html.escape(text).replace("%", "&#37;")
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def save_pair(result: Accuracy, path: str | os.PathLike[str], title: str, overwrite: bool) -> None:
    """Save the four figures of one binary, under its verdict."""
    standards = [re.sub(" {2,}", ": ", " ".join(line)) for line in verdict_lines(result)[:2]]
    with style.context("default"):  # whether or not gwpy has restyled matplotlib
        figure = Figure(figsize=(10, 7.5), layout="constrained")
        panels = bin_errors, chisq_vs_snr, bin_shares, newsnr_vs_snr
        for draw, ax in zip(panels, figure.subplots(2, 2).flat, strict=True):
            draw(result, ax=ax)
        figure.suptitle("\n".join([*textwrap.wrap(title, 100), *standards]), size=11, **PLAIN)
        save_figure(figure, path, title=title, caption=". ".join(standards), overwrite=overwrite)


def save_event(table: Table, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Save each detector's whitened strain and template, beside its residuals."""
    settings = table.meta["settings"]
    model = table.meta["recipes"].get("figures", {}).get("model", settings["template"])
    title = f"{model} against the strain at GPS {settings['time']:.2f}"
    ifos = settings["ifos"]
    with style.context("default"):
        figure = Figure(figsize=(10, 0.5 + 3.2 * len(ifos)), layout="constrained")
        rows = figure.subplots(len(ifos), 2, squeeze=False)
        for ifo, (left, right) in zip(ifos, rows, strict=True):
            event_strain(table, ifo=ifo, ax=left)
            event_residuals(table, ifo=ifo, ax=right)
        figure.suptitle(title, size=11, **PLAIN)
        caption = "The whitened strain and template, and what that template leaves in each bin."
        save_figure(figure, path, title=title, caption=caption, overwrite=overwrite)
