"""What `test_release_1.py` asks of ehrelay, and the script that recorded release 1's answers.

Every file in `data/release-1/` was written by commit d001923, and none is ever edited. With that commit installed,
`python tests/release_1.py FOLDER` writes them into a new folder.
"""

import os
import sys
from functools import partial
from pathlib import Path

import pins
from pins import agent_bps, draws, inner_bps, mean_bps, observations, search_bps, steps

from ehrelay.baselines import make_rule
from ehrelay.envs import Scenario

SCENARIOS = ("zigbee", "swipt", "solar", "swipt-uncertain")
# The other modules that release 1's docs name, with the names that users import or that saved models refer to.
MODULES = {
    "ehrelay.agents.sb3.shared_policy": ["SharedPolicy", "RelayNetwork", "HybridDistribution"],
    "ehrelay.agents.sb3.vec_env": ["RelayVecEnv"],
    "ehrelay.agents.value.features": [],
    "ehrelay.baselines.inner.gp_reference": [],
    "ehrelay.envs.physics": [],
}
COMMANDS = {
    "train": "ehrelay.agents.cli",
    "evaluate": "ehrelay.evaluation.cli",
    "reproduce": "ehrelay.evaluation.studies.cli",
}

# Settings that are not listed here were release 1's defaults, which a resumed run must keep.
QUICK_TOML = """\
[ppo]
round_steps = 48
rollout_steps = 24
batch_size = 12
validation_episodes = 8
width = 8

[sac]
round_steps = 48
n_envs = 8
learning_starts = 16
buffer_size = 40
batch_size = 12
validation_episodes = 8
width = 8

[td3]
round_steps = 48
n_envs = 8
learning_starts = 16
buffer_size = 40
batch_size = 12
validation_episodes = 8
width = 8

[value]
validation_episodes = 8
width = 8
"""
POLICY_PY = """\
import numpy as np


def act(view):
    chosen = np.arange(view.stored_j.size) == view.stored_j.argmax()
    return {"selected": chosen, "split": 0.5 * chosen, "power_w": 2e-5 * chosen}
"""
STEPS = {"ppo": 144, "sac": 144, "td3": 144, "value": 8000}
INTERRUPTED = ("ppo", "sac", "value")
EVALUATIONS = {
    "results": "--policies best-relay greedy pretrained runs/ppo model.zip users_policy:act bpso-gp",
    "results-sweep": "--utility min --sweep distance_m=3,5 --policies random all-on",
}


def train_arguments(algo, out):
    return f"--scenario scenario.toml --algo {algo} --steps {STEPS[algo]} --config quick.toml --out {out}".split()


def evaluate_arguments(out, episodes=2):
    common = f"--scenario scenario.toml --episodes {episodes} --jobs 1 --cache cache --quiet --out {out}"
    return f"{common} {EVALUATIONS[out]}".split()


def _tuned(rule, name, utility):
    policy = make_rule(rule, name, utility)
    return [policy.split, policy.power]


