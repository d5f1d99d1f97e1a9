"""One policy outside an evaluation: as an object, or on one instance."""

import os
import warnings
from dataclasses import dataclass

import numpy as np

from ..baselines import Policy, Solution
from ..baselines.families import load_task
from ..baselines.relay_task import RelayTask
from ..envs import InputError, Instance, Result, Scenario, Schedule
from ..envs.system.physics import OUTCOME
from ..envs.system.utility import UtilityLike
from ..envs.tasks.playing import play
from ..envs.tasks.simulators import EnvOptions
from ..envs.tasks.task import Task
from ..support.errors import check_integer
from ..support.unset import DEFAULT_UTILITY
from .episodes import EpisodeSource
from .players.specs import Player, Spec, player_notes
from .policies import parse_spec
from .relay.fit import differences, fit_scenario, likely_scenario
from .relay.given import Given


@dataclass(frozen=True, eq=False)
class Outcome:
    """One episode, as `run_policy` returns it.

    Attributes:
        result: the rates [slot, terminal] in bit/s, and the energy ledger [slot, relay] in joules.
        utility_bps: the score of those rates.
        seconds: spent on deciding, with the action mode's work, or on solving; not on the physics or compilation.
        cpu_seconds: the same in CPU time.
        solution: a solver's, with its history and any bound that it proved; None for a causal policy. A plan
            made on the forecast has the replay's utility and no bound; its history is the forecast's.
    """

    result: Result
    utility_bps: float
    seconds: float
    cpu_seconds: float
    solution: Solution | None = None

    @property
    def schedule(self) -> Schedule:
        """As carried out."""
        return self.result.schedule


def _noted_player(spec: Spec, task: Task, episodes: EpisodeSource | None = None) -> Player:
    player = spec.make(task, episodes)
    for note in spec.notes(task) + player_notes(player, task, spec.label):
        warnings.warn(note, stacklevel=3)
    return player


def make_policy(
    policy: object, scenario: str | os.PathLike[str] | Scenario = "zigbee", utility: UtilityLike = DEFAULT_UTILITY
) -> Policy:
    """Any causal entry of `--policies` as an object, to step an env with.

    A function of your own gets the observation, and also `view` and a seeded `rng` if it has parameters of those names.
    The options `lookahead`, `action_mode` and `wrapper` are the env's, and others are passed to it as keywords.

    A class, or a function with a `scenario` parameter, is called to make the policy for each sweep point and each size
    of given instances. It gets the options, and `scenario` and `utility` if it names them. `lookahead` and
    `action_mode` apply to what it makes, unless it takes them itself; a function that it returns plays in the
    `action_mode` even then.

    Args:
        policy: a rule's name, `pretrained`, a run folder, a `.zip` or `module:name`, with any options after commas;
            or a function, class or model.
        scenario: what the policy is set up for: a name, a TOML path or a Scenario.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.

    Returns:
        The policy. Make the env with its `lookahead`, `action_mode` and `env_wrapper`, and `reset` it for each episode.

    Raises:
        InputError: for a solver, which needs the whole episode.

    Example:
        >>> from ehrelay.envs import TwoWayRelayEnv
        >>> policy, env = make_policy("greedy", "swipt"), TwoWayRelayEnv("swipt")
        >>> observation, _ = env.reset(seed=0)
        >>> policy.reset(0)
        >>> observation, reward, *_ = env.step(policy.act(observation, env.view()))
        >>> reward > 0
        True
    """
    task, spec = load_task(scenario, utility), parse_spec(policy)
    spec.check(task, None)
    player = _noted_player(spec, task)
    if not isinstance(player, Policy):
        raise InputError(f"{spec.label} plans with the whole episode, and is no causal policy: use run_policy")
    return player


def run_policy(
    policy: object,
    instance: Instance,
    scenario: str | os.PathLike[str] | Scenario | None = None,
    utility: UtilityLike = DEFAULT_UTILITY,
    seed: int = 0,
) -> Outcome:
    """Play one episode. Nothing is cached.

    Args:
        policy: anything that `--policies` takes, or a Policy, an OfflineSolver, a function or a model.
        instance: the episode.
        scenario: where rules and agents take their statistics from; by default the shipped scenario with the
            instance's constants. An instance that does not fit it gives a warning.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        seed: of the policy's own randomness.

    Returns:
        The rates, the schedule as it was carried out, the utility in bit/s, and the time taken.

    Example:
        >>> outcome = run_policy("greedy", Scenario.load("swipt").sample(seed=7))
        >>> outcome.result.rate_bps.shape
        (12, 2)
    """
    if not isinstance(instance, Instance):
        raise InputError(
            f"instance = {instance!r:.80} is not allowed: use Instance.load(path) or a relay scenario's sample()"
        )
    spec, seed = parse_spec(policy), check_integer("seed", seed)
    fitted = fit_scenario(likely_scenario(instance) if scenario is None else Scenario.load(scenario), instance)
    task = RelayTask(fitted, utility)
    spec.check(task, instance)
    player, batch = _noted_player(spec, task, Given([instance], task)), task.stack([instance])
    if not isinstance(player, Policy):
        played, solution = player.replay(task, batch, player.timed(task, instance, seed))
    else:
        if not spec.code and (found := differences(fitted, [instance])):
            message = f"{spec.label} is set up for scenario {fitted.name}; the instance differs in {', '.join(found)}."
            warnings.warn(message, stacklevel=2)
        played, solution = play(player, task.simulator(1, EnvOptions.of(player)), batch, [seed]), None
    arrays, k = {name: array[0] for name, array in played.arrays.items()}, instance.constants
    outcome = np.stack([arrays[name] for name in OUTCOME], axis=1, dtype=float)
    result = Result.from_outcome(outcome, arrays["rate_bps"], k.one_way, k.target_rate_bps, fitted.default_utility)
    return Outcome(result, result.utility_bps(task.scoring), played.seconds, played.cpu_seconds, solution)
