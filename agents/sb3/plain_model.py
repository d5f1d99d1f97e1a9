"""A user's own model under a Gymnasium wrapper or of another family, and the choice among the kinds of model."""

import contextlib
from collections.abc import Mapping
from typing import Any

from gymnasium.spaces import Space

from ...baselines.relay_task import RelayTask
from ...envs import make_action_mode
from ...envs.tasks.policy import Policy, Wrapper
from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task
from ...support.errors import InputError
from ..own.code import wrapper_of
from .decentralised import own_model
from .model_spaces import misfit
from .own_model import Memory, Model, ModelOptions, Predictor, normalizer_of


def _layout(space: Any) -> object:
    """The shape of a space, or of each of its parts. Limits are left out, since they may follow the scenario."""
    return {key: _layout(part) for key, part in space.items()} if isinstance(space, Mapping) else space.shape


class PlainModel(Policy):
    """Gives the model what the env shows, and the env what the model answers."""

    def __init__(self, model: Model, name: str, task: Task, wrapper: Wrapper | None, options: ModelOptions) -> None:
        if options.frame_stack or options.frame_padding or options.decentralised:
            raise InputError(f"frame_stack and decentralised are not allowed for {name}: let a wrapper do that work")
        self.env_wrapper, self.lookahead = wrapper, options.lookahead or 0
        self.action_mode, *others = self._fitting_modes(model, name, task, options)
        env = task.wrapped_env(EnvOptions.of(self))
        doubts = [f"action_mode={other}" for other in others]
        if options.lookahead is None and isinstance(task, RelayTask):  # a wrapper may hide how far ahead it saw
            with contextlib.suppress(InputError):
                further = task.wrapped_env(EnvOptions.of(self)._replace(lookahead=1)).observation_space
                doubts += ["another lookahead"] * (_layout(further) == _layout(env.observation_space))
        self.notes = [
            f"{name} is played with action_mode={self.action_mode} and lookahead={self.lookahead}, but its spaces also "
            f"fit {' or '.join(doubts)}: give the options that it was trained with."
        ] * bool(doubts)
        seen = getattr(model, "observation_space", env.observation_space)
        if _layout(seen) != _layout(env.observation_space):
            shown = f"with lookahead = {self.lookahead}, the env and any wrapper give {_layout(env.observation_space)}"
            raise misfit(name, "observations", seen, shown)
        self._predictor, self._normalizer, self._mode = Predictor(model), normalizer_of(model, options), None
        if self._predictor.takes_masks:
            if isinstance(task, RelayTask) and env.action_space is env.unwrapped.action_space:
                self._mode = make_action_mode(self.action_mode, task.scenario, task.scoring)
            else:
                self.notes.append(f"{name} is played without action masks, since only the relay env's own are known.")
        self.reset(0)

    def _fitting_modes(self, model: Model, name: str, task: Task, options: ModelOptions) -> list[str]:
        """The action modes in which the wrapper has the model's action space."""
        modes = [options.action_mode] if options.action_mode else list(task.action_modes)
        if not isinstance(space := getattr(model, "action_space", None), Space):
            return modes[:1]
        fitting, reasons = [], []
        for mode in modes:
            try:
                found = task.wrapped_env(EnvOptions(mode, self.lookahead, self.env_wrapper)).action_space
                fitting += [mode] * (found == space)
                reasons.append(f"action_mode = {mode} gives {found!s:.60}")
            except InputError as error:  # a wrapper may serve some modes only
                reasons.append(str(error))
        if not fitting:
            raise misfit(name, "actions", space, reasons[0])
        return fitting

    def reset(self, seed: int) -> None:
        """Forget the recurrent state."""
        self._memory = Memory()

    def act(self, observation: Any, view: Any = None) -> Any:
        """The model's most likely action."""
        seen = observation if self._normalizer is None else self._normalizer.normalize_obs(observation)
        return self._predictor.action(seen, self._memory, self._mode.masks(view) if self._mode else None)


def policy_of_model(model: Model, task: Task, name: str, options: Mapping[str, object]) -> Policy:
    """What `model_policy` gives, without warning of its notes."""
    checked = ModelOptions.checked(name, options)
    if isinstance(task, RelayTask) and checked.wrapper is None:
        return own_model(model, name, task.scenario, task.scoring, checked)
    return PlainModel(model, name, task, wrapper_of(checked.wrapper), checked)
