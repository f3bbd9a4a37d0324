"""No setting is ignored without a word, and none gets a word that it does not deserve."""

import warnings

import numpy as np
import pytest
from helpers import SMALL
from test_sharing import BASE, CHANGES

import ris_lib as ris
from ris_lib.scenario import FIELDS

# Without a line of sight, a search does not end at once, so that its settings show.
RUNS = {
    "plain": ({"profile": "paper"}, ["tdma"], []),
    "rates": ({"kappa_db": -np.inf}, ["printed"], ["rate"]),
    "data": ({"profile": "TDL-A", "taps": 16}, ["ofdma", "held"], ["usable_rate", "ber"]),
    "idle search": (
        {"first_tap": "equal", "optimizer": "ones", "elements": 8},
        ["grouped"],
        ["net_rate"],
    ),
}


def outcome(fields, schemes, metrics):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = ris.simulate(fields, schemes, trials=1, metrics=metrics)
    values = [result[name].values for name in result if name.endswith("_trials")]
    return np.concatenate(values, None), " ".join(str(x.message) for x in caught)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("field", CHANGES)
def test_a_field_has_an_effect_or_a_message(field, run):
    fields, schemes, metrics = RUNS[run]
    sizes = {name: BASE[name] for name in ("users", "antennas", "elements", "taps")}
    base = sizes | fields
    base |= {"ebn0_db": -3} if "ber" in metrics else {}
    value = next(x for x in CHANGES[field][1::-1] if x != base.get(field, FIELDS[field].default))
    before = outcome(base, schemes, metrics)[0]
    try:
        after, said = outcome(base | {field: value}, schemes, metrics)
    except ValueError as error:
        assert field in str(error)
        return
    has_effect = not np.allclose(before, after, rtol=1e-12, atol=0, equal_nan=True)
    remedy = "Name the field in a scheme's @reads, or give it a Need in engine/needs.py."
    assert has_effect != (f"{field} has no effect" in said), remedy


def test_a_flat_sweep_names_what_it_needs():
    near_and_far = {"path_gain_db": [[-100, -100], [-100, -130]]}
    with pytest.warns(
        RuntimeWarning, match="path_gain_db has no effect here: it needs transmit_dbm"
    ):
        ris.simulate(SMALL, "tdma", near_and_far, 1)
    with pytest.warns(RuntimeWarning, match="heading_deg has no effect here: it needs speed_mps"):
        ris.Realization(SMALL.replace(heading_deg=90), "tdma")


@pytest.mark.filterwarnings("error")
def test_a_field_that_acts_somewhere_or_for_an_own_function_passes():
    ris.simulate(SMALL.replace(heading_deg=90), "tdma", {"speed_mps": [0, 1]}, 1)
    ris.simulate(SMALL.replace(delay_spread_ns=5), "tdma", trials=1, channels=ris.draw_channel)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ris.predict(ris.Scenario(profile="rays"), "tdma"), "profile='rays' lacks"),
        (lambda: ris.simulate({"angular_blocks": 10**8}, "angular"), "angular_blocks=100000000"),
        (lambda: ris.simulate({"refresh_blocks": 10**5}, "refresh"), "refresh_blocks=100000 "),
        (lambda: ris.Scenario(users=1, cfo=30000), "in subcarrier spacings"),
        (lambda: ris.Scenario(linewidth=100), "in subcarrier spacings"),
    ],
)
def test_a_refusal_names_the_field_and_its_unit(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_step_that_is_too_small_for_the_scale_is_named():
    h = np.random.default_rng(0).normal(size=(1, 101, 2)) @ [1, 1j]
    with pytest.warns(RuntimeWarning, match="step is too small"):
        ris.optimize_phases(1e-7 * h, 1)
    with warnings.catch_warnings(action="error"):
        found = ris.optimize_phases(1e-7 * h, 1, "best")
    assert abs(h @ found.phases) == pytest.approx(abs(h).sum(), rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_a_tiny_surface_gets_a_number_or_no_warning(seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ris.simulate(ris.Scenario(3, 4, 3, 8, angular_blocks=9), "angular", trials=1, seed=seed)
    assert not [x for x in caught if "nan" in str(x.message) or "invalid" in str(x.message)]
