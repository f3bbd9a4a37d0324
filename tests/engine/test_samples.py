"""The two ways to the samples: a front end, and a waveform of the user's as the data."""

from functools import partial

import numpy as np
import pytest
from helpers import SMALL, relative, same_trials, scenarios, seeds
from hypothesis import given
from hypothesis import strategies as st

import ris_lib as ris
from ris_lib import paper
from ris_lib.schemes import SCHEMES

S = ris.Scenario(2, 4, 6, 8, profile="two_hop", refresh_blocks=6, angular_blocks=12)


def amplified(samples, rng, *, gain=1):
    return gain * samples


def waveform(s, seed=0, length=77):
    return paper.complex_gaussian(np.random.default_rng(seed), (s.users, length), 1)


def convolved(x, taps, cfo, first_time, N):
    """Each user through its taps (user, antenna, tap), and then rotated by its CFO."""
    y, time = np.zeros((taps.shape[1], x.shape[1]), complex), first_time + np.arange(x.shape[1])
    for k, m in np.ndindex(taps.shape[:2]):
        y[m] += np.convolve(x[k], taps[k, m])[: len(time)] * np.exp(2j * np.pi * cfo[k] * time / N)
    return y


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("receiver", ["own", "whole"])
def test_the_identity_changes_no_result(receiver):
    schemes = [name for name in SCHEMES if receiver == "own" or name != "circular"]
    run = partial(ris.simulate, S.replace(receiver=receiver), schemes, trials=1)
    run = partial(run, metrics=["usable_rate", "ber"])
    same_trials(run(frontend=lambda samples, rng: samples), run(), rtol=0)


@pytest.mark.filterwarnings("ignore:The channel does not suit")
@pytest.mark.parametrize("receiver", ["own", "whole"])
@pytest.mark.parametrize("scheme", ["printed", "ofdma", "ofdma_feedback", "held", "refresh"])
def test_every_training_frame_passes_it_with_its_noise(scheme, receiver):
    """Conjugate samples look like the opposite CFO, whichever frame the CFO comes from."""
    s, shapes = S.replace(receiver=receiver, snr_db=30, cfo=(0.1, -0.2)), []

    def conjugate(samples, rng):
        shapes.append(len(samples))
        return samples.conj()

    plain, one = (ris.Realization(s, scheme, frontend=f) for f in (None, conjugate))
    for name in ("long", "earlier"):
        if part := getattr(one, name):
            assert np.array_equal(
                part.observation.samples.conj(), getattr(plain, name).observation.samples
            )
    if scheme in ("printed", "ofdma", "refresh"):
        assert np.array_equal(one.observation.samples.conj(), plain.observation.samples)
    if receiver == "own" and scheme != "refresh":
        np.testing.assert_allclose(one.estimate.cfo, [-0.1, 0.2], atol=0.02)
    assert one.estimate.cfo.shape == (2,) and set(shapes) == {s.antennas}


def test_its_hardware_is_the_same_in_the_training_and_in_the_data():
    def unequal(samples, rng):
        return samples * rng.uniform(1, 2, (len(samples), 1))

    plain, one = (
        ris.Realization(S.replace(optimizer="ones"), "tdma", frontend=f) for f in (None, unequal)
    )
    gains = abs(one.observation.samples / plain.observation.samples).mean(axis=(0, 1))
    assert relative(one.send(waveform(S)), gains[:, None] * plain.send(waveform(S))) < 1e-5


@given(scenarios(users=(1, 3)), seeds, st.sampled_from(["tdma", "ofdma_feedback", "held"]))
@pytest.mark.filterwarnings("ignore:The scheme .* wraps")
def test_send_is_a_plain_convolution(s, seed, scheme):
    def lossy(coefficients, rng):
        return 0.5 * coefficients

    x, s = waveform(s, seed), s.replace(optimizer="random")
    for residual_cfo, retuned in ((False, True), (True, True), (False, False)):
        one = ris.Realization(s.replace(residual_cfo=residual_cfo), scheme, seed, surface=lossy)
        taps = np.einsum("kmrl,r->kml", one.g, one.phases * np.r_[1, [0.5] * s.elements])
        left = (one.cfo - one.estimate.cfo) * residual_cfo if retuned else one.cfo
        plain = convolved(x, taps, left, one.data_starts[0] - s.prefix_length, s.subcarriers)
        assert relative(one.send(x, noise_power=0, retuned=retuned), plain) < 1e-5


