"""Manifests of formats 1 to 3, which describe only relay systems."""

from dataclasses import asdict
from typing import Any

from ...baselines.relay_task import relay_score
from ...envs.scenarios.scenario import changed_keys
from ...envs.system.utility import Utility


def add_later_keys(manifest: dict[str, Any]) -> None:
    """Give a manifest the keys of the newest format."""
    if manifest["format"] == 1:
        key = manifest["sweep_key"]
        manifest["sweep_axes"] = [[key]] if key else []
        manifest["points"] = [{key: value} if key else {} for value in manifest["sweep_values"]]
        manifest["changed"] = changed_keys(manifest["scenario"], [key])
        for policy in manifest["policies"]:
            built_in = policy["kind"] in ("rule", "solver") or policy["source"] == "pretrained"
            policy |= {"own": not built_in, "offline": policy["kind"] == "solver"}
    manifest.setdefault("own_code", {})
    manifest["swept_options"] = [key for axis in manifest["sweep_axes"] for key in axis if "." in key]
    one_way = manifest["scenario"].get("relaying") == "one-way"
    manifest["score"] = asdict(relay_score(Utility.named(manifest["utility"]), one_way))
