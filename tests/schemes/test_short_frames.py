"""The schemes that use a shared hop, and the simpler ones that they are compared with."""

import dataclasses

import numpy as np
import pytest
from helpers import db, draw, relative, same_trials, scenarios, seeds
from hypothesis import given
from hypothesis import strategies as st

import ris_lib as ris
from ris_book import CANYON

# One scenario serves all the schemes here, so its `refresh_blocks` is often idle.
pytestmark = pytest.mark.filterwarnings("error")
S = ris.Scenario(2, 6, 9, 8, 20, profile="two_hop", refresh_blocks=5)
RANK_ONE, REFRESH = ris.get_scheme("rank_one"), ris.get_scheme("refresh")


def sent(scheme, s, g, cfo):
    return ris.receive(scheme.frames(s)[0], g, cfo, s.noise_power, 0)


def test_rank_one_is_anchored_and_then_an_svd():
    y = sent(RANK_ONE, S, *draw(S))
    h = np.fft.fft(ris.get_scheme("anchored").estimate(y, S).g)
    for r, f in np.ndindex(S.elements, S.taps):
        u, values, v = np.linalg.svd(h[:, :, 1 + r, f])
        h[:, :, 1 + r, f] = values[0] * np.outer(u[:, 0], v[0])
    assert relative(RANK_ONE.estimate(y, S).g, np.fft.ifft(h)) < 1e-9


@given(scenarios(profile="two_hop"), seeds, st.integers(1, 5), st.sampled_from(["dft", "hadamard"]))
def test_exact_without_noise(s, seed, more, patterns):
    s = s.replace(
        snr_db=np.inf, patterns=patterns, refresh_blocks=ris.least_refresh_blocks(s) + more
    )
    result = ris.simulate(s, ["rank_one", "refresh", "on_off"], trials=1, seed=seed)
    assert (result["cfo_mse_trials"] < 1e-20).all() and (result["cir_nmse_trials"] < 1e-8).all()


@pytest.mark.parametrize("cfo", [[0.2, -0.3], [0.49999, -0.49999]])
def test_refresh_over_the_waveform_link_from_other_users_and_another_scale(cfo):
    g = draw(S.replace(users=4))[0]
    earlier = RANK_ONE.estimate(sent(RANK_ONE, S, g[2:], [0.1, 0.4]), S).g
    y = sent(REFRESH, S, g[:2], cfo)
    found = REFRESH.estimate(y, S, earlier=1e-3 * earlier)
    assert abs(found.cfo - cfo).max() < 1e-3 and relative(found.g, g[:2]) < 0.2
    recorded = ris.estimate_recording(np.pad(y, [(0, 0), (77, 0)]), REFRESH, S, earlier=earlier)
    assert recorded.start == 77 and relative(recorded.g, g[:2]) < 0.2
    with pytest.raises(ValueError, match="needs earlier=, the g that 'rank_one'"):
        REFRESH.estimate(y, S)


def test_refresh_does_not_wrap_where_its_repeats_cannot_tell():
    s = S.replace(refresh_blocks=9, cfo=[0.49999, -0.49999])
    assert REFRESH.frames(s)[0].starts[-1] % s.subcarriers == 0
    assert (ris.simulate(s, "refresh", trials=10)["cfo_mse_trials"] < 1e-6).all()


def test_the_earlier_frame_is_estimated_with_other_users_cfos_and_noise():
    shown = []

    def spy(seen, cfo):
        shown.append((cfo, RANK_ONE.estimate_channel(seen, cfo)))
        return shown[-1][1]

    watched = dataclasses.replace(RANK_ONE, estimate_channel=spy)
    one = ris.Realization(S, dataclasses.replace(REFRESH, earlier=watched))
    assert one.observation.earlier is not None
    ((cfo, earlier),) = shown
    assert abs(cfo - one.cfo).min() > 1e-3 and relative(earlier, one.g) > 0.3
    both = np.fft.fft(np.concatenate([earlier, one.g]))[:, :, 1:].transpose(2, 3, 0, 1)
    values = np.linalg.svd(both, compute_uv=False)
    assert -45 < db((values[..., 1:] ** 2).sum() / (values**2).sum()) < -25  # noise, but no more


