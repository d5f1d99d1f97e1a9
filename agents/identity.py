"""What makes two training runs the same run, so that a folder is only ever resumed by its own."""

import json
import warnings
from collections.abc import Collection
from pathlib import Path

from ..envs import InputError, Scenario
from ..envs.system.utility import Utility, UtilityLike
from ..support.fingerprint import file_digest, fingerprint
from .run_folder import Run

_OWN_MODEL_KEYS = ("fading", "renewable", "harvester", "forwarding")


def code_digests(scenario: Scenario, utility: UtilityLike = "sum") -> dict[str, str]:
    """By scenario key, and for `utility`, a hash of the parameters and code of the user's own object."""
    values = {key: getattr(scenario, key) for key in _OWN_MODEL_KEYS} | {"utility": Utility.of(utility).given}
    return {key: fingerprint(value) for key, value in values.items() if not isinstance(value, str)}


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


def _settings(run: Run) -> dict[str, object]:
    """All that must agree, by key. `steps` may grow."""
    flat = {key: getattr(run, key) for key in ("algo", "utility", "seed", "action_mode", "lookahead")}
    scenario = {key: value for key, value in run.scenario.items() if key != "format"}
    return json.loads(json.dumps(flat | {"stock": False} | scenario | run.config))


def check_same_run(folder: Path, earlier: Run, asked: Run, varied: Collection[str] = ()) -> None:
    """Refuse unless `asked` is the folder's run but for the `varied` keys, with as many steps or more."""

    def refusal(difference: str) -> InputError:
        return InputError(
            f"out = {str(folder)!r} holds another run, {difference}: "
            "use another folder, or that run's settings to resume it"
        )

    theirs, ours = _settings(earlier), _settings(asked)
    for key in ours | theirs:
        if theirs.get(key) != ours.get(key) and key not in varied:
            raise refusal(f"with {key} = {theirs.get(key)!r} (here {ours.get(key)!r})")
    if asked.steps < earlier.steps:
        raise refusal(f"with steps = {earlier.steps} (here {asked.steps}; only more can go on from it)")
    for key, value in asked.sources.items():
        if key in varied:
            continue
        what = "the file's content" if key.endswith("_path") else "the object's parameters or code"
        if earlier.sources.get(key, value) != value:
            raise refusal(f"whose {key} = {ours[key]!r} differed in {what}")
        if key not in earlier.sources and not str(ours[key]).startswith("pvlib:"):
            warnings.warn(
                f"{folder} was written by an older release, which did not record {what} for {key} = {ours[key]!r}: "
                "if that has changed since, use another folder",
                stacklevel=4,
            )
