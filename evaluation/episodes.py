"""The episodes of one sweep point, and the seeds that the policies get for them."""

from functools import cached_property
from typing import Any

import numpy as np

from ..envs.tasks.episodes import AnyBatch
from ..envs.tasks.task import Task


class EpisodeSource:
    """Those that a task draws. A subclass may take them from the user's files.

    Attributes:
        task: what draws them. A sweep may put one in its place that draws the same days as its other points.
        count: how many of them are played.
        are_fixed: whether they are whole instances, which take nothing from the scenario and may all differ.
    """

    are_fixed = False

    def __init__(self, task: Task, seed: int, partition: str, count: int) -> None:
        self.task, self.seed, self.partition, self.count = task, seed, partition, count
        self._set_up_for = task

    @cached_property
    def first(self) -> AnyBatch:
        """The first episode. It is kept, since the checks and notes of a run all look at it."""
        return self.take(0, 1)

    def __getitem__(self, episode: int) -> Any:
        return (self.take(episode, 1) if episode else self.first).instance(0)

    def take(self, first: int, most: int) -> AnyBatch:
        """Up to `most` episodes from `first` on: as many as can be played side by side."""
        return self.task.draw(self.seed, self.partition, range(first, first + most))

    @property
    def tasks(self) -> list[Task]:
        """What policies are set up for: the task, or a copy of it for each size of the user's instances."""
        return [self._set_up_for]

    def task_number(self, episode: int) -> int:
        """An episode's place in `tasks`."""
        return 0

    def name(self, episode: int) -> str:
        """Of the file that holds an episode. A drawn one has only its number."""
        return ""

    def measures(self, batch: Any) -> dict[str, np.ndarray]:
        """What shows whether a batch's episodes are independent. Drawn ones are."""
        return {}


def policy_seeds(seed: int, episodes: range) -> np.ndarray:
    """For each episode, 31 bits of `SeedSequence([seed, episode])`: the same for every policy and sweep point."""
    if len(episodes) < _SEEDED_AT_ONCE or seed >= 2**32:
        words = np.array([np.random.SeedSequence([seed, episode]).generate_state(1)[0] for episode in episodes])
    else:
        words = _first_words(seed, np.arange(episodes.start, episodes.stop, dtype=np.uint32))
    return (words >> 1).astype(np.int64)


# numpy makes one SeedSequence at a time, which takes longer than a batched episode. These are the constants of its
# hash, which numpy keeps fixed: (start, multiplier) on the way in and on the way out, and the multipliers that mix.
_HASH_IN, _HASH_OUT, _MIX = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED), (0xCA01F9DD, 0x4973F715)
_POOL_WORDS = 4
_SEEDED_AT_ONCE = 16  # fewer are quicker one by one


def _first_words(seed: int, episodes: np.ndarray) -> np.ndarray:
    def folded(words: np.ndarray) -> np.ndarray:
        return words ^ (words >> 16)

    def hashed(words: np.ndarray, constants: tuple[int, int], count: int) -> np.ndarray:
        before, after = (constants[0] * pow(constants[1], each, 2**32) % 2**32 for each in (count, count + 1))
        return folded((words ^ before) * after)

    entropy = [np.full_like(episodes, seed), episodes, np.zeros_like(episodes), np.zeros_like(episodes)]
    pool = [hashed(words, _HASH_IN, count) for count, words in enumerate(entropy)]
    pairs = [(source, target) for source in range(_POOL_WORDS) for target in range(_POOL_WORDS) if source != target]
    for count, (source, target) in enumerate(pairs, _POOL_WORDS):
        pool[target] = folded(_MIX[0] * pool[target] - _MIX[1] * hashed(pool[source], _HASH_IN, count))
    return hashed(pool[0], _HASH_OUT, 0)
