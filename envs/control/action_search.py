"""Searches for good actions of one slot that need only the values of batches of actions. They prove nothing.

Actions are arrays [slot, action, relay], in which a power of 0 means idle. The slots are searched side by side, and
each gets the result that it would get alone. Nothing assumes that values are smooth: every trial of a split or of a set
of relays is followed by a search along a common factor on its powers, which finds the edge of a step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support.jit import tight_kernel

Value = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from splits and powers to the values [slot, action]

_SPLITS = (1.0, 0.55, 0.25)  # from which each relay alone starts; the best splits of `swipt` lie in this range
_SPACING = 10**0.5  # between the powers that are tried first
_DOWNWARDS = _SPACING ** np.arange(-8.0, 1.0)  # four decades below the most power
_AROUND = _SPACING ** np.arange(-2.0, 3.0)
_NEARBY = _SPACING ** (np.arange(-2.0, 4.0) / 3)  # of the best power with the whole split: a lower split needs more
_ZOOM = np.array([-2, -1, 1, 2]) / 3  # of a spacing, in the logarithm: the next spacing is a third
_ROUGH_ZOOMS = 2  # they leave a power within 14% of its best
_FINE_ZOOMS = 4  # and these within 0.2%
_MOVES = (1.6, 1.25, 1.1)  # the factors by which one split or power is changed
_AFTER_MOVE = np.arange(-2, 3) / 2  # of such a factor, in the logarithm: the common factors that are tried with it
_MOST_DESCENTS = 10  # of four decades each: a huge P_max may lie that far above every good power
_STILL_GAINING = 1e-3  # of an action's difference from silence
_TRIM_PRECISION = 1e-4  # of a power
_BOLD_SIZE = 3  # up to so many relays are tried together even if fewer are no better than silence


class Candidates(NamedTuple):
    """Some actions of each slot. A power of 0 means idle."""

    split: np.ndarray  # [slot, action, relay]
    power_w: np.ndarray  # [slot, action, relay]
    values: np.ndarray  # [slot, action], up to a constant; -inf where there is no action

    def take(self, which: np.ndarray) -> "Candidates":
        """The actions with the numbers `which` [slot, n]."""
        slots, actions, relays = self.split.shape
        rows = which + actions * np.arange(slots)[:, None]
        split, power_w = (each.reshape(-1, relays).take(rows, axis=0) for each in (self.split, self.power_w))
        return Candidates(split, power_w, self.values.take(rows))

    def best_of_each(self, size: int) -> "Candidates":
        """The best of each `size` neighbouring actions; of equal ones, the first."""
        places = self.values.reshape(len(self.values), -1, size).argmax(axis=2)
        return self.take(places + size * np.arange(places.shape[1]))

    def best(self) -> tuple[np.ndarray, np.ndarray]:
        """The splits and powers [slot, relay] of the highest values."""
        chosen = self.take(self.values.argmax(axis=1)[:, None])
        return chosen.split[:, 0], chosen.power_w[:, 0]

    def unless(self, replaced: np.ndarray, others: "Candidates") -> "Candidates":
        """These actions, and `others` where `replaced` [slot, action] holds."""
        split = np.where(replaced[..., None], others.split, self.split)
        power_w = np.where(replaced[..., None], others.power_w, self.power_w)
        return Candidates(split, power_w, np.where(replaced, others.values, self.values))

    @staticmethod
    def joined(parts: "list[Candidates]") -> "Candidates":
        """For each slot, the actions of all `parts` in order."""
        return Candidates(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))


class Choices(NamedTuple):
    """What may be chosen in each slot."""

    limit_w: np.ndarray  # [slot, relay]: the most power; 0 where a relay cannot send
    splits: np.ndarray  # [slot, relay]: whether the split is free. Otherwise it is 1
    strength: np.ndarray  # [slot, relay]: any measure that is higher where a relay alone gives better rates
    most_selected: int


@tight_kernel
def _scale(power_w: np.ndarray, factors: np.ndarray, limit_w: np.ndarray, out: np.ndarray) -> None:
    """out[slot, action, factor, relay] = min(factor·power, limit). numpy is slow along such short axes."""
    for i in range(out.shape[0]):
        for action in range(out.shape[1]):
            for n in range(factors.size):
                for l in range(out.shape[3]):
                    out[i, action, n, l] = min(factors[n] * power_w[i, action, l], limit_w[i, l])


class ActionSearch:
    """Each relay alone, then ever larger sets, and then the best few actions one number at a time.

    Args:
        value: what is maximised.
        choices: what may be chosen.
        start_w: [slot, relay], the power from which each relay's search runs downwards; by default its limit.
    """

    def __init__(self, value: Value, choices: Choices, start_w: np.ndarray | None = None) -> None:
        self._value = value
        self._choices = choices
        self._start_w = choices.limit_w if start_w is None else start_w
        idle = np.zeros_like(choices.limit_w)[:, None]
        self._silence = Candidates(idle, idle, value(idle, idle))

    def finalists(self, count: int) -> Candidates:
        """Silence, and then at most `count` actions that have been refined, each with another set of relays."""
        alone = self.alone()
        found = Candidates.joined([alone, *self._sets(alone)])
        found = found.take(np.argsort(-found.values, axis=1, kind="stable")[:, :count])
        return Candidates.joined([self._silence, self.refined(found).unless(found.values == -np.inf, found)])

    def _scaled(self, split: np.ndarray, power_w: np.ndarray, factors: np.ndarray) -> Candidates:
        """Each action with all its powers times each of `factors`, as far as their limits allow."""
        slots, actions, relays = split.shape
        each_w = np.empty((slots, actions, factors.size, relays))
        _scale(np.ascontiguousarray(power_w), factors, np.ascontiguousarray(self._choices.limit_w), each_w)
        scaled_w = each_w.reshape(slots, -1, relays)
        split = split.repeat(factors.size, axis=1)
        return Candidates(split, scaled_w, self._value(split, scaled_w))

    def _zoomed(self, found: Candidates, spacing: float, zooms: int) -> Candidates:
        """Search between the actions' powers and their neighbours `spacing` times higher and lower."""
        for zoom in range(zooms):
            factors = spacing ** (_ZOOM / 3**zoom)
            trial = self._scaled(found.split, found.power_w, factors).best_of_each(factors.size)
            cheaper = trial.power_w.sum(axis=2) < found.power_w.sum(axis=2)
            found = found.unless((trial.values > found.values) | ((trial.values == found.values) & cheaper), trial)
        return found

    def _downwards(self, split: np.ndarray, power_w: np.ndarray) -> Candidates:
        """The best power at or below `power_w`, to within `_SPACING`."""
        for _ in range(_MOST_DESCENTS):
            trials = self._scaled(split, power_w, _DOWNWARDS)
            values = trials.values.reshape(*split.shape[:2], -1)
            least_gain = _STILL_GAINING * abs(values[..., 0] - self._silence.values)
            go_on = values[..., 0] - values[..., 1:].max(axis=2) > least_gain
            if not go_on.any():
                break
            power_w = np.where(go_on[..., None], power_w * _DOWNWARDS[1], power_w)
        return trials.best_of_each(_DOWNWARDS.size)

    def alone(self) -> Candidates:
        """The best action of each relay alone, roughly: action l is relay l's."""
        limit_w, splits, _, _ = self._choices
        own = np.eye(limit_w.shape[1])
        power_w = self._downwards(own * np.ones_like(limit_w)[:, None], own * self._start_w[:, None]).power_w
        starts = _SPLITS if splits.any() else _SPLITS[:1]
        split = own.repeat(len(starts), axis=0)
        split = split * np.where(splits[:, None], np.resize(starts, len(split))[:, None], 1.0)
        found = self._scaled(split, power_w.repeat(len(starts), axis=1), _NEARBY)
        found = self._zoomed(found.best_of_each(len(starts) * _NEARBY.size), _SPACING ** (1 / 3), zooms=1)
        return found._replace(values=np.where(limit_w > 0, found.values, -np.inf))

    def _sets(self, alone: Candidates) -> list[Candidates]:
        """The best action with two relays, with three, and so on: each adds a relay to the one before."""
        limit_w, _, strength, most_selected = self._choices
        own = np.eye(limit_w.shape[1])
        # A relay that is of no use alone may still help to reach a step, with all that it has.
        useful = alone.values > self._silence.values
        joining = alone.unless(~useful, Candidates(own[None], own * self._start_w[:, None], alone.values))
        strongest = np.where(limit_w > 0, strength, -np.inf).argmax(axis=1)
        parent = joining.take(np.where(useful.any(axis=1), alone.values.argmax(axis=1), strongest)[:, None])
        sets = []
        growing = np.ones((len(limit_w), 1), bool)
        for size in range(2, most_selected + 1):
            can_join = growing & (limit_w > 0) & (parent.power_w[:, 0] == 0)
            if not can_join.any():
                break
            split, power_w = np.maximum(parent.split, joining.split), np.maximum(parent.power_w, joining.power_w)
            found = self._scaled(split, power_w, _AROUND).best_of_each(_AROUND.size)
            found = self._zoomed(found, _SPACING, _ROUGH_ZOOMS)
            found = found._replace(values=np.where(can_join, found.values, -np.inf)).best_of_each(len(own))
            sets.append(found)
            bold = (found.values <= self._silence.values) & (parent.values <= self._silence.values)
            bold &= size < _BOLD_SIZE
            growing = (found.values > -np.inf) & (bold | (found.values > parent.values))
            next_strongest = np.where(can_join, strength, -np.inf).argmax(axis=1)[:, None]
            unscaled = Candidates(split, power_w, alone.values).take(next_strongest)._replace(values=found.values)
            parent = found.unless(bold, unscaled)
        return sets

    def refined(self, found: Candidates) -> Candidates:
        """Multiply and divide each selected relay's split, and in a set its power, by ever smaller factors."""
        selected = found.power_w > 0
        place = selected * selected.cumsum(axis=2)  # counts the selected relays from 1
        splitting = selected & self._choices.splits[:, None]
        in_company = selected & (selected.sum(axis=2, keepdims=True) > 1)
        for factor in _MOVES:
            for member in range(1, place.max() + 1):
                own = place == member
                if (own & splitting).any():
                    found = self._moved(found, factor, np.where(own & splitting, factor, 1.0), 1.0)
                if (own & in_company).any():
                    found = self._moved(found, factor, 1.0, np.where(own & in_company, factor, 1.0))
        return self._zoomed(found, _SPACING ** (1 / 3**_ROUGH_ZOOMS), _FINE_ZOOMS)

    def _moved(
        self, found: Candidates, factor: float, of_split: np.ndarray | float, of_power: np.ndarray | float
    ) -> Candidates:
        """The best of each action, of it times the factors [slot, action, relay], and of it divided by them."""
        slots, _, relays = found.split.shape
        split = np.stack([found.split * of_split, found.split / of_split], axis=2).reshape(slots, -1, relays)
        power_w = np.stack([found.power_w * of_power, found.power_w / of_power], axis=2).reshape(slots, -1, relays)
        trial = self._scaled(np.minimum(split, 1.0), power_w, factor**_AFTER_MOVE).best_of_each(2 * _AFTER_MOVE.size)
        moved = (np.multiply(of_split, of_power) != 1).any(axis=2)
        return found.unless(moved & (trial.values > found.values), trial)


