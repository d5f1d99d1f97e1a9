"""What `make_envs` gives a user's learner: training episodes that follow from the run, and whose steps are counted."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task
from ...support.errors import check_choice, check_integer, is_sequence

_MAX_ENVS = 100_000


class EnvMaker:
    """A learner's `make_envs`.

    Attributes:
        steps: those before this sitting of the run, and all that its envs have taken since.
    """

    def __init__(self, task: Task, options: EnvOptions, seed: int, steps: int) -> None:
        self._task, self._options, self.steps = task, options, steps
        self._entropy = seed, steps  # so that neither another seed nor a run that goes on meets the same episodes
        self._made = 0

    def __call__(self, count: int, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP) -> VectorEnv:
        """A Gymnasium vector env of so many training episodes side by side."""
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        count, mode = check_integer("the number of envs", count, 1, _MAX_ENVS), AutoresetMode(autoreset_mode)
        self._made += 1
        envs = self._task.make_envs(count, self._options, mode)
        return _TrainingEnvs(envs, mode, self, self._seeds(count, "unseeded", self._made))

    def _seeds(self, count: int, kind: str, number: int) -> list[int]:
        entropy = np.random.SeedSequence(self._entropy, spawn_key=(int(kind == "unseeded"), number))
        return entropy.generate_state(count, np.uint64).tolist()

    def seeds(self, count: int, given: int) -> list[int]:
        """What stands in this run for a seed that the learner gives: one for each of so many envs."""
        return self._seeds(count, "given", check_integer("seed", given))


class _TrainingEnvs(VectorWrapper):
    def __init__(self, envs: VectorEnv, mode: AutoresetMode, maker: EnvMaker, first_seeds: list[int]) -> None:
        super().__init__(envs)
        self._maker, self._unused_seeds = maker, list[int | None](first_seeds)
        self._resets_next = mode == AutoresetMode.NEXT_STEP
        self._ended = np.zeros(self.num_envs, bool)
        self.action_space.seed(first_seeds[0])
        self.single_action_space.seed(first_seeds[0])

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Envs that are given the same entry of a list of seeds play the same episodes."""
        seeds: Any = self._unused_seeds
        if is_sequence(seed):
            seeds = [None if each is None else self._maker.seeds(1, each)[0] for each in seed]
        elif seed is not None:
            seeds = self._maker.seeds(self.num_envs, seed)
        if len(seeds) == self.num_envs:  # the env refuses any other number
            seeds = [unused if each is None else each for each, unused in zip(seeds, self._unused_seeds, strict=True)]
        self._unused_seeds = [None] * self.num_envs
        self._ended[(options or {}).get("reset_mask", ...)] = False
        return self.env.reset(seed=seeds if any(seeds) else None, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """A step that only begins the next episode is not counted."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._maker.steps += self.num_envs - int(np.count_nonzero(self._ended))
        if self._resets_next:
            self._ended = terminated | truncated
        return observations, rewards, terminated, truncated, info
