"""Limits on the products of a run's sizes, so that it fits in memory. `config` limits each size alone."""

import math
import warnings

from ..envs import InputError

MAX_BUFFERED_VALUES = 250_000_000  # observed values in a rollout or a replay buffer: 1 GB
MAX_COMPUTED_VALUES = 500_000_000  # in a network's layers, for one batch: 2 GB
MAX_WEIGHTS = 50_000_000  # in a network's layers; with its copies and the optimiser's moments, some GB


def check_product(factors: dict[str, int], most: int = MAX_COMPUTED_VALUES) -> None:
    """Refuse sizes, given by their names, whose product is above `most`."""
    if math.prod(factors.values()) > most:
        values = "·".join(f"{value:,}" for value in factors.values())
        raise InputError(f"{'·'.join(factors)} = {values} is not allowed: keep this product at most {most:,}")


def fitted(what: str, asked: int, most: int) -> int:
    """A size that training can do with less of: as asked, or lowered to `most`, with a warning."""
    most = max(most, 1)
    if asked > most:
        warnings.warn(f"{what} is lowered from {asked:,} to {most:,}, since no more fit", stacklevel=2)
    return min(asked, most)
