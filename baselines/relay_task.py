"""The two-way relay system as a family: what training and evaluation are told of it."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from ..envs import InputError, Instance, Result, Scenario, Schedule, TwoWayRelayEnv, TwoWayRelayVectorEnv, simulate
from ..envs.actions import ACTION_MODES
from ..envs.core import EnvCore
from ..envs.scenarios.batch import Batch, draw_strided
from ..envs.scenarios.own_digests import code_digests
from ..envs.scenarios.own_models import check_own_code
from ..envs.scenarios.streams import episode_keys
from ..envs.simulator import RelaySimulator
from ..envs.system.capabilities import Setup, unmet
from ..envs.system.measures import measures
from ..envs.system.physics import OUTCOME
from ..envs.system.probes import link_digest, utility_digest
from ..envs.system.utility import UTILITY_NAMES, Own, OwnUtility, Utility, UtilityLike
from ..envs.tasks.episodes import Arrays
from ..envs.tasks.score import Score
from ..envs.tasks.simulators import EnvOptions, Simulator
from ..envs.tasks.task import Task
from ..support.fingerprint import OWN_CODE, digest, file_digest
from ..support.own_code import plain
from ..support.unset import DEFAULT_UTILITY
from . import solvers
from .causal.registry import RULE_NAMES, make_rule
from .solution import Solution

_MOST_EPISODES = 2000  # at once, so that the layers of a wide network fit in memory too
_BATCH_VALUES = 1_000_000  # numbers of the physics' outcome and the relay gains in a batch; larger ones leave the cache
_VALUES_PER_RELAY = 14  # in a slot, beside the gains between relays
_OBSERVED_VALUES = 5_000_000  # with a long lookahead, this is the limit


def relay_score(utility: Utility, one_way: bool) -> Score:
    """How a relay system's scores are read."""
    unit = "bit/s" if utility.is_rate else ""
    return Score(utility.name, utility.title(one_way), unit, per_slot=not utility.least_counts, in_mbps=True)


def _solve(method: str, instance: Instance, utility: UtilityLike, seed: int, **options: Any) -> Solution:
    return solvers.solve(instance, method, utility, seed, **options)


class _CausalEnv(TwoWayRelayEnv):
    """What a user's wrapper is given."""

    @property
    def instance(self) -> Instance:
        raise InputError("a wrapper may not read the env's instance, which holds the future: use lookahead")


