"""Chapter 14's steps, and its own patterns."""

import numpy as np

import ris_lib as ris
from ris_book import site


def test_the_steps_keep_those_before_them():
    s = ris.Scenario(**site.after("Crystal"))
    assert (s.transmit_dbm, s.speed_mps, s.clock, s.phase_bits) == (23, 1.5, "shared", None)


def test_the_square_waves_are_one_bit_and_tell_all_paths_apart():
    patterns = site.SQUARE_WAVES.frame(ris.Scenario(**site.IDEAL)).patterns
    assert set(patterns.ravel()) == {-1, 1} and np.linalg.matrix_rank(patterns) == 257
