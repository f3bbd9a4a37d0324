"""One trial, from top to bottom: channel, pilots, received samples, estimate, phases, data."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import checks
from ..arrays import Array, dft, mix, squared_distance, stack
from ..draws import Draws, complex_normal
from ..estimation.observation import Observation
from ..estimation.shortcuts import PerPattern, to_paths
from ..propagation.channel import (
    Drawn,
    channel_from,
    draw_cfo,
    draw_rays,
    user_gains,
    with_last_hop_of,
)
from ..propagation.link import Oscillators, oscillators, steady
from ..propagation.motion import Waves, sight_shift, split_into_waves
from ..scenario import Scenario, data_block_count
from ..schemes import Estimate, Scheme, assumed_noise, estimated_cfo
from ..schemes.receiver import Received, run_receiver
from ..training.frame import Frame
from ..transmission import data, waveform
from ..transmission.phases import settable
from ..transmission.tracking import pilot_tones, tracked_phase
from .cell import Cell
from .fast_link import received_samples
from .hardware import call_hardware
from .memo import Memo, shared


def warn_of_bypassed_frontend(what: str) -> None:
    """Say that the built-in data stage has no samples for a front end to work on."""
    checks.warn(
        f"{what} is computed after combining the antennas, so its data do not pass your frontend: "
        "it sees that only through the channel estimate. To send data through it, write a metric "
        "that calls one.send."
    )


class Steps:
    """One cell's part of a trial. All the cells of a run share the `memo`.

    Users get this as a `Realization`, which adds a constructor and the metrics.
    """

    def __init__(self, cell: Cell, memo: Memo) -> None:
        self._cell, self._memo = cell, memo
        self._waveforms_sent = 0

    @classmethod
    def of(cls, cell: Cell, memo: Memo) -> Self:
        """Return such a part, whatever arguments the constructor of a subclass takes."""
        one = cls.__new__(cls)
        Steps.__init__(one, cell, memo)
        return one

    @property
    def scenario(self) -> Scenario:
        """The settings of this point of the sweep."""
        return self._cell.scenario

    @property
    def scheme(self) -> Scheme:
        """The scheme that is run."""
        return self._cell.scheme

    @cached_property
    def long(self) -> Self | None:
        """The same trial for the long frame of `held`, which sets the phases."""
        return self.of(self._cell.long, self._memo) if self._cell.long else None

    @cached_property
    def earlier(self) -> Self | None:
        """The same for the earlier frame of `refresh`. Only a built-in model moves the users."""
        return self.of(self._cell.earlier, self._memo) if self._cell.earlier else None

    @cached_property
    def perfect(self) -> Self:
        """The same trial with perfect CSI. The optimizer gets `g`, and nothing moves."""
        return self.of(self._cell.perfect or self._cell, self._memo)

    @property
    def has_perfect_csi(self) -> bool:
        """Whether this is another's `perfect`."""
        return self._cell.has_perfect_csi

    def rng(self, purpose: str = "metric") -> np.random.Generator:
        """Return random numbers for a metric. Each call, in every cell, starts them afresh.

        So call it once, and keep the generator. Each `purpose`, which is any text, has a stream of
        its own. "symbols" and "data noise" are those of the built-in data.
        """
        return self._draws(purpose).rng(purpose)

    def _draws(self, purpose: str) -> Draws:
        """An earlier frame has draws of its own. A short one has its own noise and moment."""
        is_short = self._cell.long is not None
        if self._cell.is_earlier or (is_short and purpose in ("noise", "age")):
            return self._memo.other_draws
        return self._memo.draws

    def _noise(self, purpose: str, shape: tuple[int, ...], power: float, kind: Any = "f4") -> Array:
        return self._draws(purpose).noise(purpose, shape) * np.dtype(kind).type(math.sqrt(power))

    # 1. The truth

    @shared("rays")
    def _rays(self) -> Drawn:
        rays = draw_rays(self.scenario, self.rng("channel"))
        if self._cell.is_earlier:  # the users stood elsewhere, but the RIS and the array did not
            today = draw_rays(self.scenario, self._memo.draws.rng("channel"))
            return with_last_hop_of(today, rays)
        return rays

    @property
    @shared("channel")
    def g(self) -> Array:
        """The true cascaded channel at time 0, (user, antenna, path, tap). Path 0 is direct."""
        s, model, loaded = self.scenario, self._cell.draw_channel, self._memo.channels
        if model is not None:
            sizes = {"user": s.users, "antenna": s.antennas, "path": s.paths, "tap": s.taps}
            g = model(s, self._memo.draws.rng("channel"))
            g = checks.returned("channels", model, g, sizes)
        elif loaded is not None:
            g = loaded.g[self._memo.draws.trial % len(loaded.g)]
            g = g * user_gains(s, modelled=False)[:, None, :, None]
        else:
            g = channel_from(s, self._rays())
        return g.astype(self._cell.dtype, copy=False)

    @property
    @shared("channel")
    def channel_energy(self) -> Array:
        """‖G‖² of each (user, antenna), summed over the paths and the taps."""
        return squared_distance(stack(self.g))

    @property
    @shared("link")
    def cfo(self) -> Array:
        """Each user's true CFO, with the Doppler shift of its line of sight."""
        s = self.scenario
        cfo = draw_cfo(s, self.rng("cfo"))
        if self.long and s.carry_cfo:  # only then does it matter how far they have drifted
            cfo += s.cfo_drift * self._age() / s.subcarriers
        return cfo if s.heading_deg is None else cfo + sight_shift(s)

    def _age(self) -> float:
        """A short frame comes at a random time between two long ones."""
        first = (self._cell.long or self._cell).airtime
        last = self._cell.period - self._cell.cycle
        return first + self.rng("age").random() * (last - first)

    def _oscillators(self, correction: Array | float) -> Oscillators:
        draws = self._draws("phase noise")
        return oscillators(self.scenario, self.cfo - correction, draws.seed, draws.trial)

    @property
    def _moves(self) -> bool:
        return self.scenario.speed_mps > 0 and not self.has_perfect_csi

    @shared("channel")
    def _waves(self) -> Waves:
        return split_into_waves(self.scenario, self._rays(), self.rng("motion"))

    def _reflection(self, patterns: Array) -> Array:
        """What the surface does when it is told `patterns` (path, pattern)."""
        surface, told = self._cell.surface, patterns[1:]
        if surface is None or not told.any() or np.isnan(told).any():  # zeros stand for no RIS
            return patterns
        done = call_hardware("surface", surface, told, self._memo)
        sizes = dict(zip(("element", "pattern"), told.shape, strict=True))
        done = checks.returned("surface", surface, done, sizes)
        is_off = told == 0
        if is_off.any() and abs(done[is_off]).mean() > 0.5 * abs(done[~is_off]).mean():
            checks.warn(
                f"{checks.name_of(surface)} makes elements reflect that {self.scheme.name!r} has "
                "switched off with a coefficient of 0. To keep them off, multiply the coefficients "
                "by your amplitude, and do not rebuild them from their angles."
            )
        return np.vstack([patterns[:1], done])

    # 2. The pilots

    @property
    def frames(self) -> tuple[Frame, ...]:
        """The frame of any CFO stage, and then `frame`."""
        return self._cell.frames

    @property
    def frame(self) -> Frame:
        """The pilots and RIS patterns from which the channel is estimated."""
        return self._cell.frames[-1]

    @shared("channel")
    def _per_pattern(self) -> Array:
        return dft(stack(self.g))

    def _channel_by_block(self, frame: Frame) -> Any:
        """The channel under each block's pattern, as (block, user, tap, antenna)."""
        if self.long:  # the short frame is sent under the phases of the data
            return self._effective(frame.starts)
        patterns = self._reflection(frame.patterns)
        if self._moves:
            waves = self._waves()
            return waves.at(self.scenario, waves.under(self.g, patterns), patterns, frame.starts)
        if frame.schedule is None or self._cell.surface:
            return mix(patterns.T, stack(self.g))
        return [self._per_pattern()[i] for i in frame.schedule]  # an FFT does the same, faster

    # 3. The received samples

    def _noise_free(self, frame: Frame, retuned: Array | float = 0) -> Array:
        blocks = self._channel_by_block(frame)
        return received_samples(frame, blocks, self._oscillators(retuned), self.cfo - retuned)

    @shared("link")
    def _signals(self) -> list[tuple[Frame, Any]]:
        """Each frame as the receiver keeps it, and its samples, unless feedback changes those."""
        *sync, main = self._cell.frames
        main = main.whole if self.scenario.receiver == "whole" else main
        signal = None if self._cell.scheme.feedback else self._noise_free(main)
        return [*((frame, self._noise_free(frame)) for frame in sync), (main, signal)]

    def _observe(self, sync: bool, retuned: Array | None) -> Observation:
        s, cell = self.scenario, self._cell
        frame, signal = self._signals()[0 if sync else -1]
        if retuned is not None:
            signal = self._noise_free(frame, retuned)
        purpose = "sync noise" if sync else "noise"
        samples = self._noise(purpose, signal.shape, s.noise_power, signal.real.dtype)
        samples += signal
        return Observation(
            samples=self._through_frontend(samples),
            frame=frame,
            noise_power=assumed_noise(s),
            tap_powers=cell.tap_powers.copy(),
            earlier=self.earlier.estimate.g.copy("K") if self.earlier else None,
        )

    def _through_frontend(self, samples: Array) -> Array:
        """Pass samples (…, antenna) through the user's front end, if there is one."""
        frontend = self._cell.frontend
        if frontend is None or not np.isfinite(samples).all():  # as after a singular solve
            return samples
        streams = samples.reshape(-1, samples.shape[-1]).T  # (antenna, sample)
        kept = call_hardware("frontend", frontend, streams, self._memo)
        sizes = {"antenna": streams.shape[0], "sample": streams.shape[1]}
        kept = checks.returned("frontend", frontend, kept, sizes)
        return np.ascontiguousarray(kept.T, samples.dtype).reshape(samples.shape)

    @property
    def observation(self) -> Observation:
        """The samples of `frame`, with noise, as the channel estimator gets them.

        With `feedback`, only `cfo - estimate.cfo` is left in them. With `held`, they are the short
        frame's, and `long.observation` has the long one's.
        """
        retuned = self._received().retuned if self._cell.scheme.feedback else None
        return self._observe(False, retuned)

    # 4. The estimate

    @shared("training")
    def _received(self) -> Received:
        cell = self._cell
        if self.has_perfect_csi:
            return Received(self.cfo, self.g, retuned=self.cfo if cell.scheme.feedback else None)
        known = self.cfo.copy() if cell.known_cfo else None
        if self.long and self.scenario.carry_cfo and known is None:
            seen = self._observe(False, None).narrowed(self.frame)
            seen = replace(seen, rough_cfo=self.long.estimated_cfo.copy())
            known = estimated_cfo(cell.scheme, seen)
        return run_receiver(cell.scheme, cell.frames, self._observe, self.scenario.receiver, known)

    @property
    @shared("training")
    def estimate(self) -> Estimate:
        """The estimates of `cfo` and `g`. With `held`, that of `g` is the long frame's."""
        g = self.long.estimate.g if self.long else to_paths(self._received().g)
        return Estimate(self.estimated_cfo, g)

    @property
    def estimated_cfo(self) -> Array:
        """The same as `estimate.cfo`, but quicker."""
        return self._received().cfo

    @property
    @shared("training")
    def squared_error(self) -> Array:
        """‖Ĝ − G‖² of each (user, antenna), for `estimate.g`, but without computing that."""
        if self.long:
            return self.long.squared_error
        if isinstance(estimate := self._received().g, PerPattern):  # the DFT keeps an error's power
            return squared_distance(estimate.values, self._per_pattern()) / self.scenario.paths
        return squared_distance(stack(estimate), stack(self.g))

    # 5. The phases

    @property
    @shared("phases", keep_all=True)
    def phases(self) -> Array:
        """The coefficients (path,) that the base station sets for the data. The first is 1."""
        s, choose = self.scenario, self._cell.choose_phases
        if self.long:
            return self.long.phases
        if not np.isfinite(self.estimate.g).all():  # after a singular solve
            return np.full(s.paths, np.nan, complex)
        if choose is None:
            return self.frame.patterns[:, 0]
        chosen = choose(self.estimate.g.copy("K"), s.replace(cfo=None), self.rng("ris phases"))
        return settable(choose, chosen, s)

    @shared("phases")
    def _steered(self) -> tuple[Array, Array]:
        coefficients = self._reflection(self.phases[:, None])
        if self._moves:
            return coefficients, self._waves().under(self.g, coefficients)
        return coefficients, mix(coefficients.T, stack(self.g))

    def _effective(self, times: Array) -> Array:
        if self.long:
            return self.long._effective(times + self._age())
        coefficients, parts = self._steered()
        if self._moves:
            return self._waves().at(self.scenario, parts, coefficients, times)
        return np.broadcast_to(parts, (len(times), *parts.shape[1:]))

    def effective_channel(self, times: Any = 0) -> Array:
        """Return the true channel under those phases, as (user, antenna, tap).

        It includes the `surface` and the users' motion. A list of `times` adds a first axis.
        """
        taps = self._effective(np.ravel(times)).swapaxes(2, 3)
        return taps.reshape(*np.shape(times), *taps.shape[1:])

    @property
    @shared("phases")
    def effective_estimate(self) -> Array:
        """What the base station takes that channel to be. With `held`, from the short frame."""
        if self.has_perfect_csi:
            return self.effective_channel()
        if self.long:
            return to_paths(self._received().g).sum(axis=2)
        return mix(self.phases[None], stack(self.estimate.g))[0].swapaxes(1, 2)

    # 6. The data

    @property
    def data_starts(self) -> Array:
        """The time at which the body of each data block starts."""
        s, frame = self.scenario, self.frame
        first = frame.origin - frame.lead + frame.samples + s.prefix_length
        return first + (s.subcarriers + s.prefix_length) * np.arange(data_block_count(s))

    @property
    def data_share(self) -> float:
        """The data blocks' share of the airtime. All frames and guards take the rest."""
        return self._cell.data_share

    def residual_phase(self, starts: Any) -> Array:
        """Return the phase that the CFO estimate leaves in these blocks, (block, sample, user)."""
        times = np.ravel(starts)[:, None] + np.arange(self.scenario.subcarriers)
        return self._oscillators(self.estimated_cfo)(times)

    @property
    def _keeps_residual_cfo(self) -> bool:
        return self.scenario.residual_cfo and not self.has_perfect_csi

    @shared("symbols")
    def _numbers(self) -> Array:
        """The numbers of the PSK points that are sent, (block, subcarrier)."""
        s = self.scenario
        return self.rng("symbols").integers(s.psk_order, size=(data_block_count(s), s.subcarriers))

    @shared("symbols")
    def _combined(self) -> tuple[Array, Array]:
        """The combiner's output without noise, and the gain that it expects on each subcarrier."""
        s, starts = self.scenario, self.data_starts
        if self._moves:  # every block has a response of its own
            size = 32 * len(starts) * s.subcarriers * (s.subcarriers + s.antennas)
            checks.fits_memory(f"Sending data_blocks={len(starts)} to moving users", size)
        believed = data.comb_responses(self.effective_estimate)
        true = data.comb_responses(self.effective_channel(starts if self._moves else 0))
        phase = self.residual_phase(starts) if self._keeps_residual_cfo else None
        points = data.psk(self._numbers(), s.psk_order)
        combined = data.combined_symbols(points, data.combiner(believed), true, phase)
        return combined.astype(self._cell.dtype), np.linalg.norm(believed, axis=1)

    def symbol_numbers(self) -> Array:
        """Return which PSK point was sent for each of `symbols`, counted anticlockwise from 1."""
        return self._numbers()[:, ~pilot_tones(self.scenario)]

    def symbols(self) -> Array:
        """Return the received data after combining and equalizing, as (block, subcarrier)."""
        s, (combined, gains) = self.scenario, self._combined()
        if self._cell.frontend:
            warn_of_bypassed_frontend("The built-in BER, like symbols(),")
        received = combined + self._noise("data noise", combined.shape, data.data_noise_power(s))
        if s.tracking and not self.has_perfect_csi:
            received = received * np.exp(-1j * tracked_phase(received, self._numbers(), s))
        return (received / gains)[:, ~pilot_tones(s)]

    def send(self, x: Any, *, noise_power: float | None = None, retuned: bool = True) -> Array:
        """Send any waveform `x` (user, sample) as the data. Return the samples (antenna, sample).

        It meets the true channel under `phases`, with the `surface`, the motion and the `frontend`.
        Its first sample is that of the first data block's prefix. As in the built-in data, a moving
        channel changes once every N + prefix samples. Each call starts at the same time, and
        draws new noise.

        Parameters
        ----------
        noise_power : float, optional
            Of a sample. By default that of the built-in data: from `ebn0_db`, for symbols of power
            1 with log2(`psk_order`) bits, or from the link budget. It does not follow `snr_db`.
        retuned : bool
            True leaves what the built-in data leave of the CFOs: nothing, or with `residual_cfo`
            what their estimates miss. False leaves all of them, and a shared clock's error too.
        """
        s = self.scenario
        x = waveform.checked(x, s)
        if noise_power is None:
            noise_power = data.data_noise_power(s)
        noise_power = checks.real("noise_power", noise_power, 0)

        no_cfo = np.zeros(s.users)
        if not checks.flag("retuned", retuned):
            phase, clock_cfo = self._oscillators(0), self.cfo
        elif self._keeps_residual_cfo:
            phase, clock_cfo = self._oscillators(self.estimated_cfo), no_cfo
        else:
            phase, clock_cfo = steady(no_cfo, s.subcarriers), no_cfo
        received = waveform.arrived(x, s, self.data_starts[0], self._effective, phase, clock_cfo)

        self._waveforms_sent += 1
        purpose = f"noise of waveform {self._waveforms_sent}"
        received += math.sqrt(noise_power) * complex_normal(self.rng(purpose), *received.shape)
        return np.ascontiguousarray(self._through_frontend(received).T)
