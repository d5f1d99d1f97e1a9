"""What `test_release_3.py` asks of ehrelay, and the script that recorded release 3's answers.

Every file in `data/release-3/` was written by commit 4cad1d6, and none is ever edited. With that commit installed,
`python tests/release_3.py FOLDER` writes them into a new folder. What the earlier pins hold is not asked again, nor
what release 3 got wrong: policies that optimise a slot under `same-slot` with random arrivals, intervals, and times.
"""

import importlib
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pins
import release_1
import release_2
from own_systems import Distorted, fair
from pins import draws, mean_bps, observations, steps

from ehrelay.agents import cli as train_cli
from ehrelay.agents import load_agent
from ehrelay.baselines import best_known, solve
from ehrelay.envs import Scenario, export_instances
from ehrelay.evaluation import run_policy

# The other modules that release 3's docs name, with the names that users import.
MODULES = {"ehrelay.agents.sb3.learning_curve": ["LearningCurve"]}

SWIPT = Scenario.load("swipt").replace(relays=3, slots=6)
ONE_WAY = SWIPT.replace(relaying="one-way")
SENSOR = Scenario.load("sensor")
CASES = {
    "decode": (SWIPT.replace(forwarding="decode"), "sum"),
    "decode, one-way": (ONE_WAY.replace(forwarding="decode"), "min"),
    "selection combining": (ONE_WAY.replace(direct_link="select", direct_gain_db=-105.0), "sum"),
    "maximal-ratio combining": (ONE_WAY.replace(direct_link="combine", direct_gain_db=-105.0), "min"),
    "spend-first": (SWIPT.replace(energy_order="spend-first", capacity_j=SWIPT.initial_j), "sum"),
    "relay selection": (SWIPT.replace(max_selected=1), "sum"),
    "throughput": (SWIPT.replace(target_rate_bps=3e6), "throughput"),
    "own link": (SWIPT.replace(forwarding=Distorted(0.3), max_selected=1), "sum"),
    "own utility": (SWIPT.replace(max_selected=1), fair),
}
SAME_SLOT = {
    "sensor": (SENSOR.replace(slots=6), "throughput"),
    "battery-less": (SWIPT.replace(energy_order="same-slot", capacity_j=0.0, initial_j=0.0), "sum"),
}
STORED = ONE_WAY.replace(
    relays=2,
    slots=3,
    forwarding="decode",
    direct_link="combine",
    direct_gain_db=-105.0,
    energy_order="spend-first",
    max_selected=1,
    target_rate_bps=3e6,
    default_utility="throughput",
    renewable="bernoulli",
    renewable_probability=0.4,
)
PLAIN = SWIPT.replace(relays=2, slots=3, max_selected=1)  # what the user's own code is added to

SYSTEM_PY = """\
import numpy as np


class Impaired:
    monotone = True

    def __init__(self, kappa):
        self.kappa = kappa

    def rate_bps(self, constants, gains, direct_gain, split, power_w):
        up = np.reshape(constants.sent_power_w, (2, 1)) * gains * split[..., None, :] / constants.relay_noise_w
        down = gains * power_w[..., None, :] / constants.terminal_noise_w
        snr = np.minimum(up[..., ::-1, :], down).max(axis=-1)
        return constants.rate_hz * np.log2(1 + snr / (1 + self.kappa**2 * snr))


weak, strong = Impaired(0.1), Impaired(0.4)


def fair(rate_bps):
    return 1e6 * np.log1p(rate_bps / 1e6).sum(axis=-1)
"""
OWN_SYSTEM = "--scenario plain.toml --set forwarding=users_system:strong --utility users_system:fair"
RUNS = {"ppo": "--scenario scenario.toml", "own-system": OWN_SYSTEM}
# The flags that training and evaluation share.
EXPERIMENTS = {
    "distances": "--scenario plain.toml --sweep distance_m=3,5",
    "own-links": "--scenario plain.toml --sweep forwarding=users_system:weak,users_system:strong",
}
EXPORTED = ("best-relay,split=0.5,power=0.1", "all-on,split=0.5,power=0.02")
EVALUATIONS = {
    "results": f"--scenario scenario.toml --policies {EXPORTED[0]} runs/ppo certified",
    "results-own-system": f"{OWN_SYSTEM} --policies greedy runs/own-system certified,target_gap=0.01",
    "results-own-policy": "--scenario plain.toml --policies users_policy:act greedy",
    "results-experiment": f"{EXPERIMENTS['own-links']} --policies experiments/own-links",
}


def train_arguments(name, out, steps=144):
    return f"{RUNS[name]} --steps {steps} --config quick.toml --out {out}".split()


def experiment_arguments(name, seeds="0"):
    return (
        f"{EXPERIMENTS[name]} --seeds {seeds} --jobs 1 --steps 48 --config quick.toml --out experiments/{name}".split()
    )


def evaluate_arguments(out, episodes=2):
    return f"--episodes {episodes} --jobs 1 --cache cache --quiet --out {out} {EVALUATIONS[out]}".split()


def users_system():
    """The stored module, from the working folder."""
    sys.path.insert(0, os.getcwd())
    return importlib.import_module("users_system")


def stored_system(name):
    """The scenario and the utility of a run."""
    if name == "ppo":
        return STORED, "throughput"
    return PLAIN.replace(forwarding=users_system().strong), users_system().fair


def agent_bps(path):
    """The mean rate of a stored agent, since a throughput has few values."""
    scenario, utility = stored_system(Path(path).name)
    agent = load_agent(path, scenario, utility)
    return _mean_rate_bps(agent, scenario, utility)


def exported_instances():
    return [STORED.sample(7, "test", episode) for episode in range(2)]


