"""A scenario: its keys, the episodes that it draws, and its TOML file (docs/scenarios.md)."""

import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from ...support.errors import check_integer, errors_prefixed, unknown
from ...support.files import write_atomic
from ...support.own_code import loaded, plain
from ...support.typed_toml import parse_setting
from ..system.constants import Link
from ..system.harvesters import TableHarvester
from ..system.instance import Instance
from . import scenario_file
from .batch import draw_batch
from .keys import ScenarioKeys
from .streams import episode_keys

_LEAKAGE_KEYS = ("leakage_j", "leakage_w")


@dataclass(frozen=True, kw_only=True)
class Scenario(ScenarioKeys):
    """A network and the laws of its channels and energy: all that is needed to draw episodes.

    It is immutable, and checked when it is made. Each key is a keyword argument and an attribute, with its unit in its
    name. A key that is left out takes `zigbee`'s value. docs/scenarios.md lists them all; they fall into these groups:

    - size and time: `relays`, `slots`, `slot_s`, `start_s`;
    - channels: `distance_m`, `positions_m` or `mean_gains_db`, `fading` and its parameters, or `channels_path`;
    - radios: `terminal_power_dbm`, `max_relay_power_dbm` and the noise powers;
    - consumption and storage: `static_power_w`, `capacity_j` and others, each a number or a list [relay];
    - the protocol: `harvest_share`, `power_splitting`, `relaying`, `forwarding`, `direct_link`, `max_selected`;
    - the objective: `default_utility`, `target_rate_bps`;
    - harvest: `harvester` and `renewable` with their parameters, or measured weather in `trace_path`;
    - what a controller knows: `gain_error_db`, `gain_delay_slots`, `forecast_error_db`.

    Raises:
        InputError: for a value that is not allowed, with the key's name.

    Example:
        >>> scenario = Scenario.load("swipt").replace(relays=2, capacity_j=[40e-6, 10e-6])
        >>> scenario.sample(seed=7, partition="test").gains.shape  # [slot, terminal, relay]
        (12, 2, 2)
    """

    def sample(self, seed: int = 0, partition: str = "train", episode: int = 0) -> Instance:
        """Draw one episode: the one that the env draws `episode` resets after `reset(seed=seed)`.

        Args:
            seed: a whole number of at least 0.
            partition: "train", "validation" or "test". They share no draw, no day of measured weather and no
                episode of a channel file.
            episode: its number under this seed, from 0.

        Returns:
            The same instance for the same arguments, on any machine.
        """
        keys = episode_keys(seed, partition, check_integer("episode", episode, 0, 2**62), 1)
        return draw_batch(self, keys, partition).instance(0)

    def replace(self, **changes: Any) -> "Scenario":
        """Change some keys.

        Args:
            **changes: keys with their new values. `leakage_w` takes the place of `leakage_j`, and the reverse.

        Returns:
            A checked copy.
        """
        if any(changes.get(key) is not None for key in _LEAKAGE_KEYS):
            changes = dict.fromkeys(_LEAKAGE_KEYS) | changes
        return dataclasses.replace(self, **_known(changes))

    def with_settings(self, settings: Iterable[str]) -> "Scenario":
        """Change some keys, as `--set` does.

        Args:
            settings: texts such as "relays=6", "fading=rayleigh" or "capacity_j=[5,5,1]". "forwarding=mine:Link"
                imports a link of the user's own.

        Returns:
            A checked copy.
        """
        changes = dict(parse_setting(setting) for setting in settings)
        if "forwarding" in changes:  # unlike a file, a command may load code
            changes["forwarding"] = loaded(changes["forwarding"], "link")
        return self.replace(**changes)

    def resized(self, relays: int, slots: int) -> "Scenario":
        """A copy with these numbers of relays and slots. Fixed positions are dropped if their number no longer fits."""
        return self.replace(relays=relays, slots=slots, positions_m=self.positions_m if relays == self.relays else None)

    def with_channels(self, path: str | os.PathLike[str]) -> "Scenario":
        """Take the channels from a file, in place of drawing them.

        Args:
            path: a file that `import_instances` reads. The `channels_` keys say how.

        Returns:
            A copy at the file's size. Its partitions are the file's first 60% of episodes, the next 20% and the last
            20%, unless `channels_held_out` says otherwise.
        """
        reading = self.replace(channels_path=path)
        for doubt in reading.channel_doubts():
            warnings.warn(doubt, stacklevel=2)
        return reading.resized(reading.channel_file.relays, reading.channel_file.slots)

    @classmethod
    def load(
        cls, source: "str | os.PathLike[str] | Mapping[str, Any] | Scenario", forwarding: str | Link | None = None
    ) -> "Scenario":
        """Get a shipped scenario, or read a file.

        Args:
            source: one of `scenario_names()`, or a TOML file's path. A `Scenario` passes through, and a dict goes to
                `from_dict`.
            forwarding: a link in place of the source's. A file only names an own link, and opens with this.

        Returns:
            The scenario. A file's is named after the file unless it sets `name`, and its paths start at its folder.
        """
        link = {} if forwarding is None else {"forwarding": forwarding}
        if isinstance(source, Scenario):
            return source.replace(**link) if link else source
        if isinstance(source, Mapping):
            return cls.from_dict({**source, **link})
        values = scenario_file.read(source) | link
        with errors_prefixed(f"{source}: "):
            return cls.from_dict(values)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Scenario":
        """The scenario with these keys and values: the inverse of `to_dict`, and of `dataclasses.asdict`."""
        keys = scenario_file.without_format(values)
        if isinstance(table := keys.get("harvester"), Mapping) and table.keys() == {"inputs_w", "outputs_w"}:
            keys["harvester"] = TableHarvester(**table)
        return cls(**_known(keys))

    def to_dict(self) -> dict[str, Any]:
        """Every key that is set, as plain data, with `format`: the oldest version that holds them.

        A user's own model is given by name, and does not load back.
        """
        values, version = {}, 1
        for key in fields(self):
            value, since = getattr(self, key.name), key.metadata["format"]
            if value is not None and (since == 1 or value != key.default):
                values[key.name] = plain(value)
                if isinstance(value, str):
                    since = scenario_file.KEYWORD_FORMATS.get((key.name, value), since)
                version = max(version, since, 2 if key.metadata["per_relay"] and isinstance(value, tuple) else 1)
        return {"format": version, **values}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` to a TOML file at `path`, for `load` and `--scenario`."""
        write_atomic(path, scenario_file.to_toml(self.to_dict()))


def changed_keys(values: dict[str, Any], swept: list[str], before: Scenario | None = None) -> dict[str, Any]:
    """A scenario's keys that differ from the shipped scenario of its name, or else from `before`."""
    if values["name"] in scenario_file.scenario_names():
        before = Scenario.load(values["name"])
    if before is None:
        return {}
    old = before.to_dict()
    # A file leaves out the keys that are not set, and those of later formats that are at their defaults.
    new = {key: getattr(Scenario, key) for key in old if key not in (*values, "leakage_j")} | values
    return {key: value for key, value in new.items() if key not in ("format", *swept) and value != old.get(key)}


def with_same_weather(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The points of a sweep, changed so that an episode starts on the same day of the trace at each of them.

    A longer episode fits on fewer days, so a seed would pick other days for it. Here all points draw from the days
    that fit every one. Scenarios that need no change are returned as they are.
    """
    spans = {each.span_s for each in scenarios if each.trace_path}
    if len(spans) < 2:
        return list(scenarios)
    times = [time for span in (*spans, *(each.trace_window_s or () for each in scenarios)) for time in span]
    return [each.replace(trace_window_s=(min(times), max(times))) if each.trace_path else each for each in scenarios]


def _known(values: Mapping[str, Any]) -> Mapping[str, Any]:
    for key in values:
        if key not in Scenario.__dataclass_fields__:
            raise unknown("scenario key", key, Scenario.__dataclass_fields__)
    return values
