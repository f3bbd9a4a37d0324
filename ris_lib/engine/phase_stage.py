"""The stage of a trial that sets the RIS. A stage's fields are all that it depends on."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, mix, stack
from ..draws import Draws
from ..scenario import Scenario
from ..transmission import data
from ..transmission.objective import Objective
from ..transmission.searches import Settings, search
from .cell import Cell, shared
from .stages import ChannelStage, TrainingStage


@dataclass
class PhaseStage:
    """Sets the RIS for the data."""

    draws: Draws
    channel: ChannelStage
    training: TrainingStage

    def _phases(self, s: Scenario, h: Array) -> Array:
        ones = np.ones(s.paths, complex)
        if s.optimizer == "ones":
            return ones
        if s.optimizer == "random":
            shares, levels = (
                self.draws.rng("ris phases").random(s.elements),
                2 ** (s.phase_bits or 52),
            )
            return np.exp(2j * np.pi * np.r_[0, np.floor(shares * levels) / levels])
        snr = 1 / (s.noise_power * s.rate_gap) if s.noise_power else 1e6  # 60 dB stands in for inf
        return search(s.optimizer, Objective(h, snr), ones, Settings.of(s), s.phase_bits)[0]

    def _steered(self, cell: Cell, known: Array, phases: Array) -> tuple[Array, Array]:
        true, shape = self.channel.tones(cell), (cell.scenario.subcarriers, cell.scenario.antennas)
        phases = phases.astype(true.dtype)
        believed, actual = ((h @ phases).reshape(shape).astype(complex) for h in (known, true))
        return believed, actual

    @shared("phases", keep=math.inf)  # small, and the same for every scheme
    def _ideal(self, cell: Cell) -> tuple[Array, Array]:
        true = self.channel.tones(cell)
        return self._steered(cell, true, self._phases(cell.scenario, true))

    @shared("phases", by_scheme=True)
    def _setting(self, cell: Cell) -> Array:
        if (known := self.training.tones(cell)) is None:
            return np.full(cell.scenario.paths, np.nan)
        if cell.scheme.holds_pattern:
            return cell.frames[-1].patterns[:, 0]
        return self._phases(cell.scenario, known)

    @shared("phases", by_scheme=True)
    def _estimated(self, cell: Cell) -> tuple[Array, Array]:
        known = self.training.tones(cell)
        return self._steered(
            cell, self.channel.tones(cell) if known is None else known, self._setting(cell)
        )

    def responses(self, cell: Cell, perfect: bool) -> tuple[Array, Array]:
        """The believed and the true (tone, antenna) response at time 0, under the RIS phases."""
        return self._ideal(cell) if perfect else self._estimated(cell)

    @shared("phases", by_scheme=True)
    def _steered_parts(self, cell: Cell) -> Array:
        """ḡ at time 0 and then each wave's part of it, as (1 + wave, user, tap, antenna)."""
        moving = self.channel.waves(cell).parts if cell.scenario.speed_mps else ()
        phases = self._setting(cell)[None]
        return np.concatenate([mix(phases, x) for x in (stack(self.channel.g(cell)), *moving)])

    def taps_at(self, cell: Cell, times: Array) -> Array:
        """The true ḡ under the RIS phases, as (time, user, tap, antenna)."""
        s, parts = cell.scenario, self._steered_parts(cell)
        if not s.speed_mps:
            return parts.repeat(len(times), axis=0)
        blocks = parts[0] + mix(self.channel.waves(cell).changes(s, times), parts[1:])
        return self.channel.travelled(cell, blocks, self._setting(cell)[:, None], times)

    def true_at(self, cell: Cell, times: Array) -> Array:
        """The true response at these times. It has an axis for them only if the users move."""
        if not cell.scenario.speed_mps:
            return self._estimated(cell)[1]
        return data.block_responses(self.taps_at(cell, times))
