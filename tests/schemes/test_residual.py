"""A fit measures the noise without knowing the channel."""

import numpy as np
import pytest
from helpers import draw

import ris_lib as ris
from ris_lib.schemes.residual import cut, fit


@pytest.mark.parametrize("name", ["printed", "tdma", "anchored"])
def test_a_fit_finds_the_noise_power_the_cfos_and_a_dc_offset(name):
    s = ris.Scenario(2, 6, 15, 8)
    (g, cfo), (frame,) = draw(s), ris.get_scheme(name).frames(s)
    y = ris.receive(frame, g, cfo, 0.1, np.random.default_rng(0)) + (2 - 1j)
    blocks = range(frame.blocks)
    found = fit(frame, cut(y, frame, 0, blocks), cfo + 0.03, blocks)
    assert found.noise_power == pytest.approx(0.1, rel=0.1)
    assert abs(found.cfo - cfo).max() < 0.005 and abs(found.dc - (2 - 1j)).max() < 0.2
