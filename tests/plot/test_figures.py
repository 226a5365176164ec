import dataclasses
import html
import io
from itertools import pairwise

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from pycbc.results.metadata import load_metadata_from_file

import pycbc_chi2acc as chi2acc
from pycbc_chi2acc import InputError, plot
from pycbc_chi2acc.plot.saving import save_pair

OF_A_BINARY = plot.bin_errors, plot.bin_shares, plot.chisq_vs_snr, plot.newsnr_vs_snr
OF_A_TABLE = plot.mismatch_vs_chisq, plot.parameter_map, plot.passing_vs_snr
MARKUP = r"a_ $\frac{$ 100% <b>x</b>"

#: Three bins and an empty one. Their mean errors and their shares are round numbers.
RESULT = chi2acc.Accuracy(
    snr=20,
    mismatch=0.01,
    bin_edges=np.array([40, 80, 80, 200, 1000]),
    delta_f=0.5,
    bin_weights=np.array([0.25, 0, 0.25, 0.5]),
    amplitude_error=np.array([0.01, 0, -0.01, 0]),
    phase_error=np.array([0.02, 0, 0, -0.02]),
    time_shift=0,
    phase_shift=0,
)
EVEN = dataclasses.replace(RESULT, bin_weights=np.full(4, 0.25))
PERFECT = dataclasses.replace(EVEN, amplitude_error=np.zeros(4), phase_error=np.zeros(4))


def drawn(function, *args, **options):
    ax = Figure().subplots()
    assert function(*args, ax=ax, **options) is ax
    return ax


def rendered(ax):
    ax.figure.savefig(io.BytesIO(), dpi=20)
    return ax


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label)).get_xydata().T


def points(ax, label):
    """Return the points that follow a legend's entry."""
    place = [each.get_label() for each in ax.lines].index(label)
    return ax.lines[place + 1].get_xydata().tolist()


def test_errors_are_each_bins_mean_and_an_empty_bin_is_a_gap():
    phase, amplitude = (each.get_data() for each in drawn(plot.bin_errors, RESULT).patches)
    np.testing.assert_allclose(phase.values, [0.08, np.nan, 0, -0.04])
    np.testing.assert_allclose(amplitude.values, [0.04, np.nan, -0.04, 0])
    assert phase.edges.tolist() == [20, 40, 40, 100, 500]


def test_shares_are_of_the_squared_error():
    (bars,) = drawn(plot.bin_shares, RESULT).patches
    np.testing.assert_allclose(bars.get_data().values, [0.5, 0, 0.1, 0.4])
    assert not drawn(plot.bin_shares, PERFECT).patches


def test_chisq_leaves_the_noise_at_the_critical_snr():
    ax = drawn(plot.chisq_vs_snr, EVEN)
    critical = line(ax, "Critical")[0, 0]
    assert np.interp(critical, *line(ax, "This")) == pytest.approx(1 + 3**-0.5, rel=1e-3)


def test_reweighted_snr_approaches_its_ceiling():
    ax = drawn(plot.newsnr_vs_snr, EVEN, snrs=[1e4, 1])
    this, perfect = line(ax, "This")[1], line(ax, "Perfect")[1]
    assert this[0] == pytest.approx(perfect[0], rel=1e-3)
    assert this[1] == pytest.approx(line(ax, "Ceiling")[1, 0], rel=1e-3)


@pytest.mark.parametrize("function", OF_A_BINARY)
def test_a_perfect_model_from_zero_hertz(function):
    result = dataclasses.replace(PERFECT, bin_edges=np.arange(5) * 100)
    assert np.isfinite(rendered(drawn(function, result)).axis()).all()


def test_each_row_lies_in_its_own_quadrant(surveyed):
    ax = drawn(plot.mismatch_vs_chisq, surveyed)
    limit = ax.lines[-2].get_xdata()[0]
    assert limit == pytest.approx(1 - 1.01**-0.5)
    names = "Meets both", "Fails χ² only", "Fails detection only", "Fails both"
    assert len(set(surveyed["num_bins"][:4])) > 1
    for name, row in zip(names, surveyed[:4], strict=True):
        ((x, y),) = points(ax, f"{name}: 1")
        assert (x, y) == (row["mismatch"], row["delta_chisq_r"] / row["tolerance"])
        assert (x < limit, y < 1) == (row["meets_detection_standard"], row["meets_chisq_standard"])


def test_a_map_tells_passes_failures_and_errors_apart(surveyed):
    ax = drawn(plot.parameter_map, surveyed, color="mismatch")
    meets, fails = ax.collections
    assert meets.get_offsets().tolist() == [[30, 30], [50, 10]]
    assert fails.get_array().tolist() == surveyed["mismatch"][[1, 3]].tolist()
    assert meets.norm is fails.norm
    assert line(ax, "No result: 2").T.tolist() == [[40, 40], [41, 41]]


