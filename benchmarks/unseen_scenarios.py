"""`pretrained` against the better of `mpc` and `best-relay`, on 20 edited scenarios and their test episodes.

The edits are drawn here, in the units that users edit. The agent's training draws its scenarios by another rule and
other seeds, and nothing was tuned on these. Most are small, since `mpc` takes several milliseconds a decision.
"""

import argparse
import json
import random
import time
from pathlib import Path

import numpy as np

from ehrelay.baselines import Policy
from ehrelay.baselines.causal.tuning import utilities_bps
from ehrelay.envs import UTILITIES, Scenario
from ehrelay.envs.system.utility import Utility
from ehrelay.evaluation import make_policy, run_policy

TARGETS = {"sum": 0.99, "min": 0.95}
# On these two, the agents of the named scenarios collapse under `min`.
HARD = [
    ("swipt", "distance_m=9 fading=rayleigh relays=3 slots=20"),
    ("solar", "slot_s=1800 slots=72 capacity_j=900 initial_j=600 start_s=21600"),
]
_SWIPT = {
    "distance_m": (3, 4, 6),
    "terminal_power_dbm": (27, 33, 36),
    "max_relay_power_dbm": (-16, -4, 60),
    "static_power_w": (3e-6, 6e-6, 18e-6),
    "capacity_j": (10e-6, 100e-6, 1),
    "relay_noise_dbm": (-50, -32),
    "terminal_noise_dbm": (-90, -72),
    "renewable_mean_w": (1e-6, 15e-6),
    "rician_k_db": (0, 10),
}
EDITS = {
    "swipt": _SWIPT | {"harvester": ("logistic",), "fading_correlation": (0.7,), "fading": ("nakagami",)},
    "zigbee": {
        "distance_m": (20, 150, 400),
        "path_loss_exponent": (2.5, 3),
        "static_power_w": (0.3, 0.6, 0.9),
        "max_relay_power_dbm": (10, 27, 33),
        "initial_j": (0.5, 1.5),
        "renewable_std_w": (0.2, 1.5),
        "fading": ("rayleigh",),
        "terminal2_power_dbm": (0, 20),
    },
    "solar": {
        "distance_m": (200, 800),
        "panel_area_m2": (6e-4, 3e-3),
        "static_power_w": (0.005, 0.015),
        "max_relay_power_dbm": (14, 26),
        "capacity_j": (1600, 6000),
        "slot_s": (1800,),
        "bandwidth_hz": (2e5, 2e7),
    },
    "swipt-uncertain": _SWIPT | {"gain_error_db": (1, 3), "gain_delay_slots": (1,), "fading_correlation": (0.6, 0.97)},
}
SYSTEMS = ("relaying=one-way", "harvest_share=0.2", "charge_efficiency=0.8", "unequal", "", "")
SYSTEMS += ("harvest_share=0.4 power_splitting=false",)


def edited_scenarios() -> list[tuple[str, str]]:
    """Pairs of a named scenario and what `--set` would be given."""
    dice, drawn = random.Random(20), []
    for index in range(20 - len(HARD)):
        name = list(EDITS)[index % len(EDITS)]
        relays = dice.choice((2, 3, 3, 4, 5))
        edits = [f"relays={relays}", f"slots={dice.randint(14, 20) if name == 'solar' else dice.randint(6, 10)}"]
        edits += [f"{key}={dice.choice(EDITS[name][key])}" for key in dice.sample(sorted(EDITS[name]), 3)]
        if name == "solar":
            edits.append(f"start_s={3600 * dice.randrange(24)}")
        if (system := SYSTEMS[index % len(SYSTEMS)]) == "unequal":
            factors, leakage_j = dice.sample((1.5, 2, 3, 4, 6), relays), Scenario.load(name).leakage_j
            leakages_j = ",".join(f"{leakage_j * each:g}" for each in dice.sample((0.2, 0.5, 1, 2, 3), relays))
            system = f"amplifier_factor=[{','.join(map(str, factors))}] leakage_j=[{leakages_j}]"
        drawn.append((name, " ".join([*edits, system]).strip()))
    return HARD + drawn


def play(policy: Policy, scenario: Scenario, utility: str, episodes: int) -> tuple[list[float], float]:
    """The utility of each test episode, played singly, and the CPU milliseconds of a decision."""
    run_policy(policy, scenario.sample(), scenario, utility)  # compiles
    outcomes = [run_policy(policy, scenario.sample(0, "test", i), scenario, utility) for i in range(episodes)]
    seconds = sum(each.cpu_seconds for each in outcomes)
    return [each.utility_bps for each in outcomes], 1e3 * seconds / (episodes * scenario.slots)


def batched_ms(policy: Policy, scenario: Scenario, utility: str) -> float:
    """The CPU milliseconds of a decision in a batch, the env's step included."""
    start = time.process_time()
    episodes = len(utilities_bps(policy, scenario, Utility.of(utility), "train", 50))
    return 1e3 * (time.process_time() - start) / (episodes * scenario.slots)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--utility", choices=UTILITIES, help="default: both")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="reuse mpc's scores; delete it when mpc changes")
    arguments = parser.parse_args()
    kept = json.loads(arguments.keep.read_text()) if arguments.keep and arguments.keep.exists() else {}
    for utility in [arguments.utility] if arguments.utility else UTILITIES:
        reached = 0
        for name, edits in edited_scenarios():
            scenario = Scenario.load(name).with_settings(edits.split())
            if (key := f"{name} {edits} {utility} {arguments.episodes}") not in kept:
                kept[key] = play(make_policy("mpc", scenario, utility), scenario, utility, arguments.episodes)
                if arguments.keep:
                    arguments.keep.write_text(json.dumps(kept))
            agent, rule = (make_policy(each, scenario, utility) for each in ("pretrained", "best-relay"))
            (own, own_ms), (simple, _) = (play(each, scenario, utility, arguments.episodes) for each in (agent, rule))
            planned, mpc_ms = kept[key]
            rival = max(planned, simple, key=sum)
            share = sum(own) / sum(rival) if sum(rival) else 1.0
            error = np.std(np.subtract(own, np.multiply(share, rival))) / (np.mean(rival) or 1.0) / len(own) ** 0.5
            reached += share >= TARGETS[utility]
            print(
                f"{utility} {share:7.1%} ± {error:5.1%} of {'mpc' if rival is planned else 'best-relay':10} "
                f"{own_ms:.2f} ms singly, {batched_ms(agent, scenario, utility):.3f} batched, mpc {mpc_ms:4.1f}  "
                f"{name} {edits} {' '.join(agent.notes)}",
                flush=True,
            )
        print(f"{utility}: {reached} of 20 reach {TARGETS[utility]:.0%}; ± is one standard error")


if __name__ == "__main__":
    main()
