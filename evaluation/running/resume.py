"""Starting a results folder, or going on in it: which of its stored episodes still hold."""

import json
import shutil
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...agents.run_folder import Run
from ...baselines.causal.rules import POWERS, ConstantRule
from ...envs import InputError
from ...support.files import write_atomic
from ...support.fingerprint import digest, file_digest
from ..players.build import Player
from ..players.identity import agent_digest
from ..players.inputs import UNSTEADY
from ..players.specs import Spec, run_folder
from ..results import format1
from ..results.folder import DERIVED
from ..results.journal import ARRAYS, JOURNAL, Entry, Journal
from ..results.manifest import MANIFEST, Manifest, read_manifest, write_manifest
from .plan import RunPlan

INPUTS = "inputs.jsonl"  # a line for each file that a user's policy has imported or read, with its hash

_FORMAT_1_COPIES = {MANIFEST: "results-format-1.json", JOURNAL: "journal-format-1.jsonl"}
_MUST_MATCH = ("utility", "seed", "partition", "sweep_axes", "points")

Files = dict[str, dict[str, str]]  # by a policy's label, the hash of each of its files


def _input_lines(label: str, files: dict[str, str]) -> str:
    return "".join(json.dumps([label, path, hashed]) + "\n" for path, hashed in files.items())


def append_inputs(folder: Path, label: str, files: dict[str, str]) -> None:
    """Write down what a policy has read, before the results that depend on it."""
    if files:
        try:
            with open(folder / INPUTS, "a", encoding="ascii") as file:
                file.write(_input_lines(label, files))
        except OSError as error:
            raise InputError(f"cannot write {folder / INPUTS}: {error.strerror}; the same command goes on") from None


def _read_inputs(folder: Path) -> Files:
    inputs: Files = {}
    for line in (folder / INPUTS).read_bytes().splitlines() if (folder / INPUTS).exists() else ():
        try:
            label, path, hashed = json.loads(line)
        except ValueError:  # cut short by a kill, before any result that depends on it
            continue
        files = inputs.setdefault(label, {})
        files[path] = hashed if files.get(path, hashed) == hashed else UNSTEADY
    return inputs


def _conflict(old: Manifest, new: Manifest) -> str:
    """Why `new` does not go on from `old`, or nothing. More episodes and more policies do go on."""
    for key in (key for key in old["scenario"] | new["scenario"] if key != "format"):
        if (was := old["scenario"].get(key)) != (now := new["scenario"].get(key)):
            return f"scenario {key} = {was!r}, not {now!r}"
    for key in _MUST_MATCH:
        if old[key] != new[key]:
            return "another sweep" if key in ("sweep_axes", "points") else f"{key} = {old[key]!r}, not {new[key]!r}"
    for key, code in old["own_code"].items():
        if new["own_code"].get(key) != code:
            return f"other parameters or code of {key}"
    # Format 1 hashed policies otherwise, and its sweeps drew other weather. What no longer holds is played again.
    comparable = old["format"] > 1
    if old["episodes_digest"] != new["episodes_digest"] and (comparable or old["partition"] == "given"):
        return "other instances"
    if old["episodes"] > new["episodes"]:
        return f"episodes = {old['episodes']}, not {new['episodes']}"
    policies = {policy["label"]: policy for policy in new["policies"]}
    for policy in old["policies"]:
        if (now := policies.get(policy["label"])) is None:
            return f"the policy {policy['label']!r}"
        compared = ["identity"] if comparable else ["options"] + ["source"] * (policy["kind"] != "agent")
        if any(now[key] != policy[key] for key in compared):
            return f"another version of the policy {policy['label']!r}"
    return ""


def _other_results(folder: Path, conflict: str) -> InputError:
    return InputError(f"out = {str(folder)!r} already holds other results ({conflict}): use another, or --overwrite")


def _vouched_for(folder: Path, stored: list[Entry]) -> Files:
    """The files of those policies all of whose files are as they were. An edited one makes another policy."""
    vouched, played = {}, {entry.policy for entry in stored if not entry.error}
    for label, files in _read_inputs(folder).items():
        now = {path: file_digest(path) for path in files} if label in played else {}
        if edited := next((path for path in now if now[path] and files[path] not in (UNSTEADY, now[path])), None):
            raise _other_results(folder, f"another version of the policy {label!r}: {edited} has changed")
        if now == files and all(now.values()):
            vouched[label] = files
    return vouched


def _holds(entry: Entry, plan: RunPlan, journal: Journal) -> bool:
    policy = [spec.label for spec in plan.specs].index(entry.policy)
    batch = plan.sources[entry.point].take(entry.episodes.start, len(entry.episodes))
    if entry.key != plan.key(entry.point, policy, batch) or not journal.is_whole(entry):
        return False
    return not (entry.history and journal.measures(entry)["gp_failures"].any())  # a failed solve gets another try


def _valid_entries(stored: list[Entry], plan: RunPlan, journal: Journal, vouched: Files) -> Iterator[Entry]:
    unwatched = {spec.label for spec in plan.specs if spec.kind not in ("callable", "object")}
    place, end = None, 0
    for entry in sorted(stored, key=lambda entry: (entry.point, entry.policy, entry.episodes.start)):
        end = end if place == (entry.point, entry.policy) else 0
        inside = entry.point < len(plan.sources) and end <= entry.episodes.start < entry.episodes.stop <= plan.episodes
        trusted = entry.policy in unwatched or entry.policy in vouched
        if inside and trusted and not entry.error and _holds(entry, plan, journal):
            place, end = (entry.point, entry.policy), entry.episodes.stop
            yield entry


