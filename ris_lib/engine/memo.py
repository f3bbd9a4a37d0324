"""What the cells of a run share of one trial: its random numbers, and the results of its steps."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from ..draws import Draws
from ..files.channels import Channels

T = TypeVar("T")


class Memo:
    """One trial's draws and results. If `read_only`, no cell's code can change another's arrays."""

    def __init__(self, seed: int, trial: int, channels: Channels | None, read_only: bool) -> None:
        self.channels, self.read_only = channels, read_only
        self.draws = Draws(seed, trial)
        self.other_draws = self.draws.earlier()
        self.results: dict[Hashable, tuple[Hashable, Any]] = {}

    def draws_of(self, role: str, purpose: str) -> Draws:
        """An earlier frame has draws of its own. A short one has its own noise and moment."""
        other = role == "earlier" or (role == "short" and purpose in ("noise", "age"))
        return self.other_draws if other else self.draws


def shared(stage: str, keep_all: bool = False) -> Callable[[Callable[[Any], T]], Callable[..., T]]:
    """Compute a function of a `Realization` once for the cells whose inputs agree up to `stage`.

    Such cells follow each other, so only the latest result is held, which bounds the memory.
    """

    def decorate(compute: Callable[[Any], T]) -> Callable[..., T]:
        @wraps(compute)
        def remembered(one: Any) -> T:
            role, key = one._cell.keys[stage]
            results, place = one._memo.results, (compute, key if keep_all else role)
            if place not in results or results[place][0] != key:
                results.pop(place, None)
                value = compute(one)
                results[place] = key, _read_only(value) if one._memo.read_only else value
            return results[place][1]

        return remembered

    return decorate


def _read_only(value: T) -> T:
    for part in value if isinstance(value, tuple) else [value]:
        if isinstance(part, np.ndarray):
            part.flags.writeable = False
    return value
