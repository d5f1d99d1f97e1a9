"""Evaluations inside other programs' workers, with children of their own, and with workers that die or differ."""

import multiprocessing
import os
import random
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest

from ehrelay.agents.cli import main as train_main
from ehrelay.envs import InputError, Scenario
from ehrelay.evaluation import evaluate
from ehrelay.support import fingerprint
from ehrelay.support.workers import processes

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)


def scores(policy="random", **where):
    return evaluate([policy], SMALL, episodes=4, **where).episodes["utility_bps"].tolist()


def scores_with_two_jobs():
    with warnings.catch_warnings(record=True) as caught:
        return scores(jobs=2), [str(each.message) for each in caught]


def test_inside_a_pools_worker_one_job_runs_and_says_so():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found, warned = pool.apply(scores_with_two_jobs)
    assert found == scores() and warned == ["one job runs in place of 2, since this process is itself a worker"]


def test_inside_a_worker_of_joblib_one_job_runs(monkeypatch):
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none: "loky")  # as joblib sets it
    with pytest.warns(UserWarning, match="one job runs in place of 2"):
        assert scores(jobs=2) == scores()


def test_a_policy_may_start_a_process_on_a_worker():
    def act(observation):
        child = multiprocessing.get_context("fork").Process(target=int)
        child.start()
        child.join()
        return np.full(6, 0.5 + child.exitcode)

    assert scores(act, jobs=2) == scores(act)


def test_an_evaluation_leaves_the_global_generators_as_they_were():
    def act(observation):
        np.random.seed(0)
        random.seed(0)
        return np.ones(6)

    np.random.seed(7)
    random.seed(7)
    scores(act)
    assert (np.random.random(), random.random()) == (np.random.RandomState(7).random(), random.Random(7).random())


def test_a_training_worker_that_is_killed_as_it_starts_fails_only_its_run(tmp_path, monkeypatch, capsys):
    pytest.importorskip("torch")

    class FirstIsKilled(processes._Worker):
        def __init__(self, job, is_first):
            super().__init__(job, is_first)
            if job.request.seed == 0:
                self.process.kill()

    monkeypatch.setattr(processes, "_Worker", FirstIsKilled)
    (config := tmp_path / "tiny.toml").write_text("[ppo]\nsteps = 24\nrollout_steps = 24\nvalidation_episodes = 2")
    command = f"--scenario swipt --set relays=2 slots=3 --seeds 0 1 --jobs 2 --config {config} --out {tmp_path}/runs"
    assert train_main(command.split()) == 1
    assert "seed-0 failed: the worker process died" in capsys.readouterr().err
    assert (tmp_path / "runs/seed-1/final.npz").exists()


@pytest.fixture(scope="module")
def one_worker():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(1, 1, scheduler_kwargs={"allowed_failures": 0}, **local) as cluster:
        yield cluster


def test_a_cluster_object_serves_and_its_workers_warnings_arrive(one_worker):
    def act(observation, caller=os.getpid()):  # noqa: B008
        if os.getpid() != caller:
            warnings.warn("careful", stacklevel=1)
        return np.ones(6)

    with pytest.warns(UserWarning, match="careful"):
        assert scores(act, cluster=one_worker) == scores(act)


def test_a_worker_whose_agents_code_differs_is_refused(one_worker, monkeypatch):
    monkeypatch.setitem(fingerprint._SOURCES, "agents/sb3/actor.py", "edited")
    monkeypatch.setattr("ehrelay.support.workers.parcel.source_digest", fingerprint.source_digest.__wrapped__)
    with pytest.raises(InputError, match=r"ehrelay is .* on a worker"):
        scores(cluster=one_worker)


def test_a_job_that_crashes_the_only_dask_worker_fails_alone(one_worker):
    def act(view, fatal=SMALL.sample(0, "test", 1).mean_gains):  # noqa: B008
        if np.allclose(view.mean_gains, fatal, atol=0):
            os._exit(1)
        return np.ones(6)

    with pytest.warns(UserWarning, match="1 of 3 episodes failed"):
        results = evaluate([act], SMALL, episodes=3, cluster=one_worker)
    assert (results.episodes["error"] != "").tolist() == [False, True, False]


HELPED = """
import subprocess, time
from ehrelay.baselines.families import load_task
from ehrelay.evaluation import head_start
from ehrelay.evaluation.policies import parse_specs

head_start.available_cores = lambda: 2
start = subprocess.Popen
subprocess.Popen = lambda *a, **k: (helper := start(*a, **k), print(helper.pid, flush=True))[0]
with head_start.HeadStart(parse_specs(["certified"]), load_task("zigbee"), False) as helped:
    helped._begin()
    time.sleep(600)
"""


def test_a_helper_that_compiles_ends_with_a_terminated_evaluation(tmp_path):
    psutil = pytest.importorskip("psutil")
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", HELPED], stdout=subprocess.PIPE, env=empty_cache) as parent:
        helper = psutil.Process(int(parent.stdout.readline()))
        parent.send_signal(signal.SIGTERM)
    try:
        while helper.is_running() and helper.status() != psutil.STATUS_ZOMBIE and not any(tmp_path.rglob("*.nbc")):
            time.sleep(0.05)
    except psutil.NoSuchProcess:
        pass
    else:
        helper.is_running() and helper.kill()
    assert not any(tmp_path.rglob("*.nbc"))  # it ended before it had compiled anything
