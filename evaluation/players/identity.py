"""What a stored result was made by.

A policy's *identity* is what the user named: if it differs, the folder holds another policy's results. Its *version* is
all else that decides its actions, such as ehrelay's code: if that differs, its episodes are played again.
"""

import functools
import hashlib
import sys
import uuid
from pathlib import Path

from ...agents.run_folder import WEIGHTS_FILE, Run, load_arrays
from ...baselines import solution
from ...envs import Scenario
from ...envs.exchange.schedules import StoredSchedules
from ...support.fingerprint import digest, file_digest, plain_source, source_digest
from ...support.libraries import installed_version
from ...support.own_code import module_name
from .build import Player
from .planners import OwnSolver
from .specs import Spec

_SOLVING = ("baselines", "envs/system", "envs/control", "support/jit.py")
_SOLVER_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "highspy", "cvxpy", "clarabel", "scs")
_PLAYING = ("envs", "evaluation/players", "evaluation/statistics/metrics.py")
_AGENT_LIBRARIES = ("torch", "stable-baselines3", "sb3-contrib")
_installed = functools.cache(installed_version)


def solver_version() -> str:
    """A hash of all that can change a built-in solver's answer: its source, the physics, and its libraries."""
    libraries = [_installed(name) for name in _SOLVER_LIBRARIES]
    return digest(solution.SOLVER_VERSION, source_digest(*_SOLVING), libraries)


def libraries(specs: list[Spec]) -> tuple[str, ...]:
    """Those whose versions can change what these policies do."""
    return _SOLVER_LIBRARIES + _AGENT_LIBRARIES * any(spec.kind == "agent" for spec in specs)


def agent_digest(path: Path) -> str:
    """A hash of what decides an agent's actions, wherever its files are and whenever they were written."""
    if not path.is_dir():
        return file_digest(path)
    run, arrays = Run.load(path), load_arrays(path / WEIGHTS_FILE)
    weights = {name: hashlib.sha256(array.tobytes()).hexdigest() for name, array in arrays.items()}
    return digest(run.algo, run.scenario, run.utility, run.env_options, run.config, run.network, weights)


def identity(spec: Spec) -> str:
    """Of a user's code, only the name and the options: what it computes is checked by playing it again."""
    if spec.by_point:
        return digest([identity(each) for each in spec.by_point])
    if spec.kind == "agent" and spec.own:
        statistics = file_digest(str(spec.options.get("vec_normalize", "")))
        return digest(agent_digest(Path(spec.source)), spec.options, statistics)
    return digest(spec.source, {} if spec.kind == "object" else spec.options)


def module_digests(specs: list[Spec]) -> dict[str, str]:
    """By the label of each policy that is named as `module:name`, a hash of that module's source text."""
    named = (spec for spec in specs if spec.kind == "callable")
    return {spec.label: digest(plain_source(sys.modules[module_name(spec.source)])) for spec in named}


def version(spec: Spec, player: Player, scenario: Scenario) -> str:
    """Of a player that has not yet played. An object from Python has a new one each time, so it is always played."""
    parts = [identity(spec), solver_version(), source_digest(*_PLAYING)]
    if spec.kind == "object":
        parts.append(uuid.uuid4().hex)
    elif isinstance(player, OwnSolver) and isinstance(player.function, StoredSchedules):
        parts.append(player.function.digest)
    if spec.kind in ("agent", "callable"):
        parts += [source_digest("agents"), *map(_installed, _AGENT_LIBRARIES)]  # with the shipped weights
    if spec.kind in ("rule", "agent", "callable"):
        # What rules and agents are tuned on includes weather and channels that no test episode has.
        parts.append(digest(scenario.to_dict(), *map(file_digest, (scenario.trace_path, scenario.channels_path))))
    return digest(parts)
