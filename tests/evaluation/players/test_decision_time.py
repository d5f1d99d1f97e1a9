"""A decision's time includes the action mode's work, and no set-up. The clock here moves only when it is told to."""

from types import SimpleNamespace

import numpy as np
import pytest

from ehrelay.agents import train
from ehrelay.baselines import BatchedPolicy
from ehrelay.envs import Scenario, make_action_mode
from ehrelay.envs.control.expectations import Expectations
from ehrelay.evaluation import evaluate, run_policy, with_options
from ehrelay.support import compiling

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)


@pytest.fixture
def clock(monkeypatch):
    """Any action mode takes a second for each episode's action, and drawing the scenario's statistics takes an hour."""
    clock = SimpleNamespace(seconds=0.0)

    def charge(owner, name, seconds):
        function = getattr(owner, name)

        def charged(*arguments):
            clock.seconds += seconds(*arguments)
            return function(*arguments)

        monkeypatch.setattr(owner, name, charged)

    for mode in ("scaled", "physical", "priced", "discrete"):
        charge(type(make_action_mode(mode)), "translate", lambda mode, action, leading, *_: np.prod(leading))
    charge(Expectations, "of", lambda *_: 3600)
    monkeypatch.setattr(compiling, "running_clocks", lambda: (clock.seconds, clock.seconds))


class Zeros(BatchedPolicy):
    def __init__(self, action_mode):
        self.action_mode, self.shape = action_mode, make_action_mode(action_mode, SMALL).space.shape

    def act_batch(self, observations, views):
        return np.zeros((len(views), *self.shape))


@pytest.mark.parametrize("batch", [False, True])
def test_each_action_is_translated_once_on_the_policys_time(clock, batch):
    policies = {mode: Zeros(mode) for mode in ("scaled", "physical", "priced", "discrete")}
    policies |= {"function": with_options(lambda view: np.zeros(2), action_mode="priced"), "untrained": "untrained"}
    results = evaluate(policies, SMALL, episodes=4, batch=batch, jobs=1)
    assert (results.episodes[["seconds", "cpu_seconds"]] == SMALL.slots).all(axis=None)
    assert (results.summary["decision_seconds"] == 1).all()


@pytest.mark.parametrize("action_mode", ["scaled", "priced", "discrete"])
def test_so_is_a_trained_agents(tmp_path, clock, action_mode):
    config = {"rollout_steps": 24, "batch_size": 12, "validation_episodes": 2, "width": 8}
    train(SMALL, out=tmp_path, action_mode=action_mode, steps=1, config=config, progress=False)
    assert run_policy(tmp_path, SMALL.sample(), SMALL).seconds == SMALL.slots
