"""Ordinary habits in a user's code give the right number, or a message."""

import dataclasses
import importlib
import sys
import time
import types
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from helpers import db, same_trials
from scipy import stats

import ris_lib as ris
from ris_lib.engine import executors, own_code
from ris_lib.engine.captured import captured, changes

S = ris.Scenario(2, 2, 4, 4)
TDMA = ris.get_scheme("tdma")
run = partial(ris.simulate, S, "tdma", progress=False)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Write a module of the user's, and import it."""
    monkeypatch.syspath_prepend(tmp_path)

    def write(source):
        name = f"mine_{tmp_path.name}"
        (tmp_path / f"{name}.py").write_text(source, "utf-8")
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield write
    from loky import get_reusable_executor

    get_reusable_executor().shutdown()  # the next test's workers need its path


@pytest.mark.slow
@pytest.mark.parametrize("value", ["LEVEL", "one.cfo[0] > LEVEL"], ids=["always", "never seen"])
def test_workers_that_miss_a_setting_are_refused(module, value):
    mine = module(f"LEVEL = 1\ndef level(one):\n    return {value}\n")
    same_trials(run(trials=6, metrics=mine.level, workers=2), run(trials=6, metrics=mine.level))
    mine.LEVEL = 22
    with pytest.raises(ValueError, match="LEVEL in the metric 'level' was 1, and is 22"):
        run(trials=6, metrics=mine.level, workers=2)


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"channels": lambda s, rng: ris.draw_channel(s, GENERATOR)}, "GENERATOR in channels"),
        ({"surface": lambda x, rng: x * np.random.rand()}, "from np.random"),
        ({"metrics": {"rare": lambda one: np.random.rand() > 2}}, "from np.random"),
        ({"frontend": lambda y, rng: y + np.random.default_rng().random()}, "not repeat: frontend"),
    ],
)
def test_random_numbers_from_elsewhere_are_named(options, message):
    with pytest.warns(RuntimeWarning, match=f"{message}.*rng"):
        run(trials=2, **options)


def test_so_are_random_pilots():
    def frame(s):
        turned = TDMA.frame(s).pilots * np.exp(1j * np.random.default_rng().random())
        return dataclasses.replace(TDMA.frame(s), pilots=turned)

    with pytest.warns(RuntimeWarning, match="does not repeat: frame of 'mine'"):
        ris.simulate(S, dataclasses.replace(TDMA, name="mine", frame=frame), trials=2)


def test_built_in_code_is_not_checked(monkeypatch):
    monkeypatch.setattr(own_code, "run_trials", None)
    run(trials=2, metrics="rate")


def test_own_code_costs_one_more_trial():
    calls = []
    run(trials=5, metrics={"count": lambda one: calls.append(0) or 0})
    assert len(calls) == 6


def rare(one):
    return one.rng().random() < 0.01


def test_a_rare_event_does_not_stop_a_run():
    first = run(trials=50, metrics=rare)["rare"].squeeze().to_pandas()
    upper = stats.binomtest(0, 50).proportion_ci().high
    assert (first["mean"], first["low"]) == (0, 0) and first["high"] == pytest.approx(upper)
    assert run(trials=160, metrics=rare, interval_db=0.5).trials == 160


def outage(one, target=4.97):
    return one.metric("rate") < target


def closed_over(target):
    return lambda one: outage(one, target)


class Outage:
    def __init__(self, target):
        self.target, self.calls = target, 0

    def __call__(self, one):
        self.calls += 1
        return outage(one, self.target)


def configured(target):
    settings = {"target": target, "trials": target}
    return lambda one: outage(one, settings["target"])


def with_options(target):
    options = types.SimpleNamespace(target=target, trials=target)
    return lambda one: outage(one, options.target)


def with_argument(target):
    return partial(outage, target=target)


