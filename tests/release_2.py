"""What `test_release_2.py` asks of ehrelay, and the script that recorded release 2's answers.

Every file in `data/release-2/` was written by commit ed08e34, and none is ever edited. With that commit installed,
`python tests/release_2.py FOLDER` writes them into a new folder. What release 1's pin holds is not asked again.
"""

import hashlib
import math
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pins
import release_1
from pins import agent_bps, draws, mean_bps, observations, steps

from ehrelay.agents import cli as train_cli
from ehrelay.baselines import best_known, solve
from ehrelay.envs import Scenario, TableHarvester, export_instances, parallel_env
from ehrelay.evaluation import load_results, run_policy

UTILITIES = ("sum", "min")
MODES = ("scaled", "physical", "priced", "discrete")
# The other modules that release 2's docs name, with the names that users import or that saved models refer to.
MODULES = {
    "ehrelay.agents.sb3.shared_policy": ["SharedPolicy"],
    "ehrelay.agents.sb3.vec_env": ["RelayVecEnv"],
    "ehrelay.baselines.inner.gp_reference": [],
    "ehrelay.baselines.optima.shelf": [],
    "ehrelay.envs.system.physics": [],
    "ehrelay.envs.traces": [],
}
COMMANDS = release_1.COMMANDS | {"trace": "ehrelay.envs.traces.cli"}
# These make the shipped files again, so their defaults follow what is shipped.
MAKERS = ("ehrelay.baselines.optima.__main__", "ehrelay.agents.pretrained.training")

SWIPT = Scenario.load("swipt").replace(relays=3, slots=6)
PAIR = SWIPT.replace(relays=2, slots=4)
CAPACITY_J, INITIAL_J = SWIPT.capacity_j, SWIPT.initial_j
SYSTEMS = {
    "the paper's system": {},
    "time switching": {"harvest_share": 0.3},
    "no power splitting": {"harvest_share": 0.3, "power_splitting": False},
    "one-way relaying": {"relaying": "one-way"},
    "charging loss": {"charge_efficiency": 0.7, "leakage_j": None, "leakage_w": 2e-6},
    "unequal relays": {
        "capacity_j": [CAPACITY_J, 2 * INITIAL_J, 2 * CAPACITY_J],
        "initial_j": [INITIAL_J, 2 * INITIAL_J, INITIAL_J / 2],
        "max_relay_power_dbm": [SWIPT.max_relay_power_dbm + db for db in (0, -6, 3)],
        "static_power_w": [SWIPT.static_power_w * factor for factor in (1, 0.5, 1.5)],
        "amplifier_factor": [2.0, 3.0, 4.0],
    },
    "a harvester's table": {"harvester": TableHarvester((1e-5, 1e-4, 1e-3), (2e-6, 5e-5, 2e-4))},
}
CASES = {
    f"{system}, {utility}": (SWIPT.replace(**keys), utility)
    for system, keys in SYSTEMS.items()
    for utility in UTILITIES
}
STORED = SWIPT.replace(
    relays=2,
    slots=3,
    gain_error_db=1.0,
    harvest_share=0.2,
    relaying="one-way",
    charge_efficiency=0.9,
    leakage_j=None,
    leakage_w=[1e-6, 2e-6],
    amplifier_factor=[2.0, 3.0],
)

QUICK_TOML = f"""{release_1.QUICK_TOML}
[dqn]
round_steps = 48
n_envs = 8
learning_starts = 16
buffer_size = 40
batch_size = 12
validation_episodes = 8
width = 8
"""
RUNS = {
    "ppo": "--algo ppo --steps 144",
    "ppo-min": "--algo ppo --steps 144 --utility min --lookahead 1",
    "ppo-discrete": "--algo ppo --steps 144 --action-mode discrete",
    "sac": "--algo sac --steps 144",
    "td3": "--algo td3 --steps 144 --utility min",
    "dqn": "--algo dqn --steps 144",
    "value": "--algo value --steps 8000",
    "value-min": "--algo value --steps 8000 --utility min",
}
INTERRUPTED = ("ppo", "sac", "dqn", "value")
AGENTS = ("model.zip", *(f"runs/{name}" for name in RUNS))
EXPORTS = ("export.mat", "export.npz", "export.csv")
EXPORTED = ("best-relay,split=0.5,power=0.1", "greedy")
EVALUATIONS = {
    "results": "--batch --policies greedy runs/ppo model.zip users_policy:act bpso-gp,plan_on=forecast certified",
    "results-sweep": "--utility min --sweep distance_m=3,5 --sweep harvest_share=0.1,0.3 --policies all-on best-relay",
}


