"""A trained Stable-Baselines3 actor in numpy: it acts from plain arrays, with no torch."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...baselines.causal.policy import Action, Policy
from ...baselines.relay_task import RelayTask
from ...envs import InputError, Scenario, View, Views, make_action_mode
from ...envs.core import MAX_LOOKAHEAD
from ...envs.observations import SHARED_FEATURES
from ...envs.system.constants import MAX_RELAYS
from ...envs.system.utility import BUILT_IN, Utility, UtilityLike
from ...support.errors import check_choice, check_flag, check_integer
from ..layout import Layout
from ..run_folder import Run
from ..translation import TRANSLATED_MODES, Translator

_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "relu": lambda x: np.maximum(x, 0.0),
    "tanh": np.tanh,
    "clip": lambda x: np.clip(x, -1.0, 1.0),
    "argmax": lambda x: x.argmax(axis=1),
}


class _Layer(NamedTuple):
    matrix: np.ndarray  # [in, out]
    bias: np.ndarray  # [out]
    pooled: np.ndarray | None  # [in, out]


def _array(arrays: Mapping[str, np.ndarray], name: str, *shape: int) -> np.ndarray:
    if name not in arrays:
        raise InputError(f"the weights lack {name}: use a folder that ehrelay-train wrote")
    value = arrays[name]
    if value.shape != shape or value.dtype.kind != "f" or not np.isfinite(value).all():
        raise InputError(f"the weights' {name} has shape {value.shape}: {shape} finite numbers are needed")
    return np.ascontiguousarray(value, np.float32)


def _layers(arrays: Mapping[str, np.ndarray], sizes: list[int], shared: bool) -> list[_Layer]:
    last = len(sizes) - 2
    return [
        _Layer(
            _array(arrays, f"matrix{i}", sizes[i], sizes[i + 1]),
            _array(arrays, f"bias{i}", sizes[i + 1]),
            _array(arrays, f"pooled{i}", sizes[i], sizes[i + 1]) if shared and 0 < i < last else None,
        )
        for i in range(last + 1)
    ]


class Network:
    """The most likely action of a network that a `Run.network` describes, with so many inputs and outputs.

    The description's keys are `kind`, `hidden` (the layers' widths), `activation`, `output` and, if it observed
    unequal relays, `traits`. Layer i has the arrays `matrix<i>` [in, out] and `bias<i>`. A `shared` network runs on
    each relay, and each hidden layer after the first adds `pooled<i>` [in, out] times the maximum of its input over
    the relays.
    """

    def __init__(
        self, described: Mapping[str, Any], arrays: Mapping[str, np.ndarray], inputs: int, outputs: int
    ) -> None:
        self._activation = _FUNCTIONS[check_choice("activation", described.get("activation"), ("relu", "tanh"))]
        self.output = _FUNCTIONS[check_choice("output", described.get("output"), ("clip", "tanh", "argmax"))]
        if not isinstance(hidden := described.get("hidden"), list):
            raise InputError(f"hidden = {hidden!r} is not allowed: use a list of the layers' widths")
        self._layers = _layers(arrays, [inputs, *hidden, outputs], described.get("kind") == "shared")

    def last_layer(self, x: np.ndarray) -> np.ndarray:
        """From [env, relay, input] to [env, relay, output]. An MLP's middle axis has the length 1."""
        # Each env is a matrix product of its own, so that its rounding does not depend on the batch.
        for layer in self._layers:
            y = x @ layer.matrix + layer.bias
            if layer.pooled is not None:
                y += x.max(axis=1, keepdims=True) @ layer.pooled
            x = y if layer is self._layers[-1] else self._activation(y)
        return x

    def actions(self, observations: np.ndarray) -> np.ndarray:
        """An MLP's actions [env, ...] for observations [env, feature]."""
        return self.output(self.last_layer(observations[:, None])[:, 0])


def acting_utility(run: Run, task: RelayTask) -> Utility:
    """What an agent solves each slot for: the utility of its training or, in place of an own one, the task's."""
    if run.algo != "value" and run.action_mode != "priced":
        return BUILT_IN["sum"]  # it solves nothing, so any will do
    if run.utility in BUILT_IN:
        return BUILT_IN[run.utility]
    if task.scoring.least_counts:
        raise missing_utility(run)
    return task.scoring


def missing_utility(run: Run) -> InputError:
    """The error for an agent that needs the user's own utility."""
    return InputError(f"it acts by the utility {run.utility}, which no file may load: pass that function as utility")


