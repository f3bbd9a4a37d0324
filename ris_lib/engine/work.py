"""What any process needs in order to run trials: the values to measure, and the seed."""

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..files.channels import Channels
from .cell import Cell


class Row(NamedTuple):
    """One value of each trial. `metric` is a function or a built-in name."""

    cell: Cell
    metric: Any
    label: str  # says in a message which value this is


@dataclass(eq=False)
class Work:
    """The `rows` of a trial, which fill an array of this `shape`."""

    rows: list[Row]
    shape: tuple[int, ...]
    seed: int
    channels: Channels | None

    def slimmed(self, first: int, stop: int) -> Self:
        """Return a copy to send to a worker, with only the realizations that these trials use."""
        if self.channels is None or len(self.channels.g) <= stop - first:
            return self
        trials = np.roll(np.arange(first, stop), first)  # trial t must lie at t mod their number
        slim = copy.copy(self)
        g = self.channels.g[trials % len(self.channels.g)]
        slim.channels = dataclasses.replace(self.channels, g=g)
        return slim
