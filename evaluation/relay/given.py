"""Episodes that the user gives: instance files, objects, or a file of channels."""

import os
from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path

import numpy as np

from ...baselines.relay_task import RelayTask
from ...envs import InputError, Instance
from ...envs.scenarios.batch import Batch
from ...envs.scenarios.imported import FileEpisodes
from ...envs.tasks.task import Task
from ...support.files import read_json
from ..episodes import EpisodeSource
from .fit import fit_scenario

Instances = str | os.PathLike[str] | Sequence[Instance]


def _layout(instance: Instance) -> tuple[object, ...]:
    absent = [getattr(instance, field.name) is None for field in fields(instance)]
    return instance.constants, instance.gains.shape, absent


class Given(EpisodeSource):
    """A folder's JSON files in the order of their names, one file, objects, or the episodes of a file of channels.

    A file only names an own link. It gets that of the task, if that has the name.
    """

    def __init__(self, instances: Instances, task: Task) -> None:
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
        super().__init__(task, seed=0, partition="given", count=len(self.items))
        self.are_fixed = not isinstance(instances, FileEpisodes)
        self._last: tuple[int, Instance] | None = None  # each policy asks for the same episode in turn

    def __getitem__(self, episode: int) -> Instance:
        if self._last is None or self._last[0] != episode:
            item = self.items[episode]
            if not isinstance(item, Path | Instance):
                raise InputError(f"instances[{episode}] = {item!r:.80} is not allowed: use an Instance")
            self._last = episode, item if isinstance(item, Instance) else self._read(item)
        return self._last[1]

    def _read(self, path: Path) -> Instance:
        if (constants := self.task.scenario.constants).own_link:
            stored = read_json(path).get("constants")
            if isinstance(stored, dict) and stored.get("forwarding") == constants.link_name:
                return Instance.load(path, constants.forwarding)
        return Instance.load(path)

    def take(self, first: int, most: int) -> Batch:
        taken = [self[first]]
        while len(taken) < most and _layout(following := self[first + len(taken)]) == _layout(taken[0]):
            taken.append(following)
        return Batch.stack(taken)

    @cached_property
    def _by_size(self) -> dict[tuple[int, ...], Task]:
        tasks: dict[tuple[int, ...], Task] = {}
        for episode in range(self.count if self.are_fixed else 1):
            if (instance := self[episode]).gains.shape not in tasks:
                tasks[instance.gains.shape] = RelayTask(fit_scenario(self.task.scenario, instance), self.task.utility)
        return tasks

    @property
    def tasks(self) -> list[Task]:
        return list(self._by_size.values())

    def task_number(self, episode: int) -> int:
        return list(self._by_size).index(self[episode].gains.shape) if len(self._by_size) > 1 else 0

    def name(self, episode: int) -> str:
        if isinstance(self.items, FileEpisodes):
            return self.items.name(episode)
        item = self.items[episode]
        return item.name if isinstance(item, Path) else ""

    def measures(self, batch: Batch) -> dict[str, np.ndarray]:
        """These may be pieces of one series, which each episode's mean gain in dB shows. Dead links are left out."""
        live = np.ma.masked_equal(batch["gains"].reshape(len(batch), -1), 0)
        return {"gain_db": 10 * np.ma.log10(live).mean(axis=1).filled(np.nan)}
