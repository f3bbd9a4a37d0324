import dataclasses

import numpy as np
import pytest
from helpers import ROOT, SMALL, db, draw, relative, same_trials, scenarios, seeds
from hypothesis import example, given
from hypothesis import strategies as st

import ris_lib as ris
from ris_book.plots import WORDS
from ris_lib.schemes import SCHEMES

EXACT = ["circular", "tdma", "ofdma_feedback", "rotated", "anchored"]


@pytest.mark.parametrize("name", EXACT)
@given(scenarios(snr_db=np.inf), seeds)
def test_exact_without_noise(name, s, seed):
    result = ris.simulate(s, name, trials=2, seed=seed)
    assert (result["cfo_mse_trials"] < 1e-24).all()
    assert (result["cir_nmse_trials"] < 1e-16).all()


# These learn only a part of the channel, or leave the other users' leakage in it.
INCOMPLETE = ["grouped", "fixed", "no_ris", "ofdma", "ofdma_uncorrected", "printed_slots"]


@pytest.mark.filterwarnings("ignore:The channel does not suit")
@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_finds_the_cfos_and_channels_of_several_users(name):
    s = ris.Scenario(2, 8, 9, 16, 60, 20, cfo=[0.2, -0.1], profile="rays", angular_blocks=30)
    s = s if name == "angular" else s.replace(angular_blocks=ris.Scenario().angular_blocks)
    result = ris.simulate(s, name, trials=2)
    assert name == "ofdma_uncorrected" or (result["cfo_mse_trials"] < 1e-6).all()
    assert name in INCOMPLETE or (result["cir_nmse_trials"] < 0.02).all()


def test_one_user():
    s = ris.Scenario(1, 2, 3, 32, np.inf, cfo=[0.3], profile="two_hop")
    result = ris.simulate(s, list(SCHEMES), trials=1)
    assert (result["cfo_mse_trials"].drop_sel(scheme="ofdma_uncorrected") < 1e-20).all()
    inexact = ["ofdma_uncorrected", "printed", "printed_slots", "grouped", "fixed", "no_ris"]
    inexact += ["held", "angular"]  # the long frame of "printed", and a fit with a noise floor
    errors, fits = result["cir_nmse_trials"].drop_sel(scheme=inexact), ["rank_one", "refresh"]
    assert (errors.drop_sel(scheme=fits) < 1e-20).all()
    assert (errors.sel(scheme=fits) < 1e-12).all()  # two hops are joined in single precision


@pytest.mark.parametrize("name", ["tdma", "rotated", "anchored"])
@given(scenarios(snr_db=np.inf), seeds)
def test_estimators_on_supplied_samples(name, s, seed):
    scheme, (g, cfo) = ris.get_scheme(name), draw(s, seed)
    found = scheme.estimate(ris.receive(scheme.frames(s)[0], g, cfo), s)
    np.testing.assert_allclose(found.cfo, cfo, atol=1e-10)
    assert relative(found.g, g) < 1e-7


def test_ofdma_keeps_the_other_users_leakage():
    result = ris.simulate(SMALL.replace(users=3, snr_db=np.inf), "ofdma", trials=1)
    assert result["cfo_mse_trials"] < 1e-24 and result["cir_nmse_trials"] > 0.01


@pytest.mark.parametrize("name", ["circular", "tdma", "rotated", "ofdma_feedback"])
def test_known_cfo_error_matches_its_closed_form(name):
    s = ris.Scenario(3, 20, 7, 8, kappa_db=np.inf, cfo=[0.3, -0.2, 0.05])  # every path has power 1
    frame, N = ris.get_scheme(name).frames(s)[-1], s.subcarriers
    if name in ("tdma", "ofdma_feedback"):
        expected = s.noise_power / s.paths / (1 if name == "tdma" else s.users)
    else:
        turn, gains = np.exp(2j * np.pi * np.outer(s.cfo, np.arange(N)) / N), []
        for x in frame.pilots.swapaxes(0, 1):
            X = np.array([turn[k] * np.roll(x[k], l) for k in range(3) for l in range(8)]).T
            gains.append(np.linalg.norm(np.linalg.inv(X)) ** 2)
        expected = s.noise_power * np.mean(gains) / s.users / s.paths
    result = ris.simulate(s, name, trials=150, known_cfo=True, progress=False)
    assert result["cir_nmse"].sel(stat="mean").item() == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
