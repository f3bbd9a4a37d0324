"""The warnings of `simulate`."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..estimation.pairs import cfo_from_pairs
from ..propagation.channel import user_gains
from ..schemes.receiver import warn_of_doubt, warn_of_receiver
from ..training.frame import Frame
from .cell import Cell
from .job import Job
from .memo import Memo
from .realization import Realization


def _warn_of_powers(model: Any, one: Realization) -> None:
    """A model is taken as it is, so it need not draw the powers that the scenario assumes."""
    s = one.scenario
    drawn = np.mean(abs(one.g[:, :, 1:]) ** 2, axis=(1, 2, 3)) * s.taps  # for each user
    if not 0.01 < drawn.mean() < 100:
        checks.warn(
            f"{checks.name_of(model)} gives a cascaded channel the power {drawn.mean():.2g}. "
            "The SNR, the link budget and the estimators' priors all take that to be 1."
        )
    budget = user_gains(s)[:, 1] ** 2  # all ones, without a link budget
    has_unequal_users = budget.max() > 4 * budget.min()
    if has_unequal_users and ((drawn > 4 * budget) | (4 * drawn < budget)).any():
        checks.warn(
            f"In the first trial, {checks.name_of(model)} does not give the users the unequal "
            "gains of the link budget. It is taken as it is, so user_snr_db holds only for a model "
            "that draws those gains, as draw_channel does."
        )


def warn_of_channels(job: Job) -> None:
    """Show each scheme the first trial's channel. It must add less error than the noise does."""
    memo, warned = Memo(job.seed, 0, job.channels, read_only=True), set()
    for cell in (cell.long or cell for cell in job.cells):
        if job.model and cell is (job.cells[0].long or job.cells[0]):
            _warn_of_powers(job.model, Realization.of(cell, memo))
        if (cell.scheme.doubt or cell.scheme.validate) and cell.scheme.name not in warned:
            one = Realization.of(cell, memo)
            # The users of then and now must suit it together.
            g = np.concatenate([one.g, one.earlier.g]) if one.earlier else one.g.copy("K")
            noise = cell.scenario.noise_power
            if warn_of_doubt(cell.scheme, g, noise / cell.scenario.paths, one.frame, noise):
                warned.add(cell.scheme.name)


def _loss_from_prior(job: Job, cell: Cell) -> float:
    """Return the first trial's channel error, over that with a flat delay profile assumed."""
    flat = np.full_like(cell.tap_powers, cell.tap_powers.mean())
    errors = []
    for each in (cell, dataclasses.replace(cell, tap_powers=flat)):
        memo = Memo(job.seed, 0, job.channels, read_only=True)  # a new one, so nothing is shared
        with warnings.catch_warnings(action="ignore"):  # the run itself will give them
            errors.append(Realization.of(each, memo).squared_error.sum())
    return float(errors[0] / max(errors[1], 1e-12))


def warn_of_prior(job: Job) -> None:
    """An LMMSE estimator drops the taps that it takes for empty, even if a model fills them."""
    if job.model is None:
        return
    memo = Memo(job.seed, 0, job.channels, read_only=True)
    for cell in (cell.long or cell for cell in job.cells):
        drawn = np.sum(abs(Realization.of(cell, memo).g) ** 2, axis=(0, 1, 2))  # of each tap
        is_unexpected = drawn * cell.tap_powers.sum() > 10 * cell.tap_powers * drawn.sum()
        if is_unexpected.any() and (loss := _loss_from_prior(job, cell)) > 2:
            flat_db = -10 * np.log10(cell.scenario.taps - 1)
            checks.warn(
                f"{checks.name_of(job.model)} puts power into tap {is_unexpected.argmax()}, which "
                f"the scenario's kappa_db and profile leave nearly empty. The estimator of "
                f"{cell.scheme.name!r} relies on those, and loses {10 * np.log10(loss):.0f} dB in "
                f"the first trial. With the default profile, kappa_db={flat_db:z.1f} makes it "
                "assume equal taps."
            )
            return


