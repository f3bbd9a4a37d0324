"""A training scheme: a pilot frame, its estimators and its cost in samples."""

import dataclasses
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from ..diagnosis.symptoms import misfit
from ..estimation import whole
from ..estimation.observation import Observation
from ..estimation.pairs import cfo_from_pairs
from ..estimation.shortcuts import ChannelEstimate, PerPattern, Solver, to_paths
from ..estimation.solving import solve_groups, solve_jointly
from ..propagation.channel import tap_powers
from ..scenario import Scenario
from ..training.frame import Frame


class Estimate(NamedTuple):
    """The CFOs (user,) and the channel (user, antenna, path, tap) at time 0."""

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
        The receiver "whole" takes the place of `estimate_channel`, and then applies this.
    long : Scheme or function of a Scenario, optional
        Sent every `refresh_period_s`, and sets the RIS. `frame` is then sent under those phases.
    validate : function of the frame, a channel and the noise power, optional
        Like `doubt`, for a premise that depends on the frame.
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

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ValueError(f"name must be a non-empty string, got {self.name!r}.")
        optional = ("sync", "doubt", "refine", "validate")
        for name in ("frame", "estimate_cfo", "estimate_channel", *optional):
            value = getattr(self, name)
            if not callable(value) and (value is not None or name not in optional):
                raise ValueError(f"{name} must be a function, got a {type(value).__name__}.")
        if self.earlier is not None and getattr(self.earlier, "earlier", True) is not None:
            raise ValueError("earlier must be a Scheme that has no earlier one itself.")
        if self.feedback and self.sync is None:
            raise ValueError("feedback=True needs a sync frame from which to estimate the CFOs.")

    def long_scheme(self, scenario: Scenario) -> "Scheme | None":
        """Return the scheme that sets the phases which this one holds, if there is one."""
        if self.long is None:
            return None
        long = self.long(scenario) if callable(self.long) else self.long
        if not isinstance(long, Scheme) or long.long or long.earlier or long.holds_pattern:
            raise ValueError("long must be a Scheme that learns the elements from its own frame.")
        if self.sync or self.earlier or (self.frames(scenario)[0].patterns != 1).any():
            raise ValueError(
                "A scheme with long= must have one frame, whose patterns are all ones."
            )
        return long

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
            ratio = scenario.bandwidth_hz / (scenario.subcarriers * scenario.carrier_hz)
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
            For "proposed", they must follow eqs. (1) and (12). For the paper's waveform over a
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
            warnings.warn(
                f"The samples do not fit {self.name!r}, so the estimate may be wrong: {cause}. "
                "estimate_recording finds the frame, removes a DC offset and names the cause.",
                RuntimeWarning,
                stacklevel=2,
            )
        return found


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
    """Cut aligned samples (antenna, sample) into the frames' blocks, and estimate from them."""
    earlier = _checked_earlier(scheme, frames[-1], len(received), earlier)
    heard, ends = [], np.cumsum([frame.samples for frame in frames])
    for frame, part in zip(frames, np.split(received, ends, axis=1), strict=False):
        blocks = part.T.reshape(frame.blocks, frame.period, -1)
        heard.append(Observation(blocks, frame.whole, noise_power, powers, rough_cfo, earlier))
    first, last = heard[0].narrowed(frames[0]), heard[-1].narrowed(frames[-1])
    cfo = estimated_cfo(scheme, first) if known_cfo is None else known_cfo
    plain = None  # an estimate that does not yet rest on the scheme's premise
    if receiver == "whole":
        cfo, plain = estimated_whole(scheme, heard[-1], cfo, known_cfo is not None)
        g = refined(scheme, heard[-1], plain)
    else:
        g = to_paths(estimated_channel(scheme, last, cfo))
    if scheme.doubt or scheme.validate:
        if earlier is not None:
            plain = earlier
        elif plain is None:
            plain = to_paths(solve_groups(last, cfo))
        tolerated = 4 * noise_power / powers.sum()  # its own error, with room
        warn_of_doubt(scheme, plain, tolerated, frames[-1], noise_power)
    return Estimate(cfo, g)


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
    scheme: Scheme, g: Array, tolerated: float, frame: Frame | None = None, noise_power: float = 0.0
) -> bool:
    """Warn if the channel `g` does not suit the scheme, and tell whether that was so."""
    cause = scheme.doubt(g, max(tolerated, 1e-9)) if scheme.doubt else None
    if not cause and scheme.validate and frame and np.isfinite(g).all():
        cause = scheme.validate(frame, g, noise_power)
    if cause:
        message = f"The channel does not suit {scheme.name!r}: {cause}."
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return bool(cause)


def assumed_noise(scenario: Scenario) -> float:
    """Return the noise power that an estimator is told."""
    return float(scenario.noise_power * 10 ** (scenario.noise_mismatch_db / 10))


def estimated_cfo(scheme: Scheme, seen: Observation) -> Array:
    """Call a scheme's CFO estimator and check what it returns."""
    cfo = np.asarray(scheme.estimate_cfo(seen))
    if cfo.shape != (seen.frame.users,) or cfo.dtype.kind not in "iuf":
        raise ValueError(
            f"estimate_cfo of {scheme.name!r} must return {seen.frame.users} real numbers, "
            f"got shape {cfo.shape} of type {cfo.dtype}."
        )
    return cfo.astype(float)


def estimated_channel(scheme: Scheme, seen: Observation, cfo: Array) -> ChannelEstimate:
    """Call a scheme's channel estimator and check what it returns."""
    estimator = scheme.estimate_channel
    solve = estimator.solve if isinstance(estimator, Solver) else estimator
    g = solve(seen, np.zeros_like(cfo) if scheme.feedback else cfo.copy())
    return g if isinstance(g, PerPattern) else _checked_channel(scheme, "estimate_channel", seen, g)


def estimated_whole(scheme: Scheme, seen: Observation, cfo: Array, known: bool) -> Estimate:
    """Run the receiver "whole" on the scheme's last frame, starting from its own CFO estimate."""
    corrected = cfo * scheme.feedback  # what the users have taken off their oscillators
    remaining, g = whole.estimate(seen, cfo - corrected, known, unheard(scheme, seen.frame))
    return Estimate(corrected + remaining, g)


def refined(scheme: Scheme, seen: Observation, g: Array) -> Array:
    """Apply what the scheme knows about the channel to an estimate of the receiver "whole"."""
    if scheme.refine is None or not np.isfinite(g).all():
        return g
    return _checked_channel(scheme, "refine", seen, scheme.refine(seen, g))


def received_with(
    receiver: str, scheme: Scheme, seen: Observation, cfo: Array, known: bool
) -> tuple[Array, ChannelEstimate]:
    """Return the CFOs and the channel of either receiver, given the scheme's own CFO estimate."""
    if receiver == "whole":
        cfo, g = estimated_whole(scheme, seen, cfo, known)
        return cfo, refined(scheme, seen, g)
    return cfo, estimated_channel(scheme, seen, cfo)


def unheard(scheme: Scheme, frame: Frame) -> int:
    """Return how many first samples of the last frame hold the echo of a CFO stage before it."""
    return frame.taps - 1 if scheme.sync else 0


def _checked_channel(scheme: Scheme, step: str, seen: Observation, g: Any) -> Array:
    frame = seen.frame
    wanted = (frame.users, seen.samples.shape[2], len(frame.patterns), frame.taps)
    if np.shape(g) != wanted:
        raise ValueError(
            f"{step} of {scheme.name!r} must return axes (user, antenna, path, tap) "
            f"= {wanted}, got shape {np.shape(g)}."
        )
    return np.asarray(g, seen.samples.dtype)
