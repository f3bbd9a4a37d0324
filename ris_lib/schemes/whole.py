"""Beyond the paper: the receiver "whole", joint least squares over every sample of any frame.

A block has more samples than unknown taps, once its prefix and its echo count. So least squares
leaves a residual, and that is smallest at the true CFOs. The receiver assumes that a block's echo
keeps that block's RIS pattern.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array, mix, unstack
from ..model.frame import Frame
from ..model.link import propagate, receive, steady
from ..scenario import Scenario
from .estimators import Observation, cfo_from_ramp, repeat_products, tap_ridge

# The model, at a cost that grows only with the frame's length
#
# Each block has a channel of its own, and its echo runs on into the first samples of the next
# block. So a block is coupled to its two neighbours alone, and two sweeps solve the whole system.


class BlockModel:
    """The samples of some blocks as a linear function of their channels, for given CFOs.

    Samples have the axes (block, sample, antenna), with guards and prefixes. Channels have
    (block, user × tap, antenna), each as it is at its own block's first sample.

    Parameters
    ----------
    ridge : (user × tap,), optional
        Added to the normal equations.
    skip_samples : int
        The first samples to leave out, because they hold the echo of something else.
    echoes : bool
        If False, every block's first taps − 1 samples are left out, and its own echo with them.
    timing_offset : (block, user), optional
        By how many samples, or parts of one, the pilots arrive late.
    tail : int
        So many samples follow the last block. They stand in place of the first ones skipped.
    settled : float
        Blocks share an inverse once the recursion over them changes by less than this.
    """

    def __init__(
        self,
        frame: Frame,
        cfo: Array,
        blocks: range,
        taps: int,
        ridge: Any = 0,
        skip_samples: int = 0,
        echoes: bool = True,
        timing_offset: Array | None = None,
        tail: int = 0,
        settled: float = 1e-12,
    ) -> None:
        self.users, self.period = frame.users, frame.period
        longer = 0 if timing_offset is None else math.ceil(timing_offset.max(initial=0)) + 1
        self.reach = min(taps - 1 + longer, frame.period)  # of an echo into the next block
        self.times = np.arange(self.period + self.reach)[:, None]
        self.rate = 2 * np.pi / frame.subcarriers  # radians a sample, for a CFO of 1
        self.used = np.ones((len(blocks), frame.period), bool)
        self.used[0, tail:skip_samples] = False
        rotation = np.exp(1j * self.rate * cfo[:, None, None] * self.times)
        if not echoes:
            self.used[:, : self.reach] = False
            rotation *= (self.times >= self.reach) & (self.times < frame.period)

        # As in eq. (15), a column is a user's pilots, delayed by a tap and rotated by its CFO.
        sent = frame.waveform().reshape(frame.users, frame.blocks, frame.period)
        padded = np.pad(sent[:, : max(frame.kinds) + 1], [(0, 0), (0, 0), (taps, self.reach)])

        @cache
        def matrix(kind: int, *delays: float) -> Array:
            pilots = padded[:, kind]
            if delays:
                pilots = np.array([_delayed(x, d) for x, d in zip(pilots, delays, strict=True)])
            return np.hstack(list(pilots[:, taps + self.times - np.arange(taps)] * rotation))

        delays = [()] * frame.blocks if timing_offset is None else timing_offset
        self.matrices = [matrix(frame.kinds[b], *delays[b]) for b in blocks]
        self.matrices[0] = self.matrices[0] * (self.times >= skip_samples)
        within_frame = self.times < self.period + tail  # the rest of the last echo comes too late
        self.matrices[-1] = self.matrices[-1] * within_frame

        least = 1e-10 * frame.period  # keeps a singular system solvable
        self._eliminate(np.maximum(ridge, np.full(frame.users * taps, least)), settled)
        self.spare = self.used.sum() - self.unknowns

    def _eliminate(self, ridge: Array, settled: float) -> None:
        """Invert each block's normal equations, given what the blocks before it can explain."""
        self.inverses: list[Array] = []
        self.solvers: list[Array] = []
        self.unknowns = 0.0  # those that the samples determine
        explained = np.zeros((self.reach, self.reach), complex)  # of the block's first samples
        latest: dict[int, tuple[Array, Array, Array]] = {}
        distinct = {id(matrix): matrix for matrix in self.matrices}
        alone = {key: x.conj().T @ x + np.diag(ridge) for key, x in distinct.items()}
        for matrix in self.matrices:
            # The recursion soon settles. Blocks with the same pilots then share one inverse.
            if id(matrix) not in latest or (abs(latest[id(matrix)][0] - explained) > settled).any():
                head = matrix[: self.reach]
                inverse = np.linalg.inv(alone[id(matrix)] - head.conj().T @ explained @ head)
                latest[id(matrix)] = explained, inverse, inverse @ matrix.conj().T
            _, inverse, solver = latest[id(matrix)]
            self.inverses.append(inverse)
            self.solvers.append(solver)
            self.unknowns += len(ridge) - ridge @ inverse.diagonal().real
            explained = matrix[self.period :] @ solver[:, self.period :]

    def solve(self, y: Array) -> Array:
        """Return the channels that fit the samples `y` best, in the precision of those."""
        period, reach = self.period, self.reach
        matrices, solvers = _cast(self.matrices, y), _cast(self.solvers, y)
        x = np.empty((len(y), len(self.inverses[0]), y.shape[2]), solvers[0].dtype)
        # Forwards: solve each block with its echo, after taking off the echo of the one before.
        for b in range(len(y)):
            samples = np.concatenate([y[b], y[(b + 1) % len(y), :reach]], dtype=x.dtype)
            if b > 0:
                samples[:reach] -= matrices[b - 1][period:] @ x[b - 1]
            x[b] = solvers[b] @ samples
        # Backwards: the next block's own pilots were mistaken for echo, so take them off too.
        for b in reversed(range(len(y) - 1)):
            x[b] -= solvers[b][:, period:] @ (matrices[b + 1][:reach] @ x[b + 1])
        return x

    def send(self, x: Array, weights: Any = None, user: int | None = None) -> Array:
        """Return the samples that the channels give, or one `user`'s part of them.

        `weights` multiplies each sample by a factor that depends on the `times` since its pilots'
        block began.
        """
        taps = x.shape[1] // self.users
        columns = slice(None) if user is None else slice(user * taps, (user + 1) * taps)
        y = np.zeros((len(x) + 1, self.period, x.shape[2]), x.dtype)
        stream = y.reshape(-1, x.shape[2])
        for b, matrix in enumerate(_cast(self.matrices, x, weights)):
            start = b * self.period
            stream[start : start + len(matrix)] += matrix[:, columns] @ x[b, columns]
        y[0] += y[-1]  # the tail
        return y[:-1]

    def left_by(self, x: Array, y: Array) -> Array:
        """Return what the channels `x` leave unexplained of the samples `y`."""
        residual = y - self.send(x)
        residual[~self.used] = 0
        return residual

    def residual(self, y: Array) -> Array:
        """Return what no channel explains."""
        return self.left_by(self.solve(y), y)

    def slopes(self, x: Array) -> list[Array]:
        """Return the samples' derivative by each user's CFO, with the channels `x` held."""
        return [self.send(x, 1j * self.rate * self.times, user) for user in range(self.users)]

    def cfo_step(self, x: Array, residual: Array) -> Array:
        """Return the change of the CFOs that lowers the residual most."""
        return self.gauss_newton(x, residual)[0]

    def gauss_newton(self, x: Array, residual: Array) -> tuple[Array, Array]:
        """Return that step, and the standard deviation that the noise gives it."""
        # Only the part of a slope that no change of channel could mimic tells of the CFO.
        slopes = [self.residual(slope) for slope in self.slopes(x)]
        normal = np.array([[np.vdot(a, b).real for a in slopes] for b in slopes], float)
        right = np.array([np.vdot(slope, residual).real for slope in slopes], float)
        step = np.linalg.lstsq(normal, right, rcond=1e-9)[0]
        left = max(float(np.vdot(residual, residual).real) - step @ right, 0)
        noise_power = left / (max(self.spare, 1) * x.shape[2])
        deviation = np.sqrt(noise_power / np.maximum(2 * normal.diagonal(), 1e-100))
        return np.clip(step, -0.2, 0.2), deviation


