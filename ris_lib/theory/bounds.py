"""Cramér-Rao bounds for any pilot frame, from its `clean` samples or from all."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, mix, stack
from ..model.frame import Frame
from ..model.patterns import pseudo_inverse
from ..schemes.estimators import invert
from ..schemes.whole import BlockModel


def _offsets(frame: Frame, cfo: Any) -> Array:
    checks.instance("frame", frame, Frame)
    offsets = checks.finite_array("cfo", cfo, ("user",)).real.astype(float)
    return checks.per_user("cfo", offsets, frame.users)


def cfo_bound(frame: Frame, g: Any, cfo: Any, noise_power: float, receiver: str = "own") -> Array:
    """Return each user's least variance of an unbiased CFO estimate, with the channel unknown.

    The Fisher matrix is (2/σ²) Re DᴴPD. D holds the samples' derivatives by the CFOs, and P
    removes what a change of channel could explain. The bound is inf if nothing is left.

    Parameters
    ----------
    frame : Frame
        One of `scheme.frames(scenario)`.
    g : (user, antenna, path, tap)
        The true channel.
    cfo : (user,)
        The true offsets, in subcarrier spacings.
    noise_power : float
        σ² of one sample, linear.
    receiver : str
        "own" counts the frame's `clean` samples, and "whole" all of them.

    Returns
    -------
    The variances (user,), in squared subcarrier spacings.
    """
    g = checks.finite_array("g", g, ("user", "antenna", "path", "tap")).astype(complex)
    cfo, noise_power = _offsets(frame, cfo), checks.real("noise_power", noise_power, 0)
    users, taps = frame.users, frame.taps
    if (g.shape[0], *g.shape[2:]) != (users, len(frame.patterns), taps):
        raise ValueError(
            f"g must have the frame's (users, paths, taps) = {users, len(frame.patterns), taps}, "
            f"got shape {g.shape}."
        )
    if checks.choice("receiver", receiver, ("own", "whole")) == "whole":
        return _inverse_diagonal(*fisher_of_all_samples(frame, g, cfo), noise_power)
    return _inverse_diagonal(*_fisher_of_clean_samples(frame, g, cfo), noise_power)


def _fisher_of_clean_samples(frame: Frame, g: Array, cfo: Array) -> tuple[Array, float]:
    """Return Re DᴴPD, and the energy of D.

    User k's column of D is a matrix times its taps. So the taps enter only by their inner
    products, summed over the blocks and the antennas.
    """
    users, taps, antennas = frame.users, frame.taps, g.shape[1]
    channels = mix(split(frame)[0].T, stack(g))
    fisher, scale = np.zeros((users, users)), 0.0
    basis = ties(frame, cfo)[1] if is_tied(frame) else None
    ruled_out = np.zeros((users, 0 if basis is None else basis.shape[2], antennas), complex)
    rate = 2 * np.pi / frame.subcarriers  # radians a sample, for a CFO of 1

    def by_users(products: Array) -> Array:
        """Add up a matrix over the unknowns, into (user, user)."""
        count = len(products) // frame.subcarriers
        return products.real.reshape(count, users, taps, count, users, taps).sum(axis=(0, 2, 3, 5))

    for matrix, times, starts, unknowns in models(frame, cfo):
        x = channels[unknowns] * frame.rotation(starts, cfo)[:, None, :, None, None]
        x = x.transpose(1, 2, 3, 0, 4).reshape(matrix.shape[1], -1)  # (unknown, group × antenna)
        products = x.conj() @ x.T
        slope = rate * times[:, None] * matrix
        u, strengths, _ = np.linalg.svd(matrix, full_matrices=False)
        u = u[:, strengths > 1e-11 * strengths[0]]
        left = slope - u @ (u.conj().T @ slope)
        fisher += by_users(left.conj().T @ left * products)
        scale += float(by_users(slope.conj().T @ slope * products).trace())
        if basis is not None:  # the rotation from block to block now counts too
            q, triangle = np.linalg.qr(matrix)
            within, demands = q.conj().T @ slope, basis[unknowns[:, 0]].conj()
            for k, own in enumerate(np.arange(frame.subcarriers).reshape(users, taps)):
                z = within[:, own] @ x[own]
                z += triangle[:, own] @ (x[own] * np.repeat(rate * starts, antennas))
                z = z.reshape(len(z), len(starts), antennas)
                ruled_out[k] += np.tensordot(demands, z, axes=([0, 1], [1, 0]))
    return fisher + np.tensordot(ruled_out.conj(), ruled_out, axes=([1, 2], [1, 2])).real, scale


def _inverse_diagonal(fisher: Array, scale: float, noise_power: float) -> Array:
    values, vectors = np.linalg.eigh(fisher)
    seen = values > 1e-14 * scale
    bound = noise_power / 2 * (vectors[:, seen] ** 2 / values[seen]).sum(axis=1)
    return np.where((vectors[:, ~seen] ** 2).sum(axis=1) > 1e-9, np.inf, bound)


def known_cfo_error(frame: Frame, cfo: Any, noise_power: float) -> Array:
    """Return the channel error of least squares with the true CFOs, σ² tr (AᴴA)⁻¹.

    A takes all taps to the frame's `clean` samples. No unbiased estimator does better on those.

    Parameters
    ----------
    frame : Frame
        One of `scheme.frames(scenario)`.
    cfo : (user,)
        The true offsets, in subcarrier spacings.
    noise_power : float
        σ² of one sample, linear.

    Returns
    -------
    Each user's E‖Ĝ − G‖² at one antenna, as (user,). It is inf for a singular frame.
    """
    cfo, noise_power = _offsets(frame, cfo), checks.real("noise_power", noise_power, 0)
    error = _block_by_block_error(frame, cfo)
    if is_tied(frame) and np.isfinite(error).all():
        W, basis = ties(frame, cfo)
        saved = abs(mix(np.linalg.pinv(distinct_patterns(frame)[0]).T, W @ basis)) ** 2
        error = error - saved.sum(axis=(0, 2)).reshape(frame.users, -1).sum(axis=1)
    return noise_power * error if np.isfinite(error).all() else np.full(frame.users, np.inf)


def _block_by_block_error(frame: Frame, cfo: Array) -> Array:
    """Return `known_cfo_error` at unit noise, if each group of blocks is solved on its own."""
    patterns = split(frame)[0]
    if frame.schedule is not None:  # the DFT's inverse is its adjoint over R + 1
        spread = np.full(len(patterns), 1 / len(patterns))
    elif frame.unmixing[1] == len(patterns):
        spread = (abs(pseudo_inverse(patterns)) ** 2).sum(axis=1)
    else:
        return np.full(frame.users, np.inf)
    error = np.zeros(frame.users)
    for matrix, _, _, unknowns in models(frame, cfo):
        gain = (abs(invert(matrix)) ** 2).sum(axis=1).reshape(-1, frame.users, frame.taps)
        error += spread[unknowns].sum(axis=0) @ gain.sum(axis=2)
    return np.where(np.isnan(error), np.inf, error)


# A frame as linear models: groups of blocks, and the equations that tie some together


DENSE_LIMIT = 300_000
"""Entries of a whole frame's matrix up to which a bound may form it."""


