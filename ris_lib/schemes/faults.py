"""Faults of a design that its estimate does not show."""

from collections.abc import Iterator

import numpy as np

from .. import checks
from ..model.frame import Frame
from ..scenario import Scenario
from .estimators import Solver, cfo_from_pairs, followed_drift, solve_jointly
from .scheme import Scheme


def _user_without_repeats(frame: Frame) -> int | None:
    """Return a user whose pilots are silent, or differ, at the two times of one of its pairs."""
    for user, block, *times in frame.pairs:
        early, late = frame.delays[frame.kinds[block]][frame.rows(times), user]  # each (tap,)
        if not early.any() or np.linalg.norm(late - early) > 0.1 * np.linalg.norm(early):
            return int(user)
    return None


def _has_unheard_pilots(frame: Frame) -> bool:
    """A pilot sample is heard if the receiver keeps a time at which one of its echoes arrives."""
    sent = np.flatnonzero(frame.pilots.any(axis=(0, 1)))
    heard = np.subtract.outer(frame.listen, np.arange(frame.taps))
    return not np.isin(sent, heard).all()


def _is_ill_conditioned(frame: Frame) -> bool:
    cfos = np.random.default_rng(0).uniform(-0.5, 0.5, (5, frame.users))
    return bool(np.median([np.linalg.cond(frame.matrix(0, cfo)) for cfo in cfos]) > 100)


def design_faults(
    scheme: Scheme, frames: tuple[Frame, ...], s: Scenario, known_cfo: bool
) -> Iterator[str]:
    """Say what keeps a scheme from working with these frames, in this scenario."""
    name = repr(scheme.name)
    has_own_frame = checks.is_own(scheme.frame) or checks.is_own(scheme.sync)
    if has_own_frame and any(map(_has_unheard_pilots, frames)):
        yield (
            f"Some pilots of {name} cost airtime, but lie outside the samples that its frame "
            "keeps. If you have made them longer, give Frame(listen=) the new times, or None for "
            "all."
        )
    is_plain = s.receiver == "own" and scheme.estimate_channel == Solver(solve_jointly)
    if is_plain and _is_ill_conditioned(frames[-1]):
        yield (
            f"Plain least squares is ill-conditioned for the frame of {name}, and amplifies the "
            "noise. Add a ridge, which makes it LMMSE: estimate_channel=lambda seen, cfo: "
            "least_squares(seen, cfo, regularize=True)."
        )
    if not known_cfo:
        yield from _cfo_faults(scheme, frames[0], s)


def _cfo_faults(scheme: Scheme, frame: Frame, s: Scenario) -> Iterator[str]:
    name, pairs = repr(scheme.name), frame.pairs
    if pairs is not None and not checks.is_own(scheme.estimate_cfo):
        is_own_frame = checks.is_own(scheme.sync or scheme.frame)
        if is_own_frame and (user := _user_without_repeats(frame)) is not None:
            yield (
                f"The pairs of {name} do not fit its pilots: what user {user} sends does not "
                "repeat at the two times of its pair, so its CFO estimate will be wrong. If you "
                "have moved the pilots, move Frame(pairs=) with them."
            )
    if pairs is not None and scheme.estimate_cfo is cfo_from_pairs and s.cfo_variance is None:
        reach = s.subcarriers / (2 * (pairs[:, 3] - pairs[:, 2]).max())
        if reach < max(map(abs, s.cfo or [0.5])):
            yield f"The scheme {scheme.name} wraps at CFOs beyond ±{reach:.2f}: its lag exceeds N."
    is_on = np.count_nonzero(frame.patterns[1:], axis=0)  # in each block
    if is_on.any() and not is_on[0] and s.direct_db < -10:
        yield (
            f"{scheme.name} measures the CFO with all elements off, so a weak direct path spoils "
            "it. Use known_cfo=True to judge its patterns alone."
        )
    if scheme.long and s.carry_cfo:
        drift = abs(s.cfo_drift) * s.refresh_period_s * s.bandwidth_hz / s.subcarriers
        if drift > (reach := followed_drift(frame)):
            yield (
                f"With cfo_drift={s.cfo_drift:g}, a CFO drifts by {drift:.3g} spacings over one "
                f"refresh_period_s. A short frame with carry_cfo can follow only {reach:.2g}, so "
                "most of its estimates will be wrong. Shorten the period, or lower the drift."
            )
