"""Comparing what nbval cannot: plotted data, and numbers that come with a tolerance."""

import re

import numpy as np

from ris_book.plotted import KEY

NUMBER = re.compile(r"-?\d+\.\d+")


def numbers(text):
    return np.array(text.split(), float)


def close(new, old, tolerance):
    within = numbers(tolerance["within"]) + 1e-4 * abs(np.nan_to_num(old))  # five digits are saved
    return new.shape == old.shape and np.allclose(new, old, tolerance["share"], within, True)


def series_differences(new, old, panel):
    tolerance = old.get("tolerance", panel["y"])
    (x, y), (old_x, old_y) = ((numbers(s["x"]), numbers(s["y"])) for s in (new, old))
    if tolerance.get("loose") and len(x) != len(old_x):  # a search that ended sooner or later
        x, y = old_x, np.interp(old_x, x, y)
    if new["name"] != old["name"]:
        yield f"{old['name']} has become {new['name']}"
    elif not (close(x, old_x, panel["x"]) and close(y, old_y, tolerance)):
        yield f"{old['name']} has moved, past {tolerance}:\n  was {old}\n  now {new}"


def figure_differences(new, old):
    """Yield what differs between two lists of panels, by the tolerances of the old one."""
    if [len(p["series"]) for p in new] != [len(p["series"]) for p in old]:
        yield "the number of panels or of series has changed"
        return
    for ours, theirs in zip(new, old, strict=True):
        if ours["words"] != theirs["words"]:
            yield f"{theirs['words']!r} has become {ours['words']!r}"
        for pair in zip(ours["series"], theirs["series"], strict=True):
            for difference in series_differences(*pair, theirs):
                yield f"in {theirs['words']!r}, {difference}"


def same_text(new, old, within):
    """Tell whether two texts differ only in their decimal numbers, by at most `within`."""
    ours, theirs = (np.array(NUMBER.findall(text), float) for text in (new, old))
    words = [NUMBER.sub("#", text).split() for text in (new, old)]
    return words[0] == words[1] and bool((abs(ours - theirs) <= within + 1e-9).all())


def reconcile(new_outputs, old_outputs):
    """Return the differences. A text within its tolerance is set to the old one, for nbval."""
    new, old = ([o for o in outputs if "data" in o] for outputs in (new_outputs, old_outputs))
    differences = []
    for ours, theirs in zip(new, old, strict=False):  # nbval notices a missing output
        now, then = (o["metadata"].get(KEY, {}) for o in (ours, theirs))
        differences += figure_differences(now.get("panels", []), then.get("panels", []))
        texts = [o["data"].get("text/plain", "") for o in (ours, theirs)]
        if "within" in then and same_text(*texts, then["within"]):
            ours["data"]["text/plain"] = texts[1]
    return differences
