"""A user's own model as a policy, played as it was trained. Importing this imports no Stable-Baselines3."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from gymnasium.spaces import Space

from ...baselines.causal.policy import Action, Policy
from ...envs import InputError, Scenario, View
from ...envs.actions import ACTION_MODES
from ...envs.core import MAX_LOOKAHEAD
from ...envs.observations import relays_differ
from ...envs.system.utility import Utility
from ...support.errors import check_choice, check_flag, check_integer, unknown
from ..layout import Layout, slots_of
from ..translation import TRANSLATED_MODES, Translator
from . import model_spaces
from .model_spaces import MAX_FRAMES, ModelInputs, Outputs, misfit

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

# What fills the frames before an episode's first: zeros, as `VecFrameStack` has it, or the first observation, as
# Gymnasium's `FrameStackObservation` does.
PADDINGS = ("zero", "reset")


class Model(Protocol):
    """Anything with Stable-Baselines3's `predict`, whose keywords differ by algorithm."""

    def predict(self, *args: Any, **kwargs: Any) -> tuple[np.ndarray, object]:
        """The action for an observation, and the recurrent state."""


@dataclass(frozen=True)
class ModelOptions:
    """How a model was trained, where its spaces do not tell. None means not given. See `model_policy`."""

    frame_stack: int | None = None
    frame_padding: str | None = None
    vec_normalize: "str | os.PathLike[str] | VecNormalize | None" = None
    lookahead: int | None = None
    action_mode: str | None = None
    decentralised: bool | None = None
    wrapper: object = None

    @classmethod
    def checked(cls, name: str, options: Mapping[str, Any]) -> "ModelOptions":
        """From a user's keywords, which may be of any type."""
        for key in options.keys() - (allowed := [key.name for key in fields(cls)]):
            raise unknown(f"option of {name}", key, allowed)
        given = {key: value for key, value in options.items() if value is not None}
        for key, limits in {"frame_stack": (1, MAX_FRAMES), "lookahead": (0, MAX_LOOKAHEAD)}.items():
            given |= {key: check_integer(key, given[key], *limits)} if key in given else {}
        for key, choices in {"frame_padding": PADDINGS, "action_mode": ACTION_MODES}.items():
            given |= {key: check_choice(key, given[key], choices)} if key in given else {}
        if "decentralised" in given:
            check_flag("decentralised", given["decentralised"])
        return cls(**given)


@dataclass
class Memory:
    """What a model carries through an episode: its last observations, and its recurrent state."""

    frames: list[np.ndarray] = field(default_factory=list)
    state: object = None
    has_acted: bool = False


class Predictor:
    """Calls a model's `predict` with the keywords that it takes."""

    def __init__(self, model: Model) -> None:
        self._model, self._keywords = model, inspect.signature(model.predict).parameters
        self.takes_masks = "action_masks" in self._keywords

    def action(self, observation: object, memory: Memory, masks: np.ndarray | None) -> np.ndarray:
        """The most likely one. The memory gets the new recurrent state."""
        recurrent = {"state": memory.state, "episode_start": np.array([not memory.has_acted])}
        forwards = any(each.kind is each.VAR_KEYWORD for each in self._keywords.values())
        keywords = {key: value for key, value in recurrent.items() if forwards or key in self._keywords}
        if masks is not None and self.takes_masks:
            keywords["action_masks"] = masks
        action, *rest = self._model.predict(observation, deterministic=True, **keywords)
        memory.state, memory.has_acted = rest[0] if rest else None, True
        return action


def normalizer_of(model: Model, options: ModelOptions) -> "VecNormalize | None":
    """The one that is given, or else the one that a model object was trained under, and still holds."""
    given = getattr(model, "_vec_normalize_env", None) if options.vec_normalize is None else options.vec_normalize
    if given is None:
        return None
    from .model_file import load_normalizer

    return load_normalizer(given)


