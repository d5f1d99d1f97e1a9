"""The physical constants of an instance, in SI units, and the limits on its size."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...support.errors import (
    Check,
    InputError,
    check_choice,
    check_each,
    check_flag,
    check_integer,
    check_number,
    is_sequence,
    optional,
    unknown,
)
from ...support.fingerprint import OWN_CODE, own_name
from ...support.own_code import object_digest
from .harvesters import LINEAR, NonlinearHarvester, harvester_from_dict, harvester_to_dict
from .record import MAX_RELAYS, System, pack

MAX_SLOTS = 100_000
MAX_RELAY_GAINS = 20_000_000  # B·L² over all episodes held at once: 160 MB
MAX_HARVEST_SHARE = 0.95
RELAYING = ("two-way", "one-way")
FORWARDING = ("amplify", "decode")
DEFAULT_UTILITIES = ("sum", "min", "throughput")
DIRECT_LINKS = ("none", "select", "combine")
ENERGY_ORDERS = ("charge-first", "spend-first", "same-slot")

PerRelay = float | np.ndarray  # one value for all relays, or an array [relay]


@runtime_checkable
class Link(Protocol):
    """A user's own rate formula, in plain numpy, for the scenario key `forwarding`.

    It may set the attribute `monotone = True`, to claim that with one relay selected no rate falls as that relay's
    split or power rises. With `max_selected = 1`, `certified` then proves a bound. The energy model stays as it is.
    """

    def rate_bps(
        self, constants: "Constants", gains: np.ndarray, direct_gain: np.ndarray, split: np.ndarray, power_w: np.ndarray
    ) -> np.ndarray:
        """The rates of many slots at once. They must depend on the arguments alone.

        Args:
            constants: of the system, such as `sent_power_w`, the noise powers and `rate_hz`.
            gains: [..., terminal, relay], power gains.
            direct_gain: [...], the power gain between the terminals; 0 without a direct link.
            split: [..., relay], the share of its received power that a relay keeps for information; 0 if it is idle.
            power_w: [..., relay], the power that it sends with; 0 if it is idle.

        Returns:
            [..., terminal], the rate at which each terminal receives, in bit/s. One-way, that of S1 is not used.
        """


def check_forwarding(key: str, value: object) -> object:
    """The name of a built-in link, or a `Link`. Anything else raises `InputError`."""
    if isinstance(value, type):
        raise InputError(f"{key} = {value.__qualname__} is a class: use an object of it, {value.__qualname__}()")
    if isinstance(value, str) and value.startswith(OWN_CODE):
        raise InputError(f"{key} = {value!r} is code, which no file may load: pass that link as {key}")
    if isinstance(value, Link):
        check_flag(f"{type(value).__qualname__}.monotone", getattr(value, "monotone", False))
        return value
    if not isinstance(value, str):
        name = getattr(value, "__qualname__", type(value).__qualname__)
        raise InputError(f"{key} = {name} is no link: use an object with a method rate_bps, or {', '.join(FORWARDING)}")
    return check_choice(key, value, FORWARDING)


_non_negative = partial(check_number, high=1e30)
_positive = partial(_non_negative, above=True)
_share = partial(check_number, high=1.0)
_SHARED: dict[str, Check] = {
    **dict.fromkeys(("slot_s", "bandwidth_hz", "relay_noise_w", "terminal_noise_w"), _positive),
    **dict.fromkeys(("rf_efficiency", "renewable_efficiency", "charge_efficiency"), _share),
    "harvest_share": partial(check_number, high=MAX_HARVEST_SHARE),
    "power_splitting": check_flag,
    "relaying": partial(check_choice, allowed=RELAYING),
    "forwarding": check_forwarding,
    "direct_link": partial(check_choice, allowed=DIRECT_LINKS),
    "energy_order": partial(check_choice, allowed=ENERGY_ORDERS),
    "default_utility": partial(check_choice, allowed=DEFAULT_UTILITIES),
    "max_selected": optional(partial(check_integer, low=1, high=MAX_RELAYS)),
    "target_rate_bps": optional(_positive),
}
_FORMAT_3 = {"forwarding", "max_selected", "target_rate_bps", "direct_link", "energy_order", "default_utility"}
_PER_RELAY = {
    **dict.fromkeys(("max_relay_power_w", "amplifier_factor"), _positive),
    **dict.fromkeys(("static_power_w", "receive_power_w", "idle_power_w", "leakage_j", "capacity_j"), _non_negative),
}


def check_size(relays: int, slots: int, episodes: int = 1) -> None:
    """Refuse episodes that would not fit in memory together."""
    size = check_integer("relays", relays, 1, MAX_RELAYS) ** 2 * check_integer("slots", slots, 1, MAX_SLOTS) * episodes
    if size > MAX_RELAY_GAINS:
        what = "slots·relays²" if episodes == 1 else "num_envs·slots·relays²"
        raise InputError(f"{what} = {int(size):,} is not allowed: use at most {MAX_RELAY_GAINS:,}")


@dataclass(frozen=True, eq=False)
class Constants:
    """What the physics needs besides gains and arrivals. `Scenario.constants` makes them from a scenario's keys.

    Where relays differ, an attribute marked [relay] is a read-only array. Otherwise it is one number.

    Attributes:
        slot_s: the length T of a slot.
        bandwidth_hz: of the channel.
        terminal_power_w: what S1 and S2 send with. One-way, S2 is silent whatever its value.
        max_relay_power_w: [relay], the most that a relay may send with.
        relay_noise_w: the noise power at a relay.
        terminal_noise_w: the noise power at a terminal.
        rf_efficiency: the share of RF power that a linear or saturating harvester converts.
        renewable_efficiency: the share of renewable power that is converted.
        static_power_w: [relay], drawn for the whole of a slot in which the relay is selected.
        receive_power_w: [relay], drawn while a selected relay listens.
        idle_power_w: [relay], drawn by a relay that is not selected.
        amplifier_factor: [relay], watts drawn per watt sent.
        capacity_j: [relay], of the store.
        leakage_j: [relay], lost in each slot.
        harvester: the RF harvester's curve; None is linear.
        harvest_share: time switching: the share of each slot in which the terminals send energy alone.
        power_splitting: if false, a selected relay keeps all that it receives for information.
        relaying: "two-way", or "one-way" from S1 to S2.
        charge_efficiency: the share of any harvest that reaches the store.
        forwarding: "amplify", "decode", or a `Link` of the user's own.
        max_selected: the most relays that forward in a slot; None is no limit.
        target_rate_bps: what the utility `throughput` asks of each receiving terminal.
        direct_link: one-way, whether S2 also hears S1: "none", "select" for the better copy, or "combine" for both.
        energy_order: "charge-first", "spend-first", or "same-slot", which alone allows a capacity of 0.
        default_utility: the utility wherever none is given. The physics does not read it.
    """

    slot_s: float
    bandwidth_hz: float
    terminal_power_w: tuple[float, float]
    max_relay_power_w: PerRelay
    relay_noise_w: float
    terminal_noise_w: float
    rf_efficiency: float
    renewable_efficiency: float
    static_power_w: PerRelay
    receive_power_w: PerRelay
    idle_power_w: PerRelay
    amplifier_factor: PerRelay
    capacity_j: PerRelay
    leakage_j: PerRelay
    harvester: NonlinearHarvester | None = None
    harvest_share: float = 0.0
    power_splitting: bool = True
    relaying: str = "two-way"
    charge_efficiency: float = 1.0
    forwarding: str | Link = "amplify"
    max_selected: int | None = None
    target_rate_bps: float | None = None
    direct_link: str = "none"
    energy_order: str = "charge-first"
    default_utility: str = "sum"

    def __post_init__(self) -> None:
        for name, check in _SHARED.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))
        for name, check in _PER_RELAY.items():
            value: Any = check_each(name, getattr(self, name), check)
            if isinstance(value, tuple):
                value = np.array(value)
                value.flags.writeable = False
            object.__setattr__(self, name, value)
        powers = self.terminal_power_w
        if not is_sequence(powers) or len(powers) != 2:
            raise InputError(f"terminal_power_w = {powers!r} is not allowed: use two numbers, one per terminal")
        checked = tuple(check_number("terminal_power_w", power, above=True) for power in powers)
        object.__setattr__(self, "terminal_power_w", checked)
        if self.hears_directly and not self.one_way:
            raise InputError(
                f'direct_link = "{self.direct_link}" is not allowed two-way, where both terminals send at once and so '
                'cannot listen: set relaying = "one-way"'
            )
        if np.min(self.capacity_j) == 0 and not self.same_slot:
            raise InputError(
                f'capacity_j = 0 is not allowed with energy_order = "{self.energy_order}", which stores all energy '
                'before it is spent: for a relay with no battery, set energy_order = "same-slot"'
            )
        if lists := self._lists():
            self.check_relays(len(next(iter(lists.values()))))

    def _lists(self) -> dict[str, np.ndarray]:
        return {name: value for name in _PER_RELAY if isinstance(value := getattr(self, name), np.ndarray)}

    @cached_property
    def _values(self) -> tuple[object, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        return tuple(tuple(value.tolist()) if isinstance(value, np.ndarray) else value for value in values)

    @cached_property
    def _plain_values(self) -> tuple[object, ...]:
        """`_values` with an own link's name in its place, since a copy of a link does not equal the link."""
        return tuple(self.link_name if value is self.forwarding else value for value in self._values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Constants) or self._plain_values != other._plain_values:
            return False
        return self.forwarding is other.forwarding or self.link_identity() == other.link_identity()

    def __hash__(self) -> int:
        return hash(self._plain_values)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), self._values  # without the cached record, which is large

    def check_relays(self, relays: int) -> None:
        """Raise `InputError` if a constant lists another number of relays."""
        for name, value in self._lists().items():
            if len(value) != check_integer("relays", relays, 1, MAX_RELAYS):
                raise InputError(f"{name} has {len(value)} entries: use one number, or {relays}, one per relay")

    def of_relays(self, relays: slice | np.ndarray) -> "Constants":
        """The constants of some of the relays, given as an index."""
        changes: dict[str, Any] = {name: value[relays] for name, value in self._lists().items()}
        return replace(self, **changes)

    @property
    def unequal(self) -> bool:
        """Whether some constant is given relay by relay."""
        return bool(self._lists())

    @property
    def one_way(self) -> bool:
        """Whether only S1 sends, so that only the rate at S2 counts."""
        return self.relaying == "one-way"

    @property
    def hears_directly(self) -> bool:
        """Whether there is a direct link from S1 to S2."""
        return self.direct_link != "none"

    @property
    def same_slot(self) -> bool:
        """Whether a slot's harvest can be spent in that slot."""
        return self.energy_order == "same-slot"

    @cached_property
    def own_link(self) -> bool:
        """Whether the rates come from the user's own code."""
        return not isinstance(self.forwarding, str)

    @property
    def link_name(self) -> str:
        """`forwarding` as files have it."""
        return self.forwarding if isinstance(self.forwarding, str) else own_name(self.forwarding)

    def link_identity(self) -> str:
        """A text that is the same for a link and its copy. `Instance.digest` also covers what the link computes."""
        return f"{self.link_name} {object_digest(self.forwarding)}" if self.own_link else self.link_name

    @property
    def monotone(self) -> bool:
        """Whether, with one relay selected, neither the sum nor the lesser rate falls as its split or power rises."""
        return not self.own_link or bool(getattr(self.forwarding, "monotone", False))

    def most_selected(self, relays: int) -> int:
        """How many of so many relays may forward in one slot."""
        return min(self.max_selected or relays, relays)

    @property
    def rate_hz(self) -> float:
        """(1 − α)·bandwidth/2: a terminal's rate in bit/s over log2(1 + SNR)."""
        return (1 - self.harvest_share) * self.bandwidth_hz / 2

    @property
    def sent_power_w(self) -> tuple[float, float]:
        """What S1 and S2 really send with."""
        return self.terminal_power_w[0], 0.0 if self.one_way else self.terminal_power_w[1]

    @property
    def phase_s(self) -> float:
        """τ: the time for which relays listen, and again for which they send."""
        return (1 - self.harvest_share) * self.slot_s / 2

    @property
    def fixed_j(self) -> PerRelay:
        """What a selected relay pays before any transmit power."""
        return self.static_power_w * self.slot_s + self.receive_power_w * self.phase_s

    @property
    def idle_j(self) -> PerRelay:
        """What an idle relay pays in a slot."""
        return self.idle_power_w * self.slot_s

    @property
    def amplifier_j_per_w(self) -> PerRelay:
        """What a relay pays in a slot for each watt that it sends with."""
        return self.amplifier_factor * self.phase_s

    @cached_property
    def renewable_j_per_w(self) -> float:
        """What a watt of renewable power brings to a store in one slot."""
        return float(self.record.renewable_share) * self.slot_s

    @cached_property
    def record(self) -> System:
        """The constants for compiled code."""
        return pack(
            slot_s=self.slot_s,
            bandwidth_hz=self.bandwidth_hz,
            rate_hz=self.rate_hz,
            power1_w=self.sent_power_w[0],
            power2_w=self.sent_power_w[1],
            relay_noise_w=self.relay_noise_w,
            terminal_noise_w=self.terminal_noise_w,
            switched_s=self.charge_efficiency * self.harvest_share * self.slot_s,
            listening_s=self.charge_efficiency * self.phase_s,
            renewable_share=self.charge_efficiency * self.renewable_efficiency,
            power_splitting=self.power_splitting,
            one_way=self.one_way,
            max_selected=self.most_selected(MAX_RELAYS),
            own_link=self.own_link,
            decodes=self.forwarding == "decode",
            hears_directly=self.hears_directly,
            combines=self.direct_link == "combine",
            spends_first=self.energy_order != "charge-first",
            same_slot=self.same_slot,
            max_relay_power_w=self.max_relay_power_w,
            capacity_j=self.capacity_j,
            leakage_j=self.leakage_j,
            fixed_j=self.fixed_j,
            idle_j=self.idle_j,
            amplifier_j_per_w=self.amplifier_j_per_w,
        )

    @cached_property
    def curve(self) -> np.ndarray:
        """The harvester, for compiled code."""
        return self.harvester.curve(self.rf_efficiency) if self.harvester else np.array([LINEAR, self.rf_efficiency])

    @property
    def format(self) -> int:
        """The oldest format of instance files that can hold these constants."""
        optional = self.to_dict().keys() - {*_REQUIRED, "harvester"}
        if optional & _FORMAT_3:
            return 3
        return 2 if self.unequal or optional else 1

    def to_dict(self) -> dict[str, Any]:
        """As an instance file holds them: plain data, without the optional keys that are at their defaults."""
        data = {
            field.name: value.tolist() if isinstance(value, np.ndarray) else value
            for field in fields(self)
            if isinstance(value := getattr(self, field.name), np.ndarray) or value != field.default
        }
        if self.harvester:
            data["harvester"] = harvester_to_dict(self.harvester)
        if self.own_link:
            data["forwarding"] = self.link_name
        return data

    def physics_dict(self) -> dict[str, Any]:
        """`to_dict` without `default_utility`, by which no two systems differ."""
        return {key: value for key, value in self.to_dict().items() if key != "default_utility"}

    @classmethod
    def from_dict(cls, data: object) -> "Constants":
        """The inverse of `to_dict`. Raises `InputError` for a missing or unknown key."""
        names = [field.name for field in fields(cls)]
        if not isinstance(data, Mapping):
            raise InputError(f"constants must be an object with the keys {', '.join(_REQUIRED)}")
        for key in data.keys() - names:
            raise unknown("constant", key, names)
        if missing := [name for name in _REQUIRED if name not in data]:
            raise InputError(f"constants lacks {', '.join(missing)}: every constant is required")
        harvester = data.get("harvester")
        return cls(**{**data, "harvester": None if harvester is None else harvester_from_dict(harvester)})


_REQUIRED = [field.name for field in fields(Constants) if not hasattr(Constants, field.name)]
