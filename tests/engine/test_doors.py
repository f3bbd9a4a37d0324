"""The ways in for a user's functions, each against a plain computation."""

import dataclasses
import itertools
import shutil
import traceback
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from disturbed.sitecustomize import replace_draw_channel
from helpers import ROOT, SMALL, db, relative, same_trials

import ris_lib as ris
from ris_lib.engine import results
from ris_lib.measured.channels import as_channels
from ris_lib.transmission import phases

S = ris.Scenario(antennas=4, elements=8, taps=8)
TDMA, HELD, PRINTED = map(ris.get_scheme, ("tdma", "held", "printed"))
pytestmark = pytest.mark.filterwarnings("error")


def changed(scheme, **steps):
    return dataclasses.replace(scheme, name="mine", **steps)


def mean(result, metric):
    return result[metric].sel(stat="mean").values.squeeze()


def loss_db(one, *, offset=0):
    return db(np.sum(abs(one.estimate.g - one.g) ** 2) / np.sum(abs(one.g) ** 2)) + offset


def first_tap(g, s, rng, *, antenna=0):
    return np.exp(-1j * np.angle(g[0, antenna, :, 0]))


def near_and_far(s, rng, *, gap_db=20):
    return ris.draw_channel(s, rng) * 10 ** (-gap_db / 20 * np.arange(s.users))[:, None, None, None]


def dead_elements(coefficients, rng, *, share=0.5):
    return coefficients * (rng.random((len(coefficients), 1)) > share)


def test_a_metric_sees_the_trial_and_keeps_its_sign():
    result = ris.simulate(S, "tdma", trials=60, metrics=["rate", loss_db, {"less": loss_db}])
    at = result.sel(scheme="tdma")
    assert at["less_trials"][7] == loss_db(ris.Realization(S, "tdma", trial=7))
    assert at["loss_db"].sel(stat="low") < at["loss_db"].sel(stat="high") < 0
    assert ris.simulate(S, "tdma", trials=500, metrics=loss_db, interval_db=2).trials == 50


def test_the_built_in_steps_pass_through_the_same_doors():
    options = {"trials": 2, "metrics": ["usable_rate", "ber", "rate_perfect"]}
    doors = {"channels": ris.draw_channel, "surface": lambda x, rng: x}
    for scheme in (PRINTED, HELD):
        mine = changed(scheme, choose_phases=lambda *x: ris.choose_phases(*x))
        usual = ris.simulate(S, scheme, **options)
        same_trials(ris.simulate(S, mine, **options, **doors), usual, rtol=0.05)  # a drawn prior


@pytest.mark.parametrize("scheme", [TDMA, HELD], ids=["tdma", "held"])
def test_an_optimizer_gets_the_estimate_and_the_data_follow_it(scheme):
    given = []

    def spy(g, s, rng):
        given.append((g.copy(), s.cfo))
        return first_tap(g, s, rng)

    s, mine = S.replace(cfo=(0.1, 0.2, 0.3), ebn0_db=-10), changed(scheme, choose_phases=spy)
    one = ris.Realization(s, mine)
    chosen = first_tap(one.estimate.g, s, None)
    h = ris.tone_channels(one.g) @ (chosen / chosen[0])
    assert one.metric("rate") == pytest.approx(np.log2(1 + 10 * abs(h) ** 2).sum() / 34, rel=1e-5)
    ((g, cfo),) = given
    assert cfo is None and np.array_equal(g, one.estimate.g)
    for metric in ("combining_rate", "usable_rate", "ber", "rate_perfect"):
        assert one.metric(metric) != ris.Realization(s, scheme).metric(metric)
    assert relative(ris.Realization(s.replace(phase_bits=1), mine).phases ** 2, 1) < 1e-6


def test_a_channel_model_is_taken_as_it_is_at_any_size():
    def gap_db(one):
        powers = np.sum(abs(one.g) ** 2, axis=(1, 2, 3))
        return db(powers[0] / powers[1])

    sweep = {"elements": [8, 30], "gap_db": [0, 20]}
    result = ris.simulate(S, "tdma", sweep, 5, metrics={"gap": gap_db}, channels=near_and_far)
    np.testing.assert_allclose(mean(result, "gap"), [[0, 20], [0, 20]], atol=0.5)
    assert '"channels": "near_and_far"' in result.settings and "surface" not in result.settings


