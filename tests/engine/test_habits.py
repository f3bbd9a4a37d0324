"""Ordinary habits in a user's code give the right number, or a message."""

import dataclasses
import importlib
import time
import types
from functools import cache, partial

import numpy as np
import pytest
import xarray as xr
from helpers import same_trials
from scipy import stats

import ris_lib as ris
from ris_lib.engine import executors, own_code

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


def seeding(door, seed_of):
    def scaled(value, rng):
        np.random.seed(seed_of(rng))
        return value * (1 + np.random.rand())

    return {door: scaled if door == "surface" else lambda s, r: scaled(ris.draw_channel(s, r), r)}


@pytest.mark.parametrize("door", ["surface", "channels"])
@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_numpys_generator_may_be_seeded_from_rng(door, workers):
    options = seeding(door, lambda rng: rng.integers(2**32))
    same_trials(run(trials=6, workers=workers, **options), run(trials=6, **options))


@pytest.mark.parametrize("door", ["surface", "channels"])
def test_a_fixed_seed_is_named_in_every_run(door):
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="from np.random"):
            run(trials=2, **seeding(door, lambda rng: 0))


def test_the_check_takes_none_of_the_users_random_numbers():
    np.random.seed(3)
    run(trials=2, metrics={"half": lambda one: 0.5})
    assert np.random.rand() == np.random.RandomState(3).rand()


def test_random_pilots_are_named():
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
        with pytest.warns(RuntimeWarning, match="clock does not repeat.*around a call of the"):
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


def test_a_stop_on_a_metric_that_never_varied_is_named():
    with pytest.warns(RuntimeWarning, match="floored was the same in all 50 trials"):
        run(trials=160, metrics={"floored": lambda one: max(rare(one), 1e-6)}, interval_db=1)


@pytest.mark.slow
def test_local_workers_follow_an_edit_and_a_reload(module):
    source = "def outage(one):\n    return one.cfo[0] > {}\n"
    mine = module(source.format(1))
    assert not run(trials=20, metrics=mine.outage, workers=2)["outage_trials"].any()
    mine = importlib.reload(module(source.format(0.3)))
    alone = run(trials=20, metrics=mine.outage)
    assert alone["outage_trials"].any()
    same_trials(run(trials=20, metrics=mine.outage, workers=2), alone)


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


@pytest.mark.slow
def test_a_helper_with_a_cache_travels_to_the_workers():
    @cache
    def factorial(n):
        return n * factorial(n - 1) if n else 1

    result = run(trials=4, metrics={"x": lambda one: factorial(4)}, workers=2)
    assert (result["x_trials"] == 24).all()
