"""The last stage of a trial. A stage's fields are all that it depends on."""

import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..arrays import Array
from ..draws import Draws
from ..propagation.motion import doppler_hz
from ..scenario import Scenario, data_block_count
from ..transmission import data
from ..transmission.decoding import decoded_rate
from ..transmission.tracking import fitted, pilot_tones, track
from .cell import Cell, shared
from .held_stage import HeldStage
from .phase_stage import PhaseStage
from .stages import ChannelStage, TrainingStage

SAMPLED_BLOCKS = (8, 48)
"""With tracking or motion, a rate is taken from evenly spread data blocks: four for each period of
the Doppler frequency, within these limits. Too few flatter it, most of all a rate near zero."""

DECODED_BLOCKS = 16
"""`usable_rate` is a mean over the blocks, so a fixed number of them serves at any speed."""


@dataclass
class DataStage:
    """Sends PSK symbols, combines the antennas, and perhaps tracks the phase."""

    draws: Draws
    channel: ChannelStage
    training: TrainingStage | HeldStage
    phases: PhaseStage | HeldStage

    def _starts(self, cell: Cell) -> Array:
        s, frame = cell.scenario, cell.frames[-1]
        first = frame.origin - frame.lead + frame.samples + s.prefix_length
        return first + (s.subcarriers + s.prefix_length) * np.arange(data_block_count(s))

    def _missed(self, cell: Cell, starts: Array) -> Array:
        missed = self.channel.phase(cell, self.training.estimate(cell)[0])
        return missed(starts[:, None] + np.arange(cell.scenario.subcarriers))

    @shared("symbols", by_scheme=True)
    def residual_phase(self, cell: Cell) -> Array | None:
        """The phase that the CFO estimate leaves in the data, (block, sample, user), if asked."""
        return self._missed(cell, self._starts(cell)) if cell.scenario.residual_cfo else None

    def _sent(self, s: Scenario, blocks: int) -> Array:
        return self.draws.rng("symbols").integers(s.psk_order, size=(blocks, s.subcarriers))

    def _tracked(self, s: Scenario, sent: Array, received: Array) -> Array:
        """The phase that the receiver takes off each (block, tone)."""
        pilots = data.psk(sent[:, pilot_tones(s)], s.psk_order)
        return np.tile(track(received, pilots, s), s.taps)

    @shared("symbols", by_scheme=True, keep=2)
    def _noise_free(self, cell: Cell, perfect: bool) -> tuple[Array, Array]:
        s = cell.scenario
        if s.speed_mps:  # every block has a response of its own
            size = 32 * data_block_count(s) * s.subcarriers * (s.subcarriers + s.antennas)
            checks.fits_memory(f"Sending data_blocks={data_block_count(s)} to moving users", size)
        sent = self._sent(s, data_block_count(s))
        (believed, true), phase = self.phases.responses(cell, perfect), None
        if not perfect:
            true, phase = self.phases.true_at(cell, self._starts(cell)), self.residual_phase(cell)
        points = data.psk(sent, s.psk_order)
        combined = data.combined_symbols(points, data.combiner(believed), true, phase)
        return sent, combined.astype(cell.dtype)

    def symbols(self, cell: Cell, perfect: bool) -> tuple[Array, Array]:
        """The sent point numbers and the receiver's output, both (block, data tone)."""
        s, (sent, combined) = cell.scenario, self._noise_free(cell, perfect)
        is_data = ~pilot_tones(s)
        bits = math.log2(s.psk_order) * is_data.mean()  # Eb pays for the pilots too
        noise_power = 10 ** (-s.ebn0_db / 10) / bits if s.transmit_dbm is None else s.noise_power
        deviation = math.sqrt(noise_power)
        received = combined + self.draws.noise("data noise", sent.shape) * deviation
        if not s.tracking:
            return sent, received
        if not perfect:
            received = received * np.exp(-1j * self._tracked(s, sent, received))
        return sent[:, is_data], received[:, is_data]

    def _sampled(self, cell: Cell, count: int, residual_cfo: bool) -> Array:
        """The link of `count` evenly spread data blocks, as (block, to tone, from tone)."""
        starts = self._starts(cell)
        count = min(count, len(starts))
        starts = starts[(2 * np.arange(count) + 1) * len(starts) // (2 * count)]
        weights = data.combiner(self.phases.responses(cell, False)[0])
        phase = self._missed(cell, starts) * residual_cfo
        return data.block_gains(weights, self.phases.true_at(cell, starts), phase)

    def _through(self, s: Scenario, gains: Array) -> tuple[Array, Array]:
        """Send symbols over those blocks at the training's SNR, for the tracker."""
        sent = self._sent(s, len(gains))
        points = data.psk(sent, s.psk_order).astype(gains.dtype)
        noise = self.draws.noise("data noise", sent.shape) * math.sqrt(s.noise_power)
        return sent, (gains @ points[..., None])[..., 0] + noise

    def powers(self, cell: Cell, perfect: bool) -> tuple[Array, Array]:
        """Each tone's useful power and distortion, for a receiver that is told its mean gain."""
        s, (believed, true) = cell.scenario, self.phases.responses(cell, perfect)
        if perfect or not (s.tracking or s.speed_mps):
            phase = None if perfect else self.residual_phase(cell)
            return data.combined_powers(data.combiner(believed), true, phase)
        periods = doppler_hz(s) * np.ptp(self._starts(cell)) / s.bandwidth_hz
        gains = self._sampled(
            cell, np.clip(math.ceil(4 * periods), *SAMPLED_BLOCKS), s.residual_cfo
        )
        correction = np.zeros(gains.shape[:2])
        if s.tracking:
            correction = self._tracked(s, *self._through(s, gains))
        return data.block_powers(gains, correction)

    def decoded_rate(self, cell: Cell) -> float:
        """The rate during the data, in bit/s/Hz, of a receiver that is told nothing."""
        s, gains = cell.scenario, self._sampled(cell, DECODED_BLOCKS, residual_cfo=True)
        expected = np.linalg.norm(self.phases.responses(cell, False)[0], axis=1)
        if not (np.isfinite(gains).all() and expected.all()):
            return math.nan
        assumed, error = np.tile(expected, (len(gains), 1)), np.ones(gains.shape[:2])
        if s.tracking:
            sent, received = self._through(s, gains)
            pilots = data.psk(sent[:, pilot_tones(s)], s.psk_order)
            assumed, error = fitted(received, pilots, expected, s)
        return decoded_rate(s, gains, assumed, error)
