"""The first two stages of a trial. A stage's fields are all that it depends on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, dft, mix, stack
from ..draws import Draws
from ..estimation.observation import Observation
from ..estimation.shortcuts import ChannelEstimate, to_paths
from ..files.channels import Channels
from ..propagation.channel import Drawn, channel_from, draw_cfo, draw_rays, hops, user_gains
from ..propagation.link import Oscillators, oscillators, propagate
from ..propagation.motion import Waves, after_travel, sight_part, sight_shift, split_into_waves
from ..scenario import stage_keys
from ..schemes.scheme import assumed_noise, estimated_cfo, received_with
from ..training.frame import Frame
from ..transmission import data
from .cell import Cell, shared
from .fast_link import kept_samples


@dataclass
class ChannelStage:
    """The truth: the channel and the CFOs. An earlier one shares the RIS's hop with a `later`."""

    draws: Draws
    loaded: Channels | None
    later: "ChannelStage | None" = None
    _rays: tuple[Any, Any] = (None, None)

    def _drawn(self, cell: Cell) -> Drawn:
        s = cell.scenario
        kind = ([hop.shape for hop in hops(s)], stage_keys(s.replace(kappa_db=0))["channel"])
        if self._rays[0] != kind:  # one draw serves every κ
            drawn = draw_rays(s, self.draws.rng("channel"))
            self._rays = kind, drawn[:2] + (self.later._drawn(cell) if self.later else drawn)[2:]
        return self._rays[1]

    @shared("channel")
    def g(self, cell: Cell) -> Array:
        """The true channel at time 0, (user, antenna, path, tap)."""
        s = cell.scenario
        if self.loaded is not None:
            g = self.loaded.g[self.draws.trial % len(self.loaded.g)]
            return (g * user_gains(s, modelled=False)[:, None, :, None]).astype(cell.dtype)
        return channel_from(s, self._drawn(cell)).astype(cell.dtype, copy=False)

    @shared("channel")
    def waves(self, cell: Cell) -> Waves:
        """What changes when the users move. It is the same at every speed."""
        return split_into_waves(cell.scenario, self._drawn(cell), self.draws.rng("motion"))

    def per_block(self, cell: Cell, frame: Frame) -> list[Array]:
        """The true ḡ during each block of a frame, as (user, tap, antenna)."""
        if frame.schedule is None:
            blocks = list(mix(frame.patterns.T, stack(self.g(cell))))
        else:
            blocks = [self.per_pattern(cell)[i] for i in frame.schedule]
        if not cell.scenario.speed_mps:
            return blocks
        waves = self.waves(cell)
        weights = waves.changes(cell.scenario, frame.starts)[..., None] * frame.patterns.T[:, None]
        parts = waves.parts.reshape(-1, *blocks[0].shape)
        moved = blocks + mix(weights.reshape(frame.blocks, -1), parts)
        return list(self.travelled(cell, moved, frame.patterns, frame.starts))

    def travelled(self, cell: Cell, blocks: Array, patterns: Array, times: Array) -> Array:
        """Let the line of sight in `blocks` follow the users, if they have a heading."""
        if cell.scenario.heading_deg is None:
            return blocks
        return after_travel(cell.scenario, blocks, self._sight(cell), patterns, times)

    @shared("channel")
    def _sight(self, cell: Cell) -> Array:
        return sight_part(cell.scenario, self._drawn(cell))

    @shared("channel")
    def per_pattern(self, cell: Cell) -> Array:
        """The true ḡ of each DFT pattern, (pattern, user, tap, antenna)."""
        return dft(stack(self.g(cell)))

    @shared("channel")
    def tones(self, cell: Cell) -> Array:
        """The true frequency responses."""
        return data.tone_channels(self.g(cell))

    @shared("link")
    def cfo(self, cell: Cell) -> Array:
        """The true offsets, with the Doppler shift of a travelling user."""
        s = cell.scenario
        cfo = draw_cfo(s, self.draws.rng("cfo"))
        return cfo if s.heading_deg is None else cfo + sight_shift(s)

    def phase(self, cell: Cell, correction: Any = 0) -> Oscillators:
        """The users' oscillators, with `correction` taken off their CFOs."""
        cfo = self.cfo(cell) - correction
        return oscillators(cell.scenario, cfo, self.draws.seed, self.draws.trial)

    def heard(self, cell: Cell, frame: Frame, blocks: list[Array], correction: Any = 0) -> Array:
        """The noise-free samples that the receiver keeps, if ḡ is `blocks`."""
        phase = self.phase(cell, correction)
        if not frame.clock_ratio:
            return kept_samples(frame, blocks, phase)
        every = propagate(frame, np.array(blocks), phase, self.cfo(cell) - correction)
        return np.ascontiguousarray(every[:, frame.listen + frame.lead], blocks[0].dtype)


def observe(cell: Cell, frame: Frame, signal: Array, draws: Draws, purpose: str) -> Observation:
    """Add the noise to the kept samples, and tell the estimators what they may know."""
    deviation = signal.real.dtype.type(math.sqrt(cell.scenario.noise_power))
    samples = draws.noise(purpose, signal.shape) * deviation
    samples += signal
    return Observation(samples, frame, assumed_noise(cell.scenario), cell.tap_powers.copy())


@dataclass
class TrainingStage:
    """Sends the pilots, and runs the estimators."""

    draws: Draws
    channel: ChannelStage
    known_cfo: bool
    earlier: "TrainingStage | None" = None

    @shared("link")
    def _signal(self, cell: Cell, frame: Frame, *correction: float) -> Array:
        blocks = self.channel.per_block(cell, frame)
        return self.channel.heard(cell, frame, blocks, correction or 0)

    @shared("link")
    def _sync_signal(self, cell: Cell, frame: Frame) -> Array:
        return self._signal(cell, frame)

    def _observe(self, cell: Cell, frame: Frame, signal: Array, purpose: str) -> Observation:
        seen = observe(cell, frame, signal, self.draws, purpose)
        if self.earlier and cell.earlier:
            return replace(seen, earlier=to_paths(self.earlier.estimate(cell.earlier)[1]))
        return seen

    @shared("training", by_scheme=True)
    def estimate(self, cell: Cell) -> tuple[Array, ChannelEstimate]:
        """The scheme's CFO and channel estimates."""
        scheme, first, last = cell.scheme, cell.frames[0], cell.frames[-1]
        last = last.whole if cell.scenario.receiver == "whole" else last
        if scheme.sync:
            seen = self._observe(cell, first, self._sync_signal(cell, first), "sync noise")
        else:
            seen = self._observe(cell, last, self._signal(cell, last), "noise")
        if self.known_cfo:
            cfo = self.channel.cfo(cell)
        else:
            cfo = estimated_cfo(scheme, seen.narrowed(first))
        if scheme.sync:
            signal = self._signal(cell, last, *(cfo if scheme.feedback else ()))
            seen = self._observe(cell, last, signal, "noise")
        return received_with(cell.scenario.receiver, scheme, seen, cfo, self.known_cfo)

    @shared("training", by_scheme=True)
    def tones(self, cell: Cell) -> Array | None:
        """The estimated frequency responses, or None after a singular solve."""
        g = to_paths(self.estimate(cell)[1])
        return data.tone_channels(g) if np.isfinite(g).all() else None
