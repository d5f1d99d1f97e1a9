"""What supports what: the one table of the methods that serve only some links and utilities (docs/solvers.md).

A method that is not listed needs only the link's and the utility's values, and serves every system.
"""

from collections.abc import Callable
from typing import NamedTuple

from .constants import Constants
from .utility import BUILT_IN, UTILITIES, Utility


class Setup(NamedTuple):
    """A system and a utility, which a method is asked to serve."""

    constants: Constants
    relays: int
    utility: Utility


class Need(NamedTuple):
    """A condition on a setup, and the words for it."""

    words: str
    is_met: Callable[[Setup], bool]


AMPLIFY = Need('forwarding = "amplify"', lambda setup: setup.constants.forwarding == "amplify")
DECODE = Need('forwarding = "decode"', lambda setup: setup.constants.forwarding == "decode")
NO_DIRECT_LINK = Need('direct_link = "none"', lambda setup: not setup.constants.hears_directly)
CHARGE_FIRST = Need('energy_order = "charge-first"', lambda setup: setup.constants.energy_order == "charge-first")
STORED_FIRST = Need(
    "energy that is stored before it is spent", lambda setup: setup.constants.energy_order != "same-slot"
)
SUM_OR_MIN = Need("the utility sum or min", lambda setup: setup.utility.name in UTILITIES)
BUILT_IN_UTILITY = Need("a built-in utility", lambda setup: setup.utility.name in BUILT_IN)
MONOTONE = Need("a link with monotone = True", lambda setup: setup.constants.monotone)
# Two-way decoding may trade one rate for the other, which only the built-in utilities are known not to mind.
NO_TRADE = Need(
    "one-way decoding or a built-in utility",
    lambda setup: setup.constants.one_way or not DECODE.is_met(setup) or BUILT_IN_UTILITY.is_met(setup),
)
ONE_AT_A_TIME = Need("max_selected = 1", lambda setup: setup.constants.most_selected(setup.relays) == 1)

NEEDS: dict[str, tuple[Need, ...]] = {
    # The slot optimiser. The general one serves every system.
    "tuned": (AMPLIFY, NO_DIRECT_LINK, STORED_FIRST, SUM_OR_MIN),
    # The inner solver. `grid` serves every system.
    "gp": (AMPLIFY, NO_DIRECT_LINK, CHARGE_FIRST, SUM_OR_MIN),
    "dual": (AMPLIFY, NO_DIRECT_LINK, CHARGE_FIRST, SUM_OR_MIN),
    # The bound's slot problem. Where none serves, there is no bound.
    "chords": (AMPLIFY, BUILT_IN_UTILITY),
    "cells": (MONOTONE, NO_TRADE, ONE_AT_A_TIME),
    "decoders": (DECODE, BUILT_IN_UTILITY),
}


def unmet(method: str, setup: Setup) -> str:
    """In words, what a method of `NEEDS` needs and the setup lacks. It is empty if the method serves the setup."""
    return " and ".join(need.words for need in NEEDS[method] if not need.is_met(setup))
