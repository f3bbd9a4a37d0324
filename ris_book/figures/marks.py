"""Keeping a page true when the reader has changed its parameters.

The text of a chapter is written for its defaults. Once they have changed, a caption keeps only
what describes its figure, and a mark stands beside each output that the text draws on.
"""

import html
from typing import Any

from IPython.display import display

CHANGED: dict[str, Any] = {}
"""The parameters that differ from the notebook's defaults. `read_parameters` fills this in."""


def changes() -> str:
    """Return those in words."""
    return ", ".join(f"{name} = {value}" for name, value in CHANGED.items())


def stored_note() -> str:
    """Return the mark of an output that the parameters do not reach."""
    return f"This is the stored run, which {changes()} did not change."


def mark_html(words: str) -> str:
    """Return a mark that needs no style sheet, since JupyterLab has none of ours."""
    style = "border-left:4px solid #E69F00;padding:0.3em 0.6em;margin:0.5em 0"
    return f'<p class="ris-changed" role="note" style="{style}">⚠ {html.escape(words)}</p>'


def marked(bundle: dict[str, str], words: str = "") -> dict[str, str]:
    """Add the mark to an output, if the parameters have changed."""
    if not CHANGED:
        return bundle
    words = words or (
        f"You have set {changes()}. The text above and below is for the defaults, and may not hold."
    )
    return bundle | {
        "text/html": bundle["text/html"] + mark_html(words),
        "text/plain": f"{bundle['text/plain']}\n⚠ {words}".strip(),
    }


def mark() -> None:
    """Display that mark alone, beside a conclusion that has no output next to it."""
    if CHANGED:
        display(marked({"text/html": "", "text/plain": ""}), raw=True)
