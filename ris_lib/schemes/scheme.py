"""`Scheme`: a pilot frame with its estimators, and the receiver that runs them."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from ..model.channel import tap_powers
from ..model.frame import Frame
from ..model.link import clock_ratio
from ..scenario import Scenario
from . import whole
from .estimators import (
    ChannelEstimate,
    Observation,
    PerPattern,
    Solver,
    cfo_from_pairs,
    solve_groups,
    solve_jointly,
    to_paths,
)
from .residual import misfit


class Estimate(NamedTuple):
    """What a receiver has found.

    Attributes
    ----------
    cfo : (user,)
        ε̂, in subcarrier spacings.
    g : (user, antenna, path, tap)
        The channel at time 0, which is the end of the frame's first prefix.
    """

    cfo: Array
    g: Array


@dataclass(frozen=True)
class Scheme:
    """A way to train. Pass one to `simulate` in place of a name.

    Parameters
    ----------
    name : str
        The label in results.
    frame : function of a Scenario
        Builds the `Frame` from which the channel is estimated.
    estimate_cfo : function of an Observation
        Returns each user's CFO. The default correlates the frame's `pairs`.
    estimate_channel : function of an Observation and the CFOs
        Returns g (user, antenna, path, tap). The default is least squares.
    sync : function of a Scenario, optional
        Builds an earlier `Frame`, which `estimate_cfo` then sees instead.
    feedback : bool
        Users correct their oscillators between the two frames.
    earlier : Scheme, optional
        Sent long before, from other places. The estimators get its result as `seen.earlier`.
    doubt : function of a channel and a tolerated NMSE, optional
        Says what that channel lacks for this scheme, or returns None.
    holds_pattern : bool
        The RIS keeps block 0's pattern for the data, whatever the `optimizer`.
    refine : function of an Observation and a channel, optional
        Improves the channel estimate, of `estimate_channel` or of the receiver "whole".
    long : Scheme or function of a Scenario, optional
        Sent every `refresh_period_s`, and sets the RIS. `frame` is then sent under those phases.
    validate : function of the frame, a channel and the noise power, optional
        Like `doubt`, for a premise that depends on the frame.
    choose_phases : function of the channel estimate, the Scenario and a random generator, optional
        Returns the RIS coefficients (path,) for the data, in place of the scenario's `optimizer`.
    """

    name: str
    frame: Callable[[Scenario], Frame]
    estimate_cfo: Callable[[Observation], Array] = cfo_from_pairs
    estimate_channel: Callable[[Observation, Array], Array] = Solver(solve_jointly)
    sync: Callable[[Scenario], Frame] | None = None
    feedback: bool = False
    earlier: "Scheme | None" = None
    doubt: Callable[[Array, float], str | None] | None = None
    holds_pattern: bool = False
    refine: Callable[[Observation, Array], Array] | None = None
    long: "Scheme | Callable[[Scenario], Scheme] | None" = None
    validate: Callable[[Frame, Array, float], str | None] | None = None
    choose_phases: Callable[[Array, Scenario, np.random.Generator], Array] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ValueError(f"name must be a non-empty string, got {self.name!r}.")
        optional = ("sync", "doubt", "refine", "validate", "choose_phases")
        for name in ("frame", "estimate_cfo", "estimate_channel", *optional):
            value = getattr(self, name)
            if not callable(value) and (value is not None or name not in optional):
                raise ValueError(f"{name} must be a function, got a {type(value).__name__}.")
        if self.earlier is not None and getattr(self.earlier, "earlier", True) is not None:
            raise ValueError("earlier must be a Scheme that has no earlier one itself.")
        if self.feedback and self.sync is None:
            raise ValueError("feedback=True needs a sync frame from which to estimate the CFOs.")
        if self.holds_pattern and self.choose_phases:
            raise ValueError("With holds_pattern=True, choose_phases would never be called.")

    def functions(self) -> dict[str, Any]:
        """Return its functions, by the names of their fields."""
        return {name: value for name, value in vars(self).items() if callable(value)}

    def all_functions(self) -> dict[str, Any]:
        """Return those, and the functions of the schemes that it builds on, as "long.frame"."""
        found = self.functions()
        for role, other in (("earlier", self.earlier), ("long", self.long)):
            if isinstance(other, Scheme):
                found |= {f"{role}.{name}": f for name, f in other.functions().items()}
        return found

    @property
    def can_be_long(self) -> bool:
        """Whether it learns the elements from its own frame, and so can set another's phases."""
        return not (self.long or self.earlier or self.holds_pattern)

    def long_scheme(self, scenario: Scenario) -> "Scheme | None":
        """Return the scheme that sets the phases which this one holds, if there is one."""
        if self.long is None:
            return None
        long = self.long(scenario.replace(cfo=None)) if callable(self.long) else self.long
        if not isinstance(long, Scheme) or not long.can_be_long:
            raise ValueError("long must be a Scheme that learns the elements from its own frame.")
        if self.sync or self.earlier or (self.frames(scenario)[0].patterns != 1).any():
            raise ValueError(
                "A scheme with long= must have one frame, whose patterns are all ones."
            )
        return dataclasses.replace(long, choose_phases=self.choose_phases or long.choose_phases)

    def frames(self, scenario: Scenario) -> tuple[Frame, ...]:
        """Return the frames in the order they are sent. The last one starts the clock."""
        checks.instance("scenario", scenario, Scenario)
        blind = scenario.replace(cfo=None)
        frames = [build(blind) for build in (self.sync, self.frame) if build is not None]
        wanted = (scenario.users, scenario.paths, scenario.taps)
        for frame in frames:
            is_frame = isinstance(frame, Frame)
            got = (frame.users, len(frame.patterns), frame.taps) if is_frame else type(frame)
            if got != wanted:
                raise ValueError(
                    f"Scheme {self.name!r} must build a Frame with (users, paths, taps) = "
                    f"{wanted}, got {got}."
                )
        if scenario.guard:
            frames = [dataclasses.replace(frame, guard=scenario.guard) for frame in frames]
        if scenario.receiver == "whole":
            whole.check_frame(frames[-1])
        if scenario.clock == "shared":
            frames[-1].waveform()  # only a waveform can be resampled
            ratio = clock_ratio(scenario)
            frames = [dataclasses.replace(frame, clock_ratio=ratio) for frame in frames]
        if len(frames) == 2:
            sync, main = frames
            origin = main.origin - main.lead - sync.samples + sync.lead
            frames[0] = dataclasses.replace(sync, origin=origin)
        return tuple(frames)

    def samples(self, scenario: Scenario) -> int:
        """Return the samples on air, prefixes included, without an `earlier` or `long` frame."""
        return sum(frame.samples for frame in self.frames(scenario))

    def waveform(self, scenario: Scenario) -> Array:
        """Return what each user transmits, with axes (user, sample)."""
        return np.concatenate([frame.waveform() for frame in self.frames(scenario)], axis=1)

    def estimate(
        self, received: Any, scenario: Scenario, known_cfo: Any = None, earlier: Any = None
    ) -> Estimate:
        """Run the estimators on your own samples, and warn if those do not fit the model.

        `estimate_recording` also finds the frame, and needs no powers.

        Parameters
        ----------
        received : (antenna, sample)
            Starts with the first sample of `waveform`. Up to taps − 1 samples of echo may follow.
            With `feedback`, the second frame must have been sent with corrected oscillators.
            For "circular", they must follow eqs. (1) and (12). For the paper's waveform over a
            real link, use "printed".
        scenario : Scenario
            Gives the frame's sizes, the `receiver`, and the assumed powers, whose ratio matters.
        known_cfo : (user,), optional
            Use these offsets instead of estimating them.
        earlier : (user, antenna, path, tap), optional
            For "refresh": an earlier estimate of "rank_one".
        """
        received = checks.finite_array("received", received, ("antenna", "sample"))
        frames = self.frames(scenario)
        ends = np.cumsum([frame.samples for frame in frames])
        if not 0 <= received.shape[1] - ends[-1] < scenario.taps:
            raise ValueError(
                f"received must have axes (antenna, sample) with the {ends[-1]} samples of "
                f"{self.name!r} in this scenario, got shape {received.shape}."
            )
        noise, powers = assumed_noise(scenario), tap_powers(scenario)
        if known_cfo is not None:
            known_cfo = np.array(scenario.replace(cfo=known_cfo, cfo_variance=None).cfo)
        found = run_estimators(
            self, frames, received, noise, powers, known_cfo, None, earlier, scenario.receiver
        )
        received = whole.without_slip(frames[0], received, *found, scenario)
        judged = dataclasses.replace(frames[0], clock_ratio=0)
        if cause := misfit(judged, received, found.cfo, scenario.noise_power / powers.sum()):
            checks.warn(
                f"The samples do not fit {self.name!r}, so the estimate may be wrong: {cause}. "
                "estimate_recording finds the frame, and removes a DC offset."
            )
        return found


