"""What a function has captured is found wherever the user keeps it, and nothing else."""

import dataclasses
import sys
import types

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import interpolate, sparse, stats

from ris_lib.engine.captured import captured, changes

pytestmark = pytest.mark.filterwarnings("error")


def test_what_a_function_does_not_read_or_only_counts_is_no_setting():
    def make(count, unread):
        options = types.SimpleNamespace(target=np.float64(5), trials=unread)

        def metric(one):
            nonlocal count
            count += 1
            return options.target

        return captured({"it": metric})

    assert changes(make(0, 1), make(7, 2), "setting") == []
    assert make(0, 1)["metric's options.target in it"].text == "5"


def test_a_function_of_an_installed_package_is_not_walked_through():
    found = captured({"it": lambda one: stats.norm.sf(np.pi) + sys.maxsize})
    assert [value.kind for value in found.values()] == ["hint"]  # its own code


FORMS = {
    "a local of the same name": """
class cfg: limit = LIMIT
def metric(one):
    limit = cfg.limit
    return any(x > limit for x in one.cfo)""",
    "a setter": """
class Outage:
    def set_limit(self, limit): self.limit = limit
    def __call__(self, one): return one.cfo[0] > self.limit
metric = Outage(); metric.set_limit(LIMIT)""",
    "a base class": """
class Base:
    def __call__(self, one): return one.cfo[0] > self.limit
class Outage(Base): limit = LIMIT
metric = Outage()""",
    "slots": """
class Config: __slots__ = ("limit",)
cfg = Config(); cfg.limit = LIMIT
def metric(one): return one.cfo[0] > cfg.limit""",
    "a property": """
class Config:
    limit_db = LIMIT
    @property
    def limit(self): return 10 ** (self.limit_db / 10)
cfg = Config()
def metric(one): return one.cfo[0] > cfg.limit""",
    "a table of rules": """
RULES, rule = {"above": lambda x: x > LIMIT}, "above"
def metric(one): return RULES[rule](one.cfo[0])""",
    "an object that partial hands on": """
import argparse, functools
def above(one, cfg): return one.cfo[0] > cfg.limit
metric = functools.partial(above, cfg=argparse.Namespace(limit=LIMIT, unread=LIMIT))""",
    "a dataclass": """
import dataclasses
@dataclasses.dataclass(order=True, frozen=True)
class Config:
    limit: int
    trials: int
cfg = Config(LIMIT, LIMIT)
def metric(one): return one.cfo[0] > cfg.limit""",
    "an object that a lambda hands on": """
import types
args = types.SimpleNamespace(limit=LIMIT, unread=LIMIT)
def above(one, cfg): return one.cfo[0] > cfg.limit
metric = lambda one: above(one, args)""",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_setting_is_found_wherever_it_is_kept(form):
    def with_limit(limit):
        names = {"__name__": "__main__", "LIMIT": limit}
        exec(FORMS[form], names)
        return captured({"metric": names["metric"]})

    (change,) = changes(with_limit(3), with_limit(4), "setting")
    assert change.endswith("was 3, and is 4")


def test_a_vectorized_helper_is_walked_through():
    def with_limit(limit):
        is_bad = np.vectorize(lambda x: x > limit)
        return captured({"metric": lambda one: is_bad(one.cfo).any()})

    (change,) = changes(with_limit(3), with_limit(4), "setting")
    assert change.endswith("was 3, and is 4")


@dataclasses.dataclass
class Level:
    limit: float


HOLDERS = {
    "a series": lambda x: pd.Series({"limit": x}),
    "a table": lambda x: pd.DataFrame({"name": ["QPSK"], "limit": [x]}),
    "its index": lambda x: pd.Series([1], [x]),
    "a labelled array": lambda x: xr.DataArray([1], {"snr_db": [x]}),
    "a dataset": lambda x: xr.Dataset({"limit": x}),
    "a curve": lambda x: interpolate.interp1d([0, 1], [0, x]),
    "a spline": lambda x: interpolate.CubicSpline([0, 1], [0, x]),
    "a B-spline": lambda x: interpolate.make_interp_spline([0, 1], [0, x], k=1),
    "a grid": lambda x: interpolate.RegularGridInterpolator([[0, 1]], [0, x]),
    "a distribution": lambda x: stats.norm(scale=x),
    "a sparse matrix": lambda x: sparse.csr_array([[0, x]]),
    "a list of tables": lambda x: [pd.Series([x])],
    "a list of settings": lambda x: [Level(x)],
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_data_inside_another_librarys_object_are_compared(holder):
    def with_limit(limit):
        held = HOLDERS[holder](limit)
        return captured({"metric": lambda one: held})

    assert changes(with_limit(3), with_limit(3), "hint") == []
    assert changes(with_limit(3), with_limit(4), "hint") == [
        "<lambda>'s held in metric has changed"
    ]
