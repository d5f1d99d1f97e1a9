"""Training on brighter and darker copies of a trace's episodes.

A trace holds few dark days, and under `min` those decide how much an agent must save. The copies serve training only:
validation and evaluation play the trace as it is.
"""

from collections.abc import Sequence
from typing import Any  # `RelayVecEnv`'s arguments are passed on unseen

import numpy as np

from ...envs import Instance
from ...envs.scenarios.batch import Batch
from .vec_env import RelayVecEnv

_RENEWABLES = ("renewable_w", "forecast_renewable_w")


class VariedWeatherEnv(RelayVecEnv):
    """Multiplies each episode's renewable power by a factor with the mean 1, which a set of `twins` shares.

    factor = exp(spread·z − spread²/2), with z standard normal
    """

    def __init__(self, *args: Any, spread: float, twins: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._spread, self._twins = spread, twins

    def _begin(self, instances: Sequence[Instance] | None = None) -> np.ndarray:
        super()._begin(instances)
        drawn = self.core.batch
        z = np.random.normal(size=self.num_envs // self._twins)  # Stable-Baselines3 seeds this generator
        factors = np.exp(self._spread * z - self._spread**2 / 2).repeat(self._twins)
        varied = {name: drawn[name] * factors[:, None, None] for name in _RENEWABLES if name in drawn.arrays}
        return self.core.reset(Batch(drawn.constants, drawn.arrays | varied))
