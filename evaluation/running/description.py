"""A plan as `results.json` records it."""

import functools
import shlex
import sys
from pathlib import Path

from ...agents.run_folder import versions
from ...envs import Scenario
from ...envs.scenarios.effects import replaced_values
from ...envs.scenarios.scenario_file import plain
from ...envs.system.capabilities import Setup, unmet
from ...envs.system.utility import UTILITIES, Utility, UtilityLike
from ...support.errors import check_choice
from ...support.fingerprint import digest
from ...support.typed_toml import parse_setting
from ...support.unset import UnsetNumber
from ..players.identity import identity, solver_version
from ..players.specs import Spec
from ..results.grid import Grid
from ..results.manifest import FORMAT, Manifest, changed_keys
from .caveats import point_notes, traits, untrained_notes
from .plan import Request, RunPlan

_PAPERS = ("bpso-gp", "bpso-grid")  # the paper's method, and its stand-in where the GP does not serve
_versions = functools.cache(versions)  # looking them up takes as long as 10,000 batched slots


def _labels(specs: list[Spec]) -> list[str]:
    return list(dict.fromkeys(label for spec in specs for label in (spec.pool, spec.label) if label))


def default_policies(scenarios: list[Scenario], utility: UtilityLike) -> list[str]:
    """The simple rules and the paper's method, with the general inner solver unless the GP serves every scenario."""
    needs_grid = any(unmet("gp", Setup(each.constants, each.relays, Utility.of(utility))) for each in scenarios)
    return ["random", "all-on", "best-relay", "greedy", "bpso-grid" if needs_grid else "bpso-gp"]


def choose_reference(specs: list[Spec], reference: str | None) -> str:
    """Whom shares are taken of: by default the paper's method, with as few options as possible."""
    if reference is not None:
        return check_choice("reference", reference, _labels(specs))
    papers = [spec for spec in specs if spec.source in _PAPERS and spec.options.get("plan_on") != "forecast"]
    return min(papers, key=lambda spec: (_PAPERS.index(spec.source), len(spec.options))).label if papers else ""


def choose_compared(specs: list[Spec], compare: str | None) -> str:
    """Whose differences the table shows: by default the first agent's or user's own, or else the last policy's."""
    if compare is not None:
        return check_choice("compare", compare, _labels(specs))
    chosen = next((spec for spec in specs if spec.kind not in ("rule", "solver")), specs[-1])
    return chosen.pool or chosen.label


def _command() -> str:
    script = Path(sys.argv[0])
    return shlex.join(["python", *sys.argv] if script.suffix == ".py" else [script.name, *sys.argv[1:]])


def _notes(plan: RunPlan, grid: Grid) -> list[str]:
    """Each names the points at which it holds, unless it does at all."""
    everywhere = range(len(plan.sources))
    noted_at = {note: set(plan.noted_at.get(note, everywhere)) for note in plan.notes}
    for point in everywhere:
        for note in point_notes(plan, grid, point):
            noted_at.setdefault(note, set()).add(point)
    return [grid.noted(note, points) for note, points in noted_at.items()] + untrained_notes(plan, grid)


def _changed(request: Request, scenario: Scenario, before_settings: Scenario) -> Manifest:
    """The keys that differ from the shipped scenario, and those that the settings have changed, even back to it."""
    keys, swept = list(replaced_values(before_settings, scenario)), request.sweep.keys
    if "forwarding" in dict(map(parse_setting, request.settings)):
        keys.append("forwarding")  # a command then leaves the file's link unread, since it may be the user's own
    by_settings = {key: plain(getattr(scenario, key)) for key in keys if key not in swept}
    return changed_keys(scenario.to_dict(), swept, before_settings) | by_settings


def describe(plan: RunPlan, scenario: Scenario, before_settings: Scenario) -> Manifest:
    """All of the manifest but `reference` and `compare`."""
    request, sweep = plan.request, plan.request.sweep
    first_key = sweep.keys[0] if sweep.keys else ""
    changed, notes = _changed(request, scenario, before_settings), []
    if request.has_fixed_instances:
        changed = {}
        if scenario is not before_settings:
            notes.append("The instances keep their own constants: --set only sets up the rules and agents.")
    fixed = range(plan.episodes if request.has_fixed_instances else 0)
    manifest = {
        # A release that reads no more than format 2 would take any further utility for `min`.
        "format": 2 if request.utility.name in UTILITIES else FORMAT,
        "scenario": scenario.to_dict(),
        "changed": changed,
        "utility": request.utility.name,
        "own_code": plan.own_code,
        "partition": request.partition if request.instances is None else "given",
        "seed": request.seed,
        "episodes": plan.episodes,
        # It tells apart what the scenario's keys cannot: an edited trace file, or a user's own model.
        "episodes_digest": digest([source[0].digest() for source in plan.sources]),
        "outage_mbps": plan.outage_mbps,
        "outage_asked": not isinstance(request.outage_mbps, UnsetNumber | None),
        **({} if request.rate_unit == "auto" else {"rate_unit": request.rate_unit}),
        **({"bandwidth_hz": max(plan.bandwidths_hz)} if request.has_fixed_instances else {}),
        "own_link_in_instances": any(plan.sources[0][episode].constants.own_link for episode in fixed),
        "sweep_axes": sweep.axes,
        "points": sweep.points,
        "sweep_key": first_key,
        "sweep_values": [point.get(first_key) for point in sweep.points],
        "policies": [
            {key: getattr(spec, key) for key in ("label", "kind", "source", "options", "pool", "own")}
            | {"offline": plan.is_offline(policy), "identity": identity(spec)}
            | ({"decentralised": True} if plan.is_decentralised(policy) else {})
            | own_traits
            for policy, (spec, own_traits) in enumerate(zip(plan.specs, traits(plan), strict=True))
        ],
        "runs": [{"command": _command(), "versions": _versions() | {"solvers": solver_version()[:12]}}],
    }
    return manifest | {"notes": _notes(plan, Grid(manifest)) + notes}