def _delayed(pilots: Array, delay: float) -> Array:
    """Delay band-limited pilots, within their own length."""
    return np.convolve(pilots, np.sinc(np.arange(1 - len(pilots), len(pilots)) - delay), "valid")


def _cast(matrices: list[Array], like: Array, weights: Any = None) -> list[Array]:
    """Weight the matrices and give them the precision of `like`, each distinct one once."""
    dtype = np.result_type(like, np.complex64)
    distinct = {id(matrix): matrix for matrix in matrices}
    if weights is not None:
        distinct = {key: weights * matrix for key, matrix in distinct.items()}
    cast = {key: matrix.astype(dtype, copy=False) for key, matrix in distinct.items()}
    return [cast[id(matrix)] for matrix in matrices]


# The receiver
#
# A block has more samples than unknown taps, once its prefix and its echo count. So least squares
# leaves a residual, and that is smallest at the true CFOs. The receiver assumes that a block's echo
# keeps that block's RIS pattern.


MOST_STEPS = 10


def estimate(seen: Observation, cfo: Array, known: bool, skip: int) -> tuple[Array, Array]:
    """Return the CFOs and the channel, from all samples and a first guess of the CFOs.

    If the guess is `known` to be right, it is kept. The first `skip` samples are left out.
    """
    frame = seen.frame
    if not np.isfinite(cfo).all():
        shape = (frame.users, seen.samples.shape[2], len(frame.patterns), frame.taps)
        return cfo, np.full(shape, np.nan, seen.samples.dtype)
    if frame.clock_ratio:
        cfo, channels = _solved_with_slip(seen, cfo, known, skip)
    else:
        cfo, channels, _ = _solved(seen, cfo, known, skip_samples=skip)
    return cfo, undo_patterns(frame, channels)