# The receiver, for simulated samples and for your own: first the CFOs, then the taps


class Received(NamedTuple):
    """An estimate, its channel before any `refine`, and what feedback took off the oscillators."""

    cfo: Array
    g: ChannelEstimate
    unrefined: Array | None = None
    retuned: Array | None = None


def run_receiver(
    scheme: Scheme,
    frames: Sequence[Frame],
    observe: Callable[[bool, Array | None], Observation],
    receiver: str,
    known_cfo: Array | None,
) -> Received:
    """Estimate the CFOs and the channel.

    `observe(sync, retuned)` gives the samples of the CFO stage or of the main frame, once the
    users have taken `retuned` off their oscillators.
    """
    seen = observe(scheme.sync is not None, None)
    cfo = estimated_cfo(scheme, seen.narrowed(frames[0])) if known_cfo is None else known_cfo
    retuned = cfo if scheme.feedback else None
    if scheme.sync:
        seen = observe(False, retuned)
    if receiver == "own":
        seen = seen.narrowed(frames[-1])
        g = estimated_channel(scheme, seen, cfo)
        if checks.is_own(scheme.refine):  # a built-in one is a part of its scheme's estimator
            g = _refined(scheme, seen, to_paths(g))
        return Received(cfo, g, None, retuned)

    skip_samples = seen.frame.taps - 1 if scheme.sync else 0  # they hold the CFO stage's echo
    corrected = cfo if scheme.feedback else np.zeros_like(cfo)
    remaining, g = whole.estimate(seen, cfo - corrected, known_cfo is not None, skip_samples)
    return Received(corrected + remaining, _refined(scheme, seen, g), g, retuned)


