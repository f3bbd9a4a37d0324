"""The notebooks' checks fail on a wrong figure, and pass on another processor."""

import copy
import shutil

import nbformat
import numpy as np
import pytest
from helpers import ROOT, python
from nbclient import NotebookClient
from outputs import figure_differences, numbers, same_text

import ris_book as book
import ris_lib as ris
from ris_book.plotted import KEY, plotted

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
NOTEBOOKS.remove(ROOT / "notebooks/start_here.ipynb")  # plain Matplotlib
NBVAL = ("-m", "pytest", "-q", "--nbval", "--nbval-current-env", "-p", "no:cacheprovider")
FIGURE = """
import ris_book as book, ris_lib as ris
run = ris.simulate(ris.Scenario(2, 2, 3, 4), ["tdma", "printed"], {"snr_db": [0, 10]}, 3)
fig, ax = book.figure()
for scheme, label in (("tdma", "A"), ("printed", "B")):
    book.curves(ax, run, "cir_nmse", "snr_db", look={"label": label}, scheme=scheme)
book.show(fig, "", "")
"""
FAULTS = [
    ('"cir_nmse", "snr_db"', '"cfo_mse", "snr_db"'),
    ('"A"), ("printed", "B")', '"B"), ("printed", "A")'),
    ("ax, run,", "ax, run.assign(cir_nmse=run.cir_nmse * 10**0.1),"),
]


def test_a_swapped_metric_swapped_labels_and_a_shift_each_fail(tmp_path):
    shutil.copy(ROOT / "conftest.py", tmp_path)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(FIGURE)])
    NotebookClient(notebook).execute()
    notebook.cells += [copy.deepcopy(notebook.cells[0]) for _ in FAULTS]
    for i, (old, new) in enumerate(FAULTS, 1):
        notebook.cells[i].update(id=str(i), source=FIGURE.replace(old, new))
    nbformat.write(notebook, tmp_path / "faults.ipynb")
    _, said = python(
        *NBVAL, "-rN", "-o", f"pythonpath={(ROOT / 'tests').as_posix()!r}", cwd=tmp_path
    )
    assert "3 failed, 1 passed" in said and said.count(": Cell outputs differ") == 3, said
    assert "has become" in said and "has moved" in said


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_every_figure_has_its_data_and_would_show_one_db(path):
    outputs = [o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", ())]
    figures = [o for o in outputs if "<img" in o.get("data", {}).get("text/html", "")]
    assert figures
    for panel in (panel for figure in figures for panel in figure.metadata[KEY]["panels"]):
        for i, series in enumerate(panel["series"] if "(dB)" in panel["words"] else ()):
            for axis in "xy":
                if np.isfinite(values := numbers(series[axis])).any() and is_db(panel, axis):
                    shifted = copy.deepcopy(panel)
                    shifted["series"][i][axis] = " ".join(map(str, values + 1))
                    assert list(figure_differences([shifted], [panel])), series


def is_db(panel, axis):
    words = panel["words"].split(" | ")
    labels = [words[i - 1] for i, word in enumerate(words) if word in ("linear", "log")]
    return "(dB)" in labels["xy".index(axis)]


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax, y: ax.semilogy([0, 1], [1e-6, y]),
        lambda ax, y: ax.bar(["a", "b"], [1, y]),
        lambda ax, y: ax.fill_between([0, 1], 0, [1, y]),
        lambda ax, y: ax.errorbar([0, 1], [1, 1], y),
        lambda ax, y: ax.scatter([0, 1], [0, y]),
        lambda ax, y: ax.imshow([[0, y]], vmax=3),
        lambda ax, y: book.loosely(ax.plot([y] * (3 if y == 2 else 5)), share=0.1),
    ],
)
def test_each_kind_of_mark_is_compared(draw):
    def panels(y):
        fig, ax = book.figure()
        draw(ax, y)
        return plotted(fig)

    assert not list(figure_differences(panels(2.00001), panels(2)))
    assert list(figure_differences(panels(2.5), panels(2)))


def test_a_tolerance_covers_decimal_numbers_alone():
    assert same_text("PGM 92.0%  of 6", "PGM 92.1% of 6", 0.1)
    for wrong in ("PGM 92.2% of 6", "best 92.0% of 6", "PGM 92.0% of 7", "PGM -92.0% of 6"):
        assert not same_text("PGM 92.0% of 6", wrong, 0.1)


def test_the_rounding_check_disturbs_the_channel():
    disturbed = {"PYTHONPATH": ROOT / "tests/disturbed", "RIS_DISTURB": "noise"}
    probe = "import ris_lib as ris; print(ris.draw_channel(ris.Scenario(), 0).tobytes()[:999])"
    assert python("-c", probe, **disturbed) != python("-c", probe, RIS_DISTURB="gain")


def test_an_interval_that_reaches_zero_runs_off_the_axis_and_does_not_stretch_it():
    run = ris.simulate(ris.Scenario(2, 1, 3, 4), "tdma", {"snr_db": [0, 10]}, 2)
    errors = run["cfo_mse"].sel(scheme="tdma")
    assert (errors.sel(stat="low") == 0).all()
    fig, ax = book.figure()
    book.curves(ax, run, "cfo_mse", "snr_db")
    bottom = ax.get_ylim()[0]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() < bottom
    assert book.db(errors.sel(stat="mean").min()) - 3 < bottom
