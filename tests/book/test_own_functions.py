"""A reader's own functions, in a batch's files and in a figure for a journal."""

import csv
import re

import numpy as np
import pytest
from helpers import SMALL
from scipy.io import loadmat

import ris_book as book
import ris_lib as ris
from ris_lib.scenario import FIELDS


def below_zero(one, *, level):
    return level + one.cfo[0] / 100


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.filterwarnings("ignore:The PGM.s step")  # the deaf receiver finds no channel
def test_a_batch_takes_every_kind_of_function(tmp_path, capsys):
    typed = dict.fromkeys(book.EVERY_PARAMETER) | {n: f.default for n, f in FIELDS.items()}
    typed |= {"users": 2, "antennas": 2, "elements": "2, 4", "taps": 4, "trials": 3, "seed": 0}
    typed |= {"workers": 1, "known_cfo": False, "output": str(tmp_path), "schemes": "tdma"}
    typed |= {"metrics": ["ber", below_zero], "sweep": {"level": "-3:1:-1"}}
    typed |= {"channels": ris.draw_channel, "surface": lambda x, rng: x / 2}
    typed |= {"frontend": lambda samples, rng: 0 * samples + 1e-9}
    result = book.run_batch(book.read_parameters(typed, book.EVERY_PARAMETER, FIELDS))
    np.testing.assert_allclose(result["cir_nmse_trials"], 1, atol=1e-3)  # a deaf receiver
    assert "metrics = ['ber', below_zero]" in capsys.readouterr().out
    own = [row for row in rows(tmp_path / "results.csv") if row["metric"] == "below_zero"]
    assert [round(float(row["high"])) for row in own] == [-3, -2, -1] * 2
    assert loadmat(tmp_path / "results.mat")["below_zero"].shape == (1, 2, 3, 4)
    assert (tmp_path / "below_zero.pdf").exists()
    drawn = next(book.overview(result, "below_zero")).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, [-3, -2, -1], atol=0.01)


@pytest.fixture
def column():
    result = ris.simulate(SMALL, "tdma", {"level": [-2, 1]}, 3, metrics=below_zero)
    fig, ax = book.figure(width=3.5, height=2.5)
    book.curves(ax, result, "below_zero", "level", look={"label": "Ours"})
    return fig, ax


@pytest.mark.filterwarnings("error")
def test_a_journals_figure_has_its_size_and_the_readers_labels(column, tmp_path):
    fig, ax = column
    ax.plot([-2, 1], [0, 0], label="=Bound")
    ax.set(xlabel="Level [m]", ylabel="A margin with a name that needs two lines here (dB)")
    pdf, table = book.save_figure(fig, tmp_path / "new/fig.1.pdf")
    assert re.search(rb"/MediaBox \[ 0 0 252 180 \]", pdf.read_bytes()) and pdf.name == "fig.1.pdf"
    first, _, bound, _ = rows(table)
    assert [first[x] for x in ("curve", "x_name", "x_unit", "unit")] == ["Ours", "Level", "m", "dB"]
    assert (
        float(first["low"]) < float(first["value"]) < -1.9
        and "level=[-2, 1]" in first["parameters"]
    )
    assert (bound["curve"], bound["value"]) == ("'=Bound", "0")


def test_a_clipped_legend_is_warned_of(column, tmp_path):
    column[1].lines[0].set_label(
        "A label that is far too long for one column of any journal at all"
    )
    with pytest.warns(RuntimeWarning, match="runs off the figure"):
        book.save_figure(column[0], tmp_path / "fig")


def own_ber(one, *, level):
    return level * (2 + one.cfo[0])


def test_an_own_ber_without_errors_leaves_a_logarithmic_axis_alone():
    result = ris.simulate(SMALL, "tdma", {"level": [1e-2, 1e-3, 0]}, 5, metrics=own_ber)
    _, ax = book.figure()
    ax.set_yscale("log")
    book.curves(ax, result, "own_ber", "level")
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [True, False, False]
    bottom, top = ax.get_ylim()
    assert 1e-3 < bottom < top < 0.05