class RelayTask(Task):
    """A relay `Scenario` with its utility."""

    family = "relay"
    scenario_type, schedule_type = Scenario, Schedule
    rules = {name: partial(make_rule, name) for name in RULE_NAMES}  # noqa: RUF012
    solvers = {name: partial(_solve, name) for name in solvers.SOLVERS}  # noqa: RUF012
    utility_names = UTILITY_NAMES
    action_modes = ACTION_MODES
    loadable_keys = {"forwarding": "link"}  # noqa: RUF012
    unreplayed = ("denied",)
    stored_names = (*OUTCOME[:3], "denied", "rate_bps")  # the rates give any other outage threshold without a replay
    scenario: Scenario
    utility: str | OwnUtility

    def __init__(self, scenario: Scenario, utility: UtilityLike = DEFAULT_UTILITY) -> None:
        super().__init__(scenario, utility.given if isinstance(utility, Utility) else utility)

    @cached_property
    def scoring(self) -> Utility:
        """The utility as an object. It is found on first use, since later settings may be what it needs."""
        return Utility.of(self.utility, self.scenario.constants)

    @cached_property
    def score(self) -> Score:
        return relay_score(self.scoring, self.scenario.constants.one_way)

    def make_env(self, options: EnvOptions, partition: str) -> gym.Env:
        return _CausalEnv(self.scenario, self.scoring, options.lookahead, options.action_mode, partition)

    def replay(self, instance: Instance, schedule: Schedule) -> Result:
        return simulate(instance, schedule)

    def scores(self, batch: Batch, arrays: Arrays) -> np.ndarray:
        return self.scoring.score_bps(batch.constants, arrays["rate_bps"])

    @classmethod
    def read_scenario(cls, keys: Mapping[str, Any]) -> Scenario:
        return Scenario.from_dict(keys)

    def keys(self) -> dict[str, Any]:
        return self.scenario.to_dict()

    @classmethod
    def with_defaults(cls, keys: Mapping[str, Any]) -> dict[str, Any]:
        defaults = {key.name: plain(key.default) for key in dataclasses.fields(Scenario)}
        return defaults | {"leakage_j": None} | dict(keys)

    def _replace_keys(self, changes: Mapping[str, object]) -> Scenario:
        return self.scenario.replace(**changes)

    def own_code(self) -> dict[str, str]:
        return code_digests(self.scenario, self.scoring)

    def own_code_on(self, keys: Mapping[str, Any], named: Iterable[str]) -> dict[str, str]:
        """Without that scenario's files: no probe reads one, and they may be gone."""
        left_out = {"renewable"} | {key for key, value in keys.items() if str(value).startswith(OWN_CODE)}
        kept = {key: keys[key] for key in keys.keys() - left_out if not key.startswith(("trace_", "channels_"))}
        objects = {key: getattr(self.scenario, key) for key in named if key != "utility"}
        try:
            return code_digests(Scenario.from_dict(kept | objects), self.scoring)
        except InputError:  # the objects do not even serve that scenario
            return {}

    def own_code_of_instances(self, batch: Batch) -> dict[str, str]:
        constants = batch.constants
        return {"forwarding": link_digest(constants, batch.instance(0).channel)} if constants.own_link else {}

    def files(self) -> dict[str, str]:
        digests = {}
        if self.scenario.trace_path:
            digests["trace_path"] = file_digest(self.scenario.trace_source.file)
        if self.scenario.channels_path:
            digests["channels_path"] = self.scenario.channel_file.digest
        return digests

    def draw(self, seed: int, partition: str, episodes: range) -> Batch:
        return draw_strided(self.scenario, episode_keys(seed, partition, episodes.start, len(episodes)), partition)

    def stack(self, instances: Sequence[Instance]) -> Batch:
        return Batch.stack(instances)

    def check(self, instance: Instance) -> None:
        if self.scoring.level_bps(instance.constants) != self.scoring.level_bps(self.scenario.constants):
            raise InputError(
                f"an instance has target_rate_bps = {instance.constants.target_rate_bps}, "
                f"and the scenario {self.scenario.target_rate_bps}: set the scenario's to the same"
            )
        check_own_code(instance, self.scoring)

    def most_episodes(self, options: EnvOptions) -> int:
        if options.wrapper is not None:
            return 1
        relays = self.scenario.relays
        fitting = _BATCH_VALUES // (self.scenario.slots * relays * (relays + _VALUES_PER_RELAY))
        observed = _OBSERVED_VALUES // (relays * _VALUES_PER_RELAY * (1 + options.lookahead))
        return max(min(fitting, observed, _MOST_EPISODES), 1)

    def simulator(self, episodes: int, options: EnvOptions) -> Simulator:
        if options.wrapper is not None:
            return super().simulator(episodes, options)
        # The env is the scenario's, not the instances', since the observation is scaled by the scenario as in training.
        return RelaySimulator(EnvCore(episodes, self.scenario, self.scoring, options.lookahead, options.action_mode))

    def make_envs(self, count: int, options: EnvOptions, autoreset_mode: AutoresetMode) -> VectorEnv:
        if options.wrapper is not None:
            return super().make_envs(count, options, autoreset_mode)
        arguments = self.scenario, self.scoring, options.lookahead, options.action_mode
        return TwoWayRelayVectorEnv(count, *arguments, autoreset_mode=autoreset_mode)

    def arrays(self, replayed: Result) -> Arrays:
        return {**super().arrays(replayed), **super().arrays(replayed.schedule)}

    def measures(self, batch: Batch, arrays: Arrays) -> dict[str, np.ndarray]:
        weather = {"weather_block": batch["weather_block"]} if "weather_block" in batch.arrays else {}
        return measures(arrays, batch.constants, self.scoring) | weather

    def default_policies(self) -> list[str]:
        """The simple rules and the paper's method, with the general inner solver where the GP does not serve."""
        needs_grid = unmet("gp", Setup(self.scenario.constants, self.scenario.relays, self.scoring))
        return ["random", "all-on", "best-relay", "greedy", "bpso-grid" if needs_grid else "bpso-gp"]

    def checked_options(self, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
        return dict(options) if name in self.rules else solvers.check_options(name, options)  # a rule checks its own

    def check_solver(self, method: str, instance: Instance) -> None:
        solvers.check_support(method, instance, self.scoring)

    def warm_up(self, method: str, options: Mapping[str, Any]) -> None:
        whole = self.scenario.sample(partition="train")
        corner = Instance(  # the first two slots of the first two relays
            whole.constants.of_relays(slice(2)),
            whole.initial_j[:2],
            whole.gains[:2, :, :2],
            whole.relay_gains[:2, :2, :2],
            whole.renewable_w[:2, :2],
            whole.mean_gains[:, :2],
            direct_gains=None if whole.direct_gains is None else whole.direct_gains[:2],
        )
        simulate(corner, solvers.solve(corner, method, self.scoring, **options).schedule)

    def problem(self, instance: Instance, on_forecast: bool) -> Instance:
        """What a solver would ignore is left out, so that it does not split the cache."""
        if on_forecast:
            return instance.predicted()
        return dataclasses.replace(instance, known_gains=None, forecast_gains=None, forecast_renewable_w=None)

    def problem_digest(self, problem: Instance) -> str:
        own_utility = isinstance(self.scoring, Own) and utility_digest(problem.constants, self.scoring)
        return digest(problem.digest(), self.score.name, own_utility)
