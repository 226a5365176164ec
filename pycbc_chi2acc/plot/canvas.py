"""What the figures share: axes, colours, and the checks of what they are given."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from ..base.errors import InputError, unknown
from ..parameters.derived import DERIVED, derived
from ..studies.selection import Selection, succeeded

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREEN, PURPLE = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7"
GREY = "#666666"
#: For text from users, in which "$" or "_" must not be read as markup.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
SNR_LABEL = r"Matched-filter SNR $\rho_m$"
#: Above this many rows, single points can no longer be told apart.
CROWD = 2000
#: A digit's width is 0.64 of the font size, and matplotlib's unit of tick space is 3 font sizes.
_DIGIT_WIDTH = 0.64 / 3
_MOST_INTERVALS = 5
_LABELS = {
    "mass1": r"$m_1$ ($M_\odot$)",
    "mass2": r"$m_2$ ($M_\odot$)",
    "mtotal": r"Total mass ($M_\odot$)",
    "mchirp": r"Chirp mass ($M_\odot$)",
    "q": r"Mass ratio $q = m_1 / m_2$",
    "mass_ratio": r"Mass ratio $m_2 / m_1$",
    "eta": r"Symmetric mass ratio $\eta$",
    "chi_eff": r"Effective spin $\chi_\mathrm{eff}$",
    "chi_p": r"Precessing spin $\chi_p$",
    "lambda_tilde": r"Tidal deformability $\tilde\Lambda$",
    **{f"spin{b}{axis}": rf"Spin $\chi_{{{b}{axis}}}$" for b in "12" for axis in "xyz"},
    "inclination": "Inclination (rad)",
    "coa_phase": "Reference phase (rad)",
    "polarization": "Polarization (rad)",
    "distance": "Distance (Mpc)",
    "optimal_snr": "Optimal SNR",
    "mismatch": "Mismatch",
    "delta_chisq_r": r"$\delta\chi^2_r$",
    "critical_snr": "Critical SNR",
}


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    # pyplot keeps every figure that it makes, so it is used only when no axes are given.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def legend(ax: Axes, columns: int = 2) -> None:
    """Put the legend, if there is any, above the axes, where it can hide no data."""
    if not ax.get_legend_handles_labels()[0]:
        return
    box = ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        numpoints=1,
        handlelength=2,
        columnspacing=1.2,
        borderaxespad=0,
        handler_map=None,  # otherwise gwpy, once imported, thickens lines until their dashes vanish
    )
    for text in box.get_texts():
        text.set(**PLAIN)


def name_axis(axis: Axis, column: str, suffix: str = "") -> None:
    """Label an axis by its column."""
    axis.set_label_text(_LABELS.get(column, column) + suffix, **{} if column in _LABELS else PLAIN)


def number_plainly(axis: Axis) -> None:
    """Give a logarithmic axis no more than about six labels, as plain numbers where they fit."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    subs = (1, 2, 5) if decades <= 2.2 else (1, 3) if decades <= 3.2 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=7))
    axis.set_minor_formatter(ticker.NullFormatter())
    if low > 2e-4 and high < 1e5:
        axis.set_major_formatter("{x:g}")
    else:
        axis.set_major_formatter(ticker.LogFormatterSciNotation(minor_thresholds=(9, 9)))
    if decades > 3.2:
        axis.set_minor_locator(ticker.NullLocator())


class RoomyLocator(ticker.MaxNLocator):
    """Ticks for a horizontal linear axis, with fewer of them if their labels would overlap."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        span = np.ptp(axis.get_view_interval())
        for intervals in range(_MOST_INTERVALS, 0, -1):
            self.set_params(nbins=intervals)
            ticks = super().__call__()
            digits = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            room = axis.get_tick_space() * (ticks[1] - ticks[0]) / span
            if room >= (digits + 1) * _DIGIT_WIDTH:
                break
        return ticks


def remark(ax: Axes, text: str) -> None:
    """Write a remark on empty axes, to say why they are empty."""
    ax.text(0.5, 0.7, text, color=GREY, ha="center", transform=ax.transAxes)


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, total: int, **style: Any) -> None:
    """Draw points, smaller as the figure's `total` grows, and rasterized above `CROWD`."""
    size = float(np.clip(100 / np.sqrt(total or 1), 1, 5))
    line: dict[str, Any] = {"linestyle": "", "markeredgewidth": 0} | style
    ax.plot([], [], markersize=6, **line)  # a full-size marker for the legend
    line.pop("label")
    ax.plot(x, y, markersize=size, rasterized=total > CROWD, **line)


def floored(values: ArrayLike, floor: float, label: str) -> tuple[np.ndarray, str]:
    """Return `values` raised to `floor` for a logarithmic axis, and a `label` that says so."""
    raised = np.maximum(np.asarray(values, float), floor)
    return raised, label + f" (lower values are drawn at {floor:g})" * bool((raised == floor).any())


def rows_of(table: Table, *needed: str, source: str = "survey, verify_bank or audit") -> Selection:
    """Return the rows without an error, of a table that has the `needed` columns."""
    for name in "error", *needed:
        if name not in getattr(table, "colnames", ()):
            raise InputError(f"there is no column {name!r} to draw; give a table from {source}")
    return succeeded(table)


def numbers(table: Table, name: str) -> np.ndarray:
    """Return a numerical column, or a parameter derived from the columns."""

    def or_zeros(parameter: str) -> np.ndarray:
        if parameter in table.colnames or parameter.startswith("mass"):
            return numbers(table, parameter)
        return np.zeros(len(table))

    if name in DERIVED and name not in table.colnames:
        return derived(name, or_zeros)
    if name not in table.colnames:
        raise unknown("column", name, [*table.colnames, *DERIVED])
    if table[name].dtype.kind not in "biuf":
        raise InputError(f"the column {name!r} does not hold numbers; choose one that does")
    return np.ma.filled(np.ma.asarray(table[name], float), np.nan)


def snr_grid(snrs: ArrayLike | None, low: float, high: float) -> np.ndarray:
    """Return the SNRs that a user chose, or else a fine grid from `low` to `high`."""
    if snrs is None:
        return np.geomspace(low, high, 200)
    grid = np.sort(np.asarray(snrs, float).ravel())
    if len(grid) < 2 or not (grid[0] > 0 and np.isfinite(grid[-1])):
        raise InputError(f"snrs is {snrs!r}; give two or more finite numbers above 0")
    return grid
