"""Worker processes, a Dask cluster on loopback, and runs that are cut short."""

import contextlib
import json
import multiprocessing.connection
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest

from ehrelay.agents.cli import main as train_main
from ehrelay.agents.run_folder import load_arrays
from ehrelay.envs import InputError, Scenario
from ehrelay.evaluation import evaluate
from ehrelay.support.workers import processes

EVALUATE = Path(__file__).parents[3] / "evaluate.py"
TIMES = ["seconds", "cpu_seconds", "batch"]

# The first episode to reach the trap, once it is set, does what the trap's file says.
OWN_CODE = """
import os, signal, time, warnings
import numpy as np

class Flat:
    def sample(self, rng, slots, relays):
        return rng.uniform(0, 1e-5, (slots, relays))

class Link:
    def rate_bps(self, constants, gains, direct_gain, split, power_w):
        return 1e6 * np.log1p(1e9 * (gains * (split * power_w)[..., None, :]).sum(-1))

def solve(instance, utility, seed, power_w):
    from ehrelay.envs import Schedule
    shape = (instance.slots, instance.relays)
    return Schedule(np.ones(shape), np.random.default_rng(seed).random(shape), np.full(shape, power_w))

def act(view, rng, trap="", after=0, warning=""):
    act.calls = getattr(act, "calls", 0) + 1
    if warning:
        warnings.warn(warning)
    if trap and act.calls > after:
        try:
            os.rename(trap, trap + ".sprung")
        except OSError:
            pass
        else:
            time.sleep(600) if open(trap + ".sprung").read() == "hang" else os.kill(os.getpid(), signal.SIGKILL)
    return rng.uniform(-1, 1, 3 * view.stored_j.size)
"""


@pytest.fixture
def own_code(tmp_path, monkeypatch):
    (tmp_path / "own_code.py").write_text(OWN_CODE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("own_code")
    del sys.modules["own_code"]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, in a folder from which none of the tests' code can be imported."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    started = []

    def start(program, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *local, *options]
        started.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        wait_for(lambda: (folder / "scheduler.json").exists() and (folder / "scheduler.json").read_text().endswith("}"))
        address = json.loads((folder / "scheduler.json").read_text())["address"]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "2", "--local-directory", str(folder))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_one_worker_two_workers_and_a_cluster_agree(cluster, own_code, tmp_path):
    scenario = Scenario.load("swipt").replace(relays=2, slots=3, renewable=own_code.Flat())
    policies = ["random", "greedy", "bpso-gp", "own_code:act", "own_code:solve,offline=true,power_w=1e-5"]
    one, two, dask = (
        evaluate(policies, scenario, episodes=4, sweep={"distance_m": [4, 6]}, **where).episodes.drop(columns=TIMES)
        for where in (
            {"jobs": 1, "cache": False},
            {"jobs": 2, "cache": False, "batch": True, "out": "out", "report": False},
            {"cluster": cluster[0], "cache": "kept", "batch": True},
        )
    )
    assert one["utility_bps"].nunique() > 16
    # With numba 0.61, the GP's last digit depends on whether a process has compiled its kernels or loaded them.
    how = {"rtol": 1e-12, "atol": 0} if numba.__version__.startswith("0.61.") else {"check_exact": True}
    pd.testing.assert_frame_equal(one, two, **how)
    pd.testing.assert_frame_equal(one, dask, **how)
    assert len(list((tmp_path / "kept").iterdir())) == 8


def test_own_links_and_utilities_reach_workers_and_a_cluster(cluster, own_code):
    script = {"__name__": "__main__"}
    exec(OWN_CODE, script)
    scenario, links = Scenario.load("swipt").replace(relays=2, slots=3), [own_code.Link(), script["Link"]()]
    one, two, dask = (
        evaluate(["random"], scenario, lambda rate: rate[..., 0], 3, sweep={"forwarding": links}, **where).episodes
        for where in ({"jobs": 1}, {"jobs": 2}, {"cluster": cluster[0]})
    )
    assert one["utility_bps"].nunique() == 3
    assert one["utility_bps"].tolist() == two["utility_bps"].tolist() == dask["utility_bps"].tolist()


