import dataclasses
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, SMALL, same_trials

import ris_lib as ris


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
    path = shutil.copy(ROOT / "tests/data/format1.nc", tmp_path)
    options = {
        "schemes": ["proposed", "anchored"],
        "sweep": {"snr_db": [0, 10]},
        "metrics": "ber",
        "seed": 7,
    }
    old, resumed = xr.load_dataset(path), run(path, 5, **options)
    same_trials(resumed.isel(trial=slice(3)), old, rtol=0)
    same_trials(resumed, run(trials=5, **options), rtol=1e-3)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"scenario": SMALL.replace(snr_db=3)}, "snr_db is 10.0 there and 3.0 here"),
        ({"sweep": {"snr_db": [10]}}, "different settings"),
        ({"schemes": "proposed"}, "schemes"),
        ({"known_cfo": True}, "known_cfo"),
        ({"metrics": "rate"}, "metrics"),
        ({"channels": np.ones((2, 3, 5, 5))}, "channels"),
        (
            {"schemes": dataclasses.replace(ris.get_scheme("rotated"), name="tdma")},
            "code has changed",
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
    with xr.open_dataset(path):
        run(path, 8)
    assert run(path, 10).trials == 10


@pytest.mark.parametrize("how, workers", [(signal.SIGINT, 2), (signal.SIGKILL, 1)])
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
        process.send_signal(how)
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
    refused(tmp_path / "run.nc", "code has changed", schemes=clipped(0.4), seed=2)
