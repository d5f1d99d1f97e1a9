"""The unit in which people read a number, chosen by its magnitude."""

from collections.abc import Mapping
from typing import NamedTuple

MEGA = 1e6
RATES = {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9}
ENERGIES = {"pJ": 1e-12, "nJ": 1e-9, "µJ": 1e-6, "mJ": 1e-3, "J": 1.0, "kJ": 1e3, "MJ": 1e6}
PREFIXES = {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
COUNTS = {"": 1.0, "thousand": 1e3, "million": 1e6, "billion": 1e9}

_LEAST_EFFICIENCY = 0.01  # bit/s/Hz, down to which the bandwidth decides, so that a scenario's runs share their unit


class PrintedUnit(NamedTuple):
    """A unit's name, and its size in bit/s, in joules or in ones."""

    name: str
    size: float

    def text(self, value: float, pattern: str = "g") -> str:
        """A value that is given in bit/s, in joules or in ones, as a number with this unit."""
        return f"{value / self.size:{pattern}} {self.name}".rstrip()


def unit_for(value: float, units: Mapping[str, float]) -> PrintedUnit:
    """The largest of `units`, which rise, in which the value is at least 1; or else the first."""
    listed = [PrintedUnit(name, size) for name, size in units.items()]
    return next((unit for unit in reversed(listed) if value >= unit.size), listed[0])


def prefixed_unit(value: float, unit: str) -> PrintedUnit:
    """The multiple of a unit, such as `ms` of `s`, that suits a value. A bare number gets words such as `million`."""
    if not unit or not value > 0:
        return unit_for(value, {unit: 1.0} if unit else COUNTS)
    return unit_for(value, {prefix + unit: size for prefix, size in PREFIXES.items()})


def rate_unit_for(largest_bps: float, bandwidth_hz: float) -> PrintedUnit:
    """The unit for rates up to `largest_bps`: that of the bandwidth, unless they are above it or far below."""
    is_far_below = 0 < largest_bps < _LEAST_EFFICIENCY * bandwidth_hz
    return unit_for(largest_bps if is_far_below or largest_bps > bandwidth_hz else bandwidth_hz, RATES)
