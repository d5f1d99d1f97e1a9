"""Which episode each env of a batch plays next."""

from collections.abc import Sequence

import numpy as np

from ...support.errors import InputError
from .batch import Batch, draw_strided
from .keys import ScenarioKeys
from .streams import episode_keys

Seeds = int | Sequence[int | None] | np.ndarray

_BLOCK_VALUES = 20_000  # small batches draw several rounds of episodes at once, up to about this many relay gains


class Dealer:
    """Deals out rounds of episodes, one for each of `envs` envs. Until it is seeded, they are unpredictable."""

    def __init__(self, envs: int, partition: str) -> None:
        self._envs, self._partition = envs, partition
        self._seeded = False
        self._block: Batch | None = None

    def _seed_if_unseeded(self) -> None:
        """Only at the first use, as in Gymnasium's envs, so that copies made before it play different episodes."""
        if not self._seeded:
            self.seed(int(np.random.default_rng().integers(2**63)))

    def follow(self, rng: np.random.Generator, rng_seed: int | None) -> None:
        """Let a Gymnasium env's `np_random` decide the next round, where no seed is given for it.

        A generator that the user assigned has the seed -1, and each round is drawn from it. Otherwise the episodes go
        on, or begin as those of the seed that Gymnasium drew.
        """
        if rng_seed is None or rng_seed < 0:
            self.seed(int(rng.integers(2**63)))
        elif not self._seeded:
            self.seed(rng_seed)

    def seed(self, seed: Seeds) -> None:
        """Restart the episodes. One seed is dealt out over the envs in turn.

        A list gives each env its own seed; an env whose entry is None goes on with the episodes that it had.
        """
        if isinstance(seed, Sequence | np.ndarray):
            seeds = list(np.ravel(np.array(seed, object)))
            if len(seeds) != self._envs:
                raise InputError(f"seed has {len(seeds)} entries: use one number, or {self._envs}")
            self._seed_if_unseeded()
            keys = self._keys(2)
            for env, own in enumerate(seeds):
                if own is not None:
                    keys[:, env] = episode_keys(own, self._partition, 0, 2)
        else:
            keys = episode_keys(seed, self._partition, 0, 2 * self._envs).reshape(2, -1)
        self._first_keys, self._strides = keys[0], keys[1] - keys[0]  # a seed's keys are evenly spaced
        self._seeded = True
        self._dealt = 0
        self._block = None
        self._round = 0

    def _keys(self, rounds: int) -> np.ndarray:
        """The keys [round, env] of the next rounds."""
        return self._first_keys + np.arange(self._dealt, self._dealt + rounds, dtype=np.uint64)[:, None] * self._strides

    @property
    def must_draw(self) -> bool:
        """Whether the next round begins a new block."""
        return self._block is None or (self._round + 1) * self._envs == len(self._block)

    def deal(self, scenario: ScenarioKeys) -> tuple[Batch, int]:
        """A block of one or more rounds, from `draw_strided`, and which of them comes next."""
        if self._block is None or self.must_draw:
            self._seed_if_unseeded()
            rounds = min(self._dealt, _BLOCK_VALUES // (self._envs * scenario.slots * scenario.relays**2))
            self._block, self._round = None, -1
            self._block = draw_strided(scenario, self._keys(max(rounds, 1)).ravel(), self._partition)
        self._round, self._dealt = self._round + 1, self._dealt + 1
        return self._block, self._round
