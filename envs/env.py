"""The Gymnasium environment `TwoWayRelay-v0`."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import InputError, check_choice, check_integer, unknown
from ..support.unset import DEFAULT_UTILITY
from .actions import Action, encode
from .control.action_mode import read_physical, unpack_physical
from .core import EnvCore, ScenarioLike
from .system.instance import Instance
from .system.physics import OUTCOME
from .system.utility import UtilityLike
from .vector import TwoWayRelayVectorEnv
from .views import View


class TwoWayRelayEnv(gym.Env[np.ndarray, Action]):
    """A controller picks relays, splits and powers, slot by slot. docs/environment.md gives the scalings.

    Observation: in [-1, 1]. For each relay: this slot's gains, mean gains, stored energy, last slot's harvest, with
        `lookahead=k` the next k slots and, if relays differ, its traits. Then slots left, time of day and the running
        minimum rate.
    Action: as `action_mode` says. A dict of `selected`, `split` and `power_w` is physical in every mode. Numbers out
        of a Box's range are clipped; NaN raises.
    Reward: the slot's increase of the utility times `reward_scale`, so the undiscounted return is the utility times
        `reward_scale`: 1/bandwidth for `min`, 0.1/bandwidth for `sum` and `throughput`, and for an own utility
        a scale that makes its rewards about as large.
    Ending: `terminated` after the last slot; never truncated.
    Info: `rate_bps`, the action as carried out, and the energy ledger, under the names in `physics.OUTCOME`.
        `reset` gives the same keys: `stored_j` at the start, and zeros.

    Args:
        scenario: a name, a TOML path, a `Scenario` or a dict of its keys, or an `Instance` to play again and again.
        utility: `sum` of all rates; `min`, the least rate of the episode; `throughput`, which counts the slots that
            meet `target_rate_bps`; or an `OwnUtility`.
        lookahead: slots of forecast in the observation.
        action_mode: `scaled`: (select, split, power) for each relay, in [-1, 1]. `physical`: the same with the power
            in watts. `priced`: a price on each relay's energy and, under `min`, a level and a margin. `discrete`: one
            whole number for a set of relays, a split and a power.
        partition: `train`, `validation` or `test`, which share no episode.
        render_mode: `ansi`, `rgb_array` or None.

    Example:
        >>> env = TwoWayRelayEnv("swipt", action_mode="priced")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.zeros(4))
        >>> info["rate_bps"].shape, info["stored_j"].shape
        ((2,), (4,))
    """

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "zigbee",
        utility: UtilityLike = DEFAULT_UTILITY,
        lookahead: int = 0,
        action_mode: str = "scaled",
        partition: str = "train",
        render_mode: str | None = None,
    ) -> None:
        self.core = EnvCore(1, scenario, utility, lookahead, action_mode, partition)
        self.observation_space = self.core.observation_space
        self.action_space = self.core.action_space
        self.render_mode = render_mode and check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self._info: dict[str, np.ndarray] = {}

    @property
    def reward_scale(self) -> float:
        """The undiscounted return over the utility in bit/s."""
        return self.core.reward_scale

    @property
    def instance(self) -> Instance:
        """The running episode, future included: for offline solvers, not for causal policies."""
        return self.core.instance()

    def view(self) -> View:
        """The observation in physical units, without any lookahead."""
        return self.core.view()

    def action_masks(self) -> np.ndarray:
        """In the `discrete` mode, a boolean for each action: whether every relay that it selects can pay."""
        return self.core.action_masks()[0]

    def to_scaled(self, physical_action: Mapping[str, ArrayLike]) -> np.ndarray:
        """The nearest point of the `scaled` mode's Box, whatever this env's mode.

        That Box reaches down to a split of 0.01 and to P_max/1000; anything smaller is raised to these.

        Args:
            physical_action: `selected`, `split` and `power_w`, each [relay], or with leading axes such as the slot.

        Returns:
            float32 [..., 3·relays].
        """
        if not isinstance(physical_action, Mapping):
            raise InputError("the physical action is not allowed: use a dict of selected, split and power_w")
        leading = np.array(physical_action.get("selected"), object).shape[:-1]
        checked = unpack_physical(read_physical(physical_action, leading, self.core.relays), leading)
        return encode(**checked, max_power_w=self.core.constants.max_relay_power_w)

    def fork(self, seed: int | None = None) -> "TwoWayRelayEnv":
        """A simulator for planning: it keeps all that the controller has seen, and draws the rest anew.

        Unlike `copy.deepcopy(env)`, it does not hold the true future. This env's episodes are not disturbed.

        Args:
            seed: of the new future. By default each call gives another, reproducibly after `reset(seed=...)`.

        Returns:
            An env with this one's options and present observation, ready to `step`.
        """
        fork = copy.copy(self)
        gym.Env.reset(fork, seed=self._fork_seed(seed))  # this only gives it a generator of its own
        fork.core = self.core.fork(1, fork.np_random)
        return fork

    def forks(self, count: int, seed: int | None = None) -> TwoWayRelayVectorEnv:
        """`count` forks as one vector env, ready to `step`: much quicker than `fork` for each."""
        core = self.core.fork(check_integer("count", count, 1), np.random.default_rng(self._fork_seed(seed)))
        forks = TwoWayRelayVectorEnv(count, core.source, core.scoring, core.lookahead, core.mode.name, core.partition)
        forks.core = core
        return forks

    def _fork_seed(self, seed: int | None) -> int:
        if seed is not None:
            return check_integer("seed", seed)
        # A draw from a generator that the user assigned would change the next episodes.
        rng = self.np_random.spawn(1)[0] if self.np_random_seed < 0 else self.np_random
        return int(rng.integers(2**63))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start a seed's first episode, the next one, or `options["instance"]`. Gives the observation and the info."""
        super().reset(seed=seed)
        if seed is None:
            self.core.dealer.follow(self.np_random, self.np_random_seed)
        else:
            self.core.seed(seed)
        options = options or {}
        for key in options.keys() - {"instance", "minari_autoseed"}:  # Minari's recorder passes its own option on
            raise unknown("reset option", key, ["instance"])
        self._info = {}
        observations = self.core.reset([options["instance"]] if "instance" in options else None)
        info = dict(zip(OUTCOME, np.zeros((len(OUTCOME), self.core.relays)), strict=True))
        info.update(stored_j=self.core.stored_j()[0], rate_bps=np.zeros(2))
        return observations[0], info

    def step(self, action: Action) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one slot. Gives the observation, the reward, whether the episode has ended, False, and the info."""
        core = self.core
        observation, ledger, bps = core.play(action, ())
        self._info = info = dict(zip(OUTCOME, ledger[..., 0]))  # noqa: B905 -  the keyword takes 2% of a step
        info["rate_bps"] = bps[:2, 0]
        return observation[0], bps.item(2) * core.reward_scale, core.slot == core.slots, False, info

    def render(self) -> Any:  # Gymnasium leaves the type of a frame open
        """The slot that was played last, as text or as an RGB array [height, width, 3]."""
        if self.render_mode is None:
            return None
        from .rendering import as_image, as_text

        return (as_text if self.render_mode == "ansi" else as_image)(self.instance, self.core.slot, self._info)