def ofdm(one, **options):
    """The built-in data as a waveform. Return the symbols after combining, (block, subcarrier)."""
    s, numbers = one.scenario, one.symbol_numbers()
    owned = np.arange(s.subcarriers) % s.users == np.arange(s.users)[:, None, None]
    bodies = np.fft.ifft(owned * np.exp(2j * np.pi * numbers / s.psk_order), norm="ortho")
    x = paper.add_prefix(bodies, s.prefix_length, "end").reshape(s.users, -1)
    y = one.send(x, **options).reshape(s.antennas, len(numbers), -1)[:, :, s.prefix_length :]
    z_hat = (np.fft.fft(one.effective_estimate, s.subcarriers) * owned).sum(axis=0)
    return paper.combine(np.fft.fft(y, norm="ortho"), z_hat)


@pytest.mark.parametrize("scheme", ["printed", "held"])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"residual_cfo": True, "linewidth": 1e-4},
        {"speed_mps": 300, "heading_deg": 40, "residual_cfo": True},
    ],
)
def test_ofdm_through_it_gives_the_built_in_symbols(scheme, fields):
    one = ris.Realization(S.replace(ebn0_db=np.inf, data_blocks=5, **fields), scheme)
    assert relative(ofdm(one), one.symbols()) < 1e-4


@pytest.mark.parametrize("fields", [{"ebn0_db": -14}, {"transmit_dbm": 55, "direct_db": -60}])
def test_and_with_the_default_noise_the_built_in_ber(fields):
    def mine(one):
        return paper.bit_error_rate(one.symbol_numbers(), ofdm(one))

    s = S.replace(data_blocks=200, **fields)
    result = ris.simulate(s, "tdma", trials=10, metrics=["ber", mine]).sel(stat="mean")
    assert 0.02 < result["ber"] < 0.4
    assert result["mine"].item() == pytest.approx(result["ber"].item(), rel=0.04)


def test_each_call_has_new_noise_and_each_metric_starts_afresh():
    def noise(one):
        first, second = (one.send(np.zeros((2, 5000)), noise_power=3) for _ in range(2))
        assert np.mean(abs(first) ** 2) == pytest.approx(3, rel=0.05)
        assert abs(np.mean(first.conj() * second)) < 0.1
        return first.real.sum()

    one = ris.Realization(S, "tdma")
    result = ris.simulate(S, "tdma", trials=1, metrics=noise)
    assert one.metric(noise) == one.metric(noise) == result["noise_trials"].item()


def test_a_shared_clock_slips_only_in_users_who_do_not_retune():
    s = ris.Scenario(1, 1, 1, 4, kappa_db=np.inf, cfo=[0.4], clock="shared", carrier_hz=1e9)
    one, pulse = ris.Realization(s, "tdma"), np.sinc((np.arange(4000) - 2000) / 4)[None]
    early = 0.4 * s.bandwidth_hz / (4 * s.carrier_hz) * (2000 + one.data_starts[0] - 6)
    peaks = [abs(one.send(pulse, noise_power=0, retuned=x)).argmax() for x in (True, False)]
    assert peaks == [2000, 2000 - round(early)] and round(early) == 2


def power(one):
    return np.mean(abs(one.send(waveform(one.scenario))) ** 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_both_in_a_sweep_on_workers_with_a_checkpoint(tmp_path):
    run = partial(ris.simulate, S, ["tdma", "held"], {"gain": [1, 2]}, metrics=power)
    here = run(trials=5, frontend=amplified)
    for trials in (3, 5):
        there = run(trials=trials, frontend=amplified, workers=2, store=tmp_path / "a.nc")
    same_trials(there, here)
    assert '"frontend": "amplified"' in there.settings
    np.testing.assert_allclose(np.divide(*there["power"].sel(stat="mean").T), 1 / 4, rtol=0.02)
    with pytest.raises(ValueError, match="frontend is 'amplified' there"):
        run(trials=6, frontend=lambda y, rng, *, gain: y, store=tmp_path / "a.nc")


@pytest.mark.parametrize("metric", ["rate", "usable_rate", "ber"])
def test_the_built_in_data_say_that_they_bypass_it(metric):
    with pytest.warns(RuntimeWarning, match="only through the channel estimate.*one.send"):
        ris.simulate(SMALL, "tdma", trials=1, metrics=metric, frontend=amplified)
    with pytest.warns(RuntimeWarning, match="one.send"):
        ris.Realization(SMALL, "tdma", frontend=amplified).metric(metric)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda one: one.send(np.ones(9)), r"axes \(user, sample\)"),
        (lambda one: one.send(np.ones((9, 2))), "for 2 users"),
        (lambda one: one.send(np.ones((2, 9)), noise_power=-1), "noise_power"),
        (lambda one: one.send(np.ones((2, 9)), retuned="no"), "retuned must be True or False"),
        (lambda _: ris.simulate(S, frontend=3), "frontend must be a function"),
        (lambda _: ris.simulate(S, frontend=lambda y, rng: y.T), r"axes \(antenna, sample\)"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(ris.Realization(S, "tdma"))
