"""Training and loading leave the process as they found it, and work in other programs' threads and workers."""

import multiprocessing
import random
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from quick_training import SMALL, quick, script_scores
from stable_baselines3 import PPO
from threadpoolctl import threadpool_info, threadpool_limits

from ehrelay.agents import learner as learner_module
from ehrelay.agents import load_agent, train
from ehrelay.agents.run_folder import WEIGHTS_FILE, load_arrays
from ehrelay.agents.sb3.vec_env import RelayVecEnv
from ehrelay.evaluation import make_policy, run_policy

FIRST_IMPORT = """
import multiprocessing, os, sys, warnings
from ehrelay.agents import train
from ehrelay.envs import Scenario

def state():
    return dict(os.environ), list(warnings.filters), multiprocessing.get_start_method(allow_none=True)

before = state()
assert "torch" not in sys.modules
config = {"validation_episodes": 1, "rollout_steps": 24}
train(Scenario.load("swipt").replace(relays=2, slots=3), out=sys.argv[1], steps=1, config=config, progress=False)
assert state() == before
import torch
assert torch.initial_seed() >= 2**32  # training's own seeds are below, and a random one has 64 bits
"""


def process_state():
    return {
        "random": random.getstate(),
        "numpy": repr([np.asarray(part).tolist() for part in np.random.get_state()]),
        "torch": torch.get_rng_state().tolist(),
        "threads": (torch.get_num_threads(), [pool["num_threads"] for pool in threadpool_info()]),
        "switches": (torch.get_default_dtype(), torch.is_grad_enabled()),
        "console": (sys.stderr, warnings.showwarning, list(warnings.filters)),
    }


def weights(folder, algo="ppo", seed=0):
    if algo == "value":
        config = {"validation_episodes": 2, "width": 4, "updates_per_round": 1}
        train(SMALL, algo, out=folder, steps=1, seed=seed, config=config, progress=False)
    else:
        quick(folder, algo, seed=seed)
    return {name: array.tolist() for name, array in load_arrays(folder / "final.npz").items()}


@pytest.fixture
def two_threads():
    import scipy.linalg  # noqa: F401  # so that its BLAS is counted from the start

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    with threadpool_limits(2):
        yield
    torch.set_num_threads(before)


@pytest.mark.parametrize("algo", ["ppo", "td3", "value"])
def test_training_neither_changes_the_callers_state_nor_depends_on_it(algo, tmp_path, two_threads):
    before = process_state()
    plain = weights(tmp_path / "plain", algo)
    assert process_state() == before
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            before = process_state()
            assert weights(tmp_path / "other", algo) == plain
            assert process_state() == before
    finally:
        torch.set_default_dtype(torch.float32)


def test_an_interrupted_training_leaves_the_state_too(tmp_path, monkeypatch):
    script_scores(monkeypatch, 1.0, KeyboardInterrupt())
    before = process_state()
    with pytest.raises(KeyboardInterrupt):
        quick(tmp_path)
    assert process_state() == before


def test_a_training_that_imports_torch_leaves_no_trace(tmp_path):
    subprocess.run([sys.executable, "-c", FIRST_IMPORT, str(tmp_path)], check=True)


def test_stderr_is_not_redirected_meanwhile(tmp_path, monkeypatch):
    streams = set()
    monkeypatch.setattr(learner_module, "validation_score", lambda *_: streams.add(sys.stderr) or 1.0)
    quick(tmp_path)
    assert streams == {sys.stderr}


def test_trainings_in_threads_give_the_agents_that_they_give_alone(tmp_path):
    alone = [weights(tmp_path / f"alone-{seed}", seed=seed) for seed in (0, 1)]
    before, start = process_state(), threading.Barrier(2)

    def in_thread(seed):
        start.wait()
        return weights(tmp_path / f"thread-{seed}", seed=seed)

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(in_thread, (0, 1))) == alone
    assert process_state() == before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_pools_worker_trains_though_it_was_forked_during_another_threads_training(tmp_path, monkeypatch):
    alone = weights(tmp_path / "alone")
    begun, forked = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as threads:
        with monkeypatch.context() as patch:
            patch.setattr(learner_module, "validation_score", lambda *_: begun.set() or float(forked.wait()))
            threads.submit(quick, tmp_path / "thread")
            begun.wait()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            forked.set()
            assert pool.apply_async(weights, [tmp_path / "worker"]).get(timeout=120) == alone
    assert (tmp_path / "thread" / WEIGHTS_FILE).exists()


def test_loading_and_playing_a_zip_draws_from_no_global_generator(tmp_path):
    PPO("MlpPolicy", RelayVecEnv(1, SMALL), seed=0).save(path := tmp_path / "model.zip")
    run_policy("greedy", SMALL.sample())  # what is imported on first use may add a warning filter
    before = process_state()
    load_agent(path, SMALL)
    make_policy(str(path), SMALL)
    run_policy(str(path), SMALL.sample(), scenario=SMALL)
    assert process_state() == before


@pytest.mark.parametrize("algo", ["ppo", "value"])
def test_loading_a_run_folder_draws_from_no_global_generator(algo, tmp_path):
    weights(tmp_path, algo)
    before = process_state()
    load_agent(tmp_path, SMALL)
    assert process_state() == before
