"""Ordinary habits in a user's code give the right number."""

import dataclasses
import importlib
import itertools
import os
import time
import types
from functools import cache, partial

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, python, same_trials
from scipy import stats

import ris_lib as ris
from ris_lib.engine import workers as engine_workers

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

    return write


MODULE = """
import functools
LEVEL, LEVELS, TABLE = 1, [1], __import__("numpy").ones(1)
class Config:
    level = 1
@functools.cache
def cached():
    return LEVEL
def imported():
    import {name}
    return {name}.LEVEL
def level(one):
    return LEVEL + LEVELS[0] + TABLE[0] + Config.level + cached() + imported()
"""


@pytest.mark.slow
def test_workers_get_a_module_as_it_is_now(module, tmp_path):
    mine = module(MODULE.format(name=f"mine_{tmp_path.name}"))
    mine.LEVEL = mine.LEVELS[0] = mine.TABLE[0] = mine.Config.level = 10
    for metric in (mine.level, lambda one: mine.level(one)):
        assert (run(trials=4, metrics={"x": metric}, workers=2)["x_trials"] == 60).all()


RANDOM = """
import random
import numpy as np
from numpy.random import rand
from scipy.stats import uniform
np.random.seed(0)
new, old, pythons = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)
def numpys(one): return np.random.rand()
def imported(one): return rand() + np.random.rand()
def scipys(one): return uniform.rvs() + np.random.rand()
def plain(one): return random.random()
def held(one): return new.random()
def held_old(one): return old.rand()
def held_pythons(one): return pythons.random()
def spawned(one): return new.spawn(1)[0].random()
sequence = np.random.SeedSequence(0)
def seeded(one): return np.random.default_rng(sequence.spawn(1)[0]).random()
METRICS = [numpys, imported, scipys, plain, held, held_old, held_pythons, spawned, seeded]
"""


@pytest.mark.slow
def test_any_generator_follows_the_seed_and_the_trial(module):
    metrics = module(RANDOM).METRICS
    here, there = (run(trials=200, metrics=metrics, workers=x) for x in (1, 2))
    same_trials(here, there, rtol=0)
    other = run(trials=200, seed=1, metrics=metrics)
    for name in (f"{f.__name__}_trials" for f in metrics):
        assert len(np.unique([here[name], other[name]])) == 400


GENERATOR = np.random.default_rng(0)


def turned(x):
    return x * np.exp(0.3j * np.random.rand())


@pytest.mark.parametrize(
    "options",
    [
        {"channels": lambda s, rng: ris.draw_channel(s, GENERATOR)},
        {"surface": lambda x, rng: turned(x)},
        {"frontend": lambda y, rng: turned(y)},
        {"schemes": dataclasses.replace(TDMA, estimate_cfo=lambda _: np.random.rand(2) / 99)},
        {"schemes": dataclasses.replace(TDMA, choose_phases=lambda *_: 1j ** np.random.rand(5))},
    ],
)
def test_at_every_step_and_whatever_else_is_in_the_run(options):
    call = partial(ris.simulate, S, **{"schemes": "tdma", "metrics": "ber", "trials": 3} | options)
    swept = call(sweep={"snr_db": [0, -5]})
    same_trials(swept.sel(snr_db=[-5]), call(sweep={"snr_db": [-5]}), rtol=0)
    assert len(np.unique(swept["cir_nmse_trials"])) == 6


def test_two_calls_of_rng_go_on_within_a_metric():
    def bpsk(one):
        bits = one.rng().normal(size=4000) > 0
        noise = one.rng().normal(size=4000) / np.sqrt(2)
        return np.mean((2.0 * bits - 1 + noise > 0) != bits)

    result = run(trials=10, metrics={"a": bpsk, "b": bpsk})
    assert result["a_trials"].mean() == pytest.approx(stats.norm.sf(np.sqrt(2)), rel=0.05)
    np.testing.assert_array_equal(result["a_trials"], result["b_trials"])


@pytest.mark.slow
def test_what_cannot_travel_is_named(module):
    mine = module("import threading\nLOCK = threading.Lock()\ndef x(one):\n    return bool(LOCK)")
    with pytest.raises(ValueError, match="cannot be sent to a worker.*lock"):
        run(trials=4, metrics=mine.x, workers=2)


@pytest.mark.slow
def test_a_worker_that_computes_otherwise_is_refused_but_a_run_time_may_differ():
    here = os.getpid()
    with pytest.raises(ValueError, match="gives another process in trial 0"):
        run(trials=4, metrics={"process": lambda one: os.getpid() == here}, workers=2)
    run(trials=4, metrics={"clock": lambda one: time.perf_counter_ns() % 1000003}, workers=2)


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


def test_a_run_takes_none_of_the_users_random_numbers():
    np.random.seed(3)
    run(trials=2, metrics={"x": lambda one: np.random.rand()})
    assert np.random.rand() == np.random.RandomState(3).rand()


def test_random_pilots_follow_the_seed():
    def frame(s):
        turned = TDMA.frame(s).pilots * np.exp(1j * np.random.rand())
        return dataclasses.replace(TDMA.frame(s), pilots=turned)

    mine = dataclasses.replace(TDMA, name="mine", frame=frame)
    a, b, c = (ris.Realization(S, mine, seed).frame.pilots for seed in (0, 0, 1))
    assert np.array_equal(a, b) and not np.array_equal(a, c)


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
    with pytest.raises(ValueError, match="different run: outage.*target.* has changed"):
        run(trials=5, metrics={"outage": make(0.6)}, store=tmp_path / "a.nc")


