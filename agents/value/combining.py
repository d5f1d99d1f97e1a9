"""What the network's two outputs, a mean and a spread, stand for under each way of combining slots into a score."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ...envs.control.goal import expected_min
from ...envs.system.utility import Utility
from ...support.jit import inline_kernel

if TYPE_CHECKING:
    from torch import Tensor

_Ladders = dict[str, tuple[float, ...]]

_HIGHEST_AIM = 2.0  # spreads above the mean of the least later rate: no higher level is worth a thought
_CALM = 0.03  # twins that differ by less than this share of a slot's rate get no more weight for it


class SummedSlots:
    """The mean is the worth of the stores, up to a constant: value = this slot's worth + mean. The spread is unused.

    Attributes:
        first_mean: the mean before any training, in the description's unit.
        ladders: the factors on each output that are tried, to mend one that is too high or too low throughout.
    """

    first_mean = 0.0
    ladders: ClassVar[_Ladders] = {"mean": (0.3, 0.5, 0.7, 0.85, 1.0, 1.2, 1.5, 2.0, 3.0)}

    def unit(self, rate: np.ndarray, relays: int) -> np.ndarray:
        """What an output of 1 stands for. The network takes a mean over the relays, whose worths add up."""
        return rate * relays

    def fitted(self, running_min: "Tensor", mean: "Tensor", spread: "Tensor") -> "Tensor":
        """The value after a slot, as training fits it."""
        return mean

    def targets(self, returns: np.ndarray) -> np.ndarray:
        """What to fit, for returns [..., twin]: only their differences count."""
        return returns - returns.mean(axis=-1, keepdims=True)

    def example_weight(self, targets: np.ndarray, relays: int) -> float:
        """An error costs its square over the targets' usual size, which is small where energy abounds."""
        return relays**2 / (relays * float(targets.std()) + _CALM)

    def level_weight(self, asked: float) -> float:
        """The loss's weight on an error that all twins share. Here it changes no decision."""
        return 0.0


class LeastSlot:
    """The least later rate X is logistic, with the mean and the spread: value = E[min(running minimum, max(X, 0))].

    The members are those of `SummedSlots`.
    """

    first_mean = 0.7
    ladders: ClassVar[_Ladders] = {
        "mean": (0.5, 0.7, 0.85, 0.94, 1.0, 1.06, 1.2, 1.5),
        "spread": (0.4, 0.65, 1.0, 1.5, 2.5),
    }

    def unit(self, rate: np.ndarray, relays: int) -> np.ndarray:
        """An output of 1 stands for a typical rate."""
        return rate

    def fitted(self, running_min: "Tensor", mean: "Tensor", spread: "Tensor") -> "Tensor":
        """`expected_min` in torch."""
        from torch.nn.functional import softplus  # playing needs no torch

        return spread * (softplus(mean / spread) - softplus((mean - running_min) / spread))

    def targets(self, returns: np.ndarray) -> np.ndarray:
        """The returns themselves: they say which level is worth reaching."""
        return returns

    def example_weight(self, targets: np.ndarray, relays: int) -> float:
        """All examples count alike."""
        return 1.0

    def level_weight(self, asked: float) -> float:
        """As the config asks."""
        return asked


@inline_kernel
def value_of(least_counts: bool, outlook: float, mean: float, spread: float) -> float:
    """The value of an action, from its `slot_outlook` and the outputs for the stores that it leaves."""
    return expected_min(outlook, mean, spread) if least_counts else outlook + mean


@inline_kernel
def tabulated_outlook(least_counts: bool, level: float, mean: float, spread: float) -> float:
    """The outlook at which the slot optimiser is told the worth of stores, given the outputs after idling.

    Where the least slot counts, it is that of a slot which reaches the level. Otherwise any outlook would do.
    """
    return min(level, max(mean, 0.0) + _HIGHEST_AIM * spread) if least_counts else 0.0


def combining(utility: Utility) -> SummedSlots | LeastSlot:
    """How a utility combines its slots."""
    return LeastSlot() if utility.least_counts else SummedSlots()
