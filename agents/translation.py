"""From the action mode that an agent learned in to actions that any env takes."""

import numpy as np

from ..envs import Scenario, View, Views, make_action_mode
from ..envs.actions import encode
from ..envs.system.utility import UtilityLike
from .layout import slots_of, views_of

TRANSLATED_MODES = ("priced", "discrete")  # their actions mean nothing without the slot's state


class Translator:
    """Solves a priced or discrete action as the env of the agent's training did, whichever env it now steps."""

    def __init__(self, action_mode: str, scenario: Scenario, utility: UtilityLike, lookahead: int) -> None:
        self._lookahead = lookahead
        self.mode, self._scenario = make_action_mode(action_mode, scenario, utility), scenario
        self.mode.prepare()

    def view(self, observation: np.ndarray) -> View:
        """The view that an observation [feature] was made from."""
        slot = int(slots_of(observation[None], self._scenario)[0])
        return views_of(observation[None], self._scenario, slot, self._lookahead)[0]

    def physical(self, actions: np.ndarray, views: View | Views) -> dict[str, np.ndarray]:
        """The exact `selected`, `split` and `power_w`."""
        return self.mode.physical(actions, views)

    def scaled(self, actions: np.ndarray, observations: np.ndarray) -> np.ndarray:
        """The nearest scaled actions [env, 3·relays], from observations [env, feature] alone."""
        scenario, slots = self._scenario, slots_of(observations, self._scenario)
        scaled = np.empty((len(actions), 3 * scenario.relays), np.float32)
        for slot in np.unique(slots).tolist():
            rows = slots == slot
            asked = self.physical(actions[rows], views_of(observations[rows], scenario, slot, self._lookahead))
            scaled[rows] = encode(**asked, max_power_w=scenario.constants.max_relay_power_w)
        return scaled
