"""The two ways to the samples: a front end, and a waveform of the user's as the data."""

import warnings
from functools import partial

import numpy as np
import pytest
from helpers import SMALL, relative, same_trials, scenarios, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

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
    schemes = [name for name in SCHEMES if name != "circular"]
    run = partial(ris.simulate, S.replace(receiver=receiver, ebn0_db=-12), schemes, trials=1)
    run = partial(run, metrics=["ber", "ber_perfect"])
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
        {"linewidth": 1e-3, "cfo_drift": 1e-4},
        {"speed_mps": 300, "heading_deg": 40, "residual_cfo": True},
    ],
)
def test_ofdm_through_it_gives_the_built_in_symbols(scheme, fields):
    one = ris.Realization(S.replace(ebn0_db=np.inf, data_blocks=5, **fields), scheme)
    assert relative(ofdm(one), one.symbols()) < 1e-4


@pytest.mark.parametrize(
    "fields", [{"ebn0_db": -14}, {"snr_db": -5}, {"transmit_dbm": 55, "direct_db": -60}]
)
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


@pytest.mark.parametrize("metric", ["rate", "usable_rate", "rate_perfect", "cfo_crb", "cir_crb"])
def test_what_has_no_formula_behind_it_is_refused(metric):
    with pytest.raises(ValueError, match="no formula behind a frontend.*one.send"):
        ris.simulate(SMALL, "tdma", trials=1, metrics=metric, frontend=amplified)
    with pytest.raises(ValueError, match="no formula"):
        ris.Realization(SMALL, "tdma", frontend=amplified).metric(metric)


@pytest.mark.filterwarnings("ignore:The channel does not suit")
@pytest.mark.parametrize("receiver", ["own", "whole"])
@pytest.mark.parametrize("taps", [[1, 0.3], [0, 1]], ids=["an echo", "a delay"])
@pytest.mark.parametrize("scheme", ["printed", "tdma", "ofdma", "ofdma_feedback", "held"])
def test_a_filter_in_the_front_end_is_that_filter_in_the_channel(scheme, taps, receiver):
    s = ris.Scenario(2, 4, 6, 8, np.inf, cfo=[0.2, -0.3], receiver=receiver, optimizer="ones")
    g = ris.draw_channel(s, 0) * (np.arange(8) < 7)

    def behind(samples, rng):
        return np.array([np.convolve(row, taps)[: len(row)] for row in samples])

    # The delayed copy has met the oscillator one sample earlier.
    earlier = np.exp(-2j * np.pi * np.array(s.cfo) / s.subcarriers)[:, None, None, None]
    filtered = taps[0] * g + taps[1] * earlier * np.roll(g, 1, axis=-1)
    one = ris.Realization(s, scheme, channels=lambda *_: g, frontend=behind)
    plain = ris.Realization(s, scheme, channels=lambda *_: filtered)
    np.testing.assert_allclose(one.estimate.cfo, plain.estimate.cfo, atol=1e-4)
    if scheme != "ofdma_feedback":  # whose users have retuned by the second frame
        assert relative(one.observation.samples, plain.observation.samples) < 1e-6


@pytest.mark.parametrize("scheme", ["printed", "ofdma"])
def test_times_run_on_from_the_pilots_through_the_data(scheme):
    s = ris.Scenario(1, 3, 6, 8, np.inf, cfo=[0], residual_cfo=True, prefix=8, optimizer="ones")

    def offset(samples, rng, times):
        return samples * np.exp(2j * np.pi * 0.2 * times / s.subcarriers)

    one, plain = (
        ris.Realization(s, scheme, frontend=offset),
        ris.Realization(s.replace(cfo=[0.2]), scheme),
    )
    assert one.estimate.cfo == pytest.approx(0.2)
    assert relative(one.estimate.g, plain.estimate.g) < 1e-6
    x = waveform(s)
    assert relative(one.send(x, retuned=False), plain.send(x, retuned=False)) < 1e-6


def one_bit(samples, rng):
    return np.sign(samples.real) + 1j * np.sign(samples.imag)


