"""What one slot's rates are worth to a controller. Worths and levels are in the utility's `unit_bps`.

Where the slots are summed, that is simply the utility's worth. Where the least slot counts, a rate above the running
minimum gains nothing, and neither does one above what later slots will reach.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.jit import inline_kernel, tight_kernel
from ..system.constants import Constants
from ..system.utility import Utility

UNLIMITED = 1e3  # a rate that nothing reaches
_SOFTPLUS_REACH = 30.0  # beyond it, the softplus is a straight line to 1e-13
_DOUBTFUL_SHARE = 0.1  # of a doubtful rate, the least that is counted on: a low rate must still beat silence
_ERRORS = np.array([-1.59, -0.97, -0.59, -0.28, 0.0, 0.28, 0.59, 0.97, 1.59])  # nine equally likely standard normals

PerEpisode = float | np.ndarray  # one number for all episodes, or an array [episode]


class Aim(NamedTuple):
    """The numbers of one episode's `Goal`, as kernels take them."""

    level: float = UNLIMITED
    doubt: float = 0.0
    later_mean: float = UNLIMITED
    later_spread: float = 1.0


LATER_MEAN, LATER_SPREAD = map(Aim._fields.index, ("later_mean", "later_spread"))  # columns of `Goal.aims`
_NO_AIM = np.array([Aim()])


class Goal(NamedTuple):
    """The worth of a slot's rates in each episode of a batch.

    The fields of `Aim` matter only where the least slot counts, and `rate_error` only where the utility may step.

    Attributes:
        utility: what is maximised.
        level: a rate above it gains nothing: the running minimum, or a lower aim.
        doubt: the logistic spread of the slot's true rate around the one that the known gains give.
        later_mean: the mean of the least rate in later slots, whose law is taken as logistic.
        later_spread: the spread of that law.
        rate_error: the deviation of the logarithm of the true rates around those that the known gains give.
    """

    utility: Utility
    level: PerEpisode = UNLIMITED
    doubt: PerEpisode = 0.0
    later_mean: PerEpisode = UNLIMITED
    later_spread: PerEpisode = 1.0
    rate_error: PerEpisode = 0.0

    def take(self, episodes: np.ndarray | slice) -> "Goal":
        """That of some of the episodes."""
        return Goal(self.utility, *(each[episodes] if isinstance(each, np.ndarray) else each for each in self[1:]))

    def aims(self, episodes: int) -> np.ndarray:
        """[episode, field of `Aim`]."""
        if not self.utility.least_counts:
            return _NO_AIM.repeat(episodes, axis=0)
        aims = np.empty((episodes, len(Aim._fields)))
        for column, name in enumerate(Aim._fields):
            aims[:, column] = getattr(self, name)
        return aims

    def worths(self, constants: Constants, rate_bps: np.ndarray) -> np.ndarray:
        """The utility's worth [...] of rates [..., terminal], in its unit."""
        return self.utility.worth_bps(constants, rate_bps) / self.utility.unit_bps(constants)

    def expected_worths(self, constants: Constants, rate_bps: np.ndarray) -> np.ndarray:
        """The mean of `worths` [episode, action] over the rates' error: the very edge of a step is missed too often."""
        if not (self.utility.may_step and np.any(self.rate_error)):
            return self.worths(constants, rate_bps)
        factors = np.exp(np.multiply.outer(_ERRORS, self.rate_error))
        return self.worths(constants, factors.reshape(_ERRORS.size, -1, 1, 1) * rate_bps).mean(axis=0)


@inline_kernel
def aim_of(aims: np.ndarray, episode: int) -> Aim:
    """One row of `Goal.aims`."""
    return Aim(aims[episode, 0], aims[episode, 1], aims[episode, 2], aims[episode, 3])


@inline_kernel
def _excess(level: float, mean: float, spread: float) -> float:
    """E[max(X − level, 0)] = spread·log(1 + exp((mean − level)/spread)) for a logistic X."""
    x = (mean - level) / spread
    return spread * (max(x, 0.0) + (math.log(1 + math.exp(-abs(x))) if abs(x) < _SOFTPLUS_REACH else 0.0))


@inline_kernel
def expected_min(level: float, mean: float, spread: float) -> float:
    """E[min(level, max(X, 0))] for a logistic X."""
    return _excess(0.0, mean, spread) - _excess(level, mean, spread)


@inline_kernel
def slot_outlook(aim: Aim, worth: float) -> float:
    """A slot's worth or, where the least slot counts, the running minimum to expect after it.

    That is E[min(level, X)] = level − E[max(level − X, 0)], where the true rate X is logistic around `worth`.
    """
    if aim.doubt > 0 and worth > 0:
        return max(aim.level - _excess(worth, aim.level, aim.doubt), _DOUBTFUL_SHARE * min(worth, aim.level))
    return min(worth, aim.level) if aim.level < UNLIMITED else worth


@inline_kernel
def outlook_value(aim: Aim, outlook: float) -> float:
    """What an outlook adds to the episode's score, up to a constant: little beyond what later slots will reach."""
    if aim.later_mean < UNLIMITED:
        return -_excess(outlook, aim.later_mean, aim.later_spread)
    return outlook


@tight_kernel
def to_outlooks(aims: np.ndarray, worths: np.ndarray) -> None:
    """Replace `worths` [episode, action] by their `slot_outlook`."""
    for i in range(worths.shape[0]):
        for action in range(worths.shape[1]):
            worths[i, action] = slot_outlook(aim_of(aims, i), worths[i, action])
