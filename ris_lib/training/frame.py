"""A pilot frame: what the users send, what the RIS does, and which samples are kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from . import frame_tables
from .frame_checks import checked_fields


@dataclass(frozen=True, eq=False)
class Frame:
    """Blocks of known pilots, each behind a prefix and with one RIS pattern.

    Times within a block count from the end of its prefix, so the prefix has negative times.

    Parameters
    ----------
    pilots : (user, block, sample)
        The body of each block.
    patterns : (path, block)
        Reflection coefficients Φ. Row 0 is the direct path, and all ones.
    taps : int
        Channel length L that the receiver assumes.
    prefix : int
        Samples of prefix.
    pairs : (pair, 4), optional
        Rows (user, block, early time, late time) of samples that differ only by that user's
        CFO. The default CFO estimator correlates them.
    listen : (sample,), optional
        Rising times that the receiver keeps in each block; all but the guard by default.
        Fewer run faster.
    origin : int
        The time at which the first body starts.
    prefix_from : str
        Which samples of the body the prefix copies: its "end", which is the standard cyclic
        prefix, or its "start", as the paper prints it.
    guard : int
        Silent samples before each prefix.
    """

    pilots: Array
    patterns: Array
    taps: int
    prefix: int = 0
    pairs: Any = None
    listen: Any = None
    origin: int = 0
    prefix_from: str = "end"
    guard: int = 0

    def __post_init__(self) -> None:
        for name, value in checked_fields(self):
            object.__setattr__(self, name, value)

    @property
    def users(self) -> int:
        """The number of users, K."""
        return int(self.pilots.shape[0])

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return int(self.pilots.shape[1])

    @property
    def subcarriers(self) -> int:
        """N = KL. A CFO of 1 is one cycle in N samples, whatever the block length."""
        return self.users * self.taps

    @property
    def lead(self) -> int:
        """Samples from the start of a block to its body."""
        return self.guard + self.prefix

    @property
    def period(self) -> int:
        """Samples from one block to the next."""
        return self.lead + int(self.pilots.shape[2])

    @property
    def samples(self) -> int:
        """Samples on air, prefixes and guards included."""
        return self.blocks * self.period

    @property
    def starts(self) -> Array:
        """The time at which each body starts."""
        return self.origin + self.period * np.arange(self.blocks)

    @property
    def clean(self) -> Array:
        """The kept times that hold no echo of the previous block."""
        return self.listen[self.listen >= self.taps - 1 - self.lead]

    def _source(self, times: Array) -> Array:
        """Return which sample of the body is sent at each of `times`."""
        if self.prefix_from == "start":
            times = np.where(times < 0, times + self.prefix, times)
        return times % self.pilots.shape[2]

    def waveform(self) -> Array:
        """Return what each user transmits, with axes (user, sample)."""
        times = np.arange(-self.prefix, self.pilots.shape[2])
        blocks = np.pad(self.pilots[..., self._source(times)], [(0, 0), (0, 0), (self.guard, 0)])
        return blocks.reshape(self.users, -1)

    def rows(self, times: Any) -> Array:
        """Return where `times` lie among the kept samples."""
        rows: Array = np.minimum(np.searchsorted(self.listen, times), len(self.listen) - 1)
        if (self.listen[rows] != times).any():
            missing = np.setdiff1d(times, self.listen)
            raise ValueError(f"times must be among those in the frame's listen, got {missing}.")
        return rows

    def delayed(self, block: int, times: Array) -> Array:
        """Return x_k(u − l) of one block on its own, with axes (time u, user k, tap l)."""
        body = self.pilots.shape[2]
        sent = times[:, None] - np.arange(self.taps)
        on_air = (sent >= -self.prefix) & (sent < body)
        pilots = self.pilots[:, block, self._source(sent)] * on_air
        return np.ascontiguousarray(pilots.swapaxes(0, 1))

    def matrix(self, block: int, cfo: Array, times: Any = None) -> Array:
        """Return the matrix of eq. (15) for one block, with time counted from its own body.

        It maps the block's channels (user × tap) to its samples at `times`, by default `clean`.
        """
        times = self.clean if times is None else np.asarray(times)
        rotation = np.exp(2j * np.pi / self.subcarriers * np.outer(times, cfo))
        rotated: Array = self.delays[self.kinds[block]][self.rows(times)] * rotation[..., None]
        return rotated.reshape(len(times), -1)

    @cached_property
    def senders(self) -> Array:
        """Whether each (user, block) holds any pilots."""
        return np.any(self.pilots, axis=2)

    @cached_property
    def whole(self) -> "Frame":
        """The same frame, with every sample kept."""
        return replace(self, listen=np.arange(-self.lead, self.pilots.shape[2]))

    # Tables for speed, each worked out at its first use.
    kinds = cached_property(frame_tables.kinds)
    delays = cached_property(frame_tables.delays)
    schedule = cached_property(frame_tables.schedule)
    pattern_numbers = cached_property(frame_tables.pattern_numbers)
    unmixing = cached_property(frame_tables.unmixing)
    key = cached_property(frame_tables.key)