def _plays_as_in_format_1(spec: Spec, player: Player, old: Manifest) -> bool:
    """Solvers and searches have changed since, and of a user's code too little was recorded."""
    if spec.kind == "rule" and isinstance(player, ConstantRule):  # its tuning then tried no power but these
        return isinstance(player.power, float) and player.power in (spec.options.get("power"), *POWERS)
    if spec.kind == "rule":
        return spec.source == "random"
    if (folder := run_folder(spec)) is None or Run.load(folder).algo == "value":
        return False
    identities = [digest(digest([agent_digest(folder)]), run["versions"]["ehrelay"]) for run in old["runs"]]
    return any(policy["label"] == spec.label and policy["identity"] in identities for policy in old["policies"])


def _migrate(folder: Path, old: Manifest, plan: RunPlan) -> tuple[list[Entry], list[Entry]]:
    """A format 1 journal's entries, and those that today's code would give again, stored anew with their rates."""
    for name, copy in _FORMAT_1_COPIES.items():
        if (folder / name).exists() and not (folder / copy).exists():
            shutil.copyfile(folder / name, folder / f".{copy}")
            (folder / f".{copy}").replace(folder / copy)
    same = {
        spec.label: policy
        for policy, spec in enumerate(plan.specs)
        if all(_plays_as_in_format_1(spec, players[policy], old) for players in plan.bench.players)
    }
    identities = {policy["label"]: policy["identity"] for policy in old["policies"]}
    stored, kept, journal = [], [], Journal(folder)
    for block in format1.read_blocks(folder, old["outage_mbps"]):
        stored.append(entry := block.entry)
        if entry.policy not in same:
            continue
        batch = plan.sources[entry.point].take(entry.episodes.start, 1)
        instance = batch.instance(0)
        rate_bps = format1.replayed_rates(block, instance)
        if rate_bps is not None and entry.key == digest(identities[entry.policy], instance.digest())[:20]:
            entry = replace(entry, key=plan.key(entry.point, same[entry.policy], batch))
            kept.append(journal.store(block._replace(entry=entry, rate_bps=rate_bps)))
    return stored, kept


def _warn_of_replays(stored: list[Entry], kept: list[Entry], plan: RunPlan) -> None:
    lost: Counter[str] = Counter()
    for entries, sign in ((stored, 1), (kept, -1)):
        for entry in entries:
            lost[entry.policy] += 0 if entry.error else sign * len(entry.episodes)
    if labels := [spec.label for spec in plan.specs if lost[spec.label] > 0 and spec.kind != "object"]:
        warnings.warn(
            f"{sum(lost[label] for label in labels)} stored episodes of {', '.join(labels)} are played again, "
            "since what made them has changed or cannot be checked",
            stacklevel=2,
        )


def check_not_foreign(folder: Path) -> None:
    """Refuse a folder that holds anything but an evaluation, before a lock is put into it."""
    if folder.is_dir():
        names = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
        if names and MANIFEST not in names:
            raise InputError(f"out = {str(folder)!r} already holds {names[0]!r}: use a new or empty folder")


def _go_on(folder: Path, manifest: Manifest, plan: RunPlan) -> tuple[list[Entry], Files]:
    old, journal = read_manifest(folder), Journal(folder)
    if conflict := _conflict(old, manifest):
        raise _other_results(folder, conflict)
    manifest["runs"] = old["runs"] + [run for run in manifest["runs"] if run not in old["runs"]]
    if old["format"] == 1:
        (stored, kept), vouched = _migrate(folder, old, plan), {}
    else:
        stored = list(journal.entries())
        vouched = _vouched_for(folder, stored)
        kept = sorted(_valid_entries(stored, plan, journal, vouched), key=lambda entry: entry.at)
    _warn_of_replays(stored, kept, plan)
    return kept, {label: files for label, files in vouched.items() if any(entry.policy == label for entry in kept)}


def claim(folder: Path, manifest: Manifest, plan: RunPlan, overwrite: bool) -> list[Entry]:
    """Make a locked folder ready for a plan, and return the blocks that need not be played again."""
    manifest = json.loads(json.dumps(manifest, default=repr))
    kept: list[Entry] = []
    inputs: Files = {}
    try:
        if not (folder / MANIFEST).exists():
            write_manifest(folder, manifest)  # first, since it marks the folder as an evaluation's
        elif overwrite:
            for name in (JOURNAL, ARRAYS, *_FORMAT_1_COPIES.values()):
                (folder / name).unlink(missing_ok=True)
        else:
            kept, inputs = _go_on(folder, manifest, plan)
        for name in DERIVED:
            (folder / name).unlink(missing_ok=True)
        Journal(folder).keep_only(kept)
        for policy, watched in plan.bench.inputs.items():
            inputs.setdefault(plan.specs[policy].label, {}).update(watched.news())
        if inputs:
            write_atomic(folder / INPUTS, "".join(_input_lines(label, files) for label, files in inputs.items()))
        else:
            (folder / INPUTS).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"out = {str(folder)!r} cannot be used ({error.strerror}): name a writable folder") from None
    write_manifest(folder, manifest)
    return kept