@pytest.mark.parametrize("scheme", ["tdma", "held", "anchored"])
@pytest.mark.parametrize("speed_mps", [0, 1e-9])
def test_a_dead_element_is_dead_in_the_training_and_in_the_data(scheme, speed_mps):
    s = S.replace(snr_db=100, speed_mps=speed_mps)
    s = s.replace(long_frame="tdma") if scheme == "held" else s
    one = ris.Realization(s, scheme, surface=dead_elements)
    alive = np.sum(abs(one.estimate.g) ** 2, axis=(0, 1, 3)) > 1e-3
    assert alive[0] and 1 < alive.sum() < 9
    assert relative(one.estimate.g, one.g * alive[:, None]) < 1e-3
    expected = np.einsum("kmrl,r->kml", one.g, one.phases * alive)
    assert relative(one.effective_channel(), expected) < 1e-5
    assert relative(one.effective_estimate, expected) < 1e-3


def test_a_surface_acts_as_on_the_waveform_link_and_cannot_switch_no_ris_on():
    def lossy(coefficients, rng):
        return np.exp(1j * np.angle(coefficients)) * (0.6 + 0.4 * np.sin(np.angle(coefficients)))

    s = S.replace(snr_db=np.inf, receiver="whole")
    one = ris.Realization(s, "printed", surface=lossy)
    real = np.vstack([one.frame.patterns[:1], lossy(one.frame.patterns[1:], None)])
    expected = ris.receive(dataclasses.replace(one.frame, patterns=real), one.g, one.cfo)
    assert relative(one.observation.samples.reshape(-1, 4).T, expected) < 1e-9
    bare = ris.Realization(s, "no_ris", surface=lossy)
    assert relative(bare.effective_channel(), bare.g[:, :, 0]) < 1e-9


@pytest.mark.parametrize("name", ["printed", "ofdma", "ofdma_feedback", "held"])
def test_the_observation_is_what_the_estimator_gets(name):
    scheme, got = ris.get_scheme(name), []

    def spy(seen, cfo):
        got.append(seen.samples.copy())
        return scheme.estimate_channel(seen, cfo)

    ris.simulate(S, changed(scheme, estimate_channel=spy), trials=1, seed=3)
    assert np.array_equal(ris.Realization(S, name, 3).observation.samples, got[0])


def test_solve_blocks_is_least_squares_for_the_pseudo_inverse():
    one = ris.Realization(S, "tdma")
    seen, cfo = one.observation, one.cfo
    found = ris.solve_blocks(seen, cfo, lambda b: np.linalg.pinv(seen.frame.matrix(b, cfo)))
    assert relative(found, ris.least_squares(seen, cfo)) < 1e-5
    with pytest.raises(ValueError, match=r"\(24, 27\), but wrong"):
        ris.solve_blocks(seen, cfo, wrong)


def shifted(seen, *, shift=0):
    return ris.cfo_from_pairs(seen) + shift


EVERY_DOOR = {
    "scenario": S,
    "schemes": [changed(HELD, choose_phases=first_tap, long=changed(TDMA, estimate_cfo=shifted))],
    "sweep": {"offset": [0, 3], "antenna": [1], "gap_db": [5], "share": [0.2], "shift": [0, 0.01]},
    "metrics": [loss_db, "usable_rate"],
    "channels": near_and_far,
    "surface": dead_elements,
}


@pytest.mark.slow
def test_all_doors_together_on_workers_with_a_checkpoint(tmp_path):
    here = ris.simulate(**EVERY_DOOR, trials=6)
    ris.simulate(**EVERY_DOOR, trials=3, store=tmp_path / "a.nc", workers=2)
    same_trials(ris.simulate(**EVERY_DOOR, trials=6, store=tmp_path / "a.nc", workers=2), here)
    point = {name: values[-1] for name, values in EVERY_DOOR["sweep"].items() if name != "offset"}
    doors = {"channels": near_and_far, "surface": dead_elements}
    one = ris.Realization(S, EVERY_DOOR["schemes"][0], 0, 5, **doors, **point)
    assert one.metric(partial(loss_db, offset=3)) == here["loss_db_trials"].values.flat[-1]
    assert np.diff(mean(here, "loss_db")).min() > 1  # the shift reached the long frame


