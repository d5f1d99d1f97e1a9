"""What makes two training runs the same run, so that a folder is only ever resumed by its own."""

import contextlib
import hashlib
import json
import math
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ..baselines.relay_task import RelayTask
from ..envs import InputError, Scenario
from ..envs.scenarios.own_digests import OWN_MODEL_KEYS, code_digests
from ..envs.system.utility import Utility, UtilityLike
from ..envs.tasks.task import Task
from ..support.fingerprint import OWN_CODE, digest, file_digest, is_code_digest
from .loading import run_agent
from .run_folder import WEIGHTS_FILE, Run, load_arrays
from .validation import validation_utility_bps

# Relative changes of an agent's validation score when it is played again. Between the two, no cause is certain.
_SAME_SCORE, _OTHER_SCORE = 1e-9, 1e-3


def file_digests(scenario: Scenario) -> dict[str, str]:
    """By scenario key, a hash of the content of the file that it names."""
    digests = {}
    if scenario.trace_path:
        digests["trace_path"] = file_digest(scenario.trace_source.file)
    if scenario.channels_path:
        digests["channels_path"] = scenario.channel_file.digest
    return digests


def source_digests(scenario: Scenario, utility: UtilityLike = "sum") -> dict[str, str]:
    """A hash of all that a run folder only names: the `code_digests` and the `file_digests`."""
    return code_digests(scenario, utility) | file_digests(scenario)


def agent_digest(path: Path) -> str:
    """A hash of what decides an agent's actions, wherever its files are and whenever they were written."""
    if not path.is_dir():
        return file_digest(path)
    run, arrays = Run.load(path), load_arrays(path / WEIGHTS_FILE)
    weights = {name: hashlib.sha256(array.tobytes()).hexdigest() for name, array in arrays.items()}
    return digest(run.algo, run.scenario, run.utility, run.env_options, run.config, run.network, weights)


def _settings(run: Run) -> dict[str, object]:
    """All that must agree, by key. `steps` may grow."""
    flat = {key: getattr(run, key) for key in ("algo", "utility", "seed", "action_mode", "lookahead")}
    scenario = {key: value for key, value in run.scenario.items() if key != "format"}
    return json.loads(json.dumps(flat | {"stock": False} | scenario | run.config))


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

    The user's own objects are left to `check_same_code`.
    """
    theirs, ours = _settings(earlier), _settings(asked)
    for key in ours | theirs:
        if theirs.get(key) != ours.get(key) and key not in varied:
            raise _other_run(folder, f"with {key} = {theirs.get(key)!r} (here {ours.get(key)!r})")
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


def _changed_keys(run: Run, objects: dict[str, object], utility: Utility) -> list[str]:
    """Probe the objects on the run's own scenario, without its files: no probe reads one, and they may be gone."""
    left_out = {"renewable"} | {key for key, value in run.scenario.items() if str(value).startswith(OWN_CODE)}
    keys = {
        key: run.scenario[key] for key in run.scenario.keys() - left_out if not key.startswith(("trace_", "channels_"))
    }
    try:
        digests = code_digests(Scenario.from_dict(keys | objects), utility)
    except InputError:  # the objects do not even serve that scenario
        return list(objects)
    return [key for key, found in digests.items() if found != run.sources.get(key)]


def _score_change(folder: Path, run: Run, scenario: Scenario, utility: Utility) -> float:
    """The relative change of the kept agent's validation score when it is played again; NaN if it cannot be."""
    stored_bps = run.progress.get("validation_utility_bps")
    if stored_bps and (scenario.to_dict(), utility.name) == (run.scenario, run.utility):
        with contextlib.suppress(InputError):
            agent = run_agent(folder, folder / WEIGHTS_FILE, scenario, utility)
            score_bps = validation_utility_bps(agent, scenario, utility, run.config["validation_episodes"])
            return abs(score_bps / stored_bps - 1)
    return math.nan


def code_changes(folder: Path, task: Task) -> CodeChanges:
    """Compare the user's own objects with those of the same names that a folder's run was trained with."""
    if not isinstance(task, RelayTask):
        return CodeChanges([], [])
    run, scenario, utility = Run.load(folder), task.scenario, task.scoring
    theirs, ours = run.scenario | {"utility": run.utility}, scenario.to_dict() | {"utility": utility.name}
    own = [key for key in (*OWN_MODEL_KEYS, "utility") if str(ours.get(key)).startswith(OWN_CODE)]
    named = {key: f"{key} = {ours[key]!r}" for key in own if ours[key] == theirs.get(key)}
    if not named:
        return CodeChanges([], [])
    if all(is_code_digest(run.sources.get(key, "")) for key in named):
        changed = _changed_keys(run, {key: getattr(scenario, key) for key in named if key != "utility"}, utility)
        return CodeChanges([named[key] for key in named if key in changed], [])
    change = _score_change(folder, run, scenario, utility)
    # Where a slot's harvest can be spent at once, the slot optimiser of those releases chose other actions.
    if change > _OTHER_SCORE and not scenario.constants.same_slot:
        return CodeChanges([" or ".join(named.values())], [])
    return CodeChanges([], [] if change <= _SAME_SCORE else list(named.values()))


def check_same_code(folder: Path, scenario: Scenario, utility: Utility) -> None:
    """Refuse if an own object that the folder's run was trained with has changed since."""
    changes = code_changes(folder, RelayTask(scenario, utility))
    for named in changes.changed:
        raise _other_run(folder, f"whose {named} differed in the object's parameters or code")
    for named in changes.unknown:
        _warn_of_unchecked(folder, f"the object's parameters or code for {named}")
