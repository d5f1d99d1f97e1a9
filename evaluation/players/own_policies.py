"""Users' own code as a player: a Policy or an OfflineSolver, its class, a factory, a plain function, or a model."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...agents.loading import policy_of_model
from ...agents.own.code import wrapper_of
from ...baselines.offline import OfflineSolver
from ...envs.tasks.policy import MAX_LOOKAHEAD, Action, Policy
from ...envs.tasks.task import Task
from ...support.errors import InputError, check_choice, check_flag, check_integer
from ...support.own_code import describe_error
from .planners import PLANS, Options, OwnSolver

_ENV_OPTIONS = ("action_mode", "lookahead", "wrapper")


def _with_env_options(policy: Policy, options: Options, task: Task) -> Policy:
    """The policy, or a copy of it that asks for another env."""
    if not options:
        return policy
    policy = copy.copy(policy)
    policy.action_mode = check_choice("action_mode", options.get("action_mode", policy.action_mode), task.action_modes)
    policy.lookahead = check_integer("lookahead", options.get("lookahead", policy.lookahead), 0, MAX_LOOKAHEAD)
    if options.get("wrapper") is not None:
        policy.env_wrapper = wrapper_of(options["wrapper"])
    return policy


class FunctionPolicy(Policy):
    """Calls `function(observation)`, adding `view` and a seeded `rng` where it has parameters of those names."""

    def __init__(self, function: Callable[..., Action], options: Options) -> None:
        self.function, self.options = function, options
        signature = inspect.signature(function)
        self._extras = [name for name in ("view", "rng") if name in signature.parameters]
        self._observes = next(iter(signature.parameters), None) not in self._extras
        try:
            signature.bind(*[None] * self._observes, **dict.fromkeys(self._extras), **options)
        except TypeError as error:
            if {"instance", "utility"} & signature.parameters.keys():
                raise TypeError(f"{error}; a function that plans a whole episode needs offline=true") from None
            raise
        self.reset(0)

    def reset(self, seed: int) -> None:
        """Seed the function's `rng`."""
        self._rng = np.random.default_rng(seed)

    def act(self, observation: np.ndarray, view: Any) -> Action:
        """The function's answer."""
        extras = {name: view if name == "view" else self._rng for name in self._extras}
        return self.function(*[observation] * self._observes, **extras, **self.options)


@dataclass(frozen=True)
class _SolvingFunction:
    """Calls `function(instance, utility, seed, **options)`. One that needs no utility or seed may leave it out."""

    function: Callable[..., object]
    options: Options

    def arguments(self, instance: Any, utility: Any, seed: int) -> inspect.BoundArguments:
        signature = inspect.signature(self.function)
        offered = {"utility": utility, "seed": seed}
        named = {name: value for name, value in offered.items() if name in signature.parameters}
        unnamed = [value for name, value in offered.items() if name not in named]
        positional: list[object] = [instance]
        for each in list(signature.parameters.values())[1:]:
            takes_place = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
            if each.kind == each.VAR_POSITIONAL:
                positional += unnamed
            elif takes_place and each.name in named:
                positional.append(named.pop(each.name))
            elif takes_place and each.default is each.empty and each.name not in self.options and unnamed:
                positional.append(unnamed.pop(0))
            else:
                break
        return signature.bind(*positional, **named, **self.options)

    def __call__(self, instance: Any, utility: Any, seed: int) -> object:
        bound = self.arguments(instance, utility, seed)
        return self.function(*bound.args, **bound.kwargs)


def _is_factory(given: object) -> bool:
    wanted = inspect.signature(given).parameters if inspect.isfunction(given) else ()
    return inspect.isclass(given) or ("scenario" in wanted and "instance" not in wanted)


def _as_solver(given: object, options: Options, plan_on: str) -> OwnSolver:
    if isinstance(given, Policy):
        raise TypeError("a Policy decides slot by slot, and takes no offline=true: write an OfflineSolver")
    if getattr(type(given), "solve", None) is OfflineSolver.solve:
        raise TypeError("an OfflineSolver needs a method solve(self, instance, utility, seed)")
    if not callable(function := getattr(given, "solve", given)):
        raise TypeError("use an OfflineSolver, or a function of the instance, the utility and the seed")
    solving = _SolvingFunction(function, options)
    solving.arguments(None, "", 0)  # a misspelt option is refused now, and not in every episode
    return OwnSolver(solving, on_forecast=check_choice("plan_on", plan_on, PLANS) == "forecast")


def _as_policy(given: object, name: str, task: Task, options: Options) -> Policy:
    if hasattr(given, "predict") and not isinstance(given, Policy):
        return policy_of_model(given, task, name, options)
    own = {key: value for key, value in options.items() if key not in _ENV_OPTIONS}
    if "wrapper" in options and inspect.isfunction(given) and "wrapper" in inspect.signature(given).parameters:
        own["wrapper"] = options["wrapper"]
    of_env = {key: value for key, value in options.items() if key not in own}
    if isinstance(given, Policy):
        if refused := options.keys() - {"wrapper"}:
            raise TypeError(f"a ready Policy takes no options but wrapper, and got {', '.join(sorted(refused))}")
        return _with_env_options(given, of_env, task)
    if not callable(given):
        raise TypeError("use a Policy, a function of the observation, a model with predict(), or an OfflineSolver")
    return _with_env_options(FunctionPolicy(given, own), {"action_mode": task.action_modes[0]} | of_env, task)


def _made_by(factory: Callable[..., object], task: Task, options: Options) -> tuple[object, Options]:
    """What a class or a factory makes, and the options for that. The env's go to the factory only if it takes them."""
    wanted = inspect.signature(factory).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in wanted.values())
    left = {key: options[key] for key in _ENV_OPTIONS if key in options and key not in wanted and not takes_any}
    own = {key: value for key, value in options.items() if key not in left}
    setting = {"scenario": task.scenario, "utility": task.utility}
    made = factory(**{key: value for key, value in setting.items() if key in wanted}, **own)
    if not isinstance(made, Policy):
        plays = "action_mode" in options and not isinstance(made, OfflineSolver)
        return made, left | ({"action_mode": options["action_mode"]} if plays else {})
    return _with_env_options(made, left, task), {}


def own_player(given: object, name: str, options: Options, task: Task) -> Policy | OwnSolver:
    """A class, or a function with a `scenario` parameter, is called to make the player for this task."""
    options = dict(options)
    offline, plan_on = check_flag("offline", options.pop("offline", False)), options.pop("plan_on", None)
    try:
        if callable(given) and _is_factory(given):
            given, options = _made_by(given, task, options)
        if offline or isinstance(given, OfflineSolver):
            return _as_solver(given, options, plan_on or PLANS[0])
        if plan_on is not None:
            raise TypeError("plan_on is for solvers: use an OfflineSolver, or add offline=true")
        return _as_policy(given, name, task, options)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot make a policy of {name}: {describe_error(error)}") from error
