"""The value agent's decision: the action with the best rates now plus worth of the stores that it leaves.

The slot optimiser sees the worth relay by relay, while the others stay idle. The network then ranks its finalists with
all relays at once. Worths and values are in `Utility.unit_bps`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...envs.control.action_search import Candidates
from ...envs.control.goal import LATER_MEAN, LATER_SPREAD, UNLIMITED, Goal, aim_of
from ...envs.control.optimiser import FINALISTS, is_tuned, outlooks, search
from ...envs.control.slot import KNOTS, Slot, Slots, asked_w, carried_out, store_after, table_changes
from ...envs.control.tuned import fill_outlooks, search_all
from ...envs.system.record import boxed
from ...support.jit import kernel
from .combining import tabulated_outlook, value_of
from .description import Description, Situation
from .value_function import ValueFunction, one_by_one, together, value_function
from .weights import Weights

_DEVIATION_PER_SPREAD = np.pi / np.sqrt(3)  # of a logistic law


class Decision(NamedTuple):
    """An action for each episode, and what to expect of it."""

    split: np.ndarray  # [episode, relay]
    power_w: np.ndarray  # [episode, relay]; 0 means idle
    left_j: np.ndarray  # [episode, relay], the stores after the slot
    outlook: np.ndarray  # [episode], as `slot_outlook`
    value: np.ndarray  # [episode], of this slot and all later ones

    @classmethod
    def joined(cls, parts: Sequence["Decision"]) -> "Decision":
        """The episodes of all parts, one after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class _Problem(NamedTuple):
    """One slot of each episode, as kernels take it."""

    system: np.ndarray  # `boxed(constants.record)`
    curve: np.ndarray
    gains: np.ndarray  # this and the next two are those of `Slots`
    stored_j: np.ndarray
    offered_j: np.ndarray
    aims: np.ndarray  # `Goal.aims`
    least_counts: bool
    last_slot: bool


@kernel
def _tabulate(problem: _Problem, function: ValueFunction) -> np.ndarray:
    """The worth that `search` needs. Where the least slot counts, the later law in `aims` becomes that after idling."""
    episodes, relays = problem.stored_j.shape
    worth = np.zeros((episodes, relays, 1 + KNOTS))
    if problem.last_slot:
        return worth
    stores_j = np.empty((relays, 1 + KNOTS))
    for i in range(episodes):
        slot = Slot(problem.system[0], problem.curve, problem.gains[i], problem.stored_j[i], problem.offered_j[i])
        table_changes(slot, stores_j)
        for l, entry in np.ndindex(relays, 1 + KNOTS):
            stores_j[l, entry] = max(float(slot.offered_j[l] + stores_j[l, entry]), 0.0)
        outputs = one_by_one(slot.k, function, i, stores_j)
        idle_mean, idle_spread = outputs[0, 0]
        outlook = tabulated_outlook(problem.least_counts, aim_of(problem.aims, i).level, idle_mean, idle_spread)
        for l, entry in np.ndindex(relays, 1 + KNOTS):
            worth[i, l, entry] = value_of(problem.least_counts, outlook, outputs[l, entry, 0], outputs[l, entry, 1])
        if problem.least_counts:
            problem.aims[i, LATER_MEAN] = idle_mean
            problem.aims[i, LATER_SPREAD] = idle_spread
    return worth


@kernel
def _rank(problem: _Problem, function: ValueFunction, found: Candidates, outlook: np.ndarray, out: Decision) -> None:
    """Write into `out` the best of the actions that were found, whose `outlook` is [episode, action]."""
    episodes, actions, relays = found.split.shape
    left_j = np.empty((relays, actions))
    for i in range(episodes):
        slot = Slot(problem.system[0], problem.curve, problem.gains[i], problem.stored_j[i], problem.offered_j[i])
        for l, action in np.ndindex(left_j.shape):
            left_j[l, action] = max(store_after(slot, l, found.split[i, action, l], found.power_w[i, action, l]), 0.0)
        values = outlook[i].copy()
        if not problem.last_slot:
            outputs = together(slot.k, function, i, left_j)
            for action in range(actions):
                values[action] = value_of(problem.least_counts, values[action], outputs[action, 0], outputs[action, 1])
        best, best_value = 0, -np.inf
        for action in range(actions):
            if found.values[i, action] > -np.inf and values[action] > best_value:
                best, best_value = action, values[action]
        for l in range(relays):
            out.split[i, l] = found.split[i, best, l]
            out.power_w[i, l] = found.power_w[i, best, l]
            out.left_j[i, l] = left_j[l, best]
        out.outlook[i] = outlook[i, best]
        out.value[i] = values[best]


