"""A request that runs, but not as the user is likely to think, gets a warning."""

import copy
import dataclasses
import warnings
from functools import partial

import numpy as np
import pytest
from helpers import db, same_trials
from scipy import stats

import ris_lib as ris

S = ris.Scenario(2, 2, 4, 4)
TDMA = ris.get_scheme("tdma")
pytestmark = pytest.mark.filterwarnings("error")

CARRIED = ris.Scenario(2, 8, 8, 16, long_frame="anchored", carry_cfo=True)


def test_a_drift_that_cannot_be_followed_is_named():
    ris.simulate(CARRIED.replace(cfo_drift=2e-6), "held", trials=1)
    with pytest.warns(RuntimeWarning, match="drifts by 3.1.* spacings over one refresh_period_s"):
        ris.simulate(CARRIED.replace(cfo_drift=1e-4), "held", trials=1)


def test_a_carried_cfo_keeps_improving_with_the_snr():
    result = ris.simulate(CARRIED, "held", {"snr_db": [10, 50, 100, np.inf]}, 20)
    assert (np.diff(db(result["cfo_mse"].sel(stat="mean"))) < -20).all()


@pytest.mark.parametrize("sweep", [{"optimizer": ["pgm", "best"]}, {"phase_bits": [1, 2]}])
def test_a_search_that_no_scheme_runs_is_idle(sweep):
    with pytest.warns(RuntimeWarning, match="has no effect here: it needs a scheme that chooses"):
        ris.simulate(S, "fixed", sweep, 1, metrics="rate")
    with warnings.catch_warnings(action="error"):
        ris.simulate(S, "fixed", sweep, 1, metrics="rate_perfect")


@pytest.mark.parametrize("name", ["tdma", "printed", "circular", "rotated", "anchored"])
def test_pilots_that_have_left_their_pairs_behind_are_named(name):
    scheme = ris.get_scheme(name)

    def with_pilots(change):
        def frame(s):
            built = scheme.frame(s)
            return dataclasses.replace(built, pilots=change(built.pilots))

        return dataclasses.replace(scheme, name="mine", frame=frame)

    ris.simulate(S, with_pilots(lambda x: 2j * x), trials=1)
    with pytest.warns(RuntimeWarning, match="pairs of 'mine' do not fit its pilots"):
        ris.simulate(S, with_pilots(lambda x: x[::-1]), trials=1)


def test_a_refinement_that_is_never_called_is_named():
    with pytest.warns(RuntimeWarning, match="receiver='own' never calls"):
        ris.simulate(S, dataclasses.replace(TDMA, refine=lambda seen, g: 0 * g), trials=1)


def flat_rayleigh(s, rng):
    shape = (s.users, s.antennas, s.paths, s.taps, 2)
    return rng.normal(size=shape) @ [1, 1j] / np.sqrt(2 * s.taps)


@pytest.mark.parametrize("kappa_db, tap", [(-np.inf, 0), (np.inf, 1)])
@pytest.mark.parametrize("scheme, receiver", [("anchored", "own"), ("tdma", "whole")])
def test_a_model_that_contradicts_the_prior_is_named(kappa_db, tap, scheme, receiver):
    s = S.replace(kappa_db=kappa_db, receiver=receiver, snr_db=30)
    drawn = partial(ris.simulate, channels=flat_rayleigh, known_cfo=True, trials=5)
    with pytest.warns(RuntimeWarning, match=f"into tap {tap}, .* kappa_db=-4.8 makes it"):
        drawn(s, scheme)
    assert db(drawn(s.replace(kappa_db=-4.8), scheme)["cir_nmse_trials"]).max() < -30
    drawn(s.replace(receiver="own"), ["tdma", "printed"])  # these assume no profile