def train_arguments(name, out):
    return f"--scenario scenario.toml {RUNS[name]} --config quick.toml --out {out}".split()


def evaluate_arguments(out, episodes=2):
    common = f"--scenario scenario.toml --episodes {episodes} --jobs 1 --no-cache --quiet --out {out}"
    return f"{common} {EVALUATIONS[out]}".split()


def exported_instances():
    return [STORED.sample(7, "test", episode) for episode in range(2)]


def stored_agent_bps(path):
    return agent_bps(path, "min" if "--utility min" in RUNS.get(Path(path).name, "") else "sum")


def outages(out):
    """At another threshold, which takes the rates of each slot."""
    return load_results(out).outage(threshold_mbps=3.0)["outage"].to_numpy()


def rounding():
    """A hash of how this machine rounds the functions that draws are made of. It uses nothing of ehrelay."""
    x = np.arange(1, 4097) / 257
    by_numpy = [np.exp(x), np.log(x), np.log10(x), np.cos(x), 10**x, x**-2.7]
    by_libm = [list(map(function, x)) for function in (math.exp, math.log, math.cos)]
    return hashlib.sha256(np.array(by_numpy + by_libm).tobytes()).hexdigest()


class _OwnModel:
    """A user's own fading or arrivals."""

    def sample(self, rng, slots, count):
        return rng.gamma(2.0, 0.5, (slots, count))


def _team_steps(action_mode, utility):
    """What the first relay's agent observes and earns in an episode."""
    team = parallel_env(SWIPT, utility, action_mode=action_mode)
    team.reset(seed=7)
    seen, earned = [], []
    for slot in range(SWIPT.slots):
        actions = {name: pins.sweeping_action(team.action_space(name), slot + i) for i, name in enumerate(team.agents)}
        observed, rewards, *_ = team.step(actions)
        seen.append(observed["relay_0"])
        earned.append(rewards["relay_0"])
    return [np.abs(seen).mean(), np.abs(earned).sum()]


def _masks(scenario):
    """How many discrete actions are allowed in each slot, while the relays spend all that they can."""
    env = pins.make_env(scenario, action_mode="discrete").unwrapped
    env.reset(seed=7)
    counts = []
    for slot in range(scenario.slots):
        env.step(1 + 12 * (slot % 7))
        counts.append(env.action_masks().sum())
    return counts


def _priced_means(scenario, utility):
    """The mean return, rate and final store of many episodes, since the slot optimiser may settle a tie either way."""
    envs = pins.make_env(scenario, 64, utility=utility, action_mode="priced")
    envs.reset(seed=7)
    played = [envs.step(0.4 * pins.sweeping_action(envs.action_space, slot)) for slot in range(scenario.slots)]
    rewards, infos = [each[1] for each in played], [each[4] for each in played]
    return [np.sum(rewards) / 64, np.mean([info["rate_bps"] for info in infos]), infos[-1]["stored_j"].mean()]


def _greedy_bps(scenario, utility):
    """Its mean rate, since its least rate is mostly 0."""
    outcomes = [run_policy("greedy", scenario.sample(7, "test", episode), scenario, utility) for episode in range(10)]
    return np.mean([each.result.rate_bps for each in outcomes])


def _solved(method, scenario, utility, **options):
    return [solve(scenario.sample(7, "test", episode), method, utility, **options) for episode in range(2)]