def _refined(scheme: Scheme, seen: Observation, g: Array) -> Array:
    if scheme.refine is None or not np.isfinite(g).all():
        return g
    return _checked_channel(scheme, "refine", seen, scheme.refine(seen, g.copy("K")))


def _for(estimator: Any, seen: Observation) -> Observation:
    """A user's estimator may work in place, so it gets a copy, and the next step is not spoiled."""
    return seen.copied() if checks.is_own(estimator) else seen


def estimated_cfo(scheme: Scheme, seen: Observation) -> Array:
    """Call a scheme's CFO estimator and check what it returns."""
    role, f = f"estimate_cfo of {scheme.name!r}", scheme.estimate_cfo
    cfo = checks.returned(
        role, f, f(_for(f, seen)), {"user": seen.frame.users}, real=True, finite=False
    )
    return cfo.astype(float)


def estimated_channel(scheme: Scheme, seen: Observation, cfo: Array) -> ChannelEstimate:
    """Call a scheme's channel estimator and check what it returns."""
    estimator = scheme.estimate_channel
    solve = estimator.solve if isinstance(estimator, Solver) else estimator
    g = solve(_for(solve, seen), np.zeros_like(cfo) if scheme.feedback else cfo.copy())
    return g if isinstance(g, PerPattern) else _checked_channel(scheme, "estimate_channel", seen, g)