@pytest.mark.parametrize("name", ["tdma", "ofdma", "printed", "rotated", "anchored"])
def test_longer_pilots_that_nobody_listens_to_are_named(name):
    scheme = ris.get_scheme(name)

    def error(copies, **changes):
        def frame(s):
            built = scheme.frame(s)
            return dataclasses.replace(built, pilots=np.tile(built.pilots, copies), **changes)

        mine = dataclasses.replace(scheme, name="mine", frame=frame)
        if name == "ofdma":  # its own estimator is for bodies of N samples
            mine = dataclasses.replace(mine, estimate_channel=ris.least_squares)
        return ris.simulate(S, mine, known_cfo=True, trials=1)

    error(1)
    error(2, listen=None)
    with pytest.warns(RuntimeWarning, match="pilots of 'mine' cost airtime"):
        error(2)


def test_a_surface_that_switches_elements_on_is_named():
    ris.simulate(S, "on_off", surface=lambda x, rng: 0.2 * x + 0.01, trials=1)
    with pytest.warns(RuntimeWarning, match="reflect that 'on_off' has switched off"):
        ris.simulate(S, "on_off", surface=lambda x, rng: 0.2 * np.exp(1j * np.angle(x)), trials=1)


def test_a_model_that_ignores_the_budgets_gains_is_named():
    s = S.replace(transmit_dbm=20, path_gain_db=[-110, -130])
    ris.simulate(s, "tdma", channels=lambda s, rng: ris.draw_channel(s, rng), trials=1)
    with pytest.warns(RuntimeWarning, match="flat_rayleigh does not give the users the unequal"):
        ris.simulate(s, "tdma", channels=flat_rayleigh, trials=1)


def test_ofdma_says_when_other_subcarriers_get_another_estimator():
    ofdma = ris.get_scheme("ofdma")

    def swapped(s):
        return dataclasses.replace(ofdma.frame(s), pilots=ofdma.frame(s).pilots[::-1])

    mine = dataclasses.replace(ofdma, frame=swapped)
    with pytest.warns(RuntimeWarning, match="all users are solved together"):
        result = ris.simulate(S, mine, trials=3)
    joint = dataclasses.replace(mine, estimate_channel=ris.least_squares)
    same_trials(result, ris.simulate(S, joint, trials=3), rtol=1e-4)


@pytest.mark.parametrize("name", ["on_off", "grouped"])
def test_too_few_patterns_for_the_groups_are_named(name):
    scheme, s = ris.get_scheme(name), S.replace(elements=16)

    def with_few_patterns(s):
        frame = scheme.frame(s)
        patterns = frame.patterns.copy()
        patterns[:, 3:] = patterns[:, :1]
        return dataclasses.replace(frame, patterns=patterns)

    ris.simulate(s, [scheme, "fixed", "no_ris"], trials=1)
    with pytest.warns(RuntimeWarning, match="tell only 2 of [35] groups of paths apart"):
        ris.simulate(s, dataclasses.replace(scheme, frame=with_few_patterns), trials=1)


def jitter(x, rng):
    return np.exp(0.01j * rng.normal(size=x.shape))


def lasting(x, rng):
    return np.exp(1j * rng.uniform(-1, 1, (len(x), 1)))


def sends(one):
    return abs(one.send(np.ones((2, 7)))).mean()


@pytest.mark.parametrize("door", ["surface", "frontend"])
def test_a_fault_that_does_not_last_from_the_pilots_to_the_data_is_named(door):
    run = partial(ris.simulate, S, "tdma", {"elements": [4, 6]}, 2, metrics=sends)
    run(**{door: lambda x, rng: x * lasting(x, rng) * jitter(x, rng)})
    with pytest.warns(RuntimeWarning, match="rng.uniform after .* draw it first"):
        run(**{door: lambda x, rng: x * jitter(x, rng) * lasting(x, rng)})


@pytest.mark.parametrize("door", ["surface", "frontend"])
def test_the_watched_trial_gets_the_numbers_of_a_plain_generator(door):
    def draws(rng):
        child = rng.spawn(1)[0]
        scipys = stats.norm.rvs(random_state=rng)
        return rng.random(), scipys, rng.choice(99), child.random(), copy.deepcopy(rng).random()

    found = []
    one = ris.Realization(S, "tdma", **{door: lambda x, rng: (found.append(draws(rng)), x)[1]})
    _ = one.estimate
    assert found == [draws(one.rng(door))]
