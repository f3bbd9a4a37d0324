"""Cramér-Rao bounds for any pilot frame, from its `clean` samples or from all."""

from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, mix, stack
from ..estimation.solving import invert
from ..training.frame import Frame
from .all_samples import fisher_of_all_samples
from .groups import distinct_patterns, is_tied, models, split, ties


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
        The true offsets.
    receiver : str
        "own" counts the frame's `clean` samples, and "whole" all of them.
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
    """Return Re DᴴPD, and the energy of D."""
    users, taps = frame.users, frame.taps
    channels = mix(split(frame)[0].T, stack(g))
    fisher, scale, tied = np.zeros((users, users)), 0.0, is_tied(frame)
    basis, ruled_out = ties(frame, cfo)[1] if tied else None, 0
    for matrix, times, starts, unknowns in models(frame, cfo):
        rotation = frame.rotation(starts, cfo)[:, None, :, None, None]
        x = channels[unknowns] * rotation  # (group, unknown, user, tap, antenna)
        x = x.transpose(2, 1, 3, 0, 4).reshape(users, -1, len(starts) * g.shape[1])
        columns = matrix.reshape(len(times), -1, users, taps).transpose(2, 0, 1, 3)
        signal = columns.reshape(users, len(times), -1) @ x  # (user, sample, group × antenna)
        slope = 2 * np.pi / frame.subcarriers * times[:, None] * signal
        u, strengths, _ = np.linalg.svd(matrix, full_matrices=False)
        u = u[:, strengths > 1e-11 * strengths[0]]
        left = (slope - u @ (u.conj().T @ slope)).reshape(users, -1)
        fisher += (left.conj() @ left.T).real
        scale += float((abs(slope) ** 2).sum())
        if basis is not None:  # the rotation from block to block now counts too
            slope += 2 * np.pi / frame.subcarriers * np.repeat(starts, g.shape[1]) * signal
            z = (np.linalg.qr(matrix)[0].conj().T @ slope).reshape(
                users, -1, len(starts), g.shape[1]
            )
            ruled_out += np.tensordot(z, basis[unknowns[:, 0]].conj(), axes=([2, 1], [0, 1]))
    if tied:
        fisher += np.tensordot(np.conj(ruled_out), ruled_out, axes=([1, 2], [1, 2])).real
    return fisher, scale


def _inverse_diagonal(fisher: Array, scale: float, noise_power: float) -> Array:
    values, vectors = np.linalg.eigh(fisher)
    seen = values > 1e-14 * scale
    bound = noise_power / 2 * (vectors[:, seen] ** 2 / values[seen]).sum(axis=1)
    return np.where((vectors[:, ~seen] ** 2).sum(axis=1) > 1e-9, np.inf, bound)


def known_cfo_error(frame: Frame, cfo: Any, noise_power: float) -> Array:
    """Return each user's E‖Ĝ − G‖² at one antenna, for least squares with the true CFOs.

    No unbiased estimator does better on the same samples. It is inf for a singular frame.
    """
    cfo, noise_power = _offsets(frame, cfo), checks.real("noise_power", noise_power, 0)
    error = block_by_block_error(frame, cfo)
    if is_tied(frame) and np.isfinite(error).all():
        W, basis = ties(frame, cfo)
        saved = abs(mix(np.linalg.pinv(distinct_patterns(frame)[0]).T, W @ basis)) ** 2
        error = error - saved.sum(axis=(0, 2)).reshape(frame.users, -1).sum(axis=1)
    return noise_power * error if np.isfinite(error).all() else np.full(frame.users, np.inf)


def block_by_block_error(frame: Frame, cfo: Array) -> Array:
    """Return `known_cfo_error` at unit noise, if each group of blocks is solved on its own."""
    patterns = split(frame)[0]
    if patterns.shape[1] < len(patterns):
        return np.full(frame.users, np.inf)
    spread = (abs(np.linalg.pinv(patterns)) ** 2).sum(axis=1)
    error = np.zeros(frame.users)
    for matrix, _, _, unknowns in models(frame, cfo):
        gain = (abs(invert(matrix)) ** 2).sum(axis=1).reshape(-1, frame.users, frame.taps)
        error += spread[unknowns].sum(axis=0) @ gain.sum(axis=2)
    return np.where(np.isnan(error), np.inf, error)
