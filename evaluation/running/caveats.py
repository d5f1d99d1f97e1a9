"""What the plan of a run shows of how its policies play, and the notes without which its table would mislead."""

import contextlib
from collections.abc import Iterator

import pandas as pd

from ...agents.value.agent import NetworkAgent
from ...baselines import Policy, make_rule
from ...baselines.causal.greedy import GreedyRule
from ...baselines.causal.rules import ConstantRule, RandomRule
from ...envs.scenarios.independence import has_independent_slots
from ...envs.system.fixed_costs import fixed_costs_text, unpaid_share
from ..episodes import Drawn
from ..players.build import Player
from ..players.planners import Solver
from ..results.grid import Grid
from ..results.manifest import Manifest
from ..results.units import ShownUnit
from ..results.words import settings_text
from ..statistics.summary import members_by_label
from .learning import mean_rate_mbps
from .plan import RunPlan

_WITHOUT_MEMORY = (ConstantRule, GreedyRule, RandomRule)  # they weigh only the slot at hand, under any utility
_KNOWLEDGE_KEYS = ("gain_error_db", "gain_delay_slots", "forecast_error_db")
_UNTRAINED_EPISODES = 1000  # at most: they are played in the caller's process
_TRIAL_EPISODES, _TRIAL_SLOTS = 10, 200  # the least of each on which the relays are asked to pay
_NEARLY_ALL = 0.9


def _players(plan: RunPlan, point: int) -> list[Player]:
    first = plan.sources[point][0]
    return plan.bench.players[plan.setting(point, first.relays, first.slots)]


def _action_mode(player: Player) -> str:
    """Of an agent, or of a user's policy that names one. The value agent searches each slot in its own way."""
    if isinstance(player, NetworkAgent):
        return "value"
    named = player.action_mode if isinstance(player, Policy) and player.action_mode != Policy.action_mode else ""
    return getattr(player, "learned_mode", named)


def traits(plan: RunPlan) -> list[Manifest]:
    """For each policy, its `action_mode`, `plays_as` and `independent_slots` at each point, where any point has one."""
    found: list[Manifest] = [{"action_mode": [], "plays_as": [], "independent_slots": []} for _ in plan.specs]
    for point, source in enumerate(plan.sources):
        independent = isinstance(source, Drawn) and has_independent_slots(source.scenario, plan.request.utility)
        for own, player in zip(found, _players(plan, point), strict=True):
            own["action_mode"].append(_action_mode(player))
            own["plays_as"].append(getattr(player, "plays_as", ""))
            own["independent_slots"].append(independent and type(player) in _WITHOUT_MEMORY)
    return [{name: values for name, values in own.items() if any(values)} for own in found]


def _denials(plan: RunPlan, point: int) -> Iterator[str]:
    """Most policies never select a relay that cannot pay, so the episodes' own count of denials would not show it."""
    source = plan.sources[point]
    episodes = range(min(max(_TRIAL_EPISODES, _TRIAL_SLOTS // source[0].slots), plan.episodes))
    instances = [source[episode] for episode in episodes]
    denied = f"denied in nearly every slot: they cannot pay a slot's {fixed_costs_text(instances[0].constants)}."
    if unpaid_share(instances, split=0.0) >= _NEARLY_ALL:
        yield f"Even if they harvest all that they receive and send nothing, the relays are {denied}"
        return
    for spec, player in zip(plan.specs, _players(plan, point), strict=True):
        if isinstance(player, ConstantRule) and unpaid_share(instances, player.split) >= _NEARLY_ALL:
            yield f"With the split of {spec.label}, the relays are {denied}"


def point_notes(plan: RunPlan, grid: Grid, point: int) -> Iterator[str]:
    """The notes that hold at one point."""
    yield from _denials(plan, point)
    modes = {label: grid.trait("action_mode", label, point) for label in grid.leading_labels}
    if len(set(modes.values()) - {""}) > 1:
        listed = ", ".join(f"{label}: {mode}" for label, mode in modes.items() if mode)
        yield f"The agents act through different action modes ({listed}), so they differ in more than their learning."
    if labels := [label for label in members_by_label(grid.manifest) if grid.independent_slots(label, point)]:
        yield f"Slots are independent under {', '.join(labels)}, so the outage has the binomial interval."
    if all(isinstance(player, Solver) and not player.on_forecast for player in _players(plan, point)):
        for key in _KNOWLEDGE_KEYS:
            if key in grid.manifest["changed"]:
                yield f"{key} has no effect: every policy plans on the true episode."


def untrained_notes(plan: RunPlan, grid: Grid) -> list[str]:
    """Where a priced agent meets one of another mode, what the priced mode scores by itself."""
    episodes, utility, rows = min(plan.episodes, _UNTRAINED_EPISODES), plan.request.utility, []
    for point, settings in enumerate(grid.manifest["points"]):
        modes = {_action_mode(player) for player in _players(plan, point)} - {""}
        if "priced" in modes and len(modes) > 1:
            with contextlib.suppress(Exception):  # a fault of the user's link shows in the run's own episodes
                rate_mbps = mean_rate_mbps(lambda each: make_rule("untrained", each, utility), plan, point, episodes)
                rows.append((settings, rate_mbps))
    if not rows:
        return []
    unit = ShownUnit.of_scores(grid, pd.DataFrame(rows, columns=["settings", "rate_mbps"]))
    scores = [
        f"{rate_mbps * unit.per_mbps(settings):#.4g} {unit.name}".rstrip()
        + f" with {settings_text(settings)}" * bool(settings)
        for settings, rate_mbps in rows
    ]
    same = "the same episodes" if episodes == plan.episodes else f"the first {episodes:,} episodes"
    return [f"untrained, which is the priced mode with nothing learned, scores on {same}: {'; '.join(scores)}."]
