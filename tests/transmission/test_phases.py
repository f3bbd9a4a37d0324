import itertools

import numpy as np
import pytest
from helpers import draw, seeds
from hypothesis import given
from hypothesis import strategies as st

import ris_lib as ris
from ris_lib.transmission.searches import Objective

METHODS = ["pgm", "best", "elementwise", "exhaustive"]


def rows(seed, count=12, paths=4):
    return np.random.default_rng(seed).normal(size=(count, paths, 2)) @ [1, 1j]


def objective(h, snr, phases):
    return np.log1p(snr * abs(h @ phases) ** 2).sum()


@given(seeds)
def test_gradient_matches_a_central_difference(seed):
    h, (phases, step) = rows(seed), rows(seed + 1, 2)
    f = Objective(h, 3.0)
    slope = (objective(h, 3, phases + 1e-6 * step) - objective(h, 3, phases - 1e-6 * step)) / 2e-6
    assert 2 * np.vdot(step, f.gradient(f.field(phases))).real == pytest.approx(
        slope, rel=1e-5, abs=1e-6
    )


@pytest.mark.parametrize("method", METHODS)
@given(seeds, st.floats(-4, 4))
def test_results_are_feasible_and_monotone(method, seed, decades):
    h, snr = rows(seed), 10**decades
    found = ris.optimize_phases(h, snr, method, levels=8)
    assert found.phases[0] == 1
    np.testing.assert_allclose(abs(found.phases), 1)
    assert found.objective == pytest.approx(objective(h, snr, found.phases))
    assert found.objective >= objective(h, snr, np.ones(4)) * (1 - 1e-6)
    assert (np.diff(found.history) >= -1e-12).all()


@given(seeds, st.floats(-3, 3), st.sampled_from([1, 3, 30]), st.sampled_from([0, 5]))
def test_exhaustive_search_never_exceeds_the_bound(seed, decades, count, steady):
    h, snr = rows(seed, count) + steady, 10**decades
    searched = ris.optimize_phases(h, snr, "exhaustive", levels=24)
    polished = ris.optimize_phases(h, snr, start=searched.phases)
    for method in METHODS[:3]:
        bound = ris.optimize_phases(h, snr, method, iterations=1).upper_bound
        assert searched.objective <= polished.objective * (1 + 1e-12) <= bound * (1 + 1e-12)


def test_exhaustive_search_equals_a_plain_loop():
    h, grid = rows(0), np.exp(2j * np.pi * np.arange(4) / 4)
    expected = max(objective(h, 2, np.r_[1, x]) for x in itertools.product(grid, repeat=3))
    assert ris.optimize_phases(h, 2, "exhaustive", bits=2).objective == pytest.approx(expected)


@pytest.mark.parametrize("method", ["pgm", "best"])
def test_one_row_has_a_closed_form(method):
    h = rows(1, 1, 9)
    found = ris.optimize_phases(h, 2.0, method)
    assert found.objective == pytest.approx(np.log1p(2 * abs(h).sum() ** 2), rel=1e-6)
    assert found.upper_bound == pytest.approx(found.objective, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"bs_y_m": 0}, {"kappa_db": -np.inf}])
def test_best_is_at_least_the_pgm_on_average(change):
    channels = [ris.tone_channels(draw(ris.Scenario(**change), seed)[0]) for seed in range(8)]
    best, pgm = ([ris.optimize_phases(h, 10, m) for h in channels] for m in ("best", "pgm"))
    # With a line of sight they tie, up to the single precision in which `best` works.
    assert sum(x.objective for x in best) >= sum(x.objective for x in pgm) * (1 - 1e-6)
    assert all(x.upper_bound < x.objective * (1.001 if "bs_y_m" in change else 1.12) for x in best)


@pytest.mark.slow
@pytest.mark.parametrize(
    "elements, count, channels",
    [(2, 200, 20), (4, 200, 30), (8, 0, 10), (16, 400, 15), (32, 0, 6), (64, 400, 8)],
)
def test_best_is_at_least_eight_restarts_of_the_pgm(elements, count, channels):
    """On `count` Gaussian rows, or else on the model's channel without a line of sight."""
    s, shares = ris.Scenario(antennas=4, elements=elements, kappa_db=-np.inf), []
    for seed in range(channels):
        h = rows(seed, count, s.paths) if count else ris.tone_channels(draw(s, seed)[0])
        starts = np.exp(2j * np.pi * np.random.default_rng([1, seed]).random((8, s.paths)))
        pgm = max(ris.optimize_phases(h, 3.0, start=x, step=10).objective for x in starts)
        shares.append(ris.optimize_phases(h, 3.0, "best").objective / pgm)
    assert np.mean(shares) >= 1 - 1e-6  # a tie, up to single precision
    assert elements > 16 or min(shares) >= 0.999


@pytest.mark.parametrize("method", METHODS)
def test_bits(method):
    h = rows(2, 40)
    for bits in (1, 2, 3):
        found = ris.optimize_phases(h, 1.0, method, bits=bits)
        np.testing.assert_allclose(found.phases ** (2**bits), 1, atol=1e-9)


def test_coarse_phases_cost_about_what_rounding_predicts():
    s = ris.Scenario(bs_y_m=0, taps=8, optimizer="best")
    result = ris.simulate(
        s, "tdma", {"phase_bits": [1, 2, 3, None]}, 2, metrics=["array_gain", "rate_perfect"]
    )
    mean = result.sel(scheme="tdma", stat="mean")
    assert (np.diff(mean["rate_perfect"]) > 0).all()
    gain = mean["array_gain"].values
    np.testing.assert_allclose(gain[:3] / gain[3], np.sinc([1 / 2, 1 / 4, 1 / 8]) ** 2, atol=0.08)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_channels(method):
    assert ris.optimize_phases(np.zeros((3, 3)), 1.0, method).objective == 0
    assert ris.optimize_phases(np.ones((3, 1)), 1.0, method).objective == pytest.approx(
        3 * np.log(2)
    )
    tiny = ris.optimize_phases(rows(0) * 1e-8, 1e16, method).objective
    assert tiny == pytest.approx(ris.optimize_phases(rows(0), 1.0, method).objective, rel=1e-5)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"method": "pmg"}, "Did you mean 'pgm'"),
        ({"snr": -1}, "snr"),
        ({"h": np.ones(3)}, "h must"),
        ({"h": np.full((2, 2), np.nan)}, "NaN"),
        ({"start": [1, 1]}, "start"),
        ({"bits": 0}, "bits"),
        ({"h": np.ones((2, 65)), "method": "exhaustive"}, r"16\^64"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        ris.optimize_phases(**{"h": rows(0), "snr": 1.0} | change)


@pytest.mark.parametrize("snr", [1e-3, 1e-12, 1e-30])
def test_the_pgm_climbs_at_any_scale(snr):
    h = np.random.default_rng(0).normal(size=(1, 21, 2)) @ [1, 1j]
    assert abs(h @ ris.optimize_phases(h, snr).phases) == pytest.approx(abs(h).sum(), rel=1e-3)


@pytest.mark.parametrize("h", [[1, -1, 1, -1], [1, -1], [3, 1, -1]])
@pytest.mark.parametrize("snr", [1, 1e-9])
def test_the_pgm_leaves_a_start_at_which_the_gradient_is_zero(h, snr):
    best = np.log1p(snr * np.abs(h).sum() ** 2)
    assert ris.optimize_phases([h], snr).objective == pytest.approx(best, rel=1e-4)
