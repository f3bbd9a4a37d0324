import os
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import SMALL, same_trials

import ris_lib as ris


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        yield cluster


def test_an_address_gives_the_same_result(cluster):
    result = ris.simulate(
        SMALL, trials=20, chunk=3, scheduler=cluster.scheduler_address, progress=False
    )
    same_trials(result, ris.simulate(SMALL, trials=20))


def test_a_worker_killed_mid_run(cluster, tmp_path):
    tdma, log = ris.get_scheme("tdma"), tmp_path / "pids"
    with Client(cluster, set_as_default=False) as client:
        victim, survivor = client.run(os.getpid).values()

        def dying(seen):
            with log.open("a") as file:
                print(os.getpid(), file=file)
            if os.getpid() == victim and log.read_text().split().count(str(victim)) == 5:
                os.kill(victim, 9)
            time.sleep(0.01)
            return tdma.estimate_cfo(seen)

        mine = ris.Scheme("tdma", tdma.frame, dying, tdma.estimate_channel)
        result = ris.simulate(SMALL, mine, trials=80, chunk=3, scheduler=client, progress=False)
        assert client.status == "running"
    pids = np.loadtxt(log, int)
    assert (pids == victim).sum() == 5 and survivor in pids and len(pids) > 80
    same_trials(result, ris.simulate(SMALL, "tdma", trials=80))
