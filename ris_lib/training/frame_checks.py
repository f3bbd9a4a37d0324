"""What a `Frame` must satisfy."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..arrays import Array

if TYPE_CHECKING:
    from .frame import Frame


def checked_fields(frame: "Frame") -> Iterator[tuple[str, Any]]:
    """Yield each field in its standard form. A later check sees the fields yielded before it."""
    for name, axes in (("pilots", ("user", "block", "sample")), ("patterns", ("path", "block"))):
        yield name, checks.finite_array(name, getattr(frame, name), axes).astype(complex)
    yield "taps", checks.whole("taps", frame.taps)
    yield "prefix", checks.whole("prefix", frame.prefix, 0)
    yield "guard", checks.whole("guard", frame.guard, 0)
    yield "prefix_from", checks.choice("prefix_from", frame.prefix_from, ("end", "start"))
    if frame.patterns.shape[1] != frame.blocks:
        raise ValueError(
            f"patterns must have one column for each of the {frame.blocks} blocks of pilots, "
            f"got shape {frame.patterns.shape}."
        )
    if not np.allclose(direct := frame.patterns[0], 1):
        raise ValueError(f"patterns must have 1 in all of row 0, the direct path, got {direct}.")
    times = np.arange(-frame.lead, frame.pilots.shape[2])
    listen = times[frame.guard :] if frame.listen is None else np.asarray(frame.listen)
    if not (listen.size and np.array_equal(listen, np.intersect1d(listen, times))):
        raise ValueError(
            f"listen must be rising times from {times[0]} to {times[-1]}, got {listen}."
        )
    yield "listen", listen.astype(int)
    yield "pairs", None if frame.pairs is None else _checked_pairs(frame, np.asarray(frame.pairs))


def _checked_pairs(frame: "Frame", pairs: Array) -> Array:
    if pairs.ndim != 2 or pairs.shape[1] != 4 or pairs.dtype.kind not in "iu":
        got = f"got shape {pairs.shape} of type {pairs.dtype}"
        raise ValueError(f"pairs must be whole-number rows (user, block, early, late), {got}.")
    user, block, early, late = pairs.T
    users, lags = frame.users, set(zip(user, late - early, strict=True))
    if set(user) != set(range(users)) or len(lags) != users or (late <= early).any():
        raise ValueError(f"pairs must give each of the users 0 to {users - 1} one positive lag.")
    if block.min() < 0 or block.max() >= frame.blocks:
        got = f"got {block.min()} to {block.max()}"
        raise ValueError(f"pairs must name blocks from 0 to {frame.blocks - 1}, {got}.")
    frame.rows(pairs[:, 2:])
    return pairs