def warn_of_unchecked(job: Job) -> None:
    """Name the cases in which a scheme fails without a sign in its estimate."""
    sent = [x for cell in job.cells for x in cell.parts]
    for cell in {(x.scheme.name, x.long is None, x.scenario.receiver): x for x in sent}.values():
        warn_of_receiver(cell.scheme, cell.frames[-1], cell.scenario.receiver)
    lone_user = any(cell.earlier and cell.scenario.users == 1 for cell in job.cells)
    if lone_user and (job.channels or job.model):
        checks.warn(
            "The earlier frame sees the same loaded channel, and one user cannot show whether a "
            "hop is shared. The result holds only if it is. Load at least two users to check."
        )
    for cell in () if job.known_cfo else job.cells:
        dark = not cell.frames[0].patterns[1:, 0].any() and not cell.scheme.holds_pattern
        if dark and cell.scenario.direct_db < -10:
            checks.warn(
                f"{cell.scheme.name} measures the CFO with all elements off, so a weak direct "
                "path spoils it. Use known_cfo=True to judge its patterns alone."
            )
            return


def _user_without_repeats(frame: Frame) -> int | None:
    """Return a user whose pilots are silent, or differ, at the two times of one of its pairs."""
    for user, block, *times in frame.pairs:
        early, late = frame.delays[frame.kinds[block]][frame.rows(times), user]  # each (tap,)
        if not early.any() or np.linalg.norm(late - early) > 0.1 * np.linalg.norm(early):
            return int(user)
    return None


def warn_of_pairs(job: Job) -> None:
    """A frame whose pilots were edited may have kept the pairs of the old ones."""
    sent = [] if job.known_cfo else [x for cell in job.cells for x in cell.parts]
    for cell in {x.scheme.name: x for x in sent}.values():
        scheme, frame = cell.scheme, cell.frames[0]
        is_own_frame = checks.is_own(scheme.sync or scheme.frame)
        if not is_own_frame or frame.pairs is None or checks.is_own(scheme.estimate_cfo):
            continue
        if (user := _user_without_repeats(frame)) is not None:
            checks.warn(
                f"The pairs of {scheme.name!r} do not fit its pilots: what user {user} sends does "
                "not repeat at the two times of its pair, so its CFO estimate will be wrong. If "
                "you have moved the pilots, move Frame(pairs=) with them."
            )


def _has_unheard_pilots(frame: Frame) -> bool:
    """A pilot sample is heard if the receiver keeps a time at which one of its echoes arrives."""
    sent = np.flatnonzero(frame.pilots.any(axis=(0, 1)))
    heard = np.subtract.outer(frame.listen, np.arange(frame.taps))
    return not np.isin(sent, heard).all()


def warn_of_listen(job: Job) -> None:
    """A frame whose pilots were made longer may still keep only the samples of the old ones."""
    sent = [x for cell in job.cells for x in cell.parts]
    for cell in sent:
        scheme = cell.scheme
        has_own_frame = checks.is_own(scheme.frame) or checks.is_own(scheme.sync)
        if has_own_frame and any(map(_has_unheard_pilots, cell.frames)):
            checks.warn(
                f"Some pilots of {scheme.name!r} cost airtime, but lie outside the samples that "
                "its frame keeps. If you have made them longer, give Frame(listen=) the new times, "
                "or None for all."
            )
            return


def warn_of_wraps(job: Job) -> None:
    for cell in () if job.known_cfo else job.cells:
        s, pairs = cell.scenario, cell.frames[0].pairs
        if pairs is None or cell.scheme.estimate_cfo is not cfo_from_pairs:
            continue
        reach = s.subcarriers / (2 * (pairs[:, 3] - pairs[:, 2]).max())
        if s.cfo_variance is None and reach < max(map(abs, s.cfo or [0.5])):
            name = f"The scheme {cell.scheme.name}"
            checks.warn(f"{name} wraps at CFOs beyond ±{reach:.2f}: its lag exceeds N.")
            return


def warn_of_undefined(job: Job, values: Array) -> None:
    counts = np.isnan(values).reshape(*job.shape[:2], -1).sum(axis=-1)
    named = [
        f"{job.metrics[m]} of {job.schemes[s].name} in {counts[m, s]} of {values[0, 0].size}"
        for m, s in np.argwhere(counts)
    ]
    if named:
        checks.warn(
            f"Undefined values (a singular solve, a division by zero, or NaN from your own "
            f"estimator or metric): {'; '.join(named)}. They are stored as NaN, counted in "
            "'<metric>_undefined' and left out of the statistics."
        )
