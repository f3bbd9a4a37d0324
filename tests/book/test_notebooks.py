import ast
import itertools
import re
from types import SimpleNamespace

import jupytext
import nbformat
import numpy as np
import papermill
import pytest
from helpers import ROOT, relative
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from test_text import RESULT, SETTING

import ris_book as book
import ris_lib as ris
from ris_book.plotted import KEY
from ris_lib.scenario import FIELDS

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.py"))
each_notebook = pytest.mark.parametrize("script", NOTEBOOKS, ids=lambda path: path.stem)
with_parameters = pytest.mark.parametrize(
    "script", [path for path in NOTEBOOKS if path.stem != "start_here"], ids=lambda path: path.stem
)
CHANGED = {
    "users": 2,
    "antennas": "4",
    "elements": 7,
    "taps": "9",
    "snr_db": "1.5e1",
    "kappa_db": -3,
    "trials": "2",
    "seed": 5,
}
# Every setting of an explorer is still drawn, but not turned into pixels.
CLEAN_START = """
import os, ris_book.explorers as widgets
widgets.encode = lambda *arguments: b""
os.chdir({folder!r})
get_ipython().reset()
"""


def parameters(script):
    (cell,) = [c for c in jupytext.read(script).cells if "parameters" in c.metadata.get("tags", ())]
    assert cell.source.startswith("# Parameters")
    return {
        line.targets[0].id: ast.literal_eval(line.value) for line in ast.parse(cell.source).body
    }


@pytest.fixture(scope="module")
def kernel():
    """One kernel for all papermill runs, since a start takes 4 s. nbval gives each a new one."""
    manager = AsyncKernelManager()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.fixture
def execute(kernel, tmp_path):
    """Run a notebook through papermill, in `tmp_path` and without the names of earlier ones."""
    cell = nbformat.v4.new_code_cell(CLEAN_START.format(folder=str(tmp_path)))
    NotebookClient(nbformat.v4.new_notebook(cells=[cell]), kernel).execute()
    return lambda script, **values: papermill.execute_notebook(
        script.with_suffix(".ipynb"), None, values, progress_bar=False, km=kernel
    )


def test_every_notebook_is_paired():
    assert [
        path.with_suffix(".py") for path in sorted((ROOT / "notebooks").glob("*.ipynb"))
    ] == NOTEBOOKS


@each_notebook
def test_in_sync_and_executed(script):
    notebook = nbformat.read(script.with_suffix(".ipynb"), 4)

    def content(cells):
        return [
            (c.cell_type, c.source, c.metadata.get("tags"), c.metadata.get("jupyter"))
            for c in cells
        ]

    assert content(notebook.cells) == content(jupytext.read(script).cells), "run `make notebooks`"
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not [
        o for c in code for o in c.outputs if o.output_type == "error" or o.get("name") == "stderr"
    ]


# The first two have no sizes to change. The others get a reader's own files in `batches`.
ELSEWHERE = ("start_here", "appendix", "11_realistic", "own_radio")


def is_marked(cell):
    return any("⚠" in o.get("data", {}).get("text/plain", "") for o in cell.get("outputs", ()))


def unmarked_conclusions(cells):
    """The texts that give a result or sum up, with no mark in the outputs right above or below."""
    found = []
    for i, cell in enumerate(cells):
        words = SETTING.sub("…", " ".join(cell.source.replace("$$", "$").split()))
        if cell.cell_type == "markdown" and (RESULT.search(words) or "What we learned" in words):
            near = [
                x
                for side in (cells[:i][::-1], cells[i + 1 :])
                for x in itertools.takewhile(lambda x: x.cell_type == "code", side)
            ]
            found += [] if any(map(is_marked, near)) else [words[:80]]
    return found


@each_notebook
def test_nothing_is_marked_at_the_defaults(script):
    assert not any(map(is_marked, nbformat.read(script.with_suffix(".ipynb"), 4).cells))


@pytest.mark.parametrize("name", [path.stem for path in NOTEBOOKS if path.stem not in ELSEWHERE])
def test_papermill_with_changed_parameters(name, execute, tmp_path):
    script = ROOT / f"notebooks/{name}.py"
    values = {name: x for name, x in CHANGED.items() if name in parameters(script)}
    if script.stem == "experiment":
        values |= {"snr_db": "0:10:20", "schemes": "TDMA,anchored"}
    if "output" in parameters(script):
        values["output"] = "runs/a"
    cells = execute(script, **values).cells
    text = "".join(o.get("text", "") for c in cells for o in c.get("outputs", ()))
    if name[0].isdigit():
        assert unmarked_conclusions(cells) == []
    assert "taps = 9" in text or "snr_db = 15.0" in text
    assert ("afresh" in text) == bool(
        re.search(r"book\.(results|stored_run)\(", script.read_text("utf-8"))
    )
    assert (tmp_path / "runs/a/results.mat").exists() == (script.stem == "experiment")
    for name in re.findall(r'book\.downloads\(fig, "(\w+)"', script.read_text("utf-8")):
        if "output" not in values:
            continue
        assert b"users=2" in (tmp_path / f"runs/a/{name}.csv").read_bytes()
        assert (tmp_path / f"runs/a/{name}.pdf").exists()


def panels_of(cells):
    """The panels of every figure that a run has shown."""
    outputs = [o for cell in cells for o in cell.get("outputs", ())]
    return [
        o.metadata[KEY]["panels"] for o in outputs if "panels" in o.get("metadata", {}).get(KEY, {})
    ]


