"""Patterns of ±1, and the guard interval."""

import dataclasses

import numpy as np
import pytest
from helpers import db, draw, relative, scenarios, seeds
from hypothesis import given
from hypothesis import strategies as st

import ris_lib as ris
from ris_lib.model.patterns import hadamard
from ris_lib.schemes import SCHEMES


def constructible(limit):
    """Sylvester's and Paley's orders, from their textbook conditions."""
    primes = [p for p in range(3, limit) if all(p % d for d in range(2, int(p**0.5) + 1))]
    fields = {p**m for p in primes for m in range(1, 7) if p**m < limit}
    seeds = {1} | {q + 1 if q % 4 == 3 else 2 * (q + 1) for q in fields}
    return sorted({n * 2**m for n in seeds for m in range(11) if n * 2**m < limit})


@pytest.mark.slow
def test_every_order_up_to_1032():
    found = {order: matrix for order in range(1, 1033) if (matrix := hadamard(order)) is not None}
    assert list(found) == constructible(1033)
    for order, matrix in found.items():
        matrix = matrix.astype(np.float32)
        assert (abs(matrix) == 1).all() and (matrix @ matrix.T == order * np.eye(order)).all()


@pytest.mark.parametrize(
    "paths, order", [(2, 2), (3, 4), (26, 28), (65, 68), (89, 96), (1025, 1032)]
)
def test_the_smallest_order_is_used(paths, order):
    patterns = ris.hadamard_patterns(paths)
    assert patterns.shape == (paths, order) and (patterns[0] == 1).all()
    assert np.isin(patterns, [1, -1]).all() and (patterns[:, 0] == 1).all()


@given(scenarios(), seeds, st.sampled_from(["tdma", "rotated", "anchored"]), st.integers(0, 9))
def test_exact_over_the_waveform_link(s, seed, name, guard):
    s, scheme = s.replace(patterns="hadamard", guard=guard, snr_db=np.inf), ris.get_scheme(name)
    (g, cfo), (frame,) = draw(s, seed), scheme.frames(s)
    assert relative(scheme.estimate(ris.receive(frame, g, cfo), s).g, g) < 1e-5
    assert not frame.waveform().reshape(s.users, frame.blocks, -1)[..., :guard].any()


OWN_PATTERNS = ("refresh", "on_off", "grouped", "fixed", "no_ris", "held", "angular")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SCHEMES if name not in OWN_PATTERNS])
def test_every_scheme_does_about_as_well_and_has_its_bounds(name):
    s = ris.Scenario(2, 8, 10, 7, 20, cfo=[0.1, -0.2], first_tap="random")
    s = s.replace(profile="two_hop") if name == "rank_one" else s
    sweep, metrics = {"patterns": ["dft", "hadamard"], "guard": [0, 4]}, ["cfo_crb", "cir_crb"]
    metrics = metrics[name == "ofdma_uncorrected" :]  # its frame says nothing of the CFOs
    result = ris.simulate(s, name, sweep, 10, metrics=metrics, known_cfo=True)
    result = result.sel(stat="median", scheme=name)
    assert np.ptp(db(result["cir_nmse"])) < 3
    for metric in metrics:
        dft, signs = result[metric].sel(guard=0).values
        assert signs <= 1.1 * dft
    frames = ris.get_scheme(name).frames(s)
    extra = result["samples"].sel(guard=0).diff("patterns").item()
    one_more = sum(frame.period for frame in frames)  # 12 patterns in place of 11
    assert extra == one_more, "Use training_patterns(s), or list the scheme in OWN_PATTERNS."


def test_anchored_loses_under_half_a_db():
    result = ris.simulate(None, "anchored", {"patterns": ["dft", "hadamard"]}, 20)
    dft, signs = db(result["cir_nmse"].sel(stat="mean").values[0])
    assert signs - dft < 0.5 and abs(signs + 26.7) < 1
    assert result["samples"].values.tolist() == [[8840, 9230]]


def test_a_guard_of_the_whole_echo_makes_every_kept_sample_clean():
    (frame,) = ris.get_scheme("rotated").frames(ris.Scenario(2, 1, 1, 5, guard=4))
    assert len(dataclasses.replace(frame, listen=None).clean) == frame.period - 4


@pytest.mark.parametrize(
    "build, size",
    [(ris.dft_patterns, 10**5), (ris.hadamard_patterns, 10**5), (ris.zadoff_chu, 10**10)],
)
def test_what_would_not_fit_in_memory_is_refused(build, size):
    with pytest.raises(ValueError, match=f"={size} would need about"):
        build(size)
