"""One scheme at one sweep point, and which steps of a trial it can share with other such cells."""

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..estimation.pairs import cfo_from_pairs
from ..files.channels import Channels
from ..propagation.channel import tap_powers, user_gains
from ..scenario import Scenario, data_block_count, stage_keys
from ..schemes.baselines import follow_cfo
from ..schemes.scheme import Scheme
from ..training.frame import Frame
from ..transmission.phases import choose_phases
from .sweep import arguments_for

SINGLE_PRECISION_LIMIT = 1e6
"""Received power over noise up to which rounding in single precision stays far below the noise."""

KEPT_FRAME_BYTES = 30e6
"""Beyond this, frames are built anew for each trial, so that a long sweep needs no more memory."""

Key = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Cell:
    """All that a `Realization` depends on, apart from the draws.

    `role` is "main", "earlier", "short" or "perfect". `keys` has a number for each step, which
    two cells share only if all the step's inputs are the same.
    """

    scenario: Scenario
    scheme: Scheme
    kept_frames: tuple[Frame, ...]
    airtime: int  # the samples of its own frames
    parameters: dict[str, Any]
    tap_powers: Array
    dtype: type
    draw_channel: Callable[..., Any] | None
    surface: Callable[..., Any] | None
    choose_phases: Callable[..., Any] | None
    known_cfo: bool
    role: str
    earlier: "Cell | None" = None
    long: "Cell | None" = None
    perfect: "Cell | None" = None
    keys: dict[str, Key] = field(default_factory=dict)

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
    def data_share(self) -> float:
        """The data's share of the airtime. It refuses a period that is too short."""
        s, seldom = self.scenario, self.earlier or self.long
        share = 1 - self.airtime / self.cycle
        if seldom is None:
            return share
        needed, what = seldom.airtime, "the earlier frame"
        if self.long:
            needed, what = needed + self.cycle, "the long frame, a short one and its data_blocks"
        if (period := s.refresh_period_s * s.bandwidth_hz) <= needed:
            raise ValueError(
                f"refresh_period_s must be more than the {needed / s.bandwidth_hz:.3g} s of "
                f"{what}, got {s.refresh_period_s}."
            )
        return share * (1 - seldom.airtime / period)


def assumed_tap_powers(scenario: Scenario, channels: Channels | None) -> Array:
    """Return the scenario's delay profile, or a flat one for loaded channels."""
    if channels is None:
        return tap_powers(scenario)
    direct = np.mean(channels.direct_power * user_gains(scenario, modelled=False)[:, 0] ** 2)
    return np.full(scenario.taps, (scenario.elements + direct) / scenario.taps)


@lru_cache(maxsize=2)
def _rebuilt_frames(cell: Cell) -> tuple[Frame, ...]:
    return cell.scheme.frames(cell.scenario)


@dataclass
class CellMaker:
    """Makes cells that can share a trial. `channels` are loaded ones, a function, or None."""

    channels: Any = None
    surface: Callable[..., Any] | None = None
    known_cfo: bool = False
    numbers: dict[Hashable, int] = field(default_factory=dict)
    functions: dict[Hashable, Any] = field(default_factory=dict)
    frames: dict[Any, Frame] = field(default_factory=dict)

    def bound(self, function: Any, parameters: dict[str, Any]) -> Any:
        """Give a function those of the swept parameters that it takes: one object for each case."""
        if not (taken := arguments_for(function, parameters)):
            return function
        both = function, partial(function, **taken)  # the first keeps its id from being reused
        return self.functions.setdefault((id(function), repr(taken)), both)[1]

    def cell(
        self, scheme: Scheme, s: Scenario, parameters: dict[str, Any], role: str = "main"
    ) -> Cell:
        """Return the cell of one scheme at one point."""
        steps = {name: self.bound(f, parameters) for name, f in scheme.functions().items()}
        scheme = dataclasses.replace(scheme, **steps)
        earlier = long = None
        if scheme.earlier:  # one such frame serves every length of the short one
            any_length = s.replace(refresh_blocks=Scenario.refresh_blocks)
            earlier = self.cell(scheme.earlier, any_length, parameters, "earlier")
        if long_scheme := scheme.long_scheme(s):
            long, role = self.cell(long_scheme, s, parameters), "short"
            if s.carry_cfo and scheme.estimate_cfo is cfo_from_pairs:
                scheme = dataclasses.replace(scheme, estimate_cfo=follow_cfo)
        model = self.bound(self.channels, parameters) if callable(self.channels) else None
        powers = assumed_tap_powers(s, None if model else self.channels)
        single = powers.sum() <= SINGLE_PRECISION_LIMIT * s.noise_power
        frames = scheme.frames(s)
        frame_keys = tuple((type(frame), frame.key) for frame in frames)
        airtime, kept = sum(frame.samples for frame in frames), self._kept(frames, frame_keys)
        choose = long.choose_phases if long else scheme.choose_phases or choose_phases
        surface, dtype = self.bound(self.surface, parameters), np.complex64 if single else complex
        common = s, scheme, kept, airtime, parameters, powers, dtype, model, surface
        perfect = Cell(*common, choose, True, "perfect")
        self._add_keys(perfect, (), ())
        choose = None if scheme.holds_pattern else choose
        cell = Cell(*common, choose, self.known_cfo, role, earlier, long, perfect)
        estimators = scheme.estimate_cfo, scheme.estimate_channel, scheme.refine
        self._add_keys(cell, (frame_keys, scheme.feedback), tuple(map(id, estimators)))
        return cell

    def _add_keys(self, cell: Cell, pilots: Any, estimators: Hashable) -> None:
        """List each step's inputs. A function of the user's may read any field, so it gets all."""
        fields, keys = stage_keys(cell.scenario), cell.keys
        every_field, when = fields["detection"], "earlier" if cell.role == "earlier" else "now"

        def key(role: str, *inputs: Any) -> Key:
            return role, self.numbers.setdefault((role, *inputs), len(self.numbers))

        model = cell.draw_channel and (id(cell.draw_channel), every_field)
        held = cell.long and (cell.long.keys["phases"], fields["symbols"])
        earlier = cell.earlier and cell.earlier.keys["training"]
        built_in = cell.choose_phases in (None, choose_phases)
        optimizer = id(cell.choose_phases), fields["phases"] if built_in else every_field

        keys["rays"] = key(when, stage_keys(cell.scenario, "kappa_db")["channel"])
        keys["channel"] = key(when, fields["channel"], cell.dtype, model)
        link = fields["link"], pilots, id(cell.surface), held
        keys["signal"] = key(cell.role, keys["channel"], link)
        keys["training"] = key(cell.role, keys["signal"], fields["training"], estimators, earlier)
        keys["phases"] = key(cell.role, keys["training"], optimizer)
        keys["symbols"] = key(cell.role, keys["phases"], fields["symbols"])
        keys["detection"] = key(cell.role, keys["symbols"], every_field)

    def _kept(self, frames: tuple[Frame, ...], keys: tuple[Any, ...]) -> tuple[Frame, ...]:
        """Return the frames to keep, or none. Equal ones become one, which no cell can change."""
        for frame in frames:
            frame.pilots.flags.writeable = frame.patterns.flags.writeable = False
        if any(key not in self.frames for key in keys):
            size = sum(x.pilots.nbytes + x.patterns.nbytes for x in self.frames.values())
            if size > KEPT_FRAME_BYTES and frames[-1].patterns.nbytes > KEPT_FRAME_BYTES / 500:
                return ()
        return tuple(map(self.frames.setdefault, keys, frames))