def _solved_bps(*arguments, **options):
    return np.mean([each.utility_bps for each in _solved(*arguments, **options)])


def _brackets(*arguments, **options):
    return [[each.utility_bps, each.upper_bound_bps] for each in _solved(*arguments, **options)]


def _best_known_brackets(scenario, utility):
    known = [best_known(scenario.sample(0, "test", episode), utility) for episode in (0, 99)]
    return [[each.utility_bps, each.upper_bound_bps] for each in known]


def _in_each_case(label, question, *arguments, **options):
    return {f"{label}: {name}": partial(question, *arguments, *case, **options) for name, case in CASES.items()}


def _under_each_utility(label, question, *arguments, **options):
    return {f"{label}, {utility}": partial(question, *arguments, utility, **options) for utility in UTILITIES}


def _within(tolerance, questions):
    return {name: (question, tolerance) for name, question in questions.items()}


ENVS = {
    f"{mode}: {name}": {"name": scenario, "utility": utility, "action_mode": mode}
    for name, (scenario, utility) in CASES.items()
    for mode in ("scaled", "physical", "discrete")
} | {
    "discrete, vector": {"name": "zigbee", "num_envs": 3, "action_mode": "discrete"},
    "lookahead, unequal relays": {"name": STORED, "lookahead": 2},
}
NAMED = {f"{name}, {utility}": (Scenario.load(name), utility) for name in release_1.SCENARIOS for utility in UTILITIES}
LYAPUNOV = "lyapunov,price=0.7,decay=2,taper=3,level=0.8,margin=0.05"

# What the model defines, and so may differ by rounding alone.
DEFINED = {
    "draws of own models": partial(draws, "zigbee", fading=_OwnModel(), renewable=_OwnModel()),
    "draws of unequal arrivals": partial(draws, "zigbee", renewable_mean_w=[1.0, 1.5, 2.0]),
    "draws of unequal panels": partial(draws, "solar", relays=2, panel_area_m2=[1e-3, 2e-3]),
    "masks": partial(_masks, SWIPT),
    **{f"steps of {label}": partial(steps, **options) for label, options in ENVS.items()},
    **_in_each_case("all-on", mean_bps, "all-on,split=0.5,power=0.02"),
    **_in_each_case("best-relay", mean_bps, "best-relay,split=0.5,power=0.1"),
    **_under_each_utility("random", mean_bps, "random", STORED),
    **_under_each_utility("all-on, tuned", mean_bps, "all-on", STORED),
    **_under_each_utility("best-relay, tuned", mean_bps, "best-relay", STORED),
}
OBSERVED = {
    f"observations of {label}": partial(observations, **options)
    for label, options in ENVS.items()
    if options.get("action_mode", "scaled") == "scaled"
}
# What an iteration or a search finds, with the share by which a change to its steps may move it.
FOUND = {
    **_within(1e-5, {f"team, {mode}": partial(_team_steps, mode, "sum") for mode in MODES if mode != "priced"}),
    **_within(0.005, _under_each_utility("team, priced", _team_steps, "priced")),
    **_within(0.005, {f"priced: {name}": partial(_priced_means, *case) for name, case in (CASES | NAMED).items()}),
    **_within(0.01, _in_each_case("greedy", _greedy_bps)),
    **_within(0.01, _in_each_case("lyapunov", mean_bps, LYAPUNOV, episodes=20)),
    **_within(0.002, _in_each_case("GP", pins.inner_bps)),
    **_within(0.002, _under_each_utility("exact GP", pins.inner_bps, SWIPT, exact=True)),
    **_within(0.002, _under_each_utility("GP without RF harvest", pins.inner_bps, SWIPT, rf_harvest=False)),
    **_within(0.002, _under_each_utility("exhaustive-gp", _solved_bps, "exhaustive-gp", STORED)),
    **_within(0.01, _under_each_utility("bpso-gp", _solved_bps, "bpso-gp", STORED)),
    **_within(0.01, _under_each_utility("fixed power", _solved_bps, "bpso-gp", Scenario(slots=3), fixed_power=True)),
    **_within(0.02, _under_each_utility("bpso-dual", _solved_bps, "bpso-dual", STORED)),
    **_within(0.02, _under_each_utility("bb-dual", _solved_bps, "bb-dual", STORED, node_limit=20)),
}
# What is free to get better, but not worse.
AT_LEAST = {
    **_under_each_utility("lyapunov, tuned", mean_bps, "lyapunov", SWIPT, episodes=200),
    **_under_each_utility("mpc", mean_bps, "mpc", STORED),
    **_under_each_utility("dp", mean_bps, "dp,grid=12,levels=8,samples=16", PAIR),
    **_under_each_utility("pretrained, adapted", mean_bps, "pretrained", STORED, episodes=200),
    **{f"pretrained: {name}": partial(mean_bps, "pretrained", *case, episodes=40) for name, case in NAMED.items()},
}
# [a schedule's utility, a proven bound] for some episodes: the optimum lies between the two.
BRACKETS = {
    **{
        f"certified: {name}": partial(_brackets, "certified", scenario.replace(slots=3), utility, target_gap=0.002)
        for name, (scenario, utility) in CASES.items()
    },
    **_under_each_utility("bb-gp", _brackets, "bb-gp", STORED),
    **{f"best-known: {name}": partial(_best_known_brackets, *case) for name, case in NAMED.items()},
}