def _mean_rate_bps(policy, scenario, utility):
    outcomes = [run_policy(policy, scenario.sample(7, "test", episode), scenario, utility) for episode in range(10)]
    return np.mean([each.result.rate_bps for each in outcomes])


def _direct_gains(scenario):
    return pins.picks([scenario.sample(7, "test", episode).direct_gains for episode in range(3)])


def _solved(method, scenario, utility, episodes, **options):
    return [solve(scenario.sample(7, "test", episode), method, utility, **options) for episode in range(episodes)]


def _solved_bps(*arguments, **options):
    return np.mean([each.utility_bps for each in _solved(*arguments, **options)])


def _certified_bracket(scenario, utility):
    (solution,) = _solved("certified", scenario.replace(relays=2, slots=3), utility, 1, target_gap=0.004)
    return [solution.utility_bps, solution.upper_bound_bps]


def _best_known_bracket(episode):
    known = best_known(SENSOR.sample(0, "test", episode), "throughput")
    return [known.utility_bps, known.upper_bound_bps]


ENVS = {
    f"{mode}: {name}": {"name": scenario, "utility": utility, "action_mode": mode}
    for name, (scenario, utility) in (CASES | SAME_SLOT).items()
    for mode in ("scaled", "physical", "discrete")
} | {"sensor, vector": {"name": "sensor", "num_envs": 3}}

# What the model defines, and so may differ by rounding alone.
DEFINED = {
    "draws of sensor": partial(draws, "sensor"),
    "draws of given gains": partial(draws, "swipt", relays=2, fading="none", mean_gains_db=[-40.0, [-50.0, -45.0]]),
    "draws of the direct link": partial(_direct_gains, STORED),
    **{f"steps of {label}": partial(steps, **options) for label, options in ENVS.items()},
    **{f"best-relay: {name}": partial(mean_bps, EXPORTED[0], *case) for name, case in (CASES | SAME_SLOT).items()},
}
OBSERVED = {
    f"observations of {label}": partial(observations, **options)
    for label, options in ENVS.items()
    if options.get("action_mode", "scaled") == "scaled"
}
# What the slot optimiser finds, which may settle a tie either way.
FOUND = {f"untrained: {name}": partial(_mean_rate_bps, "untrained", *case) for name, case in CASES.items()}
# What is free to get better, but not worse. BPSO has 48 bits to choose: on a few, random search does as well.
SWARMED = SWIPT.replace(relays=6, slots=8)
AT_LEAST = {
    "bpso-gp, sum": partial(_solved_bps, "bpso-gp", SWARMED, "sum", 2),
    "bpso-gp, min": partial(_solved_bps, "bpso-gp", SWARMED, "min", 2),
    "exhaustive-grid": partial(_solved_bps, "exhaustive-grid", PLAIN.replace(forwarding="decode", slots=2), "sum", 2),
    "pretrained: sensor": partial(mean_bps, "pretrained", SENSOR, "throughput", episodes=200),
}
# [a schedule's utility, a proven bound]: the optimum lies between the two.
BRACKETS = {
    **{f"certified: {name}": partial(_certified_bracket, *case) for name, case in CASES.items()},
    **{f"best-known: sensor, {episode}": partial(_best_known_bracket, episode) for episode in (0, 99)},
}


def _write_files():
    Path("quick.toml").write_text(release_1.QUICK_TOML)
    Path("users_policy.py").write_text(release_1.POLICY_PY)
    Path("users_system.py").write_text(SYSTEM_PY)
    PLAIN.save("plain.toml")
    for prefix, name in (("", "ppo"), ("own-", "own-system")):
        scenario, _ = stored_system(name)
        scenario.save(f"{prefix}scenario.toml")
        scenario.sample(7, "test").save(f"{prefix}instance.json")
    instances = exported_instances()
    schedules = {name: [run_policy(name, each, STORED).schedule for each in instances] for name in EXPORTED}
    for path in release_2.EXPORTS:
        export_instances(path, instances, schedules)
    for name in RUNS:
        assert train_cli.main(train_arguments(name, f"runs/{name}")) == 0
    pins.interrupt_training(train_arguments("own-system", "interrupted/own-system"))
    for name in EXPERIMENTS:
        assert train_cli.main(experiment_arguments(name)) == 0
    for out in EVALUATIONS:
        pins.write_results(out, evaluate_arguments(out))
    pins.remove_logs_and_locks()


def _without_intervals_and_times(table):
    """Only their columns are pinned."""
    unpinned = ("_low", "_high", "seconds")
    return {column: None if column.endswith(unpinned) else cells for column, cells in table.items()}


def record(folder):
    Path(folder).mkdir(parents=True)
    os.chdir(folder)
    sys.argv = ["train.py"]  # which run folders record
    _write_files()
    names = pins.interface(MODULES)
    del names["ehrelay.envs:ActionMode.translate"]  # only the env calls it, with arrays as its kernels lay them out
    pins.write_json("names.json", names)
    pins.write_json("flags.json", {command: pins.flags(module) for command, module in release_2.COMMANDS.items()})
    numbers = {name: question() for name, question in (DEFINED | OBSERVED | FOUND | AT_LEAST | BRACKETS).items()}
    numbers |= {f"runs/{name}": agent_bps(f"runs/{name}") for name in RUNS}
    for out in EVALUATIONS:
        numbers[out] = {name: _without_intervals_and_times(table) for name, table in pins.tables(out).items()}
    pins.write_json("numbers.json", numbers)
    Path("rounding.txt").write_text(release_2.rounding())


if __name__ == "__main__":
    record(sys.argv[1])
