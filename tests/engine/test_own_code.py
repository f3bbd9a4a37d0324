"""A function's fingerprint sees every edit, wherever the user keeps a value, and no tidy-up."""

import dataclasses

import pandas as pd
import pytest
import xarray as xr
from helpers import python
from scipy import interpolate, sparse, stats

from ris_lib.engine.own_code import fingerprint

pytestmark = pytest.mark.filterwarnings("error")


def of_source(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return fingerprint({"metric": names["metric"]})


FORMS = {
    "a constant": "def metric(one): return one.cfo[0] > LIMIT",
    "a default": "def metric(one, limit=LIMIT): return one.cfo[0] > limit",
    "a helper with a cache": """
import functools
@functools.cache
def limit(): return LIMIT
def metric(one): return one.cfo[0] > limit()""",
    "a vectorized helper": """
import numpy as np
is_bad = np.vectorize(lambda x: x > LIMIT)
def metric(one): return is_bad(one.cfo).any()""",
    "a long table": """
import numpy as np
table, rows = np.ones(10**5), [{"limit": x} for x in range(500)]
table[777] = rows[1]["limit"] * LIMIT
def metric(one): return table[777]""",
    "a long list": """
rows = [{"limit": x} for x in range(500)] + [{"limit": LIMIT}]
def metric(one): return rows[-1]["limit"]""",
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
    for written in ("LIMIT = {}\n" + FORMS[form].replace("{", "{{").replace("}", "}}"), None):
        three, again, four = (
            of_source(written.format(x) if written else FORMS[form].replace("LIMIT", x))
            for x in ("3", "3.0", "4")
        )
        assert three == again != four


def test_comments_docstrings_and_line_numbers_do_not_count():
    tidy = '\n\ndef metric(one):\n    """Outage."""\n    # Rare.\n    return one.cfo[0] > 1'
    assert of_source(tidy) == of_source("def metric(one): return one.cfo[0] > 1")
    assert of_source(tidy) != of_source("def metric(one): return one.cfo[0] < 1")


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
def test_data_inside_another_librarys_object_count(holder):
    def with_limit(limit):
        held = HOLDERS[holder](limit)
        return fingerprint({"metric": lambda one: held})

    assert with_limit(3) == with_limit(3) != with_limit(4)


@pytest.mark.slow
def test_it_is_the_same_after_a_restart():
    script = (
        "from test_own_code import *\n"
        "held = [make(3) for make in HOLDERS.values()], {'a', 'b', 'c'}, {('a', 1): object()}\n"
        "print(fingerprint({'x': lambda one: one in {'d', 'e', 'f'} and held}))\n"
        "print([of_source('LIMIT = 1\\n' + form) for form in FORMS.values()])"
    )
    first, second = (
        python("-c", script, PYTHONPATH="tests:tests/engine", PYTHONHASHSEED=x) for x in (1, 2)
    )
    assert first == second and first[0] == 0


@pytest.mark.parametrize(
    "source, before, after",
    [
        ("def metric(one): return dict(HERE=1)", "a", "b"),
        ("def metric(one): return metric.k\nmetric.k = HERE", "1", "2"),
        ("A, B = {1: 1}, {1: 2}\nUSE = HERE\ndef metric(one): return A, B, USE", "A", "B"),
        ("def h(HERE): return a - b\ndef metric(one): return h(1, 2)", "a, b", "b, a"),
        ("from HERE import log\ndef metric(one): return log(2)", "math", "cmath"),
    ],
)
def test_a_small_edit_is_seen(source, before, after):
    assert of_source(source.replace("HERE", before)) != of_source(source.replace("HERE", after))
