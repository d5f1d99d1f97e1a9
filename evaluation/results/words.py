"""What tables and figures call things: words and units in place of key names."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ...support.fingerprint import OWN_CODE

# Only the keys whose names do not read well without their underscores and their unit.
_WORDS = {
    "relays": "number of relays",
    "slots": "number of slots",
    "slot_s": "slot length",
    "start_s": "start after midnight",
    "distance_m": "terminal distance",
    "positions_m": "relay positions",
    "carrier_hz": "carrier frequency",
    "path_loss_exponent": "path-loss exponent",
    "extra_loss_db": "extra path loss",
    "direct_gain_db": "direct link's mean gain",
    "rician_k_db": "Rician K factor",
    "nakagami_m": "Nakagami m",
    "doppler_hz": "Doppler frequency",
    "terminal2_power_dbm": "power of S2",
    "max_relay_power_dbm": "relay power limit",
    "capacity_j": "battery capacity",
    "initial_j": "initial energy",
    "leakage_j": "leakage per slot",
    "leakage_w": "leakage power",
    "charge_efficiency": "charging efficiency",
    "max_selected": "most relays selected",
    "harvest_share": "time-switching share",
    "rf_efficiency": "RF conversion efficiency",
    "sensitivity_dbm": "harvester sensitivity",
    "saturation_dbm": "harvester saturation",
    "logistic_max_w": "harvester's largest output",
    "logistic_steepness_per_w": "harvester steepness",
    "logistic_midpoint_w": "harvester midpoint",
    "renewable": "renewable source",
    "renewable_mean_w": "mean renewable power",
    "renewable_std_w": "deviation of renewable power",
    "renewable_min_w": "least renewable power",
    "renewable_max_w": "largest renewable power",
    "renewable_probability": "probability of an arrival",
    "shading_min": "least shading factor",
    "shading_max": "largest shading factor",
    "trace_path": "trace",
    "trace_utc_offset_h": "trace's UTC offset",
    "gain_error_db": "channel estimation error",
    "gain_delay_slots": "channel knowledge delay",
}
_UNITS = {
    "_per_w": "1/W",  # ahead of `_w`, which it ends in
    "_dbm": "dBm",
    "_db": "dB",
    "_w": "W",
    "_j": "J",
    "_bps": "bit/s",
    "_hz": "Hz",
    "_m2": "m²",
    "_m": "m",
    "_s": "s",
    "_h": "h",
    "_slots": "slots",
}
_WITHOUT_UNIT = ("nakagami_m",)
_COUNTED = ("relays", "slots")
_NAMED_FIRST = ("relaying", "forwarding", "fading", "harvester")
_MAX_LISTED = 8  # entries of a list that a title spells out
_MAX_PLACES = 24  # points of a sweep that a note spells out


class Quantity(NamedTuple):
    """A scenario key, as a reader knows it."""

    words: str
    unit: str

    @classmethod
    def of(cls, key: str) -> "Quantity":
        """A key that is not listed here is read from its name, which ends in its unit."""
        label, dot, option = key.rpartition(".")
        if dot:
            words, unit = cls.of(option)
            return cls(f"{words} of {label}", unit)
        ending = "" if key in _WITHOUT_UNIT else next((each for each in _UNITS if key.endswith(each)), "")
        return cls(_WORDS.get(key, key.removesuffix(ending).replace("_", " ")), _UNITS.get(ending, ""))

    @property
    def label(self) -> str:
        """For an axis or a column: `terminal power (dBm)`."""
        return f"{self.words} ({self.unit})" if self.unit else self.words


def value_text(value: object) -> str:
    """A key's value, in as few signs as tell it from its neighbours."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, int | float):
        return f"{value:.12g}"
    return "none" if value in (None, "") else str(value).removeprefix(OWN_CODE).removeprefix("__main__.")


def _setting_text(key: str, value: object) -> str:
    if key in _COUNTED:
        return f"{value} {key.removesuffix('s') if value == 1 else key}"
    if key in _NAMED_FIRST:
        return f"{value_text(value)} {key}"
    if isinstance(value, list) and len(value) > _MAX_LISTED:
        value = [*value[:_MAX_LISTED], "..."]
    words, unit = Quantity.of(key)
    return f"{words} {value_text(value)}" + (f" {unit}" if unit and value not in (None, "none") else "")


def settings_text(settings: Mapping[str, object], between: str = ", ") -> str:
    """Keys with their values, for a title or a legend: `2 relays, terminal power 10 dBm`. A long list is cut short."""
    return between.join(_setting_text(key, value) for key, value in settings.items())


def places_text(places: Sequence[Mapping[str, object]], keys: list[str], name: Callable[[str], str]) -> str:
    """These keys' values at some points: ` at relays = 2 or 4`, or ` at (relays, slots) = (2, 8) or (4, 6)`."""
    if not keys:
        return ""
    form = "({})" if len(keys) > 1 else "{}"
    values = list(dict.fromkeys(form.format(", ".join(value_text(place[key]) for key in keys)) for place in places))
    if len(values) > _MAX_PLACES:
        values[_MAX_PLACES - 1 :] = [f"{len(values) - _MAX_PLACES + 1} more"]
    return f" at {form.format(', '.join(map(name, keys)))} = {' or '.join(values)}"
