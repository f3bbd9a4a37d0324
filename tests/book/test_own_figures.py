"""A reader's own figures and axes: drawn and written whole, or the cause is named."""

import csv

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL
from IPython.core.formatters import DisplayFormatter
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.legend import Legend

import ris_book as book
import ris_lib as ris
from ris_book.drawings import residual
from ris_book.exports import _settings_in, figure_files
from ris_book.studies import load

pytestmark = pytest.mark.filterwarnings("error")


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_labelled_error_bars_dots_and_bars_are_in_the_csv(tmp_path):
    fig, ax = book.figure()
    ax.errorbar([1, 2], [3, 4], [[0.5, 1], [1, 2]], capsize=2, label="measured")
    ax.scatter([5], [6], label="dots")
    ax.bar([7], [8], label="bars")
    ax.set(xlabel="Distance (m)", ylabel="Gain (dB)")
    _, table = book.save_figure(fig, tmp_path / "f")
    found = [
        [row[x] for x in ("curve", "x", "value", "low", "high", "unit")] for row in rows(table)
    ]
    assert found == [
        ["measured", "1", "3", "2.5", "4", "dB"],
        ["measured", "2", "4", "3", "6", "dB"],
        ["dots", "5", "6", "", "", "dB"],
        ["bars", "7", "8", "", "", "dB"],
    ]


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: ax.fill_between([0, 1], [0, 0], [1, 1], label="mine"),
        lambda ax: ax.hist([0, 1, 1], histtype="step", label="mine"),
        lambda ax: ax.legend(ax.plot([0, 1]), ["mine"]),
        lambda ax: ax.boxplot([1, 2, 4], patch_artist=True, label="mine"),
        lambda ax: ax.inset_axes((0.5, 0.5, 0.4, 0.4)).stairs([1, 2], label="mine"),
        lambda ax: ax.figure.add_subplot(projection="3d").plot([0], [1], [2], label="mine"),
        lambda ax: ax.plot(np.nan, np.nan, label="mine"),  # only there for the legend
    ],
)
def test_any_other_label_is_named(tmp_path, draw):
    fig, ax = book.figure()
    draw(ax)
    with pytest.warns(RuntimeWarning, match="The CSV lacks 'mine'"):
        book.save_figure(fig, tmp_path / "f")


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: ax.fill_between([0, 1], [0, 0], [1, 1], label="mine"),
        lambda ax: ax.hist([0, 1, 1], label="mine"),
        lambda ax: ax.barh([0], [1], label="mine"),
    ],
)
def test_a_label_that_a_line_shares_is_named_too(tmp_path, draw):
    fig, ax = book.figure()
    ax.plot([0, 1], [2, 3], label="mine")
    draw(ax)
    with pytest.warns(RuntimeWarning, match="The CSV lacks a part of 'mine'"):
        _, table = book.save_figure(fig, tmp_path / "f")
    assert [row["value"] for row in rows(table)] == ["2", "3"]


def saved(fig, folder, *columns):
    _, table = book.save_figure(fig, folder / "f")
    return [" ".join(row[name] for name in columns) for row in rows(table)]


FRAME = pd.DataFrame({"a": [3, 4], "b": [5, 6]}, index=[-10, 20])


@pytest.mark.parametrize(
    "draw, points",
    [
        (lambda ax: FRAME.plot.bar(ax=ax), "-10 3, 20 4, -10 5, 20 6"),
        (lambda ax: FRAME.plot.bar(ax=ax, stacked=True), "-10 3, 20 4, -10 5, 20 6"),
        (lambda ax: pd.Series([3, 4, 5], list("pqr"), name="a").plot(ax=ax), "p 3, q 4, r 5"),
        (
            lambda ax: (ax.bar([0, 1], [3, 4], 0.2, label="a"), ax.set_xticks([0.2, 1.2], "pq")),
            "p 3, q 4",
        ),
        (
            lambda ax: (ax.plot([0, 0.4, 1], [3, 4, 5], label="a"), ax.set_xticks([0, 1], "pq")),
            "0 3, 0.4 4, 1 5",
        ),
        (
            lambda ax: (ax.plot([0.2, 1.2], [3, 4], label="a"), ax.set_xticks([0, 1])),
            "0.2 3, 1.2 4",
        ),
        (lambda ax: ax.bar([0, 1], [30, 10], bottom=-40, label="a"), "0 -10, 1 -30"),
        (lambda ax: ax.plot([28e9 + 15e3], [1], label="a"), "28000015000 1"),
        (lambda ax: ax.figure.add_subplot(polar=True).plot([np.pi], [2], label="a"), "180 2"),
    ],
)
def test_the_csv_has_what_a_reader_takes_from_the_axes(tmp_path, draw, points):
    fig, ax = book.figure()
    draw(ax)
    assert ", ".join(saved(fig, tmp_path, "x", "value")) == points


