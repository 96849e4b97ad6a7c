import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import abm
from analytic import InputError, Markups
from scenarios import sweep


def test_a_cluster_gives_the_same_results_even_if_a_worker_is_killed(markups_economy):
    size, over = (4_000_000, 20), {"trade_cost": [1.1, 1.2, 1.3]}
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with Client(cluster) as client:
            victim = next(iter(client.run(os.getpid).values()))

        def kill_a_worker(done, total):
            if done == 3:
                os.kill(victim, signal.SIGKILL)

        address = cluster.scheduler_address
        swept = sweep(Markups(), over, scheduler=address)
        run = abm.simulate(markups_economy, *size, scheduler=address, progress=kill_a_worker)
    xr.testing.assert_identical(run.to_xarray(), abm.simulate(markups_economy, *size).to_xarray())
    xr.testing.assert_identical(swept, sweep(Markups(), over))


def test_a_killed_job_resumes_to_the_same_result(markups_economy, tmp_path):
    script = (
        "import os, sys, abm, analytic\n"
        "die = lambda done, total: done == 10 and os.kill(os.getpid(), 9)\n"
        "abm.simulate(analytic.Markups(), 20_000, 10, checkpoint=sys.argv[1], progress=die)"
    )
    killed = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[2])
    assert killed.returncode == -signal.SIGKILL
    reports = []
    resumed = abm.simulate(
        markups_economy, 20_000, 10, checkpoint=tmp_path, progress=lambda n, _: reports.append(n)
    )
    assert reports[0] == 11
    fresh = abm.simulate(markups_economy, 20_000, 10)
    xr.testing.assert_identical(resumed.to_xarray(), fresh.to_xarray())
    with pytest.raises(InputError, match="different job"):
        abm.simulate(markups_economy, 20_000, 10, seed=2, checkpoint=tmp_path)