@pytest.mark.parametrize("own", ["", "--algo own_learner:Search --wrapper own_learner:WithAge"], ids=["ppo", "own"])
def test_a_cluster_trains_the_agents_that_this_process_does(cluster, own_code, own):
    Path("own_learner.py").write_text((Path(__file__).parents[2] / "users_learners.py").read_text())
    Path("tiny.toml").write_text(
        "[ppo]\nrollout_steps = 24\nvalidation_episodes = 2\nwidth = 4\n[learner]\nvalidation_episodes = 2"
    )
    command = f"--scenario swipt --set relays=2 slots=3 --config tiny.toml --seeds 1 {own}".split()
    for steps in ("24", "48"):  # the second goes on from files that are sent to the worker
        assert train_main([*command, "--steps", steps, "--out", "here", "--jobs", "1"]) == 0
        assert train_main([*command, "--steps", steps, "--out", "there", "--cluster", cluster[0]]) == 0
    here, there = (load_arrays(f"{name}/seed-1/final.npz") for name in ("here", "there"))
    assert there["steps"] == 48
    np.testing.assert_equal(here, there)


def test_losing_a_dask_worker_loses_no_result(cluster, own_code, tmp_path):
    address, workers = cluster
    (tmp_path / "trap").write_text("die")
    policy = f"own_code:act,trap={tmp_path / 'trap'},after=200,label=own"
    lossy = evaluate([policy], "solar", episodes=20, cluster=address)
    wait_for(lambda: sum(worker.poll() is not None for worker in workers) == 1)
    assert lossy.episodes.drop(columns=TIMES).equals(
        evaluate([policy], "solar", episodes=20).episodes.drop(columns=TIMES)
    )


def test_a_cluster_that_does_not_answer(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ehrelay.support.workers.cluster.CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for port in (closed.getsockname()[1], "no-number"):
            with pytest.raises(InputError, match="cannot be reached"):
                evaluate(["random"], cluster=f"tcp://127.0.0.1:{port}", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_crash_fails_one_episode_and_the_workers_warnings_come_once(own_code, tmp_path):
    (tmp_path / "trap").write_text("die")
    with pytest.warns(UserWarning, match="careful|1 of 12 episodes failed") as caught:
        results = evaluate(["own_code:act,trap=trap,after=30,warning=careful"], episodes=12, jobs=2)
    assert len(caught) == 2
    assert "the worker process died" in str(results)


class Echo:
    """A worker without a process, which answers a job with itself, unless it is one of the first 100."""

    def __init__(self, job, is_first):
        self.pipe, self.theirs = multiprocessing.Pipe()
        self.take(job)

    def take(self, job):
        self.job = job
        if job >= 100:
            self.theirs.send(job)
        return True

    def advance(self, packed):
        return self.pipe.recv()

    def stop(self):
        self.pipe.close()
        self.theirs.close()


def test_more_workers_than_windows_can_wait_for_at_once(monkeypatch):
    def wait_as_on_windows(pipes, timeout=None):
        if len(pipes) > 63:
            raise ValueError("need at most 63 handles")
        return multiprocessing.connection.wait(pipes, timeout)

    monkeypatch.setattr(processes, "wait", wait_as_on_windows)
    monkeypatch.setattr(processes, "_Worker", Echo)
    with contextlib.closing(processes.run_in_processes(b"", iter(range(200)), count=128)) as answers:
        assert sorted(next(answers) for _ in range(100)) == [(job, job) for job in range(100, 200)]


@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGKILL, 1), (signal.SIGINT, 2)])
def test_a_stopped_run_goes_on_and_solves_nothing_twice(stop, jobs, own_code, tmp_path):
    policies = ["bpso-gp", "own_code:act,trap=trap,after=14"]
    options = ["--scenario", "swipt", "--set", "relays=2", "slots=3", "--episodes", "12", "--no-cache", "--out", "out"]
    (tmp_path / "trap").write_text("hang")
    command = [sys.executable, EVALUATE, "--policies", *policies, *options, f"--jobs={jobs}", "--quiet"]

    def heed_ctrl_c():  # a test run that was started in the background would hand down "ignore it"
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed_ctrl_c
    ) as process:
        try:
            wait_for(lambda: (tmp_path / "trap.sprung").exists() or process.poll() is not None)
            os.killpg(process.pid, stop)
            errors = process.communicate(timeout=120)[1]  # returns only when no worker holds the pipe
        finally:
            process.kill()
    if stop == signal.SIGINT:
        assert process.returncode == 130 and errors.count("\n") == 1 and "the same command goes on" in errors
    before = (tmp_path / "out/journal.jsonl").read_text()
    assert 3 <= before.count("\n") < 24

    scenario = Scenario.load("swipt").replace(relays=2, slots=3)
    resumed = evaluate(policies, scenario, episodes=12, cache=False, out="out", report=False)
    after = (tmp_path / "out/journal.jsonl").read_text()
    assert after.startswith(before) and after.count('"key"') == 24
    unbroken = evaluate(policies, scenario, episodes=12, cache=False)
    pd.testing.assert_frame_equal(resumed.episodes.drop(columns=TIMES), unbroken.episodes.drop(columns=TIMES))
