"""A `layout`: the user's own words for what a channel file holds, and the channel g that they give.

A layout is parsed, and never evaluated.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from .array_files import Entry
from .tones import gain_doubt, to_taps

# The words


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


# From the arrays that they describe to one channel


Notes = dict[str, bool]
"""Sentences on how a file was read, and whether each is a warning."""


def find(entries: list[Entry], name: str) -> Entry:
    """Return the variable of that name. Failing that, letter case and any struct are ignored."""
    for matches in (
        [e for e in entries if e.name in (name, "")],  # a .npy file's array has no name
        [e for e in entries if f".{e.name}".endswith(f".{name}")],
        [e for e in entries if f".{e.name}".lower().endswith(f".{name.lower()}")],
    ):
        if len(matches) > 1:
            raise ValueError(f"{' and '.join(e.name for e in matches)} could each be {name}")
        if matches:
            return matches[0]
    raise ValueError(f"it has no array {name!r}")


def _standard_axes(key: str) -> tuple[str, ...]:
    return ("realization", *(axis.replace("path", "element") for axis in AXES[key]))


def _meant(array: Described) -> list[str]:
    return [(STANDS_FOR | {"path": "element"}).get(axis, axis) for axis in array.axes]


def _sizes(entry: Entry, array: Described, matlab: bool) -> dict[str, int]:
    """Return the length of each axis that is described, after checking that they fit the entry."""
    shape, rank = entry.shape, len(array.axes)
    if matlab and rank < 2 and len(shape) == 2 and 1 in shape:  # a row or a column
        shape = (entry.size,) if rank or entry.size != 1 else ()
    elif matlab:  # MATLAB drops trailing axes of length 1
        shape += (1,) * (rank - len(shape))
    if entry.read is None or entry.size == 0 or len(shape) != rank:
        raise ValueError(f"{entry} must be a numeric array with axes ({', '.join(array.axes)})")
    for axis, size in zip(array.axes, shape, strict=True):
        if size != (needed := {"1": 1, "part": 2}.get(axis, size)):
            raise ValueError(f"the axis {axis!r} of {entry} must have length {needed}, not {size}")
    if "part" in array.axes and entry.kind == "complex":
        raise ValueError(f"{entry} is complex already, so it has no axis 'part'")
    return {axis: size for axis, size in zip(_meant(array), shape, strict=True) if axis != "1"}


def _agreed_sizes(sizes: dict[str, dict[str, int]]) -> dict[str, int]:
    """Return the counts on which all arrays agree. One realization is shared by all."""
    agreed = {}
    for axis in ("realization", "user", "antenna", "element"):
        counts = {k: s.get(axis, 1) for k, s in sizes.items() if axis in _standard_axes(k)}
        counts = {k: n for k, n in counts.items() if n > 1 or axis != "realization"}
        first, agreed[axis] = next(iter(counts.items()), ("", 1))
        for key, count in counts.items():
            if count != agreed[axis]:
                raise ValueError(
                    f"{first} has {agreed[axis]} {axis}s and {key} has {count}, but {key} must "
                    "have as many"
                )
    return agreed


def _read(
    key: str, entry: Entry, array: Described, sizes: dict[str, int], notes: Notes
) -> tuple[Array, Array | None, int]:
    """Load one array as complex taps, with a realization axis and then its standard axes.

    For a frequency response, also return on which tones it had to be guessed, and how many of
    its taps lie before time 0.
    """
    assert entry.read is not None
    stored, order = entry.read(), (*_standard_axes(key), "part")
    values = stored.reshape(tuple(sizes.values()))
    values = values.transpose([list(sizes).index(axis) for axis in order if axis in sizes])
    values = values.reshape([sizes.get(axis, 1) for axis in order])
    values = values[..., 0] + 1j * values[..., 1] if "part" in sizes else values[..., 0]
    values = checks.finite_array(entry.name or key, values, order[:-1]).astype(complex, copy=False)
    values = values.conj() if array.conjugated else values
    if not _toned({key: array}):
        return values, None, 0
    floor = 5 / sizes["tap"] if stored.dtype.kind in "iu" else 0  # 30 times the mean rounding
    taps = to_taps(array.name, values, "centred_tone" in array.axes, floor)
    notes[taps.note] = taps.is_doubtful
    return taps.values, taps.guessed, taps.lead


def _cascade(inward: Array, outward: Array, into: Array, period: int | None) -> None:
    """Convolve the hops into (realization, user, antenna, element, tap); circularly if asked."""
    outward = outward.swapaxes(1, 2)[:, None]
    if period:
        tones = np.fft.fft(inward, period)[:, :, None] * np.fft.fft(outward, period)
        into[..., :period] = np.fft.ifft(tones)
        return
    for tap in range(inward.shape[-1]):
        into[..., tap : tap + outward.shape[-1]] += inward[:, :, None, :, tap, None] * outward


def _toned(layout: dict[str, Described]) -> set[str]:
    return {key for key, array in layout.items() if set(STANDS_FOR) & set(array.axes)}


def _length(taps: dict[str, int]) -> int:
    reflected = taps["g"] if "g" in taps else taps["user_ris"] + taps["ris_bs"] - 1
    return max(reflected, taps.get("direct", 1))


def assemble(
    layout: dict[str, Described], entries: list[Entry], matlab: bool, notes: Notes
) -> Array:
    """Return g (realization, user, antenna, path, tap). Sizes are checked first."""
    found = {key: find(entries, array.name) for key, array in layout.items()}
    if len(layout) > 1 and not entries[0].name:
        raise ValueError("a .npy file holds one array; save several with np.savez")
    sizes = {key: _sizes(found[key], array, matlab) for key, array in layout.items()}
    *outer, elements = _agreed_sizes(sizes).values()
    shape, toned = (*outer, elements + 1), _toned(layout)
    least = _length({key: 1 if key in toned else s.get("tap", 1) for key, s in sizes.items()})
    stored = sum(entry.size for entry in found.values())
    checks.fits_memory("the channel", 48 * max(stored, math.prod(shape) * least))

    arrays, guessed, leads = {}, {}, {}
    for key, array in layout.items():
        arrays[key], guessed[key], leads[key] = _read(key, found[key], array, sizes[key], notes)
    # All paths share one delay axis, which starts with the earliest ray.
    direct_lead = leads.pop("direct", 0)
    lead = max(direct_lead, reflected_lead := sum(leads.values()))
    if lead:
        note = f"Some rays arrive before time 0, so every path was delayed by {lead} sample(s)."
        notes[note] = False
    if "g" in layout and "path" in layout["g"].axes:  # its first path is the direct one
        return arrays["g"]
    taps, period = {key: array.shape[-1] for key, array in arrays.items()}, None
    if {"user_ris", "ris_bs"} <= toned:
        # A hop that fills every tap has wrapped round. Only the product on each tone is then known.
        tones = sizes["ris_bs"]["tap"]
        if tones == sizes["user_ris"]["tap"] == max(taps["user_ris"], taps["ris_bs"]):
            period = taps["g"] = tones
    direct_start, reflected_start = lead - direct_lead, lead - reflected_lead
    direct_stop = direct_start + taps.pop("direct") if "direct" in taps else 0
    length = max(reflected_start + _length(taps), direct_stop)
    checks.fits_memory("the cascaded channel", 48 * math.prod(shape) * length)
    g = np.zeros((*shape, length), complex)
    reflected = g[..., 1:, reflected_start:]
    if "g" in arrays:
        reflected[..., : taps["g"]] = arrays["g"]
    else:
        _cascade(arrays["user_ris"], arrays["ris_bs"], reflected, period)
        first, second = guessed["user_ris"], guessed["ris_bs"]
        if first is not None and second is not None and len(first) == len(second):
            if doubt := gain_doubt(reflected, first | second):  # the hops' errors multiply
                notes[f"The cascaded channels are guessed on the unused tones. {doubt}"] = True
    if "direct" in arrays:
        g[..., 0, direct_start:direct_stop] = arrays["direct"]
    return g
