"""A user's own Stable-Baselines3 `.zip` as a policy. Loading it unpickles it."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file

from ...baselines.causal.policy import Policy
from ...envs import InputError, Scenario, View
from ...envs.observations import LOOKAHEAD_FEATURES, RELAY_FEATURES, SHARED_FEATURES

# The file does not name its algorithm, but holds a setting that gives it away. DDPG is saved as a TD3.
_MARKS: dict[str, type[BaseAlgorithm]] = {"clip_range": PPO, "n_steps": A2C}
_OFF_POLICY_MARKS: dict[str, type[BaseAlgorithm]] = {"target_entropy": SAC, "policy_delay": TD3}


def _load(path: Path) -> BaseAlgorithm:
    with path.open("rb") as file:
        data = load_from_zip_file(file, device="cpu")[0] or {}
    marks = _OFF_POLICY_MARKS if "buffer_size" in data else _MARKS
    algorithm = next((algorithm for mark, algorithm in marks.items() if mark in data), None)
    if algorithm is None:
        raise ValueError("it holds no model of these")
    # Acting needs no replay buffer, and the saved seed would reseed the caller's global generators.
    return algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1, "seed": None})


class OwnModel(Policy):
    """The model's spaces tell its `lookahead` and `action_mode`."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        try:
            self._model = _load(path)
        except Exception as error:  # unpickling can raise anything
            reason = " ".join(str(error).split())[:200]
            raise InputError(f"cannot load {path} as a saved PPO, A2C, SAC, TD3 or DDPG: {reason}") from error
        observations, actions, relays = self._model.observation_space, self._model.action_space, scenario.relays
        if not isinstance(actions, Box) or actions.shape != (3 * relays,):
            raise InputError(
                f"{path} was trained for actions of shape {actions.shape}: "
                f"relays = {relays} needs a Box of shape ({3 * relays},)"
            )
        least, per_slot = relays * RELAY_FEATURES + SHARED_FEATURES, relays * LOOKAHEAD_FEATURES
        shape = observations.shape or ()
        if len(shape) != 1 or shape[0] < least or (shape[0] - least) % per_slot:
            raise InputError(
                f"{path} was trained for observations of shape {observations.shape}: "
                f"relays = {relays} gives ({least},), and {per_slot} more per slot of lookahead"
            )
        self.lookahead = (shape[0] - least) // per_slot
        self.action_mode = "scaled" if actions.low.min() < 0 else "physical"

    def act(self, observation: np.ndarray, view: View) -> Any:
        return self._model.predict(observation, deterministic=True)[0]
