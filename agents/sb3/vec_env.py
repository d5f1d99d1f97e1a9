"""The batched env as Stable-Baselines3 takes it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ...envs.core import EnvCore, ScenarioLike


class RelayVecEnv(VecEnv):
    """`num_envs` episodes in lockstep, reset in the step that ends them.

    Infos are empty until an episode's last step, which gives `terminal_observation` and `episode`, as a Monitor would.
    After `seed(s)`, env i plays episodes i, i + num_envs, ... of seed s, so neighbouring seeds share nothing.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike = "zigbee",
        utility: str = "sum",
        lookahead: int = 0,
        action_mode: str = "scaled",
        partition: str = "train",
    ) -> None:
        self.core = EnvCore(num_envs, scenario, utility, lookahead, action_mode, partition)
        self.render_mode = None
        super().__init__(self.core.num_envs, self.core.observation_space, self.core.action_space)
        self._returns = np.zeros(self.num_envs)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        if seed is not None:
            self.core.seed(seed)
        return [seed] * self.num_envs

    def reset(self) -> np.ndarray:
        self._returns[:] = 0.0
        return self.core.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        core = self.core
        observations, gained_bps, _, _ = core.step(self._actions)
        rewards = gained_bps * core.reward_scale
        self._returns += rewards
        ended = core.slot == core.slots
        if ended:
            infos: list[dict[str, Any]] = [
                {"terminal_observation": last, "episode": {"r": total, "l": core.slots}}
                for last, total in zip(observations, self._returns.tolist(), strict=True)
            ]
            observations = self.reset()
        else:
            infos = [{} for _ in range(self.num_envs)]
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self if attr_name == "render_mode" else self.core, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the envs share one core: make a new RelayVecEnv to change it")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("the envs share one core: call the methods of `core`")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
