"""The numbers in a chapter's text, beside what this run gives."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .display import folded, say

_NUMBER = re.compile(r"−?\d+(?:\.(\d+))?")


def agrees(phrase: str, values: Any) -> bool:
    """Tell whether the values are what a phrase says, such as "7.5 dB" or "under 2 dB".

    A plain number must be the rounded value. After "about", its last digit may be off by one.
    With one number in the phrase, every value must meet it. "Within" bounds a value's size.
    """
    found = list(_NUMBER.finditer(phrase))
    said = np.array([float(x[0].replace("−", "-")) for x in found])
    step = np.array([10.0 ** -len(x[1] or "") for x in found])
    values = np.asarray(values, float).ravel()
    if not (said.size and values.size) or said.size not in (1, values.size):
        raise ValueError(f"{phrase!r} has {said.size} number(s), for {values.size} value(s).")
    if re.search(r"\bwithin\b", phrase, re.IGNORECASE):
        return bool((abs(values) <= said).all())
    if re.search(r"\b(under|at most)\b", phrase, re.IGNORECASE):
        return bool((values <= said).all())
    if re.search(r"\b(over|more than|at least)\b", phrase, re.IGNORECASE):
        return bool((values >= said).all())
    return bool((abs(values - said) <= step * (1 if "about" in phrase.lower() else 0.5)).all())


def quoted(numbers: Mapping[str, Any]) -> None:
    """Print each phrase of the text, and whether this run bears it out. The tests read this."""
    # Folded, since it gives away the exercises' answers.
    with folded("Show the phrases of this page that hold a number: ✓ if this run agrees"):
        for phrase, values in numbers.items():
            ours = ", ".join(f"{x:.4g}" for x in np.ravel(values))
            say(f"✓ {phrase}" if agrees(phrase, values) else f"✗ {phrase}: this run gives {ours}")
