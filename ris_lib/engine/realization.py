"""One trial, from top to bottom: channel, pilots, received samples, estimate, phases, data."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, dft, mix, stack
from ..estimation.observation import Observation
from ..estimation.shortcuts import to_paths
from ..propagation.channel import Drawn, channel_from, draw_cfo, draw_rays, user_gains
from ..propagation.link import Oscillators, oscillators
from ..propagation.motion import Waves, sight_shift, split_into_waves
from ..scenario import Scenario, data_block_count
from ..schemes import Estimate, assumed_noise, estimated_cfo
from ..schemes.receiver import Received, run_receiver, warn_of_receiver
from ..training.frame import Frame
from ..transmission import data
from ..transmission.phases import settable
from ..transmission.tracking import pilot_tones, tracked_phase
from .cell import Cell
from .fast_link import received_samples
from .job import Job
from .memo import Memo, shared
from .metrics import METRICS, measure
from .needs import warn_of_idle_fields


class Realization:
    """One of the trials that `simulate` runs. Each member is computed when first asked for.

    The arguments are those of `simulate`. Further keywords go to the functions among them, as
    a `sweep` would. Times count samples from the end of the frame's first prefix.

    >>> one = Realization(Scenario(), "tdma")
    >>> one.estimate.g.shape == one.g.shape, bool(abs(one.estimate.cfo - one.cfo).max() < 0.01)
    (True, True)
    """

    def __init__(
        self,
        scenario: Scenario,
        scheme: Any,
        seed: int = 0,
        trial: int = 0,
        *,
        channels: Any = None,
        surface: Any = None,
        known_cfo: bool = False,
        **parameters: Any,
    ) -> None:
        point = {name: [value] for name, value in parameters.items()}
        job = Job(scenario, [scheme], point, (), seed, known_cfo, channels, surface=surface)
        self._cell = cell = job.cells[0]
        self._memo = Memo(job.seed, checks.whole("trial", trial, 0), job.channels, read_only=False)
        warn_of_idle_fields(job, METRICS)
        warn_of_receiver(cell.scheme, cell.frames[-1], cell.scenario.receiver)

    @classmethod
    def of(cls, cell: Cell, memo: Memo) -> "Realization":
        """Return one cell's part of a trial. All the cells of a run share the `memo`."""
        one = cls.__new__(cls)
        one._cell, one._memo = cell, memo
        return one

    @property
    def scenario(self) -> Scenario:
        """The settings of this point of the sweep."""
        return self._cell.scenario

    @property
    def long(self) -> "Realization | None":
        """The same trial for the long frame of `held`, which sets the phases."""
        return self.of(self._cell.long, self._memo) if self._cell.long else None

    @property
    def earlier(self) -> "Realization | None":
        """The same for the earlier frame of `refresh`. Only a built-in model moves the users."""
        return self.of(self._cell.earlier, self._memo) if self._cell.earlier else None

    @property
    def perfect(self) -> "Realization":
        """The same trial with perfect CSI. The optimizer gets `g`, and nothing moves."""
        return self.of(self._cell.perfect or self._cell, self._memo)

    def rng(self, purpose: str = "metric") -> np.random.Generator:
        """Return random numbers for a metric. Each call, in every cell, starts them afresh."""
        return self._memo.draws_of(self._cell.role, purpose).rng(purpose)

    # 1. The truth

    @shared("rays")
    def _rays(self) -> Drawn:
        rays = draw_rays(self.scenario, self.rng("channel"))
        if self._cell.role == "earlier":  # the hop from the RIS was the same then as now
            rays[2:] = draw_rays(self.scenario, self._memo.draws.rng("channel"))[2:]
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
    @shared("signal")
    def cfo(self) -> Array:
        """Each user's true CFO, with the Doppler shift of its line of sight."""
        s = self.scenario
        cfo = draw_cfo(s, self.rng("cfo"))
        if self.long and s.carry_cfo:  # only then does it matter how far they have drifted
            cfo += s.cfo_drift * self._age() / s.subcarriers
        return cfo if s.heading_deg is None else cfo + sight_shift(s)

    def _age(self) -> float:
        """A short frame comes at a random time between two long ones."""
        s, first = self.scenario, (self._cell.long or self._cell).airtime
        last = s.refresh_period_s * s.bandwidth_hz - self._cell.cycle
        return first + self.rng("age").random() * (last - first)

    def _oscillators(self, correction: Array | float) -> Oscillators:
        draws = self._memo.draws_of(self._cell.role, "phase noise")
        return oscillators(self.scenario, self.cfo - correction, draws.seed, draws.trial)

    @property
    def _moves(self) -> bool:
        return self.scenario.speed_mps > 0 and self._cell.role != "perfect"

    @shared("channel")
    def _waves(self) -> Waves:
        return split_into_waves(self.scenario, self._rays(), self.rng("motion"))

    def _reflection(self, patterns: Array) -> Array:
        """What the surface does when it is told `patterns` (path, pattern)."""
        surface, told = self._cell.surface, patterns[1:]
        if surface is None or not told.any() or np.isnan(told).any():  # zeros stand for no RIS
            return patterns
        done = surface(told.copy(), self._memo.draws.rng("surface"))
        sizes = dict(zip(("element", "pattern"), told.shape, strict=True))
        return np.vstack([patterns[:1], checks.returned("surface", surface, done, sizes)])

    # 2. The pilots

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

    @shared("signal")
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
        earlier = self.earlier.estimate.g.copy("K") if self.earlier else None
        return Observation(samples, frame, assumed_noise(s), cell.tap_powers.copy(), None, earlier)

    def _noise(self, purpose: str, shape: tuple[int, ...], power: float, kind: Any = "f4") -> Array:
        unit = self._memo.draws_of(self._cell.role, purpose).noise(purpose, shape)
        return unit * np.dtype(kind).type(math.sqrt(power))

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
        if cell.role == "perfect":
            return Received(self.cfo, self.g)
        known = self.cfo.copy() if cell.known_cfo else None
        if self.long and self.scenario.carry_cfo and known is None:
            seen = self._observe(False, None).narrowed(self.frame)
            known = estimated_cfo(
                cell.scheme, replace(seen, rough_cfo=self.long._received().cfo.copy())
            )
        return run_receiver(cell.scheme, cell.frames, self._observe, self.scenario.receiver, known)

    @property
    @shared("training")
    def estimate(self) -> Estimate:
        """The estimates of `cfo` and `g`. With `held`, that of `g` is the long frame's."""
        g = self.long.estimate.g if self.long else to_paths(self._received().g)
        return Estimate(self._received().cfo, g)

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
        if self._cell.role == "perfect":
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
        return self._oscillators(self._received().cfo)(times)

    def _data_phase(self) -> Array | None:
        counts = self.scenario.residual_cfo and self._cell.role != "perfect"
        return self.residual_phase(self.data_starts) if counts else None

    def _believed(self) -> Array:
        return data.comb_responses(self.effective_estimate)

    def _true(self, starts: Array) -> Array:
        return data.comb_responses(self.effective_channel(starts if self._moves else 0))

    def _sent(self, blocks: int) -> Array:
        s = self.scenario
        return self.rng("symbols").integers(s.psk_order, size=(blocks, s.subcarriers))

    @shared("symbols")
    def _combined(self) -> tuple[Array, Array]:
        s, starts = self.scenario, self.data_starts
        if self._moves:  # every block has a response of its own
            size = 32 * len(starts) * s.subcarriers * (s.subcarriers + s.antennas)
            checks.fits_memory(f"Sending data_blocks={len(starts)} to moving users", size)
        sent, weights = self._sent(len(starts)), data.combiner(self._believed())
        points = data.psk(sent, s.psk_order)
        combined = data.combined_symbols(points, weights, self._true(starts), self._data_phase())
        return sent, combined.astype(self._cell.dtype)

    def _detected(self) -> tuple[Array, Array]:
        """The numbers of the points that were sent, and the receiver's output, (block, tone)."""
        s, (sent, combined) = self.scenario, self._combined()
        received = combined + self._noise("data noise", sent.shape, data.data_noise_power(s))
        if not s.tracking:
            return sent, received
        if self._cell.role != "perfect":
            received = received * np.exp(-1j * tracked_phase(received, sent, s))
        return sent[:, ~pilot_tones(s)], received[:, ~pilot_tones(s)]

    def symbols(self) -> Array:
        """Return the received data after combining and equalizing, as (block, subcarrier)."""
        gains = np.linalg.norm(self._believed(), axis=1)
        return self._detected()[1] / gains[~pilot_tones(self.scenario)]

    def metric(self, name: Any) -> float:
        """Return this trial's value of a metric: a built-in one's name, or a function."""
        return measure(name, self)
