import importlib
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import SMALL, copy_library, python, same_trials

import ris_lib as ris
from ris_lib.engine import workers as executors
from ris_lib.engine.plan import Plan

pytestmark = pytest.mark.slow

LOCAL = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOCAL) as cluster:
        yield cluster


def test_an_address_gives_the_same_result(cluster):
    result = ris.simulate(
        SMALL, trials=20, chunk=3, scheduler=cluster.scheduler_address, progress=False
    )
    same_trials(result, ris.simulate(SMALL, trials=20))


def test_own_functions_travel_to_the_workers(cluster, tmp_path):
    def channels(s, rng, *, gain):
        return gain * ris.draw_channel(s, rng)

    mine = ris.Scheme(
        "mine", ris.get_scheme("tdma").frame, choose_phases=lambda g, s, rng: np.ones(5)
    )
    options = {
        "sweep": {"gain": [1, 2]},
        "metrics": {"power": lambda one: np.sum(abs(one.effective_channel()) ** 2)},
        "channels": channels,
        "surface": lambda coefficients, rng: coefficients * rng.random(),
        "trials": 6,
    }
    loaded = {"channels": np.random.default_rng(0).normal(size=(4, 2, 3, 5, 5)), "trials": 6}
    same_trials(ris.simulate(**loaded, scheduler=cluster.scheduler_address), ris.simulate(**loaded))
    there = {"scheduler": cluster.scheduler_address, "store": tmp_path / "run.nc"}
    same_trials(ris.simulate(SMALL, mine, **options, **there), ris.simulate(SMALL, mine, **options))