class Actor(Policy):
    """A relay run's `Network` as a policy. It steps a default env, whatever it learned.

    In the priced mode a shared network's first output is the relay's price. Any others are averaged over the relays.

    Attributes:
        learned_mode: the action mode of its training, and of `learned_actions`.
    """

    def __init__(
        self, run: Run, arrays: Mapping[str, np.ndarray], scenario: Scenario, utility: UtilityLike = "sum"
    ) -> None:
        network, relays = run.network, scenario.relays
        self.lookahead = check_integer("lookahead", run.lookahead, 0, MAX_LOOKAHEAD)
        self.learned_mode = mode = check_choice("action_mode", run.action_mode, ("scaled", *TRANSLATED_MODES))
        kinds, outputs = (("mlp",), ("argmax",)) if mode == "discrete" else (("shared", "mlp"), ("clip", "tanh"))
        self._shared = check_choice("network kind", network.get("kind"), kinds) == "shared"
        check_choice("output", network.get("output"), outputs)
        trained = check_integer("relays", run.scenario.get("relays"), 1, MAX_RELAYS)
        if not self._shared and relays != trained:
            raise InputError(
                f"the agent was trained for relays = {trained}, and its MLP cannot run on relays = {relays}: "
                f'use relays = {trained}, or an agent of algo value, or one with network = "shared"'
            )
        if mode == "discrete" and run.scenario.get("power_splitting", True) != scenario.power_splitting:
            raise InputError("power_splitting differs from the agent's training, so its discrete actions would too")
        most_selected = min(run.scenario.get("max_selected", relays), relays)
        if mode == "discrete" and most_selected != scenario.constants.most_selected(relays):
            raise InputError("max_selected differs from the agent's training, so its discrete actions would too")
        direct = run.scenario.get("direct_link", "none") != "none"
        if direct != scenario.constants.hears_directly:
            raise InputError(
                f"the agent was trained {'with' if direct else 'without'} a direct link, which the observation shows: "
                f"train one with direct_link = {scenario.direct_link!r}"
            )
        self._layout = Layout(relays, self.lookahead, check_flag("traits", network.get("traits", False)), direct)
        self._translator = Translator(mode, scenario, utility, self.lookahead) if mode in TRANSLATED_MODES else None
        actions = make_action_mode(mode, scenario, utility)
        width = actions.choices if mode == "discrete" else math.prod(actions.space.shape or ())
        if self._shared:
            width = width - relays + 1 if mode == "priced" else width // relays
        inputs = self._layout._replace(relays=1) if self._shared else self._layout
        self._network = Network(network, arrays, inputs.size, width)

    def learned_actions(self, observations: np.ndarray) -> np.ndarray:
        """The network's own actions [env, ...], in `learned_mode`, for observations [env, feature]."""
        observations = self._layout.fit(np.asarray(observations, np.float32), any_relays=self._shared)
        if not self._shared:
            return self._network.actions(observations)
        own = observations[:, :-SHARED_FEATURES].reshape(len(observations), -1, self._layout.width)
        shared = observations[:, None, -SHARED_FEATURES:].repeat(own.shape[1], axis=1)
        x = self._network.last_layer(np.concatenate([own, shared], axis=2))
        if self.learned_mode == "priced":
            x = np.hstack([x[..., 0], np.ascontiguousarray(x[..., 1:].swapaxes(1, 2)).mean(axis=2)])
        return self._network.output(x.reshape(len(observations), -1))

    def actions(self, observations: np.ndarray) -> np.ndarray:
        """Scaled actions in [-1, 1], [env, 3·relays], for observations [env, feature].

        A split below 0.01 or a power below P_max/1000 is raised to that. So where P_max is far above what a store can
        pay for, call `act` with the view.
        """
        learned = self.learned_actions(observations)
        return self._translator.scaled(learned, np.asarray(observations)) if self._translator else learned

    def act(self, observation: np.ndarray, view: View | None = None) -> Action:
        """A flat scaled action or, from a priced or discrete agent that is given the view, the exact physical one."""
        if self._translator is None or view is None:
            return self.actions(observation[None])[0]
        return self._translator.physical(self.learned_actions(observation[None])[0], view)

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        """What `act` gives, for each episode."""
        learned = self.learned_actions(observations)
        return self._translator.physical(learned, views) if self._translator else learned
