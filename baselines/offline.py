"""The interface of a user's own offline solver."""

from ..envs import Instance, OwnUtility, Schedule
from .solution import Solution


class OfflineSolver:
    """Plans a whole episode and knows all its slots. `ehrelay-evaluate --policies module:Class` takes a subclass.

    The schedule is replayed through the physics, which cuts or denies what a relay cannot pay for. A `Solution`'s own
    utility and bound are never taken as proof.

    Example:
        >>> import numpy as np
        >>> from ehrelay.envs import Scenario, Schedule, simulate
        >>> class AllOn(OfflineSolver):
        ...     def solve(self, instance, utility, seed):
        ...         ones = np.ones((instance.slots, instance.relays))
        ...         return Schedule(selected=ones, split=ones, power_w=ones * instance.constants.max_relay_power_w)
        >>> instance = Scenario().sample()
        >>> simulate(instance, AllOn().solve(instance, "sum", seed=0)).utility_bps() > 0
        True
    """

    def solve(self, instance: Instance, utility: str | OwnUtility, seed: int) -> Schedule | Solution:
        """Plan one episode.

        Args:
            instance: the episode, future included.
            utility: "sum", "min", "throughput", or the user's own function.
            seed: the source of any randomness.

        Returns:
            A schedule with arrays [slot, relay], or a `Solution` that holds one.
        """
        raise NotImplementedError
