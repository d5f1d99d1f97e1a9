"""The notes without which a relay run's table would mislead."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import cast

import pandas as pd

from ...agents.pretrained.shipped import weather_run
from ...agents.run_folder import Run
from ...baselines import Policy, make_rule
from ...baselines.causal.greedy import GreedyRule
from ...baselines.causal.rules import ConstantRule, RandomRule
from ...baselines.relay_task import RelayTask
from ...envs.scenarios.batch import Batch
from ...envs.scenarios.held_out import seen_weather
from ...envs.scenarios.independence import has_independent_slots
from ...envs.system.fixed_costs import fixed_costs_text, unpaid_share
from ...envs.tasks.task import Task
from ..episodes import EpisodeSource
from ..players.planners import Solver
from ..players.specs import SolverSpec, Spec
from ..results.words import settings_text
from ..running.description import action_mode
from ..running.learning import mean_shown
from ..running.plan import RunPlan
from ..statistics.summary import members_by_label
from .fit import differences
from .given import Given
from .grid import RelayGrid
from .specs import BestKnownSpec, PretrainedSpec, SchedulesSpec

_WITHOUT_MEMORY = (ConstantRule, GreedyRule, RandomRule)  # they weigh only the slot at hand, under any utility
_KNOWLEDGE_KEYS = ("gain_error_db", "gain_delay_slots", "forecast_error_db")
_UNTRAINED_EPISODES = 1000  # at most: they are played in the caller's process
_TRIAL_EPISODES, _TRIAL_SLOTS = 10, 200  # the least of each on which the relays are asked to pay
_NEARLY_ALL = 0.9
_COMPARED_EPISODES = 256  # of a file of channels, with the scenario's statistics


def weather_notes(spec: Spec, task: Task, partition: str) -> list[str]:
    """Notes on the days of a partition's measured weather that are not held out from a policy."""
    scenario = task.scenario
    if not scenario.trace_path or isinstance(spec, SolverSpec | BestKnownSpec | SchedulesSpec):
        return []
    if scenario.trace_hold_out.lower() == "all":
        return ["trace_hold_out = all holds no day out: rules and agents may be fitted to the weather that they play."]
    if spec.folder:
        return seen_weather(scenario, partition, Run.load(spec.folder).training, spec.label)
    if isinstance(spec, PretrainedSpec):
        return seen_weather(scenario, partition, weather_run(cast(RelayTask, task).scoring).training, spec.label)
    return []


def independent_slots(plan: RunPlan) -> list[list[bool]]:
    """[policy][point]: whether all the slots that it plays there are independent."""
    found: list[list[bool]] = [[] for _ in plan.specs]
    for point, source in enumerate(plan.sources):
        task = cast(RelayTask, source.task)
        independent = not isinstance(source, Given) and has_independent_slots(task.scenario, task.scoring)
        for own, player in zip(found, plan.players_for(point).players, strict=True):
            own.append(independent and type(player) in _WITHOUT_MEMORY)
    return found


def _misfits(plan: RunPlan, point: int) -> Iterator[str]:
    source, scenario = plan.sources[point], plan.sources[point].task.scenario
    has_causal = any(isinstance(player, Policy) for player in plan.players_for(point).players)
    if "instances" in plan.request.family_options and has_causal:
        count = plan.episodes if source.are_fixed else min(plan.episodes, _COMPARED_EPISODES)
        if found := ", ".join(differences(scenario, (source[episode] for episode in range(count)))):
            set_up = f"Causal policies are set up for scenario {scenario.name}"
            yield f"{set_up}, but the instances differ from it in {found}."


def _seldom_pay(source: EpisodeSource, episodes: int, split: float) -> bool:
    """Whether nearly all slots of the first episodes are unpaid. It draws no more of them than it takes to know."""
    paid = itertools.accumulate(1 - unpaid_share(source[episode], split) for episode in range(episodes))
    return all(1 - so_far / episodes >= _NEARLY_ALL for so_far in paid)


def _denials(plan: RunPlan, point: int) -> Iterator[str]:
    """Most policies never select a relay that cannot pay, so the episodes' own count of denials would not show it."""
    source = plan.sources[point]
    episodes = min(max(_TRIAL_EPISODES, _TRIAL_SLOTS // source.first.slots), plan.episodes)
    costs = fixed_costs_text(cast(Batch, source.first).constants)
    denied = f"denied in nearly every slot: they cannot pay a slot's {costs}."
    if _seldom_pay(source, episodes, split=0.0):
        yield f"Even if they harvest all that they receive and send nothing, the relays are {denied}"
        return
    for spec, player in zip(plan.specs, plan.players_for(point).players, strict=True):
        if isinstance(player, ConstantRule) and _seldom_pay(source, episodes, player.split):
            yield f"With the split of {spec.label}, the relays are {denied}"


def point_notes(plan: RunPlan, grid: RelayGrid, point: int) -> Iterator[str]:
    """The notes that hold at one point."""
    yield from _denials(plan, point)
    yield from _misfits(plan, point)
    if labels := [label for label in members_by_label(grid.manifest) if grid.independent_slots(label, point)]:
        yield f"Slots are independent under {', '.join(labels)}, so the outage has the binomial interval."
    if all(isinstance(player, Solver) and not player.on_forecast for player in plan.players_for(point).players):
        for key in _KNOWLEDGE_KEYS:
            if key in grid.manifest["changed"]:
                yield f"{key} has no effect: every policy plans on the true episode."


def untrained_notes(plan: RunPlan, grid: RelayGrid) -> list[str]:
    """Where a priced agent meets one of another mode, what the priced mode scores by itself."""
    episodes, rows = min(plan.episodes, _UNTRAINED_EPISODES), []
    for point, settings in enumerate(grid.manifest["points"]):
        modes = {action_mode(player) for player in plan.players_for(point).players} - {""}
        if "priced" in modes and len(modes) > 1:
            with contextlib.suppress(Exception):  # a fault of the user's link shows in the run's own episodes
                rate_mbps = mean_shown(
                    lambda task: make_rule("untrained", task.scenario, task.utility), plan, point, episodes
                )
                rows.append((settings, rate_mbps))
    if not rows:
        return []
    unit = grid.score_unit(pd.DataFrame(rows, columns=["settings", "rate_mbps"]))
    scores = [
        f"{rate_mbps * unit.factor(settings):#.4g} {unit.name}".rstrip()
        + f" with {settings_text(settings)}" * bool(settings)
        for settings, rate_mbps in rows
    ]
    same = "the same episodes" if episodes == plan.episodes else f"the first {episodes:,} episodes"
    return [f"untrained, which is the priced mode with nothing learned, scores on {same}: {'; '.join(scores)}."]
