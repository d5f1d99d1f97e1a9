"""The interface of every causal policy: rules, `mpc` and trained agents."""

from typing import Any

import numpy as np

from ...envs import View


class Policy:
    """Decides slot by slot from what the env shows. It is never handed the instance."""

    lookahead = 0  # the env option that `observation` must come with; above 0 the policy sees the future
    action_mode = "scaled"  # how the env must read a flat action

    def reset(self, seed: int) -> None:
        """Begin an episode. Any randomness comes from `seed`."""

    def act(self, observation: np.ndarray, view: View) -> Any:
        """An action for the env's `step`: flat, or a dict of `selected`, `split` and `power_w`."""
        raise NotImplementedError


def physical_action(split: np.ndarray, power_w: np.ndarray) -> dict[str, np.ndarray]:
    """The action that selects the relays with some power."""
    return {"selected": power_w > 0, "split": split, "power_w": power_w}