def test_a_released_checkpoint_with_every_door_opens(tmp_path):
    path = shutil.copy(ROOT / "tests/data/format1_59887a3.nc", tmp_path)
    call = partial(ris.simulate, **EVERY_DOOR | {"scenario": S.replace(tracking=False)}, store=path)
    with warnings.catch_warnings(action="ignore"):
        same_trials(call(trials=3), xr.load_dataset(path), rtol=0)


def test_an_argument_that_partial_has_fixed_is_not_swept():
    metrics = {
        "open": lambda one: one.metric(loss_db),
        "x": loss_db,
        "fixed": partial(loss_db, offset=1),
    }
    result = ris.simulate(SMALL, "tdma", {"offset": np.array([0, 5])}, 1, metrics=metrics)
    np.testing.assert_allclose(mean(result, "open") - mean(result, "fixed"), [-1, 4])


@pytest.mark.parametrize("name", ["printed", "ofdma_feedback", "held", "refresh"])
def test_an_estimator_is_at_most_11_frames_deep(name, tmp_path):
    depths, scheme = [], ris.get_scheme(name)

    def counted(step):
        def spy(*arguments):
            files = [frame.filename for frame in traceback.extract_stack()]
            depths.append(sum(file.startswith(str(ROOT / "ris_lib")) for file in files))
            return step(*arguments)

        return spy

    def spied(x):
        return changed(
            x, estimate_cfo=counted(x.estimate_cfo), estimate_channel=counted(x.estimate_channel)
        )

    mine = spied(scheme)
    mine = changed(
        mine, long=scheme.long and spied(PRINTED), earlier=scheme.earlier and spied(scheme.earlier)
    )
    ris.simulate(S.replace(profile="two_hop"), mine, trials=1, metrics="rate")
    assert 0 < max(depths) <= 11


def wrong(*arguments):
    return np.ones((2, 2))


def nothing(*arguments):
    pass


def with_nan(function):
    def spoiled(*arguments):
        return function(*arguments) * np.nan

    return spoiled


