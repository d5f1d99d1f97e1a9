"""Going on in a results folder of format 1, whose episodes are kept where today's code gives the same."""

import shutil
from dataclasses import replace
from pathlib import Path

from ...agents.identity import agent_digest
from ...agents.run_folder import Run
from ...baselines.causal.rules import POWERS, ConstantRule, RandomRule
from ...support.fingerprint import digest
from ..players.specs import Player, Spec
from ..results import format1
from ..results.journal import JOURNAL, Entry, Journal
from ..results.manifest import MANIFEST, Manifest
from .plan import RunPlan

COPIES = {MANIFEST: "results-format-1.json", JOURNAL: "journal-format-1.jsonl"}


def _plays_as_it_did(spec: Spec, player: Player, old: Manifest) -> bool:
    """Solvers and searches have changed since, and of a user's code too little was recorded."""
    if spec.is_baseline and isinstance(player, ConstantRule):  # its tuning then tried no power but these
        return isinstance(player.power, float) and player.power in (spec.options.get("power"), *POWERS)
    if spec.folder is None or Run.load(spec.folder).algo == "value":
        return spec.is_baseline and isinstance(player, RandomRule)
    identities = [digest(digest([agent_digest(spec.folder)]), run["versions"]["ehrelay"]) for run in old["runs"]]
    return any(policy["label"] == spec.label and policy["identity"] in identities for policy in old["policies"])


def migrate(folder: Path, old: Manifest, plan: RunPlan) -> list[Entry]:
    """Keep a copy of the old files, and store anew, with their rates, the episodes that still hold."""
    for name, copy in COPIES.items():
        if (folder / name).exists() and not (folder / copy).exists():
            shutil.copyfile(folder / name, folder / f".{copy}")
            (folder / f".{copy}").replace(folder / copy)
    same = {
        spec.label: policy
        for policy, spec in enumerate(plan.specs)
        if all(_plays_as_it_did(spec, player, old) for player in plan.players(policy))
    }
    kept = []
    for block in format1.read_blocks(folder):
        if (entry := block.entry).policy in same:
            job = plan.job(entry.point, same[entry.policy], entry.episodes)
            # The replay tells, and not the stored hash: another processor draws an episode with other last digits.
            if whole := format1.with_rates(block, job.batch.instance(0)):
                kept.append(Journal(folder).store(whole._replace(entry=replace(entry, key=plan.key(job)))))
    return kept
