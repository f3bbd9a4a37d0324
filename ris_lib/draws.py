"""Random numbers that depend only on the seed, the trial and what they are for."""

import math
import random
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .arrays import Array

_PURPOSES = (
    "channel", "cfo", "noise", "sync noise", "phase noise", "earlier phase noise",
    "ris phases", "symbols", "data noise", "motion", "age", "surface", "metric",
)  # fmt: skip
_ANY_TEXT = 1000  # in place of a number from that list, before the text itself
_PIECE = 1 << 14  # samples at a time, so that the work stays in the processor's cache

GLOBAL_GENERATORS = (vars(np.random)["rand"].__self__, vars(random)["seed"].__self__)
"""The generators behind `np.random.rand()` and `random.random()`."""


def generator(seed: int, trial: int, purpose: str) -> np.random.Generator:
    """Return the independent stream of one trial for one purpose, which may be any text."""
    if not isinstance(purpose, str):
        raise ValueError(f"purpose must be text, such as 'fading', got {purpose!r}.")
    if purpose in _PURPOSES:
        key = [_PURPOSES.index(purpose)]
    else:
        key = [_ANY_TEXT, *purpose.encode()]
    sequence = np.random.SeedSequence(seed, spawn_key=(trial, *key))
    return np.random.Generator(np.random.SFC64(sequence))


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Draw unit-power circular Gaussians in single precision, by the Box-Muller transform.

    Each takes one 64-bit word, so a longer draw starts with the shorter one. The 31 bits
    of the radius reach a power of 22, which a Gaussian passes once in 4·10⁹ draws.
    """
    out = np.empty(math.prod(shape), np.complex64)
    for start in range(0, out.size, _PIECE):
        piece = out[start : start + _PIECE]
        words = rng.integers(2**64, size=piece.size, dtype=np.uint64)
        radius = (words >> np.uint64(33)).astype(np.int32).astype(np.float32)
        radius += np.float32(0.5)
        radius *= np.float32(2.0**-31)
        np.sqrt(np.abs(np.log(radius, out=radius), out=radius), out=radius)
        angle = words.astype(np.int32).astype(np.float32)
        angle *= np.float32(np.pi * 2.0**-31)
        np.multiply(radius, np.cos(angle), out=piece.real)
        np.multiply(radius, np.sin(angle), out=piece.imag)
    return out.reshape(shape)


class _StreamForEachDraw(np.random.Generator):
    """A generator whose draws do not move each other, however many numbers each one takes.

    A surface or a front end is called for the pilots and again for the data, with other sizes. So
    a fault that lasts gets the same numbers both times, even behind a jitter for each sample.
    But a draw with one number for each of the `samples` is noise, and is new on every `occasion`.
    """

    def __init__(self, seed: int, trial: int, purpose: str, occasion: str, samples: int) -> None:
        super().__init__(generator(seed, trial, purpose).bit_generator)
        self._origin = seed, trial, purpose, occasion, samples
        self._counts: Counter[Any] = Counter()
        self._streams: dict[str, np.random.Generator] = {}

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("_") or name == "bit_generator":
            return super().__getattribute__(name)
        seed, trial, purpose, occasion, samples = self._origin
        # A draw is known by the lines of code that led to it, so a loop moves no later one.
        lines = tuple(line for _, line in traceback.walk_stack(None))
        self._counts[lines] = min(self._counts[lines] + 1, 8)
        if self._counts.total() > 1:
            purpose += f" {list(self._counts).index(lines)} {self._counts[lines]}"

        def method(stream: str) -> Any:
            if stream not in self._streams:
                self._streams[stream] = generator(seed, trial, stream)
            return getattr(self._streams[stream], name)

        def draw(*arguments: Any, **named: Any) -> Any:
            drawn = method(purpose)(*arguments, **named)
            if occasion and samples in getattr(drawn, "shape", ()):
                return method(f"{purpose} {occasion}")(*arguments, **named)
            return drawn

        return draw


def _reseed(held: Any, seed: int) -> Any:
    """Seed any kind of generator. Return a function that puts it back as it was."""
    if isinstance(held, np.random.SeedSequence):
        settings: Any = held.state
        type(held).__init__(held, seed)
        return lambda: type(held).__init__(held, **settings)
    if isinstance(held, np.random.Generator):
        bits, before = held.bit_generator, held.bit_generator.state
        bits.state = type(bits)(seed).state
        restore_spawning = _reseed(bits.seed_seq, seed) if bits.seed_seq else None

        def restore() -> None:
            bits.state = before
            if restore_spawning:
                restore_spawning()

        return restore
    if isinstance(held, np.random.RandomState):
        state = held.get_state(legacy=False)
        held.seed([seed >> 32, seed & 0xFFFFFFFF])
        return lambda: held.set_state(state)
    pythons = held.getstate()
    held.seed(seed)
    return lambda: held.setstate(pythons)


class Draws:
    """The random numbers of one trial."""

    def __init__(self, seed: int, trial: int) -> None:
        self.seed, self.trial = seed, trial
        self._drawn: dict[str, tuple[np.random.Generator, Array]] = {}

    def rng(self, purpose: str) -> np.random.Generator:
        """Return this trial's stream for one purpose, from its start."""
        return generator(self.seed, self.trial, purpose)

    def hardware_rng(self, purpose: str, occasion: str, samples: int) -> np.random.Generator:
        """The same for a surface or a front end, with a stream for each of its draws."""
        return _StreamForEachDraw(self.seed, self.trial, purpose, occasion, samples)

    @contextmanager
    def seeding(self, purpose: str, generators: Sequence[Any]) -> Iterator[None]:
        """Seed the generators of the user's code from this trial, and restore them afterwards."""
        count = len(generators)
        seeds: Any = self.rng(f"seeds of {purpose}").integers(2**63, size=count) if count else []
        restorers = [_reseed(x, int(seed)) for x, seed in zip(generators, seeds, strict=True)]
        try:
            yield
        finally:
            for restore in restorers:
                restore()

    def earlier(self) -> "Draws":
        """Return independent numbers for the other frame, from a seed that no run can have."""
        return Draws(self.seed + 2**63, self.trial)

    def noise(self, purpose: str, shape: tuple[int, ...]) -> Array:
        """Return unit noise from that stream. Only what is still missing is drawn."""
        size = math.prod(shape)
        rng, drawn = self._drawn.get(purpose) or (self.rng(purpose), np.empty(0, np.complex64))
        if len(drawn) < size:
            more = complex_normal(rng, size - len(drawn))
            drawn = np.concatenate([drawn, more]) if len(drawn) else more
            self._drawn[purpose] = rng, drawn
        return drawn[:size].reshape(shape)
