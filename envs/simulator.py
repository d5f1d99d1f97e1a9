"""The relay family's `Simulator`: an `EnvCore` that keeps what the physics gave in each slot."""

from collections.abc import Sequence

import numpy as np

from .actions import Action
from .core import EnvCore
from .scenarios.batch import Batch
from .system.physics import OUTCOME
from .tasks.episodes import Arrays
from .views import View, Views


class RelaySimulator:
    """Its arrays are the rows of `physics.OUTCOME`, each [episode, slot, relay], and `rate_bps`."""

    def __init__(self, core: EnvCore) -> None:
        self._core = core
        self._leading = () if core.num_envs == 1 else (core.num_envs,)
        core.mode.prepare()

    @property
    def has_ended(self) -> bool:
        """Whether the last slot has been played."""
        return self._core.slot == self._core.slots

    def reset(self, batch: Batch, seeds: Sequence[int]) -> np.ndarray:
        """Begin the episodes, and return their observations."""
        self._ledger = np.empty((len(OUTCOME), len(batch), batch.slots, self._core.relays))
        self._rate_bps = np.empty((len(batch), batch.slots, 2))
        return self._core.reset(batch)

    def view(self) -> View | Views:
        """What the controllers know now."""
        return self._core.views() if self._leading else self._core.view()

    def translate(self, actions: Action) -> np.ndarray:
        """The physical actions, packed."""
        return self._core.translate(actions, self._leading)

    def step(self, translated: np.ndarray) -> np.ndarray:
        """Play a slot, and return the observations."""
        slot = self._core.slot
        observations, ledger, bps = self._core.carry_out(translated)
        self._ledger[:, :, slot] = ledger.swapaxes(1, 2)
        self._rate_bps[:, slot] = bps[:2].T
        return observations

    def arrays(self) -> Arrays:
        """What the physics gave in all slots."""
        return dict(zip(OUTCOME, self._ledger, strict=True), rate_bps=self._rate_bps)
