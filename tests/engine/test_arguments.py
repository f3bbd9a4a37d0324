"""A swept argument reaches the user's functions as it was given."""

import dataclasses
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import same_trials

import ris_lib as ris

S = ris.Scenario(2, 2, 4, 4)
run = partial(ris.simulate, S, "tdma", progress=False)
pytestmark = pytest.mark.filterwarnings("error")


def shared_power(s, rng, *, share):
    gains = np.sqrt(s.users * share)[: s.users]
    return ris.draw_channel(s, rng) * gains[:, None, None, None]


SHARES = np.array([[0.8, 0.2], [0.5, 0.5]])


@pytest.mark.parametrize("values", [SHARES, list(SHARES)], ids=["a matrix", "a list of arrays"])
@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_swept_array_scales_as_an_array(tmp_path, values, workers):
    for trials in (2, 4):
        options = {"channels": shared_power, "workers": workers, "store": tmp_path / "a.nc"}
        swept = run({"share": values}, trials, **options)
    for share in SHARES:
        fixed = run(trials=4, channels=partial(shared_power, share=share))
        same_trials(swept.sel(share=str(share.tolist()), drop=True), fixed)


def test_one_trial_keeps_the_array_that_it_was_given():
    share = SHARES[0].copy()
    one = ris.Realization(S, "tdma", channels=shared_power, share=share)
    share[:] = 0  # before the channel is first asked for
    plain = ris.Realization(S, "tdma", channels=partial(shared_power, share=SHARES[0]))
    np.testing.assert_array_equal(one.g, plain.g)


@pytest.mark.parametrize(
    "index, total",
    [
        ([0, 1], 15),  # two rows
        ((0, 1), 1),  # one entry
        (range(2), 15),
        (np.array([], int), 0),
        (np.array([False, True, False]), 12),
        (pd.Series([0, 1]), 15),
        (([0, 1], [1, 2]), 6),
    ],
)
def test_a_swept_index_picks_what_it_would_in_a_plain_call(index, total):
    def picked(one, *, index):
        return np.arange(9).reshape(3, 3)[index].sum()

    assert run({"index": [index]}, 1, metrics=picked)["picked_trials"].item() == total


@pytest.mark.parametrize("kind", [list, np.array])
def test_a_function_may_change_its_copy(kind):
    def spends(one, *, budget):
        budget[0] -= 1
        return budget[0]

    def estimate(seen, *, budget):
        budget[0] -= 1
        return np.zeros(2) + budget[0] / 100

    budget = kind([5, 5])
    mine = dataclasses.replace(ris.get_scheme("tdma"), estimate_cfo=estimate)
    metrics = {"left": spends, "cfo": lambda one: one.estimated_cfo[0]}
    result = ris.simulate(S, mine, {"budget": [budget]}, 3, metrics=metrics)
    assert (result["left_trials"] == 4).all() and np.allclose(result["cfo_trials"], 0.04)
    assert budget[0] == 5


@pytest.mark.parametrize("name", ["k", "user_x_m"])
def test_a_huge_range_is_refused_at_once(name):
    with pytest.raises(ValueError, match="got 999999999"):
        run({name: [range(1, 10**9)]}, metrics={"x": lambda one, *, k=0: 0})


def with_level(one, *, level=1):
    return level


@pytest.mark.parametrize(
    "metric",
    [
        lambda one, level=1: level,
        lambda one, level: level,
        lambda one, **options: with_level(one, **options),
        lambda one: one.perfect.metric(with_level),
        partial(lambda scale, one, level=1: scale * level, 1),
    ],
)
def test_a_swept_name_goes_to_every_function_that_takes_it(metric):
    result = run({"level": [2, 3]}, 1, metrics={"a": with_level, "b": metric})
    assert result["b_trials"].values.ravel().tolist() == [2, 3]


def test_so_does_a_swept_field_but_never_in_place_of_what_the_engine_passes():
    def estimate(seen, cfo):
        return ris.least_squares(seen, cfo)

    mine = dataclasses.replace(ris.get_scheme("tdma"), estimate_channel=estimate)
    sweep = {"snr_db": [0, 5], "cfo": [[0.1, 0.2]]}
    result = ris.simulate(S, mine, sweep, 1, metrics={"x": lambda one, snr_db=10: snr_db})
    assert result["x_trials"].values.ravel().tolist() == [0, 5]
    same_trials(result, run(sweep, 1), rtol=0.5)