def _checked_channel(scheme: Scheme, step: str, seen: Observation, g: Any) -> Array:
    frame, antennas = seen.frame, seen.samples.shape[2]
    sizes = dict(user=frame.users, antenna=antennas, path=len(frame.patterns), tap=frame.taps)
    g = checks.returned(f"{step} of {scheme.name!r}", getattr(scheme, step), g, sizes, finite=False)
    return g.astype(seen.samples.dtype, copy=False)


def assumed_noise(scenario: Scenario) -> float:
    """Return the noise power that an estimator is told."""
    return float(scenario.noise_power * 10 ** (scenario.noise_mismatch_db / 10))


def run_estimators(
    scheme: Scheme,
    frames: tuple[Frame, ...],
    received: Array,
    noise_power: float,
    powers: Array,
    known_cfo: Array | None = None,
    rough_cfo: Array | None = None,
    earlier: Any = None,
    receiver: str = "own",
) -> Estimate:
    """Cut aligned samples (antenna, sample) into the frames' blocks, and run the receiver."""
    earlier = _checked_earlier(scheme, frames[-1], len(received), earlier)
    check_receiver(scheme, receiver)

    def observe(sync: bool, retuned: Array | None) -> Observation:
        frame = frames[0] if sync else frames[-1]
        start = 0 if frame is frames[0] else frames[0].samples
        blocks = received.T[start : start + frame.samples].reshape(frame.blocks, frame.period, -1)
        return Observation(blocks, frame.whole, noise_power, powers, rough_cfo, earlier)

    cfo, g, plain, _ = run_receiver(scheme, frames, observe, receiver, known_cfo)
    if scheme.doubt or scheme.validate:  # they need an estimate that does not rest on the premise
        if earlier is not None:
            plain = earlier
        elif plain is None:
            plain = to_paths(solve_groups(observe(False, None).narrowed(frames[-1]), cfo))
        tolerated = 4 * noise_power / powers.sum()  # its own error, with room
        warn_of_doubt(scheme, plain, tolerated, frames[-1], noise_power)
    return Estimate(cfo, to_paths(g))


def _checked_earlier(scheme: Scheme, frame: Frame, antennas: int, earlier: Any) -> Array | None:
    if scheme.earlier is None:
        if earlier is not None:
            raise ValueError(f"earlier was given, but {scheme.name!r} has no use for it.")
        return None
    wanted = (antennas, len(frame.patterns), frame.taps)
    if np.shape(earlier)[1:] != wanted:
        raise ValueError(
            f"{scheme.name!r} needs earlier=, the g that {scheme.earlier.name!r} estimated before, "
            f"with (antennas, paths, taps) = {wanted} for each user. Got shape {np.shape(earlier)}."
        )
    return checks.finite_array("earlier", earlier, ("user", "antenna", "path", "tap"))


def warn_of_doubt(
    scheme: Scheme,
    g: Array,
    tolerated: float,
    frame: Frame | None = None,
    noise_power: float = 0.0,
) -> bool:
    """Warn if the channel `g` does not suit the scheme, and tell whether that was so."""
    cause = scheme.doubt(g, max(tolerated, 1e-9)) if scheme.doubt else None
    if not cause and scheme.validate and frame and np.isfinite(g).all():
        cause = scheme.validate(frame, g, noise_power)
    if cause:
        checks.warn(f"The channel does not suit {scheme.name!r}: {cause}.")
    return bool(cause)


def check_receiver(scheme: Scheme, receiver: str) -> None:
    """Refuse a receiver that would skip a step of the user's."""
    if receiver == "whole" and checks.is_own(scheme.estimate_channel):
        raise ValueError(
            f"receiver='whole' takes the place of {checks.name_of(scheme.estimate_channel)}, the "
            f"estimate_channel of {scheme.name!r}. Use receiver='own', or pass it as refine=."
        )