def test_reference_values():
    """From a separate plain NumPy simulation of 1000 trials."""
    names = ["circular", "tdma", "ofdma", "ofdma_feedback", "rotated", "anchored"]
    result = ris.simulate(schemes=names, trials=200, seed=1, progress=False)
    np.testing.assert_allclose(
        db(result["cir_nmse"].sel(stat="median")), [-10.6, -17.7, -4.5, -13.8, -14.5, -26.9], atol=1
    )
    cfo = db(result["cfo_mse"].sel(stat="mean"))
    np.testing.assert_allclose(cfo[:4], [-57.7, -65.5, -57.3, -57.3], atol=1)
    assert cfo[5] < -100
    assert result["samples"].values.tolist() == [8450, 12480, 12610, 12610, 8450, 8840]
    known = ris.simulate(
        schemes=["circular", "tdma", "anchored"],
        trials=200,
        seed=1,
        known_cfo=True,
        progress=False,
    )
    np.testing.assert_allclose(
        db(known["cir_nmse"].sel(stat="median")), [-14.3, -28.1, -26.9], atol=1
    )


@pytest.mark.slow
@pytest.mark.parametrize("users, taps", [(2, 32), (3, 32), (6, 9)])
def test_anchored_does_not_wrap(users, taps):
    edges = [[0.4999] * users, [-0.4999] * users, np.resize([0.4999, -0.4999], users)]
    result = ris.simulate(
        ris.Scenario(users, taps=taps),
        "anchored",
        {"cfo": edges, "snr_db": [0, 10]},
        12,
        progress=False,
    )
    assert (result["cfo_mse_trials"] < 1e-9).all()


@given(
    st.integers(2, 6), st.integers(1, 16), st.lists(st.floats(-0.5, 0.5), min_size=6, max_size=6)
)
@example(2, 32, [0] * 6)
@example(6, 8, [0.3] * 6)
def test_the_bursts_are_well_conditioned_at_any_cfo(users, taps, cfo):
    """Least squares loses at most 4 dB against orthogonal pilots of the same length."""
    (frame,) = ris.get_scheme("anchored").frames(ris.Scenario(users, 1, users, taps))
    values = np.linalg.svd(frame.matrix(0, np.array(cfo[:users])), compute_uv=False)
    assert db((values**-2).sum() / users) < 4


def test_a_burst_of_even_length_would_be_singular():
    (frame,) = ris.get_scheme("anchored").frames(ris.Scenario(2, 1, 2, 8))
    even = dataclasses.replace(
        frame, pilots=np.kron(abs(frame.pilots[..., 7::8]), ris.zadoff_chu(8))
    )
    assert np.isinf(ris.known_cfo_error(even, [0, 0], 1)).all()
    assert np.isfinite(ris.known_cfo_error(frame, [0, 0], 1)).all()


@pytest.mark.parametrize("users, taps", [(2, 2), (2, 16), (4, 8), (6, 4), (3, 7)])
def test_anchored_has_no_error_floor(users, taps):
    s = ris.Scenario(users, elements=16, taps=taps, snr_db=50, cfo=[0.1] * users)
    result = ris.simulate(s, ["anchored", "tdma"], trials=10)
    anchored, tdma = result["cir_nmse"].sel(stat="mean").values
    assert anchored < tdma


def test_peak_power_is_one():
    for scheme in SCHEMES.values():
        assert [abs(f.pilots).max() for f in scheme.frames(SMALL)] == pytest.approx(
            [1] * (1 + bool(scheme.sync))
        ), f"The pilots of {scheme.name} must have the peak power 1."


def test_circular_has_no_waveform():
    with pytest.raises(ValueError, match="'printed' for the paper's waveform"):
        ris.get_scheme("circular").waveform(SMALL)


def test_a_users_copy_gets_the_same_draws():
    rotated = ris.get_scheme("rotated")
    mine = ris.Scheme(
        "mine",
        lambda s: rotated.frame(s),
        estimate_channel=lambda seen, cfo: ris.least_squares(seen, cfo, range(10)),
    )
    result = ris.simulate(SMALL, [mine, rotated], trials=6, metrics=["cfo_crb", "reflected_nmse"])
    same_trials(result.sel(scheme="mine"), result.sel(scheme="rotated"), rtol=1e-4)