@pytest.mark.parametrize("make", [with_argument, closed_over, Outage, configured, with_options])
def test_a_checkpoint_with_another_captured_value_is_refused(tmp_path, make):
    """No trial comes near either target, so only the values themselves can tell."""
    run(trials=4, metrics={"outage": make(0.5)}, store=tmp_path / "a.nc")
    assert run(trials=5, metrics={"outage": make(0.5)}, store=tmp_path / "a.nc").trials == 5
    with pytest.raises(ValueError, match=r"different run: [^;]*target[^;]* was 0.5, and is 0.6\."):
        run(trials=5, metrics={"outage": make(0.6)}, store=tmp_path / "a.nc")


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


def test_an_edit_that_no_trial_shows_is_warned_of(tmp_path):
    run(trials=4, metrics={"x": lambda one: outage(one, 0.5)}, store=tmp_path / "a.nc")
    with pytest.warns(RuntimeWarning, match="code of <lambda> in the metric 'x' has changed"):
        run(trials=5, metrics={"x": lambda one: outage(one, 0.6)}, store=tmp_path / "a.nc")


def lost(one):
    return one.metric("rate_perfect") - one.metric("rate")


def searching(optimizer):
    return dataclasses.replace(TDMA, choose_phases=optimizer)


@pytest.mark.parametrize(
    "before, after",
    [
        ({"metrics": {"x": lambda one: lost(one)}}, {"metrics": {"x": lambda x: 100 * lost(x)}}),
        (
            {
                "schemes": searching(
                    lambda g, s, r: ris.choose_phases(g, s.replace(pgm_iterations=1), r)
                )
            },
            {
                "schemes": searching(
                    lambda g, s, r: ris.choose_phases(g, s.replace(pgm_iterations=20), r)
                )
            },
        ),
    ],
)
def test_an_edit_behind_a_search_is_refused(tmp_path, before, after):
    usual = {"scenario": S, "schemes": "tdma", "metrics": "rate", "store": tmp_path / "a.nc"}
    ris.simulate(**usual | before, trials=4)
    with pytest.raises(ValueError, match="another (x|rate), so a scheme's or a function's code"):
        ris.simulate(**usual | after, trials=8)


def test_a_metric_may_run_the_scenarios_optimizer_with_a_checkpoint(tmp_path):
    def reached(one):
        return ris.optimize_phases(ris.tone_channels(one.g), 10, one.scenario.optimizer).objective

    for trials in (2, 3):
        assert run(trials=trials, metrics=reached, store=tmp_path / "a.nc").trials == trials


def test_a_measured_time_is_said_not_to_repeat_and_resumes(tmp_path):
    for trials in (2, 3):
        with pytest.warns(RuntimeWarning, match="The metric clock does not repeat"):
            metrics = {"clock": lambda one: time.perf_counter_ns() % 1000003}
            assert run(trials=trials, metrics=metrics, store=tmp_path / "a.nc").trials == trials


@pytest.mark.parametrize("receiver", ["own", "whole"])
def test_an_estimator_that_works_in_place_spoils_nothing(receiver):
    def in_place(seen):
        cfo, y, powers = ris.cfo_from_pairs(seen), seen.samples, seen.tap_powers
        y /= abs(y)
        powers *= 100
        return cfo

    s, printed = S.replace(receiver=receiver), ris.get_scheme("printed")
    mine = dataclasses.replace(printed, estimate_cfo=in_place)
    same_trials(ris.simulate(s, mine, trials=2), ris.simulate(s, printed, trials=2), rtol=1e-4)


def test_a_namesake_that_the_sweep_misses_is_named():
    metrics = {"a": lambda one, *, gain: gain, "b": lambda one, gain=1: gain}
    with pytest.warns(RuntimeWarning, match="<lambda> keeps gain=1"):
        run({"gain": [2, 3]}, 1, metrics=metrics)


def test_chunks_follow_the_measured_time():
    chunks, sizes = executors.Chunks(range(10**5)), []
    for (first, stop), seconds in zip(chunks, [0.2] * 3 + [1e-3] * 5 + [0.2] * 2, strict=False):
        sizes.append(stop - first)
        chunks.record(stop - first, (stop - first) * seconds)
    assert sizes == [1, 2, 2, 2, 16, 128, 500, 500, 500, 2]


