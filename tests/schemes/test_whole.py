"""The receiver that uses every sample."""

import dataclasses

import numpy as np
import pytest
from helpers import SMALL, db, draw, relative, scenarios, seeds
from hypothesis import given

import ris_lib as ris
from ris_lib.model.channel import tap_powers
from ris_lib.schemes import SCHEMES
from ris_lib.schemes.whole import BlockModel

WHOLE = SMALL.replace(receiver="whole")


def dense_matrix(frame, cfo):
    """A column for each (user, path, tap): what the plain link delivers for that tap alone."""
    shape = (frame.users, 1, len(frame.patterns), frame.taps)
    taps = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([ris.receive(frame, tap, cfo)[0] for tap in taps]).T


@pytest.mark.parametrize("name", ["printed", "tdma", "ofdma_uncorrected", "rotated"])
@pytest.mark.parametrize("guard", [0, 3])
def test_it_equals_one_dense_least_squares_solve(name, guard):
    s, scheme = WHOLE.replace(guard=guard), ris.get_scheme(name)
    (g, cfo), (frame,) = draw(s), scheme.frames(s)
    y = ris.receive(frame, g, cfo, s.noise_power, np.random.default_rng(1))
    A = dense_matrix(frame, cfo)
    ridge = np.tile(s.noise_power * s.paths / tap_powers(s), s.users * s.paths)
    dense = np.linalg.solve(A.conj().T @ A + np.diag(ridge), A.conj().T @ y.T)
    dense = dense.reshape(s.users, s.paths, s.taps, -1).transpose(0, 3, 1, 2)
    assert relative(scheme.estimate(y, s, known_cfo=cfo).g, dense) < 1e-9


def test_its_cfos_minimize_the_dense_residual():
    from scipy.optimize import minimize

    s, scheme = WHOLE.replace(snr_db=30), ris.get_scheme("printed")
    (g, cfo), (frame,) = draw(s), scheme.frames(s)
    y = ris.receive(frame, g, cfo, s.noise_power, np.random.default_rng(1))

    def residual(offsets):
        A = dense_matrix(frame, offsets)
        return np.sum(abs(y.T - A @ np.linalg.lstsq(A, y.T, rcond=1e-7)[0]) ** 2)

    best = minimize(residual, cfo, method="Nelder-Mead", options={"xatol": 1e-6}).x
    assert abs(scheme.estimate(y, s).cfo - best).max() < 0.1 * abs(best - cfo).max()


@given(scenarios(users=(2, 3), receiver="whole", snr_db=np.inf), seeds)
def test_without_noise_it_finds_the_truth(s, seed):
    g, cfo = draw(s, seed)
    scheme = ris.get_scheme("tdma")
    found = scheme.estimate(ris.receive(scheme.frames(s)[0], g, cfo), s)
    assert relative(found.cfo, cfo) < 1e-7 and relative(found.g, g) < 1e-6


def test_the_sweeps_solve_a_long_frame_like_a_dense_matrix():
    """Long enough for the elimination to settle, and to share its inverses."""
    (frame,) = ris.get_scheme("printed").frames(SMALL.replace(elements=60))
    model = BlockModel(frame, np.array([0.2, -0.3]), range(frame.blocks), frame.taps, 0.01)
    assert len(set(map(id, model.inverses))) < frame.blocks / 2
    count = frame.blocks * frame.subcarriers
    A = model.send(np.eye(count, dtype=complex).reshape(frame.blocks, -1, count)).reshape(-1, count)
    y = np.random.default_rng(0).normal(size=(frame.blocks, frame.period, 1))
    dense = np.linalg.solve(A.conj().T @ A + 0.01 * np.eye(count), A.conj().T @ y.ravel())
    assert relative(model.solve(y).ravel(), dense) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "circular"])
def test_no_scheme_loses_against_its_own_receiver(name):
    s = ris.Scenario(2, 8, 12, 8, profile="two_hop", refresh_blocks=8)
    sweep = {"receiver": ["own", "whole"], "snr_db": [0, 30]}
    run = ris.simulate(s, name, sweep, 24, progress=False)
    own, whole = db(run["cir_nmse"].sel(scheme=name, stat="median"))
    assert (whole < own + 0.5).all()


def test_anchored_keeps_its_finer_cfo():
    run = ris.simulate(ris.Scenario(2, 4, 30, 8), "anchored", {"receiver": ["own", "whole"]}, 20)
    own, whole = db(run["cfo_mse"].sel(scheme="anchored", stat="median"))
    assert whole < own + 0.5 < -85


@pytest.mark.slow
@pytest.mark.parametrize("name", ["printed", "tdma", "ofdma", "anchored"])
def test_a_recording_gets_the_same_receiver(name):
    s, scheme = ris.Scenario(3, 4, 15, 16, 20, receiver="whole"), ris.get_scheme(name)
    (g, cfo), frames, rng = draw(s), scheme.frames(s), np.random.default_rng(2)
    signal = np.pad(np.hstack([ris.receive(x, g, cfo) for x in frames]), [(0, 0), (500, 500)])
    y = signal + np.sqrt(s.noise_power / 2) * rng.normal(size=(*signal.shape, 2)) @ [1, 1j]
    found = (
        scheme.estimate(y[:, 500:-500], s),
        ris.estimate_recording(y, name, s),
        ris.estimate_recording(y, name, s.replace(receiver="own")),
    )
    aligned, whole, own = (db(np.sum(abs(x.g - g) ** 2)) for x in found)
    assert abs(whole - aligned) < 1.5 and whole < own - (0 if name == "anchored" else 5)


def test_a_readers_own_frame_gains_too():
    def random_pilots(s):
        frame = ris.get_scheme("rotated").frame(s)
        signs = np.random.default_rng(0).choice([-1, 1], frame.pilots[:, :1].shape)
        return dataclasses.replace(frame, pilots=frame.pilots * signs)

    mine = ris.Scheme("mine", random_pilots)
    run = ris.simulate(ris.Scenario(2, 4, 8, 8), mine, {"receiver": ["own", "whole"]}, 20)
    own, whole = db(run["cir_nmse"].sel(scheme="mine", stat="median"))
    assert whole < own - 3


def test_what_it_cannot_serve_is_refused():
    with pytest.raises(ValueError, match="Use 'printed'"):
        ris.simulate(WHOLE, "circular")
    alike = ris.Scheme("alike", lambda s: ris.Frame(np.ones((2, 5, 12)), ris.dft_patterns(5), 5))
    with pytest.raises(ValueError, match="cannot tell its 10 taps apart"):
        ris.simulate(WHOLE, alike)
    with pytest.raises(ValueError, match="cir_crb needs receiver='own'"):
        ris.simulate(WHOLE, "tdma", metrics="cir_crb")
