"""A plan as `results.json` records it."""

import functools
import shlex
import sys
from dataclasses import asdict
from pathlib import Path

from ...agents.run_folder import versions
from ...envs.tasks.policy import Policy
from ...support.errors import check_choice
from ...support.fingerprint import digest
from ...support.own_code import plain
from ...support.typed_toml import parse_setting
from ..players.specs import Player, Spec
from ..players.versions import solver_version
from ..results.grid import Grid
from ..results.manifest import FORMAT, Manifest
from .plan import Request, RunPlan

_versions = functools.cache(versions)  # looking them up takes as long as 10,000 batched slots


def _labels(specs: list[Spec]) -> list[str]:
    return list(dict.fromkeys(label for spec in specs for label in (spec.pool, spec.label) if label))


def choose_reference(specs: list[Spec], reference: str | None, preferred: tuple[str, ...]) -> str:
    """Whom shares are taken of: by default a `preferred` solver, with as few options as possible."""
    if reference is not None:
        return check_choice("reference", reference, _labels(specs))
    found = [spec for spec in specs if spec.source in preferred and spec.options.get("plan_on") != "forecast"]
    return min(found, key=lambda spec: (preferred.index(spec.source), len(spec.options))).label if found else ""


def choose_compared(specs: list[Spec], compare: str | None) -> str:
    """Whose differences the table shows: by default the first agent's or user's own, or else the last policy's."""
    if compare is not None:
        return check_choice("compare", compare, _labels(specs))
    chosen = next((spec for spec in specs if not spec.is_baseline), specs[-1])
    return chosen.pool or chosen.label


def _command() -> str:
    script = Path(sys.argv[0])
    return shlex.join(["python", *sys.argv] if script.suffix == ".py" else [script.name, *sys.argv[1:]])


def action_mode(player: Player) -> str:
    """That in which an agent learned, or the one that a user's policy names. Otherwise nothing."""
    named = player.action_mode if isinstance(player, Policy) and player.action_mode != Policy.action_mode else ""
    return getattr(player, "learned_mode", named)


def _policy(plan: RunPlan, policy: int) -> Manifest:
    spec, players = plan.specs[policy], plan.players(policy)
    firsts = [at_point[0].players[policy] for at_point in plan.task_players]
    traits = {
        "action_mode": [action_mode(player) for player in firsts],
        "plays_as": [getattr(player, "plays_as", "") for player in firsts],
    }
    return (
        {key: getattr(spec, key) for key in ("label", "kind", "source", "options", "pool", "own")}
        | {"offline": not isinstance(players[0], Policy), "identity": spec.identity(), "modules": spec.modules_digest()}
        | ({"decentralised": True} if all(getattr(each, "decentralised", False) is True for each in players) else {})
        | {name: values for name, values in traits.items() if any(values)}
    )


def _changed(request: Request) -> Manifest:
    """The keys that the settings have changed. A command leaves a file's own code unread, so that always counts."""
    before, after = request.before_settings, request.sweep.base
    keys = [key for key, _ in map(parse_setting, request.settings) if key not in request.sweep.keys]
    differing = [
        key for key in keys if "." in key or key in after.loadable_keys or before.value(key) != after.value(key)
    ]
    return {key: plain(after.value(key)) for key in differing}


def _own_code(plan: RunPlan) -> dict[str, str]:
    """By the key that holds any of the user's code, a hash of that code at all points."""
    digests = [at_point[0].own_code for at_point in plan.task_players]
    return {key: digest([each.get(key) for each in digests]) for key in sorted(set().union(*digests))}


def _note_action_modes(plan: RunPlan, grid: Grid) -> None:
    for point in range(len(plan.sources)):
        modes = {label: grid.trait("action_mode", label, point) for label in grid.leading_labels}
        if len(set(modes.values()) - {""}) > 1:
            listed = ", ".join(f"{label}: {mode}" for label, mode in modes.items() if mode)
            note = (
                f"The agents act through different action modes ({listed}), so they differ in more than their learning."
            )
            plan.note([note], point)


def describe(plan: RunPlan) -> Manifest:
    """All of the manifest but `reference` and `compare`."""
    request, sweep = plan.request, plan.request.sweep
    first_key, score = next(iter(sweep.keys), ""), sweep.tasks[0].score
    manifest = {
        "format": FORMAT,
        "scenario": sweep.base.keys(),
        "changed": _changed(request),
        "utility": score.name,
        "score": asdict(score),
        "own_code": _own_code(plan),
        "partition": request.partition,
        "seed": request.seed,
        "episodes": plan.episodes,
        # It tells apart what the scenario's keys cannot, such as an edited trace file.
        "episodes_digest": digest([source.first.digest() for source in plan.sources]) if request.resumable else "",
        "sweep_axes": sweep.axes,
        "points": sweep.points,
        "swept_options": [key for key in sweep.keys if key not in sweep.scenario_keys],
        "sweep_key": first_key,
        "sweep_values": [point.get(first_key) for point in sweep.points],
        "policies": [_policy(plan, policy) for policy in range(len(plan.specs))],
        "runs": [{"command": _command(), "versions": _versions() | {"solvers": solver_version()[:12]}}],
    }
    _note_action_modes(plan, grid := Grid(manifest))
    manifest = plan.extended_manifest(manifest)
    return manifest | {"notes": [grid.noted(note, points) for note, points in plan.notes.items()]}
