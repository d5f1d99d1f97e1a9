"""What the relay family's rules and agents add to `Policy`."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...envs import View, Views
from ...envs.tasks.policy import Action as Action
from ...envs.tasks.policy import Policy as Policy
from ...envs.tasks.policy import is_batched as is_batched


def _batch_of_one(view: View) -> Views:
    """As `Views.stack`, without its copies and checks, which would take a tenth of a decision's time."""
    shared = ("constants", "slot", "slots")
    own = {name: np.asarray(value, float)[None] for name, value in vars(view).items() if name not in shared}
    return Views(view.constants, view.slot, view.slots, **own)


class BatchedPolicy(Policy):
    """A policy that is written in its batched form alone: one episode is played as a batch of one."""

    def reset(self, seed: int) -> None:
        """Begin a batch of one."""
        self.reset_batch([seed])

    def reset_batch(self, seeds: Sequence[int]) -> None:
        """Begin many episodes, each with its seed."""

    def act(self, observation: np.ndarray, view: View) -> Action:
        """The action of `act_batch`, without its episode axis."""
        action = self.act_batch(np.asarray(observation)[None], _batch_of_one(view))
        if isinstance(action, Mapping):
            return {name: np.asarray(part)[0] for name, part in action.items()}
        return np.asarray(action)[0]


def physical_action(split: np.ndarray, power_w: np.ndarray) -> dict[str, np.ndarray]:
    """The action that selects the relays with some power."""
    return {"selected": power_w > 0, "split": split, "power_w": power_w}