@pytest.mark.parametrize(
    "stop, workers",
    [
        (ZeroDivisionError, 1),
        (KeyboardInterrupt, 1),
        pytest.param(ZeroDivisionError, 2, marks=pytest.mark.slow),
    ],
)
def test_finished_trials_survive_and_the_faulty_one_is_named(tmp_path, stop, workers):
    faulty_cfo = ris.Realization(S, "tdma", trial=95).cfo[0]

    def fails(one):
        if one.cfo[0] == faulty_cfo and one.scenario.snr_db == 5:
            raise stop
        return 1

    with pytest.raises(stop) as caught:
        run({"snr_db": [0, 5]}, 400, metrics=fails, store=tmp_path / "a.nc", workers=workers)
    note = "This was in trial 95 of seed 0, for fails of the scheme 'tdma', snr_db=5.0."
    assert caught.value.__notes__ == [note]
    same_trials(xr.load_dataset(tmp_path / "a.nc"), run({"snr_db": [0, 5]}, 95))


def test_any_text_names_a_stream():
    one = ris.Realization(S, "tdma")
    drawn = [one.rng(name).random() for name in ("mine", "mine", "other", "metric", "")]
    assert drawn[0] == drawn[1] and len(set(drawn)) == 4
    with pytest.raises(ValueError, match="purpose must be text"):
        one.rng(3)


@pytest.mark.parametrize(
    "fields, scheme, metric, message",
    [
        ({"receiver": "whole"}, "printed", "cir_crb", "needs receiver='own'"),
        ({"snr_db": np.inf}, "tdma", "rate", "must be finite"),
        ({}, "held", "cfo_crb", "neither held phases"),
    ],
)
def test_one_trial_refuses_what_a_run_does(fields, scheme, metric, message):
    with pytest.raises(ValueError, match=message):
        ris.Realization(S.replace(**fields), scheme).metric(metric)
    with pytest.raises(ValueError, match=message):
        ris.simulate(S.replace(**fields), scheme, metrics=metric)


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


@pytest.mark.parametrize("name", ["k", "user_x_m"])
def test_a_huge_range_is_refused_at_once(name):
    with pytest.raises(ValueError, match="got 999999999"):
        run({name: [range(1, 10**9)]}, metrics={"x": lambda one, *, k=0: 0})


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


def test_a_count_of_rare_events_does_not_block_a_checkpoint(tmp_path):
    seen = {"rare": 0, "worst": 1}
    first = ris.Realization(S, "tdma").cfo[0]

    def counted(one):
        if one.cfo[0] != first:
            seen["rare"] += 1
            seen["worst"] = min(seen["worst"], one.cfo[0])
        return one.cfo[0]

    run(trials=3, metrics=counted, store=tmp_path / "run.nc")
    assert run(trials=5, metrics=counted, store=tmp_path / "run.nc").trials == 5


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_global_draw_in_a_later_trial_is_named(workers):
    first = ris.Realization(S, "tdma").cfo[0]

    def later(one):
        return 0 if one.cfo[0] == first else np.random.rand()

    with pytest.warns(RuntimeWarning, match="from np.random"):
        run(trials=4, metrics=later, workers=workers)


@pytest.mark.parametrize("name", ["tdma", "printed", "proposed", "rotated", "anchored"])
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


def test_a_sweep_that_misses_a_wrapper_is_named():
    def inner(one, *, level=1):
        return level

    def outer(one, **options):
        return inner(one, **options)

    with pytest.warns(RuntimeWarning, match="outer does not get it"):
        run({"level": [2, 3]}, 1, metrics=[inner, outer])


def with_level(one, *, level=1):
    return level


@pytest.mark.parametrize(
    "wrapper, levels",
    [
        (lambda one: one.perfect.metric(with_level), [2, 3]),
        (lambda one, *, level: with_level(one.perfect, level=level), [2, 3]),
        (lambda one: with_level(one, level=5), [5, 5]),
    ],
)
def test_so_is_a_lambda_unless_it_sees_to_the_argument(wrapper, levels):
    sweep = {"level": [2, 3]}
    with pytest.warns(RuntimeWarning, match="<lambda> calls with_level without it"):
        run(sweep, 1, metrics={"a": with_level, "b": lambda one: with_level(one.perfect)})
    result = run(sweep, 1, metrics={"a": with_level, "b": wrapper})
    assert result["b_trials"].values.ravel().tolist() == levels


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


