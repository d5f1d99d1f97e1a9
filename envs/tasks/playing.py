"""The one loop in which a causal policy plays episodes: for evaluation, validation and tuning alike."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.compiling import Stopwatch
from .episodes import AnyBatch, Arrays
from .policy import Policy, is_batched
from .simulators import EnvOptions, Simulator
from .task import Task


class Played(NamedTuple):
    """What the physics gave, and how long all the episodes' decisions took, with the action mode's work."""

    arrays: Arrays
    seconds: float
    cpu_seconds: float


def play(policy: Policy, simulator: Simulator, batch: AnyBatch, seeds: Sequence[int]) -> Played:
    """Play one episode, or several side by side with the policy's batched form. The policy never gets the batch."""
    is_single, watch = len(batch) == 1, Stopwatch()
    observations = simulator.reset(batch, seeds)
    with watch:
        if is_single:
            policy.reset(seeds[0])
        else:
            policy.reset_batch(seeds)
    while not simulator.has_ended:
        view = simulator.view()
        with watch:
            actions = policy.act(observations[0], view) if is_single else policy.act_batch(observations, view)
            translated = simulator.translate(actions)
        observations = simulator.step(translated)
    return Played(simulator.arrays(), watch.seconds, watch.cpu_seconds)


def most_at_once(policy: Policy, task: Task) -> int:
    """How many episodes a policy can play side by side."""
    return task.most_episodes(EnvOptions.of(policy)) if is_batched(policy) else 1


def validation_score(policy: Policy, task: Task, episodes: int) -> float:
    """The mean score over the first validation episodes of seed 0."""
    simulator = functools.cache(lambda count: task.simulator(count, EnvOptions.of(policy)))
    size, scores = most_at_once(policy, task), []
    for first in range(0, episodes, size):
        numbers = range(first, min(first + size, episodes))
        batch = task.draw(0, "validation", numbers)
        scores.append(task.checked_scores(batch, play(policy, simulator(len(batch)), batch, numbers).arrays))
    return float(np.concatenate(scores).mean())
