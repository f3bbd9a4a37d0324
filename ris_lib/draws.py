"""Random numbers that depend only on the seed, the trial and what they are for."""

import math

import numpy as np

from .arrays import Array

_PURPOSES = (
    "channel", "cfo", "noise", "sync noise", "phase noise", "earlier phase noise",
    "ris phases", "symbols", "data noise", "motion", "age", "surface", "metric",
)  # fmt: skip
_ANY_TEXT = 1000  # in place of a number from that list, before the text itself
_PIECE = 1 << 14  # samples at a time, so that the work stays in the processor's cache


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


class Draws:
    """The random numbers of one trial."""

    def __init__(self, seed: int, trial: int) -> None:
        self.seed, self.trial = seed, trial
        self._drawn: dict[str, tuple[np.random.Generator, Array]] = {}

    def rng(self, purpose: str) -> np.random.Generator:
        """Return this trial's stream for one purpose, from its start."""
        return generator(self.seed, self.trial, purpose)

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
