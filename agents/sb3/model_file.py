"""What Stable-Baselines3 saves: a model's `.zip` and a `VecNormalize`'s statistics. Loading either unpickles it."""

import importlib
import os
import pickle
import zipfile
from pathlib import Path

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from ...envs import InputError
from ...support.libraries import require

# The file does not name its algorithm, but its policy's package and one of its settings give it away. The first match
# counts. DDPG is saved as a TD3.
_BY_PACKAGE = {
    "sb3_contrib.common.maskable": "sb3_contrib.MaskablePPO",
    "sb3_contrib.common.recurrent": "sb3_contrib.RecurrentPPO",
    "sb3_contrib.qrdqn": "sb3_contrib.QRDQN",
    "sb3_contrib.tqc": "sb3_contrib.TQC",
    "sb3_contrib.crossq": "sb3_contrib.CrossQ",
    "sb3_contrib.ars": "sb3_contrib.ARS",
    "stable_baselines3.dqn": "stable_baselines3.DQN",
    "stable_baselines3.sac": "stable_baselines3.SAC",
    "stable_baselines3.td3": "stable_baselines3.TD3",
}
_BY_SETTING = {
    "cg_max_steps": "sb3_contrib.TRPO",
    "clip_range": "stable_baselines3.PPO",
    "gae_lambda": "stable_baselines3.A2C",
}
_OTHER_LIBRARY = (
    "; if another library saved it, such as SBX, load it with that library, "
    "and pass the model object to evaluate or model_policy"
)


def _algorithm(path: Path) -> type[BaseAlgorithm]:
    with path.open("rb") as file:
        data = load_from_zip_file(file, device="cpu")[0] or {}
    modules = [base.__module__ for base in getattr(data.get("policy_class"), "__mro__", ())]
    names = [name for module in modules for package, name in _BY_PACKAGE.items() if module.startswith(package)]
    names += [name for setting, name in _BY_SETTING.items() if setting in data]
    if not names:
        raise ValueError("it holds no such model")
    package, _, name = names[0].partition(".")
    return getattr(importlib.import_module(package), name)


def _reason(error: Exception) -> str:
    return f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:200]


def load_model(path: Path) -> BaseAlgorithm:
    """The model in a `.zip`, of whichever algorithm, fit for acting only."""
    try:
        # Acting needs no replay buffer, and the saved seed would reseed the caller's global generators.
        return _algorithm(path).load(path, device="cpu", custom_objects={"buffer_size": 1, "seed": None})
    except Exception as error:  # unpickling can raise anything
        if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("sb3_contrib"):
            require(f"loading {path}", "sb3-contrib")
        kinds = "PPO, A2C, SAC, TD3, DDPG or DQN, or a model of sb3-contrib"
        advice = _OTHER_LIBRARY if zipfile.is_zipfile(path) else ""
        raise InputError(f"cannot load {path} as a saved {kinds}: {_reason(error)}{advice}") from error


def load_normalizer(given: str | os.PathLike[str] | VecNormalize) -> VecNormalize:
    """The statistics that `VecNormalize.save` wrote. A `VecNormalize` passes through."""
    try:
        loaded = given if isinstance(given, VecNormalize) else pickle.loads(Path(given).expanduser().read_bytes())
        if not isinstance(loaded, VecNormalize):
            raise TypeError(f"it holds a {type(loaded).__name__}")
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"vec_normalize = {given!r} is no file of VecNormalize.save: {_reason(error)}") from error
    return loaded
