"""Fit the general agent to one scenario, by trials on its training episodes.

The network's outputs are rescaled, which mends a worth that is too high or too low throughout. The result then meets
its rivals: the specialist of the scenario's name, and the tuned rules, which guard against a scenario far from all that
the network has seen. With a system or a utility that it never saw, a rule plays unless a network surely beats it.
The work is a fixed number of decisions, so the result does not depend on the machine's speed.
"""

import functools
import sys
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...baselines.causal.policy import Policy
from ...baselines.causal.registry import make_rule
from ...baselines.causal.tuning import climb, episodes_for, utilities_bps
from ...envs import InputError, Scenario
from ...envs.system.utility import Utility
from ..value.agent import NetworkAgent
from ..value.combining import combining
from .shipped import general_file, load_weights, specialist_files, trained_for

TRIAL_DECISIONS = 3200
PLAYERS = ("general", "specialist", "lyapunov", "best-relay", "untrained")
_FEWEST_EPISODES = 16  # with fewer, no difference would be sure, so no trial is played
_SURE = 2.0  # standard errors by which a change must gain


class Choice(NamedTuple):
    """What an adaptation found."""

    player: str = "general"  # one of `PLAYERS`
    mean: float = 1.0  # the factor on the general network's worth or, under `min`, on its mean least rate
    spread: float = 1.0  # the factor on the spread of that rate


def never_seen(scenario: Scenario, utility: Utility) -> str:
    """In words, what the general agent was not trained with; empty if there is nothing."""
    constants = scenario.constants
    name = utility.name
    is_new = {
        f"forwarding = {constants.link_name}": constants.link_name != "amplify",
        f"max_selected = {constants.max_selected}": constants.most_selected(scenario.relays) < scenario.relays,
        f"direct_link = {constants.direct_link}": constants.hears_directly,
        f"energy_order = {constants.energy_order}": constants.energy_order != "charge-first",
        f"utility = {name}": name != trained_for(utility),
    }
    return " or ".join(words for words in is_new if is_new[words])


def _notes(choice: Choice, unseen: str) -> tuple[str, ...]:
    is_network = choice.player in ("general", "specialist")
    if unseen and choice.player == "specialist":
        return ("pretrained plays the specialist of this scenario's name, which beat the best rule in its trials.",)
    if unseen and is_network:
        return (
            f"pretrained never saw {unseen}, but its network beat the best rule on this scenario's training episodes.",
        )
    if unseen:
        return (f"pretrained plays as {choice.player}: its network never saw {unseen}, and is not surely better.",)
    if is_network:
        return ()
    return (f"pretrained plays as {choice.player}, which beat its network on this scenario's training episodes.",)


def adapted(choice: Choice, scenario: Scenario, utility: Utility) -> Policy:
    """The policy that a choice stands for."""
    policy: Policy
    if choice.player == "general":
        weights = load_weights(general_file(utility)).rescaled(choice.mean, choice.spread)
        policy = NetworkAgent(weights, scenario, utility)
    elif choice.player == "specialist":
        policy = NetworkAgent(load_weights(specialist_files(utility)[scenario.name]), scenario, utility)
    else:
        policy = make_rule(choice.player, scenario, utility)
        policy.plays_as = choice.player  # type: ignore[attr-defined]  # for the tables and figures
    policy.notes = _notes(choice, never_seen(scenario, utility))
    return policy


def _surely_better(challenger_bps: np.ndarray, holder_bps: np.ndarray) -> bool:
    gain_bps = challenger_bps - holder_bps
    return bool(gain_bps.mean() > _SURE * gain_bps.std(ddof=1) / np.sqrt(gain_bps.size))


def adapt(scenario: Scenario, utility: Utility, progress: bool) -> Choice:
    """The general agent as it is or, where it meets something new, a rule; or whatever surely beats that."""
    rules = [Choice("lyapunov"), Choice("best-relay")] * _has_validation(scenario)
    is_new = bool(never_seen(scenario, utility))
    best = next(iter(rules), Choice("untrained")) if is_new else Choice()
    episodes = episodes_for(scenario, TRIAL_DECISIONS)
    if episodes < _FEWEST_EPISODES:
        return best
    if progress:
        print(f"adapting pretrained to {scenario.name}", file=sys.stderr)
    with tqdm(unit=" trials", disable=None if progress else True, leave=False) as bar:

        @functools.cache
        def trial_bps(choice: Choice) -> np.ndarray:
            played_bps = utilities_bps(adapted(choice, scenario, utility), scenario, utility, "train", episodes)
            bar.update()
            return played_bps

        def rescaled(factors: dict[str, float]) -> Choice:
            return Choice("general", factors["mean"], factors["spread"])

        ladders = combining(utility).ladders
        factors = climb(lambda each: trial_bps(rescaled(each)).mean(), ladders, {"mean": 1.0, "spread": 1.0})
        networks = [rescaled(factors), *[Choice("specialist")] * (scenario.name in specialist_files(utility))]
        for rival in [*rules, Choice("untrained"), *networks] if is_new else networks + rules:
            best = rival if _surely_better(trial_bps(rival), trial_bps(best)) else best
    return best


def _has_validation(scenario: Scenario) -> bool:
    """Whether the rules can be tuned: a short trace may have no validation episode."""
    try:
        scenario.sample(partition="validation")
    except InputError:
        return False
    return True