def test_patterns_other_than_the_dft():
    def frame(s):
        base = ris.get_scheme("tdma").frame(s)
        patterns = np.exp(2j * np.pi * np.random.default_rng(0).random((s.paths, s.paths + 2)))
        return dataclasses.replace(
            base, pilots=base.pilots[:, [0] * (s.paths + 2)], patterns=patterns / patterns[0]
        )

    result = ris.simulate(SMALL.replace(snr_db=np.inf), ris.Scheme("random", frame), trials=2)
    assert (result["cir_nmse_trials"] < 1e-20).all()


def test_an_estimator_is_not_told_the_truth():
    told = []

    def frame(s):
        told.append(s.cfo)
        return ris.get_scheme("tdma").frame(s)

    def spy(seen):
        told.append(sorted(name for name, value in vars(seen).items() if value is not None))
        return np.zeros(2)

    ris.simulate(SMALL.replace(cfo=[0.1, 0.2]), ris.Scheme("spy", frame, spy), trials=1)
    assert told == [None, ["frame", "noise_power", "samples", "tap_powers"]]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"estimate_cfo": lambda seen: [0.0]}, r"must return axes \(user\) = \(2,\)"),
        ({"estimate_channel": lambda seen, cfo: np.ones(3)}, r"\(2, 3, 5, 5\)"),
        ({"frame": lambda s: None}, "must build a Frame"),
    ],
)
def test_a_faulty_scheme_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        ris.simulate(SMALL, dataclasses.replace(ris.get_scheme("tdma"), **change), trials=1)


def test_transposed_samples_are_refused():
    with pytest.raises(ValueError, match=r"\(antenna, sample\) with the 100 samples"):
        ris.get_scheme("tdma").estimate(np.ones((100, 3)), SMALL)


def test_a_built_in_estimator_returns_an_array():
    tdma = ris.get_scheme("tdma")
    halved = dataclasses.replace(tdma, estimate_channel=lambda *x: 0.5 * tdma.estimate_channel(*x))
    result = ris.simulate(SMALL.replace(snr_db=np.inf), halved, trials=1)
    assert result["cir_nmse_trials"].item() == pytest.approx(0.25)


def test_a_frame_that_cannot_work_is_warned_of():
    with pytest.warns(RuntimeWarning, match="wraps at CFOs beyond ±0.25"):
        ris.simulate(SMALL.replace(prefix=20), "circular", trials=1)
    frame = ris.get_scheme("tdma").frame(SMALL)
    short = dataclasses.replace(
        frame, pilots=frame.pilots[:, :3], patterns=frame.patterns[:, :3], pairs=None
    )
    with pytest.warns(RuntimeWarning, match="only 3 of 5 paths"):
        ris.simulate(SMALL, ris.Scheme("short", lambda s: short), trials=1, known_cfo=True)


@pytest.mark.parametrize(
    "call, wanted",
    [
        (lambda x, g: ris.cfo_bound(x, g, [0, 0], 1), "frame must be of type Frame"),
        (lambda x, g: ris.known_cfo_error(x, [0, 0], 1), "frame must be of type Frame"),
        (lambda x, g: ris.receive(x, g, [0, 0]), "frame must be of type Frame"),
        (lambda x, g: ris.least_squares(x, [0, 0]), "seen must be of type Observation"),
        (lambda x, g: ris.draw_channel(x, 0), "scenario must be of type Scenario"),
        (lambda x, g: ris.path_loss_db(x), "scenario must be of type Scenario"),
        (lambda x, g: ris.predict(x), "scenario must be of type Scenario"),
        (lambda x, g: ris.get_scheme("tdma").samples(x), "scenario must be of type Scenario"),
    ],
)
def test_the_wrong_kind_of_object_is_named(call, wanted):
    with pytest.raises(ValueError, match=f"{wanted}, got tuple"):
        call(ris.get_scheme("tdma").frames(SMALL), ris.draw_channel(SMALL, 0))


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_has_its_words_and_its_row_in_the_manual(name):
    assert name in WORDS, "Add it to ris_book/plots.py."
    assert f"`{name}`" in (ROOT / "book/api.md").read_text("utf-8")