def test_a_stop_on_a_metric_that_never_varied_is_named():
    with pytest.warns(RuntimeWarning, match="floored was the same in all 50 trials"):
        run(trials=160, metrics={"floored": lambda one: max(rare(one), 1e-6)}, interval_db=1)


def test_a_vectorized_helper_is_walked_through():
    def with_limit(limit):
        is_bad = np.vectorize(lambda x: x > limit)
        return captured({"metric": lambda one: is_bad(one.cfo).any()})

    (change,) = changes(with_limit(3), with_limit(4), "setting")
    assert change.endswith("was 3, and is 4")


@pytest.mark.slow
def test_local_workers_follow_an_edit_and_a_reload(module):
    source = "def outage(one):\n    return one.cfo[0] > {}\n"
    mine = module(source.format(1))
    assert not run(trials=20, metrics=mine.outage, workers=2)["outage_trials"].any()
    mine = importlib.reload(module(source.format(0.3)))
    alone = run(trials=20, metrics=mine.outage)
    assert alone["outage_trials"].any()
    same_trials(run(trials=20, metrics=mine.outage, workers=2), alone)


def test_a_model_that_ignores_the_budgets_gains_is_named():
    s = S.replace(transmit_dbm=20, path_gain_db=[-110, -130])
    ris.simulate(s, "tdma", channels=lambda s, rng: ris.draw_channel(s, rng), trials=1)
    with pytest.warns(RuntimeWarning, match="flat_rayleigh does not give the users the unequal"):
        ris.simulate(s, "tdma", channels=flat_rayleigh, trials=1)


def test_a_number_in_single_precision_is_a_number():
    one, x = ris.Realization(S, "tdma"), np.zeros((2, 4000))
    assert np.var(one.send(x, noise_power=np.float32(3))) == pytest.approx(3, rel=0.05)
    assert S.replace(snr_db=np.float32(5), cfo_drift=np.float32(0)).snr_db == 5


@pytest.mark.slow
def test_workers_that_miss_a_setting_which_a_function_imports_are_refused(module, tmp_path):
    (tmp_path / "its_limits.py").write_text("LIMIT = 1\n", "utf-8")
    mine = module(
        "def above(one):\n    from its_limits import LIMIT\n    return one.cfo[0] > LIMIT\n"
    )
    importlib.import_module("its_limits").LIMIT = 2
    with pytest.raises(ValueError, match="LIMIT in the metric 'above' was 1, and is 2"):
        run(trials=6, metrics=mine.above, workers=2)


def test_what_an_optimizer_notes_for_a_metric_is_of_the_estimate():
    notes = {}

    def noting(g, s, rng):
        notes["energy"] = np.sum(abs(g) ** 2)
        return np.ones(s.paths)

    def missed(one):
        _ = one.phases
        return notes["energy"] - np.sum(abs(one.estimate.g) ** 2)

    metrics = [missed, "rate", "rate_perfect", "array_gain"]
    result = ris.simulate(S, searching(noting), {"snr_db": [-10, 0]}, 3, metrics=metrics)
    assert abs(result["missed_trials"]).max() < 1e-3


def test_ofdma_says_when_other_subcarriers_get_another_estimator():
    ofdma = ris.get_scheme("ofdma")

    def swapped(s):
        return dataclasses.replace(ofdma.frame(s), pilots=ofdma.frame(s).pilots[::-1])

    mine = dataclasses.replace(ofdma, frame=swapped)
    with pytest.warns(RuntimeWarning, match="all users are solved together"):
        result = ris.simulate(S, mine, trials=3)
    joint = dataclasses.replace(mine, estimate_channel=ris.least_squares)
    same_trials(result, ris.simulate(S, joint, trials=3), rtol=1e-4)
