"""`make notebooks`: rebuild each .ipynb from its .py half, and execute it."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient

from ris_lib.engine.workers import cores

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def refresh(script: Path) -> None:
    """Write the executed notebook, without anything that differs from run to run."""
    notebook = jupytext.read(script)
    NotebookClient(
        notebook, record_timing=False, store_widget_state=False, coalesce_streams=True
    ).execute(cwd=script.parent)
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    notebook.metadata.jupytext.pop("text_representation", None)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        for output in cell.get("outputs", ()):
            # A saved widget has no kernel behind it. Without it, viewers show the ready frames.
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    nbformat.write(notebook, script.with_suffix(".ipynb"))
    print(script.stem, flush=True)


if __name__ == "__main__":
    with ThreadPoolExecutor(cores()) as pool:
        list(
            pool.map(
                refresh, [Path(name) for name in sys.argv[1:]] or sorted(NOTEBOOKS.glob("*.py"))
            )
        )
