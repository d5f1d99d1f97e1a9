"""Fitted value iteration's other half: the network that is fitted to recent examples, and its average, which plays."""

import copy
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from ...envs.system.utility import Utility
from .combining import combining
from .experience import Examples
from .network import ValueNetwork

_SOURCES = 16  # sets of examples that a batch mixes
_WARM_UP = 0.02  # of the training, while the learning rate rises
_LAST_RATE = 0.01  # of the highest learning rate


class Fitting(NamedTuple):
    """The keys of `[value]` in `config.toml` that say how the network is fitted."""

    level_weight: float
    memory_rounds: int
    updates_per_round: int
    batch_size: int
    learning_rate: float
    averaging: float


class Fitter:
    """The two networks, and the examples of the latest rounds.

    Attributes:
        averaged: the network that plays. It trails the fitted one, which steadies the targets.
    """

    def __init__(self, network: ValueNetwork, utility: Utility, how: Fitting) -> None:
        self._live = network
        self.averaged = copy.deepcopy(network)
        self._how = how
        self._level_weight = combining(utility).level_weight(how.level_weight)
        self._recent: deque[list[Examples]] = deque(maxlen=how.memory_rounds)
        self._optimizer = torch.optim.Adam(network.parameters(), fused=True)

    def _loss(self, sources: list[Examples], rng: np.random.Generator) -> torch.Tensor:
        count = max(self._how.batch_size // len(sources), 1)
        picks = [(source, rng.integers(len(source.target), size=count)) for source in sources]
        rows = np.concatenate([source.rows[index].reshape(-1, *source.rows.shape[2:]) for source, index in picks])
        running_min = np.concatenate([source.running_min[index] for source, index in picks])
        target = np.concatenate([source.target[index] for source, index in picks])
        relays = np.repeat([source.rows.shape[1] for source in sources], count)
        weight = torch.from_numpy(np.repeat(np.array([source.weight for source in sources], np.float32), count))
        error = self._live(*map(torch.from_numpy, (rows, relays, running_min))) - torch.from_numpy(target)
        level = error.mean(1)
        return (weight * ((error - level[:, None]).square().mean(1) + self._level_weight * level.square())).mean()

    def fit(self, examples: list[Examples], done: float, rng: np.random.Generator) -> float:
        """Take in a round's examples and make its gradient steps, `done` of the way through. Returns the mean loss."""
        how = self._how
        self._recent.append(examples)
        known = [each for one_round in self._recent for each in one_round]
        share = min(1.0, 0.1 + done / _WARM_UP) * (_LAST_RATE + (1 - _LAST_RATE) * (1 - done) ** 1.5)
        self._optimizer.param_groups[0]["lr"] = how.learning_rate * share
        total = 0.0
        for chosen in rng.integers(len(known), size=(how.updates_per_round, _SOURCES)):
            loss = self._loss([known[i] for i in chosen], rng)
            self._optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._live.parameters(), 1.0, foreach=True)
            self._optimizer.step()
            total += loss.item()
        with torch.no_grad():
            for slow, fast in zip(self.averaged.parameters(), self._live.parameters(), strict=True):
                slow.lerp_(fast, how.averaging)
        return total / how.updates_per_round

    def state(self) -> dict[str, np.ndarray]:
        """Both networks. The optimiser's moments and the recent examples rebuild within a few rounds."""
        return self.averaged.arrays() | {f"live_{name}": value for name, value in self._live.arrays().items()}

    def load(self, state: Mapping[str, np.ndarray]) -> None:
        """The inverse of `state`. Given a weights file, both networks take it."""
        self.averaged.load(state)
        self._live.load({name: state.get(f"live_{name}", value) for name, value in state.items()})
