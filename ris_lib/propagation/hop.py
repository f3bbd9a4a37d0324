"""One stretch of multipath: a line of sight, and Rayleigh rays that make up the other taps."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..draws import complex_normal


def paper_taps(taps: int, scattered: float) -> tuple[Array, Array]:
    """Return the paper's deterministic taps, and the (tap, ray) weights of its Rayleigh rays."""
    first = np.arange(taps) == 0
    fading = ~first if taps > 1 else first  # a single tap is Rician
    return first * math.sqrt(1 - scattered), np.diag(fading * math.sqrt(scattered / fading.sum()))


@dataclass(frozen=True, eq=False)
class Hop:
    """What is fixed about a hop. `phases` (path, user, antenna) are those of its line of sight.

    `mixing` correlates the last paths, which are the elements.
    """

    fixed: Array
    weights: Array
    phases: Array
    mixing: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of (paths, users, rays, antennas) that it draws."""
        paths, users, antennas = self.phases.shape
        return paths, users, self.weights.shape[1], antennas

    def draw(self, rng: np.random.Generator, random_phases: bool) -> tuple[Array, Array | None]:
        """Draw its unit rays, and perhaps phases in place of the fixed ones."""
        rays = complex_normal(rng, *self.shape)
        if not random_phases:
            return rays, None
        return rays, np.exp(2j * np.pi * rng.random(self.phases.shape)).astype(np.complex64)

    def split(self, rays: Array, rng: np.random.Generator, count: int) -> Array:
        """Return `count` independent parts that add up to the rays."""
        parts = complex_normal(rng, count, *rays.shape) / np.float32(math.sqrt(count))
        parts += (rays - parts.sum(axis=0)) / count
        return parts

    def scattered(self, rays: Array) -> Array:
        """Weight the rays by the delay profile, into (path, user, tap, antenna)."""
        parts, weights = rays.view(np.float32), self.weights.astype(np.float32)  # they are real
        diagonal = np.array_equal(weights, np.diag(np.diag(weights)))
        parts = parts * np.diag(weights)[:, None] if diagonal else weights @ parts
        if self.mixing is not None:
            elements = len(self.mixing)
            parts[-elements:] = np.tensordot(self.mixing, parts[-elements:], axes=1)
        return parts.view(np.complex64)

    def taps(self, rays: Array, phases: Array | None) -> Array:
        """Add the line of sight to the scattered taps."""
        taps = self.scattered(rays)
        for tap in np.flatnonzero(self.fixed):
            taps[:, :, tap] += np.float32(self.fixed[tap]) * (
                self.phases if phases is None else phases
            )
        return taps


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseHop(Hop):
    """A hop that scatters in a few plane waves, each with a random direction, delay and amplitude.

    `elements` (path, 2) and `antennas` are its places along the surface and the array, in
    wavelengths. The mean delay profile is that of a `Hop`.
    """

    waves: int
    elements: Array
    antennas: Array

    def draw(self, rng: np.random.Generator, random_phases: bool) -> tuple[Array, None]:
        """Draw the taps of each wave, as (wave, path, user, tap, antenna)."""
        paths, users, taps, antennas = self.shape
        drawn = np.zeros((self.waves, paths, users, taps, antennas), np.complex64)
        for wave, user in np.ndindex(self.waves, users):
            sine, angle = math.sqrt(rng.random()), 2 * np.pi * rng.random()  # anywhere in front
            at_surface = self.elements @ [sine * math.cos(angle), sine * math.sin(angle)]
            at_array = self.antennas * rng.uniform(-1, 1)
            phases = np.exp(2j * np.pi * np.add.outer(at_surface, at_array))
            tap = rng.integers(min(1, taps - 1), taps)
            drawn[wave, :, user, tap] = complex_normal(rng, 1) * phases
        return drawn, None

    def split(self, rays: Array, rng: np.random.Generator, count: int) -> Array:
        """A plane wave has one Doppler shift, so it goes whole into one of the parts."""
        chosen = rng.integers(count, size=(self.waves, 1, self.shape[1], 1, 1))
        return np.array([rays * (chosen == part) for part in range(count)])

    def scattered(self, rays: Array) -> Array:
        """Add up the waves, which share the scattered power."""
        return rays.sum(axis=0) * np.float32(math.sqrt((self.weights**2).sum() / self.waves))


def in_a_row(first: Array, second: Array) -> Array:
    """Convolve (element, user, tap, 1) with (element, 1, tap, antenna), as a matrix product."""
    elements, users, length, _ = first.shape
    delays = second.shape[2]
    shifted = np.zeros((elements, users, length + delays - 1, delays), first.dtype)
    for delay in range(delays):
        shifted[:, :, delay : delay + length, delay] = first[..., 0]
    return shifted @ second
