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
SUM_OR_MIN = Need("the utility sum or min", lambda setup: setup.utility.name in UTILITIES)
BUILT_IN_UTILITY = Need("a built-in utility", lambda setup: setup.utility.name in BUILT_IN)
MONOTONE = Need("a link with monotone = True", lambda setup: setup.constants.monotone)
ONE_AT_A_TIME = Need("max_selected = 1", lambda setup: setup.constants.most_selected(setup.relays) == 1)

NEEDS: dict[str, tuple[Need, ...]] = {
    # The slot optimiser. The general one serves every system.
    "tuned": (AMPLIFY, SUM_OR_MIN),
    # The inner solver. `grid` serves every system.
    "gp": (AMPLIFY, SUM_OR_MIN),
    "dual": (AMPLIFY, SUM_OR_MIN),
    # The bound's slot problem. Where neither serves, there is no bound.
    "chords": (AMPLIFY, BUILT_IN_UTILITY),
    "cells": (MONOTONE, ONE_AT_A_TIME),
}


def unmet(method: str, setup: Setup) -> str:
    """In words, what a method of `NEEDS` needs and the setup lacks. It is empty if the method serves the setup."""
    return " and ".join(need.words for need in NEEDS[method] if not need.is_met(setup))
