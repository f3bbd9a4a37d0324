"""A `layout`: the user's own words for what a channel file holds. It is parsed, never evaluated."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import checks

AXES = {
    "g": ("user", "antenna", "path", "tap"),
    "user_ris": ("user", "element", "tap"),
    "ris_bs": ("element", "antenna", "tap"),
    "direct": ("user", "antenna", "tap"),
}
"""What a layout can describe, each with its standard axes."""

# Axes that stand in for a standard one.
STANDS_FOR = {"tone": "tap", "centred_tone": "tap"}
_ARRAY = re.compile(r"(conj\s*\(\s*)?([^()]*?)\s*\(([^()]*)\)(?(1)\s*\))")
_ITEM = re.compile(r"""\s*["']?(\w+)["']?\s*[:=]\s*["']?([^()]*\([^)]*\)(?:\s*\))?)["']?\s*[,;]?""")


class Described(NamedTuple):
    """One array of a layout."""

    name: str
    axes: tuple[str, ...]
    conjugated: bool = False

    def __str__(self) -> str:
        text = f"{self.name}({', '.join(self.axes)})"
        return f"conj({text})" if self.conjugated else text


def _items(text: str) -> list[tuple[str, str]]:
    """Split text such as `user_ris=H(element, user); ris_bs=G(…)`, or a pasted dict."""
    text = text.strip().translate(str.maketrans("“”‘’", "\"\"''"))
    text = re.sub(r"^layout\s*[:=]\s*", "", text).removeprefix("{").removesuffix("}")
    if rest := _ITEM.sub("", text).strip():
        raise ValueError(f"layout must be like 'g=H(user, antenna, path, tap)', got {rest!r}.")
    return _ITEM.findall(text)


def _described(key: str, text: Any) -> Described:
    match = _ARRAY.fullmatch(text.strip()) if isinstance(text, str) else None
    if match is None:
        example = Described("H", AXES[key])
        raise ValueError(
            f"layout[{key!r}] must be like '{example}', or conj(…) of it, got {text!r}."
        )
    allowed = [*AXES[key], *["element"] * (key == "g"), *STANDS_FOR, "realization", "part", "1"]
    spelled = re.sub(r"cent(?:er|r)ed[ _]tone", "centred_tone", match[3].lower())
    words = spelled.replace("realisation", "realization").replace(",", " ").split()
    axes = tuple(checks.choice(f"axis of {key}", word, allowed) for word in words)
    meant = [(STANDS_FOR | {"path": "element"}).get(axis, axis) for axis in axes if axis != "1"]
    if len(set(meant)) < len(meant):
        raise ValueError(
            f"layout[{key!r}] must name each axis once, with one of tap and tone and one of path "
            f"and element, got {text!r}."
        )
    return Described(match[2].replace("/", ".").lstrip("."), axes, bool(match[1]))


def parse_layout(layout: Any) -> dict[str, Described]:
    """Check a layout, given as a dict or as text."""
    if not isinstance(layout, str | Mapping):
        raise ValueError(f"layout must be a dict or text, got {layout!r}.")
    parsed: dict[str, Described] = {}
    for word, text in _items(layout) if isinstance(layout, str) else layout.items():
        if (key := checks.choice("layout key", word, AXES)) in parsed:
            raise ValueError(f"layout must give {key} only once.")
        parsed[key] = _described(key, text)
    if set(parsed) - {"direct"} not in ({"g"}, {"user_ris", "ris_bs"}):
        raise ValueError(f"layout must give either g, or user_ris and ris_bs, got {list(parsed)}.")
    if {"g", "direct"} <= set(parsed) and "path" in parsed["g"].axes:
        raise ValueError(
            "layout has two direct paths. With direct, g needs element in place of path."
        )
    return parsed
