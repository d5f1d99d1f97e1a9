"""Starting a results folder, or going on in it: which of its stored episodes still hold."""

import json
import shutil
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from ...agents.run_folder import Run
from ...baselines.causal.rules import POWERS, ConstantRule
from ...envs import InputError
from ...support.fingerprint import digest
from ..players.build import Player
from ..players.identity import agent_digest, module_digests
from ..players.specs import Spec, run_folder
from ..results import format1
from ..results.folder import DERIVED
from ..results.journal import ARRAYS, JOURNAL, Entry, Journal
from ..results.manifest import MANIFEST, Manifest, read_manifest, write_manifest
from .plan import RunPlan
from .replays import Verdict, changed_formula, compare_stored_actions

_FORMAT_1_COPIES = {MANIFEST: "results-format-1.json", JOURNAL: "journal-format-1.jsonl"}
_MUST_MATCH = ("utility", "seed", "partition", "sweep_axes", "points")
_INPUTS = "inputs.jsonl"  # in which releases 2 and 3 listed the files that an own policy had read


def _has_older_hashes(old: Manifest) -> bool:
    """Before 0.3.0, an own link or utility was not hashed by its outputs, so those hashes cannot be compared."""
    return "own_modules" not in old


def _conflict(old: Manifest, new: Manifest, has_own_link: bool) -> str:
    """Why `new` does not go on from `old`, or nothing. More episodes and more policies do go on."""
    for key in (key for key in old["scenario"] | new["scenario"] if key != "format"):
        if (was := old["scenario"].get(key)) != (now := new["scenario"].get(key)):
            return f"scenario {key} = {was!r}, not {now!r}"
    for key in _MUST_MATCH:
        if old[key] != new[key]:
            return "another sweep" if key in ("sweep_axes", "points") else f"{key} = {old[key]!r}, not {new[key]!r}"
    for key, code in old["own_code"].items():
        if new["own_code"].get(key) != code and not _has_older_hashes(old):
            return f"other parameters or code of {key}"
    # Format 1 hashed policies otherwise, and its sweeps drew other weather. What no longer holds is played again.
    comparable = old["format"] > 1
    same_episodes = old["episodes_digest"] == new["episodes_digest"] or (has_own_link and _has_older_hashes(old))
    if not same_episodes and (comparable or old["partition"] == "given"):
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


def _check_formulas(folder: Path, entries: list[Entry], plan: RunPlan, must_tell: bool) -> None:
    """Refuse if stored schedules score otherwise today. With `must_tell`, warn if they cannot show that."""
    journal = Journal(folder)
    changed = changed_formula(plan, [each for each in entries if not each.error and journal.is_whole(each)], journal)
    if changed:
        raise _other_results(folder, f"other parameters or code of {changed}")
    if changed is None and must_tell:
        warnings.warn(
            f"{folder} was written by an older release, and holds no episode that could show whether your link or "
            "utility has changed since: all is played anew",
            stacklevel=2,
        )


def _with_own_policies_checked(
    folder: Path, entries: list[Entry], plan: RunPlan, edited: Collection[str]
) -> list[Entry]:
    """Refuse an own policy that now acts otherwise. Drop the entries of one that is `edited`, or cannot be checked."""
    dropped = set(edited)
    for policy, spec in enumerate(plan.specs):
        if spec.kind == "callable" and (own := [entry for entry in entries if entry.policy == spec.label]):
            verdict = compare_stored_actions(plan, policy, own, Journal(folder))
            if verdict is Verdict.DIFFERENT:
                cause = "it acts otherwise on the stored episodes"
                raise _other_results(folder, f"another version of the policy {spec.label!r}: {cause}")
            if verdict is Verdict.UNKNOWN:
                dropped.add(spec.label)
    return [entry for entry in entries if entry.policy not in dropped]


def _holds(entry: Entry, plan: RunPlan, journal: Journal) -> bool:
    policy = [spec.label for spec in plan.specs].index(entry.policy)
    if entry.key != plan.key(plan.job(entry.point, policy, entry.episodes)) or not journal.is_whole(entry):
        return False
    return not (entry.history and journal.measures(entry)["gp_failures"].any())  # a failed solve gets another try


def _valid_entries(stored: list[Entry], plan: RunPlan, journal: Journal) -> Iterator[Entry]:
    place, end = None, 0
    for entry in sorted(stored, key=lambda entry: (entry.point, entry.policy, entry.episodes.start)):
        end = end if place == (entry.point, entry.policy) else 0
        inside = entry.point < len(plan.sources) and end <= entry.episodes.start < entry.episodes.stop <= plan.episodes
        if inside and not entry.error and _holds(entry, plan, journal):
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
    stored, kept, journal = [], [], Journal(folder)
    for block in format1.read_blocks(folder, old["outage_mbps"]):
        stored.append(entry := block.entry)
        if entry.policy not in same:
            continue
        job = plan.job(entry.point, same[entry.policy], entry.episodes)
        # The replay tells, and not the stored hash: another processor draws an episode with other last digits.
        if (rate_bps := format1.replayed_rates(block, job.batch.instance(0))) is not None:
            entry = replace(entry, key=plan.key(job))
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


def _go_on(folder: Path, manifest: Manifest, plan: RunPlan) -> list[Entry]:
    old, journal = read_manifest(folder), Journal(folder)
    has_own_link = any(source[0].constants.own_link for source in plan.sources)
    if conflict := _conflict(old, manifest, has_own_link):
        raise _other_results(folder, conflict)
    manifest["runs"] = old["runs"] + [run for run in manifest["runs"] if run not in old["runs"]]
    if old["format"] == 1:
        stored, kept = _migrate(folder, old, plan)
    else:
        stored = list(journal.entries())
        kept = sorted(_valid_entries(stored, plan, journal), key=lambda entry: entry.at)
        if has_own_link or plan.own_code:
            is_older = _has_older_hashes(old)
            _check_formulas(folder, stored if is_older else kept, plan, must_tell=is_older)
        edited = [
            label for label, now in manifest["own_modules"].items() if now != old.get("own_modules", {}).get(label)
        ]
        kept = _with_own_policies_checked(folder, kept, plan, edited)
    _warn_of_replays(stored, kept, plan)
    return kept


def claim(folder: Path, manifest: Manifest, plan: RunPlan, overwrite: bool) -> list[Entry]:
    """Make a locked folder ready for a plan, and return the blocks that need not be played again."""
    manifest = json.loads(json.dumps(manifest, default=repr)) | {"own_modules": module_digests(plan.specs)}
    kept: list[Entry] = []
    try:
        if not (folder / MANIFEST).exists():
            write_manifest(folder, manifest)  # first, since it marks the folder as an evaluation's
        elif overwrite:
            for name in (JOURNAL, ARRAYS, *_FORMAT_1_COPIES.values()):
                (folder / name).unlink(missing_ok=True)
        else:
            kept = _go_on(folder, manifest, plan)
        for name in (*DERIVED, _INPUTS):
            (folder / name).unlink(missing_ok=True)
        Journal(folder).keep_only(kept)
    except OSError as error:
        raise InputError(f"out = {str(folder)!r} cannot be used ({error.strerror}): name a writable folder") from None
    write_manifest(folder, manifest)
    return kept
