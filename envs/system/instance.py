"""One episode's draw: everything that the physics needs, and its JSON file."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...support.errors import InputError, check_integer, check_number, errors_prefixed, unknown
from ...support.files import check_format, read_json, write_atomic
from .constants import Constants, Link, check_size
from .link import Channel
from .physics import World
from .probes import link_digest

FORMAT = 3  # an instance is written in the oldest format that holds it
DAY_S = 86400.0
_NORMALISED_NOISE_W = 1e-3  # no receiver is so noisy: papers set the noise to 1 mW or 1 W, and scale the gains


def as_array(key: str, value: Any, shape: tuple[int, ...] | None = None, low: float = 0.0) -> np.ndarray:
    """A float copy of `value`, checked to be finite, at least `low`, and of the given shape."""
    try:
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} is not allowed: use a rectangular array of numbers") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{key} has shape {array.shape}: {shape} is needed")
    bad = ~(np.isfinite(array) & (array >= low))
    if bad.any():
        where = np.argwhere(bad)[0].tolist()
        check_number(f"{key}{where}", float(array[tuple(where)]), low)
    return array


@dataclass(frozen=True, eq=False)
class Instance:
    """One episode: all that the physics needs, the future included. `Scenario.sample` draws one.

    Gains are power gains. The optional arrays are None where knowledge is perfect or geometry unknown.

    Attributes:
        constants: of the physics.
        initial_j: [relay], stored before the first slot.
        gains: [slot, terminal, relay].
        relay_gains: [slot, relay, relay], symmetric with a zero diagonal.
        renewable_w: [slot, relay], before conversion.
        mean_gains: [terminal, relay], path loss alone.
        start_s: seconds after local midnight.
        known_gains: as `gains`; what a causal policy is told of each slot, in that slot.
        forecast_gains: as `gains`; what is predicted before the episode.
        forecast_renewable_w: the same for `renewable_w`.
        positions_m: [relay, xy].
        distance_m: between the terminals, which are at (±distance_m/2, 0).
        weather_block: episodes with the same block may share a day's weather.
        direct_gains: [slot], from S1 to S2. It is needed with a `direct_link`, and not used without one.
        mean_direct_gain: its path loss alone. Where it is not given, a causal policy expects 0.
        known_direct_gains: as `known_gains`, for `direct_gains`.
        forecast_direct_gains: as `forecast_gains`, for `direct_gains`.
    """

    constants: Constants
    initial_j: np.ndarray
    gains: np.ndarray
    relay_gains: np.ndarray
    renewable_w: np.ndarray
    mean_gains: np.ndarray
    start_s: float = 0.0
    known_gains: np.ndarray | None = None
    forecast_gains: np.ndarray | None = None
    forecast_renewable_w: np.ndarray | None = None
    positions_m: np.ndarray | None = None
    distance_m: float | None = None
    weather_block: int | None = None
    direct_gains: np.ndarray | None = None
    mean_direct_gain: float | None = None
    known_direct_gains: np.ndarray | None = None
    forecast_direct_gains: np.ndarray | None = None

    def __post_init__(self) -> None:
        shape = as_array("gains", self.gains).shape
        if len(shape) != 3 or shape[1] != 2:
            raise InputError(f"gains has shape {shape}: (slots, 2, relays) is needed")
        slots, _, relays = shape
        check_size(relays, slots)
        required = {
            "initial_j": (relays,),
            "gains": shape,
            "relay_gains": (slots, relays, relays),
            "renewable_w": (slots, relays),
            "mean_gains": (2, relays),
        }
        optional = {
            "known_gains": shape,
            "forecast_gains": shape,
            "forecast_renewable_w": (slots, relays),
            "positions_m": (relays, 2),
            **dict.fromkeys(("direct_gains", "known_direct_gains", "forecast_direct_gains"), (slots,)),
        }
        for name, needed in (required | optional).items():
            if name in required or getattr(self, name) is not None:
                low = -np.inf if name == "positions_m" else 0.0
                object.__setattr__(self, name, as_array(name, getattr(self, name), needed, low))
        object.__setattr__(self, "start_s", check_number("start_s", self.start_s))
        self.constants.check_relays(relays)
        capacity_j = np.broadcast_to(self.constants.capacity_j, relays)
        fullest = int((self.initial_j - capacity_j).argmax())
        check_number("initial_j", self.initial_j[fullest], 0.0, capacity_j[fullest])
        if self.distance_m is not None:
            check_number("distance_m", self.distance_m, above=True)
        if self.weather_block is not None:
            check_integer("weather_block", self.weather_block, -(2**62))
        if self.mean_direct_gain is not None:
            object.__setattr__(self, "mean_direct_gain", check_number("mean_direct_gain", self.mean_direct_gain))
        if self.constants.hears_directly and self.direct_gains is None:
            raise InputError(f'direct_link = "{self.constants.direct_link}" needs direct_gains: one for each slot')
        between, mirrored = self.relay_gains, self.relay_gains.transpose(0, 2, 1)
        is_symmetric = (between == mirrored).all() or (abs(between - mirrored) <= 1e-6 * between).all()
        if between.diagonal(0, 1, 2).any() or not is_symmetric:
            raise InputError("relay_gains is not allowed: each slot's matrix must be symmetric with a zero diagonal")

    def _doubt_gains(self) -> None:
        """Warn of a file's gains above 1, unless its noise is normalised, and with it the gains."""
        if self.constants.terminal_noise_w >= _NORMALISED_NOISE_W:
            return
        for name in ("gains", "relay_gains", "direct_gains", "known_gains", "forecast_gains"):
            if (gains := getattr(self, name)) is not None and gains.max() > 1:
                cause = "a link gives out more than it takes in: power gains are needed, not dB or amplitudes"
                warnings.warn(f"{name} has values above 1, so {cause}", stacklevel=3)

    @property
    def world(self) -> World:
        """The instance for compiled code."""
        k = self.constants
        return World(k.record, k.curve, self.gains, self.relay_gains, self.renewable_w, self.initial_j)

    @property
    def channel(self) -> Channel:
        """The true gains of all slots, as the link takes them."""
        return Channel(self.gains, self.direct_gains)

    @property
    def slots(self) -> int:
        """B, the number of slots."""
        return self.gains.shape[0]

    @property
    def relays(self) -> int:
        """L, the number of relays."""
        return self.gains.shape[2]

    def predicted(self) -> "Instance":
        """The episode as forecast, for a solver that may not plan on the truth."""
        return replace(
            self,
            gains=self.gains if self.forecast_gains is None else self.forecast_gains,
            renewable_w=self.renewable_w if self.forecast_renewable_w is None else self.forecast_renewable_w,
            direct_gains=self.direct_gains if self.forecast_direct_gains is None else self.forecast_direct_gains,
            known_direct_gains=None,
            forecast_direct_gains=None,
            known_gains=None,
            forecast_gains=None,
            forecast_renewable_w=None,
        )

    def digest(self) -> str:
        """A hash of the whole content, with an own link's source and its rates on these gains."""
        content = self.to_dict()
        if self.constants.own_link:
            content["link"] = link_digest(self.constants, self.channel)
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.digest() == other.digest()

    def to_dict(self) -> dict[str, Any]:
        """The content of an instance file, in the oldest format that holds it."""
        version = self.constants.format if self.direct_gains is None else 3
        data: dict[str, Any] = {"format": version, "constants": self.constants.to_dict()}
        for field in fields(self)[1:]:
            if (value := getattr(self, field.name)) is not None:
                data[field.name] = np.asarray(value).tolist()
        return data

    @classmethod
    def from_dict(cls, data: dict[str, Any], forwarding: str | Link | None = None) -> "Instance":
        """The inverse of `to_dict`, with `forwarding` as for `load`. Raises `InputError` if `data` is not valid."""
        check_format(data, FORMAT, "the instance")
        names = [field.name for field in fields(cls)]
        values = {key: value for key, value in data.items() if key != "format"}
        for key in values.keys() - names:
            raise unknown("instance key", key, names)
        if missing := [name for name in names[:6] if name not in values]:
            raise InputError(f"the instance lacks {', '.join(missing)}: it needs {', '.join(names[:6])}")
        constants = values.pop("constants")
        if forwarding is not None and isinstance(constants, Mapping):
            constants = {**constants, "forwarding": forwarding}
        return cls(Constants.from_dict(constants), **values)

    @classmethod
    def load(cls, path: str | os.PathLike[str], forwarding: str | Link | None = None) -> "Instance":
        """Read the JSON file at `path`. A file only names an own link: give that, or any other, as `forwarding`."""
        data = read_json(path)
        with errors_prefixed(f"{path}: "):
            instance = cls.from_dict(data, forwarding)
        instance._doubt_gains()
        return instance

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file to `path`, whole or not at all."""
        write_atomic(path, json.dumps(self.to_dict()) + "\n")
