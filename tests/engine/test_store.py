import dataclasses
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import types
import warnings
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from disturbed.sitecustomize import replace_draw_channel
from helpers import ROOT, SMALL, python, same_trials

import ris_lib as ris
from ris_lib.engine import results
from ris_lib.transmission import detection, phases


def run(path=None, trials=6, scenario=SMALL, schemes="tdma", **options):
    return ris.simulate(scenario, schemes, trials=trials, store=path, progress=False, **options)


@pytest.fixture
def path(tmp_path):
    run(tmp_path / "run.nc")
    return tmp_path / "run.nc"


def refused(path, message, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(path, trials=9, **options)
    assert path.read_bytes() == before


def test_plain_xarray_opens_it(path):
    with xr.open_dataset(path) as stored:
        assert stored.equals(run())
        assert (stored.format_version, stored.seed, stored.trials) == (1, 0, 6)
        assert json.loads(stored.settings)["scenario"]["taps"] == 5
        assert json.loads(stored.versions)["numpy"] == np.__version__


def test_more_trials_extend_and_fewer_keep(path):
    same_trials(run(path, 11), run(trials=11))
    same_trials(run(path, 3), run(trials=3))
    assert xr.load_dataset(path).trials == 11


def test_a_released_file_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/data/format1_cfac3ab.nc", tmp_path)
    options = {
        "schemes": ["circular", "anchored"],
        "sweep": {"snr_db": [0, 10]},
        "metrics": "ber",
        "seed": 7,
    }
    with pytest.raises(ValueError, match="ebn0_db is -35.0 there and None here"):
        run(path, 5, **options)
    options["scenario"] = SMALL.replace(ebn0_db=-35)  # the upgrade step
    old, resumed = xr.load_dataset(path), run(path, 5, **options)
    same_trials(resumed.isel(trial=slice(3)), old, rtol=0)
    same_trials(resumed, run(trials=5, **options), rtol=1e-3)


def call_that_wrote(path):
    """Return that call with its upgrade steps, as a function of the trials."""
    was = json.loads(xr.load_dataset(path).settings.replace('"proposed"', '"circular"'))
    if was["scenario"].get("transmit_dbm") is not None:
        was["scenario"].pop("ebn0_db")
    arguments = was["scenario"], was["schemes"], dict(was["sweep"])
    return partial(ris.simulate, *arguments, seed=was["seed"], metrics=was["metrics"])


@pytest.mark.slow
def test_a_released_file_with_the_later_schemes_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/data/format1_ba5ba67.nc", tmp_path)
    old, call = xr.load_dataset(path), call_that_wrote(path)
    resumed = call(5, store=path)
    same_trials(resumed.isel(trial=slice(3)), old, rtol=0)
    same_trials(call(5), resumed, rtol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("release", ["e09191f", "85b87ae"])
def test_a_released_file_with_the_old_ridge_opens_and_is_not_extended(tmp_path, release):
    path = Path(shutil.copy(ROOT / f"tests/data/format1_{release}.nc", tmp_path))
    call, before = call_that_wrote(path), path.read_bytes()
    with pytest.warns(RuntimeWarning, match="written by other ris_lib code"):
        same_trials(call(3, store=path), xr.load_dataset(path), rtol=0)
    with pytest.raises(ValueError, match="holds a different run"):
        call(5, store=path)
    assert path.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("release", ["e09191f", "85b87ae"])
def test_the_other_schemes_of_a_released_file_come_out_the_same(release):
    path = ROOT / f"tests/data/format1_{release}.nc"
    old, new = xr.load_dataset(path), call_that_wrote(path)(3)
    kept = [i for i, name in enumerate(old.scheme) if name not in ("printed", "held")]
    same_trials(new.isel(scheme=kept), old.isel(scheme=kept), rtol=1e-2)


def test_a_users_own_scheme_may_still_be_called_proposed(tmp_path):
    mine = dataclasses.replace(ris.get_scheme("tdma"), name="proposed")
    run(tmp_path / "run.nc", schemes=mine)
    assert run(tmp_path / "run.nc", 8, schemes=mine).scheme.item() == "proposed"


@pytest.mark.parametrize(
    "options, message",
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"scenario": SMALL.replace(snr_db=3)}, "snr_db is 10.0 there and 3.0 here"),
        ({"sweep": {"snr_db": [10]}}, "different settings"),
        ({"schemes": "circular"}, "schemes"),
        ({"known_cfo": True}, "known_cfo"),
        ({"metrics": "rate"}, "metrics"),
        ({"channels": np.ones((2, 3, 5, 5))}, "channels"),
        (
            {"schemes": dataclasses.replace(ris.get_scheme("rotated"), name="tdma")},
            "a scheme has changed",
        ),
    ],
)
def test_a_different_run_is_refused(path, options, message):
    refused(path, message, **options)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b"a,b\n1,2\n"]
)
def test_a_damaged_file_is_refused(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    refused(path, "damaged")


def test_a_changed_value_is_noticed(path):
    with h5py.File(path, "r+") as file:
        file["cir_nmse_trials"][0, 4] = 1.0
    refused(path, "checksum")


def test_a_newer_format_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    refused(path, "format 2")


def test_a_full_disk_loses_nothing(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="No space left"):
            run(path, 9)
    assert path.read_bytes() == before and not list(path.parent.glob("*.partial"))
    same_trials(run(path, 9), run(trials=9))


def test_a_file_that_is_open_elsewhere_is_extended(path):
    with xr.open_dataset(path), warnings.catch_warnings(action="ignore"):  # Windows warns
        run(path, 8)
    assert run(path, 10).trials == 10


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
@pytest.mark.parametrize("how, workers", [("SIGINT", 2), ("SIGKILL", 1)])
@pytest.mark.slow
def test_second_writer_then_interrupt_then_resume(tmp_path, how, workers):
    path = tmp_path / "run.nc"
    script = (
        "import signal, sys, ris_lib as ris; signal.signal(signal.SIGINT, "
        "signal.default_int_handler); "
        f"ris.simulate(ris.{SMALL!r}, 'tdma', trials=10**6, chunk=5, workers={workers}, "
        "store=sys.argv[1])"
    )
    process = subprocess.Popen([sys.executable, "-c", script, path], stderr=subprocess.DEVNULL)
    try:
        while not path.exists():
            assert process.poll() is None
            time.sleep(0.02)
        with pytest.raises(ValueError, match="in use by another run"):
            run(path)
        process.send_signal(getattr(signal, how))
        assert process.wait(60) != 0
    finally:
        process.kill()
    trials = xr.load_dataset(path).trials + 5
    same_trials(run(path, trials), run(trials=trials))


def test_an_edit_that_changes_only_some_trials_is_noticed(tmp_path):
    rotated = ris.get_scheme("rotated")

    def clipped(limit):
        return ris.Scheme(
            "mine", rotated.frame, lambda x: rotated.estimate_cfo(x).clip(-limit, limit)
        )

    run(tmp_path / "run.nc", 9, schemes=clipped(0.5), seed=2)
    refused(tmp_path / "run.nc", "limit has changed", schemes=clipped(0.4), seed=2)
    edited = ris.Scheme("mine", rotated.frame, lambda x: rotated.estimate_cfo(x).clip(-0.4, 0.4))
    refused(tmp_path / "run.nc", "estimate_cfo .*has changed", schemes=edited, seed=2)


def hold(monkeypatch, path, times):
    """As on Windows while a viewer has `path` open: the next `times` replacements fail."""
    replace, refusals = Path.replace, iter(range(times))

    def held(source, target):
        if target == path.resolve() and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)