def _write_files():
    from stable_baselines3 import PPO

    from ehrelay.agents.sb3.vec_env import RelayVecEnv

    Path("quick.toml").write_text(QUICK_TOML)
    Path("users_policy.py").write_text(release_1.POLICY_PY)
    STORED.save("scenario.toml")
    STORED.sample(7, "test").save("instance.json")
    instances = exported_instances()
    schedules = {name: [run_policy(name, each, STORED).schedule for each in instances] for name in EXPORTED}
    for path in EXPORTS:
        export_instances(path, instances, schedules)
    for name in RUNS:
        assert train_cli.main(train_arguments(name, f"runs/{name}")) == 0
    for name in INTERRUPTED:
        pins.interrupt_training(train_arguments(name, f"interrupted/{name}"))
    options = {"n_steps": 6, "batch_size": 12, "learning_rate": 0.01, "policy_kwargs": {"net_arch": [8]}}
    envs = RelayVecEnv(4, scenario=STORED, action_mode="priced")
    PPO("MlpPolicy", envs, seed=0, **options).learn(240).save("model.zip")
    for out in EVALUATIONS:
        pins.write_results(out, evaluate_arguments(out))
    pins.remove_logs_and_locks()


def _without_intervals(table):
    """Release 2's are too narrow in places, so only their columns are pinned."""
    return {column: None if column.endswith(("_low", "_high")) else cells for column, cells in table.items()}


def record(folder):
    Path(folder).mkdir(parents=True)
    os.chdir(folder)
    _write_files()
    names = pins.interface(MODULES)
    del names["ehrelay.envs:ActionMode.translate"]  # only the env calls it, with arrays as its kernels lay them out
    pins.write_json("names.json", names)
    flags = {command: pins.flags(module) for command, module in COMMANDS.items()}
    pins.write_json("flags.json", flags | {module: list(pins.flags(module)) for module in MAKERS})
    questions = DEFINED | OBSERVED | {name: question for name, (question, _) in FOUND.items()} | AT_LEAST | BRACKETS
    numbers = {name: question() for name, question in questions.items()}
    numbers |= {path: stored_agent_bps(path) for path in AGENTS}
    for out in EVALUATIONS:
        numbers[out] = {name: _without_intervals(table) for name, table in pins.tables(out).items()}
        numbers[f"outages of {out}"] = outages(out)
    pins.write_json("numbers.json", numbers)
    Path("rounding.txt").write_text(rounding())


if __name__ == "__main__":
    record(sys.argv[1])
