"""Users' own code as a player: a Policy or an OfflineSolver, its class, a factory, a plain function, or a model."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ... import agents
from ...baselines import OfflineSolver, Policy
from ...baselines.causal.policy import Action
from ...envs import InputError, Instance, Scenario, View
from ...envs.actions import ACTION_MODES
from ...envs.core import MAX_LOOKAHEAD
from ...envs.system.utility import UtilityLike
from ...support.errors import check_choice, check_flag, check_integer
from ...support.own_code import describe_error, import_object
from .planners import OwnSolver
from .specs import PLANS, Options, Spec

_ENV_OPTIONS = ("action_mode", "lookahead")


class FunctionPolicy(Policy):
    """Calls `function(observation)`, adding `view` and a seeded `rng` where it has parameters of those names."""

    def __init__(
        self, function: Callable[..., Action], lookahead: int = 0, action_mode: str = "scaled", **options: object
    ) -> None:
        self.function, self.options = function, options
        self.lookahead = check_integer("lookahead", lookahead, 0, MAX_LOOKAHEAD)
        self.action_mode = check_choice("action_mode", action_mode, ACTION_MODES)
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

    def act(self, observation: np.ndarray, view: View) -> Action:
        """The function's answer."""
        extras = {name: view if name == "view" else self._rng for name in self._extras}
        return self.function(*[observation] * self._observes, **extras, **self.options)


@dataclass(frozen=True)
class _SolvingFunction:
    """Calls `function(instance, utility, seed, **options)`. One that needs no utility or seed may leave it out."""

    function: Callable[..., object]
    options: Options

    def arguments(self, instance: Instance | None, utility: UtilityLike, seed: int) -> inspect.BoundArguments:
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

    def __call__(self, instance: Instance, utility: UtilityLike, seed: int) -> object:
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


def _as_policy(given: object, name: str, scenario: Scenario, utility: UtilityLike, options: Options) -> Policy:
    if isinstance(given, Policy):
        if options:
            raise TypeError(f"a ready Policy takes no options, and got {', '.join(options)}")
        return given
    if hasattr(given, "predict"):
        return agents.model_policy(given, scenario, name, utility, **options)
    if not callable(given):
        raise TypeError("use a Policy, a function of the observation, a model with predict(), or an OfflineSolver")
    return FunctionPolicy(given, **options)


def _made_by(factory: Callable[..., object], setting: Options, options: Options) -> tuple[object, Options]:
    """What a class or a factory makes, and the options for that. The env's go to the factory only if it takes them."""
    wanted = inspect.signature(factory).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in wanted.values())
    left = {key: options[key] for key in _ENV_OPTIONS if key in options and key not in wanted and not takes_any}
    own = {key: value for key, value in options.items() if key not in left}
    made = factory(**{key: value for key, value in setting.items() if key in wanted}, **own)
    if not isinstance(made, Policy):
        plays = "action_mode" in options and not isinstance(made, OfflineSolver)
        return made, left | ({"action_mode": options["action_mode"]} if plays else {})
    if left:
        made = copy.copy(made)
        made.action_mode = check_choice("action_mode", left.get("action_mode", made.action_mode), ACTION_MODES)
        made.lookahead = check_integer("lookahead", left.get("lookahead", made.lookahead), 0, MAX_LOOKAHEAD)
    return made, {}


def own_player(spec: Spec, scenario: Scenario, utility: UtilityLike) -> Policy | OwnSolver:
    """A class, or a function with a `scenario` parameter, is called to make the player for this scenario."""
    given = import_object(spec.source, "policy") if spec.kind == "callable" else spec.given
    options = dict(spec.options)
    offline, plan_on = check_flag("offline", options.pop("offline", False)), options.pop("plan_on", None)
    try:
        if callable(given) and _is_factory(given):
            given, options = _made_by(given, {"scenario": scenario, "utility": utility}, options)
        if offline or isinstance(given, OfflineSolver):
            return _as_solver(given, options, plan_on or PLANS[0])
        if plan_on is not None:
            raise TypeError("plan_on is for solvers: use an OfflineSolver, or add offline=true")
        return _as_policy(given, spec.source, scenario, utility, options)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot make a policy of {spec.source}: {describe_error(error)}") from error
