"""What rules and agents share to fit themselves to a scenario: episodes apart from any test, and scores on them."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ...envs import Constants, Scenario
from ...envs.core import EnvCore
from ...envs.scenarios.batch import Batch, draw_batch
from ...envs.scenarios.streams import episode_keys
from ...envs.simulator import RelaySimulator
from ...envs.system.harvesters import curve_output_w
from ...envs.system.physics import renewable_j
from ...envs.system.utility import Own, Utility
from ...envs.tasks.playing import play
from .policy import Policy

T = TypeVar("T")

SEED = 2**40  # apart from the seeds that users train with
_MAX_RELAY_GAINS = 2_000_000  # over the episodes drawn at once: 16 MB
_FEW_RELAYS = 5  # up to so many, a decision takes about the same time
_ENOUGH_EPISODES = 64  # with fewer, a setting is fitted to their luck


def episodes_for(scenario: Scenario, decisions: int) -> int:
    """How many episodes to tune on: about so many decisions, up to four times as many where episodes are long.

    Many relays get fewer, since the work of a decision grows with the square of their number.
    """
    decisions = decisions * _FEW_RELAYS**2 // max(scenario.relays, _FEW_RELAYS) ** 2
    return max(decisions // scenario.slots, min(_ENOUGH_EPISODES, 4 * decisions // scenario.slots), 1)


def draw_episodes(scenario: Scenario, partition: str, count: int) -> Batch:
    """Episodes for fitting and tuning: `count`, or fewer where they are large."""
    count = max(min(count, _MAX_RELAY_GAINS // (scenario.slots * scenario.relays**2)), 1)
    return draw_batch(scenario, episode_keys(SEED, partition, 0, count), partition)


def utilities_bps(policy: Policy, scenario: Scenario, utility: Utility, partition: str, count: int) -> np.ndarray:
    """The utility [episode] that a batched policy earns in the env, on the episodes of `draw_episodes`."""
    batch = draw_episodes(scenario, partition, count)
    core = EnvCore(len(batch), scenario, utility)
    played = play(policy, RelaySimulator(core), batch, range(len(batch)))
    return utility.score_bps(batch.constants, played.arrays["rate_bps"])


def climb(
    score: Callable[[dict[str, float]], float], ladders: Mapping[str, Sequence[float]], start: Mapping[str, float]
) -> dict[str, float]:
    """Move one setting at a time to a neighbouring rung of its ladder, until no such move raises the score."""
    scored = functools.cache(lambda values: score(dict(zip(start, values, strict=True))))
    best = dict(start)
    before = None
    while best != before:
        before = best
        for name, ladder in ladders.items():
            for step in (1, -1):
                while 0 <= (rung := ladder.index(best[name]) + step) < len(ladder):
                    trial = best | {name: ladder[rung]}
                    if scored(tuple(trial.values())) <= scored(tuple(best.values())):
                        break
                    best = trial
    return best


def idle_rf_harvest_j(constants: Constants, gains: np.ndarray) -> np.ndarray:
    """What an idle relay harvests from the terminals, [..., relay], with gains [..., terminal, relay]."""
    k = constants.record
    received_w = k.power1_w * gains[..., 0, :] + k.power2_w * gains[..., 1, :]
    return curve_output_w(constants.curve, received_w) * (k.switched_s + k.listening_s)


def harvest_j(batch: Batch) -> np.ndarray:
    """What an idle relay harvests from the terminals and from renewables, [episode, slot, relay]."""
    k = batch.constants
    return idle_rf_harvest_j(k, batch["gains"]) + renewable_j(k.record, 1.0) * batch["renewable_w"]


def most_funds_j(constants: Constants, stored_j: np.ndarray | float, harvest_j: np.ndarray) -> np.ndarray | float:
    """`battery.spendable_j` for each relay, with a store of at most its capacity."""
    return np.minimum(constants.capacity_j, stored_j) + (harvest_j if constants.same_slot else 0.0)


def _may_change(scenario: Scenario) -> bool:
    """Whether the scenario reads a user's own model or file, which may be another by the next call."""
    models = scenario.fading, scenario.renewable, scenario.harvester, scenario.forwarding
    own_model = not all(isinstance(model, str) for model in models)
    own_trace = bool(scenario.trace_path) and not scenario.trace_path.startswith("pvlib:")
    return own_model or own_trace or bool(scenario.channels_path)


def remembered(fit: Callable[..., T]) -> Callable[..., T]:
    """Keep the latest results of a function of a scenario and other hashable values, where they cannot be outdated."""
    kept = functools.lru_cache(maxsize=16)(fit)

    def fitted(scenario: Scenario, *others: object) -> T:
        may_change = _may_change(scenario) or any(isinstance(each, Own) for each in others)
        return (fit if may_change else kept)(scenario, *others)

    return fitted