def gains_nothing(worths: np.ndarray, silent: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """[slot, action]: whether an action sends, though its `worths` are no more than those of silence, `silent` [slot].

    A `Value` must put such actions far below all others. The first power that is tried above a step may cost more than
    the step is worth, though its edge does not. The search would then settle on sending next to nothing.
    """
    return (worths <= silent[:, None]) & power_w.any(axis=2)


def least_factor(is_enough: Callable[[np.ndarray], np.ndarray], highest: np.ndarray, precision: float) -> np.ndarray:
    """By bisection in the logarithm, the least factor up to `highest` [...] that `is_enough`, or infinity if none is.

    What is enough must stay so as the factor rises. The result is enough, and at most a share `precision` too high.
    """
    high = np.array(highest, float)
    span = 1e-18  # the least lies between high·span and high
    possible = is_enough(high)
    while span < 1 - precision:
        span **= 0.5
        high = np.where(is_enough(high * span), high * span, high)
    return np.where(possible, high, np.inf)


def factor_to_limits(power_w: np.ndarray, limit_w: np.ndarray | float) -> np.ndarray:
    """The factor [...] on powers [..., relay] from which every selected relay is at its limit; 1 for silence."""
    factors = (limit_w / np.where(power_w > 0, power_w, np.inf)).max(axis=-1)
    return np.where(factors > 0, factors, 1.0)


def trimmed_w(worths_of: Callable[[np.ndarray], np.ndarray], power_w: np.ndarray, worths: np.ndarray) -> np.ndarray:
    """Powers [..., relay] with the `worths` [...], each lowered to the edge of its step, which loses nothing."""
    on_a_step = (worths > worths_of(0 * power_w)) & (worths_of(power_w * (1 - _TRIM_PRECISION)) >= worths)
    if not on_a_step.any():
        return power_w
    factors = least_factor(
        lambda factor: worths_of(factor[..., None] * power_w) >= worths, 0 * worths + 1, _TRIM_PRECISION
    )
    return np.where(on_a_step, factors, 1.0)[..., None] * power_w
