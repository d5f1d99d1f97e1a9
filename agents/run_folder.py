"""A run folder: `run.json` and plain arrays. It holds all that evaluation needs, and no code."""

import io
import json
import os
import platform
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ..envs import InputError
from ..envs.files import check_format, read_json, write_atomic

FORMAT = 1
RUN_FILE = "run.json"
WEIGHTS_FILE = "weights.npz"
SHIPPED = Path(__file__).parent / "shipped"

_PACKAGES = ("ehrelay", "numpy", "numba", "gymnasium", "cvxpy", "highspy", "torch", "stable-baselines3")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}


@dataclass
class Run:
    """The content of `run.json`.

    Attributes:
        scenario: as `Scenario.to_dict` gives it.
        env_options: `lookahead` and `action_mode`, where they are not the defaults.
        config: the algorithm's settings, defaults included.
        network: what the algorithm's loader needs to rebuild the policy around the weights.
        progress: how far training came, and the validation score of the kept weights.
    """

    algo: str
    scenario: dict[str, Any]
    utility: str
    seed: int
    steps: int
    env_options: dict[str, Any] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)
    network: dict[str, Any] = field(default_factory=dict)
    progress: dict[str, Any] = field(default_factory=dict)
    command: str = ""
    versions: dict[str, str] = field(default_factory=versions)

    def save(self, folder: str | os.PathLike[str]) -> None:
        write_atomic(Path(folder, RUN_FILE), json.dumps({"format": FORMAT, **vars(self)}, indent=1) + "\n")

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Run":
        path = Path(folder, RUN_FILE)
        data = read_json(path)
        check_format(data, FORMAT, path)
        if missing := [key.name for key in fields(cls) if key.name not in data]:
            raise InputError(f"{path} lacks {', '.join(missing)}: use a folder that train.py wrote")
        return cls(**{key.name: data[key.name] for key in fields(cls)})


def save_arrays(path: str | os.PathLike[str], arrays: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    write_atomic(path, buffer.getvalue())


def load_arrays(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    try:
        with np.load(path, allow_pickle=False) as file:
            return dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path}: {error}; use a file of plain arrays that train.py wrote") from None
