"""Chapter 14's own patterns, and its measurement through `send`."""

import numpy as np
import pytest

import ris_lib as ris
from ris_book.studies import realities


def test_the_steps_keep_those_before_them():
    s = ris.Scenario(**realities.up_to("crystal"))
    assert (s.transmit_dbm, s.speed_mps, s.clock, s.phase_bits) == (23, 1.5, "shared", None)


def test_the_square_waves_are_one_bit_and_tell_all_paths_apart():
    patterns = realities.SQUARE_WAVES.frame(ris.Scenario(**realities.IDEAL)).patterns
    assert set(patterns.ravel()) == {-1, 1} and np.linalg.matrix_rank(patterns) == 257


@pytest.mark.parametrize("cfo, retuned", [([0.3, -0.4], True), ([0, 0], False)])
@pytest.mark.parametrize("equalizer", ["matched", "lmmse"])
def test_without_a_cfo_in_the_data_the_sent_rate_is_the_net_rate(cfo, retuned, equalizer):
    s = ris.Scenario(2, 4, 4, 16, cfo=cfo, data_blocks=1000)
    one = ris.Realization(s, "tdma", known_cfo=True)
    sent = realities.sent_rate(one, retuned=retuned, equalizer=equalizer)
    assert sent == pytest.approx(one.metric("net_rate"), rel=0.01)


def test_only_the_equalizer_takes_the_leakage_off():
    s = ris.Scenario(2, 4, 4, 16, 40, cfo=[0.3, -0.4], data_blocks=100)
    one = ris.Realization(s, "tdma", known_cfo=True)
    rates = {name: rate(one) for name, rate in realities.SENT_RATES.items()}
    assert rates["matched_rate"] < rates["retuned_rate"] / 2 < 0.8 * rates["lmmse_rate"]
