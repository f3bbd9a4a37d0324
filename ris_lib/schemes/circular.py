"""The paper's staircase of pilots (section IV), in its circular model and in a rotated frame."""

import numpy as np

from ..arrays import Array
from ..estimation.observation import Observation
from ..estimation.pairs import cfo_from_pairs
from ..estimation.shortcuts import ChannelEstimate, Solver
from ..estimation.solving import solve_jointly
from ..scenario import Scenario
from ..training.frame import Frame
from ..training.patterns import training_patterns
from ..training.sequences import fill_slots, leader_pairs, queue_places, user_sequences
from .scheme import Scheme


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


SCHEMES = (
    Scheme("circular", circular_frame, cfo_from_pairs, Solver(solve_body)),
    Scheme("rotated", rotated_frame, cfo_from_pairs, Solver(solve_body)),
)
