"""Learning curves on an evaluation's own episodes: the snapshots that training kept are played like any policy."""

import functools
import math
import warnings
from collections.abc import Callable

import numpy as np

from ...envs.tasks.playing import most_at_once, play
from ...envs.tasks.policy import Policy
from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task
from ...support.own_code import describe_error
from ..episodes import policy_seeds
from ..results.manifest import Manifest
from .plan import RunPlan

_EPISODES = 100  # at most: each point of each curve takes them all


def mean_shown(make: Callable[[Task], Policy], plan: RunPlan, point: int, episodes: int) -> float:
    """The score, as tables show it, on a point's first episodes of a policy that is not in the plan."""
    source, policy_for = plan.sources[point], functools.cache(make)
    shown: list[float] = []
    while (first := len(shown)) < episodes:
        policy = policy_for(task := plan.players_for(point, first).task)
        batch = source.take(first, min(most_at_once(policy, task), episodes - first))
        seeds = policy_seeds(plan.request.seed, range(first, first + len(batch))).tolist()
        played = play(policy, task.simulator(len(batch), EnvOptions.of(policy)), batch, seeds)
        shown.extend(task.score.shown(task.scores(batch, played.arrays), batch.slots))
    return float(np.mean(shown))


def learning_curves(plan: RunPlan) -> Manifest:
    """The manifest's `learning`, as `load_results` describes it. It is empty if no agent has a curve."""
    episodes, curves = min(plan.episodes, _EPISODES), []
    for point, source in enumerate(plan.sources):
        for spec in plan.specs:
            try:
                snapshots = spec.at(point).snapshots()
                scores = [mean_shown(make, plan, point, episodes) for make in snapshots.values()]
            except Exception as error:  # the tables do not depend on it
                warnings.warn(f"{spec.label} has no learning curve: {describe_error(error)}", stacklevel=2)
                continue
            if snapshots:
                steps = [each.steps for each in snapshots]
                seconds = [None if math.isnan(each.seconds) else each.seconds for each in snapshots]  # JSON has no NaN
                curve = {"point": point, "policy": spec.label, "steps": steps, "seconds": seconds}
                curves.append(curve | {source.task.score.column: scores})
    return {"episodes": episodes, "curves": curves} if curves else {}
