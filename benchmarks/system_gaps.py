"""`certified`'s gap at 10 s on other links, batteries and utilities, on test episodes of seed 1.

    python benchmarks/system_gaps.py own|target|built-in [--episodes N] [--rules] [--ppo]

`--rules` counts the episodes in which a causal rule beats its schedule. `--ppo` trains PPO with its defaults instead,
and compares it and `lyapunov` with `best-relay`.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ehrelay.agents import train
from ehrelay.baselines import make_rule, solve
from ehrelay.baselines.causal.tuning import utilities_bps
from ehrelay.envs import UTILITY_NAMES, Constants, Scenario, UtilityLike
from ehrelay.envs.system.utility import THROUGHPUT
from ehrelay.evaluation import evaluate

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from discrete_modulation import modulated
from hardware_impairments import Impaired

LIMIT_S = 10
RULES = ("best-relay", "greedy", "untrained", "lyapunov", "mpc")
SERVED = 0.7  # by `untrained` on validation episodes: the optimum then meets the target in about 80% of the slots
SETTINGS = (
    "forwarding=decode",
    "relaying=one-way direct_link=select",
    "relaying=one-way direct_link=combine",
    "energy_order=spend-first",
    "energy_order=same-slot",
    "forwarding=decode energy_order=spend-first max_selected=2",
    "forwarding=decode relaying=one-way direct_link=combine energy_order=same-slot",
    "relaying=one-way direct_link=select energy_order=same-slot capacity_j=0 initial_j=0 max_selected=1",
)
DIRECT_LOSS_DB = 15  # besides the path loss: with none, the direct link is so good that relays add little


class ShortPackets:
    """One decoding relay and packets of 200 symbols with an error rate of 1e-3, by the normal approximation."""

    monotone = True

    def rate_bps(
        self, constants: Constants, gains: np.ndarray, direct_gain: np.ndarray, split: np.ndarray, power_w: np.ndarray
    ) -> np.ndarray:
        """log2(1 + SNR) − sqrt(V/n)·Q⁻¹(ε)/ln 2 on the weaker hop, with the dispersion V = 1 − (1 + SNR)⁻²."""
        up = (gains * split[..., None, :]).sum(axis=-1) * constants.sent_power_w / constants.relay_noise_w
        down = (gains * power_w[..., None, :]).sum(axis=-1) / constants.terminal_noise_w
        snr = np.minimum(up[..., ::-1], down)
        nats = np.log1p(snr) - 3.09 * np.sqrt((1 - (1 + snr) ** -2) / 200)
        return constants.rate_hz * np.maximum(nats, 0.0) / np.log(2)


def balanced(rate_bps: np.ndarray) -> np.ndarray:
    """Twice the geometric mean of both rates."""
    return 2 * np.sqrt(rate_bps[..., 0] * rate_bps[..., 1])


class Case(NamedTuple):
    """A row of the table."""

    label: str
    scenario: Scenario
    utility: UtilityLike


def with_target(scenario: Scenario) -> Scenario:
    """The scenario with a target that `untrained` meets in the share `SERVED` of the slots."""
    low_bps, high_bps = 1e5, 3e7
    for _ in range(9):
        target_bps = (low_bps * high_bps) ** 0.5
        scenario = scenario.replace(target_rate_bps=target_bps)
        scores_bps = utilities_bps(
            make_rule("untrained", scenario, "throughput"), scenario, THROUGHPUT, "validation", 30
        )
        served = scores_bps.mean() / THROUGHPUT.step_bps(scenario.constants) / scenario.slots
        low_bps, high_bps = (target_bps, high_bps) if served > SERVED else (low_bps, target_bps)
    return scenario.replace(target_rate_bps=low_bps)


def own() -> Iterator[Case]:
    """The examples' link and utility, and one more of each, with one relay at a time."""
    for name in ("swipt", "solar", "zigbee"):
        scenario = Scenario.load(name).replace(max_selected=1)
        for link in (Impaired(), ShortPackets()):
            yield Case(f"{name}, {type(link).__name__}", scenario.replace(forwarding=link), "sum")
        for utility in (modulated, balanced):
            yield Case(f"{name}, {utility.__name__}", scenario, utility)


def target() -> Iterator[Case]:
    """The named scenarios under `throughput`."""
    for name in ("swipt", "solar", "zigbee"):
        yield Case(f"{name}, throughput", with_target(Scenario.load(name)), "throughput")


def built_in() -> Iterator[Case]:
    """Each key alone and three mixtures, under each utility."""
    for name in ("swipt", "solar"):
        for setting in SETTINGS:
            scenario = Scenario.load(name).with_settings(setting.split())
            if scenario.constants.hears_directly:
                midway_db = 10 * np.log10(scenario.midway_gain)
                scenario = scenario.replace(direct_gain_db=midway_db - 3 * scenario.path_loss_exponent - DIRECT_LOSS_DB)
            scenario = with_target(scenario)
            yield from (Case(f"{name}, {setting}, {utility}", scenario, utility) for utility in UTILITY_NAMES)


def certify(case: Case, episodes: int, rules: bool) -> str:
    """A case's gaps, in words."""
    instances = [case.scenario.sample(1, "test", episode) for episode in range(episodes)]
    solutions = [solve(each, "certified", case.utility, time_limit_s=LIMIT_S) for each in instances]
    gaps, reached_bps = np.array([(each.gap, each.utility_bps) for each in solutions], float).T
    words = f"gap {gaps.mean():.2%} on average and {gaps.max():.2%} at most"
    if case.utility == "throughput":
        served = reached_bps.mean() / THROUGHPUT.step_bps(case.scenario.constants) / case.scenario.slots
        words += f"; {served:.0%} of the slots meet {case.scenario.target_rate_bps:.3g} bit/s"
    if rules:
        played = evaluate(list(RULES), case.scenario, case.utility, episodes, seed=1, jobs=1).episodes
        better = played["utility_bps"] > reached_bps[played["episode"]] * (1 + 1e-6)
        words += f"; a rule is better in {better.sum()} of {len(played)} plays {sorted(set(played['policy'][better]))}"
    return words


def learn(case: Case) -> str:
    """How `lyapunov` and default PPO compare with `best-relay` on 1,000 episodes, in words."""
    with tempfile.TemporaryDirectory() as folder:
        train(case.scenario, algo="ppo", utility=case.utility, out=Path(folder, "ppo"), progress=False)
        policies = {"best-relay": "best-relay", "lyapunov": "lyapunov", "ppo": Path(folder, "ppo")}
        summary = evaluate(policies, case.scenario, case.utility, 1000, seed=1, reference="best-relay", jobs=1).summary
    rows = summary.iloc[1:].itertuples()
    return "; ".join(
        f"{r.policy} {r.of_reference:.2%} [{r.of_reference_low:.2%}, {r.of_reference_high:.2%}]" for r in rows
    )


def main() -> None:
    """Print a line for each case of the group that the command line names."""
    groups = {"own": own, "target": target, "built-in": built_in}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=groups)
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--rules", action="store_true")
    parser.add_argument("--ppo", action="store_true")
    arguments = parser.parse_args()
    for case in groups[arguments.group]():
        words = learn(case) if arguments.ppo else certify(case, arguments.episodes, arguments.rules)
        print(f"{case.label}: {words}", flush=True)


if __name__ == "__main__":
    main()
