"""Recordings through a front end that shares no code with the library."""

import numpy as np
import pytest
from helpers import db

from benchmarks.faults import FAULTS, NAMED, faultless, outcome

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("scheme", ["anchored", "printed", "tdma"])
def test_faultless_recordings_pass_and_are_as_good_as_aligned_samples(scheme):
    losses_db = []
    for seed in range(12):
        take = faultless(scheme, (0, 30, 10, 30, 20)[seed // 2 % 5], seed)
        said, error = take.read(samples := take.record())
        assert said == "", seed
        losses_db.append(db(error / take.aligned_error(samples)))
    assert np.mean(losses_db) < 1


@pytest.mark.parametrize("fault", FAULTS)
def test_a_harmful_fault_is_flagged_and_never_misnamed(fault):
    kind, cost_db = outcome(fault, "anchored", 1)
    if fault == "The surface is 3 samples late":  # the prefix hides most of that
        assert kind == "no guess" or (kind == "silent" and cost_db < 6)
    else:
        assert kind == ("named" if fault in NAMED else "no guess")
