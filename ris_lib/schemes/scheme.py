"""A training scheme: a pilot frame, its estimators and its cost in samples."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..estimation import whole
from ..estimation.observation import Observation
from ..estimation.pairs import cfo_from_pairs
from ..estimation.residual import misfit
from ..estimation.shortcuts import Solver
from ..estimation.solving import solve_jointly
from ..propagation.channel import tap_powers
from ..propagation.link import clock_ratio
from ..scenario import Scenario
from ..training.frame import Frame
from .receiver import Estimate, assumed_noise, run_estimators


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
