"""For the branch `launch`, which Binder and Colab open: notebooks that install what they need."""

import re
import sys
from pathlib import Path

import nbformat

INSTALL = """import importlib.util

if importlib.util.find_spec("ris_book") is None:
    # Without the extra "notebooks", whose versions would replace Colab's own kernel and widgets.
    %pip install --quiet "ris_lib[radio] @ git+{repository}@{commit}"
    %pip install --quiet matplotlib ipywidgets psutil pyyaml"""


def add_install_cells(folder: Path, repository: str, commit: str) -> None:
    """Put such a cell under the title of each notebook that imports the library."""
    if not re.fullmatch(r"https://[\w./-]+@\w+", f"{repository}@{commit}"):
        raise ValueError(f"The repository must be a plain https address, got {repository!r}.")
    for path in folder.glob("*.ipynb"):
        notebook = nbformat.read(path, 4)
        if any("import ris_book" in cell.source for cell in notebook.cells):
            source = INSTALL.format(repository=repository, commit=commit)
            notebook.cells.insert(1, nbformat.v4.new_code_cell(source))
            del notebook.metadata["jupytext"]  # its .py half lacks the cell
            nbformat.write(notebook, path)


if __name__ == "__main__":
    add_install_cells(Path("notebooks"), *sys.argv[1:])
