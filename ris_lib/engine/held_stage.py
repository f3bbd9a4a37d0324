"""The short frame of `held`, at some moment between two long frames."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, stack
from ..draws import Draws
from ..estimation.shortcuts import to_paths
from ..scenario import data_block_count
from ..schemes.scheme import estimated_cfo, received_with
from ..transmission import data
from .cell import Cell, airtime, shared
from .phase_stage import PhaseStage
from .stages import observe


@dataclass
class HeldStage:
    """Stands in for the training and the phases. The long frame starts at time 0.

    The short frame and its data count their times from their own start, on the same moving channel.
    """

    draws: Draws
    phases: PhaseStage

    def _taps_at(self, cell: Cell, times: Array) -> Array:
        """The true ḡ. Each trial looks at one moment, spread evenly over the period."""
        assert cell.long is not None
        s = cell.scenario
        cycle = airtime(cell) + data_block_count(s) * (s.subcarriers + s.prefix_length)
        earliest, latest = airtime(cell.long), s.refresh_period_s * s.bandwidth_hz - cycle
        age = earliest + self.draws.rng("age").random() * (latest - earliest)
        return self.phases.taps_at(cell.long, times + age)

    @shared("symbols", by_scheme=True)
    def estimate(self, cell: Cell) -> tuple[Array, Array]:
        """The short frame's CFOs and its ḡ. The phases act as a part of the channel."""
        frame, channel = cell.frames[0], self.phases.channel
        heard = frame.whole if cell.scenario.receiver == "whole" else frame
        signal = channel.heard(cell, heard, list(self._taps_at(cell, frame.starts)))
        seen = observe(cell, heard, signal, self.draws, "noise")
        known = self.phases.training.known_cfo
        cfo = channel.cfo(cell) if known else estimated_cfo(cell.scheme, seen.narrowed(frame))
        cfo, g = received_with(cell.scenario.receiver, cell.scheme, seen, cfo, known)
        return cfo, stack(to_paths(g)).sum(axis=0, keepdims=True)

    def responses(self, cell: Cell, perfect: bool) -> tuple[Array, Array]:
        """The believed and the true (tone, antenna) response, at the start of the short frame."""
        if perfect:
            return self.phases.responses(cell.long or cell, perfect)
        both = np.concatenate([self.estimate(cell)[1], self._taps_at(cell, np.zeros(1))])
        believed, true = data.block_responses(both).astype(complex)
        return believed, true

    def true_at(self, cell: Cell, times: Array) -> Array:
        """The true response at these times. It has an axis for them only if the users move."""
        if not cell.scenario.speed_mps:
            return self.responses(cell, False)[1]
        return data.block_responses(self._taps_at(cell, times))
