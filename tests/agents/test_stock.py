"""`--stock` is Stable-Baselines3 as it comes, and stock runs of earlier releases go on as they began."""

import warnings
from dataclasses import replace

import pytest
from quick_training import SMALL
from stable_baselines3 import DQN, PPO, SAC, TD3

from ehrelay.agents import train
from ehrelay.agents.cli import main as train_main
from ehrelay.agents.config import LEARNED_MODES, resolve_config
from ehrelay.agents.run_folder import FINAL_FILE, Run, load_arrays
from ehrelay.agents.sb3.models import make_env, make_model
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import TwoWayRelayEnv

ALGORITHMS = {"ppo": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}
FEW = {"validation_episodes": 1}


def stock(folder, algo, steps, **config):
    train(SMALL, algo, out=folder, steps=steps, stock=True, config=FEW | config, progress=False)
    return int(load_arrays(folder / FINAL_FILE)["updates"])


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_every_setting_and_layer_is_that_of_stable_baselines3(algo):
    mode = LEARNED_MODES[algo][0]
    config = resolve_config(algo, None, True, None, mode)
    run = Run(algo, SMALL.to_dict(), "sum", 0, 10**6, {"action_mode": mode}, config)
    ours = make_model(run, make_env(run, RelayTask(SMALL)))
    theirs = ALGORITHMS[algo]("MlpPolicy", TwoWayRelayEnv(SMALL, action_mode=mode))
    plain = {key: value for key, value in vars(theirs).items() if isinstance(value, int | float | str | tuple | None)}
    differing = {key for key, value in plain.items() if getattr(ours, key) != value}
    assert differing == ({"action_noise"} if algo == "td3" else set())
    assert str(ours.policy) == str(theirs.policy)


@pytest.mark.parametrize(("algo", "steps", "updates"), [("dqn", 960, 215), ("sac", 108, 8), ("td3", 108, 8)])
def test_there_are_as_many_updates_as_in_stable_baselines3(algo, steps, updates, tmp_path):
    """It begins after 100 steps, and DQN updates at every fourth."""
    assert stock(tmp_path, algo, steps) == updates


def test_more_envs_keep_the_updates_for_each_step(tmp_path):
    assert stock(tmp_path, "dqn", 300, n_envs=5) == (300 - 100) / 4


@pytest.mark.parametrize("own", [{}, {"n_envs": 8}])
def test_a_stock_run_of_release_3_goes_on_as_it_began_and_says_so(own, tmp_path):
    envs = own.get("n_envs", 16)
    with warnings.catch_warnings(action="ignore"):
        before = stock(tmp_path, "dqn", 192, n_envs=envs, gradient_steps=1)
    run = Run.load(tmp_path)
    replace(run, config={key: value for key, value in run.config.items() if key != "gradient_steps"}).save(tmp_path)
    with pytest.warns(UserWarning, match=f"makes 1/{envs} times as many updates"):
        assert stock(tmp_path, "dqn", 384, **own) == before + 192 / (4 * envs)


@pytest.mark.filterwarnings("ignore:this stock run")
def test_a_new_seed_of_an_experiment_of_release_3_is_like_the_others(tmp_path):
    def experiment(seed, settings):
        (config := tmp_path / "my.toml").write_text(f"[stock-dqn]\nvalidation_episodes = 1\n{settings}")
        command = f"--scenario swipt --set relays=2 slots=3 --algo dqn --stock --steps 16 --jobs 1 --seeds {seed}"
        assert train_main([*command.split(), "--config", str(config), "--out", str(tmp_path / "runs")]) == 0
        return Run.load(tmp_path / "runs" / f"seed-{seed}").config

    assert experiment(0, "n_envs = 16\ngradient_steps = 1") == experiment(1, "")
