"""Every key of a scenario, with its default and its check, and what follows from the keys without a draw."""

# `_key` returns a dataclass field, which ruff cannot see.
# ruff: noqa: RUF009

import math
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import Check, InputError, check_each, check_number, optional
from ...support.errors import check_names as names
from ...support.errors import check_text as text
from ...support.unset import UnsetNumber
from ..exchange.channels import ChannelFile, ChannelSource, Frame, load_channels
from ..exchange.layout import numeric_constants
from ..system.constants import (
    DEFAULT_UTILITIES,
    DIRECT_LINKS,
    ENERGY_ORDERS,
    FORWARDING,
    MAX_HARVEST_SHARE,
    MAX_RELAYS,
    MAX_SLOTS,
    RELAYING,
    Constants,
    Link,
    check_forwarding,
    check_size,
)
from ..system.harvesters import Harvester, LogisticHarvester, NonlinearHarvester, SaturatingHarvester, TableHarvester
from ..system.instance import DAY_S
from ..traces.source import TraceSource
from ..traces.weather import Span, Weather, load_weather
from . import scenario_file
from .knowledge import MEAN_FIT, fit_means
from .own_models import Arrivals, Fading
from .path_loss import LIGHT_M_PER_S, path_gain
from .scenario_file import choice, decibels, flag, hops, integer, number, points, span
from .streams import episode_keys

_FAR_DB = 15.0  # from the scenario's midway gain; amplitudes in place of power gains are further off than this


def watts(dbm: float) -> float:
    """A power in dBm, in watts."""
    return 10 ** (dbm / 10) / 1000


RelayKey = float | tuple[float, ...]  # one value for all relays, or one for each


def _forwarding(key: str, value: object) -> object:
    return choice(FORWARDING, Link)(key, value) if isinstance(value, str) else check_forwarding(key, value)


def _key(default: object, check: Check, since_format: int = 1, **only_with: tuple[object, ...]) -> Any:
    """A key of a later format is written only where it is set, so that older releases read all other files.

    `only_with` is for a key of `Constants` that the physics reads only at these values of other keys, so that the user
    is told where it has no effect. For a key that shapes the draw, `effects.py` finds that out by itself.

    Like `dataclasses.field`, it is typed `Any`, so that it can stand for a value of the key's own type.
    """
    metadata = {"check": check, "format": since_format, "per_relay": False, "only_with": only_with}
    return field(default=default, metadata=metadata)


def _relay_key(default: float | None, check: Check, since_format: int = 1) -> Any:
    """A key that may be a list, with an entry for each relay."""
    each = partial(check_each, check=check)
    return field(default=default, metadata={"check": each, "format": since_format, "per_relay": True, "only_with": {}})


