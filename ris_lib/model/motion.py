"""Moving users, by Jakes' model.

A scattered tap on the users' side is a sum of waves that arrive from all around. Each has its own
Doppler shift, so the tap's autocorrelation is J₀(2π f_D τ).

The line of sight changes only if the users have a heading. Its phases then follow the distances.
The Doppler shift towards the surface's centre is common to all elements, and joins the CFO.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, best_rank_one, from_bins, mix, stack, to_bins
from ..scenario import LIGHT_SPEED, Scenario
from .channel import Drawn, hops, joined, positions

WAVES = 8
"""Evenly spaced directions, at a random angle to the motion. Over many trials J₀ is then exact."""


def doppler_hz(s: Scenario) -> float:
    """The largest Doppler shift, f_D."""
    return s.speed_mps * s.carrier_hz / LIGHT_SPEED


@dataclass(frozen=True, eq=False)
class Waves:
    """Each wave's part of g at time 0, as (wave, path, user, tap, antenna), and its angle.

    `sight` is the part of g that leaves the users on a line of sight.
    """

    parts: Array
    angles: Array
    sight: Any = None

    def changes(self, s: Scenario, times: Array) -> Array:
        """Return the weights (time, wave) of the parts in g(t) − g(0). Times are in samples."""
        shifts_hz = doppler_hz(s) * np.cos(self.angles)
        return np.exp(2j * np.pi * np.outer(times / s.bandwidth_hz, shifts_hz)) - 1

    def under(self, g: Array, patterns: Array) -> Array:
        """Return ḡ and then each wave's part of it, as (pattern, 1 + wave, user, tap, antenna)."""
        return np.stack([_summed(patterns.T, x) for x in (stack(g), *self.parts)], axis=1)

    def at(self, s: Scenario, parts: Array, patterns: Array, times: Array) -> Array:
        """Return ḡ (time, user, tap, antenna) from `under`, with one pattern or one for each."""
        weights = np.c_[np.ones(len(times)), self.changes(s, times)].astype(parts.dtype)
        blocks = weights[:, None] @ parts.reshape(*parts.shape[:2], -1)
        blocks = blocks.reshape(len(times), *parts.shape[2:])
        if s.heading_deg is None:
            return blocks
        return _after_travel(s, blocks, self.sight, patterns, times)


def _summed(weights: Array, part: Array) -> Array:
    """`mix` for a part of g, whose reflected paths are often zero for most users and taps."""
    if len(weights) < 32:  # then looking for the zeros would take longer
        return mix(weights, part)
    blocks = np.multiply.outer(weights[:, 0].astype(part.dtype), part[0])
    used = part[1:].any(axis=(0, -1))
    if used.any():
        blocks[:, used] += mix(weights[:, 1:], part[1:, used])
    return blocks


def split_into_waves(s: Scenario, drawn: Drawn, rng: np.random.Generator) -> Waves:
    """Split the rays on the users' side into independent waves that add up to them."""
    angles = 2 * np.pi * (np.arange(WAVES) + rng.random()) / WAVES
    moving, sight = [], []
    for hop, (rays, phases) in zip(hops(s)[:2], drawn, strict=False):
        moving.append([hop.scattered(wave) for wave in hop.split(rays, rng, WAVES)])
        sight.append(hop.taps(np.zeros_like(rays), phases))
    # The hop from the RIS to the base station, if the profile has one.
    still = [hop.taps(*x) for hop, x in zip(hops(s)[2:], drawn[2:], strict=True)]
    parts = [joined(s, [*wave, *still]) for wave in zip(*moving, strict=True)]
    return Waves(np.array(parts), angles, joined(s, [*sight, *still]))


def _velocity(s: Scenario) -> Array:
    if s.heading_deg is None:
        return np.zeros(3)
    heading = math.radians(s.heading_deg)
    return s.speed_mps * np.array([math.cos(heading), math.sin(heading), 0])


def sight_shift(s: Scenario) -> Array:
    """Return each user's Doppler shift at the surface's centre, in subcarrier spacings."""
    users = positions(s)[0]
    approach_mps: Array = -users @ _velocity(s) / np.linalg.norm(users, axis=1)
    return approach_mps * s.carrier_hz / LIGHT_SPEED * s.subcarriers / s.bandwidth_hz


def _after_travel(s: Scenario, blocks: Array, sight: Array, patterns: Array, times: Array) -> Array:
    """Move the line of sight in `blocks`, which is ḡ as (time, user, tap, antenna).

    `patterns` (path, time) are what the RIS does. The result is without `sight_shift`, which the
    link applies as a CFO.
    """
    users, elements, antennas = positions(s)
    seconds, velocity = times[:, None] / s.bandwidth_hz, _velocity(s)

    def change(offsets: Array) -> Array:
        """The factor minus 1, (time, target), of the paths along `offsets` (target, xyz)."""
        then = np.sum(offsets**2, axis=1)
        now = then + seconds * (2 * offsets @ velocity + seconds * s.speed_mps**2)
        cycles = (np.sqrt(now) - np.sqrt(then)) * (s.carrier_hz / LIGHT_SPEED)
        angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        return np.cos(angle) - 1 - 1j * np.sin(angle)

    coefficients = patterns.T.astype(np.complex64)
    for k, user in enumerate(users):
        weights = np.c_[np.zeros(len(times), np.float32), change(user - elements)] * coefficients
        blocks[:, k] += (
            _summed(weights, sight[:, k]) + change(user - antennas)[:, None] * sight[0, k]
        )
    common = np.exp(-2j * np.pi / s.subcarriers * np.outer(times, sight_shift(s)))
    return blocks * common.astype(blocks.dtype)[..., None, None]


def with_users_moved(g: Array, rng: np.random.Generator) -> Array:
    """Return a channel with the elements' signatures of `g`, but with other users' gains.

    Each element gets the gains of another, so nothing of today's users is left in it.
    """
    h = to_bins(g)
    column, row = best_rank_one(h[1:])
    size = np.maximum(np.linalg.norm(row, axis=-1, keepdims=True), 1e-30)
    h[1:] = (column * size)[rng.permutation(len(row))] * (row / size)
    return from_bins(h)