@pytest.mark.parametrize(
    "options, message",
    [
        ({"metrics": wrong}, r"metric must return one number.* wrong returned shape \(2, 2\)"),
        ({"metrics": nothing}, "nothing returned None"),
        ({"metrics": {"z": lambda one: 1j}}, "not complex"),
        ({"metrics": lambda one: 1}, "a name that no other has"),
        ({"metrics": {"rate": loss_db}}, "a name that no other has"),
        ({"metrics": {"../a": loss_db}}, "cannot name a metric"),
        ({"metrics": {"samples": loss_db}}, "cannot name a metric"),
        ({"metrics": {"snr_db": loss_db}, "sweep": {"snr_db": [1]}}, "cannot name a metric"),
        ({"channels": wrong}, r"\(user, antenna, path, tap\) = \(3, 4, 9, 8\), but wrong"),
        ({"channels": with_nan(ris.draw_channel)}, "spoiled returned NaN"),
        ({"channels": near_and_far, "sweep": {"speed_mps": [1]}}, "hold no motion"),
        ({"surface": wrong}, r"surface must return axes \(element, pattern\).* wrong"),
        ({"surface": with_nan(dead_elements)}, "spoiled returned NaN"),
        ({"surface": 0.5}, "surface must be a function"),
        ({"schemes": changed(TDMA, choose_phases=wrong)}, r"\(path\) = \(9,\), but wrong"),
        ({"schemes": changed(TDMA, choose_phases=with_nan(first_tap))}, "spoiled returned NaN"),
        ({"schemes": changed(TDMA, choose_phases=lambda *_: np.arange(9))}, "modulus at most 1"),
        ({"schemes": changed(TDMA, estimate_channel=wrong)}, "of 'mine' must .* but wrong"),
        ({"sweep": {"gap": [1]}, "channels": near_and_far}, "'gap_db'"),
        ({"sweep": {"gap_db": [1]}}, "Unknown field or argument 'gap_db'"),
        ({"sweep": {"gap_db": [object()]}, "channels": near_and_far}, "must hold numbers"),
        ({"sweep": {"blocks": [8]}}, r"'refresh_blocks' or 'angular_blocks' or 'data_blocks'\?"),
        ({"channels": np.ones((3, 2, 9, 8))}, "antennas is 4, but the channels have 2"),
        ({"schemes": "circular", "metrics": (), "frontend": lambda y, rng: y}, "no waveform"),
        (
            {"schemes": changed(TDMA, estimate_channel=wrong), "sweep": {"receiver": ["whole"]}},
            "takes the place of wrong.*refine=",
        ),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ris.simulate(S, **{"schemes": "tdma", "trials": 1, "metrics": "rate"} | options)


def test_no_function_can_spoil_another_cell():
    def scribble(array):
        array[...] = 0

    with pytest.raises(ValueError, match="read-only"):
        ris.simulate(S, "tdma", trials=1, metrics={"x": lambda one: scribble(one.g)})

    def careless(g, s, rng):
        scribble(g)
        return np.ones(s.paths)

    both = ris.simulate(S, [changed(TDMA, choose_phases=careless), TDMA], trials=1, metrics="rate")
    same_trials(both.sel(scheme=["tdma"]), ris.simulate(S, TDMA, trials=1, metrics="rate"))


G = ris.draw_channel(S, 0)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"channels": lambda s, rng: 1e-6 * G}, "channel the power .*e-1"),
        ({"metrics": with_nan(loss_db)}, "NaN from your own .*spoiled of tdma in 1 of 1"),
        ({"channels": G * np.array([1, 0.1, 1])[:, None, None, None]}, r"-20\.\d.* scaled.*lambda"),
        (
            {"scenario": ris.Scenario(2, 4, 16, 16), "schemes": ris.Scheme("mine", PRINTED.frame)},
            "ill-conditioned.*ridge",
        ),
    ],
)
def test_what_would_mislead_is_warned_of(options, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        ris.simulate(**{"scenario": S, "schemes": "tdma", "trials": 1} | options)
    assert caught[0].filename == __file__


def test_sound_requests_are_not_warned_of():
    ris.simulate(None, ris.Scheme("mine", TDMA.frame), trials=1, channels=G)
    ris.simulate(S.replace(receiver="whole"), changed(PRINTED, refine=lambda seen, g: g), trials=1)


def scaled(seen, cfo):
    return np.roll(HELD.estimate_channel(seen, cfo), 1, axis=1)


@pytest.mark.parametrize(
    "before, after",
    [
        ({"schemes": changed(TDMA)}, {"schemes": changed(TDMA, holds_pattern=True)}),
        ({"schemes": changed(HELD)}, {"schemes": changed(HELD, estimate_channel=scaled)}),
        ({"schemes": changed(TDMA)}, {"schemes": changed(TDMA, choose_phases=first_tap)}),
        ({"metrics": {"x": loss_db}}, {"metrics": {"x": partial(loss_db, offset=0.01)}}),
        ({"metrics": {"x": loss_db}}, {"metrics": {"x": partial(loss_db, offset=1)}}),
        ({"channels": near_and_far}, {"channels": partial(near_and_far, gap_db=19)}),
        ({"surface": dead_elements}, {"surface": partial(dead_elements, share=0.2)}),
        ({"surface": dead_elements}, {}),
    ],
)
def test_a_checkpoint_from_before_an_edit_is_refused(tmp_path, before, after):
    path = tmp_path / "run.nc"
    usual = {"scenario": S, "schemes": "tdma", "metrics": ["rate", "usable_rate"], "store": path}
    ris.simulate(**usual | before, trials=4)
    with pytest.raises(ValueError, match="holds a (different run|run with different)"):
        ris.simulate(**usual | after, trials=8)
    assert xr.load_dataset(path).trials == 4


def test_a_search_that_ends_elsewhere_does_not_refuse_an_own_scheme(tmp_path, monkeypatch):
    s = S.replace(kappa_db=-np.inf, antennas=1, elements=30, pgm_iterations=1)
    run = partial(
        ris.simulate,
        s,
        changed(TDMA, estimate_cfo=shifted),
        metrics="rate",
        store=tmp_path / "run.nc",
    )
    run(trials=3)
    replace_draw_channel("noise", monkeypatch.setattr)  # as on another processor
    search, calls = phases.search, itertools.count()
    monkeypatch.setattr(phases, "search", lambda *x: search(*x) if next(calls) else (x[2],))
    assert run(trials=4).trials == 4


def test_trials_that_a_correction_has_changed_open_but_do_not_grow(tmp_path, monkeypatch):
    path = tmp_path / "run.nc"
    old = ris.simulate(S, changed(TDMA), trials=4, store=path)
    monkeypatch.setattr(results, "CODE", "a later release")
    corrected = changed(TDMA, estimate_cfo=partial(shifted, shift=0.01))
    with pytest.warns(RuntimeWarning, match="written by other ris_lib code"):
        same_trials(ris.simulate(S, corrected, trials=4, store=path), old, rtol=0)
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="different run"):
        ris.simulate(S, corrected, trials=5, store=path)


