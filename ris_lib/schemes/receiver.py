"""The base station's receiver, for simulated samples and for your own: first CFOs, then taps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import checks
from ..arrays import Array
from ..estimation import whole
from ..estimation.observation import Observation
from ..estimation.shortcuts import ChannelEstimate, PerPattern, Solver, to_paths
from ..estimation.solving import solve_groups
from ..scenario import Scenario
from ..training.frame import Frame


class Estimators(Protocol):
    """What the receiver needs of a `Scheme`, which explains each member."""

    @property
    def name(self) -> str: ...
    @property
    def estimate_cfo(self) -> Callable[[Observation], Array]: ...
    @property
    def estimate_channel(self) -> Callable[[Observation, Array], Array]: ...
    @property
    def refine(self) -> Callable[[Observation, Array], Array] | None: ...
    @property
    def feedback(self) -> bool: ...
    @property
    def sync(self) -> Callable[[Scenario], Frame] | None: ...
    @property
    def earlier(self) -> "Estimators | None": ...
    @property
    def doubt(self) -> Callable[[Array, float], str | None] | None: ...
    @property
    def validate(self) -> Callable[[Frame, Array, float], str | None] | None: ...


class Estimate(NamedTuple):
    """The CFOs (user,) and the channel (user, antenna, path, tap) at time 0."""

    cfo: Array
    g: Array


class Received(NamedTuple):
    """An estimate, its channel before any `refine`, and what feedback took off the oscillators."""

    cfo: Array
    g: ChannelEstimate
    unrefined: Array | None = None
    retuned: Array | None = None


def run_receiver(
    scheme: Estimators,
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


def _refined(scheme: Estimators, seen: Observation, g: Array) -> Array:
    if scheme.refine is None or not np.isfinite(g).all():
        return g
    return _checked_channel(scheme, "refine", seen, scheme.refine(seen, g.copy("K")))


def _for(estimator: Any, seen: Observation) -> Observation:
    """A user's estimator may work in place, so it gets a copy, and the next step is not spoiled."""
    return seen.copied() if checks.is_own(estimator) else seen


def estimated_cfo(scheme: Estimators, seen: Observation) -> Array:
    """Call a scheme's CFO estimator and check what it returns."""
    role, f = f"estimate_cfo of {scheme.name!r}", scheme.estimate_cfo
    cfo = checks.returned(
        role, f, f(_for(f, seen)), {"user": seen.frame.users}, real=True, finite=False
    )
    return cfo.astype(float)


def estimated_channel(scheme: Estimators, seen: Observation, cfo: Array) -> ChannelEstimate:
    """Call a scheme's channel estimator and check what it returns."""
    estimator = scheme.estimate_channel
    solve = estimator.solve if isinstance(estimator, Solver) else estimator
    g = solve(_for(solve, seen), np.zeros_like(cfo) if scheme.feedback else cfo.copy())
    return g if isinstance(g, PerPattern) else _checked_channel(scheme, "estimate_channel", seen, g)


def _checked_channel(scheme: Estimators, step: str, seen: Observation, g: Any) -> Array:
    frame, antennas = seen.frame, seen.samples.shape[2]
    sizes = dict(user=frame.users, antenna=antennas, path=len(frame.patterns), tap=frame.taps)
    g = checks.returned(f"{step} of {scheme.name!r}", getattr(scheme, step), g, sizes, finite=False)
    return g.astype(seen.samples.dtype, copy=False)


def assumed_noise(scenario: Scenario) -> float:
    """Return the noise power that an estimator is told."""
    return float(scenario.noise_power * 10 ** (scenario.noise_mismatch_db / 10))


def run_estimators(
    scheme: Estimators,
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


def _checked_earlier(scheme: Estimators, frame: Frame, antennas: int, earlier: Any) -> Array | None:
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
    scheme: Estimators,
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


def check_receiver(scheme: Estimators, receiver: str) -> None:
    """Refuse a receiver that would skip a step of the user's."""
    if receiver == "whole" and checks.is_own(scheme.estimate_channel):
        raise ValueError(
            f"receiver='whole' takes the place of {checks.name_of(scheme.estimate_channel)}, the "
            f"estimate_channel of {scheme.name!r}. Use receiver='own', or pass it as refine=."
        )
