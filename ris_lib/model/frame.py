"""`Frame`: what the users send, what the RIS does, and which samples the receiver keeps."""

import hashlib
import pickle
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from .patterns import dft_patterns, pseudo_inverse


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
        Fewer run faster. Like `pairs`, it must follow when you replace a frame's pilots.
    origin : int
        The time at which the first body starts.
    prefix_from : str
        Which samples of the body the prefix copies: its "end", which is the standard cyclic
        prefix, or its "start", as the paper prints it.
    guard : int
        Silent samples before each prefix.
    clock_ratio : float
        The share by which a user's sample clock runs fast, for each subcarrier spacing of its CFO.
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
    clock_ratio: float = 0.0

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        pilots = checks.finite_array("pilots", self.pilots, ("user", "block", "sample"))
        keep("pilots", pilots.astype(complex))
        keep("patterns", checked_patterns(self.patterns, self.blocks))
        keep("taps", checks.whole("taps", self.taps))
        keep("prefix", checks.whole("prefix", self.prefix, 0))
        keep("guard", checks.whole("guard", self.guard, 0))
        keep("clock_ratio", checks.real("clock_ratio", self.clock_ratio, 0))
        keep("prefix_from", checks.choice("prefix_from", self.prefix_from, ("end", "start")))
        times = np.arange(-self.lead, pilots.shape[2])
        listen = times[self.guard :] if self.listen is None else self.listen
        keep("listen", checked_listen(listen, times))
        if self.pairs is not None:
            keep("pairs", checked_pairs(self.pairs, self.users, self.blocks))
            self.rows(self.pairs[:, 2:])  # it refuses times that are not kept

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

    @property
    def body(self) -> Array:
        """Those of them that follow the prefix."""
        return self.clean[self.clean >= 0]

    def rotation(self, times: Array, cfo: Array) -> Array:
        """Return exp(j2π ε t / N), the phase that the CFOs have reached, as (time, user)."""
        return np.exp(2j * np.pi / self.subcarriers * np.outer(times, cfo))

    def slips(self, cfo: Array) -> Array:
        """Return how many samples each user's clock is ahead, as (block, user)."""
        return np.outer(self.starts, self.clock_ratio * cfo)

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
            raise ValueError(
                f"The frame does not keep the times {missing}. They count from the end of the "
                "prefix. To keep every sample, use dataclasses.replace(frame, listen=None)."
            )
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
        pilots = self.delays[self.kinds[block]][self.rows(times)]
        return (pilots * self.rotation(times, cfo)[..., None]).reshape(len(times), -1)

    @cached_property
    def senders(self) -> Array:
        """Whether each (user, block) holds any pilots."""
        return np.any(self.pilots, axis=2)

    @cached_property
    def repeats(self) -> Array:
        """The blocks with the pilots and the pattern of block 0, itself included."""
        same_pattern = self.pattern_numbers == self.pattern_numbers[0]
        return np.flatnonzero(same_pattern & np.equal(self.kinds, 0))

    @cached_property
    def whole(self) -> "Frame":
        """The same frame, with every sample kept."""
        return replace(self, listen=np.arange(-self.lead, self.pilots.shape[2]))

    # The rest is for speed: alike blocks, and alike frames, share their work.

    @cached_property
    def kinds(self) -> list[int]:
        """For each block, the first block with the same pilots."""
        first: dict[bytes, int] = {}
        return [first.setdefault(self.pilots[:, b].tobytes(), b) for b in range(self.blocks)]

    @cached_property
    def delays(self) -> dict[int, Array]:
        """`delayed` at the kept times, for each kind of block."""
        return {kind: self.delayed(kind, self.listen) for kind in set(self.kinds)}

    @cached_property
    def schedule(self) -> Array | None:
        """The DFT pattern of each block, if the frame uses all of those and no others."""
        if self.blocks < len(self.patterns):
            return None
        dft = dft_patterns(len(self.patterns))
        steps = -np.angle(self.patterns[1 % len(dft)]) / (2 * np.pi)  # from one path to the next
        nearest: Array = np.rint(steps * len(dft)).astype(int) % len(dft)
        same = np.allclose(dft[:, nearest], self.patterns, rtol=0, atol=1e-12)
        return nearest if same and len(set(nearest)) == len(dft) else None

    @cached_property
    def pattern_numbers(self) -> Array:
        """For each block, a number that it shares with the blocks of the same pattern."""
        return np.unique(self.patterns.round(10) + 0, axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def unmixing(self) -> tuple[Array, int]:
        """The patterns' pseudo-inverse as (path, block), and how many paths they tell apart."""
        patterns = self.patterns if self.patterns.imag.any() else self.patterns.real
        inverse = pseudo_inverse(patterns)
        return inverse.T, round(np.sum(inverse.T * patterns).real)

    @cached_property
    def key(self) -> str:
        """Equal for frames that give the same received samples."""
        given = (getattr(self, field.name) for field in fields(self))
        values = [(x.shape, x.tobytes()) if isinstance(x, np.ndarray) else x for x in given]
        return hashlib.sha256(pickle.dumps((type(self).__name__, values))).hexdigest()


# What its arrays must satisfy


def checked_patterns(given: Any, blocks: int) -> Array:
    """Return the patterns, if each block has one and the direct path is always on."""
    patterns = checks.finite_array("patterns", given, ("path", "block")).astype(complex)
    if patterns.shape[1] != blocks:
        raise ValueError(
            f"patterns must have one column for each of the {blocks} blocks of pilots, "
            f"got shape {patterns.shape}."
        )
    if not np.allclose(direct := patterns[0], 1):
        raise ValueError(f"patterns must have 1 in all of row 0, the direct path, got {direct}.")
    return patterns


def checked_listen(given: Any, times: Array) -> Array:
    """Return the kept times, if they rise and lie among a block's `times`."""
    listen = np.asarray(given)
    if not (listen.size and np.array_equal(listen, np.intersect1d(listen, times))):
        raise ValueError(
            f"listen must be rising times from {times[0]} to {times[-1]}, got {listen}."
        )
    return listen.astype(int)


def checked_pairs(given: Any, users: int, blocks: int) -> Array:
    """Return the pairs, if every user has some, and all of them with one lag."""
    pairs = np.asarray(given)
    if pairs.ndim != 2 or pairs.shape[1] != 4 or pairs.dtype.kind not in "iu":
        got = f"got shape {pairs.shape} of type {pairs.dtype}"
        raise ValueError(f"pairs must be whole-number rows (user, block, early, late), {got}.")
    user, block, early, late = pairs.T
    lags = set(zip(user, late - early, strict=True))
    if set(user) != set(range(users)) or len(lags) != users or (late <= early).any():
        raise ValueError(f"pairs must give each of the users 0 to {users - 1} one positive lag.")
    if block.min() < 0 or block.max() >= blocks:
        got = f"got {block.min()} to {block.max()}"
        raise ValueError(f"pairs must name blocks from 0 to {blocks - 1}, {got}.")
    return pairs