@dataclass(frozen=True, kw_only=True)
class ScenarioKeys:
    """The fields of a `Scenario`, which is all that the modules that draw need of it."""

    name: str = _key("custom", text)
    relays: int = _key(3, integer(1, MAX_RELAYS))
    slots: int = _key(8, integer(1, MAX_SLOTS))
    slot_s: float = _key(0.175, number(above=True))
    start_s: float = _key(0.0, number(0, DAY_S - 1))

    distance_m: float = _key(50.0, number(0, 1e9, above=True))
    positions_m: tuple[tuple[float, float], ...] | None = _key(None, optional(points))
    carrier_hz: float = _key(2.45e9, number(1e3, 1e15))
    bandwidth_hz: float = _key(2e6, number(above=True))
    path_loss_exponent: float = _key(2.0, number(0, 10))
    extra_loss_db: float = _key(0.0, number(0, 300))
    mean_gains_db: float | tuple[RelayKey, RelayKey] | None = _key(None, optional(hops), since_format=3)
    direct_gain_db: float | None = _key(None, optional(decibels), since_format=3)
    fading: str | Fading = _key("rician", choice(("rician", "rayleigh", "nakagami", "none"), Fading))
    rician_k_db: float = _key(7.78, decibels)
    nakagami_m: float = _key(1.0, number(0.5, 1e4))
    fading_correlation: float = _key(0.0, number(0, 1))
    doppler_hz: float | None = _key(None, optional(number()))
    channels_path: str = _key("", text, since_format=2)
    channels_names: tuple[str, ...] = _key((), names, since_format=2)
    channels_axes: str = _key("", lambda key, value: ",".join(names(key, value)), since_format=2)
    channels_unit: str = _key("", lambda key, value: text(key, value).lower(), since_format=2)
    channels_cut: bool = _key(False, flag, since_format=2)
    channels_held_out: float = _key(0.2, number(0, 0.45, above=True), since_format=2)

    terminal_power_dbm: float = _key(10.0, decibels)
    terminal2_power_dbm: float | None = _key(None, optional(decibels), relaying=("two-way",))
    max_relay_power_dbm: RelayKey = _relay_key(20.0, decibels)
    relay_noise_dbm: float = _key(-101.0, decibels)
    terminal_noise_dbm: float = _key(-101.0, decibels)

    static_power_w: RelayKey = _relay_key(1.2, number())
    receive_power_w: RelayKey = _relay_key(1.2e-3, number())
    idle_power_w: RelayKey = _relay_key(1.2e-3, number())
    amplifier_factor: RelayKey = _relay_key(4.0, number(above=True))
    capacity_j: RelayKey = _relay_key(5.0, number())
    initial_j: RelayKey = _relay_key(0.35, number())
    leakage_j: RelayKey | None = _relay_key(UnsetNumber(0.01), optional(number()))
    leakage_w: RelayKey | None = _relay_key(None, optional(number()), since_format=2)
    charge_efficiency: float = _key(1.0, number(0, 1), since_format=2)

    harvest_share: float = _key(0.0, number(0, MAX_HARVEST_SHARE), since_format=2)
    power_splitting: bool = _key(True, flag, since_format=2)
    relaying: str = _key("two-way", choice(RELAYING), since_format=2)
    forwarding: str | Link = _key("amplify", _forwarding, since_format=3)
    direct_link: str = _key("none", choice(DIRECT_LINKS), since_format=3)
    energy_order: str = _key("charge-first", choice(ENERGY_ORDERS), since_format=3)
    max_selected: int | None = _key(None, optional(integer(1, MAX_RELAYS)), since_format=3)
    target_rate_bps: float | None = _key(None, optional(number(above=True)), since_format=3)
    default_utility: str = _key("sum", choice(DEFAULT_UTILITIES), since_format=3)

    harvester: str | Harvester | TableHarvester = _key(
        "linear", choice(("linear", "saturating", "logistic"), Harvester, TableHarvester)
    )
    rf_efficiency: float = _key(0.4, number(0, 1), harvester=("linear", "saturating"))
    sensitivity_dbm: float = _key(-22.0, decibels)
    saturation_dbm: float = _key(-8.0, decibels)
    logistic_max_w: float = _key(5e-5, number(above=True))
    logistic_steepness_per_w: float = _key(4e4, number(above=True))
    logistic_midpoint_w: float = _key(6e-5, number())

    renewable: str | Arrivals = _key("truncated-normal", choice(("truncated-normal", "bernoulli", "trace"), Arrivals))
    renewable_efficiency: float = _key(0.3, number(0, 1))
    renewable_mean_w: RelayKey = _relay_key(2.0, number())
    renewable_std_w: float = _key(0.5, number())
    renewable_min_w: float = _key(0.0, number())
    renewable_max_w: float = _key(2.4, number())
    renewable_probability: float = _key(0.5, number(0, 1), since_format=3)
    panel_area_m2: RelayKey = _relay_key(1e-3, number())
    shading_min: float = _key(0.5, number(0, 1))
    shading_max: float = _key(1.0, number(0, 1))
    trace_path: str = _key("", text)
    trace_format: str = _key("auto", text)
    trace_columns: tuple[str, ...] = _key((), names)
    trace_time_column: str = _key("", text)
    trace_unit: str = _key("", text)
    trace_date_order: str = _key("", text)
    trace_decimal: str = _key("", text)
    trace_stamp: str = _key("", text)
    trace_utc_offset_h: float | None = _key(None, optional(number(-14, 14)))
    trace_max_gap_s: float = _key(10800.0, number())
    trace_hold_out: str = _key("weeks", text)
    trace_times: str = _key("", text, since_format=2)
    trace_meter: bool | None = _key(None, optional(flag), since_format=2)
    trace_max_step_s: float = _key(10800.0, number(), since_format=2)
    trace_series: tuple[str, ...] = _key((), names, since_format=4)
    trace_dark_nights: bool = _key(False, flag, since_format=4)
    trace_window_s: tuple[float, float] | None = _key(None, optional(span), since_format=2)

    gain_error_db: float = _key(0.0, number(0, 30))
    gain_delay_slots: int = _key(0, integer(0, MAX_SLOTS))
    forecast_error_db: float | None = _key(None, optional(number(0, 30)))

    def __post_init__(self) -> None:
        if self.leakage_w is not None and isinstance(self.leakage_j, UnsetNumber):
            object.__setattr__(self, "leakage_j", None)
        for key in fields(self):
            object.__setattr__(self, key.name, value := key.metadata["check"](key.name, getattr(self, key.name)))
            if key.metadata["per_relay"] and isinstance(value, tuple):
                self._check_list(key.name, value)
        if isinstance(self.mean_gains_db, tuple):
            for terminal, hop_db in enumerate(self.mean_gains_db):
                if isinstance(hop_db, tuple):
                    self._check_list(f"mean_gains_db[{terminal}]", hop_db)
        if self.mean_gains_db is not None and self.positions_m is not None:
            raise InputError("mean_gains_db and positions_m both decide the mean gains: set only one")
        if (self.leakage_j is None) == (self.leakage_w is None):
            raise InputError(f"leakage_j = {self.leakage_j} and leakage_w = {self.leakage_w}: set exactly one")
        for name in scenario_file.PATH_KEYS:
            object.__setattr__(self, name, scenario_file.resolve_path(getattr(self, name), Path.cwd()))
        check_size(self.relays, self.slots)
        for initial_j, capacity_j in np.broadcast(self.initial_j, self.capacity_j):
            check_number("initial_j (within capacity_j)", initial_j, 0, capacity_j)
        check_number("renewable_max_w (from renewable_min_w)", self.renewable_max_w, self.renewable_min_w)
        check_number("shading_max (from shading_min)", self.shading_max, self.shading_min)
        check_number("saturation_dbm (over sensitivity_dbm)", self.saturation_dbm, self.sensitivity_dbm, above=True)
        if self.positions_m is not None and len(self.positions_m) != self.relays:
            raise InputError(f"positions_m has {len(self.positions_m)} points: relays = {self.relays} needs as many")
        if self.doppler_hz is not None and self.fading_correlation:
            raise InputError(
                f"doppler_hz = {self.doppler_hz} and fading_correlation = {self.fading_correlation}: set only one"
            )
        if (self.renewable == "trace") != bool(self.trace_path):
            raise InputError(
                f"renewable = {self.renewable!r} with trace_path = {self.trace_path!r} is not allowed: "
                'set both renewable = "trace" and a trace_path, or neither'
            )
        _ = self.constants, self._channel_source, self.trace_path and self.trace_source  # building them checks them

    def _check_list(self, key: str, values: tuple[float | None, ...]) -> None:
        if len(values) != self.relays:
            raise InputError(f"{key} has {len(values)} entries: relays = {self.relays} needs as many, or one number")
        if None in values:
            raise InputError(f"{key} = {list(values)} is not allowed: use a number for each relay")

    @cached_property
    def constants(self) -> Constants:
        """The keys that the physics reads, in SI units. A key that `Constants` has by the same name is passed on."""
        second_dbm = self.terminal_power_dbm if self.terminal2_power_dbm is None else self.terminal2_power_dbm
        values: dict[str, Any] = {key.name: getattr(self, key.name, None) for key in fields(Constants)}
        values |= {
            "terminal_power_w": (watts(self.terminal_power_dbm), watts(second_dbm)),
            "max_relay_power_w": check_each("max_relay_power_dbm", self.max_relay_power_dbm, lambda _, dbm: watts(dbm)),
            "relay_noise_w": watts(self.relay_noise_dbm),
            "terminal_noise_w": watts(self.terminal_noise_dbm),
            "harvester": self._harvester(),
        }
        if self.leakage_w is not None:
            values["leakage_j"] = np.multiply(self.leakage_w, self.slot_s)
        return Constants(**values)

    def _harvester(self) -> NonlinearHarvester | None:
        if not isinstance(self.harvester, str):
            own = self.harvester
            return own if isinstance(own, TableHarvester) else TableHarvester.sampled(own)
        if self.harvester == "saturating":
            return SaturatingHarvester(watts(self.sensitivity_dbm), watts(self.saturation_dbm))
        if self.harvester == "logistic":
            return LogisticHarvester(self.logistic_max_w, self.logistic_steepness_per_w, self.logistic_midpoint_w)
        return None

    @property
    def gain_at_1m(self) -> float:
        """The mean power gain of a link of 1 m."""
        return (LIGHT_M_PER_S / (4 * math.pi * self.carrier_hz)) ** 2 * 10 ** (-self.extra_loss_db / 10)

    @property
    def stated_gains(self) -> np.ndarray | None:
        """`mean_gains_db` as power gains [terminal, relay], if it is set."""
        if self.mean_gains_db is None:
            return None
        hops_db = self.mean_gains_db if isinstance(self.mean_gains_db, tuple) else (self.mean_gains_db,) * 2
        return 10 ** (np.array([np.full(self.relays, hop_db) for hop_db in hops_db]) / 10)

    @property
    def midway_gain(self) -> float:
        """The gain by which observations and features are scaled.

        It is the mean gain midway between the terminals, or the mean in dB of `mean_gains_db`.
        """
        if (stated := self.stated_gains) is not None:
            return float(np.exp(np.log(stated).mean()))
        return path_gain(self.gain_at_1m, self.path_loss_exponent, (self.distance_m / 2) ** 2)

    @property
    def mean_direct_gain(self) -> float:
        """The direct link's mean power gain: `direct_gain_db`, or else the path loss between the terminals."""
        if self.direct_gain_db is not None:
            return 10 ** (self.direct_gain_db / 10)
        return path_gain(self.gain_at_1m, self.path_loss_exponent, self.distance_m**2)

    @property
    def trace_source(self) -> TraceSource:
        """Where the measured trace is, and how to read it."""
        return TraceSource(**{key.name: getattr(self, f"trace_{key.name}") for key in fields(TraceSource)})

    @property
    def span_s(self) -> tuple[float, float]:
        """When an episode starts and ends, in seconds after its first midnight."""
        return self.start_s, self.start_s + self.slot_s * self.slots

    @cached_property
    def weather(self) -> Weather:
        """The measured trace, cut into episodes; read on first use."""
        return load_weather(self.trace_source, Span(self.slot_s, self.slots, self.start_s, self.trace_window_s))

    @property
    def _channel_source(self) -> ChannelSource:
        return ChannelSource(**{key.name: getattr(self, f"channels_{key.name}") for key in fields(ChannelSource)})

    @cached_property
    def channel_file(self) -> ChannelFile:
        """The content of `channels_path`; read on first use."""
        frame = Frame(self.relays, self.slots, self.slot_s, self.start_s, self.constants.hears_directly)
        return load_channels(self._channel_source, frame)

    def channel_doubts(self) -> list[str]:
        """What the user should check in the channel file, and where it disagrees with the other keys."""
        file, doubts = self.channel_file, list(self.channel_file.doubts)
        expected = {"gains": (self.midway_gain, "distance_m and extra_loss_db, or mean_gains_db,")}
        if "direct_gains" in file.held:
            expected["direct_gains"] = self.mean_direct_gain, "direct_gain_db"
        for name, (usual, keys) in expected.items():
            gains = file.arrays[name]
            off_db = 10 * math.log10(max(np.median(gains[gains > 0]), 1e-300) / usual) if gains.any() else 0.0
            if abs(off_db) > _FAR_DB:
                doubts.append(
                    f"{self.channels_path}: its {name} are {abs(off_db):.0f} dB {'above' if off_db > 0 else 'below'} "
                    f"those of scenario {self.name}, for which rules and observations are scaled: "
                    f"check channels_unit, or set {keys} to fit."
                )
        ours, theirs = numeric_constants(self.constants), file.constants
        differing = [key for key in ours | theirs if not _is_close(ours.get(key), theirs.get(key))]
        if theirs and differing:
            doubts.append(
                f"{self.channels_path} was exported with other values of {', '.join(differing)}; "
                f"those of scenario {self.name} are used."
            )
        return doubts

    def file_episodes(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays of some of the channel file's episodes, as `draw_batch` takes them."""
        arrays = self.channel_file.take(numbers)
        if "mean_gains" not in arrays:
            fit = fit_means(self.channel_file, self.gain_error_db, self.gain_delay_slots, self.midway_gain)
            arrays[MEAN_FIT] = fit[numbers]
        return arrays

    def measured_channels(self, keys: np.ndarray, partition: str) -> dict[str, np.ndarray]:
        """The channel file's arrays for the episodes with these keys; none without a file.

        A seed's episodes take the partition's in turn, in a shuffled order, so none comes again before all have come.
        """
        if not self.channels_path:
            return {}
        file = self.channel_file
        if (file.relays, file.slots) != (self.relays, self.slots):
            cut = ", or channels_cut = true" if file.relays == self.relays and file.slots > self.slots else ""
            raise InputError(
                f"{self.channels_path} has {file.relays} relays and {file.slots} slots, but the scenario "
                f"{self.relays} and {self.slots}: set relays = {file.relays} and slots = {file.slots}{cut}"
            )
        numbers = file.partition(partition, self.channels_held_out)
        shuffled = numbers[np.argsort(episode_keys(0, partition, 0, numbers.size))]
        stride = int(np.diff(episode_keys(0, partition, 0, 2))[0])  # keys are a start plus episode·stride
        return self.file_episodes(shuffled[keys * np.uint64(pow(stride, -1, 2**64)) % np.uint64(numbers.size)])


def _is_close(ours: np.ndarray | None, theirs: np.ndarray | None) -> bool:
    if ours is None or theirs is None or (ours.size != theirs.size and min(ours.size, theirs.size) > 1):
        return False
    return np.allclose(ours.ravel(), theirs.ravel(), rtol=1e-9, atol=0)
