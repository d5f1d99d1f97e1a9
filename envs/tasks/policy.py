"""The interface of every causal policy: rules, `mpc` and trained agents."""

from collections.abc import Callable, Mapping, Sequence

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ..views import View, Views

MAX_LOOKAHEAD = 1000

Wrapper = Callable[[gym.Env], gym.Env]  # such as a subclass of `gymnasium.Wrapper`
Action = ArrayLike | Mapping[str, ArrayLike]  # flat, in the policy's `action_mode`, or physical arrays by name


class Policy:
    """Decides slot by slot from what the env shows. It is never handed the instance.

    Write `act`, and `reset` if the policy has a memory or draws numbers. To let `evaluate` play many episodes at once,
    add `act_batch`, and `reset_batch` beside a `reset`. They must give each episode the actions that it gets singly.

    Attributes:
        lookahead: the env option that the observation must come with. Above 0 the policy sees the future.
        action_mode: how the env must read a flat action.
        env_wrapper: what the env must be wrapped in, if anything. Such a policy plays one episode at a time.
        notes: sentences that a reader of the results must know; evaluation prints them.

    Example:
        >>> class FullPower(Policy):
        ...     def act(self, observation, view):
        ...         return np.ones(3 * view.stored_j.size)
        >>> is_batched(FullPower())
        False
    """

    lookahead = 0
    action_mode = "scaled"
    env_wrapper: Wrapper | None = None
    notes: Sequence[str] = ()

    def reset(self, seed: int) -> None:
        """Begin an episode.

        Args:
            seed: the source of any randomness in this episode.
        """

    def act(self, observation: np.ndarray, view: View) -> Action:
        """Decide one slot.

        Args:
            observation: the env's, [feature], in [-1, 1].
            view: the same knowledge in physical units.

        Returns:
            An action for the env's `step`: flat, or a dict of `selected`, `split` and `power_w`, each [relay].
        """
        raise NotImplementedError

    def reset_batch(self, seeds: Sequence[int]) -> None:
        """Begin many episodes side by side.

        Args:
            seeds: for each episode, what `reset` would get.
        """

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        """Decide one slot of every episode.

        Args:
            observations: [episode, feature].
            views: a `View` whose arrays have a leading episode axis.

        Returns:
            What `act` returns, with a leading episode axis on each array.
        """
        raise NotImplementedError


def is_batched(policy: Policy) -> bool:
    """Whether a policy's `reset_batch` and `act_batch` may stand in for its `reset` and `act`.

    They may not where a subclass rewrites `act` or `reset` and inherits the batched form, which would ignore that.

    Args:
        policy: any `Policy`.

    Returns:
        True if evaluation may play many of its episodes at once.
    """

    def distance(name: str) -> int:
        """How far up from the object the method is defined."""
        return next(i for i, owner in enumerate((policy, *type(policy).__mro__)) if name in vars(owner))

    offered = type(policy).act_batch is not Policy.act_batch
    return offered and all(distance(f"{name}_batch") <= distance(name) for name in ("act", "reset"))