def test_an_edit_that_no_trial_shows_is_refused(tmp_path):
    run(trials=4, metrics={"x": lambda one: outage(one, 0.5)}, store=tmp_path / "a.nc")
    with pytest.raises(ValueError, match="different run: x has changed"):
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
    with pytest.raises(ValueError, match="different run: (x|scheme tdma).* has changed"):
        ris.simulate(**usual | after, trials=8)


def test_a_metric_may_run_the_scenarios_optimizer_with_a_checkpoint(tmp_path):
    def reached(one):
        return ris.optimize_phases(ris.tone_channels(one.g), 10, one.scenario.optimizer).objective

    for trials in (2, 3):
        assert run(trials=trials, metrics=reached, store=tmp_path / "a.nc").trials == trials


def test_a_measured_time_resumes(tmp_path):
    for trials in (2, 3):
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
    chunks, sizes = engine_workers.Chunks(range(10**5)), []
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
    note = "This was in trial 95 of seed 0, for the scheme 'tdma', snr_db=5.0."
    assert caught.value.__notes__ == [note]
    same_trials(xr.load_dataset(tmp_path / "a.nc"), run({"snr_db": [0, 5]}, 95))


def test_any_text_names_a_stream():
    one = ris.Realization(S, "tdma")
    assert len({one.rng(name).random() for name in ("mine", "mine", "other", "metric", "")}) == 5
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


def test_a_metric_that_never_varied_does_not_stop_a_run():
    floored = {"floored": lambda one: max(rare(one), 1e-6)}
    assert run(trials=160, metrics=floored, interval_db=1).trials == 160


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


def test_a_file_that_a_function_reads_is_checked_by_its_trials(tmp_path):
    def level(one):
        return float((tmp_path / "level").read_text("utf-8"))

    (tmp_path / "level").write_text("1", "utf-8")
    run(trials=2, metrics=level, store=tmp_path / "a.nc")
    (tmp_path / "level").write_text("2", "utf-8")
    with pytest.raises(ValueError, match="now gives another level"):
        run(trials=2, metrics=level, store=tmp_path / "a.nc")


@pytest.mark.slow
def test_after_a_restart_a_script_resumes_unless_it_was_edited(tmp_path):
    def outcome(source, trials):
        call = f"ris.simulate(ris.{S!r}, 'tdma', trials={trials}, metrics=outage, store='a.nc')"
        script = f"import ris_lib as ris\ncalls = []\n{source}\n{call}"
        return python("-c", script, cwd=tmp_path, PYTHONPATH=ROOT)

    source = "def outage(one):\n    calls.append(1)\n    return one.cfo[0] > {}"
    assert outcome(source.format(0.6), 2) == (0, "")
    assert outcome("# A new comment.\n" + source.format(0.6), 4) == (0, "")
    assert "outage has changed" in outcome(source.format(0.7), 4)[1]


def in_turn(channels):
    turns = itertools.cycle(channels)
    return lambda s, rng: next(turns)


def from_a_cache(channels):
    generator = cache(lambda: np.random.default_rng(0))
    return lambda s, rng: channels[0] * generator().random()


@pytest.mark.parametrize("make", [in_turn, from_a_cache])
def test_state_that_workers_or_a_resumed_run_would_repeat_is_refused(make, tmp_path):
    channels = [ris.draw_channel(S, seed) for seed in range(7)]
    run(trials=3, channels=make(channels), store=tmp_path / "a.nc")
    for options in ({"workers": 2}, {"store": tmp_path / "a.nc"}):
        with pytest.raises(ValueError, match="keeps state"):
            run(trials=4, channels=make(channels), **options)


@pytest.mark.slow
def test_a_run_on_workers_leaves_the_users_classes_as_they_were(module):
    mine = module("LEVEL = 1\nclass Level:\n    def __call__(self, one):\n        return LEVEL")
    run(trials=4, metrics={"x": mine.Level()}, workers=2)
    mine.LEVEL = 2
    assert mine.Level()(None) == 2


def test_a_function_may_read_an_open_archive(tmp_path):
    np.savez(tmp_path / "g.npz", g=ris.draw_channel(S, 0))
    with np.load(tmp_path / "g.npz") as archive:
        for trials in (2, 3):
            run(trials=trials, channels=lambda s, rng: archive["g"], store=tmp_path / "a.nc")


def test_an_edit_is_seen_across_an_upgrade(tmp_path, monkeypatch):
    def call(target, trials):
        mine = dataclasses.replace(TDMA, name="mine")
        metrics = {"x": lambda one: one.cfo[0] > target * S.users}
        return ris.simulate(S, mine, trials=trials, metrics=metrics, store=tmp_path / "a.nc")

    call(0.6, 2)
    monkeypatch.setattr("ris_lib.engine.results.CODE", "a later release")
    with pytest.raises(ValueError, match="x.target has changed"):
        call(0.7, 3)
    assert call(0.6, 3).trials == 3