class OwnModel(Policy):
    """Stacks frames, normalises them, carries the recurrent state and masks actions, as in the model's training.

    Attributes:
        learned_mode: the model's action mode. A priced or discrete action is returned as the physical one.
        notes: a sentence for each doubt about how the model was trained, with the option that settles it.
    """

    def __init__(self, model: Model, name: str, scenario: Scenario, utility: Utility, options: ModelOptions) -> None:
        self._model, self._name, self._scenario = model, name, scenario
        self.notes: list[str] = []
        outputs = self._read_outputs(getattr(model, "action_space", None), utility, options)
        self._inputs = self._read_inputs(space := getattr(model, "observation_space", None), options)
        self._shape = getattr(space, "shape", None) or (self._inputs.frames * self._inputs.layout.size,)
        self._padding = self._read_padding(options)
        self._normalizer = self._read_normalizer(options)
        if isinstance(space, Space):
            self._note_wrappers()
        self.lookahead, self.learned_mode = self._inputs.layout.lookahead, outputs.mode
        self.action_mode = "scaled" if outputs.mode in TRANSLATED_MODES else outputs.mode
        self._predictor = Predictor(model)
        self._prepare(outputs.utility)
        self.reset(0)

    def _controlled(self) -> Scenario:
        """The system whose relays the model observes, and acts for."""
        return self._scenario

    def _prepare(self, utility: Utility) -> None:
        mode = self.learned_mode
        translated = mode in TRANSLATED_MODES
        self._translator = Translator(mode, self._scenario, utility, self.lookahead) if translated else None

    def _read_outputs(self, space: object, utility: Utility, options: ModelOptions) -> Outputs:
        name, scenario = self._name, self._controlled()
        if not isinstance(space, Space):
            return Outputs(options.action_mode or "scaled", utility)
        if not (readings := model_spaces.output_readings(space, scenario, options.action_mode, utility)):
            modes = f"action_mode = {options.action_mode} has none" if options.action_mode else "no action mode has any"
            raise misfit(name, "actions", space, f"with relays = {scenario.relays}, {modes} like them")
        if len(readings) > 1:
            self.notes.append(
                f"{name} is played with action_mode={readings[0].mode}, but its actions also fit action_mode="
                f"{readings[1].mode}: give the option that it was trained with."
            )
        if model_spaces.has_other_bounds(space, scenario, readings[0]):
            self.notes.append(
                f"{name} is played with action_mode={readings[0].mode}, but its actions have other limits: "
                "it was trained with another P_max, or under a wrapper that is not applied here."
            )
        return readings[0]

    def _read_inputs(self, space: object, options: ModelOptions) -> ModelInputs:
        name, scenario = self._name, self._scenario
        relays = self._controlled().relays
        plain = Layout(relays, options.lookahead or 0, relays_differ(scenario), scenario.constants.hears_directly)
        if not isinstance(space, Space):
            return ModelInputs(options.frame_stack or 1, plain)
        readings = model_spaces.input_readings(space, scenario, relays, options.frame_stack, options.lookahead)
        if not readings:
            frames = f", all times frame_stack = {options.frame_stack}" if options.frame_stack else ""
            ahead = f"and {plain.size_per_slot_ahead} more per slot of lookahead"
            ahead = ahead if options.lookahead is None else f"with lookahead = {options.lookahead}"
            raise misfit(name, "observations", space, f"relays = {plain.relays} gives ({plain.size},) {ahead}{frames}")
        stacked = " or ".join(f"frame_stack={each.frames}" for each in readings if each.frames > 1)
        if readings[0].frames > 1 and options.frame_stack is None and len(space.shape or ()) == 1:
            raise misfit(name, "observations", space, f"that fits only frame stacking, so give the option {stacked}")
        if len(readings) > 1:
            self.notes.append(
                f"{name} is played with lookahead={readings[0].layout.lookahead}, and so sees the future, but its "
                f"observations also fit frame stacking: if it was trained so, give the option {stacked}; "
                "if not, frame_stack=1."
            )
        return readings[0]

    def _read_padding(self, options: ModelOptions) -> str:
        if options.frame_padding is None and len(self._shape) == 2:
            self.notes.append(
                f"{self._name} is played with frame stacking as FrameStackObservation does it by default: "
                "give the option frame_padding=reset, or frame_padding=zero if it was trained so."
            )
            return "reset"
        return options.frame_padding or "zero"

    def _read_normalizer(self, options: ModelOptions) -> "VecNormalize | None":
        if (normalizer := normalizer_of(self._model, options)) is None:
            return None
        if (shape := normalizer.observation_space.shape) not in (self._shape, (self._inputs.layout.size,)):
            raise InputError(f"vec_normalize is for observations of shape {shape}, and {self._name} for {self._shape}")
        return normalizer

    def _note_wrappers(self) -> None:
        """A model keeps its last input in training and, under `VecNormalize`, also that input before normalising."""
        last = getattr(self._model, "_last_obs", None)
        original = getattr(self._model, "_last_original_obs", None)
        if model_spaces.were_changed(last if original is None else original):
            self.notes.append(
                f"{self._name} is played with lookahead={self._inputs.layout.lookahead}, which its size fits, but its "
                "last observation in training was not the env's own: a wrapper that is not applied here rescaled it "
                "or added to it. Give that wrapper as the option wrapper=MODULE:NAME."
            )
        elif self._normalizer is None and model_spaces.were_changed(last):
            self.notes.append(
                f"{self._name} seems to have been trained under VecNormalize, and is played without it: "
                "give the file that VecNormalize.save wrote, as the option vec_normalize=PATH."
            )

    def _normalized(self, values: np.ndarray) -> np.ndarray:
        """The statistics' shape tells whether they were taken of single frames or of the stack."""
        if self._normalizer is None or self._normalizer.observation_space.shape != values.shape:
            return values
        return np.asarray(self._normalizer.normalize_obs(values))

    def _stacked(self, observation: np.ndarray, memory: Memory) -> np.ndarray:
        frame = self._normalized(self._inputs.layout.fit(observation[None])[0])
        if not memory.frames:
            memory.frames = [frame if self._padding == "reset" else np.zeros_like(frame)] * self._inputs.frames
        memory.frames = [*memory.frames[1:], frame]
        stack = np.reshape(memory.frames, self._shape)
        return stack if stack.shape == frame.shape else self._normalized(stack)

    def _predict(self, observation: np.ndarray, memory: Memory, masks: np.ndarray | None = None) -> np.ndarray:
        return self._predictor.action(self._stacked(observation, memory), memory, masks)

    def reset(self, seed: int) -> None:
        """Forget the frames and the recurrent state."""
        self._memory = Memory()

    def act(self, observation: np.ndarray, view: View | None = None) -> Action:
        """The model's most likely action. An episode's first slot resets its memory, with or without `reset`."""
        if (slots_of(observation[None], self._scenario)[0] if view is None else view.slot) == 0:
            self.reset(0)
        masks = None
        if self._translator and self.learned_mode == "discrete" and self._predictor.takes_masks:
            masks = self._translator.mode.masks(view or self._translator.view(observation))
        action = self._predict(observation, self._memory, masks)
        if self._translator is None:
            return action
        if view is None:
            return self._translator.scaled(np.asarray(action)[None], observation[None])[0]
        return self._translator.physical(action, view)
