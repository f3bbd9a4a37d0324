"""A fault of the user's own design or sweep gets a warning."""

import dataclasses
import warnings

import numpy as np
import pytest
from helpers import db, same_trials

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
    with pytest.warns(RuntimeWarning, match="has no effect"):
        ris.simulate(S, "fixed", sweep, 1, metrics="rate")
    with warnings.catch_warnings(action="error"):
        ris.simulate(S.replace(bs_y_m=0), "fixed", sweep, 1, metrics="rate_perfect")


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


@pytest.mark.parametrize(
    "sweep, message",
    [
        ({"path_gain_db": [[-100, -100], [-100, -130]]}, "path_gain_db .* needs transmit_dbm"),
        ({"ebn0_db": [0, 1], "snr_db": [0, 1]}, "sweep of ebn0_db has no effect"),
        ({"unused": [0, 1]}, "sweep of unused has no effect"),
    ],
)
def test_an_axis_along_which_nothing_changes_is_named(sweep, message):
    with pytest.warns(RuntimeWarning, match=message):
        ris.simulate(S, "tdma", sweep, 1, metrics={"x": lambda one, unused=0: 1})


def test_an_axis_that_acts_somewhere_is_not():
    ris.simulate(S, "tdma", {"speed_mps": [0, 1], "heading_deg": [0, 90]}, 1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ris.predict(ris.Scenario(profile="rays"), "tdma"), "profile='rays' lacks"),
        (lambda: ris.simulate({"angular_blocks": 10**8}, "angular"), "angular_blocks=100000000"),
        (lambda: ris.simulate({"refresh_blocks": 10**5}, "refresh"), "refresh_blocks=100000 "),
        (lambda: ris.Scenario(users=1, cfo=30000), "in subcarrier spacings"),
        (lambda: ris.Scenario(linewidth=100), "in subcarrier spacings"),
        (lambda: ris.simulate({"antennas": 20}, channels=np.ones((2, 2, 5, 4))), "antennas is 20"),
    ],
)
def test_a_refusal_names_the_field_and_its_unit(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("seed", range(5))
def test_a_tiny_surface_gets_a_number_or_no_warning(seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ris.simulate(ris.Scenario(3, 4, 3, 8, angular_blocks=9), "angular", trials=1, seed=seed)
    assert not [x for x in caught if "nan" in str(x.message) or "invalid" in str(x.message)]
