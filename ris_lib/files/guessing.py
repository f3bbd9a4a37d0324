"""A file without a layout: the standard names, what makes them doubtful, and a layout to try."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from .assembly import find
from .entry import Entry
from .layout import AXES, Described
from .tones import fewest_taps

_DIRECT = re.compile(r".*direct(?!i|or).*|h?_?(d|dir|siso|los)\d?|h_?(ub|bu|d_?k)")
# The names that the field gives to the hop to the RIS, the hop from it, and the direct path.
_ROLES = (
    re.compile(r"user_ris|h|h_?(r|ur|ru|ui|iu|r_?k|1)"),
    re.compile(r"ris_bs|g|h_?(rb|br|ib|bi|2)"),
    _DIRECT,
)
_SETTINGS = ("text", "logical", "object", "function")  # never a channel


def channel_like(entry: Entry) -> bool:
    """Tell whether a variable could be a channel: complex, or a real matrix."""
    long_axes = sum(size > 1 for size in entry.shape)
    return entry.read is not None and long_axes >= (1 if entry.kind == "complex" else 2)


def _named(entries: list[Entry], key: str) -> Entry | None:
    """Find one standard name, in any letter case and inside any struct."""
    matches = [e for e in entries if (e.short_name or "g") == key and e.kind not in _SETTINGS]
    matches = [e for e in matches if e.size]
    # A setting of the same name does not compete with an array.
    arrays = [e for e in matches if e.read and e.size > 1]
    if len(arrays) > 1:
        raise ValueError(f"{' and '.join(e.name for e in arrays)} could each be {key}; keep one")
    return next(iter(arrays or [e for e in matches if not e.read] or matches), None)


def standard_layout(entries: list[Entry]) -> dict[str, Described]:
    """Return the layout that the standard names imply."""
    found = {key: entry for key in AXES if (entry := _named(entries, key))}
    g, hops = found.pop("g", None), {"user_ris", "ris_bs"} <= set(found)
    if g is None and not hops:
        raise ValueError("the channel arrays are missing")
    if g and (len(g.shape) > 3 if hops else any(e.size > 1 for e in found.values())):
        raise ValueError("it mixes the two layouts; keep either g or the hops")
    if g and not hops:
        return {"g": Described(g.name, ("realization",) * (len(g.shape) > 4) + AXES["g"])}
    links = math.prod(found["user_ris"].shape[:1] + found["ris_bs"].shape[1:2])
    if (direct := found.get("direct")) and direct.read and direct.size == 1 < links:
        del found["direct"]  # a flag
    return {key: Described(entry.name, AXES[key]) for key, entry in found.items()}


def _fitting(entries: Sequence[Entry], last: str) -> Iterator[dict[str, Described]]:
    """Yield each layout in which these are the hop to the RIS, the hop from it, and any direct."""
    for flips in itertools.product((1, -1), repeat=len(entries)):
        layout, sizes = {}, set()
        for key, entry, flip in zip(("user_ris", "ris_bs", "direct"), entries, flips, strict=False):
            extra = [last] if len(entry.shape) < 4 else ["tap", "realization"]
            axes = (*AXES[key][:2][::flip], *extra)[: len(entry.shape)]
            layout[key] = Described(entry.name, axes)
            sizes |= {pair for pair in zip(axes, entry.shape, strict=False) if pair[0] != "tap"}
        if len(dict(sizes)) == len(sizes):
            yield layout


def _long_axes(layout: dict[str, Described], entries: list[Entry]) -> tuple[str, ...]:
    pairs = zip(layout.values(), entries, strict=True)
    return tuple(x for d, e in pairs for x, size in zip(d.axes, e.shape, strict=True) if size > 1)


def _as_hops(arrays: list[Entry]) -> dict[str, Described]:
    """Return the layout of two hops, if the names say which is which and the shapes agree."""
    roles = [[x for x in arrays if pattern.fullmatch(x.short_name)] for pattern in _ROLES]
    named = [role[0] for role in roles if len(role) == 1]
    if len(named) != len(arrays) or not (roles[0] and roles[1]):
        return {}
    if not all(x.kind == "complex" and 2 <= len(x.shape) <= 4 for x in named):
        return {}
    last = "tap" if named[0].short_name == "user_ris" else "realization"
    layouts = list(_fitting(named, last))

    def element_count(layout: dict[str, Described]) -> int:
        return named[0].shape[layout["user_ris"].axes.index("element")]

    layouts = [x for x in layouts if element_count(x) > 1]
    # Axes of length 1 may be named either way round. Any other choice is open.
    is_settled = len({_long_axes(x, named) for x in layouts}) == 1
    return layouts[0] if is_settled else {}


def suggested_layout(entries: list[Entry]) -> dict[str, Described]:
    """Return a layout that uses every channel-like array, if the file settles one; else {}."""
    arrays = list(filter(channel_like, entries))
    if len(arrays) == 1 and arrays[0].kind == "complex" and len(arrays[0].shape) in (4, 5):
        axes = ("realization", *AXES["g"])[-len(arrays[0].shape) :]
        return {"g": Described(arrays[0].name, axes)}
    return _as_hops(arrays)


def _look_like_tones(g: Array) -> bool:
    """Tell whether the inverse DFT of the taps is more compact than they are."""
    links = g[0].reshape(-1, g.shape[-1])
    links = links[:: 1 + len(links) // 2000]
    inverse = np.fft.ifft(links)

    def spread(taps: Array) -> float:
        profile = (abs(taps) ** 2).sum(axis=0)
        return float(profile.sum() ** 2 / (profile**2).sum())

    if not links.any():
        return False
    return spread(inverse) < spread(links) / 2 or fewest_taps(inverse) < 0.9 * fewest_taps(links)


def doubts(
    layout: dict[str, Described], entries: list[Entry], arrays: dict[str, Array]
) -> tuple[list[str], dict[str, Described]]:
    """Return the reasons to distrust the standard layout, and a layout that would meet them."""
    used = {key: find(entries, array.name) for key, array in layout.items()}
    unused = [entry for entry in entries if entry not in used.values()]
    reasons, better = [], dict(layout)
    for key, entry in used.items():
        if entry.kind == "real" and entry.shape[-1] == 2 and len(entry.shape) >= len(AXES[key]):
            reasons.append(f"the last axis of {entry} may hold real and imaginary parts")
            better[key] = Described(entry.name, (*AXES[key][: len(entry.shape) - 1], "part"))
        elif _look_like_tones(arrays[key]):
            reasons.append(f"the taps of {entry} look like tones")
            better[key] = Described(entry.name, (*layout[key].axes[:-1], "tone"))
    for entry in unused if "direct" not in layout else ():
        sure = "direct" in entry.name.lower() and entry.size > 1 and entry.kind != "text"
        could_be = sure or channel_like(entry) or entry.kind in ("cell", "sparse", "object")
        if could_be and any(map(_DIRECT.fullmatch, entry.name.lower().split("."))):
            reasons.append(f"{entry} is named like a direct path, but is not used")
            axes = ("realization", *AXES["direct"]) if len(entry.shape) > 3 else AXES["direct"]
            better["direct"] = Described(entry.name, axes)
    if {"g", "direct"} <= set(better):
        axes = tuple(axis.replace("path", "element") for axis in better["g"].axes)
        better["g"] = better["g"]._replace(axes=axes)
    padded = [entry for key, entry in used.items() if len(entry.shape) < len(AXES[key])]
    if padded and (others := [str(entry) for entry in unused if channel_like(entry)]):
        reasons.insert(0, f"{padded[0]} lacks an axis, while {', '.join(others[:6])} went unused")
        better = suggested_layout(entries)
    return reasons, better
