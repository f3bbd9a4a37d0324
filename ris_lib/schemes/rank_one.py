"""Beyond the paper: all users share the hop from an element to the base station.

On each of L frequency bins, an element's (user, antenna) matrix is then a column times a row. It
has rank one, and K + M − 1 unknowns in place of KM.
"""

import numpy as np

from ..arrays import Array, dft
from ..estimation.observation import Observation
from ..estimation.shortcuts import to_paths
from .anchored import anchored_frame, cfo_from_repeats, solve_regularized
from .scheme import Scheme


def to_bins(g: Array) -> Array:
    """Return the responses of `g` as (path, bin, user, antenna)."""
    return dft(g.transpose(2, 3, 0, 1), axis=1)


def from_bins(h: Array) -> Array:
    """Undo `to_bins`."""
    return dft(h, axis=1, inverse=True).transpose(2, 3, 0, 1)


def best_rank_one(h: Array) -> tuple[Array, Array]:
    """Return the unit column and the row whose product is nearest to each matrix of `h`.

    The column is the first singular vector. It comes quickest from the small matrix h hᴴ.
    """
    column = np.linalg.eigh(h @ h.conj().swapaxes(-1, -2))[1][..., -1:]
    return column, column.conj().swapaxes(-1, -2) @ h


def fit_rank_one(seen: Observation, g: Array) -> Array:
    """Replace each element's matrices by their best fits."""
    h = to_bins(g)
    column, row = best_rank_one(h[1:])
    h[1:] = column * row
    return from_bins(h)


def with_users_moved(g: Array, rng: np.random.Generator) -> Array:
    """Return a channel with the elements' signatures of `g`, but with other users' gains.

    Each element gets the gains of another, so nothing of today's users is left in it.
    """
    h = to_bins(g)
    column, row = best_rank_one(h[1:])
    size = np.maximum(np.linalg.norm(row, axis=-1, keepdims=True), 1e-30)
    h[1:] = (column * size)[rng.permutation(len(row))] * (row / size)
    return from_bins(h)


def solve_rank_one(seen: Observation, cfo: Array) -> Array:
    """The estimate of `anchored`, and then that fit."""
    g = to_paths(solve_regularized(seen, cfo))
    return fit_rank_one(seen, g) if np.isfinite(g).all() else g


def lacks_shared_hop(g: Array, tolerated: float) -> str | None:
    """Say how much of the reflected power no fit of rank one holds, if more than `tolerated`."""
    h = to_bins(g.astype(complex))[1:]
    column, row = best_rank_one(h)
    left = np.sum(abs(h - column * row) ** 2) / np.sum(abs(h) ** 2)
    if not left > tolerated:
        return None
    return (
        "the users do not share one hop from the RIS to the base station, which puts a floor of "
        f"about {10 * np.log10(left):.0f} dB or more under reflected_nmse. Use profile='two_hop', "
        "more taps for a loaded channel that was cut, or the scheme 'anchored'"
    )


RANK_ONE = Scheme(
    "rank_one",
    anchored_frame,
    cfo_from_repeats,
    solve_rank_one,
    doubt=lacks_shared_hop,
    refine=fit_rank_one,
)
SCHEMES = (RANK_ONE,)
