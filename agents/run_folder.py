"""A run folder: `run.json` and plain arrays. It holds all that evaluation needs, and no code."""

import io
import json
import os
import platform
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, cast, get_origin

import numpy as np
from numpy.lib.npyio import NpzFile
from numpy.typing import ArrayLike

from ..envs.tasks.score import Score
from ..support.errors import InputError, check_choice
from ..support.files import check_format, read_json, write_atomic
from ..support.fingerprint import OWN_CODE
from ..support.libraries import installed_version

FORMAT = 3  # a run is written in the first format that can hold it, so that earlier releases read what they can play
RUN_FILE = "run.json"
WEIGHTS_FILE = "weights.npz"
CHECKPOINT_FILE = "checkpoint.npz"
FINAL_FILE = "final.npz"  # the last checkpoint of a finished run, from which more steps go on
ALGORITHMS = ("ppo", "sac", "td3", "dqn", "value")
SHIPPED = Path(__file__).parent / "shipped"

_PACKAGES = ("ehrelay", "numpy", "numba", "gymnasium", "cvxpy", "highspy", "torch", "stable-baselines3")


def versions() -> dict[str, str]:
    """The versions of Python and of the packages that decide a run's result."""
    return {"python": platform.python_version()} | {name: installed_version(name) for name in _PACKAGES}


def score_name(score: Score) -> str:
    """What `Run.progress` and TensorBoard call a validation score."""
    return "utility_bps" if score.in_mbps else "score"


@dataclass
class Run:
    """The content of `run.json`. Its tables are JSON, and so hold values of any type.

    Attributes:
        algo, seed, steps: as `train` takes them. The user's own learner is only named.
        utility: its name.
        scenario: as `Task.keys` gives it.
        env_options: `lookahead`, `action_mode` and the name of a `wrapper`, where they are not the defaults.
        config: the algorithm's settings, defaults included.
        network: what the algorithm's loader needs to rebuild the policy around the weights.
        progress: how far training came, and the validation score of the kept weights.
        command, versions: how it was made.
        sources: by scenario key, and for `utility`, `learner` and `wrapper`, a hash of the file or code that it names.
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
    sources: dict[str, str] = field(default_factory=dict)

    @property
    def action_mode(self) -> str:
        """The action mode that the agent learned in."""
        return self.env_options.get("action_mode", "scaled")

    @property
    def lookahead(self) -> int:
        """How many later slots the agent observes."""
        return self.env_options.get("lookahead", 0)

    @property
    def own_code(self) -> dict[str, str]:
        """The names of the user's `learner` and `wrapper`, as far as it has them."""
        names = {"learner": self.algo, "wrapper": self.env_options.get("wrapper", "")}
        return {key: name for key, name in names.items() if str(name).startswith(OWN_CODE)}

    @property
    def training(self) -> dict[str, Any]:
        """The scenario's keys with the `sources`: what tells the episodes that the agent has seen."""
        return self.scenario | {"sources": self.sources}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the folder's `run.json`, whole or not at all."""
        version = 1 if self.action_mode == "scaled" else 2
        if self.own_code or "family" in self.scenario:
            version = FORMAT
        write_atomic(Path(folder, RUN_FILE), json.dumps({"format": version, **vars(self)}, indent=1) + "\n")

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Run":
        """Read and check the folder's `run.json`."""
        path = Path(folder, RUN_FILE)
        data = {"sources": {}} | read_json(path)
        check_format(data, FORMAT, path)
        if missing := [key.name for key in fields(cls) if key.name not in data]:
            raise InputError(f"{path} lacks {', '.join(missing)}: use a folder that ehrelay-train wrote")
        for key in fields(cls):
            kind = cast(type, get_origin(key.type) or key.type)
            if not isinstance(data[key.name], kind):
                raise InputError(f"{path} has {key.name} = {data[key.name]!r:.60}: a {kind.__name__} is needed")
        if not data["algo"].startswith(OWN_CODE):
            check_choice(f"algo in {path}", data["algo"], ALGORITHMS)
        return cls(**{key.name: data[key.name] for key in fields(cls)})


def save_arrays(path: str | os.PathLike[str], arrays: Mapping[str, ArrayLike]) -> None:
    """Write plain arrays, whole or not at all."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    write_atomic(path, buffer.getvalue())


def load_arrays(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Read plain arrays. A pickle is refused unopened."""
    try:
        with open(path, "rb") as file, NpzFile(file, allow_pickle=False) as archive:
            return {name: np.asarray(archive[name]) for name in archive.files}
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read {path}: {error}; use a file of plain arrays that ehrelay-train wrote") from None
