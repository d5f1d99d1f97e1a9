"""What a set of features must give the value agent. Weights mean something only with the set that trained them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...baselines.causal.forecast import Forecast, Forecaster
from ...envs import Scenario, Views
from ...envs.system.record import System
from ...envs.system.utility import Utility


class Situation(NamedTuple):
    """All that features are made from."""

    scenario: Scenario
    utility: Utility
    forecaster: Forecaster
    views: Views
    forecast: Forecast


class Description(NamedTuple):
    """What no action in this slot changes. Rates are in units of the bandwidth."""

    context: np.ndarray  # [episode, relay, ...], which only the set's `rows` reads
    cost_j: np.ndarray  # [episode, relay], the features' unit of energy: about what a selected relay spends in a slot
    unit: np.ndarray  # [episode], the rate that a network output of 1 stands for
    doubt: np.ndarray  # [episode], as in `Goal`
    reach_j: np.ndarray  # [episode, relay], the most that may be spent in this slot, lest the network have to guess

    def of(self, episodes: np.ndarray | slice) -> "Description":
        """For some of the episodes, given as an index."""
        return Description(*(part[episodes] for part in self))


class FeatureSet(NamedTuple):
    """One version of the network's input.

    Attributes:
        version: as a weights file records it.
        names: of a relay's features, in the order of the network's input.
        describe: the part that no action changes.
        context: the type of that part's `context`.
        fill: a kernel that writes rows [episode, relay, store, feature] for a context and stores after the slot.
    """

    version: int
    names: tuple[str, ...]
    describe: Callable[[Situation], Description]
    context: np.dtype
    fill: Callable[[System, np.ndarray, np.ndarray, np.ndarray], None]

    @property
    def size(self) -> int:
        """The number of features of a relay."""
        return len(self.names)

    def rows(self, k: System, described: Description, stores_j: np.ndarray) -> np.ndarray:
        """The network's input [episode, relay, store, feature] for the stores [episode, relay, store]."""
        out = np.empty((*stores_j.shape, self.size), np.float32)
        self.fill(k, described.context, np.ascontiguousarray(stores_j), out)
        return out
