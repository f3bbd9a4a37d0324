"""The paper's method (section IV): its staircase of pilots as printed, and three other forms."""

import numpy as np

from ..arrays import Array
from ..model.frame import Frame
from ..model.patterns import (
    fill_slots,
    leader_pairs,
    queue_places,
    training_patterns,
    user_sequences,
)
from ..scenario import Scenario
from .estimators import (
    ChannelEstimate,
    Observation,
    Solver,
    cfo_from_pairs,
    invert,
    solve_each_block,
    solve_jointly,
)
from .scheme import Scheme

# The staircase, in the circular model and in a rotated frame


def staircase(s: Scenario, root_step: int = 1) -> Array:
    """The pilots of eq. (10): the leader starts in slot 0, and one more user joins in each slot."""
    return fill_slots(np.arange(s.users) >= queue_places(s), user_sequences(s, root_step))


class EquationFrame(Frame):
    """The paper's model: the circular body (1), and the early sample that (12) postulates."""

    def delayed(self, block: int, times: Array) -> Array:
        """Return x_k(u − l); a sample before the body copies the one a prefix later."""
        return super().delayed(block, np.where(times < 0, times + self.prefix, times))

    @property
    def clean(self) -> Array:
        """Every kept time: the equations have no echo between blocks."""
        return self.listen

    def waveform(self) -> Array:
        """Refuse, since no prefix gives both (1) and (12)."""
        raise ValueError(
            "The scheme 'circular' is the paper's equations (1) and (12), which need different "
            "prefixes, so it has no waveform of its own. Use 'printed' for the paper's waveform, "
            "or 'rotated' for the same pilots behind a standard prefix."
        )


def circular_frame(s: Scenario, root_step: int = 1) -> Frame:
    """The paper's equations: the staircase, with the pair of samples (11) and (12)."""
    early, late = s.taps - 1 - s.prefix_length, s.taps - 1
    pairs, listen = leader_pairs(s, early, late), np.r_[early, : s.subcarriers]
    pilots, patterns = staircase(s, root_step), training_patterns(s)
    return EquationFrame(pilots, patterns, s.taps, s.prefix_length, pairs, listen)


def leader_last(s: Scenario, pilots: Array, first: int) -> Frame:
    """Move the leader's slot to the end, which the standard prefix copies. Listen from `first`."""
    pairs, listen = leader_pairs(s, -1, s.subcarriers - 1), np.arange(first, s.subcarriers)
    rolled = np.roll(pilots, -s.taps, axis=2)
    return Frame(rolled, training_patterns(s), s.taps, s.prefix_length, pairs, listen)


def rotated_frame(s: Scenario, root_step: int = 1) -> Frame:
    """The staircase rolled back by one slot, which makes it a waveform that obeys eq. (1)."""
    return leader_last(s, staircase(s, root_step), -1)


def solve_body(seen: Observation, cfo: Array) -> ChannelEstimate:
    """Solve the square system (16) over the N samples of each body."""
    return solve_jointly(seen, cfo, seen.frame.body)


_OTHER_FORMS = (
    Scheme("circular", circular_frame, cfo_from_pairs, Solver(solve_body)),
    Scheme("rotated", rotated_frame, cfo_from_pairs, Solver(solve_body)),
)


# The waveform as printed, whose prefix copies a block's first samples
#
# Plain least squares on a block's body fails, since the echo of some taps arrives after it. The
# ridge is ours, and so is the second receiver here.


def printed_frame(s: Scenario, root_step: int = 1) -> Frame:
    """The paper's waveform: the staircase (10), behind a copy of its first samples."""
    f = circular_frame(s, root_step)
    return Frame(f.pilots, f.patterns, f.taps, f.prefix, f.pairs, f.listen, prefix_from="start")


def ridge_size(noise_power: float, tap_powers: Array) -> float:
    """Return ζ = σ²L/P. P is the power of all paths together; how the taps share it is not used."""
    noise_share = max(noise_power / tap_powers.sum(), 1e-12)  # rounding is noise too
    return float(noise_share * len(tap_powers))


def has_ridge(users: int, taps: int) -> Array:
    """Mark those of the (user × tap) that get ζ: all but each user's line of sight, in tap 0."""
    return np.tile(np.arange(taps) > 0, users)


def solve_with_ridge(seen: Observation, cfo: Array) -> ChannelEstimate:
    """Eq. (16) with the true matrix of the body's samples, and a ridge on the normal equations."""
    frame, body = seen.frame, seen.frame.body
    ridge = ridge_size(seen.noise_power, seen.tap_powers) * has_ridge(frame.users, frame.taps)

    def inverse(block: int) -> Array:
        return invert(frame.matrix(block, cfo, body), ridge)

    return solve_each_block(seen, cfo, inverse, seen.at(body))


def solve_periodic_slots(seen: Observation, cfo: Array) -> ChannelEstimate:
    """The block-triangular system (15), taking each slot of an active user as periodic.

    That is untrue at the edges of the slots, which leak into the estimate.
    """
    frame, body = seen.frame, np.arange(seen.frame.subcarriers)
    if frame.pilots.shape[2] != len(body) or not np.array_equal(body, frame.body):
        return solve_jointly(seen, cfo)  # the frame does not have K slots
    slot, place = np.divmod(body[:, None], frame.taps)
    wrapped = slot * frame.taps + (place - np.arange(frame.taps)) % frame.taps  # (sample, tap)
    rotation = frame.rotation(body, cfo).T  # (user, sample)

    def inverse(block: int) -> Array:
        columns = frame.pilots[:, block, wrapped] * rotation[..., None]  # (user, sample, tap)
        return invert(np.hstack(list(columns)))

    return solve_each_block(seen, cfo, inverse, seen.at(body))


SCHEMES = (
    Scheme("printed", printed_frame, cfo_from_pairs, Solver(solve_with_ridge)),
    Scheme("printed_slots", printed_frame, cfo_from_pairs, Solver(solve_periodic_slots)),
    *_OTHER_FORMS,
)
