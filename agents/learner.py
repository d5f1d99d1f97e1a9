"""What the training loop asks of every algorithm: Stable-Baselines3's, the value agent, and the user's own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..envs.tasks.playing import validation_score
from ..envs.tasks.policy import Policy
from ..envs.tasks.task import Task
from .run_folder import Run

Saved = Mapping[str, np.ndarray]  # the content of a weights file or a checkpoint


class Learner(ABC):
    """An algorithm during one run. Making one checks the settings, and writes nothing.

    Attributes:
        steps: the env steps that it has taken, those before an interruption included.
        total_steps: those of the whole run.
        keeps_untrained: whether the agent of step 0 may be kept as the best.
    """

    keeps_untrained = True

    def __init__(self, run: Run, task: Task) -> None:
        self.run, self.task = run, task
        self.steps, self.total_steps = 0, run.steps

    def begin_round(self) -> int:
        """Get ready for a round, and return the steps at which it ends."""
        return min(self.steps + self.run.config["round_steps"], self.total_steps)

    @abstractmethod
    def learn(self, steps: int) -> Mapping[str, float]:
        """Take at least one more step, and at most about so many. Returns numbers for TensorBoard, by their names."""

    @abstractmethod
    def weights(self) -> Saved:
        """A copy of all that the agent needs to act."""

    @abstractmethod
    def policy(self, weights: Saved) -> Policy:
        """The agent of these weights, as evaluation will play it."""

    def validated(self) -> tuple[Saved, float]:
        """The weights to keep if they are the best so far, and their mean score on validation episodes."""
        weights = self.weights()
        return weights, validation_score(self.policy(weights), self.task, self.run.config["validation_episodes"])

    @abstractmethod
    def save(self) -> Mapping[str, Any]:
        """A checkpoint: all that `load` needs, as arrays and numbers."""

    @abstractmethod
    def load(self, saved: Saved) -> None:
        """Go on from a checkpoint or, where a finished run has none, from its weights with their `steps`."""


def rounded_up(steps: int, stride: int) -> int:
    """To a whole number of strides."""
    return stride * math.ceil(steps / stride)