def is_tied(frame: Frame) -> bool:
    """Tell whether a frame is best seen as blocks on their own, which a few equations then tie.

    That is a large frame with a few more patterns than it can tell paths apart, as Hadamard's has.
    """
    paths, size = len(frame.patterns), len(frame.clean) * frame.subcarriers
    if frame.schedule is not None or frame.blocks * paths * size <= DENSE_LIMIT:
        return False
    everyone_heard = all(abs(frame.delays[kind]).sum(axis=0).all() for kind in set(frame.kinds))
    solvable = everyone_heard and len(frame.clean) >= frame.subcarriers
    rank = frame.unmixing[1]
    return solvable and rank < distinct_patterns(frame)[0].shape[1] <= 2 * rank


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
    basis = np.linalg.svd(distinct, full_matrices=False)[0][:, : frame.unmixing[1]]
    size = frame.blocks * len(frame.clean) * basis.shape[1] * frame.subcarriers
    checks.fits_memory("A bound for linearly dependent patterns", 100 * size)
    return basis, [np.arange(frame.blocks)], [(basis.conj().T @ frame.patterns).T]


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
    checks.fits_memory("A bound for these patterns", 64 * (null.size + len(null)) * N**2)
    W = np.empty((len(null), N, N), complex)
    for matrix, _, starts, unknowns in models(frame, cfo):
        back = frame.rotation(-starts, np.repeat(cfo, frame.taps))
        W[unknowns[:, 0]] = back[..., None] * np.linalg.inv(np.linalg.qr(matrix)[1])
    demands = np.einsum("gc,gij->gjci", null, W).conj().reshape(len(null) * N, -1)
    return W, np.linalg.qr(demands)[0].reshape(len(null), N, -1)


