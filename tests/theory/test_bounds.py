import dataclasses

import numpy as np
import pytest
from helpers import db, draw

import ris_lib as ris
from ris_lib.theory import prediction

TOY = ris.Scenario(2, 2, 2, 3)


def random_frame(blocks):
    rng = np.random.default_rng(1)
    pilots, patterns = (
        np.exp(2j * np.pi * rng.random(shape)) for shape in ((2, blocks, 7), (3, blocks))
    )
    return ris.Frame(pilots, patterns / patterns[0], 3, prefix=3)


FRAMES = {
    **{name: ris.get_scheme(name).frames(TOY)[0] for name in ("tdma", "rotated", "anchored")},
    **{
        f"{name}, hadamard": ris.get_scheme(name).frames(TOY.replace(patterns="hadamard"))[0]
        for name in ("tdma", "rotated", "anchored")
    },
    "square": random_frame(3),
    "dependent patterns": random_frame(5),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
@pytest.mark.parametrize("dense_limit", [0, 1e9])
def test_bounds_match_a_numerical_fisher_matrix(frame, dense_limit, monkeypatch):
    monkeypatch.setattr("ris_lib.theory.bounds.DENSE_LIMIT", dense_limit)
    g, cfo = draw(TOY)

    def samples(x):
        y = ris.receive(frame, x[2:].view(complex).reshape(g.shape), x[:2])
        return y.reshape(2, frame.blocks, -1)[..., frame.clean + frame.prefix].ravel()

    true = np.r_[cfo, g.ravel().view(float)]
    J = np.array([(samples(true + d) - samples(true - d)) / 2e-6 for d in 1e-6 * np.eye(len(true))])
    fisher = 2 / 0.1 * (J.conj() @ J.T).real
    np.testing.assert_allclose(
        ris.cfo_bound(frame, g, cfo, 0.1), np.diag(np.linalg.inv(fisher))[:2], rtol=1e-5
    )
    known = np.diag(np.linalg.inv(fisher[2:, 2:])).reshape(2, -1).sum(axis=1) / TOY.antennas
    np.testing.assert_allclose(ris.known_cfo_error(frame, cfo, 0.1), known, rtol=1e-5)


@pytest.mark.parametrize("name", ["printed", "tdma", "anchored", "ofdma_uncorrected"])
@pytest.mark.parametrize("change", [{}, {"patterns": "hadamard", "guard": 1}])
def test_the_bound_for_all_samples_matches_a_numerical_fisher_matrix(name, change):
    (g, cfo), (frame,) = draw(TOY), ris.get_scheme(name).frames(TOY.replace(**change))

    def samples(x):
        return ris.receive(frame, x[2:].view(complex).reshape(g.shape), x[:2]).ravel()

    true = np.r_[cfo, g.ravel().view(float)]
    J = np.array([(samples(true + d) - samples(true - d)) / 2e-6 for d in 1e-6 * np.eye(len(true))])
    bound = np.diag(np.linalg.inv(2 / 0.1 * (J.conj() @ J.T).real))[:2]
    np.testing.assert_allclose(ris.cfo_bound(frame, g, cfo, 0.1, "whole"), bound, rtol=1e-3)


@pytest.mark.parametrize("dense_limit", [0, 1e9])
@pytest.mark.parametrize("receiver", ["own", "whole"])
def test_paths_that_share_their_patterns_have_the_bound_of_their_sum(
    dense_limit, receiver, monkeypatch
):
    monkeypatch.setattr("ris_lib.theory.bounds.DENSE_LIMIT", dense_limit)
    frame, (g, cfo) = FRAMES["anchored, hadamard"], draw(TOY)
    doubled = dataclasses.replace(frame, patterns=frame.patterns[[0, 1, 2, 2]])
    halves = g[:, :, [0, 1, 2, 2]] * np.c_[[1, 1, 0.3, 0.7]]
    bounds = [ris.cfo_bound(*x, cfo, 0.1, receiver) for x in ((frame, g), (doubled, halves))]
    np.testing.assert_allclose(*bounds, rtol=1e-6)
    assert np.isinf(ris.known_cfo_error(doubled, cfo, 0.1)).all()


def test_no_information_gives_an_infinite_bound():
    g, cfo = draw(TOY)
    assert np.isinf(
        ris.cfo_bound(ris.get_scheme("ofdma_uncorrected").frames(TOY)[0], g, cfo, 0.1)
    ).all()
    assert np.isinf(ris.known_cfo_error(random_frame(2), cfo, 0.1)).all()
    (even,) = ris.get_scheme("circular").frames(TOY.replace(taps=4))
    body = dataclasses.replace(even, pairs=None, listen=range(8))
    assert np.isinf(ris.known_cfo_error(body, [0.1, 0.1], 0.1)).all()


@pytest.mark.slow
def test_pair_estimators_reach_their_bound():
    s = ris.Scenario(3, 20, 8, 7, snr_db=20, cfo=[0.3, -0.2, 0.05])
    mean = ris.simulate(s, ["circular", "tdma"], trials=300, metrics="cfo_crb", progress=False).sel(
        stat="mean"
    )
    np.testing.assert_allclose(db(mean["cfo_mse"] / mean["cfo_crb"]), 0, atol=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["printed", "circular", "rotated", "tdma"])
@pytest.mark.parametrize(
    "change", [{}, {"bs_y_m": 0, "users": 2}, {"first_tap": "random", "direct_db": 10}]
)
def test_prediction_is_within_1_db(name, change):
    s = ris.Scenario(elements=16, taps=15, snr_db=25, **change)
    s = s.replace(cfo=[0.3, -0.2, 0.05][: s.users])
    mean = ris.simulate(s, name, trials=200, progress=False).sel(stat="mean")
    for metric in ("cfo_mse", "cir_nmse"):
        assert abs(db(ris.predict(s, name)[metric] / mean[metric].item())) < 1


def test_required_inverts_the_prediction():
    s = ris.Scenario(elements=16, taps=8)

    def nmse_db(**change):
        return db(ris.predict(s.replace(**change), "tdma")["cir_nmse"])

    assert nmse_db(snr_db=ris.required(s, "snr_db", -20, "tdma")) == pytest.approx(-20)
    antennas = ris.required(s, "antennas", -20, "tdma")
    assert nmse_db(antennas=antennas) <= -20 < nmse_db(antennas=antennas - 1)
    assert ris.required(s, "antennas", -30, "tdma") == np.inf
    with pytest.raises(ValueError, match="printed, circular, rotated, tdma"):
        ris.predict(s, "ofdma")


def test_the_prediction_follows_the_cfo_distribution():
    s = ris.Scenario(2, 8, 8, 8, snr_db=50, cfo_variance=1e-4)
    simulated = ris.simulate(s, trials=400, known_cfo=True, progress=False)["cir_nmse"].sel(
        stat="median"
    )
    assert abs(db(ris.predict(s)["known_cfo_nmse"] / simulated.item())) < 2


def test_the_papers_method_levels_off():
    s = ris.Scenario(elements=16, taps=16)
    needed = ris.required(s, "snr_db", -12, "printed")
    assert db(ris.predict(s.replace(snr_db=needed), "printed")["cir_nmse"]) == pytest.approx(-12)
    assert ris.required(s, "snr_db", -60, "printed") == np.inf


def test_a_prediction_refuses_what_it_does_not_model(monkeypatch):
    for change in ({"linewidth": 1e-3}, {"speed_mps": 1}, {"receiver": "whole"}):
        with pytest.raises(ValueError, match=f"needs {next(iter(change))} = "):
            ris.predict(TOY.replace(**change), "tdma")
    monkeypatch.setattr(prediction, "MODELLED", set(prediction.MODELLED) - {"cfo_variance"})
    with pytest.raises(ValueError, match="needs cfo_variance = None"):  # as for a new field
        ris.predict(TOY.replace(cfo_variance=0.1), "tdma")


def test_a_prediction_uses_the_simulations_own_cfo_draw(monkeypatch):
    s = ris.Scenario(2, 2, 3, 8, 33)
    monkeypatch.setattr(prediction, "draw_cfo", lambda s, rng: np.array([0.01, 0.02]))
    drawn = ris.predict(s)
    monkeypatch.undo()
    prediction._noise_gain.cache_clear()
    assert drawn == pytest.approx(ris.predict(s.replace(cfo=[0.01, 0.02])))


@pytest.mark.parametrize("snr_db", [-20, -10])
def test_a_prediction_holds_where_the_rotation_is_large(snr_db):
    s = ris.Scenario(3, 20, 32, 16, snr_db)
    simulated = ris.simulate(s, "tdma", trials=60)["cir_nmse"].sel(stat="mean").item()
    assert ris.predict(s, "tdma")["cir_nmse"] == pytest.approx(simulated, rel=0.15)