@pytest.mark.parametrize("metric", ["ber", "ber_perfect"])
def test_the_built_in_bits_pass_it_as_those_of_send_do(metric):
    def mine(one):
        one = one.perfect if metric == "ber_perfect" else one
        return paper.bit_error_rate(one.symbol_numbers(), ofdm(one))

    s = ris.Scenario(2, 4, 8, 8, 20, ebn0_db=-5, data_blocks=200)
    options = {"metrics": [metric, mine], "frontend": one_bit, "known_cfo": True}
    result = ris.simulate(s, "tdma", trials=10, **options).sel(stat="mean")
    assert result["mine"] > 0.1
    assert result[metric].item() == pytest.approx(result["mine"].item(), rel=0.03)


def jitter(x, rng):
    return np.exp(1e-3j * rng.normal(size=x.shape))


def jitter_in_a_loop(x, rng):
    return np.exp(1e-3j * np.transpose([rng.normal(size=len(x)) for _ in x.T]))


@pytest.mark.parametrize("first", [jitter, jitter_in_a_loop])
@pytest.mark.parametrize("door", ["surface", "frontend"])
def test_a_fault_lasts_from_the_pilots_to_the_data_whatever_was_drawn_before(door, first):
    def faulty(x, rng):
        return x * first(x, rng) * np.exp(1j * rng.normal(size=(len(x), 1)))

    one = ris.Realization(S.replace(snr_db=80), "tdma", **{door: faulty})
    assert relative(one.symbols(), np.exp(2j * np.pi * one.symbol_numbers() / 16)) < 0.05


def test_its_draws_are_independent_and_serve_scipy():
    drawn = []

    def drawing(x, rng):
        drawn.extend([rng.random(), rng.random(), *(rng.random() for _ in range(30))])
        drawn.extend([stats.uniform.rvs(random_state=rng), rng.spawn(1)[0].random()])
        return x

    _ = ris.Realization(S, "tdma", surface=drawing).estimate
    assert len(set(drawn)) == len(drawn) == 34


OPTIONAL = {
    "residual_cfo": True, "linewidth": 1e-3, "cfo_drift": 1e-4, "speed_mps": 200, "guard": 3,
    "patterns": "hadamard", "receiver": "whole", "profile": "two_hop", "prefix": 14,
}  # fmt: skip


@pytest.mark.filterwarnings("ignore")
@given(
    scenarios(data_blocks=3),
    st.sets(st.sampled_from(sorted(OPTIONAL))),
    st.sampled_from(sorted(SCHEMES.keys() - {"circular", "refresh", "angular"})),
    seeds,
)
def test_every_shortcut_gives_what_the_general_way_does(s, fields, scheme, seed):
    """A surface rules out the FFT, and a front end the kept samples and the combined data."""
    s = s.replace(optimizer="random", **{name: OPTIONAL[name] for name in fields})
    same = {"surface": lambda x, rng: x, "frontend": lambda y, rng: y}
    fast, general = ris.Realization(s, scheme, seed), ris.Realization(s, scheme, seed, **same)
    assert relative(fast.observation.samples, general.observation.samples) < 1e-4
    error = np.sum(abs(fast.estimate.g - fast.g) ** 2, axis=(2, 3))
    assert relative(fast.squared_error, error) < 1e-3

    # The data, behind one and the same estimate.
    general = ris.Realization(s, scheme, seed, frontend=same["frontend"])
    assert relative(fast.symbols(), general.symbols()) < 1e-3

    # The samples that the receiver keeps, against a plain loop over the paths.
    if not fields & {"linewidth", "cfo_drift", "speed_mps"} and scheme != "held":
        one = ris.Realization(s.replace(snr_db=np.inf), scheme, seed)
        frame, y = one.observation.frame, 0
        cfo = one.cfo - one.estimate.cfo * one.scheme.feedback
        for r, pattern in enumerate(np.repeat(frame.patterns, frame.period, axis=1)):
            x = frame.waveform() * pattern
            y = y + convolved(x, one.g[:, :, r], cfo, -frame.lead, s.subcarriers)
        kept = y.T.reshape(frame.blocks, frame.period, -1)[:, frame.lead + frame.listen]
        assert relative(one.observation.samples, kept) < 1e-5


def test_the_ber_follows_the_snr():
    s, snrs_db = ris.Scenario(2, 4, 16, 8, kappa_db=np.inf, data_blocks=2000), np.array([-16, -12])
    result = ris.simulate(s, "tdma", {"snr_db": snrs_db}, 3, metrics=["ber_perfect", "array_gain"])
    at = result.sel(scheme="tdma", stat="mean")
    expected = ris.psk_ber(at["array_gain"].values * 10 ** (snrs_db / 10) / 4)
    np.testing.assert_allclose(at["ber_perfect"], expected, rtol=0.05)


