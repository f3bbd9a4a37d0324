"""The scenario's fields by meaning, read from the comments that group them in the source."""

import inspect
import re

import ris_lib as ris
from ris_lib.engine.needs import NEEDS
from ris_lib.scenario import FIELDS

from ..figures.display import table


def field_groups() -> dict[str, list[str]]:
    """Return each group's title and the names of its fields."""
    parts = re.split(r"^    # ([A-Z].*)$", inspect.getsource(ris.Scenario), flags=re.MULTILINE)
    return {
        title: re.findall(r"^    ([a-z]\w*): ", lines, re.MULTILINE)
        for title, lines in zip(parts[1::2], parts[2::2], strict=True)
    }


def _needs(name: str) -> str:
    words = [words for names, words, _ in NEEDS if name in names.split()]
    return f". It needs {'; and '.join(words)}" if words else ""


def show_fields() -> None:
    """Display a table of each group's fields."""
    for title, names in field_groups().items():
        fields = (FIELDS[name] for name in names)
        rows = [
            (
                f.name,
                format(f.default, "g" * isinstance(f.default, float)),
                f.metadata["meaning"] + _needs(f.name),
            )
            for f in fields
        ]
        table(["Field", "Default", "Meaning"], rows, title, prose=True)
