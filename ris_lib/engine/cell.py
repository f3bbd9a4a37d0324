"""One scheme at one sweep point, and how cells share their work."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..files.channels import Channels
from ..propagation.channel import tap_powers, user_gains
from ..scenario import STAGES, Scenario, stage_keys
from ..schemes.scheme import Scheme
from ..training.frame import Frame

T = TypeVar("T")

SINGLE_PRECISION_LIMIT = 1e6
"""Received power over noise up to which rounding in single precision stays far below the noise."""

KEPT_FRAME_BYTES = 30e6
"""Beyond this, frames are built anew for each trial, so that a long sweep needs no more memory."""


@dataclass(frozen=True, eq=False)
class Cell:
    """One scheme at one sweep point. `keys` says which other cells share each step."""

    scenario: Scenario
    scheme: Scheme
    frames: Sequence[Frame]
    keys: dict[str, int]
    dtype: type
    tap_powers: Array
    earlier: "Cell | None" = None
    long: "Cell | None" = None


def airtime(cell: Cell) -> int:
    """Return the samples of a cell's own frames."""
    return sum(frame.samples for frame in cell.frames)


def assumed_tap_powers(scenario: Scenario, channels: Channels | None) -> Array:
    """Return the model's delay profile, or a flat one for loaded channels."""
    if channels is None:
        return tap_powers(scenario)
    direct = np.mean(channels.direct_power * user_gains(scenario, modelled=False)[:, 0] ** 2)
    return np.full(scenario.taps, (scenario.elements + direct) / scenario.taps)


@dataclass(frozen=True, eq=False)
class _Rebuilt(Sequence[Frame]):
    """A scheme's frames, of which only the latest in use are held."""

    scheme: Scheme
    scenario: Scenario

    def __getitem__(self, index: Any) -> Any:
        return _latest_frames(self)[index]

    def __len__(self) -> int:
        return len(_latest_frames(self))


@lru_cache(maxsize=2)
def _latest_frames(of: _Rebuilt) -> tuple[Frame, ...]:
    return of.scheme.frames(of.scenario)


@dataclass
class CellMaker:
    """Makes cells that can share a trial: equal steps get equal keys, and equal frames are one."""

    numbers: dict[tuple[Any, ...], int] = field(default_factory=dict)
    frames: dict[str, Frame] = field(default_factory=dict)
    frame_bytes: int = 0

    def cell(self, scheme: Scheme, point: Scenario, channels: Channels | None) -> Cell:
        """Return the cell of one scheme at one point."""
        powers = assumed_tap_powers(point, channels)
        single = powers.sum() <= SINGLE_PRECISION_LIMIT * point.noise_power
        dtype, fields = np.complex64 if single else np.complex128, stage_keys(point)
        keys = {s: self.numbers.setdefault((single, *fields[s]), len(self.numbers)) for s in STAGES}
        earlier = None
        if scheme.earlier:  # one such frame serves every length of the short one
            any_length = point.replace(refresh_blocks=Scenario.refresh_blocks)
            earlier = self.cell(scheme.earlier, any_length, channels)
        frames = self._frames(scheme, point)
        if (long := scheme.long_scheme(point)) is None:
            return Cell(point, scheme, frames, keys, dtype, powers, earlier)
        # Its short frame depends on the phases, and on how long they have been held.
        keys |= dict.fromkeys(("training", "phases"), keys["symbols"])
        return Cell(
            point, scheme, frames, keys, dtype, powers, long=self.cell(long, point, channels)
        )

    def _frames(self, scheme: Scheme, point: Scenario) -> Sequence[Frame]:
        built = scheme.frames(point)
        new = [frame for frame in built if frame.key not in self.frames]
        if new and self.frame_bytes > KEPT_FRAME_BYTES:
            return _Rebuilt(scheme, point)
        self.frame_bytes += sum(frame.pilots.nbytes + frame.patterns.nbytes for frame in new)
        return tuple(self.frames.setdefault(frame.key, frame) for frame in built)


def shared(
    stage: str, by_scheme: bool = False, keep: float = 1
) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Let cells share a method's result while their scenarios agree up to `stage`.

    Only the latest `keep` results are held, which bounds the memory.
    """

    def decorate(method: Callable[..., T]) -> Callable[..., T]:
        @wraps(method)
        def remembered(self: Any, cell: Cell, *args: Hashable) -> T:
            results = vars(self).setdefault(f"_results_of_{method.__name__}", {})
            key = (cell.keys[stage], by_scheme and cell.scheme.name, *args)
            if key not in results:
                if len(results) >= keep:
                    del results[next(iter(results))]
                results[key] = method(self, cell, *args)
            return results[key]

        return remembered

    return decorate
