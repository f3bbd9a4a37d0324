"""Where the search `best` starts its last climb: at the winner of a race between many starts."""

import numpy as np

from ..arrays import Array
from .objective import Objective, gram, power_method, project

_BATCH = 32  # starts that climb together, which bounds the memory


def _batches(starts: Array) -> list[Array]:
    return [starts[first : first + _BATCH] for first in range(0, len(starts), _BATCH)]


def _highest(f: Objective, starts: Array, count: int) -> Array:
    """Return the `count` rows of `starts` with the highest objective, the best first."""
    values = np.concatenate([f.values(f.field(batch.T).T) for batch in _batches(starts)])
    return starts[np.argsort(-values, kind="stable")[:count]]


def _climb(f: Objective, starts: Array, stride: float) -> Array:
    """Take 20 shrinking steps from each row of `starts`, the first of `stride` radians.

    The steps have a set length and keep some momentum, so they pass over small local maxima.
    """
    angles, velocity = np.angle(starts), np.zeros(starts.shape)
    for length in np.geomspace(stride, stride / 10, 20):
        phases = np.exp(1j * angles)
        slope = (f.gradient(f.field(phases.T).T) * phases.conj()).imag
        steepness = np.sqrt((slope**2).mean(axis=1, keepdims=True))
        velocity = 0.7 * velocity + length * slope / np.maximum(steepness, 1e-300)
        angles = angles + velocity
    return np.exp(1j * angles)


def promising_start(f: Objective, given: Array) -> Array:
    """Return phases near a high maximum of `f`, and no worse than `given`."""
    # A small surface has a few maxima of very different heights, so it pays to try them all.
    # A large one has countless maxima of nearly one height, and each try costs more.
    powered, blind, runners = (128, 128, 256) if f.paths <= 24 else (24, 0, 4)
    random = np.exp(2j * np.pi * np.random.default_rng(0).random((powered + blind, f.paths)))
    form = gram(f.h)
    strongest = project(np.linalg.eigh(form)[1][:, -4:])
    high_power = power_method(form, np.c_[given, strongest, random[:powered].T], f.paths).T
    starts = _highest(f, np.vstack([given, high_power, random[powered:]]), runners)

    leader, stride = starts[0], 0.3
    if f.upper_bound(leader) <= 1.001 * f.value(f.field(leader)):  # usual with a line of sight
        return leader
    while len(starts) > 1:  # the best quarter goes on to the next round
        starts = np.vstack([_climb(f, batch, stride) for batch in _batches(starts)])
        starts, stride = _highest(f, starts, max(len(starts) // 4, 1)), stride / 2
    return _highest(f, np.vstack([leader, starts]), 1)[0]


def loudest_phases(h: Array) -> Array:
    """Return phases that make ‖h φ‖ large: those of its strongest row, improved step by step."""
    steered = h[np.argmax(np.sum(abs(h) ** 2, axis=1))].conj()
    for _ in range(20):  # each step aligns every path with what all of them gave
        phases = np.exp(1j * np.angle(steered))
        steered = ((h @ phases).conj() @ h).conj()
    return phases
