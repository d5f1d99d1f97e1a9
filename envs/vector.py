"""The native batched form of `TwoWayRelay-v0`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..support.errors import InputError, check_choice, check_integer, unknown
from ..support.unset import DEFAULT_UTILITY
from .actions import Action
from .core import EnvCore, ScenarioLike
from .scenarios.dealer import Seeds
from .system.instance import Instance
from .system.physics import OUTCOME
from .system.utility import UtilityLike
from .views import Views


class TwoWayRelayVectorEnv(VectorEnv):
    """`num_envs` copies of `TwoWayRelayEnv` in one compiled call. All episodes begin and end together.

    After `reset(seed=s)`, env i plays episodes i, i + num_envs, ... of seed s, so neighbouring seeds share nothing.
    `reset(options={"instances": [...]})` plays given ones. Every array gains a leading env axis.

    Args:
        num_envs: the number of episodes that run side by side.
        scenario: as for `TwoWayRelayEnv`.
        utility: as for `TwoWayRelayEnv`.
        lookahead: as for `TwoWayRelayEnv`.
        action_mode: as for `TwoWayRelayEnv`.
        partition: as for `TwoWayRelayEnv`.
        autoreset_mode: Gymnasium's: the next episodes begin in the step after the last, in the last, or on `reset`.
        render_mode: None, since only the single env renders.
        max_episode_steps: episodes are `truncated` after this many slots, as by Gymnasium's `TimeLimit`.

    Example:
        >>> envs = TwoWayRelayVectorEnv(256, "swipt")
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
        >>> rewards.shape, info["stored_j"].shape
        ((256,), (256, 4))
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "zigbee",
        utility: UtilityLike = DEFAULT_UTILITY,
        lookahead: int = 0,
        action_mode: str = "scaled",
        partition: str = "train",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode = {render_mode!r} is not allowed: only the single env renders")
        self.core = EnvCore(num_envs, scenario, utility, lookahead, action_mode, partition)
        self.num_envs = self.core.num_envs
        if max_episode_steps is not None:
            check_integer("max_episode_steps", max_episode_steps, 1)
        self.max_episode_steps = max_episode_steps
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self.core.observation_space
        self.single_action_space = self.core.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        everywhere = np.ones(self.num_envs, bool)
        everywhere.flags.writeable = False
        self._masks = {f"_{name}": everywhere for name in (*OUTCOME, "rate_bps")}
        self._zeros = dict.fromkeys(OUTCOME, np.broadcast_to(0.0, (self.num_envs, self.core.relays)))  # read-only too
        self._reset_next = False

    @property
    def reward_scale(self) -> float:
        """The undiscounted return over the utility in bit/s."""
        return self.core.reward_scale

    def views(self) -> Views:
        """The observations in physical units, without any lookahead."""
        return self.core.views()

    def action_masks(self) -> np.ndarray:
        """In the `discrete` mode, booleans [env, action]: whether every relay that an action selects can pay."""
        return self.core.action_masks()

    def reset(
        self, *, seed: Seeds | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new episodes. `seed` is one number, or a list in which None lets that env's episodes go on."""
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("reset_mask is not allowed to leave envs out: all episodes begin and end together")
        for key in options.keys() - {"instances"}:
            raise unknown("reset option", key, ["instances"])
        seeds = np.ravel(np.array(seed, object))
        given = [each for each in seeds if each is not None]
        if len(given) < len(seeds):
            self.core.dealer.follow(self.np_random, self.np_random_seed)
        if seed is not None:
            self.core.seed(seed)
        super().reset(seed=int(given[0]) if given else None)
        return self._begin(options.get("instances"))

    def _begin(self, instances: Sequence[Instance] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        """Start episodes. The info is the single env's: `stored_j` at the start, and zeros."""
        self._reset_next = False
        observations = self.core.reset(instances)
        start = {"stored_j": self.core.stored_j(), "rate_bps": np.zeros((self.num_envs, 2))}
        return observations, self._zeros | self._masks | start

    def _autoreset(self) -> tuple[np.ndarray, dict[str, Any]]:
        self.core.dealer.follow(self.np_random, self.np_random_seed)
        return self._begin()

    def step(self, actions: Action) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play one slot of every env. Gives the observations, rewards, `terminated`, `truncated`, and the info."""
        core = self.core
        n = self.num_envs
        if self._reset_next:
            observations, info = self._autoreset()
            return observations, np.zeros(n), np.zeros(n, bool), np.zeros(n, bool), info
        observations, ledger, bps = core.play(actions, (n,))
        info = dict(zip(OUTCOME, ledger.swapaxes(1, 2), strict=False), rate_bps=bps[:2].T)
        info.update(self._masks)
        terminated = core.slot == core.slots
        truncated = self.max_episode_steps is not None and core.slot >= self.max_episode_steps
        ended = terminated or truncated
        mode = self.autoreset_mode
        if ended and mode == AutoresetMode.SAME_STEP:
            final = {"final_obs": observations, "final_info": info}
            observations, info = self._autoreset()
            info.update(final, _final_obs=np.ones(n, bool), _final_info=np.ones(n, bool))
        self._reset_next = ended and mode == AutoresetMode.NEXT_STEP
        flags = (np.full(n, terminated), np.full(n, truncated)) if ended else (np.zeros(n, bool), np.zeros(n, bool))
        return observations, bps[2] * core.reward_scale, *flags, info
