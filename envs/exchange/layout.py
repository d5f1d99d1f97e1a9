"""The arrays of an exchanged file: their names and axes, and the number by which an episode is recognised."""

import hashlib
import json
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..system.constants import Constants
from ..system.instance import Instance

FORMAT = 1
FORMAT_NAME = "ehrelay_format"
ID_NAME = "episode_id"
POLICIES = "policies"  # the struct that holds each policy's arrays
CONSTANTS = "constants"

MAX_NAME = 60  # MATLAB allows a field 63 characters, and a number may follow
_WORDS = ("forwarding", "direct_link", "energy_order")  # constants that are no numbers

Axes = tuple[str, ...]
EPISODE, SLOT, TERMINAL, RELAY = AXES = ("episode", "slot", "terminal", "relay")
FULL: Axes = (EPISODE, SLOT, RELAY)


class Field(NamedTuple):
    """How a field of `Instance` is stored: as one array, or as two, along the axis `split` of the stacked field."""

    names: tuple[str, ...]
    axes: Axes
    split: int = 0


DIRECT_FIELDS = {
    "direct_gains": Field(("direct_gains",), (EPISODE, SLOT)),
    "mean_direct_gain": Field(("mean_direct_gain",), (EPISODE,)),
    "known_direct_gains": Field(("known_direct_gains",), (EPISODE, SLOT)),
    "forecast_direct_gains": Field(("forecast_direct_gains",), (EPISODE, SLOT)),
}
FIELDS = {
    "gains": Field(("g1", "g2"), FULL, split=2),
    "relay_gains": Field(("relay_gains",), (*FULL, RELAY)),
    "renewable_w": Field(("renewable_w",), FULL),
    "mean_gains": Field(("mean_g1", "mean_g2"), (EPISODE, RELAY), split=1),
    "initial_j": Field(("initial_j",), (EPISODE, RELAY)),
    "known_gains": Field(("known_g1", "known_g2"), FULL, split=2),
    "forecast_gains": Field(("forecast_g1", "forecast_g2"), FULL, split=2),
    "forecast_renewable_w": Field(("forecast_renewable_w",), FULL),
    "positions_m": Field(("x_m", "y_m"), (EPISODE, RELAY), split=2),
    "distance_m": Field(("distance_m",), (EPISODE,)),
    "start_s": Field(("start_s",), (EPISODE,)),
    "weather_block": Field(("weather_block",), (EPISODE,)),
    **DIRECT_FIELDS,
}
PLAYED: dict[str, Axes] = {  # what is stored of each policy
    **dict.fromkeys(("selected", "split", "power_w", "stored_j"), FULL),
    **dict.fromkeys(("rate1_bps", "rate2_bps"), (EPISODE, SLOT)),
    **dict.fromkeys(("sum_bps", "min_bps"), (EPISODE,)),
}


def field_name(label: str) -> str:
    """A policy's label as MATLAB allows a field to be named: `bpso-gp` is `bpso_gp`."""
    name = re.sub(r"\W+", "_", label, flags=re.ASCII).strip("_")
    return (name if name[:1].isalpha() else f"policy_{name}")[:MAX_NAME]


def field_names(labels: Collection[str]) -> dict[str, str]:
    """A different field name for each label. A label that MATLAB allows stays as it is; others may get a number."""
    names = {label: label for label in labels if field_name(label) == label}
    for number, label in enumerate(labels):
        name = field_name(label)
        while label not in names and name in names.values():
            suffix = f"_{number}"
            name, number = field_name(label)[: MAX_NAME + 3 - len(suffix)] + suffix, number + 1
        names.setdefault(label, name)
    return names


def numeric_constants(constants: Constants) -> dict[str, np.ndarray]:
    """Every constant as numbers: a word as in `forwarding_decode = 1`, a harvester's as `harvester_KIND_PARAMETER`."""
    values = constants.physics_dict()
    harvester = values.pop("harvester", {})
    kind = harvester.pop("kind", "")
    values.pop("relaying", None)
    for key in _WORDS:
        if key in values:  # an own link's parameters are not ours to list
            values[f"{key}_{re.sub('[^A-Za-z0-9]+', '_', values.pop(key))}"[:60]] = 1
    values |= {key: getattr(constants, key) for key in ("harvest_share", "power_splitting", "charge_efficiency")}
    values |= {"one_way": constants.one_way} | {f"harvester_{kind}_{key}": value for key, value in harvester.items()}
    return {key: np.array(value, dtype=float) for key, value in values.items()}


def _rounded(array: np.ndarray) -> bytes:
    """In single precision, so that a trip through dB or through 15 digits of text changes nothing."""
    return (array.astype("<f4") + 0.0).tobytes()  # adding zero turns −0 into 0


def gains_id(gains: np.ndarray) -> bytes:
    """A hash of one episode's gains [slot, terminal, relay]."""
    return hashlib.sha256(_rounded(gains)).digest()


def episode_id(instance: Instance) -> int:
    """A hash of all that decides a schedule's result, except an own link's code and parameters.

    It has at most 15 digits, which MATLAB and spreadsheets keep.
    """
    content = hashlib.sha256(json.dumps(instance.gains.shape).encode())
    constants = numeric_constants(instance.constants)
    content.update(" ".join(key for key in constants if key.startswith(_WORDS)).encode())
    arrays = [instance.gains, instance.relay_gains, instance.renewable_w, instance.initial_j]
    if instance.constants.hears_directly:
        arrays.append(np.asarray(instance.direct_gains))
    for array in (*arrays, *(constants[key] for key in sorted(constants))):
        content.update(_rounded(array))
    return int.from_bytes(content.digest()[:6])
