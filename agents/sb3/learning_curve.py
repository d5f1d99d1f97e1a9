"""The learning curve of a user's own Stable-Baselines3 training."""

import os
from pathlib import Path

from stable_baselines3.common.callbacks import BaseCallback

from ...baselines.families import load_task
from ...envs import Scenario
from ...envs.system.utility import UtilityLike
from ...envs.tasks.policy import Policy
from ...support.errors import check_integer
from ...support.unset import DEFAULT_UTILITY
from ..curve import CurveWriter
from .own_model import ModelOptions
from .plain_model import policy_of_model


class LearningCurve(BaseCallback):
    """A callback for `model.learn` that writes `curve.csv` and snapshots, as `ehrelay-train` does.

    Args:
        out: their folder. Save the model under the same name, and evaluating that `.zip` draws the curve.
        scenario: a name, a TOML path or a Scenario.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        episodes: how many validation episodes score each point.
        **options: how the model is played, as for `model_policy`.
    """

    def __init__(
        self,
        out: str | os.PathLike[str],
        scenario: str | os.PathLike[str] | Scenario,
        utility: UtilityLike = DEFAULT_UTILITY,
        episodes: int = 100,
        **options: object,
    ) -> None:
        super().__init__()
        self._folder, self._task, self._options = Path(out), load_task(scenario, utility), options
        self._episodes = check_integer("episodes", episodes, 1)
        ModelOptions.checked("LearningCurve", options)

    def _snapshot(self, path: Path) -> Policy:
        self.model.save(path.with_suffix(".zip"))
        if normalizer := self.model.get_vec_normalize_env():
            normalizer.save(str(path.with_suffix(".pkl")))
        return policy_of_model(self.model, self._task, "the model", self._options)

    def _on_training_start(self) -> None:
        steps = range(self.model.num_timesteps, self.locals["total_timesteps"])
        self._curve = CurveWriter(self._folder, steps, self._snapshot, self._task, self._episodes)

    def _on_rollout_start(self) -> None:
        self._curve.reach(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._curve.reach(self.model.num_timesteps, is_last=True)