def test_phase_noise_reaches_the_rate_without_a_residual_cfo():
    s = ris.Scenario(2, 4, 16, 8, linewidth=0.01)
    without, with_it = (
        ris.Realization(s.replace(residual_cfo=x), "tdma", known_cfo=True).metric("combining_rate")
        for x in (False, True)
    )
    steady = ris.Realization(s.replace(linewidth=0), "tdma").metric("combining_rate")
    assert without == pytest.approx(with_it) and without < steady / 2


def test_the_rate_of_moving_users_is_a_mean_over_the_data():
    s = ris.Scenario(2, 4, 16, 8, kappa_db=-20, speed_mps=3000, data_blocks=8)
    one, rates = ris.Realization(s, "tdma"), []
    for taps in one.effective_channel([0, *one.data_starts]):
        h = np.fft.fft(taps, 16)[np.arange(16) % 2, :, np.arange(16)]
        rates.append(np.log2(1 + 10 * abs(h) ** 2).sum() / 26)
    assert one.metric("rate") == pytest.approx(np.mean(rates[1:]), rel=1e-5)
    assert one.metric("rate") != pytest.approx(rates[0], rel=0.005)


def test_the_usable_rate_tracks_unless_told_not_to():
    usual, told, not_told = (
        ris.Realization(S.replace(tracking=x), "tdma").metric("usable_rate")
        for x in (None, True, False)
    )
    assert usual == told != not_told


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


@pytest.mark.parametrize("metric", ["ber", "ber_perfect"])
def test_users_retune_to_a_receivers_offset_as_to_their_own(metric):
    def offset(samples, rng, times):
        return samples * np.exp(2j * np.pi * 0.01 * times / 16)

    s = ris.Scenario(2, 4, 16, 8, 20, cfo=[0.1, -0.1], data_blocks=200, ebn0_db=-19)
    ours = ris.Realization(s, "tdma", frontend=offset).metric(metric)
    plain = ris.Realization(s.replace(cfo=[0.11, -0.09]), "tdma").metric(metric)
    assert ours == pytest.approx(plain, rel=0.2) and 0 < ours < 0.1


def test_phase_noise_in_the_front_end_runs_on_as_that_of_a_linewidth():
    s = ris.Scenario(1, 1, 30, 8, np.inf, np.inf, cfo=[0], prefix=8, optimizer="ones")

    def walking(samples, rng, times):
        steps = rng.normal(size=abs(times).max() + 1) * np.sqrt(2 * np.pi * 1e-4 / 8)
        return samples * np.exp(1j * steps.cumsum()[abs(times)])

    def squared_phase(one):
        return np.angle(one.send(np.ones((1, 50)))[0, -1] / one.effective_channel().sum()) ** 2

    with warnings.catch_warnings(action="ignore"):
        found, expected = (
            ris.simulate(x, "tdma", trials=300, metrics=squared_phase, frontend=f)["squared_phase"]
            for x, f in ((s, walking), (s.replace(linewidth=1e-4), None))
        )
    assert found[0, 0].item() == pytest.approx(expected[0, 0].item(), rel=0.3)


def test_a_front_ends_own_noise_is_new_in_each_call_of_send():
    def noisy(samples, rng):
        return samples + rng.normal(size=samples.shape) + rng.normal(size=(len(samples), 1))

    one = ris.Realization(S, "tdma", frontend=noisy)
    first, second = (one.send(np.zeros((2, 3000)), noise_power=0) for _ in range(2))
    assert np.mean(abs(first - second) ** 2) == pytest.approx(2, rel=0.05)
    np.testing.assert_allclose(first.mean(axis=1), second.mean(axis=1), atol=0.1)


def test_perfect_csi_knows_a_front_ends_filter():
    def turned(samples, rng):
        return 1j * np.array([np.convolve(row, [0.8, 0.6])[: len(row)] for row in samples])

    one = ris.Realization(S.replace(snr_db=100), "tdma", frontend=turned).perfect
    assert relative(one.symbols(), np.exp(2j * np.pi * one.symbol_numbers() / 16)) < 1e-3
