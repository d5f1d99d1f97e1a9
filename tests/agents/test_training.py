"""Training with Stable-Baselines3: the episodes, the agent that is kept, and its export."""

from dataclasses import replace

import numpy as np
import pytest
from quick_training import QUICK, SMALL, mean_utility_bps, probe, quick, script_scores
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ehrelay.agents import load_agent, train
from ehrelay.agents.config import LEARNED_MODES, resolve_config
from ehrelay.agents.curve import read_curve
from ehrelay.agents.run_folder import Run
from ehrelay.agents.sb3.actor import Actor
from ehrelay.agents.sb3.learner import Sb3Learner
from ehrelay.agents.sb3.models import make_env, make_model
from ehrelay.agents.sb3.weights import export_actor
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import Scenario


def test_the_recorded_score_is_that_of_the_saved_agent(tmp_path, monkeypatch):
    monkeypatch.setattr(RelayTask, "most_episodes", lambda *_: 11)  # several batches, the last one cut short
    scenario = Scenario.load("swipt")
    config = {"validation_episodes": 60}
    run = train(scenario, out=tmp_path, steps=6000, config=config)
    score = mean_utility_bps(load_agent(tmp_path, scenario), scenario, 60)
    assert score == pytest.approx(run.progress["validation_utility_bps"], rel=1e-4)
    logs = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    last_bps = read_curve(tmp_path)[-1].score * 1e6 * scenario.slots
    assert logs.Scalars("validation/utility_bps")[-1].value == pytest.approx(last_bps, rel=1e-4)
    assert logs.Scalars("rollout/ep_rew_mean")


def test_the_first_actor_is_kept_if_learning_only_does_harm(tmp_path, monkeypatch):
    seen = script_scores(monkeypatch, 5.0, 1.0, 2.0, 3.0)
    assert quick(tmp_path, "sac").progress["validation_utility_bps"] == 5.0
    assert probe(load_agent(tmp_path, SMALL)) == seen[0] != seen[1]


def test_a_run_that_ends_before_its_learning_starts_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="td3 learns nothing in its first 500 steps"):
        quick(tmp_path, "td3", config={"learning_starts": 500})


def test_the_replay_buffer_holds_whole_episodes_however_long_they_are(tmp_path):
    run = replace(quick(tmp_path, "sac"), config=resolve_config("sac", None, False, None, "priced"))
    assert 2 * 500 * make_env(run, RelayTask(SMALL.replace(slots=500))).num_envs <= run.config["buffer_size"]


def test_the_seed_decides_the_agent(tmp_path):
    for name, seed in {"a": 0, "b": 1, "c": 0}.items():
        quick(tmp_path / name, seed=seed)
    a, b, c = (probe(load_agent(tmp_path / name, SMALL)) for name in "abc")
    assert a == c != b


def test_twins_share_their_episode_and_rounds_do_not(tmp_path):
    run = quick(tmp_path, config={"twins": 2})
    learner, drawn = Sb3Learner(run, RelayTask(SMALL)), []
    for _ in range(2):
        learner.begin_round()
        learner.learn(1)
        drawn += [learner.env.core.instance(i).gains[0, 0, 0] for i in range(8)]
    assert drawn[::2] == drawn[1::2]
    assert len(set(drawn)) == 8


@pytest.mark.parametrize(
    ("algo", "mode", "stock", "changes"),
    [
        *((algo, "priced", False, {"network": "mlp"}) for algo in ("ppo", "sac")),
        *((algo, mode, stock, {}) for algo in QUICK for mode in LEARNED_MODES[algo] for stock in (False, True)),
    ],
)
def test_the_numpy_actor_acts_as_the_model_does(algo, mode, stock, changes):
    config = resolve_config(algo, changes, stock, None, mode)
    run = Run(algo, SMALL.to_dict(), "min", 0, 100, {"lookahead": 1, "action_mode": mode}, config)
    env = make_env(run, RelayTask(SMALL))
    model = make_model(run, env)
    for weight in model.policy.parameters():
        weight.data.normal_(std=2 / weight.shape[-1] ** 0.5)
    run.network, arrays = export_actor(model)
    observations = np.random.default_rng(0).uniform(-1, 1, (50, *env.observation_space.shape)).astype(np.float32)
    ours = Actor(run, arrays, SMALL).learned_actions(observations)
    theirs = model.predict(observations, deterministic=True)[0]
    if (run.network["kind"], mode) == ("shared", "scaled"):
        ours[:, ::3] = np.sign(ours[:, ::3])
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_tensorboard_gets_the_scalars_of_stable_baselines3(tmp_path, algo):
    quick(tmp_path, algo, steps=48)
    tags = set(EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["scalars"])
    assert tags >= {"rollout/ep_rew_mean", "rollout/ep_len_mean", "time/fps", "train/learning_rate"}