ENVS = {name: {"name": name} for name in SCENARIOS} | {
    "min, lookahead": {"name": "swipt-uncertain", "utility": "min", "lookahead": 2},
    "physical": {"name": "zigbee", "action_mode": "physical", "partition": "test"},
    "vector": {"name": "swipt", "num_envs": 3},
}
# What the model defines, and so may differ by rounding alone.
DEFINED = {
    **{f"draws of {name}": partial(draws, name) for name in SCENARIOS},
    "draws of nakagami": partial(draws, "zigbee", fading="nakagami", nakagami_m=2.5, relays=5, gain_delay_slots=1),
    "draws of rayleigh": partial(draws, "swipt", fading="rayleigh", doppler_hz=1.0, slots=5),
    **{f"steps of {label}": partial(steps, **options) for label, options in ENVS.items()},
    "random on swipt": partial(mean_bps, "random", "swipt"),
    "all-on on zigbee": partial(mean_bps, "all-on", "zigbee"),
    "best-relay on swipt": partial(mean_bps, "best-relay", "swipt"),
    "best-relay on solar, min": partial(mean_bps, "best-relay", "solar", "min"),
    "best-relay's constants on swipt": partial(_tuned, "best-relay", "swipt", "sum"),
}
OBSERVED = {f"observations of {label}": partial(observations, **options) for label, options in ENVS.items()}
# What an iteration or a search finds, with the share by which a change to its steps may move it.
FOUND = {
    "GP on zigbee": (partial(inner_bps, "zigbee", "sum"), 1e-3),
    "GP on swipt": (partial(inner_bps, "swipt", "sum"), 1e-3),
    "GP on swipt, min": (partial(inner_bps, "swipt", "min"), 1e-3),
    "GP at a fixed split": (partial(inner_bps, "swipt", "sum", fixed_split=0.5), 1e-3),
    "dual method on swipt": (partial(inner_bps, "swipt", "sum", inner="dual"), 0.01),
    "exhaustive-gp": (partial(search_bps, "exhaustive-gp", "sum"), 1e-3),
    "exhaustive-gp, min": (partial(search_bps, "exhaustive-gp", "min"), 2e-3),
    "bpso-gp": (partial(search_bps, "bpso-gp", "sum"), 0.01),
    "greedy on swipt": (partial(mean_bps, "greedy", "swipt"), 0.01),
}
# What is free to get better, but not worse.
AT_LEAST = {
    "certified": partial(search_bps, "certified", "sum"),
    "mpc on zigbee": partial(mean_bps, "mpc", "zigbee", episodes=3),
    **{f"pretrained on {name}": partial(mean_bps, "pretrained", name, episodes=20) for name in ("zigbee", "swipt")},
    "pretrained on swipt, min": partial(mean_bps, "pretrained", "swipt", "min", episodes=50),
}


def _write_files():
    from stable_baselines3 import PPO

    from ehrelay.agents import cli as train_cli
    from ehrelay.agents.sb3.shared_policy import SharedPolicy
    from ehrelay.agents.sb3.vec_env import RelayVecEnv

    Path("quick.toml").write_text(QUICK_TOML)
    Path("users_policy.py").write_text(POLICY_PY)
    scenario = Scenario.load("swipt").replace(relays=2, slots=3, gain_error_db=1.0)
    scenario.save("scenario.toml")
    scenario.sample(7, "test").save("instance.json")
    for algo in STEPS:
        assert train_cli.main(train_arguments(algo, f"runs/{algo}")) == 0
    for algo in INTERRUPTED:
        pins.interrupt_training(train_arguments(algo, f"interrupted/{algo}"))
    options = {"n_steps": 6, "batch_size": 12, "learning_rate": 0.01, "policy_kwargs": {"width": 8, "depth": 2}}
    PPO(SharedPolicy, RelayVecEnv(4, scenario=scenario), seed=0, **options).learn(240).save("model.zip")
    for out in EVALUATIONS:
        pins.write_results(out, evaluate_arguments(out))
    pins.remove_logs_and_locks()


def record(folder):
    Path(folder).mkdir(parents=True)
    os.chdir(folder)
    _write_files()
    pins.write_json("names.json", pins.interface(MODULES))
    pins.write_json("flags.json", {command: pins.flags(module) for command, module in COMMANDS.items()})
    questions = DEFINED | OBSERVED | {name: question for name, (question, _) in FOUND.items()} | AT_LEAST
    numbers = {name: question() for name, question in questions.items()}
    numbers |= {path: agent_bps(path) for path in ["model.zip", *(f"runs/{algo}" for algo in STEPS)]}
    numbers |= {out: pins.tables(out) for out in EVALUATIONS}
    pins.write_json("numbers.json", numbers)


if __name__ == "__main__":
    record(sys.argv[1])
