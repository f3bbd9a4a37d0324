"""The experiments that chapters 2 and 7 show, and their figures at a reader's sizes."""

import ast

import numpy as np
import pytest
from helpers import ROOT, same_trials

import ris_book as book
import ris_lib as ris
from ris_book.studies import FIGURES

EXPERIMENTS = {
    int(node.targets[0].id.split("_")[1]): ast.literal_eval(node.value)
    for name in ("02_cfo_impact", "07_results")
    for node in ast.parse((ROOT / f"notebooks/{name}.py").read_text("utf-8")).body
    if isinstance(node, ast.Assign) and ast.unparse(node).startswith("experiment_")
}
NUMBERS = (2, 7, 8, 9, 10, 11, 12)
LISTS = "users antennas elements taps"


def call(number, simulate, **more):
    return simulate(**EXPERIMENTS[number] | more)


def simulator(**typed):
    values = {"trials": 2, "seed": 1} | typed
    p = book.read_parameters(values, list(values), LISTS)
    p.typed |= set(typed)
    return lambda **experiment: book.stored_run(p, experiment)


@pytest.mark.parametrize("number", NUMBERS)
def test_a_copy_of_the_call_gives_the_stored_trials(number):
    run, copied = call(number, simulator()), call(number, ris.simulate, trials=1)
    assert not run.fresh and run.data.trials == FIGURES[run.data.study].trials
    assert run.data.study.startswith("fig07_08" if number == 8 else f"fig{number:02}")
    assert run.data.scheme.values.tolist() == copied.scheme.values.tolist()
    stored = run.data.isel(trial=[0])
    for name in [x for x in copied.data_vars if x.endswith("_trials")]:
        slack = 1e-3 if "ber" in name else 0  # rounding flips a few decisions
        np.testing.assert_allclose(copied[name], stored[name], rtol=0.01, atol=slack)


@pytest.mark.parametrize(
    "edit",
    [
        {"schemes": ["anchored"]},
        {"sweep": {"kappa_db": [1, 2]}},
        {"metrics": ["cfo_crb"]},
        {"trials": 3},
        {"known_cfo": True},
    ],
)
def test_an_edited_call_is_run_as_it_stands(edit):
    edit = {"sweep": {"kappa_db": [0]}} | edit if "sweep" not in edit else edit
    run = call(12, simulator(taps=4, elements=3), **edit)
    sizes = {"antennas": 100, "taps": 4, "elements": 3}
    usual = {"schemes": ["printed"], "trials": 2, "seed": 1}
    assert run.fresh
    same_trials(run.data, ris.simulate(sizes, **usual | edit))


@pytest.mark.parametrize(
    "number, lists, panels, curves",
    [
        (2, {"antennas": "1:3", "elements": "2:6"}, 3, 5),
        (7, {"elements": "2:6"}, 5, 2),
        (8, {"users": "2, 3", "taps": "1:3"}, 6, 4),
        (9, {"antennas": "1:4", "elements": "2, 3"}, 8, 4),
        (10, {"antennas": "1:4", "elements": "2, 3"}, 8, 5),
        (11, {"antennas": "1, 8", "elements": "2, 9"}, 4, 5),
        (12, {"antennas": "1:7"}, 7, 1),
    ],
)
def test_no_size_costs_a_curve_its_look_or_its_place(number, lists, panels, curves):
    sizes = {"antennas": 2, "elements": "[3]", "taps": 2} | lists
    run = call(number, simulator(**sizes), trials=1)
    fig = getattr(book.paper_figures, f"fig{number:02}")(run.data)
    assert len({ax.get_title() for ax in fig.axes}) == panels
    legends = set()
    for ax in fig.axes:
        lines = [x for x in ax.lines if x.get_label()[0] != "_"]
        assert len({(x.get_color(), x.get_marker()) for x in lines}) == curves
        legends.add(tuple((x.get_label(), x.get_color()) for x in lines))
    assert len(legends) == 1


def test_the_books_own_surfaces_keep_their_colours_among_others():
    def colours(run):
        return {
            x.get_label(): x.get_color() for x in book.paper_figures.fig02(run.data).axes[0].lines
        }

    mixed = call(2, simulator(antennas=1, taps=2, elements="4, 64"))
    assert colours(mixed)["R = 64"] == colours(call(2, simulator()))["R = 64"]


@pytest.mark.parametrize("typed, read", [(8, [8]), ("11, 8", [8, 11]), ("7:9", [7, 8, 9])])
def test_figures_are_picked_by_number(typed, read):
    assert book.read_parameters({"figures": typed}, "figures").figures == read


@pytest.mark.parametrize("typed", [2, 13, "fig8", "[]", 8.5, True])
def test_a_figure_that_the_chapter_lacks_is_refused(typed):
    with pytest.raises(ValueError, match="from 7 to 12"):
        book.read_parameters({"figures": typed}, "figures")
