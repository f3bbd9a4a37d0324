"""The decoder with a travelling pilot."""

import numpy as np
import pytest

import ris_lib as ris
from ris_book.variants import travelling_rate


@pytest.mark.parametrize("scheme", ["printed", "ofdma"])
def test_it_comes_close_to_shannons_rate_after_combining(scheme):
    s = ris.Scenario(2, 4, 4, 16, 20, tracking=True, data_blocks=1500)
    one = ris.Realization(s, scheme, known_cfo=True, seed=1)
    true, known = (np.fft.fft(x, 32) for x in (one.effective_channel(), one.effective_estimate))
    bits = 0
    for tone in set(range(32)) - {8, 9, 24, 25}:  # the others carry pilots
        h, w = true[tone % 2, :, tone], known[tone % 2, :, tone]
        bits += np.log2(1 + abs(np.vdot(w, h) / np.linalg.norm(w)) ** 2 / s.noise_power)
    shannon = bits / (32 + 18) * one.data_share
    learning_share = 10 * 15 / 1500
    assert 0.97 < travelling_rate(one) / (shannon * (1 - learning_share)) < 1.01
    assert one.metric("usable_rate") < 0.8 * shannon