def _choose(problem: _Problem, function: ValueFunction, slots: Slots, goal: Goal, out: Decision) -> Decision:
    """The decision in any system. `out` is working memory, for each row of `slots`."""
    worth = _tabulate(problem, function)
    goal = goal._replace(later_mean=problem.aims[:, LATER_MEAN], later_spread=problem.aims[:, LATER_SPREAD])
    if goal.utility.may_step:
        # On a step, spending more gains nothing. Any slip of the network that favours a lower store would then decide.
        worth = np.minimum.accumulate(worth, axis=-1)
    found = search(slots, worth, goal)
    outlook = np.ascontiguousarray(outlooks(slots, goal, found))
    if goal.utility.may_step:  # silence comes first
        mean = slots.mean(outlook)
        found.values[:, 1:][mean[:, 1:] <= mean[:, :1]] = -np.inf
    if slots.is_certain:
        _rank(problem, function, found, outlook, out)
        return out._replace(power_w=asked_w(slots, out.split, out.power_w))
    # One action must serve all outcomes, so the search's best is taken, and the network only says what follows from it.
    best = found.take(found.values.argmax(axis=1)[:, None])
    done = Candidates(*carried_out(slots, best.split, best.power_w), best.values[slots.episodes])
    _rank(problem, function, done, outlooks(slots, goal, best), out)
    return Decision(*best.best(), slots.mean(out.left_j), slots.mean(out.outlook), slots.mean(out.value))


@kernel
def _choose_tuned(problem: _Problem, function: ValueFunction, out: Decision) -> None:
    """`_choose` where the tuned optimiser serves. Python between its steps would take longer than they do."""
    stacked = Slot(problem.system[0], problem.curve, problem.gains, problem.stored_j, problem.offered_j)
    episodes, relays = problem.stored_j.shape
    shape = (episodes, FINALISTS, relays)
    found = Candidates(np.empty(shape), np.empty(shape), np.empty(shape[:2]))
    outlook = np.empty(shape[:2])
    worth = _tabulate(problem, function)
    search_all(stacked, worth, problem.least_counts, problem.aims, found)
    fill_outlooks(stacked, problem.least_counts, problem.aims, found, outlook)
    _rank(problem, function, found, outlook, out)


def decide(
    weights: Weights, situation: Situation, described: Description, stored_j: np.ndarray, running_min_bps: np.ndarray
) -> Decision:
    """The best action for each twin of each episode, in that order. After the last slot, stores are worth nothing.

    Twins are states of one episode that differ in `stored_j` [episode, twin, relay] and `running_min_bps`
    [episode, twin]. Training plays several; a policy has one.
    """
    _, utility, forecaster, views, forecast = situation
    k = views.constants
    episodes, twins, relays = stored_j.shape
    channel, coming_w = forecast.channel, forecast.renewable_w[..., 0]
    if twins > 1:
        rows = np.arange(episodes).repeat(twins)
        described, channel, coming_w = described.of(rows), channel.take(rows), coming_w[rows]
    last_slot = views.slot == views.slots - 1
    stored_j = np.ascontiguousarray(stored_j, float).reshape(-1, relays)
    spendable_j = stored_j if last_slot else np.minimum(stored_j, described.reach_j)
    if k.same_slot:
        harvests = forecaster.expected.harvests_in(views.slot)
        if len(forecaster.expected.harvests) > 1:  # weather, of which earlier slots tell something
            harvests = harvests.around(coming_w)
        slots = Slots(k, channel, spendable_j, stored_j).in_outcomes(harvests)
        described, running_min_bps = described.of(slots.episodes), running_min_bps.ravel()[slots.episodes]
    else:
        slots = Slots(k, channel, spendable_j, stored_j + k.renewable_j_per_w * coming_w)
    goal = Goal(utility, np.minimum(running_min_bps.ravel() / k.bandwidth_hz, UNLIMITED), described.doubt)
    shape = slots.stored_j.shape
    aims = goal.aims(shape[0])
    _, (gains, _), spendable_j, offered_j, _ = slots
    problem = _Problem(boxed(k.record), k.curve, gains, spendable_j, offered_j, aims, utility.least_counts, last_slot)
    decision = Decision(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape[0]), np.empty(shape[0]))
    if is_tuned(slots, goal):
        _choose_tuned(problem, value_function(weights, described), decision)
        return decision
    rate_error = np.minimum(_DEVIATION_PER_SPREAD * described.doubt * relays / described.unit, 1.0)
    return _choose(problem, value_function(weights, described), slots, goal._replace(rate_error=rate_error), decision)
