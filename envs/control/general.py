"""The slot optimiser for any link and utility. It needs only their values on batches of actions."""

import numpy as np

from ...support.jit import tight_kernel
from ..system.decode import least_split
from ..system.link import action_rates_bps, alone_rates_bps, silent_rates_bps
from ..system.utility import weaker_bps
from .action_search import ActionSearch, Candidates, Choices, factor_to_limits, gains_nothing, least_factor
from .goal import UNLIMITED, Goal, aim_of, outlook_value, slot_outlook
from .slot import RELAY, Fixed, Slot, Slots, carried_out, describe_relays, limit_w, most_power_w, store_worth

_PAIRS_AT_ONCE = 2048  # episodes·relays²: the trial actions of so many stay in the processor's cache
_LEVEL_PRECISION = 1e-3  # of a power
_BISECTIONS = 24  # of a split, to 6e-8
_TIE_BREAK = 1e-6  # the worth of a rate of one bandwidth, where nothing can be saved: it guards against inexact gains


@tight_kernel
def _describe(stacked: Slot, worth: np.ndarray, relays: np.ndarray) -> None:
    k, curve, gains, stored_j, offered_j = stacked
    for i in range(len(relays)):
        describe_relays(Slot(k, curve, gains[i], stored_j[i], offered_j[i]), worth[i], relays[i])


@tight_kernel
def _to_values(
    stacked: Slot, relays: np.ndarray, aims: np.ndarray, split: np.ndarray, power_w: np.ndarray, worths: np.ndarray
) -> None:
    """Replace the `worths` [episode, action] of the actions' rates by their values, with those of the stores."""
    k, curve, gains, stored_j, offered_j = stacked
    for i in range(worths.shape[0]):
        slot = Slot(k, curve, gains[i], stored_j[i], offered_j[i])
        aim = aim_of(aims, i)
        own = relays[i]
        for action in range(worths.shape[1]):
            value = outlook_value(aim, slot_outlook(aim, worths[i, action]))
            for l in range(own.size):
                if power_w[i, action, l] > 0:
                    value += store_worth(slot, own, l, split[i, action, l], power_w[i, action, l])
            worths[i, action] = value


@tight_kernel
def _lower_to_pay(stacked: Slot, power_w: np.ndarray, split: np.ndarray) -> None:
    """Lower each split [episode, action, relay] until the slot's harvest pays for the power."""
    k, curve, gains, stored_j, offered_j = stacked
    for i in range(split.shape[0]):
        slot = Slot(k, curve, gains[i], stored_j[i], offered_j[i])
        for action in range(split.shape[1]):
            for l in range(split.shape[2]):
                planned_w = power_w[i, action, l]
                low, high = 0.0, split[i, action, l]
                if planned_w > 0 and limit_w(slot, l, high) < planned_w:
                    for _ in range(_BISECTIONS):
                        middle = (low + high) / 2
                        low, high = (middle, high) if limit_w(slot, l, middle) >= planned_w else (low, middle)
                    split[i, action, l] = low


@tight_kernel
def _lower_to_decode(stacked: Slot, splits: np.ndarray, rate_bps: np.ndarray, split: np.ndarray) -> None:
    """Lower each split [episode, action, relay] that is free to the least with which the rates are still decoded."""
    k, _, gains, _, _ = stacked
    for i in range(split.shape[0]):
        for action in range(split.shape[1]):
            for l in range(split.shape[2]):
                if splits[i, l] and split[i, action, l] > 0:
                    least = least_split(k, gains[i], l, rate_bps[i, action, 0], rate_bps[i, action, 1])
                    split[i, action, l] = min(split[i, action, l], least)


