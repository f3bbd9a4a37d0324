"""What several test files share."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import ris_lib as ris

ROOT = Path(__file__).parents[1]
SMALL = ris.Scenario(users=2, antennas=3, elements=4, taps=5)


def db(value):
    return 10 * np.log10(np.asarray(value, float))


def draw(scenario, seed=0):
    rng = np.random.default_rng(seed)
    return ris.draw_channel(scenario, rng).astype(complex), rng.uniform(-0.5, 0.5, scenario.users)


def relative(ours, theirs):
    return np.abs(np.subtract(ours, theirs)).max() / np.abs(theirs).max()


def same_trials(a, b, rtol=1e-9):
    names = [name for name in b.data_vars if name.endswith("_trials")]
    assert names
    for name in names:
        np.testing.assert_allclose(a[name].values, b[name].values, rtol=rtol)


@st.composite
def scenarios(draw, users=(2, 5), **fields):
    k, taps = draw(st.integers(*users)), draw(st.integers(5, 12))
    sizes = k, draw(st.integers(1, 4)), draw(st.integers(max(k - 1, 1), 9)), taps
    return ris.Scenario(*sizes, **fields)


seeds = st.integers(0, 10**6)
