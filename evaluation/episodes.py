"""The episodes of an evaluation: drawn from a scenario, or given by the user."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from ..envs import Constants, InputError, Instance, Scenario
from ..envs.scenarios.batch import Batch, draw_batch
from ..envs.scenarios.imported import FileEpisodes
from ..envs.scenarios.streams import episode_keys
from ..support.files import read_json
from ..support.fingerprint import digest

Instances = str | os.PathLike[str] | Sequence[Instance]


@dataclass(frozen=True)
class Drawn:
    """Episodes that a scenario draws."""

    scenario: Scenario
    seed: int
    partition: str

    def __getitem__(self, episode: int) -> Instance:
        return self.scenario.sample(self.seed, self.partition, episode)

    def take(self, first: int, most: int) -> Batch:
        """`most` episodes from `first` on."""
        return draw_batch(self.scenario, episode_keys(self.seed, self.partition, first, most), self.partition)

    def name(self, episode: int) -> str:
        """Empty: a drawn episode has only its number."""
        return ""


class Given:
    """The user's own instances: a folder's JSON files in the order of their names, one file, or objects.

    A file only names an own link. It gets that of `constants`, if that has the name.
    """

    def __init__(self, instances: Instances, constants: Constants | None = None) -> None:
        self._constants = constants
        self.items: Sequence[Path | Instance]
        if isinstance(instances, str | os.PathLike):
            path = Path(instances)
            listed = sorted(path.iterdir()) if path.is_dir() else [path] * path.is_file()
            self.items = [each for each in listed if each.suffix.lower() == ".json" and not each.name.startswith(".")]
        else:
            self.items = instances if isinstance(instances, FileEpisodes) else list(instances)
        if not self.items or not isinstance(self.items[0], Path | Instance):
            raise InputError(
                f"instances = {instances!s:.200} is not allowed: use a folder of .json instance files, "
                "or a file of channels (.mat, .npz, .npy or .csv)"
            )
        self._last: tuple[int, Instance] | None = None  # each policy asks for the same episode in turn

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, episode: int) -> Instance:
        if self._last is None or self._last[0] != episode:
            item = self.items[episode]
            if not isinstance(item, Path | Instance):
                raise InputError(f"instances[{episode}] = {item!r:.80} is not allowed: use an Instance")
            self._last = episode, item if isinstance(item, Instance) else self._read(item)
        return self._last[1]

    def _read(self, path: Path) -> Instance:
        if self._constants and self._constants.own_link:
            stored = read_json(path).get("constants")
            if isinstance(stored, dict) and stored.get("forwarding") == self._constants.link_name:
                return Instance.load(path, self._constants.forwarding)
        return Instance.load(path)

    def take(self, first: int, most: int) -> Batch:
        """Up to `most` episodes from `first` on: as many as are alike enough to be played side by side."""
        taken = [self[first]]
        while len(taken) < most and _layout(following := self[first + len(taken)]) == _layout(taken[0]):
            taken.append(following)
        return Batch.stack(taken)

    def name(self, episode: int) -> str:
        """Of the file that holds the episode, if any."""
        if isinstance(self.items, FileEpisodes):
            return self.items.name(episode)
        item = self.items[episode]
        return item.name if isinstance(item, Path) else ""


Episodes = Drawn | Given


def _layout(instance: Instance) -> tuple[object, ...]:
    absent = [getattr(instance, field.name) is None for field in fields(instance)]
    return instance.constants, instance.gains.shape, absent


def batch_digest(batch: Batch) -> str:
    """A hash of the content of some episodes. An own link counts by its name."""
    hashed = hashlib.sha256(digest(batch.constants.to_dict(), batch["gains"].shape, sorted(batch.arrays)).encode())
    for name in sorted(batch.arrays):
        hashed.update(np.ascontiguousarray(batch.arrays[name], float).data)
    return hashed.hexdigest()


def policy_seeds(seed: int, episodes: range) -> np.ndarray:
    """For each episode, 31 bits of `SeedSequence([seed, episode])`: the same for every policy and sweep point."""
    if len(episodes) < _SEEDED_AT_ONCE or seed >= 2**32:
        words = np.array([np.random.SeedSequence([seed, episode]).generate_state(1)[0] for episode in episodes])
    else:
        words = _first_words(seed, np.arange(episodes.start, episodes.stop, dtype=np.uint32))
    return (words >> 1).astype(np.int64)


# numpy makes one SeedSequence at a time, which takes longer than a batched episode. These are the constants of its
# hash, which numpy keeps fixed: (start, multiplier) on the way in and on the way out, and the multipliers that mix.
_HASH_IN, _HASH_OUT, _MIX = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED), (0xCA01F9DD, 0x4973F715)
_POOL_WORDS = 4
_SEEDED_AT_ONCE = 16  # fewer are quicker one by one


def _first_words(seed: int, episodes: np.ndarray) -> np.ndarray:
    def folded(words: np.ndarray) -> np.ndarray:
        return words ^ (words >> 16)

    def hashed(words: np.ndarray, constants: tuple[int, int], count: int) -> np.ndarray:
        before, after = (constants[0] * pow(constants[1], each, 2**32) % 2**32 for each in (count, count + 1))
        return folded((words ^ before) * after)

    entropy = [np.full_like(episodes, seed), episodes, np.zeros_like(episodes), np.zeros_like(episodes)]
    pool = [hashed(words, _HASH_IN, count) for count, words in enumerate(entropy)]
    pairs = [(source, target) for source in range(_POOL_WORDS) for target in range(_POOL_WORDS) if source != target]
    for count, (source, target) in enumerate(pairs, _POOL_WORDS):
        pool[target] = folded(_MIX[0] * pool[target] - _MIX[1] * hashed(pool[source], _HASH_IN, count))
    return hashed(pool[0], _HASH_OUT, 0)
