"""The batched env as Stable-Baselines3 takes it."""

from collections.abc import Sequence
from typing import Any  # Stable-Baselines3's own signatures and infos hold anything

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ...envs import InputError, Instance
from ...envs.core import EnvCore, ScenarioLike
from ...envs.system.physics import OUTCOME
from ...envs.system.utility import UtilityLike
from ...support.errors import unknown
from ...support.unset import DEFAULT_UTILITY


class RelayVecEnv(VecEnv):
    """`num_envs` episodes in lockstep, reset in the step that ends them.

    After `seed(s)`, env i plays episodes i, i + num_envs, ... of seed s, so neighbouring seeds share nothing.
    `set_options({"instance": instance})`, or a list with such a dict per env, picks the next `reset`'s episodes.

    Args:
        num_envs: how many episodes run side by side. The next five arguments are those of `TwoWayRelayEnv`.
        infos: whether each step's infos hold what the single env's do, which takes most of a step's time. An
            episode's last step gives `terminal_observation` and `episode` in any case, as a Monitor would.

    Example:
        >>> envs = RelayVecEnv(8, scenario="swipt")
        >>> observations = envs.reset()
        >>> observations, rewards, dones, infos = envs.step(np.ones((8, 12)))
        >>> infos[0]["rate_bps"].shape
        (2,)
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike = "zigbee",
        utility: UtilityLike = DEFAULT_UTILITY,
        lookahead: int = 0,
        action_mode: str = "scaled",
        partition: str = "train",
        *,
        infos: bool = True,
    ) -> None:
        self.core = EnvCore(num_envs, scenario, utility, lookahead, action_mode, partition)
        self.render_mode = None
        super().__init__(self.core.num_envs, self.core.observation_space, self.core.action_space)
        self._full_infos = infos
        self._returns = np.zeros(self.num_envs)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Restart the episodes from `seed`; None changes nothing."""
        if seed is not None:
            self.core.seed(seed)
        return [seed] * self.num_envs

    def reset(self) -> np.ndarray:
        """Start the episodes that `set_options` gave, or else the next ones. Returns observations [env, feature]."""
        options = [each or {} for each in self._options]
        self._reset_options()
        if len(options) != self.num_envs:
            raise InputError(f"the options have {len(options)} entries: use one dict, or {self.num_envs}")
        for key in {key for each in options for key in each} - {"instance"}:
            raise unknown("reset option", key, ["instance"])
        if not any(options):
            return self._begin()
        if not all(options):
            self.core.reset()
        return self._begin([each["instance"] if each else self.core.instance(i) for i, each in enumerate(options)])

    def _begin(self, instances: Sequence[Instance] | None = None) -> np.ndarray:
        self._returns[:] = 0.0
        return self.core.reset(instances)

    def step_async(self, actions: np.ndarray) -> None:
        """Take the actions [env, ...] for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play a slot. Returns the observations, rewards, dones and infos of all envs."""
        core = self.core
        observations, gained_bps, rates_bps, outcomes = core.step(self._actions)
        rewards = gained_bps * core.reward_scale
        self._returns += rewards
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if self._full_infos:
            for info, outcome, rate_bps in zip(infos, outcomes, rates_bps, strict=True):
                info.update(zip(OUTCOME, outcome, strict=True), rate_bps=rate_bps)
        if ended := core.slot == core.slots:
            for info, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                info.update(terminal_observation=last, episode={"r": total, "l": core.slots})
            observations = self._begin()
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def action_masks(self) -> np.ndarray:
        """In the discrete mode, which actions can be paid for: [env, action]."""
        return self.core.action_masks()

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of `core`, once for each env."""
        value = getattr(self if attr_name == "render_mode" else self.core, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused, since the envs share one core."""
        raise NotImplementedError("the envs share one core: make a new RelayVecEnv to change it")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """What each env's `action_masks()` or `view()` gives."""
        if method_name not in ("action_masks", "view"):
            raise NotImplementedError("the envs share one core: call action_masks or view, or the methods of `core`")
        every = self.action_masks() if method_name == "action_masks" else self.core.views()
        return [every[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for each env: wrap the whole in a `VecEnvWrapper`."""
        return [False for _ in self._get_indices(indices)]
