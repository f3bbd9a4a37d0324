"""A variable in a file, before it is loaded."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..arrays import Array

_PARTS = {"real": "imag", "re": "im", "r": "i", "i": "q"}


@dataclass(frozen=True)
class Entry:
    """`read` is None unless the variable is numeric. `kind` is "real", "complex" or what else.

    `parts` names the two variables of which this one is made, if any.
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[], Array] | None
    kind: str = "real"
    parts: tuple[str, ...] = ()

    def __str__(self) -> str:
        what = self.shape if self.read else f"({self.kind}, not a numeric array)"
        return f"{self.name or 'one unnamed array'} {what}"

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def short_name(self) -> str:
        """The name without any struct around it, in lower case."""
        return self.name.rpartition(".")[2].lower()


def entry_of(name: str, shape: tuple[int, ...], dtype: Any, read: Callable[[], Array]) -> Entry:
    """Describe an array by its NumPy type."""
    if dtype.kind in "iufc":
        return Entry(name, shape, read, "complex" if dtype.kind == "c" else "real")
    return Entry(
        name, shape, None, {"b": "logical", "U": "text", "S": "text"}.get(dtype.kind, "cell")
    )


def _partners(name: str) -> list[tuple[str, str]]:
    """Return each (complex array, imaginary part) that `name` could be the real part of."""
    found = []
    for real, imag in _PARTS.items():
        joint = "[._]?" if len(real) > 1 else "[._]"  # Hr and Hi may well be two channels
        for form in (rf"(.*?){joint}({real})()", rf"(.*\.)?({real}){joint}(.+)"):
            if match := re.fullmatch(form, name, re.IGNORECASE):
                whole = f"{match[1] or ''}{match[3]}" or "g"
                found.append((whole, name[: match.start(2)] + imag + name[match.end(2) :]))
    # The real part may also have the plain name, as in g and g_imag.
    return found + [(name, f"{name}{end}") for end in ("_imag", "imag", "_im")]


def with_joined_parts(entries: list[Entry]) -> list[Entry]:
    """Add the complex array that a pair such as g_real and g_imag makes."""
    named = {entry.name.lower(): entry for entry in entries}
    joined: dict[str, Entry] = {}
    for real in (entry for entry in entries if entry.kind == "real"):
        for name, partner in _partners(real.name):
            imag = named.get(partner.lower())
            is_free = named.get(name.lower(), real) is real
            if imag and (imag.kind, imag.shape) == ("real", real.shape) and is_free:
                read = partial(_complex, real, imag)
                parts = tuple(x.name for x in (real, imag) if x.name != name)
                joined.setdefault(real.name, Entry(name, real.shape, read, "complex", parts))
    taken = {entry.name for entry in joined.values()}
    return [*(entry for entry in entries if entry.name not in taken), *joined.values()]


def _complex(real: Entry, imag: Entry) -> Array:
    assert real.read and imag.read
    return real.read() + 1j * imag.read()


def wholes(entries: list[Entry]) -> list[Entry]:
    """Leave out the variables that are only a part of another."""
    parts = {name for entry in entries for name in entry.parts}
    return [entry for entry in entries if entry.name not in parts]