# The Fisher information in all the samples of a frame, echoes included


def fisher_of_all_samples(frame: Frame, g: Array, cfo: Array) -> tuple[Array, float]:
    """Return Re DᴴPD as in `cfo_bound`, and the energy of D.

    First every block gets a free channel. If there are more blocks than the patterns have
    dimensions, those channels are tied together, and that adds information.
    """
    from scipy.linalg import null_space

    model = BlockModel(frame, cfo, range(frame.blocks), frame.taps)
    angles = model.rate * (frame.starts - frame.lead)  # of each block's start, for a CFO of 1
    rotation = frame.rotation(frame.starts - frame.lead, np.repeat(cfo, frame.taps))[..., None]
    is_free = frame.unmixing[1] == frame.blocks
    if not is_free:  # each vector n with Φn = 0 demands that Σ n_b ḡ_b = 0: a row of C for each tap
        null = null_space(frame.patterns, 1e-10)
        checks.fits_memory("A bound for these patterns", 64 * null.size * frame.subcarriers**2)
        adjoint = np.kron(null.conj()[:, None], np.eye(frame.subcarriers)) * rotation  # Cᴴ
        covariance = np.tensordot(adjoint.conj(), _solve_normal(model, adjoint), ([0, 1], [0, 1]))

    # The information is a sum over the antennas, so a few at a time keep the memory small.
    fisher, energy, broken = np.zeros((frame.users, frame.users)), 0.0, []
    for part in np.array_split(g, min(g.shape[1], 2 * frame.users), axis=1):
        x = mix(frame.patterns.T, stack(part)).reshape(*rotation.shape[:2], -1) * rotation
        slopes = model.slopes(x)
        mimics = [model.solve(slope) for slope in slopes]  # the channels that come nearest
        left = np.array([model.left_by(*pair).ravel() for pair in zip(mimics, slopes, strict=True)])
        fisher += (left.conj() @ left.T).real
        energy += sum(np.vdot(slope, slope).real for slope in slopes)
        if not is_free:  # how far each of those breaks the demands, as (demand, user, antenna)
            for user, own in enumerate(np.arange(frame.subcarriers).reshape(frame.users, -1)):
                mimics[user][:, own] += 1j * angles[:, None, None] * x[:, own]
            broken.append(np.tensordot(adjoint, np.conj(mimics), ([0, 1], [1, 2])).conj())
    if is_free:
        return fisher, energy
    all_broken = np.concatenate(broken, axis=2)
    weighted = np.linalg.solve(covariance, all_broken.reshape(len(covariance), -1))
    tied = np.einsum("dkm,djm->kj", all_broken.conj(), weighted.reshape(all_broken.shape))
    return fisher + tied.real, energy


def _solve_normal(model: BlockModel, right: Array) -> Array:
    """Return (AᴴA)⁻¹ times `right`, by the two sweeps of `BlockModel.solve`."""
    heads = [matrix[: model.reach] for matrix in model.matrices]
    echoes = [matrix[model.period :] for matrix in model.matrices]
    x = np.empty(right.shape, complex)
    for b in range(len(x)):
        passed_on = heads[b].conj().T @ (echoes[b - 1] @ x[b - 1]) if b > 0 else 0
        x[b] = model.inverses[b] @ (right[b] - passed_on)
    for b in reversed(range(len(x) - 1)):
        x[b] -= model.solvers[b][:, model.period :] @ (heads[b + 1] @ x[b + 1])
    return x