def test_a_run_goes_on_while_a_viewer_holds_the_file(path, monkeypatch):
    monkeypatch.setattr("ris_lib.engine.simulate.CHECKPOINT_SECONDS", 0)
    hold(monkeypatch, path, 1)
    with warnings.catch_warnings(action="error"):
        same_trials(run(path, 12, chunk=2), run(trials=12))
    assert xr.load_dataset(path).trials == 12 and not list(path.parent.glob("*.pending"))


def test_nothing_is_lost_if_the_viewer_never_lets_go(path, monkeypatch):
    with monkeypatch.context() as patch:
        hold(patch, path, 1000)
        with pytest.warns(RuntimeWarning, match="safe in 'run.nc.pending'"):
            expected = run(path, 12)
    assert xr.load_dataset(path).trials == 6
    run(path, 3)
    same_trials(xr.load_dataset(path), expected, rtol=0)
    assert not list(path.parent.glob("*.pending"))


WITHOUT_FLOCK = """
import errno, fcntl, os, socket, sys
def flock(*_):
    raise OSError(errno.{code}, "No locks available")
fcntl.flock = flock
socket.gethostname = lambda: "another-host"
import ris_lib as ris
os.fsync = lambda _: os._exit(9)
ris.simulate(ris.{scenario!r}, "tdma", store=sys.argv[1])
"""


