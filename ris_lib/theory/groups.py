"""A frame as linear models: groups of blocks, and the equations that tie some together."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..training.frame import Frame

DENSE_LIMIT = 300_000
"""Entries of a whole frame's matrix up to which a bound may form it."""


def is_tied(frame: Frame) -> bool:
    """Tell whether a frame is best seen as blocks on their own, which a few equations then tie.

    That is a large frame with more patterns than paths, such as Hadamard's.
    """
    paths, size = len(frame.patterns), len(frame.clean) * frame.subcarriers
    if frame.schedule is not None or frame.blocks * paths * size <= DENSE_LIMIT:
        return False
    everyone_heard = all(abs(frame.delays[kind]).sum(axis=0).all() for kind in set(frame.kinds))
    solvable = everyone_heard and len(frame.clean) >= frame.subcarriers
    return solvable and frame.unmixing[1] == paths < distinct_patterns(frame)[0].shape[1]


def distinct_patterns(frame: Frame) -> tuple[Array, Array]:
    """Return the distinct patterns, and which of them each block uses."""
    first = np.unique(frame.pattern_numbers, return_index=True)[1]
    return frame.patterns[:, first], frame.pattern_numbers


def split(frame: Frame) -> tuple[Array, list[Array], list[Array]]:
    """Split a frame into groups of blocks that share no unknown with another group.

    Returns the patterns (path, unknown), and each group's blocks and (block, unknown) weights.
    """
    distinct, group = distinct_patterns(frame)
    count = distinct.shape[1]
    if frame.schedule is not None or is_tied(frame) or np.linalg.matrix_rank(distinct) == count:
        blocks = [np.flatnonzero(group == i) for i in range(count)]
        return distinct, blocks, [np.ones((len(b), 1)) for b in blocks]
    size = frame.blocks * len(frame.clean) * len(distinct) * frame.subcarriers
    checks.fits_memory("A bound for linearly dependent patterns", 100 * size)
    return np.eye(len(distinct)), [np.arange(frame.blocks)], [frame.patterns.T]


def models(frame: Frame, cfo: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For each distinct model: its matrix, row times, and its groups' start times and unknowns."""
    _, groups, weights = split(frame)
    alike: dict[tuple[Any, ...], list[int]] = {}
    for i, blocks in enumerate(groups):
        alike.setdefault(tuple((frame.kinds[b], b - blocks[0]) for b in blocks), []).append(i)
    for members in alike.values():
        blocks, weight = groups[members[0]], weights[members[0]]
        offsets = frame.period * (blocks - blocks[0])
        rotations = frame.rotation(offsets, np.repeat(cfo, frame.taps))
        rows = [
            np.kron(w, frame.matrix(b, cfo) * t)
            for b, w, t in zip(blocks, weight, rotations, strict=True)
        ]
        starts = frame.starts[[groups[i][0] for i in members]]
        unknowns = np.array(members)[:, None] + np.arange(weight.shape[1])
        yield np.vstack(rows), (offsets[:, None] + frame.clean).ravel(), starts, unknowns


def ties(frame: Frame, cfo: Array) -> tuple[Array, Array]:
    """Return the whitened errors that the ties between the blocks rule out.

    Group i's error is W_i z_i with white z_i. A vector n with Φn = 0 demands Σ n_i W_i z_i = 0.
    Returns W (group, N, N), and an orthonormal basis (group, N, tie) of what z then cannot hold.
    """
    from scipy.linalg import null_space

    null, N = null_space(distinct_patterns(frame)[0]), frame.subcarriers
    W = np.empty((len(null), N, N), complex)
    for matrix, _, starts, unknowns in models(frame, cfo):
        back = frame.rotation(-starts, np.repeat(cfo, frame.taps))
        W[unknowns[:, 0]] = back[..., None] * np.linalg.inv(np.linalg.qr(matrix)[1])
    demands = np.einsum("gc,gij->gjci", null, W).conj().reshape(len(null) * N, -1)
    return W, np.linalg.qr(demands)[0].reshape(len(null), N, -1)
