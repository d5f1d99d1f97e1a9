"""What an agent of the priced mode does before it has learned anything."""

import numpy as np

from ...envs import Scenario, Views
from ...envs.control.priced import priced_mode
from ...envs.system.utility import Utility
from .policy import Action, BatchedPolicy


class Untrained(BatchedPolicy):
    """The priced mode's action 0 in every slot. It gives the physical action, and so steps an env of any mode."""

    def __init__(self, scenario: Scenario, utility: Utility) -> None:
        self._mode = priced_mode(scenario, utility)
        self._mode.prepare()
        self._zero = np.zeros_like(self._mode.space.sample())

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        return self._mode.physical(np.tile(self._zero, (len(views), 1)), views)
