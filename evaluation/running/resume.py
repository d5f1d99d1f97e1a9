"""Starting a results folder, or going on in it: which of its stored episodes still hold."""

import json
import shutil
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ...support.errors import InputError
from ..players.specs import ObjectSpec
from ..results.folder import ResultsFolder, derived_files
from ..results.journal import ARRAYS, JOURNAL, Entry, Journal
from ..results.manifest import FORMAT, MANIFEST, Manifest, write_manifest
from .plan import RunPlan
from .replays import UTILITY_MEASURES, Repetition, changed_measures, compare_stored_actions

_MUST_MATCH = ("utility", "seed", "partition", "sweep_axes", "points")


def _conflict(old: Manifest, new: Manifest) -> str:
    """Why `new` does not go on from `old`, or nothing. More episodes and more policies do go on."""
    for key in (key for key in old["scenario"] | new["scenario"] if key != "format"):
        if (was := old["scenario"].get(key)) != (now := new["scenario"].get(key)):
            return f"scenario {key} = {was!r}, not {now!r}"
    for key in _MUST_MATCH:
        if old[key] != new[key]:
            return "another sweep" if key in ("sweep_axes", "points") else f"{key} = {old[key]!r}, not {new[key]!r}"
    for key, code in old["own_code"].items():
        if new["own_code"].get(key) != code and old["format"] == FORMAT:  # earlier ones hashed it otherwise
            return f"other parameters or code of {key}"
    if old["episodes"] > new["episodes"]:
        return f"episodes = {old['episodes']}, not {new['episodes']}"
    policies = {policy["label"]: policy for policy in new["policies"]}
    for policy in old["policies"]:
        if (now := policies.get(policy["label"])) is None:
            return f"the policy {policy['label']!r}"
        # Format 1 hashed policies otherwise. What no longer holds is played again.
        compared = ["identity"] if old["format"] > 1 else ["options"] + ["source"] * (policy["kind"] != "agent")
        if any(now[key] != policy[key] for key in compared):
            return f"another version of the policy {policy['label']!r}"
    return ""


def _other_results(folder: Path, conflict: str) -> InputError:
    return InputError(f"out = {str(folder)!r} already holds other results ({conflict}): use another, or --overwrite")


def _replay_conflict(stored: ResultsFolder, new: Manifest, kept: list[Entry], plan: RunPlan) -> str:
    """What stored schedules show to have changed, when they are replayed on today's episodes.

    The hash of the episodes cannot tell that alone, since another processor draws them with other last digits.
    """
    old = stored.manifest
    if old["format"] == 1 and old["partition"] != "given":
        return ""  # its sweeps drew other weather, and what no longer holds is played again
    own = [key for key in new["own_code"] if key != "utility"] or ["forwarding"] * new.get("own_link_in_instances", 0)
    has_same_hash = old["episodes_digest"] == new["episodes_digest"]
    # In today's format, a later block that no longer holds is played again, and is no reason to refuse.
    entries = stored.entries if old["format"] < FORMAT else kept + [e for e in stored.entries if e.episodes.start == 0]
    if has_same_hash and not (own or new["own_code"]):
        return ""
    if not (changed := changed_measures(plan.sources, entries, stored.journal)):
        return ""
    if changed <= UTILITY_MEASURES:
        return "other parameters or code of utility"
    causes = ["other instances"] * (not has_same_hash) + [f"other parameters or code of {key}" for key in own]
    return ", or ".join(causes) or "other results of the physics"


def _warn_if_unchecked(stored: ResultsFolder, new: Manifest) -> None:
    """An older folder's own link and utility are checked by its schedules alone, which tell nothing if all score 0."""
    scores = (stored.journal.measures(entry)["score"] for entry in stored.entries if not entry.error)
    if stored.manifest["format"] < FORMAT and new["own_code"] and not any(score.any() for score in scores):
        warnings.warn(
            f"{stored.path} was written by an older release, and holds no episode that could show whether your link or "
            "utility has changed since: all is played anew",
            stacklevel=2,
        )


def _with_own_policies_checked(
    stored: ResultsFolder, new: Manifest, entries: list[Entry], plan: RunPlan
) -> list[Entry]:
    """Refuse an own policy that now acts otherwise. Drop the entries of one that is edited, or cannot be checked."""
    modules = {each["label"]: each.get("modules") for each in stored.manifest["policies"]}
    dropped = {each["label"] for each in new["policies"] if each["modules"] != modules.get(each["label"])}
    for policy, spec in enumerate(plan.specs):
        if spec.code and (own := [entry for entry in entries if entry.policy == spec.label]):
            verdict = compare_stored_actions(plan, policy, own, stored.journal)
            if verdict is Repetition.DIFFERENT:
                cause = "it acts otherwise on the stored episodes"
                raise _other_results(stored.path, f"another version of the policy {spec.label!r}: {cause}")
            if verdict is Repetition.UNKNOWN:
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


def _warn_of_replays(stored: list[Entry], kept: list[Entry], plan: RunPlan) -> None:
    lost: Counter[str] = Counter()
    for entries, sign in ((stored, 1), (kept, -1)):
        for entry in entries:
            lost[entry.policy] += 0 if entry.error else sign * len(entry.episodes)
    if labels := [spec.label for spec in plan.specs if lost[spec.label] > 0 and not isinstance(spec, ObjectSpec)]:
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


def _keep_copy(folder: Path, copy: Path) -> None:
    """An earlier release's episodes are all played again, so its results stay in a folder of their own."""
    if not copy.exists():
        (scratch := copy.with_name(f".{copy.name}")).mkdir(exist_ok=True)
        for name in (MANIFEST, JOURNAL, ARRAYS):
            if (folder / name).exists():
                shutil.copyfile(folder / name, scratch / name)
        scratch.replace(copy)


def _go_on(folder: Path, manifest: Manifest, plan: RunPlan) -> list[Entry]:
    stored = ResultsFolder(folder)
    old, kept = stored.manifest, []
    if conflict := _conflict(old, manifest):
        raise _other_results(folder, conflict)
    if old["format"] == FORMAT:
        kept = sorted(_valid_entries(stored.entries, plan, stored.journal), key=lambda entry: entry.at)
    if conflict := _replay_conflict(stored, manifest, kept, plan):
        raise _other_results(folder, conflict)
    _warn_if_unchecked(stored, manifest)
    if old["format"] < FORMAT:
        _keep_copy(folder, folder / f"format-{old['format']}")
    kept = _with_own_policies_checked(stored, manifest, kept, plan)
    manifest["runs"] = old["runs"] + [run for run in manifest["runs"] if run not in old["runs"]]
    _warn_of_replays(stored.entries, kept, plan)
    return kept


def claim(folder: Path, manifest: Manifest, plan: RunPlan, overwrite: bool) -> list[Entry]:
    """Make a locked folder ready for a plan, and return the blocks that need not be played again."""
    manifest = json.loads(json.dumps(manifest, default=repr))
    kept: list[Entry] = []
    try:
        if not (folder / MANIFEST).exists():
            write_manifest(folder, manifest)  # first, since it marks the folder as an evaluation's
        elif overwrite:
            for name in (JOURNAL, ARRAYS):
                (folder / name).unlink(missing_ok=True)
        else:
            kept = _go_on(folder, manifest, plan)
        for path in derived_files(folder):
            path.unlink(missing_ok=True)
        Journal(folder).keep_only(kept)
    except OSError as error:
        raise InputError(f"out = {str(folder)!r} cannot be used ({error.strerror}): name a writable folder") from None
    write_manifest(folder, manifest)
    return kept
