"""A player on some episodes: a policy through the env, and a planner's schedule through the same physics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

import numpy as np

from ...baselines import Policy, Solution
from ...envs import Instance, Result, Scenario, simulate
from ...envs.core import EnvCore
from ...envs.scenarios.batch import Batch
from ...envs.system.physics import OUTCOME
from ...envs.system.utility import UtilityLike
from ...support.compiling import running_clocks
from .build import Player
from .planners import Planner

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Solved:
    """A solution, and what it took."""

    solution: Solution
    seconds: float
    cpu_seconds: float


@dataclass(frozen=True, eq=False)
class Played:
    """What the physics gave.

    Attributes:
        outcome: [episode, slot, row, relay], with the rows of `physics.OUTCOME`.
        rate_bps: [episode, slot, terminal].
        seconds: of deciding, with the action mode's work, or of solving, for all the episodes together.
        solution: a planner's, which plays one episode at a time, with only what is true of that episode.
        solved: as the planner gave it, perhaps for a forecast. It is what the cache keeps.
    """

    outcome: np.ndarray
    rate_bps: np.ndarray
    seconds: float
    cpu_seconds: float
    solution: Solution | None = None
    solved: Solved | None = None


class _Stopwatch:
    """Times calls, without any compilation inside them."""

    def __init__(self) -> None:
        self.seconds = self.cpu_seconds = 0.0

    def timed(self, function: Callable[P, T]) -> Callable[P, T]:
        """The function, with the time of each call added to this stopwatch."""

        def call(*arguments: P.args, **options: P.kwargs) -> T:
            start, cpu_start = running_clocks()
            value = function(*arguments, **options)
            end, cpu_end = running_clocks()
            self.seconds += end - start
            self.cpu_seconds += cpu_end - cpu_start
            return value

        return call


def _as_outcome(result: Result) -> np.ndarray:
    rows = vars(result) | vars(result.schedule)
    return np.stack([rows[name] for name in OUTCOME], axis=1, dtype=float)


def replay(planner: Planner, solved: Solved, instance: Instance, utility: UtilityLike) -> Played:
    """Carry out a solution's schedule on the true episode."""
    result = simulate(instance, solved.solution.schedule)
    solution = planner.checked(solved.solution, result.utility_bps(utility))
    outcome = _as_outcome(result)
    return Played(outcome[None], result.rate_bps[None], solved.seconds, solved.cpu_seconds, solution, solved)


def _play_causal(
    policy: Policy, batch: Batch, scenario: Scenario, utility: UtilityLike, seeds: Sequence[int]
) -> Played:
    # The env is the scenario's, not the instances', since the observation is scaled by the scenario as in training.
    env = EnvCore(len(batch), scenario, utility, policy.lookahead, policy.action_mode)
    observations = env.reset(batch)
    single = len(batch) == 1
    watch = _Stopwatch()
    # The env calls its action mode within `step`, but that work, such as the slot optimiser's, is part of a decision.
    env.mode.prepare()
    env.mode.translate = watch.timed(env.mode.translate)  # type: ignore[method-assign]
    if single:
        watch.timed(policy.reset)(seeds[0])
    else:
        watch.timed(policy.reset_batch)(seeds)
    outcome = np.empty((env.slots, len(batch), len(OUTCOME), env.relays))
    rate_bps = np.empty((len(batch), env.slots, 2))
    for slot in range(env.slots):
        if single:
            action = watch.timed(policy.act)(observations[0], env.view())
        else:
            action = watch.timed(policy.act_batch)(observations, env.views())
        observations, _, rate_bps[:, slot], outcome[slot] = env.step(action, single=single)
    return Played(outcome.swapaxes(0, 1), rate_bps, watch.seconds, watch.cpu_seconds)


def play(player: Player, batch: Batch, scenario: Scenario, utility: UtilityLike, seeds: Sequence[int]) -> Played:
    """One episode, or several side by side for a policy that has a batched form."""
    if not isinstance(player, Planner):
        return _play_causal(player, batch, scenario, utility, seeds)
    instance, watch = batch.instance(0), _Stopwatch()
    solution = watch.timed(player.solve)(instance, utility, seeds[0])
    return replay(player, Solved(solution, watch.seconds, watch.cpu_seconds), instance, utility)


def future_seen(player: Player, batch: Batch) -> str:
    """For the tables: `no`, `yes`, `forecast` or `k ahead`."""
    if isinstance(player, Planner):
        exact = not {"forecast_gains", "forecast_renewable_w"} & batch.arrays.keys()
        return "forecast" if player.on_forecast and not exact else "yes"
    return f"{player.lookahead} ahead" if player.lookahead else "no"
