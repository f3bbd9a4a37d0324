"""A cell of a run: one scheme at one point of the sweep, with all that its trials depend on."""

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..estimation.pairs import cfo_from_pairs
from ..files.channels import Channels
from ..propagation.channel import tap_powers, user_gains
from ..scenario import Scenario, data_block_count
from ..schemes.baselines import follow_cfo
from ..schemes.scheme import Scheme
from ..training.frame import Frame
from ..transmission.phases import choose_phases
from .arguments import Bound, arguments_for
from .sharing import Key, step_keys

SINGLE_PRECISION_LIMIT = 1e6
"""Received power over noise up to which rounding in single precision stays far below the noise."""

KEPT_FRAME_BYTES = 30e6
"""Beyond this, frames are built anew for each trial, so that a long sweep needs no more memory."""

Function = Callable[..., Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell:
    """All that a trial depends on, apart from its random numbers.

    If you add a field, `sharing.py` is the place to say which step of a trial it first changes.
    """

    scenario: Scenario
    scheme: Scheme
    parameters: dict[str, Any]  # the swept arguments of the user's functions

    kept_frames: tuple[Frame, ...]  # empty if they are too large to keep
    frame_keys: tuple[Any, ...]
    airtime: int  # the samples of its own frames
    tap_powers: Array  # what its estimators assume
    dtype: type  # of its channel and samples
    known_cfo: bool

    draw_channel: Function | None  # None is the built-in model, or loaded channels
    surface: Function | None
    frontend: Function | None
    choose_phases: Function | None  # None keeps the pattern of block 0

    earlier: "Cell | None" = None  # the frame whose estimate this one builds on
    long: "Cell | None" = None  # the frame that sets the phases. This one is then the short frame.
    perfect: "Cell | None" = None  # the same, with perfect CSI
    is_earlier: bool = False  # this is another cell's `earlier`
    has_perfect_csi: bool = False  # this is another cell's `perfect`

    keys: dict[str, Key] = field(default_factory=dict)  # for each step of a trial

    def inputs(self) -> dict[str, Any]:
        """Return its fields and its scheme's. Another cell stands for the result that is used."""
        return {
            **vars(self.scheme),
            **vars(self),
            "earlier": self.earlier.keys["training"] if self.earlier else None,
            "long": self.long.keys["phases"] if self.long else None,
        }

    @property
    def parts(self) -> list["Cell"]:
        """The cells whose frames are sent for this one, ending with itself."""
        return [cell for cell in (self.earlier, self.long, self) if cell]

    @property
    def frames(self) -> tuple[Frame, ...]:
        """The scheme's frames."""
        return self.kept_frames or _rebuilt_frames(self)

    @property
    def cycle(self) -> int:
        """The samples of its frames, and of the data blocks that follow."""
        s = self.scenario
        return self.airtime + data_block_count(s) * (s.subcarriers + s.prefix_length)

    @property
    def period(self) -> float:
        """The samples from one earlier or long frame to the next."""
        return self.scenario.refresh_period_s * self.scenario.bandwidth_hz

    def check_period(self) -> None:
        """Refuse a period that cannot hold its frames."""
        if self.long:
            needed = self.long.airtime + self.cycle
            what = "the long frame, a short one and its data_blocks"
        elif self.earlier:
            needed, what = self.earlier.airtime, "the earlier frame"
        else:
            return
        if self.period <= needed:
            s = self.scenario
            raise ValueError(
                f"refresh_period_s must be more than the {needed / s.bandwidth_hz:.3g} s of "
                f"{what}, got {s.refresh_period_s}."
            )

    @property
    def data_share(self) -> float:
        """The data's share of the airtime."""
        self.check_period()
        share = 1 - self.airtime / self.cycle
        if seldom := self.earlier or self.long:
            share *= 1 - seldom.airtime / self.period
        return share


def assumed_tap_powers(scenario: Scenario, channels: Channels | None) -> Array:
    """Return the scenario's delay profile, or a flat one for loaded channels."""
    if channels is None:
        return tap_powers(scenario)
    direct = np.mean(channels.direct_power * user_gains(scenario, modelled=False)[:, 0] ** 2)
    return np.full(scenario.taps, (scenario.elements + direct) / scenario.taps)


@lru_cache(maxsize=2)
def _rebuilt_frames(cell: Cell) -> tuple[Frame, ...]:
    return cell.scheme.frames(cell.scenario)


@dataclass(kw_only=True)
class CellMaker:
    """Makes cells that can share a trial. It holds what is the same for all of them."""

    channels: Channels | None = None
    draw_channel: Function | None = None
    surface: Function | None = None
    frontend: Function | None = None
    known_cfo: bool = False

    numbers: dict[Hashable, int] = field(default_factory=dict)  # of the distinct steps
    functions: dict[Hashable, Any] = field(default_factory=dict)  # with their arguments bound
    frames: dict[Hashable, Frame] = field(default_factory=dict)  # the distinct ones

    def cell(
        self, scheme: Scheme, s: Scenario, parameters: dict[str, Any], is_earlier: bool = False
    ) -> Cell:
        """Return the cell of one scheme at one point."""
        functions = {name: self._bound(f, parameters) for name, f in scheme.functions().items()}
        scheme = dataclasses.replace(scheme, **functions)

        earlier = long = None
        if scheme.earlier:  # one such frame serves every length of the short one
            any_length = s.replace(refresh_blocks=Scenario.refresh_blocks)
            earlier = self.cell(scheme.earlier, any_length, parameters, is_earlier=True)
        if long_scheme := scheme.long_scheme(s):
            long = self.cell(long_scheme, s, parameters)
            if s.carry_cfo and scheme.estimate_cfo is cfo_from_pairs:
                scheme = dataclasses.replace(scheme, estimate_cfo=follow_cfo)

        frames = scheme.frames(s)
        frame_keys = tuple((type(frame), frame.key) for frame in frames)
        powers = assumed_tap_powers(s, self.channels)
        suits_single_precision = powers.sum() <= SINGLE_PRECISION_LIMIT * s.noise_power
        optimizer = long.choose_phases if long else scheme.choose_phases or choose_phases

        perfect = Cell(
            scenario=s,
            scheme=scheme,
            parameters=parameters,
            kept_frames=self._kept(frames, frame_keys),
            frame_keys=frame_keys,
            airtime=sum(frame.samples for frame in frames),
            tap_powers=powers,
            dtype=np.complex64 if suits_single_precision else complex,
            known_cfo=True,
            draw_channel=self._bound(self.draw_channel, parameters),
            surface=self._bound(self.surface, parameters),
            frontend=self._bound(self.frontend, parameters),
            choose_phases=optimizer,
            has_perfect_csi=True,
        )
        cell = dataclasses.replace(
            perfect,
            known_cfo=self.known_cfo,
            choose_phases=None if scheme.holds_pattern else optimizer,
            earlier=earlier,
            long=long,
            perfect=self._with_keys(perfect),
            is_earlier=is_earlier,
            has_perfect_csi=False,
        )
        return self._with_keys(cell)

    def _with_keys(self, cell: Cell) -> Cell:
        return dataclasses.replace(cell, keys=step_keys(cell.inputs(), self.numbers))

    def _bound(self, function: Any, parameters: dict[str, Any]) -> Any:
        """Give a function those of the swept parameters that it takes: one object for each case."""
        if not (taken := arguments_for(function, parameters)):
            return function
        bound = Bound(function, **taken)
        # Keeping the function too keeps its id from being reused.
        return self.functions.setdefault((id(function), repr(taken)), (function, bound))[1]

    def _kept(self, frames: tuple[Frame, ...], keys: tuple[Any, ...]) -> tuple[Frame, ...]:
        """Return the frames to keep, or none. Equal ones become one, which no cell can change."""
        for frame in frames:
            for array in (frame.pilots, frame.patterns, frame.listen):
                array.flags.writeable = False
        is_new = any(key not in self.frames for key in keys)
        is_large = frames[-1].patterns.nbytes > KEPT_FRAME_BYTES / 500
        if is_new and is_large:
            kept_bytes = sum(x.pilots.nbytes + x.patterns.nbytes for x in self.frames.values())
            if kept_bytes > KEPT_FRAME_BYTES:
                return ()
        return tuple(map(self.frames.setdefault, keys, frames))