def _solved(
    seen: Observation, cfo: Array, known: bool, **timing: Any
) -> tuple[Array, Array, BlockModel]:
    """Return the CFOs, each block's ḡ at time 0 as (block, user, tap, antenna), and the model."""
    frame, blocks = seen.frame, range(seen.frame.blocks)
    if not known:
        cfo = refined_cfo(seen, cfo, **timing)
    model = BlockModel(frame, cfo, blocks, frame.taps, tap_ridge(seen), **timing)
    channels = model.solve(seen.samples).reshape(frame.blocks, frame.users, frame.taps, -1)
    if not known:
        before, cfo = cfo, _refined_by_repeats(frame, channels, cfo)
        if frame.guard and (cfo != before).any():  # over a guard, even that small change counts
            return _solved(seen, cfo, True, **timing)
    channels *= _back_to_time_0(frame, cfo).astype(channels.dtype)[..., None, None]
    return cfo, channels, model


def _solved_with_slip(seen: Observation, cfo: Array, known: bool, skip: int) -> tuple[Array, Array]:
    """The same, for sample clocks that are off as the CFOs say.

    Each block's matrix gets its users' slips, to 1/16 of a sample. What that misses is
    predicted from the channels found, and taken off the samples for the next round, until they
    hardly change.
    """
    frame = seen.frame
    if not known:  # the first guess may be far off, and the first blocks have hardly slipped
        first = replace(
            frame, pilots=frame.pilots[:, :64], patterns=frame.patterns[:, :64], pairs=None
        )
        cfo = refined_cfo(
            replace(seen, frame=first, samples=seen.samples[:64]), cfo, skip_samples=skip
        )
    ahead = frame.slips(cfo)
    early = math.ceil(max(ahead.max(), 0)) + 1  # cut the blocks so early that all users are late
    if (most := abs(ahead).max()) > frame.period / 8:
        raise ValueError(
            f"With clock='shared', a user's timing drifts by {most:.0f} samples over the frame, "
            "and receiver='whole' follows up to an eighth of a block. Check carrier_hz, or "
            "shorten the frame."
        )
    offset = np.round(16 * (early - ahead)) / 16
    timing = {"skip_samples": skip + early, "timing_offset": offset, "tail": early}
    recut = replace(frame, origin=frame.origin - early)

    def cut_early(y: Array) -> Array:
        return np.roll(y.reshape(frame.samples, -1), early, axis=0).reshape(y.shape)

    samples, results, steps = cut_early(seen.samples), [], []
    for _ in range(MOST_STEPS):
        mended = replace(seen, frame=recut, samples=samples)
        cfo, channels, model = _solved(mended, cfo, known, **timing)
        exact = propagate(frame, channels, steady(cfo, frame.subcarriers), cfo)
        x = channels / _back_to_time_0(recut, cfo)[..., None, None]
        modelled = model.send(x.reshape(frame.blocks, frame.subcarriers, -1))
        samples = (cut_early(seen.samples - exact) + modelled).astype(seen.samples.dtype)
        change = (abs(samples - mended.samples) ** 2).sum(axis=1).mean(axis=1)  # in each block
        if change.max() < 10 * seen.noise_power:
            break
        results.append(samples)
        steps.append(samples - mended.samples)
        samples = _blended(results, steps)
    return cfo, channels


