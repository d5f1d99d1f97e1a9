"""Every selection, for small instances."""

import numpy as np

from ...envs import InputError
from ..inner.scorer import Scorer
from .ending import Ending

MAX_BITS = 20  # a million GPs take about ten minutes


def check_exhaustive(method: str, slots: int, relays: int) -> None:
    """Refuse a size with too many selections."""
    if slots * relays > MAX_BITS:
        raise InputError(
            f"{method} would try 2^{slots * relays} selections for slots = {slots} and relays = {relays}: "
            f"at most 2^{MAX_BITS} are allowed; use certified"
        )


def exhaustive(scorer: Scorer, rng: np.random.Generator) -> Ending:
    """Score every selection."""
    bits = np.arange(scorer.shape[0] * scorer.shape[1]).reshape(scorer.shape)
    for number in range(2**bits.size - 1, 0, -1):
        scorer.score((number >> bits) & 1 > 0)
        scorer.record_gain()
        if scorer.clock.expired:
            return Ending(finished=False)
    return Ending(finished=True)
