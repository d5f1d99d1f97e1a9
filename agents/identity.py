"""What makes two training runs the same run, so that a folder is only ever resumed by its own."""

import contextlib
import hashlib
import json
import math
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ..envs.tasks.playing import validation_score
from ..envs.tasks.task import Task
from ..support.errors import InputError
from ..support.fingerprint import digest, file_digest, is_code_digest
from .loading import run_agent
from .own.code import OwnCode
from .run_folder import WEIGHTS_FILE, Run, load_arrays

# Relative changes of an agent's validation score when it is played again. Between the two, no cause is certain.
_SAME_SCORE, _OTHER_SCORE = 1e-9, 1e-3


def source_digests(task: Task) -> dict[str, str]:
    """A hash of all in a task that a run folder only names: the user's own objects, and files."""
    return task.own_code() | task.files()


def agent_digest(path: Path) -> str:
    """A hash of what decides an agent's actions, wherever its files are and whenever they were written."""
    if not path.is_dir():
        return file_digest(path)
    run, arrays = Run.load(path), load_arrays(path / WEIGHTS_FILE)
    weights = {name: hashlib.sha256(array.tobytes()).hexdigest() for name, array in arrays.items()}
    return digest(run.algo, run.scenario, run.utility, run.env_options, run.config, run.network, weights)


def _settings(run: Run) -> list[dict[str, object]]:
    """All that must agree, in groups whose keys may coincide. `steps` may grow."""
    flat = {key: getattr(run, key) for key in ("algo", "utility", "seed", "action_mode", "lookahead")}
    scenario = {key: value for key, value in run.scenario.items() if key != "format"}
    return json.loads(json.dumps([flat | run.env_options, scenario, {"stock": False} | run.config]))


def _other_run(folder: Path, difference: str) -> InputError:
    return InputError(
        f"out = {str(folder)!r} holds another run, {difference}: "
        "use another folder, or that run's settings to resume it"
    )


def _warn_of_unchecked(folder: Path, what: str) -> None:
    warnings.warn(
        f"{folder} was written by an older release, which did not record {what}: "
        "if that has changed since, use another folder",
        stacklevel=4,
    )


def check_same_run(folder: Path, earlier: Run, asked: Run, varied: Collection[str] = ()) -> None:
    """Refuse unless `asked` has the folder's settings and files but for the `varied` keys, and no fewer steps.

    The user's own objects in the task are left to `check_same_code`.
    """
    for theirs, ours in zip(_settings(earlier), _settings(asked), strict=True):
        for key in ours | theirs:
            if theirs.get(key) != ours.get(key) and key not in varied:
                raise _other_run(folder, f"with {key} = {theirs.get(key)!r} (here {ours.get(key)!r})")
    for key, name in asked.own_code.items():
        # Code that failed before its first checkpoint may be mended.
        if earlier.sources.get(key) != asked.sources[key] and (folder / WEIGHTS_FILE).exists():
            raise _other_run(folder, f"whose {key} = {name!r} differed in its parameters or code")
    ours = asked.scenario
    if asked.steps < earlier.steps:
        raise _other_run(folder, f"with steps = {earlier.steps} (here {asked.steps}; only more can go on from it)")
    for key, value in asked.sources.items():
        if key in varied or is_code_digest(value):
            continue
        if earlier.sources.get(key, value) != value:
            raise _other_run(folder, f"whose {key} = {ours[key]!r} differed in the file's content")
        if key not in earlier.sources and not str(ours[key]).startswith("pvlib:"):
            _warn_of_unchecked(folder, f"the file's content for {key} = {ours[key]!r}")


class CodeChanges(NamedTuple):
    """Own objects that have the name which a run recorded, each as `key = name`.

    Attributes:
        changed: those with other parameters or code than in training.
        unknown: those of which a run from before 0.3.0 cannot tell.
    """

    changed: list[str]
    unknown: list[str]


def _score_change(folder: Path, run: Run, task: Task) -> float:
    """The relative change of the kept agent's validation score when it is played again; NaN if it cannot be."""
    stored_bps = run.progress.get("validation_utility_bps")
    # The value agent's stored score is of other episodes.
    if stored_bps and run.algo != "value" and (task.keys(), task.score.name) == (run.scenario, run.utility):
        with contextlib.suppress(InputError):
            agent = run_agent(folder, folder / WEIGHTS_FILE, task, OwnCode())
            return abs(validation_score(agent, task, run.config["validation_episodes"]) / stored_bps - 1)
    return math.nan


def code_changes(folder: Path, task: Task) -> CodeChanges:
    """Compare the user's own objects in a task with those of the same names that a folder's run was trained with."""
    run = Run.load(folder)
    theirs, ours = run.scenario | {"utility": run.utility}, task.keys() | {"utility": task.score.name}
    named = {key: f"{key} = {ours[key]!r}" for key in task.own_code() if key in ours and ours[key] == theirs.get(key)}
    if not named:
        return CodeChanges([], [])
    if all(is_code_digest(run.sources.get(key, "")) for key in named):
        found = task.own_code_on(run.scenario, named)
        return CodeChanges([named[key] for key in named if found.get(key) != run.sources[key]], [])
    change = _score_change(folder, run, task)
    # Where a slot's harvest can be spent at once, the slot optimiser of those releases chose other actions.
    if change > _OTHER_SCORE and not task.scenario.constants.same_slot:
        return CodeChanges([" or ".join(named.values())], [])
    return CodeChanges([], [] if change <= _SAME_SCORE else list(named.values()))


def check_same_code(folder: Path, task: Task) -> None:
    """Refuse if an own object that the folder's run was trained with has changed since."""
    changes = code_changes(folder, task)
    for named in changes.changed:
        raise _other_run(folder, f"whose {named} differed in the object's parameters or code")
    for named in changes.unknown:
        _warn_of_unchecked(folder, f"the object's parameters or code for {named}")
