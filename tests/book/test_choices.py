"""The table's own metrics and its timing offsets, against the engine and a plain loop."""

import numpy as np
import pytest
from helpers import db, relative

import ris_lib as ris
from ris_book import choices

S = ris.Scenario(2, 4, 8, 8, pgm_tolerance=1e-5)


def test_the_metrics_are_the_engines():
    gain = ris.Realization(S, "ofdma").metric("array_gain")
    one = ris.Realization(S.replace(ebn0_db=18 - db(gain).item(), data_blocks=2000), "ofdma")
    assert choices.cfo_error(one) == pytest.approx(one.metric("cfo_nmse"))
    assert choices.channel_error(one) == pytest.approx(one.metric("cir_nmse"), rel=1e-4)
    kept = one.metric("rate") / one.metric("rate_perfect")
    assert choices.rate_kept(one) == pytest.approx(kept, rel=1e-5)
    assert choices.wrong_bits(one) == pytest.approx(one.metric("ber"), rel=0.1)


@pytest.mark.filterwarnings("ignore:The samples do not fit")
@pytest.mark.parametrize("name", ["printed", "tdma", "ofdma"])
def test_a_late_trial_is_each_users_own_signal_delayed(name):
    one = ris.Realization(S.replace(snr_db=120), name, seed=1)
    late, samples = choices.LateTrial(one), []
    delays = [np.flatnonzero(late.g[k, 0, 0])[0] for k in range(S.users)]
    assert any(delays)
    for frame in one.frames:
        y = np.zeros((S.antennas, frame.samples), complex)
        for k, delay in enumerate(delays):
            alone = ris.receive(frame, one.g * (np.arange(2) == k)[:, None, None, None], one.cfo)
            turn = np.exp(2j * np.pi * one.cfo[k] * delay / S.subcarriers)  # the CFO is not late
            y[:, delay:] += turn * alone[:, : frame.samples - delay]
        samples.append(y)
    found = one.scheme.estimate(np.hstack(samples), one.scenario)
    assert relative(late.estimate.cfo, found.cfo) < 1e-4
