"""A Sphinx extension: the library's files as pages, and links to a repository if there is one."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import download_reference
from sphinx.application import Sphinx

_OWN_PAGES = {"ris_lib/paper.py": "../book/paper_file.html"}  # it also offers a download


def _link_to_pages(app: Sphinx, doctree: nodes.document) -> None:
    for link in list(doctree.findall(download_reference)):
        if (target := link["reftarget"]).startswith("../ris_lib/") and target.endswith(".py"):
            page = _OWN_PAGES.get(target[3:], f"../source/{target[3:-3]}.html")
            link.replace_self(nodes.reference("", "", *link.children, refuri=page, internal=True))


def _source_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    for path in sorted(Path(app.srcdir, "ris_lib").rglob("*.py")):
        name = path.relative_to(app.srcdir).as_posix()
        if name in _OWN_PAGES:
            continue
        code = app.builder.highlighter.highlight_block(path.read_text("utf-8"), "python")
        page = {"title": name, "body": f"<h1>{name}</h1>{code}"}
        yield f"source/{name[:-3]}", page, "page.html"


def _add_repository(app: Sphinx, config: Any) -> None:
    if repository := os.environ.get("BOOK_REPOSITORY"):
        config.html_theme_options |= {
            "repository_url": repository,
            "use_repository_button": True,
            "repository_branch": "launch",  # see launch.py
            "launch_buttons": {
                "binderhub_url": "https://mybinder.org",
                "colab_url": "https://colab.research.google.com",
                "notebook_interface": "jupyterlab",
            },
        }


def _launch_only_notebooks(app: Sphinx, page: str, template: str, context: Any, tree: Any) -> None:
    if not page.startswith("notebooks/") and "header_buttons" in context:
        buttons = context["header_buttons"]
        context["header_buttons"] = [x for x in buttons if x.get("label") != "launch-buttons"]


def _without_fields(app: Sphinx, what: str, name: str, *rest: Any) -> None:
    """The API page has the scenario's fields as tables, so its docstring need not list them."""
    if "Fields" in (lines := rest[-1]):
        del lines[lines.index("Fields") :]


def setup(app: Sphinx) -> dict[str, bool]:
    """Connect the steps to Sphinx."""
    app.connect("config-inited", _add_repository)
    app.connect("doctree-read", _link_to_pages, priority=100)  # before downloads are collected
    app.connect("autodoc-process-docstring", _without_fields, priority=100)
    app.connect("html-collect-pages", _source_pages)
    app.connect("html-page-context", _launch_only_notebooks, priority=900)
    return {"parallel_read_safe": True}
