"""Beyond the paper: `rank_one` and `refresh`, for users who share the hop to the base station."""

import math

import numpy as np

from ..arrays import Array, best_rank_one, from_bins, to_bins
from ..model.frame import Frame
from ..scenario import Scenario
from .anchored import (
    anchored_frame,
    cfo_from_repeats,
    check_blocks,
    refine_cfo_from_repeats,
    reordered,
    shared_rows,
    solve_regularized,
)
from .estimators import Observation, coarse_cfo, solve_groups, to_paths
from .scheme import Scheme

# A fit of rank one
#
# On each of L frequency bins, an element's (user, antenna) matrix is then a column times a row. It
# has rank one, and K + M − 1 unknowns in place of KM.


def fit_rank_one(seen: Observation, g: Array) -> Array:
    """Replace each element's matrices by their best fits."""
    h = to_bins(g)
    column, row = best_rank_one(h[1:])
    h[1:] = column * row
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


# A short frame that learns only the users' side
#
# The RIS and the base station do not move. So an earlier `rank_one` frame has already shown from
# which direction each element reaches the antennas. Several elements can then share one row of the
# patterns, and the antennas tell them apart. That takes scattering on their hop, and clearly more
# antennas than elements in a row.


def least_refresh_blocks(scenario: Scenario) -> int:
    """Return the fewest blocks with which the scheme "refresh" can work: ⌈R/M⌉ + 2.

    One serves the direct path, one is a repeat, and each other tells M elements apart. Every
    user must also lead a block before the repeat.

    >>> least_refresh_blocks(Scenario()), least_refresh_blocks(Scenario(antennas=100))
    (6, 4)
    """
    return max(math.ceil(scenario.elements / scenario.antennas) + 2, scenario.users + 1)


def refresh_frame(s: Scenario) -> Frame:
    """Deal the rows of a small pattern matrix out to the elements, and repeat block 0 last."""
    if s.refresh_blocks < (least := least_refresh_blocks(s)):
        raise ValueError(
            f"refresh_blocks must be at least {least} for {s.users} users, {s.elements} elements "
            f"and {s.antennas} antennas, got {s.refresh_blocks}."
        )
    check_blocks(s, "refresh_blocks")
    count = s.refresh_blocks - 1
    frame = shared_rows(s, np.r_[0, 1 + np.arange(s.elements) % (count - 1)], count)
    return reordered(frame, [*range(frame.blocks), 0])


def _directions(seen: Observation) -> Array:
    """Each element's direction across the antennas, (path, bin, antenna), of mean power 1."""
    assert seen.earlier is not None
    rows = best_rank_one(to_bins(np.nan_to_num(seen.earlier)))[1][:, :, 0].astype(complex)
    return rows / math.sqrt(max(float(np.mean(abs(rows[1:]) ** 2)), 1e-300))


def _fit(seen: Observation, cfo: Array, directions: Array) -> tuple[Array, float]:
    return _split(seen, to_paths(solve_groups(seen, cfo)), directions)


def _split(seen: Observation, g: Array, directions: Array) -> tuple[Array, float]:
    """Split each row's sum among its elements. Also return the energy that is left over."""
    frame, h = seen.frame, to_bins(g).astype(complex)
    row_of = np.unique(frame.patterns.round(10) + 0, axis=0, return_inverse=True)[1].ravel()
    # The members of a row hold equal shares of its sum. The ridge is its noise over their power.
    path_power = np.mean(abs(h[1:]) ** 2) * len(row_of[1:]) / len(set(row_of[1:]))
    noise = seen.noise_power / frame.blocks / abs(frame.pilots).max() ** 2
    ridge = max(noise / max(path_power, 1e-300), 1e-12)
    unexplained = 0.0
    for row in set(row_of[1:]):
        members = np.flatnonzero(row_of == row)
        row_sum = h[members].sum(axis=0)  # (bin, user, antenna)
        known = directions[members].swapaxes(0, 1)  # (bin, member, antenna)
        adjoint = known.conj().swapaxes(1, 2)
        normal = known @ adjoint + ridge * np.eye(len(members))
        gains = row_sum @ adjoint @ np.linalg.inv(normal)  # (bin, user, member)
        h[members] = gains.transpose(2, 0, 1)[..., None] * directions[members][:, :, None]
        unexplained += np.sum(abs(row_sum - gains @ known) ** 2)
    return from_bins(h), unexplained


def cfo_from_ends(seen: Observation) -> Array:
    """Line up the first block with the last. Near ±0.5, the other sign may fit better."""
    coarse = coarse_cfo(seen)
    cfo, near_edge = refine_cfo_from_repeats(seen, coarse), np.flatnonzero(abs(coarse) > 0.48)
    equations = seen.samples.shape[2] * (seen.frame.blocks - 2)
    if not near_edge.size or equations < len(seen.frame.patterns):  # too few: every CFO would fit
        return cfo
    directions = _directions(seen)
    least = _fit(seen, cfo, directions)[1]
    for user in near_edge:
        flipped = coarse.copy()
        flipped[user] -= np.sign(coarse[user])
        other = refine_cfo_from_repeats(seen, flipped)
        if (left := _fit(seen, other, directions)[1]) < 0.9 * least:
            coarse, cfo, least = flipped, other, left
    return cfo


def solve_along_directions(seen: Observation, cfo: Array) -> Array:
    """For each row and bin, a ridge solve for one gain for each user and element."""
    return _fit(seen, cfo, _directions(seen))[0]


def _along_directions(seen: Observation, g: Array) -> Array:
    return _split(seen, g, _directions(seen))[0]


SCHEMES = (
    RANK_ONE,
    Scheme(
        "refresh",
        refresh_frame,
        cfo_from_ends,
        solve_along_directions,
        earlier=RANK_ONE,
        doubt=lacks_shared_hop,
        refine=_along_directions,
    ),
)