def test_a_worker_needs_no_copy_of_a_module_and_follows_its_edits(cluster, tmp_path, monkeypatch):
    (tmp_path / "on_dask.py").write_text("def level(one):\n    return 1\n", "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("on_dask")
    with Client(cluster, set_as_default=False) as client:
        ris.simulate(SMALL, "tdma", trials=4, metrics=module.level, scheduler=client)
        (tmp_path / "on_dask.py").write_text("def level(one):\n    return 22\n", "utf-8")
        importlib.reload(module)
        result = ris.simulate(SMALL, "tdma", trials=40, metrics=module.level, scheduler=client)
    assert (result["level_trials"] == 22).all()


def test_a_worker_killed_mid_run(cluster, tmp_path):
    tdma, log = ris.get_scheme("tdma"), tmp_path / "pids"
    with Client(cluster, set_as_default=False) as client:
        victim, survivor = client.run(os.getpid).values()

        def dying(seen):
            with log.open("a", encoding="utf-8") as file:
                print(os.getpid(), file=file)
            if os.getpid() == victim and log.read_text("utf-8").split().count(str(victim)) == 5:
                os.kill(victim, 9)
            time.sleep(0.01)
            return tdma.estimate_cfo(seen)

        mine = ris.Scheme("tdma", tdma.frame, dying, tdma.estimate_channel)
        result = ris.simulate(SMALL, mine, trials=80, chunk=3, scheduler=client, progress=False)
        assert client.status == "running"
    pids = np.loadtxt(log, int)
    assert (pids == victim).sum() == 5 and survivor in pids and len(pids) > 80
    same_trials(result, ris.simulate(SMALL, "tdma", trials=80))


def slow(log, seconds, fails_at=None):
    """TDMA, but each trial takes `seconds` and logs its worker."""
    tdma = ris.get_scheme("tdma")

    def estimate_cfo(seen):
        from distributed import get_worker

        with log.open("a", encoding="utf-8") as file:
            print(get_worker().address, file=file)
        if len(log.read_text("utf-8").split()) == fails_at:
            raise ZeroDivisionError("a faulty estimator")
        time.sleep(seconds)
        return tdma.estimate_cfo(seen)

    return ris.Scheme("tdma", tdma.frame, estimate_cfo, tdma.estimate_channel)


def in_threads(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp://", **LOCAL
    )


@contextmanager
def worker_from(folder, client):
    """A worker process that imports the ris_lib in `folder`."""
    command = ["-m", "distributed.cli.dask_worker", client.scheduler.address, "--nthreads=1"]
    options = ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
    before = set(client.nthreads())
    worker = subprocess.Popen(
        [sys.executable, *command, *options], cwd=folder, stderr=subprocess.DEVNULL
    )
    try:
        client.wait_for_workers(len(before) + 1, timeout=120)
        yield (set(client.nthreads()) - before).pop()
    finally:
        worker.kill()
        worker.wait()


@pytest.mark.parametrize("change", ["edited", "older", "line ends"])
def test_a_worker_with_other_code_is_refused(tmp_path, change):
    library = copy_library(tmp_path)
    for path in library.rglob("*.py"):
        path.write_bytes(b"\r\n".join(path.read_bytes().splitlines()) + b"\r\n")
    if change == "edited":
        path = library / "draws.py"
        path.write_bytes(path.read_bytes().replace(b"SFC64", b"PCG64"))
    if change == "older":  # it has no fingerprint
        (library / "__init__.py").write_bytes(b"")
    with in_threads(0) as cluster, Client(cluster, set_as_default=False) as client:
        options = {"trials": 6, "scheduler": client, "store": tmp_path / "run.nc"}
        with worker_from(tmp_path, client) as address:
            if change == "line ends":
                same_trials(ris.simulate(SMALL, **options), ris.simulate(SMALL, trials=6))
                return
            with pytest.raises(ValueError, match=f"Worker {address} .*other ris_lib code"):
                ris.simulate(SMALL, **options)
    assert not options["store"].exists()


def test_local_workers_refuse_files_that_changed_after_the_import(tmp_path):
    copy_library(tmp_path)
    script = (
        "import pathlib, ris_lib as ris\n"
        "path = pathlib.Path('ris_lib/draws.py')\n"
        "path.write_bytes(path.read_bytes().replace(b'SFC64', b'PCG64'))\n"
        "ris.simulate(trials=4, workers=2)"
    )
    code, said = python("-c", script, cwd=tmp_path)
    assert code and "restart Python" in said


@pytest.mark.parametrize("stop", [KeyboardInterrupt, ZeroDivisionError])
def test_pending_work_is_cancelled(tmp_path, monkeypatch, stop):
    def interrupt(*_):
        raise KeyboardInterrupt

    if stop is KeyboardInterrupt:  # while waiting for a chunk, as it nearly always is
        monkeypatch.setattr("distributed.Future.result", interrupt)
    scheme = slow(tmp_path / "log", 0.1, 3 if stop is ZeroDivisionError else None)
    with in_threads(1) as cluster, Client(cluster, set_as_default=False) as client:
        with pytest.raises(stop) as kept:  # a notebook keeps the traceback too
            ris.simulate(SMALL, scheme, trials=1000, chunk=1, scheduler=client, progress=False)
        for _ in range(6000):  # it ends at once, however busy the machine; uncancelled, never
            if not cluster.scheduler.tasks:
                break
            time.sleep(0.05)
        assert not cluster.scheduler.tasks and kept.traceback and client.status == "running"


def test_every_worker_is_busy(tmp_path):
    with in_threads(8) as cluster, Client(cluster, set_as_default=False) as client:
        scheme = slow(tmp_path / "log", 0.04)
        ris.simulate(SMALL, scheme, trials=400, scheduler=client, progress=False)
        assert set((tmp_path / "log").read_text("utf-8").split()) == set(client.nthreads())


def test_chunks_fill_a_large_cluster(monkeypatch):
    monkeypatch.setattr(executors, "_threads", lambda client: 2000)
    monkeypatch.setattr(executors, "on_cluster", lambda plan, chunks, client: chunks)
    with in_threads(0) as cluster:
        job, address = Plan(SMALL, "tdma"), cluster.scheduler_address
        assert len(list(executors.run(job, range(5000), None, 1, address))) >= 2000


def test_an_adaptive_cluster_grows(tmp_path):
    with in_threads(0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=8, interval="200ms")
        scheme = slow(tmp_path / "log", 0.5)
        ris.simulate(SMALL, scheme, trials=100, chunk=1, scheduler=client, progress=False)
    assert len(set((tmp_path / "log").read_text("utf-8").split())) >= 6


def test_every_core_means_the_containers_quota(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda cores: 1)
    monkeypatch.setattr(executors, "on_cores", None)  # one core needs no workers
    assert executors.cores() == 1
    assert ris.simulate(SMALL, trials=2, workers=-1).trials == 2