@pytest.mark.parametrize("receiver", ["own", "whole"])
def test_a_refinement_is_applied_by_either_receiver(receiver):
    mine = changed(TDMA, refine=lambda seen, g: 0 * g)
    assert ris.Realization(S.replace(receiver=receiver), mine).metric("cir_nmse") == pytest.approx(
        1
    )


def test_an_estimator_that_gives_up_on_its_worst_trials_has_no_mean():
    def gives_up(seen, cfo):
        return ris.least_squares(seen, cfo) * (np.nan if cfo[0] > 0.3 else 1)

    with pytest.warns(RuntimeWarning, match="no mean"):
        result = ris.simulate(
            S, changed(TDMA, estimate_channel=gives_up), None, 30, metrics=loss_db
        )
    errors = result["cir_nmse_trials"].values.ravel()
    assert np.isnan(result["cir_nmse"].sel(stat=["mean", "low", "high"])).all()
    assert result["cir_nmse"].sel(stat="median") == np.median(np.nan_to_num(errors, nan=9))
    assert mean(result, "loss_db") == pytest.approx(np.nanmean(result["loss_db_trials"]))


@pytest.mark.parametrize("scheme, receiver", [("anchored", "own"), ("tdma", "whole")])
@pytest.mark.parametrize("delay", [lambda rng: 3, lambda rng: rng.integers(8)], ids=["3", "any"])
def test_the_prior_comes_from_the_models_own_draws(scheme, receiver, delay):
    def late(s, rng):
        return np.roll(ris.draw_channel(s, rng), delay(rng), axis=-1)

    s = ris.Scenario(2, 4, 16, 8, kappa_db=20, receiver=receiver)
    result = ris.simulate(s, scheme, trials=30, channels=late)
    # An array's taps are all taken to be equal. No prior may do worse than that.
    array = late(s, np.random.default_rng(0))
    plain = ris.simulate({"receiver": receiver}, scheme, trials=30, channels=array)
    assert db(mean(result, "cir_nmse")) < db(mean(plain, "cir_nmse")) + 0.5 < -19


def test_so_does_each_users_snr_under_a_link_budget():
    s = S.replace(transmit_dbm=60, direct_db=-60)
    usual, drawn = (ris.simulate(s, "tdma", trials=1, channels=x) for x in (None, near_and_far))
    np.testing.assert_allclose(drawn.user_snr_db - usual.user_snr_db, [[0, -20, -40]], atol=0.3)


def test_a_files_realizations_come_in_a_seeded_order():
    walk = G * np.geomspace(1, 0.01, 200)[:, None, None, None, None]  # the users walk away
    loaded, gain = as_channels(walk), {"gain": lambda one: db(one.channel_energy.sum())}
    whole, few = (
        ris.simulate(S, "tdma", None, n, channels=loaded, metrics=gain) for n in (200, 50)
    )
    assert sorted(whole.realization.values) == list(range(200))
    assert few["gain"].sel(stat="low") < mean(whole, "gain") < few["gain"].sel(stat="high")
    one = ris.Realization(S, "tdma", trial=7, channels=loaded)
    assert relative(one.g, loaded.g[few.realization[7].item()]) < 1e-6
    there = ris.simulate(S, "tdma", None, 50, channels=loaded, metrics=gain, workers=2)
    same_trials(there, few)


def test_with_a_strong_direct_path_the_elements_error_is_measured_and_ends_the_run():
    s = S.replace(direct_db=40)
    result = ris.simulate(s, "tdma", trials=3000, interval_db=2)
    asked = ris.simulate(s, "tdma", trials=3000, interval_db=2, metrics="reflected_nmse")
    same_trials(result, asked)
    assert "reflected_nmse" not in ris.simulate(S, "tdma", trials=1)


def test_a_checkpoint_that_was_begun_without_it_resumes(tmp_path, monkeypatch):
    run = partial(ris.simulate, S.replace(direct_db=40), "tdma", store=tmp_path / "a.nc")
    with monkeypatch.context() as patch:
        patch.setattr("ris_lib.engine.plan.FLATTERING_DB", np.inf)
        run(trials=2)
    assert run(trials=3).trials == 3
