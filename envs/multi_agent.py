"""The env for PettingZoo: an agent for each relay, with local observations and a shared reward."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv  # type: ignore[import-untyped, unused-ignore]

from ..support.errors import InputError, check_choice, unknown
from ..support.unset import DEFAULT_UTILITY
from .actions import ACTION_MODES, Action
from .control.action_mode import as_numbers
from .control.discrete import affordable_levels, as_indices, level_power_w, relay_levels
from .control.expectations import Expectations
from .control.slot import Slots
from .core import ScenarioLike
from .env import TwoWayRelayEnv
from .observations import SHARED_FEATURES
from .system.utility import UtilityLike

ByAgent = dict[str, Any]  # the values differ from method to method, as in PettingZoo's own signatures


class TwoWayRelayParallelEnv(ParallelEnv):
    """`TwoWayRelayEnv` split among the agents `relay_0`, `relay_1`, ...; `parallel_env` makes one.

    Observation: the relay's own features, then the shared ones. `state()` is the whole observation.
    Action: the relay's own entries. In the `priced` mode under `min` each agent adds a level and a margin, and their
        means count. In the `discrete` mode 0 is idle, and the others are the levels of split and power.
    Reward: the single env's, to every agent.
    Info: the relay's own ledger, `rate_bps`, and in the `discrete` mode `action_mask`.

    Attributes:
        central: the `TwoWayRelayEnv` beneath.
    """

    metadata = {**TwoWayRelayEnv.metadata, "name": "two_way_relay_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "zigbee",
        utility: UtilityLike = DEFAULT_UTILITY,
        lookahead: int = 0,
        action_mode: str = "scaled",
        partition: str = "train",
        render_mode: str | None = None,
    ) -> None:
        self._mode = check_choice("action_mode", action_mode, ACTION_MODES)
        central_mode = "physical" if action_mode == "discrete" else action_mode  # whose size has no limit
        self.central = TwoWayRelayEnv(scenario, utility, lookahead, central_mode, partition, render_mode)
        core = self.central.core
        self.render_mode = render_mode
        self.state_space = core.observation_space
        self.possible_agents = [f"relay_{l}" for l in range(core.relays)]
        self.agents: list[str] = []
        self._levels = np.vstack([(0.0, 0.0), relay_levels(core.constants)])
        size = core.relay_width + SHARED_FEATURES
        self.observation_spaces = {agent: Box(-1.0, 1.0, (size,), np.float32) for agent in self.possible_agents}
        self.action_spaces = {agent: self._own_space(l) for l, agent in enumerate(self.possible_agents)}

    def _own_space(self, l: int) -> Space:
        whole = self.central.action_space
        relays = len(self.possible_agents)
        if self._mode == "discrete":
            return Discrete(len(self._levels))
        assert isinstance(whole, Box)
        own = [l, *range(relays, whole.low.size)] if self._mode == "priced" else [3 * l, 3 * l + 1, 3 * l + 2]
        return Box(whole.low[own], whole.high[own], dtype=whole.low.dtype.type)

    @property
    def np_random(self) -> np.random.Generator:
        """The single env's generator, which `reset` seeds. Wrappers draw from it."""
        return self.central.np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self.central.np_random = rng

    def observation_space(self, agent: str) -> Space:
        """An agent's own."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space:
        """An agent's own."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """As the single env's. PettingZoo's own checker passes an option named `options`, which is ignored."""
        own = {key: value for key, value in (options or {}).items() if key != "options"}
        observation, _ = self.central.reset(seed=seed, options=own)
        self.agents = list(self.possible_agents)
        # No ledger: SuperSuit writes a reset's info over that of the step which ended the episode.
        return self._observations(observation), self._infos({})

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one slot, with an action for every agent."""
        if not self.agents:
            raise RuntimeError("the episode has ended or not begun: call reset() before step()")
        observation, reward, ended, _, info = self.central.step(self._joined(actions))
        agents = self.agents
        self.agents = [] if ended else self.agents
        rewards, terminated, truncated = (dict.fromkeys(agents, value) for value in (reward, ended, False))
        return self._observations(observation), rewards, terminated, truncated, self._infos(info)

    def _joined(self, actions: Mapping[str, ArrayLike]) -> Action:
        if not isinstance(actions, Mapping):
            raise InputError(f"the actions are not allowed: use a dict with the keys {', '.join(self.agents)}")
        for agent in actions.keys() - self.agents:
            raise unknown("agent", agent, self.agents)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"the actions lack {', '.join(missing)}: every agent acts in every slot")
        rows = np.array([as_numbers(actions[agent], self.action_spaces[agent].shape or ()) for agent in self.agents])
        if self._mode == "discrete":
            split, share = self._levels[as_indices(rows, len(self._levels))].T
            return {"selected": share > 0, "split": split, "power_w": level_power_w(self._slots(), split, share)[0]}
        if self._mode == "priced":
            return np.append(rows[:, 0], rows[:, 1:].clip(-1, 1).mean(axis=0))
        return rows.ravel()

    @cached_property
    def _expected(self) -> Expectations:
        return Expectations.plain(self.central.core.source)

    def _slots(self) -> Slots:
        return self._expected.slots(self.central.core.views())

    def _observations(self, whole: np.ndarray) -> ByAgent:
        own = whole[:-SHARED_FEATURES].reshape(len(self.possible_agents), -1)
        return {agent: np.append(own[l], whole[-SHARED_FEATURES:]) for l, agent in enumerate(self.possible_agents)}

    def _infos(self, info: dict[str, np.ndarray]) -> ByAgent:
        infos = {
            agent: {name: value.copy() if name == "rate_bps" else value[l] for name, value in info.items()}
            for l, agent in enumerate(self.possible_agents)
        }
        if self._mode == "discrete" and self.agents:
            split, share = self._levels.T
            for own, affordable in zip(infos.values(), affordable_levels(self._slots(), split)[0], strict=True):
                own["action_mask"] = ((share == 0) | affordable).astype(np.int8)
        return infos

    def state(self) -> np.ndarray:
        """The single env's observation, for a central critic."""
        return self.central.core.observations()[0]

    def render(self) -> Any:  # text or an array, as `render_mode` says
        """As the single env's."""
        return self.central.render()