def test_panels_are_told_apart_and_share_their_labels(tmp_path, swept):
    fig, (left, right) = book.figure(1, 2, sharey=True)
    left.plot([1], label="a")
    left.set(xlabel="Time (s)", ylabel="Gain (dB)")
    right.plot([1], label="a")
    book.curves(right.twinx(), swept, "cir_nmse", "snr_db", antennas=1, look={"label": "b"})
    left.twinx().plot([1], label="c")
    fig.axes[2].lines[0].set_xdata([3, 13])
    assert saved(fig, tmp_path, "panel", "curve", "x_name", "x", "quantity") == [
        "panel 1 a Time 0 Gain",
        "panel 2 a SNR 0 Gain",
        *(f"panel 2 b SNR {x} Channel NMSE" for x in (3, 13)),
        "panel 1 c Time 0 ",
    ]


@pytest.mark.parametrize("layout", ["constrained", None])
def test_a_missing_legend_is_added_and_kept_up_to_date(tmp_path, layout):
    def legends():
        book.save_figure(fig, tmp_path / "f")
        return [[text.get_text() for text in x.get_texts()] for x in fig.findobj(Legend)]

    fig = Figure(layout=layout)
    ax = fig.subplots()
    (line,) = ax.plot([0, 1], label="old")
    assert legends() == [["old"]] and bool(fig.legends) == bool(layout)
    line.set_label("new")
    assert legends() == [["new"]]
    ax.legend(handles=[line, *ax.twinx().plot([1, 0], label="twin")])
    assert legends() == [["new", "twin"]]


def test_an_inset_is_a_panel_of_the_csv(tmp_path, swept):
    fig, ax = book.figure()
    ax.set_title("(a)", loc="left")
    ax.plot([0, 1], [2, 2], label="mine")
    inset = ax.inset_axes((0.5, 0.5, 0.4, 0.4))
    inset.plot([0], [4], label="mine")
    book.curves(inset, swept, "cir_nmse", "snr_db", antennas=1, look={"label": "run"})
    ax.indicate_inset_zoom(inset)
    _, table = book.save_figure(fig, tmp_path / "f")
    found = [(row["panel"], row["curve"], float(row["value"])) for row in rows(table)]
    means = book.db(swept["cir_nmse"].sel(scheme="tdma", antennas=1, stat="mean"))
    assert found == [
        *[("(a)", "mine", 2)] * 2,
        ("panel 2", "mine", 4),
        *[("panel 2", "run", pytest.approx(mean)) for mean in means],
    ]