def test_one_figure_at_a_readers_sizes(execute, tmp_path):
    values = {"antennas": "8,32", "elements": "16,36", "users": 2, "figures": 8, "trials": 2}
    cells = execute(ROOT / "notebooks/07_results.py", **values, output="runs/a").cells
    (panels,) = panels_of(cells)
    titles = [f"M = {m}, R = {r}" for m in (8, 32) for r in (16, 36)]
    assert [panel["words"].split(" | ")[0] for panel in panels] == titles
    assert sorted(path.name for path in (tmp_path / "runs/a").iterdir()) == [
        "fig08.csv",
        "fig08.pdf",
        "parameters.json",
    ]


def test_chapter_2_takes_lists(execute):
    values = {"antennas": "1,2", "elements": "3:7", "taps": 4, "cfo_variance": "1e-6, 1e-2"}
    panels = panels_of(execute(ROOT / "notebooks/02_cfo_impact.py", **values, trials=2).cells)[-1]
    assert len(panels) == 2
    for panel in panels:
        lines = [x for x in panel["series"] if x["name"].startswith("R = ")]
        assert [x["x"] for x in lines] == ["1e-06 0.01"] * 5


@pytest.mark.parametrize("script", NOTEBOOKS[:7], ids=lambda path: path.stem)
def test_the_papers_chapters_build_on_the_plain_file(script):
    cells = [cell for cell in jupytext.read(script).cells if cell.cell_type == "code"]
    visible = "\n".join(cell.source for cell in cells if not cell.metadata.get("tags"))
    assert re.search(r"book\.check\([^)]*paper\.py", visible)
    assert not re.search(r"Frame|Scheme|get_scheme|\bframe\.|mark\(|stored_run|p\.figures", visible)


@with_parameters
def test_a_misspelt_parameter_is_caught_first(script):
    """The cell after the parameters refuses it, so no work is done."""
    cells = [cell for cell in jupytext.read(script).cells if cell.cell_type == "code"]
    *before, reading = cells[
        : [("read_parameters" in cell.source) for cell in cells].index(True) + 1
    ]
    assert "parameters" in before[-1].metadata.tags and len(before) <= 2
    name = next(iter(parameters(script)))
    namespace = {"In": [before[-1].source, f"# Parameters\n{name[:-1]} = 3\n"]}
    exec("\n".join(cell.source for cell in before), namespace)
    with pytest.raises(ValueError, match=f"Did you mean '{name}'"):
        exec(reading.source, namespace)


@each_notebook
def test_what_the_book_folds_is_folded_in_jupyterlab(script):
    for cell in jupytext.read(script).cells:
        if "hide-input" in cell.metadata.get("tags", ()):
            assert cell.metadata["jupyter"]["source_hidden"]


def test_the_first_notebook_stands_alone_and_agrees_with_the_library(monkeypatch):
    source = (ROOT / "notebooks/start_here.py").read_text("utf-8")
    assert re.findall(r"^(?:import|from) (\w+)", source, re.MULTILINE) == ["matplotlib", "numpy"]
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    exec(source, names := {})
    page, s, scheme = SimpleNamespace(**names), ris.Scenario(), ris.get_scheme("printed")
    y = page.y.reshape(s.antennas, -1)
    assert relative(page.g[..., 0], ris.draw_channel(s, 0)[..., 0]) < 1e-6
    assert np.mean(abs(page.g) ** 2) * s.taps == pytest.approx(1, rel=0.01)
    assert relative(y - page.noise, ris.receive(scheme.frame(s), page.g, page.cfo)) < 1e-9
    found = scheme.estimate(y, s)
    assert relative(page.cfo_hat, found.cfo) < 1e-9 and relative(page.g_hat, found.g) < 1e-6
    best = ris.optimize_phases(ris.tone_channels(found.g), 10, start=page.start, iterations=4)
    assert relative(page.phi, best.phases) < 1e-4


def test_papermill_fails_on_a_misspelt_parameter(execute):
    with pytest.raises(papermill.PapermillExecutionError, match="Did you mean 'antennas'"):
        execute(ROOT / "notebooks/experiment.py", antenas=4)


def test_the_experiment_takes_every_field_with_its_default():
    declared = parameters(ROOT / "notebooks/experiment.py")
    assert set(declared) == set(book.EVERY_PARAMETER)
    assert ris.Scenario(**{name: declared[name] for name in FIELDS}) == ris.Scenario()


def test_the_index_leads_to_every_equation_and_figure():
    pattern = r"\| (\(\d+\)|Fig\. \d+) \|.*\[\w+: (.*)\]\(\.\./(.*)\.ipynb#.*\| (`.*`)"
    rows = re.findall(pattern, (ROOT / "book/paper_index.md").read_text("utf-8"))
    assert [row[0] for row in rows] == [f"({n})" for n in range(1, 33)] + [
        f"Fig. {n}" for n in range(1, 13)
    ]
    for label, heading, notebook, functions in rows:
        section = (
            (ROOT / f"{notebook}.py")
            .read_text("utf-8")
            .split(f"# ## {heading}\n")[1]
            .split("# ## ")[0]
        )
        assert (
            f"\\tag{{{label[1:-1]}}}"
            if label[0] == "("
            else f'"{label} of the paper, our redrawing'
        ) in section
        assert all(callable(getattr(ris.paper, x)) for x in re.findall(r"\w+", functions))


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"auto\w+:: ris_lib\.(\w+)", (ROOT / "book/api.md").read_text("utf-8"))
    assert sorted(set(listed)) == sorted(ris.__all__)


def test_papermill_can_read_every_parameter_of_the_experiment(caplog):
    found = papermill.inspect_notebook(ROOT / "notebooks/experiment.ipynb")
    assert set(found) == set(book.EVERY_PARAMETER) and not caplog.records
