"""Hashes of the parts of ehrelay, and of the libraries, that can change what a policy does."""

import functools

from ...baselines import solution
from ...support.fingerprint import digest, source_digest
from ...support.libraries import installed_version

SOLVER_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "highspy", "cvxpy", "clarabel", "scs")
AGENT_LIBRARIES = ("torch", "stable-baselines3", "sb3-contrib")

_SOLVING = ("baselines", "envs/system", "envs/control", "support/jit.py")
_PLAYING = ("envs", "evaluation/players", "evaluation/running/work.py")
_installed = functools.cache(installed_version)


def solver_version() -> str:
    """Of all that can change a built-in solver's answer: its source, the physics, and its libraries."""
    return digest(solution.SOLVER_VERSION, source_digest(*_SOLVING), [_installed(name) for name in SOLVER_LIBRARIES])


def playing_version() -> str:
    """The same, with the code that plays and measures an episode."""
    return digest(solver_version(), source_digest(*_PLAYING))


def agent_version() -> str:
    """Of the agents' code, their shipped weights and their libraries."""
    return digest(source_digest("agents"), [_installed(name) for name in AGENT_LIBRARIES])