@pytest.mark.parametrize("name, start", [("f.png", b"\x89PNG"), ("f.svg", b"<?xml")])
def test_the_ending_chooses_the_format(tmp_path, name, start):
    image, _ = book.save_figure(book.figure()[0], tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["f.csv", name]
    assert image.read_bytes().startswith(start)


@pytest.mark.parametrize("axis", ["x", "run", "look", "low"])
def test_an_axis_may_have_any_name(tmp_path, axis, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)
    names = {}
    exec(f"def mine(one, *, {axis}): return {axis}", names)
    sweep = {"snr_db": [0, 10, 20], axis: [1, 2]}
    result = ris.simulate(SMALL, "tdma", sweep, 2, metrics=names["mine"])
    book.export(result, tmp_path)
    header = (tmp_path / "results.csv").read_text("utf-8").splitlines()[0].split(",")
    assert len(header) == len(set(header))
    own = [row for row in rows(tmp_path / "results.csv") if row["metric"] == "mine"]
    assert (
        [float(row[header[2]]) for row in own] == [float(row["mean"]) for row in own] == [1, 2] * 3
    )


@pytest.fixture(scope="module")
def swept():
    return ris.simulate(SMALL, "tdma", {"snr_db": [0, 10], "antennas": [1, 2]}, 2)


@pytest.mark.parametrize(
    "metric, x, where, message",
    [
        ("cir_nmse", "snr_db", {}, "Choose a value of antennas, as in antennas=1"),
        ("cir_nmse", "snr_db", {"antennas": 3}, r"one of the result's \[1, 2\]"),
        ("cir_nmse", "snr", {"antennas": 1}, "Did you mean 'snr_db'"),
        ("cir_mse", "snr_db", {"antennas": 1}, "Did you mean 'cir_nmse'"),
    ],
)
def test_curves_name_what_is_missing(swept, metric, x, where, message):
    with pytest.raises(ValueError, match=message):
        book.curves(book.figure()[1], swept, metric, x, **where)


def test_an_interval_that_reaches_zero_is_a_bar_and_leaves_the_axis_alone(swept):
    wide = swept.copy(deep=True)
    wide["cir_nmse"].loc[{"stat": "low"}] = 0
    _, ax = book.figure()
    book.curves(ax, wide, "cir_nmse", "snr_db", antennas=1)
    assert [type(x) for x in ax.collections] == [LineCollection]
    assert ax.get_ylim()[0] > min(ax.lines[0].get_ydata()) - 3


def test_curves_take_any_letter_case_and_matplotlibs_short_words(swept):
    _, ax = book.figure()
    look = {"c": "k", "ls": ":"}
    book.curves(ax, swept, "cir_nmse", "snr_db", look=look, scheme="TDMA", antennas=2)
    (line,) = ax.lines
    assert (line.get_color(), line.get_linestyle()) == ("k", ":")
    expected = swept["cir_nmse"].sel(scheme="tdma", antennas=2, stat="mean")
    np.testing.assert_allclose(line.get_ydata(), book.db(expected))


def test_a_check_compares_like_with_like():
    book.check("zeros", np.zeros(3), np.zeros(3))
    book.check("a column and a row", np.c_[[1, 2, 3]], [1, 2, 3])
    book.check("all and one", np.ones((3, 2)), 1)
    for ours, theirs in ((np.ones((3, 1)), np.ones(5)), (1, 0), (np.nan, np.nan)):
        with pytest.raises(AssertionError):
            book.check("", ours, theirs)


def test_a_figure_shows_itself_at_the_end_of_a_cell():
    assert DisplayFormatter().format(book.figure()[0])[0]["image/png"]


def test_the_small_print_says_which_curve_has_which_setting():
    table = figure_files(book.paper_figures.fig09(load("fig09_optimizers")), "f", None)["f.csv"]
    said = _settings_in(table)
    assert "ones (Flat mirror)" in said and "pgm (PGM" in said and "default" not in said


def test_the_residual_cfos_plot_shows_what_its_sentence_quotes():
    fig, _ = book.figure()
    quoted = float(residual(fig, "tdma", 0).split("up to ")[1].split("°")[0])
    assert fig.axes[-1].get_ylim()[1] >= quoted > 90


def test_the_csv_has_what_the_figure_shows(tmp_path, swept):
    fig, (left, right) = book.figure(1, 2)
    book.curves(left, swept, "cir_nmse", "snr_db", antennas=1, look={"label": "edited"})
    left.lines[0].set_ydata([7, 8])
    left.axhline(1.5, label="level")
    left.plot([1, 2], np.ma.masked_greater([4, 999], 100), label="masked")
    left.set_xlim(0, 10)
    right.bar(["a", "b"], [1, 2], yerr=0.5, label="bars")
    _, table = book.save_figure(fig, tmp_path / "f")
    found = [" ".join(row[x] for x in ("curve", "x", "value", "high")) for row in rows(table)]
    assert [line.strip() for line in found] == [
        *("edited 0 7", "edited 10 8", "level 0 1.5", "level 10 1.5", "masked 1 4", "masked 2"),
        *("bars a 1 1.5", "bars b 2 2.5"),
    ]
    right.errorbar([0], [1], xerr=0.1, label="sideways")
    with pytest.warns(RuntimeWarning, match="only if they are vertical"):
        book.save_figure(fig, tmp_path / "f")


@pytest.mark.filterwarnings("error")
def test_the_labels_of_a_plain_figure_in_a_journals_column_fit(tmp_path):
    ax = (fig := Figure(figsize=(3.5, 2.6))).subplots()
    ax.plot([0, 10], [-100, -200], label="Ours")
    ax.set(xlabel="SNR (dB)", ylabel="NMSE (dB)")
    book.save_figure(fig, tmp_path / "fig")
    assert min(ax.xaxis.label.get_window_extent().y0, ax.yaxis.label.get_window_extent().x0) >= 0