@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS", "EOPNOTSUPP"])
@pytest.mark.slow
def test_a_file_system_without_locks(path, monkeypatch, code):
    fcntl = pytest.importorskip("fcntl")

    def flock(*_):
        raise OSError(getattr(errno, code), "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    same_trials(run(path, 8), run(trials=8))
    with results.only_writer(path, "run.nc"):
        refused(path, "in use by another run")

    # A job dies on one host, and is resumed on another.
    assert python("-c", WITHOUT_FLOCK.format(code=code, scenario=SMALL), path)[0] == 9
    with pytest.raises(ValueError, match="a run was killed") as error:
        run(path, 9)
    Path(str(error.value).split("delete ")[1].split(" and call")[0]).unlink()
    same_trials(run(path, 9), run(trials=9))


def test_reading_needs_no_lock_of_hdf5(path):
    fcntl = pytest.importorskip("fcntl")
    with path.open("rb") as viewer:
        fcntl.flock(viewer, fcntl.LOCK_EX)
        assert run(path, 8).trials == 8


RUGGED = {
    "scenario": ris.Scenario(antennas=2, kappa_db=-np.inf, ebn0_db=-14),
    "schemes": ["tdma", "ofdma_uncorrected"],
    "metrics": ["rate", "ber", "array_gain"],
}


@pytest.mark.parametrize("way", ["gain", "phase", "noise"])
@pytest.mark.slow
def test_a_run_with_searches_resumes_on_another_processor(tmp_path, monkeypatch, way):
    first = run(tmp_path / "run.nc", 3, **RUGGED)
    replace_draw_channel(way, monkeypatch.setattr)
    # Rounding leads only some searches to another maximum. Another start leads most there.
    search = phases.search
    monkeypatch.setattr(
        phases, "search", lambda m, f, x, *r: search(m, f, x * 1j ** np.arange(65), *r)
    )
    moved = run(trials=3, **RUGGED)["ber_trials"] / first["ber_trials"]
    assert abs(moved - 1).max() > 0.05
    with warnings.catch_warnings(action="error"):
        same_trials(run(tmp_path / "run.nc", 4, **RUGGED).isel(trial=slice(3)), first, rtol=0)


@pytest.mark.parametrize("snr_db", [40, np.inf])
def test_nearly_singular_trials_resume_on_another_processor(tmp_path, monkeypatch, snr_db):
    options = {"scenario": ris.Scenario(2, 2, 4, 6, snr_db, cfo=[0.1, 0.1]), "schemes": "circular"}
    with warnings.catch_warnings(action="ignore"):
        run(tmp_path / "run.nc", 40, **options)
        replace_draw_channel("noise", monkeypatch.setattr)
        assert run(tmp_path / "run.nc", 41, **options).trials == 41


def test_other_code_with_other_rates_is_warned_of(tmp_path, monkeypatch):
    run(tmp_path / "run.nc", metrics="rate")
    monkeypatch.setattr(results, "CODE", "edited")
    with warnings.catch_warnings(action="error"):
        run(tmp_path / "run.nc", metrics="rate")
    rate = detection.rate
    monkeypatch.setattr(detection, "rate", lambda *x: 1.02 * rate(*x))
    with pytest.warns(RuntimeWarning, match="written by other ris_lib code"):
        run(tmp_path / "run.nc", metrics="rate")


def test_a_complete_store_in_a_read_only_folder_is_read(path, monkeypatch):
    opened = Path.open

    def read_only(file, mode="r", *rest, **options):
        if "r" not in mode:
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(file, mode, *rest, **options)

    monkeypatch.setattr(os, "access", lambda *_: False)
    monkeypatch.setattr(Path, "open", read_only)
    same_trials(run(path), run())
    with pytest.raises(OSError, match="Could not write"):
        run(path, 9)


def test_a_slow_first_save_does_not_set_the_pace(tmp_path, monkeypatch):
    clock, saved, save = [0.0], [], results.Store.save

    def slow_at_first(store, values):
        clock[0] += 0.01 if saved else 30
        saved.append(values.shape[-1])
        save(store, values)

    def tick():
        clock[0] += 1
        return clock[0]

    monkeypatch.setattr(results.Store, "save", slow_at_first)
    monkeypatch.setattr("ris_lib.engine.simulate.time", types.SimpleNamespace(monotonic=tick))
    run(tmp_path / "run.nc", 30, chunk=1)
    assert saved[0] == 1 and saved[1] <= 7


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes")
def test_a_shared_file_keeps_its_mode_and_anothers_old_lock_does_not_block(path, monkeypatch):
    path.chmod(0o660)
    lock, access = path.with_name(".run.nc.lock"), os.access
    lock.write_text("another user's", "utf-8")
    monkeypatch.setattr(os, "access", lambda x, mode: x != lock and access(x, mode))
    assert run(path, 8).trials == 8
    assert path.stat().st_mode & 0o777 == 0o660
    assert not lock.exists() or not lock.read_bytes()
