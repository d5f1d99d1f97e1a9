"""The trained value agent as a policy."""

import copy

import numpy as np

from ...baselines.causal.forecast import Tracker
from ...baselines.causal.policy import Action, BatchedPolicy, physical_action
from ...envs import Scenario, Views
from ...envs.system.utility import Utility
from .decision import Decision, decide
from .description import Situation
from .weights import Weights


class NetworkAgent(BatchedPolicy):
    """A learned worth of stored energy with a one-slot search. It runs on any number of relays and slots."""

    learned_mode = "value"  # for the tables: it has no action mode, and searches each slot in its own way

    def __init__(self, weights: Weights, scenario: Scenario, utility: Utility) -> None:
        self._weights, self._scenario, self._utility = weights, scenario, utility
        self._trackers = [Tracker(scenario)]

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        if len(set(views.time_s.tolist())) == 1:
            decision = self._decide(views, self._trackers[0])
        else:  # forecasts depend on the time of day, so episodes that start at different times are decided one by one
            self._trackers += [copy.copy(self._trackers[0]) for _ in range(len(self._trackers), len(views))]
            pairs = zip(views, self._trackers, strict=False)
            decision = Decision.joined([self._decide(Views.stack([view]), tracker) for view, tracker in pairs])
        return physical_action(decision.split, decision.power_w)

    def _decide(self, views: Views, tracker: Tracker) -> Decision:
        forecast = tracker.update(views)
        situation = Situation(self._scenario, self._utility, tracker.forecaster, views, forecast)
        described = self._weights.features.describe(situation)
        return decide(self._weights, situation, described, views.stored_j[:, None], views.running_min_bps[:, None])
