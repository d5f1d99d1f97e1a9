"""The rule that takes the best rates in each slot, whatever they cost."""

import numpy as np

from ...envs import Scenario, Views
from ...envs.control.expectations import Expectations
from ...envs.control.goal import Goal
from ...envs.control.optimiser import solve_free
from ...envs.system.utility import Utility
from .policy import Action, BatchedPolicy, physical_action


class GreedyRule(BatchedPolicy):
    """The rates that are worth the most in this slot, whatever they cost."""

    def __init__(self, scenario: Scenario, utility: Utility) -> None:
        self._expected = Expectations.plain(scenario)
        self._goal = Goal(utility)

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        return physical_action(*solve_free(self._expected.outcomes(views), self._goal))
