"""The causal baselines by name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from ...envs import Scenario
from ...envs.system.utility import Utility, UtilityLike
from ...support.errors import Check, check_choice, check_number
from ...support.unset import DEFAULT_UTILITY
from ..idle_options import idle_notes
from ..options import checked, count, share
from .dp import DynamicProgramme
from .forecast import HORIZON
from .greedy import GreedyRule
from .lyapunov import LyapunovRule
from .mpc import make_mpc
from .policy import Policy
from .rules import ConstantRule, RandomRule
from .untrained import Untrained


class Rule(NamedTuple):
    """A causal baseline's entry in the registry.

    Attributes:
        make: gives the policy, when called with the scenario, the `Utility` and the options that the user set.
        options: each option's check, by name.
        plays_any: False if it refuses some scenarios.
    """

    make: Callable[..., Policy]
    options: Mapping[str, Check] = {}
    plays_any: bool = True


_REGISTRY = {
    "random": Rule(lambda scenario, utility: RandomRule()),
    "all-on": Rule(partial(ConstantRule, single=False), {"split": share, "power": share}),
    "best-relay": Rule(partial(ConstantRule, single=True), {"split": share, "power": share}),
    "greedy": Rule(GreedyRule),
    "mpc": Rule(
        make_mpc,
        {
            "horizon": count(1, HORIZON),
            "tries": count(0),
            "optimism": partial(check_number, low=-5.0, high=5.0),
            "reserve": share,
        },
    ),
    "lyapunov": Rule(
        LyapunovRule,
        {
            "price": partial(check_number, high=1e9),
            "decay": partial(check_number, high=100.0),
            "taper": partial(check_number, low=1.0),
            "level": partial(check_number, high=100.0, above=True),
            "margin": share,
        },
    ),
    "dp": Rule(
        DynamicProgramme, {"grid": count(4, 1024), "levels": count(2, 256), "samples": count(1, 4096)}, plays_any=False
    ),
    "untrained": Rule(Untrained),
}
RULE_NAMES = tuple(_REGISTRY)
"""All the names that `make_rule` takes."""
RULES = tuple(name for name, rule in _REGISTRY.items() if rule.plays_any)
"""The names of the rules that play any scenario."""


def make_rule(name: str, scenario: Scenario | str, utility: UtilityLike = DEFAULT_UTILITY, **options: object) -> Policy:
    """A causal baseline, tuned or fitted for the scenario. Keep it for many episodes: that takes up to a few seconds.

    Args:
        name: one of `RULE_NAMES`. Those in `RULES` play any scenario; `dp` refuses what it cannot model.
        scenario: a `Scenario`, a shipped one's name, or a TOML path.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        options: the rule's own (docs/policies.md). Those of `all-on`, `best-relay` and `lyapunov` that are left out
            are tuned on validation episodes.

    Returns:
        The policy. All but `mpc` and `dp` have a batched form. Its `notes` name any option that has no effect here.

    Example:
        >>> rule = make_rule("best-relay", "zigbee", split=1.0)
        >>> 0 < rule.power <= 1
        True
    """
    rule = _REGISTRY[check_choice("rule", name, RULE_NAMES)]
    settings = checked(name, options, rule.options)
    scenario = Scenario.load(scenario)
    utility = Utility.of(utility, scenario.constants)
    policy = rule.make(scenario, utility, **settings)
    policy.notes = [*policy.notes, *idle_notes(name, settings, scenario, utility)]
    return policy