def test_each_length_keeps_its_values_in_a_sweep():
    together = ris.simulate(S, "refresh", {"refresh_blocks": [4, 5]}, 2)
    same_trials(together.sel(refresh_blocks=5), ris.simulate(S, "refresh", trials=2, workers=2))
    assert together["samples"].values.tolist() == [[4 * 26, 5 * 26]]


@pytest.mark.parametrize(
    "fields, least", [({"antennas": 4}, 18), ({"antennas": 100, "refresh_blocks": 3}, 4)]
)
def test_too_few_blocks(fields, least):
    with pytest.raises(ValueError, match=f"refresh_blocks must be at least {least} for"):
        ris.simulate(fields, "refresh")


@pytest.mark.parametrize("name", ["rank_one", "refresh"])
def test_a_channel_without_the_structure_is_named(name):
    plain = S.replace(profile="paper")
    for arguments in ({"scenario": plain}, {"channels": draw(plain)[0]}):
        with pytest.warns(RuntimeWarning, match="do not share one hop"):
            ris.simulate(schemes=name, trials=1, **arguments)
    ris.simulate(schemes=name, trials=1, channels=ris.load_channels(CANYON))
    ris.simulate(schemes=name, trials=1, channels=draw(S)[0])


def test_so_it_is_for_one_user_and_for_a_readers_samples():
    plain = S.replace(profile="paper")
    with pytest.warns(RuntimeWarning, match="do not share one hop"):
        ris.simulate(plain.replace(users=1), "refresh", trials=1)
    with pytest.warns(RuntimeWarning, match="do not share one hop"):
        RANK_ONE.estimate(sent(RANK_ONE, plain, *draw(plain)), plain)


def test_the_baselines_learn_what_their_patterns_allow():
    s = S.replace(snr_db=np.inf)
    g, cfo = draw(s)

    def estimate(name):
        return ris.get_scheme(name).estimate(sent(ris.get_scheme(name), s, g, cfo), s).g

    for group in (slice(0, 1), slice(1, 5), slice(5, 9), slice(9, 10)):
        mean = g[:, :, group].mean(axis=2, keepdims=True)
        assert relative(estimate("grouped")[:, :, group], mean) < 1e-7
    assert relative(estimate("fixed").sum(axis=2), g.sum(axis=2)) < 1e-7
    assert relative(estimate("no_ris"), g * (np.arange(10) == 0)[:, None]) < 1e-7


def test_premises_that_cannot_be_checked_are_named():
    with pytest.raises(ValueError, match="at least two users"):
        ris.simulate(schemes="refresh", trials=1, channels=draw(S.replace(users=1))[0])
    with pytest.warns(RuntimeWarning, match="weak direct path"):
        ris.simulate(S.replace(direct_db=-40), "on_off", trials=1)


@pytest.mark.slow
def test_one_antenna_keeps_a_cfo_near_the_edge():
    s = ris.Scenario(2, 1, 7, 4, np.inf, profile="two_hop", refresh_blocks=9, cfo=(0.49, -0.2))
    assert ris.simulate(s, "refresh", trials=200)["cfo_mse_trials"].max() < 1e-12


def test_on_a_functions_channels_the_users_move_as_in_the_model():
    s = ris.Scenario(2, 8, 16, 8, kappa_db=-10, profile="two_hop", refresh_blocks=6)
    model, function = (
        ris.simulate(s, "refresh", trials=30, channels=x)["cir_nmse"].sel(stat="median").item()
        for x in (None, ris.draw_channel)
    )
    assert function == pytest.approx(model, rel=0.2)
