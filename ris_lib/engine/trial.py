"""One trial, from top to bottom: channel, pilots, received samples, estimate, phases, data."""

import copy
import math
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, Self, TypeVar

import numpy as np

from .. import checks
from ..arrays import Array, dft, mix, squared_distance, stack
from ..draws import Draws, complex_normal
from ..model.channel import Drawn, channel_from, draw_cfo, draw_rays, user_gains, with_last_hop_of
from ..model.frame import Frame
from ..model.link import Oscillators, oscillators, received_samples, steady
from ..model.motion import Waves, sight_shift, split_into_waves, with_users_moved
from ..scenario import Scenario, data_block_count
from ..schemes import Scheme
from ..schemes.estimators import Observation, PerPattern, to_paths
from ..schemes.scheme import Estimate, Received, assumed_noise, estimated_cfo, run_receiver
from ..theory.bounds import cfo_bound, known_cfo_error
from ..transmission import detection, waveform
from ..transmission.detection import pilot_tones, tracked_phase
from ..transmission.phases import settable
from .metrics import METRICS, PERFECT_METRICS
from .own_code import arguments_of
from .plan import Cell, Plan, bound

T = TypeVar("T")


@dataclass
class Trial:
    """What all cells share of one trial: its random numbers, and the last result of each step."""

    plan: Plan
    number: int
    read_only: bool = True  # then no cell's code can change another's arrays
    memory: dict[Any, tuple[int, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.draws = Draws(self.plan.seed, self.number)
        self.other_draws = self.draws.earlier()  # for an earlier frame, or a short one


def remembered(
    stage: str, every: bool = False
) -> Callable[[Callable[[Any], T]], Callable[[Any], T]]:
    """Keep a step's last result, for the next cell that has the same key for this `stage`.

    This only saves time. A small result that took long can be kept for `every` key.
    """

    def decorate(step: Callable[[Any], T]) -> Callable[[Any], T]:
        @wraps(step)
        def recall(one: "Realization") -> T:
            cell, memory = one._cell, one._trial.memory
            key = cell.keys[stage]
            # The frames of one cell each have a place, so that they do not push each other out.
            role = cell.role == "earlier" if stage in ("rays", "channel") else cell.role
            place = step, key if every else role
            if place not in memory or memory[place][0] != key:
                memory.pop(place, None)  # frees the old result before the new one is made
                memory[place] = key, (result := step(one))
                for part in result if isinstance(result, tuple) else [result]:
                    if isinstance(part, np.ndarray) and one._trial.read_only:
                        part.flags.writeable = False
            return memory[place][1]

        return recall

    return decorate


class Realization:
    """One of the trials that `simulate` runs. Each member is computed once, when first needed.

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
        surface: Callable[..., Any] | None = None,
        frontend: Callable[..., Any] | None = None,
        known_cfo: bool = False,
        **parameters: Any,
    ) -> None:
        sweep = {name: [copy.deepcopy(value)] for name, value in parameters.items()}
        hardware = {"channels": channels, "surface": surface, "frontend": frontend}
        plan = Plan(scenario, [scheme], sweep, seed=seed, known_cfo=known_cfo, **hardware)
        self._start(plan.cells[0], Trial(plan, checks.whole("trial", trial, 0), read_only=False))

    def _start(self, cell: Cell, trial: Trial) -> Self:
        self._cell, self._trial, self._plan = cell, trial, trial.plan
        self._streams: dict[str, np.random.Generator] = {}
        self._waveforms_sent = 0
        return self

    @classmethod
    def of(cls, cell: Cell, trial: Trial) -> Self:
        """Return one cell's part of a trial of a run."""
        return cls.__new__(cls)._start(cell, trial)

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
        return self.of(self._cell.long, self._trial) if self._cell.long else None

    @cached_property
    def earlier(self) -> Self | None:
        """The same for the earlier frame of `refresh`, in which the users stood elsewhere."""
        return self.of(self._cell.earlier, self._trial) if self._cell.earlier else None

    @cached_property
    def perfect(self) -> Self:
        """The same trial with perfect CSI. The optimizer gets `g`, and nothing moves."""
        return self.of(self._cell.perfect or self._cell, self._trial)

    @property
    def has_perfect_csi(self) -> bool:
        """Whether this is another's `perfect`."""
        return self._cell.role == "perfect"

    def rng(self, purpose: str = "metric") -> np.random.Generator:
        """Return random numbers for a metric. They go on from call to call.

        Each metric, in every cell, starts them afresh. Each `purpose`, which is any text, has a
        stream of its own. "symbols" and "data noise" are those of the built-in data.
        """
        if purpose not in self._streams:
            self._streams[purpose] = self._fresh(purpose)
        return self._streams[purpose]

    def _draws(self, purpose: str) -> Draws:
        """An earlier frame has draws of its own. A short one has its own noise and moment."""
        is_of_short = self._cell.long and purpose in ("noise", "noise between", "age")
        is_other = is_of_short or self._cell.role == "earlier"
        return self._trial.other_draws if is_other else self._trial.draws

    def _fresh(self, purpose: str) -> np.random.Generator:
        return self._draws(purpose).rng(purpose)

    def _noise(self, purpose: str, shape: tuple[int, ...], power: float, kind: Any = "f4") -> Array:
        return self._draws(purpose).noise(purpose, shape) * np.dtype(kind).type(math.sqrt(power))

    def _seeding(self, purpose: str) -> AbstractContextManager[None]:
        """Within this, `np.random` and the user's other generators follow the trial."""
        return self._draws(purpose).seeding(purpose, self._plan.generators)

    def _hardware(self, role: str, given: Array, occasion: str = "", **more: Any) -> Array:
        """Call the user's "surface" or "frontend", which is the same for all frames of a trial."""
        function, draws = getattr(self._plan, role), self._trial.draws
        rng = draws.hardware_rng(role, occasion, given.shape[1])
        more = {name: x for name, x in more.items() if name in arguments_of(function)}
        with draws.seeding(role, self._plan.generators):
            done = bound(function, self._cell.swept)(given.copy(), rng, **more)
        axes = ("element", "pattern") if role == "surface" else ("antenna", "sample")
        return checks.returned(role, function, done, dict(zip(axes, given.shape, strict=True)))

    # 1. The truth

    @remembered("rays")
    def _rays(self) -> Drawn:
        """All that is random in the built-in channel. κ only scales it."""
        rays = draw_rays(self.scenario, self._fresh("channel"))
        if self._cell.role == "earlier":  # the users stood elsewhere, but not the RIS or the array
            today = draw_rays(self.scenario, self._trial.draws.rng("channel"))
            return with_last_hop_of(today, rays)
        return rays

    @property
    @remembered("channel")
    def g(self) -> Array:
        """The true cascaded channel at time 0, (user, antenna, path, tap). Path 0 is direct."""
        s, plan = self.scenario, self._plan
        if plan.model is not None:
            g = plan.drawn_channel(s, self._cell.swept, self._trial.draws)
        elif plan.channels is not None:
            g = plan.channels.g[plan.realizations(self._trial.number)]
            g = g * user_gains(s, modelled=False)[:, None, :, None]
        else:
            return channel_from(s, self._rays()).astype(self._cell.dtype, copy=False)
        if self._cell.role == "earlier":
            g = with_users_moved(g, self._fresh("channel"))
        return g.astype(self._cell.dtype, copy=False)

    @property
    @remembered("channel")
    def channel_energy(self) -> Array:
        """‖G‖² of each (user, antenna), summed over the paths and the taps."""
        return squared_distance(stack(self.g))

    @property
    @remembered("link")
    def cfo(self) -> Array:
        """Each user's true CFO, with the Doppler shift of its line of sight."""
        s = self.scenario
        cfo = draw_cfo(s, self._fresh("cfo"))
        if self.long and s.carry_cfo:  # only then does it matter how far they have drifted
            cfo += s.cfo_drift * self._age() / s.subcarriers
        return cfo if s.heading_deg is None else cfo + sight_shift(s)

    def _age(self) -> float:
        """A short frame comes at a random time between two long ones."""
        first = (self._cell.long or self._cell).airtime
        last = self._cell.period - self._cell.cycle
        return first + self._fresh("age").random() * (last - first)

    def _oscillators(self, correction: Array | float) -> Oscillators:
        """The users' phases, once they have taken `correction` off their CFOs."""
        draws = self._draws("phase noise")
        return oscillators(self.scenario, self.cfo - correction, draws.seed, draws.trial)

    @property
    def _moves(self) -> bool:
        return self.scenario.speed_mps > 0 and not self.has_perfect_csi

    @remembered("channel")
    def _waves(self) -> Waves:
        return split_into_waves(self.scenario, self._rays(), self._fresh("motion"))

    def _reflection(self, patterns: Array) -> Array:
        """What the surface does when it is told `patterns` (path, pattern)."""
        surface, told = self._plan.surface, patterns[1:]
        if surface is None or not told.any() or np.isnan(told).any():  # zeros stand for no RIS
            return patterns
        done = self._hardware("surface", told)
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
        return self._plan.frames(self._cell)

    @property
    def frame(self) -> Frame:
        """The pilots and RIS patterns from which the channel is estimated."""
        return self.frames[-1]

    @remembered("channel")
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
        if frame.schedule is None or self._plan.surface:
            return mix(patterns.T, stack(self.g))
        return [self._per_pattern()[i] for i in frame.schedule]  # an FFT does the same, faster

    # 3. The received samples: waveform, surface, channel, oscillators, noise, front end

    def _noise_free(self, frame: Frame, retuned: Array | float = 0) -> Array:
        blocks = self._channel_by_block(frame)
        return received_samples(frame, blocks, self._oscillators(retuned), self.cfo - retuned)

    @remembered("link")
    def _signals(self) -> list[tuple[Frame, Any]]:
        """Each frame as the receiver keeps it, and its samples, unless feedback changes those."""
        *sync, main = self.frames
        main = main.whole if self.scenario.receiver == "whole" else main
        signal = None if self.scheme.feedback else self._noise_free(main)
        return [*((frame, self._noise_free(frame)) for frame in sync), (main, signal)]

    def _observe(self, sync: bool, retuned: Array | None) -> Observation:
        s, purpose = self.scenario, "sync noise" if sync else "noise"
        frame, signal = self._signals()[0 if sync else -1]
        if retuned is not None:
            signal = self._noise_free(frame, retuned)
        samples = self._noise(purpose, signal.shape, s.noise_power, signal.real.dtype)
        samples += signal

        if self._plan.frontend:  # it also gets the samples between those that the receiver keeps
            every = self._noise_free(frame.whole, 0 if retuned is None else retuned)
            every += self._noise(f"{purpose} between", every.shape, s.noise_power)
            every[:, frame.lead + frame.listen] = samples
            occasion = "sync" * sync + "short" * bool(self.long) + self._cell.role
            every = self._through_frontend(every, frame.origin - frame.lead, occasion)
            samples = np.ascontiguousarray(every[:, frame.lead + frame.listen])

        earlier = self.earlier.estimate.g.copy("K") if self.earlier else None
        powers = self._cell.powers.taps.copy()
        return Observation(samples, frame, assumed_noise(s), powers, earlier=earlier)

    def _through_frontend(self, samples: Array, start: int, occasion: str) -> Array:
        """Pass samples (…, antenna), which begin at the time `start`, through any front end."""
        if self._plan.frontend is None or not np.isfinite(samples).all():  # after a singular solve
            return samples
        streams = samples.reshape(-1, samples.shape[-1]).T
        times = start + np.arange(streams.shape[1])
        kept = self._hardware("frontend", streams, occasion, times=times)
        return np.ascontiguousarray(kept.T, samples.dtype).reshape(samples.shape)

    @property
    def observation(self) -> Observation:
        """The samples of `frame`, with noise, as the channel estimator gets them.

        With `feedback`, only `cfo - estimate.cfo` is left in them. With `held`, they are the short
        frame's, and `long.observation` has the long one's.
        """
        return self._observe(False, self._received().retuned if self.scheme.feedback else None)

    # 4. The estimate

    @remembered("training")
    def _received(self) -> Received:
        s, scheme = self.scenario, self.scheme
        if self.has_perfect_csi:
            return Received(self.cfo, self.g, retuned=self.cfo if scheme.feedback else None)
        known = self.cfo.copy() if self._plan.known_cfo else None
        with self._seeding("estimate"):
            if self.long and s.carry_cfo and known is None:
                seen = self._observe(False, None).narrowed(self.frame)
                seen = replace(seen, rough_cfo=self.long.estimated_cfo.copy())
                known = estimated_cfo(scheme, seen)
            return run_receiver(scheme, self.frames, self._observe, s.receiver, known)

    @property
    @remembered("training")
    def estimate(self) -> Estimate:
        """The estimates of `cfo` and `g`. With `held`, that of `g` is the long frame's."""
        g = self.long.estimate.g if self.long else to_paths(self._received().g)
        return Estimate(self.estimated_cfo, g)

    @property
    def estimated_cfo(self) -> Array:
        """The same as `estimate.cfo`, but quicker."""
        return self._received().cfo

    @property
    @remembered("training")
    def squared_error(self) -> Array:
        """‖Ĝ − G‖² of each (user, antenna), for `estimate.g`, but without computing that."""
        if self.long:
            return self.long.squared_error
        if isinstance(estimate := self._received().g, PerPattern):  # the DFT keeps an error's power
            return squared_distance(estimate.values, self._per_pattern()) / self.scenario.paths
        return squared_distance(stack(estimate), stack(self.g))

    @property
    def _cfo_on_air(self) -> Array:
        """The CFOs in the last frame, if any feedback has worked perfectly."""
        return np.zeros_like(self.cfo) if self.scheme.feedback else self.cfo

    @property
    @remembered("link")
    def unit_cfo_bound(self) -> Array:
        """`cfo_bound` at the noise power 1, for the samples that give the receiver its CFOs."""
        if self.scenario.receiver == "whole":
            return cfo_bound(self.frame, self.g, self._cfo_on_air, 1.0, "whole")
        return cfo_bound(self.frames[0], self.g, self.cfo, 1.0)

    @property
    @remembered("link")
    def unit_channel_bound(self) -> Array:
        """`known_cfo_error` at the noise power 1, for `frame`."""
        return known_cfo_error(self.frame, self._cfo_on_air, 1.0)

    # 5. The phases

    @property
    @remembered("phases", every=True)
    def phases(self) -> Array:
        """The coefficients (path,) that the base station sets for the data. The first is 1."""
        s, choose = self.scenario, self._cell.choose_phases
        if self.long:
            return self.long.phases
        g = self.estimate.g
        if not np.isfinite(g).all():  # after a singular solve
            return np.full(s.paths, np.nan, complex)
        if choose is None:
            return self.frame.patterns[:, 0]
        with self._seeding("ris phases"):
            chosen = choose(g.copy("K"), s.replace(cfo=None), self._fresh("ris phases"))
        return settable(choose, chosen, s)

    @remembered("phases")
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
    @remembered("phases")
    def effective_estimate(self) -> Array:
        """What the base station takes that channel to be. With `held`, from the short frame."""
        if self.has_perfect_csi:
            return self.effective_channel()
        if self.long:
            return to_paths(self._received().g).sum(axis=2)
        return mix(self.phases[None], stack(self.estimate.g))[0].swapaxes(1, 2)

    # 6. The data, on the same path as the pilots

    @property
    def data_starts(self) -> Array:
        """The time at which the body of each data block starts."""
        s, frame = self.scenario, self.frame
        first = frame.origin - frame.lead + frame.samples + s.prefix_length
        return first + (s.subcarriers + s.prefix_length) * np.arange(data_block_count(s))

    @property
    def data_share(self) -> float:
        """The data blocks' share of the airtime. All frames and guards take the rest."""
        return self._cell.data_share()

    def _body_times(self, starts: Any) -> Array:
        return np.ravel(starts)[:, None] + np.arange(self.scenario.subcarriers)

    def residual_phase(self, starts: Any) -> Array:
        """Return the phase that the CFO estimate leaves in these blocks, (block, sample, user)."""
        return self._oscillators(self.estimated_cfo)(self._body_times(starts))

    def _retuned(self) -> Oscillators:
        """The users take off their estimated CFOs, or else exactly what the receiver sees."""
        s = self.scenario
        if self.has_perfect_csi:
            return steady(np.full(s.users, -self._frontend_cfo()), s.subcarriers)
        if s.residual_cfo:
            return self._oscillators(self.estimated_cfo)
        return self._oscillators(self.cfo + self._frontend_cfo())

    def _frontend_cfo(self) -> float:
        """The steady rotation that a front end gives a constant, if that stands out from jitter."""
        s = self.scenario
        if "times" not in arguments_of(self._plan.frontend):
            return 0
        tone = self._through_frontend(np.ones((4096, s.antennas), complex), 0, "")
        steps = np.angle(np.sum(tone[1:] * tone[:-1].conj(), axis=1))
        is_steady = abs(steps.mean()) > 5 * steps.std() / math.sqrt(len(steps))
        return float(is_steady * steps.mean() * s.subcarriers / (2 * np.pi))

    def data_phase(self, starts: Any) -> Array:
        """Return the phase that the data meet: the same, but its CFO only with `residual_cfo`."""
        return self._retuned()(self._body_times(starts))

    def _arrived(self, x: Array, retuned: bool) -> Array:
        """What arrives of a waveform that is sent as the data, as (sample, antenna)."""
        s, x = self.scenario, waveform.checked(x, self.scenario)
        phase = self._retuned() if retuned else self._oscillators(0)
        clock_cfo = np.zeros(s.users) if retuned else self.cfo
        return waveform.arrived(x, s, self.data_starts[0], self._effective, phase, clock_cfo)

    def send(self, x: Any, *, noise_power: float | None = None, retuned: bool = True) -> Array:
        """Send any waveform `x` (user, sample) as the data. Return the samples (antenna, sample).

        It meets the true channel under `phases`, with the `surface`, the motion and the `frontend`.
        Its first sample is that of the first data block's prefix. As in the built-in data, a moving
        channel changes once every N + prefix samples. Each call starts at the same time, and
        draws new noise.

        Parameters
        ----------
        noise_power : float, optional
            Of a sample. By default that of the built-in data.
        retuned : bool
            True leaves the phase of `data_phase`. False leaves all of the CFOs, and a shared
            clock's error too.
        """
        s = self.scenario
        if noise_power is None:
            noise_power = detection.data_noise_power(s)
        noise_power = checks.real("noise_power", noise_power, 0)
        received = self._arrived(x, checks.flag("retuned", retuned))

        self._waveforms_sent += 1
        purpose = f"noise of waveform {self._waveforms_sent}"
        received += math.sqrt(noise_power) * complex_normal(self._fresh(purpose), *received.shape)
        received = self._through_frontend(received, self.data_starts[0] - s.prefix_length, purpose)
        return np.ascontiguousarray(received.T)

    @remembered("symbols")
    def _numbers(self) -> Array:
        """The numbers of the PSK points that are sent, (block, subcarrier)."""
        s = self.scenario
        shape = data_block_count(s), s.subcarriers
        return self._fresh("symbols").integers(s.psk_order, size=shape)

    @remembered("symbols")
    def _combiner(self) -> tuple[Array, Array]:
        """The weights (subcarrier, antenna), and the gain that is expected behind them."""
        believed = detection.comb_responses(self.effective_estimate)
        if self.has_perfect_csi and self._plan.frontend:
            believed = believed * self._frontend_gains(float(np.mean(abs(believed) ** 2)))
        return detection.combiner(believed), np.linalg.norm(believed, axis=1)

    def _frontend_gains(self, power: float) -> Array | float:
        """What perfect CSI knows of a steady front end: its gain on each (subcarrier, antenna)."""
        s = self.scenario
        if "times" in arguments_of(self._plan.frontend):
            return 1
        bodies = self._noise("probe", (128, s.subcarriers, s.antennas), power, "f8")
        probe = bodies[:, np.arange(-s.prefix_length, s.subcarriers) % s.subcarriers]
        passed = self._through_frontend(probe, 0, "probe")
        sent, heard = (waveform.subcarriers(x, s) for x in (probe, passed))
        return np.sum(heard * sent.conj(), axis=0) / np.sum(abs(sent) ** 2, axis=0)

    def _combined_from_samples(self, combined_noise: Array) -> Array:
        """The combiner's output (block, subcarrier), sample by sample and antenna by antenna."""
        s, (weights, _) = self.scenario, self._combiner()
        received = self._arrived(
            waveform.ofdm(detection.psk(self._numbers(), s.psk_order), s), True
        )
        noise = self._noise("antennas' data noise", received.shape, detection.data_noise_power(s))
        received += waveform.noise_that_combines_to(combined_noise, noise, weights, s)
        received = self._through_frontend(received, self.data_starts[0] - s.prefix_length, "data")
        return np.sum(waveform.subcarriers(received, s) * weights, axis=-1)

    @remembered("symbols")
    def _combined(self) -> Array:
        """The shortcut for a linear receiver: the same without noise, straight from the gains."""
        s, starts = self.scenario, self.data_starts
        if self._moves:  # every block has a response of its own
            size = 32 * len(starts) * s.subcarriers * (s.subcarriers + s.antennas)
            checks.fits_memory(f"Sending data_blocks={len(starts)} to moving users", size)
        true = detection.comb_responses(self.effective_channel(starts if self._moves else 0))
        points, phase = detection.psk(self._numbers(), s.psk_order), self.data_phase(starts)
        combined = detection.combined_symbols(points, self._combiner()[0], true, phase)
        return combined.astype(self._cell.dtype)

    def symbol_numbers(self) -> Array:
        """Return which PSK point was sent for each of `symbols`, counted anticlockwise from 1."""
        return self._numbers()[:, ~pilot_tones(self.scenario)]

    def symbols(self) -> Array:
        """Return the received data after combining and equalizing, as (block, subcarrier)."""
        s = self.scenario
        noise = self._noise("data noise", self._numbers().shape, detection.data_noise_power(s))
        if self._plan.frontend:
            received = self._combined_from_samples(noise)
        else:
            received = self._combined() + noise
        if s.tracking and not self.has_perfect_csi:
            received = received * np.exp(-1j * tracked_phase(received, self._numbers(), s))
        return (received / self._combiner()[1])[:, ~pilot_tones(s)]

    # 7. A metric

    def metric(self, name: Any) -> float:
        """Return this trial's value of a metric: a built-in one's name, or a function.

        Each call gives the same value, since `rng` and the noise of `send` start afresh. To send
        many packets with new noise, call your function itself.
        """
        one = self.of(self._cell, self._trial)
        if not callable(name):
            name = checks.choice("metric", name, METRICS)
            self._plan.check_metric(name, self._cell)
            return float(METRICS[name](one))
        with self._seeding("metric"):
            value = bound(name, self._cell.swept)(one)
        return float(checks.returned("A metric", name, value, {}, real=True, finite=False))


def run_trials(plan: Plan, first: int, stop: int) -> Array:
    """Return the values of trials `first` to `stop` − 1, as (metric, scheme, *sweep, trial).

    An exception gets a note of where it arose, and carries the trials that had finished.
    """
    values = np.empty((len(plan.metrics), len(plan.cells), stop - first))
    # Perfect CSI calls an optimizer again, and would overwrite what that has noted for a metric.
    metrics = sorted(enumerate(plan.metrics.items()), key=lambda x: x[1][0] in PERFECT_METRICS)
    cells = sorted(enumerate(plan.cells), key=lambda x: _sharing_order(x[1]))
    # Once it has freed a block this large, glibc reuses its pages for smaller arrays. Fresh
    # pages for each array would cost a fifth of the run time.
    np.empty(31 << 20, np.uint8)

    def finished(count: int) -> Array:
        part = values[..., :count]
        return np.where(np.isfinite(part), part, np.nan).reshape(*plan.shape, count)

    # The matrices are too small to gain from threads, and undefined values are counted later.
    with one_thread(), np.errstate(divide="ignore", invalid="ignore"):
        for count, number in enumerate(range(first, stop)):
            trial = Trial(plan, number)
            for place, cell in cells:
                try:
                    # Estimating first keeps the traceback of a faulty estimator short.
                    for part in cell.parts:
                        _ = Realization.of(part, trial).estimated_cfo
                    for row, (_, metric) in metrics:
                        values[row, place, count] = Realization.of(cell, trial).metric(metric)
                except BaseException as error:
                    labels = plan.labels[place % len(plan.labels)].items()
                    error.add_note(
                        f"This was in trial {number} of seed {plan.seed}, for the scheme "
                        f"{cell.scheme.name!r}{''.join(f', {n}={x!r}' for n, x in labels)}."
                    )
                    vars(error)["finished_trials"] = finished(count)
                    raise
    return finished(stop - first)


def _sharing_order(cell: Cell) -> list[int]:
    """Cells that share a stage follow each other. The largest go first, and leave their memory."""
    keys = [*(cell.long or cell).keys.values(), *cell.keys.values()]
    return [-cell.scenario.antennas, -cell.scenario.elements, *keys]


def one_thread() -> Any:
    """Return a context in which the matrix libraries use one thread."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding them takes as long as a small trial, so look again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
