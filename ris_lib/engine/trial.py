"""One realization, pushed through the stages. Schemes and sweep points share their work."""

from collections.abc import Callable, Hashable
from typing import Any

from ..arrays import Array
from ..draws import Draws
from ..estimation.shortcuts import ChannelEstimate
from ..files.channels import Channels
from .cell import Cell, T
from .data_stages import DataStage
from .held_stage import HeldStage
from .phase_stage import PhaseStage
from .stages import ChannelStage, TrainingStage


class Trial:
    """The stages of one trial, wired together."""

    def __init__(self, seed: int, index: int, known_cfo: bool, channels: Channels | None) -> None:
        self.seed, self.index, self.known_cfo, self.channels = seed, index, known_cfo, channels
        self.draws = Draws(seed, index)
        self.channel = ChannelStage(self.draws, channels)
        self.earlier = ChannelStage(self.draws.earlier(), channels, later=self.channel)
        before = TrainingStage(self.earlier.draws, self.earlier, known_cfo)
        self.training = TrainingStage(self.draws, self.channel, known_cfo, before)
        self.phases = PhaseStage(self.draws, self.channel, self.training)
        self.data = DataStage(self.draws, self.channel, self.training, self.phases)
        short = HeldStage(self.draws.earlier(), self.phases)
        self.held = DataStage(self.draws, self.channel, short, short)
        self._measured: dict[Hashable, tuple[Hashable, Any]] = {}
        # Short names for the stages' main results.
        self.g, self.cfo, self.rng = self.channel.g, self.channel.cfo, self.draws.rng
        self.per_pattern, self.residual_phase = self.channel.per_pattern, self.data.residual_phase

    def data_of(self, cell: Cell) -> DataStage:
        """Return the stage that sends this cell's data."""
        return self.held if cell.long else self.data

    def estimate(self, cell: Cell) -> tuple[Array, ChannelEstimate]:
        """The CFOs for the data, and the channel. With held phases, that is the long frame's."""
        cfo = self.data_of(cell).training.estimate(cell)[0]
        return cfo, self.training.estimate(cell.long or cell)[1]

    def responses(self, cell: Cell, perfect: bool) -> tuple[Array, Array]:
        """The believed and the true (tone, antenna) response, under the RIS phases."""
        return self.data_of(cell).phases.responses(cell, perfect)

    def symbols(self, cell: Cell, perfect: bool) -> tuple[Array, Array]:
        """The sent point numbers and the receiver's output."""
        return self.data_of(cell).symbols(cell, perfect)

    def once(self, step: Hashable, key: Hashable, compute: Callable[[], T]) -> T:
        """Return what a metric calls `step`, computing it if `key` has changed."""
        if step not in self._measured or self._measured[step][0] != key:
            self._measured[step] = key, compute()
        return self._measured[step][1]
