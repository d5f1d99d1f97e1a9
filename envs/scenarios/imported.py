"""Instances from a file of channels, with all that the file lacks drawn by a scenario."""

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import overload

import numpy as np

from ...support.errors import InputError, check_choice, check_integer, unknown
from ..exchange.channels import ChannelSource
from ..exchange.containers import is_array_file as is_channel_file
from ..system.instance import Instance
from .batch import Batch, draw_batch
from .held_out import Training, seen_channels
from .scenario import Scenario
from .streams import PARTITIONS, episode_keys

__all__ = ["FileEpisodes", "import_instances", "is_channel_file"]

_BLOCK_GAINS = 100_000  # relay gains drawn at once: enough to hide the cost of a call


class FileEpisodes(Sequence[Instance]):
    """The episodes of a channel file that may be scored: all of them, but for those that were trained on.

    Attributes:
        scenario: at the file's size, for the policies. It names a channel file only if the given one did, so that
            no rule fits its statistics to the episodes that it is scored on.
        numbers: each episode's place in the file, from 0.
        total: the number of episodes in the file.
        doubts: what the user should check.
        notes: the doubts, and what was read, drawn and held out.
    """

    def __init__(
        self,
        scenario: Scenario,
        path: str | os.PathLike[str] | None = None,
        seed: int = 0,
        partition: str = "test",
        trained_on: Iterable[Training] = (),
    ) -> None:
        """Read the file.

        Args:
            scenario: supplies what the file lacks, and the `channels_` keys.
            path: the file; by default the scenario's `channels_path`.
            seed: of what the scenario draws.
            partition: of what the scenario draws, and of the episodes to keep from a file that was trained on.
            trained_on: the training of each agent that will play.
        """
        reading = scenario if path is None else scenario.replace(channels_path=path)
        self._reading = reading
        self._path, self._file = reading.channels_path, reading.channel_file
        self._partition = check_choice("partition", partition, PARTITIONS)
        self._drawing = reading.resized(self._file.relays, self._file.slots).replace(channels_path="")
        self.total, self.doubts = len(self._file), reading.channel_doubts()
        own = scenario.channel_file if scenario.channels_path and os.path.exists(scenario.channels_path) else None
        fits = own is not None and (own.relays, own.slots) == (self._file.relays, self._file.slots)
        self.scenario = self._drawing.replace(channels_path=scenario.channels_path if fits else "")

        seen = np.zeros(self.total, dtype=bool)
        for training in (scenario.to_dict(), *trained_on):
            if training.get("channels_path"):
                theirs, doubts = seen_channels(self._file, self._path, training, partition)
                seen |= theirs
                self.doubts += [doubt for doubt in doubts if doubt not in self.doubts]
        if seen.all():
            raise InputError(f"{self._path} holds no {partition} episode of the channels that were trained on")
        self.numbers: list[int] = np.flatnonzero(~seen).tolist()
        self.notes = [*self.doubts, *self._described()]
        self._keys = episode_keys(check_integer("seed", seed), partition, 0, self.total)
        self._block_size = math.ceil(_BLOCK_GAINS / (self._file.slots * self._file.relays**2))
        self._block: tuple[int, Batch] | None = None

    def _described(self) -> list[str]:
        file, name = self._file, Path(self._path).name
        needed = ["relay_gains", "renewable_w", *["direct_gains"] * self.scenario.constants.hears_directly]
        drawn = [each for each in needed if each not in file.held]
        notes = [
            f"{name} gives {', '.join(file.held)} for {self.total} episode(s) of {file.slots} slots and "
            f"{file.relays} relays; scenario {self.scenario.name} gives {', '.join([*drawn, 'the constants'])}."
        ]
        if len(self) < self.total:
            notes.append(
                f"These channels serve for training, so only their {len(self)} {self._partition} episode(s) are "
                f"played: numbers {self.numbers[0]} to {self.numbers[-1]} of {name}, from 0."
            )
        return notes

    @property
    def draws_renewable(self) -> bool:
        """Whether the renewable power comes from the scenario, since the file has none."""
        return "renewable_w" not in self._file.held

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, episode: int) -> Instance: ...
    @overload
    def __getitem__(self, episode: slice) -> list[Instance]: ...
    def __getitem__(self, episode: int | slice) -> Instance | list[Instance]:
        if isinstance(episode, slice):
            return [self[each] for each in range(len(self))[episode]]
        block, place = divmod(range(len(self))[episode], self._block_size)
        if self._block is None or self._block[0] != block:
            numbers = np.array(self.numbers[block * self._block_size : (block + 1) * self._block_size])
            batch = draw_batch(
                self._drawing, self._keys[numbers], self._partition, self._reading.file_episodes(numbers)
            )
            self._block = block, batch
        try:
            return self._block[1].instance(place)
        except InputError as error:
            raise InputError(f"{self.name(episode)} does not fit scenario {self.scenario.name}: {error}") from None

    def name(self, episode: int) -> str:
        """The file's name and the episode's place in it."""
        return f"{Path(self._path).name}[{self.numbers[episode]}]"


def import_instances(
    path: str | os.PathLike[str],
    scenario: str | os.PathLike[str] | Scenario = "zigbee",
    *,
    seed: int = 0,
    partition: str = "test",
    **options: object,
) -> list[Instance]:
    """Read channels from a .mat, .npz, .npy, HDF5 or CSV file, as instances. docs/formats.md has the details.

    Args:
        path: a file with the gains `g1` and `g2` from the two terminals, each [slot, relay] or
            [episode, slot, relay]: power gains, complex coefficients or dB. It may also hold `relay_gains`
            [..., relay, relay], `renewable_w` in watts, and `direct_gains` [..., slot]. Nothing in it is unpickled.
        scenario: a name, a TOML path or a `Scenario`. It gives the constants, and draws what the file lacks. The
            file decides the numbers of slots and relays.
        seed: of what the scenario draws.
        partition: whose weather the scenario draws, if it is on a measured trace.
        **options: `names`, `axes`, `unit` and `cut`: the scenario's `channels_` keys, with or without their prefix.
            A file that needs one is refused with a message that names it.

    Returns:
        Every episode of the file, in its order.

    Raises:
        InputError: if the file cannot be read, is too large, or leaves its meaning in doubt.

    Example:
        >>> import tempfile
        >>> h = 3e-4 * np.exp(2j * np.pi * np.random.default_rng(0).random((2, 10, 8, 3)))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.savez(f"{folder}/channels.npz", g1=h[0], g2=h[1])
        ...     instances = import_instances(f"{folder}/channels.npz", "zigbee")
        >>> len(instances), f"{instances[0].gains.max():.0e}"
        (10, '9e-08')
    """
    keys = {key.removeprefix("channels_"): value for key, value in options.items()}
    allowed = [field.name for field in fields(ChannelSource)[1:]]
    for key in keys.keys() - allowed:
        raise unknown("import_instances option", key, allowed)
    changes = {f"channels_{key}": value for key, value in keys.items()}
    episodes = FileEpisodes(Scenario.load(scenario).replace(channels_path="", **changes), path, seed, partition)
    for doubt in episodes.doubts:
        warnings.warn(doubt, stacklevel=2)
    return list(episodes)
