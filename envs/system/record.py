"""The constants as compiled code reads them: one numpy record, which a kernel passes on as a single pointer."""

from typing import Protocol, cast

import numpy as np

MAX_RELAYS = 256


class System(Protocol):
    """The fields of `Constants.record`. Each array has `MAX_RELAYS` entries, of which an instance uses the first."""

    slot_s: float
    bandwidth_hz: float
    rate_hz: float  # (1 − α)·bandwidth/2: a terminal's rate over log2(1 + SNR)
    power1_w: float
    power2_w: float  # 0 if one-way
    relay_noise_w: float
    terminal_noise_w: float
    switched_s: float  # charge_efficiency·αT: joules stored per watt harvested while the terminals send energy
    listening_s: float  # charge_efficiency·τ: the same for one phase of relaying
    renewable_share: float  # charge_efficiency·renewable_efficiency
    power_splitting: bool
    one_way: bool
    max_selected: int
    own_link: bool  # whether the rates come from the user's own code, and so from no kernel
    decodes: bool
    hears_directly: bool  # whether there is a direct link
    combines: bool  # whether S2 adds its SNR to the relays'
    spends_first: bool  # whether a slot's spending makes room for its harvest
    same_slot: bool  # whether a slot's harvest can be spent in it
    max_relay_power_w: np.ndarray
    capacity_j: np.ndarray
    leakage_j: np.ndarray
    fixed_j: np.ndarray
    idle_j: np.ndarray
    amplifier_j_per_w: np.ndarray


_FIELDS = [
    (name, float, (MAX_RELAYS,)) if kind is np.ndarray else (name, kind)
    for name, kind in System.__annotations__.items()
]
_DTYPE = np.dtype((np.record, np.dtype(_FIELDS, align=True)))


def pack(**values: float | np.ndarray) -> System:
    """A record of all of `System`'s fields. A number in place of an array stands for every relay."""
    record = np.zeros(1, _DTYPE)
    for name in System.__annotations__:
        value = values[name]
        record[name] = np.resize(value, MAX_RELAYS) if isinstance(value, np.ndarray) else value
    return cast(System, record[0])


def boxed(k: System) -> np.ndarray:
    """The array whose one element is `k`. From Python a kernel takes it 2 µs sooner than the record itself."""
    return object.__getattribute__(k, "base")  # `k.base` would first run numpy's search of the fields
