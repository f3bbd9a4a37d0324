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
        self.other_draws = self.draws.earlier()  # for a second frame in the same trial
        self.results: dict[Hashable, tuple[int, Any]] = {}
        self.hardware_draws: dict[Hashable, list[Any]] = {}  # see hardware.py


def shared(step: str, keep_all: bool = False) -> Callable[[Callable[[Any], T]], Callable[..., T]]:
    """Compute a function of a trial once for the cells whose inputs agree up to `step`.

    This only saves time: without it, every result is the same. `sharing.py` says which cells agree.

    To bound the memory, only the latest result is held, unless `keep_all`. That is enough because
    `trial.in_sharing_order` makes such cells follow each other. In any other order the results
    would still be right, but computed again and again.
    """

    def decorate(compute: Callable[[Any], T]) -> Callable[..., T]:
        @wraps(compute)
        def remembered(one: Any) -> T:
            key, memo = one._cell.keys[step], one._memo
            place = compute, key.number if keep_all else key.slot
            if place not in memo.results or memo.results[place][0] != key.number:
                memo.results.pop(place, None)  # frees the old result before the new one is made
                value = compute(one)
                memo.results[place] = key.number, _read_only(value) if memo.read_only else value
            return memo.results[place][1]

        return remembered

    return decorate


def _read_only(value: T) -> T:
    for part in value if isinstance(value, tuple) else [value]:
        if isinstance(part, np.ndarray):
            part.flags.writeable = False
    return value
