"""What a stored result was made by.

A policy's *identity* is what the user named: if it differs, the folder holds another policy's results. Its *version* is
all else that decides its actions, such as ehrelay's code: if that differs, its episodes are played again.
"""

import functools
import hashlib
import os
import sys
import uuid
from importlib import metadata
from pathlib import Path

from ...agents.identity import code_digests
from ...agents.run_folder import WEIGHTS_FILE, Run, load_arrays
from ...baselines import solution
from ...envs import Scenario
from ...envs.exchange.schedules import StoredSchedules
from ...support.fingerprint import digest, file_digest, fingerprint, source_digest
from ...support.own_code import module_name
from .build import Player
from .planners import OwnSolver
from .specs import Spec

_SOLVING = ("baselines", "envs/system", "envs/control", "support/jit.py")
_SOLVER_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "highspy", "cvxpy", "clarabel", "scs")
_PLAYING = ("envs", "evaluation/players", "evaluation/statistics/metrics.py")
_AGENT_LIBRARIES = ("torch", "stable-baselines3", "sb3-contrib")
# Weights and programs, which may be opened unwatched: by a compiled library, another program, or an earlier call.
_OPENED_ELSEWHERE = (
    *(".onnx", ".h5", ".hdf5", ".keras", ".safetensors", ".tflite", ".pb", ".pt", ".pth", ".ckpt", ".bin", ".model"),
    *(".ubj", ".npy", ".npz", ".pkl", ".pickle", ".joblib", ".zip", ".parquet", ".mat"),
    *(".m", ".jl", ".py", ".so", ".dll", ".dylib", ".exe"),
)


@functools.cache
def _installed(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""


def solver_version() -> str:
    """A hash of all that can change a built-in solver's answer: its source, the physics, and its libraries."""
    libraries = [_installed(name) for name in _SOLVER_LIBRARIES]
    return digest(solution.SOLVER_VERSION, source_digest(*_SOLVING), libraries)


def playing_version() -> str:
    """A hash of the code that plays and measures an episode."""
    return digest(solver_version(), source_digest(*_PLAYING))


def agent_digest(path: Path) -> str:
    """A hash of what decides an agent's actions, wherever its files are and whenever they were written."""
    if not path.is_dir():
        return file_digest(path)
    run, arrays = Run.load(path), load_arrays(path / WEIGHTS_FILE)
    weights = {name: hashlib.sha256(array.tobytes()).hexdigest() for name, array in arrays.items()}
    return digest(run.algo, run.scenario, run.utility, run.env_options, run.config, run.network, weights)


def identity(spec: Spec) -> str:
    """Of a user's code, only the name and the options: `inputs.py` follows its files."""
    if spec.by_point:
        return digest([identity(each) for each in spec.by_point])
    if spec.kind == "agent" and spec.own:
        statistics = file_digest(str(spec.options.get("vec_normalize", "")))
        return digest(agent_digest(Path(spec.source)), spec.options, statistics)
    return digest(spec.source, {} if spec.kind == "object" else spec.options)


def _in_memory(spec: Spec, player: Player) -> str:
    """The user's code and values as they are loaded, and the files and environment variables that they name."""
    texts: set[str] = set()
    try:
        loaded = fingerprint(player, texts)
    except Exception:  # nothing is known of it, so nothing is reused
        return uuid.uuid4().hex
    home = os.path.dirname(getattr(sys.modules.get(module_name(spec.source)), "__file__", None) or "")
    named = [text for text in sorted(texts) if text.isprintable()]
    files = [os.path.join(place, text) for text in named if text.endswith(_OPENED_ELSEWHERE) for place in ("", home)]
    return digest(loaded, [file_digest(file) for file in files], {name: os.environ.get(name) for name in named})


def _statistics_digest(scenario: Scenario) -> str:
    """Of what rules and agents are tuned on, which includes weather that no test episode has."""
    files = map(file_digest, (scenario.trace_path, scenario.channels_path))
    return digest(scenario.to_dict(), code_digests(scenario), *files)


def version(spec: Spec, player: Player, scenario: Scenario) -> str:
    """Of a player that has not yet played. An object from Python has a new one each time, so it is always played."""
    parts = [identity(spec), playing_version()]
    if spec.kind == "object":
        parts.append(uuid.uuid4().hex)
    elif spec.kind == "callable":
        parts.append(_in_memory(spec, player))
    elif isinstance(player, OwnSolver) and isinstance(player.function, StoredSchedules):
        parts.append(player.function.digest)
    if spec.kind in ("agent", "callable"):
        parts += [source_digest("agents"), *map(_installed, _AGENT_LIBRARIES)]  # with the shipped weights
    if spec.kind in ("rule", "agent", "callable"):
        parts.append(_statistics_digest(scenario))
    return digest(parts)