def _paid_splits(slots: Slots, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """The splits of actions [episode, action, relay]: 0 where idle, and no higher than lets the relay pay."""
    split = np.ascontiguousarray(split * (power_w > 0))
    if slots.constants.same_slot:
        _lower_to_pay(slots.stacked, np.ascontiguousarray(power_w), split)
    return split


def _fitted(
    slots: Slots, goal: Goal, splits: np.ndarray, split: np.ndarray, power_w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The splits that suit the powers of actions, and the rates that count, [episode, action, terminal].

    The best action often lies on an edge along which split and power must move together: where the slot's harvest just
    pays, or where the first hop just decodes what the second carries. So a split that is tried counts as an upper
    limit, and a search along the power follows that edge. `splits` [episode, relay] says which are free.
    """
    constants = slots.constants
    split = _paid_splits(slots, split, power_w)
    rate_bps = action_rates_bps(constants, slots.channel, split, power_w)
    if constants.forwarding == "decode" and splits.any():
        if goal.utility.least_counts or goal.utility.level_bps(constants):  # only the lesser rate need be decoded
            rate_bps = np.minimum(rate_bps, weaker_bps(constants, rate_bps)[..., None])
        _lower_to_decode(slots.stacked, splits, rate_bps, split)
    return split, rate_bps


def _strongest_w(slots: Slots, most_w: np.ndarray) -> np.ndarray:
    """The power [episode, relay] up to the limit at which each relay alone gives its highest lesser rate.

    Where rates fall again as the power rises, a step may be reached only near it, and a coarse grid would pass it by.
    Under same-slot they do with any link, since the split must then fall.
    """
    if slots.constants.monotone and not slots.constants.same_slot:
        return most_w

    def rate_bps(split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        return weaker_bps(slots.constants, slots.rates_bps(_paid_splits(slots, split, power_w), power_w))

    search = ActionSearch(rate_bps, Choices(most_w, np.zeros(most_w.shape, bool), most_w, 1))
    return search.refined(search.alone()).power_w.sum(axis=1)


def _search(slots: Slots, planned: Slots, worth: np.ndarray, goal: Goal, count: int) -> Candidates:
    """Among the actions that the certain harvests of `planned` pay for, the best on average over those of `slots`."""
    constants = slots.constants
    stacked = slots.stacked
    relays = np.empty(slots.stored_j.shape, RELAY)
    _describe(stacked, worth, relays)
    aims = goal.aims(len(relays))
    splits = relays["splits"][:: slots.chances.size].copy()
    can_save = np.any(constants.capacity_j)
    silent = slots.mean(goal.expected_worths(constants, silent_rates_bps(constants, slots.channel)[:, None]))[:, 0]
    # With no battery, what comes beyond a low planned harvest is spent or lost.
    spends_more = (constants.capacity_j == 0) & (planned.stored_j < slots.mean(slots.stored_j))

    def asked(power_w: np.ndarray) -> np.ndarray:
        if not spends_more.any():
            return power_w
        return np.where(spends_more[:, None] & (power_w > 0), constants.max_relay_power_w, power_w)

    def value(split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        split, rate_bps = _fitted(planned, goal, splits, split, power_w)
        split, sent_w = carried_out(slots, split, asked(power_w))
        if not slots.is_certain:
            rate_bps = slots.rates_bps(split, sent_w)
        values = goal.expected_worths(constants, rate_bps)
        wasteful = gains_nothing(slots.mean(values), silent, power_w)
        _to_values(stacked, relays, aims, split, sent_w, values)
        if can_save:
            return slots.mean(values) - UNLIMITED * wasteful
        return slots.mean(values + _TIE_BREAK / constants.bandwidth_hz * weaker_bps(constants, rate_bps))

    most_w = most_power_w(planned, ~splits)
    start_w = _strongest_w(planned, most_w) if goal.utility.may_step else most_w
    strength = weaker_bps(constants, alone_rates_bps(constants, planned.channel, start_w > 0, start_w))
    # Where a relay may be unable to pay, it is worth asking more than `max_selected`, so that another steps in.
    most_asked = constants.most_selected(most_w.shape[1]) if slots.is_certain else most_w.shape[1]
    found = ActionSearch(value, Choices(most_w, splits, strength, most_asked), start_w).finalists(count)
    return Candidates(_fitted(planned, goal, splits, found.split, found.power_w)[0], asked(found.power_w), found.values)


class GeneralOptimiser:
    """See `SlotOptimiser`."""

    def search(self, slots: Slots, worth: np.ndarray, goal: Goal, count: int) -> Candidates:
        """See `SlotOptimiser.search`."""
        return Candidates.joined([self._paid_by(planned, slots, worth, goal, count) for planned in slots.extremes()])

    def _paid_by(self, planned: Slots, slots: Slots, worth: np.ndarray, goal: Goal, count: int) -> Candidates:
        """`_search`, on a few episodes at a time."""
        episodes, relays = planned.stored_j.shape
        outcomes = slots.chances.size
        shape = (episodes, 1 + count, relays)
        found = Candidates(np.zeros(shape), np.zeros(shape), np.full(shape[:2], -np.inf))
        at_once = max(_PAIRS_AT_ONCE // relays**2, 1)
        for first in range(0, episodes, at_once):
            some = slice(first, first + at_once)
            rows = slice(some.start * outcomes, some.stop * outcomes)
            parts = _search(slots.take(rows), planned.take(some), worth[rows], goal.take(rows), count)
            for whole, part in zip(found, parts, strict=True):
                whole[some, : part.shape[1]] = part
        return found

    def best_relay(self, slots: Slots, goal: Goal, action: Fixed) -> np.ndarray:
        """See `SlotOptimiser.best_relay`."""
        constants = slots.constants
        power_w = np.minimum(action.power_w, most_power_w(slots, action.split))
        rate_bps = alone_rates_bps(constants, slots.channel, action.split * (power_w > 0), power_w)
        worths = slots.mean(goal.worths(constants, rate_bps))
        silent = slots.mean(goal.worths(constants, silent_rates_bps(constants, slots.channel)))
        is_best = (worths == worths.max(axis=1, keepdims=True)) & (worths > silent[:, None]) & (slots.mean(power_w) > 0)
        fullness = slots.mean(slots.stored_j) / np.where(constants.capacity_j, constants.capacity_j, np.inf)
        fullest = np.where(is_best, fullness, -np.inf).argmax(axis=1)
        return is_best & (np.arange(power_w.shape[1]) == fullest[:, None])

    def strongest_bps(self, slots: Slots, power_w: np.ndarray) -> np.ndarray:
        """See `SlotOptimiser.strongest_bps`."""
        return weaker_bps(slots.constants, alone_rates_bps(slots.constants, slots.channel, 1.0, power_w)).max(axis=1)

    def full_power_is_best(self, slots: Slots, goal: Goal, power_w: np.ndarray) -> np.ndarray:
        """See `SlotOptimiser.full_power_is_best`. Values alone cannot tell."""
        return np.zeros(len(power_w), bool)

    def factor_to_level(
        self, slots: Slots, split: np.ndarray, power_w: np.ndarray, level_bps: np.ndarray
    ) -> np.ndarray:
        """See `SlotOptimiser.factor_to_level`."""

        def reaches(factor: np.ndarray) -> np.ndarray:
            return weaker_bps(slots.constants, slots.rates_bps(split, factor[..., None] * power_w)) >= level_bps

        return least_factor(reaches, factor_to_limits(power_w, slots.constants.max_relay_power_w), _LEVEL_PRECISION)
