"""A model that was trained for one relay of the PettingZoo env, played by every relay on its own observation."""

import numpy as np
from gymnasium.spaces import Space

from ...baselines.causal.policy import Action
from ...envs import Scenario, View, Views
from ...envs.control.discrete import affordable_levels, as_indices, level_power_w, relay_levels
from ...envs.control.expectations import Expectations
from ...envs.observations import SHARED_FEATURES
from ...envs.system.utility import Utility
from ..layout import slots_of, views_of
from . import model_spaces
from .own_model import Memory, Model, ModelOptions, OwnModel


class Decentralised(OwnModel):
    """Observations are split, and actions joined, as `parallel_env` does it. Each relay has a memory of its own."""

    decentralised = True

    def _controlled(self) -> Scenario:
        """One relay, with all that decides its action space."""
        scenario = self._scenario
        kept = {key: getattr(scenario, key) for key in ("power_splitting", "target_rate_bps")}
        return Scenario(relays=1, max_relay_power_dbm=float(np.max(scenario.max_relay_power_dbm)), **kept)

    def _prepare(self, utility: Utility) -> None:
        note = f"{self._name} is decentralised: every relay plays it on its own observation"
        if self.learned_mode == "priced":
            note += ", but the slot that their prices set is solved centrally"
        self.notes.append(f"{note}.")
        if self.learned_mode == "discrete":  # a relay's own levels need no list of all sets of relays
            self._expected = Expectations.plain(self._scenario)
        else:
            super()._prepare(utility)

    def reset(self, seed: int) -> None:
        """Forget the frames and the recurrent states."""
        self._memories = [Memory() for _ in range(self._scenario.relays)]

    def act(self, observation: np.ndarray, view: View | None = None) -> Action:
        """The relays' most likely actions, joined."""
        if view is None:
            slot = int(slots_of(observation[None], self._scenario)[0])
            view = views_of(observation[None], self._scenario, slot, self.lookahead)[0]
        if view.slot == 0:
            self.reset(0)
        own = observation[:-SHARED_FEATURES].reshape(self._scenario.relays, -1)
        seen = [np.append(features, observation[-SHARED_FEATURES:]) for features in own]
        if self.learned_mode == "discrete":
            return self._at_levels(seen, view)
        rows = np.array([self._predict(*each) for each in zip(seen, self._memories, strict=True)])
        if self._translator is None:
            return rows.ravel()
        return self._translator.physical(np.append(rows[:, 0], rows[:, 1:].clip(-1, 1).mean(axis=0)), view)

    def _at_levels(self, seen: list[np.ndarray], view: View) -> Action:
        """Action 0 is idle, and the others are the levels of split and power."""
        levels = np.vstack([(0.0, 0.0), relay_levels(view.constants)])
        slots = self._expected.slots(Views.stack([view]))
        masks = (levels[:, 1] == 0) | affordable_levels(slots, levels[:, 0])[0]
        chosen = np.array([self._predict(*each) for each in zip(seen, self._memories, masks, strict=True)])
        split, share = levels[as_indices(chosen.ravel(), len(levels))].T
        return {"selected": share > 0, "split": split, "power_w": level_power_w(slots, split, share)[0]}


def own_model(model: Model, name: str, scenario: Scenario, utility: Utility, options: ModelOptions) -> OwnModel:
    """The model as a policy. Unless the options say, it is decentralised if it observes one relay, and cannot all."""
    decentralised, space = options.decentralised, getattr(model, "observation_space", None)
    if decentralised is None and isinstance(space, Space):
        frames, lookahead = options.frame_stack, options.lookahead
        of_all = model_spaces.input_readings(space, scenario, scenario.relays, frames, lookahead)
        of_one = model_spaces.input_readings(space, scenario, 1, frames or 1, lookahead or 0)
        decentralised = bool(of_one) and not of_all
    return (Decentralised if decentralised else OwnModel)(model, name, scenario, utility, options)
