"""`results.json`: what an evaluation was asked to do."""

import json
from pathlib import Path
from typing import Any

from ...envs import InputError, Scenario, scenario_names
from ...support.files import check_format, read_json, write_atomic

FORMAT = 3
MANIFEST = "results.json"
BATCH_NOTE = "Played many episodes at once, and timed by each one's share (see --no-batch)"  # how one of `notes` begins

Manifest = dict[str, Any]  # JSON, as `Results.manifest` shows it to users; `load_results` lists the keys

_KEYS = (
    *("scenario", "utility", "seed", "partition", "episodes", "episodes_digest", "outage_mbps", "policies"),
    *("sweep_key", "sweep_values", "reference", "compare", "notes", "runs"),
)
_ADDED_IN_FORMAT_2 = ("sweep_axes", "points", "changed")


def read_manifest(folder: Path) -> Manifest:
    """With the keys of the newest format, whichever `format` says it was written in."""
    manifest = read_json(folder / MANIFEST)
    check_format(manifest, FORMAT, folder / MANIFEST)
    needed = _KEYS if manifest["format"] == 1 else _KEYS + _ADDED_IN_FORMAT_2
    if missing := [key for key in needed if key not in manifest]:
        raise InputError(f"{folder / MANIFEST} lacks {', '.join(missing)}: use a folder that ehrelay-evaluate wrote")
    manifest.setdefault("own_code", {})
    if manifest["format"] == 1:
        key = manifest["sweep_key"]
        manifest["sweep_axes"] = [[key]] if key else []
        manifest["points"] = [{key: value} if key else {} for value in manifest["sweep_values"]]
        manifest["changed"] = changed_keys(manifest["scenario"], [key])
        for policy in manifest["policies"]:
            built_in = policy["kind"] in ("rule", "solver") or policy["source"] == "pretrained"
            policy |= {"own": not built_in, "offline": policy["kind"] == "solver"}
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Whole or not at all."""
    write_atomic(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def changed_keys(values: Manifest, swept: list[str], before: Scenario | None = None) -> Manifest:
    """A scenario's keys that differ from the shipped scenario of its name, or else from `before`."""
    if values["name"] in scenario_names():
        before = Scenario.load(values["name"])
    if before is None:
        return {}
    old = before.to_dict()
    # A file leaves out the keys that are not set, and those of later formats that are at their defaults.
    new = {key: getattr(Scenario, key) for key in old if key not in (*values, "leakage_j")} | values
    return {key: value for key, value in new.items() if key not in ("format", *swept) and value != old.get(key)}
