import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import abm
from analytic import InputError
from scenarios import load_scenario, sweep
from tradeladder.core.workers import cluster, jobs

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
LOCAL["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}


def test_a_cluster_gives_the_same_results_even_if_a_worker_is_killed(markups_economy, tmp_path):
    size, over = (4_000_000, 20), {"trade_cost": [1.1, 1.2, 1.3]}
    file = tmp_path / "mine.py"
    file.write_text("import analytic\nclass Mine(analytic.Markups): ...")
    mine = load_scenario(file).parameters
    file.unlink()  # As on a cluster whose machines share no disk.
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as local:
        with Client(local) as client:
            victim = next(iter(client.run(os.getpid).values()))

        def kill_a_worker(done, total):
            if done == 3:
                os.kill(victim, signal.SIGKILL)

        address = local.scheduler_address
        swept = sweep(mine, over, scheduler=address)
        run = abm.simulate(markups_economy, *size, scheduler=address, progress=kill_a_worker)
    xr.testing.assert_identical(run.to_xarray(), abm.simulate(markups_economy, *size).to_xarray())
    xr.testing.assert_identical(swept, sweep(mine, over))


def test_a_killed_job_resumes_to_the_same_result(markups_economy, tmp_path):
    script = (
        "import os, sys, abm, analytic\n"
        "die = lambda done, total: done == 10 and os.kill(os.getpid(), 9)\n"
        "abm.simulate(analytic.Markups(), 20_000, 10, checkpoint=sys.argv[1], progress=die)"
    )
    killed = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[3])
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


def test_a_scheduler_without_workers_is_an_error(monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0)
    with LocalCluster(n_workers=0, **LOCAL) as local, pytest.raises(InputError, match="no workers"):
        jobs.run_jobs(abs, [1], scheduler=local.scheduler_address)


def test_a_scheduler_that_dies_is_one_line_and_finished_work_is_kept(tmp_path):
    def nap(seconds):
        time.sleep(seconds)
        return {"seconds": seconds}

    local = LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", **LOCAL
    )
    with local, pytest.raises(InputError, match=r"^lost the scheduler[^\n]*$"):
        jobs.run_jobs(
            nap,
            [0, 2],
            scheduler=local.scheduler_address,
            checkpoint=tmp_path,
            progress=lambda *_: local.close(),
        )
    resumed = jobs.run_jobs(lambda _: {"seconds": -1}, [0, 2], checkpoint=tmp_path)
    assert resumed == [{"seconds": 0}, {"seconds": -1}]


def test_another_version_of_dask_is_named(monkeypatch):
    real = Client.get_versions

    def older(client):
        return real(client) | {"scheduler": {"packages": {"distributed": "2023.1.0"}}}

    monkeypatch.setattr(Client, "get_versions", older)
    with LocalCluster(n_workers=0, **LOCAL) as local, pytest.raises(InputError, match=r"2023\.1"):
        jobs.run_jobs(abs, [1], scheduler=local.scheduler_address)


def test_the_default_is_the_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5}, raising=False)
    here = jobs.run_jobs(lambda _: os.getpid(), range(4), processes=True)
    assert here == [os.getpid()] * 4


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert (jobs.Workers(128, processes=True)._cores, jobs.Workers(128)._cores) == (61, 128)