@pytest.mark.parametrize("size", [(4, 3), (5.2, 4)])
@pytest.mark.parametrize("ends", [(50, 300), (-0.0012, 0.0013), (0.0329, 0.03298)])
def test_a_maps_tick_labels_do_not_run_together(surveyed, size, ends):
    table = surveyed[:4].copy()
    table["spin1z"] = np.linspace(*ends, 4)
    ax = plot.parameter_map(table, "spin1z", ax=Figure(size, layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    shown = [label for label in ax.get_xticklabels() if low <= label.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in shown]
    assert len(boxes) >= 2
    assert all(left.x1 + 4 < right.x0 for left, right in pairwise(boxes))


def test_a_map_draws_the_worst_row_on_top(surveyed):
    for drawn_rows in drawn(plot.parameter_map, surveyed).collections:
        assert (np.diff(drawn_rows.get_array()) < 0).all()


def test_a_crowded_map_keeps_its_worst_row(surveyed):
    crowd = surveyed[np.zeros(3000, int)]
    crowd["critical_snr"][7] = 2.5
    (cells,) = drawn(plot.parameter_map, crowd).collections
    assert cells.get_array().tolist() == [2.5]


def test_the_share_that_passes_leaves_out_failed_rows(surveyed):
    limits = np.sort(surveyed["critical_snr"][:4])
    ax = drawn(plot.passing_vs_snr, surveyed, snrs=[limits[0] / 2, *limits])
    assert line(ax, "χ² standard")[1].tolist() == [1, 0.75, 0.5, 0.25, 0]
    assert line(ax, "Both")[1, 0] == 0.5


def test_the_budgets_bars_add_up(budgeted):
    *terms, total = (bar.get_width() for bar in drawn(plot.chisq_budget, budgeted).patches)
    assert terms[1] == pytest.approx(np.mean(budgeted["chisq_bank"]))
    assert sum(terms) == pytest.approx(total)


@pytest.mark.parametrize("quantity", ["chisq_r", "snr"])
def test_an_audit_shows_what_was_found(audited, quantity):
    table = audited.copy()
    table["chisq_probability"][1] = 1e-3
    ax = drawn(plot.measured_vs_predicted, table, quantity)
    for label, row in ("χ² plausible: 1", table[0]), ("χ² too high (P < 0.01): 1", table[1]):
        assert points(ax, label) == [[row[f"predicted_{quantity}"], row[f"measured_{quantity}"]]]


@pytest.mark.parametrize("function", OF_A_TABLE)
@pytest.mark.parametrize("rows", [slice(0, 1), slice(4, 6)], ids=["one perfect row", "all failed"])
def test_degenerate_tables(surveyed, function, rows):
    table = surveyed[rows].copy()
    table["mismatch"], table["delta_chisq_r"], table["critical_snr"] = -1e-16, 0.0, np.inf
    ax = rendered(drawn(function, table))
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    dots = [xy for each in ax.lines if each.get_linestyle() == "None" for xy in each.get_xydata()]
    assert all(left < x < right and bottom < y < top for x, y in dots)


def test_no_rows_to_budget_or_audit(budgeted, audited):
    assert not rendered(drawn(plot.chisq_budget, budgeted[:0])).patches
    assert not points(rendered(drawn(plot.measured_vs_predicted, audited[2:])), "χ² plausible: 0")


def test_users_text_is_not_markup(surveyed):
    table = surveyed.copy()
    table[MARKUP] = table["mass1"] + 1000
    ax = rendered(drawn(plot.parameter_map, table, MARKUP, color=MARKUP))
    assert ax.get_xlabel() == MARKUP
    assert ax.collections[0].norm.vmin == 1030
    ax = rendered(drawn(plot.passing_vs_snr, table, label=MARKUP))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [MARKUP]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (plot.bin_errors, {}, "give one Accuracy"),
        (plot.chisq_budget, {}, "budget=True"),
        (plot.measured_vs_predicted, {}, "from audit"),
        (plot.measured_vs_predicted, {"quantity": "chi"}, "chisq_r, snr"),
        (plot.parameter_map, {"x": "mas1"}, "did you mean mass1"),
        (plot.parameter_map, {"color": "notes"}, "does not hold numbers"),
        (plot.passing_vs_snr, {"snrs": [0, 1]}, "above 0"),
    ],
)
def test_bad_input(surveyed, function, options, message):
    with pytest.raises(InputError, match=message):
        drawn(function, surveyed, **options)


def test_only_new_axes_use_pyplot_and_nothing_is_restyled(tmp_path):
    from matplotlib import pyplot

    open_before = pyplot.get_fignums()
    with matplotlib.rc_context({"font.size": 7}):
        ax = plot.bin_errors(RESULT)
        assert pyplot.get_fignums() == [*open_before, ax.figure.number]
        pyplot.close(ax.figure)
        settings = dict(matplotlib.rcParams)
        save_pair(RESULT, tmp_path / "pair.png", MARKUP, overwrite=False)
        assert dict(matplotlib.rcParams) == settings
    assert pyplot.get_fignums() == open_before


def test_pycbc_reads_the_metadata_as_harmless_html(tmp_path):
    path = tmp_path / "a.png"
    plot.save_figure(Figure().subplots(), path, title=MARKUP, caption='"χ²"')
    found = load_metadata_from_file(str(path))["a.png"]
    assert [html.unescape(found[key]) for key in ("title", "caption")] == [MARKUP, '"χ²"']
    assert not set('<"') & set(found["title"] + found["caption"])
    assert found["cmd"]


@pytest.mark.filterwarnings("error")
def test_a_pdf_has_the_title(tmp_path):
    plot.save_figure(Figure(), tmp_path / "a.pdf", title="a & b")
    assert b"/Title (a & b)" in (tmp_path / "a.pdf").read_bytes()


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.svg", ".png or .pdf"), ("no/a.png", "cannot write"), ("no/a.pdf", "cannot write")],
)
def test_a_figure_that_cannot_be_saved(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        plot.save_figure(Figure(), tmp_path / name)
