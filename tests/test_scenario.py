import dataclasses
import pickle

import numpy as np
import pytest
from helpers import SMALL

import ris_lib as ris
from ris_lib.scenario import FIELDS


def test_defaults_are_the_papers():
    s = ris.Scenario()
    assert (s.users, s.taps, s.subcarriers, s.prefix_length, s.kappa_db) == (3, 32, 96, 34, 4)
    assert (s.pgm_step, s.pgm_margin, s.pgm_shrink, s.carrier_hz) == (1000, 1e-5, 0.5, 2e9)


def test_frozen_and_picklable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        SMALL.users = 4
    assert pickle.loads(pickle.dumps(SMALL)) == SMALL


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("value", [float("nan"), "nonsense", 1j, {}])
def test_every_field_refuses_nonsense_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        ris.Scenario(**{name: value})


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"antenas": 4}, "Did you mean 'antennas'"),
        ({"snr": 4}, "Did you mean 'snr_db'"),
        ({"users": 0}, "users must be a whole number of at least 1"),
        ({"taps": -3}, "taps.*-3"),
        ({"antennas": 2.5}, "antennas.*2.5"),
        ({"antennas": True}, "antennas"),
        ({"prefix": 31}, "prefix must be at least taps = 32"),
        ({"users": 4, "elements": 2}, "elements must be at least users - 1 = 3"),
        ({"cfo": [0.1]}, "cfo must hold one value for each of the 3 users"),
        ({"cfo": [0, 0, 0.7]}, "cfo.*at most 0.5"),
        ({"cfo": [0, 0, 0], "cfo_variance": 0.1}, "not both"),
        ({"snr_db": -np.inf}, "snr_db"),
        ({"psk_order": 12}, "power of two"),
        ({"antennas": 10**9}, r"antennas=1000000000.*[\d,]+ GB"),
        ({"prefix": 10**12}, "GB"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(ValueError, match=message):
        ris.Scenario(**fields)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"schemes": ["prnted"]}, "Did you mean 'printed'"),
        ({"schemes": "Proposed"}, "'printed' for the paper's method, or 'circular'"),
        ({"sweep": {"long_frame": ["proposed"]}}, "'printed' for the paper's method, or 'circ"),
        ({"schemes": []}, "schemes"),
        ({"schemes": ["tdma", "TDMA"]}, "repeat"),
        ({"sweep": {"snr": [1]}}, "Did you mean 'snr_db'"),
        ({"sweep": {"snr_db": []}}, "at least one"),
        ({"sweep": {"snr_db": [1, np.nan]}}, "snr_db"),
        ({"sweep": {"users": [2, 9]}}, "elements must be at least"),
        ({"metrics": ["rates"]}, "Did you mean 'rate'"),
        ({"metrics": "rate", "sweep": {"snr_db": [np.inf]}}, "finite"),
        ({"sweep": {"antennas": range(1, 10**12)}}, "at most 100000"),
        ({"trials": 0}, "trials"),
        ({"trials": 10**12}, "GB"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"known_cfo": "yes"}, "known_cfo"),
        ({"bit_errors": 10}, "needs 'ber'"),
        ({"scheduler": 8786}, "scheduler"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        ris.simulate(SMALL, **arguments)


def test_help_explains_every_field():
    import pydoc

    shown = " ".join(pydoc.render_doc(ris.Scenario).replace("|", "").split())
    assert "kappa_db = 4.0: κ, the Rician factor" in shown
    assert all(f" {name} = " in shown for name in vars(ris.Scenario()))