def _blended(results: list[Array], steps: list[Array]) -> Array:
    """Mix the rounds so that their steps cancel (Anderson's method). Alone they can diverge."""
    products = np.array([[np.vdot(a, b) for b in steps] for a in steps], complex)
    weights = np.linalg.lstsq(products, np.ones(len(steps)))[0]
    return mix(weights[None] / weights.sum(), np.array(results))[0]


def undoes_slip(s: Scenario) -> bool:
    """Tell whether the clocks slip, and the receiver accounts for it."""
    return s.clock == "shared" and s.receiver == "whole"


def without_slip(frame: Frame, received: Array, cfo: Array, g: Array, s: Scenario) -> Array:
    """Return the samples (antenna, sample) as ideal clocks would have given them."""
    if not undoes_slip(s) or not np.isfinite(g).all():
        return received
    ideal = receive(replace(frame, clock_ratio=0), g, cfo)
    received = received.astype(complex)
    received[:, : frame.samples] += ideal - receive(frame, g, cfo)
    return received


def refined_cfo(seen: Observation, cfo: Array, **timing: Any) -> Array:
    """Lower the residual by Gauss-Newton steps. They use no ridge, which would bias the CFOs."""
    frame, y = seen.frame, seen.samples
    for _ in range(MOST_STEPS):
        model = BlockModel(frame, cfo, range(frame.blocks), frame.taps, **timing)
        if model.spare < 1:  # any CFO fits
            break
        x = model.solve(y)
        step, deviation = model.gauss_newton(x, model.left_by(x, y))
        cfo = cfo + step
        del model  # before the next is built
        if (step**2 <= deviation).all():  # the next step, about that square, would drown in noise
            break
    return cfo


def _refined_by_repeats(frame: Frame, channels: Array, cfo: Array) -> Array:
    """Let the blocks that repeat a pattern have the last word: they must show one channel."""
    cfo = cfo.copy()
    for user, sends in enumerate(frame.senders):
        numbers = frame.pattern_numbers[sends]
        repeats = np.flatnonzero(sends)[numbers == np.bincount(numbers).argmax()]
        # Two blocks n apart measure the CFO about as well as the residual of n² blocks does.
        if np.ptp(repeats) >= math.sqrt(frame.blocks):
            products = repeat_products(frame, channels[repeats, user], cfo[[user]], repeats)
            cfo[user] += cfo_from_ramp(products, frame, repeats)[0]
    return cfo


def _back_to_time_0(frame: Frame, cfo: Array) -> Array:
    """Return the factors (block, user) that undo the rotation up to each block's first sample."""
    return frame.rotation(frame.lead - frame.starts, cfo)


def undo_patterns(frame: Frame, channels: Array) -> Array:
    """Eq. (19), over the blocks in which each user sends. `channels` start with (block, user)."""
    if frame.senders.all():
        return unstack(mix(frame.unmixing[0], channels))
    by_user = [
        mix(np.linalg.pinv(frame.patterns[:, sends], 1e-12).T, channels[sends, user])
        for user, sends in enumerate(frame.senders)
    ]
    return unstack(np.stack(by_user, axis=1))


def check_frame(frame: Frame) -> None:
    """Refuse a frame in which a block, with its echo, cannot tell its own taps apart."""
    sent = frame.waveform().reshape(frame.users, frame.blocks, frame.period)
    for block in set(frame.kinds):
        senders = sent[frame.senders[:, block], block]
        shifts = [np.pad(x, (l, frame.taps - l)) for x in senders for l in range(frame.taps)]
        if shifts and (len(shifts) > frame.period or np.linalg.matrix_rank(shifts) < len(shifts)):
            raise ValueError(
                f"receiver='whole' solves for each block's channel, but the {frame.period} samples "
                f"of block {block} cannot tell its {len(shifts)} taps apart. Lengthen the block, "
                "give its users different pilots, or use receiver='own'."
            )
